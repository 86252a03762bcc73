"""Fly a block of lanes by the multistep method, through one window of its output times.

Each lane has its own step, and takes a run of steps at a time. A run whose error is too large, or
which nears a surface, is dropped. The lane then leaves its grid at the end of the run before, and
starts another with a shorter step, or is handed over to collocation. A grid also ends at a knot.

As in collocation, the plans are never differentiated, and what commits them is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.memo import stored
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import lanes
from jaxorbit._core.ode.forward import PAUSED, Inputs, Outputs, Stretch, before, running, visit
from jaxorbit._core.ode.multistep import control, start, tangent
from jaxorbit._core.ode.multistep.dense import Path, states_at
from jaxorbit._core.ode.multistep.grid import (
    HANDED_OVER,
    Grid,
    inside,
    is_waiting,
    standing,
)
from jaxorbit._core.ode.multistep.march import Extremes, Nodes, Run, march, room_for
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.multistep.weights import LAG
from jaxorbit._core.ode.step import RUNNING
from jaxorbit.status import Status

T = TypeVar("T")
SAMPLED_TOGETHER = 3  # output times
RUNS_BETWEEN_STARTS = 4  # a start costs the whole block, so lanes wait for one together


class Ending(NamedTuple):
    """What follows a run."""

    stretch: Stretch  # the output times that it holds
    moves: Array  # whether the lane goes on from its newest nodes
    leaves: Array  # whether it leaves its grid, at ``covered``
    covered: Array
    finished: Array
    status: Array
    longest: Array


class Plan(NamedTuple):
    start: start.Start
    passed: Array  # how many steps were needed, if they have passed
    nodes: Nodes
    ending: Ending


def _system(inputs: Inputs) -> Coasting:
    return cast(Coasting, inputs.system)


def time_of(inputs: Inputs, grid: Grid) -> Array:
    """``grid.t``. The first grid moves with the flight's start, and later ones stay put."""
    t = lax.stop_gradient(grid.t)
    return jnp.where(t == inputs.origin, inputs.origin, t)


def _run(inputs: Inputs, grid: Grid) -> Run:
    system, settings = _system(inputs), inputs.settings
    h, newest, covered, end, t = lax.stop_gradient(
        (grid.h, grid.newest, grid.covered, grid.end, grid.t)
    )
    needed = jnp.minimum(jnp.floor((end - t) / h) + LAG - newest, system.run_length)
    count = jnp.where((grid.status == RUNNING) & grid.is_marching, jnp.maximum(needed, 1), 0)
    slack = jnp.where(settings.double_only, 0.0, settings.rtol)
    mode = system.mode_at(inside(covered, h, end, system.run_length / 2), slack)
    return Run(time_of(inputs, grid) + newest * h, h, count.astype(jnp.int32), mode)


def _judged(inputs: Inputs, grid: Grid, run: Run, extremes: Extremes) -> Ending:
    system, direction, window = _system(inputs), inputs.leg.direction, inputs.window
    tried = run.needed > 0
    ratio = jnp.sqrt(extremes.error) / control.allowed_error(system, inputs.settings.rtol)
    lowest, highest = system.clear_radii(run.mode.mid)
    first, last = system.window()
    farthest = run.t + run.needed * run.h
    is_clear = (extremes.lowest > lowest**2) & (extremes.highest < highest**2)
    is_clear &= (farthest >= first) & (farthest <= last)
    accepted = materialize(tried & is_clear & (ratio <= 1))
    failed = tried & ~accepted

    reach = grid.t + (grid.newest + system.run_length + 1 - LAG) * grid.h
    arrives = accepted & (direction * (grid.end - reach) <= 0)
    covered = materialize(jnp.where(accepted, jnp.where(arrives, grid.end, reach), grid.covered))
    finished = arrives & (grid.end == inputs.leg.stop)
    stretch = Stretch(accepted, direction, covered, finished | (direction < 0))
    # A run that ends the window is sampled, and taken again by the next call.
    pauses = materialize(~window.is_last & stretch.holds(window.times[:, window.used - 1]))
    gives_up = tried & ~finished & (grid.steps + 1 >= inputs.settings.max_steps)
    outcomes = {
        PAUSED: pauses,
        Status.OK: finished,
        Status.STEP_LIMIT: gives_up,
        HANDED_OVER: failed & (ratio <= 1),
    }
    status = grid.status
    for outcome, holds in reversed(outcomes.items()):
        status = jnp.where(holds, int(outcome), status)
    leaves = ~pauses & (arrives | failed | gives_up)
    ending = Ending(
        stretch=stretch,
        moves=accepted & ~pauses & ~leaves,
        leaves=leaves,
        covered=jnp.where(pauses, grid.covered, covered),
        finished=finished & ~pauses,
        status=status,
        longest=jnp.where(failed, control.shortened(grid.h, ratio), grid.longest),
    )
    return materialize(ending)


