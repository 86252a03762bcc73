"""The cheapest dates for a sequence of gravity assists."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants, ephemeris as ephemerides
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.workers import OutOfTime, compiling_until
from jaxorbit._core.math.interpolation import Table, tabulate
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import KmPerSecond, Mu, Seconds
from jaxorbit.optimize._flybys.route import Legs, Route, at_bodies, penalised
from jaxorbit.optimize._nlp.evolution import ISLANDS, MEMBERS, evolve
from jaxorbit.optimize._nlp.problem import Shape
from jaxorbit.optimize._nlp.solve import Settings, settings_for, solve
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE, FEASIBLE
from jaxorbit.optimize._plan import require_known
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, single_epoch

_ROWS, _DEGREE = 512, 9  # of a planet's table
_GENERATIONS_A_LEG = 150
_POLISHED, _POLISH_STEPS = 32, 300
# Of the time that is left: for the search without deep-space burns if one with them follows, and
# for the search before the polish.
_PLAIN_SHARE, _LAST_SHARE = 0.3, 0.85
_CLEARANCE = 1.05  # of a planet's radius, for the lowest flyby
_BURN_SHARES = 0.02, 0.95  # of a leg, between which its deep-space burn lies
_WIDEST_CHANGE = 5.0  # km/s in each component, from the Lambert arc's first velocity
_TIME_SCALE = 0.1  # of a leg's longest duration


class Tour(Outcome):
    """The result of ``flybys``, in km and km/s. ``status`` is as for ``Minimum``.

    Attributes:
        dates: an ``Epoch`` ``(bodies,)``: the launch, each flyby and the arrival.
        dv: the total.
        dv_at_bodies: ``(bodies,)`` the launch's excess speed beyond the free one, each flyby's burn
            at its periapsis, and the arrival's.
        periapses: ``(bodies - 2,)`` the flybys' radii.
        departures: ``(legs, 6)`` the state about the Sun as each leg begins.
        deep_space: ``(legs, 3)`` each leg's impulse, zero without ``deep_space=True``.
        deep_space_times: ``(legs,)`` seconds from each leg's beginning to its impulse, or NaN.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    dates: Epoch
    dv: Array
    dv_at_bodies: Array
    periapses: Array
    departures: Array
    deep_space: Array
    deep_space_times: Array
    status: Array


def _table(body: str, origin: Epoch, first: float, last: float, ephemeris: Any) -> Table:
    def states(seconds: np.ndarray) -> np.ndarray:
        dates = origin + seconds.ravel()
        if callable(ephemeris):
            found = validate.vectors(ephemeris(body, dates), 6, "The ephemeris's states")
        else:
            found = ephemerides.state(body, dates, center="sun", ephemeris=ephemeris)
        return np.asarray(found).reshape(*seconds.shape, 6)

    spacing = max(last - first, constants.DAY) / (_ROWS - 2.5)
    return tabulate(states, (first - spacing / 2, first + (_ROWS - 2) * spacing), spacing, _DEGREE)


def _by_body(
    bodies: Sequence[str], given: Any, default: Callable[[Any], float], name: str
) -> np.ndarray:
    given = {body.lower(): validate.positive(x, name) for body, x in (given or {}).items()}
    return np.array([given[b] if b in given else default(constants.body(b)) for b in bodies], float)


