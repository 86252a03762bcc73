"""Constrained minimisation of any differentiable function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.model import shared
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.results import Outcome, Result
from jaxorbit._core.typing import PyTree, Seconds
from jaxorbit.optimize._nlp.problem import Problem, Shape, flattened, unflattened
from jaxorbit.optimize._nlp.solve import (
    DEFAULT_ITERATIONS,
    History,
    settings_for,
    solve,
    without_derivatives,
)
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE

_MOST_GROWTH = 1e6  # of a scale, so that a step far out on an endless slope is not taken for short


class Objective(Result):
    """A cost, with its constraints.

    Attributes:
        cost: one number.
        zero: values to be made zero: any pytree of arrays, in any units.
        nonpositive: values to be kept at or under zero, in the same way.
    """

    cost: Any
    zero: Any = ()
    nonpositive: Any = ()


class Minimum(Outcome):
    """The result of ``minimize``.

    Attributes:
        params: the best found.
        objective: their cost and constraints.
        iterations: how many were taken.
        history: the cost and the violation at each.
        status: OK only at a local minimum that meets the constraints. Otherwise it is
            ITERATION_LIMIT or TIME_LIMIT; NO_SOLUTION if the method could get no nearer to the
            constraints; NO_CONVERGENCE if it stalled for another reason, such as a kink or noise;
            and INVALID_INPUT if the function or its derivative is NaN at the guess.
    """

    params: PyTree
    objective: Objective
    iterations: Array
    history: History
    status: Array


class _Function(Problem):
    function: Closure = shared()
    sizes: Any = shared()
    grows: Any = shared()  # 1 if a variable's scale follows its size, or 0

    def values(self, x: Array) -> tuple[Array, Any]:
        return self.function(x), ()

    def scale(self, x: Array, extra: PyTree) -> Array:
        return jnp.where(
            self.grows > 0, jnp.clip(abs(x), self.sizes, _MOST_GROWTH * self.sizes), self.sizes
        )


def _size(leaf: Any) -> Any:
    xp = namespace(leaf)
    largest = xp.max(abs(leaf), initial=0.0)
    return xp.where(largest > 0, largest, 1.0)


def minimize(
    function: Callable[..., Any],
    guess: PyTree,
    *,
    args: tuple[Any, ...] = (),
    scale: PyTree = None,
    low: PyTree = None,
    high: PyTree = None,
    optimizer: optax.GradientTransformation | None = None,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: Seconds | None = None,
    progress: bool = False,
) -> Minimum:
    """Minimise ``function(params, *args)``, which returns a cost or an ``Objective``.

    The method is ``optimize.sqp``, with exact second derivatives unless the function holds a
    flight or is very long. Use ``jax.vmap`` for many problems or starts. The result can be
    differentiated by ``args``, by the bounds and by whatever the function closes over.

    Args:
        function: of the parameters, written in JAX.
        guess: any pytree of arrays, or an earlier ``Minimum`` to go on from.
        args: numbers that can change from call to call without a new compilation.
        scale: a sizeable change of each leaf; by default its largest magnitude, or 1 if zero.
        low: bounds, which are never crossed. These and ``scale`` are each one number, or a pytree
            like ``guess``.
        high: the upper bounds.
        optimizer: any optax optimiser, to do the search inside an augmented Lagrangian before SQP
            finishes it. Over 600 variables it works alone, is L-BFGS by default, and the result
            cannot be differentiated.
        max_iterations: evaluations of the function and its derivatives.
        tolerance: on the gradient along the constraints relative to the whole gradient, or on
            Newton's step relative to ``scale``. The constraints are met to 1e-7 of ``scale``.
        time_limit: seconds, compilation included; but the result, which may be the guess, is
            evaluated however long that takes. It and ``progress``, which shows a bar, have no
            effect under ``jit`` and ``vmap``.
        progress: whether to show a progress bar on stderr.

    Returns:
        The best parameters found, and a status.

    Examples:
        >>> def problem(x):
        ...     return jo.optimize.Objective(x @ x, zero=x.sum() - 2)
        >>> print(np.round(jo.optimize.minimize(problem, np.array([3.0, 0.0])).params, 4))
        [1. 1.]
    """
    guess = guess.params if isinstance(guess, Minimum) else guess
    guess = jax.tree.map(lambda x: validate.real(x, "guess"), guess)
    plain = without_derivatives(guess)

    def spread(value: PyTree) -> Any:
        whole = jax.tree.map(lambda _: value, guess) if jnp.isscalar(value) else value
        return flattened(
            jax.tree.map(lambda like, x: validate.real(x) + np.zeros(like.shape), guess, whole)
        )

    sizes = spread(jax.tree.map(_size, plain) if scale is None else scale)
    bounds = spread(-np.inf if low is None else low), spread(np.inf if high is None else high)
    validate.require(bounds[0] <= bounds[1], "low must not exceed high")
    validate.positive(sizes, "scale")
    examples = []

    def flat(x: Array, args: tuple[Any, ...]) -> Array:
        result = function(unflattened(x, guess), *args)
        result = result if isinstance(result, Objective) else Objective(result)
        result = jax.tree.map(validate.real, result)
        if jnp.shape(result.cost) != ():
            raise ValueError(f"The cost must be one number; got shape {jnp.shape(result.cost)}.")
        examples.append(jax.tree.map(lambda x: np.zeros(x.shape), result))
        return ravel_pytree(result)[0]

    identity = getattr(function, "__code__", type(function))
    closure = capture(flat, tuple(args), [sizes.shape], None, "function(params)", identity)
    example = examples[0]
    counts = len(flattened(example.zero)), len(flattened(example)) - 1
    problem = _Function(closure, sizes, np.float64(scale is None))
    with progress_bar("Minimising", progress) as bar:
        settings = settings_for(max_iterations, tolerance, time_limit, bar, optimizer)
        best = solve(problem, Shape(*counts, closure.is_light), flattened(plain), bounds, settings)
    found = unflattened(best.x, guess), unflattened(best.values, example)
    return Minimum(*found, *jax.tree.map(jnp.asarray, (best.iterations, best.history, best.status)))
