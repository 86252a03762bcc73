"""Differentiate a solved step, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxorbit._core.backend.xla.fusion import fold
from jaxorbit._core.ode.collocation import lobatto, node_increments, node_states
from jaxorbit._core.ode.damping import corrected
from jaxorbit._core.ode.picard import MAX_SWEEPS, largest, relax
from jaxorbit._core.ode.system import Mode, System

_TOLERANCE = 1e-11  # relative, in each row of a tangent
_NEGLIGIBLE_ROW = 1e-6  # a row this much smaller than the largest need not converge by itself
_TINY = 1e-300

T = TypeVar("T")
Linear = Callable[[Array], Array]


@jax.custom_jvp
def differentiable(
    system: System, t: Array, y: Array, h: Array, mode: Mode, stiff: Array, rates: Array
) -> Array:
    """``rates``, with the derivatives that keep the collocation equations satisfied."""
    return rates


def _solver(precondition: Linear | None) -> Callable[[Linear, Array], Array]:
    """Solves ``matvec(x) = b`` by iteration, where ``matvec`` is near the identity."""

    def error_of(change: Array, x: Array) -> Array:
        rows = fold(jnp.maximum, abs(x), 1)
        return largest(change / (rows + _NEGLIGIBLE_ROW * largest(rows) + _TINY)) / _TOLERANCE

    def solve(matvec: Linear, b: Array) -> Array:
        def update(x: Array) -> Array:
            return b + x - matvec(x) if precondition is None else x + precondition(b - matvec(x))

        everywhere = jnp.ones(b.shape[-1], bool)
        return relax(update, b, error_of, everywhere, 2 * MAX_SWEEPS).values

    return solve


def _jacobian(system: System, times: Array, states: Array, mode: Mode) -> Array:
    """The rates' derivatives by each row of the state and then by time, on a first axis."""

    def column(seed: Array) -> Array:
        by_time = jnp.broadcast_to(seed[-1], times.shape)
        by_state = jnp.broadcast_to(seed[:-1, None], states.shape)
        rates = lambda t, y: system.rates(t, y, mode)  # noqa: E731
        return jax.jvp(rates, (times, states), (by_time, by_state))[1]

    return jax.vmap(column)(jnp.eye(states.shape[1] + 1))


def instantiated(tangents: T) -> T:
    """With arrays in place of symbolic zeros."""
    return jax.tree.map(
        lambda d: jnp.zeros(d.shape) if isinstance(d, SymbolicZero) else d, tangents
    )


def moved_part(function: Callable[..., T], primals: tuple[Any, ...], tangents: Any) -> T | None:
    """The tangent of ``function(*primals)`` from the leaves that have one; None if none has."""
    leaves, tree = jax.tree.flatten(primals)
    each = enumerate(cast(Any, tree).flatten_up_to(tangents))
    moved = {k: d for k, d in each if not isinstance(d, SymbolicZero)}
    if not moved:
        return None

    def of_some(some: dict[int, Array]) -> T:
        return function(*jax.tree.unflatten(tree, [some.get(k, x) for k, x in enumerate(leaves)]))

    return jax.jvp(of_some, ({k: leaves[k] for k in moved},), (moved,))[1]


def _jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    system, t, y, h, mode, stiff, _ = primals
    rates = differentiable(*primals)
    dt, dy, dh = instantiated(tangents[1:4])
    (states, times), (d_states, d_times) = jax.jvp(
        lambda t, y, h: (node_states(y, h, rates, system.coupled), t + lobatto(len(rates)).tau * h),
        (t, y, h),
        (dt, dy, dh),
    )
    # Formed once, however many directions are being pushed through.
    jacobian = _jacobian(system, times, states, mode)

    def by_states(d_states: Array) -> Array:
        terms = [jacobian[k] * d_states[:, k : k + 1] for k in range(d_states.shape[1])]
        return sum(terms[1:], terms[0])

    def matvec(d_rates: Array) -> Array:
        return d_rates - by_states(node_increments(h, d_rates, system.positions, system.coupled))

    direct = by_states(d_states) + jacobian[-1] * d_times
    by_parameters = moved_part(lambda own: own.rates(times, states, mode), (system,), tangents[:1])
    direct += 0.0 if by_parameters is None else by_parameters
    forward = backward = _solver(None)
    if system.is_damped:
        damping = lax.stop_gradient(system.forcing(times, states, mode).damping)

        def newton(residual: Array) -> Array:
            return corrected(damping, lax.stop_gradient(h), stiff, residual)

        forward = _solver(newton)
        backward = _solver(lambda x: jax.linear_transpose(newton, x)(x)[0])
    return rates, lax.custom_linear_solve(matvec, direct, forward, backward)


differentiable.defjvp(_jvp, symbolic_zeros=True)
