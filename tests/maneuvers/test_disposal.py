import jax
import numpy as np
import pytest
from reference import LEO

import jaxorbit as jo
from jaxorbit import forces

LIMIT = 60 * jo.constants.DAY
AIR = jo.Dynamics(forces.Zonal(), forces.Drag(area=1.0))


@pytest.mark.slow
def test_either_remedy_just_meets_the_limit_under_the_full_equations():
    states = np.array(jo.elements.to_state(jo.elements.Classical([6800.0, 6600.0, 6800.0], i=1.0)))
    states[2] = np.nan
    found = jo.maneuvers.disposal(AIR, states, LIMIT, mass=100.0)
    assert list(found.ok) == [True, True, False] and np.isnan(found.dv[2])
    assert (found.dv[1], found.area_factor[1]) == (0, 1)  # which comes down by itself
    remedied = jo.Dynamics(
        forces.Zonal(),
        forces.Drag(area=np.array([1.0, found.area_factor[0]])),
        forces.Impulse([[-found.dv[0], 0, 0], [0, 0, 0]], found.time[0], frame="VNB"),
    )
    path = jo.propagate(remedied, states[0], 2 * LIMIT, mass=100.0, min_altitude=120.0, rtol=1e-9)
    np.testing.assert_allclose(path.end_time, 0.995 * LIMIT, rtol=0.02)


def test_what_it_cannot_search_is_refused():
    with pytest.raises(ValueError, match="with a forces.Drag"):
        jo.maneuvers.disposal(jo.Dynamics(forces.Zonal()), LEO, LIMIT, mass=100.0)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda x: jo.maneuvers.disposal(AIR, x, LIMIT, mass=100.0))(LEO)
