"""Following a family of symmetric orbits by pseudo-arclength continuation.

The host drives it, since the count of members is not known beforehand.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit.threebody import _shooting
from jaxorbit.threebody._periodic import MIRRORED
from jaxorbit.threebody._potential import jacobi

_BEND = 0.06  # the correction that a step aims at, over its length
_GREATEST_BEND = 0.2  # a larger correction may have landed on another family
_SHORTEST_STEP = 1e-4  # of the first
_LONGEST_STEP = 0.15  # of the orbit's size
_ROUGH, _TIGHT = 1e-6, 1e-11  # gaps; near a collision, rounding allows no less
_MOST_ITERATIONS = 7
_MOST_STEPS = 1000
_MOST_HALVINGS = 8
_SAG = 2e-4  # of a straight line between members, in period and Jacobi constant


@jit
def _on_plane(x: Array, m: Array, point: Array, normal: Array) -> Array:
    return safe.join(x[..., MIRRORED], jnp.sum((x - point) * normal, axis=-1, keepdims=True))


def across(
    guess: np.ndarray,
    normal: np.ndarray,
    m: float,
    tolerance: float = _TIGHT,
    limit: int = _MOST_ITERATIONS,
) -> np.ndarray:
    """The symmetric orbits on the planes through ``guess``; NaN where there is none."""
    normal = normal / np.linalg.norm(normal, axis=-1, keepdims=True)
    ratio = np.full(guess.shape[:-1], m)
    options: dict[str, Any] = {"tolerance": tolerance, "limit": limit}
    return np.asarray(_shooting.closed(guess, ratio, _on_plane, guess, normal, **options))


def _weights(x: np.ndarray) -> np.ndarray:
    """Of the unknowns in a length along the family: nodes count against the orbit's size."""
    nodes = np.asarray(_shooting.nodes_of(x))
    size = np.linalg.norm(nodes - nodes.mean(axis=-2, keepdims=True), axis=(-2, -1))
    return np.asarray(_shooting.joined(np.ones_like(nodes) / size[..., None, None], 1 / x[..., -1]))


def followed(before: np.ndarray, last: np.ndarray, m: float) -> Iterator[np.ndarray]:
    """The members beyond two neighbours, roughly closed, until no step succeeds."""
    step = np.linalg.norm((last - before) * _weights(last))
    shortest = _SHORTEST_STEP * min(step, _LONGEST_STEP)
    for _ in range(_MOST_STEPS):
        weights = _weights(last)
        step = min(step, _LONGEST_STEP)
        direction = (last - before) / np.linalg.norm((last - before) * weights)
        guess = last + step * direction
        found = across(guess, direction * weights**2, m, _ROUGH)
        bend = np.linalg.norm((found - guess) * weights) / step
        if bend < _GREATEST_BEND:
            before, last = last, found
            step *= _BEND / max(bend, _BEND / 2)
            yield found
        elif (step := step / 2) < shortest:
            return
        elif np.isfinite(bend) and step < np.linalg.norm((last - before) * weights) / 4:
            # The secant itself is too long for this curve, and a shorter step cannot mend that.
            before = between(before, last, 0.75, m)


def between(first: np.ndarray, second: np.ndarray, share: float, m: float) -> np.ndarray:
    """The members that lie a ``share`` of the way from one neighbour to another."""
    guess = first + share * (second - first)
    return across(guess, (second - first) * _weights(guess) ** 2, m)


def boundary(
    inside: np.ndarray, outside: np.ndarray, m: float, margin: Callable[[np.ndarray], float]
) -> np.ndarray:
    """The member between two neighbours at which ``margin`` is zero, by the secant method."""
    margins = margin(inside), margin(outside)
    for _ in range(3):
        found = between(inside, outside, margins[0] / (margins[0] - margins[1]), m)
        if (value := margin(found)) > 0:
            inside, margins = found, (value, margins[1])
        else:
            outside, margins = found, (margins[0], value)
    return found


def _period_and_jacobi(x: np.ndarray, m: float) -> np.ndarray:
    return np.stack([x[:, -1], jacobi(x[:, :6], m)], axis=-1)


def refined(members: np.ndarray, m: float) -> np.ndarray:
    """The members closed tightly, with others between them wherever the family curves."""
    members = across(members, np.gradient(members, axis=0) * _weights(members) ** 2, m)
    members = members[np.isfinite(members[:, 0])]
    is_coarse = np.ones(len(members) - 1, bool)
    for _ in range(_MOST_HALVINGS):
        if not (places := np.flatnonzero(is_coarse)).size:
            break
        middles = between(members[places], members[places + 1], 0.5, m)
        first, middle, second = (
            _period_and_jacobi(x, m) for x in (members[places], middles, members[places + 1])
        )
        chord = second - first
        along = np.sum((middle - first) * chord, axis=-1) / np.sum(chord**2, axis=-1)
        sag = np.linalg.norm(middle - first - np.clip(along, 0, 1)[:, None] * chord, axis=-1)
        # Halving a chord leaves a quarter of its sag.
        is_coarse[places] = sag / 4 > _SAG
        kept = np.isfinite(sag)
        members = np.insert(members, places[kept] + 1, middles[kept], axis=0)
        is_coarse = np.insert(is_coarse, places[kept] + 1, is_coarse[places[kept]])
    return members
