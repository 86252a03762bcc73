"""Gauss-Newton for a batch of independent problems, with Jacobians by autodiff."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit, repeat
from jaxorbit._core.backend.tracing import is_tracer, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.results import by_member
from jaxorbit._core.typing import Numeric

LEAST_DAMPING = 1e-4  # a fit whose steps have been shortened to this has stalled
_SHORTENING = 3.0
_NEGLIGIBLE = 1e-4  # of the residuals


class Fit(NamedTuple):
    x: Array  # (..., P)
    residuals: Array  # (..., M)
    inverse: Array  # (..., P, M) pseudo-inverse of the Jacobian
    full_rank: Array
    converged: Array
    iterations: Array


class Step(NamedTuple):
    """The solution of a linearised problem."""

    gain: Array  # (..., P, M) the pseudo-inverse of the Jacobian
    step: Array
    size: Array  # of the residuals
    removable: Array  # how much of that the step would remove
    full_rank: Array

    def is_within(self, tolerance: Numeric) -> Array:
        """Whether the fit has converged: the step would remove little of the residuals."""
        return self.removable <= tolerance + _NEGLIGIBLE * self.size


class _Iterate(NamedTuple):
    best: Fit
    damping: Array
    moving: Array


def _pseudo_inverse(jacobian: Array, is_scaled: bool) -> tuple[Array, Array]:
    """With the rank, which does not depend on the columns' units unless they are scaled already."""
    jacobian = jnp.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
    scale = (
        1.0 if is_scaled else safe.divide(1.0, jnp.linalg.norm(jacobian, axis=-2, keepdims=True))
    )
    u, s, vt = jnp.linalg.svd(jacobian * scale, full_matrices=False)
    kept = s > 1e-12 * s[..., :1]
    inverse = (u * jnp.where(kept, 1 / s, 0.0)[..., None, :]) @ vt * scale
    return inverse.swapaxes(-1, -2), kept.sum(axis=-1)


def linear_step(
    jacobian: Array, residuals: Array, unknowns: Array | int, is_scaled: bool = False
) -> Step:
    """The Gauss-Newton step. A column of zeros holds its variable, and is no ``unknown``."""
    gain, rank = _pseudo_inverse(jacobian, is_scaled)
    step = -safe.apply(gain, residuals)
    removable = safe.norm(safe.apply(jacobian, step))
    return Step(gain, step, safe.norm(residuals), removable, rank == unknowns)


def next_damping(damping: Array, is_better: Array) -> Array:
    """The share of the next step to take: more after a trial that lowered the residuals."""
    return jnp.where(is_better, jnp.minimum(1.0, _SHORTENING * damping), damping / _SHORTENING)


@jit
def _trial(state: _Iterate) -> Array:
    step = safe.apply(state.best.inverse, jnp.nan_to_num(state.best.residuals, posinf=0.0))
    return state.best.x - (state.damping * state.moving)[..., None] * step


@jit(static=["is_scaled"])
def _judge(
    state: _Iterate,
    x: Array,
    r: Array,
    jacobian: Array,
    tolerance: Array,
    limit: int,
    is_scaled: bool,
) -> _Iterate:
    """Keep a trial that lowers the residuals; otherwise shorten the step."""
    found = linear_step(jacobian, r, jacobian.shape[-1], is_scaled)
    is_better = state.moving & (found.size < safe.norm(state.best.residuals))
    trial = Fit(
        x, r, found.gain, found.full_rank, found.is_within(tolerance), state.best.iterations
    )
    best = by_member(is_better, trial, state.best)
    best = best._replace(iterations=best.iterations + state.moving)
    damping = next_damping(state.damping, is_better)
    can_go_on = (damping > LEAST_DAMPING) & jnp.isfinite(best.residuals).all(axis=-1)
    can_go_on &= best.iterations < limit
    return _Iterate(best, damping, state.moving & ~best.converged & can_go_on)


def with_jacobian(function: Callable[..., Array], x: Array, *args: Any) -> tuple[Array, Array]:
    """``function(x, *args)`` ``(..., M)``, and each member's Jacobian ``(..., M, P)``."""

    def shifted(offset: Array) -> tuple[Array, Array]:
        return (function(x + offset, *args),) * 2

    return jax.jacfwd(shifted, has_aux=True)(jnp.zeros(x.shape[-1]))[::-1]


def gauss_newton(
    residuals: Callable[..., Array],
    x: Array,
    *args: Any,
    tolerance: Numeric,
    limit: int = 40,
    shape: tuple[int, ...] | None = None,
    is_scaled: bool = False,
    linearized: Callable[..., tuple[Array, Array]] | None = None,
) -> Fit:
    """Minimise ``residuals(x, *args)`` ``(..., M)`` from ``x`` ``(..., P)``, member by member.

    A member has converged once a step could remove under ``tolerance``, or a ten-thousandth, of
    its residuals. ``x`` gets the first derivatives of the linearised problem with respect to
    ``args``, which are exact where the residuals vanish.

    Giving the ``shape`` of the residuals spares a trace of them. If ``x`` ``is_scaled``, spare
    variables take the shortest step in its units. ``linearized(x, *args)`` gives the residuals
    and their Jacobian, for a problem whose structure makes that cheaper than one ``jacfwd``.
    """
    fixed = jax.tree.map(lambda a: lax.stop_gradient(a) if is_tracer(a) else a, args)
    x, tolerance = lax.stop_gradient((jnp.asarray(x), tolerance))

    def evaluate(x: Array) -> tuple[Array, Array]:
        if linearized is not None:
            return linearized(x, *fixed)
        return with_jacobian(residuals, x, *fixed)

    def step(state: _Iterate) -> _Iterate:
        trial = _trial(state)
        return _judge(state, trial, *evaluate(trial), tolerance, limit, is_scaled)

    shape = shape or jax.eval_shape(lambda: residuals(x, *fixed)).shape
    batch = shape[:-1]
    no = jnp.zeros(shape[:-1], bool)
    x = jnp.broadcast_to(x, batch + x.shape[-1:])
    first = Fit(
        x, jnp.full(shape, jnp.inf, float), jnp.zeros(x.shape + shape[-1:]), no, no, no.astype(int)
    )
    fit = repeat(lambda s: s.moving.any(), step, _Iterate(first, jnp.ones(batch), ~no), fixed).best
    if namespace(args) is not jnp:
        return fit
    r = jnp.where(fit.converged[..., None], residuals(fit.x, *args), 0.0)
    return fit._replace(x=fit.x - safe.apply(fit.inverse, r - lax.stop_gradient(r)))
