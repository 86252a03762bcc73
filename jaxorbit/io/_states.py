"""Initial states, from a table or from the start of an ephemeris."""

import functools
import math
from array import array
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import constants, elements, frames
from jaxorbit._core.validate import warn
from jaxorbit.io._ccsds import frame_named, oem_of, opm_of
from jaxorbit.io._elements import ELEMENT_KINDS
from jaxorbit.io._messages import kind_of
from jaxorbit.io._sp3 import sp3_of
from jaxorbit.io._table import Table, from_csv_text
from jaxorbit.io._text import PathLike, Text
from jaxorbit.io._units import factor, simplified
from jaxorbit.time._epoch import Epoch
from jaxorbit.time._parse import day_and_seconds
from jaxorbit.time._scales import SCALES

# Each column's kind of unit and its other spellings.
_COLUMNS = {
    **{axis: ("length", f"r{axis} pos{axis} position{axis}") for axis in "xyz"},
    **{f"v{axis}": ("speed", f"{axis}dot vel{axis} velocity{axis}") for axis in "xyz"},
    "a": ("length", "sma semimajoraxis"),
    "e": ("number", "ecc eccentricity"),
    "i": ("angle", "inc incl inclination"),
    "raan": ("angle", "node raofascnode"),
    "argp": ("angle", "aop argofpericenter argumentofperigee argumentofperiapsis"),
    "nu": ("angle", "ta trueanomaly"),
    "mean_anomaly": ("angle", "m ma"),
    "mass": ("mass", ""),
    "area": ("area", ""),
    "drag_area": ("area", ""),
    "solar_area": ("area", "srparea solarradarea"),
    "cd": ("number", "dragcoeff"),
    "cr": ("number", "solarradcoeff"),
    "id": ("number", "norad noradid noradcatid objectid"),
    "name": ("number", "objectname satellite"),
    "epoch": ("number", "date utc datetime timestamp"),
    "frame": ("number", "refframe"),
}
_ALIASES = {
    alias: name
    for name, (_, others) in _COLUMNS.items()
    for alias in (name.replace("_", ""), *others.split())
}
_CARTESIAN, _CLASSICAL = ("x", "y", "z", "vx", "vy", "vz"), ("a", "e", "i", "raan", "argp")
PROPERTIES = ("mass", "area", "drag_area", "solar_area", "cd", "cr")


class States(NamedTuple):
    """N objects' ``states`` ``(N, 6)`` in km and km/s, on GCRF axes about ``center``.

    ``epoch`` is ``(N,)``, or None if the file has no dates. ``properties`` holds whichever of mass
    (kg), area, drag_area, solar_area (m²), cd and cr the file gives; NaN for an empty cell.
    """

    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch | None
    states: np.ndarray
    center: str
    properties: dict[str, np.ndarray]


def _six(names: set[str]) -> tuple[str, ...]:
    options = (_CARTESIAN, (*_CLASSICAL, "nu"), (*_CLASSICAL, "mean_anomaly"))
    return next((option for option in options if set(option) <= names), ())


def _check_row(
    values: list[float], six: tuple[str, ...], table: Table, body: constants.Body
) -> None:
    if six is _CARTESIAN:
        radius, speed = math.hypot(*values[:3]), math.hypot(*values[3:6])
        if radius == 0:
            raise ValueError("the position is the centre of the body")
        # In km and km/s, both of these would be far beyond escape.
        wild = speed**2 * radius > 400 * body.mu
        if wild and speed > 50 and not simplified(table.units["vx"]):
            raise ValueError(
                "the values look like metres; write the units in the header, "
                "as in x [m] and vx [m/s]"
            )
        if wild and radius > 500 * body.radius and not simplified(table.units["x"]):
            raise ValueError(
                "the position looks like metres; write the unit in the header, as in x [m]"
            )
        return
    a, e, i, _, _, anomaly = values[:6]
    if abs(a) > 500 * body.radius and body.name != "sun" and not simplified(table.units["a"]):
        raise ValueError("a looks like metres; write the unit in the header, as in a [m] or a [km]")
    if e < 0 or a * (1 - e) <= 0:
        raise ValueError("e must be zero or more, and a positive for e < 1 or negative for e > 1")
    if not 0 <= i <= math.pi:
        raise ValueError("the inclination must be from 0° to 180°")
    if six[5] == "nu" and 1 + e * math.cos(anomaly) <= 0:
        raise ValueError("nu lies beyond the hyperbola's asymptotes")


