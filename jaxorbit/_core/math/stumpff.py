"""Stumpff's functions, c_n(z) = Σ (-z)**k / (2k + n)!."""

import math

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.math.elementary import horner, sincos


def series(n: int, z: Array, terms: int = 12) -> Array:
    return horner([(-1) ** k / math.factorial(2 * k + n) for k in range(terms)], z)


def stumpff(z: Array) -> tuple[Array, Array, Array, Array]:
    """c0 to c3, accurate and smooth through z = 0."""
    small = abs(z) < 4
    near = jnp.where(small, z, 0.0)
    far = jnp.where(small, 4.0, z)
    x = jnp.sqrt(abs(far))
    sine, cosine = sincos(x / 2)
    growth = jnp.exp(jnp.where(far < 0, x / 2, 0.0))
    sine = jnp.where(far < 0, 0.5 * (growth - 1 / growth), sine)
    cosine = jnp.where(far < 0, 0.5 * (growth + 1 / growth), cosine)
    c1 = 2 * sine * cosine / x
    c2 = jnp.where(small, series(2, near), 2 * sine * sine / abs(far))
    c3 = jnp.where(small, series(3, near), (1 - c1) / far)
    return 1 - z * c2, jnp.where(small, 1 - z * c3, c1), c2, c3
