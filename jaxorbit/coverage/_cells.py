"""Satellites as polynomials over short cells of time, whatever their source."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxorbit import ephemeris, frames
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete, has_tracer, is_tracer, namespace, staged
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.math.interpolation import lagrange
from jaxorbit._core.typing import Arrays, PyTree, Seconds
from jaxorbit.coverage._bounded import Bounded
from jaxorbit.coverage._search import RESOLUTION
from jaxorbit.ephemeris import Samples
from jaxorbit.propagation import Trajectory
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, single_epoch
from jaxorbit.tracks import TIMES, Sources, Tracks, flattened

_CELL = 240.0  # s; no orbit about the Earth turns by over 0.42 rad in it
_TERMS = TIMES // 2
# Lobatto's nodes hold both ends of a cell, so that its neighbours meet it.
_NODES = -np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 1))
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_CELLS_AT_ONCE = 4096
_BYTES_A_CURVE = 600  # over one cell, with its working copies
_TABLE_STEP, _TABLE_POINTS = 1800.0, 8  # for the Earth's rotation, which is then good to 1e-10
_LEAST_TABLE = 64  # rows
_MOST_NAMED = 3
_DEEP = 6000.0  # km from the centre


def known(tree: PyTree) -> PyTree:
    """Without derivatives, as NumPy's arrays."""
    values = [concrete(leaf) for leaf in jax.tree.leaves(tree)]
    if any(value is None for value in values) or staged():
        raise TypeError(
            "This search runs in Python, and the count of its results depends on the numbers. Call "
            "it outside jit and vmap; jax.grad works. coverage.smooth_share works under all three."
        )
    return jax.tree.unflatten(jax.tree.structure(tree), values)


def rows_of(tree: PyTree, rows: np.ndarray) -> PyTree:
    return jax.tree.map(lambda x: x[rows] if is_tracer(x) else np.take(x, rows, axis=0), tree)


class Curve(NamedTuple):
    """A vector over each of n cells."""

    coefficients: Arrays  # (n, terms, 3), of the time from the middle over half the length
    scales: np.ndarray  # (n, 4) the middle, half the length, and bounds on two derivatives

    @classmethod
    def through(cls, values: Arrays, times: np.ndarray) -> "Curve":
        """From ``(n, terms, 3)`` at the nodes of cells ``(2, n)``."""
        coefficients = _FIT @ values
        sizes = np.linalg.norm(concrete(coefficients), axis=-1)  # type: ignore[arg-type]
        half, k = (times[1] - times[0]) / 2, np.arange(_TERMS)
        bounds = sizes @ k / half, sizes @ (k * (k - 1)) / half**2
        return cls(coefficients, np.column_stack([times[0] + half, half, *bounds]))

    def at(self, t: Arrays) -> Array:
        """``(3, k, n)`` at times ``(k, n)``."""
        middle, half, *_ = self.scales.T
        terms = self.coefficients.transpose(1, 2, 0)[:, :, None]
        return horner(list(terms), (t - middle) / half)

    def over(self, t: Array) -> Bounded:
        length = t[-1] - t[0]
        return Bounded(self.at(t), self.scales[:, 2] * length, self.scales[:, 3] * length**2)


