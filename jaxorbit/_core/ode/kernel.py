"""A window of a flight, as a kernel of the backend."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.autodiff.kernels import Mask, Shape, Signature, select, substitute
from jaxorbit._core.ode.adjoint import TAPE, backward
from jaxorbit._core.ode.control import Leg
from jaxorbit._core.ode.forward import Inputs, Outputs, Window, forward, report
from jaxorbit._core.ode.step import RUNNING, Settings

# Sizes are rounded up to one of a few, so that calls share a program.
_WINDOW, _WINDOWS = 256, 64  # output times; beyond that many windows, they are that much longer
_TABLE_ROWS = 4200  # days of Earth orientation for five years either side of the epoch
_CHUNKS = 1024
_GROWTH = 16
_GPU_BLOCKS = 1024  # blocks of a CPU in one of a GPU


class Arguments(NamedTuple):
    """What comes before the system's leaves. All but the last three have lanes."""

    key: Any
    origin: Any
    t: Any
    y: Any
    memory: Any
    valid: Any
    stop: Any
    times: Any
    numbers: Any  # a Numbers, as one array
    halt: Any
    narrow: Any


class Numbers(NamedTuple):
    rtol: Any
    step: Any
    max_steps: Any
    direction: Any
    used: Any
    is_first: Any
    is_last: Any
    forced: Any


_LEADING = len(Arguments._fields)


def _at_least(needed: float, smallest: int) -> int:
    while smallest < needed:
        smallest *= _GROWTH
    return smallest


def window_length(count: int) -> int:
    return _WINDOW if count <= _WINDOW * _WINDOWS else _WINDOW * _WINDOWS


@dataclass(frozen=True)
class Integration:
    tree: Any
    per_lane: Mask
    tables: Mask  # the leaves that are the coefficients of a Table
    capacities: tuple[int, ...]
    chunks: int  # of the backward sweep
    block: int
    window: int
    carries: ClassVar[dict[int, int]] = {
        Outputs._fields.index(name): Arguments._fields.index(name) for name in ("t", "y", "memory")
    }
    steps_a_chunk: ClassVar[int] = TAPE  # the fewest that a chunk of the backward sweep holds

    @classmethod
    def chunks_for(cls, max_steps: int) -> int:
        return _at_least(max_steps / cls.steps_a_chunk, _CHUNKS)

    @property
    def gpu_block(self) -> int:
        return _GPU_BLOCKS * self.block

    def unfinished(self, results: Sequence[Any]) -> Any:
        return report(Outputs(*results).memory)[0] == RUNNING

    def work(self, results: Sequence[Array]) -> np.ndarray:
        return report(np.asarray(Outputs(*results).memory))[1]

    @property
    def signature(self) -> Signature:
        lanes = (True,) * (_LEADING - 3) + (False, False, False, *self.per_lane)
        results = (True,) * len(Outputs._fields)
        controls = map(Arguments._fields.index, ("halt", "narrow"))
        return Signature(lanes, (False,) * len(lanes), results, *controls)

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        given = Arguments(*shapes[:_LEADING])
        lanes, size = given.y
        records = (lanes, sum(self.capacities), size + 2)
        return [(*given.times, size), given.t, given.y, records, given.memory, given.t]

    def padded_shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        given, leaves = Arguments(*shapes[:_LEADING]), shapes[_LEADING:]
        tables = [
            (*s[:-3], _at_least(s[-3], _TABLE_ROWS), *s[-2:]) for s in select(leaves, self.tables)
        ]
        given = given._replace(times=(given.times[0], self.window))
        return [*given, *substitute(leaves, self.tables, tables)]

    def _move_lanes(self, leaves: Sequence[Any], source: int, target: int) -> list[Any]:
        return [
            jnp.moveaxis(leaf, source, target) if lane and leaf is not None else leaf
            for leaf, lane in zip(leaves, self.per_lane, strict=True)
        ]

    def _inputs(self, args: Sequence[Array]) -> Inputs:
        given = Arguments(*args[:_LEADING])
        numbers = Numbers(*jax.lax.stop_gradient(given.numbers))
        count = numbers.used.astype(jnp.int32)
        return Inputs(
            system=self.tree.unflatten(self._move_lanes(args[_LEADING:], 0, -1)),
            origin=given.origin,
            t=given.t,
            y=given.y.T,
            memory=given.memory,
            valid=given.valid,
            leg=Leg(numbers.direction, given.stop),
            window=Window(given.times, count, numbers.is_first > 0, numbers.is_last > 0),
            settings=Settings(numbers.rtol, numbers.step, numbers.max_steps, given.narrow[0] > 0),
            halt=given.halt,
            forced=numbers.forced > 0,
        )

    def call(self, args: Sequence[Array]) -> list[Array]:
        return list(forward(self._inputs(args)))

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        inputs, wanted = self._inputs(args), mask[_LEADING:]
        leaves = jax.tree.leaves(inputs.system)

        def with_params(some: Sequence[Array]) -> Any:
            return self.tree.unflatten(substitute(leaves, wanted, some))

        d = backward(inputs, self.chunks, Outputs(*seeds), select(leaves, wanted), with_params)
        d_leaves = self._move_lanes(substitute([None] * len(leaves), wanted, d.params), -1, 0)
        zeros = Arguments(*map(jnp.zeros_like, args[:_LEADING]))
        return select(
            [*zeros._replace(t=d.t, y=d.y.T, stop=d.stop, times=d.times), *d_leaves], mask
        )
