"""Stations in SINEX files: their solutions, eccentricities and motion after earthquakes."""

import collections
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxorbit.constants import DAY, YEAR
from jaxorbit.estimation import TrackingStation
from jaxorbit.io._text.reading import Text, number
from jaxorbit.time import Epoch, date_text, julian_day

_PARTS = ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ")
_SIZES = {"m": 1e-3, "m/y": 1e-3 / YEAR}
_STAMP = r"\d{2,4}:\d{3}:\d{5}"
_RELAXATION = re.compile(r"([AT])(LOG|EXP)_([ENUH])")
_LOCAL_AXES = {"E": 0, "N": 1, "U": 2, "H": 2}
# Blocks that would change a station's ranges or their times.
_UNAPPLIED = ("SOLUTION/DATA_HANDLING", "MODEL/RANGE_BIAS", "MODEL/TIME_BIAS", "BIAS/SOLUTION")
_SHIFT_DECIMALS = 7  # of a km; days whose shifts round alike share one station
_POOR = 1e-3  # km of standard deviation
_UNDATED_DRIFT = 365.0  # days in which a plate moves by centimetres


class _Solution(NamedTuple):
    first: float  # modified Julian date from which it holds
    last: float
    point: str
    day: float
    values: tuple[float, ...]  # km and km/s
    deviation: float  # km, of its worst coordinate


class _Eccentricity(NamedTuple):
    first: float
    last: float
    point: str
    axes: str
    offset: tuple[float, ...]  # km
    occupancy: str


class _Relaxation(NamedTuple):
    """One term of the ITRF's model of the motion after an earthquake."""

    point: str
    day: float
    is_logarithmic: bool
    axis: int  # east, north or up
    amplitude: float  # km
    years: float

    def shift(self, day: float) -> float:
        ratio = max(day - self.day, 0.0) * DAY / YEAR / self.years
        return self.amplitude * (np.log1p(ratio) if self.is_logarithmic else -np.expm1(-ratio))


def _day(stamp: str, unknown: float) -> float:
    """The modified Julian date of YY:DDD:SSSSS."""
    if not re.fullmatch(_STAMP, stamp):
        raise ValueError(f"{stamp[:20]!r} is not a date like 16:044:00000")
    year, day, seconds = map(int, stamp.split(":"))
    if not (year or day):
        return unknown
    year += 0 if year > 99 else 2000 if year <= 50 else 1900
    return float(julian_day(year, 1, 1)) + day - 1 + seconds / DAY


@dataclass
class Site:
    """What all the files say of one station."""

    name: str
    solutions: list[_Solution] = field(default_factory=list)
    eccentricities: list[_Eccentricity] = field(default_factory=list)
    relaxations: list[_Relaxation] = field(default_factory=list)
    unapplied: set[str] = field(default_factory=set)  # the names of parameters and blocks
    _made: dict[tuple[object, ...], TrackingStation] = field(default_factory=dict)

    def _solution(self, day: float) -> _Solution:
        ordered = sorted(self.solutions, key=lambda solution: solution.first)
        return [ordered[0], *(x for x in ordered if x.first <= day)][-1]

    def _eccentricity(self, day: float, occupancy: str) -> _Eccentricity | None:
        point = self._solution(day).point
        offsets = [x for x in self.eccentricities if x.first <= day < x.last]
        offsets.sort(key=lambda x: (x.occupancy == occupancy != "", x.point == point))
        return offsets[-1] if offsets else None

    def _shift(self, day: float) -> np.ndarray:
        """East, north and up."""
        point = self._solution(day).point
        own = [term for term in self.relaxations if term.point == point] or self.relaxations
        shift = np.zeros(3)
        for term in own:
            shift[term.axis] += term.shift(day)
        return shift.round(_SHIFT_DECIMALS)

    def station(self, day: float, occupancy: str = "") -> TrackingStation:
        """As it stands at a modified Julian date. Dates that are alike give the same object."""
        solution, eccentricity = self._solution(day), self._eccentricity(day, occupancy)
        local = self._shift(day)
        key = solution, eccentricity, *local
        if key not in self._made:
            if np.isnan(solution.day):
                raise ValueError(f"station {self.name} has no reference epoch for {date_text(day)}")
            position = np.array(solution.values[:3])
            axes = np.asarray(TrackingStation.from_position(self.name, position).axes)
            if eccentricity and eccentricity.axes == "UNE":
                local += eccentricity.offset[::-1]
            elif eccentricity:
                position += eccentricity.offset
            self._made[key] = TrackingStation.from_position(
                self.name,
                position + local @ axes,
                velocity=solution.values[3:] or None,
                epoch=Epoch.from_mjd(solution.day),
            )
        return self._made[key]

    def doubts(self, day: float, occupancy: str, is_laser: bool) -> Iterator[str]:
        """Why the station may not be where ``station`` puts it."""
        solution = self._solution(day)
        if is_laser and self._eccentricity(day, occupancy) is None:
            yield "has no eccentricity, so it may be metres off; add the ILRS's ecc file"
        later = [other for other in self.solutions if other.first > day]
        if day < solution.first or (day > solution.last + 1 and later):
            yield "has no solution for the date of its observations, so a neighbouring one is used"
        rivals = {
            x.values
            for x in self.solutions
            if (x.first, x.point) == (solution.first, solution.point)
        }
        if len(rivals) > 1:
            yield "has several solutions for one span, and the last is used; give one file of them"
        if len(solution.values) == 3 and abs(day - solution.day) > _UNDATED_DRIFT:
            yield f"has no velocity, and its position is that of {date_text(solution.day)}"
        if solution.deviation > _POOR:
            yield f"is known only to {1e3 * solution.deviation:.1f} m"
        if self.unapplied:
            yield f"has {', '.join(sorted(self.unapplied))} in its SINEX, which is not applied"


