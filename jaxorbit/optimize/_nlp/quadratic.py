"""A convex quadratic program, by Mehrotra's predictor-corrector method (SIAM J. Optim. 2, 1992).

    minimise  g·d + d·H d / 2   where   c + A d - softness λ = 0 or ≤ 0,   low ≤ d ≤ high

With softness the constraints give way like springs, so there is always a solution.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

_MOST_ITERATIONS = 40
_GAP = 1e-15  # of slack times force, at which to stop
_TO_BOUNDARY = 0.995  # of the way, so that slacks and duals stay positive
_NARROWEST = 1e-14  # a box with no inside is widened to this


class Quadratic(NamedTuple):
    hessian: Array
    gradient: Array
    rows: Array  # A, with the equalities first
    values: Array  # c
    softness: Array
    low: Array
    high: Array


class Solution(NamedTuple):
    step: Array
    multipliers: Array
    binds: Array  # for each constraint
    side: Array  # for each variable: -1 on its lower bound, 1 on its upper, or 0


class _Iterate(NamedTuple):
    unknowns: Array  # the step, then the equalities' multipliers
    slacks: Array  # of the lower bounds, the upper bounds and the inequalities
    duals: Array  # their multipliers
    iterations: Array


def _reach(at: _Iterate, d_slacks: Array, d_duals: Array) -> Array:
    """The share of a move after which some slack or force is zero."""
    return 1 / jnp.maximum(jnp.maximum(-d_slacks / at.slacks, -d_duals / at.duals).max(), 1e-30)


def solve(problem: Quadratic, equalities: int) -> Solution:
    """The box must be finite, and its size and the gradient's about 1."""
    hessian, gradient, rows, values, softness, low, high = problem
    n = len(gradient)
    high = jnp.maximum(high, low + _NARROWEST)
    parts = (n, 2 * n)
    free = jnp.zeros(equalities)
    matrix = jnp.block([[hessian, rows.T], [rows, -softness * jnp.eye(len(rows))]])

    def iterate(at: _Iterate) -> _Iterate:
        below, above, multipliers = jnp.split(at.duals, parts)
        _, _, room = jnp.split(at.slacks, parts)
        left = matrix @ jnp.append(at.unknowns, multipliers) + jnp.append(gradient, values)
        left += jnp.concatenate([above - below, free, room])
        lower, upper, inner = jnp.split(at.duals / at.slacks, parts)
        factors = lu_factor(matrix + jnp.diag(jnp.concatenate([lower + upper, free, -1 / inner])))

        def newton(change: Array) -> tuple[Array, Array, Array]:
            """The move that changes each slack times its force by ``change``."""
            to_low, to_high, to_inner = jnp.split(change / at.slacks, parts)
            move = lu_solve(
                factors, jnp.concatenate([to_low - to_high, free, -to_inner / inner]) - left
            )
            d_pulls = move[n + equalities :]
            d_slacks = jnp.concatenate([move[:n], -move[:n], (to_inner - d_pulls) / inner])
            return move[: n + equalities], d_slacks, (change - at.duals * d_slacks) / at.slacks

        products = at.slacks * at.duals
        _, d_slacks, d_duals = newton(-products)
        share = jnp.minimum(1.0, _reach(at, d_slacks, d_duals))
        after = jnp.mean((at.slacks + share * d_slacks) * (at.duals + share * d_duals))
        centre = after**3 / products.mean() ** 2
        move, d_slacks, d_duals = newton(centre - products - share * d_slacks * d_duals)
        share = jnp.minimum(1.0, _TO_BOUNDARY * _reach(at, d_slacks, d_duals))
        sound = jnp.isfinite(share + move.sum())
        return _Iterate(
            jnp.where(sound, at.unknowns + share * move, at.unknowns),
            jnp.where(sound, at.slacks + share * d_slacks, at.slacks),
            jnp.where(sound, at.duals + share * d_duals, at.duals),
            jnp.where(sound, at.iterations + 1, _MOST_ITERATIONS),
        )

    def unfinished(at: _Iterate) -> Array:
        return (at.iterations < _MOST_ITERATIONS) & (jnp.max(at.slacks * at.duals) > _GAP)

    half = (high - low) / 2
    slacks = jnp.concatenate([half, half, jnp.maximum(abs(values[equalities:]), 1.0)])
    start = _Iterate(jnp.append(low + half, free), slacks, 1 / slacks, jnp.array(0))
    end = lax.while_loop(unfinished, iterate, start)
    on_low, on_high, binds = jnp.split(end.duals > end.slacks, parts)
    multipliers = jnp.where(binds, end.duals[2 * n :], 0.0)
    return Solution(
        step=end.unknowns[:n],
        multipliers=jnp.append(end.unknowns[n:], multipliers),
        binds=jnp.append(jnp.ones(equalities, bool), binds),
        side=jnp.where(on_low, -1, jnp.where(on_high, 1, 0)),
    )
