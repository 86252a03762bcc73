"""Run a block of lanes along one leg, through one window of its output times.

A flight with more times than a window holds pauses at the window's end and is taken up by the next
call. So one program serves any number of times, in either direction.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.ode.collocation import Segment
from jaxorbit._core.ode.control import Leg, break_times
from jaxorbit._core.ode.step import RUNNING, Plan, Settings, SolverState, begin, commit, plan
from jaxorbit._core.ode.system import System
from jaxorbit.status import Status

PAUSED = -2
_SAMPLED_TOGETHER = 6  # output times; a step of a low orbit seldom holds more
_SCALARS = ("status", "steps", "next_step", "stiff", "flat")
_ROWS = ("counts", "sides", "unsettled", "passed")


class Window(NamedTuple):
    """Output times ``(lanes, T)`` in the order of flight, of which the first ``used`` are real."""

    times: Array
    used: Array
    is_first: Array
    is_last: Array


class Inputs(NamedTuple):
    """A block's problem. Lanes are last, except in the window and the memory."""

    system: System
    origin: Array  # the time at which the flight began
    t: Array
    y: Array
    memory: Array  # (lanes, rows) the rest of the solver's state, from the call before
    valid: Array
    leg: Leg
    window: Window
    settings: Settings
    halt: Array  # (2,) twice the same; see ``Signature.halt``
    forced: Array  # whether the multistep method keeps the lanes that collocation would fly faster


class Outputs(NamedTuple):
    """A block's solution, lanes first and all floating point."""

    states: Array  # (lanes, T, size), zero where not reached
    t: Array
    y: Array
    records: Array  # (lanes, capacity of all roots, 2 + size) sense (0 if unused), time, state
    memory: Array
    reached: Array  # (lanes,) how many times


class Stretch(NamedTuple):
    """The output times that a step holds."""

    samples: Array  # whether it holds any
    direction: Array
    end: Array
    closed: Array  # whether it holds its end

    def holds(self, time: Array) -> Array:
        is_inside = self.direction * (time - self.end) < 0
        return self.samples & (is_inside | (self.closed & (time == self.end)))


class Move(NamedTuple):
    """A step, and the times that it holds. One that ends the window is sampled but not taken."""

    plan: Plan
    stretch: Stretch
    after: SolverState
    path: Segment


def memory_rows(system: System, t: Array) -> int:
    return len(_SCALARS) + 3 * len(system.roots) + len(break_times(system, t))


@part
def _remembered(at: SolverState) -> Array:
    rows = [getattr(at, name)[None] for name in _SCALARS] + [getattr(at, name) for name in _ROWS]
    return jnp.concatenate([row.astype(float) for row in rows]).T


def _recalled(memory: Array, like: SolverState) -> SolverState:
    rows = lax.stop_gradient(memory).T
    fields = {name: rows[k] for k, name in enumerate(_SCALARS)}
    first = len(_SCALARS)
    for name in _ROWS:
        fields[name] = rows[first : first + len(getattr(like, name))]
        first += len(fields[name])
    return like._replace(**{k: x.astype(getattr(like, k).dtype) for k, x in fields.items()})


def report(memory: Any) -> tuple[Any, Any]:
    """Each lane's status and count of steps."""
    status, steps = memory[:, :2].astype(np.int32).T
    return status, steps


@part
def before(window: Window, direction: Array, t: Array, or_at: Array) -> Array:
    """How many of each lane's times come before ``t`` on this leg."""
    times, count, *_ = window
    ahead = direction * (times - t[:, None])
    earlier = (ahead < 0) | (jnp.reshape(or_at, (-1, 1)) & (ahead == 0))
    return jnp.sum(earlier & (np.arange(times.shape[1]) < count), axis=1, dtype=jnp.int32)


def first_output(inputs: Inputs) -> Array:
    """A time at the origin belongs to the forward leg."""
    direction = inputs.leg.direction
    return before(inputs.window, direction, inputs.t, or_at=direction < 0)


def open_window(inputs: Inputs) -> SolverState:
    """Where each lane starts: at the beginning of the leg, or where it paused or was left."""
    leg = inputs.leg
    needed = (leg.stop >= inputs.origin) == (leg.direction > 0)
    status = jnp.where(needed, RUNNING, Status.OK)
    status = jnp.where(inputs.valid > 0, status, Status.INVALID_INPUT)
    no_counts = jnp.zeros((len(inputs.system.roots), *inputs.t.shape), jnp.int32)
    fresh = begin(inputs.system, inputs.t, inputs.y, leg, status, no_counts)
    return _resumed(fresh, inputs.memory, inputs.window, first_output(inputs))


@part
def _resumed(fresh: SolverState, memory: Array, window: Window, first: Array) -> SolverState:
    kept = _recalled(memory, fresh)
    names = (*_SCALARS, "sides", "unsettled", "passed")  # events are counted over both legs
    begins = window.is_first & (kept.status != RUNNING)
    chosen = {k: jnp.where(begins, getattr(fresh, k), getattr(kept, k)) for k in names}
    at = kept._replace(**chosen)
    live = (at.status == RUNNING) | (at.status == PAUSED)
    waits = ~window.is_last & (first == window.used)
    return at._replace(status=jnp.where(live, jnp.where(waits, PAUSED, RUNNING), at.status))


def running(inputs: Inputs, at: Any, idle: Array | int = 0) -> Array:
    # The index varies, or XLA would read the flag once, before the loop.
    patience = inputs.halt[at.steps.sum() % 2]
    return (at.status == RUNNING).any() & ((patience == 0) | (idle < patience))


