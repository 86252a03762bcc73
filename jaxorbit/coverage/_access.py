"""When satellites have access to points on the ground."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import has_tracer, namespace
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Arrays, Km, Radians, Seconds
from jaxorbit.coverage import _search
from jaxorbit.coverage._cells import Cells, Satellites, cells_of, known, rows_of
from jaxorbit.coverage._cull import candidates
from jaxorbit.coverage._figures import Access, figures_of, padded_intervals
from jaxorbit.coverage._search import NO_CONDITION, RESOLUTION, Pieces
from jaxorbit.coverage._sight import (
    Horizon,
    Points,
    Rectangle,
    Sensor,
    Sight,
    Sites,
    as_station,
    sensor_rows,
    sites_of,
)
from jaxorbit.status import Status
from jaxorbit.time import EpochLike
from jaxorbit.tracks import Sources

_ZOOM_POINTS, _ZOOMS = 33, 5  # each zoom narrows the search for a culmination 16 times
_CONTACTS_AT_ONCE = 4096


class _Scene(NamedTuple):
    """Satellites and points. A row of the search is a place in the array ``(points, cells)``."""

    cells: Cells
    sensor: Sensor | None
    sites: Sites

    def sight(self, rows: np.ndarray) -> Sight:
        point, cell = np.divmod(rows, len(self.cells.owners))
        curves = rows_of((self.cells.position, self.cells.normal, self.cells.sun), cell)
        sensor = rows_of(self.sensor, self.cells.owners[cell])
        return Sight(*curves, sensor, rows_of(self.sites, point))  # type: ignore[call-arg]

    def point(self, pieces: Pieces) -> np.ndarray:
        return pieces.rows[0] // len(self.cells.owners)

    def satellite(self, pieces: Pieces) -> np.ndarray:
        return self.cells.owners[pieces.rows[0] % len(self.cells.owners)]

    def contacts(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, Pieces]]:
        """Some of these points at a time, with their contacts by point, satellite and time."""
        count = len(self.cells.owners)
        for own, places in candidates(self.cells, rows_of(self.sites, points), self.sensor):
            point, cell = np.divmod(places, count)
            rows = points[own][point] * count + cell
            found = _search.find(lambda some: self.sight(rows[some]), self.cells.times[:, cell])  # noqa: B023
            found = found._replace(rows=rows[found.rows])
            pairs = self.point(found) * count + self.satellite(found)
            yield points[own], _search.joined(found, pairs)[0]


def _scene(
    satellites: Satellites, sites: Sites, sensor: Sensor | None
) -> tuple[_Scene, np.ndarray]:
    """With the rows of the points that have no NaN."""
    sensor = sensor_rows(sensor, satellites.shape)
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(known(sensor))):
        raise ValueError("The sensor has a NaN in it.")
    flags = [np.isnan(x.reshape(len(x), -1)).any(axis=1) for x in jax.tree.leaves(known(sites))]
    is_valid = ~np.any(flags, axis=0) & np.isfinite(known(sites.position)).all(axis=1)
    cells = cells_of(
        satellites, "ITRF", with_normal=isinstance(sensor, Rectangle), with_sun=sites.needs_sun
    )
    return _Scene(cells, sensor, sites), np.flatnonzero(is_valid)


def _concatenated(parts: list[Pieces]) -> Pieces:
    empty = Pieces(np.zeros((2, 0), int), np.zeros((2, 0)), np.zeros((2, 0), np.int8))
    return Pieces._make(np.concatenate(x, axis=1) for x in zip(empty, *parts, strict=True))


def _merged(
    contacts: Pieces, owners: np.ndarray, count: int, span: float, fold: int
) -> tuple[Pieces, np.ndarray, np.ndarray]:
    """Where ``fold`` contacts overlap, and at which point; and each point's extreme counts."""
    size, every = len(owners), np.arange(count)
    # Each point also gets a step of zero at both ends of the window.
    points = np.concatenate([every, owners, owners, every])
    times = np.concatenate([np.zeros(count), *contacts.times, np.full(count, span)])
    order = np.argsort(points * (span + 1) + times, kind="stable")
    steps = np.repeat(np.array([0, 1, -1, 0], np.int8), [count, size, size, count])[order]
    in_view = np.cumsum(steps, dtype=np.int32)

    lasts = np.append(np.diff(times[order]) > RESOLUTION, False)
    firsts = np.searchsorted(points[order], every)
    least = np.minimum.reduceat(np.where(lasts, in_view, size), firsts)
    most = np.maximum.reduceat(np.where(lasts, in_view, 0), firsts)

    opening = order[(steps > 0) & (in_view == fold)] - count
    closing = order[(steps < 0) & (in_view == fold - 1)] - count - size
    is_real = contacts.times[1, closing] > contacts.times[0, opening]
    covered = contacts.between(opening[is_real], closing[is_real])
    return *_search.joined(covered, owners[opening[is_real]]), np.stack([least, most])


