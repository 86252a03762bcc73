"""``propagate`` and ``stm``."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS, DEFAULT_RTOL, integrate, time_axis
from jaxorbit._core.typing import Instant, Kg, Km, Numeric, Seconds, StateVector
from jaxorbit.elements import Classical, Equinoctial, to_state
from jaxorbit.events import Event
from jaxorbit.propagation._averaged.flight import averaged_flight
from jaxorbit.propagation._coast import METHODS, Coast, uses_multistep
from jaxorbit.propagation._dynamics import Dynamics
from jaxorbit.propagation._motion import Motion
from jaxorbit.propagation._trajectory import Trajectory, initial_values, trajectory_of
from jaxorbit.time import seconds_from

FORMULATIONS = ("cartesian", "equinoctial", "averaged")


@public
def propagate(
    dynamics: Dynamics,
    states: StateVector | Classical | Equinoctial,
    times: Instant,
    *,
    mass: Kg | None = None,
    start: Instant = 0.0,
    events: Event | Sequence[Event] = (),
    rtol: Numeric = DEFAULT_RTOL,
    step: Seconds | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    min_altitude: Km | None = None,
    formulation: str = "cartesian",
    method: str = "auto",
    devices: Sequence[Any] | None = None,
    progress: bool = False,
) -> Trajectory:
    """Integrate a batch of orbits, each with its own steps, error control and status.

    It works under ``jit``, ``vmap`` and both modes of autodiff, with respect to the states, the
    times, the mass and every number in ``dynamics`` and ``events``.

    Args:
        dynamics: the forces. Its numbers broadcast against the batch.
        states: ``(..., 6)`` in km and km/s, inertial (GCRF for the Earth); or elements.
        times: seconds from the epoch or dates, ``(T,)`` or per orbit ``(..., T)``, in any order.
            They are read from the dense output and do not change the steps. A single time leaves
            the axis of times out of the result.
        mass: kg at the start; needed by drag, solar pressure and thrust.
        start: the time of each state, in seconds from the epoch or as dates.
        events: from ``jo.events``.
        rtol: relative error allowed in a step. The default keeps a low orbit within a few
            centimetres a day.
        step: a fixed step in seconds, which turns the error control off.
        max_steps: steps after which an orbit gives up, with ``Status.STEP_LIMIT``.
        min_altitude: km above the ellipsoid at which an orbit stops, with ``Status.IMPACT``. By
            default 0, except about a ``PointMass`` with no drag. An orbit also stops at the
            surface of a ``ThirdBody``. ``-inf`` turns both off.
        formulation: "cartesian", or "equinoctial" to integrate modified equinoctial elements.
            States go in and come out Cartesian either way. "averaged" takes steps of weeks, for
            flights of years. Osculating states go in, and the Cartesian form of the mean elements
            comes out; the manual's page on long flights has the rest.
        method: "collocation", which flies anything; or "multistep", which is several times as
            fast on a batch that coasts, and leaves to collocation each orbit that nears a surface
            or that it cannot hold to ``rtol``. "auto" chooses from the other arguments.
        devices: JAX devices to share the batch among, such as ``jax.devices()``.
        progress: whether to show a progress bar on stderr. There is none under ``jit``.

    Returns:
        A ``Trajectory``, whose ``states`` are ``(..., T, 6)``.

    Examples:
        >>> dynamics = jo.Dynamics(jo.forces.Zonal())
        >>> orbits = jo.elements.Classical(a=np.array([7000.0, 8000.0]), i=1.0)
        >>> path = jo.propagate(dynamics, orbits, [0.0, 1800.0, 3600.0])
        >>> path.states.shape, bool(path.ok.all())
        ((2, 3, 6), True)

    References:
        Lobatto collocation on 16 nodes, solved by Picard's iteration; and the Gauss-Jackson method.
        The manual's page on the architecture describes them.
    """
    times = seconds_from(getattr(dynamics, "epoch", None), times, "times")
    outputs = times if times.ndim else times[None]
    options: dict[str, Any] = {"mass": mass, "events": events, "min_altitude": min_altitude}
    problem = _checked(dynamics, states, outputs, start, formulation, **options)
    settings: dict[str, Any] = {"rtol": rtol, "step": step, "max_steps": max_steps}
    settings |= {"start": problem.start, "devices": devices, "progress": progress}
    call = {"times": outputs, "start": problem.start, "rtol": rtol, "step": step}
    coasts = uses_multistep(method, problem.motion, problem.formulation, problem.states, **call)
    if problem.formulation == "averaged":
        path = averaged_flight(dynamics.epoch, problem.motion, problem.states, outputs, **settings)
    else:
        system, y = problem.initial_values()
        if coasts:
            settings |= {"coasting": Coast.of(system), "forced": method.lower() == "multistep"}
        path = trajectory_of(
            system, integrate(system, y, outputs, internal=True, **settings), outputs
        )
    if times.ndim:
        return path
    masses = None if path.mass is None else path.mass[..., 0]
    return path._replace(states=path.states[..., 0, :], mass=masses, times=path.times[0])


def _cartesian(dynamics: Dynamics, states: StateVector | Classical | Equinoctial) -> Array:
    if isinstance(states, Classical | Equinoctial):
        return to_state(states, dynamics.mu)
    return validate.vectors(states, 6, "states")


class _Problem(NamedTuple):
    motion: Motion
    states: Array
    start: Array
    formulation: str

    def initial_values(self) -> tuple[Motion, Array]:
        return initial_values(self.motion, self.states, self.formulation == "equinoctial")


def _checked(
    dynamics: Dynamics,
    states: StateVector | Classical | Equinoctial,
    times: Array,
    start: Instant,
    formulation: str,
    *,
    events: Event | Sequence[Event] = (),
    **options: Any,
) -> _Problem:
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"The first argument must be a jo.Dynamics(...); got {type(dynamics).__name__}."
        )
    cartesian = _cartesian(dynamics, states)
    first = seconds_from(dynamics.epoch, start, "start")
    events = (events,) if isinstance(events, Event) else tuple(events)
    if not all(isinstance(event, Event) for event in events):
        raise TypeError("events must come from jo.events; wrap a function in jo.events.Custom.")
    formulation = validate.choice(formulation, FORMULATIONS, "formulation")
    long = formulation == "averaged"
    motion = dynamics._motion(time_axis(times), first, events=events, long=long, **options)
    validate.common_shape({"states": cartesian.shape[:-1]} | motion.batch_shapes())
    return _Problem(motion, cartesian, first, formulation)


def propagate_metered(
    dynamics: Dynamics,
    states: Array,
    times: Array,
    burns: tuple[int, ...],
    *,
    start: Array,
    formulation: str = "cartesian",
    **settings: Any,
) -> tuple[Trajectory, Array | float]:
    """``propagate``, and the delta-v of finite ``burns``, by their places among the forces."""
    if not burns:
        return propagate(
            dynamics, states, times, start=start, formulation=formulation, **settings
        ), 0.0
    options = {
        key: settings.pop(key) for key in ("mass", "events", "min_altitude") if key in settings
    }
    if validate.choice(settings.pop("method", "auto"), METHODS, "method") == "multistep":
        raise ValueError('method="multistep" cannot fly a burn. Leave the method out.')
    problem = _checked(dynamics, states, times, start, formulation, **options)
    if problem.formulation == "averaged":
        raise ValueError(
            'The delta-v of a finite burn needs formulation="cartesian" or "equinoctial".'
        )
    system, y = problem._replace(motion=problem.motion._with(metered=burns)).initial_values()
    solution = integrate(system, y, times, start=problem.start, **settings)
    return trajectory_of(system, solution, times), solution.end_state[..., -1]


@public
def stm(
    dynamics: Dynamics,
    states: StateVector | Classical | Equinoctial,
    times: Instant,
    **options: Any,
) -> Array:
    """State transition matrices, by autodiff of ``propagate``.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        states: ``(..., 6)`` inertial, km and km/s; or elements.
        times: as for ``propagate``.
        **options: for ``propagate``.

    Returns:
        The matrices ``(..., T, 6, 6)``, in km and km/s. Entry ``[i, j]`` is the derivative of
        Cartesian component i at that time by component j at the start. It is NaN wherever the
        states would be.
    """
    states = _cartesian(dynamics, states)
    return jacobian(lambda x: propagate(dynamics, x, times, **options), states)[0]


def jacobian(flight: Callable[[Array], Any], x: Array) -> tuple[Array, Any]:
    """Each member's derivatives of ``flight(x).states`` by its own ``x``, and the flight itself."""

    def shifted(offset: Array) -> tuple[Array, Any]:
        path = flight(x + offset)
        return path.states, path

    matrices, path = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(x.shape[-1]))
    return jnp.where(jnp.isnan(path.states)[..., None], jnp.nan, matrices), path
