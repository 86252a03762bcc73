"""An augmented Lagrangian around any optax optimiser, with a Newton finish.

Each turn evaluates the problem and its Jacobian once. Variables are mapped onto their bounds and
scaled to about 1; the cost and the constraints are scaled by the first Jacobian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxorbit._core.backend.compile.closure import behaviour
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Arrays
from jaxorbit.optimize._nlp.problem import Problem, Shape, over_batch
from jaxorbit.optimize._nlp.sqp import FEASIBLE, choose
from jaxorbit.optimize._nlp.step import excess
from jaxorbit.status import Status

_LONGEST_STEP = 0.5
_INNER_LIMIT, _OUTER_LIMIT = 150, 30
_NEWTON_STEPS = 12  # kept for the finish
_TURNS = 25  # between two looks at the clock
_SETTLED = 1e-3  # how far a minimum may move when the search is scaled afresh and run again
_SEARCHING, _FINISHING, _DONE = 0, 1, 2


class Point(NamedTuple):
    x: Array
    values: Array  # the cost, the equalities, then the inequalities (at most zero)
    jacobian: Array


class State(NamedTuple):
    point: Point
    scaling: Array  # values -> scaled values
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
    began: Array  # the iteration at which the search was last scaled
    origin: Array  # and the point
    history: Array


class Method(NamedTuple):
    optimizer: Any  # None for L-BFGS
    limit: int
    tolerance: float
    restarts: bool  # whether a minimum must survive a fresh search
    behaviour: bytes = b""  # of the optimiser, whose schedule may read a variable that changes


def _behaviour(optimizer: optax.GradientTransformation, size: int) -> bytes:
    general = optax.with_extra_args_support(optimizer)

    def first_update(x: Array) -> optax.Updates:
        return general.update(x, general.init(x), x, value=x.sum(), grad=x, value_fn=jnp.sum)

    return behaviour(first_update, jax.ShapeDtypeStruct((size,), float))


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
    rate = jnp.minimum(1.0, 2 * scale / jnp.maximum(width, 1e-300))

    def place(z: Array) -> Array:
        inside = wall + width * (1 + jnp.sin(rate * z)) / 2
        beside = wall + side * scale * (jnp.sqrt(z * z + 0.04) - 0.2)
        return jnp.where(boxed, inside, jnp.where(walled, beside, guess + scale * z))

    # The map is flat on a bound, so a guess there starts a little inside.
    share = jnp.clip(2 * (guess - wall) / jnp.maximum(width, 1e-300) - 1, -0.99, 0.99)
    gap = jnp.maximum(side * (guess - wall) / scale, 0.005)
    return place, jnp.where(
        boxed, jnp.arcsin(share) / rate, jnp.where(walled, jnp.sqrt(gap * (gap + 0.4)), 0.0)
    )


def _scaling(jacobian: Array, equalities: int) -> Array:
    """Unit gradients, with those of the equalities also made nearly orthogonal."""
    lengths = safe.norm(jacobian)
    scaling = jnp.diag(1 / jnp.where(lengths > 1e-150, lengths, 1.0))
    if equalities < 2:
        return scaling
    rows = slice(1, 1 + equalities)
    unit = (scaling @ jacobian)[rows]
    sizes, axes = jnp.linalg.eigh(unit @ unit.T)
    return scaling.at[rows].set(
        axes / jnp.sqrt(jnp.maximum(sizes, 0.0) + 1e-4) @ axes.T @ scaling[rows]
    )


class _Solver:
    def __init__(
        self, problem: Problem, shape: Shape, guess: Array, bounds: Any, method: Method
    ) -> None:
        self.problem = problem
        self.equalities = shape.equalities
        self.rows = 1 + shape.constraints
        self.limit = method.limit
        self.tolerance = method.tolerance
        self.restarts = method.restarts
        self.searches = method.optimizer is None  # the default needs the line search that is here
        default = optax.chain(optax.scale_by_lbfgs(memory_size=20), optax.scale(-1.0))
        self.optimizer = optax.with_extra_args_support(method.optimizer or default)
        scale = problem.scale(guess, problem.values(guess)[1])
        self.place, self.first = _bounded(guess, scale, *bounds)

    def function(self, x: Array) -> Array:
        return self.problem.values(self.place(x))[0]

    def _evaluate(self, x: Array) -> Point:
        mode = jax.jacfwd if len(x) <= 3 * self.rows + 6 else jax.jacrev
        jacobian, values = mode(lambda x: (self.function(x),) * 2, has_aux=True)(x)
        return Point(x, values, jacobian)

    def _is_equality(self, s: State) -> Array:
        return jnp.arange(len(s.multipliers)) < self.equalities

    def _next_multipliers(self, s: State, values: Array) -> Array:
        estimate = s.multipliers + s.penalty * (s.scaling @ values)[1:]
        return excess(estimate, self.equalities)

    def _merit(self, s: State, values: Array) -> Array:
        return (s.scaling @ values)[0] + jnp.sum(self._next_multipliers(s, values) ** 2) / (
            2 * s.penalty
        )

    def _gradient(self, s: State, point: Point) -> Array:
        return jnp.append(1.0, self._next_multipliers(s, point.values)) @ s.scaling @ point.jacobian

    def violation(self, s: State, values: Array) -> Array:
        c = (s.scaling @ values)[1:]
        return safe.norm(excess(c, self.equalities))

    def _active(self, s: State) -> tuple[Array, Array]:
        """The scaled values and gradients of the constraints that bind."""
        c = (s.scaling @ s.point.values)[1:]
        rows = (s.scaling @ s.point.jacobian)[1:]
        binds = self._is_equality(s) | (c > 0) | (s.multipliers > 0)
        return binds * c, binds[:, None] * rows

    def stationarity(self, s: State) -> Array:
        """What is left of the cost's gradient along the constraints."""
        gradient = (s.scaling @ s.point.jacobian)[0]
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
            value_fn=lambda x: self._merit(s, self.function(x)),
        )
        if self.searches:
            fresh = (
                -gradient / s.penalty,
                self.optimizer.update(gradient, self.optimizer.init(x), x)[1],
            )
            direction, state = choose(
                (s.inner > 0) & (direction @ gradient < 0), (direction, state), fresh
            )
        else:
            direction *= 0.6**s.outer  # lets a constant learning rate settle
        return s._replace(direction=direction, optimizer=state, inner=s.inner + 1)

    def _next_round(self, s: State) -> State:
        multipliers = self._next_multipliers(s, s.point.values)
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
        phase = jnp.where(settled | (s.outer >= _OUTER_LIMIT), _FINISHING, _SEARCHING)
        return s._replace(phase=phase, settled=settled)

    def _step(self, s: State) -> State:
        first = s.iteration == s.began
        finishing = s.phase == _FINISHING
        trial = self._evaluate(s.point.x + s.length * s.direction)
        finite = jnp.isfinite(trial.values.sum() + trial.jacobian.sum())
        s = s._replace(
            scaling=jnp.where(first & finite, _scaling(trial.jacobian, self.equalities), s.scaling)
        )

        before = self._merit(s, s.point.values)
        drop = s.length * self._gradient(s, s.point) @ s.direction
        lower = (self._merit(s, trial.values) <= before + 1e-4 * drop) | (not self.searches)
        closer = self.violation(s, trial.values) < self.violation(s, s.point.values)
        accepted = first | (finite & jnp.where(finishing, closer, lower))
        stalled = ~accepted & (
            s.length * safe.norm(s.direction) < jnp.where(finishing, 1e-10, 1e-8)
        )
        s = s._replace(point=choose(accepted, trial, s.point), iteration=s.iteration + 1)
        violation = self.violation(s, s.point.values)
        s = s._replace(
            history=s.history.at[s.iteration - 1].set(jnp.stack([s.point.values[0], violation]))
        )

        goal = jnp.maximum(0.3 * self.tolerance, 0.03 * 0.2**s.outer)
        solved = (safe.norm(self._gradient(s, s.point)) < goal) | (s.inner >= _INNER_LIMIT)
        s = choose(~finishing & (stalled | (accepted & solved)), self._next_round(s), s)
        phase = jnp.where(s.iteration >= self.limit - _NEWTON_STEPS, _FINISHING, s.phase)
        over = (
            (finishing & stalled)
            | ((phase == _FINISHING) & (violation < 1e-12))
            | (first & ~finite)
        )
        c, rows = self._active(s)
        onward = choose(
            phase == _FINISHING,
            s._replace(direction=-jnp.linalg.pinv(rows, 1e-7) @ c),
            self._descend(s),
        )
        onward = onward._replace(
            length=jnp.minimum(1.0, _LONGEST_STEP / (abs(onward.direction).max() + 1e-300))
        )
        s = choose(
            accepted | stalled | (phase != s.phase), onward, s._replace(length=0.3 * s.length)
        )
        return s._replace(phase=jnp.where(over | (s.iteration >= self.limit), _DONE, phase))

    def begin(self, x: Array, iteration: Array, history: Array) -> State:
        zero = jnp.array(0)
        return State(
            point=Point(x, jnp.zeros(self.rows), jnp.zeros((self.rows, len(x)))),
            scaling=jnp.eye(self.rows),
            multipliers=jnp.zeros(self.rows - 1),
            penalty=jnp.array(10.0),
            optimizer=self.optimizer.init(x),
            direction=jnp.zeros_like(x),
            length=jnp.array(0.0),
            phase=jnp.array(_SEARCHING),
            settled=jnp.array(False),
            inner=zero,
            outer=zero,
            last_violation=jnp.array(jnp.inf),
            iteration=iteration,
            began=iteration,
            origin=x,
            history=history,
        )

    def _stayed(self, s: State) -> Array:
        return abs(s.point.x - s.origin).max() <= _SETTLED

    def run(self, s: State, until: Any) -> State:
        def turn(s: State) -> State:
            s = self._step(s)
            # The tolerance is relative to the first gradient, which may have been enormous.
            again = self.restarts & (s.phase == _DONE) & (s.iteration < self.limit)
            return choose(
                again & ~self._stayed(s), self.begin(s.point.x, s.iteration, s.history), s
            )

        return lax.while_loop(lambda s: (s.phase != _DONE) & (s.iteration < until), turn, s)

    def status(self, s: State) -> Array:
        feasible = self.violation(s, s.point.values) < FEASIBLE
        spent = s.iteration >= self.limit - _NEWTON_STEPS
        stationary = s.settled | (self.stationarity(s) < 10 * self.tolerance) | (s.began > 0)
        status = jnp.select(
            [
                ~jnp.isfinite(s.point.values).all(),
                s.phase != _DONE,
                spent,
                feasible & stationary & self._stayed(s),
            ],
            [Status.INVALID_INPUT, Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.OK],
            Status.NO_CONVERGENCE,
        )
        return status.astype(jnp.int32)


