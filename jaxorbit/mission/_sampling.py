"""States at any times, from the arcs that a mission has logged, flown again as one batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.results import by_member
from jaxorbit.mission._engine import Engine
from jaxorbit.mission._program import Program
from jaxorbit.mission._turn import Entry, Progress, burns_at
from jaxorbit.propagation import Arcs
from jaxorbit.status import Status

_SAME_SPEED = 1e-7  # km/s
_LEAST_ROOM = 256  # times in a lane, which the integrator takes at once
_MOST_PADDING = 4  # the room in a lane, over the mean count of times in an arc


class _Lanes(NamedTuple):
    """Each flies one arc of one member, through some of that member's times."""

    member: Any  # (L,)
    arc: Any  # (L,)
    times: Any  # (L, K) indices
    places: Any  # (members, T) where each time is, among the L × K


def _grouped(arcs: np.ndarray) -> _Lanes:
    """With the times of an arc in one lane; or in several, if that spares much padding."""
    members, count = arcs.shape
    keys = (np.arange(members)[:, None] * (arcs.max() + 1) + arcs).ravel()
    order = np.argsort(keys, kind="stable")
    _, firsts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    room = min(int(sizes.max()), max(_LEAST_ROOM, _MOST_PADDING * int(sizes.mean())))
    column = (np.arange(len(keys)) - np.repeat(firsts, sizes)) % room
    lane, heads = np.cumsum(column == 0) - 1, order[column == 0]
    times = np.repeat(heads[:, None] % count, room, axis=1)
    times[lane, column] = order % count
    places = np.empty_like(order)
    places[order] = lane * room + column
    return _Lanes(heads // count, arcs.ravel()[heads], times, places.reshape(arcs.shape))


def _one_for_each_time(arcs: Array) -> _Lanes:
    member, times = np.indices(arcs.shape).reshape(2, -1)
    return _Lanes(member, arcs.ravel(), times[:, None], np.arange(arcs.size).reshape(arcs.shape))


@jit(internal=True)
def _arcs_at(rows: Array, times: Array) -> Array:
    """The last that begins at or before each time."""
    log = Entry.of(jax.lax.stop_gradient(rows))
    starts = jnp.where(log.place >= 0, log.before.t, jnp.inf)
    after = jax.vmap(lambda own, t: jnp.searchsorted(own, t, side="right"))(starts, times)
    return jnp.maximum(after - 1, 0)


@jit(internal=True)
def _posed(
    program: Program, arcs: Arcs, model: Array, rows: Array, lanes: _Lanes, times: Array
) -> Any:
    arc = Entry.of(rows[lanes.member, lanes.arc])
    t = times[lanes.member[:, None], lanes.times]
    is_own = (arc.place >= 0) & (arc.model == model)
    is_wanted = is_own[:, None] & (t >= arc.before.t[:, None]) & (t <= arc.after.t[:, None])
    place = jnp.where(is_own, arc.place, -1)
    burns = burns_at(program, place, lanes.member, arc.before.t, arc.deadline)
    y = arcs.coordinates(arc.before.state, arc.before.mass)
    return is_wanted, arc.before, y, jnp.where(is_wanted, t, arc.before.t[:, None]), burns


@jit(internal=True)
def _gathered(
    program: Program,
    arcs: Arcs,
    model: Array,
    flown: Any,
    places: Array,
    found: tuple[Array, Array],
) -> tuple[Array, Array]:
    is_wanted, mass, t, y = flown
    states, masses, _ = arcs.parts(y, mass[:, None])
    models = jnp.full(t.shape, model)
    states = program.bodies.switched(t, states, models, 0 * models)
    is_own, *own = (x.reshape(-1, *x.shape[2:])[places] for x in (is_wanted, states, masses))
    return by_member(is_own, tuple(own), found)


@jit
def _with_the_end(program: Program, at: Progress, times: Array, found: Any) -> tuple[Array, Array]:
    """No arc follows an impulse at the very end, but a state at its time includes it."""
    t, state, mass, _ = at.craft
    state = program.bodies.switched(t, state, at.model, 0 * at.model)
    is_apart = ~(abs(state[:, None] - found[0])[..., 3:].max(axis=-1) <= _SAME_SPEED)
    is_last = (times == t[:, None]) & is_apart & (at.status != Status.INVALID_INPUT)[:, None]
    return by_member(is_last, (state[:, None], mass[:, None]), found)


def sampled(engine: Engine, at: Progress, rows: Array, times: Array) -> tuple[Array, Array]:
    """States about the first centre, and masses, at ``times`` ``(members, T)``; NaN elsewhere."""
    which = _arcs_at(rows, times)
    lanes = _one_for_each_time(which) if (known := concrete(which)) is None else _grouped(known)
    found = np.full((*times.shape, 6), np.nan), np.full(times.shape, np.nan)
    for k, arcs in enumerate(engine.arcs):
        own = engine.program, arcs, np.int32(k)
        is_wanted, before, y, t, burns = _posed(*own, rows, lanes, times)
        flown = arcs.of_members(lanes.member).fly(
            y, before.mass, t, (), burns, start=before.t, **engine.settings
        )
        found = _gathered(
            *own, (is_wanted & flown.reached, before.mass, t, flown.states), lanes.places, found
        )
    return _with_the_end(engine.program, at, times, found)
