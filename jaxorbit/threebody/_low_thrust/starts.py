"""First paths: an arc forwards from the start and one backwards from the target that nearly meet.

Many arcs of each kind are flown, each with a thrust of its own along the velocity.
"""

from typing import NamedTuple

import numpy as np

from jaxorbit.threebody._low_thrust.problem import Paths, Problems, rows_of
from jaxorbit.threebody._low_thrust.segments import LANES, LENGTH, SIZE, TIME, flown, offsets, sizes

MOST_STARTS = _ARCS = LANES // 2  # of each kind
_STEP, _MOST_STEPS = 0.15, 3000  # in Sundman's time
_ENDED = 0.6  # of the arcs; the rest, if caught by a body, would take many more steps
_PLACES = 24  # on each arc, where it may meet another
_PERIODS = 3  # of a steady throttle, in an arc
_AMPLE = 5.0  # delta-v, which few transfers need
# Short arcs meet more often, but long transfers cost less. So these parts of the range of
# durations get as many starts each.
_BANDS = (0.0, 0.4, 0.65, 0.85, 1.0)
_SIDEWAYS = 0.3  # of the thrust, roughly, across the velocity
_MISS_COST = 3.0  # of a jump in the state, over that of delta-v which is already flown
_PRIMER = 2.4  # that gives a unit of throttle, with the first smoothing
_FIRST_DAMPING = 1.0


class _Fan(NamedTuple):
    nodes: np.ndarray  # (2, arcs, steps + 1, SIZE); NaN after an arc's end
    throttles: np.ndarray  # (2, arcs, steps + 1, 3)
    phases: np.ndarray  # (2, arcs)


def _fan(problem: Problems, random: np.random.Generator) -> _Fan:
    """``problem`` has one row. Times count from the start, or back from the target."""
    phases = random.random((_ARCS, 2))
    nodes = np.zeros((2, _ARCS, SIZE))
    nodes[..., :6] = rows_of(problem, np.zeros(_ARCS, int)).ends_at(phases)[0].swapaxes(0, 1)
    nodes[..., LENGTH] = np.log(_STEP)
    longest, sense = problem.durations[0, 1], np.array([[1.0], [-1.0]])
    # Strengths of every order are drawn, since an engine may be far stronger than it need be.
    ample = min(1.0, _AMPLE / (problem.thrust[0] * longest))
    strengths = random.random((2, _ARCS, 1)) ** 2 * ample ** (random.random((2, _ARCS, 1)) ** 0.25)
    levels = strengths * random.choice([-1.0, 0.0, 1.0], (2, _ARCS, _PERIODS))
    changes = longest * np.sort(random.random((2, _ARCS, _PERIODS - 1)) ** 2, axis=-1)
    sideways = _SIDEWAYS * random.standard_normal((2, _ARCS, 3))
    steps: list[np.ndarray] = []
    throttles = []
    while len(steps) < _MOST_STEPS and np.isfinite(nodes).any():
        period = np.sum(abs(nodes[..., TIME, None]) > changes, axis=-1, keepdims=True)
        aim = nodes[..., 3:6] / (np.linalg.norm(nodes[..., 3:6], axis=-1, keepdims=True) + 1e-300)
        aim = (aim + sideways) / np.linalg.norm(aim + sideways, axis=-1, keepdims=True)
        throttles.append(np.take_along_axis(levels, period, axis=-1) * aim)
        steps.append(nodes)
        heights = np.linalg.norm(offsets(nodes, problem.ratio), axis=-1) - problem.radii
        is_over = ~(abs(nodes[..., TIME]) < longest) | (heights < 0).any(axis=-1)
        nodes = flown(nodes, problem.thrust * throttles[-1], problem.ratio, 1, sense).ends
        nodes[is_over] = np.nan
        if is_over.mean(axis=1).min() > _ENDED:
            break
    return _Fan(np.stack(steps, axis=2), np.stack(throttles, axis=2), phases.T)