class Satellites:
    """The objects of some sources, over a window.

    Attributes:
        start: of the window, in seconds from the user's epoch. All other times count from it.
        shape: of the batch of objects.
    """

    def __init__(self, sources: Sources, epoch: EpochLike, duration: Seconds | None) -> None:
        given = list(flattened(sources))
        date = single_epoch(epoch, "coverage")
        plain = known(given)
        self.start, self.span = _window(plain, date, duration)
        _require_earth(plain)
        self.epoch = date + self.start
        given = [
            x._replace(times=x.times - self.start) if isinstance(x, Trajectory) else x
            for x in given
        ]
        tracks = Tracks(known(given), self.epoch)
        if tracks.center not in (None, "earth"):
            raise ValueError(
                f"Coverage is for orbits about the Earth; these are about {tracks.center}."
            )
        self.tracks = Tracks(given, self.epoch) if has_tracer(given) else tracks
        self.count = len(tracks.names)
        if not self.count:
            raise ValueError("There are no satellites; give at least one.")
        is_one_flight = len(given) == 1 and isinstance(given[0], Trajectory)
        self.shape = np.shape(given[0].status) if is_one_flight else (self.count,)  # type: ignore[union-attr]
        first, last, status = tracks.lives(self.span, _CELL)
        self.lives = _without_overlaps(tracks.owners, first, last)
        self._review(status)

    def _review(self, status: np.ndarray) -> None:
        """Say which objects fall short of the window."""
        owners = self.tracks.owners
        covered = np.bincount(owners, np.maximum(self.lives[1] - self.lives[0], 0.0))
        if not covered.any():
            raise ValueError(
                f"The orbits' data covers none of the time from {self.epoch.iso(digits=0)}; change "
                f"the epoch or the duration. The first object is {Status(status[0]).name}."
            )
        if len(short := np.flatnonzero(covered < self.span - 1)):
            reasons = [Status(status[owners == k].max()).name for k in short[:_MOST_NAMED]]
            names = [self.tracks.names[k] or f"the object at index {k}" for k in short]
            listed = [
                f"{name} covers {covered[k] / 3600:.2f} h ({why})"
                for k, name, why in zip(short, names, reasons, strict=False)
            ]
            unnamed = len(short) - len(listed)
            others = f", and {unnamed} others fall short" if unnamed else ""
            validate.warn(
                f"Of the {self.span / 3600:.2f} h asked for, {', '.join(listed)}{others}; nothing "
                "is listed outside it."
            )


def _require_earth(sources: list) -> None:
    """A flight does not name its centre, but one about the Moon or Mars lies inside the Earth."""
    for flight in (x for x in sources if isinstance(x, Trajectory)):
        radii = np.linalg.norm(flight.states[..., :3], axis=-1)
        if (radii < _DEEP).any() and not (radii > _DEEP).any():
            raise ValueError("Coverage is for orbits about the Earth; this flight lies inside it.")


def _window(sources: list, epoch: Epoch, duration: Seconds | None) -> tuple[float, float]:
    """Its start and its length: by default those of the flights and the ephemerides."""
    if duration is not None:
        return 0.0, float(known(validate.positive(duration, "duration")))
    ends = [x.times.ravel() for x in sources if isinstance(x, Trajectory)]
    ends += [x.useable + (x.epoch - epoch) for x in sources if isinstance(x, Samples)]
    if not ends:
        raise ValueError("Element sets have no end; pass duration= in seconds.")
    first, last = np.min(np.concatenate(ends)), np.max(np.concatenate(ends))
    if not last > first:
        raise ValueError("The orbits have only one time; propagate them to one every 60 s.")
    return float(first), float(last - first)


