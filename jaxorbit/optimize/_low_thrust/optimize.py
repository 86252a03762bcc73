"""Low-thrust transfers, with no guess."""

from typing import Any, cast

import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.typing import (
    Instant,
    Kg,
    Km,
    KmPerSecond,
    Newtons,
    Numeric,
    Radians,
    Radius,
    Seconds,
    StateVector,
)
from jaxorbit.forces import Thrust
from jaxorbit.optimize._burns.optimize import FLIGHT_OPTIONS, check_options
from jaxorbit.optimize._low_thrust.craft import Craft
from jaxorbit.optimize._low_thrust.least_propellant import least_propellant
from jaxorbit.optimize._low_thrust.least_time import RETROGRADE, ellipse_request, least_time
from jaxorbit.optimize._low_thrust.moving import Moving
from jaxorbit.optimize._low_thrust.request import checked_request
from jaxorbit.optimize._low_thrust.spiral import spiral_by_controls
from jaxorbit.optimize._nlp.solve import DEFAULT_ITERATIONS, settings_for
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE
from jaxorbit.optimize._plan import BYTES_A_SAMPLE, Plan
from jaxorbit.optimize._targets import Between, Elements, State
from jaxorbit.propagation import Dynamics
from jaxorbit.time import seconds_from

_NODES, _HARMONICS = 24, 1
_SAMPLES = 1000
_FREE_ITERATIONS = 10_000  # for free ends, which are searched from many starts


def _needs_controls(craft: Craft, goal: Elements, options: dict[str, Any]) -> bool:
    if craft.isp is None or options.get("optimizer") is not None:
        return True
    ranged = any(isinstance(x, Between) for x in (goal.a, goal.e, goal.i))
    if ranged or not set(options) <= {*FLIGHT_OPTIONS, "optimizer"}:
        return True
    if traced(craft, goal):
        validate.warn(
            "Under a JAX transformation, optimize.low_thrust improves on Edelbaum's spiral instead "
            "of shooting, so its plan may be slower or fail. Call it outside, where arrays make a "
            f"batch; or pass nodes={_NODES} to choose this method."
        )
        return True
    limits = (goal.e, 1.0), (goal.i, RETROGRADE)
    return any(x is not None and np.any(x >= limit) for x, limit in limits)


