"""Solve one step's collocation equations by Picard iteration.

The idea is that of modified Chebyshev-Picard iteration (Bai and Junkins, J. Astronaut. Sci. 58,
2011): the rates at all nodes are evaluated at once, integrated, and evaluated again.

With an approximation, the iteration runs on the approximation plus a frozen defect, and the true
rates are evaluated only to refresh the defect: usually twice a step. This is the variable fidelity
of Macomber and others (Comput. Model. Eng. Sci. 111, 2016). Every lane stops iterating by itself,
so its result does not depend on its neighbours.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import concatenate, fold, hints_work
from jaxorbit._core.backend.xla.platform import by_platform
from jaxorbit._core.ode import seidel
from jaxorbit._core.ode.collocation import NODES, TAU, node_states, tail
from jaxorbit._core.ode.damping import corrected
from jaxorbit._core.ode.seidel import Relaxed, late_error
from jaxorbit._core.ode.system import Forcing, Mode, System

MAX_SWEEPS = 24  # of two iterations each
# On a GPU each test of a loop waits for the host. Some lane of a wide block needs this many anyway.
_SURE_SWEEPS_FROM_GUESS = 4
_SURE_SWEEPS_AFTER_REFRESH = 1
_MAX_REFRESHES = 10  # evaluations of the true rates in a step
_MAX_NEWTON_STEPS = 30  # the same for a stiff lane, which has no cheap iteration between them
PREDICTION_TOLERANCE = 1e-6  # the approximation itself is no better than this
ROUNDING = 2e-15  # the least relative change that an iteration can be asked for
# A defect that has just changed by d will next change by about this share of d. Iterating to
# better than that would be wasted.
_NEXT_DEFECT = 3e-5
_DEFECT_MARGIN = 3.0  # on the ratio of the last two changes, which foretells the next
_LEAST_DEFECT_RATIO = 1e-4  # however small that ratio is, it is not believed below this
_DIVERGED = 10.0  # a relative change of the state from which no iteration comes back
_TINY = 1e-300


class Attempt(NamedTuple):
    """A step to be tried in each lane."""

    t: Array
    y: Array
    h: Array
    mode: Mode
    active: Array
    stiff: Array  # whether drag is strong enough to need Newton's correction


class Solved(NamedTuple):
    rates: Array
    converged: Array
    effort: Array  # share of the allowed iterations that was used
    rough_tail: Array
    damping_rate: Array  # at the end of the step


def relax(
    update: Callable[[Array], Array],
    values: Array,
    error_of: Callable[[Array, Array], Array],
    active: Array,
    limit: int = MAX_SWEEPS,
    untested: int = 0,
) -> Relaxed:
    """Iterate ``update`` until ``error_of(change, values)`` is at most 1.

    The first ``untested`` sweeps run without asking whether any lane still needs them.
    """

    def sweep(state: Relaxed) -> Relaxed:
        # Two iterations for each test, since the test costs as much as an iteration.
        moving = state.moving(limit)
        half = update(state.values)
        new = jnp.where(moving, update(half), state.values)
        error = jnp.where(moving, error_of(new - half, new), state.error)
        return Relaxed(new, error, state.sweeps + moving)

    start = Relaxed.begun(values, active)
    if untested:
        start = lax.fori_loop(0, untested, lambda _, state: sweep(state), start)
    return lax.while_loop(lambda state: state.moving(limit).any(), sweep, start)


def largest(values: Array) -> Array:
    """Largest magnitude in each lane."""
    return fold(jnp.maximum, abs(values))


def rate_weight(system: System, y: Array, h: Array) -> Array:
    """Turns a change of the rates into a relative change of the state."""
    return abs(h) / system.scale(y)[system.positions :]


def _relax_quickly(
    system: System,
    step: Attempt,
    update: Callable[[Array], Array],
    rates: Array,
    defect: Array | None,
    tolerance: Array | float,
) -> Relaxed:
    """For an ``update`` that contracts quickly. Sweeps stand in for it where it is a field."""
    weight = rate_weight(system, step.y, step.h) * (system.error_over_change / tolerance)
    active = step.active & ~step.stiff
    field, size = system.field(), system.positions

    def error_of(change: Array, _: Array) -> Array:
        return late_error(change.__getitem__, weight)

    def iterated(rates: Array) -> Relaxed:
        untested = _SURE_SWEEPS_FROM_GUESS if defect is None else _SURE_SWEEPS_AFTER_REFRESH
        return relax(update, rates, error_of, active, untested=untested)

    if field is None or not hints_work():
        return relax(update, rates, error_of, active)

    def swept(rates: Array) -> Relaxed:
        own = None if defect is None else defect[:, :size]
        start = Relaxed.begun(rates[:, :size], active)
        found = seidel.relax(field, step.y, step.h, own, weight[:size], start, MAX_SWEEPS)
        if rates.shape[1] == size:
            return found
        return found._replace(values=concatenate([found.values, rates[:, size:]], axis=1))

    return by_platform(cpu=swept, default=iterated)(rates)


def relax_approximation(
    system: System, step: Attempt, rates: Array, defect: Array | None, tolerance: Array | float
) -> Relaxed:
    def update(rates: Array) -> Array:
        states = node_states(step.y, step.h, rates, system.positions or None)
        return system.approximation(states) + (0.0 if defect is None else defect)

    return _relax_quickly(system, step, update, rates, defect, tolerance)


def _first_guess(system: System, step: Attempt) -> Array:
    guess = system.first_guess(step.y, TAU * step.h)
    if not system.is_damped:
        return guess
    return jnp.where(step.stiff, system.steady_guess(step.y, TAU * step.h), guess)


def predict(system: System, step: Attempt) -> Array:
    """Rates of the approximation alone, roughly."""
    guess = _first_guess(system, step)
    return relax_approximation(system, step, guess, None, PREDICTION_TOLERANCE).values


@part
def _next_rates(step: Attempt, rates: Array, forcing: Forcing) -> Array:
    if forcing.damping is None:
        return forcing.rates
    newton = rates + corrected(forcing.damping, step.h, step.stiff, forcing.rates - rates)
    return jnp.where(step.stiff, newton, forcing.rates)


@part
def _summary(
    step: Attempt, forcing: Forcing, rough: Array | None, relaxed: Relaxed, weight: Array
) -> Solved:
    rough_tail = jnp.zeros_like(weight) if rough is None else tail(rough)
    rate = jnp.zeros_like(step.h)
    if forcing.damping is not None:
        rate = forcing.damping.rate[-1, 0]
        # Under strong drag an error in the rates acts for 1 / rate, and not for the whole step.
        filtered = tail(relaxed.values) / (1 + abs(step.h) * rate / NODES)
        rough_tail = jnp.where(step.stiff, filtered, rough_tail)
    return Solved(relaxed.values, relaxed.error <= 1, relaxed.sweeps / MAX_SWEEPS, rough_tail, rate)


def _solve_directly(system: System, step: Attempt, tolerance: Array) -> Solved:
    weight = rate_weight(system, step.y, step.h)

    def forcing_at(rates: Array) -> Forcing:
        states = node_states(step.y, step.h, rates, system.coupled)
        return system.forcing(step.t + TAU * step.h, states, step.mode)

    def error_of(change: Array, rates: Array) -> Array:
        return largest(change * weight) / (tolerance + ROUNDING * largest(rates * weight))

    def update(rates: Array) -> Array:
        return _next_rates(step, rates, forcing_at(rates))

    guess = _first_guess(system, step)
    if system.coupled == system.positions:  # purely second order
        relaxed = _relax_quickly(system, step, update, guess, None, tolerance)
    else:
        relaxed = relax(update, guess, error_of, step.active)
    forcing = forcing_at(relaxed.values)
    rough = None if forcing.rough is None else relaxed.values
    return _summary(step, forcing, rough, relaxed, weight)


class _Refresh(NamedTuple):
    solved: Solved
    defect: Array  # the true rates less the approximation
    change: Array  # how far the last refresh moved the state, relatively
    moving: Array
    refreshes: Array


class _Defect(NamedTuple):
    """What a refresh has found."""

    rates: Array  # from which to iterate
    defect: Array
    change: Array
    done: Array
    goal: Array  # the tolerance of the iteration that follows


def is_last_defect(change: Array, before: Array, tolerance: Array) -> tuple[Array, Array]:
    """From its last two changes; and the tolerance of the iteration that follows."""
    ratio = jnp.clip(_DEFECT_MARGIN * change / before, _LEAST_DEFECT_RATIO, 1.0)
    done = change * ratio <= tolerance
    return done, jnp.where(done, tolerance, jnp.maximum(tolerance, _NEXT_DEFECT * change))


@part
def _new_defect(
    step: Attempt, last: _Refresh, forcing: Forcing, defect: Array, weight: Array, tolerance: Array
) -> _Defect:
    rates = _next_rates(step, last.solved.rates, forcing)
    difference = defect - last.defect
    if forcing.damping is not None:
        difference = jnp.where(step.stiff, rates - last.solved.rates, difference)
    change = largest(difference * weight)
    return _Defect(rates, defect, change, *is_last_defect(change, last.change, tolerance))


@part
def _refreshed(last: _Refresh, found: _Defect, new: Solved, stiff: Array) -> _Refresh:
    limit = jnp.where(stiff, _MAX_NEWTON_STEPS, _MAX_REFRESHES)
    refreshes = last.refreshes + 1
    goes_on = ~found.done & new.converged & (found.change < _DIVERGED) & (refreshes < limit)
    effort = jnp.maximum(jnp.maximum(new.effort, last.solved.effort), refreshes / limit)
    new = new._replace(converged=found.done & new.converged, effort=effort)
    solved = jax.tree.map(lambda a, b: jnp.where(last.moving, a, b), new, last.solved)
    return _Refresh(solved, found.defect, found.change, last.moving & goes_on, refreshes)


def solve(system: System, step: Attempt, rtol: Array, double_only: Array | bool) -> Solved:
    """The rates at the nodes of a step."""
    tolerance = jnp.maximum(rtol, ROUNDING)
    if not system.has_approximation:
        return _solve_directly(system, step, tolerance)
    weight = rate_weight(system, step.y, step.h)

    def refresh(last: _Refresh) -> _Refresh:
        states = node_states(step.y, step.h, last.solved.rates, system.coupled)
        # The first defect only brings the states near to where the second is evaluated.
        slack = jnp.where(last.refreshes == 0, jnp.inf, tolerance)
        mode = step.mode._replace(slack=jnp.where(double_only, 0.0, slack))
        forcing = system.forcing(step.t + TAU * step.h, states, mode)
        defect = forcing.rates - system.approximation(states)
        found = _new_defect(step, last, forcing, defect, weight, tolerance)
        moving = step._replace(active=last.moving)
        relaxed = relax_approximation(system, moving, found.rates, defect, found.goal)
        new = _summary(step, forcing, forcing.rough, relaxed, weight)
        return _refreshed(last, found, new, step.stiff)

    rates = predict(system, step)
    zero = jnp.zeros_like(step.h)
    first = Solved(rates, ~step.active, zero, jnp.zeros_like(weight), zero)
    start = _Refresh(first, jnp.zeros_like(rates), zero + _TINY, step.active, jnp.array(0))
    return lax.while_loop(lambda state: state.moving.any(), refresh, start).solved
