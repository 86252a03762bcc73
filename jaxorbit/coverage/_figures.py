"""From intervals to the figures of coverage."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.results import Outcome, Result
from jaxorbit._core.typing import Arrays, Listed, Numbers, Numeric, Radians

_ROWS_AT_ONCE = 4096
_BYTES_AN_INTERVAL = 32  # with the copy that JAX makes


def padded_intervals(times: Arrays, groups: np.ndarray, count: int, start: float) -> Arrays:
    """``(count, K, 2)`` padded with NaN, from times ``(2, n or more)`` in order of ``groups``."""
    sizes = np.bincount(groups, minlength=count)
    width = max(int(sizes.max()), 1)
    what = f"{count:,} lists of up to {width:,} intervals"
    validate.room_for(
        float(_BYTES_AN_INTERVAL) * count * width, what, "Take fewer points at a time."
    )
    is_used = np.arange(width) < sizes[:, None]
    if namespace(times) is np:
        intervals = np.full((count, width, 2), np.nan)
        for side in (0, 1):
            intervals[..., side][is_used] = start + times[side, : len(groups)]
        return intervals
    places = np.maximum(np.cumsum(is_used) - 1, 0).reshape(is_used.shape)
    return jnp.where(is_used[..., None], start + times.T[places], np.nan)


def _gaps(intervals: Arrays, start: Numbers, end: Numbers) -> Arrays:
    """``(..., K + 1)``: the time before each interval and after the last, padded with zeros."""
    xp = namespace(intervals)
    filled = xp.where(xp.isnan(intervals), end, intervals)
    one = np.ones((*intervals.shape[:-2], 1))
    starts = xp.concatenate([filled[..., 0], end * one], axis=-1)
    return starts - xp.concatenate([start * one, filled[..., 1]], axis=-1)


def _revisits(intervals: Arrays) -> Arrays:
    """``(..., K)``: the gaps between two intervals, padded with NaN."""
    xp = namespace(intervals)
    return xp.roll(intervals[..., 0], -1, axis=-1) - xp.where(
        np.arange(intervals.shape[-2]) < intervals.shape[-2] - 1, intervals[..., 1], np.nan
    )


def _mean(values: Arrays, counted: Arrays, otherwise: float) -> Arrays:
    xp = namespace(values)
    count = counted.sum(axis=-1)
    total = xp.where(counted, values, 0.0).sum(axis=-1)
    return xp.where(count > 0, total / xp.maximum(count, 1), otherwise)


class Figures(NamedTuple):
    share: Arrays
    longest_gap: Arrays
    mean_gap: Arrays
    mean_revisit: Arrays
    longest: Arrays  # interval


def figures_of(intervals: Arrays, start: float, end: float) -> Figures:
    """From ``(rows, K, 2)``, some rows at a time so that the working arrays stay small."""
    xp = namespace(intervals)

    def some(own: Arrays) -> Figures:
        gaps, revisits = _gaps(own, start, end), _revisits(own)
        lengths = xp.where(xp.isnan(own[..., 0]), 0.0, own[..., 1] - own[..., 0])
        return Figures(
            share=lengths.sum(axis=-1) / (end - start),
            longest_gap=gaps.max(axis=-1),
            mean_gap=_mean(gaps, gaps > 0, 0.0),
            mean_revisit=_mean(revisits, revisits > 0, np.nan),
            longest=lengths.max(axis=-1),
        )

    firsts = range(0, len(intervals), _ROWS_AT_ONCE)
    parts = [some(intervals[first : first + _ROWS_AT_ONCE]) for first in firsts]
    return jax.tree.map(lambda *x: xp.concatenate(x), *parts)


class Summary(Result):
    """The figures of many points, each of which counts alike. They are NaN if there is none.

    Attributes:
        latitude: the mean of the points', rad.
        points: how many there are.
        share: the mean share of the time.
        least_share: that of the point with the least.
        longest_gap: at any point, s.
        mean_gap: the mean of the points' mean gaps, s.
        mean_in_view: the mean count of satellites.
        least_in_view: the least count, at any point and time.
    """

    latitude: Array
    points: Array
    share: Array
    least_share: Array
    longest_gap: Array
    mean_gap: Array
    mean_in_view: Array
    least_in_view: Array


class Access(Outcome):
    """When each point is covered. Every array has the points' shape in front.

    Attributes:
        share: of the window, from 0 to 1.
        longest_gap: s. The times before the first access and after the last count as gaps.
        mean_gap: s; 0 if there is none.
        mean_revisit: the mean of the gaps between two accesses, s; NaN if there is none.
        mean_in_view: the count of satellites with access, averaged over the window.
        least_in_view: that count at its least.
        most_in_view: that count at its most.
        intervals: ``(..., K, 2)`` the start and the end of each access, in seconds from the epoch.
            They are merged over the satellites, cut at the window's ends, and padded with NaN.
        latitude: rad.
        longitude: rad.
        start: of the window, in seconds from the epoch.
        end: of the window, in seconds from the epoch.
        status: INVALID_INPUT for a point with a NaN in it, whose figures are NaN.
    """

    share: Array
    longest_gap: Array
    mean_gap: Array
    mean_revisit: Array
    mean_in_view: Array
    least_in_view: Array
    most_in_view: Array
    intervals: Array
    latitude: Array
    longitude: Array
    start: Array
    end: Array
    status: Array

    @public
    def revisit(self, percentile: Numeric | Listed = 50.0, *, pooled: bool = False) -> Array:
        """Percentiles of the gaps between two accesses, in s; NaN where there is no such gap.

        Args:
            percentile: from 0 to 100. Its shape comes before that of the points.
            pooled: whether to take the gaps of all the points together.
        """
        shares = validate.checked(
            percentile, "percentile", lambda x: (x >= 0) & (x <= 100), "0 to 100"
        )
        xp = namespace(self.intervals)
        gaps = _revisits(xp.asarray(self.intervals))
        gaps = gaps.ravel() if pooled else gaps
        counts = np.isfinite(concrete(gaps)).sum(axis=-1, keepdims=True)  # type: ignore[arg-type]
        place = shares.ravel() / 100 * np.maximum(counts - 1, 0)
        ordered = xp.sort(xp.where(xp.isnan(gaps), self.end - self.start, gaps), axis=-1)
        sides = np.floor(place).astype(int), np.ceil(place).astype(int)
        low, high = (xp.take_along_axis(ordered, side, axis=-1) for side in sides)
        found = xp.where(counts > 0, low + (high - low) * (place - sides[0]), np.nan)
        return jnp.asarray(xp.moveaxis(found, -1, 0).reshape(shares.shape + gaps.shape[:-1]))

    def _summary(self, members: np.ndarray) -> Summary:
        """Over the points that ``members`` ``(..., points)`` marks."""
        xp = namespace(self)
        members = members & np.ravel(self.ok)

        def mean(values: Array) -> Arrays:
            return _mean(xp.ravel(values), members, np.nan)

        def least(values: Array) -> Arrays:
            found = xp.where(members, xp.ravel(values), np.inf).min(axis=-1)
            return xp.where(members.any(axis=-1), found, np.nan)

        figures = {
            "latitude": mean(self.latitude),
            "points": members.sum(axis=-1),
            "share": mean(self.share),
            "least_share": least(self.share),
            "longest_gap": abs(least(-self.longest_gap)),
            "mean_gap": mean(self.mean_gap),
            "mean_in_view": mean(self.mean_in_view),
            "least_in_view": least(self.least_in_view),
        }
        return Summary(**{name: jnp.asarray(value) for name, value in figures.items()})

    def overall(self) -> Summary:
        """The figures of all the points. On a ``grid``, the means are by area."""
        return self._summary(np.ones(self.status.size, bool))

    @public
    def by_latitude(self, width: Radians = np.pi / 18) -> Summary:
        """The figures of each band of latitude that holds a point, from south to north.

        Args:
            width: of a band, rad. They are counted from the south pole.
        """
        width = float(validate.angle(width, "width", 1e-3, np.pi))
        from_pole = np.ravel(concrete(self.latitude)) + np.pi / 2  # type: ignore[arg-type]
        bands = np.minimum(np.floor(from_pole / width + 1e-9), np.ceil(np.pi / width - 1e-9) - 1)
        return self._summary(np.unique(bands[np.isfinite(bands)])[:, None] == bands)
