"""Begin a grid with one step of collocation, back in time, which gives the history of the forces.

It is the iteration of ``picard.solve``: on the approximation plus a frozen defect, which is
refreshed from the true forces. But here the march evaluates those, at the points of a ``Probe``,
so that a program holds them only once.

An error of the first sum would grow for the whole flight. So where the field has harmonics, this
step has twice as many nodes as the grid has along it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.backend.xla.product import product
from jaxorbit._core.math import lanes
from jaxorbit._core.ode import picard, tangent
from jaxorbit._core.ode.collocation import NODES, lobatto, node_states, tail
from jaxorbit._core.ode.control import Leg
from jaxorbit._core.ode.multistep import control
from jaxorbit._core.ode.multistep.grid import (
    HANDED_OVER,
    IDLE_STEP,
    Grid,
    first_step,
    inside,
    is_waiting,
    is_worth_starting,
)
from jaxorbit._core.ode.multistep.march import Nodes, Probe
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.multistep.weights import HISTORY, LAG, starting
from jaxorbit._core.ode.picard import Attempt, largest

_BACK = 1 - HISTORY  # steps to the oldest node
_MOST_REFRESHES = 6  # two are usual
_TAIL_SHARE = 0.1  # of the last Legendre coefficients of the rates, which is taken for their error
_ITERATION_SHARE = 0.1  # of the tolerance
_TINY = 1e-300


class Trial(NamedTuple):
    """A start, as far as its iteration has got. Rates are ``(nodes, 3, lanes)``."""

    tries: Array
    h: Array
    end: Array
    moving: Array  # whether it needs the forces at ``states``
    converged: Array
    change: Array  # how far the last refresh moved the state, relatively
    rates: Array
    states: Array
    defect: Array  # the true rates less the approximation
    harmonics: Array | None  # their share of the rates
    iterations: Array


class Start(NamedTuple):
    """What the derivative of a start needs."""

    begins: Array
    rates: Array


def idle_trial(system: Coasting, grid: Grid) -> Trial:
    count, width = NODES if system.spectrum is None else 2 * HISTORY, len(grid.t)
    nobody, no_rates = jnp.zeros(width, bool), jnp.zeros((count, 3, width))
    return Trial(
        tries=nobody,
        h=grid.h,
        end=grid.end,
        moving=nobody,
        converged=nobody,
        change=jnp.full(width, _TINY),
        rates=no_rates,
        states=jnp.zeros((count, system.coupled or 6, width)),
        defect=no_rates,
        harmonics=no_rates if system.has_harmonics else None,
        iterations=jnp.int32(0),
    )


def begin_trial(
    system: Coasting, grid: Grid, idle: Trial, leg: Leg, rtol: Array, forced: Array
) -> Trial:
    """Choose the steps of the lanes that are waiting."""
    t, y = grid.t, grid.y
    step = first_step(system, t, y, rtol, grid.longest, forced)
    to_stop, to_knot = leg.direction * (leg.stop - t), system.next_knot(t, leg.direction)
    end = jnp.where(to_knot < to_stop, t + leg.direction * to_knot, leg.stop)
    h, (first, last) = leg.direction * step, system.window()
    has_tables = (jnp.minimum(t, t + _BACK * h) >= first) & (jnp.maximum(t, t + _BACK * h) <= last)
    # A flight's first knot may be near by chance. Later ones show how close together they are.
    span = jnp.where(grid.steps == 0, to_stop, to_knot)
    tries = materialize(is_waiting(grid) & has_tables & is_worth_starting(step, span, forced))
    h = materialize(jnp.where(tries, h, IDLE_STEP))
    guess = system.first_guess(y, lobatto(len(idle.rates)).tau * _BACK * h)
    return idle._replace(tries=tries, h=h, end=end, moving=tries, rates=guess)


def probe_of(grid: Grid, trial: Trial) -> Probe:
    times = grid.t + lobatto(len(trial.rates)).tau * _BACK * trial.h
    return Probe(trial.moving.any(), times, trial.states, inside(grid.t, trial.h, trial.end, 1))


def iterate(system: Coasting, grid: Grid, trial: Trial, probed: Nodes, rtol: Array) -> Trial:
    """Take up the forces that were ``probed``, unless this is the first time; and solve anew."""
    mode, never_stiff = system.mode_at(grid.t), jnp.zeros_like(trial.tries)
    step = Attempt(grid.t, grid.y, _BACK * trial.h, mode, trial.moving, never_stiff)
    tolerance = jnp.maximum(_ITERATION_SHARE * rtol, picard.ROUNDING)
    if system.is_cheap:
        relaxed = picard.relax_approximation(system, step, trial.rates, None, tolerance)
        converged = trial.moving & (relaxed.error <= 1)
        return trial._replace(moving=never_stiff, converged=converged, rates=relaxed.values)

    is_fresh = trial.moving & (trial.iterations > 0)
    rows = slice(HISTORY, HISTORY + len(trial.rates))
    defect = probed.total[rows] - system.approximation(trial.states)
    defect = materialize(jnp.where(is_fresh, defect, trial.defect))
    if probed.harmonics is not None:
        trial = trial._replace(
            harmonics=lanes.choose(is_fresh, probed.harmonics[rows], trial.harmonics)
        )
    change = largest((defect - trial.defect) * picard.rate_weight(system, step.y, step.h))
    is_last, goal = picard.is_last_defect(change, trial.change, tolerance)
    goal = materialize(jnp.where(is_fresh, goal, picard.PREDICTION_TOLERANCE))
    relaxed = picard.relax_approximation(system, step, trial.rates, defect, goal)
    is_sound, is_last = trial.moving & (relaxed.error <= 1), is_last & is_fresh
    return trial._replace(
        moving=is_sound & ~is_last & (trial.iterations < _MOST_REFRESHES),
        converged=trial.converged | (is_sound & is_last),
        change=change + _TINY,
        rates=relaxed.values,
        states=node_states(step.y, step.h, relaxed.values, system.coupled),
        defect=defect,
        iterations=trial.iterations + 1,
    )


def _history(y: Array, h: Array, rates: Array, harmonics: Array | None) -> Nodes:
    weights = starting(len(rates))
    f, sums = jnp.split(materialize(h * h * product(np.vstack(weights), rates)), [HISTORY])
    waves = None if harmonics is None else materialize(h * h * product(weights.values, harmonics))
    line = np.arange(-LAG, 1.0)[:, None, None] * h * y[3:]
    return Nodes(
        smooth=f if waves is None else f - waves,
        harmonics=waves,
        second_sums=y[:3] + (line + sums[:-1]),
        first_sum=h * y[3:] + (sums[-1:] - sums[-2:-1]),
    )


def conclude(system: Coasting, grid: Grid, trial: Trial, rtol: Array) -> tuple[Array, Grid]:
    """The lanes that begin, and the grid with them on it. One that fails will shorten its step."""
    ratio = jnp.where(trial.converged, 0.0, jnp.inf)
    if not system.is_cheap:
        # The step was chosen for the harmonics. Of the other forces, a jump shows in the tail.
        others = trial.defect if trial.harmonics is None else trial.defect - trial.harmonics
        weight = picard.rate_weight(system, grid.y, _BACK * trial.h)
        ratio += _TAIL_SHARE * largest(tail(others) * weight) / rtol
    begins = materialize(ratio <= 1)
    history = _history(grid.y, trial.h, trial.rates, trial.harmonics)
    return begins, grid._replace(
        status=jnp.where(is_waiting(grid) & ~trial.tries, HANDED_OVER, grid.status),
        is_marching=grid.is_marching | begins,
        h=jnp.where(begins, trial.h, grid.h),
        newest=jnp.where(begins, 0.0, grid.newest),
        end=jnp.where(begins, trial.end, grid.end),
        longest=jnp.where(trial.tries & ~begins, control.shortened(trial.h, ratio), grid.longest),
        history=lanes.choose(begins, history, grid.history),
    )


@jax.custom_jvp
def differentiable(
    system: Coasting, t: Array, y: Array, before: Nodes, start: Start, after: Grid
) -> Nodes:
    """The history ``after`` a start from ``y`` at ``t``, with its derivatives."""
    return after.history


def _jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Nodes, Nodes]:
    system, t, y, before, (begins, rates), after = primals
    kept = tangent.instantiated(tangents[3])

    def history(system: Coasting, t: Array, y: Array) -> Nodes:
        # A lane that does not begin gets a harmless step, so that no derivative of it is NaN.
        h = jnp.where(begins, after.h, IDLE_STEP)
        mode = system.mode_at(inside(after.t, h, after.end, 1))
        known = jnp.where(begins, rates, 0.0)
        moving = tangent.differentiable(
            system, t, y, _BACK * h, mode, jnp.zeros_like(begins), known
        )
        return _history(y, h, moving, None if before.harmonics is None else 0 * known)

    def begun() -> Nodes:
        found = tangent.moved_part(history, (system, t, y), tangents[:3])
        found = jax.tree.map(jnp.zeros_like, kept) if found is None else found
        return lanes.choose(begins, found, kept)

    return differentiable(*primals), lax.cond(begins.any(), begun, lambda: kept)


differentiable.defjvp(_jvp, symbolic_zeros=True)
