"""Fly by the multistep method, and let collocation finish the lanes that it hands over."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.backend.xla import platform
from jaxorbit._core.model import in_lanes
from jaxorbit._core.ode.flight import Flight, Lanes, Problem
from jaxorbit._core.ode.forward import Outputs
from jaxorbit._core.ode.multistep.forward import memory_rows
from jaxorbit._core.ode.multistep.grid import HANDED_OVER, first_step, is_worth_starting
from jaxorbit._core.ode.multistep.kernel import Multistep
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.typing import Numeric

_GROWTH = 2  # from one count of lanes that are handed over to the next


@jit(static=["batch"], internal=True)
def _first_steps(
    system: Coasting, problem: Problem, rtol: Array, forced: Array, batch: tuple[int, ...]
) -> Array:
    """The length of each lane's steps at its start; infinite if the method does not suit it."""
    system, problem, rtol = lax.stop_gradient((in_lanes(system, batch), problem, rtol))
    step = first_step(system, problem.start, problem.y.T, rtol, jnp.inf, forced)
    span = functools.reduce(jnp.maximum, [abs(stop - problem.start) for stop in problem.stops])
    return jnp.where(is_worth_starting(step, span, forced) & (problem.valid > 0), step, jnp.inf)


@jit(internal=True)
def _taken(lanes: Lanes, rows: Array) -> Lanes:
    """A row past the end gives a lane that is not valid."""
    some = jax.tree.map(lambda x: x[jnp.minimum(rows, len(x) - 1)], lanes)
    is_real = rows < len(lanes.t)
    return some._replace(key=jnp.where(is_real, some.key, jnp.inf), valid=is_real.astype(float))


@jit(internal=True)
def _joined(begun: Outputs, rest: Outputs, rows: Array) -> Outputs:
    """Of the memory it keeps the status and the count of steps."""
    status, steps = begun.memory[:, 0].at[rows], begun.memory[:, 1].at[rows]
    report = status.set(rest.memory[:, 0], mode="drop"), steps.add(rest.memory[:, 1], mode="drop")
    return begun._replace(
        states=begun.states.at[rows].add(rest.states, mode="drop"),
        t=begun.t.at[rows].set(rest.t, mode="drop"),
        y=begun.y.at[rows].set(rest.y, mode="drop"),
        memory=jnp.stack(report, axis=1),
        reached=begun.reached.at[rows].add(rest.reached, mode="drop"),
    )


def _rows_handed_over(memory: Array, block: int) -> Any:
    """Padded with rows past the end; None if there are known to be none."""
    count = len(memory)
    if (known := concrete(memory)) is None:
        return jnp.where(memory[:, 0] == HANDED_OVER, np.arange(count), count)
    if not len(rows := np.flatnonzero(known[:, 0] == HANDED_OVER)):
        return None
    # A block stays as wide as the whole batch's would be, since its width sets its precision.
    size = block
    while size < len(rows):
        size *= _GROWTH
    return np.pad(rows, (0, min(size, count) - len(rows)), constant_values=count)


class MultistepFlight(Flight):
    """``system`` has the same leaves as that of ``collocation``. ``steps`` sort the lanes."""

    method = Multistep

    def __init__(
        self, collocation: Flight, system: Coasting, length: int, steps: Array, forced: bool
    ) -> None:
        super().__init__(system, collocation.settings, length)
        self._collocation = collocation
        self._steps = steps
        self._memory: Any = np.zeros((len(steps), memory_rows(system.has_harmonics)))
        self.forced = forced
        known = concrete(steps)
        self.passes = 1 if known is None or np.isfinite(known).all() else 2

    def leg(self, lanes: Lanes, direction: Numeric) -> tuple[Array, list[Outputs]]:
        own = lanes._replace(key=self._steps, memory=self._memory)
        memory, begun = super().leg(own, direction)
        if (rows := _rows_handed_over(memory, self._collocation.kernel.block)) is None:
            return lanes.memory, begun
        handed = _taken(lanes._replace(t=begun[-1].t, y=begun[-1].y), rows)
        _, rest = self._collocation.leg(handed, direction)
        return lanes.memory, [_joined(*pair, rows) for pair in zip(begun, rest, strict=True)]


def faster_flight(
    collocation: Flight, system: Coasting, problem: Problem, batch: tuple[int, ...], forced: bool
) -> Flight:
    """By the multistep method, unless it is known to suit no lane or not to suit the device."""
    # On a GPU it has twice collocation's launches, unless a shadow cuts collocation's steps.
    if not (forced or platform.on_cpu() or system.has_shadow):
        return collocation
    system = jax.tree.unflatten(jax.tree.structure(system), collocation.leaves)
    steps = _first_steps(system, problem, collocation.settings.rtol, forced, batch)
    if (known := concrete(steps)) is not None and not np.isfinite(known).any():
        return collocation
    # A whole window for one time would cost a cheap model as much as its flight.
    is_single = system.is_cheap and problem.windows[0][0].shape[1] == 1
    length = 1 if is_single else collocation.kernel.window
    return MultistepFlight(collocation, system, length, steps, forced)
