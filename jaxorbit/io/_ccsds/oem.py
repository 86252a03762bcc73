"""CCSDS orbit ephemeris messages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from jaxorbit._core.validate import choice
from jaxorbit.ephemeris import Samples
from jaxorbit.io._ccsds.messages import OFFICIAL_FRAMES, STATE, Item, Metadata, header, items
from jaxorbit.io._ccsds.oem_covariance import with_covariances, write_covariances
from jaxorbit.io._ephemeris.tracks import MEAN_NOTICE, segments_of
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike, Text, one_line
from jaxorbit.io._text.records import Records
from jaxorbit.io._text.replacing import replacing
from jaxorbit.time import SCALES, Epoch

_DATE_SLACK = 1.0  # s; headers are often written with fewer digits than rows
_MOST_DEGREE = 31
_MEAN_COMMENT = "Mean states of an averaged flight, not osculating ones"


class _Rows(NamedTuple):
    lines: np.ndarray
    days: np.ndarray
    seconds: np.ndarray
    states: np.ndarray


def _rows_in(text: Text, first: int, block: str) -> _Rows:
    """A block of lines, each a date and a state, and perhaps an acceleration."""
    words = block.split()
    count = block.count("\n") + (not block.endswith("\n"))
    if len(words) == 7 * count and all(":" in word for word in words[::7]):
        records = Records(text, first + np.arange(count))
    else:
        rows = [(at, line.split()) for at, line in enumerate(block.split("\n"), first)]
        rows = [(at, cells) for at, cells in rows if cells]
        records = Records(text, [at for at, _ in rows])
        sizes = np.array([len(cells) - 1 for _, cells in rows], int)
        records.reject(
            (sizes != 6) & (sizes != 9),
            lambda row: f"a state needs a date and 6 or 9 numbers, not {sizes[row]}",
        )
        words = [word for _, cells in rows for word in (cells + ["0"] * 6)[:7]]
    days, seconds, _ = records.dates(words[::7])
    states = np.stack([records.numbers(words[k::7], key) for k, key in enumerate(STATE, 1)], 1)
    good = records.settle()
    return _Rows(records.lines[good], days[good], seconds[good], states[good])


def _xml_rows(text: Text, rows: list[tuple[Item, list[float]]]) -> _Rows:
    records = Records(text, [date.line for date, _ in rows])
    days, seconds, _ = records.dates([date.value for date, _ in rows])
    good = records.settle()
    states = np.reshape([state for _, state in rows], (-1, 6))
    return _Rows(records.lines[good], days[good], seconds[good], states[good])


def interpolation_of(text: Text, fields: Mapping[str, Item]) -> dict[str, Any]:
    named = fields.get("INTERPOLATION")
    degree = fields.get("INTERPOLATION_DEGREE")
    if named is None or not named.value:
        return {}
    method = named.value.lower()
    if method == "linear":
        return {"interpolation": "lagrange", "degree": 1}
    if method not in ("lagrange", "hermite"):
        text.warn(f"INTERPOLATION = {named.value} is not supported; Hermite's is used", named.line)
        return {}
    if degree is None:
        return {"interpolation": method}
    with text.at(degree.line):
        if degree.number() not in range(1, _MOST_DEGREE + 1):
            raise ValueError(f"INTERPOLATION_DEGREE must be from 1 to {_MOST_DEGREE}")
        return {"interpolation": method, "degree": int(degree.number())}


def _check_ends(
    text: Text, fields: Mapping[str, Item], metadata: Metadata, epochs: Epoch, last_line: int
) -> None:
    if "START_TIME" in fields and epochs[0] - metadata.date(fields["START_TIME"]) > _DATE_SLACK:
        text.warn("the states begin later than START_TIME", fields["START_TIME"].line)
    if "STOP_TIME" not in fields:
        return
    missing = metadata.date(fields["STOP_TIME"]) - epochs[-1]
    if missing <= _DATE_SLACK:
        return
    cause = f"the states end {missing:,.0f} s before STOP_TIME"
    # With no line break after it, the last number may have lost digits.
    if last_line == text.content.count("\n") + 1 and text.content[-1] not in " \t>":
        raise text.error(f"it is cut short: {cause}; get the whole file", last_line)
    text.warn(f"{cause}, so the file may be cut short", last_line)


def _segment(text: Text, block: list[Item]) -> list[Samples]:
    fields: dict[str, Item] = {}
    parts: list[_Rows] = []
    tagged: list[tuple[Item, list[float]]] = []
    in_covariance = is_mean = False
    for item in block:
        if item.key in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = item.key == "COVARIANCE_START"
        elif in_covariance:
            continue
        elif item.key == "COMMENT":
            is_mean |= item.value.lower() == _MEAN_COMMENT.lower()
        elif not item.key:
            parts += [_rows_in(text, *lines) for lines in text.blocks(*item.span, item.line)]
        else:
            fields[item.key] = item
        if item.key == "Z_DOT":  # XML's form of a row
            with text.at(item.line):
                state = [fields.pop(key).number(kind) for key, kind in STATE.items()]
                tagged.append((fields.pop("EPOCH"), state))
    rows = _Rows(*map(np.concatenate, zip(*parts, _xml_rows(text, tagged), strict=True)))
    with text.at(block[0].line):
        if not len(rows.lines):
            raise ValueError("this segment has no states")
        metadata = Metadata(text, fields)
        epochs = Epoch._from_clock(rows.days, rows.seconds, metadata.scale) + metadata.shift
        states = rows.states @ metadata.thaw().T if metadata.frozen else rows.states
    _check_ends(text, fields, metadata, epochs, int(rows.lines[-1]))
    ends = (fields.get(f"USEABLE_{end}_TIME") for end in ("START", "STOP"))
    useable = [metadata.date(end) if end and end.value else None for end in ends]
    if is_mean:
        text.warn(MEAN_NOTICE)
    options = metadata.labels | interpolation_of(text, fields) | {"mean": is_mean}
    segments = segments_of(text, rows.lines, epochs, states, useable=useable, **options)
    return with_covariances(text, block, metadata, segments)


def _blocks(text: Text) -> Iterator[list[Item]]:
    block: list[Item] = []
    for item in items(text, comments=True):
        if item.key == "META_START" and block:
            yield block
            block = []
        if item.key == "META_START" or block:
            block.append(item)
    if not block:
        raise text.error("this is not an OEM: it has no META_START")
    yield block


def oem_of(text: Text) -> list[Samples]:
    return [segment for block in _blocks(text) for segment in _segment(text, block)]


def read_oem(path: PathLike) -> list[Samples]:
    """The segments of an OEM (KVN or XML), each in its own frame and about its own centre.

    Each keeps its useable span, its interpolation and its covariances, which are turned to its own
    axes. Two states at one time end a segment and begin the next. A frame frozen at REF_FRAME_EPOCH
    is turned to the GCRF. Accelerations are passed over.

    Args:
        path: the file.

    Returns:
        The ``ephemeris.Samples`` of each, in order.
    """
    with reading(path, "oem") as text:
        return oem_of(text)


def _write_segment(file: IO[str], segment: Samples, scale: str) -> None:
    states = np.asarray(segment.states)
    kept = np.isfinite(states).all(axis=1)
    if not kept.any():
        raise ValueError(f"{segment.name or 'The ephemeris'} has no finite state to write.")
    times = np.asarray(segment.times)[kept]
    dates = (segment.epoch + times).iso(scale, digits=9)
    useable = np.clip(segment.useable, times[0], times[-1])
    metadata = {
        "OBJECT_NAME": segment.name,
        "OBJECT_ID": segment.designator,
        "CENTER_NAME": segment.center.upper(),
        "REF_FRAME": OFFICIAL_FRAMES.get(segment.frame, segment.frame),
        "TIME_SYSTEM": scale,
        "START_TIME": dates[0],
    }
    if (useable != times[[0, -1]]).any():
        first, last = (segment.epoch + useable).iso(scale, digits=9)
        metadata |= {"USEABLE_START_TIME": first, "USEABLE_STOP_TIME": last}
    metadata["STOP_TIME"] = dates[-1]
    # Other readers refuse a degree for which there are too few rows.
    if (segment.interpolation, segment.degree) != ("hermite", 7):
        values = len(times) * (2 if segment.interpolation == "hermite" else 1)
        metadata["INTERPOLATION"] = segment.interpolation.upper()
        metadata["INTERPOLATION_DEGREE"] = str(max(1, min(segment.degree, values - 1)))
    file.write("\nMETA_START\n" + (f"COMMENT {_MEAN_COMMENT}\n" if segment.mean else ""))
    file.writelines(f"{key} = {one_line(value) or 'UNKNOWN'}\n" for key, value in metadata.items())
    file.write("META_STOP\n\n")
    layout = "%s" + " %.9f" * 3 + " %.12f" * 3 + "\n"
    rows = zip(dates, states[kept].tolist(), strict=True)
    file.writelines(layout % (date, *state) for date, state in rows)
    write_covariances(file, segment, scale)


def write_oem(
    path: PathLike,
    segments: Samples | Sequence[Samples],
    *,
    scale: str = "UTC",
    originator: str = "jaxorbit",
) -> None:
    """Write one object's ephemeris as an OEM (KVN), with any covariance that it has.

    NaN states, which follow an impact or a decay, are left out.

    Args:
        path: the file.
        segments: ``ephemeris.Samples``, or several.
        scale: the time scale of the dates.
        originator: for the header.
    """
    segments = [segments] if isinstance(segments, Samples) else segments
    scale = choice(scale, SCALES, "time scale")
    if len({(segment.name, segment.designator) for segment in segments}) != 1:
        raise ValueError("An OEM holds exactly one object; write a file for each.")
    with replacing(path) as file:
        file.writelines(f"{key} = {value}\n" for key, value in header("OEM", originator).items())
        for segment in segments:
            _write_segment(file, segment, scale)
