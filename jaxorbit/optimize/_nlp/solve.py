"""Drive an optimiser over a problem, and give its optimum derivatives.

Outside ``jit`` and ``vmap`` the loop is Python's, around two programs: the problem's derivatives
and the optimiser's update. So each is compiled once, and the loop can be watched and stopped.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace, traced
from jaxorbit._core.backend.workers import OutOfTime, compiling_until
from jaxorbit._core.progress import Bar
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Arrays, Numbers, PyTree
from jaxorbit.optimize._nlp import lagrangian, sqp
from jaxorbit.optimize._nlp.problem import Problem, Shape, over_batch
from jaxorbit.optimize._nlp.sensitivity import differentiable, refusing_derivatives
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE, PUSHES, Point
from jaxorbit.status import Status

Bounds = tuple[Arrays, Arrays]
DEFAULT_ITERATIONS = 2000
LARGEST_DENSE = 600  # variables; each step factors a matrix of that size some twenty times
_BYTES_AN_ITERATION = 100  # of its row in the history, with the copies of that
_FINISH = 100  # iterations that another optimiser leaves for SQP
_DESCENT_TOLERANCE = 1e-4  # a first-order method is asked for no more


class History(Result):
    """An optimisation by iteration, padded with NaN.

    Attributes:
        cost: in its own unit.
        violation: of the constraints, scaled.
    """

    cost: Array
    violation: Array
    _padded = "cost"


@dataclass(frozen=True)
class Settings:
    max_iterations: int = DEFAULT_ITERATIONS
    tolerance: float = DEFAULT_TOLERANCE
    deadline: float = math.inf
    optimizer: optax.GradientTransformation | None = None
    pushes: int = PUSHES
    quorum: float = 1.0  # the share of a batch after which the rest is given up
    bar: Bar = field(default_factory=lambda: Bar(None, ""))

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def with_share(self, share: float) -> "Settings":
        """The same, for a stage that may take this share of the time that is left."""
        now = time.monotonic()
        return replace(self, deadline=now + share * (self.deadline - now))


def settings_for(
    max_iterations: int,
    tolerance: float,
    time_limit: Any,
    bar: Bar,
    optimizer: optax.GradientTransformation | None = None,
) -> Settings:
    """From a public call's arguments. The clock starts now."""
    seconds = math.inf if time_limit is None else validate.non_negative(time_limit, "time_limit")
    return Settings(
        max_iterations=validate.count(
            max_iterations, "max_iterations", 1, bytes_each=_BYTES_AN_ITERATION
        ),
        tolerance=float(validate.positive(tolerance, "tolerance")),
        deadline=time.monotonic() + float(seconds),
        optimizer=optimizer,
        bar=bar,
    )


def record_of(rows: Sequence[tuple[float, float]], settings: Settings) -> dict[str, Any]:
    """A result's iterations and history, from the cost and the violation at each step."""
    history = np.full((settings.max_iterations, 2), np.nan)
    history[: len(rows)] = np.reshape(rows[-len(history) :], (-1, 2))
    return {"iterations": np.array(len(rows)), "history": History(*history.T)}


class Optimum(NamedTuple):
    x: Array
    values: Array
    extra: PyTree
    violation: Array
    multipliers: Array
    iterations: Array
    history: History
    status: Array


def _evaluate(problem: Problem, x: Array, multipliers: Array, shape: Shape) -> Any:
    return (_evaluate_whole if shape.is_one_program else _derivatives)(
        problem, x, multipliers, shape
    )


def _derivatives(problem: Problem, x: Array, multipliers: Array, shape: Shape) -> Any:
    """The point with its derivatives, the Lagrangian's Hessian if it is wanted, and the extras."""

    def one(problem: Problem, x: Array, multipliers: Array) -> Any:
        def twice(x: Array) -> tuple[Array, Any]:
            values, extra = problem.values(x)
            return values, (values, extra)

        def slope(x: Array) -> tuple[tuple[Array, Array], Any]:
            values, vjp, extra = jax.vjp(problem.values, x, has_aux=True)
            return (values, vjp(jnp.append(1.0, multipliers))[0]), (values, extra)

        hessian = None
        if shape.exact:
            (jacobian, hessian), (values, extra) = jax.jacfwd(slope, has_aux=True)(x)
        else:
            mode = jax.jacfwd if len(x) <= 3 * len(multipliers) + 20 else jax.jacrev
            jacobian, (values, extra) = mode(twice, has_aux=True)(x)
        return Point(x, values, jacobian, problem.scale(x, extra)), hessian, extra

    return over_batch(one, shape.varies)(problem, x, multipliers)


@jit(static=["shape"], level="small")
def _evaluate_whole(problem: Problem, x: Array, multipliers: Array, shape: Shape) -> Any:
    return _derivatives(problem, x, multipliers, shape)


@jit(static=["equalities"], level="small")
def _advance(
    state: sqp.State,
    trial: Point,
    hessian: Array | None,
    bounds: Bounds,
    limits: Array,
    equalities: int,
) -> tuple[Array, sqp.State, Array]:
    """The next point, the new state, and a row of the history."""
    tolerance, most = limits
    optimizer = sqp.sqp(equalities, trial.values.shape[-1] - 1 - equalities, tolerance=tolerance)

    def one(state: sqp.State, trial: Point, hessian: Array | None, bounds: Bounds) -> Any:
        update, new = optimizer.update(
            trial.jacobian[0],
            state,
            trial.x,
            value=trial.values[0],
            constraints=trial.values[1:],
            jacobian=trial.jacobian[1:],
            hessian=hessian,
            low=bounds[0],
            high=bounds[1],
            scale=trial.scale,
        )
        x = jnp.clip(optax.apply_updates(trial.x, update), *bounds)  # the sum may round past one
        row = jnp.stack([new.base.values[0], new.base.violation(new.base.values[1:], equalities)])
        row = jnp.where(state.done | (new.status == Status.INVALID_INPUT), jnp.nan, row)
        return x, new._replace(done=new.done | (new.iterations >= most)), row

    return (jax.vmap(one) if trial.x.ndim > 1 else one)(state, trial, hessian, bounds)


