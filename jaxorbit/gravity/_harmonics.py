"""Sums of exterior solid harmonics and their derivatives, with no singularity at the poles.

For a point at r (in reference radii) let (X, Y, Z) be its inverse in the unit sphere, q = 1/r², and

    M[m, j] = (X + iY)**m Q[m, j] / r,    Q[m, j] = Z Q[m, j-1] - b[m, j] q Q[m, j-2],  Q[m, 0] = 1.

M is the harmonic of order m and degree n = m + j, scaled so that d/dz, d/dx + i d/dy and
d/dx - i d/dy map it to -(2n + 1) M[m, j+1], -(2n + 1) M[m+1, j] and (2n + 1) M[m-1, j+2]. Any
derivative of a series is therefore another series, and one kernel evaluates them all.

A series has shape ``(2, outputs, orders, terms)``: the factors of the real and imaginary parts.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.tracing import interpreting
from jaxorbit._core.backend.xla.fusion import materialize, one_kernel
from jaxorbit._core.backend.xla.platform import by_platform
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.typing import Arrays

_UNROLLED = 26  # longest recursion that is compiled as one kernel
# For this many points a longer one repays the seconds that it takes to compile.
_MANY = 512
_UNROLLED_FOR_MANY = 76
_PIECE = 18  # longer ones run in pieces of this length
# A group of orders shares a kernel, though the later ones need fewer terms.
_LEAST_GROUP = 4
_MOST_GROUPS = 6


def _partials(rank: int) -> list[tuple[int, ...]]:
    """The distinct partial derivatives of a rank, as sorted axes."""
    return list(itertools.combinations_with_replacement(range(3), rank))


@part(static=["rank"])
def _differentiate(series: Array, rank: int) -> Array:
    """The series of the partials of ``rank + 1`` from those of ``rank``."""
    m, j = np.ogrid[: series.shape[2], : series.shape[3]]
    weight = 2.0 * (m + j) + 1
    c = series[0] * weight
    s = series[1] * weight * (m > 0)

    def moved(values: Array, orders: int, terms: int) -> Array:
        padding = [(0, 0, 0), (orders, 1 - orders, 0), (terms, 1 - terms, 0)]
        return lax.pad(values, 0.0, padding)

    half = np.where(m == 0, 1.0, 0.5)
    up_c = moved(half * c, 1, 0)
    up_s = moved(half * s, 1, 0)
    down_c = moved(0.5 * c, -1, 2)
    down_s = moved(0.5 * s, -1, 2)
    along = (
        jnp.stack([down_c - up_c, down_s - up_s]),
        jnp.stack([up_s + down_s, -up_c - down_c]),
        -jnp.stack([moved(c, 0, 1), moved(s, 0, 1)]),
    )
    known = _partials(rank)
    return jnp.stack([along[p[-1]][:, known.index(p[:-1])] for p in _partials(rank + 1)], axis=1)


@part(static=["rank"])
def harmonic_series(c: Arrays, s: Arrays, rank: int) -> Array:
    """The series of the potential (rank 0) or its partials, from normalised ``[n, m]`` tables."""
    m, j = np.ogrid[: c.shape[1], : c.shape[0]]
    n = m + j
    # Leading coefficients of the normalised derived Legendre functions.
    sectoral = np.cumprod(np.sqrt(np.where(m == 0, 1, (2 * m + 1) / np.where(m < 2, 1, 2 * m))), 0)
    growth = np.sqrt(np.where(j == 0, 1, (4.0 * n * n - 1) / np.maximum(j * (n + m), 1)))
    inside = n < c.shape[0]
    scale = sectoral * np.cumprod(np.where(inside, growth, 0.0), axis=1)
    result = (jnp.stack([c, s])[:, np.where(inside, n, 0), m] * scale)[:, None]
    for lower in range(rank):
        result = _differentiate(result, lower)
    return result


def _recursion(orders: int, terms: int) -> np.ndarray:
    """b[m, j]."""
    m, j = np.ogrid[:orders, :terms]
    n = m + j
    return np.where(j < 2, 0.0, ((n - 1.0) ** 2 - m * m) / ((2 * n - 1) * (2 * n - 3)))


def _advance(
    factors: Array, b: Array, z: Array, q: Array, this: Any, last: Any
) -> tuple[Array, Array, Array, Array]:
    """Sum ``factors (2, outputs, ..., terms)`` against Q, starting from two of its values."""
    real = factors[0, ..., :1] * this
    imaginary = factors[1, ..., :1] * this
    for j in range(1, factors.shape[-1] + 1):
        this, last = z * this - b[j] * q * last, this
        if j < factors.shape[-1]:
            real = real + factors[0, ..., j : j + 1] * this
            imaginary = imaginary + factors[1, ..., j : j + 1] * this
    return real, imaginary, this, last


def _inverted(points: Array, dtype: Any) -> list[Array]:
    """X, Y, Z, q and 1/r."""
    inverse = materialize(rsqrt(points[0] ** 2 + points[1] ** 2 + points[2] ** 2))
    q = inverse * inverse
    return materialize([part.astype(dtype) for part in (*(points * q), q, inverse)])


def _turned(cosine: Array, sine: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The next power of X + iY."""
    return cosine * x - sine * y, cosine * y + sine * x


