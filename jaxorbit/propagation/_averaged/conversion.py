"""Between osculating and mean states, under a whole force model."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit import atmosphere
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import lanes, safe
from jaxorbit._core.ode.members import each_member
from jaxorbit._core.typing import Instant, Kg, StateVector
from jaxorbit.elements import regular_from_state, regular_state
from jaxorbit.propagation._averaged import setup
from jaxorbit.propagation._averaged.system import Averaged, elements_of
from jaxorbit.propagation._dynamics import Dynamics
from jaxorbit.propagation._motion import Motion
from jaxorbit.time import seconds_from


def _osculating_elements(system: Averaged, t: Array, given: Array) -> Array:
    mean = lanes.join(*regular_from_state(given[0, :6].T, system.central._gm, system.sense))
    return mean + system.short_period(t, lanes.join(mean, given[:, 6:]))


@jit(static=["batch", "points", "to_mean"], level="small")
def _converted(
    motion: Motion, t: Array, states: Array, batch: tuple[int, ...], points: int, to_mean: bool
) -> Array:
    def convert(system: Averaged, t: Array, given: Array) -> Array:
        orbit = (setup.mean_elements if to_mean else _osculating_elements)(system, t, given)
        first, last = system.window()
        state = lanes.join(*regular_state(elements_of(orbit), system.central._gm, system.sense))
        return jnp.where((t >= first) & (t <= last) & system.world.fits, state, jnp.nan)

    system = setup.averaged(motion, states, points, 1.0)
    given = safe.join(states, motion.mass[..., None]) if motion.spends_mass else states
    return each_member(convert, system, batch, t, given)


def _convert(dynamics: Dynamics, states: Any, t: Any, mass: Any, to_mean: bool) -> Array:
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"The first argument must be a jo.Dynamics(...); got {type(dynamics).__name__}."
        )
    states = validate.vectors(states, 6, "states")
    t = seconds_from(dynamics.epoch, t, "t")
    motion = setup.with_weather(dynamics._motion(t, mass=mass, long=True), atmosphere.continued)
    batch = validate.common_shape(
        {"states": states.shape[:-1], "t": t.shape} | motion.batch_shapes()
    )
    points = setup.grading(motion, int(setup.first_grades(motion, states, t).max()))[0]
    return _converted(
        setup.smoothed(motion, points), t, states, batch=batch, points=points, to_mean=to_mean
    )


@public
def mean_states(
    dynamics: Dynamics, states: StateVector, t: Instant = 0.0, *, mass: Kg | None = None
) -> Array:
    """Take out of osculating states what the forces do within a revolution or a day.

    Args:
        dynamics: the forces.
        states: ``(..., 6)`` osculating, in km and km/s.
        t: their times, in seconds from the epoch or as dates. They broadcast.
        mass: kg, if the forces need it.

    Returns:
        ``(..., 6)``: the Cartesian form of the mean elements, as an averaged ``propagate`` gives
        them. It is NaN for an open orbit.
    """
    return _convert(dynamics, states, t, mass, True)


@public
def osculating_states(
    dynamics: Dynamics, states: StateVector, t: Instant = 0.0, *, mass: Kg | None = None
) -> Array:
    """The reverse of ``mean_states``.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        states: ``(..., 6)`` the Cartesian form of mean elements, km and km/s.
        t: seconds from the epoch, or dates.
        mass: kg; drag, solar pressure and thrust need it.

    Returns:
        Osculating states ``(..., 6)`` in km and km/s.
    """
    return _convert(dynamics, states, t, mass, False)
