"""A step inside a trust region: first towards the constraints, then along them.

The split is Byrd and Omojokun's (Nocedal and Wright, *Numerical Optimization*, section 18.5).
Everything here is scaled: a sizeable change of a variable is 1, and so is a constraint's gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit.optimize._nlp import quadratic
from jaxorbit.optimize._nlp.quadratic import Quadratic

_NORMAL_SHARE = 0.8  # of the radius, so that some is left for lowering the cost
_FIRMEST = 1e-14  # the least softness of a constraint
_DEPENDENT = 1e-7  # a singular value of the active rows that counts as zero
_FLATTEST = 1e-9  # the least curvature, over the gradient
_WIDEST = 1e6  # box, in units of the violation
_EDGE = 1e-9  # of the radius: a step that ends this near a bound ends on it


class Model(NamedTuple):
    """The problem near a point. ``low`` and ``high`` are the distances to the bounds."""

    gradient: Array
    hessian: Array  # of the Lagrangian
    values: Array
    rows: Array
    low: Array
    high: Array


class Active(NamedTuple):
    constraints: Array
    side: Array  # -1, 0 or 1 for each variable


class Step(NamedTuple):
    move: Array
    normal: Array  # the part that only approaches the constraints
    rise: Array  # of the cost, by the model
    multipliers: Array
    active: Active


def excess(values: Array, equalities: int) -> Array:
    """What each constraint is violated by."""
    return jnp.where(jnp.arange(len(values)) < equalities, values, jnp.maximum(values, 0.0))


def tangent_projector(rows: Array, active: Active) -> Array:
    """Onto the moves that keep every active constraint and bound."""
    free = (active.side == 0).astype(float)
    if not len(rows):
        return jnp.diag(free)
    _, sizes, axes = jnp.linalg.svd(active.constraints[:, None] * rows * free, full_matrices=False)
    axes = (sizes > _DEPENDENT)[:, None] * axes
    return jnp.diag(free) - axes.T @ axes


def _convex(hessian: Array, active: Active, rows: Array, least: Array) -> tuple[Array, Array]:
    """A positive definite stand-in for the Hessian, and the block of it that is left out.

    Along and across the active constraints the curvatures are made positive apart, which leaves
    Newton's step as it is near a minimum.
    """
    along = tangent_projector(rows, active)
    mixed = along @ hessian - along @ hessian @ along
    sizes, axes = jnp.linalg.eigh(hessian - mixed - mixed.T)
    sizes = jnp.maximum(abs(sizes), jnp.maximum(least, 1e-15 * abs(sizes).max()))
    return (axes * sizes) @ axes.T, mixed


def step(model: Model, active: Active, radius: Array, equalities: int) -> Step:
    gradient, _, values, rows, _, _ = model
    n = len(gradient)
    steepest = abs(gradient).max()
    unit = jnp.maximum(steepest, 1e-30 * abs(model.hessian).max()) + 1e-150
    hessian, mixed = _convex(model.hessian, active, rows, _FLATTEST * unit / jnp.maximum(radius, 1))
    low, high = model.low / radius, model.high / radius
    violation = jnp.linalg.norm(excess(values, equalities)) / radius

    # Levenberg and Marquardt's step, damped so that it is about as long as the radius at most.
    # Far from the constraints it must not be shorter, or the radius would never grow.
    towards = Quadratic(
        hessian=jnp.eye(n),
        gradient=jnp.zeros(n),
        rows=rows,
        values=values / radius,
        softness=jnp.minimum((violation / 4) ** 2, violation) + _FIRMEST,
        low=jnp.maximum(low, -4.0),
        high=jnp.minimum(high, 4.0),
    )
    # An interior point stays off its bounds, so a short step is solved for in its own units.
    size = jnp.clip(violation, 1e-12, 1.0)
    towards = towards._replace(
        values=towards.values / size,
        low=jnp.maximum(towards.low / size, -_WIDEST),
        high=jnp.minimum(towards.high / size, _WIDEST),
    )

    def onward(normal: Array) -> Quadratic:
        left = excess(values / radius + rows @ normal, equalities)
        return Quadratic(
            hessian=hessian * radius / unit,
            gradient=(gradient + radius * mixed @ normal) / unit,
            rows=rows,
            values=values / radius - left,
            softness=jnp.array(_FIRMEST),
            low=jnp.maximum(low, -1.0),
            high=jnp.minimum(high, 1.0),
        )

    def stage(problem: Quadratic, _: None) -> tuple[Quadratic, tuple[Array, quadratic.Solution]]:
        found = quadratic.solve(problem, equalities)
        normal = size * found.step
        normal *= (violation > 0) / jnp.maximum(abs(normal).max() / _NORMAL_SHARE, 1.0)
        return onward(normal), (normal, found)

    # A loop, so that the quadratic solver is compiled once.
    normals, solutions = lax.scan(stage, towards, length=2)[1]
    found = jax.tree.map(lambda x: x[1], solutions)
    normal = radius * normals[0]
    on_low = (found.side < 0) & (low >= -1 - _EDGE)
    on_high = (found.side > 0) & (high <= 1 + _EDGE)
    move = jnp.where(on_low, model.low, jnp.where(on_high, model.high, radius * found.step))
    rise = (gradient + mixed @ normal + hessian @ move / 2) @ move
    side = on_high.astype(int) - on_low
    return Step(move, normal, rise, unit * found.multipliers, Active(found.binds, side))
