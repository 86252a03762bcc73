"""Descents into an atmosphere."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Instant,
    KmPerSecond,
    Mu,
    Numeric,
    Radians,
    Radius,
    RadPerSecond,
    Seconds,
)
from jaxorbit.constants import EARTH_MU, EARTH_ROTATION
from jaxorbit.elements import Conic, ConicPoint
from jaxorbit.forces import Impulse
from jaxorbit.maneuvers._single import Burn, apse_speed, combined_burn
from jaxorbit.maneuvers._transfers import Transfer, hohmann


class Deorbit(Result):
    """A retro burn, and the coast to the air.

    Attributes:
        burn: the impulse.
        arc: the conic that follows.
        entry: the inertial motion where it meets the air.
        duration: from the burn until then, s.
        relative_speed: through the turning air, km/s.
        relative_flight_path_angle: through that air, rad.
    """

    burn: Burn
    arc: Conic
    entry: ConicPoint
    duration: Array
    relative_speed: Array
    relative_flight_path_angle: Array

    @property
    def dv(self) -> Array:
        """km/s."""
        return self.burn.dv

    @public
    def impulses(self, start: Instant = 0.0, *, isp: Seconds | None = None) -> tuple[Impulse, ...]:
        """The burn as a force.

        Args:
            start: its time, in seconds from the epoch or as a date.
            isp: the specific impulse, s. With None the mass stays constant.

        Returns:
            One ``forces.Impulse`` in a tuple, for ``dynamics.with_forces``.
        """
        return self.burn.impulses(start, isp=isp)


class Aeroassist(Result):
    """A descent that brakes in one pass of the air.

    Attributes:
        descent: the burn and the coast down to the air.
        exit: where it leaves the air.
        circularize: the burn that then makes the orbit round.
        hohmann: the transfer to compare with.
    """

    descent: Deorbit
    exit: ConicPoint
    circularize: Burn
    hohmann: Transfer

    @property
    def dv(self) -> Array:
        """The total of both burns, km/s."""
        return self.descent.dv + self.circularize.dv


def _apse_speed_through(radius: Numeric, low: Numeric, angle: Numeric, mu: Numeric) -> Array:
    """Speed at an apoapsis of the conic that crosses radius ``low`` at a flight-path angle."""
    ratio = validate.positive(radius, "radius") / validate.positive(low, "entry_radius")
    validate.require(
        ~(ratio <= 1),
        "The orbit must lie above the atmosphere's edge; both are radii, not altitudes",
    )
    return jnp.sqrt(
        2 * mu / validate.real(radius) * (ratio - 1) / ((ratio / jnp.cos(angle)) ** 2 - 1)
    )


@public
def descent(
    radius: Radius,
    entry_radius: Radius,
    dv: KmPerSecond,
    *,
    other_apse: Radius | None = None,
    i: Radians = 0.0,
    argument_of_latitude: Radians = 0.0,
    mu: Mu = EARTH_MU,
    rotation: RadPerSecond = EARTH_ROTATION,
) -> Deorbit:
    """Where a given retro impulse leads.

    Args:
        radius: of the burn, km.
        entry_radius: at which the air begins, km.
        dv: its size, km/s.
        other_apse: for an ellipse, its opposite apse, km. The burn is cheapest at apoapsis.
        i: the inclination, rad. It and the next matter only to the values relative to the air.
        argument_of_latitude: of the burn, rad.
        mu: the central body's gravitational parameter, km³/s².
        rotation: the rate at which the central body turns, rad/s.

    Returns:
        The burn, the coast and the entry.
    """
    before = apse_speed(radius, other_apse, mu)
    entry_radius = validate.real(entry_radius)
    burn = combined_burn(before, before - validate.real(dv))
    arc = Conic.from_flight(radius, burn.speed_after, mu=mu)
    validate.require(
        ~(arc.periapsis > entry_radius * (1 + 1e-12)),
        "This burn does not reach entry_radius; raise dv",
    )
    entry = arc.at_radius(entry_radius, outbound=False)
    i = validate.inclination(i, "i")
    wind = rotation * entry_radius
    along = entry.transverse_speed - wind * jnp.cos(i)
    level = safe.hypot(along, wind * jnp.sin(i) * jnp.cos(argument_of_latitude + entry.nu))
    relative = safe.hypot(level, entry.radial_speed), safe.atan2(entry.radial_speed, level)
    return Deorbit(
        burn,
        arc,
        entry._replace(nu=safe.wrap(entry.nu)),
        arc.flight_time(-np.pi, entry.nu),
        *relative,
    )


@public
def deorbit(
    radius: Radius,
    entry_radius: Radius,
    entry_angle: Radians,
    *,
    other_apse: Radius | None = None,
    i: Radians = 0.0,
    argument_of_latitude: Radians = 0.0,
    mu: Mu = EARTH_MU,
    rotation: RadPerSecond = EARTH_ROTATION,
) -> Deorbit:
    """The tangential impulse that meets the air at a given angle.

    Args:
        radius: of the burn, km.
        entry_radius: at which the air begins, km.
        entry_angle: the flight-path angle at entry, negative, rad.
        other_apse: for an ellipse, its opposite apse (km); the burn is cheapest at apoapsis.
        i: the inclination, rad. It and the next matter only to the values relative to the air.
        argument_of_latitude: of the burn, rad.
        mu: the central body's gravitational parameter, km³/s².
        rotation: the rate at which the central body turns, rad/s.

    Returns:
        The burn, the coast and the entry.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 11.2.
    """
    angle = validate.angle(entry_angle, "entry_angle", -np.pi / 2, 0)
    dv = apse_speed(radius, other_apse, mu) - _apse_speed_through(radius, entry_radius, angle, mu)
    place: dict[str, Any] = {
        "other_apse": other_apse,
        "i": i,
        "argument_of_latitude": argument_of_latitude,
    }
    return descent(radius, entry_radius, dv, **place, mu=mu, rotation=rotation)


@public
def aeroassist(
    r1: Radius,
    r2: Radius,
    entry_radius: Radius,
    entry_angle: Radians,
    exit_angle: Radians,
    *,
    mu: Mu = EARTH_MU,
) -> Aeroassist:
    """From one circle down to another, braking in one pass of the air.

    Args:
        r1: the radius of the first circle, km.
        r2: that of the last, km.
        entry_radius: at which the air begins, km.
        entry_angle: the inertial flight-path angle there, negative, rad.
        exit_angle: that on leaving the air, positive, rad.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Both burns, and the Hohmann transfer to compare with.
    """
    top = _apse_speed_through(
        r2, entry_radius, validate.angle(exit_angle, "exit_angle", 0, np.pi / 2), mu
    )
    down = deorbit(r1, entry_radius, entry_angle, mu=mu)
    leaving = Conic.from_flight(r2, top, mu=mu).at_radius(entry_radius)
    validate.require(
        ~(leaving.speed > down.entry.speed),
        "The air can only slow the craft; r2 must be lower than r1",
    )
    return Aeroassist(
        down, leaving, combined_burn(top, apse_speed(r2, None, mu)), hohmann(r1, r2, mu=mu)
    )
