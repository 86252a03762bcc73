"""The covariances of an orbit comprehensive message."""

import math

import numpy as np

from jaxorbit import constants, ephemeris
from jaxorbit.ephemeris import LOCAL_AXES, Samples
from jaxorbit.io._ccsds.ocm_blocks import Block, Clock
from jaxorbit.io._ephemeris.covariances import Matrix, from_lower
from jaxorbit.io._text import labels
from jaxorbit.io._text.reading import number

_SIZES = {"CARTPV": 6, "CARTPVA": 9}
_ORDERINGS = ("LTM", "UTM", "FULL", "LTMWCC", "UTMWCC")


def _matrix(numbers: list[float], size: int, ordering: str) -> np.ndarray:
    """With WCC, the triangle that is not named holds correlations, and is passed over."""
    wanted = size * (size + 1) // 2 if ordering in ("LTM", "UTM") else size**2
    if len(numbers) != wanted:
        raise ValueError(f"it has {len(numbers)} numbers and not {wanted}")
    if ordering == "LTM":
        return from_lower(numbers, size)
    if ordering == "UTM":
        matrix, upper = np.zeros((size, size)), np.triu_indices(size)
        matrix[upper] = matrix.T[upper] = numbers
        return matrix
    whole = np.reshape(numbers, (size, size))
    if ordering == "FULL":
        return whole
    return from_lower((whole if ordering == "LTMWCC" else whole.T)[np.tril_indices(size)], size)


def _from_rotating(state: np.ndarray, axes: str, center: str) -> np.ndarray:
    """Adds the axes' own turning, on a Kepler orbit, to a velocity that is taken against them."""
    r, v = state[:3], state[3:]
    radius, momentum = np.linalg.norm(r), np.linalg.norm(np.cross(r, v))
    if not math.isfinite(radius):
        raise ValueError("it is on the orbit's axes at a date that has no state")
    rate = momentum / radius**2
    if axes == "TNW":
        rate *= constants.body(center).mu / (radius * (v @ v))
    turn = np.eye(6)
    turn[3, 1], turn[4, 0] = -rate, rate
    return turn


def matrices_of(
    block: Block, clock: Clock, segments: list[Samples], faults: dict[int, str]
) -> list[Matrix]:
    """Those of one block. A line that cannot be read goes to ``faults``."""
    kind, ordering = block.word("COV_TYPE", "CARTPV"), block.word("COV_ORDERING", "LTM")
    if kind not in _SIZES or ordering not in _ORDERINGS:
        raise ValueError(f"{kind} in the order {ordering} is not supported; CARTPV and CARTPVA are")
    name, center = block.word("COV_REF_FRAME", "TNW_INERTIAL"), segments[0].center
    axes = labels.covariance_axes(name.removesuffix("_ROTATING"), center)
    turn = np.diag(block.factors("COV_UNITS", ["length"] * 3 + ["speed"] * 3))
    if axes not in LOCAL_AXES and (metadata := clock.metadata(block, name, center)).frozen:
        turn, axes = metadata.thaw() @ turn, "GCRF"
    dates = clock.zero + clock.seconds(block.rows)
    is_rotating = axes in LOCAL_AXES and name.endswith("_ROTATING")
    states = np.asarray(ephemeris.interpolate(segments, dates)) if is_rotating else None
    matrices = []
    for row, time in enumerate(dates - segments[0].epoch):
        line, words = block.rows[row]
        try:
            numbers = [number(word, "a covariance") for word in words[1:]]
            own = turn if states is None else _from_rotating(states[row], axes, center) @ turn
            values = _matrix(numbers, _SIZES[kind], ordering)[:6, :6]
            matrices.append(Matrix(line, time, axes, own @ values @ own.T))
        except ValueError as error:
            faults[line] = str(error)
    return matrices
