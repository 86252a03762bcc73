"""Call a kernel for each window of each leg of a flight."""

import operator
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.autodiff.kernels import substitute
from jaxorbit._core.backend.batching import primitive
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import differentiated, held, namespace
from jaxorbit._core.math.interpolation import table_leaves
from jaxorbit._core.model import ranks
from jaxorbit._core.ode.forward import PAUSED, Outputs, report
from jaxorbit._core.ode.kernel import Arguments, Integration, Numbers
from jaxorbit._core.ode.step import Settings
from jaxorbit._core.ode.system import System
from jaxorbit._core.typing import Numeric


class Problem(NamedTuple):
    """A batch as lanes. Each leg has its stop, and its windows of times in the order of flight."""

    key: Array
    start: Array
    y: Array
    memory: Array
    valid: Array
    stops: list[Array]
    windows: list[list[Array]]
    own: list[Array]  # the system's leaves that differ among the lanes
    restore: Array | None  # the permutation back to the order in which the times were given

    def lanes(self, memory: Array, stop: Array, windows: list[Array]) -> "Lanes":
        start = self.start
        return Lanes(self.key, start, start, self.y, memory, self.valid, stop, windows, self.own)


class Lanes(NamedTuple):
    """Where the lanes of one leg stand, and where they are to go."""

    key: Array
    origin: Array
    t: Array
    y: Array
    memory: Array
    valid: Array
    stop: Array
    windows: list[Array]
    own: list[Array]

    def after(self, found: Outputs) -> "Lanes":
        """The same lanes, where a window left them."""
        return self._replace(t=found.t, y=found.y, memory=found.memory)


@jit(internal=True)
def _last_output(found: Outputs, times: Array, direction: Numeric) -> tuple[Array, Array]:
    """Where each lane goes on. One that paused did so before the step that holds that output."""
    is_moved = (report(lax.stop_gradient(found.memory))[0] == PAUSED) & (found.reached > 0)
    # Going back, a time at the very start counts as done, and the next window may repeat this one.
    nudge = (direction < 0) * np.finfo(float).eps * (1 + abs(lax.stop_gradient(times[:, -1])))
    t = jnp.where(is_moved, times[:, -1] + nudge, found.t)
    return t, jnp.where(is_moved[:, None], found.states[:, -1], found.y)


@jit(internal=True)
def _with_derivatives_of(moving: Outputs, plain: Outputs) -> Outputs:
    changes = (x - lax.stop_gradient(x) for x in moving[:4])
    states, t, y, records = map(operator.add, plain, changes)
    return plain._replace(states=states, t=t, y=y, records=records)


class Flight:
    """By collocation. It hands on from each call to the next where the lanes have got to."""

    method: ClassVar[type[Integration]] = Integration
    forced = False
    passes = 1  # calls of a kernel that each window is known to need

    def __init__(self, system: System, settings: Settings, length: int) -> None:
        self.settings = settings
        self.leaves, tree = jax.tree.flatten(system)
        self.kernel = self.method(
            tree=tree,
            per_lane=tuple(rank is not None for rank in ranks(system)),
            tables=table_leaves(system),
            capacities=tuple(root.capacity for root in system.roots if root.capacity),
            chunks=self.method.chunks_for(int(settings.max_steps)),
            block=system.block,
            window=length,
        )

    def leg(self, lanes: Lanes, direction: Numeric) -> tuple[Array, list[Outputs]]:
        """The memory for the next leg, and the results for each window."""
        leaves = substitute(self.leaves, self.kernel.per_lane, lanes.own)
        has_pauses = self.method is Integration and len(lanes.windows) > 1
        if has_pauses and differentiated(lanes, leaves):
            return self._differentiated_leg(lanes, leaves, direction)
        found = []
        for k in range(len(lanes.windows)):
            args = self._arguments(lanes, leaves, direction, k)
            found.append(Outputs(*primitive.runner(args)(self.kernel, args)))
            lanes = lanes.after(found[-1])
        return lanes.memory, found

    def _differentiated_leg(
        self, lanes: Lanes, leaves: list[Any], direction: Numeric
    ) -> tuple[Array, list[Outputs]]:
        """Two flights: one for the values, and one for the derivatives.

        A derivative's program rounds in its own way, and so may pause at another time than the
        flight's does. So its flight starts each window from the last output, whose time is known.
        """

        def window(lanes: Lanes, leaves: list[Any], k: int) -> Outputs:
            args = self._arguments(lanes, leaves, direction, k)
            return Outputs(*primitive.runner(args)(self.kernel, args))

        plain_lanes, plain_leaves = held((lanes, leaves))
        found = []
        for k, times in enumerate(lanes.windows):
            moving = window(lanes, leaves, k)
            plain = window(plain_lanes, plain_leaves, k)
            found.append(_with_derivatives_of(moving, plain))
            plain_lanes = plain_lanes.after(plain)
            if k < len(lanes.windows) - 1:
                t, y = _last_output(moving, times, direction)
                lanes = lanes.after(moving._replace(t=t, y=y))
        return plain_lanes.memory, found

    def _arguments(self, lanes: Lanes, leaves: list[Any], direction: Numeric, k: int) -> list[Any]:
        """What the kernel takes for window `k`."""
        times = lanes.windows[k]
        places = times.shape[1], k == 0, k == len(lanes.windows) - 1
        numbers = Numbers(*self.settings[:3], direction, *places, self.forced)
        given = Arguments(
            key=lanes.key,
            origin=lanes.origin,
            t=lanes.t,
            y=lanes.y,
            memory=lanes.memory,
            valid=lanes.valid,
            stop=lanes.stop,
            times=times,
            numbers=namespace(numbers).asarray(numbers, float),
            halt=np.zeros(2),
            narrow=np.zeros(1),
        )
        return [*given, *leaves]

    def scanned(self, problem: Problem, directions: Sequence[float]) -> list[list[Outputs]]:
        """The legs as a loop of a compiled program, so that the integrator is in it only once."""

        def one(
            memory: Array, leg: tuple[Array, Array, list[Array]]
        ) -> tuple[Array, list[Outputs]]:
            direction, stop, windows = leg
            return self.leg(problem.lanes(memory, stop, windows), direction)

        legs = zip(directions, problem.stops, problem.windows, strict=True)
        stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *legs)
        both = lax.scan(one, problem.memory, stacked)[1]
        return [jax.tree.map(operator.itemgetter(k), both) for k in range(len(directions))]
