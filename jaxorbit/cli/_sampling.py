"""Earth orbits from any kind of file, as states a minute apart."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxorbit as jo
from jaxorbit._core.validate import warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._options import ignored
from jaxorbit.ephemeris import Samples
from jaxorbit.io import Source
from jaxorbit.time import Epoch

_STEP = 60.0
_MOST_STATES = 2_000_000
_TOUCHING = 1e-6  # s between segments, within which they leave no gap


class Paths(NamedTuple):
    """``states`` ``(N, T, 6)`` at ``times`` ``(T,)`` or ``(N, T)`` from ``epoch``."""

    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch
    times: np.ndarray
    states: np.ndarray
    frame: str

    def of(self, row: int) -> Samples:
        times = np.broadcast_to(self.times, self.states.shape[:2])[row]
        return Samples(self.epoch, times, self.states[row], frame=self.frame)


def _check_size(objects: int, times: np.ndarray) -> None:
    if objects * len(times) > _MOST_STATES:
        raise ValueError(
            f"{objects:,} objects for that long is too many; choose some with --object, "
            "or shorten --duration."
        )


def _covered(segments: Sequence[Samples], start: Epoch) -> Iterator[tuple[float, float]]:
    """The stretches that the segments cover without a gap, in seconds from ``start``."""
    spans = sorted(tuple(segment.useable + (segment.epoch - start)) for segment in segments)
    first, last = spans[0]
    for begins, ends in spans[1:]:
        if begins > last + _TOUCHING:
            yield first, last
            first = begins
        last = max(last, ends)
    yield first, last


def _interpolated(tracks: list[list[Samples]], epoch: str | None, times: np.ndarray) -> Paths:
    firsts = Epoch([min(s.epoch + s.useable[0] for s in segments) for segments in tracks])
    start = firsts[int(np.argmax(firsts - firsts[0]))] if epoch is None else Epoch(epoch)
    _check_size(len(tracks), times)
    rows, short = [], []
    for segments in tracks:
        spans = np.clip(list(_covered(segments, start)), 0, times[-1])
        if np.diff(spans).sum() < times[-1] - 1:
            short.append((segments[0].name or segments[0].designator, np.diff(spans).sum()))
        for first, last in spans[spans[:, 0] < spans[:, 1]]:
            t = np.linspace(first, last, len(times))
            states = jo.ephemeris.interpolate(segments, start + t)
            rows.append((segments[0].designator, segments[0].name, t, states))
    if not rows:
        raise ValueError(
            f"The ephemeris begins at {firsts[0].iso(digits=0)}, and covers none of the time asked "
            "for; change --epoch or --duration."
        )
    if short:
        name, covered = short[0]
        others = f" (and those of {len(short) - 1} others fall short too)" if short[1:] else ""
        warn(
            f"The ephemeris of {name} covers {covered / 3600:.2f} h of the {times[-1] / 3600:.2f} "
            f"h asked for{others}; nothing is listed outside it."
        )
    ids, names, own_times, all_states = map(np.array, zip(*rows, strict=True))
    return Paths(ids, names, start, own_times, all_states, "GCRF")


def sampled(
    source: Source, keys: Sequence[str] | None, checksums: bool, epoch: str | None, duration: float
) -> Paths:
    """From ``epoch``, or else from the latest date at which an object of the file begins."""
    times = _orbits.grid(duration, _STEP)
    if source.holds_ephemerides:
        tracks = _orbits.tracks(source, keys)
        if any(len(segment.times) > 1 for segments in tracks for segment in segments):
            ignored([] if checksums else ["no_checksums"], "on a file that is not of TLEs")
            return _interpolated(tracks, epoch, times)
    orbits = _orbits.read(source, keys, checksums)
    start = _orbits.earth_start(orbits, epoch)
    ids, names = _orbits.labels(orbits)
    _check_size(len(ids), times)
    path: Any
    if isinstance(orbits, jo.sgp4.Catalog):
        _orbits.warn_of_age(orbits, start, duration)
        path = jo.sgp4.propagate(orbits, times, start)
        frame = "TEME"
    else:
        dynamics = jo.Dynamics(jo.forces.Gravity(), epoch=start)
        own_start = 0.0 if orbits.epoch is None else orbits.epoch - start
        path = jo.propagate(dynamics, orbits.states, times, start=own_start)
        frame = "GCRF"
    for key, status in zip(ids, path.status.tolist(), strict=True):
        if status:
            warn(f"Object {key}: {jo.Status(status).message}")
    return Paths(ids, names, start, times, np.asarray(path.states), frame)
