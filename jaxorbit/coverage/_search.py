"""Find when conditions hold, with nothing missed between samples.

Each condition gives a margin, with bounds on it over an interval. An interval is halved until every
margin is known to keep its sign there, or to be monotone. Then each has one root at most.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math.roots import implicit, search, slope
from jaxorbit._core.typing import Arrays
from jaxorbit.coverage._bounded import Margin

RESOLUTION = 1e-3  # s; an interval is not halved below this
NO_CONDITION = -1  # for an edge that is only the end of a cell
_SETTLED = 1e-5  # s; the error after a Newton step this short is under the rounding
_LOTS = (512, 8192)  # rows in one call, so that two programs serve any problem
_NEVER, _KNOWN, _UNDECIDED = range(3)


class Conditions(Protocol):
    """A pytree with a row for each of n intervals."""

    def margins(self, t: Array) -> list[Margin]:
        """Between the times ``(2, n)``, or at the times ``(1, n)``."""


Rows = Callable[[np.ndarray], Conditions]


class Pieces(NamedTuple):
    """Intervals in which all the conditions hold. Each field is for the starts, then the ends."""

    rows: np.ndarray  # (2, n) of the problem
    times: np.ndarray  # (2, n)
    causes: np.ndarray  # (2, n) the margin whose root it is

    def between(self, firsts: np.ndarray, lasts: np.ndarray) -> "Pieces":
        """From the starts of some to the ends of others."""
        return Pieces._make(np.stack([x[0, firsts], x[1, lasts]]) for x in self)


@jit(level="tuned")
def judge(conditions: Conditions, t: Array) -> tuple[Array, Array]:
    """The verdict on each interval, and two bits for each margin: it rises, or falls, through 0."""
    is_short = t[1] - t[0] < RESOLUTION
    never, decided, crossings = jnp.array(False), jnp.array(True), jnp.int32(0)
    for k, margin in enumerate(conditions.margins(t)):
        first, last = margin.ends[0] >= 0, margin.ends[-1] >= 0
        follows_its_ends = margin.is_monotone | is_short | (margin.least >= 0) | (margin.most < 0)
        never |= follows_its_ends & ~first & ~last
        decided &= follows_its_ends
        crossings += (~first & last) * jnp.int32(4**k) + (first & ~last) * jnp.int32(2 * 4**k)
    verdict = jnp.where(never, _NEVER, jnp.where(decided, _KNOWN, _UNDECIDED))
    return verdict.astype(jnp.int8), crossings


def _value(t: Array, conditions: Conditions, cause: Array) -> Array:
    values = [margin.ends[0] for margin in conditions.margins(t[None])]
    return jnp.select([cause == k for k in range(len(values))], values)


@jit(level="tuned")
def locate(conditions: Conditions, t: Array, crossing: Array) -> Array:
    """The root of each interval's margin, which is given as its bit from ``judge``."""
    sign = jnp.where(crossing % 2 == 0, 1.0, -1.0)

    def step(x: Array) -> tuple[Array, Array]:
        value, rate = slope(lambda x: _value(x, conditions, crossing // 2), x)
        return sign * value, -value / rate

    return search(step, (t[0] + t[1]) / 2, t[0], t[1], lambda _: _SETTLED)[0]


def _in_lots(
    kernel: Callable, take: Rows, rows: np.ndarray, *others: np.ndarray
) -> list[np.ndarray]:
    """The kernel's results for these rows. The last axis of ``others`` runs over them too."""
    found = []
    for first in range(0, len(rows), _LOTS[-1]):
        count = min(len(rows) - first, _LOTS[-1])
        size = next(size for size in _LOTS if count <= size)
        own = first + np.minimum(np.arange(size), count - 1)
        results = kernel(take(rows[own]), *(np.take(x, own, axis=-1) for x in others))
        found.append((count, jax.tree.leaves(results)))
    return [
        np.concatenate([np.asarray(results[k])[:count] for count, results in found])
        for k in range(len(found[0][1]))
    ]


def _decided(take: Rows, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, the times and the crossings of the intervals that may hold a piece."""
    rows = np.arange(t.shape[1])
    kept = [(rows[:0], t[:, :0], np.zeros(0, np.int32))]
    while len(rows):
        verdict, crossings = _in_lots(judge, take, rows, t)
        known = np.flatnonzero(verdict == _KNOWN)
        kept.append((rows[known], t[:, known], crossings[known]))
        halved = np.flatnonzero(verdict == _UNDECIDED)
        first, last = t[:, halved]
        middle = (first + last) / 2
        rows = np.repeat(rows[halved], 2)
        t = np.stack([np.column_stack(pair).ravel() for pair in ((first, middle), (middle, last))])
    rows, t, crossings = (np.concatenate(parts, axis=-1) for parts in zip(*kept, strict=True))
    return rows, t, crossings


def find(take: Rows, cells: np.ndarray) -> Pieces:
    """Within the ``cells`` ``(2, rows)``, in order of row and then of time."""
    rows, t, crossings = _decided(take, cells)
    place = rows + (t[0] - cells[0, rows]) / (cells[1, rows] - cells[0, rows])
    times, causes = t.copy(), np.full(t.shape, NO_CONDITION, np.int8)
    bits = range(int(crossings.max(initial=0)).bit_length())
    crossed = [np.flatnonzero(crossings >> bit & 1) for bit in bits]
    if crossed:
        every, counts = np.concatenate(crossed), list(map(len, crossed))
        (roots,) = _in_lots(locate, take, rows[every], t[:, every], np.repeat(bits, counts))
        for bit, own, root in zip(bits, crossed, np.split(roots, np.cumsum(counts)), strict=False):
            # A piece starts at the last root that rises, and ends at the first that falls.
            cause, side = divmod(bit, 2)
            binds = root <= times[1, own] if side else root >= times[0, own]
            times[side, own[binds]], causes[side, own[binds]] = root[binds], cause
    order = np.argsort(place, kind="stable")
    order = order[times[0, order] < times[1, order]]
    return Pieces(np.stack([rows[order]] * 2), times[:, order], causes[:, order])


def joined(pieces: Pieces, groups: np.ndarray) -> tuple[Pieces, np.ndarray]:
    """Pieces of one group that touch, as one; and the group of each. They must be in order."""
    start, end = pieces.times
    is_apart = (groups[1:] != groups[:-1]) | (start[1:] - end[:-1] > RESOLUTION)
    ends = np.ones(min(len(groups), 1), bool)
    firsts, lasts = (
        np.flatnonzero(np.concatenate(x)) for x in ((ends, is_apart), (is_apart, ends))
    )
    return pieces.between(firsts, lasts), groups[firsts]


@jit(level="small")
def _moving(conditions: Conditions, t: Array, causes: Array) -> Array:
    return implicit(_value, t, conditions, causes)


def differentiable(take: Rows, pieces: Pieces) -> Arrays:
    """The pieces' times, with the derivatives that keep each on the root of its margin.

    They are padded to a power of two, so that the calls of an optimisation share their programs.
    """
    count = pieces.times.shape[1]
    if not count:
        return pieces.times
    own = np.minimum(np.arange(2 ** count.bit_length()), count - 1)
    rows, times, causes = (x[:, own].ravel() for x in pieces)
    return _moving(take(rows), times, causes).reshape(2, -1)
