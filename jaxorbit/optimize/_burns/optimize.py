"""Optimise impulses and finite burns from a guess."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.model import Model, batch_shapes, member_shapes
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.typing import Instant, Kg, Numbers, PyTree, Seconds, StateVector
from jaxorbit.events import Event
from jaxorbit.optimize._burns.free import Free
from jaxorbit.optimize._burns.mission import Mission
from jaxorbit.optimize._nlp.problem import Shape, as_batch, flattened, over_batch
from jaxorbit.optimize._nlp.solve import DEFAULT_ITERATIONS, Settings, settings_for, solve
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE
from jaxorbit.optimize._plan import BYTES_A_SAMPLE, Burn, Plan, burn_span
from jaxorbit.optimize._targets import Flight, FlightFunction, Target, as_targets, frozen
from jaxorbit.propagation import Dynamics
from jaxorbit.time import anchored, seconds_from

_FIXED_OPTIONS = ("formulation", "max_steps", "devices")
FLIGHT_OPTIONS = (*_FIXED_OPTIONS, "events", "rtol", "step", "min_altitude")


def check_options(options: dict[str, Any]) -> None:
    if unknown := set(options) - set(FLIGHT_OPTIONS):
        raise TypeError(
            f"There is no option {unknown.pop()!r}; jo.propagate's are {', '.join(FLIGHT_OPTIONS)}."
        )


def _sorted_options(options: dict[str, Any]) -> tuple[dict[str, Any], tuple[Any, ...]]:
    """Those that are numbers, and those that shape the program."""
    check_options(options)
    given = {name: value for name, value in options.items() if value is not None}
    given |= {k: validate.positive(given[k], k) for k in ("rtol", "step") if k in given}
    if "devices" in given:
        given["devices"] = tuple(given["devices"])
    if "events" in given:
        events = given["events"]
        given["events"] = (events,) if isinstance(events, Event) else tuple(events)
    fixed = tuple((name, given.pop(name)) for name in _FIXED_OPTIONS if name in given)
    return given, fixed


def _with_tables(dynamics: Dynamics, burns: Sequence[Burn], events: Any, *times: Any) -> Dynamics:
    """Times are traced inside the loop, so the tables must already reach well past the guess."""
    known = [concrete(t) for t in (*times, *(burn_span(b)[1] for b in burns)) if t is not None]
    finite = np.concatenate([[0.0], *(t[np.isfinite(t)] for t in known if t is not None)])
    whole = dynamics.with_forces(*burns)._reaching(2 * finite.min(), 2 * finite.max(), events)
    return whole._with(forces=whole.forces[: len(dynamics.forces)])


@jit(static=["segments", "varies"], level="small")
def _split(mission: Mission, segments: int, varies: PyTree) -> tuple[Array, Array]:
    return over_batch(lambda mission: mission.split(segments), varies)(mission)


@jit(static=["varies"])
def _layout(mission: Mission, varies: PyTree) -> tuple[Array, ...]:
    """The guess, its bounds, and an array as long as each kind of constraint."""

    def one(mission: Mission) -> tuple[Array, ...]:
        guess = mission.guess()
        objective = jax.eval_shape(mission.objective, guess)[0]
        sizes = (sum(leaf.size for leaf in jax.tree.leaves(kind)) for kind in objective[1:])
        return flattened(guess), *mission.bounds(), *map(jnp.zeros, sizes)

    return over_batch(one, varies)(mission)


def _frozen(mission: Mission, cost: Any) -> Mission:
    """With the user's functions traced, so that they are never stale and may close over tracers."""

    @functools.cache
    def flight() -> Flight:
        bare = mission._with(targets=())
        kinds = zip(member_shapes(bare), jax.tree.leaves(bare), strict=True)
        leaves = [jax.ShapeDtypeStruct(shape, jnp.result_type(leaf)) for shape, leaf in kinds]
        member = jax.tree.unflatten(jax.tree.structure(bare), leaves)
        return jax.eval_shape(lambda member: member.flight(member.guess())[0], member)

    own_cost = FlightFunction(cost, flight()) if callable(cost) else None
    return mission._with(targets=frozen(mission.targets, flight), own_cost=own_cost)


