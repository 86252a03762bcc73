"""The blocks of an orbit comprehensive message, and the lines of data in them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxorbit.io._ccsds.messages import Item, Metadata, items
from jaxorbit.io._text import labels, units
from jaxorbit.io._text.reading import Text, number
from jaxorbit.io._text.records import Records
from jaxorbit.time import Epoch

_KINDS = ("META", "TRAJ", "PHYS", "COV", "MAN", "PERT", "OD", "USER")
_XML_LINES = ("TRAJLINE", "COVLINE", "MANLINE")


class Block(NamedTuple):
    kind: str
    line: int
    fields: dict[str, Item]
    rows: list[tuple[int, list[str]]]  # the words of each line of data, with its number

    def word(self, key: str, default: str = "") -> str:
        return self.fields[key].value.upper() if key in self.fields else default

    def listed(self, key: str) -> list[str]:
        """The words of a value such as [km, km, km]."""
        value = self.fields[key].value if key in self.fields else ""
        return [word.strip() for word in value.strip("[] ").split(",") if word.strip()]

    def factors(self, key: str, kinds: Sequence[str]) -> np.ndarray:
        """Those of the first columns, by the units that a keyword lists."""
        given = self.listed(key) or [""] * len(kinds)
        if len(given) < len(kinds):
            raise ValueError(f"{key} lists {len(given)} units, and not {len(kinds)}")
        return np.array(list(map(units.factor, given, kinds, [key] * len(kinds))))


def _rows(text: Text, item: Item) -> Iterator[tuple[int, list[str]]]:
    lines = enumerate(text.content[slice(*item.span)].split("\n"), item.line)
    return ((number, line.split()) for number, line in lines if line.strip())


def blocks_of(text: Text) -> list[Block]:
    blocks: list[Block] = []
    is_open, is_kvn = False, not re.match(r"\s*<", text.content)
    for item in items(text):
        kind, _, marker = item.key.partition("_")
        if kind in _KINDS and marker in ("START", "STOP"):
            is_open = marker == "START"
            blocks += [Block(kind, item.line, {}, [])] * is_open
        elif not item.key and not is_open:
            raise text.error("this line is neither in a block nor KEYWORD = value", item.line)
        elif not item.key:
            blocks[-1].rows.extend(_rows(text, item))
        elif is_open and item.key in _XML_LINES:
            blocks[-1].rows.append((item.line, item.value.split()))
        elif is_open and item.value and not item.key.startswith("USER_DEFINED"):
            first = blocks[-1].fields.setdefault(item.key, item)
            if first.value != item.value:
                raise text.error(f"{item.key} is given twice, with different values", item.line)
    if [block.kind for block in blocks[:1]] != ["META"]:
        raise text.error("this is not an OCM: it does not begin with META_START")
    if sum(block.kind == "META" for block in blocks) > 1:
        raise text.error("it holds several OCMs; give each its own file")
    if is_open and is_kvn:
        raise text.error(f"it is cut short, before {blocks[-1].kind}_STOP; get the whole file")
    return blocks


class Clock:
    """A message's times, which are dates or seconds from its EPOCH_TZERO."""

    def __init__(self, text: Text, meta: Block) -> None:
        self._text = text
        system = meta.fields.get("TIME_SYSTEM", Item(meta.line, "TIME_SYSTEM", "UTC"))
        with text.at(system.line):
            self._scale, self._shift = labels.scale_named(system.value)
        with text.at(meta.line):
            zero = meta.fields["EPOCH_TZERO"]
        with text.at(zero.line):
            self.zero = Epoch(zero.value.removesuffix("Z"), self._scale) + self._shift

    def seconds(self, rows: Sequence[tuple[int, list[str]]]) -> np.ndarray:
        """From the zero, of the first word in each row."""
        tags = [words[0] for _, words in rows]
        is_date = np.array([":" in tag for tag in tags], bool)
        found = np.zeros(len(rows))
        for row in np.flatnonzero(~is_date).tolist():
            with self._text.at(rows[row][0]):
                found[row] = number(tags[row], "the time")
        if dated := np.flatnonzero(is_date).tolist():
            records = Records(self._text, [rows[row][0] for row in dated])
            days, seconds, _ = records.dates([tags[row] for row in dated])
            if not records.settle().all():
                raise self._text.error("a line's time cannot be read")
            found[dated] = Epoch._from_clock(days, seconds, self._scale) + self._shift - self.zero
        return found

    def date(self, item: Item) -> Epoch:
        tag = item.value.partition("[")[0].strip()
        return self.zero + self.seconds([(item.line, [tag])])[0]

    def metadata(self, block: Block, frame: str, center: str) -> Metadata:
        """For a block in this frame, which its own FRAME_EPOCH may freeze."""
        given = {"REF_FRAME": frame, "CENTER_NAME": center, "TIME_SYSTEM": "TAI"}
        if frozen := block.fields.get(f"{block.kind}_FRAME_EPOCH"):
            given["REF_FRAME_EPOCH"] = str(self.date(frozen).iso("TAI", digits=6)).split()[0]
        labels.frame_named(frame, labels.center_named(center))  # its error leaves out this block
        return Metadata(self._text, {key: Item(block.line, key, x) for key, x in given.items()})
