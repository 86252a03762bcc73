"""Delimited tables, from programs and from spreadsheets."""

import csv
import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxorbit.io._tables.headers import Heading, heading_of
from jaxorbit.io._text.reading import Text, number
from jaxorbit.io._text.records import Records
from jaxorbit.io._text.units import FOREIGN, KNOWN, simplified
from jaxorbit.time import day_comes_first

_DELIMITERS = (",", ";", "\t", "|", "  ", " ")  # two spaces part headings of several words
_HEADER_LINES = 200
_LONGEST_HEADER = 4000
_MOST_REMARKS = 200
_COMMENT = re.compile(r"\s*(?:#+|%+|!|//)")
_COMMENT_LINE = re.compile(r"\n[ \t]*((?:[#%!]|//).*)")
_RULE = re.compile(r"[-=+|:*\s]*(?:---|===|\*\*\*)[-=+|:*\s]*")
_NOT_A_ROW = re.compile(r"\n[ \t]*(?:[#%!\n]|//|---|===|\*\*\*|\|[-: ]{3})")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d*)?)?"
_SPELLED_DAY = r"\d\d? [A-Za-z]{3,9} \d{4}"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}


def _header_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == "  ":
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*|\S+', line)
        return [cell.strip('"') for cell in cells]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


class Rows(Records):
    """A block of a table's rows, by column."""

    def __init__(self, table: "Table", numbers: list[int], lines: list[str]) -> None:
        self.table = table
        width = len(table.headings)
        with table.text.at(numbers[0]):
            cells = self._regular(lines, width)
            rows = [] if cells else self._irregular(numbers, lines)
        super().__init__(table.text, numbers if cells else [at for at, _ in rows])
        fitted = (self._fitted(k, row, width) for k, (_, row) in enumerate(rows))
        self._cells = cells or list(itertools.chain.from_iterable(fitted))

    def _regular(self, lines: list[str], width: int) -> list[str]:
        """All the cells in one list, if every line has one for each column; this is fast."""
        delimiter = self.table.delimiter
        counts = set(map(str.count, lines, itertools.repeat(delimiter)))
        if delimiter == " " or counts != {width - 1} or delimiter * (width - 1) in lines:
            return []
        cells = list(itertools.chain.from_iterable(self.table.split(lines)))
        return cells if len(cells) == width * len(lines) else []

    def _irregular(self, numbers: list[int], lines: list[str]) -> list[tuple[int, list[str]]]:
        """The rows that are not empty. A quoted cell may run over several lines."""
        reader: Any = self.table.split([line + "\n" for line in lines])
        rows = []
        done = 0
        for cells in reader:
            if any(cells):
                rows.append((numbers[done], cells))
            done = reader.line_num
        return rows

    def _fitted(self, row: int, cells: list[str], width: int) -> list[str]:
        counts = f"it has {len(cells)} cells under {width} columns"
        if any(map(str.strip, cells[width:])):
            self.fail(row, f"{counts}; quote a cell that holds {self.table.delimiter!r}")
        elif len(cells) < width and self.table.delimiter == " ":
            self.fail(row, f"{counts}, and spaces do not show which is empty; write nan there")
        return (cells + [""] * width)[:width]

    def cells(self, name: str) -> list[str]:
        return self._cells[self.table.places[name] :: len(self.table.headings)]

    def blank(self, name: str) -> np.ndarray:
        return np.array([cell.strip().lower() in _MISSING for cell in self.cells(name)], bool)

    def values(self, name: str, *, optional: bool | np.ndarray = False) -> np.ndarray:
        """A column's numbers. A cell that is ``optional`` may be empty, which gives NaN."""
        cells = self.cells(name)
        plain = "," not in self.table.decimal_marks
        if not np.any(optional):
            return self.numbers(cells, name, self.table.number, plain=plain)
        empty = self.blank(name) & optional
        cells = ["0" if skipped else cell for cell, skipped in zip(cells, empty, strict=True)]
        return np.where(empty, math.nan, self.numbers(cells, name, self.table.number, plain=plain))

    def largest(self, kinds: Mapping[str, str]) -> dict[str, float]:
        """The greatest size of each kind of value, in the columns whose kinds are given."""
        found = dict.fromkeys(kinds.values(), 0.0)
        for name, kind in kinds.items():
            found[kind] = np.nanmax(abs(self.values(name, optional=True)), initial=found[kind])
        return found