def optimise(
    dynamics: Dynamics,
    state: Any,
    frees: tuple[Free, ...],
    targets: tuple[Target, ...],
    settings: Settings,
    *,
    cost: Any = "delta_v",
    mass: Any,
    start: Numbers,
    end: Numbers | None,
    free_end: bool = False,
    samples: int,
    segments: int = 1,
    options: dict[str, Any],
) -> tuple[Plan, Array]:
    """``burns`` for checked arguments; and the multipliers, of which the targets' come first."""
    numbers, fixed = _sorted_options(options)
    given = [free.burn for free in frees]
    dynamics = _with_tables(dynamics, given, numbers.get("events", ()), start, end)
    mission = Mission(
        dynamics=dynamics,
        state=validate.vectors(state, 6, "state"),
        mass=dynamics._with(forces=(*dynamics.forces, *given))._mass(mass),
        start=validate.real(start, "start"),
        end=None if end is None else validate.real(end, "end"),
        burns=frees,
        targets=targets,
        own_cost=None,
        options=numbers,
        places=None,
        fixed_options=fixed,
        cost="own" if callable(cost) else cost,
        free_end=bool(free_end),
        samples=validate.count(samples, "samples", 2, bytes_each=BYTES_A_SAMPLE),
    )
    batch = validate.common_shape(batch_shapes(mission))
    mission, varies = as_batch(_frozen(mission, cost), batch)
    lead = (math.prod(batch),) if batch else ()
    if segments > 1:
        places, joints = _split(mission.relaxed(), segments=segments, varies=varies)
        mission, varies = as_batch(mission._with(places=places), lead)
    x, low, high, zero, nonpositive = _layout(mission, varies=varies)
    if segments > 1:  # the joints come last
        joints = joints.reshape(*lead, -1)
        x = namespace(x, joints).concatenate([x[..., : -joints.shape[-1]], joints], axis=-1)
    shape = Shape(zero.shape[-1], zero.shape[-1] + nonpositive.shape[-1], False, varies)
    best = solve(mission, shape, x, (low, high), settings)
    flight, delta_v, propellant, residuals, _ = best.extra
    path = flight.path
    status = jnp.where(path.ok, best.status, path.status)
    totals = path.times[..., -1], best.values[..., 0], delta_v, propellant
    plan = Plan(flight.burns, *totals, residuals, path, best.iterations, best.history, status)
    whole = plan, best.multipliers
    return jax.tree.map(lambda x: jnp.asarray(x.reshape(batch + x.shape[len(lead) :])), whole)


def _resumed(frees: tuple[Free, ...], guess: Plan) -> tuple[Free, ...]:
    kinds = [jax.tree.structure(free.burn) for free in frees]
    if not isinstance(guess, Plan) or kinds != list(map(jax.tree.structure, guess.burns)):
        raise ValueError("guess must be a Plan for burns of the same kinds, in the same order.")
    pairs = zip(frees, guess.burns, strict=True)
    return tuple(free._at(free._with(burn=burn)._values()) for free, burn in pairs)


@public
def burns(
    dynamics: Dynamics,
    state: StateVector,
    burns: Sequence[Free | Burn],
    targets: Sequence[Target],
    *,
    cost: str | Callable[..., Any] = "delta_v",
    mass: Kg | None = None,
    start: Instant = 0.0,
    end: Instant | None = None,
    free_end: bool = False,
    samples: int = 50,
    segments: int = 1,
    guess: Plan | None = None,
    optimizer: Any = None,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: Seconds | None = None,
    progress: bool = False,
    **options: Any,
) -> Plan:
    """Find the burns, near the given ones, that meet the targets at the least cost.

    Any number in the problem may be an array: many spacecraft or many guesses run as one batch.
    The plan can be differentiated by any of them.

    Args:
        dynamics: the forces other than these burns.
        state: ``(..., 6)`` at ``start``, inertial, km and km/s.
        burns: ``Free`` burns, and any that stay as they are.
        targets: conditions at the end, from this module.
        cost: "delta_v", "propellant", "time", or ``function(path, burns)`` for one spacecraft.
        mass: at the start, kg.
        start: the time of ``state``, in seconds from the epoch or as a date.
        end: when the targets apply, seconds from the epoch; by default as the last burn ends.
        free_end: let the optimiser change ``end`` too.
        samples: evenly spaced times in the trajectory that functions see and the plan returns.
        segments: pieces of the flight, which are flown as one batch and joined by constraints.
            Several help where a small change at the start has a large effect at the end.
        guess: an earlier plan, whose free numbers replace the guesses in ``burns`` and ``end``.
        optimizer: as for ``minimize``.
        max_iterations: as for ``minimize``.
        tolerance: as for ``minimize``.
        time_limit: as for ``minimize``, s.
        progress: whether to show a progress bar on stderr.
        **options: for ``jo.propagate``.

    Returns:
        The optimised burns, their cost and their flight.
    """
    given: Any = [burns] if isinstance(burns, Model) else burns
    frees = anchored(tuple(b if isinstance(b, Free) else Free(b) for b in given), dynamics.epoch)
    start = seconds_from(dynamics.epoch, start, "start")
    end = None if end is None else seconds_from(dynamics.epoch, end, "end")
    if guess is not None:
        frees = _resumed(frees, guess)
        end = guess.end if free_end else end
    validate.require(
        any(free._leaves for free in frees),
        'Nothing is free; wrap a burn, as in Free(impulse, "dv")',
    )
    validate.require(end is not None or not free_end, "free_end needs a first guess; pass end=")
    if not callable(cost):
        cost = validate.choice(cost, ("delta_v", "propellant", "time"), "cost")
    spends = any(free.burn.isp is not None for free in frees)
    validate.require(cost != "propellant" or spends, "No burn spends propellant; give them an isp")
    segments = validate.count(segments, "segments", 1, bytes_each=BYTES_A_SAMPLE)
    validate.require(segments == 1 or not options.get("events"), "Events need segments=1")
    with progress_bar("Optimising", progress) as bar:
        settings = settings_for(max_iterations, tolerance, time_limit, bar, optimizer)
        return optimise(
            dynamics,
            state,
            frees,
            as_targets(targets),
            settings,
            cost=cost,
            mass=mass,
            start=start,
            end=end,
            free_end=free_end,
            samples=samples,
            segments=segments,
            options=options,
        )[0]