def advance(inputs: Inputs, at: SolverState, chosen: Plan, after: SolverState) -> Move:
    """Take the step that ``plan`` gave."""
    t, y, path = commit(inputs.system, at.t, at.y, inputs.leg, chosen)
    after = after._replace(t=materialize(t), y=y)
    return _moved(inputs.window, inputs.leg.direction, at, chosen, after, path)


@part
def _moved(
    window: Window,
    direction: Array,
    at: SolverState,
    chosen: Plan,
    after: SolverState,
    path: Segment,
) -> Move:
    # A time on a break gets the state that follows the break, in either direction.
    stretch = Stretch(chosen.accepted, direction, after.t, chosen.finished | (direction < 0))
    pauses = materialize(~window.is_last & stretch.holds(window.times[:, window.used - 1]))
    paused = at._replace(status=jnp.full_like(at.status, PAUSED))
    after = SolverState(*(jnp.where(pauses, a, b) for a, b in zip(paused, after, strict=True)))
    nowhere = jnp.iinfo(jnp.int32).max // 2
    taken = chosen._replace(
        accepted=chosen.accepted & ~pauses, slots=jnp.where(pauses, nowhere, chosen.slots)
    )
    return Move(taken, stretch, after, path)


class _Walk(NamedTuple):
    pointer: Array
    places: Array
    time: Array
    carry: Any


def visit(
    window: Window,
    pointer: Array,
    stride: int,
    due: Callable[[Array], Array],
    action: Callable[[Any, Array, Array], Any],
    carry: Any,
    together: int = _SAMPLED_TOGETHER,
) -> tuple[Array, Any]:
    """Walk each lane's pointer over the times that are ``due``, several at once.

    ``action(carry, index, time)`` gets ``(width, lanes)`` arrays; an index of T means none.
    """
    width, room = window.times.shape
    lanes = np.arange(width)
    offsets = stride * np.arange(min(room, together), dtype=np.int32)[:, None]

    def look(pointer: Array, carry: Any) -> _Walk:
        index = pointer + offsets
        time = window.times.at[lanes, jnp.clip(index, 0, room - 1)].get(mode="promise_in_bounds")
        wanted = (index >= 0) & (index < window.used) & due(time)
        return _Walk(pointer, jnp.where(wanted, index, room), time, carry)

    def act(walk: _Walk) -> _Walk:
        visited = jnp.sum(walk.places < room, axis=0, dtype=jnp.int32)
        return look(walk.pointer + stride * visited, action(walk.carry, walk.places, walk.time))

    walk = lax.while_loop(lambda walk: (walk.places[0] < room).any(), act, look(pointer, carry))
    return walk.pointer, walk.carry


def sample(path: Segment, time: Array, wanted: Array) -> Array:
    """States at ``time``, as ``(width, lanes, size)``."""
    tau = jnp.where(wanted, time - path.t, 0.0) / path.h
    return path.at(tau[:, None]).swapaxes(1, 2)


@part
def _sampled(
    window: Window, pointer: Array, stretch: Stretch, path: Segment, states: Array
) -> tuple[Array, Array]:
    """The pointer and the states, once the times that a step holds have been filled in."""
    width, room = window.times.shape

    def write(states: Array, index: Array, time: Array) -> Array:
        return states.at[np.arange(width), index].set(sample(path, time, index < room), mode="drop")

    return visit(window, pointer, 1, stretch.holds, write, states)


def record_row(system: System, chosen: Plan) -> Array:
    """The row of ``records`` that this step fills in each lane; past the end for none."""
    capacity = np.array([root.capacity for root in system.roots])[:, None]
    rows = chosen.slots + np.cumsum(capacity)[:, None] - capacity
    return jnp.min(jnp.where(chosen.slots < capacity, rows, capacity.sum()), axis=0)


class _Flight(NamedTuple):
    at: SolverState
    pointer: Array
    states: Array
    records: Array
    idle: Array  # steps that finished lanes have sat through


def forward(inputs: Inputs) -> Outputs:
    """Integrate, sampling the dense output on the way."""
    size, width = inputs.y.shape
    room = inputs.window.times.shape[1]
    lanes = np.arange(width)
    capacity = sum(root.capacity for root in inputs.system.roots)

    def step(flight: _Flight) -> _Flight:
        planned = plan(inputs.system, flight.at, inputs.leg, inputs.settings)
        move = advance(inputs, flight.at, *planned)
        pointer, states = _sampled(
            inputs.window, flight.pointer, move.stretch, move.path, flight.states
        )
        after, records = move.after, flight.records
        if capacity:
            signs = jnp.where(after.sides, 1.0, -1.0) * move.plan.crossing.fired
            sense = inputs.leg.direction * signs.sum(axis=0)
            row = jnp.concatenate([sense[None], after.t[None], after.y]).T
            records = records.at[lanes, record_row(inputs.system, move.plan)].set(row, mode="drop")
        idle = flight.idle + jnp.sum(after.status != RUNNING, dtype=jnp.int32)
        return _Flight(after, pointer, states, records, idle)

    first = first_output(inputs)
    empty = jnp.zeros((width, room, size)), jnp.zeros((width, capacity, size + 2))
    start = _Flight(open_window(inputs), first, *empty, jnp.int32(0))
    end = lax.while_loop(lambda flight: running(inputs, flight.at, flight.idle), step, start)
    at, pointer, states, records, _ = end
    return Outputs(states, at.t, at.y.T, records, _remembered(at), (pointer - first).astype(float))
