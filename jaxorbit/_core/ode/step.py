"""One step for a block of lanes, in two halves.

``plan`` makes every decision and is never differentiated. ``commit`` turns a plan into the next
state and is the only part that autodiff sees.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.ode import events, picard
from jaxorbit._core.ode.collocation import NODES, Segment, node_states, segment, tail
from jaxorbit._core.ode.events import Crossing
from jaxorbit._core.ode.picard import largest
from jaxorbit._core.ode.system import Mode, System
from jaxorbit.status import Status

RUNNING = -1
_FIRST_PACE = 3.0
_OVERREACH = 1e-3  # how far past its end a step may be stretched to meet a root
_SHORTEST = 1e-6  # a step to a nearer target is this long, relative to a full one, and cut


class Control(NamedTuple):
    rtol: Array
    step: Array  # fixed step, or 0 to adapt
    max_steps: Array


class Leg(NamedTuple):
    """One direction of travel from the start."""

    direction: Array
    stop: Array


class Cursor(NamedTuple):
    """Where each lane is."""

    t: Array
    y: Array
    pace: Array  # the next step, in units of the system's timescale
    passed: Array
    sides: Array
    status: Array
    steps: Array
    counts: Array  # (roots, lanes) crossings recorded so far


class Plan(NamedTuple):
    accepted: Array
    h: Array
    rates: Array
    mode: Mode
    crossing: Crossing  # its tau is where the step ends
    crossed: Array  # (breaks, lanes) the break at which it ends
    finished: Array  # whether it ends at the stop
    slots: Array  # (roots, lanes) where to record the end; the root's capacity for nowhere


def _breaks(system: System, like: Array) -> Array:
    times = [jnp.broadcast_to(time, like.shape) for time in system.breaks()]
    return jnp.stack(times) if times else jnp.zeros((0, *like.shape))


def _root_table(system: System, field: str) -> np.ndarray:
    return np.array([int(getattr(root, field)) for root in system.roots], np.int32)[:, None]


def begin(system: System, t: Array, y: Array, leg: Leg, status: Array, counts: Array) -> Cursor:
    """The cursor at the start of a leg. Lanes whose ``status`` is not RUNNING stay idle."""
    fixed, t0, y0 = lax.stop_gradient((system, t, y))
    passed = _breaks(fixed, t0) < t0
    sides = jnp.ones((len(system.roots), *t.shape), bool)
    if system.roots:
        # A moment into the leg, so that a start exactly on a root is not taken for a crossing.
        dt = 1e-10 * leg.direction * fixed.timescale(y0)
        drift = fixed.drift(t0, y0, Mode(t0, passed, sides))
        ahead = (t0 + dt)[None, None], (y0 + dt * drift)[None], Mode(t0, passed, sides)
        sides = ~(fixed.root_values(*ahead)[0] < 0)
        breached = ~sides & _root_table(system, "guard").astype(bool)
        code = jnp.max(breached * _root_table(system, "status"), axis=0)
        status = jnp.where((status == RUNNING) & (code > 0), code, status)
    first, last = fixed.window()
    status = jnp.where(
        (status == RUNNING) & ((t0 < first) | (t0 > last)), Status.OUTSIDE_TABLE, status
    )
    steps, pace = jnp.zeros(t.shape, jnp.int32), jnp.full(t.shape, _FIRST_PACE)
    return Cursor(t, y, pace, passed, sides, status.astype(jnp.int32), steps, counts)


def _next_target(system: System, at: Cursor, leg: Leg) -> tuple[Array, Array, Array, Array]:
    """Distance to where a step must end, and whether that is a break, the stop or the window."""
    forward = leg.direction > 0
    to_stop = leg.direction * (leg.stop - at.t)
    first, last = system.window()
    to_edge = jnp.where(forward, last - at.t, at.t - first)
    distance = jnp.minimum(jnp.minimum(to_stop, to_edge), system.next_knot(at.t, leg.direction))
    crossed = at.passed
    if len(at.passed):
        ahead = jnp.where(
            at.passed != forward, leg.direction * (_breaks(system, at.t) - at.t), jnp.inf
        )
        nearest = jnp.min(ahead, axis=0)
        # Simultaneous breaks are met one at a time, and undone in the opposite order.
        order = leg.direction * np.arange(len(ahead))[:, None]
        crossed = order == jnp.min(jnp.where(ahead == nearest, order, jnp.inf), axis=0)
        crossed &= (nearest <= distance) & (forward | (nearest < to_stop))
        distance = jnp.minimum(distance, nearest)
    free = ~crossed.any(axis=0)
    stops = free & (to_stop <= distance)
    return jnp.maximum(distance, 0.0), crossed, stops, free & ~stops & (to_edge <= distance)


def _errors(
    system: System, at: Cursor, h: Array, solved: picard.Solved, states: Array, rtol: Array
) -> tuple[Array, Array]:
    """The step's error over its allowance, and the relative error inside the step."""
    k = system.positions
    end = at.y.at[: states.shape[1]].set(states[-1])
    weight = abs(h) / jnp.maximum(system.scale(at.y), system.scale(end))[k:]
    inside = largest(tail(solved.rates) * weight) / (2 * NODES)
    # A spectrum that falls geometrically leaves about the square of that at the end of the step,
    # and errors inside a step do not accumulate.
    smooth = inside / jnp.minimum(1e4 * rtol, 0.03 * jnp.sqrt(rtol))
    rough = 0.1 * largest(solved.rough_tail * weight) / rtol
    return jnp.maximum(smooth, rough), inside


