import jax
import numpy as np
import pytest
from optimal_cases import CASES, engine, flown_again, rendezvous, two_body

import jaxorbit as jo
from jaxorbit import Status, optimize

MARS = CASES["earth_mars_min_propellant"]
TARGET = np.array(MARS["target"]["state"])


def to_mars(**changes):
    given = engine(MARS) | {"target": optimize.State(TARGET), "end": MARS["tof"]} | changes
    return optimize.low_thrust(two_body(MARS), MARS["state0"], **given)


@pytest.mark.slow
def test_the_least_propellant():
    for planet, arcs in (("mars", 3), ("venus", 6), ("dionysus", 6)):
        name = f"earth_{planet}_min_propellant"
        case, plan = CASES[name], rendezvous(name)
        end, left = flown_again(two_body(case), case["state0"], plan, case["mass0"])
        assert plan.ok and np.linalg.norm((end - case["target"]["state"])[:3]) < 2
        assert plan.propellant == pytest.approx(case["mass0"] - case["confirmed"], rel=1e-5)
        assert set(np.unique(plan.burns[0].steering.throttle)) == {0, 1}
        assert repr(plan).count("Thrust") == arcs == len(jo.plot.plan(plan)[1].patches)
        assert left == pytest.approx(case["mass0"] - float(plan.propellant))

    batch = to_mars(force=np.array([0.499, 0.501, 0.1, np.nan]))
    assert list(batch.status) == [0, 0, Status.NO_SOLUTION, Status.INVALID_INPUT]
    assert to_mars(max_iterations=12).status == Status.ITERATION_LIMIT
    slopes = jax.jacfwd(lambda force: to_mars(force=force)[4:7:2])(0.5)
    assert slopes[0] == pytest.approx(float(np.diff(batch.propellant[:2])[0] / 0.002), rel=0.02)
    assert np.isnan(slopes[1].states[-1]).all()  # not known, and so not zero


@pytest.mark.slow
def test_the_least_time_and_the_largest_orbit():
    case = CASES["gto_geo_min_time"]
    start = two_body(case), case["state0"]
    plan = optimize.low_thrust(*start, **engine(case), a=42165.0, e=0, i=0)
    orbit = jo.elements.from_state(flown_again(*start, plan, case["mass0"])[0], case["mu"])
    assert plan.ok and plan.end == pytest.approx(case["confirmed"], rel=1e-3)
    assert max(abs(orbit.a / 42165 - 1), orbit.e, orbit.i) < 1e-6

    case = CASES["bryson_ho_max_radius"]
    start = two_body(case), case["state0"]
    plan = optimize.low_thrust(*start, **engine(case), a=np.inf, end=case["tof"])
    assert plan.ok and -plan.cost == pytest.approx(case["confirmed"], rel=1e-6)
    plan = optimize.low_thrust(*start, **engine(case), a=case["confirmed"])
    assert plan.ok and plan.end == pytest.approx(case["tof"], rel=1e-6)


@pytest.mark.slow
def test_the_released_way_by_controls():
    kepler, motor = jo.Dynamics(jo.forces.PointMass()), {"mass": 500, "force": 8.0, "isp": 3000}
    start = jo.elements.to_state(jo.elements.Classical(7000.0, i=0.5))
    plan = optimize.low_thrust(kepler, start, a=7600.0, i=0.47, nodes=4, **motor)
    assert plan.ok and plan.burns[0].steering.coefficients.shape == (4, 3, 3)
    assert plan.dv < 1.02 * jo.maneuvers.edelbaum(7000.0, 7600.0, 0.03, **motor).dv


def test_mistakes():
    for changes, words in (
        ({"end": None}, "needs its time"),
        ({"a": 2e8}, "either target="),
        ({"target": None}, "Give a="),
        ({"target": None, "a": 2e8}, "least time has no end"),
        ({"force": 0.0}, "force must be positive"),
    ):
        with pytest.raises(ValueError, match=words):
            to_mars(**changes)
