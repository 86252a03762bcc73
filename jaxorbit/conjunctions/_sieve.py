"""Find every pair that may come within a distance between two samples.

Each object keeps near to a cubic through its samples, and so to a few chords of that cubic. Two
objects can come close only if their chords, flown at even speeds, do.

Chords are sorted along a path over the sphere and
cut into tiles, and only the tiles whose boxes overlap are compared, as molecular dynamics does
(Eastman and Pande, J. Comput. Chem. 31, 2010). The order affects the time taken, never the result.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.batching.tiles import in_pieces
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.compile.executable import aligned
from jaxorbit._core.backend.xla.fusion import fold, materialize
from jaxorbit._core.backend.xla.platform import on_cpu
from jaxorbit._core.math import elementary
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS

TILE = 32  # chords
PARTS = 4  # steps from one sample to the next
# Of the cubic's acceleration at its two ends, less gravity's, times the interval squared. A jump
# moves an object off the cubic by at most 1/12 of that, an impulse by 2/27, a smooth force by 1/64.
_SLACK = 0.1
_TILE_PAIRS = (64, 2048)  # compared in one call
_MOST_BOX_TESTS = 2**25  # in one call
_GRAVITY_GRADIENT = 2 * EARTH_MU / EARTH_RADIUS**3  # 1/s²; nowhere is it greater
_ROUNDING = 1e-6  # relative; sixteen times that of float32, in which chords are compared
_SHELLS = (8400.0, 35000.0)  # km from the centre; low, medium and high orbits are tiled apart
_INDEX_BITS = 26
_TURN = 2**16  # steps of the sort key along one strip of latitude


class Pairs(NamedTuple):
    """Two tracks, and the step in which they may meet."""

    first: np.ndarray
    second: np.ndarray
    step: np.ndarray


def _length(vector: Array) -> Array:
    return jnp.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


def _gravity(r: Array) -> Array:
    return -EARTH_MU * r / jnp.maximum(_length(r), EARTH_RADIUS) ** 3


def _sort_key(middle: Array) -> Array:
    """The place along a spiral over each shell, above the index. Tiles come out about square."""
    count = middle.shape[-1]
    strips = math.ceil(math.sqrt(math.pi * count / TILE / 4))
    x, y, z = middle
    radius = _length(middle)
    height = elementary.atan2(z, jnp.sqrt(x * x + y * y)) / math.pi + 0.5
    around = elementary.atan2(y, x) / (2 * math.pi) + 0.5
    shell = sum((radius > edge).astype(float) for edge in _SHELLS)
    place = (strips + 1) * shell + jnp.floor(strips * height) + around
    nowhere = (strips + 1) * (len(_SHELLS) + 1)
    key = (_TURN * jnp.where(jnp.isfinite(radius), place, nowhere)).astype(jnp.int64)
    return key << _INDEX_BITS | np.arange(count)


class _Cubics(NamedTuple):
    """Hermite's cubic between each two samples. Vectors are ``(3, samples - 1, N)``."""

    terms: tuple[Array, ...]  # in powers of the share of the interval
    slack: Array  # km by which the object may stray from a point mass's path near it


@jit(level="tuned")
def _cubics(states: Array, interval: Array) -> _Cubics:
    planes = materialize(states.transpose(2, 1, 0))
    r, v = planes[:3], interval * planes[3:]
    fall = materialize(interval**2 * _gravity(r))
    chord = r[:, 1:] - r[:, :-1]
    square = materialize(3 * chord - 2 * v[:, :-1] - v[:, 1:])
    cube = materialize(v[:, :-1] + v[:, 1:] - 2 * chord)
    unexplained = _length(2 * square - fall[:, :-1]) + _length(2 * square + 6 * cube - fall[:, 1:])
    return _Cubics((r[:, :-1], v[:, :-1], square, cube), _SLACK * unexplained)


@jit(level="tuned")
def _chords(
    cubics: _Cubics, part: Array, step: Array, threshold: Array, wanted: Array
) -> tuple[Array, Array]:
    """Rows ``(intervals, N, 8)`` of start, chord, reach and whether it is wanted; and sort keys.

    Two objects within ``threshold`` have chords within the sum of their reaches.
    """
    start, end = materialize([elementary.horner(cubics.terms, k / PARTS) for k in (part, part + 1)])
    chord = end - start
    # A point mass bends both paths alike, but for its gradient across their separation.
    tidal = _GRAVITY_GRADIENT * step**2 / 8
    reach = threshold / 2 + cubics.slack + tidal * _length(chord) + _ROUNDING * _length(start)
    reach = reach / (1 - 2 * tidal)
    columns = [*start, *chord, reach, jnp.broadcast_to(wanted, reach.shape)]
    rows = materialize(jnp.stack(materialize([x.astype(jnp.float32) for x in columns])))
    return rows.transpose(1, 2, 0), _sort_key(materialize(start + chord / 2))


