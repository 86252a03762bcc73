"""Find the first sign change of the root functions within a step.

Each pass samples a bracket at once and zooms in on its first suspicious interval: one where a
function changes sign, or dips towards zero so that two roots could hide between samples.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import concatenate, fold, materialize
from jaxorbit._core.backend.xla.product import product
from jaxorbit._core.math.roots import implicit
from jaxorbit._core.ode.collocation import TAU, Segment
from jaxorbit._core.ode.system import Mode, System

_INTERVALS = 12
_MAX_PASSES = 12
_GRID = np.arange(_INTERVALS + 1.0)[:, None, None]

_SECOND = np.diff(np.eye(_INTERVALS + 1), 2, axis=0)
# At the two ends of each interval; extrapolated at the ends of the bracket.
_SECOND_DIFFERENCES = (
    np.vstack([2 * _SECOND[0] - _SECOND[1], _SECOND]),
    np.vstack([_SECOND, 2 * _SECOND[-1] - _SECOND[-2]]),
)
# In units of the second difference, a parabola has its lowest point within an interval if its ends
# differ by under 1/2, and then sinks at most 1/8 below them. Both get a margin.
_DIP_TILT = 0.75
_DIP_DEPTH = 0.5
# What a parabola's root leaves out: these shares of the cubic term and of the curvature squared.
_CUBIC_ERROR = 0.05
_CURVATURE_ERROR = 0.1
_NEAR_SAMPLE = 0.25  # of an interval; nearer to its start than this, the error falls in proportion

# The relative noise of a state, which gathers over many steps.
_NOISE_OVER_RTOL = 100.0
_NOISE_RANGE = (1e-12, 1e-7)
_ON_ROOT = 1e-11  # how near a state is to the root at which an earlier flight stopped, relatively
_AT_ROOT = 1e-3  # of a function's value at the end of a step, under which it is zero at the start
_EARLY = np.geomspace(1e-7, 3e-3, 6)[:, None, None]  # fractions of a step before its second node
_SURVEYED = np.concatenate([TAU[:1], _EARLY, TAU[1:]])


class Crossing(NamedTuple):
    tau: Array  # where the step must end; inf if nowhere
    fired: Array  # (roots, lanes), with at most one root marked in a lane


class _Interval(NamedTuple):
    """Each root function over one interval, signed so that it starts positive."""

    left: Array
    right: Array
    bend_left: Array  # second differences
    bend_right: Array

    @property
    def bend(self) -> Array:
        return 0.5 * (self.bend_left + self.bend_right)

    @property
    def dips(self) -> Array:
        level = abs(self.right - self.left) < _DIP_TILT * self.bend
        return level & (jnp.minimum(self.left, self.right) < _DIP_DEPTH * self.bend)


class _Search(NamedTuple):
    low: Array
    width: Array
    more: Array  # whether something suspicious lies beyond the bracket
    moving: Array
    passes: Array
    found: Crossing


class Survey(NamedTuple):
    """What each event's function does along a step, as ``(roots, lanes)``."""

    flat: Array  # whether it is only noise throughout, as the distance's rate on a circle is
    leaves: Array  # the first fraction of the step at which it is more; inf if it is flat
    side: Array  # whether it is positive there


@part(static=["rows"])
def _with_nudges(times: Array, points: Array, sizes: Array, rows: int) -> tuple[Array, Array]:
    """The times and points, followed by the first with each of its rows moved up and down."""
    nudges = np.eye(rows)[:, :, None] * sizes[:rows]
    start = points[:1, :rows]
    clock = concatenate([times, jnp.broadcast_to(times[0], (2 * rows, *times.shape[1:]))])
    return clock, concatenate([points[:, :rows], start + nudges, start - nudges])


@part(static=["count"])
def _without_nudges(values: Array, count: int) -> tuple[Array, Array]:
    up, down = jnp.split(abs(values[count:] - values[0]), 2)
    # The lesser side, since the function may jump just beside the start.
    return values[:count], fold(jnp.add, jnp.minimum(up, down), 1)


