"""Orbits through two or three observations of a track."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxorbit import elements, forces, kepler, lambert
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS
from jaxorbit.estimation._first_tracks import Track, misses
from jaxorbit.estimation._initial import gauss, laplace
from jaxorbit.propagation import Dynamics

_TRIPLES = 32  # tried from each track
_LONGEST_ARC = 3 * 3600.0  # s
_MOST_REVOLUTIONS = 17  # a low orbit's in a day
_RADII = np.geomspace(EARTH_RADIUS + 50.0, 5e5, 1000)  # km, of the circles that are tried
_RANGES = np.geomspace(150.0, 1e5, 20)  # km, that are tried first at both ends of a gap
_LINKED = 0.1  # km, by which an orbit under J2 may miss the far end
_NEAR = 0.05  # of the speed; a larger change is to another orbit
_ZOOMS = 5  # each time on a grid of 0.4 times the width


class Candidates(NamedTuple):
    arcs: np.ndarray  # (K, 2), the times of the first and the last of each triple
    starts: np.ndarray  # (K,), the times of the states
    states: np.ndarray  # (K, 6)


def _triples(times: np.ndarray) -> np.ndarray:
    """Rows ``(_TRIPLES, 3)`` of short and of long arcs, all over the track."""
    rng = np.random.default_rng(0)
    first = rng.integers(len(times) - 2, size=_TRIPLES)
    spans = _LONGEST_ARC * 0.5 ** rng.uniform(0, 6, _TRIPLES)
    last = np.maximum(np.searchsorted(times, times[first] + spans) - 1, first + 2)
    return np.c_[first, (first + last) // 2, last]


def _positions(track: Track) -> tuple[np.ndarray, np.ndarray] | None:
    """The times and the positions of some triples, if enough distances are known."""
    ranged = track.rows(np.isfinite(track.distances))
    if len(ranged.times) < 3:
        return None
    times, sites, lines, distances, _ = ranged.rows(_triples(ranged.times))
    return times, sites + distances[..., None] * lines


def _on_spheres(sites: np.ndarray, lines: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Where lines of sight from inside reach each radius."""
    along = (sites * lines).sum(axis=-1)
    distances = np.sqrt(along**2 + radii**2 - (sites**2).sum(axis=-1)) - along
    return sites + distances[..., None] * lines


def _circles(ends: Track) -> np.ndarray:
    """The largest circular orbit through each pair ``(K, 2)`` of sightings; NaN if there is none.

    An arc that is too short to show its curvature still gives this.
    """
    first, last = np.moveaxis(_on_spheres(ends.sites, ends.lines, _RADII[:, None, None]), 2, 0)
    swept = np.arctan2(np.linalg.norm(np.cross(first, last), axis=-1), (first * last).sum(axis=-1))
    excess = swept - np.sqrt(EARTH_MU / _RADII[:, None] ** 3) * np.diff(ends.times)[:, 0]
    roots = _RADII[1:, None] - excess[1:] * np.diff(_RADII)[:, None] / np.diff(excess, axis=0)
    radii = np.fmax.reduce(np.where(excess[1:] * excess[:-1] < 0, roots, np.nan), axis=0)
    first, last = np.moveaxis(_on_spheres(ends.sites, ends.lines, radii[:, None]), 1, 0)
    ahead = np.cross(np.cross(first, last), first)
    speeds = np.sqrt(EARTH_MU / radii) / np.linalg.norm(ahead, axis=1)
    return np.c_[first, speeds[:, None] * ahead]


def direct(track: Track) -> Iterator[Candidates]:
    """Orbits that cover each triple within a revolution."""
    if found := _positions(track):
        times, r = found
        normal = np.cross(r[:, 0], r[:, 1])
        arcs = lambert.solve(r[:, 0], r[:, 2], times[:, 2] - times[:, 0], normal=normal)
        yield Candidates(times[:, ::2], times[:, 0], np.c_[r[:, 0], arcs.v1])
    elif len(track.times) >= 3:
        rows = _triples(track.times)
        times, sites, lines, *_ = track.rows(rows)
        x, y, z = np.moveaxis(lines, -1, 0)
        for method in (gauss, laplace):
            orbits = method(np.arctan2(y, x), np.arcsin(z), sites, times)
            yield Candidates(times[:, ::2], times[:, 1], np.asarray(orbits.state))
        yield Candidates(times[:, ::2], times[:, 0], _circles(track.rows(rows[:, ::2])))


