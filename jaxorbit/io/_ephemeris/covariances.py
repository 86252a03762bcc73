"""From a file's covariances to those of its ephemerides.

One that cannot be used is warned of and left out, since the states are good without it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxorbit.ephemeris import LOCAL_AXES, Samples, is_definite
from jaxorbit.io._text.reading import Text

_SLACK = 1e-6  # s, of a rounded date


class Matrix(NamedTuple):
    line: int
    time: float  # from the first segment's epoch
    axes: str
    values: np.ndarray


def from_lower(numbers: np.ndarray | list[float], size: int = 6) -> np.ndarray:
    """A symmetric matrix from its lower triangle, row by row."""
    matrix, lower = np.zeros((size, size)), np.tril_indices(size)
    matrix[lower] = matrix.T[lower] = numbers
    return matrix


def _usable(text: Text, matrices: list[Matrix], faults: dict[int, str]) -> list[Matrix]:
    are_good = is_definite(np.reshape([matrix.values for matrix in matrices], (-1, 6, 6)))
    for row in np.flatnonzero(~are_good):
        faults[matrices[row].line] = "it is not positive semi-definite"
    if faults:
        others = f", like {len(faults) - 1} more" if len(faults) > 1 else ""
        text.warn(f"this covariance is left out{others}: {faults[min(faults)]}", min(faults))
    return list(itertools.compress(matrices, are_good))


def _with_matrices(text: Text, segment: Samples, matrices: list[Matrix], start: float) -> Samples:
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


def with_matrices(
    text: Text, segments: list[Samples], matrices: list[Matrix], faults: dict[int, str]
) -> list[Samples]:
    """``segments`` are in order of time, and ``faults`` are why other lines could not be read."""
    matrices = sorted(_usable(text, matrices, faults), key=lambda matrix: matrix.time)
    starts = [float(segment.epoch - segments[0].epoch) for segment in segments]
    shares: list[list[Matrix]] = [[] for _ in segments]
    for matrix, following in zip(matrices, [*matrices[1:], None], strict=False):
        # Of two at the instant of a jump, the first is from before it.
        is_before = following is not None and following.time == matrix.time
        place = np.searchsorted(starts[1:], matrix.time + (-_SLACK if is_before else _SLACK))
        shares[place].append(matrix)
    return [
        _with_matrices(text, segment, own, start) if own else segment
        for segment, own, start in zip(segments, shares, starts, strict=True)
    ]
