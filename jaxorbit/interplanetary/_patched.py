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
    """One canonical unit of each, in km, s and km/s."""

    length: Array
    time: Array
    speed: Array


class Phasing(Result):
    """The target's lead at departure (rad),
    the ``wait`` for it and the time between chances (s).
    """

    phase_angle: Array
    wait: Array
    synodic_period: Array


class Hohmann(Result):
    """A patched-conic Hohmann transfer; km/s, km²/s², s and rad.

    ``cruise`` is the heliocentric transfer. ``departure`` and ``capture`` are None unless their
    radius was given.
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
    """The units in which ``mu`` (km³/s²) and ``length`` (km) are both 1."""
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
    """Laplace's radius (km). ``mu`` is the parent's, by default from the table of bodies."""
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
    """When to leave, given both angular rates (rad/s), the flight time (s) and the angle flown.

    ``lead`` is the target's longitude less the origin's (rad) at the time from which to wait.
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
    """Seconds between two like alignments of the bodies. ``mu`` is their parent's."""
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
    """From one planet to another, and between circles of these radii (km) about each."""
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
