"""Find the first sign change of the root functions within a step.

Each pass samples a bracket at once and zooms in on its first suspicious interval: one where a
function changes sign, or dips towards zero so that two roots could hide between samples.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit.numerics._collocation import Segment
from jaxorbit.numerics._roots import implicit
from jaxorbit.numerics._system import Mode, System

_INTERVALS = 12
_MAX_PASSES = 12
_GRID = np.arange(_INTERVALS + 1.0)[:, None, None]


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
    return system.root_values(segment.t + segment.h * tau, segment.at(tau), mode)


def first_crossing(
    system: System, segment: Segment, mode: Mode, reach: Array, accuracy: float, active: Array
) -> Crossing:
    """Search the fractions of the step from 0 to ``reach``, to within ``accuracy``."""
    sign = jnp.where(mode.sides, 1.0, -1.0)
    order = np.arange(len(system.roots))[:, None]

    def zoom(search: _Search) -> _Search:
        width = search.width / _INTERVALS
        f = lax.optimization_barrier(
            sign * _values(system, segment, mode, search.low + _GRID * width)
        )
        f = jnp.where(_GRID == 0, jnp.maximum(f, 0.0), f)  # a root just passed is not met again
        left, right = f[:-1], f[1:]
        second = f[2:] - 2 * f[1:-1] + f[:-2]
        second = jnp.concatenate([second[:1], second, second[-1:]])
        bend = 0.5 * (second[:-1] + second[1:])
        dips = (abs(right - left) < 0.75 * bend) & (jnp.minimum(left, right) < 0.5 * bend)
        suspicious = (right < 0) | dips
        first = jnp.min(jnp.where(suspicious, _GRID[:-1], _INTERVALS), axis=(0, 1))
        last = jnp.max(jnp.where(suspicious, _GRID[:-1], -1.0), axis=(0, 1))
        index = jnp.minimum(first, _INTERVALS - 1).astype(jnp.int32)[None, None]
        left, right, bend, dips = (
            jnp.take_along_axis(v, index, axis=0, mode="clip")[0] for v in (left, right, bend, dips)
        )

        crosses = right < 0
        fall = jnp.where(crosses, left - right, 1.0)
        u = left / fall
        u = jnp.where(crosses, jnp.clip(u + 0.5 * bend * u * (u - 1) / fall, 0.0, 1.0), jnp.inf)
        earliest = jnp.min(u, axis=0)
        fired = crosses & (order == jnp.min(jnp.where(u == earliest, order, len(order)), axis=0))
        vague = jnp.where(crosses, width * abs(bend) > accuracy * fall, dips).any(axis=0)

        hit, low = crosses.any(axis=0), search.low + first * width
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
