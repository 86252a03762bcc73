"""The derivatives of an optimum by its problem's numbers, from the conditions that it meets."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.math import safe
from jaxorbit._core.typing import Arrays
from jaxorbit.optimize._nlp.problem import Problem
from jaxorbit.optimize._nlp.sqp import Best

_SINGULAR = 1e-11  # an optimum that is not unique moves as little as it can


def _conditions(unknowns: Array, given: tuple[Problem, Any], best: Best) -> Array:
    """Those of Karush, Kuhn and Tucker, for the constraints and bounds that are active."""
    problem, (low, high) = given
    x, multipliers = jnp.split(unknowns, [len(best.x)])
    values, vjp = jax.vjp(lambda x: problem.values(x)[0], x)
    slope = vjp(jnp.append(1.0, multipliers))[0]
    bound = jnp.where(best.active.side < 0, low, jnp.where(best.active.side > 0, high, 0.0))
    return jnp.append(
        jnp.where(best.active.side == 0, slope, x - bound),
        jnp.where(best.active.constraints, values[1:], multipliers),
    )


@jax.custom_jvp
def _attach(unknowns: Array, given: tuple[Problem, Any], best: Best) -> Array:
    return unknowns


@_attach.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    _, given, best = primals
    unknowns = _attach(*primals)
    matrix = jax.jacfwd(_conditions)(unknowns, given, best)
    change = jax.jvp(lambda given: _conditions(unknowns, given, best), (given,), (tangents[1],))[1]
    # Equilibrate, since the rows and columns have all kinds of units.
    plain = jax.lax.stop_gradient(matrix)
    columns = jnp.append(best.scale, jnp.ones_like(best.multipliers))
    for _ in range(8):
        rows = safe.divide(1.0, abs(plain * columns).max(axis=1), 1.0)
        columns *= safe.divide(1.0, jnp.sqrt(abs(rows[:, None] * plain * columns).max(axis=0)), 1.0)
    inverse = jnp.linalg.pinv(rows[:, None] * matrix * columns, rtol=_SINGULAR)
    # Away from a minimum the conditions do not hold, and there is no derivative.
    worth = jnp.where(best.is_minimum, -columns, 0.0)
    return unknowns, worth * (inverse @ (rows * change))


def differentiable(problem: Problem, bounds: tuple[Arrays, Arrays], best: Best) -> Array:
    """``best.x``, with derivatives of every order by the problem and the bounds."""
    return _attach(jnp.append(best.x, best.multipliers), (problem, bounds), best)[: len(best.x)]


@jax.custom_jvp
def refusing_derivatives(x: Array, given: Any) -> Array:
    """``x``, for an optimum whose derivatives by ``given`` are unknown, and so are not zero."""
    return x


@refusing_derivatives.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    raise ValueError(
        "The optimum of so many variables has no derivatives. For the slope of the least cost, "
        "differentiate the function at the params found, held fixed."
    )
