"""Ephemerides in the US Space Force's Modified ITC format, as SpaceX publishes Starlink's.

A record is a line with a date and a state in EME2000, and then the lower triangle of its covariance
on three lines.
"""

import re
from pathlib import Path

import numpy as np

from jaxorbit.ephemeris import Samples
from jaxorbit.io._ephemeris.covariances import Matrix, from_lower, with_matrices
from jaxorbit.io._ephemeris.tracks import segments_of
from jaxorbit.io._text import labels
from jaxorbit.io._text.reading import Text, number
from jaxorbit.io._text.records import Records
from jaxorbit.time import Epoch

_DATE = re.compile(r"(\d\d)?(\d\d)(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)")
_FILE_NAME = re.compile(r"([A-Z0-9]+)_(\d+)_(.+?)_\d{7}_", re.IGNORECASE)
_STOP = re.compile(r"ephemeris_stop\s*:\s*([\d-]+)[ T]+([\d:.]+)", re.IGNORECASE)
_STATE, _TRIANGLE = 6, 21
_FIRST_YEAR = 57  # of two digits, as in a TLE
_DATE_SLACK = 1.0  # s


def _iso(found: re.Match[str]) -> str:
    century, year, day, hour, minute, second = found.groups()
    century = century or ("19" if int(year) >= _FIRST_YEAR else "20")
    return f"{century}{year}-{day}T{hour}:{minute}:{second.rstrip('.')}"


def _labels(text: Text) -> dict[str, str]:
    """Only the file's name says whose it is: MEME_<number>_<name>_<day and time>_..."""
    name = Path(text.path).name
    found = _FILE_NAME.match(name)
    if found and labels.as_frame(found[1]) not in (None, "EME2000"):
        raise text.error(f"its name gives the frame {found[1]}, and only MEME is supported")
    if not found:
        return {"name": name.partition(".")[0], "designator": ""}
    return {"name": found[3], "designator": str(int(found[2]))}


def _check_end(text: Text, header: str, last: Epoch, line: int) -> None:
    # With no line break or whole exponent after it, the last number may have lost digits.
    if not re.search(r"(\s|[eE][-+]\d\d)\Z", text.content[-5:]):
        raise text.error("it is cut short; if it is not, add a line break at its end", line)
    if stop := _STOP.search(header):
        with text.at():
            missing = Epoch(f"{stop[1]}T{stop[2]}") - last
        if missing > _DATE_SLACK:
            cause = f"the states end {missing:,.0f} s before ephemeris_stop"
            text.warn(f"{cause}, so the file may be cut short", line)


def starlink_of(text: Text) -> list[Samples]:
    header: list[tuple[int, str]] = []
    rows: list[tuple[int, str, list[str]]] = []
    for line, content in text.lines():
        first, *words = content.split() or [""]
        if date := _DATE.fullmatch(first):
            rows.append((line, _iso(date), words))
        elif rows:
            rows[-1][2].extend(content.split())
        else:
            header.append((line, content.strip()))
    if not (rows and header):
        raise text.error("a Starlink ephemeris has a header and then records, and this lacks one")
    records = Records(text, [line for line, *_ in rows])
    sizes = np.array([len(words) for *_, words in rows])
    usual = _STATE if (sizes == _STATE).all() and len(rows) > 1 else _STATE + _TRIANGLE
    records.reject(sizes != usual, lambda row: f"this record has {sizes[row]} numbers, not {usual}")
    cells = zip(*((words + ["0"] * usual)[:usual] for *_, words in rows), strict=True)
    table = np.stack([records.numbers(column, "a value", number) for column in cells], axis=1)
    days, seconds, _ = records.dates([date for _, date, _ in rows])
    if not (good := records.settle()).any():
        raise text.error("none of its records can be read")
    lines, table = records.lines[good], table[good]
    with text.at():
        epochs = Epoch._from_clock(days[good], seconds[good], "UTC")
    _check_end(text, " ".join(content for _, content in header), epochs[-1], int(lines[-1]))
    named = {"frame": "EME2000", "center": "earth", **_labels(text)}
    segments = segments_of(text, lines, epochs, table[:, :_STATE], **named)  # type: ignore[arg-type]
    text.report_skipped()
    if usual == _STATE:
        return segments
    with text.at(header[-1][0], prefix="the header's last line names the covariance's axes, and "):
        axes = labels.covariance_axes(header[-1][1], "earth")
    each = zip(lines.tolist(), epochs - segments[0].epoch, table[:, _STATE:], strict=True)
    # Zeros stand for no covariance.
    matrices = [Matrix(line, time, axes, from_lower(x)) for line, time, x in each if x.any()]
    return with_matrices(text, segments, matrices, {})
