"""Pull cotangents back through a window of a flight: the exact adjoint of the steps taken.

The flight is run again in chunks, with a checkpoint before each. Then each chunk, from the last,
is recorded on a tape and undone. Only the checkpoints of one group of chunks are kept, with the
first of every group; a longer flight runs each earlier group once more. So memory hardly grows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.ode.collocation import Segment
from jaxorbit._core.ode.forward import (
    PAUSED,
    Inputs,
    Outputs,
    advance,
    before,
    open_window,
    record_row,
    running,
    sample,
    visit,
)
from jaxorbit._core.ode.step import Plan, SolverState, commit, plan
from jaxorbit._core.ode.system import System
from jaxorbit.status import Status

TAPE = 128  # steps in a chunk
_GROUP = 64  # chunks


class Cotangents(NamedTuple):
    t: Array
    y: Array
    stop: Array
    times: Array
    params: Any


class _Entry(NamedTuple):
    """A step on the tape."""

    t: Array
    y: Array
    plan: Plan
    samples: Array


class _Recording(NamedTuple):
    at: SolverState
    tape: _Entry
    used: Array


class _Sweep(NamedTuple):
    chunk: Array
    goal: Array  # the chunk to undo next; -1 until the end of the flight has been found
    checkpoints: SolverState
    tape: _Entry
    pointer: Array  # to the last time whose seed has not been read
    cotangents: Cotangents


def _slots(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), tree)


def _store(slots: Any, index: Array | int, tree: Any) -> Any:
    return jax.tree.map(lambda s, x: lax.dynamic_update_index_in_dim(s, x, index, 0), slots, tree)


def _load(slots: Any, index: Array) -> Any:
    return jax.tree.map(lambda s: lax.dynamic_index_in_dim(s, index, keepdims=False), slots)


def _slot(chunk: Array) -> Array:
    return jnp.where(chunk % _GROUP == 0, _GROUP + chunk // _GROUP, chunk % _GROUP)


def _record(inputs: Inputs, at: SolverState, tape: _Entry) -> _Recording:
    def step(last: _Recording) -> _Recording:
        planned = plan(inputs.system, last.at, inputs.leg, inputs.settings)
        move = advance(inputs, last.at, *planned)
        entry = _Entry(last.at.t, last.at.y, move.plan, move.stretch.samples)
        return _Recording(move.after, _store(last.tape, last.used, entry), last.used + 1)

    def more(last: _Recording) -> Array:
        return running(inputs, last.at) & (last.used < TAPE)

    return lax.while_loop(more, step, _Recording(at, tape, jnp.array(0)))


def _last_reached(inputs: Inputs, end: SolverState) -> Array:
    closed = (end.status == Status.OK) | (inputs.leg.direction < 0)
    count = before(inputs.window, inputs.leg.direction, end.t, or_at=closed)
    return jnp.where(end.status == PAUSED, inputs.window.used, count) - 1


def _read_samples(
    inputs: Inputs, seeds: Array, entry: _Entry, path: Segment, pointer: Array, d_times: Array
) -> tuple[Array, tuple[Segment, Array]]:
    """The cotangents of a step's polynomial, from the outputs that were sampled from it."""
    width, room = inputs.window.times.shape
    lanes = np.arange(width)

    def due(time: Array) -> Array:
        return entry.samples & ((time >= entry.t) == (inputs.leg.direction > 0))

    def read(carry: tuple[Segment, Array], index: Array, time: Array) -> tuple[Segment, Array]:
        d_path, d_times = carry
        seed = seeds.at[lanes, index].get(mode="fill", fill_value=0.0)
        more, d_time = jax.vjp(lambda p, x: sample(p, x, index < room), path, time)[1](seed)
        return jax.tree.map(jnp.add, d_path, more), d_times.at[lanes, index].add(
            d_time, mode="drop"
        )

    nothing = jax.tree.map(jnp.zeros_like, path)
    return visit(inputs.window, pointer, -1, due, read, (nothing, d_times))


def backward(
    inputs: Inputs, chunks: int, seeds: Outputs, params: Any, with_params: Callable[[Any], System]
) -> Cotangents:
    """Pull ``seeds`` back to the start, the stop, the times and ``params``.

    ``chunks`` is the most that the flight can have.
    """
    lanes = np.arange(len(inputs.t))

    def step(params: Any, t: Array, y: Array, stop: Array, chosen: Plan) -> Any:
        return commit(with_params(params), t, y, inputs.leg._replace(stop=stop), chosen)

    def undo(entry: _Entry, pointer: Array, d: Cotangents) -> tuple[Array, Cotangents]:
        given = params, entry.t, entry.y, inputs.leg.stop
        (_, _, path), vjp = jax.vjp(lambda *given: step(*given, entry.plan), *given)  # type: ignore[call-arg]
        pointer, (d_path, d_times) = _read_samples(
            inputs, seeds.states, entry, path, pointer, d.times
        )
        d_t, d_y = d.t, d.y
        if seeds.records.shape[1]:
            rows = seeds.records.at[lanes, record_row(inputs.system, entry.plan)]
            seed = rows.get(mode="fill", fill_value=0.0).T
            d_t, d_y = d_t + seed[1], d_y + seed[2:]
        d_params, d_t, d_y, d_stop = vjp((d_t, d_y, d_path))
        d_params = jax.tree.map(jnp.add, d.params, d_params)
        return pointer, Cotangents(d_t, d_y, d.stop + d_stop, d_times, d_params)

    def visit_chunk(sweep: _Sweep) -> _Sweep:
        at, tape, used = _record(inputs, _load(sweep.checkpoints, _slot(sweep.chunk)), sweep.tape)
        turning = (sweep.goal < 0) & ~running(inputs, at)
        returning = turning | (sweep.chunk == sweep.goal)
        pointer = jnp.where(turning, _last_reached(inputs, at), sweep.pointer)
        pointer, cotangents = lax.fori_loop(
            0,
            used * returning,
            lambda k, carry: undo(_load(tape, used - 1 - k), *carry),
            (pointer, sweep.cotangents),
        )
        checkpoints = _store(sweep.checkpoints, _slot(sweep.chunk + 1), at)
        goal = jnp.where(returning, sweep.chunk - 1, sweep.goal)
        back = jnp.where(sweep.chunk % _GROUP == 0, _GROUP, 1)
        chunk = sweep.chunk + jnp.where(returning, -back, 1)
        return _Sweep(chunk, goal, checkpoints, tape, pointer, cotangents)

    start = open_window(inputs)
    planned = jax.eval_shape(plan, inputs.system, start, inputs.leg, inputs.settings)[0]
    zeros = jax.tree.map(jnp.zeros_like, (inputs.t, inputs.window.times, params))
    sweep = _Sweep(
        chunk=jnp.array(0),
        goal=jnp.array(-1),
        checkpoints=_store(_slots(start, _GROUP + chunks // _GROUP + 2), _GROUP, start),
        tape=_slots(_Entry(start.t, start.y, planned, planned.accepted), TAPE),
        pointer=jnp.zeros_like(start.steps),
        cotangents=Cotangents(seeds.t, seeds.y.T, *zeros),
    )
    return lax.while_loop(lambda sweep: sweep.chunk >= 0, visit_chunk, sweep).cotangents