class _Search:
    def __init__(self, route: Route, box: np.ndarray, settings: Settings, seed: int) -> None:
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

    def _with_burns(self, plain: np.ndarray, generations: int) -> np.ndarray:
        """The search goes on from the best routes with no burn."""
        legs = plain.shape[1] - 1
        limits = np.column_stack([_BURN_SHARES, *[[-_WIDEST_CHANGE, _WIDEST_CHANGE]] * 3])
        self.box = np.hstack([self.box, np.tile(limits, legs)])
        sizes = np.append(self.route.sizes, np.ones(4 * legs))
        self.route = self.route._with(deep_space=True, sizes=sizes)
        known = np.hstack([plain, np.tile([0.5, 0.0, 0.0, 0.0], (len(plain), legs))])
        return np.vstack([known[: _POLISHED // 4], self._evolved(known, generations, _LAST_SHARE)])

    def _evaluated(self, x: np.ndarray) -> tuple[np.ndarray, Legs, Legs]:
        """The points to polish, their legs, and the legs of the best."""
        x = np.resize(x[:_POLISHED], (ISLANDS * MEMBERS, x.shape[1]))
        costs, legs = jax.tree.map(lambda a: np.asarray(a)[:_POLISHED], penalised(self.route, x))
        best = np.nan_to_num(costs, nan=np.inf).argmin()
        return x[:_POLISHED], legs, Legs(*(part[best] for part in legs))

    def _polished(self, x: np.ndarray, legs: Legs) -> tuple[Legs, Any]:
        x = np.hstack([x, at_bodies(legs.signed)])
        bodies = legs.signed.shape[1]
        box = np.hstack([self.box, np.repeat([[0.0], [np.inf]], bodies, axis=1)])
        low, high = np.broadcast_to(box[:, None], (2, *x.shape))
        shape = Shape(0, 3 * bodies - 3, False, (False,) * len(jax.tree.leaves(self.route)))
        settings = dataclasses.replace(self.settings, pushes=0)
        found = jax.tree.map(np.asarray, solve(self.route, shape, x, (low, high), settings))
        missing = np.nan_to_num(np.maximum(found.violation, FEASIBLE), nan=np.inf)
        # A minimum is preferred to an unfinished search that is only slightly lower.
        costs = found.values[:, 0] * np.where(found.status == Status.OK, 1, 1 + 1e-5)
        best = np.lexsort((costs, missing))[0]
        return Legs(*(part[best] for part in found.extra)), found.status[best]

    def run(self, generations: int, deep_space: bool) -> tuple[Legs, Any]:
        """The best route, and its status. Only the first stage must be compiled to give one."""
        x = self._evolved(self.box[:0], generations, _PLAIN_SHARE if deep_space else _LAST_SHARE)
        points, legs, best = self._evaluated(x)
        with contextlib.suppress(OutOfTime), compiling_until(self.settings.deadline):
            if deep_space:
                points, legs, best = self._evaluated(self._with_burns(x, generations))
            if not self.settings.is_late:
                best, status = self._polished(points, legs)
                if not self.is_cut_short:
                    return best, status
        return best, np.int32(Status.TIME_LIMIT)


@public
def flybys(
    bodies: Sequence[str],
    launch: tuple[EpochLike, EpochLike],
    durations: Seconds,
    *,
    arrival: str | tuple[float, float] = "rendezvous",
    free_excess: KmPerSecond = 0.0,
    min_periapses: Mapping[str, float] | None = None,
    deep_space: bool = False,
    ephemeris: Any = None,
    mu: Mu = constants.SUN_MU,
    mus: Mapping[str, float] | None = None,
    generations: int | None = None,
    seed: int = 0,
    time_limit: Seconds | None = None,
    progress: bool = False,
) -> Tour:
    """The dates on which a sequence of planets is flown with the least delta-v.

    The legs are prograde Lambert arcs of under one revolution about the Sun. Each flyby may burn
    at its periapsis. Differential evolution searches the whole range on 192 islands as one batch,
    and ``optimize.sqp`` polishes the best. A wide range may hide a better tour: try another
    ``seed`` or more ``generations``.

    Args:
        bodies: the planet of launch, those flown by, and that of arrival.
        launch: the first and the last date.
        durations: ``(legs, 2)`` the least and the most for each leg, s.
        arrival: "rendezvous" pays for the excess speed, and "flyby" for nothing. A pair
            ``(periapsis radius, e)`` pays for the capture into that orbit.
        free_excess: the excess speed that the launcher gives, km/s.
        min_periapses: radii in km, by body; by default 1.05 times the body's own.
        deep_space: whether each leg may have one more impulse.
        ephemeris: as for ``ephemeris.state``; or ``function(body, dates)``, which gets an ``Epoch``
            ``(n,)`` and returns the states ``(n, 6)`` about the Sun.
        mu: the Sun's gravitational parameter, km³/s².
        mus: by body, any that differ from ``constants``.
        generations: of the search; by default 150 for each leg.
        seed: of the search.
        time_limit: as for ``minimize``, s. It is shared among the stages, and the tour is
            TIME_LIMIT if any of them is cut short.
        progress: whether to show a progress bar on stderr.

    Returns:
        The dates, the impulses and the flybys' radii.

    References:
        Storn and Price, J. Global Optim. 11 (1997).
    """
    names = [] if isinstance(bodies, str) else [name.lower() for name in bodies]
    validate.require(len(names) > 1, 'bodies must be two or more names, such as ["earth", "mars"]')
    durations = validate.positive(durations, "durations")
    require_known((durations, mu, free_excess), "optimize.flybys")
    if durations.shape != (len(names) - 1, 2):
        raise ValueError(
            f"durations must hold (least, most) for each of the {len(names) - 1} legs; "
            f"got shape {durations.shape}."
        )
    origin, latest = (single_epoch(date, "launch") for date in launch)
    box = np.vstack([[0.0, latest - origin], durations]).T
    validate.require(box[0] <= box[1], "launch and each of durations must run from first to last")
    validate.require(
        box[1, 1:] > constants.DAY, "durations are in seconds; a leg of under a day is too short"
    )
    for given in (min_periapses, mus):
        unused = {body.lower() for body in given or ()} - set(names)
        validate.require(not unused, f"{', '.join(unused)} is not among the bodies")
    capture = None
    if isinstance(arrival, str):
        arrival = validate.choice(arrival, ("rendezvous", "flyby"), "arrival")
    else:
        capture = validate.positive(arrival[0], "The periapsis"), validate.closed(arrival[1])
    spans = zip(names, *box.cumsum(axis=1), strict=True)
    planets = tuple(_table(name, origin, first, last, ephemeris) for name, first, last in spans)
    home = np.asarray(planets[0].at(jnp.zeros(())))
    route = Route(
        planets=planets,
        mu=validate.positive(mu, "mu"),
        mus=_by_body(names, mus, lambda body: body.mu, "mus"),
        floors=_by_body(
            names[1:-1], min_periapses, lambda b: _CLEARANCE * b.radius, "min_periapses"
        ),
        free_excess=validate.non_negative(free_excess, "free_excess"),
        capture=capture,
        pole=np.cross(home[:3], home[3:]),
        sizes=_TIME_SCALE * np.append(box[1, 1:].min(), box[1, 1:]),
        deep_space=False,
        stops=arrival == "rendezvous",
    )
    generations = _GENERATIONS_A_LEG * len(durations) if generations is None else generations
    with progress_bar("Searching", progress) as bar:
        settings = settings_for(_POLISH_STEPS, DEFAULT_TOLERANCE, time_limit, bar)
        search = _Search(route, box, settings, seed)
        legs, status = search.run(validate.count(generations, "generations", 1), deep_space)
    parts = at_bodies(legs.signed)
    total = parts.sum() + np.linalg.norm(legs.deep_space, axis=1).sum()
    waits = legs.deep_times - legs.times[:-1]
    arrays = total, parts, legs.periapses, legs.departures, legs.deep_space, waits, status
    return Tour(origin + legs.times, *map(jnp.asarray, arrays))
