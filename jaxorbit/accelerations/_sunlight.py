"""The pressure of light, and the shadow of a spherical body."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.vectors import cross, dot, inverse_norm, join, norm, split, unit
from jaxorbit._core.typing import (
    Convertible,
    Kg,
    Km,
    Listed,
    Numeric,
    Pascals,
    Position,
    SquareMetres,
    Unit,
)
from jaxorbit.accelerations._arguments import KM_PER_M, scalar, vector
from jaxorbit.constants import AU, EARTH_RADIUS, SOLAR_PRESSURE

SUN_RADIUS = constants.body("sun").radius
_LEAST_SEPARATION = 1e-12  # rad, so that concentric discs divide by no zero


def shadow_model(name: str | None) -> str:
    return validate.choice(name or "none", ("conical", "cylindrical", "none"), "shadow")


class _Discs(NamedTuple):
    """The Sun and the body as the spacecraft sees them: their directions and angular radii."""

    sunward: Array
    downward: Array
    sin_sun: Array
    cos_sun: Array
    sin_body: Array
    cos_body: Array


def _discs(r: Array, sun: Array, radius: Array) -> _Discs:
    inverse_to_sun = inverse_norm(sun - r)
    inverse_to_body = inverse_norm(r)
    sin_sun = SUN_RADIUS * inverse_to_sun
    sin_body = jnp.minimum(radius * inverse_to_body, 1.0)
    return _Discs(
        sunward=(sun - r) * inverse_to_sun,
        downward=-r * inverse_to_body,
        sin_sun=sin_sun,
        cos_sun=safe.sqrt(1 - sin_sun**2),
        sin_body=sin_body,
        cos_body=safe.sqrt(1 - sin_body**2),
    )


@public
def shadow_edge(r: Position, sun: Km, radius: Km = EARTH_RADIUS, edge: str = "umbra") -> Array:
    """A smooth function ``(...,)`` that is negative inside a shadow, for a search of its edges.

    Args:
        r: position ``(..., 3)`` from the body, km.
        sun: the Sun's position ``(..., 3)`` from the body, km.
        radius: of the body, km.
        edge: "umbra", "penumbra" or "cylindrical".
    """
    r, sun, radius = vector(r, "r"), vector(sun, "sun"), scalar(radius, "radius")
    edge = validate.choice(edge, ("umbra", "penumbra", "cylindrical"), "shadow edge")
    if edge == "cylindrical":
        return (dot(r, unit(sun)) + safe.sqrt(dot(r, r) - radius**2))[..., 0]
    # The discs touch when their separation is the difference or the sum of their radii.
    discs = _discs(r, sun, radius)
    sign = 1 if edge == "umbra" else -1
    cos_touching = discs.cos_sun * discs.cos_body + sign * discs.sin_sun * discs.sin_body
    return (cos_touching - dot(discs.sunward, discs.downward))[..., 0]


def _lens(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Half the chord of two discs whose centres are c apart, and half the arc of each inside."""
    x = ((c - b) * (c + b) + a * a) / (2 * jnp.maximum(c, _LEAST_SEPARATION))
    chord = safe.sqrt((a - x) * (a + x))
    return chord, elementary.atan2(chord, x), elementary.atan2(chord, c - x)


@jax.custom_jvp
def _overlap(a: Array, b: Array, c: Array) -> Array:
    """The area that discs of radii a and b share."""
    chord, alpha, beta = _lens(a, b, c)
    return a * a * alpha + b * b * beta - c * chord


@_overlap.defjvp
def _overlap_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Written out, because the terms that cancel in it are infinite at the edges.
    a, b, _ = primals
    da, db, dc = tangents
    chord, alpha, beta = _lens(*primals)
    return _overlap(*primals), 2 * (a * alpha * da + b * beta * db - chord * dc)


