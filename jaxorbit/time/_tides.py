"""The arguments of the tides, and what the ocean's tides do to the Earth's rotation.

Sections and tables are those of the IERS Conventions (2010). ``days`` are of UT1 since J2000.
"""

from typing import Any

import numpy as np

from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.typing import Numeric

_ARCSEC = np.pi / 648000
_CENTURY = 36525.0  # days
TT_AHEAD = 69 / 86400  # of UT1, in days; a minute's error turns the Moon by 2e-4 rad
# Degrees at J2000 and in a century: the mean longitudes of the Moon, the Sun and the Moon's
# perigee, minus that of its node, and that of the Sun's perigee.
_LONGITUDES = np.radians(
    [
        (218.3164477, 481267.88123421),
        (280.46646, 36000.76983),
        (83.3532465, 4069.0137287),
        (234.95548, 1934.136261),
        (282.93735, 1.71946),
    ]
)
_EQUINOX_DRIFT = 4612.156534 * _ARCSEC  # a century, of sidereal time over the rotation angle
# Table 7.7: x and y in milliarcseconds, in powers of the years since 2000.
_MEAN_POLE_UNTIL_2010 = (
    (55.974, 1.8243, 0.18413, 0.007024),
    (346.346, 1.7896, -0.10729, -0.000908),
)
_MEAN_POLE_SINCE_2010 = ((23.513, 7.6141), (358.891, -0.6287))
# Tables 8.2 and 8.3, from 3 µas or 0.3 µs. After the Doodson number come the factors of the sine
# and the cosine in x and in y (µas), and in UT1 (µs).
_ROTATION_WAVES = np.array(
    [
        (117655, -0.05, 0.94, -0.94, -0.05, 0.396, -0.078),
        (125755, 0.3, 3.42, -3.42, 0.3, 1.034, -0.314),
        (127555, 0.46, 4.15, -4.15, 0.45, 1.187, -0.387),
        (135645, 1.19, 4.96, -4.96, 1.19, 0.966, -0.474),
        (135655, 6.24, 26.31, -26.31, 6.23, 5.118, -2.499),
        (137455, 1.28, 4.99, -4.99, 1.28, 0.911, -0.475),
        (145545, 9.22, 25.06, -25.06, 9.22, 3.025, -2.28),
        (145555, 48.82, 132.91, -132.9, 48.82, 16.02, -12.069),
        (155455, -1.61, -3.46, 3.46, -1.61, -0.308, 0.271),
        (155655, -4.48, -9.61, 9.61, -4.48, -0.856, 0.751),
        (162556, 1.54, 3.03, -3.03, 1.54, 0.315, -0.189),
        (163555, 26.13, 51.25, -51.25, 26.13, 5.512, -3.095),
        (165545, 1.54, 3.0, -3.0, 1.54, 0.348, -0.171),
        (165555, -77.48, -151.74, 151.74, -77.48, -17.62, 8.548),
        (165565, -10.52, -20.56, 20.56, -10.52, -2.392, 1.159),
        (175455, -3.46, -7.28, 7.28, -3.46, -1.61, 0.187),
        (175465, -0.69, -1.44, 1.44, -0.69, -0.32, 0.037),
        (183555, -0.37, -1.06, 1.06, -0.37, -0.407, -0.005),
        (185555, -1.1, -3.42, 3.42, -1.09, -1.436, -0.037),
        (185565, -0.7, -2.19, 2.19, -0.7, -0.921, -0.023),
        (195455, -0.03, -0.59, 0.59, -0.03, -0.396, -0.024),
        (235755, -6.08, -1.61, 3.13, 3.35, -0.637, -0.177),
        (237555, -7.59, -2.05, 3.44, 4.23, -0.745, -0.222),
        (245655, -56.87, -12.93, 11.15, 32.88, -3.795, -1.556),
        (247455, -11.01, -2.4, 1.89, 6.41, -0.698, -0.298),
        (255545, 12.32, 1.0, -1.41, -7.31, 0.605, 0.266),
        (255555, -330.15, -26.96, 37.58, 195.92, -16.195, -7.14),
        (265455, 9.4, -1.44, -1.88, -5.65, 0.425, 0.117),
        (272556, -8.51, 3.5, 3.29, 5.11, -0.437, -0.019),
        (273555, -144.13, 63.56, 59.23, 86.56, -7.547, -0.159),
        (275555, -38.48, 19.14, 17.72, 23.11, -2.104, 0.041),
        (275565, -11.44, 5.75, 5.32, 6.87, -0.627, 0.015),
    ]
)


def doodson_multipliers(numbers: Any) -> np.ndarray:
    """The multipliers ``(..., 6)`` of the six arguments, from numbers such as 255555 for M2."""
    digits = np.asarray(numbers).round().astype(int)[..., None] // 10 ** np.arange(5, -1, -1) % 10
    return digits - np.array([0.0, 5, 5, 5, 5, 5])


def doodson_arguments(days: Numeric, rotation_angle: Numeric) -> list[Any]:
    """Doodson's six arguments in rad, of which the first is the lunar time."""
    centuries = (days + TT_AHEAD) / _CENTURY
    slow = [start + rate * centuries for start, rate in _LONGITUDES]
    return [rotation_angle + _EQUINOX_DRIFT * centuries + np.pi - slow[0], *slow]


def tidal_phases(numbers: np.ndarray, days: Numeric, rotation_angle: Numeric) -> Any:
    """The phase ``(..., waves)`` of each wave of these Doodson ``numbers``."""
    arguments = doodson_arguments(days, rotation_angle)
    return namespace(arguments).stack(arguments, axis=-1) @ doodson_multipliers(numbers).T


def tidal_rotation(days: Numeric, rotation_angle: Numeric) -> tuple[Any, Any, Any]:
    """What the daily values of polar motion (rad) and UT1 (s) leave out."""
    phases = tidal_phases(_ROTATION_WAVES[:, 0], days, rotation_angle)
    xp = namespace(phases)
    sums = xp.sin(phases) @ _ROTATION_WAVES[:, 1::2] + xp.cos(phases) @ _ROTATION_WAVES[:, 2::2]
    return 1e-6 * _ARCSEC * sums[..., 0], 1e-6 * _ARCSEC * sums[..., 1], 1e-6 * sums[..., 2]


def mean_pole(days: Numeric) -> tuple[Any, Any]:
    """The conventional mean pole's x and y, rad."""
    years = 100 * days / _CENTURY
    x, y = (
        namespace(days).where(years < 10, horner(until, years), horner(since, years))
        for until, since in zip(_MEAN_POLE_UNTIL_2010, _MEAN_POLE_SINCE_2010, strict=True)
    )
    return 1e-3 * _ARCSEC * x, 1e-3 * _ARCSEC * y


def wobble(days: Numeric, pole_x: Numeric, pole_y: Numeric) -> tuple[Any, Any]:
    """How far the pole is from its mean, towards 0° and 90° east, in arcseconds (7.24)."""
    x, y = mean_pole(days)
    return (pole_x - x) / _ARCSEC, (y - pole_y) / _ARCSEC
