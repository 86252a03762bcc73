"""The cheapest dates for a sequence of gravity assists."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants, ephemeris as ephemerides
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math.interpolation import Table, tabulate
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import KmPerSecond, Listed, Mu, Seconds
from jaxorbit.optimize._flybys.hopping import hop
from jaxorbit.optimize._flybys.lambert_route import LambertRoute
from jaxorbit.optimize._flybys.route import at_bodies
from jaxorbit.optimize._flybys.search import Search
from jaxorbit.optimize._flybys.unpowered_route import UnpoweredRoute
from jaxorbit.optimize._nlp.solve import settings_for
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE
from jaxorbit.optimize._plan import require_known
from jaxorbit.time import Epoch, EpochLike, single_epoch

_ROWS, _DEGREE = 512, 9  # of a planet's table
_GENERATIONS_A_LEG, _STEPS_A_LEG = 150, 400  # of evolution, and of basin hopping
_POLISH_STEPS = 300
_CLEARANCE = 1.05  # of a planet's radius, for the lowest flyby
_BURN_SHARES = 0.02, 0.95  # of a leg, between which its deep-space burn lies
_TIME_SCALE = 0.1  # of a leg's longest duration
_ANY_RADIUS, _ANY_SPEED = 1e12, 100.0  # km and km/s: finite limits that no flight meets
_ESCAPE = np.sqrt(2) - 1  # of a planet's speed: the excess speed that leaves the Sun
_UNDER_ONE = 1 - 1e-9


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


def _range(given: Any, name: str, usage: str) -> np.ndarray:
    ends = np.asarray(validate.non_negative(given, name))
    validate.require(ends.shape == (2,) and ends[0] <= ends[1], f"{name} must be {usage}")
    return ends


def _burn_shares(deep_space: bool | tuple[float, float]) -> Any:
    if np.ndim(deep_space) == 0:
        return _BURN_SHARES if deep_space else None
    usage = "True, False, or the least and the greatest share of a leg, under 1"
    shares = _range(deep_space, "deep_space", usage)
    validate.require(shares[1] < 1, f"deep_space must be {usage}")
    return shares


def _launch_speeds(given: Any) -> np.ndarray | None:
    if given is None:
        return None
    ends = (0.0, validate.positive(given, "launch_speed")) if np.ndim(given) == 0 else given
    least, most = _range(ends, "launch_speed", "the greatest speed, or (least, greatest), in km/s")
    return np.array([least, min(most, _ANY_SPEED)])


def _searched_speeds(speeds: np.ndarray | None, free: float, home: np.ndarray) -> np.ndarray:
    """With no upper limit, the search goes up to a launch that leaves the Sun."""
    least, most = (0.0, _ANY_SPEED) if speeds is None else speeds
    if most == _ANY_SPEED:
        most = max(least, free, _ESCAPE * np.linalg.norm(home[3:]))
    return np.array([least, most])


def _choices(revolutions: Any, legs: int) -> np.ndarray:
    """The box of the variables that choose each leg's Lambert arc; empty if there is no choice."""
    most = np.asarray(validate.whole(revolutions, "revolutions"))
    validate.require(
        most.shape in ((), (legs,)),
        f"revolutions must be one number, or one for each of {legs} legs",
    )
    if not most.any():
        return np.zeros((2, 0))
    return np.stack([np.zeros(legs), np.broadcast_to(2 * most + _UNDER_ONE, legs)])


