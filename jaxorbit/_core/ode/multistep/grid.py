"""Where each lane is on its grid of equal steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.ode.multistep import control
from jaxorbit._core.ode.multistep.march import KEPT_SUMS, Nodes
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.multistep.weights import HISTORY
from jaxorbit._core.ode.step import RUNNING
from jaxorbit._core.typing import Numbers

HANDED_OVER = -3  # the status of a lane that collocation must take further
TIGHTEST_RTOL = 3e-13  # under this the rounding of so many steps would show
IDLE_STEP = 2.0**-20  # s
# A start costs about as much as this many steps, so a shorter grid is left to collocation.
_FEWEST_STEPS = 48
# How many times shorter than a circular orbit's the step may be: by choice, and if forced.
_WORTHWHILE_RANGE, _FORCED_RANGE = 3.0, 100.0


class Grid(NamedTuple):
    status: Array
    steps: Array  # runs of steps that were tried
    is_marching: Array  # otherwise it stands at ``t``
    t: Array  # of node zero
    h: Array
    newest: Array  # the number of the newest node
    covered: Array  # the time up to which the states have been given
    end: Array  # the time at which this grid ends
    longest: Array  # the limit that a failure has put on the step
    history: Nodes
    y: Array  # at ``t``


def standing(has_harmonics: bool, t: Array, y: Array, status: Array) -> Grid:
    """Before any start. A march from here goes nowhere, and so stays finite."""
    zero, no_f = jnp.zeros_like(t), jnp.zeros((HISTORY, 3, len(t)))
    y0 = lax.stop_gradient(y[None])
    sums = jnp.broadcast_to(y0[:, :3], (KEPT_SUMS, 3, len(t)))
    return Grid(
        status=status.astype(jnp.int32),
        steps=zero.astype(jnp.int32),
        is_marching=zero.astype(bool),
        t=t,
        h=zero + IDLE_STEP,
        newest=zero,
        covered=t,
        end=t,
        longest=zero + jnp.finfo(float).max,
        history=Nodes(no_f, no_f if has_harmonics else None, sums, IDLE_STEP * y0[:, 3:]),
        y=y,
    )


def is_waiting(grid: Grid) -> Array:
    return (grid.status == RUNNING) & ~grid.is_marching


def first_step(
    system: Coasting, t: Array, y: Array, rtol: Array, longest: Numbers, forced: Array | bool
) -> Array:
    """The length of the steps of a grid from this point; zero if the method does not suit it."""
    longest = jnp.minimum(longest, system.table_reach / system.run_length)
    range_ = jnp.where(forced, _FORCED_RANGE, _WORTHWHILE_RANGE)
    step = control.choose_step(system, t, y, rtol, longest, range_)
    return jnp.where(forced | (rtol >= TIGHTEST_RTOL), step, 0.0)


def is_worth_starting(step: Array, span: Array, forced: Array | bool) -> Array:
    return (step > 0) & (forced | (span >= _FEWEST_STEPS * step))


def inside(t: Array, h: Array, end: Array, steps: Numbers) -> Array:
    """A time for the tables: so many steps after ``t``, but no more than halfway to ``end``."""
    return t + jnp.sign(h) * jnp.minimum(steps * abs(h), abs(end - t) / 2)
