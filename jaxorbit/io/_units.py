"""Unit names, and their factors to km, s, rad, kg and m²."""

import functools
import math
import re

from jaxorbit.constants import AU, DAY

_LENGTH = {"km": 1.0, "m": 1e-3, "au": AU, "cm": 1e-5, "mm": 1e-6}
_PER_TIME = {"s": 1.0, "s1": 1.0, "ps": 1.0, "d": 1 / DAY, "d1": 1 / DAY}


def _product(powers: int, per: str) -> dict[str, float]:
    return {f"{name}{powers}{per}": _LENGTH[name] ** powers for name in ("km", "m")}


UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "speed": {
        name + per: size * rate for name, size in _LENGTH.items() for per, rate in _PER_TIME.items()
    },
    "angle": {"deg": math.pi / 180, "rad": 1.0, "arcsec": math.pi / 648000, "mrad": 1e-3},
    "pressure": {"hpa": 100.0, "pa": 1.0, "mbar": 100.0, "kpa": 1e3},
    "temperature": {"k": 1.0, "c": 1.0, "degc": 1.0},  # whoever reads Celsius shifts it
    "humidity": {"percent": 0.01},
    "mass": {"kg": 1.0, "g": 1e-3, "t": 1e3},
    "area": {"m2": 1.0, "cm2": 1e-4, "km2": 1e6},
    "time": {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY},
    "mean motion": {"revd": 2 * math.pi / DAY},
    "mu": _product(3, "s2"),
    "length²": _product(2, ""),
    "length·speed": _product(2, "s"),
    "speed²": _product(2, "s2"),
    "number": {},
}
KNOWN = {unit for units in UNITS.values() for unit in units}
_USUAL = {
    "speed": "km/s or m/s",
    "mean motion": "rev/day",
    "mu": "km**3/s**2",
    "length·speed": "km**2/s",
    "speed²": "km**2/s**2",
}
_SPELLINGS = (
    ("^ep(?=sec|min|hr|day)", ""),  # STK's times from its epoch
    ("kilo", "k"),
    ("met(er|re)s?", "m"),
    ("(?<!arc)sec(ond)?s?", "s"),
    ("arcsec(ond)?s?", "arcsec"),
    ("min(ute)?s?", "min"),
    ("h(ou)?rs?", "h"),
    ("days?", "d"),
    ("degrees?|°", "deg"),
    ("radians?", "rad"),
    ("grams?", "g"),
    ("per(?!cent)", ""),
    ("³", "3"),
    ("²", "2"),
    ("¹", "1"),
    ("[^a-z0-9]", ""),
)


@functools.lru_cache(maxsize=256)
def simplified(unit: str) -> str:
    unit = unit.lower()
    for pattern, short in _SPELLINGS:
        unit = re.sub(pattern, short, unit)
    return unit


def factor(unit: str, kind: str, name: str) -> float:
    """The factor of a unit; with none written, that of the first one for its kind."""
    known = UNITS[kind]
    short = simplified(unit)
    if not short or not known:
        return next(iter(known.values()), 1.0)
    if short not in known or re.search(r"\bMm\b", unit):  # a megametre is no millimetre
        usual = _USUAL.get(kind, " or ".join(known))
        raise ValueError(f"{name} is in the unknown unit {unit.strip()[:40]!r}; use {usual}")
    return known[short]


def system(text: str) -> dict[str, str]:
    """The unit of each kind, from a list such as "m, m/s, rad" or a name such as "SI"."""
    found: dict[str, str] = {}
    text = re.sub(r"(?i)\bSI\b|\bMKS\b", "m", text)
    for word in map(simplified, re.split(r"[,;&()\[\]]|(?<![/])\s+(?!/|per\b|s\W*1)", text)):
        kind = next((k for k in ("length", "speed", "angle") if word in UNITS[k]), None)
        if kind and found.setdefault(kind, word) != word:
            raise ValueError(f"the units {text!r} name two for a {kind}; put each in its column")
        if not kind and word in (
            "ft",
            "feet",
            "fts",
            "mi",
            "miles",
            "nmi",
            "er",
            "du",
            "canonical",
        ):
            raise ValueError(f"the unit {word!r} is not supported; use km or m")
    if "length" in found:
        found.setdefault("speed", found["length"] + ("d" if found["length"] == "au" else "s"))
    return found
