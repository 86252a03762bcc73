"""Averaged low-thrust transfers between circular orbits."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import rocket
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Kg,
    Km,
    KmPerSecond2,
    Mu,
    Newtons,
    Numeric,
    Radians,
    Radius,
    Seconds,
    Watts,
)
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS
from jaxorbit.elements import circular_speed
from jaxorbit.maneuvers._transfers import Transfer, hohmann

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class SpiralPoint(Result):
    """Progress along a spiral.

    Attributes:
        radius: km.
        speed: km/s.
        plane_change: made so far, rad.
        yaw: of the thrust out of the plane, rad. It flips its sign at each antinode.
        dv: spent so far, km/s.
    """

    radius: Array
    speed: Array
    plane_change: Array
    yaw: Array
    dv: Array


class Spiral(Result):
    """An Edelbaum transfer. What the engine's description does not settle is None.

    Attributes:
        dv: km/s.
        duration: s.
        initial_speed: km/s.
        final_speed: km/s.
        initial_yaw: of the thrust out of the plane, rad.
        acceleration: at the start, km/s².
        force: the thrust, N.
        propellant: kg.
        final_mass: kg.
        growth: the share of itself by which the acceleration grows for each km/s.
        mu: the central body's gravitational parameter, km³/s².
    """

    dv: Array
    duration: Array
    initial_speed: Array
    final_speed: Array
    initial_yaw: Array
    acceleration: Array
    force: Array | None
    propellant: Array | None
    final_mass: Array | None
    growth: Array
    mu: Array

    @public
    def at(self, t: Seconds) -> SpiralPoint:
        """The orbit and the steering on the way.

        Args:
            t: since the start, s.

        Returns:
            The radius, the speed, the turn so far and the yaw.
        """
        dv = self.acceleration * validate.real(t, "t")
        dv = safe.divide(-jnp.log1p(-self.growth * dv), self.growth, dv)
        ahead = self.initial_speed * jnp.cos(self.initial_yaw) - dv
        side = self.initial_speed * jnp.sin(self.initial_yaw)
        speed = safe.hypot(ahead, side)
        yaw = safe.atan2(side, ahead)
        return SpiralPoint(self.mu / speed**2, speed, 2 / np.pi * (yaw - self.initial_yaw), yaw, dv)


class EclipsedSpiral(Result):
    """A spiral that pauses in shadow.

    Attributes:
        dv: km/s.
        stretched_dv: with each km/s divided by the sunlit fraction there.
        duration: s.
        propellant: kg.
    """

    dv: Array
    stretched_dv: Array
    duration: Array
    propellant: Array


class Hybrid(Result):
    """A chemical transfer, followed by an electric spiral.

    Attributes:
        chemical: the first leg.
        electric: the second.
        chemical_propellant: kg.
        delivered_mass: kg.
        duration: of both, s.
    """

    chemical: Transfer
    electric: Spiral
    chemical_propellant: Array
    delivered_mass: Array
    duration: Array


@public
def edelbaum(
    r1: Radius,
    r2: Radius,
    plane_change: Radians = 0.0,
    *,
    acceleration: KmPerSecond2 | None = None,
    force: Newtons | None = None,
    mass: Kg | None = None,
    isp: Seconds | None = None,
    mu: Mu = EARTH_MU,
) -> Spiral:
    """Edelbaum's low-thrust transfer between two circles, outwards or inwards.

    Give a constant ``acceleration``, or a constant ``force`` with ``mass`` and ``isp``.

    Args:
        r1: the radius of the first circle, km.
        r2: that of the last, km.
        plane_change: at most 2 rad. With none it is the plain spiral.
        acceleration: km/s².
        force: the thrust, N.
        mass: at the start, kg.
        isp: the specific impulse, s.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The delta-v, the time, the steering and the propellant.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 9.3 and 9.6.
    """
    if (acceleration is None) == (force is None) or (
        force is not None and (mass is None or isp is None)
    ):
        raise ValueError("Give either acceleration=, or force= with mass= and isp=.")
    turn = np.pi / 2 * abs(validate.angle(plane_change, "plane_change", -2.0, 2.0))
    v1 = circular_speed(r1, mu=mu)
    v2 = circular_speed(r2, mu=mu)
    ahead = v1 - v2 * jnp.cos(turn)
    side = v2 * jnp.sin(turn)
    dv = safe.hypot(ahead, side)
    spent: Any = (
        (None, None, None) if mass is None or isp is None else rocket.burn(dv, mass, isp, force)
    )
    if force is None:
        assert acceleration is not None
        acceleration = validate.positive(acceleration, "acceleration")
        duration = dv / acceleration
        growth = jnp.zeros(())
    else:
        assert mass is not None and isp is not None
        force = validate.real(force)
        acceleration = 1e-3 * force / validate.real(mass)
        duration = spent[2]
        growth = 1 / rocket.exhaust_speed(isp)
    start = safe.atan2(side, ahead), jnp.asarray(acceleration), force
    return Spiral(dv, duration, v1, v2, *start, spent[0], spent[1], growth, validate.real(mu))


@public
def solar_electric(
    r1: Radius,
    r2: Radius,
    plane_change: Radians = 0.0,
    *,
    power: Watts,
    efficiency: Numeric,
    isp: Seconds,
    mass: Kg,
    mu: Mu = EARTH_MU,
) -> Spiral:
    """``edelbaum`` at the constant thrust of ``rocket.electric_thruster``.

    Args:
        r1: the radius of the first circle, km.
        r2: that of the last, km.
        plane_change: rad.
        power: into the thruster, W.
        efficiency: the share of it that reaches the jet.
        isp: the specific impulse, s.
        mass: at the start, kg.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The delta-v, the time, the steering and the propellant.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 9.2 and 9.6.
    """
    force = rocket.electric_thruster(power, efficiency, isp).force
    return edelbaum(r1, r2, plane_change, force=force, mass=mass, isp=isp, mu=mu)


@public
def low_thrust_plane_change(
    radius: Radius,
    plane_change: Radians,
    *,
    force: Newtons,
    mass: Kg,
    isp: Seconds,
    mu: Mu = EARTH_MU,
) -> rocket.Burn:
    """Turn the plane of a circular orbit by low thrust, at a fixed radius.

    Args:
        radius: km.
        plane_change: rad.
        force: the thrust, N.
        mass: at the start, kg.
        isp: the specific impulse, s.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The propellant, the final mass and the time.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 9.5.
    """
    turn = abs(validate.angle(plane_change, "plane_change", -np.pi, np.pi))
    return rocket.burn(np.pi / 2 * turn * circular_speed(radius, mu=mu), mass, isp, force)


@public
def sunlit_fraction(
    radius: Radius, *, beta: Radians = 0.0, body_radius: Km = EARTH_RADIUS
) -> Array:
    """The share of a circular orbit that lies outside a cylindrical shadow.

    Args:
        radius: of the orbit, km.
        beta: the Sun's angle out of its plane, rad.
        body_radius: of the body that casts the shadow, km.

    Returns:
        The share, from 0.5 to 1.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 9.4.
    """
    ratio = validate.real(body_radius) / validate.positive(radius, "radius")
    validate.require(~(ratio > 1), "The orbit lies inside the body; give a radius, not an altitude")
    return (
        1 - safe.arccos(jnp.sqrt(1 - ratio**2) / jnp.cos(validate.latitude(beta, "beta"))) / np.pi
    )


@public
def eclipsed_spiral(
    r1: Radius,
    r2: Radius,
    *,
    force: Newtons,
    mass: Kg,
    isp: Seconds,
    method: str = "exact",
    body_radius: Km = EARTH_RADIUS,
    mu: Mu = EARTH_MU,
) -> EclipsedSpiral:
    """A plain spiral with the engine off in shadow, and the Sun in the orbit's plane.

    Args:
        r1: the radius of the first circle, km.
        r2: that of the last, km.
        force: the thrust, N.
        mass: at the start, kg.
        isp: the specific impulse, s.
        method: "exact", or "kluever" for the textbook's estimate: a small shadow angle, and a mass
            that goes on falling in the dark. That runs several per cent short.
        body_radius: of the body that casts the shadow, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The delta-v, the time and the propellant.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 9.4.
    """
    textbook = validate.choice(method, ("exact", "kluever"), "method") == "kluever"
    plain = edelbaum(r1, r2, force=force, mass=mass, isp=isp, mu=mu)
    shares = (
        _POINTS.reshape((-1,) + (1,) * max(plain.duration.ndim, np.ndim(body_radius))) + 1
    ) / 2
    radius = mu / (plain.initial_speed + shares * (plain.final_speed - plain.initial_speed)) ** 2
    lit = (
        1 - body_radius / (np.pi * radius)
        if textbook
        else sunlit_fraction(radius, body_radius=body_radius)
    )
    stretched = plain.dv / 2 * jnp.tensordot(_WEIGHTS, 1 / lit, 1)
    integrated = (
        plain.dv / 2 * jnp.tensordot(_WEIGHTS, jnp.exp(-plain.growth * shares * plain.dv) / lit, 1)
    )
    duration = -jnp.expm1(-plain.growth * stretched) / plain.growth if textbook else integrated
    return EclipsedSpiral(
        plain.dv,
        stretched,
        duration / plain.acceleration,
        rocket.burn(plain.dv, mass, isp).propellant,
    )


@public
def chemical_then_electric(
    r1: Radius,
    handover: Radius,
    r2: Radius,
    chemical_plane_change: Radians = 0.0,
    electric_plane_change: Radians = 0.0,
    *,
    mass: Kg,
    chemical_isp: Seconds,
    force: Newtons,
    isp: Seconds,
    tankage: Numeric = 0.0,
    mu: Mu = EARTH_MU,
) -> Hybrid:
    """A Hohmann transfer to a circle on the way, and a spiral from there.

    Args:
        r1: the radius of the first circle, km.
        handover: the radius of the circle between the legs, km.
        r2: that of the last, km.
        chemical_plane_change: rad.
        electric_plane_change: rad.
        mass: at the start, kg.
        chemical_isp: the chemical stage's specific impulse, s.
        force: the electric engine's thrust, N.
        isp: its specific impulse, s.
        tankage: the mass of the spent chemical stage, which is dropped, over that of its
            propellant.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Both legs, the mass delivered and the time.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 9.7.
    """
    first = hohmann(r1, handover, chemical_plane_change, mu=mu)
    spent = rocket.burn(first.dv, mass, chemical_isp)
    left = spent.final_mass - validate.non_negative(tankage, "tankage") * spent.propellant
    validate.require(
        ~(left <= 0), "The chemical stage would outweigh the spacecraft; lower handover"
    )
    second = edelbaum(handover, r2, electric_plane_change, force=force, mass=left, isp=isp, mu=mu)
    return Hybrid(
        first,
        second,
        spent.propellant,
        jnp.asarray(second.final_mass),
        first.duration + second.duration,
    )
