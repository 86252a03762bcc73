"""One step for a block of lanes, in two halves.

``plan`` makes every decision and is never differentiated. ``commit`` turns a plan into the next
state and is the only part that autodiff sees.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.backend.xla.platform import only_if
from jaxorbit._core.ode import control, events, picard, tangent
from jaxorbit._core.ode.collocation import NODES, Segment, node_states, segment
from jaxorbit._core.ode.control import Error, Leg, Target, break_times
from jaxorbit._core.ode.events import Crossing, Survey
from jaxorbit._core.ode.picard import Attempt, Solved
from jaxorbit._core.ode.system import Mode, Root, System
from jaxorbit.status import Status

RUNNING = -1
_FIRST_STEP = 3.0  # timescales; about half a revolution
_STRETCH = 1.03  # an adaptive step may grow this much to reach its target, sparing a sliver
_FIXED_STRETCH = 1 + 1e-9  # a fixed one only by rounding
_OVER_LONGEST = 1.1  # the system's longest step is an estimate, so a little more is let pass
_OVERREACH = 1e-3  # how far past its end a step may be stretched to meet a root
_SHORTEST = 1e-6  # a step to a nearer target is this long, relative to a full one, and cut
_SHORTEST_RETRY = 1e-3  # of a step in which a root lay too far from the end
_LEAD_IN = 1e-10  # timescales into a leg at which the roots' sides are read
_IDLE_STEP = 1e-9  # timescales
_STUCK = 1e-13  # a step this small relative to the time no longer moves it
_STIFF = 10.0  # the damping rate, per timescale, above which drag needs Newton's correction
# As shares of a step:
_AIM_ACCURACY = 2e-5  # the approximate path is no better
_EVENT_ACCURACY = 1e-12  # an event's time is a result
_SWITCH_ACCURACY_OVER_RTOL = 1e3  # a switch's only has to be good enough for the step


class Settings(NamedTuple):
    rtol: Array
    step: Array  # fixed step, or 0 to adapt
    max_steps: Array
    double_only: Array | bool = False  # whether no force may be summed in float32


class SolverState(NamedTuple):
    """Where each lane is."""

    t: Array
    y: Array
    next_step: Array  # in units of the system's timescale, which it then follows
    passed: Array
    sides: Array
    status: Array
    steps: Array
    counts: Array  # (roots, lanes) crossings recorded so far
    stiff: Array  # whether drag was strong at the end of the last step
    flat: Array  # whether an event's function was zero throughout the last step
    unsettled: (
        Array  # (roots, lanes) the events that have not yet left the root on which they began
    )


class Plan(NamedTuple):
    accepted: Array
    h: Array
    rates: Array
    mode: Mode
    stiff: Array
    crossing: Crossing  # its tau is where the step ends
    crossed: Array  # (breaks, lanes) the break at which it ends
    finished: Array  # whether it ends at the stop
    slots: Array  # (roots, lanes) where to record the end; the root's capacity for nowhere


class _Span(NamedTuple):
    """The length of a step, and whether it reaches the next target."""

    length: Array
    arrives: Array
    proposed: Array  # the length that it would have with nothing in its way


class _Trial(NamedTuple):
    step: Attempt
    solved: Solved
    target: Target
    timescale: Array


class _Ending(NamedTuple):
    """Whether a step counts, where it ends, and what follows."""

    accepted: Array
    arrives: Array
    crossing: Crossing
    next_length: Array
    flat: Array
    sides: Array  # at its start
    unsettled: Array


def _root_table(system: System) -> Root:
    """Each field as a column ``(roots, 1)``."""
    return Root._make(np.array(system.roots, np.int32).reshape(-1, len(Root._fields)).T[..., None])


def _has_events(system: System) -> bool:
    return any(root.capacity for root in system.roots)


def _first_sides(
    system: System, t: Array, y: Array, passed: Array, leg: Leg
) -> tuple[Array, Array]:
    """Read a moment into the leg, so that a start exactly on a root is not taken for a crossing.

    An event's function may move too slowly for that. So those that start on a root are marked as
    unsettled, and get their side from the first step in which they leave it.
    """
    mode = Mode(t, passed, jnp.ones((len(system.roots), *t.shape), bool))
    if not system.roots:
        return mode.sides, mode.sides
    dt = _LEAD_IN * leg.direction * system.timescale(y)
    ahead = y + dt * system.drift(t, y, mode)
    return events.first_sides(system, jnp.stack([t, t + dt])[:, None], jnp.stack([y, ahead]), mode)


@part
def _first_status(
    status: Array, roots: Root, sides: Array, t: Array, window: tuple[Array, Array]
) -> Array:
    """A lane does not start beyond a guard, or outside the tables."""
    if len(sides):
        code = jnp.max(~sides * (roots.guard * roots.status), axis=0)
        status = jnp.where((status == RUNNING) & (code > 0), code, status)
    outside = (status == RUNNING) & ((t < window[0]) | (t > window[1]))
    return jnp.where(outside, Status.OUTSIDE_TABLE, status).astype(jnp.int32)


def begin(
    system: System, t: Array, y: Array, leg: Leg, status: Array, counts: Array
) -> SolverState:
    """The state at the start of a leg. Lanes whose ``status`` is not RUNNING stay idle."""
    fixed, t0, y0 = lax.stop_gradient((system, t, y))
    passed = break_times(fixed, t0) < t0
    sides, unsettled = _first_sides(fixed, t0, y0, passed, leg)
    status = _first_status(status, _root_table(system), sides, t0, fixed.window())
    never = jnp.zeros(t.shape, bool)
    return SolverState(
        t=t,
        y=y,
        next_step=jnp.full(t.shape, _FIRST_STEP),
        passed=passed,
        sides=sides,
        status=status,
        steps=jnp.zeros(t.shape, jnp.int32),
        counts=counts,
        stiff=never,
        flat=never,
        unsettled=unsettled,
    )


def _attempt(system: System, at: SolverState, leg: Leg, target: Target, length: Array) -> Attempt:
    middle = at.t + 0.5 * leg.direction * jnp.minimum(length, target.distance)
    mode = Mode(middle, at.passed, at.sides)
    stiff = at.stiff if system.is_damped else jnp.zeros_like(at.stiff)  # a constant, to fold away
    return Attempt(at.t, at.y, leg.direction * length, mode, at.status == RUNNING, stiff)


def _reach(target: Target, length: Array) -> Array:
    """The share of a step over which to look for roots."""
    return jnp.minimum(target.distance / length, 1 + _OVERREACH)


def _aim_at_root(system: System, at: SolverState, leg: Leg, target: Target, span: _Span) -> _Span:
    """Stop at the next root of the approximate path, so that the true one lies at the very end."""
    step = _attempt(system, at, leg, target, span.length)
    path = segment(step.t, step.h, step.y, picard.predict(system, step))
    watched = step.active & ~at.flat
    reach = _reach(target, span.length)
    quiet = jnp.where(at.unsettled, jnp.inf, 0.0) if _has_events(system) else None
    tau = events.first_crossing(system, path, step.mode, reach, _AIM_ACCURACY, watched, quiet).tau
    shortened = jnp.maximum(tau * span.length, _SHORTEST * span.proposed)
    length = jnp.where(tau < 1, shortened, span.length)
    return span._replace(length=length, arrives=span.arrives & ~(tau < 1))


def _end_at_root(
    system: System,
    step: Attempt,
    rates: Array,
    states: Array,
    target: Target,
    error: Error,
    settings: Settings,
    ending: _Ending,
) -> _Ending:
    length = abs(step.h)
    rtol = settings.rtol
    path = segment(step.t, step.h, step.y, rates)
    quiet = None
    accuracy = _SWITCH_ACCURACY_OVER_RTOL * rtol
    if _has_events(system):
        ending, quiet = _settled(
            ending, _survey(system, path, states, step.mode, rtol, ending.unsettled)
        )
        accuracy = jnp.asarray(_EVENT_ACCURACY)
    watched = ending.accepted & system.near_root(states)
    reach = _reach(target, length)
    mode = step.mode._replace(sides=ending.sides)
    root = events.first_crossing(system, path, mode, reach, accuracy, watched, quiet)
    return _cut(ending, root, length, error, settings, quiet)


def _survey(
    system: System, path: Segment, states: Array, mode: Mode, rtol: Array, unsettled: Array
) -> Survey:
    """A rare event is not zero along a whole step, so it needs one only as it leaves its root."""
    if not all(root.is_rare for root in system.roots if root.capacity):
        return events.survey(system, path, states, mode, rtol)
    plain = Survey(jnp.zeros_like(unsettled), jnp.zeros(unsettled.shape), mode.sides)

    def where_needed() -> Survey:
        found = events.survey(system, path, states, mode, rtol)
        return jax.tree.map(lambda *pair: jnp.where(unsettled, *pair), found, plain)

    return only_if(unsettled.any(), where_needed, plain)


@part
def _settled(ending: _Ending, found: Survey) -> tuple[_Ending, Array]:
    """With the sides of the events that have left their roots; and where each leaves it."""
    quiet = jnp.where(ending.unsettled | found.flat, found.leaves, 0.0)
    settles = ending.unsettled & ~found.flat & ending.accepted
    sides = jnp.where(settles, found.side, ending.sides)
    return ending._replace(flat=found.flat.any(axis=0), sides=sides), quiet


@part
def _cut(
    ending: _Ending,
    root: Crossing,
    length: Array,
    error: Error,
    settings: Settings,
    quiet: Array | None,
) -> _Ending:
    """Cut the step at its first root, or reject it if that lies far from its end."""
    # Only the end of a step has the full order. The error grows as the square of the distance from
    # it, measured in the spacing of the last nodes, until it is that of the inside.
    loss = error.inside * jnp.minimum(1.0, (0.5 * NODES**2 * (root.tau - 1)) ** 2)
    ends = jnp.isfinite(root.tau) & ((settings.step != 0) | (loss <= settings.rtol))
    retry = ~ends & (root.tau < 1)
    accepted = ending.accepted & ~retry
    tau = jnp.where(ends, root.tau, ending.crossing.tau)
    retry_length = jnp.maximum(root.tau, _SHORTEST_RETRY) * length
    has_left = False if quiet is None else accepted & (quiet <= tau)
    return ending._replace(
        accepted=accepted,
        arrives=ending.arrives & ~ends,
        crossing=Crossing(tau, root.fired & ends & accepted),
        next_length=jnp.where(retry, retry_length, ending.next_length),
        unsettled=ending.unsettled & ~jnp.asarray(has_left),
    )


def _react(roots: Root, at: SolverState, fired: Array, leg: Leg) -> tuple[Array, Array]:
    """The record slots and the status (0 for none) that the fired roots call for."""
    if not len(fired):
        return at.counts, jnp.zeros_like(at.status)
    sense = jnp.where(at.sides, -leg.direction, leg.direction)
    acts = fired & (sense * roots.direction >= 0)
    full = (roots.capacity > 0) & (at.counts >= roots.capacity)
    code = jnp.where(full, Status.EVENT_LIMIT, roots.status)
    return jnp.where(acts & ~full, at.counts, roots.capacity), jnp.max(acts * code, axis=0)


def _first_that_holds(*cases: tuple[Array, Array | int]) -> Array:
    status = jnp.asarray(RUNNING)
    for holds, outcome in reversed(cases):
        status = jnp.where(holds, outcome, status)
    return status.astype(jnp.int32)


@part
def _proposal(at: SolverState, target: Target, timescale: Array, settings: Settings) -> _Span:
    adaptive = settings.step == 0
    proposed = jnp.where(adaptive, at.next_step * timescale, settings.step)
    arrives = target.distance <= jnp.where(adaptive, _STRETCH, _FIXED_STRETCH) * proposed
    to_target = jnp.maximum(target.distance, _SHORTEST * proposed)
    return _Span(jnp.where(arrives, to_target, proposed), arrives, proposed)


@part
def _judged(
    at: SolverState,
    span: _Span,
    target: Target,
    solved: Solved,
    error: Error,
    longest: Array,
    settings: Settings,
) -> _Ending:
    """How the step ends if it meets no root."""
    sound = solved.converged & jnp.isfinite(error.ratio + solved.rates[-1].sum(axis=0))
    accurate = (error.ratio <= 1) & (span.length <= _OVER_LONGEST * longest)
    accepted = materialize((at.status == RUNNING) & sound & (accurate | (settings.step != 0)))
    growth = control.growth_factor(error, solved.effort, accepted)
    tau = jnp.where(span.arrives, jnp.minimum(target.distance / span.length, 1.0), 1.0)
    return _Ending(
        accepted=accepted,
        arrives=span.arrives,
        crossing=Crossing(tau, jnp.zeros_like(at.sides)),
        next_length=control.next_length(
            span.length, span.proposed, longest, growth, sound, accepted
        ),
        flat=at.flat,
        sides=at.sides,
        unsettled=at.unsettled,
    )


@jax.jit
def plan(system: System, at: SolverState, leg: Leg, settings: Settings) -> tuple[Plan, SolverState]:
    """Attempt a step. The state returned is up to date except for its ``t`` and ``y``."""
    system, at, leg, settings = lax.stop_gradient((system, at, leg, settings))

    # Choose the step.
    timescale = system.timescale(at.y)
    target = control.next_target(system, at.t, at.passed, leg)
    span = _proposal(at, target, timescale, settings)
    if system.has_approximation and not all(x.guard or x.is_rare for x in system.roots):
        span = _aim_at_root(system, at, leg, target, span)

    # Solve it and judge it.
    length, arrives, timescale = materialize((span.length, span.arrives, timescale))
    span = span._replace(length=length, arrives=arrives)
    step = _attempt(system, at, leg, target, span.length)
    solved = picard.solve(system, step, settings.rtol, settings.double_only)
    states = node_states(at.y, step.h, solved.rates)
    error = control.estimate_error(system, step, solved, states, settings.rtol)
    longest = system.longest_step(states, settings.rtol)
    ending = _judged(at, span, target, solved, error, longest, settings)

    # Find where it ends.
    if system.roots:
        ending = _end_at_root(system, step, solved.rates, states, target, error, settings, ending)
    ending = materialize(ending)  # or each of its many readers would work it out again
    reached = target.crossed & ending.arrives & ending.accepted
    jump_status = system.jump_status(states[-1], reached, leg.direction)
    trial = _Trial(step, solved, target, timescale)
    return _concluded(at, leg, settings, _root_table(system), trial, ending, jump_status)


@part
def _concluded(
    at: SolverState,
    leg: Leg,
    settings: Settings,
    roots: Root,
    trial: _Trial,
    ending: _Ending,
    jump_status: Array,
) -> tuple[Plan, SolverState]:
    step, solved, target, timescale = trial
    accepted = ending.accepted
    fired = ending.crossing.fired
    arrives = ending.arrives & accepted
    slots, root_status = _react(roots, at._replace(sides=ending.sides), fired, leg)
    crossed = target.crossed & arrives & (jump_status == Status.OK)

    steps = at.steps + step.active
    shortest = _STUCK * jnp.maximum(abs(at.t), 1e-3 * timescale)
    stuck = ~accepted & ((settings.step != 0) | ~(ending.next_length > shortest))
    status = _first_that_holds(
        (~step.active, at.status),
        (root_status > 0, root_status),
        (jump_status > 0, jump_status),
        (arrives & target.is_stop, Status.OK),
        (arrives & target.is_edge, Status.OUTSIDE_TABLE),
        (stuck, Status.NO_CONVERGENCE),
        (steps >= settings.max_steps, Status.STEP_LIMIT),
    )
    # A lane that does not move gets a harmless step, so that no derivative of it is NaN.
    chosen = Plan(
        accepted=accepted,
        h=jnp.where(accepted, step.h, _IDLE_STEP * timescale),
        rates=jnp.where(accepted, solved.rates, 0.0),
        mode=step.mode,
        stiff=step.stiff & accepted,
        crossing=Crossing(jnp.where(accepted, ending.crossing.tau, 0.0), fired),
        crossed=crossed,
        finished=arrives & target.is_stop,
        slots=slots,
    )
    # Going back in time drag amplifies instead of damping, and needs short steps whatever is done.
    stiff = (solved.damping_rate * timescale > _STIFF) & (leg.direction > 0)
    return chosen, at._replace(
        next_step=jnp.where(step.active, ending.next_length / timescale, at.next_step),
        passed=at.passed ^ crossed,
        sides=ending.sides ^ fired,
        status=status,
        steps=steps,
        counts=at.counts + (slots < roots.capacity),
        stiff=jnp.where(accepted, stiff, at.stiff),
        flat=ending.flat,
        unsettled=ending.unsettled,
    )


def commit(
    system: System, t: Array, y: Array, leg: Leg, chosen: Plan
) -> tuple[Array, Array, Segment]:
    """The time and state after a planned step, and the solution along it."""
    # The end of the step stays put when its start moves, which keeps derivatives at full order.
    h = chosen.h - (t - lax.stop_gradient(t))
    rates = tangent.differentiable(system, t, y, h, chosen.mode, chosen.stiff, chosen.rates)
    path = segment(t, h, y, rates)
    tau = chosen.crossing.tau
    if system.roots:
        tau = events.differentiable(system, path, chosen.mode, chosen.crossing)
    # A step that ends at the stop or at a break moves with that time.
    is_timed = chosen.finished | chosen.crossed.any(axis=0)
    time = jnp.where(chosen.finished, leg.stop, 0.0)
    time += jnp.sum(jnp.where(chosen.crossed, break_times(system, t), 0.0), axis=0)
    tau = jnp.where(is_timed, (time - t) / h, tau)
    end = system.jump(path.at(tau[None, None])[0], chosen.crossed, leg.direction)
    t_end = jnp.where(is_timed, time, t + h * tau)
    return jnp.where(chosen.accepted, t_end, t), jnp.where(chosen.accepted, end, y), path
