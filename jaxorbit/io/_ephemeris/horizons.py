"""Vector tables from JPL's Horizons, as text or CSV, bare or inside its JSON."""

import json
import re
from collections.abc import Iterator

import numpy as np

from jaxorbit.constants import AU, DAY
from jaxorbit.ephemeris import Samples
from jaxorbit.io._ccsds.messages import Item
from jaxorbit.io._ephemeris.tracks import segments_of
from jaxorbit.io._text.labels import center_named, scale_named
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.records import Records
from jaxorbit.time import Epoch

_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, 1 / DAY), "AU-D": (AU, AU / DAY)}
_STATE = ("X", "Y", "Z", "VX", "VY", "VZ")
_FRAMES = (
    (r"B1950|FK4|BODY|OF DATE|IAU_", None),
    (r"ECLIPTIC", "ECLIPTIC"),
    (r"ICRF|J2000", "GCRF"),
)
_DATE = re.compile(r"A\.D\. (\d{4}-\w{3}-\d\d \d\d:\d\d:[\d.]+)")
_SAME_DATE = 1e-5  # days; a calendar date before 1582 is Julian, and is further off than this


def _header(top: list[tuple[int, str]]) -> dict[str, Item]:
    fields = {}
    for at, line in top:
        if found := re.match(r"([A-Z][A-Z -]+?)\s*: (.*?)\s*(\{.*)?$", line, re.IGNORECASE):
            fields[found[1].capitalize()] = Item(at, found[1], found[2])
    return fields


def _labels_of(text: Text, fields: dict[str, Item]) -> dict[str, str]:
    rules = (
        ("Output type", "GEOMETRIC CARTESIAN", "ask for a vector table of geometric states"),
        ("Center-site name", "BODY CENTER|GEOCENTRIC", "ask for a body's centre, as in 500@399"),
    )
    for key, allowed, cure in rules:
        if key in fields and not re.match(allowed, fields[key].value.upper()):
            raise text.error(f"{key} is {fields[key].value!r}; {cure}", fields[key].line)
    frame = fields["Reference frame"]
    plane = fields.get("Coordinate systm") or fields.get("Coordinate system")  # both occur
    described = f"{frame.value} {plane.value if plane else ''}".strip()
    ours = next((name for sign, name in _FRAMES if re.search(sign, described.upper())), None)
    if ours is None:
        raise text.error(f"the frame {described!r} is not supported; ask for ICRF", frame.line)
    target = fields["Target body name"].value
    code = re.search(r"\s*\(([^()]*)\)$", target)
    return {
        "frame": ours,
        "center": center_named(fields["Center body name"].value),
        "name": target[: code.start()] if code else target,
        "designator": code[1] if code else target,
    }


def _column_names(top: list[tuple[int, str]]) -> list[str]:
    """They stand between the last two rules of asterisks."""
    block = re.split(r"\*{20,}", "\n".join(line for _, line in top))[-2].upper()
    return [name.strip() for name in block.split(",")] if "," in block else block.split()


def _records(rows: list[tuple[int, str]]) -> Iterator[tuple[int, str, list[str]]]:
    """Each record's line, the text that holds its calendar date, and its cells."""
    if "," in rows[0][1]:
        yield from ((at, line, line.split(",")) for at, line in rows)
        return
    starts = [k for k, (_, line) in enumerate(rows) if re.match(r"\s*[\d.]+ = ", line)]
    for first, last in zip(starts, [*starts[1:], None], strict=True):
        at, line = rows[first]
        values = " ".join(line for _, line in rows[first + 1 : last])
        yield at, line, [line.split()[0], *re.sub(r"[A-Za-z_]+\s*=", " ", values).split()]


def _epochs(records: Records, julian: list[str], lines: list[str], scale: str) -> Epoch:
    """By the calendar dates, which have more digits, wherever the Julian ones confirm them."""
    mjd = records.numbers(julian, "the Julian date") - 2400000.5
    dates = [found[1] if (found := _DATE.search(line.upper())) else "" for line in lines]
    days, seconds, _ = Records(records.text, records.lines).dates(dates)
    confirmed = abs(days + seconds / DAY - mjd) < _SAME_DATE
    days = np.where(confirmed, days, np.floor(mjd))
    return Epoch._from_clock(days, np.where(confirmed, seconds, (mjd - days) * DAY), scale)


def horizons_of(text: Text) -> list[Samples]:
    if text.content.lstrip().startswith("{"):
        with text.at():
            text = Text(json.loads(text.content)["result"], text.path, skip_bad=text.skip_bad)
    lines = list(text.lines())
    marks = [k for k, (_, line) in enumerate(lines) if line.upper().strip() in ("$$SOE", "$$EOE")]
    if len(marks) != 2 or marks[1] == marks[0] + 1:
        raise text.error("it needs one table of states from $$SOE to $$EOE; it may be cut short")
    top = lines[: marks[0]]
    rows = lines[marks[0] + 1 : marks[1]]
    with text.at():
        fields = _header(top)
        labels = _labels_of(text, fields)
        units = fields["Output units"]
        if (sizes := _UNITS.get(units.value.upper()[:4])) is None:
            raise text.error(f"the units {units.value!r} are not supported", units.line)
        names = _column_names(top)
        if "," not in rows[0][1]:
            names = [name for name in names if name != "DELTA-T"]
        if not (names[0].startswith("JD") and set(_STATE[:3]) <= set(names)):
            raise ValueError("it has no columns JDTDB, X, Y and Z; ask for a vector table")
        scale = scale_named(names[0][2:].replace("CT", "TDB"))[0]
        found = list(_records(rows))
        records = Records(text, [at for at, _, _ in found])

        def cells(place: int) -> list[str]:
            return [row[place] if place < len(row) else "" for _, _, row in found]

        known = _STATE if set(_STATE) <= set(names) else _STATE[:3]
        states = np.stack([records.numbers(cells(names.index(key)), key) for key in known], 1)
        epochs = _epochs(records, cells(0), [line for _, line, _ in found], scale)
        good = records.settle()
        states = states[good] * np.repeat(sizes, 3)[: len(known)]
        return segments_of(text, records.lines[good], epochs[good], states, **labels)  # type: ignore[arg-type]
