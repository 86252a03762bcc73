"""Tables of states or classical elements."""

import functools
import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import constants, elements
from jaxorbit._core.slips import SAME_BODY, orbit_sizes
from jaxorbit.frames import EARTH_FIXED, check_center
from jaxorbit.io._tables.csv import from_csv_text
from jaxorbit.io._tables.dates import CALENDAR, Clocks, Dates
from jaxorbit.io._tables.remarks import Remarks
from jaxorbit.io._tables.table import Rows, Table
from jaxorbit.io._text import labels, units
from jaxorbit.io._text.plausible import HUGE, all_nines, likely_units
from jaxorbit.io._text.reading import Text, number
from jaxorbit.time import Epoch

# Each numeric column's kind of unit and its other spellings.
_NUMBERS = {
    **{k: ("length", f"r{k} pos{k} position{k} {k}pos {k}position") for k in "xyz"},
    **{f"v{k}": ("speed", f"{k}dot vel{k} velocity{k} {k}vel {k}velocity") for k in "xyz"},
    "a": ("length", "sma semimajoraxis"),
    "e": ("number", "ecc eccentricity"),
    "i": ("angle", "inc incl inclination"),
    "raan": ("angle", "node raofascnode"),
    "argp": ("angle", "aop argofpericenter argofperigee argumentofperigee argumentofperiapsis"),
    "nu": ("angle", "ta trueanomaly"),
    "mean_anomaly": ("angle", "m ma"),
    "mass": ("mass", "totalmass"),
    "area": ("area", ""),
    "drag_area": ("area", ""),
    "solar_area": ("area", "srparea solarradarea"),
    "cd": ("number", "dragcoeff"),
    "cr": ("number", "solarradcoeff"),
    "mu": ("mu", "gm"),
}
_WORDS = {
    "id": "norad noradid noradcatid objectid",
    "name": "objectname satellite",
    "epoch": "date utc datetime timestamp calendardate",
    "time": "t elapsed elapsedtime",
    "frame": "refframe referenceframe coordinatesystem",
    "center": "centre centername centralbody",
    "scale": "timesystem timescale",
    "units": "unit",
    "status": "",
    "segment": "",
    "state_type": "",
}
ALIASES = {
    alias: name
    for name, others in ({k: v[1] for k, v in _NUMBERS.items()} | _WORDS).items()
    for alias in (name.replace("_", ""), *others.split())
}
del ALIASES["scale"]
ALIASES |= {name: name for name in CALENDAR}
ALIASES |= {"elapsedsecs": "time s", "elapseddays": "time day", "unixtime": "epoch unix"}
ALIASES |= {"jd": "epoch jd", "juliandate": "epoch jd", "jdtdb": "epoch jd tdb"}
ALIASES |= {"mjd": "epoch mjd", "modifiedjuliandate": "epoch mjd"}

_CARTESIAN = ("x", "y", "z", "vx", "vy", "vz")
_CLASSICAL = ("a", "e", "i", "raan", "argp")
_LAYOUTS = (_CARTESIAN, (*_CLASSICAL, "nu"), (*_CLASSICAL, "mean_anomaly"))
PROPERTIES = ("mass", "area", "drag_area", "solar_area", "cd", "cr")
_LONGEST_NAME = 200
# Headings that may change the meaning of a row, by the column that would have made them moot.
_TELLING = {
    "epoch": r"time|epoch|date\b|\b(et|tt|tai|tdb|utc|m?jd)\b",
    "frame": r"frame|\bcoord|\baxes\b",
    "center": r"\bcent(er|re)|\bbody\b",
    "scale": r"\bscale\b|\b(time ?)?zone\b",
    "units": r"\bunits?\b",
}
_FAR = 500  # body radii; a low orbit in metres lies beyond, and the Hill sphere within
_FAST = 50.0  # km/s


