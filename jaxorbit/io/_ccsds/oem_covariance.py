"""The covariances of an OEM's segment."""

from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

from jaxorbit.ephemeris import LOCAL_AXES, Samples
from jaxorbit.frames import check_center
from jaxorbit.io._ccsds.messages import COVARIANCE, Item, Metadata
from jaxorbit.io._ephemeris.covariances import Matrix, from_lower, with_matrices
from jaxorbit.io._text import labels
from jaxorbit.io._text.reading import Text, number
from jaxorbit.time import Epoch

_LOWER = np.tril_indices(6)


class _Entry(NamedTuple):
    date: Item
    axes: Item | None
    values: list[Item]  # lines of numbers, or XML's elements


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
    return from_lower(numbers)


def _times(dates: list[str], metadata: Metadata, first: Samples) -> np.ndarray:
    """NaN for one that is no date. They are read together where they can be, which is quicker."""
    try:
        return np.asarray(Epoch(dates, metadata.scale) + metadata.shift - first.epoch)
    except ValueError:
        if len(dates) == 1:
            return np.full(1, np.nan)
    return np.concatenate([_times([date], metadata, first) for date in dates])


def _matrix(text: Text, entry: _Entry, time: float, metadata: Metadata, first: Samples) -> Matrix:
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
    return Matrix(entry.date.line, time, axes, values)


def with_covariances(
    text: Text, block: Sequence[Item], metadata: Metadata, segments: list[Samples]
) -> list[Samples]:
    """``segments`` are the stretches between the jumps of one block."""
    if not (entries := list(_entries(block))):
        return segments
    times = _times([entry.date.value.removesuffix("Z") for entry in entries], metadata, segments[0])
    matrices, faults = [], {}
    for entry, time in zip(entries, times, strict=True):
        try:
            matrices.append(_matrix(text, entry, time, metadata, segments[0]))
        except ValueError as error:
            faults[entry.date.line] = str(error).rstrip(".")
    return with_matrices(text, segments, matrices, faults)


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
