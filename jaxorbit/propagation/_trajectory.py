"""From states to the integrator's coordinates, and from its solution to a trajectory."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.ode.solve import Solution
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit.elements import Equinoctial as Elements, cartesian, equinoctial_parts
from jaxorbit.events import Record
from jaxorbit.propagation._motion import Equinoctial, Motion
from jaxorbit.status import Status


class Trajectory(Outcome):
    """The result of ``propagate``, in km, km/s, kg and seconds from the epoch.

    Attributes:
        states: ``(..., T, 6)`` in the frame of the initial states; NaN after an orbit stopped.
        mass: ``(..., T)``, or None if no mass was given.
        times: the times asked for.
        status: ``(...,)`` of ``Status``.
        steps: ``(...,)`` integration steps tried.
        end_time: ``(...,)`` where each orbit stopped: at its last time, a terminal event or a
            failure. With times on both sides of the start, it is the side with the worse status.
        end_state: ``(..., 6)`` at that time.
        end_mass: ``(...,)`` at that time, or None.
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
    _rows = ("states", 1), "mass"


@jit(static=["equinoctial"], internal=True)
def initial_values(motion: Motion, states: Array, equinoctial: bool) -> tuple[Motion, Array]:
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
def trajectory_of(motion: Motion, solution: Solution, times: Array) -> Trajectory:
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