@public
def shadow(r: Position, sun: Km, radius: Km = EARTH_RADIUS, model: str | None = "conical") -> Array:
    """The share ``(...,)`` of full sunlight near a spherical body: 1 in the light, 0 in the umbra.

    Args:
        r: position ``(..., 3)`` from the body, km.
        sun: the Sun's position ``(..., 3)`` from the body, km.
        radius: of the body, km.
        model: "conical", for the share of the Sun's disc that is in view; "cylindrical"; or "none".
    """
    if (model := shadow_model(model)) != "conical":
        edge = shadow_edge(r, sun, radius, "cylindrical")
        return jnp.where(jnp.isnan(edge), jnp.nan, 1.0 * ((edge >= 0) | (model == "none")))
    discs = _discs(vector(r, "r"), vector(sun, "sun"), scalar(radius, "radius"))
    sines = join(discs.sin_sun, discs.sin_body, norm(cross(discs.sunward, discs.downward)))
    cosines = join(discs.cos_sun, discs.cos_body, dot(discs.sunward, discs.downward))
    of_sun, of_body, separation = split(elementary.atan2(sines, cosines))
    hidden = _overlap(of_sun, of_body, separation) / (jnp.pi * of_sun**2)
    return jnp.where(separation <= of_body - of_sun, 0.0, jnp.clip(1 - hidden, 0.0, 1.0))[..., 0]


def pressure_at(from_sun: Array, pressure: Numeric) -> Array:
    """The pressure ``(...,)`` of sunlight at a position from the Sun, given that at 1 au."""
    return (AU * inverse_norm(from_sun)[..., 0]) ** 2 * pressure


@public
def solar_pressure(
    r: Km,
    sun: Km,
    *,
    cr: Numeric = 1.3,
    area: SquareMetres,
    mass: Kg,
    pressure: Pascals = SOLAR_PRESSURE,
    light: Numeric = 1.0,
) -> Array:
    """Sunlight on a sphere, ``light pressure (au / distance)² cr area / mass`` away from the Sun.

    Args:
        r: position ``(..., 3)``, km.
        sun: the Sun's position ``(..., 3)`` from the same origin, km.
        cr: reflectivity coefficient; 1 for a black sphere.
        area: cross-section, m².
        mass: kg.
        pressure: of sunlight at 1 au, N/m².
        light: the share of full sunlight, such as ``shadow(r, sun)``.
    """
    away = vector(r, "r") - vector(sun, "sun")
    area_to_mass = scalar(cr, "cr") * scalar(area, "area") / scalar(mass, "mass")
    size = KM_PER_M * scalar(pressure, "pressure") * AU**2 * area_to_mass
    return size * scalar(light, "light") * inverse_norm(away) ** 3 * away


@public
def light_on_plates(
    source: Numeric | Listed,
    normals: Annotated[Convertible, Unit()],
    areas: SquareMetres,
    *,
    specular: Numeric,
    diffuse: Numeric,
    pressure: Pascals,
    mass: Kg,
) -> Array:
    """A beam of light on flat plates, each of which has one side. None shades another.

    Args:
        source: the unit vector ``(..., 3)`` towards the light.
        normals: unit vectors ``(..., plates, 3)`` out of the plates.
        areas: ``(..., plates)``, m².
        specular: ``(..., plates)`` the share of light that each reflects as a mirror does.
        diffuse: ``(..., plates)`` the share that each scatters. The rest is absorbed.
        pressure: of the beam at the spacecraft, N/m².
        mass: kg.
    """
    beam, normal = vector(source, "source")[..., None, :], vector(normals, "normals")
    specular, diffuse = scalar(specular, "specular"), scalar(diffuse, "diffuse")
    cosine = jnp.maximum(dot(normal, beam), 0.0)
    recoil = (1 - specular) * beam + 2 * (specular * cosine + diffuse / 3) * normal
    per_pressure = -(scalar(areas, "areas") * cosine * recoil).sum(axis=-2)
    return KM_PER_M * scalar(pressure, "pressure") / scalar(mass, "mass") * per_pressure
