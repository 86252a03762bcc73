"""Find an extremal by multiple shooting, and follow it as its problem changes.

Newton's method is damped by Deuflhard's test (*Newton Methods for Nonlinear Problems*, 2004),
which does not depend on the equations' scales.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxorbit._core.backend.workers import OutOfTime, compiling_until
from jaxorbit._core.typing import Numbers
from jaxorbit.optimize._low_thrust import extremal
from jaxorbit.optimize._low_thrust.extremal import (
    MASS,
    SEGMENTS,
    SIZE,
    STATES,
    STEPS_A_CALL,
    TIME,
    WAVES,
    Flow,
    Perturbations,
    Points,
)
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.status import Status

ROUGH, FINE = 1e-3, 1e-7  # the last Newton step, which leaves about its square
_LEAST_DAMPING = 1 / 64
_LONGEST_STEP = 2.0  # in scaled unknowns
_SHORTEST_STRIDE = 1 / 300  # of a continuation
_QUICK = 3  # evaluations, after which the next stride is longer
_FOLLOWING = 10  # evaluations that a stride may take
_ALONE = 60  # and those for a start from nothing


class Stopped(Exception):
    """A limit on the iterations or the time has been met."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Conditions(Protocol):
    def __call__(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The misses ``(SIZE + 1,)`` and their derivatives by ``ends``.

        That is the first node, the last segment's end, the Hamiltonian's integral and the stretch.
        """


class Task(NamedTuple):
    flow: Flow
    conditions: Conditions
    weights: Any = np.ones(SEGMENTS)  # of the segments, in the Hamiltonian's integral


class Extremal(NamedTuple):
    nodes: np.ndarray  # (SEGMENTS, SIZE)
    stretch: float = 0.0

    def moved(self, step: "Extremal", share: float) -> "Extremal":
        return Extremal(self.nodes + share * step.nodes, self.stretch + share * step.stretch)


class _Linear:
    """The equations at a point, with every node written in terms of the first and the stretch."""

    def __init__(self, at: Extremal, task: Task, ends: np.ndarray, slopes: np.ndarray) -> None:
        self.gaps = ends[:, :SIZE] - np.vstack([at.nodes[1:], ends[-1, :SIZE]])
        edges = np.concatenate(
            [at.nodes[0], ends[-1, :SIZE], [task.weights @ ends[:, SIZE], at.stretch]]
        )
        self.misses, self.by_edges = task.conditions(edges)
        self.slopes = slopes
        self.weights = task.weights
        self.is_finite = bool(np.isfinite(slopes.sum() + self.gaps.sum() + self.misses.sum()))
        self.size = float(np.sqrt(np.sum(self.gaps**2) + np.sum(self.misses**2)))

    @functools.cached_property
    def _maps(self) -> np.ndarray:
        """From the first node and the stretch, to each node and the last end."""
        maps = np.zeros((SEGMENTS + 1, SIZE + 1, SIZE + 1))
        maps[0] = np.eye(SIZE + 1)
        maps[:, SIZE, SIZE] = 1.0
        for slopes, before, after in zip(
            self.slopes[:, :SIZE], maps, maps[1:, :SIZE], strict=False
        ):
            np.dot(slopes, before, out=after)
        return maps

    def _edges(self, nodes: np.ndarray) -> np.ndarray:
        """What the conditions read, for columns of changes in the nodes and the stretch."""
        weighted = (self.weights[:, None] * self.slopes[:, SIZE]).ravel()
        integral = weighted @ nodes[:-1].reshape(len(weighted), -1)
        return np.vstack([nodes[0, :SIZE], nodes[-1, :SIZE], integral, nodes[0, SIZE]])

    @functools.cached_property
    def _system(self) -> np.ndarray:
        return self.by_edges @ self._edges(self._maps)

    def step(self, gaps: np.ndarray, misses: np.ndarray) -> Extremal:
        """That would close these gaps and misses."""
        drift = np.zeros((SEGMENTS + 1, SIZE + 1))
        drift[1:, :SIZE] = gaps
        for slopes, before, after in zip(
            self.slopes[:, :SIZE], drift, drift[1:, :SIZE], strict=False
        ):
            after += slopes.dot(before)
        left = misses + self.by_edges @ self._edges(drift[..., None])[:, 0]
        first = np.linalg.solve(self._system, -left)
        return Extremal((self._maps @ first + drift)[:-1, :SIZE], first[SIZE])


class Shooter:
    """Holds what all of one problem's extremals share, and counts the work."""

    def __init__(
        self, perturbations: Perturbations, sun: np.ndarray, change: float, settings: Settings
    ) -> None:
        """``change`` is roughly how much the elements change."""
        self.perturbations = perturbations
        self.sun = sun
        self.change = change
        self.settings = settings
        self.history: list[tuple[float, float]] = []

    def _linear(self, at: Extremal, task: Task) -> _Linear:
        if len(self.history) >= self.settings.max_iterations:
            raise Stopped(Status.ITERATION_LIMIT)
        if self.settings.is_late:
            raise Stopped(Status.TIME_LIMIT)
        given = at.nodes, np.float64(at.stretch), np.array(task.flow, float), self.sun
        try:
            with compiling_until(self.settings.deadline):
                ends, slopes = map(
                    np.asarray, extremal.segments(*given, perturbations=self.perturbations)
                )
        except OutOfTime:
            raise Stopped(Status.TIME_LIMIT) from None
        linear = _Linear(at, task, ends, slopes)
        self.history.append((np.nan, linear.size))
        return linear

    def _length(self, step: Extremal, at: Extremal) -> float:
        sizes = abs(at.nodes).max(axis=0)
        scale = np.full(SIZE, max(sizes[STATES : STATES + 5].max(), 0.1))
        scale[:STATES] = self.change
        scale[TIME::STATES] += sizes[TIME::STATES]
        scale[MASS] = 1.0
        return float(np.sqrt(np.mean(np.sum((step.nodes / scale) ** 2, axis=1)) + step.stretch**2))

    def solve(
        self, at: Extremal, task: Task, tolerance: float = FINE, most: int = _ALONE
    ) -> Extremal | None:
        """None if Newton's method does not converge from ``at`` in ``most`` evaluations."""
        last = len(self.history) + most
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            linear, damping = self._linear(at, task), 1.0
            while linear.is_finite:
                step = linear.step(linear.gaps, linear.misses)
                length = self._length(step, at)
                if length < tolerance:
                    return at.moved(step, 1.0)
                damping = min(1.0, 2 * damping, max(_LONGEST_STEP / length, 2 * _LEAST_DAMPING))
                while True:
                    if damping < _LEAST_DAMPING or len(self.history) >= last:
                        return None
                    trial = self._linear(at.moved(step, damping), task)
                    rest = linear.step(trial.gaps, trial.misses)
                    if trial.is_finite and self._length(rest, at) < (1 - damping / 4) * length:
                        break
                    damping /= 2
                at, linear = at.moved(step, damping), trial
        return None

    def follow(
        self, at: Extremal, task_at: Callable[[float], Task], stride: float = 0.5
    ) -> tuple[Extremal, float]:
        """From the solution of ``task_at(0)`` towards that of ``task_at(1)``; and how far."""
        share, slope = 0.0, Extremal(0 * at.nodes)
        while share < 1 and stride >= _SHORTEST_STRIDE:
            stride = stride if share + stride < 1 - _SHORTEST_STRIDE / 10 else 1 - share
            before = len(self.history)
            found = self.solve(
                at.moved(slope, stride), task_at(share + stride), ROUGH * 10, _FOLLOWING
            )
            if found is None:
                stride /= 3
                continue
            slope = Extremal(0 * at.nodes).moved(found.moved(at, -1.0), 1 / stride)
            at, share = found, 1.0 if stride == 1 - share else share + stride
            stride *= 2 if len(self.history) - before <= _QUICK else 1.2
        return at, share

    def points(self, at: Extremal, flow: Flow) -> Points:
        """At every step, from the first point to the last."""
        nodes, numbers, steps = at.nodes, np.array(flow, float), int(flow.steps)
        rows: list[np.ndarray] = []
        for first in range(0, steps + 1, STEPS_A_CALL):
            given = np.float64(at.stretch), numbers, np.float64(first), self.sun
            nodes, some = extremal.some_points(nodes, *given, perturbations=self.perturbations)
            rows.extend(np.asarray(some))
        inner = np.stack(rows[:steps], axis=-1).reshape(len(rows[0]), -1)
        table = np.hstack([inner, rows[steps][:, -1:]])
        parts = *table[SIZE : SIZE + 4], table[SIZE + 4 :].reshape(WAVES, 3, -1)
        return Points._make((table[:SIZE], *parts))


def between(first: Any, last: Any, share: Numbers) -> Any:
    """Geometrically."""
    return first * (last / first) ** share


class Anderson:
    """Anderson's acceleration of ``x += miss(x)`` (J. ACM 12, 1965)."""

    def __init__(self) -> None:
        self.points: list[np.ndarray] = []
        self.misses: list[np.ndarray] = []

    def after(self, x: np.ndarray, miss: np.ndarray) -> np.ndarray:
        self.points = [*self.points[-len(x) :], x + miss]
        self.misses = [*self.misses[-len(x) :], miss]
        moves, changes = (np.diff(rows, axis=0).T for rows in (self.points, self.misses))
        lengths = np.linalg.norm(changes, axis=0) + 1e-300
        weights = np.linalg.lstsq(changes / lengths, miss, rcond=1e-3)[0] / lengths
        return x + miss - moves @ weights
