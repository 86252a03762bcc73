"""Constrained minimisation of any differentiable function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxorbit._core import validate
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.results import Outcome, Result
from jaxorbit.optimize._lagrangian import Solver
from jaxorbit.status import Status

DEFAULT_ITERATIONS = 2000
DEFAULT_TOLERANCE = 1e-4


class Objective(Result):
    """A ``cost``, with values to be made ``zero`` and values to keep ``nonpositive``.

    Both are any pytree of arrays, in any units.
    """

    cost: Any
    zero: Any = ()
    nonpositive: Any = ()


class History(Result):
    """The cost and the scaled violation of the constraints by iteration, padded with NaN."""

    cost: Array
    violation: Array


class Minimum(Outcome):
    """The result of ``minimize``: the last ``params`` and their ``objective``.

    ``status`` is OK at a minimum that meets the constraints, NO_CONVERGENCE if it meets them but
    could still improve, NO_SOLUTION if it does not meet them, and INVALID_INPUT if the function is
    NaN at the guess.
    """

    params: Any
    objective: Objective
    iterations: Array
    history: History
    status: Array


def _bounded(
    guess: Array, scale: Array, low: Array, high: Array
) -> tuple[Callable[[Array], Array], Array]:
    """A smooth map from free variables onto the box, and where to start.

    It can reach the bounds.
    """
    boxed = jnp.isfinite(low) & jnp.isfinite(high)
    walled = jnp.isfinite(low) ^ jnp.isfinite(high)
    wall = jnp.where(jnp.isfinite(low), low, jnp.where(walled, high, 0.0))
    side = jnp.where(jnp.isfinite(low), 1.0, -1.0)
    width = jnp.where(boxed, high - low, 1.0)
    pace = jnp.minimum(1.0, 2 * scale / jnp.maximum(width, 1e-300))

    def place(z: Array) -> Array:
        inside = wall + width * (1 + jnp.sin(pace * z)) / 2
        beside = wall + side * scale * (jnp.sqrt(z * z + 0.04) - 0.2)
        return jnp.where(boxed, inside, jnp.where(walled, beside, guess + scale * z))

    # The map is flat on a bound, so a guess there starts a little inside.
    share = jnp.clip(2 * (guess - wall) / jnp.maximum(width, 1e-300) - 1, -0.99, 0.99)
    gap = jnp.maximum(side * (guess - wall) / scale, 0.005)
    return place, jnp.where(
        boxed, jnp.arcsin(share) / pace, jnp.where(walled, jnp.sqrt(gap * (gap + 0.4)), 0.0)
    )


def solve(
    function: Callable[[Any], Any],
    guess: Any,
    scale: Any,
    low: Any,
    high: Any,
    optimizer: Any,
    limit: int,
    tolerance: float,
) -> tuple[Minimum, Any]:
    """``minimize`` for one problem, uncompiled, with ``scale`` and bounds shaped like ``guess``.

    ``function`` also returns anything else that is wanted at the minimum, which spares compiling
    it a second time.
    """
    flat, unravel = ravel_pytree(guess)

    def spread(tree: Any) -> Array:
        return ravel_pytree(jax.tree.map(lambda x, like: x + jnp.zeros_like(like), tree, guess))[0]

    def objective(params: Any) -> tuple[Objective, Any]:
        result, extra = function(params)
        result = result if isinstance(result, Objective) else Objective(result)
        return jax.tree.map(validate.real, result), extra

    def flat_objective(z: Array) -> tuple[Array, Any]:
        result, extra = objective(unravel(place(z)))
        return ravel_pytree(result)[0], extra

    shapes = jax.eval_shape(objective, guess)
    example, extra = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
    if jnp.shape(example.cost) != ():
        raise ValueError(f"The cost must be one number; got shape {jnp.shape(example.cost)}.")
    values, restore = ravel_pytree(example)
    place, start = _bounded(flat, *map(spread, (scale, low, high)))
    equalities = sum(leaf.size for leaf in jax.tree.leaves(example.zero))
    solver = Solver(flat_objective, equalities, optimizer, limit, tolerance)
    end, feasible, stationary = lax.stop_gradient(solver.run(start, len(values), extra))
    status = jnp.where(stationary, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(feasible, status, Status.NO_SOLUTION)
    status = jnp.where(jnp.isfinite(end.point.values).all(), status, Status.INVALID_INPUT)
    return Minimum(
        unravel(place(end.point.x)),
        restore(end.point.values),
        end.iteration,
        History(*end.history.T),
        status.astype(jnp.int32),
    ), end.point.extra


def minimize(
    function: Callable[[Any], Any],
    guess: Any,
    *,
    scale: Any = None,
    low: Any = None,
    high: Any = None,
    optimizer: Any = None,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Minimum:
    """Minimise ``function(params)``, which returns a cost or an ``Objective``, in a compiled loop.

    Constraints are met by an augmented Lagrangian and then Newton's method. Use ``jax.vmap`` for
    many problems or starts. The result is not differentiable.

    Args:
        guess: any pytree of arrays.
        scale: a sizeable change of each leaf; by default its largest magnitude, or 1 if zero.
        low, high: bounds, which are never crossed. These and ``scale`` are each one number or a
            pytree like ``guess``.
        optimizer: any optax optimiser, working on scaled variables; L-BFGS by default.
        max_iterations: evaluations of the function and its derivatives.
        tolerance: on the gradient along the constraints, relative to the first gradient.
    """
    guess = jax.tree.map(lambda x: validate.real(x, "guess"), guess)

    def like(value: Any) -> Any:
        return jax.tree.map(lambda _: validate.real(value), guess) if jnp.isscalar(value) else value

    if scale is None:
        scale = jax.tree.map(lambda x: jnp.where(jnp.any(x != 0), jnp.max(abs(x)), 1.0), guess)
    low = like(-jnp.inf if low is None else low)
    high = like(jnp.inf if high is None else high)
    for bottom, top in zip(jax.tree.leaves(low), jax.tree.leaves(high), strict=True):
        validate.require(validate.real(bottom) <= top, "low must not exceed high")
    limit = validate.count(max_iterations, "max_iterations", 20)

    def run(guess: Any, scale: Any, low: Any, high: Any) -> Minimum:
        settings = optimizer, limit, tolerance
        return solve(lambda p: (function(p), ()), guess, scale, low, high, *settings)[0]

    return jit(run, level="small")(guess, like(scale), low, high)