class Table:
    """The rows under a header that has one of the ``layouts``, which are sets of columns.

    Attributes:
        columns: the heading of each column that has a meaning in ``aliases``.
        remarks: the titles and comments, with their line numbers.
    """

    def __init__(
        self,
        text: Text,
        aliases: Mapping[str, str],
        layouts: Sequence[Sequence[str]],
        *,
        words: Sequence[str] = (),
    ) -> None:
        """``words`` are the columns that hold no numbers."""
        self.text = text
        self._aliases = aliases
        self._layouts = layouts
        self._words = words
        self.remarks: list[tuple[int, str]] = []
        self._find_header()
        self._take_units_row()
        self._body = 0  # where the rows begin in the content
        for _ in range(self._first_line - 1):
            self._body = text.content.find("\n", self._body) + 1 or len(text.content)
        self._doubted = False
        self._gather_comments()
        self.places = self._places()
        self.columns = {name: self.headings[place] for name, place in self.places.items()}

    def _places(self) -> dict[str, int]:
        places: dict[str, int] = {}
        # One instant may be given in several ways, of which a calendar date has the most digits.
        for place, heading in sorted(enumerate(self.headings), key=lambda x: bool(x[1].counting)):
            first = self.headings[places.setdefault(heading.name, place)]
            another_way = heading.name == "epoch" and first[:-1] != heading[:-1]
            if heading.name not in ("", "time") and first is not heading and not another_way:
                raise self.text.error(
                    f"the columns {first.text!r} and {heading.text!r} both mean {heading.name}; "
                    "remove one",
                    self.header_line,
                )
        places.pop("", None)
        return places

    def _readings(self, line: str) -> Iterator[tuple[str, list[Heading], list[str]]]:
        """For each delimiter: the line as headings, and the fewest columns that they lack."""
        line = line[:_LONGEST_HEADER]
        if mark := _COMMENT.match(line):
            line = re.sub(r"(?i)^\s*(columns?|fields)\s*[:=]", "", line[mark.end() :])
        for delimiter in _DELIMITERS:
            headings = [heading_of(cell, self._aliases) for cell in _header_cells(line, delimiter)]
            names = {heading.name for heading in headings}
            lacks = ([name for name in layout if name not in names] for layout in self._layouts)
            yield delimiter[0], headings, min(lacks, key=len)

    def _as_header(self, line: str) -> tuple[str, list[Heading]] | None:
        whole = [reading[:2] for reading in self._readings(line) if not reading[2]]
        return whole[0] if whole else None

    def _find_header(self) -> None:
        top = list(itertools.islice(self.text.lines(), _HEADER_LINES))
        found = None
        for at, line in top:
            header = self._as_header(line)
            if found and not (header or _COMMENT.match(line)):
                break
            if header:  # it outranks one that was commented out above it
                found = at, line, header
                if not _COMMENT.match(line):
                    break
        if found is None:
            raise self._no_header(top)
        self.header_line, self._header, (self.delimiter, self.headings) = found
        self.remarks += [(at, line) for at, line in top if at < self.header_line]
        self._first_line = self.header_line + 1
        self._below = [(at, line) for at, line in top if at > self.header_line]
        self._count_hash_column()

    def _no_header(self, top: list[tuple[int, str]]) -> Exception:
        readings = ((at, *reading) for at, line in top for reading in self._readings(line))
        at, _, _, lacks = min(readings, key=lambda reading: len(reading[3]))
        needs = ", or else ".join(", ".join(layout) for layout in self._layouts)
        missing = ", ".join(lacks)
        if 2 * len(lacks) <= len(self._layouts[0]):
            return self.text.error(f"no header row has all of {needs}; this lacks {missing}", at)
        return self.text.error(f"no header row was found; it needs the columns {needs}")

    def _data_below(self) -> tuple[int, str]:
        rows = (x for x in self._below if not (_COMMENT.match(x[1]) or _RULE.fullmatch(x[1])))
        return next(rows, (0, ""))

    def _count_hash_column(self) -> None:
        """A lone "#" between spaces may head a column of row numbers instead of a comment."""
        cells = self._cells(self._data_below()[1])
        lone = self.delimiter in " \t" and self._header.split()[0] == "#"
        if lone and len(cells) == len(self.headings) + 1 and cells[0] in ("0", "1"):
            self.headings.insert(0, Heading())

    def _take_units_row(self) -> None:
        first_data = self._data_below()[0]
        for at, line in (
            x for x in self._below if x[0] <= first_data and not _RULE.fullmatch(x[1])
        ):
            mark = _COMMENT.match(line)
            cells = _header_cells(line[mark.end() if mark else 0 :], self.delimiter)
            labels = [Heading().labelled(cell) for cell in cells]
            units = [simplified(label.unit) for label in labels]
            known = sum(unit in KNOWN | FOREIGN for unit in units)
            only_labels = not mark and known == sum(map(bool, units))
            if (known < 2 and not only_labels) or any(
                re.match(r"\s*[-+]?[.,]?\d[.,\d]", cell) for cell in cells
            ):
                continue
            if self.delimiter == " " and len(cells) != len(self.headings):
                if mark:
                    continue  # a remark
                raise self.text.error("the row of units needs one for each column; write -", at)
            if mark and len(cells) != len(self.headings):
                continue
            cells += [""] * len(self.headings)
            self.headings = [h.labelled(x) for h, x in zip(self.headings, cells, strict=False)]
            self.remarks += [x for x in self._below if x[0] < at]
            self._first_line = at + 1
            return

    def split(self, lines: list[str]) -> Iterator[list[str]]:
        if self.delimiter == " ":
            # Quotes keep the words of a date together.
            clock_apart = any(heading.name == "time" for heading in self.headings) and any(
                heading.name == "epoch" for heading in self.headings
            )
            date = rf"{_SPELLED_DAY}|\d+[-./]\w+[-./]\d+(?= {_CLOCK})"
            pattern = rf'(?<![\w"])(?:{date})' + ("" if clock_apart else rf"(?: {_CLOCK})?")
            quote = functools.partial(re.compile(pattern).sub, r'"\g<0>"')
            lines = [line.replace("\t", " ").strip() for line in lines]
            lines = [quote(line) if ":" in line else line for line in lines]
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def _cells(self, line: str) -> list[str]:
        with self.text.at():
            return next(self.split([line]), [])

    def _is_comment(self, at: int, line: str, all_marked: bool) -> bool:
        if not _COMMENT.match(line):
            return False
        if self.headings[0].name in ("id", "name", "OBJECT_NAME") and self._like_a_row(line):
            if all_marked:  # ids such as #1, #2
                return False
            if not self._doubted:
                self.text.warn("it is taken for a comment; if a row, quote its first cell", at)
            self._doubted = True
        return True

    def _like_a_row(self, line: str) -> bool:
        cells = self._cells(line)
        numbers = sum(bool(re.fullmatch(r"\s*[-+]?[.,]?\d[-+.,\deE]*\s*", cell)) for cell in cells)
        return len(cells) == len(self.headings) and 2 * numbers >= len(self._layouts[0])

    def _gather_comments(self) -> None:
        at, place = self._first_line - 1, self._body - 1
        comments = _COMMENT_LINE.finditer(self.text.content, place)
        for found in itertools.islice(comments, _MOST_REMARKS):
            at += self.text.content.count("\n", place, found.start() + 1)
            place = found.start() + 1
            line = found[1]
            header = self._as_header(line)
            if header and line.strip() != self._header.strip():
                if [h[:-1] for h in header[1]] != [h[:-1] for h in self.headings]:
                    raise self.text.error("the columns change here; split the file", at)
            elif not header and not self._like_a_row(line):
                self.remarks.append((at, line))

    def _chunks(self) -> Iterator[tuple[int, str]]:
        """The text under the header, in blocks that do not end inside quotes."""
        held = None
        for line, block in self.text.blocks(self._body, line=self._first_line):
            if held:
                yield held[0], held[1] + block
                held = None
            elif block.count('"') % 2:
                held = line, block
            else:
                yield line, block
        if held:
            yield held

    def _lines(self, first: int, block: str) -> tuple[list[int], list[str]]:
        """A block's line numbers and lines, without blanks, rules, comments and headers."""
        lines = block.removesuffix("\n").split("\n")
        numbers = list(range(first, first + len(lines)))
        if _NOT_A_ROW.search("\n" + block) or self._header in block:
            all_marked = all(_COMMENT.match(line) for line in lines if line.strip())
            kept = [
                (at, line)
                for at, line in zip(numbers, lines, strict=True)
                if line.strip() not in ("", self._header.strip())
                and not _RULE.fullmatch(line)
                and not self._is_comment(at, line, all_marked)
            ]
            numbers = [at for at, _ in kept]
            lines = [line for _, line in kept]
        return numbers, lines

    def blocks(self) -> Iterator[Rows]:
        for first, block in self._chunks():
            numbers, lines = self._lines(first, block)
            if lines and len(rows := Rows(self, numbers, lines)):
                yield rows

    def day_first(self, name: str) -> bool | None:
        """Whether a column's dates begin with the day, if its heading or any one of them shows."""
        order = self.columns[name].day_first
        if order is None and re.search(r"\b\d\d?([-./ ])\d\d?\1\d{4}\b", self.text.content[:20000]):
            order = day_comes_first(cell for rows in self.blocks() for cell in rows.cells(name))
        return order

    @functools.cached_property
    def decimal_marks(self) -> set[str]:
        """The marks that some number of the table shows beyond doubt; empty if it has no comma."""
        doubt = r'"[-+ ]*\d[\d. ]*,\d' if self.delimiter == "," else r"\d,\d"
        marks: set[str] = set()
        if re.search(doubt, self.text.content):
            for rows, name in itertools.product(self.blocks(), set(self.places) - {*self._words}):
                sure = (c for c in map(str.strip, rows.cells(name)) if not _GROUPED.fullmatch(c))
                found = (re.fullmatch(r"[-+]?[\d '’]*([.,])\d+([eE][-+]?\d+)?", c) for c in sure)
                marks.update(match[1] for match in found if match)
        return marks

    def number(self, cell: str, name: str) -> float:
        """A number with a decimal point or comma, and any grouping that leaves no doubt."""
        cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", cell.lstrip("'"))
        marks = re.findall("[.,]", cell)
        if _GROUPED.fullmatch(cell):
            usual = self.decimal_marks or {"." if self.delimiter == "," else marks[0]}
            if usual != set(marks):
                raise ValueError(
                    f"{name} is {cell!r}, which could be thousands or decimals; "
                    "save it without grouping"
                )
        elif len(marks) > 1:
            if not re.fullmatch(r"[-+]?\d{1,3}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", cell):
                return number(cell, name)
            cell = cell.replace(marks[0], "")
        return number(cell.replace(",", "."), name)
