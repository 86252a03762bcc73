"""The date of each row of a table, in whichever columns it is given."""

import re
from typing import NamedTuple

import numpy as np

from jaxorbit.constants import DAY
from jaxorbit.io._tables.remarks import Remarks
from jaxorbit.io._tables.table import Rows, Table
from jaxorbit.io._text import labels
from jaxorbit.io._text.units import factor
from jaxorbit.time import Epoch

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
# Each count of time: the modified Julian date of its zero, and how many of it make a day.
_COUNTS = {
    "jd": (-2400000.5, 1.0),
    "mjd": (0.0, 1.0),
    "modjulian": (29999.5, 1.0),
    "unix": (40587.0, DAY),
}
_SAME_TIME = 1e-3  # s


class Clocks(NamedTuple):
    """What each row's clock reads; NaN for what the table does not give."""

    days: np.ndarray
    seconds: np.ndarray
    scales: np.ndarray
    shifts: np.ndarray  # s to add, for a scale that is not one of ours
    elapsed: np.ndarray


class Dates:
    """Reads a table's columns of time block by block, then makes epochs of all of them."""

    def __init__(self, table: Table, first: Rows, remarks: Remarks, unit: str) -> None:
        """``unit`` is that of an elapsed time whose heading has none."""
        self._table = table
        self._start = remarks.first("epoch")
        self._unit = unit
        scale = remarks.scale()
        self._dated = self._clock = self._elapsed = ""  # the columns that give each
        for name in ("epoch", "time"):
            if name in table.columns:
                self._classify(name, first.cells(name)[0].strip())
        self._calendar = not self._dated and set(CALENDAR[:3]) <= set(table.columns)
        self._day_first = table.day_first(self._dated) if self._dated else None
        labelled = (table.columns[name].scale for name in (self._dated, self._clock) if name)
        self._label = next(filter(None, labelled), "")
        self._scale = self._label or scale

    def _classify(self, name: str, cell: str) -> None:
        heading = self._table.columns[name]
        numeric = re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell)
        if numeric and not heading.counting and (name == "time" or heading.unit):
            self._elapsed = "" if heading.text == "T" else name  # T is more often a period
        elif name == "time" and re.match(r"\d\d?:\d\d", cell):
            self._clock = name
        elif not self._dated:
            self._dated = name
            if heading.unit and not heading.counting:
                raise self._table.text.error(
                    f"the label {heading.unit!r} of {heading.text!r} is not a time scale that we "
                    "know; write the dates in UTC",
                    self._table.header_line,
                )

    def _texts(self, rows: Rows) -> list[str]:
        if self._dated:
            dates = list(map(str.strip, rows.cells(self._dated)))
        else:
            fields = [np.nan_to_num(rows.values(name)).tolist() for name in CALENDAR[:3]]
            dates = [f"{y:04g}-{m:02g}-{d:02g}" for y, m, d in zip(*fields, strict=True)]
        if not self._clock:
            return dates
        clocks = zip(dates, rows.cells(self._clock), strict=True)
        return [date if ":" in date else f"{date} {clock.strip()}" for date, clock in clocks]

    def _readings(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unnamed = np.zeros(len(rows), "U3")
        if self._dated and (count := self._table.columns[self._dated].counting):
            zero, per_day = _COUNTS[count]
            whole, rest = np.divmod(rows.values(self._dated), per_day)
            carry, fraction = np.divmod(rest / per_day + zero % 1, 1.0)
            days = whole + np.floor(zero) + carry
            rows.reject(abs(days) > 1e6, f"the date is not a plausible {count.upper()}")
            return days, fraction * DAY, unnamed
        if not (self._dated or self._calendar):
            return np.full(len(rows), np.nan), np.zeros(len(rows)), unnamed
        texts = self._texts(rows)
        days, seconds, scales = rows.dates(texts, self._day_first)
        if not self._clock and ":" not in texts[0]:
            for name, size in zip(CALENDAR[3:], (3600, 60, 1), strict=True):
                if name in self._table.columns:
                    seconds += size * rows.values(name)
        return days, seconds, scales

    def read(self, rows: Rows) -> Clocks:
        days, seconds, own = self._readings(rows)
        given = [self._scale] * len(rows)
        if "scale" in self._table.columns:
            given = [cell.strip() or self._scale for cell in rows.cells("scale")]
        scales = rows.each(given, lambda cell: labels.scale_named(cell or "UTC")[0], "UTC")
        shifts = rows.each(given, lambda cell: labels.scale_named(cell or "UTC")[1], 0.0)
        if self._label:
            label = labels.scale_named(self._label)[0]
            rows.reject(scales != label, f"its time scale is not the header's {self._label}")
        if any(given):
            rows.reject((own != "") & (own != scales), "its date names another time scale")
        elapsed = np.full(len(rows), np.nan)
        if self._elapsed:
            elapsed = rows.values(self._elapsed, optional=True)
        return Clocks(days, seconds, np.where(own == "", scales, own), shifts, elapsed)

    def _seconds(self, clocks: Clocks) -> np.ndarray:
        with self._table.text.at(self._table.header_line):
            unit = self._table.columns[self._elapsed].unit if self._elapsed else ""
            return clocks.elapsed * factor(unit or self._unit, "time", "the time")

    def epochs(self, clocks: Clocks, same_object: np.ndarray) -> Epoch | None:
        """``same_object`` says of each row after the first whether it continues the one before."""
        text = self._table.text
        if self._dated or self._calendar:
            with text.at():
                epochs = Epoch._from_readings(*clocks[:3], "UTC") + clocks.shifts
            steps = np.diff(clocks.elapsed)[same_object]
            still = abs(np.diff(epochs - epochs[0])[same_object]) < _SAME_TIME
            if not (len(steps) and still.all() and (steps > 0).all()):
                return epochs
            text.warn("the epoch stands still while the time runs, so the time is added to it")
            return epochs + self._seconds(clocks)
        if self._start:
            with text.at(self._start.line):
                scale, shift = labels.scale_named(self._scale or "UTC")
                start = Epoch(self._start.value, scale) + shift
            return start + (self._seconds(clocks) if self._elapsed else np.zeros(len(clocks.days)))
        if self._clock or np.nan_to_num(clocks.elapsed).any():
            text.warn('it has times but no date; add a line such as "# epoch: 2024-03-01T12:00"')
        return None
