"""Optimise impulses and finite burns."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.backend.kernels import select, substitute
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.backend.tuning import SMALL
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, batch_shapes, flatten_batch, per_orbit, ranks, static
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Instant, Kg, Numeric, StateVector
from jaxorbit.constants import G0
from jaxorbit.forces import Impulse, Thrust
from jaxorbit.optimize._minimize import (
    DEFAULT_ITERATIONS,
    DEFAULT_TOLERANCE,
    History,
    Objective,
    solve,
)
from jaxorbit.optimize._targets import Flight, Target
from jaxorbit.propagation import Dynamics, Trajectory, covering, leaf_names, propagate
from jaxorbit.time import anchored, seconds_from

Burn = Impulse | Thrust


class Free(Model):
    """A burn, with the names of the numbers that the optimiser may change.

    For example ``Free(impulse, "dv", "time")``, or ``Free(thrust, "duration", "steering")``, where
    "steering" frees the law's angles and "steering.pitch" or "steering.throttle" just that one.
    The values in the burn are the first guess. ``bounds`` maps a name to ``(low, high)``; by
    default times stay inside the flight and a throttle between 0 and 1.
    """

    burn: Burn
    _leaves: tuple[str, ...] = static()
    _bounds: dict[str, tuple[Any, Any]]

    def __init__(
        self, burn: Burn, *names: str, bounds: Mapping[str, tuple[Numeric, Numeric]] | None = None
    ) -> None:
        if not isinstance(burn, Burn):
            raise TypeError(
                f"Free takes a forces.Impulse or forces.Thrust; got {type(burn).__name__}."
            )
        known = [name for name in leaf_names(burn) if name != "steering.sense"]

        def named(name: str) -> list[str]:
            found = [
                x
                for x in known
                if x == name or (x.startswith(f"{name}.") and x != "steering.throttle")
            ]
            if not found:
                raise ValueError(
                    f"This burn has no number {name!r} to free; it has {', '.join(known)}."
                )
            return found

        self._set(
            burn=burn,
            _leaves=tuple(dict.fromkeys(leaf for name in names for leaf in named(name))),
            _bounds={},
        )
        for name, (low, high) in (bounds or {}).items():
            validate.require(
                set(named(name)) <= set(self._leaves), f"{name!r} has bounds but is not free"
            )
            validate.require(
                validate.real(low) <= high, f"The bounds of {name!r} must run from low to high"
            )
            self._bounds.update(
                dict.fromkeys(named(name), (validate.real(low), validate.real(high)))
            )


class Plan(Outcome):
    """Optimised burns. ``status`` means what it does for ``Minimum``.

    Attributes:
        burns: ready for ``dynamics.with_forces(*plan.burns)``.
        end: the final time, seconds from the epoch.
        delta_v, propellant: totals in km/s and kg (zero without a mass).
        residuals: for each target, an array of what it misses by, in its own units.
        trajectory: the flight, at evenly spaced times.
    """

    burns: tuple[Burn, ...]
    end: Array
    cost: Array
    delta_v: Array
    propellant: Array
    residuals: tuple[Array, ...]
    trajectory: Trajectory
    iterations: Array
    history: History
    status: Array

    @property
    def dv(self) -> Array:
        """The total delta-v in km/s, as on every other result."""
        return self.delta_v


def _span(burn: Burn) -> tuple[Any, Any]:
    return (
        (burn.time, burn.time)
        if isinstance(burn, Impulse)
        else (burn.start, burn.start + burn.duration)
    )


def _delta_v(burn: Burn, before: Any, after: Any, smoothing: Any) -> Array:
    if isinstance(burn, Impulse):
        return safe.sqrt(jnp.sum(burn.dv**2) + smoothing**2)
    if burn.isp is not None:
        return 1e-3 * G0 * burn.isp * jnp.log(before / after)
    levels = getattr(burn.steering, "throttle", np.ones(1))
    mean = levels[0] if len(levels) == 1 else jnp.trapezoid(levels) / (len(levels) - 1)
    return 1e-3 * burn.force * burn.throttle * mean * burn.duration / before


class _Problem(Model):
    """One spacecraft's problem, once the batch has been mapped away."""

    dynamics: Dynamics
    state: Any = per_orbit(1)
    mass: Any
    start: Any
    end: Any
    burns: tuple[Free, ...]
    targets: tuple[Target, ...]

    def variables(self, free_end: bool) -> tuple[Any, ...]:
        """The guess, scale and bounds of each free number."""
        speed = safe.norm(self.state[3:])
        radian = safe.divide(safe.norm(self.state[:3]), speed, 100.0)
        last = jnp.inf if self.end is None or free_end else self.end
        pushes = [safe.norm(free.burn.dv) for free in self.burns if isinstance(free.burn, Impulse)]
        kick = functools.reduce(jnp.maximum, pushes, 1e-3 * speed + 1e-9)
        table: dict[str, tuple[Any, ...]] = (
            {"end": (self.end, radian, self.start, jnp.inf)} if free_end else {}
        )
        for k, free in enumerate(self.burns):
            values = dict(zip(leaf_names(free.burn), jax.tree.leaves(free.burn), strict=True))
            for name in free._leaves:
                size = jnp.where(jnp.any(values[name] != 0), jnp.max(abs(values[name])), 1.0)
                scale, low, high = {
                    "dv": (kick, -jnp.inf, jnp.inf),
                    "time": (radian, self.start, last),
                    "start": (radian, self.start, last),
                    "duration": (0.3 * jnp.maximum(values[name], 0.01 * radian), 0.0, jnp.inf),
                    "throttle": (1.0, 0.0, 1.0),
                    "force": (size, 0.0, jnp.inf),
                    "isp": (size, 1.0, jnp.inf),
                }.get(name.split(".")[-1], (jnp.maximum(size, 1.0), -jnp.inf, jnp.inf))
                if name.startswith("steering.") and values[name].ndim:  # each node has a small say
                    scale = scale * np.sqrt(len(values[name]))
                low, high = free._bounds.get(name, (low, high))
                table[f"{k}.{name}"] = values[name], scale, low, high
        return tuple({key: row[column] for key, row in table.items()} for column in range(4))

    def fly(
        self, params: dict[str, Array], samples: int, options: Any
    ) -> tuple[Flight, Callable[..., Array]]:
        """The flight, and its delta-v as a function of how much to round the corner at zero."""
        burns = []
        for k, free in enumerate(self.burns):
            leaves, tree = jax.tree.flatten(free.burn)
            names = leaf_names(free.burn)
            burns.append(
                jax.tree.unflatten(
                    tree, [params.get(f"{k}.{n}", x) for n, x in zip(names, leaves, strict=True)]
                )
            )
        edges = jnp.array([_span(burn) for burn in burns])
        end = params.get("end", edges.max() if self.end is None else self.end)
        times = jnp.append(jnp.linspace(self.start, end, samples)[:-1], end)
        extended = jnp.concatenate([times, jnp.minimum(edges, end).ravel()])
        path = propagate(
            self.dynamics.with_forces(*burns),
            self.state,
            extended,
            mass=self.mass,
            start=self.start,
            **options,
        )
        masses = (
            np.ones((len(burns), 2)) if path.mass is None else path.mass[samples:].reshape(-1, 2)
        )
        path = path._replace(
            states=path.states[:samples],
            times=times,
            mass=None if path.mass is None else path.mass[:samples],
        )

        def delta_v(smoothing: Any = 0.0) -> Array:
            return jnp.array(
                [_delta_v(b, m[0], m[1], smoothing) for b, m in zip(burns, masses, strict=True)]
            ).sum()

        return Flight(path, tuple(burns), self.dynamics), delta_v

    def spent(self, flight: Flight) -> Array:
        return jnp.zeros(()) if flight.path.mass is None else self.mass - flight.path.mass[-1]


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
    optimizer: Any = None,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float = DEFAULT_TOLERANCE,
    **options: Any,
) -> Plan:
    """Find the burns that meet the targets at the least cost.

    Any number in the problem may be an array: many spacecraft or many guesses run as one batch.

    Args:
        dynamics: the forces other than these burns.
        state: ``(..., 6)`` at ``start``, inertial, km and km/s.
        burns: ``Free`` burns, and any that stay as they are.
        targets: conditions at the end, from this module.
        cost: "delta_v", "propellant", "time", or ``function(path, burns)`` for one spacecraft.
        end: when the targets apply, seconds from the epoch; by default as the last burn ends.
        free_end: let the optimiser change ``end`` too.
        samples: evenly spaced times in the trajectory that functions see and the plan returns.
        optimizer, max_iterations, tolerance: as for ``minimize``.
        mass, options: for ``jo.propagate``.
    """
    given: Any = [burns] if isinstance(burns, Model) else burns
    plan = anchored(tuple(b if isinstance(b, Free) else Free(b) for b in given), dynamics.epoch)
    start = seconds_from(dynamics.epoch, start, "start")
    end = None if end is None else seconds_from(dynamics.epoch, end, "end")
    goals = tuple([targets] if isinstance(targets, Target) else targets)
    if not all(isinstance(goal, Target) for goal in goals):
        raise TypeError("targets must come from jo.optimize, such as Elements(a=42164, e=0).")
    validate.require(
        any(free._leaves for free in plan),
        'Nothing is free; wrap a burn, as in Free(impulse, "dv")',
    )
    validate.require(end is not None or not free_end, "free_end needs a first guess; pass end=")
    if not callable(cost):
        cost = validate.choice(cost, ("delta_v", "propellant", "time"), "cost")
    spends = any(free.burn.isp is not None for free in plan)
    validate.require(cost != "propellant" or spends, "No burn spends propellant; give them an isp")
    limit = validate.count(max_iterations, "max_iterations", 20)
    samples = validate.count(samples, "samples", 2)

    # Times are traced inside the loop, so the tables must already reach well past the guess.
    known = [
        concrete(t) for t in (start, end, *(_span(free.burn)[1] for free in plan)) if t is not None
    ]
    reach = [
        2 * f(t) for t in known if t is not None and np.isfinite(t).all() for f in (np.min, np.max)
    ]
    dynamics = dynamics._with(
        _window=covering(min(*reach, *dynamics._window), max(*reach, *dynamics._window))
    )
    times = [None if x is None else validate.real(x) for x in (mass, start, end)]
    whole = _Problem(dynamics, validate.vectors(state, 6, "state"), *times, plan, goals)  # type: ignore[call-arg,arg-type]
    leaves, tree = jax.tree.flatten(whole)
    kinds = ranks(whole)
    batch = validate.common_shape(batch_shapes(whole))
    varies = [
        rank is not None and np.ndim(leaf) > rank for leaf, rank in zip(leaves, kinds, strict=True)
    ]

    def one(own: list[Array]) -> Plan:
        problem = jax.tree.unflatten(tree, substitute(leaves, varies, own))
        guess, scale, low, high = problem.variables(free_end)

        def objective(params: dict[str, Array]) -> tuple[Objective, Any]:
            flight, delta_v = problem.fly(params, samples, options)
            misses = [target._miss(flight) for target in problem.targets]
            finish = flight.path.times[-1]
            late = (
                []
                if end is None
                else [
                    _span(b)[1] - finish for b in flight.burns if free_end or isinstance(b, Thrust)
                ]
            )
            costs = {
                "delta_v": delta_v(1e-7 * safe.norm(problem.state[3:])),
                "propellant": problem.spent(flight),
                "time": finish - problem.start,
            }
            value = cost(flight.path, flight.burns) if callable(cost) else costs[cost]
            limits = [m.nonpositive for m in misses] + [late]
            extra = flight.path, flight.burns, delta_v(), problem.spent(flight)
            return Objective(value, [m.zero for m in misses], limits), extra

        best, (path, found, *used) = solve(
            objective, guess, scale, low, high, optimizer, limit, tolerance
        )
        residuals = tuple(
            jnp.concatenate([jnp.ravel(x) for x in (*zero, *(jnp.maximum(x, 0.0) for x in rest))])
            for zero, rest in zip(best.objective.zero, best.objective.nonpositive, strict=False)
        )
        totals = path.times[-1], best.objective.cost, used[0], used[1]
        status = jnp.where(path.ok, best.status, path.status)
        return Plan(found, *totals, residuals, path, best.iterations, best.history, status)

    if not batch:
        return jit(one, level="small")([])
    own = [
        flatten_batch(leaf, rank or 0, batch)
        for leaf, rank in select(list(zip(leaves, kinds, strict=True)), varies)
    ]
    plans = jit(jax.vmap(one), level="small" if len(own[0]) <= SMALL else "tuned")(own)
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), plans)