class _Run(NamedTuple):
    x: Array
    state: sqp.State
    history: Array  # (..., iterations, 2)


def _recorded(xp: ModuleType, run: _Run, turn: Callable[..., Any]) -> _Run:
    x, state, row = turn(run.x, run.state)
    row, place = xp.asarray(row)[..., None, :], xp.asarray(run.state.iterations)[..., None, None]
    due = (np.arange(run.history.shape[-2])[:, None] == place) & xp.isfinite(row)
    return _Run(x, state, xp.where(due, row, run.history))


def _out_of_time(run: _Run) -> _Run:
    done, status = np.asarray(run.state.done), np.asarray(run.state.status)
    late: Any = np.where(~done & (status != Status.OK), np.int32(Status.TIME_LIMIT), status)
    return run._replace(state=run.state._replace(status=late))


def _on_host(turn: Callable[..., Any], run: _Run, settings: Settings) -> _Run:
    while True:
        try:
            with compiling_until(settings.deadline):
                run = _recorded(np, run, turn)
        except OutOfTime:
            return _out_of_time(run)
        state = run.state
        done = np.asarray(state.done)
        if done.mean() >= settings.quorum:
            return run
        cost = np.asarray(state.base.values)[..., 0].min()
        settings.bar.show(
            done.mean(), f"step {np.asarray(state.iterations).max()}, cost {cost:.6g}"
        )
        if settings.is_late:
            return _out_of_time(run)


def _search(problem: Problem, shape: Shape, run: _Run, bounds: Bounds, settings: Settings) -> _Run:
    limits = np.array([settings.tolerance, settings.max_iterations], float)

    def turn(x: Array, state: sqp.State) -> Any:
        trial, hessian, _ = _evaluate(problem, x, state.multipliers, shape=shape)
        return _advance(state, trial, hessian, bounds, limits, equalities=shape.equalities)

    if not traced(problem, run, bounds):
        return _on_host(turn, run, settings)
    step = functools.partial(_recorded, jnp, turn=turn)
    return lax.while_loop(lambda run: ~run.state.done.all(), step, jax.tree.map(jnp.asarray, run))


def without_derivatives(tree: PyTree) -> Any:
    """As plain arrays if the values are known, as they are under ``jax.grad`` alone."""
    return jax.tree.map(
        lambda x: lax.stop_gradient(x) if concrete(x) is None else concrete(x), tree
    )


@jit(static=["varies"], level="small")
def _values(problem: Problem, x: Array, varies: PyTree) -> tuple[Array, Any]:
    return over_batch(lambda problem, x: problem.values(x), varies)(problem, x)


def solve(
    problem: Problem, shape: Shape, x: Numbers, bounds: Bounds, settings: Settings
) -> Optimum:
    """From the guess ``x``. It and the bounds have the batch's axis, if there is one."""
    fixed, x, box = without_derivatives((problem.relaxed(), x, bounds))
    xp = namespace(x, box)
    x = xp.clip(x, *box)
    limit = settings.max_iterations
    history: Any = np.full((*x.shape[:-1], limit, 2), np.nan)
    used: Any = np.zeros(x.shape[:-1], int)
    alone = x.shape[-1] > LARGEST_DENSE
    if settings.optimizer is not None or alone:
        # Unless the problem is too large for it, SQP finishes the work and judges the point.
        share = limit if alone else limit - min(limit // 2, _FINISH)
        tolerance = max(settings.tolerance, _DESCENT_TOLERANCE)
        method = lagrangian.Method(settings.optimizer, share, tolerance, alone)
        x, used, status, rows = lagrangian.descend(fixed, shape, x, box, method, settings)
        history = namespace(rows).concatenate([rows, history[..., share:, :]], axis=-2)
        if alone:
            x = refusing_derivatives(x, (problem, bounds))
            values, extra = _values(fixed, x, varies=shape.varies)
            record = History(history[..., 0], history[..., 1])
            return Optimum(
                x, values, extra, np.nan * used, np.nan * values[..., 1:], used, record, status
            )
    state = sqp.initial(x, shape.constraints, settings.pushes)._replace(iterations=used)
    _, state, history = _search(fixed, shape, _Run(x, state, history), box, settings)
    best = state.best
    if traced(problem, bounds):
        x = over_batch(differentiable, shape.varies)(problem, bounds, best)
        values, extra = _values(problem, x, varies=shape.varies)
    else:
        x = best.x
        try:
            with compiling_until(settings.deadline):
                (_, values, *_), _, extra = _evaluate(problem, x, best.multipliers, shape=shape)
        except OutOfTime:  # the values alone compile in a fraction of the time
            values, extra = _values(problem, x, varies=shape.varies)
    record = History(history[..., 0], history[..., 1])
    return Optimum(
        x, values, extra, best.violation, best.multipliers, state.iterations, record, state.status
    )