class StateRows(NamedTuple):
    """A table's rows, each in its own frame. ``keys`` tell objects apart, if the table does."""

    lines: np.ndarray
    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch | None
    states: np.ndarray
    frames: np.ndarray
    center: str
    properties: dict[str, np.ndarray]
    segments: np.ndarray
    keys: np.ndarray | None


def _is_mean(cell: str) -> bool:
    return cell.lower().startswith("mean")


class _Reader:
    """Settles what the header and the remarks mean, and then reads block after block."""

    def __init__(self, table: Table, first: Rows, center: str) -> None:
        self.table = table
        self.text = table.text
        self.six = next(six for six in _LAYOUTS if set(six) <= set(table.columns))
        self.remarks = Remarks(self.text, table.remarks, table.columns)
        if "mean_anomaly" in table.columns and "mass" not in table.columns:
            self._tell_mass_from_anomaly()
        self.extra = [name for name in PROPERTIES if name in table.columns]
        self.center = self._center(first, center)
        self.body = constants.BODIES.get(self.center)
        self.frame = self._label("frame", lambda name: labels.frame_named(name, self.center))
        self.units = self.remarks.units(functools.partial(self._is_likely, first), self.six)
        self.dates = Dates(table, first, self.remarks, self.units.get("time", ""))
        self._warn_of_unread()

    def _tell_mass_from_anomaly(self) -> None:
        columns, places = self.table.columns, self.table.places
        in_kg = units.simplified(columns["mean_anomaly"].unit) in units.UNITS["mass"]
        if in_kg and "mean_anomaly" not in self.six:
            columns["mass"] = columns["mean_anomaly"]
            places["mass"] = places["mean_anomaly"]

    def _warn_of_unread(self) -> None:
        known = set(self.table.columns) | {kind for kind in _TELLING if kind in self.remarks}
        known |= {"epoch"} if known & {"time", "year"} else set()
        known |= set() if "epoch" in known else {"scale"}
        for heading in (heading for heading in self.table.headings if not heading.name):
            words = heading.text.lower().replace("_", " ")
            for kind, sign in _TELLING.items():
                if kind not in known and re.search(sign, words):
                    name = {"scale": "time_system"}.get(kind, kind)
                    self.text.warn(
                        f"the column {heading.text!r} is not used; if it gives the {kind}, name it "
                        f"{name}",
                        self.table.header_line,
                    )

    def _label(self, kind: str, meaning: Callable[[str], str]) -> str:
        return self.remarks.label(kind, meaning, self.six, self.table.header_line)

    def _center(self, first: Rows, given: str) -> str:
        center = self._label("center", labels.center_named)
        if "center" in self.table.columns:
            center = labels.center_named(first.cells("center")[0]) or center
        if center and given not in ("earth", center):
            self.text.warn(f"it names its own centre, {center}, so {given} does not apply")
        return center or given

    def _is_likely(self, first: Rows, unit: str) -> bool:
        """Whether the numbers bear out a unit that free text names."""
        largest = first.largest({name: _NUMBERS[name][0] for name in self.six})
        radius = self.body.radius if self.body else constants.BODIES["sun"].radius
        likely = likely_units(largest, _FAR * radius)
        likely |= {"ms"} if "m" in likely else set()
        likely |= {"au", "aud"} if largest.get("length", 0.0) < 1000 else set()
        return unit in likely

    def _size(self, rows: Rows, name: str) -> tuple[Any, Any]:
        """A column's factor to our units, and whether the file states its unit."""
        kind = _NUMBERS[name][0]
        own = self.table.columns[name].unit
        if "units" in self.table.columns and not own and name in self.six:

            def of_row(cell: str) -> float:
                return units.factor((self.units | units.of_cell(cell)).get(kind, ""), kind, name)

            return rows.each(rows.cells("units"), of_row, 1.0), ~rows.blank("units")
        unit = own or self.units.get(kind, "")
        with self.text.at(self.table.header_line):
            return units.factor(unit, kind, name), np.bool_(bool(unit))

    def _frames(self, rows: Rows) -> np.ndarray:
        def meaning(cell: str) -> str:
            frame = labels.frame_named(cell, self.center) if cell else self.frame or "GCRF"
            if self.frame and frame != self.frame:
                raise ValueError(f"its frame is {frame}, but the header's is {self.frame}")
            check_center(frame, self.center)
            if frame in EARTH_FIXED and self.six != _CARTESIAN:
                raise ValueError(f"elements need an inertial frame, not the {frame}")
            return frame

        cells = rows.cells("frame") if "frame" in self.table.columns else [""] * len(rows)
        return rows.each(cells, meaning, "GCRF")

    def _check_states(self, rows: Rows, values: np.ndarray, stated: list[Any]) -> None:
        radius = np.linalg.norm(values[:, :3], axis=1)
        speed = np.linalg.norm(values[:, 3:], axis=1)
        rows.reject(radius == 0, "the position is the centre of the body")
        rows.reject(speed > constants.LIGHT_SPEED, "the speed is over that of light")
        if self.body is None:
            return
        # In km and km/s, both of these would be far beyond escape.
        wild = speed**2 * radius > 400 * self.body.mu
        rows.reject(
            wild & (speed > _FAST) & ~stated[3],
            "the values look like metres; write the units in the header, as in x [m] and vx [m/s]",
        )
        rows.reject(
            wild & (orbit_sizes(values, self.body) > _FAR * self.body.radius) & ~stated[0],
            "the position looks like metres; write the unit in the header, as in x [m]",
        )

    def _check_elements(self, rows: Rows, values: np.ndarray, stated: list[Any]) -> None:
        a, e, i, _, _, anomaly = values.T
        if self.body and self.center != "sun":
            rows.reject(
                (abs(a) > _FAR * self.body.radius) & ~stated[0],
                "a looks like metres; write the unit in the header, as in a [m] or a [km]",
            )
        rows.reject(
            (e < 0) | (a * (1 - e) <= 0),
            "e must be zero or more, and a positive for e < 1 or negative for e > 1",
        )
        rows.reject((i < 0) | (i > np.pi), "the inclination must be from 0° to 180°")
        if self.six[5] == "nu":
            rows.reject(1 + e * np.cos(anomaly) <= 0, "nu lies beyond the hyperbola's asymptotes")

    def _mu(self, rows: Rows) -> np.ndarray:
        with self.text.at():
            usual = constants.body(self.center).mu
        mu = np.full(len(rows), usual)
        if remark := self.remarks.first("mu"):
            with self.text.at(remark.line):
                value, _, unit = remark.value.partition(" ")
                mu[:] = number(value, "mu") * units.factor(unit, "mu", "mu")
        if "mu" in self.table.columns:
            own = rows.values("mu", optional=True) * self._size(rows, "mu")[0]
            mu = np.where(np.isnan(own), mu, own)
        rows.reject(
            abs(mu / usual - 1) > SAME_BODY,
            f"mu is not that of {self.center} in km³/s²; give its unit, or the centre",
        )
        return mu

    def _stopped(self, rows: Rows) -> np.ndarray:
        """Rows that follow the end of a flight, which have a status and no state."""
        if "status" not in self.table.columns:
            return np.zeros(len(rows), bool)
        stopped = rows.each(rows.cells("status"), lambda s: s.upper() not in ("", "OK", "0"), False)
        for name in self.six if stopped.any() else ():
            stopped &= rows.blank(name)
        return stopped

    def _words(self, rows: Rows, name: str) -> np.ndarray:
        if name not in self.table.columns:
            return np.full(len(rows), self.table.columns[self.six[0]].owner * (name == "name"))
        cells = rows.cells(name)
        words = list(map(from_csv_text if "'" in "".join(cells) else str.strip, cells))
        return np.array(words, f"U{np.clip(max(map(len, words)), 1, _LONGEST_NAME)}")

    def read(self, rows: Rows) -> dict[str, np.ndarray]:
        """The good rows of a block, by column."""
        stopped = self._stopped(rows)
        rows.good &= ~stopped
        written = np.stack([rows.values(name, optional=stopped) for name in self.six], axis=1)
        sizes, stated = zip(*(self._size(rows, name) for name in self.six), strict=True)
        nines = all_nines(written, 999)
        filler = (nines.sum(axis=1) > 1) | (abs(written) >= HUGE).any(axis=1)
        rows.reject(filler | (nines[:, 3:].any(axis=1) & ~stated[3]), "it holds a filler value")
        values = written * np.stack(np.broadcast_arrays(*sizes), axis=-1)
        found = {"values": values, "lines": rows.lines, "frames": self._frames(rows)}
        check = self._check_states if self.six == _CARTESIAN else self._check_elements
        check(rows, values, list(stated))
        if self.six != _CARTESIAN or "mu" in self.table.columns or "mu" in self.remarks:
            found["mu"] = self._mu(rows)
        for name in self.extra:
            own = rows.values(name, optional=True)
            filler = all_nines(own, 99 if name in ("cd", "cr") else 999999)
            rows.reject(filler, f"{name} is a filler value; leave the cell empty")
            rows.reject(
                (own < 0) | ((own == 0) & (name == "mass")),
                lambda row: f"{name} must be positive, not {own[row]:g}",  # noqa: B023
            )
            found[name] = own * self._size(rows, name)[0]
        if "center" in self.table.columns:
            centers = rows.each(rows.cells("center"), labels.center_named, "")
            rows.reject(
                (centers != "") & (centers != self.center),
                f"its centre is not {self.center}, as in the first row; split the file",
            )
        if "state_type" in self.table.columns:
            found["mean"] = rows.each(rows.cells("state_type"), _is_mean, False).astype(float)
        found |= self.dates.read(rows)._asdict()
        found |= {name: self._words(rows, name) for name in ("id", "name", "segment")}
        good = rows.settle()
        return {name: column[good] for name, column in found.items()} | {"count": good}


