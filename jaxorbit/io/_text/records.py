"""Checks on thousands of records at once, whose errors still name a line."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxorbit._core.typing import Numbers
from jaxorbit.io._text.reading import Text, cause_of, number
from jaxorbit.time import read_date, read_dates


class Records:
    """A block of a file's records. Checks mark the bad ones, and ``settle`` deals with them."""

    def __init__(self, text: Text, lines: Sequence[int] | np.ndarray) -> None:
        self.text = text
        self.lines = np.asarray(lines, int)
        self.good = np.ones(len(lines), bool)
        self._faults: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self.lines)

    def fail(self, row: int, cause: str) -> None:
        """Mark a record. Only its first fault is told."""
        if self.good[row] and (self.text.skip_bad or not self._faults or self._earlier(row)):
            self._faults.append((int(self.lines[row]), cause))
        self.good[row] = False

    def _earlier(self, row: int) -> bool:
        return bool(self.lines[row] < self._faults[-1][0])

    def reject(self, bad: Numbers, cause: str | Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad & self.good).tolist():
            self.fail(row, cause if isinstance(cause, str) else cause(row))

    def each(self, cells: Sequence[str], read: Callable[[str], Any], fallback: Any) -> np.ndarray:
        """``read`` of every cell in a column that has few different ones."""
        alike = len(cells) and cells.count(cells[0]) == len(cells)
        places = {cell: k for k, cell in enumerate(dict.fromkeys(cells[:1] if alike else cells))}
        which = np.zeros(len(cells), int)
        if len(places) > 1:
            which = np.fromiter(map(places.__getitem__, cells), int, len(cells))
        values = []
        for cell, place in places.items():
            try:
                values.append(read(cell.strip()))
            except ValueError as error:
                values.append(fallback)
                self.reject(which == place, cause_of(error))
        return np.array(values or [fallback])[which]

    def numbers(
        self,
        cells: Sequence[str] | np.ndarray,
        name: str,
        read: Callable[[str, str], float] = number,
        *,
        plain: bool = True,
    ) -> np.ndarray:
        """A column as floats. ``read`` judges whatever is not a finite number in ``plain`` form."""
        values = _floats(cells) if plain else np.full(len(cells), np.nan)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cell = cells[row]
            try:
                values[row] = read(
                    (cell.decode() if isinstance(cell, bytes) else cell).strip(), name
                )
            except ValueError as error:
                values[row] = math.nan
                self.fail(row, cause_of(error))
        return values

    def dates(
        self, cells: Sequence[str], day_first: bool | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Days, the seconds into them, and the time scale of each date that names one."""
        days, seconds = read_dates(cells, day_first)
        scales = np.zeros(len(cells), "U3")
        for row in np.flatnonzero(np.isnan(days)).tolist():
            try:
                days[row], seconds[row], scales[row] = read_date(cells[row], day_first)
            except ValueError as error:
                self.fail(row, cause_of(error))
        return days, seconds, scales

    def settle(self) -> np.ndarray:
        """Raise for the first bad record, or warn of each if they are skipped; mask the rest."""
        for line, cause in sorted(self._faults):
            self.text.reject(self.text.error(cause, line))
        self._faults.clear()
        return self.good


def _floats(cells: Sequence[str] | np.ndarray) -> np.ndarray:
    """All of the cells at once, or all NaN. Python would take 1_0 for 10."""
    try:
        if isinstance(cells, np.ndarray):
            if b"_" not in cells.tobytes():
                return cells.astype(float)
        elif "_" not in "".join(cells):
            return np.array(cells, float)
    except ValueError:
        pass
    return np.full(len(cells), np.nan)
