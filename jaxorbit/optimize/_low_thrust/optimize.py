"""Low-thrust transfers, with no guess."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit import constants, elements
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import has_tracer, namespace, traced
from jaxorbit._core.model import Model, batch_shapes, per_orbit
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.typing import (
    Instant,
    Kg,
    Newtons,
    Numbers,
    Radians,
    Radius,
    Seconds,
    StateVector,
)
from jaxorbit.forces import Thrust
from jaxorbit.optimize._burns.optimize import FLIGHT_OPTIONS, check_options
from jaxorbit.optimize._low_thrust import quickest, rendezvous
from jaxorbit.optimize._low_thrust.craft import Craft, Units
from jaxorbit.optimize._low_thrust.spiral import spiral_by_controls
from jaxorbit.optimize._nlp.solve import (
    DEFAULT_ITERATIONS,
    Settings,
    record_of,
    settings_for,
    without_derivatives,
)
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE
from jaxorbit.optimize._plan import (
    BYTES_A_SAMPLE,
    Plan,
    flown_plan,
    for_each_member,
    has_nan,
    require_known,
    stacked,
    without_nan,
)
from jaxorbit.optimize._targets import Between, Elements, State
from jaxorbit.propagation import Dynamics
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

_NODES, _HARMONICS = 24, 1
_SAMPLES = 1000
_RETROGRADE = np.radians(170)  # beyond which the steering law's longitude is ill defined


class _Request(Model):
    craft: Craft
    target: Any = per_orbit(1)  # a state; or None for an ellipse
    a: Any
    e: Any
    i: Any
    end: Any


class _Answer(Model):
    burn: Thrust
    status: Any
    history: Any
    prices: Any = None  # kg of propellant by the final equinoctial elements
    retrograde: Any = None


def _member(request: _Request) -> _Request:
    """With any NaN moved to the state."""
    craft = request.craft
    if not has_nan(request._with(craft=craft._with(dynamics=craft.dynamics.forces))):
        return request
    request = without_nan(request)
    craft = request.craft._with(state=np.full(6, np.nan))
    return request._with(craft=craft, end=None if request.end is None else craft.start + 1)


def _semi_latus(state: np.ndarray, mu: float) -> float:
    return float(np.sum(np.cross(state[:3], state[3:]) ** 2) / mu)


def _to_state(request: _Request, settings: Settings, options: Any) -> _Answer:
    craft, target = request.craft, request.target
    duration = float(request.end - craft.start)
    length = np.sqrt(np.prod([_semi_latus(x, craft.dynamics.mu) for x in (craft.state, target)]))
    if not 0 < length < np.inf:
        return _Answer(
            craft.burn(duration, rendezvous.coasting()),
            Status.INVALID_INPUT,
            [],
            np.zeros(6),
            False,
        )
    poles = [np.cross(x[:3], x[3:]) for x in (craft.state, target)]
    retrograde = sum(pole[2] / np.linalg.norm(pole) for pole in poles) < 0
    units = Units(craft, length, -1.0 if retrograde else 1.0, options)
    planner = rendezvous.Planner(units, target, duration, settings)
    burn, costates, status = planner.plan()
    prices = craft.mass * units.flow * costates / [length, 1, 1, 1, 1, 1]
    return _Answer(burn, status, planner.shooter.history, prices, retrograde)


def _to_ellipse(request: _Request, settings: Settings, options: Any) -> _Answer:
    craft, mu = request.craft, float(request.craft.dynamics.mu)
    radius, speed = np.linalg.norm(np.reshape(craft.state, (2, 3)), axis=1)
    idle = craft.burn(0.0, quickest.plain_law())
    if not (speed**2 * radius < 2 * mu and _semi_latus(craft.state, mu) > 0):
        return _Answer(idle, Status.INVALID_INPUT, [])
    size = 1 / (2 / radius - speed**2 / mu)
    a, duration = float(request.a), None
    if request.end is not None:  # any size that the engine can reach starts the search
        duration = float(request.end - craft.start)
        slowing = 1e-3 * craft.force / craft.mass * duration / np.sqrt(mu / size)
        a = size / max(1 - slowing / 2, 0.4) ** 2
    units = Units(craft, np.sqrt(size * a), 1.0, options)
    shape = (None if x is None else float(x) for x in (request.e, request.i))
    goal = quickest.Ellipse(a / units.length, *shape, duration and duration / units.seconds(1.0))  # type: ignore[call-arg]
    planner = quickest.Planner(units, goal, settings)
    if duration is None and planner.miss(units.first) < quickest.MET:
        return _Answer(idle, Status.OK, [])
    return _Answer(*planner.plan(), planner.shooter.history)


@jax.custom_jvp
def _unknown_slope(value: object, cause: Any) -> Any:
    return value


_unknown_slope.defjvps(lambda d, *_: d, lambda d, value, *_: np.nan * d + 0 * value)


def _with_envelope(plan: Plan, request: _Request, answer: _Answer) -> Plan:
    """The optimum's slope is that of the Lagrangian at fixed controls (the envelope theorem).

    Nothing else of the plan has a known derivative, so it gets NaN instead of a wrong one.
    """
    mu, retrograde = request.craft.dynamics.mu, bool(answer.retrograde)
    wanted, reached = (
        jnp.stack(elements.equinoctial_from_state(state, mu, retrograde=retrograde)[:6])
        for state in (request.target, plan.trajectory.states[-1])
    )
    change = answer.prices @ (wanted - reached)
    spent = plan.propellant + (change - jax.lax.stop_gradient(change))
    rest = jax.tree.map(
        lambda x: _unknown_slope(x, spent) if jnp.result_type(x).kind == "f" else x, plan
    )
    return rest._replace(propellant=spent, end=plan.end)


def _plan(
    request: _Request, answer: _Answer, settings: Settings, samples: int, options: Any
) -> Plan:
    craft, burn = request.craft, answer.burn
    end = craft.start + burn.duration if request.end is None else request.end
    burn = craft.burn(end - craft.start, burn.steering)
    if request.target is not None:
        targets: list[Any] = [State(request.target)]
    else:
        # Zero is asked in another way, which a batch cannot do for some members only.
        a = request.a if request.end is None else None
        targets = [Elements(a=1.0)._with(a=a, e=request.e, i=request.i)]
    flight = {"mass": craft.mass, "start": craft.start, "samples": samples} | options
    plan = flown_plan(craft.dynamics, craft.state, [burn], targets, end, answer.status, **flight)
    if has_tracer(request):
        plan = _with_envelope(plan, request, answer)
    xp = namespace(plan.propellant, craft.isp)
    exhaust = 1e-3 * constants.G0 * craft.isp
    delta_v = -exhaust * xp.log1p(-xp.asarray(plan.propellant) / craft.mass)
    cost = plan.propellant if request.target is not None else end - craft.start
    if request.target is None and request.end is not None:
        cost = -elements.from_state(plan.trajectory.states[-1], craft.dynamics.mu).a
    return plan._replace(cost=cost, delta_v=delta_v, **record_of(answer.history, settings))


def _by_shooting(request: _Request, settings: Settings, samples: int, options: Any) -> Plan:
    check_options(options)
    require_known(request, "optimize.low_thrust with end=")
    validate.positive(request.craft.dynamics.mu, "The central body's mu")
    batch = validate.common_shape(batch_shapes(request))
    solve = _to_ellipse if request.target is None else _to_state
    members = for_each_member(_member, request, batch)
    answers = [solve(without_derivatives(member), settings, options) for member in members]
    if request.target is not None:
        longest = max(len(answer.burn.steering.at) for answer in answers)  # type: ignore[attr-defined]
        laws = (rendezvous.padded(answer.burn.steering, longest) for answer in answers)  # type: ignore[arg-type]
        answers = [
            a._with(burn=a.burn._with(steering=law)) for a, law in zip(answers, laws, strict=True)
        ]
    pairs = zip(members, answers, strict=True)
    return stacked([_plan(*pair, settings, samples, options) for pair in pairs], batch)


def _needs_controls(craft: Craft, goal: Elements, options: dict[str, Any]) -> bool:
    if traced(craft, goal) or craft.isp is None or options.get("optimizer") is not None:
        return True
    ranged = any(isinstance(x, Between) for x in (goal.a, goal.e, goal.i))
    if ranged or not set(options) <= {*FLIGHT_OPTIONS, "optimizer"}:
        return True
    limits = (goal.e, 1.0), (goal.i, _RETROGRADE)
    return any(x is not None and np.any(x >= limit) for x, limit in limits)


@public
def low_thrust(
    dynamics: Dynamics,
    state: StateVector,
    *,
    mass: Kg,
    force: Newtons,
    isp: Seconds,
    a: Radius | None = None,
    e: Any = 0.0,
    i: Radians | None = None,
    target: State | None = None,
    end: Instant | None = None,
    nodes: int | None = None,
    harmonics: int | None = None,
    shadow: str | None = None,
    start: Instant = 0.0,
    samples: int = _SAMPLES,
    max_iterations: int = DEFAULT_ITERATIONS,
    time_limit: Seconds | None = None,
    progress: bool = False,
    **options: Any,
) -> Plan:
    """An optimal low-thrust transfer. It needs no guess, and chooses the revolutions itself.

    - With ``a``: the least time to that ellipse at full thrust, steered by ``steering.Fourier``.
    - With ``a=np.inf`` and ``end``: the largest such ellipse by that time.
    - With ``target`` and ``end``: the least propellant to that state at that time. The engine is
      switched on and off by ``steering.Vectors``.

    It solves Pontryagin's conditions under the point mass, J2 and the shadow, by multiple
    shooting and continuation. The plan is then corrected until it meets the target under the whole
    of ``dynamics``: to 1e-8 of the orbit's size for a state, and 1e-6 for an ellipse.

    Arrays among the arguments make a batch, whose members are solved in turn. Under ``jax.grad``,
    a plan to a state has derivatives of its propellant and delta-v, good to about 2 %.

    The least time is found in another way under a JAX transformation, with ``isp=None``, with a
    ``Between``, beyond 170°, or given ``nodes``, ``harmonics`` or an option of ``optimize.burns``
    such as ``optimizer``. Then ``optimize.burns`` improves on Edelbaum's spiral, which suits round
    orbits.

    Args:
        dynamics: the forces other than the thrust.
        state: ``(..., 6)`` at ``start``, inertial, km and km/s.
        mass: at the start, kg.
        force: the thrust, N.
        isp: the specific impulse, s.
        a: the final osculating semi-major axis, km.
        e: the final eccentricity; None leaves it free.
        i: the final inclination, rad; None leaves it free.
        target: an ``optimize.State`` with a position and a velocity.
        end: seconds from the epoch.
        nodes: of the steering law, for ``optimize.burns``; by default 24.
        harmonics: of that law; by default 1.
        shadow: as for ``forces.Thrust``.
        start: the time of ``state``, in seconds from the epoch or as a date.
        samples: evenly spaced times in the plan's trajectory.
        max_iterations: as for ``minimize``.
        time_limit: as for ``minimize``, s.
        progress: whether to show a progress bar on stderr.
        **options: for ``jo.propagate``.

    Returns:
        The burn with its steering, its cost and its flight.
    """
    start = validate.real(seconds_from(dynamics.epoch, start, "start"))
    engine = Thrust(force=force, isp=isp, duration=0.0, shadow=shadow)
    validate.positive(force, "force")
    mass = dynamics.with_forces(engine)._mass(mass)
    state = validate.vectors(state, 6, "state")
    craft = Craft(dynamics, state, mass, engine.force, engine.isp, start, engine.shadow)
    if end is not None:
        end = validate.real(seconds_from(dynamics.epoch, end, "end"))
        validate.positive(end - start, "end - start")
        validate.require(isp is not None, "With end=, give an isp")
        validate.require(nodes is harmonics is None, "nodes and harmonics do not go with end=")
    if target is not None:
        if not (isinstance(target, State) and target.state.shape[-1] == 6):
            raise TypeError("target must be optimize.State(x), with a position and a velocity.")
        validate.require(end is not None, "A target state needs its time; pass end=")
        validate.require(
            a is None and i is None and not np.any(e), "Give either target= or a=, e= and i="
        )
        request = _Request(craft, target.state, None, None, None, end)
    else:
        validate.require(a is not None, "Give a= for an ellipse, or target= and end= for a state")
        goal = Elements(a=a, e=e, i=i)
        if end is None and (
            nodes is not None or harmonics is not None or _needs_controls(craft, goal, options)
        ):
            limits: Any = {
                "max_iterations": max_iterations,
                "time_limit": time_limit,
                "progress": progress,
            }
            law: Any = {
                "nodes": _NODES if nodes is None else nodes,
                "harmonics": _HARMONICS if harmonics is None else harmonics,
            }
            engine_of = {"mass": mass, "force": force, "isp": isp, "shadow": shadow, "start": start}
            return spiral_by_controls(
                dynamics, state, goal=goal, samples=samples, **engine_of, **law, **limits, **options
            )
        request = _ellipse_request(craft, goal, end)
    options.pop("optimizer", None)
    with progress_bar("Shooting", progress) as bar:
        settings = settings_for(max_iterations, DEFAULT_TOLERANCE, time_limit, bar)
        return _by_shooting(
            request,
            settings,
            validate.count(samples, "samples", 2, bytes_each=BYTES_A_SAMPLE),
            options,
        )


def _ellipse_request(craft: Craft, goal: Elements, end: Numbers | None) -> _Request:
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
        else validate.checked(goal.i, "i", lambda x: x < _RETROGRADE, "under 170°")
    )
    return _Request(craft, None, goal.a, e, i, end)