@jit(static=["shape", "method"])
def _begin(
    problem: Problem, guess: Array, bounds: tuple[Arrays, Arrays], shape: Shape, method: Method
) -> State:
    def one(problem: Problem, guess: Array, bounds: tuple[Arrays, Arrays]) -> State:
        solver = _Solver(problem, shape, guess, bounds, method)
        return solver.begin(solver.first, jnp.array(0), jnp.full((method.limit, 2), jnp.nan))

    return over_batch(one, shape.varies)(problem, guess, bounds)


@jit(static=["shape", "method"], level="small")
def _run(
    problem: Problem,
    guess: Array,
    bounds: tuple[Arrays, Arrays],
    s: State,
    until: Any,
    shape: Shape,
    method: Method,
) -> tuple[State, Array, Array]:
    def one(problem: Problem, guess: Array, bounds: tuple[Arrays, Arrays], s: State) -> Any:
        solver = _Solver(problem, shape, guess, bounds, method)
        s = solver.run(s, until)
        return s, solver.place(s.point.x), solver.status(s)

    return over_batch(one, shape.varies)(problem, guess, bounds, s)


def descend(
    problem: Problem,
    shape: Shape,
    guess: Array,
    bounds: tuple[Arrays, Arrays],
    method: Method,
    settings: Any,
) -> tuple[Array, Array, Array, Array]:
    """The last point, the iterations used, the status and the history."""
    if method.optimizer is not None:
        method = method._replace(behaviour=_behaviour(method.optimizer, guess.shape[-1]))
    s = _begin(problem, guess, bounds, shape=shape, method=method)
    turns = method.limit if traced(problem, guess, bounds) else _TURNS
    for until in range(turns, method.limit + turns, turns):
        s, x, status = _run(problem, guess, bounds, s, until, shape=shape, method=method)
        if until >= method.limit or settings.is_late or (s.phase == _DONE).all():
            break
        settings.bar.show(until / method.limit)
    return x, s.iteration, status, s.history
