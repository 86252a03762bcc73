"""The coordinates of stations, from SINEX files and from tables."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.estimation import TrackingStation
from jaxorbit.frames import Station
from jaxorbit.io._tables.csv import from_csv_text
from jaxorbit.io._tables.remarks import Remarks, require_earth
from jaxorbit.io._tables.table import Table
from jaxorbit.io._text import plausible
from jaxorbit.io._text.kinds import kind_of, reading
from jaxorbit.io._text.labels import center_named, frame_named
from jaxorbit.io._text.reading import PathLike, Text
from jaxorbit.io._text.units import factor
from jaxorbit.io._tracking.sinex import Site, read_sinex
from jaxorbit.time import EpochLike, single_epoch

Stations: TypeAlias = Mapping[str, Station] | PathLike | Sequence[PathLike]

_PLACE = ("latitude", "longitude", "altitude")
_ALIASES = {name: name for name in (*_PLACE, "x", "y", "z")}
_ALIASES |= dict.fromkeys(("name", "station", "site", "code"), "name")
_ALIASES |= {"lat": "latitude", "lon": "longitude", "long": "longitude"}
_ALIASES |= dict.fromkeys(("alt", "height", "h"), "altitude")
_HIGHEST = 10.0  # km
_TELLING = {"unit", "units", "frame", "center", "centre", "body", "datum", "vx", "vy", "vz"}


def _earth_fixed(name: str) -> str:
    if frame_named(name) != "ITRF":
        raise ValueError(f"stations must be given in the ITRF or WGS 84, not in {name}")
    return "ITRF"


def _places(table: Table, names: Sequence[str], written: np.ndarray) -> np.ndarray:
    """The coordinates of a table's rows in km and rad, by its headings and its remarks."""
    text, line = table.text, table.header_line
    remarks = Remarks(text, table.remarks, table.columns)
    with text.at(line):
        require_earth(remarks.label("center", center_named, names, line), "stations")
    stated = remarks.first("frame")
    if (stated and stated.stated) or any(table.columns[name].frame for name in names):
        remarks.label("frame", _earth_fixed, names, line)
    if unread := [h.text for h in table.headings if h.text.lower().split(" ")[0] in _TELLING]:
        text.warn(f"these columns are not used: {', '.join(unread)}", line)
    kinds = np.array(["angle" if name in _PLACE[:2] else "length" for name in names])
    largest = {kind: float(abs(written[:, kinds == kind]).max()) for kind in set(kinds)}
    likely = plausible.likely_units(largest, _HIGHEST + EARTH_RADIUS * (names != _PLACE))
    # Any height may be in metres, so free text that says so is believed.
    likely |= {"m"} if names == _PLACE else set()
    remarked = remarks.units(likely.__contains__, names)
    units = [
        table.columns[x].unit or remarked.get(k, "") for x, k in zip(names, kinds, strict=True)
    ]
    with text.at(line):
        places = written * list(map(factor, units, kinds, names))
    if names == _PLACE and not units[0]:
        plausible.warn_of_radians(text, line, places[:, 1::-1], least=1)
    return places


class StationBook:
    """Stations by name, in any letter case. Those of a SINEX file also depend on the date."""

    def __init__(self, sources: Stations | None) -> None:
        self._fixed: dict[str, Station] = {}
        self._sites: dict[str, Site] = {}
        if isinstance(sources, Mapping):
            for name, station in sources.items():
                self._add(str(name), station)
            return
        for path in [sources] if isinstance(sources, str | os.PathLike) else sources or ():
            with reading(path, "sinex") as text:
                if kind_of(text) == "sinex":
                    read_sinex(text, self._sites)
                else:
                    self._read_table(text)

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
        lines: list[int] = []
        labels: list[str] = []
        written: list[list[float]] = []
        for rows in table.blocks():
            written += np.stack([rows.values(name) for name in names], axis=1).tolist()
            rows.settle()
            lines += rows.lines.tolist()
            labels += map(from_csv_text, rows.cells("name"))
        if not lines:
            raise text.error("there are no stations under the header")
        places = _places(table, names, np.array(written))
        for line, name, place in zip(lines, labels, places, strict=True):
            with text.at(line):
                if not name or name.upper() in self._fixed:
                    raise ValueError(f"the name {name!r} is empty, or is given twice")
                if is_geodetic:
                    self._add(name, TrackingStation(name, *place))
                else:
                    self._add(name, TrackingStation.from_position(name, place))

    @property
    def dated(self) -> list[str]:
        """The names of those whose place depends on the date."""
        return [name for name, site in self._sites.items() if site.solutions]

    @property
    def names(self) -> list[str]:
        return [getattr(x, "name", "") for x in self._fixed.values()] + self.dated

    def __contains__(self, name: str) -> bool:
        site = self._sites.get(name.upper())
        return name.upper() in self._fixed or bool(site and site.solutions)

    def is_fixed(self, name: str) -> bool:
        return name.upper() in self._fixed

    def find(self, name: str, day: float, occupancy: str = "") -> Station:
        """The station as it stands at a modified Julian date."""
        name = name.upper()
        return self._fixed.get(name) or self._sites[name].station(day, occupancy)

    def doubts(self, name: str, day: float, occupancy: str, is_laser: bool) -> Iterator[str]:
        site = self._sites.get(name.upper())
        if site and self.is_fixed(name):
            yield f"{name} is taken from a table, so what its SINEX says is not used"
        elif site:
            yield from (f"{name} {doubt}" for doubt in site.doubts(day, occupancy, is_laser))


def read_stations(*paths: PathLike, epoch: EpochLike = None) -> dict[str, Station]:
    """Stations from SINEX files, or from tables.

    A table has the columns name, latitude, longitude and altitude, in degrees and km unless it says
    otherwise; or name, x, y and z in the ITRF.

    Args:
        *paths: the files. For laser stations give the ILRS's file of eccentricities too, and the
            ITRF's of motion after earthquakes.
        epoch: the date at which to choose among a SINEX file's solutions and eccentricities.

    Returns:
        Each ``estimation.TrackingStation`` by its name.
    """
    book = StationBook(paths)
    if epoch is None and book.dated:
        raise ValueError("A SINEX file's stations depend on the date; pass epoch=.")
    day = 0.0 if epoch is None else float(single_epoch(epoch, "read_stations").mjd())
    if not book.names:
        raise ValueError(
            "These files give no station's coordinates; eccentricities are not enough."
        )
    return {name: book.find(name, day) for name in book.names}
