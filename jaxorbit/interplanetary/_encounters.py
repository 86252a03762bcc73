"""Hyperbolas about a planet."""

import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import KmPerSecond, Listed, Numeric, Radius
from jaxorbit.constants import Body
from jaxorbit.elements import Conic
from jaxorbit.maneuvers import apse_speed


class Periapsis(Result):
    """The impulse between a hyperbola and a closed orbit, at their periapsis.

    Attributes:
        dv: km/s.
        hyperbolic_speed: there, km/s.
        orbit_speed: on the closed orbit there, km/s.
        hyperbola: a ``Conic`` about the planet.
    """

    dv: Array
    hyperbolic_speed: Array
    orbit_speed: Array
    hyperbola: Conic


class Flyby(Result):
    """The outcome of a gravity assist.

    Attributes:
        velocity: ``(..., 3)`` heliocentric, afterwards, km/s.
        excess_in: ``(..., 3)`` relative to the planet, before, km/s.
        excess_out: ``(..., 3)`` relative to the planet, afterwards, km/s.
        hyperbola: a ``Conic`` about the planet.
    """

    velocity: Array
    excess_in: Array
    excess_out: Array
    hyperbola: Conic
    _own_axes = {"velocity": 1, "excess_in": 1, "excess_out": 1}


def as_body(body: str | Body) -> Body:
    return body if isinstance(body, Body) else constants.body(body)


def _hyperbola(body: str | Body, excess_speed: Numeric, periapsis: Numeric) -> Conic:
    body = as_body(body)
    periapsis = validate.real(periapsis)
    validate.require(
        ~(periapsis < body.radius),
        f"periapsis is inside {body.name}; give a radius, not an altitude",
    )
    return Conic.from_excess_speed(excess_speed, periapsis, mu=body.mu)


@also_spelled(center="body")
@public
def capture(
    body: str | Body, excess_speed: KmPerSecond, periapsis: Radius, apoapsis: Radius | None = None
) -> Periapsis:
    """Brake from a hyperbola into a closed orbit.

    Args:
        body: a name, or a ``constants.Body``.
        excess_speed: at infinity, km/s.
        periapsis: the radius of the burn, km.
        apoapsis: the closed orbit's other radius, km; by default it is a circle.

    Returns:
        The impulse, and the speeds around it.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.4.
    """
    hyperbola = _hyperbola(body, excess_speed, periapsis)
    fast = hyperbola.at(0.0).speed
    slow = apse_speed(periapsis, apoapsis, hyperbola.mu)
    return Periapsis(fast - slow, fast, slow, hyperbola)


@also_spelled(center="body")
@public
def departure(
    body: str | Body, excess_speed: KmPerSecond, periapsis: Radius, apoapsis: Radius | None = None
) -> Periapsis:
    """Leave a parking orbit on a hyperbola: ``capture`` reversed.

    Args:
        body: a name, or a ``constants.Body``.
        excess_speed: at infinity, km/s.
        periapsis: the radius of the burn, km.
        apoapsis: the closed orbit's other radius, km; by default it is a circle.

    Returns:
        The impulse, and the speeds around it.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.2.
    """
    return capture(body, excess_speed, periapsis, apoapsis)


@also_spelled(center="body")
@public
def flyby(
    body: str | Body,
    velocity: KmPerSecond,
    body_velocity: KmPerSecond,
    periapsis: Radius,
    *,
    normal: Numeric | Listed = (0.0, 0.0, 1.0),
) -> Flyby:
    """An unpowered gravity assist.

    Args:
        body: a name, or a ``constants.Body``.
        velocity: ``(..., 3)`` of the spacecraft before it, heliocentric, km/s.
        body_velocity: ``(..., 3)`` of the planet, heliocentric, km/s.
        periapsis: its radius, km.
        normal: ``(..., 3)``. The excess velocity turns anticlockwise about the part of this that is
            at right angles to it.

    Returns:
        The velocity afterwards, and the hyperbola.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.6.
    """
    planet = validate.vectors(body_velocity, 3, "body_velocity")
    incoming = validate.vectors(velocity, 3, "velocity") - planet
    speed = safe.norm(incoming)
    side = jnp.cross(validate.vectors(normal, 3, "normal"), incoming)
    validate.require(
        safe.norm(side) != 0,
        "normal is in line with the excess velocity, or that is zero; pass another normal=",
    )
    hyperbola = _hyperbola(body, speed, periapsis)
    turn = hyperbola.turn_angle[..., None]
    outgoing = jnp.cos(turn) * incoming + jnp.sin(turn) * speed[..., None] * safe.unit(side)
    return Flyby(planet + outgoing, jnp.asarray(incoming), outgoing, hyperbola)
