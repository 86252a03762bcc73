"""Gooding's (1990) solution of Lambert's time equation in Lancaster and Blanchard's variables.

The shape of the triangle is q = ±sqrt(1 - chord/s), and ``gap`` is 1 - q², kept apart for its
digits. The unknown x is under 1 for an ellipse, and the scaled time is T = sqrt(8μ/s³) t.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.math.roots import implicit, search, slope

_ARCSINE = [math.comb(2 * k, k) / (4**k * (2 * k + 1)) for k in range(1, 13)]


def combinations(x: Array, q: Array, gap: Array) -> tuple[Array, Array, Array]:
    """z, z - qx and z + qx, without cancellation."""
    z = jnp.sqrt(gap + q * q * x * x)
    large = z + abs(q * x)
    small = gap / large
    return z, jnp.where(q * x > 0, small, large), jnp.where(q * x > 0, large, small)


def flight_time(x: Array, q: Array, gap: Array, revs: Array | None) -> Array:
    u = (1 - x) * (1 + x)
    z, a, _ = combinations(x, q, gap)
    cosine = x * z + q * u
    square = a * a * u
    near = (abs(square) < 0.04) & (cosine > 0)
    inverse = rsqrt(abs(jnp.where(u == 0, 1.0, u)))
    sine = a * abs(u) * inverse
    angle = jnp.where(u > 0, elementary.atan2(sine, cosine), elementary.log(sine + abs(cosine)))
    excess = jnp.where(
        near, a**3 * elementary.horner(_ARCSINE, square), abs(angle - sine) * inverse**3
    )
    if revs is not None:
        excess += jnp.pi * revs * inverse**3
    rest = jnp.where(x > 0, gap, z - x) / jnp.where(x > 0, z + x, u)
    return 2 * ((1 + q) * rest + excess)


def _halley(
    function: Callable[[Array], Array], x: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """A root between ``low`` and ``high``, and whether it was found. Derivatives are autodiff's."""

    def step(x: Array) -> tuple[Array, Array]:
        (f, first), (_, second) = slope(lambda x: slope(function, x), x)  # type: ignore[arg-type,return-value]
        move = -f * first / jnp.maximum(first * first - 0.5 * f * second, 0.2 * first * first)
        return -move, move

    def tolerance(x: Array) -> Array:
        # The error after a step is about its cube over the square of the room around x.
        return 1e-5 * jnp.minimum(jnp.minimum(x - low, high - x), 0.02 + abs(x))

    return search(step, x, low, high, tolerance)


def _eighth_root(x: Array) -> Array:
    return jnp.sqrt(jnp.sqrt(jnp.sqrt(x)))


def _long_start(late: Array, t0: Array, turn: Array, weight: Array | float) -> Array:
    """Gooding's start for a time that exceeds T(0) by ``late``."""
    x = -late / (late + 4)
    w = jnp.minimum(x + 1.7 * jnp.sqrt(2 * (1 - turn)), 0.0)
    x -= jnp.sqrt(_eighth_root(-w)) * (x + jnp.sqrt(late / (late + 1.5 * t0)))
    w = 4 / (4 + late)
    return x * (1 + weight * x * (0.5 * w - 0.03 * x * jnp.sqrt(w)))


def _search(
    time: Array, q: Array, gap: Array, revs: Array | None, right: Array
) -> tuple[Array, ...]:
    root = jnp.sqrt(gap)
    t0 = 2 * (elementary.atan2(root, q) + q * root)
    turn = elementary.atan2(gap, 2 * q) / jnp.pi
    x = jnp.where(
        time <= t0, t0 * (t0 - time) / (4 * time), _long_start(abs(time - t0), t0, turn, 1.0)
    )
    low = jnp.array(-1.0)
    high = jnp.array(jnp.inf)
    possible = jnp.ones(x.shape, bool)
    if revs is not None:
        many = jnp.maximum(revs, 1.0)

        def whole(x: Array) -> Array:
            return flight_time(x, q, gap, many)

        lean = jnp.where(turn < 0.5, _eighth_root(2 * turn), 2 - _eighth_root(2 - 2 * turn))
        fastest = lean / (1.5 * jnp.pi * (many + 0.5))
        fastest = _halley(lambda x: slope(whole, x)[1], fastest, low, -low)[0]
        (least, _), (_, bend) = slope(lambda x: slope(whole, x), fastest)  # type: ignore[arg-type,return-value]
        spare = time - least
        t0 = t0 + safe.TWO_PI * many

        far = jnp.sqrt(spare / (bend / 2 + spare / (1 - fastest) ** 2))
        w = (fastest + far) * 4 / (4 + spare) + (1 - fastest - far) ** 2
        weight = (0.5 + many + turn) / (1 + 0.15 * many)
        far = fastest + far * (1 - weight * far * (0.5 * w + 0.03 * far * jnp.sqrt(w)))
        close = fastest - jnp.sqrt(
            spare / (bend / 2 - spare * (bend / 2 / (t0 - least) - fastest**-2))
        )
        weight = (1 + many + 0.24 * (turn - 0.5)) / (1 + 0.15 * many)
        close = jnp.where(time <= t0, close, _long_start(abs(time - t0), t0, turn, weight))
        low = jnp.where((revs > 0) & right, fastest, low)
        high = jnp.where(revs > 0, jnp.where(right, 1.0, fastest), high)
        x = jnp.where(revs > 0, jnp.where(right, far, close), x)
        possible = (revs == 0) | (spare > 0)
    x = jnp.where((x > low) & (x < high), x, 0.5 * (low + jnp.minimum(high, 1.0)))
    x, found = _halley(
        lambda x: flight_time(x, q, gap, revs) - time, jnp.where(possible, x, jnp.nan), low, high
    )
    return jnp.where(found, x, 0.5), possible, found


def solve(
    time: Array, q: Array, gap: Array, revs: Array | None, right: Array
) -> tuple[Array, Array, Array]:
    """x on the left or ``right`` branch, whether there is one, and whether it was found."""
    x, possible, found = _search(*lax.stop_gradient((time, q, gap, revs)), right)
    x = implicit(lambda x, time, *shape: flight_time(x, *shape) - time, x, time, q, gap, revs)
    return x, possible, found
