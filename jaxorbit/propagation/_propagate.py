"""``propagate`` and ``stm``."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.model import batch_shapes
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS, DEFAULT_RTOL, Solution, integrate, time_axis
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Instant, Kg, Km, Numeric, Seconds, StateVector
from jaxorbit.elements import Equinoctial as Elements, cartesian, equinoctial_parts
from jaxorbit.events import Event, Record
from jaxorbit.propagation._dynamics import Dynamics
from jaxorbit.propagation._motion import Cartesian, Equinoctial, Motion
from jaxorbit.status import Status
from jaxorbit.time import seconds_from


class Trajectory(Outcome):
    """The result of ``propagate``, in km, km/s, kg and seconds from the epoch.

    Attributes:
        states: ``(..., T, 6)`` in the frame of the initial states; NaN after an orbit stopped.
        mass: ``(..., T)``, or None if no mass was given.
        times: the times asked for.
        status: ``(...,)`` of ``Status``.
        steps: ``(...,)`` integration steps tried.
        end_time, end_state, end_mass: where each orbit stopped: at its last time, a terminal event
            or a failure. With times on both sides of the start, the side that fared worse.
        events: one ``events.Record`` for each event given.
    """

    states: Array
    mass: Array | None
    times: Array
    status: Array
    steps: Array
    end_time: Array
    end_state: Array
    end_mass: Array | None
    events: tuple[Record, ...]


@jit(static=["equinoctial"])
def _pose(motion: Motion, states: Array, equinoctial: bool) -> tuple[Motion, Array]:
    """The system to integrate and its initial coordinates."""
    motion = motion.prepared()
    if equinoctial:
        *six, sense = equinoctial_parts(states, motion.central._gm, None)
        motion = Equinoctial(**vars(motion), sense=sense)
        states = safe.stack(*six)
    if motion.spends_mass:
        states = safe.join(states, motion.mass[..., None])
    return motion, safe.join(states, jnp.zeros(1)) if motion.metered else states


@jit
def _trajectory(motion: Motion, solution: Solution, times: Array) -> Trajectory:
    def unpack(y: Array, kept: Array) -> tuple[Array, Array | None]:
        """States and masses from coordinates ``(..., n, size)``."""
        states = y[..., :6]
        if isinstance(motion, Equinoctial):
            six = jnp.moveaxis(jnp.where(kept[..., None], states, 0.5), -1, 0)
            elements = Elements._make([*six, motion.sense[..., None]])
            states = safe.stack(*cartesian(elements, motion.central._gm[..., None]))
        if motion.mass is None:
            return nan_unless(states, kept), None
        mass = y[..., 6] if motion.spends_mass else motion.mass[..., None]
        return nan_unless(states, kept), nan_unless(jnp.broadcast_to(mass, kept.shape), kept)

    events = tuple(
        Record(
            nan_unless(r.times, r.direction != 0),
            *unpack(r.states, r.direction != 0),
            r.direction,
            r.number,
        )
        for r in solution.records
    )
    valid = solution.status != Status.INVALID_INPUT
    end_state, end_mass = unpack(solution.end_state[..., None, :], valid[..., None])
    return Trajectory(
        *unpack(solution.states, solution.reached),
        times,
        solution.status,
        solution.steps,
        nan_unless(solution.end_time, valid),
        end_state[..., 0, :],
        None if end_mass is None else end_mass[..., 0],
        events,
    )


@public
def propagate(
    dynamics: Dynamics,
    states: StateVector,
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
    devices: Sequence[Any] | None = None,
    progress: bool = False,
) -> Trajectory:
    """Integrate a batch of orbits, each with its own steps, error control and status.

    It works under ``jit``, ``vmap`` and both modes of autodiff, with respect to the states, the
    times, the mass and every number in ``dynamics`` and ``events``.

    Args:
        dynamics: the forces. Its numbers broadcast against the batch.
        states: ``(..., 6)`` in km and km/s, inertial (GCRF for the Earth).
        times: seconds from the epoch or dates, ``(T,)`` or per orbit ``(..., T)``, in any order.
            They are read from the dense output and do not change the steps.
        mass: kg at the start; needed by drag, solar pressure and thrust.
        start: the time of each state, in seconds from the epoch or as dates.
        events: from ``jo.events``.
        rtol: relative error allowed in a step. The default keeps a low orbit within a few
            centimetres a day.
        step: a fixed step in seconds, which turns the error control off.
        max_steps: steps after which an orbit gives up, with ``Status.STEP_LIMIT``.
        min_altitude: km above the ellipsoid at which an orbit stops, with ``Status.IMPACT``. By
            default 0, except about a ``PointMass`` with no drag. ``-inf`` turns it off.
        formulation: "cartesian", or "equinoctial" to integrate modified equinoctial elements.
            States go in and come out Cartesian either way.
        devices: JAX devices to share the batch among, such as ``jax.devices()``.
        progress: whether to show a progress bar on stderr. There is none under ``jit``.
    """
    return flown(
        dynamics,
        states,
        times,
        mass=mass,
        start=start,
        events=events,
        min_altitude=min_altitude,
        formulation=formulation,
        rtol=rtol,
        step=step,
        max_steps=max_steps,
        devices=devices,
        progress=progress,
    )[0]


def flown(
    dynamics: Dynamics,
    states: Any,
    times: Any,
    *,
    mass: Any = None,
    start: Any = 0.0,
    events: Any = (),
    min_altitude: Any = None,
    formulation: str = "cartesian",
    metered: tuple[int, ...] = (),
    **settings: Any,
) -> tuple[Trajectory, Array]:
    """``propagate``, with the last coordinates. These end in the delta-v of ``metered`` forces."""
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"The first argument must be a jo.Dynamics(...); got {type(dynamics).__name__}."
        )
    states = validate.vectors(states, 6, "states")
    times = time_axis(seconds_from(dynamics.epoch, times, "times"))
    start = seconds_from(dynamics.epoch, start, "start")
    events = (events,) if isinstance(events, Event) else tuple(events)
    if not all(isinstance(event, Event) for event in events):
        raise TypeError("events must come from jo.events; wrap a function in jo.events.Custom.")
    floor = dynamics._floor(min_altitude)
    world = dynamics._world_for(events, times, start)
    motion = jax.tree.map(
        validate.real,
        Cartesian(dynamics.forces, events, world, dynamics._mass(mass), floor, metered=metered),
    )
    validate.common_shape({"states": states.shape[:-1]} | batch_shapes(motion))
    formulation = validate.choice(formulation, ("cartesian", "equinoctial"), "formulation")
    motion, y = _pose(motion, states, formulation == "equinoctial")
    solution = integrate(motion, y, times, start=start, **settings)
    return _trajectory(motion, solution, times), solution.end_state


@public
def stm(dynamics: Dynamics, states: StateVector, times: Instant, **options: Any) -> Array:
    """State transition matrices ``(..., T, 6, 6)``, in km and km/s.

    Entry ``[i, j]`` is the derivative of component i at that time by component j at the start. It
    takes the arguments of ``propagate``, and is NaN wherever the states would be.
    """
    states = validate.vectors(states, 6, "states")
    return jacobian(lambda x: propagate(dynamics, x, times, **options), states)[0]


def jacobian(fly: Callable[[Array], Any], x: Array) -> tuple[Array, Any]:
    """Each member's derivatives of ``fly(x).states`` by its own ``x``, and the flight itself."""

    def shifted(offset: Array) -> tuple[Array, Any]:
        path = fly(x + offset)
        return path.states, path

    matrices, path = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(x.shape[-1]))
    return jnp.where(jnp.isnan(path.states)[..., None], jnp.nan, matrices), path
