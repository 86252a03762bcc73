"""Run a kernel over a batch that stays on its device: sorted, in padded blocks, round by round.

A block of a resumable kernel returns once its finished lanes have idled for a while. The next
round packs the unfinished lanes of all blocks together. The loops are compiled inside a user's
``jit``, and run in Python for a plain call on a GPU.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.autodiff.kernels import PATIENCE, Kernel, Resumable, Shape, carried
from jaxorbit._core.backend.compile.compiler import KERNEL, jit, repeat
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.typing import Arrays

Call = Callable[..., list[Array]]


class Stage(NamedTuple):
    """Blocks of one size, which serve while more than ``fewest`` lanes are unfinished."""

    size: int
    fewest: int
    program: Callable[[], tuple[Call, Sequence[Shape] | None]]  # and the shapes that it takes


class _Progress(NamedTuple):
    results: list[Array]
    pending: Array
    left: Array  # how many are pending


def zero_padding(xp: Any, block: Arrays, real: Arrays, linear: bool) -> Any:
    """Zero the padding lanes of a linear argument, so that they add nothing to a sum."""
    if not linear:
        return block
    return xp.where(real.reshape(real.shape + (1,) * (block.ndim - real.ndim)), block, 0.0)


def adds_up(kernel: Kernel, result: int) -> bool:
    """Whether a resumed lane adds to this result, instead of replacing it."""
    return bool(carried(kernel)) and result not in carried(kernel)


@jit(static=["kernel"], level=KERNEL)
def _begun(kernel: Kernel, args: list[Array]) -> tuple[Array, _Progress]:
    results = [jnp.zeros(shape) for shape in kernel.shapes([arg.shape for arg in args])]
    for result, argument in carried(kernel).items():
        results[result] = jnp.copy(args[argument])  # since results are donated
    pending = jnp.ones(len(args[0]), bool)
    return jnp.argsort(args[0]), _Progress(results, pending, pending.sum())


@jit(level=KERNEL)
def _queue(order: Array, pending: Array) -> Array:
    """The unfinished lanes first, still in order."""
    wanted = pending[order]
    place = jnp.where(wanted, jnp.cumsum(wanted) - 1, len(order))
    return jnp.zeros_like(order).at[place].set(order, mode="drop")


@jit(static=["kernel", "size", "shapes"], level=KERNEL)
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
    lanes, linear, _, halt, *_ = kernel.signature
    args = list(args)
    for result, argument in carried(kernel).items():
        args[argument] = results[result]
    if halt is not None:
        args[halt] = jnp.full_like(args[halt], patience)
    place = jnp.arange(size)
    real = place < left - first
    rows = queue[first + place % (left - first)]
    block = [
        zero_padding(jnp, arg[rows], real, zero) if lane else arg
        for arg, lane, zero in zip(args, lanes, linear, strict=True)
    ]
    for k, shape in enumerate(shapes or ()):
        gaps = np.subtract(shape, block[k].shape).tolist()
        block[k] = lax.pad(block[k].astype(float), 0.0, [(0, gap, 0) for gap in gaps])
    return block, jnp.where(real, rows, len(queue))


@jit(static=["kernel"], level=KERNEL, donate="progress")
def _stored(kernel: Kernel, progress: _Progress, parts: list[Array], rows: Array) -> _Progress:
    results = []
    for k, (result, lane) in enumerate(
        zip(progress.results, kernel.signature.lanes_out, strict=True)
    ):
        shape = (len(rows), *result.shape[1:]) if lane else result.shape
        part = parts[k][tuple(map(slice, shape))]
        if not lane:
            results.append(result + part)
        elif adds_up(kernel, k):
            results.append(result.at[rows].add(part, mode="drop"))
        else:
            results.append(result.at[rows].set(part, mode="drop"))
    unfinished = kernel.unfinished(parts) if isinstance(kernel, Resumable) else False
    pending = progress.pending.at[rows].set(unfinished, mode="drop")
    return _Progress(results, pending, pending.sum())


def patience(kernel: Kernel, size: int, would_gain: Array | bool) -> Any:
    """The steps that a block's finished lanes may idle for; 0 for no limit."""
    return would_gain * float(PATIENCE * size if carried(kernel) else 0)


def _unfinished(progress: _Progress) -> Any:
    """Outside ``jit`` a plain number, so that the loops' arithmetic launches nothing."""
    return progress.left if traced(progress.left) else int(progress.left)


def run(kernel: Kernel, args: Sequence[Array], stages: Sequence[Stage]) -> list[Array]:
    """The kernel's results for the whole batch."""
    order, progress = _begun(kernel, list(args))

    def one_round(stage: Stage, state: tuple[Any, _Progress]) -> tuple[Any, _Progress]:
        left, progress = state
        call, shapes = stage.program()
        queue = _queue(order, progress.pending)
        idling = patience(kernel, stage.size, (left > stage.size) | (stage.fewest > 0))
        layout = kernel, stage.size, shapes and tuple(shapes)

        def one_block(state: tuple[Any, _Progress]) -> tuple[Any, _Progress]:
            first, progress = state
            block, rows = _cut(*layout, list(args), progress.results, queue, first, left, idling)
            progress = _stored(kernel, progress, call(*block), rows)
            for watcher in () if traced(progress) else workers.watchers:
                watcher.advanced(len(order) - _unfinished(progress), len(order))
            return first + stage.size, progress

        _, progress = repeat(lambda state: state[0] < left, one_block, (0, progress))
        return _unfinished(progress), progress

    state = len(order), progress
    for stage in stages:
        state = repeat(
            lambda state, stage=stage: state[0] > stage.fewest,  # type: ignore[misc]
            functools.partial(one_round, stage),
            state,
        )
    return state[1].results
