"""Transfers between planets on circular, coplanar orbits."""

import jax.numpy as jnp
from jax import Array

from jaxorbit import maneuvers
from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Km, Mu, Numeric, Radians, RadPerSecond, Seconds
from jaxorbit.constants import AU, SUN_MU, Body
from jaxorbit.elements import Conic, circular_speed
from jaxorbit.interplanetary._encounters import Periapsis, as_body, capture


class Units(Result):
    """One canonical unit of each kind.

    Attributes:
        length: km.
        time: s.
        speed: km/s.
    """

    length: Array
    time: Array
    speed: Array


class Phasing(Result):
    """When a transfer can leave.

    Attributes:
        phase_angle: the target's lead at departure, rad.
        wait: until then, s.
        synodic_period: between two chances, s.
    """

    phase_angle: Array
    wait: Array
    synodic_period: Array


class Hohmann(Result):
    """A patched-conic Hohmann transfer.

    Attributes:
        duration: s.
        c3: the launch energy, km²/s².
        departure_excess: the speed at infinity on leaving, km/s.
        arrival_excess: the speed at infinity on arriving, km/s.
        phase_angle: the target's lead at departure, rad.
        synodic_period: between two chances, s.
        cruise: the heliocentric transfer.
        departure: the burn from the parking orbit; None unless its radius was given.
        capture: the burn into the final orbit; None unless its radius was given.
    """

    duration: Array
    c3: Array
    departure_excess: Array
    arrival_excess: Array
    phase_angle: Array
    synodic_period: Array
    cruise: maneuvers.Transfer
    departure: Periapsis | None
    capture: Periapsis | None


@public
def canonical_units(length: Km = AU, mu: Mu = SUN_MU) -> Units:
    """The units in which a length and a gravitational parameter are both 1.

    Args:
        length: km; by default the astronomical unit.
        mu: km³/s²; by default the Sun's.

    Returns:
        The units of length, time and speed.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.2.
    """
    speed = circular_speed(length, mu=mu)
    return Units(jnp.asarray(validate.real(length)), jnp.divide(length, speed), speed)


def _parent_mu(mu: Numeric | None, *bodies: Body) -> Numeric:
    parents = {body.parent for body in bodies}
    if mu is None and (len(parents) > 1 or None in parents):
        raise ValueError(
            f"{' and '.join(b.name for b in bodies)} must orbit one parent; or pass its mu=."
        )
    return as_body(str(parents.pop())).mu if mu is None else validate.positive(mu, "mu")


@public
def sphere_of_influence(body: str | Body, *, mu: Mu | None = None) -> Array:
    """Laplace's sphere of influence.

    Args:
        body: a name, or a ``constants.Body``.
        mu: the parent's gravitational parameter, km³/s²; by default from the table of bodies.

    Returns:
        Its radius, km.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.2.
    """
    body = as_body(body)
    return validate.real(body.distance) * jnp.power(body.mu / _parent_mu(mu, body), 0.4)


@also_spelled(duration="tof")
@public
def phasing(
    origin_rate: RadPerSecond,
    target_rate: RadPerSecond,
    tof: Seconds,
    *,
    lead: Radians = 0.0,
    transfer_angle: Radians = jnp.pi,
) -> Phasing:
    """When to leave one circular orbit, so as to meet a body on another.

    Args:
        origin_rate: its angular rate, rad/s.
        target_rate: the target's angular rate, rad/s.
        tof: the flight time, s.
        lead: the target's longitude less the origin's at the time from which to wait, rad.
        transfer_angle: flown on the way, rad.

    Returns:
        The lead at departure, the wait for it, and the time between chances.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.3.
    """
    origin_rate, target_rate, tof, lead, angle = validate.reals(
        origin_rate, target_rate, tof, lead, transfer_angle
    )
    gain = target_rate - origin_rate
    phase = safe.wrap_signed(angle - target_rate * tof)
    validate.require(gain != 0, "The two rates are equal, so the phase never changes")
    return Phasing(
        phase, safe.wrap(jnp.sign(gain) * (phase - lead)) / abs(gain), safe.TWO_PI / abs(gain)
    )


def _rates(mu: Numeric, *bodies: Body) -> list[Array]:
    return [Conic(body.distance, mu=mu).mean_motion for body in bodies]


@public
def synodic_period(origin: str | Body, target: str | Body, *, mu: Mu | None = None) -> Array:
    """The time between two like alignments of two bodies.

    Args:
        origin: a name, or a ``constants.Body``.
        target: another with the same parent.
        mu: the parent's gravitational parameter, km³/s²; by default from the table of bodies.

    Returns:
        The period, s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.3.
    """
    pair = as_body(origin), as_body(target)
    return phasing(*_rates(_parent_mu(mu, *pair), *pair), tof=0.0).synodic_period  # type: ignore[misc]


@public
def hohmann(
    origin: str | Body,
    target: str | Body,
    *,
    parking_radius: Km | None = None,
    capture_radius: Km | None = None,
    mu: Mu | None = None,
) -> Hohmann:
    """From one planet to another, if their orbits were circles in one plane.

    Args:
        origin: the body that is left: a name, or a ``constants.Body``.
        target: the body that is reached.
        parking_radius: of a circle about the origin, km.
        capture_radius: of one about the target, km.
        mu: the parent's gravitational parameter, km³/s²; by default from the table of bodies.

    Returns:
        The time, the excess speeds, the phasing and the burns.

    Examples:
        >>> trip = jo.interplanetary.hohmann("earth", "mars")
        >>> print(f"{trip.duration / 86400:.0f} days, C3 = {trip.c3:.1f}")
        259 days, C3 = 8.7

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 10.2 and 10.3.
    """
    origin, target = as_body(origin), as_body(target)
    mu = _parent_mu(mu, origin, target)
    cruise = maneuvers.hohmann(origin.distance, target.distance, mu=mu)
    leave, arrive = (burn.dv for burn in cruise.burns)
    origin_rate, target_rate = _rates(mu, origin, target)
    timing = phasing(origin_rate, target_rate, cruise.duration)
    return Hohmann(
        cruise.duration,
        leave**2,
        leave,
        arrive,
        timing.phase_angle,
        timing.synodic_period,
        cruise,
        None if parking_radius is None else capture(origin, leave, parking_radius),
        None if capture_radius is None else capture(target, arrive, capture_radius),
    )
