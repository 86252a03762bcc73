"""Solve one step's collocation equations by Picard iteration, and differentiate the solution.

With an approximation, the iteration runs on the approximation plus a frozen defect, and the true
rates are evaluated only to refresh the defect: usually twice a step. Every lane stops iterating
by itself, so its result does not depend on its neighbours.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxorbit._core.backend.fusion import fold
from jaxorbit._core.ode.collocation import TAU, node_increments, node_states, tail
from jaxorbit._core.ode.system import Mode, System

_MAX_SWEEPS = 24  # of two iterations each
_MAX_ROUNDS = 10
_ROUGH_TOLERANCE = 1e-6
_ROUNDING = 2e-15


class Solved(NamedTuple):
    rates: Array
    converged: Array
    effort: Array  # share of the allowed iterations that was used
    rough_tail: Array


def _relax(
    update: Callable[[Array], Array],
    rates: Array,
    size: Callable[[Array, Array], Array],
    active: Array,
    limit: int = _MAX_SWEEPS,
) -> tuple[Array, Array, Array]:
    """Iterate ``update`` until ``size(change, rates)`` is at most 1."""

    def sweep(carry: Any) -> Any:
        rates, error, sweeps = carry
        moving = (error > 1) & (sweeps < limit)
        half = update(rates)
        new = jnp.where(moving, update(half), rates)
        return new, jnp.where(moving, size(new - half, new), error), sweeps + moving

    start = (rates, jnp.where(active, 2.0, 0.0), jnp.zeros(active.shape, jnp.int32))
    rates, error, sweeps = lax.while_loop(
        lambda c: ((c[1] > 1) & (c[2] < limit)).any(), sweep, start
    )
    return rates, error <= 1, sweeps / limit


def largest(values: Array) -> Array:
    """Largest magnitude in each lane."""
    return fold(jnp.maximum, abs(values))


def _late(change: Array, weight: Array) -> Array:
    """An iterate's error gathers late in the step. One node alone could vanish by chance."""
    return largest(jnp.maximum(abs(change[-1]), abs(change[-4])) * weight)


def _relax_approximation(
    system: System, y: Array, h: Array, rates: Array, defect: Any, weight: Array, active: Array
) -> tuple[Array, Array, Array]:
    def update(rates: Array) -> Array:
        return system.approximation(node_states(y, h, rates, system.positions or None)) + defect

    return _relax(update, rates, lambda change, _: _late(change, weight), active)


def _weight(system: System, y: Array, h: Array) -> Array:
    """Turns a change of the rates into a relative change of the state."""
    return abs(h) / system.scale(y)[system.positions :]


def predict(system: System, y: Array, h: Array, active: Array) -> Array:
    """Rates of the approximation alone, roughly."""
    weight = _weight(system, y, h) * (0.02 / _ROUGH_TOLERANCE)
    return _relax_approximation(system, y, h, system.first_guess(y, TAU * h), 0.0, weight, active)[
        0
    ]


