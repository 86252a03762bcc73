"""Harmonics past J2 are summed in float32 only where that is within the tolerance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, distance

import jaxorbit as jo
from jaxorbit import forces
from jaxorbit._core.model import in_lanes
from jaxorbit._core.ode.system import Mode
from jaxorbit.gravity import harmonic_sums
from jaxorbit.propagation._adapter.tuned import Harmonics


@pytest.mark.parametrize("degree", [6, 20, 80])
def test_the_rounding_is_as_estimated_from_the_poles_to_far_away(degree):
    points = np.random.default_rng(0).normal(size=(3, 512))
    points[:, :3] = np.eye(3)
    points /= np.linalg.norm(points, axis=0)
    tuned = Harmonics.of(jo.gravity.load().truncate(degree))
    total = jax.jit(harmonic_sums, static_argnums=0)
    for radius in (1.05, 6.6, 200.0):
        exact, rounded = (total(1, tuned.series.astype(t), radius * points) for t in ("d", "f"))
        assert 0 < radius**2 * (rounded - exact).std() < tuned.rounding


def test_float32_is_used_only_within_the_slack():
    motion = jo.Dynamics(forces.Gravity(8), epoch=EPOCH)._motion(mass=None).prepared()
    y = np.random.default_rng(0).normal(size=(16, 6, 32))
    y[:, :3] *= np.linalg.norm(LEO[:3]) / np.linalg.norm(y[:, :3], axis=1, keepdims=True)
    nothing = np.zeros((0, 32), bool)

    @jax.jit
    def gravity(motion, slack):
        mode = Mode(np.zeros(32), nothing, nothing, slack)
        return in_lanes(motion, (32,)).rates(jnp.zeros((16, 1, 32)), jnp.asarray(y), mode)

    rounding = motion.central_term.harmonics.rounding
    exact, near, rounded = (gravity(motion, share * rounding) for share in (0.0, 0.9, 1.0))
    np.testing.assert_array_equal(near, exact)
    # The estimate is a standard deviation, so it bounds the norm over many points, not each one.
    assert 0 < np.linalg.norm(rounded - exact) < rounding * np.linalg.norm(exact)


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