def commit_run(inputs: Inputs, grid: Grid, plan: Plan) -> tuple[Grid, Path]:
    system, ending = _system(inputs), plan.ending
    run = _run(inputs, grid)
    tried, run = (
        run.needed > 0,
        run._replace(needed=plan.passed, mode=run.mode._replace(slack=None)),
    )
    nodes = tangent.differentiable(system, run, grid.y, grid.history, plan.nodes)
    t = time_of(inputs, grid)
    first = lax.stop_gradient(grid.newest) - LAG
    path = Path(
        t, run.h, first, plan.passed.astype(float), run.mode.mid, nodes.total, nodes.second_sums
    )

    # A lane that fails in its first run still stands at the start of its grid.
    has_moved = ending.leaves & ((ending.covered != grid.t) | ending.finished)
    time = jnp.where(ending.finished, inputs.leg.stop, ending.covered)
    y = lax.cond(
        has_moved.any(),
        lambda: jnp.where(has_moved, sample(system, path, time[None], has_moved)[0], grid.y),
        lambda: grid.y,
    )
    history = lanes.choose(ending.moves, nodes.history(), grid.history)
    after = grid._replace(
        status=ending.status,
        steps=grid.steps + (tried & (ending.status != PAUSED)),
        is_marching=grid.is_marching & ~ending.leaves,
        t=jnp.where(has_moved, ending.covered, grid.t),
        newest=grid.newest + ending.moves * system.run_length,
        covered=ending.covered,
        longest=ending.longest,
        history=history,
        y=y,
    )
    return after, path


def sample(system: Coasting, path: Path, time: Array, wanted: Array) -> Array:
    """States ``(points, 6, lanes)``. Where they are not ``wanted`` they are finite, and no more."""
    return states_at(system, path, jnp.where(wanted, time, path.t + (path.first + 1) * path.h))


class _Attempt(NamedTuple):
    trial: start.Trial
    begins: Array
    grid: Grid
    nodes: Nodes
    extremes: Extremes
    is_done: Array


def _updated(is_due: Array, update: Callable[[T], T], state: T) -> T:
    """As a loop of one turn or none, since a branch would copy the state that it passes on."""
    return lax.while_loop(
        lambda x: x[0], lambda x: (jnp.array(False), update(x[1])), (is_due, state)
    )[1]


def plan_run(inputs: Inputs, grid: Grid, turn: Array) -> tuple[Plan, Grid]:
    """Start the lanes that wait, if it is their ``turn`` or no other can move; and try a run.

    The grid that it returns is that between the two.
    """
    inputs, grid = lax.stop_gradient((inputs, grid))
    system, rtol = _system(inputs), inputs.settings.rtol
    marches = (grid.status == RUNNING) & grid.is_marching
    is_due = is_waiting(grid).any() & ((turn % RUNS_BETWEEN_STARTS == 0) | ~marches.any())

    def attempt(last: _Attempt) -> _Attempt:
        """A march that probes the forces for the start; or, once that is done, the run itself."""
        trial = _updated(
            is_due, lambda x: start.iterate(system, last.grid, x, last.nodes, rtol), last.trial
        )
        is_done = ~trial.moving.any()
        begins, at = _updated(
            is_due & is_done,
            lambda x: start.conclude(system, x[1], trial, rtol),
            (last.begins, last.grid),
        )
        probe = None if system.is_cheap else start.probe_of(at, trial)
        found = march(system, _run(inputs, at), at.history, last.nodes, probe)
        return _Attempt(trial, begins, at, *found, is_done)

    trial = _updated(
        is_due,
        lambda idle: start.begin_trial(system, grid, idle, inputs.leg, rtol, inputs.forced),
        start.idle_trial(system, grid),
    )
    room, extremes = room_for(grid.history, system.run_length), Extremes(*[grid.t] * 3)
    last = _Attempt(trial, jnp.zeros_like(marches), grid, room, extremes, jnp.array(False))
    last = attempt(last) if system.is_cheap else lax.while_loop(lambda x: ~x.is_done, attempt, last)
    run = _run(inputs, last.grid)
    ending = _judged(inputs, last.grid, run, last.extremes)
    begun = start.Start(last.begins, last.trial.rates)
    return Plan(begun, run.needed * ending.stretch.samples, last.nodes, ending), last.grid


