"""Screen a catalog: sieve each span of time, then refine what is left."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete, has_tracer, namespace, staged
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.typing import Km, Listed, Seconds
from jaxorbit.conjunctions._approach import described, indices, passages
from jaxorbit.conjunctions._encounter import body_radius
from jaxorbit.conjunctions._risks import Risks, with_risks
from jaxorbit.conjunctions._screening import Edges, Lost, Screening
from jaxorbit.conjunctions._sieve import PARTS, Pairs, candidates
from jaxorbit.constants import YEAR
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, single_epoch
from jaxorbit.tracks import TIMES, Sources, Tracks

_STEP = 60.0  # s
_STEPS = PARTS * (TIMES - 1)  # in a span
_OVERLAP = 0.125  # of a step, so that a minimum on the border of two is inside both
_SAME_APPROACH = 20.0  # s; under gravity two minima of one pair lie many minutes apart
_POLISH = 8.0  # s either side; the shorter, the less a nearby impulse spoils the polynomial
_MARGIN = 0.5  # km; more than the first pass is out by, even across an impulse
_DOCKED = 1e-3  # km
_STEADY = 1e-6  # km; a distance that changes by less in a span has only rounding for minima
_STEADY_FOR = 450.0  # s
_REFINED_TOGETHER = 4096  # pairs
_LONGEST = 100 * YEAR
_LARGEST_THRESHOLD = 1000.0  # km


class Found(NamedTuple):
    """Rows of two tracks and what is known of them."""

    minima: np.ndarray  # (n, 3) with the time
    together: np.ndarray  # (n, 2)
    edges: np.ndarray  # (n, 4) with the time and the distance


def joined(parts: Iterable[Found]) -> Found:
    nothing = Found(np.zeros((0, 3)), np.zeros((0, 2)), np.zeros((0, 4)))
    found = Found(*map(np.concatenate, zip(nothing, *parts, strict=True)))
    return found._replace(together=np.unique(found.together, axis=0))


def _without_repeats(pairs: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows to keep, in order of time."""
    order = np.lexsort((time, *pairs.T))
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(pairs[order], axis=0).any(axis=1) | (np.diff(time[order]) > _SAME_APPROACH)
    kept = order[is_new]
    return kept[np.argsort(time[kept], kind="stable")]


def _number(value: Any, name: str, largest: float = math.inf) -> float:
    known = concrete(validate.positive(value, name))
    if known is None or known.ndim or not known < largest:
        limit = f" under {largest:g} km" if math.isfinite(largest) else ""
        raise ValueError(f"{name} must be one known, finite number{limit}; got {value}.")
    return float(known)


def _plain(tree: Any) -> Any:
    return jax.tree.map(lambda x: concrete(x) if has_tracer(x) else x, tree)


