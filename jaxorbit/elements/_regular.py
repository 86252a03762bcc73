"""Equinoctial elements with the mean longitude, in which two-body motion is a straight line.

They are those of Broucke and Cefola (Celest. Mech. 5, 1972), for ellipses. Every field is an array
of any one shape, so they serve in the integrator's lanes too.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.math.roots import implicit
from jaxorbit.elements._equinoctial import axes, equinoctial_parts

_DANBY = 0.85  # his first guess lies this share of e from the mean anomaly
_SETTLED = 1e-6  # rad; Halley's step leaves about the cube of this
_MOST_ITERATIONS = 40


class Regular(NamedTuple):
    """``a`` in km; f, g, h and k as in ``Equinoctial``; and the mean longitude in rad."""

    a: Any
    f: Any
    g: Any
    h: Any
    k: Any
    longitude: Any


def regular_from_state(states: Array, mu: Any, sense: Any) -> Regular:
    """Of states ``(..., 6)``; NaN unless they are on an ellipse."""
    p, f, g, h, k, true, _ = equinoctial_parts(states, mu, sense < 0)
    root = jnp.sqrt(1 - f * f - g * g)
    sine, cosine = elementary.sincos(true)
    e_cos, e_sin = f * cosine + g * sine, f * sine - g * cosine
    eccentric = true - 2 * elementary.atan2(e_sin, 1 + root + e_cos)
    return Regular(p / root**2, f, g, h, k, eccentric - root * e_sin / (1 + e_cos))


def sense_of(states: Array) -> Array:
    """1 for a prograde orbit and -1 for a retrograde one, which keeps h and k within 1."""
    spin = states[..., 0] * states[..., 4] - states[..., 1] * states[..., 3]
    return jnp.where(spin < 0, -1.0, 1.0)


def mean_longitude(eccentric: Array, f: Any, g: Any) -> Array:
    """Kepler's equation."""
    sine, cosine = elementary.sincos(eccentric)
    return eccentric - f * sine + g * cosine


def eccentric_longitude(mean: Array, f: Any, g: Any) -> Array:
    given = mean, f, g
    mean, f, g = lax.stop_gradient(given)

    def halley(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = carry
        sine, cosine = elementary.sincos(x)
        bend = f * sine - g * cosine
        rate = 1 - f * cosine - g * sine
        gap = x - bend - mean
        move = gap * rate / jnp.maximum(rate * rate - gap * bend / 2, rate * rate / 2)
        return x - jnp.clip(move, -1.0, 1.0), (abs(move) > _SETTLED).any(), count + 1

    sine, cosine = elementary.sincos(mean)
    guess = mean + _DANBY * safe.hypot(f, g) * jnp.sign(f * sine - g * cosine)
    start = guess, jnp.array(True), jnp.array(0)
    root = lax.while_loop(lambda c: c[1] & (c[2] < _MOST_ITERATIONS), halley, start)[0]
    return implicit(lambda x, mean, f, g: mean_longitude(x, f, g) - mean, root, *given)


class InPlane(NamedTuple):
    """Position and velocity along the two equinoctial axes."""

    x: Array
    y: Array
    vx: Array
    vy: Array


def in_plane(orbit: Regular, sine: Array, cosine: Array, mu: Any) -> InPlane:
    """From the sine and cosine of an eccentric longitude."""
    a, f, g, *_ = orbit
    beta = 1 / (1 + jnp.sqrt(1 - f * f - g * g))
    e_sin, e_cos = f * sine - g * cosine, f * cosine + g * sine
    speed = jnp.sqrt(mu / a) / (1 - e_cos)
    return InPlane(
        x=a * (cosine - f + beta * g * e_sin),
        y=a * (sine - g - beta * f * e_sin),
        vx=speed * (beta * g * e_cos - sine),
        vy=speed * (cosine - beta * f * e_cos),
    )


def in_space(point: InPlane, first: list[Array], second: list[Array]) -> list[Array]:
    """The six components of the state, from those of the two axes."""
    plane = list(zip(first, second, strict=True))
    position = [point.x * p + point.y * q for p, q in plane]
    return position + [point.vx * p + point.vy * q for p, q in plane]


def regular_rates(orbit: Regular, point: InPlane, push: Any, mu: Any, sense: Any) -> list[Array]:
    """Gauss's equations without the mean motion, for a ``push`` on the three equinoctial axes."""
    a, f, g, h, k, _ = orbit
    x, y, vx, vy = point
    first, second, normal = push
    root = jnp.sqrt(1 - f * f - g * g)
    per_momentum = rsqrt(mu * a)
    out = normal * per_momentum / root
    turn = (sense * h * y - k * x) * out
    tilt = (1 + h * h + k * k) * out / 2
    df = ((2 * x * vy - vx * y) * second - y * vy * first) / mu - g * turn
    dg = ((2 * vx * y - x * vy) * first - x * vx * second) / mu + f * turn
    lead = (
        (f * dg - g * df) / (1 + root) + root * turn - 2 * (x * first + y * second) * per_momentum
    )
    return [2 * a * a / mu * (vx * first + vy * second), df, dg, sense * tilt * x, tilt * y, lead]


def regular_state(orbit: Regular, mu: Any, sense: Any) -> list[Array]:
    """The six components of the state."""
    eccentric = eccentric_longitude(orbit.longitude, orbit.f, orbit.g)
    point = in_plane(orbit, *elementary.sincos(eccentric), mu)
    return in_space(point, *axes(orbit.h, orbit.k, sense)[:2])
