"""Tables of observations, and the lists with no header that Orekit's tutorials use."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxorbit._core.validate import choice
from jaxorbit.estimation import LEGS, TAGS
from jaxorbit.io._tables.csv import from_csv_text
from jaxorbit.io._tables.dates import CALENDAR, Clocks, Dates
from jaxorbit.io._tables.remarks import Remarks, require_earth
from jaxorbit.io._tables.states import ALIASES as STATE_ALIASES
from jaxorbit.io._tables.table import Rows, Table
from jaxorbit.io._text import plausible, units
from jaxorbit.io._text.labels import center_named, frame_named
from jaxorbit.io._text.plausible import WEATHER_LIMITS
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.records import Records
from jaxorbit.io._tracking.passes import Pass, on_gcrf_axes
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
_WORDS = {"station": "site sensor observer", "target": "object satellite"}
_WORDS |= dict.fromkeys(("link", "tag", "astrometric"), "")
_SHARED = ("epoch", "time", "frame", "center", "scale", *CALENDAR, *_KINDS["StateFixes"])
_ALIASES = {key: name for key, name in STATE_ALIASES.items() if name.split()[0] in _SHARED}
_OBJECT = ("name", "id")  # as in a table of states
_ALIASES |= {name: name for name in (*WEATHER_LIMITS, *_OBJECT)}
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
_TRUTHS = {"yes": True, "true": True, "y": True, "1": True}
_TRUTHS |= {"no": False, "false": False, "n": False, "0": False}
_LISTED = {"RANGE": "Ranges", "RANGE_RATE": "RangeRates", "AZ_EL": "AzEl"}
LIST_ROW = re.compile(rf"(?im)^[ \t]*\d{{4}}-\S+\s+({'|'.join(_LISTED)})\s+\S+\s+[-+.\d]")


def _link(word: str) -> str:
    return choice(re.sub(r"[ _]", "-", word), LEGS, "link")


def _tag(word: str) -> str:
    return choice(word, TAGS, "tag")


def _truth(word: str) -> bool:
    return _TRUTHS[choice(word, _TRUTHS, "answer")]


def _earth(word: str) -> str:
    require_earth(center := center_named(word), "orbits")
    return center


# The words that a row may have, or a remark give for all rows: their meanings and defaults.
_LABELS: dict[str, tuple[Callable[[str], Any], str]] = {
    "station": (from_csv_text, ""),
    "target": (from_csv_text, ""),
    "link": (_link, "two-way"),
    "tag": (_tag, "receive"),
    "astrometric": (_truth, "no"),
    "frame": (frame_named, "GCRF"),
    "center": (_earth, "earth"),
}


def _options(kind: str, labels: dict[str, Any]) -> dict[str, Any]:
    if kind in _FIXES:
        return {"frame": labels["frame"], "tides": labels["frame"] == "ITRF"}
    if kind in ("Ranges", "RangeRates"):
        return {"link": labels["link"], "tag": labels["tag"]}
    options = {"link": "geometric" if labels["link"] == "geometric" else "one-way"}
    return options | ({"astrometric": labels["astrometric"]} if kind == "RaDec" else {})


class _Reader:
    """Settles what the header and the remarks mean, and then reads block after block."""

    def __init__(self, table: Table, first: Rows) -> None:
        self.table = table
        self.kinds = [kind for kind, names in _KINDS.items() if set(names) <= set(table.columns)]
        if "StateFixes" in self.kinds:
            self.kinds.remove("Positions")
        self.names = [name for kind in self.kinds for name in _KINDS[kind]]
        remarks = Remarks(table.text, table.remarks, table.columns)
        self.defaults = {name: self._default(remarks, name) for name in _LABELS}
        self.units = remarks.units(functools.partial(self._is_likely, first), self.names)
        if self.units.get("time") == "h" and "RaDec" in self.kinds:
            self.units["right ascension"] = self.units.pop("time")
        self.dates = Dates(table, first, remarks, self.units.get("time", ""))
        used = {table.columns[name].text for name in self.names}
        unused = [h.text for h in table.headings if h.text and h.name in ("", *_OBSERVED)]
        if unused := [text for text in unused if text not in used]:
            table.text.warn(f"these columns are not used: {', '.join(unused)}", table.header_line)

    def _default(self, remarks: Remarks, name: str) -> str:
        meaning, usual = _LABELS[name]
        if name in ("station", "target") and name in self.table.columns:
            return ""
        if name in ("frame", "center"):
            return remarks.label(name, meaning, self.names, self.table.header_line) or usual
        return remarks.agreed(name, meaning) or usual

    def _is_likely(self, first: Rows, unit: str) -> bool:
        """Whether the numbers bear out a unit that free text names."""
        largest = first.largest({name: _OBSERVED[name][0] for name in self.names})
        return unit in plausible.likely_units(largest, plausible.BEYOND_THE_MOON / 2)

    def unit(self, name: str) -> str:
        """An observed column's own, or else that of the remarks."""
        hours = self.units.get("right ascension") if name == "right_ascension" else None
        return self.table.columns[name].unit or hours or self.units.get(_OBSERVED[name][0], "")

    def _written(self, rows: Rows, name: str) -> np.ndarray:
        if name not in self.table.columns:
            return np.full(len(rows), np.nan)
        return rows.values(name, optional=True)

    def _size(self, name: str, unit: str) -> float:
        kind = "right ascension" if name == "right_ascension" else _OBSERVED[name][0]
        with self.table.text.at(self.table.header_line):
            return units.factor(unit, kind, name)

    def _observed(self, rows: Rows, name: str) -> dict[str, np.ndarray]:
        """A column and its sigmas."""
        unit, kind = self.unit(name), _OBSERVED[name][0]
        written, size = self._written(rows, name), self._size(name, unit)
        values = plausible.observed(rows, name, kind, written, size, bool(unit))
        heading = self.table.columns.get(f"{name}_sigma")
        sigma = self._written(rows, f"{name}_sigma")
        sigma *= self._size(name, heading.unit if heading and heading.unit else unit)
        rows.reject(sigma <= 0, f"the sigma of {name} must be positive")
        return {name: values, f"{name}_sigma": sigma}

    def _weather(self, rows: Rows, name: str) -> np.ndarray:
        heading = self.table.columns.get(name)
        unit = heading.unit if heading and heading.unit else self.units.get(name, "")
        with self.table.text.at(self.table.header_line):
            return plausible.weather(rows, name, self._written(rows, name), unit)

    def _words(self, rows: Rows, name: str) -> np.ndarray:
        meaning, default = _LABELS[name][0], self.defaults[name]
        cells = rows.cells(name) if name in self.table.columns else [""] * len(rows)
        return rows.each(cells, lambda cell: meaning(cell or default), meaning(default))

    def read(self, rows: Rows) -> dict[str, np.ndarray]:
        """The good rows of a block, by column."""
        found = {"lines": rows.lines} | self.dates.read(rows)._asdict()
        for name in self.names:
            found |= self._observed(rows, name)
        found |= {name: self._weather(rows, name) for name in WEATHER_LIMITS}
        found |= {name: self._words(rows, name) for name in _LABELS}
        for name in set(_OBJECT) & set(self.table.columns):
            found[name] = rows.each(rows.cells(name), from_csv_text, "")
        for kind in self.kinds:
            seen = np.any([np.isfinite(found[name]) for name in _KINDS[kind]], axis=0)
            if kind in _FIXES:
                written = np.stack([self._written(rows, name) for name in "xyz"], axis=1)
                positions = np.stack([found[name] for name in "xyz"], axis=1)
                plausible.check_positions(rows, positions, written)
                continue
            rows.reject(seen & (found["station"] == ""), "the station is empty")
            if kind in ("AzEl", "RaDec"):
                rows.reject(seen & (found["tag"] != "receive"), "angles are tagged on reception")
        good = rows.settle()
        return {name: column[good] for name, column in found.items()}


