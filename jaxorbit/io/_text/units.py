"""Unit names, and their factors to km, s, rad, kg and m²."""

import functools
import math
import re
from collections.abc import Collection

from jaxorbit.constants import AU, DAY

_LENGTH = {"km": 1.0, "m": 1e-3, "au": AU, "cm": 1e-5, "mm": 1e-6}
_DEGREE = math.pi / 180
_ANGLE = {"deg": _DEGREE, "rad": 1.0, "mdeg": _DEGREE / 1e3, "mrad": 1e-3, "urad": 1e-6}
_ANGLE |= {"arcmin": _DEGREE / 60, "arcsec": _DEGREE / 3600, "mas": _DEGREE / 3.6e6}
_PER_TIME = {"s": 1.0, "s1": 1.0, "ps": 1.0, "d": 1 / DAY, "d1": 1 / DAY}


def _product(powers: int, per: str) -> dict[str, float]:
    return {f"{name}{powers}{per}": _LENGTH[name] ** powers for name in ("km", "m")}


UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "speed": {
        name + per: size * rate for name, size in _LENGTH.items() for per, rate in _PER_TIME.items()
    },
    "angle": _ANGLE,
    "pressure": {"hpa": 100.0, "pa": 1.0, "mbar": 100.0, "kpa": 1e3},
    "temperature": {"k": 1.0, "c": 1.0, "degc": 1.0},  # whoever reads Celsius shifts it
    "humidity": {"percent": 0.01},
    "mass": {"kg": 1.0, "g": 1e-3, "t": 1e3},
    "area": {"m2": 1.0, "cm2": 1e-4, "km2": 1e6},
    "time": {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "acceleration": {"kms2": 1.0, "ms2": 1e-3},
    "force": {"n": 1.0},
    "mean motion": {"revd": 2 * math.pi / DAY},
    "mu": _product(3, "s2"),
    "length²": _product(2, ""),
    "length·speed": _product(2, "s"),
    "speed²": _product(2, "s2"),
    "right ascension": _ANGLE | {"h": math.pi / 12},
    "number": {},
}
_OF_MANEUVERS = ("acceleration", "force")  # which no table has, so that its "N" stays a word
_OF_TABLES = {kind: units for kind, units in UNITS.items() if kind not in _OF_MANEUVERS}
KNOWN = {unit for units in _OF_TABLES.values() for unit in units}
# Units that are understood well enough to be refused, rather than to be passed over.
FOREIGN = {"ft", "feet", "fts", "mi", "miles", "nmi", "lb", "lbm", "er", "du", "canonical"}
_PROSE = re.compile(
    r"(?i)and|or|in|for|are|is|all|the|of|with|units?|respectively|utc|ra|dec|az|el|lat|lon|alt"
    r"|(position|distance|length|range|rate|speed|angle|time|height|altitude|coordinate)s?"
    r"|velocit(y|ies)|mass(es)?|areas?"
)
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
    ("milli-?arcsec(ond)?s?", "mas"),
    ("milli", "m"),
    ("micro|[µμ]", "u"),
    ("″|[\"”]|''|′′", "arcsec"),
    ("[′'’]", "arcmin"),
    ("%|pct", "percent"),
    ("kelvins?", "k"),
    ("℃|celsius", "c"),
    ("met(er|re)s?", "m"),
    ("(?<!arc)sec(ond)?s?", "s"),
    ("arcsec(ond)?s?", "arcsec"),
    ("min(ute)?s?", "min"),
    ("h(ou)?rs?", "h"),
    ("days?", "d"),
    ("degrees?|â?[°º˚]", "deg"),
    ("radians?", "rad"),
    ("grams?", "g"),
    ("per(?!cent)", ""),
    ("³", "3"),
    ("²", "2"),
    ("¹", "1"),
    (r"[-–—⁻\s/*^._·⋅()\[\]{}]", ""),  # any other sign stays, and makes the unit unknown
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
    if not known:
        return 0.01 if short == "percent" else 1.0
    if not short:
        return next(iter(known.values()))
    if short not in known or re.search(r"\bMm\b", unit):  # a megametre is no millimetre
        usual = _USUAL.get(kind, " or ".join(known))
        raise ValueError(f"{name} is in the unknown unit {unit.strip()[:40]!r}; use {usual}")
    return known[short]


def system(text: str, columns: Collection[str] = ()) -> tuple[dict[str, str], list[str]]:
    """The unit of each kind in a list such as "m, m/s, rad" or "SI"; and the words that are none.

    The list may also hold the names of a table's ``columns``, and plain words such as "and".
    """
    found: dict[str, str] = {}
    unknown = []
    listed = re.sub(r"(?i)\bSI\b|\bMKS\b", "m", text)
    for word in re.split(r"[,;:=&()\[\]]|(?<![/])\s+(?!/|per\b|s\W*1)", listed):
        unit = simplified(word)
        kind = next((kind for kind, units in _OF_TABLES.items() if unit in units), None)
        if unit in FOREIGN:
            raise ValueError(f"the unit {word!r} is not supported; use km or m")
        if kind and found.setdefault(kind, unit) != unit and kind in ("length", "speed", "angle"):
            raise ValueError(f"the units {text!r} name two for a {kind}; put each in its column")
        if unit and not (kind or _PROSE.fullmatch(word.strip(". ")) or word.lower() in columns):
            unknown.append(repr(word))
    if unknown and not found:
        raise ValueError(f"the units {text[:40]!r} are not understood; write km or m, deg or rad")
    if "length" in found:
        found.setdefault("speed", found["length"] + ("d" if found["length"] == "au" else "s"))
    return found, unknown


def of_cell(cell: str) -> dict[str, str]:
    """The units in one row's cell of a column of units."""
    found, unknown = system(cell)
    if unknown:
        raise ValueError(f"the units {cell[:40]!r} are not understood; write km or m")
    return found
