"""The VNB frame, thrust vectors and the Q-law."""

import jax
import numpy as np
import pytest
from reference import MOLNIYA, central_difference

import jaxorbit as jo
from jaxorbit import forces, steering

KEPLER = jo.Dynamics(forces.PointMass())
STATE = np.asarray(jo.kepler.propagate(MOLNIYA, 1500.0))


def vnb(state):
    along, normal = (x / np.linalg.norm(x) for x in (state[3:], np.cross(state[:3], state[3:])))
    return np.array([along, normal, np.cross(along, normal)])


def test_a_vnb_impulse_forwards_and_back():
    dv = np.array([0.4, -0.7, 0.3])
    dynamics = KEPLER.with_forces(forces.Impulse(dv, 0.0, frame="VNB"))
    after = jo.propagate(dynamics, STATE, [0.0, 100.0]).states
    np.testing.assert_allclose(after[0, 3:] - STATE[3:], dv @ vnb(STATE), atol=1e-14)
    back = jo.propagate(dynamics, after[1], [-50.0, -100.0], start=100.0)
    np.testing.assert_allclose(back.states[0], jo.kepler.propagate(STATE, -50.0), atol=1e-8)


def test_vectors_are_interpolated_between_uneven_nodes_in_each_frame():
    nodes = {"direction": [[2, 0, 0], [0, 2, 0], [0, 0, 9]], "throttle": [1, 0.5, 0]}
    for frame, axes in (("VNB", vnb(STATE)), ("inertial", np.eye(3))):
        law = steering.Vectors(**nodes, at=[0, 0.2, 1], frame=frame)
        burn = forces.Thrust(force=1.0, isp=None, duration=100.0, steering=law)
        push = KEPLER.with_forces(burn).accelerations(10.0, STATE, 1.0)[1]
        np.testing.assert_allclose(push, 0.75e-3 * np.sqrt([0.5, 0.5, 0]) @ axes, atol=1e-17)
    with pytest.raises(ValueError, match="rise from 0 to 1"):
        steering.Vectors(**nodes, at=[0, 50, 20])


@pytest.mark.slow
def test_a_switch_has_the_right_mass_and_derivative():
    law = steering.Vectors([0, 1, 0], [1, 1, 0, 0], at=[0, 0.3, 0.3 + 1e-7, 1])

    def end(duration):
        burn = forces.Thrust(force=50.0, isp=300.0, duration=duration, steering=law)
        path = jo.propagate(KEPLER.with_forces(burn), STATE, [2000.0], mass=500.0)
        return jax.numpy.append(path.states[0], path.mass)

    assert end(1000.0)[6] == pytest.approx(
        500 - 50 / jo.constants.G0 * (1 + 0.5e-7 / 0.3), rel=1e-12
    )
    np.testing.assert_allclose(
        jax.jacfwd(end)(1000.0), central_difference(end, 1000.0, 0.1), rtol=1e-5
    )


@pytest.mark.slow
def test_the_q_law_settles_on_its_goal_for_little_more_than_edelbaums_delta_v():
    start = jo.elements.to_state(jo.elements.Classical(7000.0, i=np.array([0.5, 0.0])))
    law = steering.QLaw(a=8000.0, e=0.0, i=np.array([0.45, 0.05]))
    burn = forces.Thrust(force=2.0, isp=3000.0, duration=4e5, steering=law)
    path = jo.propagate(KEPLER.with_forces(burn), start, [4e5], mass=500.0, rtol=1e-8)
    orbit = jo.elements.from_state(path.states[:, 0])
    assert (
        abs(orbit.a - 8000).max() < 1 and orbit.e.max() < 1e-4 and abs(orbit.i - law.i).max() < 1e-4
    )
    spiral = jo.maneuvers.edelbaum(7000.0, 8000.0, 0.05, force=2.0, mass=500.0, isp=3000.0)
    assert (3 * jo.constants.G0 * np.log(500 / path.mass) < 1.25 * spiral.dv).all()
