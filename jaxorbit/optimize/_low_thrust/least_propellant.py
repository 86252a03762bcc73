"""From a request for the least propellant to its plan."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit import elements
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.model import batch_shapes
from jaxorbit.optimize._low_thrust.aim import MET, Rendezvous
from jaxorbit.optimize._low_thrust.craft import Units, semi_latus
from jaxorbit.optimize._low_thrust.fleet import Fleet, Planning, Trip
from jaxorbit.optimize._low_thrust.moving import LostPlace, Moving, states_at
from jaxorbit.optimize._low_thrust.rendezvous import Planner
from jaxorbit.optimize._low_thrust.request import Request
from jaxorbit.optimize._low_thrust.schedule import coasting, padded
from jaxorbit.optimize._nlp.solve import Settings, record_of, without_derivatives
from jaxorbit.optimize._plan import (
    Plan,
    Residuals,
    for_each_member,
    has_nan,
    require_known,
    stacked,
    without_nan,
)
from jaxorbit.optimize._targets import Elements, Flight, State, Target, nearest
from jaxorbit.status import Status


class _Answer(NamedTuple):
    found: Rendezvous
    history: list[tuple[float, float]]
    prices: np.ndarray  # kg of propellant by the final equinoctial elements
    retrograde: bool


def _cosine(state: np.ndarray) -> float:
    """Of the inclination."""
    pole = np.cross(state[:3], state[3:])
    return pole[2] / np.linalg.norm(pole)


def _last_orbit(request: Request, first: np.ndarray) -> tuple[float, float]:
    """Roughly its semi-latus rectum, and the cosine of its inclination."""
    craft, goal = request.craft, request.target
    if isinstance(goal, Elements):
        size = nearest(goal.a, semi_latus(first, craft.dynamics.mu))
        cosine = np.cos(nearest(goal.i, np.arccos(_cosine(first))))
        return size * (1 - nearest(goal.e, 0.0) ** 2), cosine
    last = states_at(goal, request.windows()[1][1], craft.dynamics, craft.mass)
    return semi_latus(last, craft.dynamics.mu), _cosine(last)


def _no_trip(request: Request) -> Trip:
    craft = without_nan(request.craft)._with(state=np.full(6, np.nan), start=0.0)
    return Trip(craft, 0.0, coasting())


def _refused(request: Request) -> _Answer:
    return _Answer(Rendezvous(_no_trip(request), Status.INVALID_INPUT), [], np.zeros(6), False)


class _End(NamedTuple):
    """All that a target reads of a flight."""

    states: np.ndarray


def _is_met(goal: Target, state: np.ndarray, units: Units) -> bool:
    path: Any = _End(state[None])
    misses = Residuals.of([goal], [goal._miss(Flight(path, (), units.mu, 0.0))]).named
    scales = (units.length if "(km)" in label else 1.0 for label in misses)
    return all(abs(x).max() < MET * size for x, size in zip(misses.values(), scales, strict=True))


def _solved(request: Request, settings: Settings) -> Planning[_Answer]:
    craft = request.craft
    if has_nan(request._with(craft=craft._with(dynamics=craft.dynamics.forces))):
        return _refused(request)
    start = request.windows()[0][0]
    first = states_at(request.origin, start, craft.dynamics, craft.mass)
    with np.errstate(invalid="ignore"):
        size, cosine = _last_orbit(request, first)
        length = float(np.sqrt(size * semi_latus(first, craft.dynamics.mu)))
    if not 0 < length < np.inf:
        return _refused(request)
    retrograde = bool(cosine + _cosine(first) < 0)
    units = Units(craft._with(state=first, start=start), length, 1 - 2.0 * retrograde)
    try:
        planner = Planner(request, units, settings)
    except LostPlace:
        return _refused(request)
    found = yield from planner.plan()
    is_orbit = isinstance(request.target, Elements)
    if found.status == Status.NO_CONVERGENCE or (found.status == Status.OK and is_orbit):
        # A transfer that needs no thrust has no costates, so the search cannot settle on it.
        coast = found.trip._replace(law=padded(coasting(), len(found.trip.law.at)))  # type: ignore[attr-defined]
        if (state := (yield coast)) is not None and _is_met(_goal(request, coast), state, units):
            found = Rendezvous(coast, Status.OK)
    prices = craft.mass * units.flow * found.costates / [length, 1, 1, 1, 1, 1]
    return _Answer(found, planner.shooter.history, prices, retrograde)


@jax.custom_jvp
def _unknown_slope(value: object, cause: Any) -> Any:
    return value


_unknown_slope.defjvps(lambda d, *_: d, lambda d, value, *_: np.nan * d + 0 * value)


def _with_envelope(plan: Plan, request: Request, prices: np.ndarray, retrograde: bool) -> Plan:
    """The optimum's slope is that of the Lagrangian at fixed controls (the envelope theorem).

    Nothing else of the plan has a known derivative, so it gets NaN instead of a wrong one.
    """
    mu = request.craft.dynamics.mu
    wanted, reached = (
        jnp.stack(elements.equinoctial_from_state(state, mu, retrograde=retrograde)[:6])
        for state in (request.target, plan.trajectory.states[-1])
    )
    change = prices @ (wanted - reached)
    spent = plan.propellant + (change - jax.lax.stop_gradient(change))
    rest = jax.tree.map(
        lambda x: _unknown_slope(x, spent) if jnp.result_type(x).kind == "f" else x, plan
    )
    return rest._replace(propellant=spent, end=plan.end)


def _is_differentiated(request: Request, answer: _Answer) -> bool:
    return has_tracer(request) and answer.found.status != Status.INVALID_INPUT


def _trip(request: Request, answer: _Answer) -> Trip:
    """With the derivatives that the request holds."""
    if not _is_differentiated(request, answer):
        return answer.found.trip
    craft = request.craft._with(state=request.origin, start=request.start)
    end = request.start + request.duration if request.end is None else request.end
    return Trip(craft, end, answer.found.trip.law)


def _goal(request: Request, trip: Trip) -> Target:
    target = request.target
    if isinstance(target, Moving):
        is_known = np.isfinite(trip.craft.state).all()
        flight = trip.end, trip.craft.dynamics, trip.craft.mass
        target = states_at(target, *flight) if is_known else trip.craft.state
    return target if isinstance(target, Elements) else State(target)


def _finished(plan: Plan, request: Request, answer: _Answer, settings: Settings) -> Plan:
    if _is_differentiated(request, answer):
        plan = _with_envelope(plan, request, answer.prices, answer.retrograde)
        plan = plan._replace(delta_v=request.craft.delta_v(plan.propellant))
    return plan._replace(cost=plan.propellant, **record_of(answer.history, settings))


def least_propellant(request: Request, settings: Settings, samples: int, options: Any) -> Plan:
    require_known(request, "optimize.low_thrust with target=")
    if request.has_free_ends and has_tracer(request):
        raise TypeError(
            "A plan has derivatives only between two given states at given times. Solve for the "
            "free ends first, and pass those."
        )
    batch = validate.common_shape(batch_shapes(request))
    members = for_each_member(lambda member: member, request, batch)
    known = [without_derivatives(member) for member in members]
    fleet = Fleet(request.craft, batch, options)
    answers = fleet.answers([_solved(member, settings) for member in known], _no_trip(known[0]))
    trips = list(map(_trip, members, answers))
    statuses = [answer.found.status for answer in answers]
    plans = fleet.plans(trips, list(map(_goal, members, trips)), statuses, samples)
    rows = zip(plans, members, answers, strict=True)
    return stacked([_finished(*row, settings) for row in rows], batch)
