"""Time until a place on a two-body orbit.

Each function takes inertial ``states`` ``(..., 6)`` in km and km/s and returns seconds. An ellipse
gives the next arrival. An open orbit gives its only one, which is negative if it is past.
"""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Anomaly, Mu, Radius, StateVector
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements import from_state


@public
def time_to_anomaly(states: StateVector, nu: Anomaly, mu: Mu = EARTH_MU) -> Array:
    """The time until a true anomaly is reached.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        nu: the true anomaly, rad.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Seconds, as ``elements.Conic.flight_time`` counts them.
    """
    elements = from_state(states, mu)
    return elements.conic(mu).flight_time(elements.nu, nu)


@public
def time_to_periapsis(states: StateVector, mu: Mu = EARTH_MU) -> Array:
    """The time until periapsis.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Seconds, as for ``time_to_anomaly``.
    """
    return time_to_anomaly(states, 0.0, mu)


@public
def time_to_node(states: StateVector, mu: Mu = EARTH_MU, *, ascending: bool = True) -> Array:
    """The time until a node is reached.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        mu: the central body's gravitational parameter, km³/s².
        ascending: whether it is the ascending one.

    Returns:
        Seconds, as for ``time_to_anomaly``.
    """
    return time_to_anomaly(
        states, jnp.where(ascending, 0.0, jnp.pi) - from_state(states, mu).argp, mu
    )


@public
def time_to_radius(
    states: StateVector, radius: Radius, mu: Mu = EARTH_MU, *, outbound: bool = True
) -> Array:
    """The time until a radius is passed.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        radius: from the centre, km.
        mu: the central body's gravitational parameter, km³/s².
        outbound: whether it is passed while climbing.

    Returns:
        Seconds, as for ``time_to_anomaly``; NaN if the orbit never gets there.
    """
    point = from_state(states, mu).conic(mu).at_radius(radius, outbound=outbound)
    return time_to_anomaly(states, point.nu, mu)
