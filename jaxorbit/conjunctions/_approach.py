"""The closest approach of two tracks, from a polynomial through their separation.

Only positions go into it. SGP4's velocity is not quite their rate, and would put the time of a slow
approach out by seconds.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.math.roots import bracketed, slope
from jaxorbit._core.results import Outcome, nan_unless, statuses
from jaxorbit._core.typing import Instant, Listed, Seconds
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, seconds_from, single_epoch
from jaxorbit.tracks import TIMES, Sources, Tracks, padded

_DEGREE = 7  # good to a millimetre over 8 minutes of a low orbit; more would follow the rounding
_NODES = -np.cos(np.pi * np.arange(TIMES) / (TIMES - 1))
_FIT = np.linalg.pinv(np.vander(_NODES, _DEGREE + 1, increasing=True))
_SETTLED = 1e-9  # of the half interval; the step after one so small is far under the rounding
_WIDEST = 240.0  # s either side of a guess


class Passage(NamedTuple):
    """How the distance runs over a span, in km and seconds."""

    time: Any
    distance: Any  # at ``time``
    turns: Any  # whether it falls and then rises; if not, ``time`` is at the nearer end
    ends: Any  # (n, 2) the distances there
    states: Any  # (n, 2, 6) at ``time``, if they were asked for


class Approach(Outcome):
    """Closest approaches, in km, km/s and seconds from the epoch. Each field has an axis ``(n,)``.

    Attributes:
        time: at which the distance is least.
        distance: that distance.
        speed: of one object relative to the other.
        miss: ``(n, 3)`` from the first object to the second, in the first's RTN axes.
        states: ``(n, 2, 6)`` of both, in the GCRF.
        status: NO_SOLUTION where the distance has no minimum near the time given.
    """

    time: Array
    distance: Array
    speed: Array
    miss: Array
    states: Array
    status: Array


def _square(x: Array, separation: Array) -> Array:
    along_x, along_y, along_z = (horner(separation[:, axis], x) for axis in range(3))
    return along_x**2 + along_y**2 + along_z**2


def _closing(x: Array, separation: Array) -> Array:
    return slope(lambda x: _square(x, separation), x)[1]


@jit(static=["with_states"], level="tuned")
def _passage(states: Array, begin: Array, end: Array, with_states: bool) -> Passage:
    states = states.reshape(len(begin), 2, TIMES, 6)
    is_known = jnp.isfinite(states.sum(axis=(1, 2, 3))) if with_states else None
    if is_known is not None:  # so that no NaN reaches a derivative that the pairs share
        states = jnp.where(is_known[:, None, None, None], states, 0.0)
    apart = states[:, 1, :, :3] - states[:, 0, :, :3]
    separation = jnp.einsum("kt,nta->kan", _FIT, apart)
    one = jnp.ones_like(begin)
    turns = (_closing(-one, separation) < 0) & (_closing(one, separation) > 0)
    ends = safe.norm(apart[:, [0, -1]])
    reach = jnp.where(turns, one, 0.0)  # with no turning point there is nothing to search
    x = bracketed(_closing, -reach, reach, separation, absolute=_SETTLED)
    x = jnp.where(turns, x, jnp.where(ends[:, 0] < ends[:, 1], -1.0, 1.0))
    time = begin + (end - begin) * (1 + x) / 2
    found = Passage(time, safe.sqrt(_square(x, separation)), turns, ends, None)
    if is_known is None:
        return found
    both = horner(jnp.einsum("kt,nota->knoa", _FIT, states), x[:, None, None])
    return found._replace(states=nan_unless(both, is_known))


def passages(
    tracks: Tracks, pairs: np.ndarray, begin: Any, end: Any, with_states: bool = False
) -> Passage:
    """For tracks ``(n, 2)``, each pair between its own two times."""
    place = padded(np.arange(len(pairs)))
    begin, end = begin[place], end[place]
    times = begin[:, None] + (end - begin)[:, None] * (1 + _NODES) / 2
    states = tracks.states(pairs[place].ravel(), times.repeat(2, axis=0))
    found = _passage(states, begin, end, with_states=with_states)
    return Passage(*(x if x is None else namespace(x).asarray(x)[: len(pairs)] for x in found))


@jit
def _described(time: Array, distance: Array, states: Array, status: Array) -> Approach:
    relative = states[:, 1] - states[:, 0]
    miss = safe.apply(frames.rtn(states[:, 0]), relative[:, :3])
    parts = time, distance, safe.norm(relative[:, 3:]), miss, states
    return Approach._make([*(nan_unless(x, status == Status.OK) for x in parts), status])


def described(tracks: Tracks, found: Passage, status: Any) -> Approach:
    place = padded(np.arange(len(status)))
    time, distance, states = found.time[place], found.distance[place], found.states[place]
    states = tracks.in_gcrf(states, namespace(time).nan_to_num(time)[:, None])
    whole = _described(time, distance, states, status[place])
    return Approach._make(namespace(x).asarray(x)[: len(status)] for x in whole)


def indices(given: Any, count: int, name: str) -> np.ndarray:
    rows = concrete(given) if not isinstance(given, list | tuple) else np.array(given)
    if rows is not None and rows.dtype == bool and rows.shape == (count,):
        return np.flatnonzero(rows)
    if rows is None or rows.dtype.kind not in "iu" or ((rows < -count) | (rows >= count)).any():
        raise ValueError(
            f"{name} must be known indices into the catalog of {count:,} objects. They are places "
            "in it, not catalog numbers."
        )
    return rows.ravel() % count


@public
def closest_approach(
    catalog: Sources,
    first: int | np.ndarray | Listed,
    second: int | np.ndarray | Listed,
    time: Instant,
    *,
    epoch: EpochLike,
    within: Seconds = 30.0,
) -> Approach:
    """Refine approaches whose times are roughly known. Unlike ``screen``, it runs under ``jit``.

    Args:
        catalog: as for ``screen``, with one segment for each ephemeris.
        first: ``(n,)`` indices into the catalog, which must not be traced.
        second: those of the other objects.
        time: ``(n,)`` near each approach, in seconds from ``epoch`` or as dates.
        epoch: from which the times count, those of a trajectory too.
        within: seconds either side of ``time`` to look in, up to 240.

    Returns:
        An ``Approach``, differentiable by the catalog's elements or states.
    """
    tracks = Tracks(catalog, origin := single_epoch(Epoch(epoch), "closest_approach"))
    if len(tracks.owners) != len(tracks.names):
        raise ValueError("An ephemeris has several segments; give the one that holds the approach.")
    time = seconds_from(origin, time, "time")
    wanted = f"over 0 and up to {_WIDEST:g} s"
    within = validate.checked(within, "within", lambda x: (x > 0) & (x <= _WIDEST), wanted)
    rows = [indices(x, len(tracks.names), "first and second") for x in (first, second)]
    shapes = {"first": rows[0].shape, "second": rows[1].shape, "time": time.shape}
    shape = validate.common_shape(shapes)
    if len(shape) != 1 or not shape[0]:
        raise ValueError(f"first, second and time must have a shape (n,); got {shape}.")
    pairs = np.stack([np.broadcast_to(x, shape) for x in rows], axis=1)
    time = namespace(time).broadcast_to(time, shape)
    found = passages(tracks, pairs, time - within, time + within, with_states=True)
    code = jnp.where(found.turns, Status.OK, Status.NO_SOLUTION)
    approach = described(tracks, found, statuses(code, found.states.sum(axis=(1, 2))))
    return Approach._make(map(jnp.asarray, approach))
