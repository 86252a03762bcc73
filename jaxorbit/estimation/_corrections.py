"""The differential corrections of a batch fit, for each member of a batch.

While the orbit is rough, only an arc around its start is fitted, with damped steps and with
weights no finer than the misses. The arc doubles each time that it fits. Then come Gauss-Newton
steps on all the observations, with the outliers judged anew whenever these settle.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import LEAST_DAMPING, Step, linear_step, next_damping
from jaxorbit._core.results import by_member

# Misses and steps of a rough orbit, as shares of its radius and its speed.
NEAR = 2e-3  # the model is nearly linear within this
_STATE_STEP = 5e-2
_PARAMETER_STEP = 2e-3
_ARC_FITS = 0.3  # once a step could remove no more than this share of the residuals
_ARC_ITERATIONS = 8
_ARC_GROWTH = 2.0
_ROUGH_ITERATIONS = 150
_TOLERANCE = 1e-2  # standard deviations that a further step could gain
_SETTLED = 0.05  # the share of the residuals that a step may still remove when outliers are judged
_ROUNDING = 0.5  # the same once a step has failed, as one may for the integrator's own error
_MEDIAN_TO_SIGMA = 1.4826
_EDITING_SHARE = 0.8  # of the iterations; later the outliers stay as they are, to end any cycle


class Problem(NamedTuple):
    """M cells of observations, and P unknowns."""

    guess: Array  # (..., P)
    information: Array  # (..., P, P), a square root of the priors'
    free: Array  # (..., P)
    is_bias: Array  # (P,)
    seen: Array  # (..., M)
    sigma: Array  # (..., M)
    distance: Array  # (..., M) seconds from the start
    reject: Array
    limit: Array


class Linearised(NamedTuple):
    residuals: Array  # (..., M)
    jacobian: Array  # (..., M, P)
    reach: Array  # (..., M) the residual that an error as large as the orbit would make
    usable: Array  # (..., M) seen, and reached by the flight
    status: Array


class Iterate(NamedTuple):
    x: Array  # the best so far, which the next three belong to
    linearised: Linearised
    weights: Array
    solution: Step  # of the weighted residuals, followed by the priors'
    trial: Array
    damping: Array
    arc: Array  # s on either side of the start
    is_rough: Array
    tries: Array  # on this arc
    iterations: Array
    converged: Array
    moving: Array


def _prior_misses(problem: Problem, x: Array) -> Array:
    return safe.apply(problem.information, x - problem.guess)


def _weighted(problem: Problem, x: Array, found: Linearised, weights: Array, rough: Array) -> Array:
    priors = jnp.where(rough[..., None], 0.0, _prior_misses(problem, x))
    return safe.join(weights * found.residuals, priors)


def _relative(found: Linearised, values: Array, among: Array) -> Array:
    """The root mean square of ``values`` as shares of the orbit's size."""
    shares = safe.divide(values, found.reach) * among
    return safe.norm(shares) / jnp.sqrt(jnp.maximum(among.sum(axis=-1), 1))


def _stiffness(x: Array, found: Linearised) -> Array:
    """One over the step that each unknown of a rough orbit may take."""
    sizes = jnp.repeat(safe.norm(x[..., :6].reshape(*x.shape[:-1], 2, 3)), 3, axis=-1)
    effects = abs(safe.divide(found.jacobian[..., 6:], found.reach[..., None])).max(axis=-2)
    return safe.join(safe.divide(1.0, _STATE_STEP * sizes), effects / _PARAMETER_STEP)


def _solved(problem: Problem, x: Array, found: Linearised, weights: Array, rough: Array) -> Step:
    free = problem.free & ~(rough[..., None] & problem.is_bias)
    damped = _stiffness(x, found)[..., None] * np.eye(x.shape[-1])
    priors = jnp.where(rough[..., None, None], damped, problem.information)
    matrix = jnp.concatenate([weights[..., None] * found.jacobian, priors], axis=-2)
    misses = _weighted(problem, x, found, weights, rough)
    return linear_step(matrix * free[..., None, :], misses, free.sum(axis=-1))


def _arc_weights(problem: Problem, found: Linearised, arc: Array) -> Array:
    inside = found.usable & (problem.distance <= arc[..., None])
    floor = _relative(found, found.residuals, inside)[..., None] * found.reach
    return inside / jnp.maximum(problem.sigma, floor)


def _edited(problem: Problem, found: Linearised, weights: Array, solution: Step) -> Array:
    """The observations to keep. One that was left out has the orbit's own error to allow for."""
    misses = abs(found.residuals) / problem.sigma
    median = jnp.nanmedian(jnp.where(found.usable, misses, jnp.nan), axis=-1, keepdims=True)
    scale = jnp.maximum(1.0, _MEDIAN_TO_SIGMA * jnp.nan_to_num(median))
    covariance = solution.gain @ solution.gain.swapaxes(-1, -2)
    variance = jnp.sum(found.jacobian @ covariance * found.jacobian, axis=-1)
    allowed = jnp.sqrt(1 + jnp.where(weights > 0, 0.0, variance) / problem.sigma**2)
    return found.usable & ~(misses > problem.reject[..., None] * scale * allowed)


