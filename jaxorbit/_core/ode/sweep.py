"""Run a block of lanes through all its steps, forwards for values and backwards for gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.ode.collocation import Segment
from jaxorbit._core.ode.control import Leg
from jaxorbit._core.ode.step import RUNNING, Plan, Settings, SolverState, begin, commit, plan
from jaxorbit._core.ode.system import System
from jaxorbit.status import Status

_TAPE = 128  # steps kept at once by the backward sweep; earlier ones are redone from checkpoints


class Inputs(NamedTuple):
    """A block's problem. Lanes are last, except in ``times``: ``(lanes, T)``, ascending."""

    system: System
    t: Array
    y: Array
    times: Array
    valid: Array
    control: Settings


class Outputs(NamedTuple):
    """A block's solution, lanes first and all floating point."""

    states: Array  # (lanes, T, size)
    ends: Array  # (lanes, legs, 1 + size) time and state
    records: Array  # (lanes, capacity of all roots, 2 + size) sense (0 if unused), time, state
    report: Array  # (lanes, legs, 3) status, steps, number of times reached


def _first_output(inputs: Inputs) -> Array:
    """Index of the first time that belongs to the forward leg."""
    return jnp.sum(inputs.times < inputs.t[:, None], axis=1, dtype=jnp.int32)


def _open_leg(inputs: Inputs, direction: Array, counts: Array) -> tuple[Leg, SolverState]:
    leg = Leg(direction, jnp.where(direction > 0, inputs.times[:, -1], inputs.times[:, 0]))
    needed = (leg.stop >= inputs.t) == (direction > 0)
    status = jnp.where(
        inputs.valid > 0, jnp.where(needed, RUNNING, Status.OK), Status.INVALID_INPUT
    )
    return leg, begin(inputs.system, inputs.t, inputs.y, leg, status, counts)


def _no_counts(inputs: Inputs) -> Array:
    return jnp.zeros((len(inputs.system.roots), *inputs.t.shape), jnp.int32)


