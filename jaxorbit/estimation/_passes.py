"""When a satellite is above a station's horizon."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.interpolation import hermite
from jaxorbit._core.math.roots import bracketed, implicit, slope
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.results import Outcome, statuses
from jaxorbit._core.typing import Instant, Radians, StateVector
from jaxorbit.estimation._geometry import spherical
from jaxorbit.frames import Station
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, seconds_from

_SAMPLES_AT_ONCE = 2**15
_TURNS_AT_ONCE = 32
_BYTES_A_PASS = 150


class Passes(Outcome):
    """Passes in order of time, as ``(..., max_count)`` arrays padded with NaN.

    Attributes:
        rise: seconds from the epoch.
        culmination: the time of the greatest elevation.
        set: the time at which it ends.
        max_elevation: rad.
        rise_azimuth: from north through east, rad.
        set_azimuth: rad.
        cut: whether it was under way at the first or the last time, and is cut there.
        number: ``(...,)`` the count of all passes.
        status: EVENT_LIMIT if that exceeds ``max_count``. If any state is NaN, as after an impact,
            it is INVALID_INPUT, and the passes among the other states are still listed.
    """

    rise: Array
    culmination: Array
    set: Array
    max_elevation: Array
    rise_azimuth: Array
    set_azimuth: Array
    cut: Array
    number: Array
    status: Array
    _rows = ("rise", 0), "culmination", "set", "max_elevation", "rise_azimuth", "set_azimuth", "cut"
    _padded = "rise"


def _sine(t: Array, times: Array, local: Array) -> Array:
    return safe.unit(hermite(times, local, t, 4)[..., :3])[..., 2]


def _climb(t: Array, times: Array, local: Array) -> Array:
    return slope(lambda t: _sine(t, times, local), t)[1]


def _turning_points(times: Array, local: Array) -> tuple[Array, Array]:
    """Whether the elevation turns in each interval, and where; its start if it does not."""
    times, local = lax.stop_gradient((times, local))
    r = local[:, :3]
    v = local[:, 3:]
    rising = v[:, 2] * safe.dot(r, r) > r[:, 2] * safe.dot(r, v)
    turns = rising[:-1] != rising[1:]
    count = len(turns)
    places = jnp.nonzero(turns, size=count + _TURNS_AT_ONCE, fill_value=count)[0]

    def refine(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done, found = carry
        own = lax.dynamic_slice_in_dim(places, done, _TURNS_AT_ONCE)
        low, high = times[own], times[jnp.minimum(own + 1, count)]
        sense = jnp.where(rising[own], -1.0, 1.0)
        roots = bracketed(lambda t, s, *a: s * _climb(t, *a), low, high, sense, times, local)
        return done + _TURNS_AT_ONCE, found.at[own].set(roots, mode="drop")

    start = jnp.array(0), times[:-1]
    return turns, lax.while_loop(lambda carry: carry[0] < turns.sum(), refine, start)[1]


def _one(times: Array, local: Array, minimum: Array, size: int) -> Passes:
    # Between these knots, the samples and the turning points, the elevation only rises or falls.
    turns, turn = _turning_points(times, local)
    knots = jnp.append(
        jnp.stack([times[:-1], jnp.where(turns, turn, times[:-1])], 1).ravel(), times[-1]
    )
    sines = _sine(knots, times, local)
    above = jnp.pad(sines > jnp.sin(minimum), 1)
    opens = above[1:] & ~above[:-1]
    first, last = (jnp.nonzero(edge, size=size)[0] for edge in (opens, above[:-1] & ~above[1:]))

    def edge(index: Array, sign: float) -> tuple[Array, Array]:
        low = knots[jnp.maximum(index - 1, 0)]
        high = knots[jnp.minimum(index, len(knots) - 1)]
        cut = (index == 0) | (index == len(knots)) | jnp.isnan(sines[index - 1] + sines[index])
        root = bracketed(
            lambda t, m, *a: sign * (_sine(t, *a) - jnp.sin(m)), low, high, minimum, times, local
        )
        return jnp.where(cut, high if sign > 0 else low, root), cut

    rise, cut_rise = edge(first, 1.0)
    fall, cut_set = edge(last, -1.0)
    # Each knot's pass, or else a number past the last, which the scatters drop.
    owner = jnp.where(above[1:-1], jnp.cumsum(opens)[:-1] - 1, size)
    highest = jnp.full(size, -2.0).at[owner].max(lax.stop_gradient(sines), mode="drop")
    tops = jnp.where(sines >= highest[jnp.minimum(owner, size - 1)], np.arange(len(knots)), 0)
    top = jnp.zeros(size, int).at[owner].max(tops, mode="drop")
    is_turn = (top % 2 == 1) & turns[top // 2]
    peak = jnp.where(is_turn, implicit(_climb, knots[top], times, local), knots[top])
    _, azimuth, elevation = spherical(
        hermite(times, local, jnp.stack([rise, peak, fall]), 4)[..., :3]
    )
    number = opens.sum(dtype=jnp.int32)
    used = np.arange(size) < number
    found = (
        jnp.where(used, x, jnp.nan)
        for x in (rise, peak, fall, elevation[1], azimuth[0], azimuth[2])
    )
    status = statuses(jnp.where(number > size, Status.EVENT_LIMIT, Status.OK), local.sum(), minimum)
    return Passes(*found, used & (cut_rise | cut_set), number, status)  # type: ignore[call-arg]


def _rows_of(array: Array, rank: int, batch: tuple[int, ...]) -> tuple[Array, Array]:
    """The array with one leading axis, and the row of it that each member of the batch has."""
    own = array.shape[: array.ndim - rank]
    rows = jnp.broadcast_to(jnp.arange(math.prod(own)).reshape(own), batch).ravel()
    return array.reshape(-1, *array.shape[len(own) :]), rows


@jit(static=["size", "batch"])
def _passes(
    station: Station, fixed: Array, times: Array, minimum: Array, size: int, batch: tuple[int, ...]
) -> Passes:
    """Some pairs of a station and a trajectory at a time, so that no array holds them all."""
    given = (station.axes, 2), (station.position, 1), (fixed, 2), (times, 1), (minimum, 0)
    tables, rows = zip(*(_rows_of(*entry, batch) for entry in given), strict=True)

    def pair(rows: tuple[Array, ...]) -> Passes:
        axes, site, states, times, minimum = (x[row] for x, row in zip(tables, rows, strict=True))
        local = safe.join(safe.apply(axes, states[:, :3] - site), safe.apply(axes, states[:, 3:]))
        return _one(times, local, minimum, size)

    found = lax.map(pair, rows, batch_size=max(1, _SAMPLES_AT_ONCE // times.shape[-1]))
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), found)


@public
def passes(
    station: Station,
    states: StateVector,
    epoch: EpochLike,
    times: Instant,
    *,
    frame: str = "GCRF",
    minimum: Radians = 0.0,
    max_count: int = 64,
) -> Passes:
    """The passes over a station of trajectories from any propagator.

    Args:
        station: a ``frames.Station``.
        states: ``(..., T, 6)`` in ``frame``, km and km/s.
        epoch: from which the times count.
        times: ``(T,)`` ascending seconds, or dates. A sample every 60 s finds even the shortest
            pass of a low orbit.
        frame: of the states, one of ``frames.FRAMES``.
        minimum: the elevation at which a pass begins, rad.
        max_count: the most passes that are listed for each trajectory.

    Returns:
        Each pass's times and angles.
    """
    states = validate.vectors(states, 6, "states")
    epoch = Epoch(epoch)
    times = time_axis(seconds_from(epoch[..., None], times, "times"))
    if states.ndim < 2 or states.shape[-2] != times.shape[-1] or times.shape[-1] < 2:
        raise ValueError(
            "states must be (..., T, 6) at two or more times (T,); "
            f"got {states.shape} and {times.shape}."
        )
    gaps = times[..., 1:] - times[..., :-1]
    validate.require(~(gaps <= 0), "times must ascend")
    fixed = frames.transform(states, frame, "ITRF", epoch[..., None] + times)
    swept = gaps * (safe.norm(fixed[..., 3:]) / safe.norm(fixed[..., :3]))[..., 1:]
    validate.require(
        ~(swept > 0.5), "The samples are too far apart to show every pass; take one every 60 s"
    )
    minimum = validate.latitude(minimum, "minimum")
    shapes = {"states": fixed.shape[:-2], "times": times.shape[:-1], "minimum": minimum.shape}
    batch = validate.common_shape(shapes | {"station": station.position.shape[:-1]})
    size = validate.count(max_count, "max_count", 1, bytes_each=_BYTES_A_PASS * math.prod(batch))
    return _passes(station, fixed, times, minimum, size, batch)
