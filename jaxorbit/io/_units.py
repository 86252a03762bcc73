"""Unit names, and their factors to km, s, rad, kg and m²."""

import math
import re

_LENGTH = {"km": 1.0, "m": 1e-3}
UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "speed": {f"{name}{per}": size for name, size in _LENGTH.items() for per in ("s", "s1", "ps")},
    "angle": {"deg": math.pi / 180, "rad": 1.0},
    "mass": {"kg": 1.0, "g": 1e-3, "t": 1e3},
    "area": {"m2": 1.0, "cm2": 1e-4},
    "time": {"s": 1.0, "min": 60.0, "h": 3600.0},
    "mean motion": {"revday": 2 * math.pi / 86400, "revd": 2 * math.pi / 86400},
    "number": {},
}
_SPELLINGS = (
    ("kilo", "k"),
    ("met(er|re)s?", "m"),
    ("sec(ond)?s?", "s"),
    ("degrees?|°", "deg"),
    ("radians?", "rad"),
    ("grams?", "g"),
    ("per", ""),
    ("²", "2"),
    ("¹", "1"),
    ("[^a-z0-9]", ""),
)


def simplified(unit: str) -> str:
    unit = unit.lower()
    for pattern, short in _SPELLINGS:
        unit = re.sub(pattern, short, unit)
    return unit


def factor(unit: str, kind: str, name: str) -> float:
    """The factor of a unit; with none written, that of the first one for its kind."""
    known, unit = UNITS[kind], simplified(unit)
    if not unit or not known:
        return next(iter(known.values()), 1.0)
    if unit not in known:
        usual = {"speed": "km/s or m/s", "mean motion": "rev/day"}.get(kind, " or ".join(known))
        raise ValueError(f"{name} is in the unknown unit {unit!r}; use {usual}")
    return known[unit]