def _without_overlaps(owners: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """``(2, tracks)``, in which a segment starts where those before it end."""
    lives = np.stack([first, last]).astype(float)
    reached: dict[int, float] = {}
    for track in np.argsort(first, kind="stable") if len(set(owners)) < len(owners) else ():
        lives[0, track] = max(first[track], reached.get(owners[track], -np.inf))
        reached[owners[track]] = max(last[track], reached.get(owners[track], -np.inf))
    return lives


class _Table:
    """Values that depend on the time alone, over the window."""

    def __init__(self, satellites: Satellites) -> None:
        self.count = max(int(np.ceil(satellites.span / _TABLE_STEP)) + 1, _TABLE_POINTS)
        self.step = satellites.span / (self.count - 1)
        # The last date is repeated up to a length that many windows share.
        rows = np.arange(max(_LEAST_TABLE, 2 ** (self.count - 1).bit_length()))
        self.dates = satellites.epoch + self.step * np.minimum(rows, self.count - 1)

    def rotations(self, source: str, target: str) -> np.ndarray:
        matrices = frames.rotation(source, target, self.dates)
        return np.broadcast_to(matrices, (len(self.dates), 3, 3))

    def at(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Most satellites share their times, so each time is interpolated once."""
        times, back = np.unique(t, return_inverse=True)
        flat = rows[: self.count].reshape(self.count, -1)
        values = lagrange(flat, times / self.step, _TABLE_POINTS)
        return values[back.ravel()].reshape(t.shape + rows.shape[1:])


class Cells(NamedTuple):
    """Every satellite's cells, in order of the satellite and then of time."""

    owners: np.ndarray
    slots: np.ndarray  # the place of each in the grid of times that all share
    times: np.ndarray  # (2, n)
    position: Curve
    normal: Curve | None  # of the inertial orbit
    sun: Curve | None

    def holding(self, owners: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The last cell of each satellite that starts by the time ``t``."""
        period = 2 * self.times[1].max()
        places = np.searchsorted(self.owners * period + self.times[0], owners * period + t, "right")
        return np.maximum(places - 1, 0)


def _states(tracks: Tracks, rows: np.ndarray, nodes: np.ndarray) -> Arrays:
    """``(n, terms, 6)``. Tracks take the times of two cells at once, so each is given twice."""
    return tracks.states(rows, np.tile(nodes, 2))[:, :_TERMS]


def cells_of(
    satellites: Satellites,
    frame: str,
    *,
    with_normal: bool = False,
    with_sun: bool = False,
    aligned: bool = False,
) -> Cells:
    """On the axes of ``frame``. If ``aligned``, no satellite has two cells in one slot."""
    tracks, lives = satellites.tracks, satellites.lives
    count = int(np.ceil(satellites.span / _CELL))
    validate.room_for(
        float(_BYTES_A_CURVE) * (1 + with_normal + with_sun) * count * satellites.count,
        f"{satellites.count:,} satellites for {satellites.span / 86400:.4g} days",
        "Take a shorter window, or fewer satellites.",
    )
    grid = np.linspace(0.0, satellites.span, count + 1)
    grid = np.union1d(grid, lives[:, lives[0] < lives[1]]) if aligned else grid
    ends = np.maximum(grid[:-1], lives[0, :, None]), np.minimum(grid[1:], lives[1, :, None])
    rows, slots = np.nonzero(ends[1] - ends[0] > RESOLUTION)
    order = np.lexsort((ends[0][rows, slots], tracks.owners[rows]))
    rows, slots = rows[order], slots[order]
    times = np.stack([end[rows, slots] for end in ends])

    table = _Table(satellites)
    turns = table.rotations(tracks.frame, frame)
    if with_sun:
        from_earth = np.asarray(ephemeris.state("sun", table.dates))[:, :3, None]
        suns = (table.rotations("GCRF", frame) @ from_earth)[..., 0]

    def fitted(own: slice) -> tuple[Curve, Curve | None, Curve | None]:
        spans = times[:, own]
        nodes = spans[0, :, None] + (spans[1] - spans[0])[:, None] * (1 + _NODES) / 2
        states = _states(tracks, rows[own], nodes)
        xp, turn = namespace(states), table.at(turns, nodes)

        def curve(vectors: Arrays) -> Curve:
            return Curve.through(xp.einsum("ntij,ntj->nti", turn, vectors), spans)

        normal = None
        if with_normal:
            momentum = xp.cross(states[..., :3], states[..., 3:])
            normal = curve(momentum / xp.linalg.norm(momentum, axis=-1, keepdims=True))
        sun = Curve.through(table.at(suns, nodes), spans) if with_sun else None
        return curve(states[..., :3]), normal, sun

    firsts = range(0, len(rows), _CELLS_AT_ONCE)
    parts = [fitted(slice(first, first + _CELLS_AT_ONCE)) for first in firsts]
    curves = jax.tree.map(lambda *x: namespace(x).concatenate(x), *parts)
    sums = sum(curve.scales.sum(axis=1) for curve in curves if curve is not None)
    if len(sound := np.flatnonzero(np.isfinite(sums))) < len(rows):
        rows, slots, times = rows[sound], slots[sound], times[:, sound]
        curves = rows_of(curves, sound)
    return Cells(tracks.owners[rows], slots, times, *curves)
