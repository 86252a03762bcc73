"""Harmonics past J2 are summed in float32 only where that is within the tolerance."""

import jax
import numpy as np
import pytest
from reference import EPOCH, LEO, distance

import jaxorbit as jo
from jaxorbit import forces


@pytest.mark.parametrize("degree", [6, 20, 80])
def test_the_rounding_is_as_estimated_from_the_poles_to_far_away(degree):
    points = np.random.default_rng(0).normal(size=(3, 512))
    points[:, :3] = np.eye(3)
    points /= np.linalg.norm(points, axis=0)
    force = forces.Gravity(degree)._prepare()
    pull = jax.jit(force._harmonics)
    for radius in (1.05, 6.6, 200.0):
        exact = pull(radius * points, 0.0)
        np.testing.assert_array_equal(pull(radius * points, 0.9 * force._rounding), exact)
        errors = radius**2 * (pull(radius * points, force._rounding) - exact)
        assert 0 < errors.std() < force._rounding


@pytest.mark.slow
def test_a_lumpy_body_keeps_its_accuracy():
    """With harmonics a thousand times the Earth's, float32 would cost metres at this tolerance."""
    earth = jo.gravity.load().truncate(8)
    gain = np.where(np.arange(9) > 2, 1e3, 1.0)[:, None]
    field = earth._with(c=gain * earth.c, s=gain * earth.s)
    dynamics = jo.Dynamics(forces.Gravity(8, field=field), epoch=EPOCH)
    states = LEO * np.r_[[1.2] * 3, [1.2**-0.5] * 3] * np.linspace(1, 1.01, 40)[:, None]
    loose, tight = (jo.propagate(dynamics, states, [2e4], rtol=r).states for r in (1e-11, 1e-14))
    assert distance(loose, tight) < 5e-5
