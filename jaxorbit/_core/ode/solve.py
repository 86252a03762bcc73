"""The integrator's front door: any batch shape, times in any order, a status for each member."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend import primitive
from jaxorbit._core.backend.kernels import Mask, Shape, Signature, select, substitute
from jaxorbit._core.backend.machine import host_memory
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.model import batch_shapes, flatten_batch, in_lanes, ranks
from jaxorbit._core.ode import sweep
from jaxorbit._core.ode.step import Settings
from jaxorbit._core.ode.system import System
from jaxorbit._core.typing import Numeric
from jaxorbit.status import Status

DEFAULT_RTOL = 1e-12
DEFAULT_MAX_STEPS = 100_000
_LEADING = 6  # arguments before the system's leaves: key, start, state, times, valid, control


class Occurrences(NamedTuple):
    """The recorded crossings of one root, in order of time and padded with NaN."""

    times: Array
    states: Array
    direction: Array
    number: Array


class Solution(NamedTuple):
    states: Array  # (..., T, size), zero where not reached
    reached: Array  # (..., T)
    status: Array
    steps: Array
    end_time: Array
    end_state: Array
    records: tuple[Occurrences, ...]  # for the roots that have a capacity


@dataclass(frozen=True)
class _Integration:
    """The kernel that integrates a block."""

    tree: Any
    per_lane: Mask
    capacities: tuple[int, ...]
    directions: tuple[int, ...]
    max_steps: int
    block: int

    @property
    def signature(self) -> Signature:
        lanes = (True,) * (_LEADING - 1) + (False, *self.per_lane)
        return Signature(lanes, (False,) * len(lanes), (True,) * 4)

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        lanes, size = shapes[2]
        count = shapes[3][1]
        legs = len(self.directions)
        records = (lanes, sum(self.capacities), size + 2)
        return [(lanes, count, size), (lanes, legs, size + 1), records, (lanes, legs, 3)]

    def _move_lanes(self, leaves: Sequence[Any], source: int, target: int) -> list[Any]:
        return [
            jnp.moveaxis(leaf, source, target) if lane and leaf is not None else leaf
            for leaf, lane in zip(leaves, self.per_lane, strict=True)
        ]

    def _inputs(self, args: Sequence[Array]) -> sweep.Inputs:
        _, t, y, times, valid, control = args[:_LEADING]
        system = self.tree.unflatten(self._move_lanes(args[_LEADING:], 0, -1))
        return sweep.Inputs(
            system, t, y.T, times, valid, Settings._make([*control, jnp.array(self.max_steps)])
        )

    def call(self, args: Sequence[Array]) -> list[Array]:
        return list(sweep.forward(self._inputs(args), self.directions))

    def pull(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        inputs = self._inputs(args)
        wanted = mask[_LEADING:]
        leaves = jax.tree.leaves(inputs.system)
        d_t, d_y, d_times, d_params = sweep.backward(
            inputs,
            self.directions,
            self.max_steps,
            sweep.Outputs(*seeds),
            select(leaves, wanted),
            lambda some: self.tree.unflatten(substitute(leaves, wanted, some)),
        )
        d_leaves = self._move_lanes(substitute([None] * len(leaves), wanted, d_params), -1, 0)
        key, valid, control = (jnp.zeros_like(args[k]) for k in (0, 4, 5))
        return select([key, d_t, d_y.T, d_times, valid, control, *d_leaves], mask)


@functools.partial(jax.jit, static_argnames=("batch", "in_order"))
def _flatten(
    system: System,
    y: Array,
    times: Array,
    start: Array,
    control: Array,
    batch: Shape,
    in_order: bool,
) -> tuple[list[Array], Array | None]:
    """The kernel's arguments, and the permutation that restores the order of the times."""

    restore = None
    if not in_order:
        order = jnp.argsort(times, axis=-1)
        times = jnp.take_along_axis(times, order, axis=-1)
        restore = jnp.argsort(order, axis=-1)
    leaves = jax.tree.leaves(system)
    kinds = ranks(system)
    per_lane = [rank is not None for rank in kinds]
    own = [
        flatten_batch(x, rank, batch)
        for x, rank in zip(leaves, kinds, strict=True)
        if rank is not None
    ]
    start, y, times = (
        flatten_batch(x, rank, batch) for x, rank in ((start, 0), (y, 1), (times, 1))
    )

    def every(flags: Array) -> Array:
        return flags.all(axis=tuple(range(1, flags.ndim)))

    valid = jnp.isfinite(start) & every(jnp.isfinite(y)) & every(jnp.isfinite(times))
    for leaf in own:
        valid &= every(~jnp.isnan(leaf))
    key, sensible = lax.stop_gradient(in_lanes(system, batch).sort_key(y.T))
    valid &= sensible

    # An invalid lane borrows a valid one's inputs, so that it puts no NaN into a shared gradient.
    def mend(array: Array) -> Array:
        donor = lax.stop_gradient(jnp.nan_to_num(array[jnp.argmax(valid)], posinf=jnp.inf))
        return jnp.where(valid.reshape((-1,) + (1,) * (array.ndim - 1)), array, donor)

    leading = [
        jnp.where(valid, key, jnp.inf),
        mend(start),
        mend(y),
        mend(times),
        1.0 * valid,
        control,
    ]
    return leading + substitute(leaves, per_lane, [mend(leaf) for leaf in own]), restore


