"""Run a kernel over a batch: in cache-sized blocks on every core of a CPU.

Unfinished lanes are regrouped as in ``rounds``, but here the host cuts the blocks.
"""

import collections
import contextlib
import functools
import math
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import jax
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.autodiff.kernels import (
    Kernel,
    Resumable,
    Shape,
    carried,
    select,
    substitute,
)
from jaxorbit._core.backend.batching import rounds
from jaxorbit._core.backend.compile.executable import Executable, Outline, aligned, executable
from jaxorbit._core.backend.machine import threads
from jaxorbit._core.backend.tracing import compiling_for_cpu, outside_traces
from jaxorbit._core.backend.xla.platform import on_cpu
from jaxorbit._core.backend.xla.tuning import SMALL

_NARROW_BLOCKS = (1, 8, 32)  # few sizes, so that most batches share a compilation
_STAND_IN_SECONDS = 1.5  # that batches may spend in blocks of another size before theirs is made
_INTERPRETED_BLOCKS = 4  # a larger batch is compiled at once, unless it is small
_QUEUED = 64  # blocks for each thread, so that one slow block does not idle the others
_FLOAT = np.dtype(float)
_seconds_spent: dict[Any, float] = collections.defaultdict(float)


@dataclass(frozen=True)
class _Block:
    kernel: Kernel
    level: str
    name = "block"

    @property
    def call(self) -> Callable[[Sequence[Array]], list[Array]]:
        return self.kernel.call if self.kernel.signature.tile is None else self._in_tiles

    def _in_tiles(self, args: Sequence[Array]) -> list[Array]:
        lanes, tile = self.kernel.signature.lanes_in, self.kernel.signature.tile
        if tile is None or len(args[0]) <= tile or not (compiling_for_cpu() and on_cpu()):
            return self.kernel.call(args)
        tiles = [arg.reshape(-1, tile, *arg.shape[1:]) for arg in select(args, lanes)]
        results = lax.map(lambda own: self.kernel.call(substitute(args, lanes, own)), tiles)
        return [result.reshape(len(args[0]), *result.shape[2:]) for result in results]


def _block_size(kernel: Kernel, count: int) -> int:
    return next((size for size in _NARROW_BLOCKS if count <= size < kernel.block), kernel.block)


def _is_modest(kernel: Kernel, count: int, size: int) -> bool:
    """Whether a batch may be interpreted."""
    most = min(_INTERPRETED_BLOCKS * size, kernel.signature.interpreted_lanes)
    return max(count, workers.job_size.get()) <= max(SMALL, most)


def _padded(array: np.ndarray, shape: Shape) -> np.ndarray:
    if array.shape == shape:
        return array
    padded = aligned(shape)
    padded[...] = 0.0
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _trimmed(array: Any, shape: Shape) -> np.ndarray:
    return np.asarray(array)[tuple(map(slice, shape))]


@functools.lru_cache(maxsize=256)
def nested(kernel: Kernel) -> Any:
    return jax.jit(lambda *args: kernel.call(args))


def block_program(
    kernel: Kernel, shapes: Sequence[Shape], size: int
) -> tuple[Executable, list[Shape]]:
    """The program for blocks of a size, and the shapes that it takes."""
    lanes = kernel.signature.lanes_in
    own = [(size, *s[1:]) if lane else s for s, lane in zip(shapes, lanes, strict=True)]
    own = kernel.padded_shapes(own)
    block = _Block(kernel, "small" if size <= SMALL < kernel.block else "tuned")
    return executable(block, [Outline(shape, _FLOAT) for shape in own], on_cpu()), own


