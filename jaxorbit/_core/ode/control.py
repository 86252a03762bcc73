"""Step control: where a step must end, how large its error is, and how long the next may be."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.ode.collocation import NODES, tail
from jaxorbit._core.ode.picard import Attempt, Solved, largest
from jaxorbit._core.ode.system import System
from jaxorbit._core.typing import Numeric

# A spectrum that falls geometrically leaves about the square of its inner error at the end of the
# step, and errors inside a step do not accumulate. So the inner error may be the smaller of:
_INNER_OVER_RTOL = 1e4
_INNER_OVER_ROOT_RTOL = 0.03
_ROUGH_SHARE = 0.1  # of the tail of a rough force that reaches the end of the step

_SAFETY = 0.9  # aim this far under the step that would just meet the tolerance
_LEAST_GROWTH = 0.2
_MOST_GROWTH = 3.0
# The estimate swings with the phase of an orbit. Believing each dip would get the next step
# rejected, so only a quarter of a small gain is taken, and most of a large one.
_SMALL_GAIN_SHARE = 0.25
_LARGE_GAIN_SHARE = 0.8
_EFFORT_AIM = 0.6  # share of the allowed iterations that a step should need
_SHRINK = 0.8  # after a rejected or a laborious step
_SHRINK_AFTER_DIVERGENCE = 0.4


class Leg(NamedTuple):
    """One direction of travel from the start."""

    direction: Array
    stop: Array


class Target(NamedTuple):
    """The nearest time at which a step must end. If it is none of these three, it is a knot."""

    distance: Array
    crossed: Array  # (breaks, lanes) which break it is, if any
    is_stop: Array
    is_edge: Array  # of the system's window


class Error(NamedTuple):
    ratio: Array  # over its allowance
    inside: Array  # relative, of the dense output


def break_times(system: System, like: Array) -> Array:
    """``(breaks, lanes)``."""
    times = [jnp.broadcast_to(time, like.shape) for time in system.breaks()]
    return jnp.stack(times) if times else jnp.zeros((0, *like.shape))


def next_target(system: System, t: Array, passed: Array, leg: Leg) -> Target:
    to_knot = system.next_knot(t, leg.direction)
    return _nearest(t, passed, leg, system.window(), to_knot, break_times(system, t))


@part
def _nearest(
    t: Array, passed: Array, leg: Leg, window: tuple[Array, Array], to_knot: Array, breaks: Array
) -> Target:
    forward = leg.direction > 0
    to_stop = leg.direction * (leg.stop - t)
    to_edge = jnp.where(forward, window[1] - t, t - window[0])
    distance = jnp.minimum(jnp.minimum(to_stop, to_edge), to_knot)
    crossed = passed
    if len(passed):
        ahead = jnp.where(passed != forward, leg.direction * (breaks - t), jnp.inf)
        nearest = jnp.min(ahead, axis=0)
        # Simultaneous breaks are met one at a time, and undone in the opposite order.
        order = leg.direction * np.arange(len(ahead))[:, None]
        crossed = order == jnp.min(jnp.where(ahead == nearest, order, jnp.inf), axis=0)
        # A state at a break's own time lies after it, so going back that break stays done.
        crossed &= (nearest <= distance) & (forward | (nearest < to_stop))
        distance = jnp.minimum(distance, nearest)
    no_break = ~crossed.any(axis=0)
    is_stop = no_break & (to_stop <= distance)
    is_edge = no_break & ~is_stop & (to_edge <= distance)
    return Target(jnp.maximum(distance, 0.0), crossed, is_stop, is_edge)


def estimate_error(
    system: System, step: Attempt, solved: Solved, states: Array, rtol: Array
) -> Error:
    """From the last Legendre coefficients of the rates."""
    end = step.y.at[: states.shape[1]].set(states[-1])
    scale = jnp.maximum(system.scale(step.y), system.scale(end))
    return _error(solved, abs(step.h) / scale[system.positions :], rtol)


@part
def _error(solved: Solved, weight: Array, rtol: Array) -> Error:
    inside = largest(tail(solved.rates) * weight) / (2 * NODES)
    allowed_inside = jnp.minimum(_INNER_OVER_RTOL * rtol, _INNER_OVER_ROOT_RTOL * jnp.sqrt(rtol))
    rough = _ROUGH_SHARE * largest(solved.rough_tail * weight) / rtol
    return Error(jnp.maximum(inside / allowed_inside, rough), inside)


def growth_factor(error: Error, effort: Array, accepted: Array) -> Array:
    """The next step over this one."""
    ideal = _SAFETY * jnp.exp(-jnp.log(error.ratio + 1e-30) / (NODES - 2))
    growth = jnp.clip(ideal, _LEAST_GROWTH, _MOST_GROWTH)
    cautious = (1 - _SMALL_GAIN_SHARE) + _SMALL_GAIN_SHARE * growth
    growth = jnp.where(growth > 1, jnp.maximum(cautious, _LARGE_GAIN_SHARE * growth), growth)
    growth = jnp.minimum(growth, jnp.maximum(_SHRINK, _EFFORT_AIM / (effort + 1e-9)))
    return jnp.where(accepted, growth, jnp.minimum(growth, _SHRINK))


def next_length(
    length: Array, proposed: Array, longest: Numeric, growth: Array, sound: Array, accepted: Array
) -> Array:
    """The step to propose after one of ``length`` that was itself ``proposed``."""
    grown = jnp.minimum(growth * length, longest)
    after = jnp.where(sound, grown, _SHRINK_AFTER_DIVERGENCE * length)
    # A step that was cut short says little about the next.
    was_cut = accepted & (length < proposed) & (growth >= 1)
    return jnp.where(was_cut, jnp.maximum(after, proposed), after)