def _visit(
    times: Array,
    pointer: Array,
    stride: Array,
    due: Callable[[Array], Array],
    action: Callable[[Any, Array, Array], Any],
    carry: Any,
) -> tuple[Array, Any]:
    """Walk each lane's pointer over the times that are ``due``, several at once.

    ``action(carry, index, time)`` gets ``(width, lanes)`` arrays; an index of T means none.
    """
    count = times.shape[1]
    lanes = np.arange(times.shape[0])
    offsets = np.arange(np.clip(count // 24, 1, 16), dtype=np.int32)[:, None] * stride.astype(
        jnp.int32
    )

    def look(pointer: Array) -> tuple[Array, Array]:
        index = pointer + offsets
        time = times.at[lanes, jnp.clip(index, 0, count - 1)].get(mode="promise_in_bounds")
        return jnp.where((index >= 0) & (index < count) & due(time), index, count), time

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        pointer, index, time, carry = state
        pointer += stride.astype(jnp.int32) * jnp.sum(index < count, axis=0, dtype=jnp.int32)
        return pointer, *look(pointer), action(carry, index, time)

    start = (pointer, *look(pointer), carry)
    pointer, _, _, carry = lax.while_loop(lambda s: (s[1][0] < count).any(), advance, start)
    return pointer, carry


def _sample(path: Segment, time: Array, wanted: Array) -> Array:
    """States at ``time``, as ``(width, lanes, size)``."""
    tau = jnp.where(wanted, time - path.t, 0.0) / path.h
    return path.at(tau[:, None]).swapaxes(1, 2)


def _record_row(system: System, chosen: Plan) -> Array:
    """The row of ``records`` that this step fills in each lane; past the end for none."""
    capacity = np.array([root.capacity for root in system.roots])[:, None]
    rows = chosen.slots + np.cumsum(capacity)[:, None] - capacity
    return jnp.min(jnp.where(chosen.slots < capacity, rows, capacity.sum()), axis=0)


def forward(inputs: Inputs, directions: tuple[int, ...]) -> Outputs:
    """Integrate each leg, sampling the dense output on the way."""
    system, times = inputs.system, inputs.times
    size, width = inputs.y.shape
    count = times.shape[1]
    lanes = np.arange(width)
    capacity = sum(root.capacity for root in system.roots)

    def run_leg(carry: tuple[Array, ...], direction: Array) -> tuple[tuple[Array, ...], Any]:
        states, records, counts = carry
        leg, start = _open_leg(inputs, direction, counts)

        def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
            at, pointer, states, records = state
            chosen, after = plan(system, at, leg, inputs.control)
            t, y, path = commit(system, at.t, at.y, leg, chosen)
            # A time on a break gets the state that follows the break, in either direction.
            closed = chosen.finished | (direction < 0)

            def due(time: Array) -> Array:
                return chosen.accepted & ((direction * (time - t) < 0) | (closed & (time == t)))

            def write(states: Array, index: Array, time: Array) -> Array:
                return states.at[lanes, index].set(_sample(path, time, index < count), mode="drop")

            pointer, states = _visit(times, pointer, direction, due, write, states)
            if capacity:
                sense = direction * (after.sides.sum(axis=0) - at.sides.sum(axis=0))
                row = jnp.concatenate([sense[None], t[None], y]).T
                records = records.at[lanes, _record_row(system, chosen)].set(row, mode="drop")
            return after._replace(t=t, y=y), pointer, states, records

        first = _first_output(inputs) - (direction < 0)
        at, pointer, states, records = lax.while_loop(
            lambda state: (state[0].status == RUNNING).any(), step, (start, first, states, records)
        )
        report = jnp.stack([at.status, at.steps, abs(pointer - first)], axis=1).astype(float)
        return (states, records, at.counts), (jnp.concatenate([at.t[None], at.y]).T, report)

    empty = jnp.zeros((width, count, size)), jnp.zeros((width, capacity, size + 2))
    (states, records, _), (ends, report) = _over_legs(
        run_leg, (*empty, _no_counts(inputs)), jnp.array(directions, float)
    )
    return Outputs(states, ends.swapaxes(0, 1), records, report.swapaxes(0, 1))


def _over_legs(function: Callable[[Any, Any], Any], carry: Any, legs: Any) -> tuple[Any, Any]:
    """``lax.scan``, but a single leg is inlined so that its direction is a constant."""
    if len(jax.tree.leaves(legs)[0]) > 1:
        return lax.scan(function, carry, legs)
    carry, result = function(carry, jax.tree.map(lambda x: x[0], legs))
    return carry, jax.tree.map(lambda x: x[None], result)


def _slots(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), tree)


def _store(slots: Any, index: Array | int, tree: Any) -> Any:
    return jax.tree.map(lambda s, x: lax.dynamic_update_index_in_dim(s, x, index, 0), slots, tree)


def _load(slots: Any, index: Array) -> Any:
    return jax.tree.map(lambda s: lax.dynamic_index_in_dim(s, index, keepdims=False), slots)


class _Adjoint(NamedTuple):
    t: Array
    y: Array
    stop: Array
    times: Array
    params: Any
    pointer: Array