def _values_and_noise(
    system: System, times: Array, points: Array, mode: Mode, share: Array | float
) -> tuple[Array, Array]:
    """The root functions, and what nudging the first point by a share of its size does to them."""
    rows = system.root_rows or points.shape[1]
    clock, nudged = _with_nudges(times, points, share * system.scale(points[0]), rows)
    return _without_nudges(materialize(system.root_values(clock, nudged, mode)), len(points))


def _is_event(system: System) -> np.ndarray:
    return np.array([root.capacity > 0 for root in system.roots])[:, None]


def first_sides(system: System, times: Array, points: Array, mode: Mode) -> tuple[Array, Array]:
    """Each root's side at the second of two points, and the events that are zero at the first."""
    if not _is_event(system).any():
        sides = ~(system.root_values(times[1:], points[1:], mode)[0] < 0)
        return sides, jnp.zeros_like(sides)
    values, noise = _values_and_noise(system, times, points, mode, _ON_ROOT)
    return ~(values[1] < 0), _is_event(system) & (abs(values[0]) <= noise)


@part
def _survey_points(path: Segment, states: Array, rtol: Array) -> tuple[Array, Array, Array]:
    """Their times and states, and the relative noise of a state."""
    early = path.at(jnp.broadcast_to(_EARLY, (len(_EARLY), 1, states.shape[-1])))
    points = concatenate([states[:1], early, states[1:]])
    return path.t + _SURVEYED * path.h, points, jnp.clip(_NOISE_OVER_RTOL * rtol, *_NOISE_RANGE)


@part
def _surveyed(values: Array, noise: Array, is_event: np.ndarray) -> Survey:
    leaves = fold(jnp.minimum, jnp.where(abs(values) <= noise, jnp.inf, _SURVEYED), 1)
    side = fold(jnp.add, jnp.where(leaves == _SURVEYED, values, 0.0), 1) >= 0
    return Survey(is_event & jnp.isinf(leaves), leaves, side)


def survey(system: System, path: Segment, states: Array, mode: Mode, rtol: Array) -> Survey:
    """``states`` are those at the step's nodes."""
    times, points, share = _survey_points(path, states, rtol)
    return _surveyed(*_values_and_noise(system, times, points, mode, share), _is_event(system))


def _values(system: System, path: Segment, mode: Mode, tau: Array) -> Array:
    return system.root_values(path.t + path.h * tau, path.at(tau, system.root_rows), mode)


def _first_suspicious(samples: Array) -> tuple[_Interval, Array, Array]:
    """The first suspicious interval, its index, and that of the last one (-1 if there is none)."""
    bends = (materialize(product(matrix, samples)) for matrix in _SECOND_DIFFERENCES)
    # The start counts as on the right side, so that a root just passed is not met again.
    every = _Interval(jnp.maximum(samples[:-1], 0.0), samples[1:], *bends)
    suspicious = materialize(jnp.where((every.right < 0) | every.dips, 1.0, 0.0))
    index = _GRID[:-1]
    first = _INTERVALS - fold(jnp.maximum, suspicious * (_INTERVALS - index))
    last = fold(jnp.maximum, suspicious * (index + 1)) - 1
    chosen = (fold(jnp.add, jnp.where(index == first, values, 0.0), 1) for values in every)
    return _Interval(*chosen), first, last


def _parabola_root(interval: _Interval) -> tuple[Array, Array]:
    """Where in the interval each function crosses (inf for none), and the error of that."""
    crosses = interval.right < 0
    bend = interval.bend
    fall = jnp.where(crosses, interval.left - interval.right, 1.0)
    secant = interval.left / fall
    place = jnp.clip(secant + 0.5 * bend * secant * (secant - 1) / fall, 0.0, 1.0)
    place = jnp.where(crosses, place, jnp.inf)
    cubic = abs(interval.bend_right - interval.bend_left) / fall
    error = _CUBIC_ERROR * cubic + _CURVATURE_ERROR * (bend / fall) ** 2
    # Zooming in next to a sample would reach the rounding of a root passed at the same instant.
    nearness = jnp.where(abs(bend) < fall, jnp.minimum(1.0, place / _NEAR_SAMPLE), 1.0)
    return place, error * nearness


