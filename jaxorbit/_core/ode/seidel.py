"""Solve a step of a second-order system by Gauss-Seidel sweeps over its nodes.

Each node is updated from those before it, so one sweep does the work of two Picard iterations. The
nodes are then a loop, which suits a CPU as one kernel but would be many launches on a GPU.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import KERNEL, part
from jaxorbit._core.backend.tracing import interpreting
from jaxorbit._core.backend.xla.fusion import fold, materialize, one_kernel
from jaxorbit._core.ode.collocation import lobatto


class Field(NamedTuple):
    """Accelerations that depend on the positions alone: ``function(positions, *numbers)``."""

    function: Callable[..., Array]
    numbers: tuple[Any, ...]


class Relaxed(NamedTuple):
    """An iteration, in each lane."""

    values: Array
    error: Array  # over its allowance
    sweeps: Array

    @classmethod
    def begun(cls, values: Array, active: Array) -> "Relaxed":
        return cls(values, jnp.where(active, 2.0, 0.0), jnp.zeros(active.shape, jnp.int32))

    def moving(self, limit: int) -> Array:
        return (self.error > 1) & (self.sweeps < limit)


def late_error(change: Callable[[int], Array], weight: Array) -> Array:
    """An iterate's error gathers late in the step. One node alone could vanish by chance."""
    return fold(jnp.maximum, jnp.maximum(abs(change(-1)), abs(change(-4))) * abs(weight))


def _relax(
    function: Callable[..., Array],
    limit: int,
    numbers: tuple[Any, ...],
    y: Array,
    h: Array,
    defect: Array | None,
    weight: Array,
    start: Relaxed,
) -> Relaxed:
    size, count = len(weight), len(start.values)
    rule = lobatto(count)

    def sweep(last: Relaxed) -> Relaxed:
        moving = last.moving(limit)
        before = materialize(last.values[-4:])

        def update(node: Array, rates: Array) -> Array:
            weights = jnp.asarray(rule.double_integral)[node]
            terms = [weights[k] * rates[k] for k in range(count)]
            bend = sum(terms[2::2], terms[0]) + sum(terms[3::2], terms[1])
            reach = jnp.asarray(rule.tau)[node] * y[size:] + h * bend
            new = function(materialize(y[:size] + h * reach)[None], *numbers)[0]
            new = jnp.where(moving, new if defect is None else new + defect[node], rates[node])
            return lax.dynamic_update_index_in_dim(rates, materialize(new), node, 0)

        rates = lax.fori_loop(0, count, update, last.values)
        error = late_error(lambda node: rates[node] - before[node], weight)
        return Relaxed(rates, jnp.where(moving, error, last.error), last.sweeps + moving)

    return lax.while_loop(lambda state: state.moving(limit).any(), sweep, start)


@part(static=["function", "limit"], level=KERNEL)
def _kernel(function: Callable[..., Array], limit: int, given: tuple[Any, ...]) -> Relaxed:
    """Its operations are too many and too small for the interpreter."""
    return one_kernel(functools.partial(_relax, function, limit))(*given)


def relax(
    field: Field,
    y: Array,
    h: Array,
    defect: Array | None,
    weight: Array,
    start: Relaxed,
    limit: int,
) -> Relaxed:
    """Iterate the accelerations of a step from ``y``, until their weighted change is at most 1."""
    if defect is None and interpreting():  # so that one kernel serves both uses
        defect = jnp.zeros_like(start.values)
    given = field.numbers, y[: 2 * len(weight)], h, defect, weight, start
    return _kernel(field.function, limit, given)
