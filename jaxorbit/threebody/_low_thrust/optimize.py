"""The least propellant between two states or periodic orbits, with no guess."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import has_tracer, staged
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.typing import Numeric
from jaxorbit.status import Status
from jaxorbit.threebody._flight import checked_radii, propagate
from jaxorbit.threebody._low_thrust.problem import TIGHT, Problems, rows_of
from jaxorbit.threebody._low_thrust.search import FINALISTS, Closed, search, segments_for
from jaxorbit.threebody._low_thrust.segments import offsets
from jaxorbit.threebody._low_thrust.starts import MOST_STARTS, first_paths
from jaxorbit.threebody._periodic import PeriodicOrbit
from jaxorbit.threebody._potential import ratio_of
from jaxorbit.threebody._transfer import Transfer

_MET = 1e-6
_SATURATED = 0.95  # of the delta-v that the engine can give in the whole time
_PROBLEMS_AT_ONCE = 8  # which keeps the memory under 1 GB
_LONGEST = 1e3  # of a duration; a longer one is likely in seconds


def _end(given: Any, name: str) -> tuple[Any, Any]:
    """A state, and its orbit's period or 0."""
    if isinstance(given, PeriodicOrbit):
        return np.where(np.asarray(given.ok)[..., None], given.state, np.nan), given.period
    return validate.vectors(given, 6, name), 0.0


def _durations(given: Any) -> tuple[Any, Any]:
    ends = given if isinstance(given, tuple) else (given, given)
    validate.require(
        len(ends) == 2 and ends[0] is not None and ends[1] is not None,
        "duration must be a time, or a tuple (least, most)",
    )
    usage = f"positive and scaled, under {_LONGEST:g}; multiply seconds by System.rate"
    least, most = (
        validate.checked(x, "duration", lambda t: (t > 0) & (t < _LONGEST), usage) for x in ends
    )
    validate.require(~(least > most), "duration must run from least to most")
    return least, most


def _problems(states: dict[str, Any], numbers: dict[str, Any]) -> tuple[Problems, tuple[int, ...]]:
    shapes = {name: np.shape(x)[:-1] for name, x in states.items()}
    batch = validate.common_shape(shapes | {name: np.shape(x) for name, x in numbers.items()})
    ends = np.stack([np.broadcast_to(x, (*batch, 6)).reshape(-1, 6) for x in states.values()], 1)
    table = np.stack([np.broadcast_to(x, batch).ravel() for x in numbers.values()], axis=1)
    ratio, thrust, exhaust = table[:, 2:5].T
    return Problems(ends, table[:, :2], ratio, thrust, exhaust, table[:, 5:7], table[:, 7:]), batch


def _is_valid(problems: Problems) -> np.ndarray:
    is_finite = [np.isfinite(part).reshape(len(part), -1).all(axis=1) for part in problems]
    distances = np.linalg.norm(offsets(problems.ends, problems.ratio[:, None]), axis=-1)
    return np.all(is_finite, axis=0) & (distances > problems.radii[:, None]).all(axis=(1, 2))


def _flown(problems: Problems, closed: Closed) -> Transfer:
    """The cheapest of each problem's finalists that meets its target; or else the nearest."""
    durations = np.diff(closed.times, axis=-1)
    spent = np.cumsum(np.linalg.norm(closed.thrust, axis=-1) * durations, axis=-1)
    spent = np.concatenate([np.zeros_like(spent[..., :1]), spent], axis=-1)
    mass = np.exp(-spent / problems.exhaust[:, None, None])
    plans: Any = Transfer(closed.times, None, closed.thrust, mass, spent[..., -1], None, None)  # type: ignore[arg-type]
    path = propagate(
        closed.ends[..., 0, :],
        closed.times,
        problems.ratio[:, None],
        radii=tuple(problems.radii.T[..., None]),
        thrust=plans,
        rtol=TIGHT,
    )
    states = np.asarray(path.states)
    miss = abs(states[..., -1, :] - closed.ends[..., 1, :]).max(axis=-1)
    duty = (
        (1 - mass[..., -1]) * (problems.exhaust / problems.thrust)[:, None] / closed.times[..., -1]
    )
    failure = np.where(duty > _SATURATED, Status.NO_SOLUTION, Status.NO_CONVERGENCE)
    failure = np.where(
        (path.status == Status.IMPACT) & (closed.gaps < _MET), Status.IMPACT, failure
    )
    plans = plans._replace(
        states=states, miss=miss, status=np.where(miss < _MET, Status.OK, failure)
    )
    best = np.lexsort((plans.delta_v, np.nan_to_num(np.maximum(miss, _MET), nan=np.inf)))[:, 0]
    return rows_of(plans, (np.arange(len(miss)), best))