def backward(
    inputs: Inputs,
    directions: tuple[int, ...],
    max_steps: int,
    seeds: Outputs,
    params: Any,
    with_params: Callable[[Any], System],
) -> tuple[Array, Array, Array, Any]:
    """Pull ``seeds`` back to the start time, the start state, the times and ``params``.

    This is the exact adjoint of the steps taken. Memory does not grow with the flight time.
    """
    system, times = inputs.system, inputs.times
    lanes = np.arange(times.shape[0])
    count = times.shape[1]

    def run_leg(carry: tuple[Any, ...], this: tuple[Array, Array]) -> tuple[tuple[Any, ...], Any]:
        d_times, d_params, counts = carry
        direction, end_seed = this
        leg, start = _open_leg(inputs, direction, counts)
        onward = direction > 0

        def redo(state: tuple[Any, ...]) -> tuple[Any, ...]:
            at, tape, used = state
            chosen, after = plan(system, at, leg, inputs.control)
            t, y, _ = commit(system, at.t, at.y, leg, chosen)
            return after._replace(t=t, y=y), _store(tape, used, (at.t, at.y, chosen)), used + 1

        def undo(t: Array, y: Array, chosen: Plan, d: _Adjoint) -> _Adjoint:
            (_, _, path), pull = jax.vjp(
                lambda p, t, y, stop: commit(with_params(p), t, y, Leg(direction, stop), chosen),
                params,
                t,
                y,
                leg.stop,
            )

            def due(time: Array) -> Array:
                return chosen.accepted & ((time >= t) == onward)

            def read(carry: tuple[Segment, Array], index: Array, time: Array) -> tuple[Any, Array]:
                seed = seeds.states.at[lanes, index].get(mode="fill", fill_value=0.0)
                d_path, d_time = jax.vjp(lambda p, x: _sample(p, x, index < count), path, time)[1](
                    seed
                )
                total = jax.tree.map(jnp.add, carry[0], d_path)
                return total, carry[1].at[lanes, index].add(d_time, mode="drop")

            nothing = jax.tree.map(jnp.zeros_like, path)
            pointer, (d_path, d_times) = _visit(
                times, d.pointer, -direction, due, read, (nothing, d.times)
            )
            d_t, d_y = d.t, d.y
            if seeds.records.shape[1]:
                rows = seeds.records.at[lanes, _record_row(system, chosen)]
                seed = rows.get(mode="fill", fill_value=0.0).T
                d_t = d_t + seed[1]
                d_y = d_y + seed[2:]
            d_params, d_t, d_y, d_stop = pull((d_t, d_y, d_path))
            d_params = jax.tree.map(jnp.add, d.params, d_params)
            return _Adjoint(d_t, d_y, d.stop + d_stop, d_times, d_params, pointer)

        def last_reached(at: SolverState) -> Array:
            closed = (at.status == Status.OK) | ~onward
            before = (times < at.t[:, None]) | (
                (closed & onward)[:, None] & (times == at.t[:, None])
            )
            return jnp.sum(before, axis=1, dtype=jnp.int32) - onward

        def visit_chunk(state: tuple[Any, ...]) -> tuple[Any, ...]:
            chunk, returning, checkpoints, tape, counts, d = state
            at, tape, used = lax.while_loop(
                lambda s: (s[0].status == RUNNING).any() & (s[2] < _TAPE),
                redo,
                (_load(checkpoints, chunk), tape, 0),
            )
            turning = ~returning & ~(at.status == RUNNING).any()
            returning |= turning
            d = d._replace(pointer=jnp.where(turning, last_reached(at), d.pointer))

            def undo_next(k: Array, d: _Adjoint) -> _Adjoint:
                t, y, chosen = _load(tape, used - 1 - k)
                return undo(t, y, chosen, d)

            d = lax.fori_loop(0, used * returning, undo_next, d)
            counts = jnp.where(turning, at.counts, counts)
            checkpoints = _store(checkpoints, chunk + 1, at)
            return chunk + jnp.where(returning, -1, 1), returning, checkpoints, tape, counts, d

        entry = jax.eval_shape(
            lambda: (start.t, start.y, plan(system, start, leg, inputs.control)[0])
        )
        checkpoints = _store(_slots(start, max_steps // _TAPE + 2), 0, start)
        d = _Adjoint(
            end_seed[:, 0],
            end_seed[:, 1:].T,
            jnp.zeros_like(start.t),
            d_times,
            d_params,
            start.steps,
        )
        *_, counts, d = lax.while_loop(
            lambda state: state[0] >= 0,
            visit_chunk,
            (jnp.array(0), jnp.array(False), checkpoints, _slots(entry, _TAPE), counts, d),
        )
        d_times = d.times.at[:, jnp.where(onward, count - 1, 0)].add(d.stop)
        return (d_times, d.params, counts), (d.t, d.y)

    zeros = jax.tree.map(jnp.zeros_like, (times, params))
    legs = jnp.array(directions, float), seeds.ends.swapaxes(0, 1)
    (d_times, d_params, _), (d_t, d_y) = _over_legs(run_leg, (*zeros, _no_counts(inputs)), legs)
    return d_t.sum(axis=0), d_y.sum(axis=0), d_times, d_params
