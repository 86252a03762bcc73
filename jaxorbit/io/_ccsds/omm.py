"""CCSDS orbit mean-elements messages, in JSON, CSV, XML and KVN."""

import json
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxorbit.io._ccsds.messages import Item, items
from jaxorbit.io._ephemeris.tle import Sets
from jaxorbit.io._tables.csv import from_csv_text
from jaxorbit.io._tables.table import Table
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.records import Records
from jaxorbit.sgp4 import Label
from jaxorbit.time import Reading, read_date

_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_REQUIRED = ("MEAN_MOTION", "ECCENTRICITY", *_ANGLES, "BSTAR")
_OPTIONAL = {
    "NORAD_CAT_ID": 0,
    "ELEMENT_SET_NO": 999,
    "REV_AT_EPOCH": 0,
    "EPHEMERIS_TYPE": 0,
    "MEAN_MOTION_DOT": 0,
    "MEAN_MOTION_DDOT": 0,
}
_FIXED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
}
_WORDS = ("EPOCH", "OBJECT_NAME", "OBJECT_ID", "CLASSIFICATION_TYPE", *_FIXED)


class Record(NamedTuple):
    line: int
    date: Reading
    elements: tuple[float, ...]
    label: Label


def _record(fields: Mapping[str, Item], day_first: bool | None = None) -> Record:
    line = min(item.line for item in fields.values())
    fields = {key: item for key, item in fields.items() if item.value}
    for key, allowed in _FIXED.items():
        if key in fields and fields[key].value.upper() not in allowed:
            raise ValueError(f"{key} is {fields[key].value}, but SGP4 needs {allowed[0]}")
    kinds = ("mean motion", "number", *["angle"] * 4, "number")
    elements = tuple(fields[key].number(kind) for key, kind in zip(_REQUIRED, kinds, strict=True))
    number, *counts, n_dot, n_ddot = (
        fields[k].number() if k in fields else v for k, v in _OPTIONAL.items()
    )
    if not 0 <= number < 1e15:
        raise ValueError(f"NORAD_CAT_ID {number:g} is not a catalog number")
    name, designator, kind = (fields[key].value if key in fields else "" for key in _WORDS[1:4])
    label = Label(name, int(number), designator, kind or "U", *map(int, counts), n_dot, n_ddot)  # type: ignore[call-arg,arg-type]
    date = read_date(fields["EPOCH"].value, day_first)
    if date.scale not in ("", "UTC"):
        raise ValueError(f"EPOCH is in {date.scale}, but SGP4 needs UTC")
    return Record(line, date, elements, label)


def json_records(text: Text) -> Iterator[Record]:
    with text.at():
        try:
            loaded = json.loads(text.content)
        except json.JSONDecodeError as error:
            raise text.error(
                f"the JSON is broken at column {error.colno}: {error.msg}", error.lineno
            ) from None
    place, line = 0, 1
    for index, entry in enumerate(loaded if isinstance(loaded, list) else [loaded], 1):
        start = max(text.content.find("{", place), place)
        place, line = start + 1, line + text.content.count("\n", place, start)
        with text.at(line, record=True, prefix=f"record {index}: "):
            if not isinstance(entry, dict) or not entry:
                raise ValueError("it is not an object of OMM keywords")
            pairs = (
                (key.strip().upper(), "" if value is None else str(value).strip())
                for key, value in entry.items()
            )
            yield _record({key: Item(line, key, value) for key, value in pairs})


def csv_records(text: Text) -> Iterator[Record]:
    aliases = {key.lower().replace("_", ""): key for key in (*_REQUIRED, *_OPTIONAL, *_WORDS)}
    table = Table(text, aliases, [("EPOCH", *_REQUIRED)], words=_WORDS)
    if table.columns["EPOCH"].scale.upper() not in ("", "UTC"):
        raise text.error("SGP4 needs its epochs in UTC", table.header_line)
    day_first = table.day_first("EPOCH")
    for rows in table.blocks():
        columns = [rows.cells(key) for key in table.columns]
        for line, good, *cells in zip(rows.lines.tolist(), rows.settle(), *columns, strict=True):
            if not good:
                continue
            with text.at(line, record=True):
                fields = {}
                for (key, heading), cell in zip(table.columns.items(), cells, strict=True):
                    value = from_csv_text(cell)
                    if value and key not in _WORDS:
                        value = repr(table.number(value, key))
                    fields[key] = Item(line, key, value, heading.unit)
                yield _record(fields, day_first)


def message_records(text: Text) -> Iterator[Record]:
    groups: list[dict[str, Item]] = [{}]
    for item in items(text):
        if item.key in groups[-1] and (
            item.key in _REQUIRED or item.key in _WORDS or item.key.endswith("_VERS")
        ):
            groups.append({})
        groups[-1][item.key] = item
    for fields in filter(None, groups):
        with text.at(min(item.line for item in fields.values()), record=True):
            for item in (fields[key] for key in _REQUIRED if key in fields):
                with text.at(item.line):
                    item.number()
            yield _record(fields)


def omm_sets(text: Text, kind: str) -> Iterator[Sets]:
    reader = {"omm": message_records, "omm-json": json_records, "omm-csv": csv_records}[kind]
    if found := list(reader(text)):
        lines, dates, elements, labels = zip(*found, strict=True)
        days, seconds = np.array([date[:2] for date in dates]).T
        yield Sets(days, seconds, np.array(elements), list(labels)).checked(Records(text, lines))
