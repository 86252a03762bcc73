"""Observations as inertial lines of sight, and how far two-body orbits are from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import frames, kepler
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from jaxorbit.estimation._initial import line_of_sight
from jaxorbit.estimation._measurements import Positions, StateFixes
from jaxorbit.estimation._observables import AzEl, RaDec, Ranges
from jaxorbit.time import Epoch

_RANGE_GAP = 600.0  # s, over which ranges are not interpolated
# What a first orbit leaves out, as a share of the distance: for fixes the Earth's finer gravity,
# and for a station its biases, the light time and refraction.
_UNMODELLED_FIX, _UNMODELLED_SIGHT = 1e-5, 3e-4
_TIDAL_GRADIENT = 3e-13  # 1/s², of the Moon and the Sun together


class Track(NamedTuple):
    """Lines of sight from ``sites`` in order of time, with NaN for a distance that is not known."""

    times: np.ndarray
    sites: np.ndarray
    lines: np.ndarray
    distances: np.ndarray
    errors: np.ndarray  # as shares of the distance

    def rows(self, kept: np.ndarray) -> "Track":
        return Track(*(part[kept] for part in self))


class Misses(NamedTuple):
    """For each orbit and observation, as shares of the distance."""

    found: np.ndarray
    allowed: np.ndarray  # by the observation's error, and by the forces that two bodies lack
    is_aloft: np.ndarray


def _ranges(
    angles: AzEl | RaDec, times: np.ndarray, sets: Sequence[Any], zero: Epoch
) -> np.ndarray:
    """The ranges of the same station at the times of its angles, and their errors; ``(2, T)``."""
    found = np.full((2, len(times)), np.nan)
    for other in (m for m in sets if isinstance(m, Ranges) and not m.modulus):
        kept = np.flatnonzero(np.isfinite(other.values))
        if len(kept) and np.allclose(other.station.position, angles.station.position, 0, 1.0):
            kept = kept[np.argsort((other.times - zero)[kept])]
            when, values = (other.times - zero)[kept], (other.values - other.bias)[kept]
            after = np.searchsorted(when, times)
            gaps = np.where(np.isin(times, when), 0, np.diff(np.r_[-np.inf, when, np.inf])[after])
            ranges = np.interp(times, when, values)
            # A range curves by up to the square of a circular orbit's speed over itself.
            chords = EARTH_MU / np.maximum(ranges, EARTH_RADIUS) / ranges * gaps**2 / 8
            errors = np.max(other.sigma) + chords
            found = np.where(gaps <= _RANGE_GAP, [ranges, errors], found)
    return found


def track_of(m: Any, sets: Sequence[Any], zero: Epoch) -> Track:
    times, values = m.times - zero, np.asarray(m.values - m.bias)
    sigma = np.broadcast_to(m.sigma, values.shape)[:, :3].max(axis=1)
    if isinstance(m, Positions | StateFixes):
        positions = np.asarray(frames.transform(values[:, :3], m.frame, "GCRF", m.times))
        distances = np.linalg.norm(positions, axis=1)
        errors = sigma / distances + _UNMODELLED_FIX
        track = Track(times, 0 * positions, positions / distances[:, None], distances, errors)
    else:
        signal: Any = m._predictor(m.times, None)
        north, east, up = np.asarray(line_of_sight(*values.T)).T[..., None]
        lines = np.asarray(east * signal.east + north * signal.north + up * signal.up)
        distances, errors = _ranges(m, times, sets, zero)
        errors = sigma + np.nan_to_num(errors / distances) + _UNMODELLED_SIGHT
        track = Track(times, np.asarray(signal.site), lines, distances, errors)
    kept = np.flatnonzero(np.isfinite(track.lines).all(axis=1))
    return track.rows(kept[np.unique(times[kept], return_index=True)[1]])


def pooled(tracks: Sequence[Track]) -> Track:
    whole = Track(*map(np.concatenate, zip(*tracks, strict=True)))
    return whole.rows(np.unique(whole.times, return_index=True)[1])


def eccentricities(states: np.ndarray) -> np.ndarray:
    r, v = states[:, :3], states[:, 3:]
    vector = np.cross(v, np.cross(r, v)) / EARTH_MU - r / np.linalg.norm(r, axis=1, keepdims=True)
    return np.linalg.norm(vector, axis=1)


def _drift(states: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """About how far, in km, the oblateness, the Moon and the Sun take each orbit from its conic."""
    radius, speed = (np.linalg.norm(x, axis=1)[:, None] for x in (states[:, :3], states[:, 3:]))
    momentum = np.linalg.norm(np.cross(states[:, :3], states[:, 3:]), axis=1)
    perigee = (momentum**2 / EARTH_MU / (1 + eccentricities(states)))[:, None]
    axis = np.clip(1 / (2 / radius - speed**2 / EARTH_MU), radius, None)
    rate = np.sqrt(EARTH_MU / axis**3)
    oblateness = EARTH_J2 * (EARTH_RADIUS / np.maximum(perigee, EARTH_RADIUS)) ** 2
    share = oblateness * np.minimum(axis / perigee, 10.0) + _TIDAL_GRADIENT / rate**2
    angle = np.maximum(rate, speed / radius) * abs(elapsed)
    return radius * share * angle**2 / (1 + angle / 3)


def misses(track: Track, rows: np.ndarray, starts: np.ndarray, states: np.ndarray) -> Misses:
    """Of the orbits with ``states`` at the times ``starts``, each at its own ``rows``."""
    seen = track.rows(rows)
    elapsed = seen.times - starts[:, None]
    positions = np.asarray(kepler.propagate(states[:, None], elapsed))[..., :3]
    sight = positions - seen.sites
    distances = np.where(np.isnan(seen.distances), np.linalg.norm(sight, axis=-1), seen.distances)
    return Misses(
        np.linalg.norm(sight / distances[..., None] - seen.lines, axis=-1),
        seen.errors + _drift(states, elapsed) / distances,
        np.linalg.norm(positions, axis=-1) > EARTH_RADIUS,
    )
