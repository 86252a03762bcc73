"""Writing CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit.io._text.reading import PathLike
from jaxorbit.io._text.replacing import replacing

# A spreadsheet may split a row at any of these, whatever the quotes say.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[-=+@]|')")
_GUARDED = re.compile(r"(^|[;\t\r\n])'(?=\s*[-=+@'])")


class Column(NamedTuple):
    """A heading, and the ``%`` layout of the cells under it."""

    heading: str
    layout: str = "%s"


def csv_text(name: str) -> str:
    """A quoted cell that a spreadsheet shows as text instead of running as a formula."""
    shown = "".join(c if c.isprintable() or c in "\t\n" else " " for c in name)
    return '"' + _FORMULA.sub(r"\1'", shown).replace('"', '""') + '"'


def from_csv_text(cell: str) -> str:
    return _GUARDED.sub(r"\1", cell.strip()) if "'" in cell else cell.strip()


def write_csv(path: PathLike, columns: Sequence[Column], blocks: Iterable[Sequence[Any]]) -> None:
    """Each block holds every column's values, or one for all of its rows. NaN is left empty."""
    layouts = [column.layout for column in columns]
    whole = ",".join(layouts) + "\n"

    def with_gaps(row: tuple[Any, ...]) -> str:
        cells = zip(layouts, row, strict=True)
        return ",".join(layout % x if x == x else "" for layout, x in cells) + "\n"

    with replacing(path) as file:
        file.write(",".join(column.heading for column in columns) + "\n")
        for block in blocks:
            arrays = np.broadcast_arrays(*map(np.atleast_1d, block))
            missing = [np.isnan(x) for x in arrays if x.dtype.kind == "f"]
            gaps = np.any([np.zeros(len(arrays[0]), bool), *missing], axis=0)
            rows = zip(*(x.tolist() for x in arrays), strict=True)
            file.writelines(
                with_gaps(row) if gap else whole % row for row, gap in zip(rows, gaps, strict=True)
            )
