"""Lawden's primer vector, from an optimum's multipliers (*Optimal Trajectories*, 1963)."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxorbit import kepler
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.typing import Numbers
from jaxorbit.forces import Impulse, PointMass
from jaxorbit.optimize._nlp.problem import flattened
from jaxorbit.optimize._plan import Plan, Primer, burn_span
from jaxorbit.optimize._targets import Flight, Target
from jaxorbit.propagation import Dynamics, propagate, stm
from jaxorbit.status import Status

POINTS = 2000  # evenly spaced, among which the impulses' times are put


def is_keplerian(dynamics: Dynamics) -> bool:
    return len(dynamics.forces) == 1 and isinstance(dynamics.forces[0], PointMass)


@jit(static=["equalities"])
def _final_costate(
    targets: Sequence[Target], flight: Flight, multipliers: Array, equalities: int
) -> Array:
    """The slope of the targets' weighted misses by the final state."""

    def weighted(state: Array) -> Array:
        path = flight.path._replace(states=flight.path.states.at[-1].set(state))
        misses = [target._miss(flight._replace(path=path)) for target in targets]
        zero, nonpositive = (flattened(kind) for kind in zip(*misses, strict=True))
        later = multipliers[equalities : equalities + len(nonpositive)]
        return multipliers[: len(zero)] @ zero + later @ nonpositive

    return jax.grad(weighted)(flight.path.states[-1])


def _transitions(
    dynamics: Dynamics, plan: Plan, state: Numbers, times: Numbers, **options: Any
) -> Any:
    """The state transition matrices from the start, with the impulses fixed in space."""
    start = options["start"]
    instants = np.array([burn_span(burn)[0] for burn in plan.burns])
    before = np.maximum(np.nextafter(instants, -np.inf), start)
    whole = dynamics.with_forces(*plan.burns)
    sides = np.asarray(propagate(whole, state, np.append(before, instants), **options).states)
    old, new = np.split(sides, 2)
    if not is_keplerian(dynamics):
        dvs = (new - np.where((instants == start)[:, None], state, old))[:, 3:]
        dvs *= np.append(True, np.diff(instants) > 0)[:, None]  # those at one time count once
        fixed = dynamics.with_forces(*map(Impulse, dvs, instants))
        return np.asarray(stm(fixed, state, times, **options))
    firsts, edges = np.vstack([state, new]), np.append(start, instants)
    arc = np.searchsorted(instants, times)
    within = np.asarray(kepler.stm(firsts[arc], times - edges[arc], dynamics.mu))
    through = [np.eye(6)]
    for k, instant in enumerate(instants):
        place = np.searchsorted(times, instant)
        through.append(within[place] @ through[-1] if arc[place] == k else through[-1])
    return within @ np.array(through)[arc]


def primer(
    dynamics: Dynamics,
    state: Numbers,
    plan: Plan,
    targets: Sequence[Target],
    multipliers: Numbers,
    equalities: int,
    **options: Any,
) -> Primer:
    """``options`` are for ``propagate``. A target counts only through the final state."""
    instants = [burn_span(burn)[0] for burn in plan.burns]
    even = np.linspace(options["start"], plan.end, POINTS - len(instants))
    times = np.sort(np.append(even, instants))
    is_late = plan.status == Status.TIME_LIMIT
    if is_late or not (plan.trajectory.ok and np.isfinite(times).all()):
        return Primer(times, np.full((POINTS, 3), np.nan))  # type: ignore[arg-type]
    flight = Flight(plan.trajectory, plan.burns, dynamics.mu, dynamics._world.radius)
    final = np.asarray(_final_costate(targets, flight, multipliers, equalities=equalities))
    matrices = _transitions(dynamics, plan, state, times, **options)
    first = final @ matrices[-1]
    costates = np.linalg.solve(matrices.swapaxes(1, 2), first[:, None])[..., 0]
    return Primer(times, -costates[:, 3:])  # type: ignore[arg-type]
