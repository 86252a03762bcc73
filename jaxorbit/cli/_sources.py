"""Earth orbits from any kind of file, in the forms that the searches take."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jax import Array

import jaxorbit as jo
from jaxorbit._core.validate import warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._options import ignored
from jaxorbit.ephemeris import Samples, by_object
from jaxorbit.io import Source, States
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import Epoch

Held: TypeAlias = Catalog | States | list[Samples]

_STEP = 120.0  # s between the states of an integrated orbit, which are then good to a millimetre


def held_in(source: Source, keys: Sequence[str] | None, checksums: bool) -> Held:
    """Element sets, single states, or the segments of ephemerides."""
    if source.holds_ephemerides and any(len(x.times) > 1 for x in source.ephemerides):
        return [segment for track in _orbits.tracks(source, keys) for segment in track]
    return _orbits.read(source, keys, checksums or source.kind != "tle")


def track_labels(held: Held) -> tuple[np.ndarray, np.ndarray]:
    """The id and the name of each track."""
    if isinstance(held, list):
        return np.array([x.designator for x in held]), np.array([x.name for x in held])
    return _orbits.labels(held)


def times_for(duration: float) -> np.ndarray:
    """At which a flight can be interpolated."""
    return _orbits.grid(duration, min(_STEP, duration / 4))


def propagated(orbits: States, epoch: Epoch, duration: float) -> jo.Trajectory:
    _orbits.require_earth(orbits.center)
    start = 0.0 if orbits.epoch is None else orbits.epoch - epoch
    dynamics = jo.Dynamics(jo.forces.Gravity(), epoch=epoch)
    return jo.propagate(dynamics, orbits.states, times_for(duration), start=start)


class Fleet(NamedTuple):
    """The objects of one file. An ephemeris is the list of its segments."""

    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch
    path: Catalog | jo.Trajectory | list[list[Samples]]

    def states(self, index: int, times: np.ndarray) -> Array:
        """Of one object in the GCRF, at seconds from the epoch."""
        if isinstance(self.path, Catalog):
            states = jo.sgp4.propagate(self.path[[index]], times, self.epoch).states[0]
            return jo.frames.transform(states, "TEME", "GCRF", self.epoch + times)
        if isinstance(self.path, list):
            return jo.ephemeris.interpolate(self.path[index], self.epoch + times)
        flown = np.asarray(self.path.states[index])
        reached = np.isfinite(flown[:, 0])
        return Samples(self.epoch, np.asarray(self.path.times)[reached], flown[reached]).at(times)


def fleet_of(
    source: Source, keys: Sequence[str] | None, checksums: bool, epoch: str | None, duration: float
) -> Fleet:
    """From ``epoch``, or else from the latest date at which an object of the file begins."""
    if not checksums and source.kind != "tle":
        ignored(["no_checksums"], "on a file that is not of TLEs")
    held = held_in(source, keys, checksums)
    if isinstance(held, list):
        objects = by_object(held)
        firsts = [min(x.epoch + x.useable[0] for x in segments) for segments in objects]
        start = max(firsts) if epoch is None else Epoch(epoch)
        return Fleet(*track_labels([segments[0] for segments in objects]), start, objects)
    start = _orbits.earth_start(held, epoch)
    ids, names = track_labels(held)
    if isinstance(held, Catalog):
        _orbits.warn_of_age(held, start, duration)
        return Fleet(ids, names, start, held)
    path = propagated(held, start, duration)
    for key, status in zip(ids, path.status.tolist(), strict=True):
        if status:
            warn(f"Object {key}: {jo.Status(status).message}")
    return Fleet(ids, names, start, path)
