"""Optical observations in the IOD format of the amateur observers (G. D. Lewis, 1998).

Its columns are fixed, and a digit that was not measured is blank.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxorbit.io._text.reading import Text
from jaxorbit.io._tracking.passes import Pass, on_gcrf_axes
from jaxorbit.time import Epoch, read_date

_OBJECT, _STATION, _DATE = slice(0, 5), slice(16, 20), slice(23, 40)
_FORMAT, _EQUINOX = 44, 45
_AROUND, _SIGN, _ABOVE, _UNCERTAINTY = slice(47, 54), 54, slice(55, 61), slice(62, 64)
_WIDTH = 80
# For each code: the kind, the layouts of the two angles, and the degrees in the uncertainty's unit.
_FORMATS = {
    "1": ("RaDec", "HHMMSSs", "DDMMSS", 1 / 3600),
    "2": ("RaDec", "HHMMmmm", "DDMMmm", 1 / 60),
    "3": ("RaDec", "HHMMmmm", "DDdddd", 1.0),
    "4": ("AzEl", "DDDMMSS", "DDMMSS", 1 / 3600),
    "5": ("AzEl", "DDDMMmm", "DDMMmm", 1 / 60),
    "6": ("AzEl", "DDDdddd", "DDdddd", 1.0),
    "7": ("RaDec", "HHMMSSs", "DDdddd", 1.0),
}
_OF_DATE, _J2000 = "0", "5"
# The Julian dates of the other equinoxes: Besselian 1855, 1875, 1900 and 1950, and Julian 2050.
_EQUINOXES = {"1": 2398584.415, "2": 2405889.259, "3": 2415020.314, "4": 2433282.423}
_EQUINOXES["6"] = 2469807.5
_MJD_ZERO = 2400000.5


class _Row(NamedTuple):
    line: int
    day: float
    second: float
    around: float
    above: float
    sigma: float


def _digits(field: str, name: str) -> str:
    if not re.fullmatch(r"[0-9]{2,} *", field):
        raise ValueError(f"{name} is {field!r}; check that each field is in its own columns")
    return field.replace(" ", "0")


def _angle(field: str, layout: str, name: str) -> float:
    """In rad. Capitals stand for whole units, and small letters for the last one's decimals."""
    digits = _digits(field, name)
    size, degrees = (15.0 if layout[0] == "H" else 1.0), 0.0
    for part in re.finditer(r"(([A-Z])\2*)([a-z]*)", layout):
        value = int(digits[part.start() : part.end()]) / 10 ** len(part[3])
        if part.start() and value > 60:
            raise ValueError(f"{name} is {field!r}, which is not {layout}; check its format's code")
        degrees += size * value
        size /= 60
    return math.radians(degrees)


def _row(line: int, content: str) -> _Row:
    kind, first, second, unit = _FORMATS[content[_FORMAT]]
    d = _digits(content[_DATE], "the date")
    day, seconds, _ = read_date(
        f"{d[:4]}-{d[4:6]}-{d[6:8]}T{d[8:10]}:{d[10:12]}:{d[12:14]}.{d[14:]}"
    )
    names = ("right ascension", "declination") if kind == "RaDec" else ("azimuth", "elevation")
    around = _angle(content[_AROUND], first, f"the {names[0]}")
    above = _angle(content[_ABOVE], second, f"the {names[1]}")
    if content[_SIGN] not in "+-" or around > 2 * math.pi or above > math.pi / 2:
        raise ValueError(f"the {names[1]} has no sign, or an angle is out of its range")
    sigma = math.nan
    if (code := content[_UNCERTAINTY]).strip():
        if not re.fullmatch("[0-9]{2}", code):
            raise ValueError(f"the uncertainty is {code!r}, and not two digits")
        sigma = math.radians(unit * int(code[0]) * 10.0 ** (int(code[1]) - 8)) or math.nan
    return _Row(line, day, seconds, around, -above if content[_SIGN] == "-" else above, sigma)


def _key(content: str) -> tuple[str, ...]:
    """What the rows of one run share: the object, the station, the kind and the equinox."""
    if content[_FORMAT] not in _FORMATS:
        raise ValueError(f"the angles' format in column 45 is {content[_FORMAT]!r}, and not 1 to 7")
    kind = _FORMATS[content[_FORMAT]][0]
    equinox = content[_EQUINOX].replace(" ", _OF_DATE) if kind == "RaDec" else _OF_DATE
    if equinox not in (_OF_DATE, _J2000, *_EQUINOXES):
        raise ValueError(f"the equinox in column 46 is {equinox!r}, and not 0 to 6")
    target = content[_OBJECT].strip().lstrip("0")
    return target, _digits(content[_STATION], "the station"), kind, equinox


def _pass(key: tuple[str, ...], rows: list[_Row]) -> Pass:
    target, station, kind, equinox = key
    table = np.array(rows)
    epochs, angles = Epoch._from_clock(table[:, 1], table[:, 2], "UTC"), table[:, 3:5]
    options: dict[str, object] = {"link": "one-way"}
    if kind == "RaDec":
        options["astrometric"] = True  # the positions are read off the stars
        if equinox in _EQUINOXES:
            date = Epoch.from_mjd(_EQUINOXES[equinox] - _MJD_ZERO, scale="TT")
            angles = on_gcrf_axes(angles, date, "MOD")
        else:
            angles = on_gcrf_axes(angles, epochs, "EME2000" if equinox == _J2000 else "MOD")
    # The uncertainty is an arc on the sky, which spans more of the first angle near its pole.
    sigma = table[:, 5:] / np.c_[np.cos(angles[:, 1]), np.ones(len(rows))]
    alias = station.lstrip("0")
    return Pass(
        rows[0].line, station, target, kind, epochs, angles, options, {}, sigma, alias=alias
    )


def iod_passes(text: Text) -> list[Pass]:
    """Lines with no position, which report a brightness or the weather, are passed over."""
    runs: dict[tuple[str, ...], list[_Row]] = {}
    last = text.content.count("\n") + 1
    for line, given in text.lines():
        # A whole line may be indented, but one with no object begins with blanks.
        content = (given.lstrip() if re.match(r"\s*\w{5} ", given) else given).ljust(_WIDTH)
        with text.at(line, record=True):
            if content.lstrip().startswith("#"):
                continue
            # With no line break after it, a blank digit cannot be told from a lost one.
            if line == last and len(content.rstrip()) < _UNCERTAINTY.stop:
                raise ValueError("the last line may be cut short; if not, add a line break to it")
            _digits(content[_DATE], "the date")
            if content[_FORMAT : _ABOVE.stop].strip():
                key = _key(content)
                row = _row(line, content)
                runs.setdefault(key, []).append(row)
    with text.at():
        return [_pass(key, rows) for key, rows in runs.items()]
