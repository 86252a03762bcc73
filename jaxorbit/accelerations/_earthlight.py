"""The sunlight that the Earth reflects, and its own infrared."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.arguments import public
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.vectors import cross, dot, inverse_norm, unit
from jaxorbit._core.typing import Days, Kg, Km, Numeric, Pascals, Position, SquareMetres
from jaxorbit.accelerations._arguments import KM_PER_M, scalar, vector
from jaxorbit.accelerations._sunlight import pressure_at
from jaxorbit.constants import EARTH_RADIUS, SOLAR_PRESSURE

# Knocke's zonal model: the mean, the yearly swing of P1, and the factor of P2.
_ALBEDO = (0.34, 0.10, 0.29)
_EMISSIVITY = (0.68, -0.07, -0.18)
_SOLSTICE = 44960.0  # the modified Julian date of 22 December 1981
_YEAR = 365.25
_RINGS, _SECTORS = 4, 8
_OFF_THE_LINE = np.array([0.0, 0.0, 1e-6])  # so that the sectors have a direction under the Sun too


def _patches() -> np.ndarray:
    """For each patch of the disc: the cosine of the light's angle from the zenith there, its
    weight, and the cosine and sine of its bearing. Gauss's rule sets the rings."""
    nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
    stagger = np.where(np.arange(_RINGS) % 2, 0.25, 0.75)[:, None]
    bearing = 2 * np.pi * (np.arange(_SECTORS) + stagger) / _SECTORS
    rings = (nodes[:, None] + 1) / 2, np.pi * weights[:, None] / _SECTORS
    columns = np.broadcast_arrays(*rings, np.cos(bearing), np.sin(bearing))
    return np.reshape(columns, (4, -1, 1))


def _zonal(model: tuple[float, float, float], season: Array, sine: Array) -> Array:
    return model[0] + model[1] * season * sine + model[2] * (1.5 * sine**2 - 0.5)


def earth_beams(r: Array, sun: Array, mjd: Numeric, radius: Numeric) -> tuple[Array, Array]:
    """The direction ``(..., patches, 3)`` to each patch, and its pressure over that of sunlight."""
    cos_zenith, weight, cos_bearing, sin_bearing = _patches()
    r, sun = r[..., None, :], unit(sun)[..., None, :]
    up = unit(r)
    across = unit(cross(up, sun + _OFF_THE_LINE))
    outwards = cos_bearing * cross(across, up) + sin_bearing * across
    ratio = jnp.minimum(scalar(radius, "radius")[..., None] * inverse_norm(r), 1.0)
    sin_nadir = ratio * np.sqrt(1 - cos_zenith**2)
    cos_nadir = safe.sqrt(1 - sin_nadir**2)
    sources = sin_nadir * outwards - cos_nadir * up
    zeniths = (up + (cos_nadir - ratio * cos_zenith) * sources) / ratio
    season = elementary.cos(2 * np.pi / _YEAR * (scalar(mjd, "mjd")[..., None] - _SOLSTICE))
    sin_latitude = zeniths[..., 2:]
    reflected = _zonal(_ALBEDO, season, sin_latitude) * jnp.maximum(dot(zeniths, sun), 0.0)
    emitted = _zonal(_EMISSIVITY, season, sin_latitude) / 4
    solid_angle = weight * ratio**2 * cos_zenith / cos_nadir
    return sources, ((reflected + emitted) / np.pi * solid_angle)[..., 0]


@public
def earth_radiation(
    r: Position,
    sun: Km,
    mjd: Days,
    *,
    cr: Numeric = 1.3,
    area: SquareMetres,
    mass: Kg,
    pressure: Pascals = SOLAR_PRESSURE,
    radius: Km = EARTH_RADIUS,
) -> Array:
    """The Earth's albedo and infrared on a sphere, by Knocke, Ries and Tapley's model (1988).

    The Earth is a matt sphere whose brightness depends on the latitude and the season. Its disc is
    summed in 32 patches.

    Args:
        r: position ``(..., 3)`` from the Earth, on axes whose z is its pole, km.
        sun: the Sun's position ``(..., 3)``, km.
        mjd: the modified Julian date, for the season.
        cr: reflectivity coefficient; 1 for a black sphere.
        area: cross-section, m².
        mass: kg.
        pressure: of sunlight at 1 au, N/m².
        radius: of the Earth, km.
    """
    sun = vector(sun, "sun")
    sources, shares = earth_beams(vector(r, "r"), sun, mjd, radius)
    sunlight = pressure_at(sun, 1.0)[..., None] * scalar(pressure, "pressure")
    area_to_mass = scalar(cr, "cr") * scalar(area, "area") / scalar(mass, "mass")
    return -KM_PER_M * sunlight * area_to_mass * (shares[..., None] * sources).sum(axis=-2)
