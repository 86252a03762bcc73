"""Figures at a flight's own times. They work under ``jit``, ``vmap`` and ``grad``."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import ephemeris, frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Arrays, Instant, Km, Radians
from jaxorbit.constants import DAY
from jaxorbit.coverage._bounded import Bounded
from jaxorbit.coverage._cells import Satellites, cells_of, known, rows_of
from jaxorbit.coverage._sight import (
    Horizon,
    Points,
    Sensor,
    Sites,
    as_station,
    in_rows,
    sensor_rows,
    sites_of,
)
from jaxorbit.propagation import Trajectory
from jaxorbit.time import Epoch, EpochLike, seconds_from, single_epoch
from jaxorbit.tracks import Sources

_SAMPLES_AT_ONCE = 2**17
_TRACED_REACH = 32 * DAY  # from the epoch, for the Sun at times that jit hides
_ABSENT = -1e3  # the margin of a satellite that has no state
_STAND_IN = np.array([1e4, 0.0, 0.0, 0.0, 1.0, 0.0])  # so that no NaN reaches a derivative
_UNKNOWNS = 4  # of a fix: the position and the clock
_BYTES_A_SAMPLE = 100


def _flight(path: Trajectory, epoch: Epoch) -> tuple[Array, Array, Array]:
    """Earth-fixed positions and normals ``(satellites, T, 3)``, and where there is a state."""
    if not isinstance(path, Trajectory) or path.times.ndim != 1:
        raise TypeError(
            "path must be a result of jo.propagate, at times (T,) that all orbits share."
        )
    states = path.states.reshape(-1, len(path.times), 6)
    exists = jnp.isfinite(states.sum(axis=-1))
    states = jnp.where(exists[..., None], states, _STAND_IN)
    turn = frames.rotation("GCRF", "ITRF", epoch + path.times)
    normal = safe.unit(jnp.cross(states[..., :3], states[..., 3:]))
    return safe.apply(turn, states[..., :3]), safe.apply(turn, normal), exists


def _margins(
    site: Sites, position: Array, normal: Array, sensor: Sensor | None, sun: Array | None
) -> Array:
    """``(conditions, satellites, T)`` for one point. Near zero, each is about an angle in rad."""
    count, times, _ = position.shape
    row = jax.tree.map(lambda x: x[None], site)
    if row.horizon is not None:
        row = row._replace(horizon=in_rows(row.horizon, (count * times,), (1, 1)))
    flat = (Bounded.constant(x.reshape(-1, 3)) for x in (position, normal))
    sensors = jax.tree.map(lambda x: jnp.repeat(x, times), sensor)
    distance = safe.norm(position - site.position)
    margins = [x.ends.reshape(count, times) / distance for x in row.of_satellite(*flat, sensors)]
    if sun is not None:
        margins += [x.ends + 0 * distance for x in row.of_sun(Bounded.constant(sun))]
    return jnp.stack(margins)


@jit(static=["fold"], level="small")
def _smooth_share(
    sites: Sites,
    flight: tuple[Array, Array, Array],
    sensor: Sensor | None,
    sun: Array | None,
    times: Array,
    softness: Array,
    fold: int,
) -> Array:
    position, normal, exists = flight
    steps = jnp.diff(times, prepend=times[0], append=times[-1])
    weights = (steps[:-1] + steps[1:]) / (2 * steps.sum())

    @jax.checkpoint
    def one(site: Sites) -> Array:
        margins = _margins(site, position, normal, sensor, sun) / softness
        each = jnp.where(exists, -jax.nn.logsumexp(-margins, axis=0), _ABSENT / softness)
        counted = jnp.sort(each, axis=0)[: len(each) + 1 - fold] if fold > 1 else each
        best = jax.nn.logsumexp(counted, axis=0)
        # This step's tails fall only as a power, so a point that is far from access keeps a slope.
        return weights @ (0.5 + 0.5 * best / jnp.sqrt(1 + best**2))

    return lax.map(one, sites, batch_size=max(_SAMPLES_AT_ONCE // exists.size, 1))


@public
def smooth_share(
    path: Trajectory,
    points: Points,
    *,
    epoch: EpochLike,
    softness: Radians = 0.02,
    sensor: Sensor | None = None,
    fold: int = 1,
    **conditions: Radians | Km | Horizon,
) -> Array:
    """A smooth stand-in for each point's ``access(...).share``, to optimise.

    The exact share has no slope where there is no access yet, and this has. It tends to the exact
    share as ``softness`` and the flight's step go to zero. It works under ``jit`` and ``vmap``.

    Args:
        path: a result of ``jo.propagate`` about the Earth, whose ascending times are the samples.
        points: a batch of ``frames.Station``, or a list or a dictionary of them.
        epoch: the date from which the flight's times count.
        softness: the angle over which access fades, rad.
        sensor: a ``Cone`` or a ``Rectangle``.
        fold: how many satellites must have access at once.
        **conditions: ``minimum``, ``horizon``, ``min_range``, ``max_range``, ``sun_above`` and
            ``sun_below``, as for ``access``.
    """
    date = single_epoch(epoch, "smooth_share")
    sites, shape = sites_of(as_station(points), **conditions)  # type: ignore[arg-type]
    flight = _flight(path, date)
    if validate.count(fold, "fold", 1) > len(flight[0]):
        raise ValueError(f"fold is {fold}, and there are only {len(flight[0])} satellites.")
    ascends = (path.times[1:] > path.times[:-1]).all() & (len(path.times) > 1)
    validate.require(ascends, "The flight needs two or more ascending times")
    sun = None
    if sites.needs_sun:
        times = concrete(path.times)
        ends = (-_TRACED_REACH, _TRACED_REACH) if times is None else (times[0], times[-1])
        dates = date + path.times
        from_earth = ephemeris.state("sun", dates, window=(date + ends[0], date + ends[1]))[:, :3]
        sun = safe.apply(frames.rotation("GCRF", "ITRF", dates), from_earth)
    sensors = sensor_rows(sensor, path.status.shape)
    softness = validate.positive(softness, "softness")
    return _smooth_share(sites, flight, sensors, sun, path.times, softness, fold).reshape(shape)


class Dilution(Result):
    """The dilution of precision of a fix by ranges, at each point and time: ``(..., T)``.

    Each is the error of the fix over that of one range. It is infinite with under four in view.

    Attributes:
        times: ``(T,)`` seconds from the epoch.
        geometric: of the position and the clock together.
        position: of the position.
        horizontal: of its east and north parts.
        vertical: of its height.
        clock: of the receiver's clock.
        in_view: the count of satellites.
    """

    times: Array
    geometric: Array
    position: Array
    horizontal: Array
    vertical: Array
    clock: Array
    in_view: Array
    _rows = ("geometric", 0), "position", "horizontal", "vertical", "clock", "in_view"


@jit
def _dilution(sites: Sites, axes: Array, position: Array, exists: Array) -> tuple[Array, ...]:
    def one(given: tuple[Sites, Array]) -> tuple[Array, ...]:
        site, axes = given
        is_seen = exists & (_margins(site, position, position, None, None) >= 0).all(axis=0)
        slopes = safe.join(safe.apply(axes, safe.unit(site.position - position)), jnp.ones(1))
        normal = jnp.einsum("sti,stj->tij", is_seen[..., None] * slopes, slopes)
        count = is_seen.sum(axis=0, dtype=jnp.int32)
        is_enough = count >= _UNKNOWNS
        covariance = jnp.linalg.inv(jnp.where(is_enough[:, None, None], normal, np.eye(_UNKNOWNS)))
        east, north, up, clock = jnp.diagonal(covariance, axis1=1, axis2=2).T
        sums = east + north + up + clock, east + north + up, east + north, up, clock
        none = jnp.inf + 0 * (site.position.sum() + site.sin_minimum)  # or NaN for a bad point
        return *(jnp.where(is_enough & (x > 0), safe.sqrt(x), none) for x in sums), count

    return lax.map(one, (sites, axes), batch_size=max(_SAMPLES_AT_ONCE // exists.size, 1))


def _positions(path: Sources, epoch: Epoch, times: np.ndarray) -> tuple[Arrays, np.ndarray]:
    """Earth-fixed ``(satellites, T, 3)`` from any source, and where there is a state."""
    if times.ndim != 1 or times.min() < 0:
        raise ValueError("times must be (T,) seconds from the epoch, none of them negative.")
    satellites = Satellites(path, epoch, max(times.max(), 1.0))
    cells = cells_of(satellites, "ITRF")
    owners, t = np.broadcast_arrays(np.arange(satellites.count)[:, None], times)
    rows = cells.holding(owners, t)
    exists = (
        (cells.owners[rows] == owners) & (t >= cells.times[0, rows]) & (t <= cells.times[1, rows])
    )
    inside = np.clip(t, *cells.times[:, rows]).reshape(1, -1)
    position = rows_of(cells.position, rows.ravel()).at(inside)
    return namespace(position).moveaxis(position.reshape(3, *t.shape), 0, -1), exists


@public
def dilution(
    path: Sources,
    points: Points,
    *,
    epoch: EpochLike,
    times: Instant | None = None,
    minimum: Radians = 0.0,
    horizon: Horizon | None = None,
) -> Dilution:
    """The dilution of precision that a navigation constellation gives.

    Args:
        path: a result of ``jo.propagate``; or with ``times``, any source that ``access`` takes.
        points: a batch of ``frames.Station``, or a list or a dictionary of them.
        epoch: the date from which times count.
        times: ``(T,)`` seconds from the epoch, or dates. By default they are the flight's own, and
            then it works under ``jit``.
        minimum: the least elevation, rad.
        horizon: a mask, above which a satellite must be.
    """
    date, station = single_epoch(epoch, "dilution"), as_station(points)
    sites, shape = sites_of(station, minimum, horizon)
    position: Arrays
    exists: Arrays
    if times is not None:
        seconds = np.atleast_1d(known(seconds_from(date, times, "times")))
        position, exists = _positions(path, date, seconds)
    elif isinstance(path, Trajectory):
        seconds, (position, _, exists) = path.times, _flight(path, date)
    else:
        raise ValueError("Only a result of jo.propagate has times of its own; pass times=.")
    size = math.prod(shape) * len(seconds)
    validate.room_for(_BYTES_A_SAMPLE * size, f"{size:,} fixes", "Take fewer points or times.")
    found = _dilution(sites, in_rows(station.axes, shape, [2]), position, exists)
    return Dilution._make([jnp.asarray(seconds), *(x.reshape(*shape, -1) for x in found)])
