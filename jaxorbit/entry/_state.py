"""Flight-path coordinates over a turning sphere."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Anomaly, Km, KmPerSecond, Numeric, Radians, StateVector

_Z = np.array([0.0, 0.0, 1.0])


class FlightState(Result):
    """Position and velocity relative to the planet.

    Attributes:
        altitude: km.
        speed: km/s.
        flight_path_angle: above the horizontal, rad.
        heading: from north through east, rad.
        latitude: geocentric, rad.
        longitude: east, rad.
    """

    altitude: Km
    speed: KmPerSecond
    flight_path_angle: Radians
    heading: Radians = np.pi / 2
    latitude: Radians = 0.0
    longitude: Radians = 0.0


def to_fixed(state: FlightState, radius: Numeric) -> Array:
    """Planet-fixed Cartesian states ``(..., 6)``."""
    if not isinstance(state, FlightState):
        raise TypeError(
            "Expected an entry.FlightState; convert inertial states with entry.from_inertial."
        )
    validate.latitude(state.flight_path_angle, "flight_path_angle")
    altitude, speed, angle, heading, latitude, longitude = validate.reals(*state)
    east, north, up = jnp.moveaxis(
        frames.Station(state.latitude, safe.wrap_signed(longitude)).axes, -2, 0
    )
    level = jnp.sin(heading)[..., None] * east + jnp.cos(heading)[..., None] * north
    velocity = speed[..., None] * (
        jnp.cos(angle)[..., None] * level + jnp.sin(angle)[..., None] * up
    )
    return safe.join((radius + altitude)[..., None] * up, velocity)


def from_fixed(components: Any, radius: Numeric) -> FlightState:
    x, y, z, vx, vy, vz = components
    rho = safe.hypot(x, y)
    r = safe.sqrt(x * x + y * y + z * z)
    cosine = safe.divide(x, rho, 1.0)
    sine = safe.divide(y, rho)
    east = cosine * vy - sine * vx
    outward = cosine * vx + sine * vy
    north = (rho * vz - z * outward) / r
    up = (rho * outward + z * vz) / r
    angles = elementary.atan2(up, safe.hypot(east, north)), safe.wrap(elementary.atan2(east, north))
    return FlightState(
        r - radius,
        safe.sqrt(vx * vx + vy * vy + vz * vz),
        *angles,
        elementary.atan2(z, rho),
        elementary.atan2(y, x),
    )


@also_spelled(center="planet")
@public
def from_inertial(states: StateVector, planet: Any, *, sidereal_time: Anomaly = 0.0) -> FlightState:
    """Inertial states as the turning planet sees them.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        planet: a ``Planet``, such as ``entry.EARTH``.
        sidereal_time: from x to the prime meridian, rad.

    Returns:
        A ``FlightState``.
    """
    states = validate.vectors(states, 6, "states")
    turn = frames.axis_rotation("z", sidereal_time)
    relative = states[..., 3:] - planet.rotation[..., None] * jnp.cross(_Z, states[..., :3])
    fixed = safe.join(safe.apply(turn, states[..., :3]), safe.apply(turn, relative))
    return from_fixed(jnp.moveaxis(fixed, -1, 0), planet.radius)


@also_spelled(center="planet")
@public
def to_inertial(state: FlightState, planet: Any, *, sidereal_time: Anomaly = 0.0) -> Array:
    """The inverse of ``from_inertial``.

    Args:
        state: a ``FlightState``.
        planet: a ``Planet``, such as ``entry.EARTH``.
        sidereal_time: from x to the prime meridian, rad.

    Returns:
        Inertial states ``(..., 6)``, km and km/s.
    """
    fixed = to_fixed(state, planet.radius)
    turn = frames.axis_rotation("z", -validate.real(sidereal_time))
    velocity = fixed[..., 3:] + planet.rotation[..., None] * jnp.cross(_Z, fixed[..., :3])
    return safe.join(safe.apply(turn, fixed[..., :3]), safe.apply(turn, velocity))
