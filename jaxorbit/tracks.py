"""Flights, element sets and ephemerides, as tracks with no jump in them. It is not public API."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames, sgp4
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math.interpolation import hermite
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS
from jaxorbit.ephemeris import Samples, objects_of
from jaxorbit.propagation import Trajectory
from jaxorbit.status import Status
from jaxorbit.time import Epoch

Source: TypeAlias = sgp4.Catalog | Trajectory | Samples
Sources: TypeAlias = Source | Sequence["Sources"]

TIMES = 16  # in every evaluation of a track, so that one program serves all
_POINTS = 4  # rows of a trajectory in each Hermite polynomial, which then has degree 7
_WIDEST_TURN = 0.8  # rad between those rows; it costs a low orbit 10 m
_AT_RISK = 200.0  # km; SGP4 does not fail and recover with its perigee above this
_SAME_TIME = 1e-3  # s
_BATCHES = (32, 512, 2048)  # rows are padded to one of these, or to a multiple of the last


class Lives(NamedTuple):
    """For each track: its first and last second, and why it falls short of the window."""

    first: np.ndarray
    last: np.ndarray
    status: np.ndarray


def padded(rows: np.ndarray) -> np.ndarray:
    """``rows`` with its last one repeated, up to a length that few other lengths differ from."""
    count = len(rows)
    size = next((size for size in _BATCHES if count <= size), count + -count % _BATCHES[-1])
    return rows[np.minimum(np.arange(size), count - 1)]


def _lives(first: Any, last: Any, status: Any, duration: float) -> Lives:
    whole = (first <= _SAME_TIME) & (last >= duration - _SAME_TIME)
    status = np.where(status > Status.OK, status, Status.OUTSIDE_TABLE)
    return Lives(np.maximum(first, 0.0), np.minimum(last, duration), np.where(whole, 0, status))


class _ElementSets:
    def __init__(self, catalog: sgp4.Catalog, epoch: Epoch, frame: str) -> None:
        self.catalog = catalog
        self.epoch = epoch
        self.frame = frame
        self.names = catalog.names
        self.ids = [str(number) for number in catalog.numbers]

    def states(self, rows: np.ndarray, times: Any) -> Any:
        states = sgp4.at_rows(self.catalog, rows, self.epoch, times).states
        if self.frame == "TEME":
            return states
        return frames.transform(states, "TEME", self.frame, self.epoch + times)

    def _propagated(self, rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = padded(np.arange(len(rows)))
        times = np.broadcast_to(times, (len(rows), TIMES))[place]
        path = sgp4.at_rows(self.catalog, rows[place], self.epoch, times)
        return np.asarray(path.states)[: len(rows)], np.asarray(path.status)[: len(rows)]

    def _at_risk(self, duration: float) -> np.ndarray:
        rows = np.arange(len(self.names))
        states = self._propagated(rows, np.linspace(0.0, duration, TIMES))[0][
            :, :: (TIMES - 1) // 3
        ]
        r, v = states[..., :3], states[..., 3:]
        p = np.sum(np.cross(r, v) ** 2, axis=-1) / EARTH_MU
        inverse_a = 2 / np.linalg.norm(r, axis=-1) - np.sum(v * v, axis=-1) / EARTH_MU
        perigee = p / (1 + np.sqrt(np.maximum(1 - p * inverse_a, 0.0)))
        return rows[~(perigee.min(axis=1) > EARTH_RADIUS + _AT_RISK)]

    def _edge(self, rows: np.ndarray, failed: np.ndarray, step: float) -> np.ndarray:
        """The last sound time on the way from ``failed - step`` to ``failed``."""
        sound = failed - step
        for _ in range(4):
            step /= TIMES
            states = self._propagated(rows, sound[:, None] + step * np.arange(1, TIMES + 1))[0]
            sound = sound + step * np.isfinite(states[..., 0]).cumprod(axis=1).sum(axis=1)
        return sound

    def lives(self, duration: float, step: float) -> Lives:
        """A set lasts from its epoch out to its first failure, though SGP4 may then recover."""
        count = len(self.names)
        ends = np.tile([[-np.inf], [np.inf]], count)
        status = np.zeros(count, int)
        rows = self._at_risk(duration)
        own_epoch = np.asarray(self.catalog.epoch - self.epoch)[rows, None]
        for start in np.arange(0.0, duration + step / 2, TIMES * step) if len(rows) else ():
            times = np.minimum(start + step * np.arange(TIMES), duration)
            states, code = self._propagated(rows, times)
            failed = np.isnan(states[..., 0])
            before = np.where(failed & (times < own_epoch), times, -np.inf).max(axis=1)
            after = np.where(failed & ~(times < own_epoch), times, np.inf).min(axis=1)
            ends[:, rows] = np.maximum(ends[0, rows], before), np.minimum(ends[1, rows], after)
            status[rows] = np.where(status[rows], status[rows], code)
        for end, outwards in zip(ends, (-step, step), strict=True):
            if len(cut := np.flatnonzero(np.isfinite(end))):
                end[cut] = self._edge(cut, end[cut], outwards)
        return _lives(ends[0], ends[1], status, duration)


@jit
def _interpolated(times: Array, states: Array, spans: Array, rows: Array, t: Array) -> Array:
    """Hermite's polynomial through the nearest rows that the orbit reached."""
    first, last = spans[rows].T[..., None]
    low = jnp.clip(jnp.searchsorted(times, t) - _POINTS // 2, first, last - _POINTS + 1)
    near = low[..., None] + np.arange(_POINTS)
    windows = times[near], states[rows[:, None, None], near], jnp.broadcast_to(t, low.shape)
    return jax.vmap(jax.vmap(functools.partial(hermite, points=_POINTS)))(*windows)


class _Flights:
    """A trajectory whose orbits share their times."""

    def __init__(self, path: Trajectory) -> None:
        times = concrete(path.times)
        if times is None or times.ndim != 1 or len(times) < _POINTS or (np.diff(times) <= 0).any():
            raise ValueError(
                f"The trajectory needs {_POINTS} or more known, ascending times that "
                "all its orbits share. For others, make an ephemeris.Samples of each orbit."
            )
        self.times = times
        self.table = path.states.reshape(-1, len(times), 6)
        self.status = path.status.ravel()
        self.names = self.ids = [""] * len(self.table)
        reached = jnp.isfinite(self.table[..., 0])
        first = reached.argmax(axis=1)
        self.spans = jnp.stack([first, first + reached.sum(axis=1) - 1], axis=1)

    def states(self, rows: np.ndarray, times: Any) -> Any:
        return _interpolated(self.times, self.table, self.spans, rows, times)

    def _check_spacing(self) -> None:
        table = np.asarray(self.table)
        rates = np.linalg.norm(table[..., 3:], axis=-1) / np.linalg.norm(table[..., :3], axis=-1)
        rates = np.nan_to_num(rates).max(axis=0)
        if (np.maximum(rates[1:], rates[:-1]) * np.diff(self.times) > _WIDEST_TURN).any():
            raise ValueError(
                "The trajectory's times are too far apart to interpolate between; ask propagate "
                f"for a state every {_WIDEST_TURN / rates.max() / 2:.0f} s or less."
            )

    def lives(self, duration: float, step: float) -> Lives:
        self._check_spacing()
        first, last = np.asarray(self.spans).T
        ends = np.where(last - first >= _POINTS - 1, self.times[last], -np.inf)
        return _lives(self.times[first], ends, np.asarray(self.status), duration)


class _Segment:
    def __init__(self, samples: Samples, epoch: Epoch) -> None:
        self.samples = samples if samples.frame == "GCRF" else samples.in_frame("GCRF")
        self.lead = epoch - samples.epoch
        self.names = [samples.name]
        self.ids = [samples.designator]

    def states(self, rows: np.ndarray, times: Any) -> Any:
        states = self.samples._at(times + self.lead)
        return namespace(states).broadcast_to(states, (len(rows), TIMES, 6))

    def lives(self, duration: float, step: float) -> Lives:
        first, last = np.asarray(self.samples.useable - self.lead)[:, None]
        return _lives(first, last, np.zeros(1, int), duration)


def flattened(sources: Any) -> Iterator[Source]:
    if isinstance(sources, Source):
        yield sources
    elif type(sources) in (list, tuple, dict):
        for source in sources.values() if isinstance(sources, dict) else sources:
            yield from flattened(source)
    else:
        raise TypeError(
            "The orbits must be element sets (io.read_elements), the result of jo.propagate, "
            f"ephemerides (io.read_ephemerides), or a list of those; got {type(sources).__name__}."
        )


class Tracks:
    """Every object's smooth tracks. An ephemeris has one for each of its segments.

    Attributes:
        owners: for each track, the index of its object.
        names, ids: of each object.
        frame: of ``states``: TEME if all are element sets, which spares turning them; or GCRF.
    """

    def __init__(self, sources: Sources, epoch: Epoch) -> None:
        given = [x for x in flattened(sources) if not isinstance(x, sgp4.Catalog) or len(x)]
        centers = {getattr(x, "center", "earth") for x in given if not isinstance(x, Trajectory)}
        if len(centers) > 1:
            listed = " and ".join(sorted(centers))
            raise ValueError(f"The objects are about {listed}; take one body's at a time.")
        self.center = next(iter(centers), None)  # a trajectory does not say
        self.epoch = epoch
        self.frame = "TEME" if all(isinstance(x, sgp4.Catalog) for x in given) else "GCRF"
        self._parts = [self._part(source) for source in given]
        self._starts = np.cumsum([0, *(len(part.names) for part in self._parts)])
        owners = np.arange(self._starts[-1])
        places = [k for k, source in enumerate(given) if isinstance(source, Samples)]
        for members in objects_of([given[k] for k in places]):  # type: ignore[misc]
            tracks = self._starts[np.array(places)[members]]
            owners[tracks] = tracks[0]
        firsts, self.owners = np.unique(owners, return_inverse=True)
        names = [name for part in self._parts for name in part.names]
        ids = [key for part in self._parts for key in part.ids]
        self.names = [names[track] for track in firsts]
        self.ids = [ids[track] for track in firsts]

    def _part(self, source: Source) -> _ElementSets | _Flights | _Segment:
        if isinstance(source, sgp4.Catalog):
            return _ElementSets(source, self.epoch, self.frame)
        return _Flights(source) if isinstance(source, Trajectory) else _Segment(source, self.epoch)

    def lives(self, duration: float, step: float) -> Lives:
        each = [part.lives(duration, step) for part in self._parts]
        return Lives(*map(np.concatenate, zip(*each, strict=True)))

    def states(self, tracks: np.ndarray, times: Any) -> Any:
        """States ``(n, TIMES, 6)`` of some tracks, at times ``(TIMES,)`` or ``(n, TIMES)``."""
        which = np.searchsorted(self._starts, tracks, side="right") - 1
        order = np.argsort(which, kind="stable")
        found = []
        for places in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
            k = which[places[0]]
            part = self._parts[k]
            asked = places if isinstance(part, _Segment) else padded(places)
            own = times if times.ndim == 1 else times[asked]
            states = part.states(tracks[asked] - self._starts[k], own)
            found.append(namespace(states).asarray(states)[: len(places)])
        if len(found) == 1:
            return found[0]
        return namespace(found).concatenate(found)[np.argsort(order)]

    def covariances(self, objects: np.ndarray, times: Any) -> Any:
        """``(n, 6, 6)`` in the GCRF of some objects, each at its time; NaN where there is none."""
        found: list[Any] = [np.full((1, 6, 6), np.nan)]
        places = np.zeros(len(objects), int)
        times = namespace(times).asarray(times)
        known = np.asarray(concrete(times))
        for part, track in zip(self._parts, self._starts, strict=False):
            if not isinstance(part, _Segment) or part.samples.covariance is None:
                continue
            plain, lead = jax.tree.map(concrete, (part.samples, part.lead))
            is_covered = (objects == self.owners[track]) & plain._has_covariance(known + lead)
            if len(rows := np.flatnonzero(is_covered)):
                places[rows] = sum(map(len, found)) + np.arange(len(rows))
                found.append(part.samples.covariance_at(times[padded(rows)] + part.lead))
        return namespace(found).concatenate(found)[places]

    def in_gcrf(self, states: Any, times: Any) -> Array:
        return frames.transform(states, self.frame, "GCRF", self.epoch + times)