def _grid(search: _Search) -> Array:
    return materialize(search.low + _GRID * (search.width / _INTERVALS))


@part
def _zoomed(
    search: _Search, grid: Array, values: Array, sides: Array, accuracy: Array, quiet: Array | None
) -> _Search:
    """The search after a pass, from the root functions on its grid."""
    sign = jnp.where(sides, 1.0, -1.0)
    if quiet is None:
        values = sign * values
    else:
        values = jnp.where(jnp.isinf(quiet), 0.0, sign) * values
        values = jnp.where(grid < quiet, abs(values), values)
    width = search.width / _INTERVALS
    interval, first, last = _first_suspicious(materialize(values))
    place, error = _parabola_root(interval)
    crosses = interval.right < 0
    vague = fold(jnp.logical_or, jnp.where(crosses, ~(width * error <= accuracy), interval.dips))

    order = np.arange(len(sides))[:, None]
    earliest = fold(jnp.minimum, place)
    winner = fold(jnp.minimum, jnp.where(place == earliest, order, len(order)))
    low = search.low + first * width
    # A dip that came to nothing hid the rest of the step, so the step ends after it.
    cut = jnp.where(search.more, search.low + search.width, jnp.inf)
    tau = jnp.where(earliest <= 1, low + earliest * width, cut)
    found = Crossing(tau, crosses & (order == winner))
    return _Search(
        low=low,
        width=width,
        more=search.more | (last > first),
        moving=search.moving & (last >= 0) & vague,
        passes=search.passes + 1,
        found=jax.tree.map(lambda a, b: jnp.where(search.moving, a, b), found, search.found),
    )


def first_crossing(
    system: System,
    path: Segment,
    mode: Mode,
    reach: Array,
    accuracy: Array | float,
    active: Array,
    quiet: Array | None = None,
) -> Crossing:
    """Search the fractions of the step from 0 to ``reach``, to within ``accuracy``.

    ``quiet`` is for each root the fraction before which its sign means nothing, or inf.
    """

    def zoom(search: _Search) -> _Search:
        grid = _grid(search)
        return _zoomed(search, grid, _values(system, path, mode, grid), mode.sides, accuracy, quiet)

    def goes_on(search: _Search) -> Array:
        return search.moving.any() & (search.passes < _MAX_PASSES)

    nothing = Crossing(jnp.full_like(reach, jnp.inf), jnp.zeros_like(mode.sides))
    start = _Search(
        low=jnp.zeros_like(reach),
        width=reach,
        more=jnp.zeros_like(active),
        moving=active,
        passes=jnp.array(0),
        found=nothing,
    )
    return lax.while_loop(goes_on, zoom, start).found


def _fired_value(tau: Array, system: System, path: Segment, mode: Mode, fired: Array) -> Array:
    """Zero for a function that has jumped across zero, which it does at the start of a step.

    A root is there too if the step before ended within rounding of it.
    """
    places = jnp.stack([tau, jnp.ones_like(tau)])[:, None]
    value, at_end = jnp.sum(jnp.where(fired, _values(system, path, mode, places), 0.0), 1)
    return jnp.where((tau > 0) | (abs(value) <= _AT_ROOT * abs(at_end)), value, 0.0)


def differentiable(system: System, path: Segment, mode: Mode, crossing: Crossing) -> Array:
    """The crossing's ``tau``, moving with the root. A jump across zero stays put."""
    return implicit(_fired_value, crossing.tau, system, path, mode, crossing.fired)
