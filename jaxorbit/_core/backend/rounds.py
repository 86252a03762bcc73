"""Run a kernel over a batch that stays on its device: sorted, in padded blocks, round by round.

A block of a resumable kernel returns once its finished lanes have idled for a while. The next
round packs the unfinished lanes of all blocks together. The loops are compiled inside a user's
``jit``, and run in Python for a plain call on a GPU.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.kernels import PATIENCE, Kernel, Resumable, Shape, carried

Call = Callable[..., list[Array]]


class Stage(NamedTuple):
    """Blocks of one size, which serve while more than ``fewest`` lanes are unfinished."""

    size: int
    fewest: int
    program: Callable[[], tuple[Call, Sequence[Shape] | None]]  # and the shapes that it takes


class _Progress(NamedTuple):
    results: list[Array]
    pending: Array


def blank(xp: Any, block: Any, real: Any, linear: bool) -> Any:
    """Zero the padding lanes of a linear argument, so that they add nothing to a sum."""
    if not linear:
        return block
    return xp.where(real.reshape(real.shape + (1,) * (block.ndim - real.ndim)), block, 0.0)


@functools.partial(jax.jit, static_argnums=0)
def _begun(kernel: Kernel, args: list[Array]) -> tuple[Array, _Progress]:
    results = [jnp.zeros(shape) for shape in kernel.shapes([arg.shape for arg in args])]
    for result, argument in carried(kernel).items():
        results[result] = jnp.copy(args[argument])  # since results are donated
    return jnp.argsort(args[0]), _Progress(results, jnp.ones(len(args[0]), bool))


@jax.jit
def _queue(order: Array, pending: Array) -> Array:
    """The unfinished lanes first, still in order."""
    wanted = pending[order]
    place = jnp.where(wanted, jnp.cumsum(wanted) - 1, len(order))
    return jnp.zeros_like(order).at[place].set(order, mode="drop")


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _cut(
    kernel: Kernel,
    size: int,
    shapes: tuple[Shape, ...] | None,
    args: list[Array],
    results: list[Array],
    queue: Array,
    first: Array,
    left: Array,
    patience: Array,
) -> tuple[list[Array], Array]:
    """A block's arguments, and the rows for its results. Its own lanes, repeated, pad it."""
    lanes, linear, _, halt = kernel.signature
    args = list(args)
    for result, argument in carried(kernel).items():
        args[argument] = results[result]
    if halt is not None:
        args[halt] = jnp.full_like(args[halt], patience)
    place = jnp.arange(size)
    real = place < left - first
    rows = queue[first + place % (left - first)]
    block = [
        blank(jnp, arg[rows], real, zero) if lane else arg
        for arg, lane, zero in zip(args, lanes, linear, strict=True)
    ]
    for k, shape in enumerate(shapes or ()):
        gaps = np.subtract(shape, block[k].shape).tolist()
        block[k] = lax.pad(block[k].astype(float), 0.0, [(0, gap, 0) for gap in gaps])
    return block, jnp.where(real, rows, len(queue))


@functools.partial(jax.jit, static_argnums=0, donate_argnums=1)
def _stored(kernel: Kernel, progress: _Progress, parts: list[Array], rows: Array) -> _Progress:
    is_resumable = isinstance(kernel, Resumable)
    results = []
    for k, (result, lane) in enumerate(
        zip(progress.results, kernel.signature.lanes_out, strict=True)
    ):
        shape = (len(rows), *result.shape[1:]) if lane else result.shape
        part = parts[k][tuple(map(slice, shape))]
        if not lane:
            results.append(result + part)
        elif is_resumable and k not in carried(kernel):
            results.append(result.at[rows].add(part, mode="drop"))
        else:
            results.append(result.at[rows].set(part, mode="drop"))
    unfinished = kernel.unfinished(parts) if isinstance(kernel, Resumable) else False
    return _Progress(results, progress.pending.at[rows].set(unfinished, mode="drop"))


def _python_loop(more: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while more(state):
        state = step(state)
    return state


def run(kernel: Kernel, args: Sequence[Array], stages: Sequence[Stage], staged: bool) -> Any:
    """The kernel's results for the whole batch."""
    loop: Any = lax.while_loop if staged else _python_loop
    order, progress = _begun(kernel, list(args))

    def one_round(stage: Stage, progress: _Progress) -> _Progress:
        call, shapes = stage.program()
        queue, left = _queue(order, progress.pending), progress.pending.sum()
        can_regroup = isinstance(kernel, Resumable) & ((left > stage.size) | (stage.fewest > 0))
        patience = jnp.where(can_regroup, float(PATIENCE * stage.size), 0.0)
        layout = kernel, stage.size, shapes and tuple(shapes)

        def one_block(state: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
            first, progress = state
            block, rows = _cut(*layout, list(args), progress.results, queue, first, left, patience)
            progress = _stored(kernel, progress, call(*block), rows)
            for watcher in () if staged else workers.watchers:
                watcher.advanced(len(order) - int(progress.pending.sum()), len(order))
            return first + stage.size, progress

        return loop(lambda state: state[0] < left, one_block, (jnp.zeros_like(left), progress))[1]

    for stage in stages:
        progress = loop(
            lambda progress, stage=stage: progress.pending.sum() > stage.fewest,
            functools.partial(one_round, stage),
            progress,
        )
    return progress.results
