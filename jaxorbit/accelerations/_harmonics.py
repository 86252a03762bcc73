"""Spherical harmonics by Cunningham's recursion, normalised so that high degrees do not overflow.

Tables are indexed ``[..., degree, order]``. The recursion has no singularity at the poles.
"""

import functools
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math.vectors import inverse_norm, split
from jaxorbit._core.typing import Arrays, Convertible, Km, Mu, Position, Unit
from jaxorbit.accelerations._arguments import scalar, vector
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS

Pair = tuple[Array, Array]  # the parts that go with the cosine and the sine of the longitude


@functools.cache
def _recursion(degree: int) -> tuple[np.ndarray, ...]:
    """For each degree from 1, the factors of the two degrees before it and of the last sectoral."""
    n, m = np.ogrid[1.0 : degree + 1, : degree + 1]
    span = np.where(m < n, n * n - m * m, np.inf)
    last = np.sqrt((4 * n * n - 1) / span)
    before = np.sqrt(abs((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * span)))
    sectoral = (m == n) * np.sqrt((2 * n + 1) / np.where(n == 1, 1.0, 2 * n))
    return last, before, sectoral


def solid_harmonics(r: Array, degree: int) -> Pair:
    """The exterior harmonics V and W, at ``r`` in reference radii."""
    inverse = inverse_norm(r)
    q = inverse * inverse
    x, y, z = split(q * r)

    def next_degree(rows: tuple[Pair, Pair], factors: tuple[Arrays, ...]) -> tuple[tuple, Pair]:
        (v, w), (v_before, w_before) = rows
        last, before, sectoral = factors
        v_lower, w_lower = jnp.roll(v, 1, axis=-1), jnp.roll(w, 1, axis=-1)  # one order down
        new: Pair = (
            z * v * last - q * v_before * before + (x * v_lower - y * w_lower) * sectoral,
            z * w * last - q * w_before * before + (x * w_lower + y * v_lower) * sectoral,
        )
        return (new, (v, w)), new

    v = inverse * (np.arange(degree + 1) == 0)
    zero = jnp.zeros_like(v)
    later = lax.scan(next_degree, ((v, zero), (zero, zero)), _recursion(degree))[1]
    v, w = (jnp.concatenate([x[None], rest]) for x, rest in zip((v, zero), later, strict=True))
    return jnp.moveaxis(v, 0, -2), jnp.moveaxis(w, 0, -2)


@functools.cache
def _slopes(degree: int) -> np.ndarray:
    """What a harmonic's gradient has of those one degree up: an order up, the same, and down."""
    n, m = np.ogrid[: degree + 1.0, : degree + 1]
    ratio = (m <= n) * (2 * n + 1) / (2 * n + 3)
    up = ratio * (n + m + 1) * (n + m + 2) / np.where(m == 0, 2, 4)
    same = ratio * (n + m + 1) * (n - m + 1)
    down = ratio * (m > 0) * (n - m + 1) * (n - m + 2) / np.where(m == 1, 2, 4)
    return np.sqrt(abs(np.stack([up, same, down])))


def series_gradient(r: Array, c: Array, s: Array) -> Array:
    """The gradient of the sum of ``c V + s W``, at ``r`` in reference radii."""
    degree, order = c.shape[-2] - 1, c.shape[-1] - 1
    up, same, down = _slopes(degree)[..., : order + 1]
    s = s * (np.arange(order + 1) > 0)
    higher = [table[..., 1:, : order + 2] for table in solid_harmonics(r, degree + 1)]
    v_up, w_up = (table[..., 1:] for table in higher)
    v, w = (table[..., :-1] for table in higher)
    v_down, w_down = jnp.roll(v, 1, axis=-1), jnp.roll(w, 1, axis=-1)
    terms = [
        down * (c * v_down + s * w_down) - up * (c * v_up + s * w_up),
        down * (s * v_down - c * w_down) + up * (s * v_up - c * w_up),
        -same * (c * v + s * w),
    ]
    return jnp.stack([term.sum(axis=(-2, -1)) for term in terms], axis=-1)


@public
def harmonics(
    r: Position,
    c: Annotated[Convertible, Unit()],
    s: Annotated[Convertible, Unit()],
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
) -> Array:
    """The gravity of a field of spherical harmonics, with its point mass, on body-fixed axes.

    Args:
        r: body-fixed position ``(..., 3)``, km.
        c: the fully normalised coefficients of the cosines, ``(..., degree + 1, order + 1)``.
            ``c[0, 0]`` is taken as 1.
        s: those of the sines, in the same shape.
        mu: the field's gravitational parameter, km³/s².
        radius: to which the coefficients refer, km.

    Examples:
        >>> field = jo.gravity.load("EGM2008").truncate(20)
        >>> a = jo.accelerations.harmonics([7000.0, 0, 0], field.c, field.s, field.mu, field.radius)
        >>> print(f"{1e3 * a[0]:.3f} m/s²")
        -8.146 m/s²
    """
    cosines, sines = jnp.asarray(validate.real(c, "c")), jnp.asarray(validate.real(s, "s"))
    size = cosines.shape[-2:]
    if len(size) < 2 or sines.shape[-2:] != size or not 0 < size[1] <= size[0]:
        raise ValueError(
            "c and s must both have shape (..., degree + 1, order + 1), with the order no higher "
            f"than the degree; got {cosines.shape} and {sines.shape}."
        )
    mu, radius = scalar(mu, "mu"), scalar(radius, "radius")
    cosines = cosines.at[..., 0, 0].set(1.0)
    return mu / radius**2 * series_gradient(vector(r, "r") / radius, cosines, sines)
