"""CCSDS messages, in KVN or XML, as one stream of keywords."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from jaxorbit import frames
from jaxorbit.frames import EARTH_FIXED, check_center
from jaxorbit.io._text import labels
from jaxorbit.io._text.reading import Text, number, one_line
from jaxorbit.io._text.units import factor
from jaxorbit.time import Epoch

MAX_DEPTH = 32
_NEARLY_ALIKE = 0.9  # the share of their letters that two keywords have in common
STATE = {"X": "length", "Y": "length", "Z": "length"}
STATE |= {"X_DOT": "speed", "Y_DOT": "speed", "Z_DOT": "speed"}
# The lower triangle's keywords, row by row, and their kinds of unit.
COVARIANCE = {
    f"C{row}_{column}": ("length²", "length·speed", "speed²")[i // 3 + j // 3]
    for i, row in enumerate(STATE)
    for j, column in enumerate(list(STATE)[: i + 1])
}
OFFICIAL_FRAMES = {
    "ITRF": "ITRF2020",
    "ECLIPTIC": "ECLIPJ2000",
    "PEF": "GTOD",
    "MOON_FIXED": "IAU_MOON",
    "MARS_FIXED": "IAU_MARS",
}
_WORD_LINE = re.compile(r"\n[ \t]*([A-Za-z].*)")
_KEYWORD = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=\s*(.*)")
_UNIT = re.compile(r"(.*?)\s*\[(.*)\]")
# The elements that stand for a keyword which has no value in KVN.
_XML_MARKERS = {kind: f"CCSDS_{kind}_VERS" for kind in ("OMM", "OEM", "OPM", "OCM", "CDM", "TDM")}
_XML_MARKERS |= {block: f"{block}_START" for block in ("TRAJ", "PHYS", "COV", "MAN", "PERT", "OD")}
_XML_MARKERS["METADATA"] = "META_START"
_OF_DATE = ("TOD", "MOD", "TEME", "CIRS", "ECLIPTIC_OF_DATE")


class Item(NamedTuple):
    """A keyword and its value. A marker has no value; lines of data have only their ``span``."""

    line: int
    key: str
    value: str
    unit: str = ""
    span: tuple[int, int] = (0, 0)  # in the file's content

    def number(self, kind: str = "number") -> float:
        value, unit = with_unit(self)
        return number(value, self.key) * factor(unit, kind, self.key)


def with_unit(item: Item) -> tuple[str, str]:
    """An item's value, and its unit: in brackets after that, or as XML's attribute."""
    found = _UNIT.fullmatch(item.value)
    return (found[1], found[2]) if found else (item.value, item.unit)


def misspelling(key: str, known: Collection[str]) -> str | None:
    """The keyword that an unknown one is a letter or two away from."""
    return next(iter(difflib.get_close_matches(key, sorted(known), 1, _NEARLY_ALIKE)), None)


def _kvn(text: Text, comments: bool) -> Iterator[Item]:
    content = "\n" + text.content  # so that a match begins where its line does in the file
    line, done = 1, 0
    for match in _WORD_LINE.finditer(content):
        if content[done : match.start()].strip():
            yield Item(line, "", "", span=(done, match.start()))
        line += text.content.count("\n", done, match.start())
        words = match[1].strip()
        if words[:7].upper() == "COMMENT":
            if comments:
                yield Item(line, "COMMENT", words[7:].lstrip(" \t="))
        elif found := _KEYWORD.fullmatch(words):
            yield Item(line, found[1].upper(), found[2])
        elif words.isidentifier():
            yield Item(line, words.upper(), "")
        else:
            yield Item(line, "", "", span=match.span())
        line = line + 1
        done = match.end()
    if text.content[done:].strip():
        yield Item(line, "", "", span=(done, len(text.content)))


def _xml(text: Text, comments: bool) -> list[Item]:
    found: list[Item] = []
    stack: list[tuple[Item, list[str]]] = []
    parser = expat.ParserCreate("utf-8")

    def refuse(*_: object) -> None:
        raise text.error("XML with a DOCTYPE or entities is not accepted", parser.CurrentLineNumber)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) >= MAX_DEPTH:
            raise text.error(f"the XML is nested over {MAX_DEPTH} deep", parser.CurrentLineNumber)
        key = tag.rpartition(":")[2].upper()
        key = _XML_MARKERS.get(key, key)
        stack.append((Item(parser.CurrentLineNumber, key, "", attributes.get("units", "")), []))
        if key.endswith(("_VERS", "_START")):
            found.append(stack[-1][0])

    def end(_: str) -> None:
        item, parts = stack.pop()
        if (value := "".join(parts).strip()) and (comments or item.key != "COMMENT"):
            found.append(item._replace(value=value))

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda data: stack[-1][1].append(data)
    body = text.content.lstrip()
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        line = error.lineno + text.content[: -len(body)].count("\n")
        raise text.error(f"the XML is broken ({expat.ErrorString(error.code)})", line) from None
    return found


def items(text: Text, comments: bool = False) -> Iterator[Item]:
    is_xml = re.match(r"\s*<", text.content)
    return iter(_xml(text, comments)) if is_xml else _kvn(text, comments)


def header(kind: str, originator: str) -> dict[str, str]:
    """The keywords with which a message of this kind begins."""
    return {
        f"CCSDS_{kind}_VERS": "2.0",
        "CREATION_DATE": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR": one_line(originator),
    }


class Metadata:
    """The keywords that say whose states these are, in which frame and on which time scale.

    Attributes:
        labels: name, designator, center and frame.
        given_frame: the message's own, which ``thaw`` does not change.
        frozen: for axes that stand still as they were at REF_FRAME_EPOCH, that epoch.
    """

    def __init__(self, text: Text, fields: Mapping[str, Item]) -> None:
        self._text = text
        frame = fields["REF_FRAME"]
        scale = fields["TIME_SYSTEM"]
        center = labels.center_named(fields["CENTER_NAME"].value)
        with text.at(frame.line):
            self.labels = {"center": center, "frame": labels.frame_named(frame.value, center)}
            check_center(self.labels["frame"], center)
        self.given_frame = self.labels["frame"]
        for ours, key in (("name", "OBJECT_NAME"), ("designator", "OBJECT_ID")):
            self.labels[ours] = fields[key].value if key in fields else ""
        with text.at(scale.line):
            self.scale, self.shift = labels.scale_named(scale.value)
        self.frozen = None
        if given := fields.get("REF_FRAME_EPOCH"):
            if self.labels["frame"] in _OF_DATE:
                self.frozen = self.date(given)
            elif self.labels["frame"] in (*EARTH_FIXED, "MCI"):
                text.warn(f"REF_FRAME_EPOCH is not applied to {frame.value}", given.line)

    def date(self, item: Item) -> Epoch:
        with self._text.at(item.line):
            return Epoch(item.value.removesuffix("Z"), self.scale) + self.shift

    def thaw(self) -> np.ndarray:
        """Relabel a frozen frame as the GCRF, and give the ``(6, 6)`` that turns states to it."""
        rotation = frames.rotation(self.given_frame, "GCRF", self.frozen)
        self.labels["frame"] = "GCRF"
        return np.kron(np.eye(2), rotation)
