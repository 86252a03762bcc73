"""The keywords and the rows of a CCSDS tracking data message (503.0-B-2), in KVN or XML."""

import re
from typing import NamedTuple

import numpy as np

from jaxorbit.io._ccsds.messages import Item, items, misspelling, with_unit
from jaxorbit.io._text import labels
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.records import Records
from jaxorbit.time import Epoch

_HEADER = {"CREATION_DATE", "ORIGINATOR", "MESSAGE_ID"}
_NUMBERED = ("PARTICIPANT", "EPHEMERIS_NAME", "TRANSMIT_DELAY", "RECEIVE_DELAY")
_CORRECTED = "ANGLE_1 ANGLE_2 DOPPLER MAG RANGE RCS RECEIVE TRANSMIT"
_CORRECTED += " ABERRATION_YEARLY ABERRATION_DIURNAL"
_OTHERS = """
    TRACK_ID DATA_TYPES TIME_SYSTEM START_TIME STOP_TIME MODE PATH PATH_1 PATH_2 TRANSMIT_BAND
    RECEIVE_BAND TURNAROUND_NUMERATOR TURNAROUND_DENOMINATOR TIMETAG_REF INTEGRATION_INTERVAL
    INTEGRATION_REF FREQ_OFFSET RANGE_MODE RANGE_MODULUS RANGE_UNITS ANGLE_TYPE REFERENCE_FRAME
    INTERPOLATION INTERPOLATION_DEGREE DOPPLER_COUNT_BIAS DOPPLER_COUNT_SCALE
    DOPPLER_COUNT_ROLLOVER DATA_QUALITY CORRECTIONS_APPLIED
"""
_METADATA = {
    *_OTHERS.split(),
    *(f"{key}_{k}" for key in _NUMBERED for k in range(1, 6)),
    *(f"CORRECTION_{key}" for key in _CORRECTED.split()),
}


class Row(NamedTuple):
    line: int
    date: str
    value: str
    unit: str


class Column(NamedTuple):
    """The rows of one keyword as they are written. Checks mark the bad ones in ``records``."""

    records: Records
    days: np.ndarray
    seconds: np.ndarray
    written: np.ndarray
    units: list[str]


class Data(NamedTuple):
    lines: np.ndarray
    epochs: Epoch
    values: np.ndarray


class Segment:
    """A block of metadata, and the data that follow it."""

    def __init__(self, text: Text, line: int) -> None:
        self.text = text
        self.line = line
        self.fields: dict[str, Item] = {}
        self.rows: dict[str, list[Row]] = {}

    def word(self, key: str, default: str | None = None) -> str:
        if key not in self.fields and default is not None:
            return default
        return self.fields[key].value.upper()

    def number(self, key: str, kind: str) -> float:
        """In our units, from the one that is written or else the standard's; 0 if it is absent."""
        if key not in self.fields:
            return 0.0
        with self.text.at(self.fields[key].line):
            return self.fields[key].number(kind)

    @property
    def participants(self) -> list[str]:
        return [x.value for key, x in self.fields.items() if key.startswith("PARTICIPANT_")]

    def check_keywords(self) -> None:
        """A keyword that the standard lacks is named. One that is nearly its own is refused."""
        for key, item in self.fields.items():
            if key in _METADATA:
                continue
            if meant := misspelling(key, _METADATA - set(self.fields)):
                raise ValueError(f"{key} is not a keyword of the TDM; write {meant}, or remove it")
            self.text.warn(f"{key} is not a keyword of the TDM, and is not used", item.line)

    def column(self, key: str) -> Column:
        lines, dates, values, units = zip(*self.rows[key], strict=True)
        records = Records(self.text, lines)
        written = records.numbers(values, key)
        days, seconds, _ = records.dates([date.removesuffix("Z") for date in dates])
        return Column(records, days, seconds, written, list(units))

    def settled(self, column: Column, values: np.ndarray) -> Data:
        """The rows that passed their checks."""
        scale, shift = labels.scale_named(self.word("TIME_SYSTEM"))
        good = column.records.settle()
        epochs = Epoch._from_clock(column.days[good], column.seconds[good], scale) + shift
        return Data(column.records.lines[good], epochs, values[good])


def _row(item: Item, date: str | None) -> Row:
    """In XML the ``date`` comes before the item."""
    if date is not None:
        return Row(item.line, date, *with_unit(item))
    words, unit = with_unit(item)
    if not (found := re.fullmatch(r"(\S+)\s+(\S+)", words)):
        raise ValueError(f"{item.key} needs a date and one value")
    return Row(item.line, found[1], found[2], unit)


def segments_in(text: Text) -> list[Segment]:
    segments: list[Segment] = []
    is_xml = text.content.lstrip().startswith("<")
    in_header, in_data = True, False
    date = None
    for item in items(text):
        if item.key in ("META_START", "DATA_START", "DATA_STOP") or item.key.endswith("_VERS"):
            if in_data and not is_xml and item.key != "DATA_STOP":
                text.reject(text.error("DATA_STOP is missing before this", item.line))
            in_header, in_data = item.key.endswith("_VERS"), item.key == "DATA_START"
            segments += [Segment(text, item.line)] if item.key == "META_START" else []
        elif not item.key or (in_data and not item.value):
            text.reject(text.error("this is not of the form KEYWORD = value", item.line))
        elif is_xml and item.key == "EPOCH":
            in_data, date = True, item.value
        elif in_data:
            with text.at(item.line, record=True):
                if not segments:
                    raise ValueError(f"{item.key} comes before any metadata")
                row = _row(item, date)
                segments[-1].rows.setdefault(item.key, []).append(row)
        elif item.value and (in_header or not segments):
            if item.key not in _HEADER:
                text.warn(f"{item.key} is not a keyword of the header, and is not used", item.line)
        elif item.value and segments[-1].fields.setdefault(item.key, item).value != item.value:
            raise text.error(f"{item.key} is given twice, with different values", item.line)
    if in_data and not is_xml:
        text.reject(text.error("the file is cut short: DATA_STOP is missing"))
        _drop_last_row(segments)
    return segments


def _drop_last_row(segments: list[Segment]) -> None:
    """Its number may have lost digits."""
    rows = segments[-1].rows if segments else {}
    if rows:
        last = max(rows, key=lambda key: rows[key][-1].line)
        rows[last].pop()
        if not rows[last]:
            del rows[last]
