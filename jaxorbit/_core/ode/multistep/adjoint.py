"""Pull cotangents back through a window that the multistep method has flown."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.ode.adjoint import last_reached, read_samples
from jaxorbit._core.ode.checkpoints import Reversible, reverse
from jaxorbit._core.ode.forward import Inputs, Outputs, running
from jaxorbit._core.ode.multistep.dense import Path
from jaxorbit._core.ode.multistep.forward import (
    Plan,
    close_window,
    commit_run,
    commit_start,
    open_window,
    plan_run,
    sample,
)
from jaxorbit._core.ode.multistep.grid import Grid
from jaxorbit._core.ode.multistep.march import Nodes
from jaxorbit._core.ode.multistep.system import Coasting

TAPE = 32  # runs in a chunk


class _Carried(NamedTuple):
    """The part of a grid that has derivatives."""

    history: Nodes
    y: Array

    @classmethod
    def of(cls, grid: Grid) -> "_Carried":
        return cls(grid.history, grid.y)

    def put_in(self, grid: Grid) -> Grid:
        return grid._replace(**self._asdict())


class _Cotangents(NamedTuple):
    carried: _Carried
    params: Any
    times: Array


def backward(
    with_params: Callable[[Any], Inputs], params: Any, chunks: int, seeds: Outputs
) -> tuple[Any, Array]:
    """Pull ``seeds`` back to ``params``, from which the inputs are made, and to the output times.

    ``chunks`` is the most that the flight can have.
    """
    inputs = with_params(params)

    def step(state: tuple[Grid, Array]) -> tuple[tuple[Grid, Array], tuple[Grid, Plan]]:
        grid, turn = state
        plan, begun = plan_run(inputs, grid, turn)
        grid = commit_start(inputs, grid, plan, begun)
        return (commit_run(inputs, grid, plan)[0], turn + 1), (grid, plan)

    def undo(entry: tuple[Grid, Plan], pointer: Array, d: _Cotangents) -> tuple[Array, _Cotangents]:
        grid, plan = entry

        def replayed(params: Any, carried: _Carried) -> tuple[_Carried, Path]:
            # A start keeps or replaces each lane's history, so it can be committed a second time.
            own = with_params(params)
            after, path = commit_run(own, commit_start(own, carried.put_in(grid), plan, grid), plan)
            return _Carried.of(after), path

        def due(time: Array) -> Array:
            return plan.ending.stretch.samples & (
                (time >= grid.covered) == (inputs.leg.direction > 0)
            )

        def sampled(given: tuple[Any, Path], time: Array, wanted: Array) -> Array:
            system = cast(Coasting, with_params(given[0]).system)
            return sample(system, given[1], time, wanted).swapaxes(1, 2)

        (_, path), vjp = jax.vjp(replayed, params, _Carried.of(grid))
        pointer, ((by_samples, d_path), d_times) = read_samples(
            inputs.window, seeds.states, due, sampled, (params, path), pointer, d.times
        )
        by_run, d_carried = vjp((d.carried, d_path))
        d_params = jax.tree.map(lambda *parts: sum(parts), d.params, by_samples, by_run)
        return pointer, _Cotangents(d_carried, d_params, d_times)

    def opened(params: Any) -> tuple[_Carried, Grid]:
        grid = open_window(with_params(params))
        return _Carried.of(grid), grid

    def closed(params: Any, carried: _Carried, grid: Grid) -> tuple[Array, ...]:
        return close_window(with_params(params), carried.put_in(grid))

    carried, through_opening, grid = jax.vjp(opened, params, has_aux=True)
    ends = seeds.t, seeds.y, seeds.memory
    (d_carried,) = jax.vjp(lambda x: closed(params, x, grid), carried)[1](ends)
    flight = Reversible(
        step=step,
        running=lambda state: running(inputs, state[0]),
        last_output=lambda state: last_reached(inputs, state[0].status, state[0].covered),
        undo=undo,
    )
    zeros = jax.tree.map(jnp.zeros_like, (params, inputs.window.times))
    d, (end, _) = reverse(
        flight, (grid, jnp.int32(0)), _Cotangents(d_carried, *zeros), TAPE, chunks
    )
    (at_end,) = jax.vjp(lambda params: closed(params, carried, end), params)[1](ends)
    (at_start,) = through_opening(d.carried)
    return jax.tree.map(lambda *parts: sum(parts), d.params, at_end, at_start), d.times
