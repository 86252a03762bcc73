"""Differential evolution (Storn and Price, J. Global Optim. 11, 1997) on many islands at once.

Left alone, nearly all islands settle in the widest valley. So a settled island starts afresh in a
random part of the box, which is often near one of the best points in all but a few variables.
"""

from collections.abc import Callable

import numpy as np

from jaxorbit.optimize._nlp.solve import Settings

ISLANDS, MEMBERS = 192, 16
_CROSSOVER = 0.9
_WEIGHTS = 0.4, 0.9  # the range of the factor on a difference
_SETTLED = 0.03  # the relative spread of an island's costs at which it starts afresh
_NEAR = 0.7  # the share of new islands that lie near a good point
_ROAMING = 0.3  # the share of such an island's variables that go anywhere
_WIDTH = 0.15  # of the box, in each variable of such an island
_ELITE = 12  # good points
_APART = 0.03  # of the box in some variable, for two points to count as different


def _distinct(costs: np.ndarray, points: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The best of each cluster, from the best to the worst."""
    left = np.argsort(costs)
    kept: list[int] = []
    while len(left) and len(kept) < most:
        kept.append(left[0])
        left = left[abs(points[left] - points[left[0]]).max(axis=1) > _APART]
    return costs[kept], points[kept]


class _Islands:
    """In a box from 0 to 1."""

    def __init__(self, known: tuple[np.ndarray, np.ndarray], most: int, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.most = most
        self.best = known
        size = known[1].shape[1]
        self.low, self.high = np.zeros((2, ISLANDS, 1, size))
        self.points = np.zeros((ISLANDS, MEMBERS, size))
        self.costs = np.zeros((ISLANDS, MEMBERS))
        self.fresh = np.ones(ISLANDS, bool)

    def refill(self) -> None:
        random, fresh = self.random, self.fresh
        shape = self.low[fresh].shape
        centres, width = random.random(shape), np.ones(shape)
        if len(elite := self.best[1][:_ELITE]):
            near = elite[(len(elite) * random.random(shape[:2]) ** 2).astype(int)]
            centres = np.where(random.random(shape) < _ROAMING, centres, near)
            width[random.random(len(width)) < _NEAR] = _WIDTH / 2
        self.low[fresh], self.high[fresh] = np.clip([centres - width, centres + width], 0, 1)
        shares = random.random(self.points[fresh].shape)
        self.points[fresh] = self.low[fresh] + shares * (self.high - self.low)[fresh]
        self.costs[fresh] = np.inf

    def trials(self) -> np.ndarray:
        random, points = self.random, self.points
        # Three members for each, all different.
        order = random.permuted(np.broadcast_to(np.arange(MEMBERS), self.costs.shape), axis=1)
        islands = np.arange(ISLANDS)[:, None]
        base, plus, minus = (points[islands, np.roll(order, k, axis=1)] for k in (0, 1, 2))
        trials = base + random.uniform(*_WEIGHTS, (ISLANDS, MEMBERS, 1)) * (plus - minus)
        crossed = (random.random(points.shape) < _CROSSOVER) & ~self.fresh[:, None, None]
        inside = np.clip(trials, (points + self.low) / 2, (points + self.high) / 2)
        return np.where(crossed, inside, points)

    def select(self, trials: np.ndarray, costs: np.ndarray, *, last: bool) -> None:
        better = costs <= self.costs
        self.points[better], self.costs[better] = trials[better], costs[better]
        self.fresh = last | (self.costs.max(axis=1) <= (1 + _SETTLED) * self.costs.min(axis=1))
        if self.fresh.any():
            winners = np.flatnonzero(self.fresh), self.costs[self.fresh].argmin(axis=1)
            new = self.costs[winners], self.points[winners]
            costs, points = map(np.concatenate, zip(self.best, new, strict=True))
            self.best = _distinct(costs, points, self.most)


def evolve(
    cost: Callable[[np.ndarray], np.ndarray],
    box: np.ndarray,
    known: np.ndarray,
    generations: int,
    most: int,
    settings: Settings,
    seed: int,
) -> np.ndarray:
    """At ``most`` so many different low points, from the best to the worst.

    Args:
        cost: of ``(ISLANDS * MEMBERS, n)`` points; NaN counts as the worst.
        box: ``(2, n)`` the bounds.
        known: ``(k, n)`` good points to begin with.
    """
    low, size = box[0], box[1] - box[0]

    def costs(shares: np.ndarray) -> np.ndarray:
        x = np.resize(low + size * shares, (ISLANDS * MEMBERS, len(low)))
        return np.nan_to_num(cost(x), nan=np.inf, posinf=np.inf)

    known = (known - low) / np.where(size > 0, size, 1.0)
    islands = _Islands(
        (costs(known)[: len(known)] if len(known) else np.zeros(0), known), most, seed
    )
    for generation in range(1, generations + 1):
        islands.refill()
        trials = islands.trials()
        last = generation == generations or settings.is_late
        islands.select(trials, costs(trials).reshape(ISLANDS, MEMBERS), last=last)
        settings.bar.show(generation / generations)
        if last:
            break
    return low + size * islands.best[1]