def commit_start(inputs: Inputs, before: Grid, plan: Plan, after: Grid) -> Grid:
    """The grid ``after`` the start, with the derivatives of that ``before`` it."""
    after = lax.stop_gradient(after)
    given = time_of(inputs, after), before.y, before.history, plan.start, after
    return after._replace(y=before.y, history=start.differentiable(_system(inputs), *given))


def remembered(grid: Grid) -> Array:
    """``(lanes, rows)`` all that a later call needs besides the time and the state."""
    rows = [x.reshape(-1, len(grid.t)).astype(float) for x in jax.tree.leaves(grid[:-1])]
    return jnp.concatenate(rows).T


@stored
def memory_rows(has_harmonics: bool) -> int:
    blank = jax.eval_shape(lambda x: standing(has_harmonics, x[0], x, x[0]), np.zeros((6, 1)))
    return sum(math.prod(x.shape) for x in jax.tree.leaves(blank[:-1]))


def _recalled(memory: Array, like: Grid) -> Grid:
    leaves, tree = jax.tree.flatten(like[:-1])
    edges = np.cumsum([math.prod(x.shape[:-1]) for x in leaves])[:-1]
    parts = zip(jnp.split(memory.T, edges), leaves, strict=True)
    kept = jax.tree.unflatten(tree, [part.reshape(x.shape).astype(x.dtype) for part, x in parts])
    return Grid._make([*kept, like.y])


def first_output(inputs: Inputs, grid: Grid) -> Array:
    direction = inputs.leg.direction
    return before(inputs.window, direction, grid.covered, or_at=direction < 0)


def open_window(inputs: Inputs) -> Grid:
    """Where each lane starts: at the beginning of the leg, or where it paused or was left."""
    leg, window = inputs.leg, inputs.window
    needed = (leg.stop >= inputs.origin) == (leg.direction > 0)
    status = jnp.where(
        inputs.valid > 0, jnp.where(needed, RUNNING, Status.OK), Status.INVALID_INPUT
    )
    fresh = standing(_system(inputs).has_harmonics, lax.stop_gradient(inputs.t), inputs.y, status)
    kept = _recalled(inputs.memory, fresh)
    begins = window.is_first & (kept.status != RUNNING)
    grid = lanes.choose(begins, fresh, kept)
    live = (grid.status == RUNNING) | (grid.status == PAUSED)
    waits = ~window.is_last & (first_output(inputs, grid) == window.used)
    return grid._replace(status=jnp.where(live, jnp.where(waits, PAUSED, RUNNING), grid.status))


def close_window(inputs: Inputs, grid: Grid) -> tuple[Array, Array, Array]:
    """The time, the state and the memory that a call gives."""
    finished = (grid.status == Status.OK) & (grid.steps > 0)
    return jnp.where(finished, inputs.leg.stop, time_of(inputs, grid)), grid.y.T, remembered(grid)


class _Flight(NamedTuple):
    grid: Grid
    turn: Array
    pointer: Array
    states: Array
    idle: Array  # runs that finished lanes have sat through


def forward(inputs: Inputs) -> Outputs:
    """Integrate, sampling the dense output on the way."""
    width, room = inputs.window.times.shape

    def step(flight: _Flight) -> _Flight:
        plan, begun = plan_run(inputs, flight.grid, flight.turn)
        grid, path = commit_run(inputs, commit_start(inputs, flight.grid, plan, begun), plan)

        def write(states: Array, index: Array, time: Array) -> Array:
            found = sample(_system(inputs), path, time, index < room).swapaxes(1, 2)
            return states.at[np.arange(width), index].set(found, mode="drop")

        holds = plan.ending.stretch.holds
        pointer, states = visit(
            inputs.window, flight.pointer, 1, holds, write, flight.states, SAMPLED_TOGETHER
        )
        idle = flight.idle + jnp.sum(grid.status != RUNNING, dtype=jnp.int32)
        return _Flight(grid, flight.turn + 1, pointer, states, idle)

    grid = open_window(inputs)
    first = first_output(inputs, grid)
    fresh = _Flight(grid, jnp.int32(0), first, jnp.zeros((width, room, 6)), jnp.int32(0))
    end = lax.while_loop(lambda flight: running(inputs, flight.grid, flight.idle), step, fresh)
    t, y, memory = close_window(inputs, end.grid)
    reached = (end.pointer - first).astype(float)
    return Outputs(end.states, t, y, jnp.zeros((width, 0, 8)), memory, reached)
