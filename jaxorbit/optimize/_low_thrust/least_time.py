"""From a request for the quickest or the largest ellipse to its plan."""

from typing import Any, NamedTuple

import numpy as np

from jaxorbit import elements
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.model import Model, batch_shapes
from jaxorbit._core.typing import Numbers
from jaxorbit.optimize._low_thrust import quickest
from jaxorbit.optimize._low_thrust.craft import Craft, Units, semi_latus
from jaxorbit.optimize._low_thrust.fleet import Fleet, Planning, Trip
from jaxorbit.optimize._nlp.solve import Settings, record_of
from jaxorbit.optimize._plan import Plan, for_each_member, has_nan, stacked, without_nan
from jaxorbit.optimize._targets import Between, Elements
from jaxorbit.status import Status

RETROGRADE = np.radians(170)  # beyond which the steering law's longitude is ill defined


class _Request(Model):
    craft: Craft
    a: Any
    e: Any
    i: Any
    end: Any


class _Answer(NamedTuple):
    trip: Trip
    status: Status
    history: list[tuple[float, float]]


def _member(request: _Request) -> _Request:
    """With any NaN moved to the state."""
    craft = request.craft
    if not has_nan(request._with(craft=craft._with(dynamics=craft.dynamics.forces))):
        return request
    request = without_nan(request)
    craft = request.craft._with(state=np.full(6, np.nan))
    return request._with(craft=craft, end=None if request.end is None else craft.start + 1)


def _to_ellipse(request: _Request, settings: Settings) -> Planning[_Answer]:
    craft, mu = request.craft, float(request.craft.dynamics.mu)
    radius, speed = np.linalg.norm(np.reshape(craft.state, (2, 3)), axis=1)
    idle = quickest.idle(craft)
    if not (speed**2 * radius < 2 * mu and semi_latus(craft.state, mu) > 0):
        return _Answer(idle, Status.INVALID_INPUT, [])
    size = 1 / (2 / radius - speed**2 / mu)
    a, duration = float(request.a), None
    if request.end is not None:  # any size that the engine can reach starts the search
        duration = float(request.end - craft.start)
        slowing = 1e-3 * craft.force / craft.mass * duration / np.sqrt(mu / size)
        a = size / max(1 - slowing / 2, 0.4) ** 2
    units = Units(craft, np.sqrt(size * a), 1.0)
    shape = (None if x is None else float(x) for x in (request.e, request.i))
    goal = quickest.Ellipse(a / units.length, *shape, duration and duration / units.seconds(1.0))  # type: ignore[call-arg]
    planner = quickest.Planner(units, goal, settings)
    if duration is None and planner.miss(units.first) < quickest.MET:
        return _Answer(idle, Status.OK, [])
    trip, status = yield from planner.plan()
    return _Answer(trip, status, planner.shooter.history)


def _goal(request: _Request) -> Elements:
    # Zero is asked in another way, which a batch cannot do for some members only.
    a = request.a if request.end is None else None
    return Elements(a=1.0)._with(a=a, e=request.e, i=request.i)


def _cost(request: _Request, plan: Plan) -> Any:
    if request.end is None:
        return plan.end - request.craft.start
    return -elements.from_state(plan.trajectory.states[-1], request.craft.dynamics.mu).a


def least_time(request: _Request, settings: Settings, samples: int, options: Any) -> Plan:
    batch = validate.common_shape(batch_shapes(request))
    members, fleet = for_each_member(_member, request, batch), Fleet(request.craft, batch, options)
    planners = [_to_ellipse(member, settings) for member in members]
    answers = fleet.answers(planners, quickest.idle(members[0].craft))
    trips = [
        answer.trip if member.end is None else answer.trip._replace(end=member.end)
        for member, answer in zip(members, answers, strict=True)
    ]
    plans = fleet.plans(trips, list(map(_goal, members)), [x.status for x in answers], samples)
    plans = [
        plan._replace(cost=_cost(member, plan), **record_of(answer.history, settings))
        for member, answer, plan in zip(members, answers, plans, strict=True)
    ]
    return stacked(plans, batch)


def ellipse_request(craft: Craft, goal: Elements, end: Numbers | None) -> _Request:
    if traced(craft, goal, end) or any(isinstance(x, Between) for x in (goal.a, goal.e, goal.i)):
        raise TypeError(
            "The largest ellipse takes plain numbers: no range, and no JAX transformation."
        )
    validate.positive(goal.a, "a")
    largest = np.isinf(goal.a) | np.isnan(goal.a)
    validate.require(
        end is None or largest,
        "The least time has no end; pass a=np.inf for the largest ellipse by then",
    )
    validate.require(
        end is not None or ~np.isinf(goal.a), "The largest ellipse needs a time; pass end="
    )
    e = None if goal.e is None else validate.closed(goal.e)
    i = (
        None
        if goal.i is None
        else validate.checked(goal.i, "i", lambda x: x < RETROGRADE, "under 170°")
    )
    return _Request(craft, goal.a, e, i, end)
