import numpy as np
import pytest
from reference import EPOCH, LEO, distance

import jaxorbit as jo
from jaxorbit import Status, forces, steering
from jaxorbit.constants import G0

KEPLER = jo.Dynamics(forces.PointMass(), epoch=EPOCH)


def test_two_burns_follow_the_rocket_equation_until_the_tank_is_dry():
    engine = {
        "force": 98.0665,
        "isp": 100.0,
        "steering": steering.Inertial([0, 2, 0]),
        "dry_mass": [50.0, 85.0],
    }
    burns = [forces.Thrust(start=start, duration=100.0, **engine) for start in (0.0, 200.0)]
    path = jo.propagate(
        jo.Dynamics(forces.PointMass(0.0), *burns), np.zeros(6), [150.0, 400.0], mass=100.0
    )
    assert list(path.status) == [Status.OK, Status.OUT_OF_PROPELLANT]
    np.testing.assert_allclose(path.mass, [[90, 80], [90, np.nan]], rtol=1e-12)
    np.testing.assert_allclose(
        path.states[0, :, 4], 0.1 * G0 * np.log([100 / 90, 100 / 80]), rtol=1e-11
    )
    assert path.end_time[1] == pytest.approx(250.0, abs=1e-6)


def test_impulses_apply_at_their_time_and_undo_going_back():
    dv = np.array([0.05, 0.2, -0.3])
    dynamics = KEPLER.with_forces(forces.Impulse(dv, 1000.0, frame="RTN", isp=300.0))
    before = jo.kepler.propagate(LEO, 1000.0)
    after = before + np.r_[0, 0, 0, dv @ jo.frames.rtn(before)]
    path = jo.propagate(dynamics, LEO, [-1.0, 1000.0, 3000.0], mass=100.0)
    np.testing.assert_allclose(
        path.states[1:], jo.kepler.propagate(after, np.array([0, 2000.0])), atol=1e-7
    )
    assert path.mass[1] == pytest.approx(100 * np.exp(-1e3 * np.linalg.norm(dv) / (300 * G0)))
    back = jo.propagate(
        dynamics, path.states[2], [0.0, 1000.0, 3000.0], start=3000.0, mass=path.mass[2]
    )
    assert distance(back.states[0], LEO) < 1e-7 and back.mass[0] == pytest.approx(100.0)
    np.testing.assert_allclose(back.states[1], after, atol=1e-7)


def test_the_engine_is_off_for_exactly_the_eclipse():
    burn = forces.Thrust(force=0.1, isp=1000.0, duration=np.inf, shadow="cylindrical")
    path = jo.propagate(
        KEPLER.with_forces(burn), LEO, [5500.0], mass=100.0, events=jo.events.Eclipse("cylindrical")
    )
    (shade,) = path.events
    assert shade.number == 2
    dark = float(np.nansum(shade.times * shade.direction)) % 5500
    assert 1000 < dark < 2300
    assert (100 - path.mass[0]) * 1000 * G0 / 0.1 == pytest.approx(5500 - dark, abs=1e-5)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (steering.LocalHorizontal(), [0, 1, 0]),
        (steering.AlongVelocity(-1), [-0.6, -0.8, 0]),
        (steering.RTN(np.pi / 6, np.pi / 2), [0.5, 0, 0.75**0.5]),
        (steering.LinearPitch(0.0, 2 * np.pi), [1, 0, 0]),
        (steering.Nodes(0.0, [0, np.pi, 0], [1, 0, 1]), [0, 0, 0.5]),
        (steering.Fourier([[[0, 3, 0], [0, 0, 4], [9, 9, 9]]]), [0, 0.6, 0.8]),
        (steering.Custom(lambda t, state, mass: -state[:3]), [-1, 0, 0]),
    ],
)
def test_steering_a_quarter_of_the_way_through(law, expected):
    dynamics = KEPLER.with_forces(forces.Thrust(force=1e3, isp=300.0, duration=400.0, steering=law))
    push = dynamics.accelerations([100.0, 500.0], [7000.0, 0, 0, 3, 4, 0], 1.0)[:, 1]
    np.testing.assert_allclose(push, [expected, [0, 0, 0]], atol=1e-14)
