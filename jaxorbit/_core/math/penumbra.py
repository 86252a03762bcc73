"""The share of sunlight that a body hides, integrated over a short stretch of an orbit.

The depth w of a point is 1 at the outer edge of the penumbra and -1 at the inner. It is smooth in
time, though the light is not, so a parabola in w places the edges.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.typing import Numbers

# Gauss's rule of four points on [0, 1].
_INNER, _OUTER = np.sqrt(3 / 7 + np.array([-2, 2]) / 7 * np.sqrt(6 / 5))
_POINTS = (1 + np.array([-_OUTER, -_INNER, _INNER, _OUTER])) / 2
_WEIGHTS = (18 + np.sqrt(30) * np.array([-1, 1, 1, -1])) / 72
# The share of a disc beyond a chord at w is (1 - w²)^1.5 times this polynomial, to within 2e-5.
_SEGMENT = (0.5, -0.635479, 0.727592, -0.69908, 0.45669, -0.138562)


def hidden(w: Array, curvature: Numbers) -> Array:
    """The share of the Sun's disc. ``curvature`` allows for a limb that is not straight."""
    offset = jnp.minimum(abs(w), 1.0)
    square = 1 - offset * offset
    chord_cubed = square * safe.sqrt(square)
    segment = chord_cubed * horner(_SEGMENT, offset)
    return jnp.where(w > 0, segment, 1 - segment) - curvature * chord_cubed


def _until_penumbra(w: Array, slope: Array, bend: Array) -> Array:
    """The first x at which ``w + slope x + bend x²`` is within ±1; at most 1."""
    side, gap = jnp.where(w > 0, 1.0, -1.0), abs(w) - 1
    discriminant = slope * slope - 4 * side * bend * gap
    approach = safe.sqrt(discriminant) - side * slope
    meets = (discriminant > 0) & (approach > 2 * gap)
    return jnp.where(gap > 0, safe.divide(2 * gap, jnp.where(meets, approach, 0.0), 1.0), 0.0)


def hidden_moments(
    first: Array, middle: Array, last: Array, curvature: Numbers
) -> tuple[Array, Array]:
    """The integrals of ``hidden`` and of x times it, given the depths at x = 0, 1/2 and 1."""
    bend = 2 * (first - 2 * middle + last)
    first, last, slope, bend = materialize((first, last, last - first - bend, bend))
    enters = materialize(_until_penumbra(first, slope, bend))
    leaves = materialize(jnp.maximum(1 - _until_penumbra(last, -slope - 2 * bend, bend), enters))
    x = enters + (leaves - enters) * _POINTS.reshape(-1, *(1,) * first.ndim)
    inner = materialize((leaves - enters) * hidden(first + x * (slope + x * bend), curvature))
    before, after = jnp.where(first < 0, enters, 0.0), jnp.where(last < 0, 1 - leaves, 0.0)
    total, moment = before + after, (before * enters + after * (1 + leaves)) / 2
    for k, weight in enumerate(_WEIGHTS):
        total += weight * inner[k]
        moment += weight * inner[k] * x[k]
    return materialize((total, moment))
