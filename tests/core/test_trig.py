import jax
import numpy as np

from jaxorbit._core.math import elementary


def test_polynomials_match_numpy():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 20000)) * 10.0 ** rng.uniform(-8, 6, (2, 20000))
    np.testing.assert_allclose(
        jax.jit(elementary.sincos)(x), (np.sin(x), np.cos(x)), atol=6e-16, rtol=0
    )
    np.testing.assert_allclose(jax.jit(elementary.atan2)(y, x), np.arctan2(y, x), rtol=1e-15)
    np.testing.assert_allclose(
        jax.jit(elementary.log)(abs(x)), np.log(abs(x)), rtol=1e-15, atol=3e-16
    )
