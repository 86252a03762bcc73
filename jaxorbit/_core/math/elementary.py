"""Sine, cosine, arc tangent and logarithm as polynomials.

XLA calls the C library one float64 at a time for these on a CPU. The polynomials vectorise, are
about ten times faster, and are good to a few units in the last place. The interpreter pays for each
operation instead, so it gets NumPy's functions.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from jaxorbit._core.backend.tracing import interpreting
from jaxorbit._core.backend.xla.platform import has_vector_rsqrt
from jaxorbit._core.typing import Numeric

# π in three parts; the first two have few enough bits that multiples up to 2**28 are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_FEW_TERMS = 4
_ARCTAN = [(-1) ** k / (2 * k + 1) for k in range(12)]
_ARTANH = [2 / (2 * k + 1) for k in range(11)]


def _economised(first_factorial: int) -> list[float]:
    """Nine terms in x² that do as well up to π/2 as thirteen of Taylor's. The first stays 1."""
    taylor = [(-1) ** k / math.factorial(2 * k + first_factorial) for k in range(13)]
    for top in range(12, 8, -1):
        ripple = Chebyshev.basis(top - 1, domain=(0, math.pi**2 / 4)).convert(kind=Polynomial).coef
        taylor[1:] = (taylor[1:] - taylor[top] / ripple[-1] * ripple)[:-1].tolist()
    return taylor


_SINE = _economised(1)  # over x
_COSINE = _economised(0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _powers(count: int, x: Array) -> Array:
    """From the zeroth on, along a new first axis."""
    factors = lax.concatenate(
        [lax.full((1, *x.shape), 1, x.dtype), lax.broadcast(x, (count - 1,))], 0
    )
    return lax.cumprod(factors)


@_powers.defjvp
def _powers_jvp(count: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    powers = _powers(count, *primals)
    exponents = np.arange(count, dtype=powers.dtype).reshape(-1, *(1,) * (powers.ndim - 1))
    return powers, exponents * lax.concatenate([powers[:1], powers[:-1]], 0) * tangents[0]


def _sum_of_powers(coefficients: Array, x: Array) -> Array:
    rank = max(coefficients.ndim - 1, x.ndim)
    terms = lax.expand_dims(coefficients, range(1, 2 + rank - coefficients.ndim))
    powers = _powers(len(coefficients), lax.expand_dims(x, range(rank - x.ndim)))
    return lax.reduce_sum(terms * powers, (0,))


def horner(coefficients: Sequence[Numeric] | Array, x: Numeric) -> Array:
    """The polynomial with these coefficients, constant first."""
    if interpreting() and isinstance(coefficients, jax.Array) and len(coefficients) > _FEW_TERMS:
        return _sum_of_powers(coefficients, jnp.asarray(x))
    total: Any = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[k]
    return total


def rsqrt(x: Numeric) -> Array:
    """One over the square root."""
    return lax.rsqrt(x) if has_vector_rsqrt() else lax.sqrt(1 / x)


@jax.custom_jvp
def sincos(x: Numeric) -> tuple[Array, Array]:
    """Sine and cosine for |x| under about 1e8."""
    if interpreting():
        return jnp.sin(x), jnp.cos(x)
    turns = jnp.round(x * (1 / math.pi))
    for part in _PI_PARTS:
        x = x - turns * part
    sign = 1 - 2 * (turns - 2 * jnp.floor(0.5 * turns))
    return sign * x * horner(_SINE, x * x), sign * horner(_COSINE, x * x)


@sincos.defjvp
def _sincos_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    sine, cosine = sincos(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def sin(x: Numeric) -> Array:
    return sincos(x)[0]


def cos(x: Numeric) -> Array:
    return sincos(x)[1]


@jax.custom_jvp
def atan2(y: Array, x: Array) -> Array:
    """Angle of (x, y); zero, with zero slope, at the origin."""
    if interpreting():
        return jnp.arctan2(y + 0.0, x + 0.0)  # adding zero drops the sign of a zero
    low = jnp.minimum(abs(x), abs(y))
    high = jnp.maximum(abs(x), abs(y))
    middle = low > math.tan(math.pi / 16) * high
    upper = low > math.tan(3 * math.pi / 16) * high
    slope = jnp.where(upper, 1.0, jnp.where(middle, math.tan(math.pi / 8), 0.0))
    base = jnp.where(upper, math.pi / 4, jnp.where(middle, math.pi / 8, 0.0))
    u = (low - slope * high) / jnp.where(high == 0, 1.0, high + slope * low)
    angle = base + u * horner(_ARCTAN, u * u)
    angle = jnp.where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


@atan2.defjvp
def _atan2_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (y, x), (dy, dx) = primals, tangents
    square = x * x + y * y
    inverse = 1 / jnp.where(square == 0, 1.0, square)
    return atan2(y, x), x * inverse * dy - y * inverse * dx


@jax.custom_jvp
def log(x: Array) -> Array:
    """Natural logarithm of a positive, normal float64."""
    if interpreting():
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x * math.sqrt(2), jnp.int64) >> 52
    scaled = x * lax.bitcast_convert_type((2046 - bits) << 52, jnp.float64)
    u = (scaled - 1) / (scaled + 1)
    return (bits - 1023).astype(jnp.float64) * math.log(2) + u * horner(_ARTANH, u * u)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), tangents[0] / primals[0]