def _cpu_sum(series: Array, points: Array) -> Callable[[Array, Array], Array]:
    """The kernel that suits these sizes."""
    longest = _UNROLLED_FOR_MANY if points.shape[1] >= _MANY else _UNROLLED
    return _sum_by_orders if series.shape[-1] <= longest else _sum_in_pieces


def _sum_by_orders(series: Array, points: Array) -> Array:
    _, outputs, orders, terms = series.shape
    x, y, z, q, inverse = _inverted(points, series.dtype)
    recursion = jnp.asarray(_recursion(orders, terms), q.dtype)

    def add_order(length: int, m: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Clenshaw's recurrence, from the last term down, is a quarter faster than going up.
        total, cosine, sine = state
        factors, b = series[:, :, m, :length], recursion[m]
        sums: dict[int, Array] = {}
        for j in reversed(range(length)):
            sums[j] = factors[0, :, j : j + 1] * cosine + factors[1, :, j : j + 1] * sine
            if j + 2 < length:
                sums[j] -= b[j + 2] * q * sums[j + 2]
            if j + 1 < length:
                sums[j] += z * sums[j + 1]
        return total + sums[0], *_turned(cosine, sine, x, y)

    state = jnp.zeros((outputs, len(q)), q.dtype), inverse, jnp.zeros_like(inverse)
    group = max(_LEAST_GROUP, math.ceil(orders / _MOST_GROUPS))
    for first in range(0, orders, group):
        last = min(first + group, orders)
        state = lax.fori_loop(first, last, functools.partial(add_order, terms - first), state)
    return state[0]


def _sum_in_pieces(series: Array, points: Array) -> Array:
    _, outputs, orders, terms = series.shape
    x, y, z, q, inverse = _inverted(points, series.dtype)
    start = inverse, jnp.zeros_like(inverse)
    cosines, sines = lax.scan(lambda p, _: (_turned(*p, x, y), p), start, length=orders)[1]
    total = jnp.zeros((outputs, len(q)), q.dtype)
    pieces = np.array([(m, j) for m in range(orders) for j in range(0, terms - m, _PIECE)])
    rows = pieces[:, :1]
    columns = pieces[:, 1:] + np.arange(_PIECE + 1)
    padded = jnp.pad(series, [(0, 0)] * 3 + [(0, _PIECE)])

    def add_piece(carry: Any, piece: Any) -> tuple[Any, None]:
        (total, this, last), ((m, j), b) = carry, piece
        factors = lax.dynamic_slice(padded, (0, 0, m, j), (2, outputs, 1, _PIECE))[:, :, 0]
        this = jnp.where(j == 0, 1.0, this)
        last = jnp.where(j == 0, 0.0, last)
        real, imaginary, this, last = _advance(factors, b, z, q, this, last)
        return (total + real * cosines[m] + imaginary * sines[m], this, last), None

    steps = pieces, _recursion(orders, terms + _PIECE + 1)[rows, columns].astype(q.dtype)
    return lax.scan(add_piece, (total, q, q), steps)[0][0]


def _over_orders(rows: list[Array]) -> Array:
    """One reduction for all outputs, which lets XLA make one kernel of the whole sum."""
    zeros = [jnp.zeros((), row.dtype) for row in rows]
    return jnp.stack(lax.reduce(rows, zeros, lambda a, b: list(map(jnp.add, a, b)), (0,)))


def _sum_wide(series: Array, points: Array, transposable: bool = False) -> Array:
    """The same sum for a GPU, with a thread for each order at each point.

    Every array is ``(orders, points)``, since XLA would store one that is broadcast over outputs.
    """
    _, outputs, orders, terms = series.shape
    x, y, z, q, inverse = _inverted(points, series.dtype)
    cosines = jnp.broadcast_to(inverse, (orders, len(q)))
    sines = jnp.zeros_like(cosines)
    for bit in range((orders - 1).bit_length()):  # powers by squaring
        used = (lax.iota(int, orders)[:, None] >> bit) % 2 == 1
        c, s = jnp.where(used, x, 1.0), jnp.where(used, y, 0.0)
        cosines, sines = cosines * c - sines * s, cosines * s + sines * c
        x, y = x * x - y * y, 2 * x * y

    count = -(-terms // _UNROLLED)
    length = -(-terms // count)
    padded = jnp.pad(series, [(0, 0)] * 3 + [(0, count * length - terms)])
    factors = jnp.moveaxis(padded.reshape(2, outputs, orders, count, length), 3, 0)
    columns = length * np.arange(count)[:, None] + np.arange(length + 1)
    b = jnp.asarray(_recursion(orders, count * length + 1).T[columns][..., None], series.dtype)

    def add_piece(carry: Any, piece: Any) -> tuple[Any, None]:
        total, *latest = carry
        # Sliced beforehand, the tables would be more operands than a kernel may have.
        factors, b = piece if transposable else lax.optimization_barrier(piece)
        each = [_advance(factors[:, k], b, z, q, *latest) for k in range(outputs)]
        rows = [real * cosines + imaginary * sines for real, imaginary, _, _ in each]
        added = jnp.stack(rows).sum(axis=1) if transposable else _over_orders(rows)
        return (total + added, *each[0][2:]), None

    start = jnp.zeros((outputs, len(q)), q.dtype), jnp.ones_like(sines), jnp.zeros_like(sines)
    if count == 1:
        return add_piece(start, (factors[0], b[0]))[0][0]
    return lax.scan(add_piece, start, (factors, b))[0][0]


@part
def _sum_as_product(series: Array, points: Array) -> Array:
    """The same sum for the interpreter: every harmonic is formed, and multiplied by the series."""
    orders, terms = series.shape[2:]
    x, y, z, q, inverse = _inverted(points, series.dtype)
    turns = lax.broadcast(lax.complex(x, y), (orders - 1,))
    sectoral = lax.cumprod(lax.concatenate([lax.complex(inverse, 0 * inverse)[None], turns], 0))

    def next_term(latest: tuple[Array, Array], bq: Array) -> tuple[tuple[Array, Array], Array]:
        this, last = latest
        return (z * this - bq * last, this), this

    start = jnp.ones((orders, len(q)), q.dtype), jnp.zeros((orders, len(q)), q.dtype)
    b = _recursion(orders, terms + 1).T[1:, :, None].astype(q.dtype)
    polynomials = lax.scan(next_term, start, b * q)[1]
    sums = jnp.einsum("komj,jmp->mkop", series, polynomials)
    return jnp.sum(
        sums[:, 0] * sectoral.real[:, None] + sums[:, 1] * sectoral.imag[:, None], axis=0
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def harmonic_sums(rank: int, series: Array, points: Array) -> Array:
    """Values ``(outputs, points)`` of a series of some rank at ``points (3, points)``.

    The sum is made in the precision of the series, and returned in that of the points.
    """
    if interpreting():
        return _sum_as_product(series, points).astype(points.dtype)
    on_cpu = one_kernel(_cpu_sum(series, points))
    return by_platform(cpu=on_cpu, default=_sum_wide)(series, points).astype(points.dtype)


def _sums_jvp(rank: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    series, points = primals
    d_series, d_points = tangents
    terms = []
    if not isinstance(d_points, SymbolicZero):
        higher = harmonic_sums(rank + 1, _differentiate(series, rank).astype(series.dtype), points)
        names = _partials(rank + 1)
        for axis in range(3):
            rows = [higher[names.index(tuple(sorted((*p, axis))))] for p in _partials(rank)]
            terms.append(jnp.stack(rows) * d_points[axis])
    if not isinstance(d_series, SymbolicZero):
        wide = functools.partial(_sum_wide, transposable=True)
        terms.append(by_platform(cpu=_cpu_sum(series, points), default=wide)(d_series, points))
    return harmonic_sums(rank, series, points), sum(terms[1:], terms[0])


harmonic_sums.defjvp(_sums_jvp, symbolic_zeros=True)
