"""``mission.target``."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import optimize
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.model import per_orbit, static
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Instant, StateVector
from jaxorbit.elements import Classical, Equinoctial
from jaxorbit.mission._engine import Mission, engine_of, fly
from jaxorbit.mission._flight import Flight
from jaxorbit.mission._goals import Free
from jaxorbit.mission._kinds import each_lane
from jaxorbit.mission._program import Program
from jaxorbit.mission._run import flight_of, mission_of, result_of
from jaxorbit.mission._steps import Step
from jaxorbit.mission._turn import Progress
from jaxorbit.propagation import Dynamics
from jaxorbit.status import Status

_AIM = 0.03  # of a goal's tolerance, for Newton's method
_SPEED_SCALE = 0.01  # km/s
_TIME_SCALE = 10.0  # s, at least
_SHARE = 0.01  # of a guess, as its scale
_COSTS = {"dv": lambda flight: flight.dv, "time": lambda flight: flight.end_time}


class Targeted(Outcome):
    """The result of ``mission.target``.

    Attributes:
        steps: with the best values found, and no ``Free``.
        values: ``(..., n)`` of the free numbers, in the order written.
        flight: of those steps.
        miss: ``(...,)`` the worst miss of any goal, over its tolerance; NaN if one is not reached.
        iterations: how many were taken.
        status: OK if the goals are met, the flight is sound and any cost is at a local minimum.
            NO_SOLUTION if the search got no nearer, or a goal is not reached or has no value, as a
            closed orbit has no B-plane. Otherwise that of the optimiser, or of the flight.
    """

    steps: tuple[Step, ...]
    values: Array
    flight: Flight
    miss: Array
    iterations: Array
    status: Array


def _is_whole(node: object) -> bool:
    """A model stays the same object, by which a ``Switch`` back to it is known."""
    return isinstance(node, Free | Dynamics)


def _free_steps(mission: Mission) -> list[Free]:
    return [x for x in jax.tree.leaves(mission.steps, is_leaf=_is_whole) if isinstance(x, Free)]


def _with_values(mission: Mission, values: Array) -> Mission:
    nodes, tree = jax.tree.flatten(mission.steps, is_leaf=_is_whole)
    first = 0
    for k, node in enumerate(nodes):
        if isinstance(node, Free):
            nodes[k] = node._at(values[..., first : first + len(node._variables)])
            first += len(node._variables)
    return mission._with(steps=jax.tree.unflatten(tree, nodes))


def _scale(name: str, guess: Any) -> Any:
    if name.startswith("dv"):
        return _SPEED_SCALE
    xp = namespace(guess)
    if name in ("duration", "time"):
        return xp.maximum(_SHARE * abs(guess), _TIME_SCALE)
    return _SHARE * xp.where(guess == 0, 1.0, abs(guess))


def _variables(mission: Mission) -> list[Any]:
    """The guesses, scales, and lower and upper bounds, each ``(*batch, n)``."""
    rows = []
    for free in _free_steps(mission):
        for (name, _, _), guess in zip(free._variables, free._guesses(), strict=True):
            usual = 0.0 if name == "duration" else -np.inf, np.inf
            scale = free.scale.get(name, _scale(name, optimize.without_derivatives(guess)))
            rows.append((guess, scale, *free.bounds.get(name, usual)))
    if not rows:
        raise ValueError('Nothing is free; mark a step, as in Free(Impulse([1.0, 0, 0]), "dv").')
    xp, batch = namespace(rows), mission.batch
    return [
        xp.stack([xp.broadcast_to(x, batch) for x in own], -1) for own in zip(*rows, strict=True)
    ]


@jit(static=["batch"])
def _misses(program: Program, at: Progress, batch: tuple[int, ...]) -> list[Array]:
    """What should be zero, and what should not be positive, over the tolerances."""
    members = jnp.arange(len(at.status))
    found: list[tuple[Array, ...]] = [(jnp.zeros((len(members), 0)),) * 2]
    for kind, mark in zip(program.goals, at.marks, strict=True):
        is_reached = jnp.isfinite(mark.t)
        own = each_lane(kind.at(0 * members, members)[1], is_reached, mark)
        found.append(tuple(nan_unless(x, is_reached) for x in own))
    joined = (jnp.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
    return [x.reshape(*batch, x.shape[1]) for x in joined]


def _judged(mission: Mission, cost: Callable[[Flight], Array] | None = None) -> list[Array]:
    """The misses, after the cost if there is one."""
    engine = engine_of(mission)
    at, rows = fly(mission, engine)
    misses = _misses(engine.program, at, mission.batch)
    if cost is None:
        return misses
    flight = result_of(mission, engine, at, rows)[0]
    value = jnp.asarray(cost(flight))
    if value.shape != flight.status.shape:
        raise ValueError(f"The cost must be one number for a flight; got shape {value.shape}.")
    return [nan_unless(value, flight.ok)[..., None], *misses]


def _by_newton(search: Mission, count: int, limit: int) -> tuple[Array, Array, Array]:
    guess, scale, _, _ = optimize.without_derivatives(_variables(search))

    def residuals(x: Array, mission: Mission) -> Array:
        return _judged(_with_values(mission, guess + scale * x))[0]

    options = {
        "tolerance": _AIM,
        "limit": limit,
        "shape": (*search.batch, count),
        "is_scaled": True,
    }
    fit = gauss_newton(residuals, np.zeros(guess.shape), search, **options)  # type: ignore[arg-type]
    status = jnp.where(fit.iterations >= limit, Status.ITERATION_LIMIT, Status.NO_SOLUTION)
    return guess + scale * fit.x, fit.iterations, status


class _Problem(optimize.Problem):
    mission: Mission
    sizes: Any = per_orbit(1)
    cost: Callable[[Flight], Array] | None = static()

    def values(self, x: Array) -> tuple[Array, Any]:
        found = _judged(_with_values(self.mission, x), self.cost)
        return jnp.concatenate(found if self.cost else [jnp.zeros(1), *found]), ()

    def scale(self, x: Array, extra: Any) -> Array:
        return jnp.asarray(self.sizes)


def _by_sqp(
    search: Mission, counts: list[int], cost: Any, limit: int
) -> tuple[Array, Array, Array]:
    guess, scale, *bounds = _variables(search)
    batch = search.batch
    problem, varies = optimize.as_batch(_Problem(search, scale, cost), batch)
    shape = optimize.Shape(counts[0], sum(counts), False, varies, is_one_program=False)
    x, low, high = (v.reshape(math.prod(batch), -1) if batch else v for v in (guess, *bounds))
    best = optimize.solve(problem, shape, x, (low, high), optimize.Settings(limit))
    found = best.x, best.iterations, best.status
    return tuple(jnp.reshape(x, batch + np.shape(x)[bool(batch) :]) for x in found)  # type: ignore[return-value]


@public
def target(
    dynamics: Dynamics,
    state: StateVector | Classical | Equinoctial,
    steps: Sequence[Step],
    *,
    minimize: str | Callable[[Flight], Array] | None = None,
    max_iterations: int = 100,
    times: Instant | None = None,
    **options: Any,
) -> Targeted:
    """Change the ``Free`` numbers of the steps until each ``Goal`` is met, by exact derivatives.

    With only values to meet it takes Newton's steps, the shortest where there is freedom to spare.
    With a cost, ranges or bounds it uses ``optimize.sqp``. Either finds a solution near the guess.
    The search passes through bodies; the flight of its result stops at them. A batch is as many
    problems, solved side by side.

    Args:
        dynamics: as for ``run``.
        state: as for ``run``.
        steps: a list, whose values are the first guess.
        minimize: "dv", "time", or a function from one ``Flight`` to a number.
        max_iterations: flights with their derivatives.
        times: for the result's flight, as for ``run``.
        **options: for ``run``, such as ``mass`` and ``end``.

    Returns:
        The steps that were found, their flight, and a status.

    Examples:
        >>> from jaxorbit.mission import Free, Goal, Impulse
        >>> steps = [Free(Impulse([1.0, 0, 0]), "dv[0]"), Goal(apoapsis=42164.0)]
        >>> orbit = jo.elements.Classical(7000.0)
        >>> found = jo.mission.target(jo.Dynamics(jo.forces.PointMass()), orbit, steps)
        >>> print(f"{found.values[0]:.4f}")
        2.3368
    """
    mission = mission_of(dynamics, state, steps, **options)
    limit = validate.count(max_iterations, "max_iterations", 1)
    cost = (
        _COSTS[validate.choice(minimize, _COSTS, "cost")] if isinstance(minimize, str) else minimize
    )
    search = mission._with(min_altitude=np.float64(-np.inf))
    engine = engine_of(search)
    _variables(search)
    counts = [
        sum(own) for own in zip((0, 0), *(x._counts() for x in engine.listing.goals), strict=True)
    ]
    if cost is None and not any(counts):
        raise ValueError("There is nothing to aim for; add a Goal to the steps, or pass minimize=.")
    is_newton = cost is None and not counts[1] and not any(x.bounds for x in _free_steps(mission))
    values, iterations, status = (
        _by_newton(search, counts[0], limit) if is_newton else _by_sqp(search, counts, cost, limit)
    )
    zero, limited = _judged(_with_values(search, values))
    miss = jnp.concatenate([abs(zero), limited], axis=-1).max(axis=-1, initial=0.0)
    is_met = (miss <= 1) & (is_newton | (status == Status.OK))
    status = jnp.where(
        jnp.isin(status, np.array([Status.OK, Status.INVALID_INPUT])), Status.NO_SOLUTION, status
    )
    solved = _with_values(mission, values)
    flight = flight_of(solved, times)
    has_failed = jnp.isnan(miss) & ~flight.ok
    status = jnp.where(is_met | has_failed, flight.status, status).astype(jnp.int32)
    return Targeted(solved.steps, values, flight, miss, iterations, status)
