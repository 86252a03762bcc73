"""The covariances of an OEM's segment.

One that cannot be used is warned of and left out, since the states are good without it.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

from jaxorbit.ephemeris import LOCAL_AXES, Samples, is_definite
from jaxorbit.frames import check_center
from jaxorbit.io._ccsds.messages import COVARIANCE, Item, Metadata
from jaxorbit.io._text import labels
from jaxorbit.io._text.reading import Text, number
from jaxorbit.time import Epoch

_LOWER = np.tril_indices(6)
_SLACK = 1e-6  # s, of a rounded date


class _Entry(NamedTuple):
    date: Item
    axes: Item | None
    values: list[Item]  # lines of numbers, or XML's elements


class _Matrix(NamedTuple):
    line: int
    time: float  # from the first segment's epoch
    axes: str
    values: np.ndarray


def _entries(block: Sequence[Item]) -> Iterator[_Entry]:
    entry, in_block = None, False
    for item in block:
        if item.key in ("EPOCH", "COVARIANCE_START", "COVARIANCE_STOP"):
            # In XML a state has an EPOCH too.
            if entry and (in_block or entry.values):
                yield entry
            entry = _Entry(item, None, []) if item.key == "EPOCH" else None
            in_block = in_block if entry else item.key == "COVARIANCE_START"
        elif entry and item.key == "COV_REF_FRAME":
            entry = entry._replace(axes=item)
        elif entry and (item.key in COVARIANCE or (in_block and not item.key)):
            entry.values.append(item)
    if entry and (in_block or entry.values):
        yield entry


def _values(text: Text, entry: _Entry) -> np.ndarray:
    if named := {item.key: item for item in entry.values if item.key}:
        numbers = [named[key].number(kind) for key, kind in COVARIANCE.items() if key in named]
    else:
        words = " ".join(text.content[slice(*item.span)] for item in entry.values).split()
        numbers = [number(word, "a covariance") for word in words]
        # With no line break after it, the last number may have lost digits.
        if entry.values and entry.values[-1].span[1] == len(text.content):
            raise ValueError("the file ends before COVARIANCE_STOP")
    if len(numbers) != len(COVARIANCE):
        raise ValueError(f"it has {len(numbers)} numbers and not {len(COVARIANCE)}")
    matrix = np.zeros((6, 6))
    matrix[_LOWER] = matrix.T[_LOWER] = numbers
    return matrix


def _times(dates: list[str], metadata: Metadata, first: Samples) -> np.ndarray:
    """NaN for one that is no date. They are read together where they can be, which is quicker."""
    try:
        return np.asarray(Epoch(dates, metadata.scale) + metadata.shift - first.epoch)
    except ValueError:
        if len(dates) == 1:
            return np.full(1, np.nan)
    return np.concatenate([_times([date], metadata, first) for date in dates])


def _matrix(text: Text, entry: _Entry, time: float, metadata: Metadata, first: Samples) -> _Matrix:
    if np.isnan(time):
        raise ValueError(f"{entry.date.value!r} is no date")
    values, axes = _values(text, entry), metadata.given_frame
    if entry.axes and entry.axes.value:
        axes = labels.covariance_axes(entry.axes.value, first.center)
    if metadata.frozen is not None and axes == metadata.given_frame:
        turn = metadata.thaw()
        values, axes = turn @ values @ turn.T, "GCRF"
    if axes not in LOCAL_AXES:
        check_center(axes, first.center)
    return _Matrix(entry.date.line, time, axes, values)


def _usable(text: Text, entries: list[_Entry], metadata: Metadata, first: Samples) -> list[_Matrix]:
    if not entries:
        return []
    times = _times([entry.date.value.removesuffix("Z") for entry in entries], metadata, first)
    matrices, faults = [], {}
    for entry, time in zip(entries, times, strict=True):
        try:
            matrices.append(_matrix(text, entry, time, metadata, first))
        except ValueError as error:
            faults[entry.date.line] = str(error).rstrip(".")
    are_good = is_definite(np.reshape([matrix.values for matrix in matrices], (-1, 6, 6)))
    for row in np.flatnonzero(~are_good):
        faults[matrices[row].line] = "it is not positive semi-definite"
    if faults:
        others = f", like {len(faults) - 1} more" if len(faults) > 1 else ""
        text.warn(f"this covariance is left out{others}: {faults[min(faults)]}", min(faults))
    return list(itertools.compress(matrices, are_good))


def _with_matrices(text: Text, segment: Samples, matrices: list[_Matrix], start: float) -> Samples:
    times = np.array([matrix.time for matrix in matrices]) - start
    values, names = np.array([x.values for x in matrices]), np.array([x.axes for x in matrices])
    is_kept = np.append(True, np.diff(times) > 0)
    is_kept &= ~np.isin(names, LOCAL_AXES) | segment._has_rows_around(times)
    for row in np.flatnonzero(~is_kept)[:1]:
        cause = "it repeats a date, or is on the orbit's axes at a date that has no state"
        text.warn(f"this covariance is left out: {cause}", matrices[row].line)
    for axes in set(names[is_kept]):
        rows = is_kept & (names == axes)
        values[rows] = segment._turned(values[rows], times[rows], str(axes), segment.frame)
    return segment.with_covariance(values[is_kept], times[is_kept]) if is_kept.any() else segment


def with_covariances(
    text: Text, block: Sequence[Item], metadata: Metadata, segments: list[Samples]
) -> list[Samples]:
    """``segments`` are the stretches between the jumps of one block."""
    matrices = _usable(text, list(_entries(block)), metadata, segments[0])
    if not matrices:
        return segments
    matrices.sort(key=lambda matrix: matrix.time)
    starts = [float(segment.epoch - segments[0].epoch) for segment in segments]
    shares: list[list[_Matrix]] = [[] for _ in segments]
    for matrix, following in zip(matrices, [*matrices[1:], None], strict=False):
        # Of two at the instant of a jump, the first is from before it.
        is_before = following is not None and following.time == matrix.time
        place = np.searchsorted(starts[1:], matrix.time + (-_SLACK if is_before else _SLACK))
        shares[place].append(matrix)
    return [
        _with_matrices(text, segment, own, start) if own else segment
        for segment, own, start in zip(segments, shares, starts, strict=True)
    ]


def write_covariances(file: IO[str], segment: Samples, scale: str) -> None:
    """On the segment's own axes, and with every digit: a long prediction's is nearly singular."""
    if segment.covariance is None:
        return
    values = np.asarray(segment.covariance)[:, _LOWER[0], _LOWER[1]]
    is_kept = np.isfinite(values).all(axis=1)
    if not is_kept.any():
        return
    dates = (segment.epoch + np.asarray(segment.covariance_times)[is_kept]).iso(scale, digits=9)
    layout = "EPOCH = %s\n" + "".join(" ".join(["%.16e"] * k) + "\n" for k in range(1, 7))
    rows = zip(dates, values[is_kept].tolist(), strict=True)
    file.write("\nCOVARIANCE_START\n")
    file.writelines(layout % (date, *numbers) for date, numbers in rows)
    file.write("COVARIANCE_STOP\n")