def _corrected(problem: Problem, state: Iterate, is_new: Array) -> tuple[Array, Step]:
    """The next weights and step. Only a fit that has settled can tell which are the outliers."""
    found = state.linearised
    is_whole = is_new | ~jnp.isfinite(problem.reject)
    kept = found.usable & (is_whole[..., None] | (state.weights > 0))
    arc = _arc_weights(problem, found, state.arc)
    weights = jnp.where(state.is_rough[..., None], arc, kept / problem.sigma)
    solution = _solved(problem, state.x, found, weights, state.is_rough)
    settled = solution.removable <= _TOLERANCE + _SETTLED * solution.size
    may_edit = ~state.is_rough & (settled | (state.damping < LEAST_DAMPING))
    may_edit &= state.tries <= _EDITING_SHARE * problem.limit
    edited = _edited(problem, found, weights, solution) / problem.sigma
    weights = jnp.where(may_edit[..., None], edited, weights)
    return weights, _solved(problem, state.x, found, weights, state.is_rough)


def _next_arc(problem: Problem, state: Iterate) -> tuple[Array, Array]:
    """The arc to fit next, and whether the orbit is still rough."""
    found = state.linearised
    later = problem.seen & (problem.distance > state.arc[..., None])
    nearest = jnp.where(later, problem.distance, jnp.inf).min(axis=-1)
    timescale = safe.divide(safe.norm(state.x[..., :3]), safe.norm(state.x[..., 3:6]))
    arc = jnp.maximum(_ARC_GROWTH * state.arc, nearest + timescale / 4)
    all_reached = (found.usable == problem.seen).all(axis=-1)
    is_near = all_reached & (_relative(found, found.residuals, found.usable) < NEAR)
    return arc, later.any(axis=-1) & ~is_near & (state.iterations < _ROUGH_ITERATIONS)


@jit(static=["batch"])
def first(problem: Problem, batch: tuple[int, ...]) -> Iterate:
    """Before the first flight, with an empty arc."""
    cells, size = problem.seen.shape[-1], problem.guess.shape[-1]
    no = jnp.zeros(batch, bool)
    count = no.astype(jnp.int32)
    zero = jnp.zeros(batch)
    row = jnp.zeros((*batch, cells))
    x = jnp.broadcast_to(problem.guess, (*batch, size))
    found = Linearised(row, jnp.zeros((*batch, cells, size)), row, row > 0, count)
    solution = Step(jnp.zeros((*batch, size, cells + size)), 0 * x, zero + jnp.inf, zero, no)
    return Iterate(x, found, row, solution, x, zero + 1, zero - 1, ~no, count, count, no, ~no)


def _judged(problem: Problem, state: Iterate, found: Linearised) -> tuple[Iterate, Array]:
    """Keep a trial that lowers the residuals; otherwise shorten the step."""
    size = safe.norm(_weighted(problem, state.trial, found, state.weights, state.is_rough))
    reached = (found.usable | ~(state.weights > 0)).all(axis=-1)
    better = (reached & (size < state.solution.size)) | (state.iterations == 0)
    x, best = by_member(better, (state.trial, found), (state.x, state.linearised))
    return state._replace(
        x=x,
        linearised=best,
        damping=next_damping(state.damping, better),
        tries=state.tries + 1,
        iterations=state.iterations + 1,
    ), size


@jit
def advanced(problem: Problem, before: Iterate, found: Linearised) -> Iterate:
    """The iterate after its trial has been propagated."""
    state, size = _judged(problem, before, found)
    last = before.solution
    # A step that promised little has been taken, or the arc's observations are met.
    arc_fits = last.removable <= _ARC_FITS * last.size
    arc_fits |= size**2 <= (before.weights > 0).sum(axis=-1) / 100
    widen = state.is_rough & (arc_fits | (state.tries >= _ARC_ITERATIONS))
    arc, is_rough = by_member(widen, _next_arc(problem, state), (state.arc, state.is_rough))
    is_new = state.is_rough & ~is_rough
    damping = jnp.where(widen, 1.0, state.damping)
    tries = jnp.where(widen, 1, state.tries)
    state = state._replace(arc=arc, is_rough=is_rough, damping=damping, tries=tries)
    weights, solution = _corrected(problem, state, is_new)
    damping = jnp.where(((weights > 0) != (before.weights > 0)).any(axis=-1), 1.0, damping)
    stalled = damping < LEAST_DAMPING
    rms = solution.size / jnp.sqrt(jnp.maximum((weights > 0).sum(axis=-1), 1))
    allowed = jnp.where(damping < 1, _ROUNDING * jnp.maximum(rms, 1.0), _TOLERANCE)
    converged = ~is_rough & solution.is_within(allowed)
    can_go_on = state.linearised.usable.any(axis=-1) & jnp.isfinite(solution.size)
    can_go_on &= is_rough | (~stalled & (tries < problem.limit))
    after = state._replace(
        weights=weights,
        solution=solution,
        trial=state.x + damping[..., None] * solution.step,
        damping=damping,
        converged=converged,
        moving=can_go_on & ~converged,
    )
    return by_member(before.moving, after, before._replace(trial=before.x))


@jit
def differentiable(problem: Problem, last: Iterate, residuals: Array) -> Array:
    """The solution, with the derivatives that the linearised problem gives it."""
    used = last.converged[..., None] & (last.weights > 0)
    misses = jnp.where(used, residuals, 0.0) / problem.sigma
    misses = safe.join(misses, _prior_misses(problem, last.x))
    moved = jnp.where(last.converged[..., None], misses - lax.stop_gradient(misses), 0.0)
    held = jnp.where(problem.free, 0.0, problem.guess - lax.stop_gradient(problem.guess))
    return last.x + held - safe.apply(last.solution.gain, moved)
