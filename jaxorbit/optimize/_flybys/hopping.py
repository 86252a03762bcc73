"""Basin hopping (Addis and others, Comput. Optim. Appl. 48, 2011) for a sum of impulses.

Many searches run as one batch. Each descends by damped Gauss-Newton steps, in which every impulse's
length is replaced by the parabola that touches it, so that an impulse can shrink to nothing. When a
search stalls it starts again near the best point that it has found.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit.optimize._flybys.route import Legs, Route, at_bodies
from jaxorbit.optimize._flybys.unpowered_route import UnpoweredRoute
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.status import Status

SEARCHES = 256
_FIRST_DAMPING = 100.0  # km/s, for a step across the whole box
_DAMPING_RANGE = 1e-6, 1e12
_LEAST_IMPULSE = 1e-9  # km/s, under which the parabolas get no narrower
_ROUND = 8  # steps between two looks at the progress
_STALLED = 0.05  # of the distance to a search's own best: the gain in a round that is too little
_SETTLED = 1e-3  # of the cost: likewise
_PATIENCE = 12  # hops that find nothing better, after which a search starts from nothing
_NUDGE = 0.03  # of the box, in each variable at a hop
_REDRAWN = 0.15  # the share of the variables that go anywhere at a hop
_FOLLOWING, _LEADERS = 0.3, 16  # the share of new starts that lie near one of so many best points
_MOST_FINAL_ROUNDS = 100
_CONVERGED = 1e-6  # km/s, gained in a round
_SEARCH_SHARE = 0.85  # of the time limit


@jit(level="small")
def _linearised(route: Route, x: Array) -> tuple[Legs, Array]:
    """The legs, and the derivatives ``(searches, parts, variables)`` of all their impulses."""

    def impulses(shift: Array) -> tuple[Array, Legs]:
        legs = route.legs(x + shift)
        return jnp.hstack([legs.deep_space.reshape(len(x), -1), legs.signed]), legs

    slopes, legs = jax.jacfwd(impulses, has_aux=True)(jnp.zeros(x.shape[1]))
    return legs, slopes


class _Descent:
    """Of every search, in a box from 0 to 1."""

    def __init__(self, route: UnpoweredRoute, box: np.ndarray, points: np.ndarray) -> None:
        self.route = route
        self.is_angle = route.is_angle(box.shape[1])
        self.low, self.size = box[0], box[1] - box[0]
        self.points = points
        self.costs = np.full(SEARCHES, np.inf)
        self.damping = np.full(SEARCHES, _FIRST_DAMPING)
        self.gradient = np.zeros(points.shape)
        self.hessian = np.zeros((*points.shape, points.shape[1]))

    def restart(self, which: np.ndarray, points: np.ndarray) -> None:
        self.points[which], self.costs[which] = points[which], np.inf
        self.gradient[which], self.damping[which] = 0.0, _FIRST_DAMPING

    def legs(self, points: np.ndarray) -> tuple[Legs, np.ndarray]:
        found = _linearised(self.route, self.low + self.size * points)
        legs, slopes = jax.tree.map(np.asarray, found)
        return legs, slopes * self.size

    def _trials(self) -> np.ndarray:
        """A variable on a bound stays there while the gradient pushes it outwards."""
        is_free = np.where(self.gradient > 0, self.points > 0, self.points < 1) | self.is_angle
        system = self.hessian * is_free[:, :, None] * is_free[:, None]
        system += self.damping[:, None, None] * np.eye(len(self.low))
        steps = np.linalg.solve(system, (self.gradient * is_free)[..., None])[..., 0]
        trials = self.points - steps
        return np.where(self.is_angle, trials % 1, np.clip(trials, 0, 1))

    def step(self) -> None:
        trials = self._trials()
        legs, slopes = self.legs(trials)
        burns = np.linalg.norm(legs.deep_space, axis=-1)
        costs = burns.sum(axis=1) + at_bodies(legs.signed).sum(axis=1)
        better = (costs < self.costs) & np.isfinite(slopes.sum(axis=(1, 2)))
        self.damping = np.clip(self.damping * np.where(better, 1 / 3, 4.0), *_DAMPING_RANGE)
        parts = np.hstack([legs.deep_space.reshape(SEARCHES, -1), legs.signed])[better]
        lengths = np.hstack([np.repeat(burns, 3, axis=1), abs(legs.signed)])[better]
        weights = 1 / np.maximum(lengths, _LEAST_IMPULSE)
        pulls = weights * parts
        # The launch costs its positive part, which is the mean of itself and its absolute value.
        launch = -legs.signed.shape[1]
        pulls[:, launch] = (pulls[:, launch] + 1) / 2
        weights[:, launch] /= 2
        slopes = slopes[better]
        self.points[better], self.costs[better] = trials[better], costs[better]
        self.gradient[better] = (pulls[:, None] @ slopes)[:, 0]
        self.hessian[better] = slopes.mT @ (weights[..., None] * slopes)

    def round(self) -> np.ndarray:
        """What each search gains in a round of steps."""
        self.step()
        before = self.costs.copy()
        for _ in range(_ROUND - 1):
            self.step()
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(before - self.costs)


class _Hops:
    """What each search remembers, and where it starts next."""

    def __init__(self, variables: int, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.points = self.random.random((SEARCHES, variables))  # from which each hops
        self.costs = np.full(SEARCHES, np.inf)
        self.failures = np.zeros(SEARCHES, int)
        self.best, self.best_costs = self.points.copy(), self.costs.copy()

    def note(self, descent: _Descent, gains: np.ndarray) -> np.ndarray:
        """Which searches have stalled."""
        costs = descent.costs
        with np.errstate(invalid="ignore"):
            stalled = ~(gains > np.fmax(_SETTLED * costs, _STALLED * (costs - self.costs)))
        has_gained = stalled & (costs < (1 - _SETTLED) * self.costs)
        self.failures = np.where(has_gained, 0, self.failures + stalled)
        is_better = stalled & (costs < self.costs)
        self.points[is_better], self.costs[is_better] = descent.points[is_better], costs[is_better]
        is_best = costs < self.best_costs
        self.best[is_best], self.best_costs[is_best] = descent.points[is_best], costs[is_best]
        return stalled

    def starts(self, stalled: np.ndarray) -> np.ndarray:
        """A search that gives up goes on from one of the best points, or else from nothing."""
        random, shape = self.random, self.points.shape
        gives_up = stalled & ((self.failures > _PATIENCE) | np.isinf(self.costs))
        follows = gives_up & (random.random(SEARCHES) < _FOLLOWING)
        leaders = random.choice(np.argsort(self.best_costs)[:_LEADERS], follows.sum())
        self.points[follows] = self.best[leaders]
        self.costs[gives_up], self.failures[gives_up] = np.inf, 0
        anywhere = (random.random(shape) < _REDRAWN) | (gives_up & ~follows)[:, None]
        near = np.clip(self.points + _NUDGE * random.standard_normal(shape), 0, 1)
        return np.where(anywhere, random.random(shape), near)


def _converged(descent: _Descent, settings: Settings) -> Status:
    for _ in range(_MOST_FINAL_ROUNDS):
        if settings.is_late:
            return Status.TIME_LIMIT
        gains, best = descent.round(), descent.costs.argmin()
        if np.isinf(descent.costs[best]):
            return Status.NO_SOLUTION
        # A search just behind the best may still overtake it.
        close = descent.costs - _MOST_FINAL_ROUNDS * gains <= descent.costs[best]
        if gains[close].max() < _CONVERGED:
            return Status.OK
    return Status.OK if gains[best] < _CONVERGED else Status.ITERATION_LIMIT


def hop(
    route: UnpoweredRoute, box: np.ndarray, steps: int, settings: Settings, seed: int
) -> tuple[Legs, Status]:
    """The best route that ``steps`` steps of every search find within ``box``, and its status."""
    hops = _Hops(box.shape[1], seed)
    descent = _Descent(route, box, hops.points.copy())
    searching, rounds = settings.with_share(_SEARCH_SHARE), -(-steps // _ROUND)
    for done in range(1, rounds + 1):
        stalled = hops.note(descent, descent.round())
        descent.restart(stalled, hops.starts(stalled))
        settings.bar.show(done / rounds, f"{hops.best_costs.min():.3f} km/s")
        if is_cut_short := searching.is_late:
            break
    descent.restart(np.ones(SEARCHES, bool), hops.best)
    descent.step()
    status = _converged(descent, settings)
    legs, best = descent.legs(descent.points)[0], descent.costs.argmin()
    return Legs(*(part[best] for part in legs)), Status.TIME_LIMIT if is_cut_short else status