def _time_in_view(times: Arrays, owners: np.ndarray, count: int) -> Arrays:
    """The sum of the lengths of each point's contacts. ``times`` may be padded."""
    if namespace(times) is np:
        return np.bincount(owners, times[1] - times[0], count)
    owners = np.pad(owners, (0, times.shape[1] - len(owners)), constant_values=count)
    return jax.ops.segment_sum(times[1] - times[0], owners, count)


@public
def access(
    path: Sources,
    points: Points,
    *,
    epoch: EpochLike,
    minimum: Radians = 0.0,
    sensor: Sensor | None = None,
    sun_above: Radians | None = None,
    sun_below: Radians | None = None,
    horizon: Horizon | None = None,
    min_range: Km | None = None,
    max_range: Km | None = None,
    fold: int = 1,
    duration: Seconds | None = None,
    progress: bool = False,
) -> Access:
    """When a constellation covers each point, with every edge found by a root search.

    No access and no gap that is longer than 1 ms is missed. All the conditions must hold together.
    Their numbers broadcast against the points, and the sensor's against the satellites.

    The edges and the figures have derivatives by the orbits, the points and the conditions. The
    search runs in Python, so it works under ``jax.grad`` and ``jax.jacfwd``, but not under ``jit``.

    Args:
        path: the satellites, all of which count together: a result of ``jo.propagate`` about the
            Earth with a state every minute or two, element sets, ephemerides, or a list of those.
        points: a batch of ``frames.Station``, such as a ``grid``; or a list or a dict of them.
        epoch: the date from which times count; for a flight, that of its ``Dynamics``.
        minimum: the least elevation, rad. It is geometric, with no refraction.
        sensor: a ``Cone`` or a ``Rectangle``, in whose view the point must lie.
        sun_above: the least elevation of the Sun's centre at the point, rad.
        sun_below: the greatest elevation of the Sun's centre at the point, rad.
        horizon: a mask, above which the satellite must be.
        min_range: km.
        max_range: km.
        fold: how many satellites must have access at once.
        duration: the window is this many seconds from the epoch. By default it is the span of the
            flights and the ephemerides.
        progress: whether to show a progress bar on stderr.

    Examples:
        >>> dynamics = jo.Dynamics(jo.forces.PointMass(), epoch="2024-03-01")
        >>> orbits = jo.coverage.walker_delta(24, 3, 1, a=29600.0, i=np.radians(56))
        >>> path = jo.propagate(dynamics, orbits, np.arange(0.0, 86401.0, 300.0))
        >>> found = jo.coverage.access(path, jo.coverage.grid(100), epoch=dynamics.epoch, fold=4)
        >>> float(found.share.min())
        1.0
    """
    fold = validate.count(fold, "fold", 1)
    station = as_station(points)
    sites, shape = sites_of(station, minimum, horizon, min_range, max_range, sun_above, sun_below)
    satellites = Satellites(path, epoch, duration)
    scene, valid = _scene(satellites, sites, sensor)
    is_traced, plain = has_tracer(scene), known(scene)
    count, span, start = len(sites.position), satellites.span, satellites.start

    covered: list[Pieces] = []
    edges, owners, every_contact = [np.zeros((2, 0))], [np.zeros(0, np.int32)], []
    in_view: Arrays = np.zeros(count)
    extremes = np.zeros((2, count), np.int32)
    with progress_bar("Searching", progress) as bar:
        for own, found in plain.contacts(valid) if len(valid) else ():
            places = np.searchsorted(own, plain.point(found))
            merged, among, extremes[:, own] = _merged(found, places, len(own), span, fold)
            in_view[own] = _time_in_view(found.times, places, len(own))
            owners.append(own[among].astype(np.int32))
            if is_traced:
                covered.append(merged)
                every_contact.append(found)
            else:
                edges.append(merged.times)
            bar.show((own[-1] + 1) / count, "")
    if is_traced:
        times = _search.differentiable(scene.sight, _concatenated(covered))
        found = _concatenated(every_contact)
        in_view = _time_in_view(
            _search.differentiable(scene.sight, found), plain.point(found), count
        )
    else:
        times = np.concatenate(edges, axis=1)
    del edges
    intervals = padded_intervals(times, np.concatenate(owners), count, start)
    del times

    is_valid = np.isin(np.arange(count), valid)
    figures = *figures_of(intervals, start, start + span)[:4], in_view / span
    xp = namespace(figures)
    rows = *(xp.where(is_valid, x, np.nan) for x in figures), *extremes, intervals
    place = (namespace(x).broadcast_to(x, shape) for x in (station.latitude, station.longitude))
    status = np.where(is_valid, Status.OK, Status.INVALID_INPUT).astype(np.int32).reshape(shape)
    fields = *(x.reshape(shape + x.shape[1:]) for x in rows), *place, start, start + span, status
    return Access._make(map(jnp.asarray, fields))


