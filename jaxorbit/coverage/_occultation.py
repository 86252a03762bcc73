"""When the Earth stands between two satellites, or between a satellite and the Sun."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import has_tracer, namespace
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Arrays, Km, Seconds
from jaxorbit.accelerations import SUN_RADIUS
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.coverage import _search
from jaxorbit.coverage._bounded import Bounded, Margin
from jaxorbit.coverage._cells import Curve, Satellites, cells_of, known, rows_of
from jaxorbit.coverage._figures import Figures, figures_of, padded_intervals
from jaxorbit.coverage._search import Conditions, Pieces
from jaxorbit.coverage._sight import in_rows
from jaxorbit.propagation import Trajectory
from jaxorbit.time import EpochLike
from jaxorbit.tracks import Sources, flattened

_ROWS_AT_ONCE = 2**19
_BYTES_A_LINK = 1000
_ANY_DATE = "2020-01-01"


def _clearance(first: Bounded, radius: Bounded, second: Bounded, other_radius: Bounded) -> Bounded:
    """Positive while the angle between two positions is less than the sum of their angles to the
    horizons of spheres with these radii."""

    def tangent(position: Bounded, radius: Bounded) -> Bounded:
        return (position.dot(position) - radius * radius).sqrt()

    product = tangent(first, radius) * tangent(second, other_radius)
    return first.dot(second) + product - radius * other_radius


class _Link(NamedTuple):
    first: Curve
    second: Curve
    radius: Array  # of the sphere that the line must clear
    max_range: Array | None

    def margins(self, t: Array) -> list[Margin]:
        first, second = self.first.over(t), self.second.over(t)
        radius = Bounded.constant(self.radius)
        margins = [first.norm() - radius, second.norm() - radius]
        margins.append(_clearance(first, radius, second, radius))
        if self.max_range is not None:
            margins.append(Bounded.constant(self.max_range) - (first - second).norm())
        return [margin.margin() for margin in margins]


class _Shadow(NamedTuple):
    position: Curve
    sun: Curve
    radius: Array
    # The edge of the shadow touches the Earth. Seen from the Sun's centre it would touch a sphere
    # of this radius: the Earth's, plus the Sun's for the penumbra, or less it for the umbra.
    offset_radius: Array

    def margins(self, t: Array) -> list[Margin]:
        position, radius = self.position.over(t), Bounded.constant(self.radius)
        light = _clearance(position, radius, self.sun.over(t), Bounded.constant(self.offset_radius))
        return [(position.norm() - radius).margin(), (-light).margin()]


def _intervals(
    satellites: Satellites,
    take: Callable[[tuple, np.ndarray], Conditions],
    data: tuple,
    lots: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]],
    count: int,
) -> tuple[Arrays, Figures]:
    """Of ``count`` groups. Each lot has the rows, the cells and the groups of whole groups."""
    plain, parts, owners = known(data), [], []
    for rows, cells, groups in lots:
        found = _search.find(lambda some: take(plain, rows[some]), cells)  # noqa: B023
        found, own = _search.joined(found, groups[found.rows[0]])
        parts.append(found._replace(rows=rows[found.rows]))
        owners.append(own)
    pieces = Pieces._make(np.concatenate(x, axis=1) for x in zip(*parts, strict=True))
    times: Arrays = pieces.times
    if has_tracer(data):
        times = _search.differentiable(lambda rows: take(data, rows), pieces)
    start, end = satellites.start, satellites.start + satellites.span
    intervals = padded_intervals(times, np.concatenate(owners), count, start)
    return intervals, figures_of(intervals, start, end)


class Links(Result):
    """When each of N pairs of satellites is in sight.

    Attributes:
        pairs: ``(N, 2)`` their indices.
        share: of the window, from 0 to 1.
        longest_gap: s.
        mean_gap: s; 0 if there is none.
        intervals: ``(N, K, 2)`` in seconds from the epoch, padded with NaN.
    """

    pairs: Array
    share: Array
    longest_gap: Array
    mean_gap: Array
    intervals: Array
    _own_axes = {"pairs": 1, "intervals": 2}


def _checked_pairs(pairs: np.ndarray | Sequence[Sequence[int]] | None, count: int) -> np.ndarray:
    if pairs is None:
        validate.room_for(_BYTES_A_LINK * count**2 / 2, "Every pair", "Choose some with pairs=.")
    chosen = np.column_stack(np.triu_indices(count, 1)) if pairs is None else np.asarray(pairs)
    is_list = (
        chosen.ndim == 2 and chosen.shape[1] == 2 and len(chosen) and chosen.dtype.kind in "iu"
    )
    if not is_list or chosen.min() < 0 or chosen.max() >= count:
        raise ValueError(f"pairs must be (N, 2) whole numbers that index the {count} satellites.")
    return chosen


def _each(value: Km | None, name: str, shape: tuple[int, ...]) -> Arrays | None:
    if value is None:
        return None
    array = validate.non_negative(value, name)
    validate.require(~namespace(array).isnan(array), f"{name} is NaN")
    if validate.common_shape({name: array.shape, "the result": shape}) != shape:
        raise ValueError(f"{name} must be one number, or broadcast to the shape {shape}.")
    return in_rows(array, shape, [0])


@public
def links(
    path: Sources,
    pairs: np.ndarray | Sequence[Sequence[int]] | None = None,
    *,
    epoch: EpochLike = None,
    grazing_height: Km = 0.0,
    max_range: Km | None = None,
    radius: Km = EARTH_RADIUS,
    duration: Seconds | None = None,
) -> Links:
    """When pairs of satellites are in sight of each other, by the same search as ``access``.

    Args:
        path: a result of ``jo.propagate``, element sets, ephemerides, or a list of those.
        pairs: ``(N, 2)`` indices of the objects, or into a flight's flat batch; by default all.
        epoch: the date from which times count. Flights alone need none.
        grazing_height: by which the line between the two must clear the sphere, km.
        max_range: km.
        radius: of the sphere, km.
        duration: of the window, s; by default that of the flights and the ephemerides.
    """
    if epoch is None and not all(isinstance(x, Trajectory) for x in flattened(path)):
        raise ValueError("Element sets and ephemerides need the date of time zero; pass epoch=.")
    satellites = Satellites(path, _ANY_DATE if epoch is None else epoch, duration)
    chosen = _checked_pairs(pairs, satellites.count)
    shape = (len(chosen),)
    sphere = _each(radius, "radius", shape) + _each(grazing_height, "grazing_height", shape)  # type: ignore[operator]
    cells = cells_of(satellites, satellites.tracks.frame, aligned=True)
    slots = int(cells.slots.max()) + 1
    index = np.full((satellites.count, slots), -1)
    index[cells.owners, cells.slots] = np.arange(len(cells.owners))

    def take(data: tuple, rows: np.ndarray) -> _Link:
        pair, slot = np.divmod(rows, slots)
        first, second = (rows_of(data[0], index[chosen[pair, k], slot]) for k in (0, 1))
        return _Link(first, second, *rows_of(data[1:], pair))

    def lots() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        size = max(_ROWS_AT_ONCE // slots, 1)
        for first in range(0, len(chosen), size):
            own = index[chosen[first : first + size]]
            pair, slot = np.nonzero((own >= 0).all(axis=1))
            yield (first + pair) * slots + slot, cells.times[:, own[pair, 0, slot]], first + pair

    data = cells.position, sphere, _each(max_range, "max_range", shape)
    intervals, figures = _intervals(satellites, take, data, lots(), len(chosen))
    return Links._make(map(jnp.asarray, (chosen, *figures[:3], intervals)))


class Eclipses(Result):
    """When each satellite is in the Earth's shadow.

    Attributes:
        share: of the window, from 0 to 1.
        longest: eclipse, s.
        intervals: ``(..., K, 2)`` in seconds from the epoch. They are cut at the window's ends, and
            padded with NaN.
    """

    share: Array
    longest: Array
    intervals: Array
    _own_axes = {"intervals": 2}


@public
def eclipses(
    path: Sources,
    *,
    epoch: EpochLike,
    edge: str = "penumbra",
    radius: Km = EARTH_RADIUS,
    duration: Seconds | None = None,
) -> Eclipses:
    """When satellites are in the Earth's shadow, by the same search as ``access``.

    Args:
        path: a result of ``jo.propagate``, element sets, ephemerides, or a list of those.
        epoch: the date from which times count.
        edge: "penumbra" for when any of the Sun's disc is hidden, or "umbra" for when all of it is.
        radius: of the sphere that casts the shadow, km.
        duration: of the window, s; by default that of the flights and the ephemerides.
    """
    sign = 1 if validate.choice(edge, ("penumbra", "umbra"), "edge") == "penumbra" else -1
    satellites = Satellites(path, epoch, duration)
    cells = cells_of(satellites, satellites.tracks.frame, with_sun=True)

    def take(data: tuple, rows: np.ndarray) -> _Shadow:
        own = rows_of(data[2], cells.owners[rows])
        return _Shadow(*rows_of(data[:2], rows), own, own + sign * SUN_RADIUS)  # type: ignore[call-arg]

    data = cells.position, cells.sun, _each(radius, "radius", satellites.shape)
    lot = np.arange(len(cells.owners)), cells.times, cells.owners
    intervals, figures = _intervals(satellites, take, data, [lot], satellites.count)
    rows = figures.share, figures.longest, intervals
    return Eclipses._make(jnp.asarray(x.reshape(satellites.shape + x.shape[1:])) for x in rows)