@public
def flybys(
    bodies: Sequence[str],
    launch: tuple[EpochLike, EpochLike],
    durations: Seconds,
    *,
    arrival: str | tuple[float, float] = "rendezvous",
    free_excess: KmPerSecond = 0.0,
    launch_speed: KmPerSecond | Listed | None = None,
    min_periapses: Mapping[str, float] | None = None,
    max_periapses: Mapping[str, float] | None = None,
    powered: bool = True,
    deep_space: bool | tuple[float, float] = False,
    revolutions: int | Sequence[int] = 0,
    ephemeris: Any = None,
    mu: Mu = constants.SUN_MU,
    mus: Mapping[str, float] | None = None,
    generations: int | None = None,
    seed: int = 0,
    time_limit: Seconds | None = None,
    progress: bool = False,
) -> Tour:
    """The dates on which a sequence of planets is flown with the least delta-v.

    The legs are prograde conics about the Sun. Differential evolution searches the whole range on
    192 islands as one batch, and ``optimize.sqp`` polishes the best. Unpowered flybys with
    deep-space burns are searched by basin hopping instead, from 256 points as one batch. A wide
    range may hide a better tour: try another ``seed`` or more ``generations``.

    Args:
        bodies: the planet of launch, those flown by, and that of arrival.
        launch: the first and the last date.
        durations: ``(legs, 2)`` the least and the most for each leg, s.
        arrival: "rendezvous" pays for the excess speed, and "flyby" for nothing. A pair
            ``(periapsis radius, e)`` pays for the capture into that orbit.
        free_excess: the excess speed that the launcher gives, km/s.
        launch_speed: the greatest excess speed at launch, or ``(least, greatest)``, km/s.
        min_periapses: radii in km, by body; by default 1.05 times the body's own.
        max_periapses: radii in km, by body; by default there is no limit.
        powered: whether a flyby may burn at its periapsis.
        deep_space: whether each leg may have one more impulse. A pair gives the shares of the leg
            between which it lies; True is ``(0.02, 0.95)``.
        revolutions: the most whole revolutions in a Lambert arc, for all legs or for each. The
            search chooses how many, and which of their two arcs.
        ephemeris: as for ``ephemeris.state``; or ``function(body, dates)``, which gets an ``Epoch``
            ``(n,)`` and returns the states ``(n, 6)`` about the Sun.
        mu: the Sun's gravitational parameter, km³/s².
        mus: by body, any that differ from ``constants``.
        generations: of the search; by default 150 for each leg, or 400 steps of basin hopping.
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
    require_known((durations, mu, free_excess, launch_speed), "optimize.flybys")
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
    for given in (min_periapses, max_periapses, mus):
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
    floors = _by_body(names[1:-1], min_periapses, lambda b: _CLEARANCE * b.radius, "min_periapses")
    ceilings = _by_body(names[1:-1], max_periapses, lambda _: _ANY_RADIUS, "max_periapses")
    validate.require(floors <= ceilings, "max_periapses must not be under min_periapses")
    shares, speeds = _burn_shares(deep_space), _launch_speeds(launch_speed)
    choices = _choices(revolutions, len(durations))
    time_sizes = _TIME_SCALE * np.append(box[1, 1:].min(), box[1, 1:])
    common: dict[str, Any] = {
        "planets": planets,
        "mu": validate.positive(mu, "mu"),
        "mus": _by_body(names, mus, lambda body: body.mu, "mus"),
        "floors": floors,
        "ceilings": np.minimum(ceilings, _ANY_RADIUS),
        "launch_speeds": speeds,
        "free_excess": validate.non_negative(free_excess, "free_excess"),
        "capture": capture,
        "pole": np.cross(home[:3], home[3:]),
        "has_revolutions": choices.size > 0,
        "stops": arrival == "rendezvous",
    }
    is_flown_forwards = not powered and shares is not None
    if generations is None:
        generations = (_STEPS_A_LEG if is_flown_forwards else _GENERATIONS_A_LEG) * len(durations)
    generations, box = validate.count(generations, "generations", 1), np.hstack([box, choices])
    with progress_bar("Searching", progress) as bar:
        settings = settings_for(_POLISH_STEPS, DEFAULT_TOLERANCE, time_limit, bar)
        if is_flown_forwards:
            common["launch_speeds"] = _searched_speeds(speeds, float(free_excess), home)
            forwards = UnpoweredRoute(**common)
            box = np.hstack([box, forwards.box(shares)])
            legs, status = hop(forwards, box, generations, settings, seed)
        else:
            common |= {} if max_periapses else {"ceilings": None}
            sizes = np.append(time_sizes, np.ones(choices.shape[1]))
            route = LambertRoute(**common, sizes=sizes, deep_space=False, powered=bool(powered))
            legs, status = Search(route, box, settings, seed).run(generations, shares)
    parts = at_bodies(legs.signed)
    total = parts.sum() + np.linalg.norm(legs.deep_space, axis=1).sum()
    waits = legs.deep_times - legs.times[:-1]
    arrays = total, parts, legs.periapses, legs.departures, legs.deep_space, waits, np.int32(status)
    return Tour(origin + legs.times, *map(jnp.asarray, arrays))