class Contacts(Result):
    """Every contact of one satellite with one point, in order of their starts. Each is ``(N,)``.

    Attributes:
        satellite: its index among the objects, or in the flattened batch of a flight.
        point: its index in the flattened batch of points.
        start: seconds from the epoch.
        culmination: the time of the greatest elevation, in seconds from the epoch.
        end: seconds from the epoch.
        max_elevation: rad.
        start_azimuth: from north through east, rad.
        end_azimuth: rad.
        cut: whether it starts or ends where the window or the satellite's data do.
    """

    satellite: Array
    point: Array
    start: Array
    culmination: Array
    end: Array
    max_elevation: Array
    start_azimuth: Array
    end_azimuth: Array
    cut: Array


def _look(scene: _Scene, axes: np.ndarray, found: Pieces) -> np.ndarray:
    """``(4, n)``: the culmination, its elevation, and the azimuths at both ends."""
    point, satellite = scene.point(found), scene.satellite(found)

    def angles(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curve = rows_of(scene.cells.position, scene.cells.holding(satellite, t).ravel())
        position = curve.at(t.reshape(1, -1)).reshape(3, *t.shape)
        sight = position - scene.sites.position[point].T[:, None]
        east, north, up = np.einsum("nij,jkn->ikn", axes[point], sight)
        return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))

    (low, high), every = found.times, np.arange(len(point))
    for _ in range(_ZOOMS):
        t = np.linspace(low, high, _ZOOM_POINTS)
        elevations = angles(t)[1]
        best = elevations.argmax(axis=0)
        low, high = (t[np.clip(best + side, 0, _ZOOM_POINTS - 1), every] for side in (-1, 1))
    return np.stack([t[best, every], elevations[best, every], *angles(found.times)[0]])


@public
def contacts(
    path: Sources,
    points: Points,
    *,
    epoch: EpochLike,
    sensor: Sensor | None = None,
    duration: Seconds | None = None,
    **conditions: Radians | Km | Horizon,
) -> Contacts:
    """As ``access``, but with each satellite's contacts apart. Only the edges have derivatives.

    Args:
        path: a result of ``jo.propagate``, element sets, ephemerides, or a list of those.
        points: a batch of ``frames.Station``, or a list or a dictionary of them.
        epoch: the date from which times count.
        sensor: a ``Cone`` or a ``Rectangle``.
        duration: of the window, s; by default that of the flights and the ephemerides.
        **conditions: ``minimum``, ``horizon``, ``min_range``, ``max_range``, ``sun_above`` and
            ``sun_below``, as for ``access``.
    """
    station = as_station(points)
    sites, shape = sites_of(station, **conditions)  # type: ignore[arg-type]
    satellites = Satellites(path, epoch, duration)
    scene, valid = _scene(satellites, sites, sensor)
    if len(valid) < len(sites.position):
        raise ValueError("A point, or one of its conditions, is NaN; leave it out.")
    plain = known(scene)
    found = _concatenated([own for _, own in plain.contacts(valid)])
    order = np.argsort(found.times[0], kind="stable")
    found = found.between(order, order)

    axes = np.broadcast_to(known(station.axes), (*shape, 3, 3)).reshape(-1, 3, 3)
    lots = np.split(np.arange(len(order)), range(_CONTACTS_AT_ONCE, len(order), _CONTACTS_AT_ONCE))
    looks = np.concatenate([_look(plain, axes, found.between(lot, lot)) for lot in lots], axis=1)
    times = _search.differentiable(scene.sight, found) if has_tracer(scene) else found.times
    start, end = satellites.start + times[:, : len(order)]
    cut = (found.causes == NO_CONDITION).any(axis=0)
    labels = plain.satellite(found), plain.point(found)
    fields = *labels, start, satellites.start + looks[0], end, *looks[1:], cut
    return Contacts._make(map(jnp.asarray, fields))
