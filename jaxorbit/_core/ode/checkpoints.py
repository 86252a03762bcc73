"""Undo a loop of unknown length, in memory that hardly grows with it.

The loop is run again in chunks, with a checkpoint before each. Then each chunk, from the last, is
recorded on a tape and undone. Only the checkpoints of one group of chunks are kept, with the first
of every group; a longer loop runs each earlier group once more.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.typing import PyTree

_GROUP = 64  # chunks


class Reversible(NamedTuple):
    """A flight, as functions of its state."""

    step: Callable[[Any], tuple[Any, Any]]  # the next state, and an entry for the tape
    running: Callable[[Any], Array]
    last_output: Callable[[Any], Array]  # at the end, each lane's pointer to its last output time
    undo: Callable[[Any, Array, Any], tuple[Array, Any]]  # of an entry, a pointer and cotangents


class _Sweep(NamedTuple):
    chunk: Array
    goal: Array  # the chunk to undo next; -1 until the end of the flight has been found
    checkpoints: PyTree
    end: PyTree
    tape: PyTree
    pointer: Array  # to the last time whose seed has not been read
    cotangents: PyTree


def _slots(tree: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), tree)


def _store(slots: PyTree, index: Array | int, tree: PyTree) -> PyTree:
    return jax.tree.map(lambda s, x: lax.dynamic_update_index_in_dim(s, x, index, 0), slots, tree)


def _load(slots: PyTree, index: Array) -> PyTree:
    return jax.tree.map(lambda s: lax.dynamic_index_in_dim(s, index, keepdims=False), slots)


def _slot(chunk: Array) -> Array:
    return jnp.where(chunk % _GROUP == 0, _GROUP + chunk // _GROUP, chunk % _GROUP)


def reverse(
    flight: Reversible, start: PyTree, cotangents: PyTree, length: int, chunks: int
) -> tuple[PyTree, PyTree]:
    """The cotangents at the start, from those at the end; and the state at the end.

    A chunk has ``length`` steps, and ``chunks`` is the most that the flight can have.
    """
    step = jax.jit(flight.step)  # so that finding the shape of an entry is its only trace

    def record(last: tuple[PyTree, PyTree, Array]) -> tuple[PyTree, PyTree, Array]:
        state, tape, used = last
        after, entry = step(state)
        return after, _store(tape, used, entry), used + 1

    def visit_chunk(sweep: _Sweep) -> _Sweep:
        state, tape, used = lax.while_loop(
            lambda last: flight.running(last[0]) & (last[2] < length),
            record,
            (_load(sweep.checkpoints, _slot(sweep.chunk)), sweep.tape, jnp.array(0)),
        )
        turning = (sweep.goal < 0) & ~flight.running(state)
        returning = turning | (sweep.chunk == sweep.goal)
        end = jax.tree.map(lambda *pair: jnp.where(turning, *pair), state, sweep.end)
        pointer, cotangents = lax.fori_loop(
            0,
            used * returning,
            lambda k, carry: flight.undo(_load(tape, used - 1 - k), *carry),
            (jnp.where(turning, flight.last_output(state), sweep.pointer), sweep.cotangents),
        )
        checkpoints = _store(sweep.checkpoints, _slot(sweep.chunk + 1), state)
        goal = jnp.where(returning, sweep.chunk - 1, sweep.goal)
        back = jnp.where(sweep.chunk % _GROUP == 0, _GROUP, 1)
        chunk = sweep.chunk + jnp.where(returning, -back, 1)
        return _Sweep(chunk, goal, checkpoints, end, tape, pointer, cotangents)

    sweep = _Sweep(
        chunk=jnp.array(0),
        goal=jnp.array(-1),
        checkpoints=_store(_slots(start, _GROUP + chunks // _GROUP + 2), _GROUP, start),
        end=start,
        tape=_slots(step.eval_shape(start)[1], length),
        pointer=jnp.zeros_like(flight.last_output(start)),
        cotangents=cotangents,
    )
    sweep = lax.while_loop(lambda sweep: sweep.chunk >= 0, visit_chunk, sweep)
    return sweep.cotangents, sweep.end