def winding(track: Track) -> Iterator[Candidates]:
    """Orbits between the first two of each triple, both ways round and with whole revolutions."""
    if not (found := _positions(track)):
        return
    times, r = found
    grid = np.meshgrid(np.arange(_MOST_REVOLUTIONS + 1), [True, False], [True, False])
    revs, prograde, long_period = (choice.reshape(-1, 1) for choice in grid)
    given = r[:, 0], r[:, 1], times[:, 1] - times[:, 0], EARTH_MU, revs, prograde, long_period
    velocities = np.asarray(lambert.solve(*given, normal=np.cross(r[:, 0], r[:, 1])).v1)
    states = np.concatenate(np.broadcast_arrays(r[:, 0], velocities), axis=-1).reshape(-1, 6)
    times = np.tile(times, (len(revs), 1))
    yield Candidates(times[:, ::2], times[:, 0], states)


def _joining(ends: Track, ranges: np.ndarray, choices: list[np.ndarray]) -> np.ndarray:
    """The first states ``(C, K, 6)`` between two sightings, at ``ranges`` ``(C, K, 2)``."""
    first, last = np.moveaxis(ends.sites + ranges[..., None] * ends.lines, -2, 0)
    revs, prograde, long_period = choices
    given = first, last, np.diff(ends.times)[0], EARTH_MU, revs, prograde, long_period
    velocities = np.asarray(lambert.solve(*given, normal=np.cross(first, last)).v1)
    return np.concatenate([first, velocities], axis=-1)


def linking(track: Track) -> Iterator[Candidates]:
    """Orbits that join the passes on the two sides of the widest gap in a track of angles.

    A short pass hardly shows its distance. So Lambert's problem is solved across the gap for a
    grid of distances, and the grid closes in on the orbit that best follows both passes.
    """
    gaps = np.diff(track.times)
    if len(gaps) < 3 or np.isfinite(track.distances).any():
        return
    gap = int(gaps.argmax())
    ends = track.rows(np.array([gap, gap + 1]))
    nearby = np.flatnonzero(abs(track.times - ends.times.mean()) < 0.6 * gaps[gap])
    rows = nearby[np.linspace(0, len(nearby) - 1, 6).round().astype(int)]
    grid = np.meshgrid(np.arange(_MOST_REVOLUTIONS + 1), [True, False], [True, False])
    choices = [choice.reshape(-1, 1) for choice in grid]
    logs = np.log(_RANGES)
    offsets = np.stack(np.meshgrid(*[logs - logs.mean()] * 2), axis=-1).reshape(-1, 2)
    centres = np.full((len(choices[0]), 1, 2), logs.mean())
    for zoom in range(_ZOOMS + 1):
        tried = centres + offsets * 0.4**zoom
        states = _joining(ends, np.exp(tried), choices)
        flat = states.reshape(-1, 6)
        starts = np.full(len(flat), ends.times[0])
        found = misses(track, np.broadcast_to(rows, (len(flat), len(rows))), starts, flat)
        costs = np.nan_to_num(np.sum(found.found**2, axis=1), nan=np.inf).reshape(len(tried), -1)
        best = np.arange(len(tried)), costs.argmin(axis=1)
        centres = tried[best][:, None]
    count = len(centres)
    yield Candidates(np.tile(ends.times, (count, 1)), np.full(count, ends.times[0]), states[best])


def linked_under_j2(state: np.ndarray, gap: float) -> np.ndarray:
    """The state that reaches the same place after a gap under J2, as this one does on its conic.

    A fit that missed the second pass would begin with the first alone, and lose the distance again.
    """
    revs = np.nan_to_num(gap // float(elements.Conic.from_state(state).period))
    arcs = lambert.shoot(
        Dynamics(forces.Zonal()),
        state[:3],
        kepler.propagate(state, gap)[:3],
        gap,
        revs=revs,
        long_period=np.array([False, True]),
        normal=np.cross(state[:3], state[3:]),
        tolerance=_LINKED,
        rtol=1e-9,
    )
    changes = np.nan_to_num(np.linalg.norm(arcs.v1 - state[3:], axis=1), nan=np.inf)
    is_near = changes.min() < _NEAR * np.linalg.norm(state[3:])
    return np.r_[state[:3], arcs.v1[changes.argmin()]] if is_near else state
