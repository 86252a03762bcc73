"""The Sun's angle from an orbit, and the seasons in which the orbit meets the shadow."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import accelerations, ephemeris
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import StateVector
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS
from jaxorbit.coverage._cells import known
from jaxorbit.coverage._figures import padded_intervals
from jaxorbit.propagation import Trajectory
from jaxorbit.time import Epoch, EpochLike, single_epoch

_ANGLES = np.linspace(0.0, 2 * np.pi, 1441)  # round the orbit, from the satellite
_ORBITS_AT_ONCE = 64


@public
def beta_angle(
    states: StateVector, epoch: EpochLike, *, window: tuple[EpochLike, EpochLike] | None = None
) -> Array:
    """The Sun's angle ``(...,)`` from the orbit's plane in rad, positive towards ``r × v``.

    Args:
        states: ``(..., 6)`` about the Earth in the GCRF, km and km/s.
        epoch: their dates, which broadcast against them.
        window: the first and the last date, needed only where ``jit`` or ``vmap`` hides ``epoch``.
    """
    states = validate.vectors(states, 6, "states")
    sun = ephemeris.state("sun", Epoch(epoch), window=window)[..., :3]
    validate.common_shape({"states": states.shape[:-1], "epoch": sun.shape[:-1]})
    return np.pi / 2 - safe.angle_between(jnp.cross(states[..., :3], states[..., 3:]), sun)


class Seasons(Result):
    """How the shadow falls on each orbit, from date to date.

    Attributes:
        times: ``(T,)`` seconds from the epoch.
        beta: ``(..., T)`` the Sun's angle from the orbit's plane, rad.
        duration: ``(..., T)`` the time in the shadow in one revolution, s; NaN for an open orbit.
        intervals: ``(..., K, 2)`` the seasons in which there are eclipses, in seconds from the
            epoch. They are cut at the first and the last time, and padded with NaN.
    """

    times: Array
    beta: Array
    duration: Array
    intervals: Array
    _rows = ("beta", 0), "duration"


@jit(static=["edge"])
def _revolutions(states: Array, sun: Array, edge: str) -> tuple[Array, Array]:
    """For each osculating ellipse: the least of the shadow's function, and the time inside it."""

    def one(given: tuple[Array, Array]) -> tuple[Array, Array]:
        state, sun = given
        r, v = state[:3], state[3:]
        h = jnp.cross(r, v)
        vector = jnp.cross(v, h) / EARTH_MU - safe.unit(r)
        ahead = jnp.cross(safe.unit(h), safe.unit(r))
        directions = np.cos(_ANGLES)[:, None] * safe.unit(r) + np.sin(_ANGLES)[:, None] * ahead
        radius = safe.dot(h, h) / EARTH_MU / (1 + directions @ vector)
        values = accelerations.shadow_edge(radius[:, None] * directions, sun, EARTH_RADIUS, edge)
        first, last = values[:-1], values[1:]
        inside = safe.divide(-jnp.minimum(first, 0) - jnp.minimum(last, 0), abs(first) + abs(last))
        seconds = radius[:-1] * radius[1:] / safe.norm(h) * _ANGLES[1]
        is_closed = safe.norm(vector) < 1
        return tuple(jnp.where(is_closed, x, jnp.nan) for x in (values.min(), inside @ seconds))  # type: ignore[return-value]

    suns = jnp.broadcast_to(sun, (*states.shape[:-1], 3)).reshape(-1, 3)
    found = lax.map(one, (states.reshape(-1, 6), suns), batch_size=_ORBITS_AT_ONCE)
    return found[0].reshape(states.shape[:-1]), found[1].reshape(states.shape[:-1])


def _negative_stretches(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """``(rows, K, 2)``, with straight lines between the values ``(rows, T)``."""
    rows, places = np.nonzero(np.diff(values < 0, axis=1, prepend=False, append=False))
    before, after = np.maximum(places - 1, 0), np.minimum(places, len(times) - 1)
    first, last = values[rows, before], values[rows, after]
    with np.errstate(all="ignore"):
        share = np.where(
            np.isfinite(first / (first - last)), first / (first - last), np.isnan(first)
        )
    edges = times[before] + share * (times[after] - times[before])
    return np.asarray(padded_intervals(edges.reshape(-1, 2).T, rows[::2], len(values), 0.0))


def eclipse_seasons(path: Trajectory, *, epoch: EpochLike, edge: str = "penumbra") -> Seasons:
    """The beta angle and the eclipses of orbits over months or years.

    At each time the Sun stands still, and the satellite goes once round its ellipse. So the states
    may be a day apart, and may be the mean states of an averaged flight.

    Args:
        path: a result of ``jo.propagate`` about the Earth, at ascending times ``(T,)``.
        epoch: the date from which those count.
        edge: "penumbra" for when any of the Sun's disc is hidden, or "umbra" for when all of it is.
    """
    if not isinstance(path, Trajectory):
        raise TypeError(f"path must be a result of jo.propagate; got {type(path).__name__}.")
    times = known(path.times)
    if times.ndim != 1 or (np.diff(times) <= 0).any():
        raise ValueError("The flight needs ascending times (T,) that all its orbits share.")
    dates = single_epoch(epoch, "eclipse_seasons") + times
    edge = validate.choice(edge, ("penumbra", "umbra"), "edge")
    depth, duration = _revolutions(path.states, ephemeris.state("sun", dates)[:, :3], edge)
    intervals = _negative_stretches(known(depth).reshape(-1, len(times)), times)
    intervals = intervals.reshape(*depth.shape[:-1], -1, 2)
    return Seasons(path.times, beta_angle(path.states, dates), duration, jnp.asarray(intervals))