@jit(level="tuned")
def _tiles(rows: Array, order: Array) -> tuple[Array, Array]:
    """Tiles ``(steps × M, 8, TILE)``, and the ``(steps, 9, M)`` corners of a box about each.

    A box has a fourth dimension, the radius, and a last row for whether it has a wanted chord.
    """
    steps = len(rows)
    ordered = materialize(jax.vmap(lambda x, k: x.at[k].get(mode="promise_in_bounds"))(rows, order))
    tiles = ordered.reshape(-1, TILE, 8)
    *parts, reach, wanted = materialize(tiles.transpose(2, 1, 0))
    start, end = jnp.stack(parts[:3]), jnp.stack(parts[:3]) + jnp.stack(parts[3:])
    nearer = jnp.minimum(_length(start), _length(end))
    inmost = jnp.sqrt(jnp.maximum(nearer**2 - _length(end - start) ** 2 / 4, 0.0))
    lows = [*jnp.minimum(start, end), inmost]
    highs = [*jnp.maximum(start, end), jnp.maximum(_length(start), _length(end))]
    sides = [reach - low for low in lows] + [high + reach for high in highs] + [wanted]
    boxes = jnp.stack([fold(jnp.maximum, jnp.where(reach >= 0, x, -jnp.inf)) for x in sides])
    return tiles.swapaxes(1, 2), boxes.reshape(9, steps, -1).swapaxes(0, 1)


@jit(level="tuned")
def _overlaps(boxes: Array) -> Array:
    """``(steps, M, M)``, for each pair of tiles once. A box's lower corner has its sign turned."""
    mine, theirs = boxes[..., :, None], boxes[..., None, :]
    place = jnp.arange(boxes.shape[-1], dtype=jnp.int32)
    found = (place[:, None] <= place) & (jnp.maximum(mine[:, 8], theirs[:, 8]) > 0)
    for k in range(4):
        found &= (mine[:, 4 + k] + theirs[:, k] >= 0) & (theirs[:, 4 + k] + mine[:, k] >= 0)
    return found


@jit(level="tuned")
def _close(tiles: Array, left: Array, right: Array) -> Array:
    """``(pairs, TILE, TILE)``: whether a chord of the left tile comes near one of the right."""

    def compare(*pairs: Array) -> Array:
        mine, theirs = materialize([tiles.at[k].get(mode="promise_in_bounds") for k in pairs])
        mine, theirs = mine[..., :, None], theirs[..., None, :]
        x, y, z, dx, dy, dz = (mine[:, row] - theirs[:, row] for row in range(6))
        share = -(x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz)
        share = jnp.where(share > 0, jnp.where(share < 1, share, 1), 0)  # 0 for NaN too
        square = (x + share * dx) ** 2 + (y + share * dy) ** 2 + (z + share * dz) ** 2
        return materialize(square - (mine[:, 6] + theirs[:, 6]) ** 2) <= 0

    return in_pieces(compare, _TILE_PAIRS[0], left, right)


def _tile_pairs(boxes: Array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    steps, _, count = boxes.shape
    together = steps if steps * count**2 <= _MOST_BOX_TESTS else 1
    for first in range(0, steps, together):
        found = np.flatnonzero(_overlaps(np.asarray(boxes)[first : first + together]))
        left, column = np.divmod(found + first * count**2, count)
        yield left, left - left % count + column


def _chord_pairs(tiles: Array, left: np.ndarray, right: np.ndarray) -> Iterator[np.ndarray]:
    """Pairs ``(2, n)`` of places among the sorted chords."""
    size = next((size for size in _TILE_PAIRS if len(tiles) <= size), _TILE_PAIRS[-1])
    for first in range(0, len(left), size):
        a, b = left[first : first + size], right[first : first + size]
        near = np.asarray(_close(tiles, *(np.resize(x.astype(np.int32), size) for x in (a, b))))
        pair, mine, theirs = np.unravel_index(np.flatnonzero(near[: len(a)]), near.shape)
        places = np.stack([TILE * a[pair] + mine, TILE * b[pair] + theirs])
        yield places[:, places[0] < places[1]]  # a tile meets itself too


def _roomy(count: int) -> int:
    """The next of eight sizes in each doubling, so that a growing catalog seldom recompiles."""
    unit = max(TILE, 2 ** (count.bit_length() - 4))
    return count + -count % unit


def candidates(states: np.ndarray, step: float, threshold: float, wanted: np.ndarray) -> Pairs:
    """The pairs with a ``wanted`` member that may come within ``threshold`` km.

    ``states`` ``(N, T, 6)`` are ``PARTS`` steps apart, and NaN where a track does not exist.
    """
    count = _roomy(len(states))
    padded_states = aligned((count, *states.shape[1:]))
    padded_states[: len(states)], padded_states[len(states) :] = states, np.nan
    wanted = np.pad(wanted, (0, count - len(states)))
    cubics = _cubics(padded_states, np.float64(PARTS * step))
    sort = np.sort if on_cpu() else jnp.sort  # XLA's is slow on a CPU
    found = []
    for part in range(PARTS):
        rows, keys = _chords(cubics, *np.array([part, step, threshold], float), wanted)
        order = (np.asarray(sort(keys)) & 2**_INDEX_BITS - 1).astype(np.int32)
        tiles, boxes = _tiles(rows, order)
        near = [pairs for both in _tile_pairs(boxes) for pairs in _chord_pairs(tiles, *both)]
        places = np.concatenate([np.zeros((2, 0), int), *near], axis=1)
        first, second = np.sort(order.ravel()[places], axis=0)
        steps = PARTS * (places[0] // count) + part
        found.append(np.stack([first, second, steps])[:, wanted[first] | wanted[second]])
    return Pairs(*np.concatenate(found, axis=1))
