"""Tables of observations, and the lists with no header that Orekit's tutorials use."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxorbit._core.validate import choice
from jaxorbit.io import _labels, _units
from jaxorbit.io._csv import from_csv_text
from jaxorbit.io._headers import remarks_in
from jaxorbit.io._passes import WEATHER_LIMITS, Pass
from jaxorbit.io._records import Records
from jaxorbit.io._state_table import ALIASES as STATE_ALIASES
from jaxorbit.io._table import Rows, Table
from jaxorbit.io._table_dates import CALENDAR, Clocks, Dates
from jaxorbit.io._text import Text
from jaxorbit.time import Epoch

_KINDS = {
    "Ranges": ("range",),
    "RangeRates": ("range_rate",),
    "AzEl": ("azimuth", "elevation"),
    "RaDec": ("right_ascension", "declination"),
    "StateFixes": ("x", "y", "z", "vx", "vy", "vz"),
    "Positions": ("x", "y", "z"),
}
_FIXES = ("StateFixes", "Positions")
# Each observed column's kind of unit, and its other spellings.
_OBSERVED = {
    "range": ("length", "rho slantrange"),
    "range_rate": ("speed", "rhodot"),
    "azimuth": ("angle", "az"),
    "elevation": ("angle", "el"),
    "right_ascension": ("angle", "ra"),
    "declination": ("angle", "dec"),
    **dict.fromkeys(("x", "y", "z"), ("length", "")),
    **dict.fromkeys(("vx", "vy", "vz"), ("speed", "")),
}
_WORDS = {"station": "site sensor observer", "target": "object satellite", "link": "", "tag": ""}
_SHARED = ("epoch", "time", "frame", "scale", *CALENDAR, *_KINDS["StateFixes"])
_ALIASES = {key: name for key, name in STATE_ALIASES.items() if name.split()[0] in _SHARED}
_ALIASES |= {name: name for name in WEATHER_LIMITS}
_ALIASES |= {key: name for name, others in _WORDS.items() for key in (name, *others.split())}
for _name, (_, _others) in _OBSERVED.items():
    for _key in (_name.replace("_", ""), *_others.split()):
        _ALIASES |= {
            _key: _name,
            f"{_key}sigma": f"{_name}_sigma",
            f"sigma{_key}": f"{_name}_sigma",
        }
_LAYOUTS = [("station", *_KINDS[kind]) for kind in _KINDS if kind not in _FIXES]
_LAYOUTS.append(_KINDS["Positions"])
_LINKS = ("two-way", "one-way", "uplink", "geometric")
_TAGS = ("receive", "transmit", "bounce")
_LIMITS = {"azimuth": 360, "elevation": 90, "right_ascension": 360, "declination": 90}  # degrees
_LONGEST = 2e6  # km; a low orbit's range in metres is mostly longer, and Earth orbits are shorter
_FASTEST = 50.0  # km/s
_LISTED = {"RANGE": "Ranges", "RANGE_RATE": "RangeRates", "AZ_EL": "AzEl"}
LIST_ROW = re.compile(rf"(?im)^[ \t]*\d{{4}}-\S+\s+({'|'.join(_LISTED)})\s+\S+\s+[-+.\d]")


def _check(records: Records, name: str, values: np.ndarray, has_unit: bool) -> None:
    if name in _LIMITS:
        wanted = f"{name} must be within {_LIMITS[name]} degrees"
        records.reject(abs(values) > np.radians(_LIMITS[name]), wanted)
    elif not has_unit:
        is_speed = _OBSERVED[name][0] == "speed"
        wanted = f"{name} looks like metres; write its unit in the header, as in range [m]"
        records.reject(abs(values) > (_FASTEST if is_speed else _LONGEST), wanted)
    if name == "range":
        records.reject(
            values <= 0, "the range must be positive; leave the cell empty if it has none"
        )


def _options(kind: str, link: str, tag: str, frame: str) -> dict[str, Any]:
    if kind in _FIXES:
        return {"frame": frame, "tides": frame == "ITRF"}
    if kind in ("AzEl", "RaDec"):
        return {"link": link if link == "geometric" else "one-way"}
    return {"link": link, "tag": tag}


class _Reader:
    def __init__(self, table: Table, first: Rows) -> None:
        self.table = table
        text = table.text
        remarks = remarks_in(text, table.remarks)
        stated = {kind: own[0] for kind, own in remarks.items() if own[0].stated}
        for kind in (kind for kind in ("scale", "frame", "units") if kind in remarks):
            if kind not in stated and remarks[kind][0].value.upper() not in ("UTC", "GCRF", "KM"):
                text.warn(f'this remark is not used; write "# {kind}: ..."', remarks[kind][0].line)
        scale, frame, units = (
            stated[k].value if k in stated else "" for k in ("scale", "frame", "units")
        )
        with text.at(table.header_line):
            self.units = _units.system(units)
        self.frame = next((h.frame for h in table.columns.values() if h.frame), frame)
        self.dates = Dates(table, first, scale, stated.get("epoch"))
        self.kinds = [kind for kind, names in _KINDS.items() if set(names) <= set(table.columns)]
        if "StateFixes" in self.kinds:
            self.kinds.remove("Positions")
        self.names = [name for kind in self.kinds for name in _KINDS[kind]]
        unused = [h.text for h in table.headings if h.text and h.name in ("", *_OBSERVED)]
        if unused := [x for x in unused if x not in (table.columns[n].text for n in self.names)]:
            text.warn(f"these columns are not used: {', '.join(unused)}", table.header_line)

    def _numbers(self, rows: Rows, name: str, kind: str, fallback: str) -> np.ndarray:
        if name not in self.table.columns:
            return np.full(len(rows), np.nan)
        unit = self.table.columns[name].unit or fallback
        with self.table.text.at(self.table.header_line):
            size = _units.factor(unit, kind, name)
        return size * rows.values(name, optional=True)

    def _weather(self, rows: Rows, name: str) -> np.ndarray:
        values = self._numbers(rows, name, name, "")
        if name in self.table.columns and "c" in self.table.columns[name].unit.lower()[-2:]:
            values += 273.15 * (name == "temperature")
        low, high = WEATHER_LIMITS[name]
        rows.reject((values < low) | (values > high), f"no weather has this {name}; write its unit")
        return np.minimum(values, 1.0) if name == "humidity" else values

    def read(self, rows: Rows) -> dict[str, np.ndarray]:
        """The good rows of a block, by column."""

        def words(name: str, meaning: Any, default: str) -> np.ndarray:
            cells = rows.cells(name) if name in self.table.columns else [""] * len(rows)
            return rows.each(cells, lambda cell: meaning(cell or default), default)

        found = {"lines": rows.lines} | self.dates.read(rows)._asdict()
        for name in self.names:
            kind = _OBSERVED[name][0]
            unit = self.table.columns[name].unit or self.units.get(kind, "")
            found[name] = self._numbers(rows, name, kind, unit)
            _check(rows, name, found[name], bool(unit))
            found[f"{name}_sigma"] = self._numbers(rows, f"{name}_sigma", kind, unit)
            rows.reject(found[f"{name}_sigma"] <= 0, f"the sigma of {name} must be positive")
        found |= {name: self._weather(rows, name) for name in WEATHER_LIMITS}
        found |= {name: words(name, from_csv_text, "") for name in ("station", "target")}
        found["link"] = words("link", lambda cell: choice(cell, _LINKS, "link"), _LINKS[0])
        found["tag"] = words("tag", lambda cell: choice(cell, _TAGS, "tag"), _TAGS[0])
        found["frame"] = words("frame", _labels.frame_named, self.frame or "GCRF")
        for kind in (kind for kind in self.kinds if kind not in _FIXES):
            seen = np.any([np.isfinite(found[name]) for name in _KINDS[kind]], axis=0)
            rows.reject(seen & (found["station"] == ""), "the station is empty")
            if kind in ("AzEl", "RaDec"):
                rows.reject(seen & (found["tag"] != "receive"), "angles are tagged on reception")
            if kind == "RaDec":
                turned = ~np.isin(found["frame"], ("GCRF", "EME2000"))
                rows.reject(seen & turned, "right ascensions must be in the GCRF or EME2000")
        good = rows.settle()
        return {name: column[good] for name, column in found.items()}


def _passes(kind: str, found: dict[str, np.ndarray], epochs: Epoch) -> Iterator[Pass]:
    values, sigma = (
        np.stack([found[name + ending] for name in _KINDS[kind]], axis=1)
        for ending in ("", "_sigma")
    )
    known = np.isfinite([found[name] for name in WEATHER_LIMITS]).T.tolist()
    labels = (found[name].tolist() for name in ("station", "target", "link", "tag", "frame"))
    keys = list(zip(*labels, map(tuple, known), strict=True))
    groups: dict[Any, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(values).any(axis=1)).tolist():
        groups.setdefault(keys[row], []).append(row)
    columns = slice(None) if values.shape[1] > 1 else 0
    for (station, target, link, tag, frame, has), rows in groups.items():
        weather = {k: found[k][rows] for k, given in zip(WEATHER_LIMITS, has, strict=True) if given}
        yield Pass(
            int(found["lines"][rows[0]]),
            "" if kind in _FIXES else station,
            target,
            kind,
            epochs[np.array(rows)],
            values[rows][:, columns],
            _options(kind, link, tag, frame),
            None if link == "geometric" else weather,
            sigma[rows][:, columns],
        )


def table_passes(text: Text) -> list[Pass]:
    table = Table(text, _ALIASES, _LAYOUTS, words=(*_WORDS, "epoch", "time", "frame", "scale"))
    blocks = table.blocks()
    if (first := next(blocks, None)) is None:
        return []
    reader = _Reader(table, first)
    parts = [reader.read(rows) for rows in itertools.chain([first], blocks)]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not len(found["lines"]):
        return []
    following = np.ones(len(found["lines"]) - 1, bool)
    epochs = reader.dates.epochs(Clocks(*(found[name] for name in Clocks._fields)), following)
    if epochs is None:
        raise text.error("observations need their dates; add a column named epoch")
    return [each for kind in reader.kinds for each in _passes(kind, found, epochs)]


def listed_passes(text: Text) -> list[Pass]:
    """Rows of a UTC date, a kind, a station, and values in km, km/s or degrees."""
    groups: dict[tuple[str, str], list[Any]] = {}
    for line, content in text.lines():
        if content.lstrip().startswith("#"):
            continue
        with text.at(line, record=True):
            date, word, station, *cells = content.split()
            kind = _LISTED[choice(word, _LISTED, "kind of observation")]
            if len(cells) != len(_KINDS[kind]):
                raise ValueError(f"{word} takes {len(_KINDS[kind])} values, not {len(cells)}")
            groups.setdefault((station, kind), []).append((line, date, *cells))
    found = []
    for (station, kind), rows in groups.items():
        lines, dates, *columns = zip(*rows, strict=True)
        records = Records(text, lines)
        values = []
        for name, column in zip(_KINDS[kind], columns, strict=True):
            values.append(
                records.numbers(column, name) * _units.factor("", _OBSERVED[name][0], name)
            )
            _check(records, name, values[-1], False)
        readings = records.dates(dates)
        if (good := records.settle()).any():
            epochs = Epoch._from_readings(*(part[good] for part in readings), "UTC")  # type: ignore[call-arg]
            table = np.stack(values, axis=1)[good] if len(values) > 1 else values[0][good]
            options = _options(kind, _LINKS[0], _TAGS[0], "")
            found.append(Pass(lines[0], station, "", kind, epochs, table, options, {}))
    return found
