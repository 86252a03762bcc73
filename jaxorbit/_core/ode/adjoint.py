"""Pull cotangents back through a window of a flight: the exact adjoint of the steps taken."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.ode.checkpoints import Reversible, reverse
from jaxorbit._core.ode.forward import (
    PAUSED,
    Inputs,
    Outputs,
    Window,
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
from jaxorbit._core.typing import PyTree
from jaxorbit.status import Status

TAPE = 128  # steps in a chunk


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


def last_reached(inputs: Inputs, status: Array, t: Array) -> Array:
    """The last of its output times that each lane has reached, if it stopped so."""
    closed = (status == Status.OK) | (inputs.leg.direction < 0)
    count = before(inputs.window, inputs.leg.direction, t, or_at=closed)
    return jnp.where(status == PAUSED, inputs.window.used, count) - 1


def read_samples(
    window: Window,
    seeds: Array,
    due: Callable[[Array], Array],
    sampled: Callable[[Any, Array, Array], Array],
    path: PyTree,
    pointer: Array,
    d_times: Array,
) -> tuple[Array, tuple[PyTree, Array]]:
    """The cotangents of a path and of the times, from the outputs that were ``sampled`` from it."""
    width, room = window.times.shape
    lanes = np.arange(width)

    def read(carry: tuple[PyTree, Array], index: Array, time: Array) -> tuple[PyTree, Array]:
        d_path, d_times = carry
        seed = seeds.at[lanes, index].get(mode="fill", fill_value=0.0)
        more, d_time = jax.vjp(lambda p, x: sampled(p, x, index < room), path, time)[1](seed)
        return jax.tree.map(jnp.add, d_path, more), d_times.at[lanes, index].add(
            d_time, mode="drop"
        )

    nothing = jax.tree.map(jnp.zeros_like, path)
    return visit(window, pointer, -1, due, read, (nothing, d_times))


def backward(
    inputs: Inputs, chunks: int, seeds: Outputs, params: Any, with_params: Callable[[Any], System]
) -> Cotangents:
    """Pull ``seeds`` back to the start, the stop, the times and ``params``.

    ``chunks`` is the most that the flight can have.
    """
    lanes = np.arange(len(inputs.t))

    def record(at: SolverState) -> tuple[SolverState, _Entry]:
        move = advance(inputs, at, *plan(inputs.system, at, inputs.leg, inputs.settings))
        return move.after, _Entry(at.t, at.y, move.plan, move.stretch.samples)

    def step(params: Any, t: Array, y: Array, stop: Array, chosen: Plan) -> Any:
        return commit(with_params(params), t, y, inputs.leg._replace(stop=stop), chosen)

    def undo(entry: _Entry, pointer: Array, d: Cotangents) -> tuple[Array, Cotangents]:
        def due(time: Array) -> Array:
            return entry.samples & ((time >= entry.t) == (inputs.leg.direction > 0))

        given = params, entry.t, entry.y, inputs.leg.stop
        (_, _, path), vjp = jax.vjp(lambda *given: step(*given, entry.plan), *given)  # type: ignore[call-arg]
        pointer, (d_path, d_times) = read_samples(
            inputs.window, seeds.states, due, sample, path, pointer, d.times
        )
        d_t, d_y = d.t, d.y
        if seeds.records.shape[1]:
            rows = seeds.records.at[lanes, record_row(inputs.system, entry.plan)]
            seed = rows.get(mode="fill", fill_value=0.0).T
            d_t, d_y = d_t + seed[1], d_y + seed[2:]
        d_params, d_t, d_y, d_stop = vjp((d_t, d_y, d_path))
        d_params = jax.tree.map(jnp.add, d.params, d_params)
        return pointer, Cotangents(d_t, d_y, d.stop + d_stop, d_times, d_params)

    flight = Reversible(
        step=record,
        running=lambda at: running(inputs, at),
        last_output=lambda at: last_reached(inputs, at.status, at.t),
        undo=undo,
    )
    zeros = jax.tree.map(jnp.zeros_like, (inputs.t, inputs.window.times, params))
    at_end = Cotangents(seeds.t, seeds.y.T, *zeros)
    return reverse(flight, open_window(inputs), at_end, TAPE, chunks)[0]