@public
def low_thrust(
    dynamics: Dynamics,
    state: StateVector | Moving,
    *,
    mass: Kg,
    force: Newtons,
    isp: Seconds,
    a: Radius | None = None,
    e: Any = 0.0,
    i: Radians | None = None,
    target: State | Elements | Moving | None = None,
    end: Instant | Between | None = None,
    duration: Seconds | Between | None = None,
    excess_speed: KmPerSecond | None = None,
    revolutions: Numeric | None = None,
    full_power_within: Km | None = None,
    nodes: int | None = None,
    harmonics: int | None = None,
    shadow: str | None = None,
    start: Instant | Between = 0.0,
    samples: int = _SAMPLES,
    max_iterations: int | None = None,
    time_limit: Seconds | None = None,
    progress: bool = False,
    **options: Any,
) -> Plan:
    """An optimal low-thrust transfer. It needs no guess, and chooses the revolutions itself.

    - With ``a``: the least time to that ellipse at full thrust, steered by ``steering.Fourier``.
    - With ``a=np.inf`` and ``end``: the largest such ellipse by that time.
    - With ``target``, and ``end`` or ``duration``: the least propellant. The engine is switched on
      and off by ``steering.Vectors``. The plan leaves from ``plan.trajectory.states[0]`` at
      ``plan.burns[0].start``.

    It solves Pontryagin's conditions under the point mass, J2 and the shadow, by multiple
    shooting and continuation. The plan is then corrected until it meets the target under the whole
    of ``dynamics``: to 1e-8 of the orbit's size for a ``target``, and 1e-6 for ``a``.

    Arrays among the arguments make a batch. Under ``jax.grad``, a plan between two states at given
    times has derivatives of its propellant and delta-v, good to about 2 %.

    The least time is found in another way with ``isp=None``, with a ``Between``, beyond 170°, or
    given ``nodes``, ``harmonics`` or an option of ``optimize.burns`` such as ``optimizer``; and
    under a JAX transformation, which warns of it. Then ``optimize.burns`` improves on Edelbaum's
    spiral, which suits round orbits.

    Args:
        dynamics: the forces other than the thrust.
        state: ``(..., 6)`` at ``start``, inertial, km and km/s; or an ``optimize.Moving``.
        mass: at the start, kg.
        force: the thrust, N.
        isp: the specific impulse, s.
        a: the final osculating semi-major axis, km.
        e: the final eccentricity; None leaves it free.
        i: the final inclination, rad; None leaves it free.
        target: an ``optimize.State`` with a position and a velocity, the ``optimize.Elements`` of
            an ellipse, or an ``optimize.Moving`` to meet.
        end: seconds from the epoch or a date; with ``target``, perhaps a ``Between``.
        duration: in place of ``end``, s; or a ``Between``.
        excess_speed: the most that a launcher adds to the first velocity, in any direction, km/s.
            It costs no propellant.
        revolutions: how many whole ones the transfer makes; by default the cheapest count.
        full_power_within: as for ``forces.Thrust``, km.
        nodes: of the steering law, for ``optimize.burns``; by default 24.
        harmonics: of that law; by default 1.
        shadow: as for ``forces.Thrust``.
        start: the time of departure, in seconds from the epoch or as a date. From a ``Moving``, a
            ``Between`` is a launch window.
        samples: evenly spaced times in the plan's trajectory.
        max_iterations: as for ``minimize``; by default 2,000, or 10,000 if an end is free.
        time_limit: as for ``minimize``, s.
        progress: whether to show a progress bar on stderr.
        **options: for ``jo.propagate``.

    Returns:
        The burn with its steering, its cost and its flight.
    """
    engine = Thrust(
        force=force, isp=isp, duration=0.0, shadow=shadow, full_power_within=full_power_within
    )
    validate.positive(force, "force")
    mass = dynamics.with_forces(engine)._mass(mass)
    motor = engine.force, engine.isp, None, engine.shadow, engine.full_power_within
    craft = Craft(dynamics, None, mass, *motor)
    if target is not None or end is not None:
        validate.require(isp is not None, "With end= or target=, give an isp")
        validate.require(nodes is harmonics is None, "nodes and harmonics do not go with end=")
    iterations = DEFAULT_ITERATIONS
    request: Any
    if target is not None:
        validate.require(
            a is None and i is None and not np.any(e), "Give either target= or a=, e= and i="
        )
        times = {"start": start, "end": end, "duration": duration}
        request = checked_request(craft, state, target, times, excess_speed, revolutions)
        iterations = _FREE_ITERATIONS if request.has_free_ends else iterations
    else:
        validate.require(a is not None, "Give a= for an ellipse, or target= and end= for a state")
        is_open = any(isinstance(x, Moving | Between) for x in (state, start, end))
        validate.require(
            not is_open and duration is excess_speed is revolutions is None,
            "A Moving, a range of times, duration, excess_speed and revolutions need target=. For "
            "the least propellant to an orbit, pass target=optimize.Elements(a=...)",
        )
        start = validate.real(seconds_from(dynamics.epoch, start, "start"))
        craft = craft._with(state=validate.vectors(cast(Any, state), 6, "state"), start=start)
        goal = Elements(a=a, e=e, i=i)
        if end is not None:
            end = validate.real(seconds_from(dynamics.epoch, end, "end"))
            validate.positive(end - start, "end - start")
        elif nodes is not None or harmonics is not None or _needs_controls(craft, goal, options):
            options |= {"samples": samples, "time_limit": time_limit, "progress": progress}
            options["max_iterations"] = iterations if max_iterations is None else max_iterations
            nodes = _NODES if nodes is None else nodes
            harmonics = _HARMONICS if harmonics is None else harmonics
            return spiral_by_controls(craft, goal, nodes, harmonics, options)
        request = ellipse_request(craft, goal, end)
    options.pop("optimizer", None)
    check_options(options)
    validate.positive(dynamics.mu, "The central body's mu")
    samples = validate.count(samples, "samples", 2, bytes_each=BYTES_A_SAMPLE)
    iterations = iterations if max_iterations is None else max_iterations
    with progress_bar("Shooting", progress) as bar:
        settings = settings_for(iterations, DEFAULT_TOLERANCE, time_limit, bar)
        solve: Any = least_time if target is None else least_propellant
        return solve(request, settings, samples, options)