class Search:
    """A screening in spans of time that do not depend on each other."""

    def __init__(self, catalog: Sources, duration: Any, epoch: Epoch, threshold: Any) -> None:
        traced = [x for x in jax.tree.leaves((catalog, epoch)) if has_tracer(x)]
        if staged() or any(concrete(x) is None for x in traced):
            raise TypeError(
                "The number of approaches depends on the values, so screen cannot run under jit "
                "or vmap. Screen first, and call conjunctions.closest_approach there."
            )
        self.duration = _number(duration, "duration")
        if self.duration > _LONGEST:
            raise ValueError(
                f"duration is {self.duration / YEAR:.3g} years, and a screening covers at most "
                f"{_LONGEST / YEAR:g}. Shorten it; in Python it is in seconds."
            )
        self.threshold = _number(threshold, "threshold", _LARGEST_THRESHOLD)
        self.tracks = Tracks(*_plain((catalog, epoch)) if traced else (catalog, epoch))
        self._differentiable = Tracks(catalog, epoch) if traced else self.tracks
        count = len(self.tracks.names)
        if count < 2:
            raise ValueError(f"Screening takes two objects or more; got {count}.")
        self.is_primary = np.ones(count, bool)
        self.spans = math.ceil(self.duration / (_STEP * _STEPS))
        self.step = self.duration / (self.spans * _STEPS)
        self.lives = self.tracks.lives(self.duration, PARTS * self.step)

    def protect(self, primaries: Any) -> None:
        """Look only for approaches to these objects."""
        count = len(self.is_primary)
        self.is_primary = np.isin(np.arange(count), indices(primaries, count, "primaries"))

    def _states(self, times: np.ndarray) -> np.ndarray:
        """Every track's, carried on in a line to the next sample beyond each end of its life."""
        first, last, _ = self.lives
        states = self.tracks.states(np.arange(len(first)), times)
        short = np.flatnonzero((first > times[0]) | (last < times[-1]))
        if not len(short):
            return states
        states = np.array(states)
        states[short] = np.nan
        rows = short[np.maximum(first[short], times[0]) < np.minimum(last[short], times[-1])]
        if len(rows):
            inside = np.clip(times, first[rows, None], last[rows, None])
            beyond = np.where(abs(times - inside) < PARTS * self.step, times - inside, np.nan)
            states[rows] = self.tracks.states(rows, inside)
            states[rows, :, :3] += beyond[..., None] * states[rows, :, 3:]
        return states

    def _limits(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.lives.first[pairs].max(axis=1), self.lives.last[pairs].min(axis=1)

    def _is_together(self, pairs: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """For each row, whether its pair is docked or steady in all of this span's rows."""
        keys = pairs[:, 0].astype(np.int64) * len(self.tracks.owners) + pairs[:, 1]
        _, which, steps = np.unique(keys, return_inverse=True, return_counts=True)
        least, most = np.full(len(steps), np.inf), np.zeros(len(steps))
        np.minimum.at(least, which, distances.min(axis=1))
        np.maximum.at(most, which, distances.max(axis=1))
        is_steady = (most - least < _STEADY) & (steps * self.step > _STEADY_FOR)
        return ((most < _DOCKED) | is_steady & (least <= self.threshold))[which]

    def _refined(self, near: Pairs, times: np.ndarray) -> Found:
        pairs = np.stack(near[:2], axis=1)
        first, last = self._limits(pairs)
        begin = np.maximum(times[near.step] - _OVERLAP * self.step, first)
        end = np.minimum(times[near.step + 1] + _OVERLAP * self.step, last)
        owners = self.tracks.owners[pairs]
        kept = (begin < end) & (owners[:, 0] != owners[:, 1])
        pairs, begin, end, first, last = (x[kept] for x in (pairs, begin, end, first, last))
        if not len(pairs):
            return joined([])
        lots = (slice(k, k + _REFINED_TOGETHER) for k in range(0, len(pairs), _REFINED_TOGETHER))
        each = [passages(self.tracks, pairs[lot], begin[lot], end[lot])[:4] for lot in lots]
        time, distance, turns, ends = map(np.concatenate, zip(*each, strict=True))
        together = self._is_together(pairs, np.fmax(np.column_stack([distance, ends]), 0.0))
        rows = np.column_stack([pairs, time, distance])
        at_limit = np.where(ends[:, 0] < ends[:, 1], begin == first, end == last)
        minima = turns & (distance <= self.threshold + _MARGIN) & ~together
        edges = ~turns & at_limit & (distance <= self.threshold) & ~together
        return Found(rows[minima, :3], np.unique(pairs[together], axis=0), rows[edges])

    def span(self, index: int) -> Found:
        times = np.minimum(self.step * (index * _STEPS + np.arange(_STEPS + 1)), self.duration)
        wanted = self.is_primary[self.tracks.owners]
        near = candidates(self._states(times[::PARTS]), self.step, self.threshold, wanted)
        return self._refined(near, times)

    def _primary_first(self, rows: np.ndarray) -> np.ndarray:
        pairs = rows[:, :2].astype(int)
        owners = self.tracks.owners[pairs]
        rank = owners - len(self.is_primary) * self.is_primary[owners]
        return np.take_along_axis(pairs, np.argsort(rank, axis=1), axis=1)

    def _lost(self) -> Lost:
        """Segments may overlap, so each counts only for what the earlier ones have not covered."""
        first, last, status = self.lives
        owners = self.tracks.owners
        covered, reached = np.zeros((2, len(self.is_primary)))
        causes = np.zeros(len(covered), np.int32)
        covered[owners[status == Status.OK]] = self.duration
        short = np.flatnonzero((status != Status.OK) & (covered[owners] == 0))
        for track in short[np.argsort(first[short])]:
            owner = owners[track]
            covered[owner] += max(last[track] - max(first[track], reached[owner]), 0.0)
            reached[owner] = max(reached[owner], last[track])
            causes[owner] = status[track]
        index = np.flatnonzero(covered < self.duration - 1e-3)
        return Lost(index, covered[index], causes[index])

    def _polished(self, pairs: np.ndarray, time: np.ndarray) -> list[Any]:
        """Time, distance, speed, miss and states."""
        first, last = self._limits(pairs)
        ends = np.maximum(time - _POLISH, first), np.minimum(time + _POLISH, last)
        found = passages(self._differentiable, pairs, *ends, with_states=True)
        return list(described(self._differentiable, found, np.zeros(len(pairs), np.int32))[:5])

    def result(self, found: Found) -> Screening:
        owners = self.tracks.owners
        pairs, time = self._primary_first(found.minima), found.minima[:, 2]
        kept = _without_repeats(owners[pairs], time)
        pairs, time = pairs[kept], time[kept]
        lots = (slice(k, k + _REFINED_TOGETHER) for k in range(0, len(pairs), _REFINED_TOGETHER))
        each = [[np.zeros((0, *shape)) for shape in ((), (), (), (3,), (2, 6))]]
        each += [self._polished(pairs[lot], time[lot]) for lot in lots]
        columns = [namespace(each).concatenate(parts) for parts in zip(*each, strict=True)]
        time, distance = _plain(columns[:2])
        inside = np.flatnonzero(distance <= self.threshold)
        inside = inside[np.argsort(time[inside], kind="stable")]
        edge_pairs = owners[self._primary_first(found.edges)]
        cut = _without_repeats(edge_pairs, found.edges[:, 2])
        return Screening._make(
            [
                *owners[pairs[inside]].T,
                *(jnp.asarray(column[inside]) for column in columns),
                np.unique(owners[self._primary_first(found.together)], axis=0),
                Edges(*edge_pairs[cut].T, *found.edges[cut, 2:].T),
                self._lost(),
            ]
        )

    def risks(self, found: Screening, radius: float) -> Risks:
        return with_risks(found, self._differentiable, radius)


def lost_notice(names: Any, ids: Any, lost: Lost) -> str:
    """A sentence that names the objects which did not last."""
    most_named = 5
    names = [names[k] or ids[k] or f"object {k}" for k in lost.objects[:most_named]]
    causes = (Status(int(code)).name for code in lost.status)
    listed = ", ".join(f"{name} ({cause})" for name, cause in zip(names, causes, strict=False))
    more = f" and {len(lost.objects) - most_named:,} more" if len(lost.objects) > most_named else ""
    return f"Screened for only a part of the window, or none of it: {listed}{more}."


@overload
def screen(
    catalog: Sources,
    duration: Seconds,
    *,
    epoch: EpochLike,
    threshold: Km = ...,
    primaries: int | np.ndarray | Listed | None = ...,
    progress: bool = ...,
    radius: None = None,
) -> Screening: ...


@overload
def screen(
    catalog: Sources,
    duration: Seconds,
    *,
    epoch: EpochLike,
    threshold: Km = ...,
    primaries: int | np.ndarray | Listed | None = ...,
    progress: bool = ...,
    radius: Km,
) -> Risks: ...


@public
def screen(
    catalog: Sources,
    duration: Seconds,
    *,
    epoch: EpochLike,
    threshold: Km = 5.0,
    primaries: int | np.ndarray | Listed | None = None,
    progress: bool = False,
    radius: Km | None = None,
) -> Screening | Risks:
    """Find every approach under a distance: every minimum of the distance between two objects.

    Objects are sampled four minutes apart. Each is allowed to stray from a cubic through its
    samples by a bound that covers any smooth force, and an impulse or a jump of any size. So
    nothing is missed, short of manoeuvres that undo each other between two samples.

    Args:
        catalog: element sets, the result of ``jo.propagate``, ``ephemeris.Samples``, or a list of
            any of them. Objects are numbered in that order. Segments that have the same name and
            designator are one object, unless they are in different places at one time.
        duration: of the window, s.
        epoch: its start, from which a trajectory's times must count too.
        threshold: km.
        primaries: indices, or a mask, of the objects to protect; by default all.
        progress: whether to show a progress bar on stderr.
        radius: the sum of two bodies' radii, km. With it each approach gets its ``probability``
            if both objects' ephemerides have a covariance, and else its ``greatest_probability``.

    Returns:
        A ``Screening``, or with a ``radius`` a ``Risks``. ``jax.grad`` and ``jax.jacfwd`` reach
        through it to the catalog's elements or states; under ``jit`` and ``vmap``, use
        ``closest_approach``.

    Examples:
        >>> planes = np.array([0.9, 1.7])  # two orbits that start together at their node
        >>> sets = jo.sgp4.Catalog("2024-03-01", 2 * np.pi / 5580, 0.001, planes, 0.0, 0.0, 0.0)
        >>> found = jo.conjunctions.screen(sets, 600.0, epoch="2024-02-29T23:55", threshold=20.0)
        >>> print(found.first, found.second, f"{found.speed[0]:.0f} km/s")
        [0] [1] 6 km/s
    """
    size = None if radius is None else _number(body_radius(radius), "radius")
    search = Search(catalog, duration, single_epoch(Epoch(epoch), "screen"), threshold)
    if primaries is not None:
        search.protect(primaries)
    parts = []
    with progress_bar("Screening", progress) as bar:
        for index in range(search.spans):
            parts.append(search.span(index))
            bar.show((index + 1) / search.spans)
        result = search.result(joined(parts))
    if len(result.lost.objects):
        notice = lost_notice(search.tracks.names, search.tracks.ids, result.lost)
        validate.warn(f"{notice} The result's .lost has them all.")
    return result if size is None else search.risks(result, size)
