"""Search a Lambert route's variables by evolution, and polish the best points."""

import contextlib
import dataclasses
from typing import Any

import jax
import numpy as np

from jaxorbit._core.backend.workers import OutOfTime, compiling_until
from jaxorbit.optimize._flybys.lambert_route import LambertRoute, penalised
from jaxorbit.optimize._flybys.route import Legs, at_bodies
from jaxorbit.optimize._nlp.evolution import ISLANDS, MEMBERS, evolve
from jaxorbit.optimize._nlp.problem import Shape
from jaxorbit.optimize._nlp.solve import Settings, solve
from jaxorbit.optimize._nlp.sqp import FEASIBLE
from jaxorbit.status import Status

_POLISHED = 32
# Of the time that is left: for the search without deep-space burns if one with them follows, and
# for the search before the polish.
_PLAIN_SHARE, _LAST_SHARE = 0.3, 0.85
_WIDEST_CHANGE = 5.0  # km/s in each component, from the Lambert arc's first velocity


class Search:
    def __init__(self, route: LambertRoute, box: np.ndarray, settings: Settings, seed: int) -> None:
        self.route = route
        self.box = box  # (2, variables)
        self.settings = settings
        self.seed = seed
        self.is_cut_short = False

    def _evolved(self, known: np.ndarray, generations: int, share: float) -> np.ndarray:
        """It takes no more than ``share`` of the time that is left."""

        def cost(x: np.ndarray) -> np.ndarray:
            return np.asarray(penalised(self.route, x)[0])

        settings = self.settings.with_share(share)
        found = evolve(cost, self.box, known, generations, _POLISHED, settings, self.seed)
        self.is_cut_short |= settings.is_late
        return found

    def _with_burns(self, plain: np.ndarray, generations: int, shares: Any) -> np.ndarray:
        """The search goes on from the best routes with no burn."""
        legs = self.route.count
        limits = np.column_stack([shares, *[[-_WIDEST_CHANGE, _WIDEST_CHANGE]] * 3])
        self.box = np.hstack([self.box, np.tile(limits, legs)])
        sizes = np.append(self.route.sizes, np.ones(4 * legs))
        self.route = self.route._with(deep_space=True, sizes=sizes)
        known = np.hstack([plain, np.tile([np.mean(shares), 0, 0, 0], (len(plain), legs))])
        return np.vstack([known[: _POLISHED // 4], self._evolved(known, generations, _LAST_SHARE)])

    def _evaluated(self, x: np.ndarray) -> tuple[np.ndarray, Legs, Legs]:
        """The points to polish, their legs, and the legs of the best."""
        x = np.resize(x[:_POLISHED], (ISLANDS * MEMBERS, x.shape[1]))
        costs, legs = jax.tree.map(lambda a: np.asarray(a)[:_POLISHED], penalised(self.route, x))
        best = np.nan_to_num(costs, nan=np.inf).argmin()
        return x[:_POLISHED], legs, Legs(*(part[best] for part in legs))

    def _bounds(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the polish, which keeps each leg's choice of arc."""
        route = self.route
        box = np.hstack([self.box, np.repeat([[0.0], [np.inf]], len(route.planets), axis=1)])
        low, high = np.broadcast_to(box[:, None], (2, *x.shape)).copy()
        if route.has_revolutions:
            choices = slice(route.count + 1, 2 * route.count + 1)
            low[:, choices] = high[:, choices] = x[:, choices]
        return low, high

    def _polished(self, x: np.ndarray, legs: Legs) -> tuple[Legs, Any]:
        x = np.hstack([x, at_bodies(legs.signed)])
        equalities = legs.equalities.shape[1]
        constraints = equalities + 2 * legs.signed.shape[1] - 1 + legs.inequalities.shape[1]
        shape = Shape(equalities, constraints, False, (False,) * len(jax.tree.leaves(self.route)))
        settings = dataclasses.replace(self.settings, pushes=0)
        found = jax.tree.map(np.asarray, solve(self.route, shape, x, self._bounds(x), settings))
        missing = np.nan_to_num(np.maximum(found.violation, FEASIBLE), nan=np.inf)
        # A minimum is preferred to an unfinished search that is only slightly lower.
        costs = found.values[:, 0] * np.where(found.status == Status.OK, 1, 1 + 1e-5)
        best = np.lexsort((costs, missing))[0]
        return Legs(*(part[best] for part in found.extra)), found.status[best]

    def run(self, generations: int, shares: tuple[float, float] | None) -> tuple[Legs, Any]:
        """The best route, and its status. Only the first stage must be compiled to give one.

        ``shares`` are those of a leg between which its burn lies, if it has one.
        """
        adds_burns = shares is not None
        x = self._evolved(self.box[:0], generations, _PLAIN_SHARE if adds_burns else _LAST_SHARE)
        points, legs, best = self._evaluated(x)
        with contextlib.suppress(OutOfTime), compiling_until(self.settings.deadline):
            if adds_burns:
                points, legs, best = self._evaluated(self._with_burns(x, generations, shares))
            if not self.settings.is_late:
                best, status = self._polished(points, legs)
                if not self.is_cut_short:
                    return best, status
        return best, np.int32(Status.TIME_LIMIT)
