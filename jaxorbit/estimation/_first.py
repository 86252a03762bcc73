"""A first orbit from whatever has been observed."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import frames, kepler, lambert
from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.results import Result
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.estimation._initial import gauss, laplace, line_of_sight
from jaxorbit.estimation._measurements import Measurements, Positions, StateFixes
from jaxorbit.estimation._observables import AzEl, RaDec, Ranges
from jaxorbit.time import Epoch

_TRIPLES = 32  # tried from each set
_SCORED = 32  # observations by which each is judged
_LONGEST_ARC = 3 * 3600.0  # s
_RANGE_GAP = 600.0  # s, over which ranges are not interpolated
_JUDGING = 300.0  # s; the least span on either side over which an orbit is judged


class FirstOrbit(Result):
    """A rough orbit, for ``fit`` to start from.

    Attributes:
        epoch: its date.
        state: ``(6,)`` in the GCRF, km and km/s.
    """

    epoch: Epoch
    state: np.ndarray
    _own_axes = {"state": 1}


class _Track(NamedTuple):
    """Inertial lines of sight from ``sites``, with NaN for a distance that is not known."""

    times: np.ndarray
    sites: np.ndarray
    lines: np.ndarray
    distances: np.ndarray


def _distances(angles: AzEl | RaDec, times: np.ndarray, sets: Sequence[Any], zero: Epoch) -> Any:
    """The ranges of the same station, at the times of its angles."""
    found = np.full(len(times), np.nan)
    for other in (m for m in sets if isinstance(m, Ranges) and not m.modulus):
        if np.allclose(other.station.position, angles.station.position, rtol=0, atol=1.0):
            kept = np.flatnonzero(np.isfinite(other.values))
            kept = kept[np.argsort((other.times - zero)[kept])]
            when, values = (other.times - zero)[kept], (other.values - other.bias)[kept]
            gaps = np.diff(np.r_[-np.inf, when, np.inf])[np.searchsorted(when, times)]
            near = (gaps <= _RANGE_GAP) | np.isin(times, when)
            found = np.where(near, np.interp(times, when, values), found) if len(kept) else found
    return found


def _track(m: Any, sets: Sequence[Any], zero: Epoch) -> _Track:
    times, values = m.times - zero, np.asarray(m.values - m.bias)
    if isinstance(m, Positions | StateFixes):
        positions = np.asarray(frames.transform(values[:, :3], m.frame, "GCRF", m.times))
        distances = np.linalg.norm(positions, axis=1)
        track = _Track(times, 0 * positions, positions / distances[:, None], distances)
    else:
        signal: Any = m._predictor(m.times, None)
        north, east, up = np.asarray(line_of_sight(*values.T)).T[..., None]
        lines = np.asarray(east * signal.east + north * signal.north + up * signal.up)
        track = _Track(times, np.asarray(signal.site), lines, _distances(m, times, sets, zero))
    kept = np.flatnonzero(np.isfinite(track.lines).all(axis=1))
    kept = kept[np.unique(times[kept], return_index=True)[1]]
    return _Track(*(part[kept] for part in track))


def _triples(times: np.ndarray) -> np.ndarray:
    """Rows ``(_TRIPLES, 3)`` of short and of long arcs, all over the track."""
    rng = np.random.default_rng(0)
    first = rng.integers(len(times) - 2, size=_TRIPLES)
    spans = _LONGEST_ARC * 0.5 ** rng.uniform(0, 6, _TRIPLES)
    last = np.maximum(np.searchsorted(times, times[first] + spans) - 1, first + 2)
    return np.c_[first, (first + last) // 2, last]


def _candidates(track: _Track) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The times of some triples, the time of the state found from each, and that state."""
    ranged = np.flatnonzero(np.isfinite(track.distances))
    if len(ranged) >= 3:
        rows = ranged[_triples(track.times[ranged])]
        r = track.sites[rows] + track.distances[rows][..., None] * track.lines[rows]
        times = track.times[rows]
        normal = np.cross(r[:, 0], r[:, 1])
        arcs = lambert.solve(r[:, 0], r[:, 2], times[:, 2] - times[:, 0], normal=normal)
        yield times, times[:, 0], np.c_[r[:, 0], arcs.v1]
    elif len(track.times) >= 3:
        rows = _triples(track.times)
        x, y, z = np.moveaxis(track.lines[rows], -1, 0)
        times = track.times[rows]
        for method in (gauss, laplace):
            found = method(np.arctan2(y, x), np.arcsin(z), track.sites[rows], times)
            yield times, times[:, 1], np.asarray(found.state)


def _misses(track: _Track, times: np.ndarray, starts: np.ndarray, states: np.ndarray) -> np.ndarray:
    """How far each orbit is from the observations around its arc. Long arcs are favoured."""
    margin = np.maximum(times[:, 2] - times[:, 0], _JUDGING)
    first = np.searchsorted(track.times, times[:, 0] - margin)
    last = np.searchsorted(track.times, times[:, 2] + margin, side="right") - 1
    rows = np.linspace(first, last, _SCORED, axis=1).round().astype(int)
    flown = np.asarray(kepler.propagate(states[:, None], track.times[rows] - starts[:, None]))
    sight = flown[..., :3] - track.sites[rows]
    distances = track.distances[rows]
    distances = np.where(np.isnan(distances), np.linalg.norm(sight, axis=-1), distances)
    misses = np.linalg.norm(sight / distances[..., None] - track.lines[rows], axis=-1)
    is_aloft = (np.linalg.norm(flown[..., :3], axis=-1) > EARTH_RADIUS).all(axis=1)
    # The upper quartile, so that neither an outlier nor the three rows themselves decide.
    scores = np.quantile(misses, 0.75, axis=1) / (times[:, 2] - times[:, 0]) ** 2
    return np.where(is_aloft, scores, np.inf)


def first_orbit(measurements: Measurements | Sequence[Measurements]) -> FirstOrbit:
    """A rough orbit about the Earth, from the observations alone.

    Fixes, and angles with ranges from the same station, go through Lambert's problem. Angles alone
    go through Gauss's and Laplace's methods. Many triples are tried, and the orbit that best meets
    the observations around its own is chosen. It runs on the host, and takes no batch.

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
    best = np.inf, 0.0, np.zeros(6)
    for m in (m for m in sets if isinstance(m, Positions | StateFixes | AzEl | RaDec)):
        if isinstance(m, StateFixes) and len(whole := np.flatnonzero(np.isfinite(m.values).all(1))):
            epoch = m.times[int(whole[0])]
            state = frames.transform(m.values[whole[0]] - m.bias, m.frame, "GCRF", epoch)
            return FirstOrbit(epoch, np.asarray(state))
        track = _track(m, sets, zero)
        for times, starts, states in _candidates(track):
            scores = np.nan_to_num(_misses(track, times, starts, states), nan=np.inf, posinf=np.inf)
            if scores.min() < best[0]:
                best = scores.min(), starts[scores.argmin()], states[scores.argmin()]
    if np.isinf(best[0]):
        raise ValueError(
            "No first orbit follows from these observations. It takes three fixes, or three pairs "
            "of angles in one pass; with ranges alone, give a guess such as a TLE."
        )
    return FirstOrbit(zero + best[1], best[2])
