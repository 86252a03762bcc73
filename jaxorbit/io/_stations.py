"""The coordinates of stations, from SINEX files and from tables."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxorbit.constants import DAY
from jaxorbit.estimation import TrackingStation
from jaxorbit.frames import Station
from jaxorbit.io import _units
from jaxorbit.io._csv import from_csv_text
from jaxorbit.io._table import Table
from jaxorbit.io._text import PathLike, Text, number
from jaxorbit.time import Epoch, EpochLike, date_text, julian_day, single_epoch

Stations: TypeAlias = Mapping[str, Station] | PathLike | Sequence[PathLike]

_YEAR = 365.25 * DAY
_PARTS = ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ")
_SIZES = {"m": 1e-3, "m/y": 1e-3 / _YEAR}
_STAMP = r"\d{2,4}:\d{3}:\d{5}"
_PLACE = ("latitude", "longitude", "altitude")
_ALIASES = {name: name for name in (*_PLACE, "x", "y", "z")}
_ALIASES |= dict.fromkeys(("name", "station", "site", "code"), "name")
_ALIASES |= {"lat": "latitude", "lon": "longitude", "long": "longitude"}
_ALIASES |= dict.fromkeys(("alt", "height", "h"), "altitude")


class _Solution(NamedTuple):
    first: float  # modified Julian date from which it holds
    point: str
    day: float
    values: tuple[float, ...]  # km and km/s


class _Eccentricity(NamedTuple):
    first: float
    last: float
    point: str
    axes: str
    offset: tuple[float, ...]  # km


def _day(stamp: str, unknown: float) -> float:
    """The modified Julian date of YY:DDD:SSSSS."""
    if not re.fullmatch(_STAMP, stamp):
        raise ValueError(f"{stamp[:20]!r} is not a date like 16:044:00000")
    year, day, seconds = map(int, stamp.split(":"))
    if not (year or day):
        return unknown
    year += 0 if year > 99 else 2000 if year <= 50 else 1900
    return float(julian_day(year, 1, 1)) + day - 1 + seconds / DAY


class StationBook:
    """Stations by name, in any letter case. Those of a SINEX file also depend on the date."""

    def __init__(self, sources: Stations | None) -> None:
        self._fixed: dict[str, Station] = {}
        self._solutions: dict[str, list[_Solution]] = {}
        self._eccentricities: dict[str, list[_Eccentricity]] = {}
        self._made: dict[tuple[str, _Solution, _Eccentricity | None], Station] = {}
        if isinstance(sources, Mapping):
            for name, station in sources.items():
                self._add(str(name), station)
            return
        for path in [sources] if isinstance(sources, str | os.PathLike) else sources or ():
            text = Text.read(path)
            is_sinex = re.search(r"(?im)^\s*%=SNX", text.content[:2000])
            (self._read_sinex if is_sinex else self._read_table)(text)

    def _add(self, name: str, station: Station) -> None:
        if not isinstance(station, Station):
            raise TypeError(f"stations[{name!r}] must be a frames.Station; got {station!r}.")
        if not isinstance(station, TrackingStation):
            station = TrackingStation.from_position(name, station.position)
        self._fixed[name.upper()] = station

    def _read_table(self, text: Text) -> None:
        table = Table(text, _ALIASES, [("name", *_PLACE), ("name", *"xyz")], words=["name"])
        is_geodetic = set(_PLACE) <= set(table.columns)
        names = _PLACE if is_geodetic else tuple("xyz")
        kinds = ["angle" if name in _PLACE[:2] else "length" for name in names]
        with text.at(table.header_line):
            pairs = zip(names, kinds, strict=True)
            sizes = [_units.factor(table.columns[name].unit, kind, name) for name, kind in pairs]
        for rows in table.blocks():
            values = np.stack([rows.values(name) for name in names], axis=1) * sizes
            rows.settle()
            for line, cell, place in zip(
                rows.lines.tolist(), rows.cells("name"), values, strict=True
            ):
                with text.at(line):
                    if not (name := from_csv_text(cell)) or name.upper() in self._fixed:
                        raise ValueError(f"the name {name!r} is empty, or is given twice")
                    if is_geodetic:
                        self._add(name, TrackingStation(name, *place))
                    else:
                        self._add(name, TrackingStation.from_position(name, place))

    def _read_sinex(self, text: Text) -> None:
        starts: dict[tuple[str, ...], float] = {}
        estimates: dict[tuple[str, ...], dict[str, tuple[float, float]]] = {}
        block = ""
        for line, content in text.lines():
            words = content.upper().split()
            with text.at(line):
                if content[0] in "+-":
                    block = words[0][1:] if content[0] == "+" else ""
                elif content[0] in "*%":
                    continue
                elif block == "SOLUTION/EPOCHS":
                    starts[tuple(words[:3])] = _day(words[4], -np.inf)
                elif block == "SITE/ECCENTRICITY":
                    self._add_eccentricity(words)
                elif block == "SOLUTION/ESTIMATE" and words[1] in _PARTS:
                    unit = words[6].lower()
                    if unit != ("m/y" if words[1].startswith("VEL") else "m"):
                        raise ValueError(f"{words[1]} is in {unit!r}, not in m or m/y")
                    value = _SIZES[unit] * number(words[8], words[1])
                    own = estimates.setdefault(tuple(words[2:5]), {})
                    own[words[1]] = _day(words[5], np.nan), value
        if block:
            raise text.error(f"the file is cut short: {block} has no end")
        for (code, point, count), parts in estimates.items():
            with text.at(prefix=f"station {code}: "):
                moves = any(name in parts for name in _PARTS[3:])
                values = tuple(parts[name][1] for name in _PARTS[: 6 if moves else 3])
            first = starts.get((code, point, count), -np.inf)
            solution = _Solution(first, point, parts["STAX"][0], values)
            self._solutions.setdefault(code, []).append(solution)

    def _add_eccentricity(self, words: list[str]) -> None:
        code, point, _, _, first, last, *rest = words
        axes = rest[0][:3]
        cells = re.findall(r"-?\d*\.\d+", " ".join(rest))  # wide ones leave no space between
        if axes not in ("UNE", "XYZ") or len(cells) < 3:
            raise ValueError("an eccentricity needs UNE or XYZ, and three lengths")
        offset = tuple(1e-3 * float(cell) for cell in cells[:3])
        span = _day(first, -np.inf), _day(last, np.inf) + 1 / DAY
        self._eccentricities.setdefault(code, []).append(_Eccentricity(*span, point, axes, offset))

    @property
    def names(self) -> list[str]:
        return [getattr(x, "name", "") for x in self._fixed.values()] + list(self._solutions)

    def __contains__(self, name: str) -> bool:
        return name.upper() in self._fixed or name.upper() in self._solutions

    def _valid(self, name: str, day: float) -> tuple[_Solution, _Eccentricity | None]:
        solutions = sorted(self._solutions[name])
        solution = [solutions[0], *(x for x in solutions if x.first <= day)][-1]
        offsets = [x for x in self._eccentricities.get(name, ()) if x.first <= day < x.last]
        offsets.sort(key=lambda offset: offset.point == solution.point)
        return solution, offsets[-1] if offsets else None

    def lacks_eccentricity(self, name: str, day: float) -> bool:
        return name.upper() not in self._fixed and self._valid(name.upper(), day)[1] is None

    def find(self, name: str, day: float) -> Station:
        """The station as it stands at a modified Julian date."""
        name = name.upper()
        if name in self._fixed:
            return self._fixed[name]
        solution, eccentricity = self._valid(name, day)
        if (name, solution, eccentricity) not in self._made:
            if np.isnan(solution.day):
                raise ValueError(f"station {name} has no reference epoch for {date_text(day)}")
            position = np.array(solution.values[:3])
            if eccentricity and eccentricity.axes == "UNE":
                axes = np.asarray(TrackingStation.from_position(name, position).axes)
                position += np.array(eccentricity.offset[::-1]) @ axes
            elif eccentricity:
                position += eccentricity.offset
            self._made[name, solution, eccentricity] = TrackingStation.from_position(
                name,
                position,
                velocity=solution.values[3:] or None,
                epoch=Epoch.from_mjd(solution.day),
            )
        return self._made[name, solution, eccentricity]


def read_stations(*paths: PathLike, epoch: EpochLike = None) -> dict[str, Station]:
    """Stations from SINEX files, or from tables.

    A table has the columns name, latitude, longitude and altitude, in degrees and km unless it says
    otherwise; or name, x, y and z in the ITRF.

    Args:
        *paths: the files. For laser stations give the ILRS's file of eccentricities too.
        epoch: the date at which to choose among a SINEX file's solutions and eccentricities.

    Returns:
        Each ``estimation.TrackingStation`` by its name.
    """
    book = StationBook(paths)
    if epoch is None and book._solutions:
        raise ValueError("A SINEX file's stations depend on the date; pass epoch=.")
    day = 0.0 if epoch is None else float(single_epoch(epoch, "read_stations").mjd())
    if not book.names:
        raise ValueError(
            "These files give no station's coordinates; eccentricities are not enough."
        )
    return {name: book.find(name, day) for name in book.names}
