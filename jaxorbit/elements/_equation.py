"""Kepler's equation, by four published methods."""

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.roots import danby_step, implicit, iterate
from jaxorbit._core.math.stumpff import stumpff


def _expansion(anomaly: Array, e: Array) -> tuple[Array, Array, Array, Array]:
    """The mean anomaly and three derivatives, with no cancellation near e = 1."""
    square = anomaly * anomaly
    c0, c1, c2, c3 = stumpff(jnp.where(e < 1, square, jnp.where(e > 1, -square, 0.0)))
    linear = jnp.where(e == 1, 0.5, jnp.where(e < 1, 1 - e, e - 1))
    return anomaly * (linear + e * square * c3), linear + e * square * c2, e * anomaly * c1, e * c0


def mean_anomaly(anomaly: Array, e: Array) -> Array:
    return _expansion(anomaly, e)[0]


def _cubic(p: Array, q: Array) -> Array:
    """The real root of x³ + 3px = 2q, for p and q of at least zero."""
    w = jnp.cbrt(q + jnp.sqrt(q * q + p**3)) ** 2
    return safe.divide(2 * q * w, w * w + p * w + p * p)


def _refine(anomaly: Array, mean: Array, e: Array) -> Array:
    def update(x: Array) -> Array:
        value, *derivatives = _expansion(x, e)
        return x + danby_step(value - mean, *derivatives)

    return iterate(update, anomaly, 100)


def _danby(mean: Array, e: Array) -> Array:
    start = jnp.where(e < 1, mean + 0.85 * e, jnp.log(2 * mean / jnp.maximum(e, 1) + 1.8))
    return _refine(jnp.where(mean == 0, 0.0, start), mean, e)


def _mikkola(mean: Array, e: Array) -> Array:
    s = _cubic(abs(1 - e) / (4 * e + 0.5), 0.5 * mean / (4 * e + 0.5))
    closed = s - 0.078 * s**5 / (1 + e)
    opened = s + 0.071 * s**5 / ((1 + 0.45 * s * s) * (1 + 4 * s * s) * jnp.maximum(e, 1))
    start = jnp.where(e < 1, mean + e * closed * (3 - 4 * closed**2), 3 * jnp.arcsinh(opened))
    return _refine(start, mean, e)


def _gooding(mean: Array, e: Array) -> Array:
    """Two iterations, each a Halley step and a Newton step on the same sine and cosine."""
    anomaly = jnp.where(mean < 1 / 6, jnp.cbrt(6 * mean), jnp.pi - _gooding_arc(jnp.pi - mean))
    anomaly = mean + (anomaly - mean) * e
    cubic = _cubic(safe.divide(2 * (1 - e), e), safe.divide(3 * mean, e))
    anomaly = jnp.where((e > 0.5) & (cubic < 1), cubic, anomaly)
    for _ in range(2):
        value, f1, f2, f3 = _expansion(anomaly, e)
        f = value - mean
        d = -f * f1 / (f1 * f1 - 0.5 * f * f2)
        anomaly += d - (f + d * (f1 + d * (f2 / 2 + d * f3 / 6))) / (f1 + d * (f2 + d * f3 / 2))
    return anomaly


def _gooding_arc(rest: Array) -> Array:
    a = (jnp.pi - 1) ** 2 / (jnp.pi + 2 / 3)
    b = 2 * (jnp.pi - 1 / 6) ** 2 / (jnp.pi + 2 / 3)
    return a * rest / (b - rest)


def _near_parabolic(mean: Array, e: Array) -> Array:
    """Solve Barker's cubic again and again, with Stumpff's c3 frozen at the last answer."""

    def update(x: Array) -> Array:
        cubic = jnp.maximum(e, 1e-30) * stumpff(jnp.where(e < 1, x * x, -x * x))[3]
        new = _cubic(abs(1 - e) / (3 * cubic), mean / (2 * cubic))
        # Far out on a hyperbola the bare iteration oscillates; this weight cancels its slope.
        return x + (new - x) / jnp.where(e < 1, 1.0, jnp.maximum(1.0, x / 3))

    start = jnp.where(e < 1, 0.0, jnp.arcsinh(mean / jnp.maximum(e, 1)))
    return iterate(update, start, 200)


METHODS = {"mikkola": _mikkola, "danby": _danby, "gooding": _gooding, "stumpff": _near_parabolic}


@jit(static=["method"])
def eccentric_anomaly(mean: Array, e: Array, method: str) -> Array:
    mean, e = jnp.broadcast_arrays(mean, e)
    reduced = jnp.where(e < 1, safe.wrap_signed(mean), mean)
    size, shape = lax.stop_gradient((abs(reduced), e))
    root = METHODS[method](size, jnp.where(shape == 1, 0.0, shape))
    if method == "gooding":  # it is for ellipses; hyperbolas go the default way
        root = jnp.where(shape < 1, root, _mikkola(size, shape))
    root = jnp.sign(reduced) * jnp.where(shape == 1, _cubic(1.0 + 0 * size, 3 * size), root)
    return mean - reduced + implicit(lambda x, m, e: mean_anomaly(x, e) - m, root, reduced, e)