def _check_run(text: Text, own: Pass, has_unit: bool) -> None:
    """What only several rows together can show."""
    if own.kind == "Ranges":
        plausible.check_ranges(text, own.line, own.epochs - own.epochs[0], own.values, has_unit)


def _passes(
    reader: _Reader, kind: str, found: dict[str, np.ndarray], epochs: Epoch
) -> Iterator[Pass]:
    text, has_unit = reader.table.text, bool(reader.unit(_KINDS[kind][0]))
    values, sigma = (
        np.stack([found[name + ending] for name in _KINDS[kind]], axis=1)
        for ending in ("", "_sigma")
    )
    is_seen = np.isfinite(values).any(axis=1)
    if kind in ("AzEl", "RaDec") and not has_unit:
        plausible.warn_of_radians(text, reader.table.header_line, values[is_seen])
    known = np.isfinite([found[name] for name in WEATHER_LIMITS]).T.tolist()
    keys = list(zip(*(found[name].tolist() for name in _LABELS), map(tuple, known), strict=True))
    groups: dict[Any, list[int]] = {}
    for row in np.flatnonzero(is_seen).tolist():
        groups.setdefault(keys[row], []).append(row)
    columns = slice(None) if values.shape[1] > 1 else 0
    for (*words, has), rows in groups.items():
        labels = dict(zip(_LABELS, words, strict=True))
        weather = {k: found[k][rows] for k, given in zip(WEATHER_LIMITS, has, strict=True) if given}
        own = Pass(
            int(found["lines"][rows[0]]),
            "" if kind in _FIXES else labels["station"],
            labels["target"],
            kind,
            epochs[np.array(rows)],
            values[rows][:, columns],
            _options(kind, labels),
            None if labels["link"] == "geometric" else weather,
            sigma[rows][:, columns],
        )
        _check_run(text, own, has_unit)
        with text.part(own.line, "the run of rows from here"):
            if kind == "RaDec":
                own = own._replace(values=on_gcrf_axes(own.values, own.epochs, labels["frame"]))
            yield own


