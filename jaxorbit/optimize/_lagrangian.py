"""An augmented Lagrangian around an optax optimiser, with a Newton finish.

The whole solve is one loop whose body evaluates the problem and its Jacobian once, so that a
propagation inside the problem is compiled once. Variables arrive scaled to about 1; the cost and
the constraints are scaled here, from the first Jacobian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxorbit._core.math import safe

_LONGEST_STEP = 0.5
_INNER_LIMIT = 150
_FEASIBLE = 1e-7
_SEARCHING, _FINISHING, _DONE = 0, 1, 2


class Point(NamedTuple):
    x: Array
    values: Array  # the cost, the equalities, then the inequalities (at most zero)
    jacobian: Array
    extra: Any  # whatever else the function returned there


class State(NamedTuple):
    point: Point
    mixing: Array  # values -> scaled values
    multipliers: Array
    penalty: Array
    optimizer: Any
    direction: Array
    length: Array
    phase: Array
    settled: Array  # whether the search ended at a minimum
    inner: Array
    outer: Array
    last_violation: Array
    iteration: Array
    history: Array


def _choose(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _scaling(jacobian: Array, equalities: int) -> Array:
    """Unit gradients, with those of the equalities also made nearly orthogonal."""
    lengths = safe.norm(jacobian)
    mixing = jnp.diag(1 / jnp.where(lengths > 1e-150, lengths, 1.0))
    if equalities < 2:
        return mixing
    rows = slice(1, 1 + equalities)
    unit = (mixing @ jacobian)[rows]
    sizes, axes = jnp.linalg.eigh(unit @ unit.T)
    return mixing.at[rows].set(
        axes / jnp.sqrt(jnp.maximum(sizes, 0.0) + 1e-4) @ axes.T @ mixing[rows]
    )


class Solver:
    def __init__(
        self,
        function: Callable[[Array], tuple[Array, Any]],
        equalities: int,
        optimizer: Any,
        limit: int,
        tolerance: float,
    ) -> None:
        self.function = function
        self.equalities = equalities
        self.limit = limit
        self.tolerance = tolerance
        self.searches = optimizer is None  # the default needs the line search that is here
        default = optax.chain(optax.scale_by_lbfgs(memory_size=20), optax.scale(-1.0))
        self.optimizer = optax.with_extra_args_support(optimizer or default)

    def _evaluate(self, x: Array, rows: int) -> Point:
        mode = jax.jacfwd if len(x) <= 3 * rows + 6 else jax.jacrev

        def twice(x: Array) -> tuple[Array, Any]:
            values, extra = self.function(x)
            return values, (values, extra)

        jacobian, (values, extra) = mode(twice, has_aux=True)(x)
        return Point(x, values, jacobian, extra)

    def _is_equality(self, s: State) -> Array:
        return jnp.arange(len(s.multipliers)) < self.equalities

    def _pressure(self, s: State, values: Array) -> Array:
        """The next multipliers."""
        pressure = s.multipliers + s.penalty * (s.mixing @ values)[1:]
        return jnp.where(self._is_equality(s), pressure, jnp.maximum(pressure, 0.0))

    def _merit(self, s: State, values: Array) -> Array:
        return (s.mixing @ values)[0] + jnp.sum(self._pressure(s, values) ** 2) / (2 * s.penalty)

    def _gradient(self, s: State, point: Point) -> Array:
        return jnp.append(1.0, self._pressure(s, point.values)) @ s.mixing @ point.jacobian

    def violation(self, s: State, values: Array) -> Array:
        c = (s.mixing @ values)[1:]
        return safe.norm(jnp.where(self._is_equality(s), c, jnp.maximum(c, 0.0)))

    def _active(self, s: State) -> tuple[Array, Array]:
        """The scaled values and gradients of the constraints that bind."""
        c = (s.mixing @ s.point.values)[1:]
        rows = (s.mixing @ s.point.jacobian)[1:]
        binds = self._is_equality(s) | (c > 0) | (s.multipliers > 0)
        return binds * c, binds[:, None] * rows

    def stationarity(self, s: State) -> Array:
        """What is left of the cost's gradient along the constraints."""
        gradient = (s.mixing @ s.point.jacobian)[0]
        rows = self._active(s)[1]
        return safe.norm(gradient - jnp.linalg.pinv(rows, 1e-7) @ rows @ gradient)

    def _descend(self, s: State) -> State:
        """Ask the optimiser for a step; start it afresh if that would lead uphill."""
        x = s.point.x
        gradient = self._gradient(s, s.point)
        extra = {"value": self._merit(s, s.point.values), "grad": gradient}
        direction, state = self.optimizer.update(
            gradient,
            s.optimizer,
            x,
            **extra,
            value_fn=lambda x: self._merit(s, self.function(x)[0]),
        )
        if self.searches:
            fresh = (
                -gradient / s.penalty,
                self.optimizer.update(gradient, self.optimizer.init(x), x)[1],
            )
            direction, state = _choose(
                (s.inner > 0) & (direction @ gradient < 0), (direction, state), fresh
            )
        else:
            direction *= 0.6**s.outer  # lets a constant learning rate settle
        return s._replace(direction=direction, optimizer=state, inner=s.inner + 1)

    def _next_round(self, s: State) -> State:
        multipliers = self._pressure(s, s.point.values)
        violation = safe.norm(multipliers - s.multipliers) / s.penalty
        slow = (violation > 0.25 * s.last_violation) & (violation > 0.01 * self.tolerance)
        s = s._replace(
            multipliers=multipliers,
            penalty=jnp.where(slow, jnp.minimum(4 * s.penalty, 1e7), s.penalty),
            optimizer=self.optimizer.init(s.point.x),
            inner=jnp.zeros_like(s.inner),
            outer=s.outer + 1,
            last_violation=violation,
        )
        settled = (violation < self.tolerance) & (self.stationarity(s) < self.tolerance)
        phase = jnp.where(settled | (s.outer >= 30), _FINISHING, _SEARCHING)
        return s._replace(phase=phase, settled=settled)

    def _step(self, s: State) -> State:
        first = s.iteration == 0
        finishing = s.phase == _FINISHING
        trial = self._evaluate(s.point.x + s.length * s.direction, len(s.mixing))
        finite = jnp.isfinite(trial.values.sum() + trial.jacobian.sum())
        s = s._replace(
            mixing=jnp.where(first & finite, _scaling(trial.jacobian, self.equalities), s.mixing)
        )

        before = self._merit(s, s.point.values)
        drop = s.length * self._gradient(s, s.point) @ s.direction
        lower = (self._merit(s, trial.values) <= before + 1e-4 * drop) | (not self.searches)
        closer = self.violation(s, trial.values) < self.violation(s, s.point.values)
        accepted = first | (finite & jnp.where(finishing, closer, lower))
        stalled = ~accepted & (
            s.length * safe.norm(s.direction) < jnp.where(finishing, 1e-10, 1e-8)
        )
        s = s._replace(point=_choose(accepted, trial, s.point), iteration=s.iteration + 1)
        violation = self.violation(s, s.point.values)
        s = s._replace(
            history=s.history.at[s.iteration - 1].set(jnp.stack([s.point.values[0], violation]))
        )

        goal = jnp.maximum(0.3 * self.tolerance, 0.03 * 0.2**s.outer)
        solved = (safe.norm(self._gradient(s, s.point)) < goal) | (s.inner >= _INNER_LIMIT)
        s = _choose(~finishing & (stalled | (accepted & solved)), self._next_round(s), s)
        phase = jnp.where(s.iteration >= self.limit - 12, _FINISHING, s.phase)
        over = (
            (finishing & stalled)
            | ((phase == _FINISHING) & (violation < 1e-12))
            | (first & ~finite)
        )
        c, rows = self._active(s)
        onward = _choose(
            phase == _FINISHING,
            s._replace(direction=-jnp.linalg.pinv(rows, 1e-7) @ c),
            self._descend(s),
        )
        onward = onward._replace(
            length=jnp.minimum(1.0, _LONGEST_STEP / (abs(onward.direction).max() + 1e-300))
        )
        s = _choose(
            accepted | stalled | (phase != s.phase), onward, s._replace(length=0.3 * s.length)
        )
        return s._replace(phase=jnp.where(over | (s.iteration >= self.limit), _DONE, phase))

    def run(self, x: Array, rows: int, extra: Any) -> tuple[State, Array, Array]:
        """The last state, whether it meets the constraints, and whether it is a minimum."""
        zero = jnp.array(0)
        start = State(
            point=Point(x, jnp.zeros(rows), jnp.zeros((rows, len(x))), extra),
            mixing=jnp.eye(rows),
            multipliers=jnp.zeros(rows - 1),
            penalty=jnp.array(10.0),
            optimizer=self.optimizer.init(x),
            direction=jnp.zeros_like(x),
            length=jnp.array(0.0),
            phase=jnp.array(_SEARCHING),
            settled=jnp.array(False),
            inner=zero,
            outer=zero,
            last_violation=jnp.array(jnp.inf),
            iteration=zero,
            history=jnp.full((self.limit, 2), jnp.nan),
        )
        s = lax.while_loop(lambda s: s.phase != _DONE, self._step, start)
        feasible = (self.violation(s, s.point.values) < _FEASIBLE) & jnp.isfinite(s.point.values[0])
        return s, feasible, s.settled | (self.stationarity(s) < 10 * self.tolerance)
