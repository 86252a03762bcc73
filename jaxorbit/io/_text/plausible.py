"""Checks of observed values, the same for every format that holds them."""

import re
from collections.abc import Mapping

import numpy as np

from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.io._text import units
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.records import Records

HUGE = 1e20  # 1e30 and 1e99 are used for "no value"
# What each quantity of the weather may be: Pa, K and a fraction.
WEATHER_LIMITS = {"pressure": (3e4, 1.1e5), "temperature": (180.0, 335.0), "humidity": (0.0, 1.05)}
_WEATHER_UNITS = {"pressure": "Pa", "temperature": "K", "humidity": "of saturation"}
_ZERO_CELSIUS = 273.15  # K
_NINES = re.compile(r"9+\.(0|9+)")
_LEAST_FILLER = 9999
_ANGLE_LIMITS = {"azimuth": 360, "elevation": 90, "right_ascension": 360, "declination": 90}
# What a value under no unit may be, in km and km/s. A low orbit in metres is mostly beyond.
_LARGEST = {"length": 2e6, "speed": 50.0}
BEYOND_THE_MOON = 4.2e5  # km
_FASTEST = 100.0  # km/s, at which any range changes
_LOWEST = 0.95 * EARTH_RADIUS
_FEW_ANGLES = 3


def all_nines(values: np.ndarray, least: float) -> np.ndarray:
    """Where a value is one of 999, -9999.9, 99999.99 and so on, and no smaller than ``least``."""
    sizes = abs(values)
    found = sizes >= HUGE
    with np.errstate(invalid="ignore"):
        near = (sizes >= least) & (sizes.astype(int) % 100 == 99)
    found[near] |= [bool(_NINES.fullmatch(repr(size))) for size in sizes[near].tolist()] or False
    return found


def observed(
    records: Records,
    name: str,
    kind: str,
    written: np.ndarray,
    size: float | np.ndarray,
    has_unit: bool,
) -> np.ndarray:
    """Values times the ``size`` of their unit. Those that cannot be observations are rejected."""
    values = size * written
    if name in _ANGLE_LIMITS:
        wanted = f"{name} must be within {_ANGLE_LIMITS[name]} degrees"
        records.reject(abs(values) > np.radians(_ANGLE_LIMITS[name]), wanted)
    if name == "range":
        records.reject(values <= 0, "the range must be positive; leave out one that is missing")
    if name in ("range", "range_rate"):
        records.reject(all_nines(written, _LEAST_FILLER), f"{name} is a filler value; leave it out")
    if kind in _LARGEST and not has_unit:
        wanted = f"{name} looks like metres; state its unit, as in range [m]"
        records.reject(abs(values) > _LARGEST[kind], wanted)
    if kind == "speed":
        records.reject(abs(values) > 2 * _FASTEST, f"no orbit has this {name}; check its unit")
    return values


def check_positions(records: Records, positions: np.ndarray, written: np.ndarray) -> None:
    """For fixes ``(rows, 3)`` about the Earth, in km and as they were written."""
    is_filler = all_nines(written, _LEAST_FILLER).sum(axis=1) > 1
    records.reject(is_filler, "it holds a filler value; leave the cells empty")
    is_inside = np.linalg.norm(positions, axis=1) < _LOWEST
    records.reject(is_inside, "the position is inside the Earth; leave the cells of no fix empty")


def check_ranges(
    text: Text, line: int, times: np.ndarray, ranges: np.ndarray, has_unit: bool
) -> None:
    """A run of ranges from one station. In metres, a low pass may look like a far orbit."""
    steps = np.diff(times)
    rates = abs(np.diff(ranges)[steps != 0] / steps[steps != 0])
    if len(rates) and np.median(rates) > _FASTEST and np.median(ranges) > BEYOND_THE_MOON / 4:
        raise text.error(
            f"the ranges change by {np.median(rates):,.0f} km/s, so they look like metres; state "
            "their unit, as in range [m]",
            line,
        )
    if not has_unit and np.median(ranges) > BEYOND_THE_MOON:
        text.warn("the ranges reach beyond the Moon, and may be in metres; state their unit", line)


def warn_of_radians(text: Text, line: int, pairs: np.ndarray, least: int = _FEW_ANGLES) -> None:
    """For angles around and above ``(rows, 2)`` under no unit, which were taken for degrees."""
    degrees = abs(np.degrees(pairs))
    fits_radians = not (degrees > [2 * np.pi, np.pi / 2]).any() and np.nansum(degrees) > 0
    if len(pairs) >= least and fits_radians:
        text.warn("the angles are taken for degrees, and may be radians; state their unit", line)


def weather(records: Records, name: str, written: np.ndarray, unit: str = "") -> np.ndarray:
    """A quantity of the weather in Pa, K or as a fraction, from hPa, K or % by default."""
    values = written * units.factor(unit, name, name)
    values += _ZERO_CELSIUS * (units.simplified(unit) in ("c", "degc"))
    low, high = WEATHER_LIMITS[name]
    records.reject(
        (values < low) | (values > high),
        lambda row: (
            f"the {name} comes to {values[row]:g} {_WEATHER_UNITS[name]}, and no weather has this; "
            "check its unit"
        ),
    )
    return np.minimum(values, 1.0) if name == "humidity" else values


def likely_units(largest: Mapping[str, float], far: float) -> set[str]:
    """The units, other than the defaults, that the largest value of each kind bears out."""
    likely = {
        "m": largest.get("length", 0.0) > far,
        "ms": largest.get("speed", 0.0) > _LARGEST["speed"],
        "rad": 0 < largest.get("angle", 0.0) <= 2 * np.pi,
    }
    return {unit for unit, holds in likely.items() if holds}
