"""When a satellite is above a station's horizon."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.interpolation import hermite
from jaxorbit._core.math.roots import bracketed, slope
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.results import Outcome, statuses
from jaxorbit._core.typing import Instant, Radians, StateVector
from jaxorbit.estimation._geometry import spherical
from jaxorbit.frames import Station
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, seconds_from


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


def _sine(t: Array, times: Array, local: Array) -> Array:
    return safe.unit(hermite(times, local, t, 4)[..., :3])[..., 2]


def _climb(t: Array, times: Array, local: Array) -> Array:
    return slope(lambda t: _sine(t, times, local), t)[1]


def _one(times: Array, local: Array, minimum: Array, size: int) -> Passes:
    # Between these knots, the samples and the turning points, the elevation only rises or falls.
    r = local[:, :3]
    v = local[:, 3:]
    rising = v[:, 2] * safe.dot(r, r) > r[:, 2] * safe.dot(r, v)
    turns = rising[:-1] != rising[1:]
    sense = jnp.where(rising[1:], 1.0, -1.0)
    high = jnp.where(turns, times[1:], times[:-1])
    turn = bracketed(lambda t, s, *a: s * _climb(t, *a), times[:-1], high, sense, times, local)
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
    place = np.arange(len(knots))
    peak = knots[
        jnp.argmax(jnp.where((place >= first[:, None]) & (place < last[:, None]), sines, -2.0), 1)
    ]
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


@jit(static=["size"])
def _passes(station: Station, fixed: Array, times: Array, minimum: Array, size: int) -> Passes:
    axes = station.axes[..., None, :, :]
    offset = fixed[..., :3] - station.position[..., None, :]
    local = safe.join(safe.apply(axes, offset), safe.apply(axes, fixed[..., 3:]))
    signature = "(t),(t,k),()->" + "(n)," * 7 + "(),()"
    each = jnp.vectorize(lambda t, y, low: tuple(_one(t, y, low, size)), signature=signature)
    return Passes(*each(times, local, minimum))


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
    return _passes(
        station,
        fixed,
        times,
        validate.latitude(minimum, "minimum"),
        validate.count(max_count, "max_count", 1),
    )
