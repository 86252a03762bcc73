"""The best chains of impulses, from many starts."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.typing import Arrays
from jaxorbit.optimize._impulsive.chain import Chain
from jaxorbit.optimize._impulsive.starts import starts_for
from jaxorbit.optimize._nlp.problem import Shape
from jaxorbit.optimize._nlp.solve import Optimum, Settings, solve
from jaxorbit.status import Status

_WIDTH = 32  # starts in a batch
_SAME = 1e-7  # two costs that differ by less than this share are equal
_NEARLY_MET = 1e-4  # a scaled violation at which a search is worth going on with
_NEGLIGIBLE = 1e-3  # of the total, for an impulse
FINEST_ROUNDING = 1e-7
LAST_ITERATIONS = 80
_PARALLEL = 0.95  # the cosine between two impulses that may be halves of one


class _Stage(NamedTuple):
    """The corners of the cost are sharpened as the field narrows."""

    rounding: float  # of the delta-v
    tolerance: float
    iterations: int
    quorum: float
    kept: int


_STAGES = (
    _Stage(2e-2, 1e-3, 30, 0.8, 32),
    _Stage(3e-3, 1e-4, 40, 0.9, 12),
    _Stage(1e-4, 1e-6, 50, 0.9, 4),
)


class Found(NamedTuple):
    """Chains, each with what the optimiser said of it."""

    x: np.ndarray
    delta_v: np.ndarray
    violation: np.ndarray
    multipliers: np.ndarray
    status: np.ndarray

    def rows(self, index: Arrays | int | slice) -> "Found":
        return jax.tree.map(lambda x: x[index], self)


@jit
def _constraints(chain: Chain) -> list[jax.Array]:
    """An array as long as each kind of constraint."""
    objective = jax.eval_shape(chain.objective, jnp.zeros(4 * chain.count + 1))[0]
    return [jnp.zeros(sum(leaf.size for leaf in jax.tree.leaves(kind))) for kind in objective[1:]]


def shape_of(chain: Chain) -> Shape:
    zero, nonpositive = map(len, _constraints(chain))
    return Shape(zero, zero + nonpositive, exact=True)


class Search:
    def __init__(self, chain: Chain, settings: Settings, starts: int) -> None:
        self.chain = chain
        self.settings = settings
        self.shape = shape_of(chain)._replace(varies=(False,) * len(jax.tree.leaves(chain)))
        self.starts, self.longest_coast = starts_for(chain, -(-starts // _WIDTH) * _WIDTH, seed=0)
        self.history: list[tuple[float, float]] = []  # of the batch's best chain at each step
        self.least = 1e-9 * np.linalg.norm(chain.state[3:])  # a delta-v that is as good as none

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.chain.parts(x)[1], axis=-1)

    def bounds(self, x: np.ndarray, *, hold_idle: bool) -> tuple[np.ndarray, np.ndarray]:
        """``hold_idle`` keeps an impulse of zero at zero, and where it is."""
        longest = self.longest_coast if self.chain.span is None else np.inf
        idle = hold_idle & (self.sizes(x) == 0)
        last = np.full((*x.shape[:-1], 1), 0.0 if self.chain.span is None else np.inf)
        pinned = idle & (self.chain.parts(x)[0][..., :-1] == 0)
        coasts = np.concatenate([np.where(pinned, 0.0, longest), last], axis=-1)
        dvs = np.repeat(np.where(idle, 0.0, np.inf), 3, axis=-1)
        return np.concatenate([np.zeros_like(coasts), -dvs], -1), np.concatenate([coasts, dvs], -1)

    def rounded(self, x: np.ndarray, share: float) -> Chain:
        total = np.nanmin(np.append(self.sizes(x).sum(axis=-1), 1e9 * self.least))
        return self.chain._with(rounding=np.asarray(share * max(total, self.least)))

    def _solved(self, x: np.ndarray, stage: _Stage, *, hold_idle: bool = False) -> Found:
        chain = self.rounded(x, stage.rounding)
        limit = min(stage.iterations, self.settings.max_iterations)
        changes: Any = {"max_iterations": limit, "tolerance": stage.tolerance}
        settings = dataclasses.replace(self.settings, pushes=0, quorum=stage.quorum, **changes)
        parts = []
        for first in range(0, len(x), _WIDTH):
            some = np.resize(x[first : first + _WIDTH], (_WIDTH, x.shape[1]))
            best = solve(chain, self.shape, some, self.bounds(some, hold_idle=hold_idle), settings)
            best = jax.tree.map(np.asarray, best)
            totals = self.sizes(best.x).sum(axis=1), best.violation, best.multipliers
            parts.append(Found(best.x, *totals, best.status))
            self._record(best)
        return jax.tree.map(lambda *x: np.concatenate(x), *parts).rows(slice(len(x)))

    def _record(self, optimum: Optimum) -> None:
        steps = int(optimum.iterations.max())
        cost, violation = (np.nan_to_num(x[:, :steps], nan=np.inf) for x in optimum.history)
        best = np.lexsort((cost, np.maximum(violation, _NEARLY_MET)), axis=0)[0], np.arange(steps)
        self.history += zip(cost[best], violation[best], strict=True)

    def _ranked(self, found: Found, count: int) -> Found:
        """The cheapest that meet the targets, with at most two of each cost; else the nearest."""
        missing = np.where(
            found.violation < _NEARLY_MET, 0.0, np.nan_to_num(found.violation, nan=np.inf)
        )
        order = np.lexsort((found.delta_v, missing))
        costs = found.delta_v[order]
        repeated = np.zeros(len(order), bool)
        repeated[2:] = abs(costs[2:] - costs[:-2]) <= 10 * _SAME * costs[2:]
        useful = ~repeated & (
            (missing[order] == 0) | (np.arange(len(order)) < 4) & (missing.min() > 0)
        )
        return found.rows(order[useful][:count])

    def _without(self, x: np.ndarray, gone: int, heir: int | None) -> np.ndarray:
        """With one impulse dropped, or handed to another, and its coast joined to the next."""
        x = x.copy()
        coasts, dvs = self.chain.parts(x)
        if heir is not None:
            dvs[heir] += dvs[gone]
        dvs[gone] = 0.0
        later = [k for k in range(gone + 1, self.chain.count) if dvs[k].any()]
        coasts[(*later, -1)[0]] += coasts[gone]
        coasts[gone] = 0.0
        return x

    def _simpler(self, x: np.ndarray) -> list[np.ndarray]:
        """With two parallel impulses joined, in each way; or with a shorter first wait."""
        used = np.flatnonzero(self.sizes(x)).tolist()
        directions = self.chain.parts(x)[1] / (self.sizes(x)[:, None] + 1e-300)
        pairs = [*zip(used, used[1:], strict=False), *zip(used[1:], used, strict=False)]
        simpler = [
            self._without(x, j, k) for j, k in pairs if directions[j] @ directions[k] > _PARALLEL
        ]
        if self.chain.span is None and used and x[used[0]] > 0:
            simpler.append(np.where(np.arange(len(x)) == used[0], 0.0, x))
        return simpler

    def _choice(self, found: Found) -> Found:
        """Of the cheapest minima, the one with the fewest impulses, and then the shortest."""
        sound = found.status == Status.OK
        if not sound.any():
            return self._ranked(found, 1)
        cheapest = sound & (found.delta_v <= (1 + _SAME) * found.delta_v[sound].min() + self.least)
        used = np.count_nonzero(self.sizes(found.x), axis=1)
        duration = self.chain.parts(found.x)[0].sum(axis=1).astype(np.float32)
        return found.rows(np.lexsort((duration, used, ~cheapest))[:1])

    def _pruned(self, x: np.ndarray) -> np.ndarray:
        sizes = self.sizes(x)
        for gone in np.flatnonzero(sizes < _NEGLIGIBLE * sizes.sum() + self.least):
            x = self._without(x, int(gone), None)
        return x

    def run(self) -> Found:
        """The best chain first, and then the best few of other kinds."""
        x = self.starts
        for stage in _STAGES:
            found = self._ranked(self._solved(x, stage), stage.kept)
            x = found.x
        last = _Stage(FINEST_ROUNDING, self.settings.tolerance, LAST_ITERATIONS, 1.0, 1)
        tried = self._solved(np.array([*map(self._pruned, x), *x]), last, hold_idle=True)
        best = self._choice(tried)
        for _ in range(self.chain.count):
            if not (simpler := self._simpler(best.x[0])) or self.settings.is_late:
                break
            trial = self._solved(np.array(simpler), last, hold_idle=True)
            choice = self._choice(jax.tree.map(lambda *x: np.concatenate(x), best, trial))
            if np.array_equal(choice.x, best.x):
                break
            best = choice
        others = tried.rows(np.arange(len(x)))
        others = others.rows(abs(others.delta_v - best.delta_v) > 1e3 * _SAME * best.delta_v)
        return jax.tree.map(lambda *x: np.concatenate(x), best, others)