def table_rows(text: Text, center: str) -> StateRows:
    table = Table(text, ALIASES, _LAYOUTS, words=tuple(_WORDS))
    blocks = table.blocks()
    if (first := next(blocks, None)) is None:
        raise text.error("there are no usable rows under the header")
    reader = _Reader(table, first, constants.body(center).name)
    with np.errstate(all="ignore"):
        parts = [reader.read(rows) for rows in itertools.chain([first], blocks)]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    text.report_skipped()
    if not len(found["lines"]):
        raise text.error("there are no usable rows under the header")
    ids = found["id"]
    names = found["name"]
    states = found["values"]
    same_object = (ids[1:] == ids[:-1]) & (names[1:] == names[:-1])
    epoch = reader.dates.epochs(Clocks(*(found[name] for name in Clocks._fields)), same_object)
    keys = next((column for column in (ids, names) if (column != "").all()), None)
    if (ids == "").any():
        places = np.flatnonzero(found["count"]) + 1
        ids = np.where(ids == "", places.astype(f"U{len(str(places[-1]))}"), ids)
    if reader.six != _CARTESIAN:
        with text.at():
            orbits = elements.Classical(**dict(zip(reader.six, states.T, strict=True)))
            states = np.array(elements.to_state(orbits, found["mu"]))
    properties = {name: found[name] for name in reader.extra}
    if np.any(found.get("mean", False)):
        properties["mean"] = found["mean"]
    return StateRows(
        lines=found["lines"],
        ids=ids,
        names=names,
        epoch=epoch,
        states=states,
        frames=found["frames"],
        center=reader.center,
        properties=properties,
        segments=found["segment"],
        keys=keys,
    )
