import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import EPOCH, LEO, central_difference

import jaxorbit as jo
from jaxorbit import attitude

INERTIA, LEVEL = np.array([30.0, 40.0, 50.0]), [1.0, 0, 0, 0]
PYRAMID = attitude.Gyros.pyramid(10.0)


def test_one_gyro_s_torque_is_its_momentum_crossed_with_the_gimbal_s_rate():
    gyro = attitude.Gyros([[0, 0, 1]], [[1, 0, 0]], 50.0)
    np.testing.assert_allclose(gyro.torque([0.0], [0.2]), np.cross([50, 0, 0], [0, 0, 0.2]))
    np.testing.assert_allclose(gyro.momentum([np.pi / 2]), [0, 50, 0], atol=1e-14)
    with pytest.raises(ValueError, match="square to its gimbal"):
        attitude.Gyros([[0, 0, 1]], [[1, 0, 1]], 50.0)


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_the_torque_is_what_the_cluster_s_momentum_loses(angles):
    rates = np.array([0.1, -0.2, 0.05, 0.3])
    slopes = central_difference(PYRAMID.momentum, angles, 1e-3)
    np.testing.assert_allclose(PYRAMID.torque(angles, rates), -slopes @ rates, atol=1e-9)


def test_the_pyramid_s_inner_singularity_makes_no_torque_about_x():
    angles = np.radians([-90.0, 0.0, 90.0, 0.0])
    np.testing.assert_allclose(PYRAMID.momentum(angles), [20 / np.sqrt(3), 0, 0], atol=1e-12)
    assert abs(PYRAMID.margin(angles)) < 1e-12 < 1 < PYRAMID.margin(np.zeros(4))
    np.testing.assert_allclose(PYRAMID.steer(angles, [1.0, 0, 0]), 0, atol=1e-12)


def test_a_slew_arrives_and_keeps_the_whole_momentum():
    gains = attitude.pd_gains(INERTIA, damping=0.9, settling_time=30.0)
    target, rate = attitude.from_euler([0.5, 0.2, -0.3]), np.array([0.01, -0.02, 0.005])
    law = attitude.QuaternionFeedback(gains.kp, gains.kd, target)
    slew = PYRAMID.slew(INERTIA, law, [2.0, 10.0, 200.0], rate=rate)
    held = attitude.rotate(slew.quaternions, INERTIA * slew.rates + PYRAMID.momentum(slew.angles))
    np.testing.assert_allclose(held, np.tile(INERTIA * rate, (3, 1)), atol=1e-8)
    np.testing.assert_allclose(slew.quaternions[-1], target, atol=1e-6)


def test_steering_differentiates():
    def rates(x):
        return attitude.Gyros.pyramid(x[4], x[5]).steer(x[:4], [0.3, -0.1, 0.2])

    x = np.array([-1.2, 0.1, 1.3, -0.2, 10.0, 0.9])
    np.testing.assert_allclose(jax.jacrev(rates)(x), central_difference(rates, x, 1e-4), atol=1e-9)


def test_jets_take_out_the_wheel_s_momentum():
    dump = attitude.momentum_dump(-20.0, force=2.0, arm=0.5, isp=200.0, disturbance=[1e-4, 0.0])
    np.testing.assert_allclose(dump.duration, 10.0)
    np.testing.assert_allclose(dump.propellant, 2 * 2.0 * 10.0 / (200 * 9.80665))
    np.testing.assert_allclose(dump.interval, [2e5, np.inf])


def test_a_torquer_makes_the_torque_across_the_field_and_saturates():
    field, wanted = np.array([0, 0, 3e-5]), np.array([3e-4, 0, 1e-4])
    np.testing.assert_allclose(
        np.cross(attitude.torquer_moment(wanted, field), field), [3e-4, 0, 0]
    )
    np.testing.assert_allclose(attitude.torquer_moment(wanted, field, 2.0), [0, 2, 0])


@pytest.mark.slow
def test_torquers_empty_the_wheels_within_a_few_orbits():
    times = np.arange(0, 24001.0, 60)
    orbit = jo.ephemeris.Samples(EPOCH, times, jo.kepler.propagate(LEO, times))
    gains = attitude.pd_gains(INERTIA, damping=0.9, settling_time=300.0)
    path = attitude.propagate(
        INERTIA,
        LEVEL,
        [0, 0, 0],
        times[::100],
        torque=attitude.Torquers(orbit, dumping=1e-3),
        wheel_torque=attitude.QuaternionFeedback(gains.kp, gains.kd, LEVEL),
        wheel_momentum=[0.3, -0.2, 0.4],
    )
    held = np.linalg.norm(path.wheel_momentum, axis=1)
    assert path.ok and (np.diff(held) < 0).all() and held[-1] < 0.01 * held[0]
