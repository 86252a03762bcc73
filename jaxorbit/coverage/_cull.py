"""Rule out the pairs of a cell and a point that are too far apart for any access."""

from collections.abc import Iterator

import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit.coverage._cells import Cells
from jaxorbit.coverage._sight import Sensor, Sites

_TILE_POINTS, _TILE_CELLS = 64, 4096
_PAIRS_AT_ONCE = 2**23
_MOST_POINTS = 1024  # at once
_FEW_PAIRS = 2048  # are searched sooner than they are culled
_ROUNDING = 2e-3  # rad; in float32 a cosine near 1 gives its angle no better


@jit
def in_reach(sites: Array, satellites: Array, cosines: Array) -> Array:
    """``(points, cells)`` from directions ``(points, 3)`` and ``(3, cells)``."""
    x, y, z = (sites[:, k, None] * satellites[k] for k in range(3))
    return x + y + z >= cosines


def _reach(cells: Cells, sites: Sites, sensor: Sensor | None) -> np.ndarray:
    """The greatest angle at the Earth's centre from each cell's middle to a point in view."""
    middle = np.linalg.norm(cells.position.coefficients[:, 0], axis=1)
    _, half, speed, _ = cells.position.scales.T
    moved = speed * half
    ends = np.linalg.norm(cells.position.at(cells.times), axis=0)
    highest = ends.max(axis=0) + cells.position.scales[:, 3] * half**2 / 2

    radii = np.linalg.norm(sites.position, axis=1)
    # The vertical leans from the radius, which lowers the horizon on one side.
    lean = np.arccos(np.minimum(np.sum(sites.position * sites.up, axis=1) / radii, 1.0))
    lowest = max(np.min(np.arcsin(sites.sin_minimum) - lean), -np.pi / 2)
    angle = np.arccos(np.minimum(radii.min() * np.cos(lowest) / highest, 1.0)) - lowest
    if sensor is not None:
        widest = np.minimum(np.asarray(sensor._widest)[cells.owners], np.pi / 2)
        cos_elevation = highest * np.sin(widest) / radii.min()
        # The cone must meet the near side of the Earth, and the far side must be out of view.
        is_narrow = cos_elevation < np.cos(min(lowest, 0.0))
        is_narrow &= middle - moved > radii.max()
        in_cone = np.arcsin(np.minimum(cos_elevation, 1.0)) - widest
        angle = np.where(is_narrow, np.minimum(angle, in_cone), angle)
    return angle + np.where(moved < middle, np.arcsin(np.minimum(moved / middle, 1.0)), np.pi)


def _directions(vectors: np.ndarray, rows: int) -> np.ndarray:
    """In float32, and padded to a multiple of so many rows."""
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.pad(units, [(0, -len(units) % rows), (0, 0)]).astype(np.float32)


def candidates(
    cells: Cells, sites: Sites, sensor: Sensor | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Some points at a time, with their pairs' places in an array ``(those points, cells)``."""
    count, points = len(cells.owners), len(sites.position)
    if count * points <= _FEW_PAIRS:
        yield slice(0, points), np.arange(count * points)
        return
    reach = _reach(cells, sites, sensor) + _ROUNDING
    cosines = np.where(reach < np.pi, np.cos(reach), -2.0)
    cosines = np.pad(cosines, (0, -count % _TILE_CELLS)).astype(np.float32)
    middles = _directions(np.asarray(cells.position.coefficients[:, 0]), _TILE_CELLS)
    tiles = [
        (middles[k : k + _TILE_CELLS].T.copy(), cosines[k : k + _TILE_CELLS])
        for k in range(0, count, _TILE_CELLS)
    ]
    size = int(np.clip(_PAIRS_AT_ONCE // count, 1, _MOST_POINTS))
    size -= size % _TILE_POINTS if size > _TILE_POINTS else 0
    for first in range(0, points, size):
        own = slice(first, min(first + size, points))
        places = _directions(np.asarray(sites.position[own]), _TILE_POINTS)
        lots = np.split(places, len(places) // _TILE_POINTS)
        blocks = [[in_reach(lot, *tile) for tile in tiles] for lot in lots]
        near = np.block([[np.asarray(x)[: own.stop - first] for x in row] for row in blocks])
        yield own, np.flatnonzero(near[: own.stop - first, :count])