def _occurrences(rows: Array) -> Occurrences:
    used = rows[..., 0] != 0
    order = jnp.argsort(jnp.where(used, rows[..., 1], jnp.inf), axis=-1)
    rows = jnp.take_along_axis(rows, order[..., None], axis=-2)
    direction = rows[..., 0].astype(jnp.int32)
    return Occurrences(rows[..., 1], rows[..., 2:], direction, used.sum(axis=-1, dtype=jnp.int32))


@functools.partial(jax.jit, static_argnames=("batch", "kernel"))
def _assemble(
    outputs: list[Array],
    start: Array,
    times: Array,
    restore: Array | None,
    batch: Shape,
    kernel: _Integration,
) -> Solution:
    states, ends, records, report = outputs
    report = lax.stop_gradient(report).astype(jnp.int32)
    first = jnp.sum(times < start[:, None], axis=1)
    done = dict(zip(kernel.directions, report[..., 2].T, strict=True))
    index = jnp.arange(times.shape[1]) - first[:, None]
    reached = (index >= -done.get(-1, jnp.zeros_like(first))[:, None]) & (
        index < done.get(1, jnp.zeros_like(first))[:, None]
    )
    # Of two legs, the one with the graver outcome speaks; the forward one if both went well.
    status, steps = report[..., 0], report[..., 1]
    leg = jnp.argmax(2 * jnp.minimum(status, Status.IMPACT) + (steps > 0), axis=1)
    status = status[jnp.arange(len(leg)), leg]
    end = ends[jnp.arange(len(leg)), leg]
    edges = np.cumsum((0, *kernel.capacities))
    found = tuple(_occurrences(records[:, a:b]) for a, b in zip(edges, edges[1:], strict=False))
    solution = Solution(states, reached, status, steps.sum(axis=1), end[:, 0], end[:, 1:], found)
    solution = jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), solution)
    if restore is None:
        return solution
    restore = jnp.broadcast_to(restore, solution.reached.shape)
    return solution._replace(
        states=jnp.take_along_axis(solution.states, restore[..., None], axis=-2),
        reached=jnp.take_along_axis(solution.reached, restore, axis=-1),
    )


def check_memory(batch: Shape, count: int, size: int) -> None:
    """Refuse a result that cannot fit, before any work is done."""
    needed = 3 * 8 * math.prod(batch) * count * (size + 1)  # the result and its working copies
    available = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    available = available or host_memory()
    if needed > available:
        raise MemoryError(
            f"{math.prod(batch):,} trajectories at {count:,} times need about "
            f"{needed / 1e9:,.1f} GB, "
            f"and there is {available / 1e9:,.1f} GB. Ask for fewer times, loop over slices of the "
            "batch, or use `jaxorbit propagate`, which streams to disk."
        )


def time_axis(times: Numeric) -> Any:
    """Output times as an array of shape ``(..., T)``."""
    times = validate.real(times, "times")
    if times.ndim == 0 or times.shape[-1] == 0:
        raise ValueError(
            f"times must have shape (T,) or (..., T) with T at least 1; got {times.shape}. "
            "Write a single time as [t]."
        )
    if times.ndim == 1 and (known := concrete(times)) is not None and not np.isfinite(known).all():
        raise ValueError("times must be finite; remove the NaN or infinite entries.")
    return times


@functools.partial(jax.jit, static_argnames=("kernel", "devices"))
def _run_sharded(args: list[Array], kernel: _Integration, devices: tuple[Any, ...]) -> list[Array]:
    return primitive.run_sharded(kernel, args, devices)


def integrate(
    system: System,
    y: Numeric,
    times: Numeric,
    *,
    start: Numeric = 0.0,
    rtol: Numeric = DEFAULT_RTOL,
    step: Numeric | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    devices: Sequence[Any] | None = None,
) -> Solution:
    """Integrate ``system`` from ``y`` at ``start``. Its per-orbit leaves join the batch."""
    times = time_axis(times)
    start = validate.real(start, "start")
    rtol = validate.checked(
        rtol, "rtol", lambda x: (x >= 1e-16) & (x <= 1e-3), "from 1e-16 to 1e-3"
    )
    step = np.zeros(()) if step is None else validate.positive(step, "step")
    if rtol.ndim or step.ndim:
        raise ValueError("rtol and step apply to the whole batch; give each as one number.")
    shapes = {"states": y.shape[:-1], "times": times.shape[:-1], "start": start.shape}
    batch = validate.common_shape(shapes | batch_shapes(system))
    if 0 in batch:
        raise ValueError(f"The batch is empty (shape {batch}); give at least one state.")
    check_memory(batch, times.shape[-1], y.shape[-1])

    known, origin = concrete(times), concrete(start)
    in_order = known is not None and bool((np.diff(known, axis=-1) >= 0).all())
    one_way = known is not None and origin is not None and not (known.min(axis=-1) < origin).any()
    system = jax.tree.map(validate.real, system)
    kernel = _Integration(
        jax.tree.structure(system),
        tuple(rank is not None for rank in ranks(system)),
        tuple(root.capacity for root in system.roots if root.capacity),
        (1,) if one_way else (1, -1),
        validate.count(max_steps, "max_steps", 1),
        system.block,
    )
    args, restore = _flatten(system, y, times, start, validate.real([rtol, step]), batch, in_order)
    if devices is not None and len(devices) > 1:
        outputs = _run_sharded(args, kernel, tuple(devices))
    else:
        outputs = primitive.run(
            kernel, args if devices is None else jax.device_put(args, devices[0])
        )
    return _assemble(outputs, args[1], args[3], restore, batch, kernel)
