"""Space-Track's flat JSON and CSV forms of a CDM, as the keywords of the standard's own.

An object's keyword has SAT1_ or SAT2_ before it, and a unit stands under the keyword with _UNIT.
"""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

from jaxorbit.io._ccsds.messages import Item
from jaxorbit.io._text.reading import Text

_PARTS = ("", "SAT1_", "SAT2_")
_OF_THE_SITE = ("CONSTELLATION", "CDM_ID", "FILENAME", "INSERT_EPOCH", "GID")  # kept as comments


def _json_records(text: Text) -> Iterator[tuple[int, list[tuple[str, Any]]]]:
    try:
        # As pairs, so that a keyword which is given twice is not lost.
        content = json.loads(text.content, object_pairs_hook=tuple, parse_float=str)
    except json.JSONDecodeError as error:
        raise text.error(f"the JSON is broken or cut short ({error.msg})", error.lineno) from None
    for record in content if isinstance(content, list) else [content]:
        if not isinstance(record, tuple):
            raise text.error("the JSON must be a message, or a list of messages")
        yield 0, list(record)


def _csv_records(text: Text) -> Iterator[tuple[int, list[tuple[str, Any]]]]:
    heading = next(line for line in text.content.split("\n") if "SAT" in line.upper())
    delimiter = max(",;\t", key=heading.count)
    reader = csv.reader(io.StringIO(text.content), delimiter=delimiter, skipinitialspace=True)
    rows = (row for row in reader if any(map(str.strip, row)))
    keys = next(row for row in rows if any(cell.upper().startswith("SAT") for cell in row))
    for row in rows:
        if len(row) < len(keys) or any(row[len(keys) :]):
            raise text.error(f"this row has {len(row)} cells, not {len(keys)}", reader.line_num)
        if row != keys:  # which repeat where files were joined
            yield reader.line_num, list(zip(keys, row, strict=False))


def _items(line: int, record: list[tuple[str, Any]]) -> list[Item]:
    words = [(key.strip().upper(), str(x).strip()) for key, x in record if x is not None]
    units = {key.removesuffix("_UNIT"): x for key, x in words if key.endswith("_UNIT")}
    parts: dict[str, list[Item]] = {part: [] for part in _PARTS}
    for whole, value in words:
        part = whole[:5] if whole[:5] in _PARTS else ""
        key = whole.removeprefix(part)
        if not value or not key or key.endswith("_UNIT") or key == "CCSDS_CDM_VERS":
            continue
        if key.startswith("COMMENT"):
            parts[part].append(Item(line, "COMMENT", value))
        elif key in _OF_THE_SITE:
            parts[part].append(Item(line, "COMMENT", f"{key} = {value}"))
        else:
            parts[part].append(Item(line, key, value, units.get(whole, "")))
    # A comment just above OBJECT would be taken for that object's, so none comes last in its part.
    order = {"OBJECT": 0, "COMMENT": 1}
    return [x for own in parts.values() for x in sorted(own, key=lambda x: order.get(x.key, 2))]


def flat_messages(text: Text) -> list[list[Item]]:
    is_json = re.match(r"\s*[\[{]", text.content)
    with text.at():
        records = list(_json_records(text) if is_json else _csv_records(text))
    if not records:
        raise text.error("it has a header and no message")
    return [_items(*record) for record in records]