class Batch:
    """One call on the host: its blocks are cut from the sorted lanes, run, and put back."""

    def __init__(self, kernel: Kernel, args: Sequence[Any], size: int) -> None:
        self.kernel = kernel
        self.signature = kernel.signature
        self.is_resumed = False
        self.size = size
        self.count = args[0].shape[0]
        shapes = [arg.shape for arg in args]
        self.program, self.shapes = block_program(kernel, shapes, size)
        self.may_interpret = self.program.interprets and _is_modest(kernel, self.count, size)
        self.order = np.argsort(np.asarray(args[0]), kind="stable")
        self.arrays = [np.asarray(arg, float) for arg in args]
        self.halt = aligned((2,))
        shared = [not lane for lane in self.signature.lanes_in]
        padded = map(_padded, select(self.arrays, shared), select(self.shapes, shared))
        self.arrays = substitute(self.arrays, shared, list(padded))
        self.results = [aligned(shape) for shape in kernel.shapes(shapes)]

    def _arguments(self, rows: np.ndarray, real: np.ndarray) -> list[Any]:
        lanes, linear, *_ = self.signature
        return [
            _padded(rounds.zero_padding(np, array[rows], real, zero), shape) if lane else array
            for array, shape, lane, zero in zip(
                self.arrays, self.shapes, lanes, linear, strict=True
            )
        ]

    def _arguments_of(self, own: np.ndarray) -> list[Any]:
        return self._arguments(np.resize(own, self.size), np.arange(self.size) < len(own))

    def _run_compiled(self, own: np.ndarray) -> list[np.ndarray]:
        return self._stored(own, self.program.compiled(*self._arguments_of(own)))

    def _stored(self, own: np.ndarray, parts: Sequence[Any]) -> list[np.ndarray]:
        """Stores the results that have lanes, and returns the others."""
        sums = []
        for k, (result, part) in enumerate(zip(self.results, parts, strict=True)):
            if not self.signature.lanes_out[k]:
                sums.append(_trimmed(part, result.shape))
            elif self.is_resumed and rounds.adds_up(self.kernel, k):
                result[own] += _trimmed(part, (len(own), *result.shape[1:]))
            else:
                result[own] = _trimmed(part, (len(own), *result.shape[1:]))
        return sums

    def _compiled_blocks(self, blocks: list[np.ndarray], timeout: float) -> Generator[Any]:
        self.program.compiled  # noqa: B018  (here, so that only one thread compiles)
        for k, lane in enumerate(self.signature.lanes_in):
            if not lane and len(blocks) > 1:
                self.arrays[k] = jax.device_put(self.arrays[k])
        running: collections.deque[Any] = collections.deque()
        try:
            for own in blocks:
                running.append(workers.submit("blocks", self._run_compiled, own))
                if len(running) > _QUEUED * threads():
                    yield workers.wait(running.popleft(), timeout)
            while running:
                yield workers.wait(running.popleft(), timeout)
        except BaseException:
            self.halt[:] = -1.0
            for future in running:
                future.cancel()
            raise

    def _outcomes(self, blocks: list[np.ndarray], timeout: float) -> Generator[Any]:
        """Block by block: in the interpreter for as long as it is the cheaper way."""
        left = collections.deque(blocks)
        while left and self.may_interpret and not self.program.is_ready:
            if (parts := self.program.interpreted(self._arguments_of(left[0]), len(left))) is None:
                break
            yield self._stored(left.popleft(), parts)
        if left:
            yield from self._compiled_blocks(list(left), timeout)

    def _unfinished(self, rows: np.ndarray) -> np.ndarray:
        kernel = cast(Resumable, self.kernel)
        kept = [x[rows] if k in kernel.carries else None for k, x in enumerate(self.results)]
        return rows[kernel.unfinished(kept)]

    def _round(self, rows: np.ndarray, timeout: float) -> tuple[np.ndarray, Any]:
        """The lanes that are still unfinished, and the results that are sums."""
        blocks = [rows[first : first + self.size] for first in range(0, len(rows), self.size)]
        # Regrouping gains nothing once every block has a core to itself.
        patience = rounds.patience(
            self.kernel, self.size, len(blocks) > (threads() if on_cpu() else 1)
        )
        self._set_patience(patience)
        outcomes = self._outcomes(blocks, timeout)
        done, left, totals = self.count - len(rows), [], None
        with contextlib.closing(outcomes):
            for own, sums in zip(blocks, outcomes, strict=True):
                totals = sums if totals is None else list(map(np.add, totals, sums))
                left.append(self._unfinished(own) if patience else own[:0])
                done += len(own) - len(left[-1])
                for watcher in workers.watchers:
                    watcher.advanced(done, self.count)
        return np.concatenate(left), totals

    def _set_patience(self, patience: float) -> None:
        self.halt[:] = patience
        if self.signature.halt is not None:  # a CPU shares this memory, so its loop sees it change
            self.arrays[self.signature.halt] = self.halt if on_cpu() else self.halt.copy()

    def run(self, timeout: float = math.inf) -> list[np.ndarray]:
        """Raises TimeoutError if a block takes longer than ``timeout`` seconds."""
        left, totals = self._round(self.order, timeout)
        self.is_resumed = True
        for result, argument in carried(self.kernel).items():
            self.arrays[argument] = self.results[result]
        while len(left):
            left, _ = self._round(left, timeout)
        summed = [not lane for lane in self.signature.lanes_out]
        return substitute(self.results, summed, list(map(np.array, totals)))


