"""From many first paths to a few closed transfers for each problem.

The throttle is sharpened and the gaps are closed by stages, and after each the worse paths go.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxorbit.threebody._low_thrust.descent import Descent, Phase
from jaxorbit.threebody._low_thrust.problem import Problems, rows_of
from jaxorbit.threebody._low_thrust.segments import TIME
from jaxorbit.threebody._low_thrust.starts import Start

FINALISTS = 3
_GAP_COST = 3.0  # over delta-v's, in a ranking
_SETTLED = 3e-6  # of the delta-v: what a step may still promise, and the gaps
_COMPARED, _ALIKE = 8, 0.05  # nodes, which are within this share of a path's extent in its twin
_SEGMENT = 0.35  # in Sundman's time, during the search
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 48, 1024
_CLOSING = Phase(0.001, stiffness=1e9, closes=True, step=0.0015, newton_steps=8)
_CLOSING_ITERATIONS, _CLOSED = 25, 1e-12
_PATIENCE = 5  # iterations in which the gaps must halve


class _Round(NamedTuple):
    phase: Phase
    iterations: int
    kept: float  # the share of the starts that go on
    halves_under: float = 0  # with fewer segments than this, each is first cut in two


_ROUNDS = (
    _Round(Phase(1.0, stiffness=5.0, closes=False, step=0.2), 10, 1.0),
    _Round(Phase(0.3, stiffness=15.0, closes=False, step=0.2), 15, 0.5),
    _Round(Phase(0.1, stiffness=15.0, closes=True, step=0.2), 25, 0.25),
    _Round(Phase(0.03, stiffness=15.0, closes=True, step=0.1), 60, 0.0),
    _Round(Phase(0.01, stiffness=30.0, closes=True, step=0.1, newton_steps=6), 100, 0.0, np.inf),
    _Round(Phase(0.003, stiffness=30.0, closes=True, step=0.1, newton_steps=8), 25, 0.0, 128),
    _Round(Phase(0.001, stiffness=100.0, closes=True, step=0.05, newton_steps=12), 25, 0.0),
)


class Closed(NamedTuple):
    """``(problems, FINALISTS, ...)``."""

    times: np.ndarray
    thrust: np.ndarray
    ends: np.ndarray  # (..., 2, 6)
    gaps: np.ndarray


def segments_for(starts: Sequence[Start]) -> int:
    wanted = np.median([start.length for start in starts]) / _SEGMENT
    return int(np.clip(wanted, _FEWEST_SEGMENTS, _MOST_SEGMENTS))


def _keep_best(descent: Descent, problems: int, count: int) -> None:
    costs = (descent.delta_v() + _GAP_COST * descent.gaps()).reshape(problems, -1)
    order = np.argsort(costs, axis=1) + costs.shape[1] * np.arange(problems)[:, None]
    nodes = descent.paths.nodes
    places = nodes[order, :: nodes.shape[1] // _COMPARED, :3]
    extents = np.ptp(places, axis=2).max(axis=-1, keepdims=True)
    # A path that has become another's twin goes to the back.
    is_alike = abs(places[:, :, None] - places[:, None]).max(axis=(-1, -2)) < _ALIKE * extents
    is_twin = np.tril(is_alike, -1).any(axis=-1)
    order = np.take_along_axis(order, np.argsort(is_twin, axis=1, kind="stable"), axis=1)
    descent.keep(order[:, :count].ravel())


def search(problems: Problems, starts: Sequence[Sequence[Start]], segments: int) -> Closed:
    """Every problem has as many starts."""
    count, each = len(starts), len(starts[0])
    paths = [start.path(segments) for own in starts for start in own]
    rows = rows_of(problems, np.repeat(np.arange(count), each))
    descent = Descent(rows, jax.tree.map(lambda *parts: np.stack(parts), *paths))
    for phase, iterations, kept, under in _ROUNDS:
        if descent.thrust.shape[1] < under:
            descent.halve_segments(phase)
        descent.begin(phase)
        for _ in range(iterations):
            descent.step(phase)
            left = np.maximum(abs(descent.gain), descent.gaps())
            if not (left > _SETTLED * descent.delta_v()).any():
                break
        _keep_best(descent, count, max(round(kept * each), FINALISTS))
    descent.fix_coasts()
    descent.begin(_CLOSING)
    gaps = [descent.gaps()]
    for _ in range(_CLOSING_ITERATIONS):
        descent.close(_CLOSING)
        gaps.append(descent.gaps())
        is_closing = len(gaps) <= _PATIENCE or gaps[-1] < gaps[-1 - _PATIENCE] / 2
        if not (is_closing & (gaps[-1] > _CLOSED)).any():
            break
    nodes = descent.paths.nodes
    parts = nodes[..., TIME], descent.thrust, nodes[:, [0, -1], :6], descent.gaps()
    return Closed(*(part.reshape(count, FINALISTS, *part.shape[1:]) for part in parts))
