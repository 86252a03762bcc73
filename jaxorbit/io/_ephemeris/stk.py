"""STK's ephemeris files (.e)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxorbit.ephemeris import Samples
from jaxorbit.frames import check_center
from jaxorbit.io._ccsds.messages import Item
from jaxorbit.io._ephemeris.tracks import segments_of
from jaxorbit.io._text.labels import as_scale, center_named, frame_named
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.records import Records
from jaxorbit.io._text.units import factor
from jaxorbit.time import Epoch

_COLUMNS = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
# What STK takes when a keyword is left out.
_DEFAULTS = {
    "centralbody": "Earth",
    "coordinatesystem": "Fixed",
    "distanceunit": "Meters",
    "interpolationmethod": "Lagrange",
    "interpolationsamplesm1": "5",
    "timeformat": "EpSec",
}
_ELAPSED = {"epsec": 1.0, "epmin": 60.0, "ephr": 3600.0, "epday": 86400.0}


def _scan(text: Text) -> tuple[dict[str, Item], Item, list[tuple[int, list[str]]]]:
    """The keywords, the one that begins the states, and the rows under it."""
    fields = {key: Item(1, key, value) for key, value in _DEFAULTS.items()}
    layout = None
    rows = []
    reading = False
    ended = False
    for at, line in text.lines():
        words = line.split()
        key = words[0].lower()
        if key.startswith("#"):
            continue
        if not key[0].isalpha():
            if reading:
                rows.append((at, words))
            continue
        reading = key.startswith("ephemeris") and len(words) == 1
        ended = line.lower().split() == ["end", "ephemeris"]
        item = Item(at, words[0], " ".join(words[1:]))
        fields[key.replace("interpolationorder", "interpolationsamplesm1")] = item
        layout = item if reading else layout
    if layout is None or not rows:
        raise text.error("it has no EphemerisTimePosVel with states under it")
    if layout.key.lower() not in _COLUMNS:
        raise text.error(f"{layout.key} is not supported; use EphemerisTimePosVel", layout.line)
    promised = fields.get("numberofephemerispoints")
    if promised:
        with text.at(promised.line):
            count = int(promised.number())
        counts = f"NumberOfEphemerisPoints is {count} and there are {len(rows)}"
        if len(rows) < count and not ended:
            raise text.error(f"it is cut short: {counts}")
        if len(rows) != count:
            text.warn(counts, promised.line)
        rows = rows[: max(count, 1)]  # as STK does
    elif not ended:
        text.warn("it has no END Ephemeris, so it may be cut short")
    return fields, layout, rows


def _epochs(text: Text, fields: dict[str, Item], records: Records, cells: list[str]) -> Epoch:
    layout = fields["timeformat"]
    name = layout.value.lower()
    if "timescale" in fields and fields["timescale"].value.upper() != "UTC":
        raise text.error("TimeScale is not supported; write UTC", fields["timescale"].line)
    if name in _ELAPSED:
        seconds = records.numbers(cells, "the time") * _ELAPSED[name]
        records.settle()
        if (start := fields.get("scenarioepoch")) is None:
            raise text.error("ScenarioEpoch is missing")
        with text.at(start.line):
            return Epoch(start.value) + seconds
    if name in ("jdate", "modjdate"):
        days = records.numbers(cells, "the date")
        records.settle()
        return Epoch.from_jd(days) if name == "jdate" else Epoch.from_mjd(days)
    scale = as_scale("UTC" if name.startswith("iso-y") else name)
    if scale is None:
        raise text.error(f"TimeFormat {layout.value} is not supported; use EpSec", layout.line)
    days, seconds, _ = records.dates(cells)
    records.settle()
    with text.at():
        return Epoch._from_clock(days, seconds, scale[0])


def _labels_of(text: Text, fields: dict[str, Item]) -> dict[str, Any]:
    center = center_named(fields["centralbody"].value)
    system = fields["coordinatesystem"]
    method = fields["interpolationmethod"]
    with text.at(system.line):
        inertial = (center, system.value.lower()) == ("earth", "inertial")
        frame = "GCRF" if inertial else frame_named(system.value, center)
        check_center(frame, center)
    name = re.sub(r"(\.e)?(\.(gz|bz2|xz|Z))?$", "", Path(text.path).name, count=1)
    labels: dict[str, Any] = {"center": center, "frame": frame, "name": name, "designator": name}
    with text.at(fields["interpolationsamplesm1"].line):
        points = int(fields["interpolationsamplesm1"].number()) + 1
    if method.value.lower() == "lagrange":
        return labels | {"interpolation": "lagrange", "degree": points - 1}
    if method.value.lower() in ("hermite", "hermitian"):
        return labels | {"interpolation": "hermite", "degree": 2 * points - 1}
    text.warn(f"{method.value} interpolation is not supported; the default is used", method.line)
    return labels


def stk_of(text: Text) -> list[Samples]:
    fields, layout, rows = _scan(text)
    width = _COLUMNS[layout.key.lower()]
    records = Records(text, [at for at, _ in rows])
    records.reject(
        np.array([len(words) <= width for _, words in rows]),
        f"a row needs a time and {width} numbers",
    )
    rows = [(at, words) for (at, words), good in zip(rows, records.settle(), strict=True) if good]
    records = Records(text, [at for at, _ in rows])
    known = range(-width, min(width, 6) - width)
    columns = [records.numbers([words[k] for _, words in rows], "a value") for k in known]
    epochs = _epochs(text, fields, records, [" ".join(words[:-width]) for _, words in rows])
    with text.at(fields["distanceunit"].line):
        size = factor(fields["distanceunit"].value, "length", "DistanceUnit")
    good = records.good
    if not good.any():
        raise text.error("it has no usable states")
    states = size * np.stack(columns, axis=1)[good]
    return segments_of(text, records.lines[good], epochs[good], states, **_labels_of(text, fields))
