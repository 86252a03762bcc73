"""``propagate`` and ``stm``."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.ode.solve import (
    DEFAULT_MAX_STEPS,
    DEFAULT_RTOL,
    checked_settings,
    integrate,
    members_of,
    time_axis,
)
from jaxorbit._core.sharding import Members, is_on_mesh, on_shards
from jaxorbit._core.typing import Instant, Kg, Km, Numeric, Seconds, StateVector
from jaxorbit.elements import Classical, Equinoctial, to_state
from jaxorbit.events import Event
from jaxorbit.propagation._averaged.flight import averaged_flight
from jaxorbit.propagation._averaged.notice import say_what_ran_out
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
        devices: JAX devices to share the batch among, such as ``jax.devices()``. Without it the
            result is sharded as the states are, and each device flies its own.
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
    options: dict[str, Any] = {"mass": mass, "events": events, "min_altitude": min_altitude}
    options |= {"start": start, "rtol": rtol, "step": step, "max_steps": max_steps}
    members, way = _planned(
        dynamics, states, times, formulation=formulation, method=method, **options
    )
    if devices is None and is_on_mesh(members.args):
        path = on_shards(_flown, members, way=way)
    else:
        path = _flown(*members.args, way=way, devices=devices, progress=progress)
    if way.formulation == "averaged":
        say_what_ran_out(dynamics.epoch, members.args[0], path.end_time)
    return path._replace(times=times if isinstance(times, Array) else jax.device_put(times.copy()))


class _Way(NamedTuple):
    formulation: str
    method: str
    max_steps: int
    is_single: bool  # whether the result has no axis of times


def _planned(
    dynamics: Dynamics,
    states: StateVector | Classical | Equinoctial,
    times: Array,
    *,
    mass: Kg | None = None,
    start: Instant = 0.0,
    rtol: Numeric = DEFAULT_RTOL,
    step: Seconds | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    formulation: str = "cartesian",
    method: str = "auto",
    **options: Any,
) -> tuple[Members, _Way]:
    """The arguments of ``_flown``. The method is chosen for the whole batch, not for a shard."""
    outputs = times if times.ndim else times[None]
    motion, states, start, formulation = _checked(
        dynamics, states, outputs, start, formulation, mass=mass, **options
    )
    call: dict[str, Any] = {"times": outputs, "start": start, "rtol": rtol, "step": step}
    coasts = uses_multistep(method, motion, formulation, states, **call)
    rtol, step, max_steps = checked_settings(rtol, step, max_steps)
    way = _Way(formulation, method.lower() if coasts else "collocation", max_steps, not times.ndim)
    return members_of(motion, states, outputs, start, rtol, step), way


def _flown(
    motion: Motion,
    states: Array,
    times: Array,
    start: Array,
    rtol: Array,
    step: Array | None,
    *,
    way: _Way,
    **settings: Any,
) -> Trajectory:
    """Without its ``times``, so that the batch leads each field."""
    settings |= {"start": start, "rtol": rtol, "step": step, "max_steps": way.max_steps}
    if way.formulation == "averaged":
        path = averaged_flight(motion, states, times, **settings)
    else:
        system, y = initial_values(motion, states, way.formulation == "equinoctial")
        if way.method != "collocation":
            settings |= {"coasting": Coast.of(system), "forced": way.method == "multistep"}
        path = trajectory_of(system, integrate(system, y, times, internal=True, **settings), times)
    if way.is_single:
        masses = None if path.mass is None else path.mass[..., 0]
        path = path._replace(states=path.states[..., 0, :], mass=masses)
    return path._replace(times=None)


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
    if options.get("devices") is None and is_on_mesh(dynamics, states, times, *options.values()):
        times = seconds_from(dynamics.epoch, times, "times")
        own = {name: x for name, x in options.items() if name not in ("devices", "progress")}
        members, way = _planned(dynamics, states, times, **own)
        return on_shards(_matrices, members, way=way)
    return jacobian(lambda x: propagate(dynamics, x, times, **options), states)[0]


def _matrices(motion: Motion, states: Array, *others: Any, way: _Way) -> Array:
    return jacobian(lambda x: _flown(motion, x, *others, way=way), states)[0]


def jacobian(flight: Callable[[Array], Any], x: Array) -> tuple[Array, Any]:
    """Each member's derivatives of ``flight(x).states`` by its own ``x``, and the flight itself."""

    def shifted(offset: Array) -> tuple[Array, Any]:
        path = flight(x + offset)
        return path.states, path

    matrices, path = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(x.shape[-1]))
    return jnp.where(jnp.isnan(path.states)[..., None], jnp.nan, matrices), path
