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
    """Seconds from inertial ``states`` ``(..., 6)`` to the true anomaly ``nu`` (rad)."""
    elements = from_state(states, mu)
    return elements.conic(mu).flight_time(elements.nu, nu)


@public
def time_to_periapsis(states: StateVector, mu: Mu = EARTH_MU) -> Array:
    """Seconds from inertial ``states`` ``(..., 6)`` to periapsis."""
    return time_to_anomaly(states, 0.0, mu)


@public
def time_to_node(states: StateVector, mu: Mu = EARTH_MU, *, ascending: bool = True) -> Array:
    """Seconds from inertial ``states`` ``(..., 6)`` to the ascending or descending node."""
    return time_to_anomaly(
        states, jnp.where(ascending, 0.0, jnp.pi) - from_state(states, mu).argp, mu
    )


@public
def time_to_radius(
    states: StateVector, radius: Radius, mu: Mu = EARTH_MU, *, outbound: bool = True
) -> Array:
    """Seconds from inertial ``states`` ``(..., 6)`` until they climb or fall through a
    radius (km).
    """
    point = from_state(states, mu).conic(mu).at_radius(radius, outbound=outbound)
    return time_to_anomaly(states, point.nu, mu)