def _from_table(text: Text, center: str) -> States:
    needs = "x, y, z, vx, vy, vz, or else a, e, i, raan, argp and nu or mean_anomaly"
    table, body = (
        Table(text, _ALIASES, lambda names: bool(_six(names)), needs),
        constants.body(center),
    )
    six, extra = _six(set(table.names)), [name for name in PROPERTIES if name in table.names]
    with text.at(table.header_line):
        factors = {
            name: factor(table.units[name], _COLUMNS[name][0], name) for name in (*six, *extra)
        }
    dated, date_of = "epoch" in table.names, functools.lru_cache(maxsize=1024)(day_and_seconds)
    numbers, labels = array("d"), []
    for count, (line, cells) in enumerate(table.rows(), 1):
        with text.at(line, record=True):
            row = table.named(cells)
            values = [
                table.number(row[k], k) * size if row[k] or k in six else math.nan
                for k, size in factors.items()
            ]
            _check_row(values, six, table, body)
            for name, value in zip(extra, values[6:], strict=True):
                if value < 0 or (value == 0 and name == "mass"):
                    raise ValueError(f"{name} must be positive, not {value:g}")
            frame = frame_named(row["frame"]) if row.get("frame") else "GCRF"
            numbers.extend([*values, *(date_of(row["epoch"]) if dated else (0, 0))])
            labels.append(
                (
                    from_csv_text(row.get("id", "")) or str(count),
                    from_csv_text(row.get("name", ""))[:200],
                    frame,
                )
            )
    if not labels:
        raise text.error("there are no usable rows under the header")
    columns = np.array(numbers).reshape(len(labels), -1).T
    ids, names, row_frames = (np.array(column) for column in zip(*labels, strict=True))
    with text.at():
        scale = simplified(table.units.get("epoch", "")).upper()
        epoch = (
            Epoch._from_clock(columns[-2], columns[-1], scale if scale in SCALES else "UTC")
            if dated
            else None
        )
        states = columns[:6].T.copy()
        if six is not _CARTESIAN:
            states = np.array(
                elements.to_state(
                    elements.Classical(**dict(zip(six, columns, strict=False))), body.mu
                )
            )
        for frame in set(row_frames) - {"GCRF"}:
            rows = row_frames == frame
            states[rows] = frames.transform(states[rows], frame, "GCRF", epoch and epoch[rows])
    return States(ids, names, epoch, states, body.name, dict(zip(extra, columns[6:], strict=False)))


def _from_message(text: Text, kind: str) -> States:
    properties: dict[str, Any] = {}
    if kind == "opm":
        opm = opm_of(text)
        if opm.maneuvers:
            warn(f"{text.path}: its {len(opm.maneuvers)} planned maneuvers are not applied.")
        properties = {
            k: np.array([v]) for k in PROPERTIES if (v := getattr(opm, k, None)) is not None
        }
        starts: list[Any] = [(opm, opm.epoch, opm.state)]
    else:
        segments = oem_of(text) if kind == "oem" else list(sp3_of(text).values())
        firsts = {(s.name, s.designator): s for s in segments[::-1]}
        starts = [
            (s, s.epoch + s.times[0], s.states[0])
            for s in segments
            if firsts[s.name, s.designator] is s
        ]
    with text.at():
        if len({source.center for source, _, _ in starts}) > 1:
            raise ValueError("its objects are about different centres; split the file")
        states = np.array(
            [
                frames.transform(state, source.frame, "GCRF", epoch)
                for source, epoch, state in starts
            ]
        )
    ids, names = (
        np.array([getattr(source, key) for source, _, _ in starts])
        for key in ("designator", "name")
    )
    return States(
        ids,
        names,
        Epoch([epoch for _, epoch, _ in starts]),
        states,
        starts[0][0].center,
        properties,
    )


def states_of(text: Text, center: str) -> States:
    kind = kind_of(text)
    if kind in ELEMENT_KINDS:
        raise text.error("it holds SGP4 mean elements, which are not states; use read_elements")
    return _from_table(text, center) if kind == "table" else _from_message(text, kind)


def read_states(path: PathLike, *, center: str = "earth", skip_bad: bool = False) -> States:
    """Initial states from a CSV table, an OPM, or the first of each object in an OEM or SP3 file.

    A table has the columns x, y, z, vx, vy, vz, or a, e, i, raan, argp and nu or mean_anomaly. They
    are in km, km/s and degrees unless the header says otherwise, and about ``center``. It may also
    have id, name, epoch, frame and the ``States.properties``.
    With ``skip_bad`` a bad row only warns.
    """
    return states_of(Text.read(path, skip_bad=skip_bad), center)
