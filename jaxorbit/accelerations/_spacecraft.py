"""Drag, thrust and empirical accelerations."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.vectors import combine, cross, dot, norm, rtn_axes, split, unit
from jaxorbit._core.typing import (
    Kg,
    KgPerCubicMetre,
    Km,
    KmPerSecond,
    KmPerSecond2,
    Listed,
    Newtons,
    Numeric,
    Position,
    Seconds,
    SquareMetres,
)
from jaxorbit.accelerations._arguments import KM_PER_M, scalar, vector
from jaxorbit.atmosphere import DRAG_FACTOR
from jaxorbit.constants import G0

EMPIRICAL_FRAMES = ("RTN", "inertial", "DYB")
_NONE = (0.0, 0.0, 0.0)
_ON_THE_SUN_LINE = 1e-8  # rad, within which rounding would choose the Y axis


@public
def drag(
    air_velocity: KmPerSecond,
    density: KgPerCubicMetre,
    *,
    cd: Numeric = 2.2,
    area: SquareMetres,
    mass: Kg,
) -> Array:
    """Drag, ``-density cd area / (2 mass) |w| w``.

    Args:
        air_velocity: w, the spacecraft's velocity ``(..., 3)`` through the air, km/s. In air that
            turns with the body at ``spin``, it is ``v - cross(spin, r)``.
        density: of the air, kg/m³.
        cd: drag coefficient.
        area: cross-section, m².
        mass: kg.
    """
    w = vector(air_velocity, "air_velocity")
    area_to_mass = scalar(cd, "cd") * scalar(area, "area") / scalar(mass, "mass")
    return -DRAG_FACTOR * area_to_mass * scalar(density, "density") * norm(w) * w


@public
def thrust(direction: Numeric | Listed, force: Newtons, mass: Kg) -> Array:
    """An engine's acceleration, ``force / mass`` along a direction.

    Args:
        direction: ``(..., 3)`` of any length. The zero vector gives no thrust.
        force: N.
        mass: kg.
    """
    size = KM_PER_M * scalar(force, "force") / scalar(mass, "mass")
    return size * unit(vector(direction, "direction"))


@public
def mass_flow(force: Newtons, isp: Seconds) -> Array:
    """The propellant that an engine uses, in kg/s. It is positive.

    Args:
        force: N.
        isp: specific impulse, s.
    """
    return jnp.divide(validate.real(force, "force"), G0 * validate.real(isp, "isp"))


def _dyb_axes(sunward: Array, radial: Array, normal: Array) -> tuple[Array, Array, Array]:
    """With the Sun overhead or underfoot, Y is the orbit's normal."""
    across = cross(sunward, radial)
    y = unit(jnp.where(dot(across, across) < _ON_THE_SUN_LINE**2, normal, across))
    return sunward, y, cross(sunward, y)


@public
def empirical(
    r: Position,
    v: KmPerSecond,
    constant: KmPerSecond2 | Listed = _NONE,
    *,
    cosine: KmPerSecond2 | Listed = _NONE,
    sine: KmPerSecond2 | Listed = _NONE,
    frame: str = "RTN",
    sun: Km | None = None,
) -> Array:
    """The acceleration ``constant + cosine * cos(u) + sine * sin(u)``, turned to inertial axes.

    ``u`` is the argument of latitude. On the equator it counts from the x axis.

    Args:
        r: inertial position ``(..., 3)``, km.
        v: inertial velocity ``(..., 3)``, km/s.
        constant: ``(..., 3)``, km/s².
        cosine: ``(..., 3)``, km/s².
        sine: ``(..., 3)``, km/s².
        frame: the axes of those three: "RTN", "inertial", or "DYB", in which D points to the Sun
            and Y is at right angles to it and to the radius.
        sun: the Sun's position ``(..., 3)`` in km, for "DYB".
    """
    r = vector(r, "r")
    radial, transverse, normal = rtn_axes(r, vector(v, "v"))
    (radial_x, _, radial_z), (transverse_x, _, transverse_z) = split(radial), split(transverse)
    sin_inclination = safe.hypot(radial_z, transverse_z)
    cos_u = safe.divide(transverse_z, sin_inclination, radial_x)
    sin_u = safe.divide(radial_z, sin_inclination, -transverse_x)
    parts = vector(constant, "constant") + vector(cosine, "cosine") * cos_u
    parts += vector(sine, "sine") * sin_u
    frame = validate.choice(frame, EMPIRICAL_FRAMES, "frame")
    if frame == "inertial":
        return parts
    if frame == "RTN":
        return combine(parts, (radial, transverse, normal))
    if sun is None:
        raise ValueError('frame="DYB" needs the position of the Sun; pass sun=.')
    return combine(parts, _dyb_axes(unit(vector(sun, "sun") - r), radial, normal))