class _File:
    """Gathers one file's blocks, and then hands them to the sites."""

    def __init__(self, text: Text, sites: dict[str, Site]) -> None:
        self.text = text
        self.sites = sites
        self.is_used = False
        self.spans: dict[tuple[str, ...], tuple[float, float]] = {}
        self.breaks: dict[tuple[str, ...], tuple[float, float]] = {}
        self.estimates: dict[tuple[str, ...], dict[str, tuple[float, ...]]] = {}
        self.terms: dict[tuple[str, str, float, str, str], dict[str, list[float]]] = {}

    def _site(self, code: str) -> Site:
        return self.sites.setdefault(code, Site(code))

    def _eccentricity(self, words: list[str]) -> None:
        code, point, _, _, first, last, *rest = words
        axes = rest[0][:3]
        cells = re.findall(r"-?\d*\.\d+", " ".join(rest))  # wide ones leave no space between
        if axes not in ("UNE", "XYZ") or len(cells) < 3:
            raise ValueError("an eccentricity needs UNE or XYZ, and three lengths")
        offset = tuple(1e-3 * float(cell) for cell in cells[:3])
        span = _day(first, -np.inf), _day(last, np.inf) + 1 / DAY
        occupancy = rest[-1] if re.fullmatch(r"\d{8}", rest[-1]) else ""
        self._site(code).eccentricities.append(_Eccentricity(*span, point, axes, offset, occupancy))
        self.is_used = True

    def _estimate(self, words: list[str]) -> None:
        _, kind, code, point, _, stamp, unit, _, value, *rest = words
        if kind in _PARTS:
            if unit.lower() != ("m/y" if kind.startswith("VEL") else "m"):
                raise ValueError(f"{kind} is in {unit.lower()!r}, not in m or m/y")
            numbers = (_SIZES[unit.lower()] * number(x, kind) for x in (value, *rest[:1]))
            self.estimates.setdefault(tuple(words[2:5]), {})[kind] = _day(stamp, np.nan), *numbers
        elif term := _RELAXATION.fullmatch(kind):
            # The IGN's files label the relaxation times "m" too, though they are in years.
            if unit.lower() not in (("m",) if term[1] == "A" else ("m", "y", "yr")):
                raise ValueError(f"{kind} is in {unit.lower()!r}, not in m or years")
            key = code, point, _day(stamp, np.nan), term[2], term[3]
            self.terms.setdefault(key, collections.defaultdict(list))[term[1]].append(number(value))
        elif code.strip("-"):  # others are the Earth's own, such as its pole
            self._site(code).unapplied.add(kind)

    def read(self, block: str, words: list[str]) -> None:
        if block == "SOLUTION/EPOCHS":
            self.spans[tuple(words[:3])] = _day(words[4], -np.inf), _day(words[5], np.inf)
        elif block == "SOLUTION/DISCONTINUITY" and words[6] == "P":
            self.breaks[tuple(words[:3])] = _day(words[4], -np.inf), _day(words[5], np.inf)
        elif block == "SITE/ECCENTRICITY":
            self._eccentricity(words)
        elif block == "SOLUTION/ESTIMATE":
            self._estimate(words)
        elif block in _UNAPPLIED:
            self._site(words[0]).unapplied.add(block)

    def finish(self) -> None:
        spans = self.spans | self.breaks
        for (code, point, count), parts in self.estimates.items():
            with self.text.at(prefix=f"station {code}: "):
                moves = any(name in parts for name in _PARTS[3:])
                values = tuple(parts[name][1] for name in _PARTS[: 6 if moves else 3])
            span = spans.get((code, point, count), (-np.inf, np.inf))
            deviation = max(sum(parts[name][2:]) for name in _PARTS[:3])
            solution = _Solution(*span, point, parts["STAX"][0], values, deviation)
            self._site(code).solutions.append(solution)
        for (code, point, day, shape, axis), own in self.terms.items():
            if len(own["A"]) != len(own["T"]) or min(own["T"]) <= 0 or np.isnan(day):
                raise self.text.error(
                    f"station {code}: each A{shape}_{axis} needs a date, and a positive "
                    f"T{shape}_{axis}"
                )
            known = self._site(code).relaxations
            for amplitude, years in zip(own["A"], own["T"], strict=True):
                direction = _LOCAL_AXES[axis]
                term = _Relaxation(point, day, shape == "LOG", direction, 1e-3 * amplitude, years)
                known += [term] if term not in known else []
        if not (self.is_used or self.estimates or self.terms):
            self.text.warn(
                "it is not used: it has no estimate of a position, no eccentricity and no motion "
                "after an earthquake"
            )


def read_sinex(text: Text, sites: dict[str, Site]) -> None:
    """Add what a file says to the sites, by their codes."""
    file = _File(text, sites)
    block = ""
    for line, content in text.lines():
        words = content.upper().split()
        if content[0] in "+-":
            block = words[0][1:] if content[0] == "+" else ""
        elif content[0] not in "*%":
            with text.at(line):
                file.read(block, words)
    if block:
        raise text.error(f"the file is cut short: {block} has no end")
    file.finish()