def compile_ahead(kernel: Kernel, shapes: Sequence[Shape]) -> bool:
    """Start compiling for a batch that is sure to need it, and say whether that was so."""
    size = _block_size(kernel, shapes[0][0])
    if threads() == 1 or _is_modest(kernel, shapes[0][0], size):
        return False
    if (program := block_program(kernel, shapes, size)[0]).is_ready:
        return False
    with jax.core.eval_context():
        program.compile_soon()
    return True


def _stand_in(kernel: Kernel, shapes: Sequence[Shape], size: int) -> int | None:
    """Another size of block whose program is at hand, if the batch's own would mean a wait."""
    if kernel.signature.halt is None or size == kernel.block:
        return None

    def program(size: int) -> Executable:
        return block_program(kernel, shapes, size)[0]

    if program(size).is_ready:
        return None
    if program(kernel.block).is_ready:
        return kernel.block
    if (
        size > SMALL
        or program(size).is_recorded
        or _seconds_spent[kernel, size] >= _STAND_IN_SECONDS
    ):
        return None
    # Wider blocks may sum in float32, so only the small ones can stand in for each other.
    others = (other for other in _NARROW_BLOCKS if other <= SMALL and other != size)
    return next((k for k in others if program(k).is_ready or program(k).is_recorded), None)


@outside_traces
def run_now(kernel: Kernel, args: Sequence[Any]) -> list[np.ndarray]:
    """Run on concrete arrays. One block's program serves any batch, from one thread a core."""
    shapes = [arg.shape for arg in args]
    size = _block_size(kernel, shapes[0][0])
    if (other := _stand_in(kernel, shapes, size)) is None:
        batch = Batch(kernel, args, size)
        if not batch.may_interpret:
            batch.program.compile_soon()
        return batch.run()
    marked = list(args)
    if size <= SMALL and kernel.signature.narrow is not None:
        marked[kernel.signature.narrow] = np.ones(1)
    batch = Batch(kernel, marked, other)
    if batch.program.is_ready:
        batch.program.compiled  # noqa: B018  (loaded now, so that the wait is not counted)
    began = time.monotonic()
    try:
        if (left := _STAND_IN_SECONDS - _seconds_spent[kernel, size]) > 0:
            return batch.run(left)
    except TimeoutError:
        pass
    finally:
        _seconds_spent[kernel, size] += time.monotonic() - began
    batch = Batch(kernel, args, size)
    batch.program.compiled  # noqa: B018  (the interpreter would be slower than the stand-in was)
    return batch.run()


def run_staged(kernel: Kernel, args: Sequence[Array]) -> list[Array]:
    """Run inside a compiled program, one block after another."""
    count = args[0].shape[0]
    size = min(_block_size(kernel, count), kernel.signature.tile or kernel.block)
    if count <= size:
        return nested(kernel)(*args)
    stage = rounds.Stage(size, 0, lambda: (nested(kernel), None))
    return rounds.run(kernel, args, [stage])
