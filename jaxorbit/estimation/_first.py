"""A first orbit from whatever has been observed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import frames
from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.results import Result
from jaxorbit._core.validate import warn
from jaxorbit.estimation._first_candidates import (
    Candidates,
    direct,
    linked_under_j2,
    linking,
    winding,
)
from jaxorbit.estimation._first_tracks import Track, eccentricities, misses, pooled, track_of
from jaxorbit.estimation._measurements import Measurements, Positions, StateFixes
from jaxorbit.estimation._observables import AzEl, RaDec
from jaxorbit.time import Epoch

_SCORED = 32  # observations by which each orbit is judged, nearby and over all
_JUDGING = 300.0  # s; the least span on either side over which an orbit is judged
# Misses are judged at this quantile, so that neither an outlier nor the triple itself decides.
_QUANTILE = 0.8
_EXPLAINED = 10.0  # times what is allowed
_SPARSE = 2000.0  # s; in longer gaps a low orbit may go half round, and seem to go backwards
_FAR = 0.1  # of the distance; a larger miss shows no likeness, whatever is allowed
_UNCHECKED = 0.5  # where this much is allowed, the observations are too far apart for two bodies
_TIE = 0.3  # in the mean logarithm of the misses
_ECCENTRICITY_COST = 0.25  # added to that for each unit of log(1 + e), where data cannot choose
_CAUSES = (
    "They may be of more than one object, span a burn, be too far apart, or have wrong dates, "
    "units, frames, stations or sigmas"
)


class FirstOrbit(Result):
    """A rough orbit, for ``fit`` to start from.

    Attributes:
        epoch: its date.
        state: ``(6,)`` in the GCRF, km and km/s.
    """

    epoch: Epoch
    state: np.ndarray
    _own_axes = {"state": 1}


class _Judged(NamedTuple):
    """An entry for each orbit. Misses are shares of the distance."""

    starts: np.ndarray
    states: np.ndarray
    spans: np.ndarray  # s, of its triple
    miss: np.ndarray  # from the observations around its triple; infinite if it cannot be
    excess: np.ndarray  # the same, over what is allowed
    allowed: np.ndarray
    overall_miss: np.ndarray  # from all the observations
    cost: np.ndarray  # the mean logarithm of those misses


def _judged(candidates: Candidates, track: Track, whole: Track) -> _Judged:
    arcs, starts, states = candidates
    spans = arcs[:, 1] - arcs[:, 0]
    margin = np.maximum(spans, _JUDGING)
    first = np.searchsorted(track.times, arcs[:, 0] - margin)
    last = np.searchsorted(track.times, arcs[:, 1] + margin, side="right") - 1
    around = np.linspace(first, last, _SCORED, axis=1).round().astype(int)
    near = misses(track, around, starts, states)
    spread = np.linspace(0, len(whole.times) - 1, _SCORED).round().astype(int)
    overall = misses(whole, np.broadcast_to(spread, around.shape), starts, states)
    ratios = near.found / np.minimum(near.allowed, _FAR / _EXPLAINED)
    miss, excess, allowed, overall_miss = np.quantile(
        [near.found, ratios, near.allowed, overall.found],
        _QUANTILE,
        axis=-1,
    )
    cost = np.log(np.hypot(overall.found, np.minimum(overall.allowed, 1.0))).mean(axis=1)
    cost += _ECCENTRICITY_COST * np.log1p(eccentricities(states))
    is_possible = near.is_aloft.all(axis=1) & np.isfinite(miss + cost)
    miss, excess = np.where(is_possible, [miss, excess], np.inf)
    return _Judged(starts, states, spans, miss, excess, allowed, overall_miss, cost)


class _Choice(NamedTuple):
    orbit: _Judged
    is_ambiguous: bool  # whether a very different orbit does as well


def _best(judged: Sequence[_Judged]) -> _Choice | None:
    """The orbit that best meets all the observations, of those that explain their own."""
    if not judged:
        return None
    orbits = _Judged(*map(np.concatenate, zip(*judged, strict=True)))
    explains = orbits.excess <= _EXPLAINED
    is_tied = explains & (orbits.cost <= orbits.cost[explains].min(initial=np.inf) + _TIE)
    # Where the other observations are too far off to choose, a long arc is the surer.
    ranks = np.where(is_tied, orbits.miss / orbits.spans**2, np.inf)
    choice = (ranks if explains.any() else orbits.miss).argmin()
    if orbits.miss[choice] == np.inf:
        return None
    orbit = _Judged(*(part[choice] for part in orbits))
    rivals = orbits.states[
        is_tied & (orbits.starts == orbit.starts) & (orbits.spans == orbit.spans)
    ]
    gaps = np.linalg.norm(rivals[:, 3:] - orbit.states[3:], axis=1)
    has_rival = (gaps > _FAR * np.linalg.norm(orbit.states[3:])).any()
    return _Choice(orbit, bool(has_rival or orbit.allowed > _UNCHECKED))


def _first_fix(m: StateFixes, track: Track, zero: Epoch) -> FirstOrbit | None:
    """The first whole state, unless the positions after it gainsay it."""
    whole = np.flatnonzero(np.isfinite(m.values).all(axis=1))
    if not len(whole):
        return None
    epoch = m.times[int(whole[0])]
    state = np.asarray(frames.transform(m.values[whole[0]] - m.bias, m.frame, "GCRF", epoch))
    start = np.atleast_1d(epoch - zero)
    later = track.times[track.times >= start][:3]
    candidate = Candidates(np.c_[start, later[-1]], start, state[None])
    if len(track.times) > 1 and _judged(candidate, track, track).excess[0] > _EXPLAINED:
        warn(
            "The first state does not lead to the positions after it. Check the frame and the "
            "unit of the velocities."
        )
        if len(track.times) >= 3:
            return None
    return FirstOrbit(epoch, state)


def _search(tracks: Sequence[Track], whole: Track) -> _Choice | None:
    judged: list[_Judged] = []

    def add(method: Callable[[Track], Iterator[Candidates]], sources: Iterable[Track]) -> bool:
        judged.extend(_judged(found, track, whole) for track in sources for found in method(track))
        return any((orbits.excess <= _EXPLAINED).any() for orbits in judged)

    # Sets that are each too small may be enough together.
    for sources in [tracks, [whole]] if len(tracks) > 1 else [tracks]:
        is_found = add(direct, sources)
        if add(winding, (track for track in sources if _is_sparse(track) or not is_found)):
            break
    choice = _best(judged)
    if choice and choice.orbit.overall_miss > _FAR and np.diff(whole.times).max() > _SPARSE:
        add(linking, [whole])
        if (linked := _best(judged)) and linked.orbit.spans != choice.orbit.spans:
            state = linked_under_j2(linked.orbit.states, float(linked.orbit.spans))
            return linked._replace(orbit=linked.orbit._replace(states=state))
    return choice


def _is_sparse(track: Track) -> bool:
    return len(track.times) > 1 and bool(np.median(np.diff(track.times)) > _SPARSE)


def _is_undetermined(best: _Judged, whole: Track, sets: Sequence[Any]) -> bool:
    """Whether angles alone cover so little of the orbit that their noise hides its curvature."""
    if np.isfinite(whole.distances).sum() >= 3:
        return False
    rate = np.linalg.norm(best.states[3:]) / np.linalg.norm(best.states[:3])
    span = np.ptp(whole.times) if best.overall_miss < _FAR else best.spans
    noise = min(np.min(m.sigma) for m in sets)
    return bool(noise > _FAR * (rate * span) ** 2 / 8)


def first_orbit(measurements: Measurements | Sequence[Measurements]) -> FirstOrbit:
    """A rough orbit about the Earth, from the observations alone.

    Fixes, and angles with ranges from the same station, go through Lambert's problem, both ways
    round and with up to 17 revolutions. Angles alone go through Gauss's and Laplace's methods, and
    are also fitted with a circle, or joined from pass to pass. Many are tried, and the orbit that
    best meets the other observations is chosen. It runs on the host, and takes no batch.

    It warns if that orbit misses the observations around it by ten times what their sigmas and the
    forces that it leaves out allow, or if they are too few to fix it. It raises ValueError if
    the miss is also a tenth of the distance.

    Args:
        measurements: of one object, with their times as dates.

    Returns:
        The date of one of the observations, and the state then.
    """
    sets: list[Any] = [measurements] if isinstance(measurements, Measurements) else [*measurements]
    if not sets or not all(isinstance(getattr(m, "times", None), Epoch) for m in sets):
        raise ValueError("first_orbit needs measurements whose times are dates, not seconds.")
    if has_tracer(sets) or any(m.values.ndim > 1 + bool(m.size) for m in sets):
        raise ValueError("first_orbit takes the known values of one object; loop over a batch.")
    zero = sets[0].times[0]
    usable = [m for m in sets if isinstance(m, Positions | StateFixes | AzEl | RaDec)]
    # A triple that has no orbit gives NaN, which is ranked last.
    with np.errstate(all="ignore"):
        tracks = [track_of(m, sets, zero) for m in usable]
        for m, track in zip(usable, tracks, strict=True):
            if isinstance(m, StateFixes) and (given := _first_fix(m, track, zero)):
                return given
        choice = _search(tracks, whole := pooled(tracks)) if tracks else None
    if choice is None:
        raise ValueError(
            "No first orbit follows from these observations. It takes three fixes, or three pairs "
            "of angles in one pass; with ranges alone, give a guess such as a TLE."
        )
    best = choice.orbit
    if best.miss > _FAR:
        raise ValueError(
            f"No first orbit comes near these observations. {_CAUSES}; or give a guess."
        )
    if best.excess > _EXPLAINED:
        warn(
            f"The first orbit misses its observations by {best.excess:,.0f} times what their "
            f"sigmas allow. {_CAUSES}."
        )
    elif choice.is_ambiguous or _is_undetermined(best, whole, usable):
        warn(
            "Very different orbits meet these observations, so the first orbit may be far off. "
            "Add observations from another part of the orbit, or give a guess."
        )
    return FirstOrbit(zero + float(best.starts), best.states)