def solve(
    system: System, t: Array, y: Array, h: Array, mode: Mode, rtol: Array, active: Array
) -> Solved:
    """The rates at the nodes of the step from ``(t, y)``."""
    times, weight = t + TAU * h, _weight(system, y, h)
    tolerance = jnp.maximum(rtol, _ROUNDING)
    if not system.has_approximation:
        exact = system.coupled == system.positions  # purely second order

        def size(change: Array, rates: Array) -> Array:
            if exact:
                return _late(change, weight) * (0.02 / tolerance)
            return largest(change * weight) / (tolerance + _ROUNDING * largest(rates * weight))

        def states(rates: Array) -> Array:
            return node_states(y, h, rates, system.coupled)

        rates, converged, effort = _relax(
            lambda rates: system.rates(times, states(rates), mode),
            system.first_guess(y, TAU * h),
            size,
            active,
        )
        rough = system.rough_rates(times, states(rates), mode)[1]
        return Solved(rates, converged, effort, 0 * weight if rough is None else tail(rates))

    def refresh(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        solved, defect, last_change, moving, rounds = carry
        states = node_states(y, h, solved.rates, system.coupled)
        full, rough = system.rough_rates(times, states, mode)
        fresh = full - system.approximation(states)
        change = largest((fresh - defect) * weight)
        # The defect shrinks geometrically, so the last two changes foretell the next.
        contraction = jnp.clip(3 * change / last_change, 1e-4, 1.0)
        done = change * contraction <= tolerance
        goal = jnp.where(done, tolerance, jnp.maximum(tolerance, 3e-5 * change))
        rates, settled, effort = _relax_approximation(
            system, y, h, full, fresh, weight * (0.02 / goal), moving
        )
        effort = jnp.maximum(jnp.maximum(effort, solved.effort), (rounds + 1) / _MAX_ROUNDS)
        new = Solved(rates, done & settled, effort, 0 * weight if rough is None else tail(rough))
        solved = jax.tree.map(lambda a, b: jnp.where(moving, a, b), new, solved)
        return solved, fresh, change, moving & ~done & settled & (change < 10), rounds + 1

    rates = predict(system, y, h, active)
    first = Solved(rates, ~active, jnp.zeros_like(h), 0 * weight)
    start = (first, jnp.zeros_like(rates), jnp.full_like(h, 1e-300), active, jnp.array(0))
    return lax.while_loop(lambda c: c[3].any() & (c[4] < _MAX_ROUNDS), refresh, start)[0]


@jax.custom_jvp
def differentiable(system: System, t: Array, y: Array, h: Array, mode: Mode, rates: Array) -> Array:
    """``rates``, with the derivatives that keep the collocation equations satisfied."""
    return rates


def _solve_linear(matvec: Callable[[Array], Array], b: Array) -> Array:
    def size(change: Array, x: Array) -> Array:
        rows = fold(jnp.maximum, abs(x), 1)
        return largest(change / (rows + 1e-6 * largest(rows) + 1e-300)) * 1e11

    active = jnp.ones(b.shape[-1], bool)
    return _relax(lambda x: b + x - matvec(x), b, size, active, 2 * _MAX_SWEEPS)[0]


def _differentiable_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    system, t, y, h, mode, _ = primals
    rates = differentiable(*primals)
    dt, dy, dh = (jnp.zeros(d.shape) if isinstance(d, SymbolicZero) else d for d in tangents[1:4])
    (states, times), (dstates, dtimes) = jax.jvp(
        lambda t, y, h: (node_states(y, h, rates, system.coupled), t + TAU * h),
        (t, y, h),
        (dt, dy, dh),
    )

    # The Jacobian of the rates is formed once, however many directions are being pushed through.
    def column(seed: Array) -> Array:
        seeds = seed[-1] + 0 * times, seed[:-1, None] + 0 * states
        return jax.jvp(lambda t, y: system.rates(t, y, mode), (times, states), seeds)[1]

    jacobian = jax.vmap(column)(jnp.eye(states.shape[1] + 1))

    def push(dstates: Array) -> Array:
        terms = [jacobian[k] * dstates[:, k : k + 1] for k in range(dstates.shape[1])]
        return sum(terms[1:], terms[0])

    forcing = push(dstates) + jacobian[-1] * dtimes
    leaves, tree = jax.tree.flatten(system)
    moved = {
        k: d
        for k, d in enumerate(cast(Any, tree).flatten_up_to(tangents[0]))
        if not isinstance(d, SymbolicZero)
    }
    if moved:

        def with_leaves(some: dict[int, Array]) -> Array:
            rebuilt = jax.tree.unflatten(tree, [some.get(k, leaf) for k, leaf in enumerate(leaves)])
            return rebuilt.rates(times, states, mode)

        forcing += jax.jvp(with_leaves, ({k: leaves[k] for k in moved},), (moved,))[1]

    def matvec(x: Array) -> Array:
        return x - push(node_increments(h, x, system.positions, system.coupled))

    return rates, lax.custom_linear_solve(matvec, forcing, _solve_linear, _solve_linear)


differentiable.defjvp(_differentiable_jvp, symbolic_zeros=True)
