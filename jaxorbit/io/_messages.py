"""CCSDS messages, in KVN or XML, as one stream of keywords."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from jaxorbit.io._text import Text, number
from jaxorbit.io._units import factor

MAX_DEPTH = 32
_KEYWORD = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=\s*(.*)")
_UNIT = re.compile(r"(.*?)\s*\[(.*)\]")


class Item(NamedTuple):
    """A keyword and its value. A line of data has no keyword; a marker has no value."""

    line: int
    key: str
    value: str
    unit: str = ""

    def number(self, kind: str = "number") -> float:
        found = _UNIT.fullmatch(self.value)
        value, unit = found.groups() if found else (self.value, self.unit)
        return number(value, self.key) * factor(unit, kind, self.key)


def _kvn(text: Text) -> Iterator[Item]:
    for at, line in text.lines():
        line = line.strip()
        if line[:7].upper() == "COMMENT":
            continue
        if found := _KEYWORD.fullmatch(line):
            yield Item(at, found[1].upper(), found[2])
        else:
            yield Item(at, line.upper(), "") if line.isidentifier() else Item(at, "", line)


def _xml(text: Text) -> list[Item]:
    found: list[Item] = []
    stack: list[tuple[Item, list[str]]] = []
    parser = expat.ParserCreate("utf-8")

    def refuse(*_: object) -> None:
        raise text.error("XML with a DOCTYPE or entities is not accepted", parser.CurrentLineNumber)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) >= MAX_DEPTH:
            raise text.error(f"the XML is nested over {MAX_DEPTH} deep", parser.CurrentLineNumber)
        key = tag.rpartition(":")[2].upper()
        key = (
            f"CCSDS_{key}_VERS"
            if key in ("OMM", "OEM", "OPM")
            else {"METADATA": "META_START"}.get(key, key)
        )
        stack.append((Item(parser.CurrentLineNumber, key, "", attributes.get("units", "")), []))
        if key.endswith(("_VERS", "_START")):
            found.append(stack[-1][0])

    def end(_: str) -> None:
        item, parts = stack.pop()
        if (value := "".join(parts).strip()) and item.key != "COMMENT":
            found.append(item._replace(value=value))

    parser.StartDoctypeDeclHandler, parser.StartElementHandler, parser.EndElementHandler = (
        refuse,
        start,
        end,
    )
    parser.CharacterDataHandler = lambda data: stack[-1][1].append(data)
    body = text.content.lstrip()
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        line = error.lineno + text.content[: -len(body)].count("\n")
        raise text.error(f"the XML is broken ({expat.ErrorString(error.code)})", line) from None
    return found


def items(text: Text) -> list[Item]:
    return _xml(text) if re.match(r"\s*<", text.content) else list(_kvn(text))


def kind_of(text: Text) -> str:
    """ "oem", "opm", "omm", "omm-json", "omm-csv", "sp3", "tle" or "table"."""
    head = text.content[:20000].lstrip()
    if found := re.search(r"CCSDS_(O[EPM]M)_VERS\s*=|<(?:\w+:)?(o[epm]m)\b", head, re.IGNORECASE):
        return (found[1] or found[2]).lower()
    patterns = {
        "omm-json": r"\A(\[\s*[{\]]|\{)",
        "sp3": r"^#[a-d][PV]\d{4}",
        "omm": r"^\s*MEAN_MOTION\s*=",
        "omm-csv": r"mean[_ ]?motion.*[,;\t|]|[,;\t|].*mean[_ ]?motion",
        "tle": r"^\s*1 .{55,}\n\s*2 |^\s*1 [ \w]{5}[UCS] ",
    }
    return next(
        (k for k, p in patterns.items() if re.search(p, head[:8000], re.IGNORECASE | re.MULTILINE)),
        "table",
    )
