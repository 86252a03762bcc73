"""How the solid Earth's tides move the ground, by the IERS Conventions (2010), 7.1.1 and 7.1.4.

The terms that are left out stay under a millimetre each. The permanent tide is included, as the
ITRF's coordinates require.
"""

from typing import Any

import numpy as np

from jaxorbit import constants
from jaxorbit._core.backend.tracing import namespace
from jaxorbit.frames._earth import angles, sources
from jaxorbit.time import EarthOrientation, Epoch, tidal_phases, wobble

_MM = 1e-6  # km
_LOVE = (0.6078, -0.0006)  # h2, and its factor of P2(sin latitude)
_SHIDA = (0.0847, 0.0002)  # the same for l2
_LOVE_3, _SHIDA_3 = 0.292, 0.015
_POLE_TIDE = (33 * _MM, 9 * _MM)  # up and sideways, for an arcsecond of wobble
# Table 7.3, from 0.1 mm: the Doodson number, then the radial and the transverse correction in mm,
# each in phase and out of phase.
_WAVES = np.array(
    [
        (55565, 0.47, 0.16, 0.23, 0.07),
        (57555, -0.2, -0.11, -0.12, -0.05),
        (65455, -0.11, -0.09, -0.08, -0.04),
        (75555, -0.13, -0.15, -0.11, -0.07),
        (145545, -0.1, 0.0, 0.0, 0.0),
        (145555, -0.51, 0.0, -0.02, 0.03),
        (163555, -1.23, 0.07, 0.06, 0.01),
        (165545, -0.22, 0.01, 0.01, 0.0),
        (165555, 12.0, -0.8, -0.67, -0.03),
        (165565, 1.73, -0.12, -0.1, 0.0),
        (166554, -0.5, -0.01, 0.03, 0.0),
        (167555, -0.11, 0.01, 0.01, 0.0),
    ]
)


def _dot(a: Any, b: Any) -> Any:
    return (a * b).sum(axis=-1, keepdims=True)


def _raised_by(mu: float, body: Any, up: Any) -> Any:
    """Equations 7.5 and 7.6."""
    distance = _dot(body, body) ** 0.5
    cosine = _dot(body, up) / distance
    sideways = body / distance - cosine * up
    zonal = 1.5 * up[..., 2:] ** 2 - 0.5
    love = _LOVE[0] + _LOVE[1] * zonal
    shida = _SHIDA[0] + _SHIDA[1] * zonal
    second = love * (1.5 * cosine**2 - 0.5) * up + 3 * shida * cosine * sideways
    third = _LOVE_3 * (2.5 * cosine**3 - 1.5 * cosine) * up
    third = third + _SHIDA_3 * (7.5 * cosine**2 - 1.5) * sideways
    ratio = constants.EARTH_RADIUS / distance
    return mu / constants.EARTH_MU * constants.EARTH_RADIUS * ratio**3 * (second + ratio * third)


def _by_frequency(phases: Any, latitude: Any, longitude: Any) -> list[Any]:
    """Equations 7.12 and 7.13: up, north and east."""
    xp = namespace(phases, latitude)
    diurnal = _WAVES[:, 0] >= 100000
    waves = _MM * xp.exp(1j * (phases + longitude * diurnal))

    def total(column: int, kept: np.ndarray) -> Any:
        out_of_phase = np.where(diurnal, 1j, -1j) * _WAVES[:, column + 1]
        return _dot(waves, kept * (_WAVES[:, column] + out_of_phase))

    sine, twice = xp.sin(latitude), 2 * latitude
    return [
        total(1, diurnal).imag * xp.sin(twice) + total(1, ~diurnal).real * (1.5 * sine**2 - 0.5),
        total(3, diurnal).imag * xp.cos(twice) + total(3, ~diurnal).real * xp.sin(twice),
        total(3, diurnal).real * sine,
    ]


def _by_pole(m1: Any, m2: Any, latitude: Any, longitude: Any) -> list[Any]:
    """Equation 7.26: up, north and east."""
    xp = namespace(m1, latitude)
    along = m1 * xp.cos(longitude) + m2 * xp.sin(longitude)
    across = m1 * xp.sin(longitude) - m2 * xp.cos(longitude)
    radial, sideways = _POLE_TIDE
    return [
        -radial * xp.sin(2 * latitude) * along,
        -sideways * xp.cos(2 * latitude) * along,
        sideways * xp.sin(latitude) * across,
    ]


def tidal_displacement(
    positions: Any, sun: Any, moon: Any, epoch: Epoch, eop: EarthOrientation
) -> Any:
    """The shift ``(..., 3)`` of points on the ground. All vectors are in km in the ITRF."""
    xp = namespace(positions, sun, moon, epoch)
    positions, sun, moon = map(xp.asarray, (positions, sun, moon))
    up = positions / _dot(positions, positions) ** 0.5
    latitude = xp.arcsin(up[..., 2:])
    longitude = xp.arctan2(up[..., 1:2], up[..., :1])
    east = xp.concatenate([-xp.sin(longitude), xp.cos(longitude), 0 * longitude], axis=-1)
    now = angles(epoch, sources(epoch, eop))
    m1, m2 = (xp.asarray(m)[..., None] for m in wobble(now.days, now.xp, now.yp))
    small = zip(
        _by_frequency(tidal_phases(_WAVES[:, 0], now.days, now.era), latitude, longitude),
        _by_pole(m1, m2, latitude, longitude),
        (up, xp.cross(up, east), east),
        strict=True,
    )
    total = _raised_by(constants.SUN_MU, sun, up) + _raised_by(constants.body("moon").mu, moon, up)
    return total + sum((waves + pole) * axis for waves, pole, axis in small)