def _solved(problems: Problems, starts: int, seed: int, progress: bool) -> Transfer:
    rows, parts = np.arange(len(problems.ratio)), []
    with progress_bar("Searching", progress) as bar:
        found = [first_paths(rows_of(problems, [row]), starts, seed) for row in rows]
        segments = max(map(segments_for, found))
        for first in rows[::_PROBLEMS_AT_ONCE]:
            some = slice(first, first + _PROBLEMS_AT_ONCE)
            parts.append(search(rows_of(problems, some), found[some], segments))
            bar.show(min(some.stop / len(rows), 1.0), "")
    return _flown(problems, jax.tree.map(lambda *x: np.concatenate(x), *parts))


def _unsolved(count: int, segments: int) -> Transfer:
    shapes = (segments + 1,), (segments + 1, 6), (segments, 3), (segments + 1,), (), ()
    arrays: Any = (np.full((count, *shape), np.nan) for shape in shapes)
    return Transfer._make([*arrays, np.full(count, Status.INVALID_INPUT, np.int32)])


@public
def low_thrust(
    state: Numeric | PeriodicOrbit,
    target: Numeric | PeriodicOrbit,
    mass_ratio: Numeric,
    *,
    thrust: Numeric,
    exhaust_speed: Numeric,
    duration: tuple[Numeric, Numeric] | Numeric,
    radii: tuple[Numeric, Numeric] | None = None,
    starts: int = 48,
    seed: int = 0,
    progress: bool = False,
) -> Transfer:
    """The transfer with the least propellant that a search finds. It needs no guess.

    Arcs are flown forwards from the start and backwards from the target, and the pairs that come
    nearest are improved as one batch by sequential convex programming. There are many local minima,
    so another ``seed`` or more ``starts`` may find a cheaper one.

    The transfer is OK if one flight with its thrust meets the target to 1e-6. It is NO_SOLUTION if
    it fails with the engine on all the way. Arrays among the arguments make a batch.

    Args:
        state: ``(..., 6)`` scaled, in the turning frame; or a ``PeriodicOrbit``, to leave it
            anywhere.
        target: the state or the ``PeriodicOrbit`` to reach.
        mass_ratio: the smaller body's share of the whole mass.
        thrust: the greatest force over the first mass, as a scaled acceleration.
        exhaust_speed: scaled.
        duration: scaled; or a tuple ``(least, most)``.
        radii: the two bodies' scaled radii, which the path then stays outside.
        starts: how many pairs of arcs are improved, from 3 to 256.
        seed: of the arcs.
        progress: whether to show a progress bar on stderr.

    Returns:
        The thrust, the flight and the mass.

    References:
        Bertrand and Epenoy, Optim. Control Appl. Meth. 23 (2002).
    """
    if staged() or has_tracer(state, target, mass_ratio, thrust, exhaust_speed, duration, radii):
        raise TypeError(
            "threebody.low_thrust searches on the host, so it cannot run under a JAX "
            "transformation. Call it outside; arrays among its arguments make a batch."
        )
    (first, leaving), (last, arriving) = _end(state, "state"), _end(target, "target")
    least, most = _durations(duration)
    larger, smaller = checked_radii(radii) or (0.0, 0.0)
    numbers = {
        "state's period": leaving,
        "target's period": arriving,
        "mass_ratio": ratio_of(mass_ratio),
        "thrust": validate.positive(thrust, "thrust"),
        "exhaust_speed": validate.positive(exhaust_speed, "exhaust_speed"),
        "least duration": least,
        "most duration": most,
        "first radius": larger,
        "second radius": smaller,
    }
    problems, batch = _problems({"state": first, "target": last}, numbers)
    starts = validate.count(starts, "starts", FINALISTS)
    validate.require(
        starts <= MOST_STARTS, f"starts must be {MOST_STARTS} at most; try other seeds"
    )
    is_valid = _is_valid(problems)
    whole = _unsolved(len(is_valid), 1)
    if is_valid.any():
        with np.errstate(all="ignore"):
            found = _solved(rows_of(problems, is_valid), starts, seed, progress)
        whole = _unsolved(len(is_valid), found.thrust.shape[1])
        for table, rows in zip(whole, found, strict=True):
            table[is_valid] = rows
    return jax.tree.map(lambda part: jnp.asarray(part.reshape(batch + part.shape[1:])), whole)