def _react(system: System, at: Cursor, fired: Array, leg: Leg) -> tuple[Array, Array]:
    """The record slots and the status (0 for none) that the fired roots call for."""
    wanted, capacity = _root_table(system, "direction"), _root_table(system, "capacity")
    sense = jnp.where(at.sides, -leg.direction, leg.direction)
    acts = fired & (sense * wanted >= 0)
    full = (capacity > 0) & (at.counts >= capacity)
    code = jnp.where(full, Status.EVENT_LIMIT, _root_table(system, "status"))
    return jnp.where(acts & ~full, at.counts, capacity), jnp.max(acts * code, axis=0)


@jax.jit
def plan(system: System, at: Cursor, leg: Leg, control: Control) -> tuple[Plan, Cursor]:
    """Attempt a step. The cursor returned is up to date except for its ``t`` and ``y``."""
    system, at, leg, control = lax.stop_gradient((system, at, leg, control))
    active, adaptive, rtol = at.status == RUNNING, control.step == 0, control.rtol
    timescale = system.timescale(at.y)
    wish = jnp.where(adaptive, at.pace * timescale, control.step)
    distance, crossed, stops, leaves = _next_target(system, at, leg)
    arrives = distance <= jnp.where(adaptive, 1.03, 1 + 1e-9) * wish
    length = jnp.where(arrives, jnp.maximum(distance, _SHORTEST * wish), wish)

    def mode_for(length: Array) -> Mode:
        return Mode(at.t + 0.5 * leg.direction * jnp.minimum(length, distance), at.passed, at.sides)

    def reach_for(length: Array) -> Array:
        return jnp.minimum(distance / length, 1 + _OVERREACH)

    if system.has_approximation and not all(root.guard for root in system.roots):
        # Aim at the next root of the approximate path, so that the true one lies at the very end.
        h = leg.direction * length
        sketch = segment(at.t, h, at.y, picard.predict(system, at.y, h, active))
        aim = events.first_crossing(
            system, sketch, mode_for(length), reach_for(length), 2e-5, active
        ).tau
        arrives &= ~(aim < 1)
        length = jnp.where(aim < 1, jnp.maximum(aim * length, _SHORTEST * wish), length)

    h, mode = leg.direction * length, mode_for(length)
    solved = picard.solve(system, at.t, at.y, h, mode, rtol, active)
    states = node_states(at.y, h, solved.rates)
    error, inside = _errors(system, at, h, solved, states, rtol)
    longest = system.longest_step(states, rtol)
    sound = solved.converged & jnp.isfinite(error + solved.rates[-1].sum(axis=0))
    accepted = active & sound & (~adaptive | ((error <= 1) & (length <= 1.1 * longest)))

    growth = jnp.clip(0.9 * jnp.exp(-jnp.log(error + 1e-30) / (NODES - 2)), 0.2, 3.0)
    # The estimate swings with the phase of an orbit. Believing each dip would get the next step
    # rejected, so small gains are taken slowly.
    growth = jnp.where(growth > 1, jnp.maximum(0.75 + 0.25 * growth, 0.8 * growth), growth)
    growth = jnp.minimum(growth, jnp.maximum(0.8, 0.6 / (solved.effort + 1e-9)))
    growth = jnp.where(accepted, growth, jnp.minimum(growth, 0.8))
    after = jnp.where(sound, jnp.minimum(growth * length, longest), 0.4 * length)
    # A step that was cut short says little about the next.
    after = jnp.where(accepted & (length < wish) & (growth >= 1), jnp.maximum(after, wish), after)

    tau = jnp.where(arrives, jnp.minimum(distance / length, 1.0), 1.0)
    fired, slots, code = jnp.zeros_like(at.sides), at.counts, jnp.zeros_like(at.status)
    if system.roots:
        path = segment(at.t, h, at.y, solved.rates)
        # An event's time is a result; a switch's only has to be good enough for the step.
        accuracy = 1e-12 if any(r.capacity for r in system.roots) else 1e3 * rtol
        watch = accepted & system.near_root(states)
        root = events.first_crossing(system, path, mode, reach_for(length), accuracy, watch)
        # Only the end of a step has the full order, so a root far from it means a second try.
        loss = inside * jnp.minimum(1.0, (0.5 * NODES**2 * (root.tau - 1)) ** 2)
        ends = jnp.isfinite(root.tau) & (~adaptive | (loss <= rtol))
        again = ~ends & (root.tau < 1)
        after = jnp.where(again, jnp.maximum(root.tau, 1e-3) * length, after)
        accepted &= ~again
        arrives &= ~ends
        tau, fired = jnp.where(ends, root.tau, tau), root.fired & ends & accepted
        slots, code = _react(system, at, fired, leg)

    arrives &= accepted
    crossed &= arrives
    steps = at.steps + active
    stuck = ~accepted & (~adaptive | ~(after > 1e-13 * jnp.maximum(abs(at.t), 1e-3 * timescale)))
    status = RUNNING * jnp.ones_like(at.status)
    for happened, outcome in (
        (steps >= control.max_steps, Status.STEP_LIMIT),
        (stuck, Status.NO_CONVERGENCE),
        (arrives & leaves, Status.OUTSIDE_TABLE),
        (arrives & stops, Status.OK),
        (code > 0, code),
        (~active, at.status),
    ):
        status = jnp.where(happened, outcome, status).astype(jnp.int32)

    # A lane that does not move gets a harmless step, so that no derivative of it is NaN.
    chosen = Plan(
        accepted,
        jnp.where(accepted, h, 1e-9 * timescale),
        jnp.where(accepted, solved.rates, 0.0),
        mode,
        Crossing(jnp.where(accepted, tau, 0.0), fired),
        crossed,
        arrives & stops,
        slots,
    )
    counts = at.counts + (slots < _root_table(system, "capacity"))
    pace = jnp.where(active, after / timescale, at.pace)
    return chosen, Cursor(
        at.t, at.y, pace, at.passed ^ crossed, at.sides ^ fired, status, steps, counts
    )


def commit(
    system: System, t: Array, y: Array, leg: Leg, chosen: Plan
) -> tuple[Array, Array, Segment]:
    """The time and state after a planned step, and the solution along it."""
    # The end of the step stays put when its start moves, which keeps derivatives at full order.
    h = chosen.h - (t - lax.stop_gradient(t))
    rates = picard.differentiable(system, t, y, h, chosen.mode, chosen.rates)
    path = segment(t, h, y, rates)
    tau = chosen.crossing.tau
    if system.roots:
        tau = events.differentiable(system, path, chosen.mode, chosen.crossing)
    target = jnp.where(chosen.finished, leg.stop, 0.0)
    target += jnp.sum(jnp.where(chosen.crossed, _breaks(system, t), 0.0), axis=0)
    timed = chosen.finished | chosen.crossed.any(axis=0)
    tau = jnp.where(timed, (target - t) / h, tau)
    end = system.jump(path.at(tau[None, None])[0], chosen.crossed, leg.direction)
    t_end = jnp.where(timed, target, t + h * tau)
    return jnp.where(chosen.accepted, t_end, t), jnp.where(chosen.accepted, end, y), path
