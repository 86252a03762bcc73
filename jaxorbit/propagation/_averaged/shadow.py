"""The share of a revolution that is lit, as weights on its points.

A shadow's edge falls between the points, and a thin shadow may hold none of them. But the function
that marks the edge is smooth. So it is interpolated onto a fine grid, and the light found there is
filtered back to the harmonics that the points can carry. That is exact for a force with no others.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.math import safe

_FINE = 192


@functools.cache
def _matrices(count: int) -> tuple[np.ndarray, np.ndarray]:
    """From the points to the borders of the fine cells, and from the cells back to the points."""
    width = 2 * np.pi / _FINE
    apart = width * np.arange(_FINE)[:, None] - 2 * np.pi * np.arange(count) / count
    k = np.arange(1, (count + 1) // 2)[:, None, None]
    # Straight lines between the borders flatten each wave by this much, on average.
    sharper = 1 + (k * width) ** 2 / 12
    borders = (1 + 2 * np.sum(sharper * np.cos(k * (apart - width / 2)), axis=0)) / count
    return borders, (1 + 2 * np.cos(k * apart).sum(axis=0)).T / _FINE


def light(edge: Array) -> Array:
    """From ``(K, 1, lanes)`` values that are negative in the shadow."""
    borders, back = _matrices(len(edge))
    before = jnp.tensordot(borders, edge, 1)
    after = jnp.roll(before, -1, axis=0)
    lit = safe.divide(jnp.maximum(before, 0) + jnp.maximum(after, 0), abs(before) + abs(after), 1.0)
    return 1 - jnp.tensordot(back, 1 - lit, 1)