def _objects(found: dict[str, np.ndarray], times: np.ndarray) -> np.ndarray:
    """Whose fixes these are, by a column of names or ids.

    Such a column may instead number one object's fixes or passes, which then never overlap in time.
    """
    columns = [found[name] for name in _OBJECT if name in found and all(found[name])]
    for labels in sorted(columns, key=lambda column: -len(set(column))):
        names, which = np.unique(labels, return_inverse=True)
        first, last = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        np.minimum.at(first, which, times)
        np.maximum.at(last, which, times)
        order = np.argsort(first)
        if len(names) == 1 or (first[order][1:] < last[order][:-1]).any():
            return labels
    return found["target"]


def table_passes(text: Text) -> list[Pass]:
    table = Table(text, _ALIASES, _LAYOUTS, words=(*_LABELS, *_OBJECT, "epoch", "time", "scale"))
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
    if set(reader.kinds) <= set(_FIXES) and not any(found["target"]):
        found["target"] = _objects(found, epochs - epochs[0])
    return [each for kind in reader.kinds for each in _passes(reader, kind, found, epochs)]


def listed_passes(text: Text) -> list[Pass]:
    """Rows of a UTC date, a kind, a station, and values in km, km/s or degrees."""
    groups: dict[tuple[str, str], list[Any]] = {}
    comments = []
    for line, content in text.lines():
        if content.lstrip().startswith("#"):
            comments.append((line, content))
            continue
        with text.at(line, record=True):
            date, word, station, *cells = content.split()
            kind = _LISTED[choice(word, _LISTED, "kind of observation")]
            if len(cells) != len(_KINDS[kind]):
                raise ValueError(f"{word} takes {len(_KINDS[kind])} values, not {len(cells)}")
            groups.setdefault((station, kind), []).append((line, date, *cells))
    Remarks(text, comments, {}).warn_of_stated([*_LABELS, "units", "scale"])
    usual = {name: meaning(default) for name, (meaning, default) in _LABELS.items()}
    found = []
    for (station, kind), rows in groups.items():
        lines, dates, *columns = zip(*rows, strict=True)
        records = Records(text, lines)
        values = []
        for name, column in zip(_KINDS[kind], columns, strict=True):
            written, quantity = records.numbers(column, name), _OBSERVED[name][0]
            size = units.factor("", quantity, name)
            values.append(plausible.observed(records, name, quantity, written, size, False))
        readings = records.dates(dates)
        if (good := records.settle()).any():
            epochs = Epoch._from_readings(*(part[good] for part in readings), "UTC")  # type: ignore[call-arg]
            table = np.stack(values, axis=1)[good] if len(values) > 1 else values[0][good]
            found.append(
                Pass(lines[0], station, "", kind, epochs, table, _options(kind, usual), {})
            )
            _check_run(text, found[-1], False)
    return found