def _meetings(problem: Problems, fan: _Fan, count: int, random: np.random.Generator) -> np.ndarray:
    """``(count, 2, 2)``: the arc and the step of each kind, for the cheapest that share no arc."""
    lengths = np.isfinite(fan.nodes[..., 0]).sum(axis=-1, keepdims=True)
    places = (lengths * (np.arange(_PLACES) + random.random(lengths.shape)) / _PLACES).astype(int)
    durations = np.nan_to_num(abs(np.diff(fan.nodes[..., TIME], prepend=0.0)))
    accelerations = problem.thrust * np.linalg.norm(np.nan_to_num(fan.throttles), axis=-1)
    spent = np.cumsum(accelerations * durations, axis=-1)
    spent = np.take_along_axis(spent, places, axis=2).reshape(2, -1)
    ahead, behind = np.take_along_axis(fan.nodes, places[..., None], axis=2).reshape(2, -1, SIZE)
    scales = sizes(ahead, problem.ratio, problem.durations[:, 1])
    weights = (scales[:, 3:4] / scales[:, :6]) ** 2
    # The weighted squares of the jumps are expanded, to make them one product of matrices.
    terms = np.hstack([weights, -2 * weights * ahead[:, :6]])
    others = np.hstack([behind[:, :6] ** 2, behind[:, :6]]).T
    own = np.sum(weights * ahead[:, :6] ** 2, axis=1)
    bands, edges = len(_BANDS) - 1, np.interp(_BANDS, [0, 1], problem.durations[0])
    costs, pairs = np.zeros((_ARCS, _ARCS)), np.zeros((_ARCS, _ARCS), int)
    for arc in range(_ARCS):
        rows = slice(arc * _PLACES, (arc + 1) * _PLACES)
        duration = ahead[rows, TIME, None] - behind[:, TIME]
        least, most = edges[arc % bands : arc % bands + 2]
        late = (duration - np.clip(duration, least, most)) * scales[rows, 3:4].min() / 2
        squares = terms[rows] @ others + own[rows, None] + late**2
        cost = _MISS_COST * np.sqrt(np.maximum(squares, 0.0)) + spent[0, rows, None] + spent[1]
        cost = cost.reshape(_PLACES, _ARCS, _PLACES).swapaxes(0, 1).reshape(_ARCS, -1)
        costs[arc], pairs[arc] = cost.min(axis=1), cost.argmin(axis=1)
    found = []
    for band in np.arange(count) % bands:
        first, last = divmod(costs[band::bands].argmin(), _ARCS)
        first = band + bands * first
        here, there = divmod(pairs[first, last], _PLACES)
        found.append([[first, max(places[0, first, here], 1)], [last, places[1, last, there]]])
        costs[first], costs[:, last] = np.inf, np.inf
    return np.array(found)


class Start(NamedTuple):
    """At every step of two arcs that are joined."""

    nodes: np.ndarray
    throttles: np.ndarray
    phases: np.ndarray

    @property
    def length(self) -> float:
        """In Sundman's time."""
        return _STEP * (len(self.nodes) - 1)

    def path(self, segments: int) -> Paths:
        places = np.linspace(0, len(self.nodes) - 1, segments + 1)
        table = np.hstack([self.nodes, self.throttles]).T
        rows = np.array([np.interp(places, np.arange(len(self.nodes)), row) for row in table]).T
        nodes, primers = rows[:, :SIZE], _PRIMER * rows[:-1, SIZE:]
        nodes[:, LENGTH] = np.log(self.length / segments)
        return Paths(
            nodes, primers, self.phases, np.zeros((segments, SIZE)), np.array(_FIRST_DAMPING)
        )


def first_paths(problem: Problems, count: int, seed: int) -> list[Start]:
    """For a problem of one row."""
    random = np.random.default_rng(seed)
    fan, found = _fan(problem, random), []
    for (first, here), (last, there) in _meetings(problem, fan, count, random):
        nodes, throttles = (
            np.vstack([part[0, first, :here], part[1, last, there::-1]]) for part in fan[:2]
        )
        nodes[here:, TIME] += fan.nodes[0, first, here, TIME] - nodes[here, TIME]
        nodes[:, TIME] *= np.clip(nodes[-1, TIME], *problem.durations[0]) / nodes[-1, TIME]
        found.append(Start(nodes, throttles, np.array([fan.phases[0, first], fan.phases[1, last]])))
    return found
