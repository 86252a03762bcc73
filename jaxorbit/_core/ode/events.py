"""Find the first sign change of the root functions within a step.

Each pass samples a bracket at once and zooms in on its first suspicious interval: one where a
function changes sign, or dips towards zero so that two roots could hide between samples.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.fusion import fold, materialize
from jaxorbit._core.backend.product import product
from jaxorbit._core.math.roots import implicit
from jaxorbit._core.ode.collocation import Segment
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


class Crossing(NamedTuple):
    tau: Array  # where the step must end; inf if nowhere
    fired: Array  # (roots, lanes), with at most one root marked in a lane


class _Search(NamedTuple):
    low: Array
    width: Array
    more: Array  # whether something suspicious lies beyond the bracket
    moving: Array
    passes: Array
    found: Crossing


def _values(system: System, segment: Segment, mode: Mode, tau: Array) -> Array:
    return system.root_values(segment.t + segment.h * tau, segment.at(tau, system.root_rows), mode)


def _dips(left: Array, right: Array, bend: Array) -> Array:
    return (abs(right - left) < 0.75 * bend) & (jnp.minimum(left, right) < 0.5 * bend)


def first_crossing(
    system: System, segment: Segment, mode: Mode, reach: Array, accuracy: Any, active: Array
) -> Crossing:
    """Search the fractions of the step from 0 to ``reach``, to within ``accuracy``."""
    sign = jnp.where(mode.sides, 1.0, -1.0)
    order = np.arange(len(system.roots))[:, None]

    def zoom(search: _Search) -> _Search:
        width = search.width / _INTERVALS
        f = _values(system, segment, mode, materialize(search.low + _GRID * width))
        f = materialize(sign * f)
        before, after = (materialize(product(matrix, f)) for matrix in _SECOND_DIFFERENCES)
        # The start counts as on the right side, so that a root just passed is not met again.
        left, right, bend = jnp.maximum(f[:-1], 0.0), f[1:], 0.5 * (before + after)
        suspicious = materialize(jnp.where((right < 0) | _dips(left, right, bend), 1.0, 0.0))
        first = _INTERVALS - fold(jnp.maximum, suspicious * (_INTERVALS - _GRID[:-1]))
        last = fold(jnp.maximum, suspicious * (_GRID[:-1] + 1)) - 1
        left, right, before, after = (
            fold(jnp.add, jnp.where(_GRID[:-1] == first, v, 0.0), 1)
            for v in (left, right, before, after)
        )

        crosses, bend = right < 0, 0.5 * (before + after)
        fall = jnp.where(crosses, left - right, 1.0)
        u = left / fall
        u = jnp.where(crosses, jnp.clip(u + 0.5 * bend * u * (u - 1) / fall, 0.0, 1.0), jnp.inf)
        earliest = fold(jnp.minimum, u)
        fired = crosses & (order == fold(jnp.minimum, jnp.where(u == earliest, order, len(order))))
        # What the parabola leaves out.
        error = width * (0.05 * abs(after - before) / fall + 0.1 * (bend / fall) ** 2)
        # Next to a sample it leaves out little. Zooming in there would reach the rounding of a
        # root that was passed at the same instant.
        error *= jnp.where(abs(bend) < fall, jnp.minimum(1.0, 4 * u), 1.0)
        vague = fold(
            jnp.logical_or, jnp.where(crosses, ~(error <= accuracy), _dips(left, right, bend))
        )

        hit, low = earliest <= 1, search.low + first * width
        # A dip that came to nothing hid the rest of the step, so the step ends after it.
        cut = jnp.where(search.more, search.low + search.width, jnp.inf)
        found = Crossing(jnp.where(hit, low + earliest * width, cut), fired)
        found = jax.tree.map(lambda a, b: jnp.where(search.moving, a, b), found, search.found)
        moving = search.moving & (last >= 0) & vague
        return _Search(low, width, search.more | (last > first), moving, search.passes + 1, found)

    nothing = Crossing(jnp.full_like(reach, jnp.inf), jnp.zeros_like(mode.sides))
    start = _Search(0 * reach, reach, jnp.zeros_like(active), active, jnp.array(0), nothing)
    return lax.while_loop(lambda s: s.moving.any() & (s.passes < _MAX_PASSES), zoom, start).found


def _fired_value(tau: Array, system: System, segment: Segment, mode: Mode, fired: Array) -> Array:
    return jnp.sum(jnp.where(fired, _values(system, segment, mode, tau[None, None])[0], 0.0), 0)


def differentiable(system: System, segment: Segment, mode: Mode, crossing: Any) -> Array:
    """The crossing's ``tau``, moving with the root. A jump across zero (tau = 0) stays put."""
    fired = crossing.fired & (crossing.tau > 0)
    return implicit(_fired_value, crossing.tau, system, segment, mode, fired)
