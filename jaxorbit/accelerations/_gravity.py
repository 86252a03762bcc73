"""Point masses, zonal harmonics and relativity."""

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math.vectors import dot, inverse_norm, unit
from jaxorbit._core.typing import Km, KmPerSecond, Listed, Mu, Numbers, Numeric, Position
from jaxorbit.accelerations._arguments import scalar, vector
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS, LIGHT_SPEED

_UNROLLED = 8  # degrees in one pass of the loop


@public
def point_mass(r: Position, mu: Mu = EARTH_MU) -> Array:
    """Newton's gravity, ``-mu r / |r|³``.

    Args:
        r: position ``(..., 3)`` from the body, km.
        mu: its gravitational parameter, km³/s².

    Examples:
        >>> print(f"{1e3 * jo.accelerations.point_mass([7000.0, 0, 0])[0]:.2f} m/s²")
        -8.13 m/s²
    """
    r = vector(r, "r")
    return -scalar(mu, "mu") * inverse_norm(r) ** 3 * r


def j2_acceleration(
    r: Numbers, pole: Numbers, height: Numbers, inverse_radius: Numbers, mu_j2: Numbers
) -> Array:
    """J2 alone, in any layout: ``r`` and the unit ``pole`` are vectors, or one component of each.

    ``height`` is the distance from the equator's plane, and ``mu_j2`` is 1.5 mu J2 R².
    """
    square = jnp.square(inverse_radius)
    size = -mu_j2 * square * square * inverse_radius
    return size * (1 - 5 * height * height * square) * r + 2 * size * height * pole


@public
def zonal(
    r: Position,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j: Numeric | Listed = EARTH_J2,
    *,
    axis: Numeric | Listed = (0.0, 0.0, 1.0),
) -> Array:
    """The gravity of a body that is symmetric about an axis, with its point mass.

    It is the gradient of ``mu / |r| * (1 - sum(J[n] * (radius / |r|)**n * P[n](sin(latitude))))``.

    Args:
        r: position ``(..., 3)`` from the body, km.
        mu: its gravitational parameter, km³/s².
        radius: to which the coefficients refer, km.
        j: ``[J2, J3, ...]`` of shape ``(..., degree - 1)``, or J2 as one number.
        axis: ``(..., 3)`` towards the north pole, of any length.
    """
    r, pole = vector(r, "r"), unit(vector(axis, "axis"))
    mu, radius = scalar(mu, "mu"), scalar(radius, "radius")
    j = jnp.atleast_1d(validate.real(j, "j"))
    inverse = inverse_norm(r)
    height = dot(r, pole)
    central = -mu * inverse**3 * r
    if j.shape[-1] == 1:
        return central + j2_acceleration(r, pole, height, inverse, 1.5 * mu * j * radius**2)

    # Degree n has the slope of P[n + 1] outwards, and the slope of P[n] towards the south.
    sine, ratio, _ = jnp.broadcast_arrays(height * inverse, radius * inverse, j[..., :1])

    def add_degree(sums: tuple[Array, ...], term: tuple[Array, Array]) -> tuple[tuple, None]:
        last_slope, slope, power, outward, southward = sums
        n, j_n = term
        next_slope = ((2 * n + 1) * sine * slope - (n + 1) * last_slope) / n
        outward += j_n * power * next_slope
        southward += j_n * power * slope
        return (slope, next_slope, power * ratio, outward, southward), None

    zero = jnp.zeros_like(sine)
    terms = jnp.arange(2.0, j.shape[-1] + 2), jnp.moveaxis(j, -1, 0)[..., None]
    start = zero + 1, 3 * sine, ratio**2, zero, zero
    *_, outward, southward = lax.scan(add_degree, start, terms, unroll=_UNROLLED)[0]
    return central + mu * inverse**2 * (outward * inverse * r - southward * pole)


@public
def third_body(r: Km, body: Km, mu: Mu) -> Array:
    """The gravity of another body, less its gravity at the centre.

    Battin's form is used, which does not subtract two nearly equal vectors.

    Args:
        r: position ``(..., 3)`` from the central body, km.
        body: the other body's position ``(..., 3)`` from the central body, km.
        mu: the other body's gravitational parameter, km³/s².
    """
    r, s = vector(r, "r"), vector(body, "body")
    q = dot(r, r - 2 * s) / dot(s, s)
    ratio = dot(r - s, r - s) / dot(s, s)  # 1 + q, which near the body would lose its digits
    f = q * (3 + q * (3 + q)) / (1 + ratio * jnp.sqrt(ratio))
    return -scalar(mu, "mu") * inverse_norm(r - s) ** 3 * (r + f * s)


@public
def relativity(r: Position, v: KmPerSecond, mu: Mu = EARTH_MU) -> Array:
    """The central body's Schwarzschild term, to first post-Newtonian order.

    Args:
        r: position ``(..., 3)`` from the body, km.
        v: inertial velocity ``(..., 3)``, km/s.
        mu: its gravitational parameter, km³/s².
    """
    r, v, mu = vector(r, "r"), vector(v, "v"), scalar(mu, "mu")
    inverse = inverse_norm(r)
    size = mu * inverse**3 / LIGHT_SPEED**2
    return size * ((4 * mu * inverse - dot(v, v)) * r + 4 * dot(r, v) * v)
