"""Fits that can be made together, which is several times as fast as in turn.

Objects go together if they have the same kinds of force, and one set of fixes over about the same
span. The batch has a row for every time of any of them, and is empty where one was not seen.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit import estimation
from jaxorbit.cli._fit.problem import Problem
from jaxorbit.propagation import Dynamics, parameter, parameter_names, with_parameters

_MOST_MEMBERS = 32  # more are hardly faster
_MOST_CELLS = 300_000  # members times rows; each takes some kB of derivatives
_WIDER = 1.5  # a batch's span over that of its shortest member
_OWN_FORCES = ("Drag", "SolarPressure", "EarthRadiation", "Empirical", "Impulse", "Thrust")


class Batch(NamedTuple):
    """A single problem has no axis of members. Others are repeated up to ``size``."""

    problems: list[Problem]
    size: int

    def stacked(self, part: Callable[[Problem], Any]) -> Any:
        """Of a pytree that each problem has."""
        parts = [part(problem) for problem in self.problems]
        if self.size == 1:
            return parts[0]
        parts += parts[-1:] * (self.size - len(parts))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)

    def members(self, tree: Any) -> list[Any]:
        if self.size == 1:
            return [tree]
        tree = jax.tree.map(np.asarray, tree)
        return [jax.tree.map(lambda x, k=k: x[k], tree) for k in range(len(self.problems))]

    @property
    def dynamics(self) -> Dynamics:
        first = self.problems[0].dynamics
        names = [x for x in parameter_names(first) if x.startswith(_OWN_FORCES)]
        names = [name for name in names if ".atmosphere." not in name]
        values = self.stacked(lambda own: {x: parameter(own.dynamics, x)[0] for x in names})
        return with_parameters(first, values)

    @property
    def priors(self) -> dict[str, Any]:
        """Only those of the burns differ."""
        first = self.problems[0]
        priors = dict(first.parameters)
        for vector, time in (burn.parameters for burn in first.burns):
            priors[vector] = self.stacked(lambda own, x=vector: np.full(3, own.parameters[x]))  # type: ignore[misc]
            priors[time] = self.stacked(lambda own, x=time: own.parameters[x])  # type: ignore[misc]
        return priors

    @property
    def measurements(self) -> list[estimation.Measurements]:
        if self.size == 1:
            return self.problems[0].measurements
        values, sigma = self.stacked(lambda x: (x.measurements[0].values, x.measurements[0].sigma))
        return [self.problems[0].measurements[0]._with(values=values, sigma=sigma)]


def _kind(problem: Problem) -> Any:
    """What the members of a batch share; None for a problem that is fitted alone."""
    fixes, *others = problem.measurements
    if others or not isinstance(fixes, estimation.Positions | estimation.StateFixes):
        return None
    if any(name.endswith(".drift") for name in problem.parameters):  # it counts from the first row
        return None
    trees = jax.tree.structure((problem.dynamics.forces, fixes, problem.mass))
    return trees, tuple(problem.parameters)


def _rows(problem: Problem) -> np.ndarray:
    """Each fix's time, with the count of earlier ones at that time as its imaginary part."""
    times = np.asarray(problem.measurements[0].times - problem.epoch)
    order = np.argsort(times, kind="stable")
    repeats = np.empty(len(times))
    repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
    return times + 1j * repeats


def _on_rows(problem: Problem, rows: np.ndarray, count: int) -> Problem:
    """With its fixes among ``rows``, which are filled up to ``count``."""
    (fixes,) = problem.measurements
    places = np.searchsorted(rows, _rows(problem))
    values, sigma = np.full((2, count, fixes.values.shape[-1]), np.nan)
    values[places], sigma[places] = fixes.values, fixes.sigma
    times = problem.epoch + rows.real[np.minimum(np.arange(count), len(rows) - 1)]
    sigma = np.nan_to_num(sigma, nan=1.0)
    return problem._replace(measurements=[fixes._with(times=times, values=values, sigma=sigma)])


def _of_one_kind(problems: list[Problem]) -> list[Batch]:
    """Of equal shapes, so that they share their compiled programs."""
    most = -(-len(problems) // -(-len(problems) // _MOST_MEMBERS))
    groups: list[tuple[list[Problem], np.ndarray]] = []
    for problem in sorted(problems, key=lambda problem: problem.span[0]):
        members, rows = groups[-1] if groups else ([], np.zeros(0))
        members, rows = [*members, problem], np.union1d(rows, _rows(problem))
        shortest = min(own.span[1] - own.span[0] for own in members)
        is_small = len(members) <= most and len(members) * len(rows) <= _MOST_CELLS
        if groups and is_small and np.ptp(rows.real) <= _WIDER * shortest:
            groups[-1] = members, rows
        else:
            groups.append(([problem], np.unique(_rows(problem))))
    size = max(len(members) for members, _ in groups)
    count = max(len(rows) for _, rows in groups)
    if size * count > 2 * _MOST_CELLS:
        return [
            Batch([_on_rows(x, rows, len(rows)) for x in own], len(own)) for own, rows in groups
        ]
    return [Batch([_on_rows(x, rows, count) for x in own], size) for own, rows in groups]


def batches_of(problems: Sequence[Problem]) -> list[Batch]:
    kinds: dict[Any, list[Problem]] = {}
    for problem in problems:
        kinds.setdefault(_kind(problem) if len(problems) > 1 else None, []).append(problem)
    alone = [Batch([problem], 1) for problem in kinds.pop(None, [])]
    return [batch for alike in kinds.values() for batch in _of_one_kind(alike)] + alone
