"""Delimited tables, from programs and from spreadsheets."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from jaxorbit.io._text import Text, number
from jaxorbit.io._units import UNITS, simplified

_DELIMITERS = ",;\t| "
_HEADER_LINES = 50
_ANY_UNIT = {unit for units in UNITS.values() for unit in units} | {
    "utc",
    "tai",
    "tt",
    "tdb",
    "gps",
    "ut1",
    "ft",
    "au",
    "mi",
    "nmi",
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _split_header(cell: str, aliases: Mapping[str, str]) -> tuple[str, str]:
    """The column's own name and its unit, from "x [km]", "X (m)", "vx_km_s" and the like."""
    name, unit = re.match(r"([^\[(]*)(.*)", cell.lower().strip("# "), re.DOTALL).groups()  # type: ignore[union-attr]
    words = re.findall(r"[^\W_]+|°", name)
    for cut in range(len(words), 0, -1):
        key, rest = "".join(words[:cut]), simplified("".join(words[cut:]))
        if key in aliases and (not rest or rest in _ANY_UNIT):
            return aliases[key], rest or unit
    return "", ""


class Table:
    """The rows under the first line whose columns are ``enough``.

    ``aliases`` maps each spelling of a column, in lower case without punctuation, to its name.
    """

    def __init__(
        self, text: Text, aliases: Mapping[str, str], enough: Callable[[set[str]], bool], needs: str
    ) -> None:
        self.text = text
        for (self.header_line, line), self.delimiter in itertools.product(
            itertools.islice(text.lines(), _HEADER_LINES), _DELIMITERS
        ):  # noqa: B020
            try:
                cells = [_split_header(cell, aliases) for cell in next(self._reader([line[:4000]]))]
            except csv.Error:
                continue
            self.names = [name for name, _ in cells]
            if enough(set(self.names)):
                break
        else:
            raise text.error(f"no header row was found; it needs the columns {needs}")
        self.units = dict(cells)
        for name in filter(None, self.names):
            if self.names.count(name) > 1:
                raise text.error(f"two columns both mean {name}; remove one", self.header_line)
        self._marks: set[str] = set()

    def _reader(self, lines: Iterable[str]) -> Any:
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells.

        Blank rows, comments and repeated headers are left out.
        """
        lines = io.BytesIO(self.text.content.encode())
        reader, header = (
            self._reader(map(bytes.decode, itertools.islice(lines, self.header_line - 1, None))),
            None,
        )
        while True:
            line = self.header_line + reader.line_num
            with self.text.at(line):
                cells = next(reader, None)
            if cells is None:
                return
            cells = [cell.strip() for cell in cells]
            header = header or cells
            if (
                any(cells)
                and cells != header
                and not (cells[0].startswith("#") and len(cells) != len(header))
            ):
                yield line, cells

    def named(self, cells: list[str]) -> dict[str, str]:
        used = max(k for k, name in enumerate(self.names) if name) + 1
        if any(cells[len(self.names) :]):
            raise ValueError(
                f"it has {len(cells)} cells under {len(self.names)} columns; "
                f"quote a cell that holds {self.delimiter!r}"
            )
        return dict(zip(self.names, cells + [""] * (used - len(cells)), strict=False))

    def number(self, cell: str, name: str) -> float:
        """A number with a decimal point or comma, and any grouping that leaves no doubt."""
        if "," not in cell and "," not in self._marks and " " not in cell and "'" not in cell:
            if not self._marks and "." in cell and not _GROUPED.fullmatch(cell):
                self._marks.add(".")
            return number(cell, name)
        cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", cell.lstrip("'"))
        marks = re.findall("[.,]", cell)
        if _GROUPED.fullmatch(cell):
            usual = self._marks or {"." if self.delimiter == "," else ","}
            if usual != set(marks):
                raise ValueError(
                    f"{name} is {cell!r}, which could be thousands or decimals; "
                    "save it without grouping"
                )
        elif len(marks) > 1:
            if not re.fullmatch(r"[-+]?\d{1,3}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", cell):
                return number(cell, name)
            cell = cell.replace(marks[0], "")
        elif marks:
            self._marks.add(marks[0])
        return number(cell.replace(",", "."), name)


def csv_text(name: str) -> str:
    """A quoted cell that a spreadsheet shows as text instead of running as a formula."""
    guard = "'" if name.lstrip()[:1] in tuple("=+-@") or name[:1] in ("\t", "\r", "'") else ""
    return '"' + guard + name.replace('"', '""') + '"'


def from_csv_text(cell: str) -> str:
    return cell[1:] if re.match(r"'\s*[-=+@']", cell) else cell
