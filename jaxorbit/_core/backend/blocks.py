"""Run a kernel over a batch: in cache-sized blocks on every core of a CPU, whole on a GPU."""

import collections
import contextlib
import functools
import math
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend import workers
from jaxorbit._core.backend.executable import Executable, Outline, aligned, at_home, executable
from jaxorbit._core.backend.kernels import Kernel, Shape, select, substitute
from jaxorbit._core.backend.machine import threads
from jaxorbit._core.backend.tuning import SMALL

_NARROW_BLOCKS = (1, 8, 32)  # few sizes, so that most batches share a compilation
_RENT = 1.5  # s that small batches may spend in a full block before theirs is compiled
_QUEUED = 64  # blocks for each thread, so that one slow block does not idle the others
_FLOAT = np.dtype(float)
_paid: dict[Any, float] = collections.defaultdict(float)
_exact = False


@dataclass(frozen=True)
class _Block:
    kernel: Kernel
    level: str
    name = "block"

    def __call__(self, *args: Array) -> list[Array]:
        return self.kernel.call(args)


@contextlib.contextmanager
def exact_blocks() -> Iterator[None]:
    """Compile for a small batch's own size at once, as no larger one is going to follow."""
    global _exact
    before, _exact = _exact, True
    try:
        yield
    finally:
        _exact = before


def _block_size(kernel: Kernel, count: int) -> int:
    return next((size for size in _NARROW_BLOCKS if count <= size < kernel.block), kernel.block)


def _fill(xp: Any, block: Any, real: Any, linear: bool) -> Any:
    """Zero the padding lanes of a linear argument, so that they add nothing to a sum."""
    return (
        xp.where(real.reshape(real.shape + (1,) * (block.ndim - real.ndim)), block, 0.0)
        if linear
        else block
    )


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
def _nested(kernel: Kernel) -> Any:
    return jax.jit(lambda *args: kernel.call(args))


def _program(kernel: Kernel, shapes: Sequence[Shape], size: int) -> tuple[Executable, list[Shape]]:
    """The program for blocks of a size, and the shapes that it takes."""
    lanes = kernel.signature.lanes_in
    own = [(size, *s[1:]) if lane else s for s, lane in zip(shapes, lanes, strict=True)]
    own = kernel.roomy(own)
    block = _Block(kernel, "small" if size <= SMALL < kernel.block else "tuned")
    is_short = kernel.signature.halt is None
    return executable(block, [Outline(shape, _FLOAT) for shape in own], is_short), own


class _Batch:
    """One call on the host: its blocks are cut from the sorted lanes, run, and put back."""

    def __init__(self, kernel: Kernel, args: Sequence[Any], size: int) -> None:
        self.signature = kernel.signature
        self.size = size
        self.count = args[0].shape[0]
        shapes = [arg.shape for arg in args]
        self.program, self.shapes = _program(kernel, shapes, size)
        self.order = np.argsort(np.asarray(args[0]), kind="stable")
        self.arrays = [np.asarray(arg, float) for arg in args]
        self.halt = aligned((2,))
        self.halt[:] = 0.0
        if self.signature.halt is not None:  # JAX shares this memory, so the loop sees it change
            self.arrays[self.signature.halt] = self.halt
        shared = [not lane for lane in self.signature.lanes_in]
        padded = map(_padded, select(self.arrays, shared), select(self.shapes, shared))
        self.arrays = substitute(self.arrays, shared, list(padded))
        self.results = [aligned(shape) for shape in kernel.shapes(shapes)]

    def _arguments(self, rows: np.ndarray, real: np.ndarray) -> list[Any]:
        lanes, linear, *_ = self.signature
        return [
            _padded(_fill(np, array[rows], real, zero), shape) if lane else array
            for array, shape, lane, zero in zip(
                self.arrays, self.shapes, lanes, linear, strict=True
            )
        ]

    def _run_block(self, first: int, *, interpret: bool = False) -> list[np.ndarray] | None:
        """Stores the results that have lanes, and returns the others."""
        place = first + np.arange(self.size)
        rows, real = self.order[np.minimum(place, self.count - 1)], place < self.count
        given = self._arguments(rows, real)
        parts = self.program.interpreted(given) if interpret else self.program.compiled(*given)
        if parts is None:
            return None
        sums = []
        for result, part, lane in zip(self.results, parts, self.signature.lanes_out, strict=True):
            if lane:
                result[rows[real]] = _trimmed(part, (real.sum(), *result.shape[1:]))
            else:
                sums.append(_trimmed(part, result.shape))
        return sums

    def _compiled_blocks(self, starts: range, patience: float) -> Generator[Any]:
        self.program.compiled  # noqa: B018  (here, so that only one thread compiles)
        for k, lane in enumerate(self.signature.lanes_in):
            if not lane and len(starts) > 1:
                self.arrays[k] = jax.device_put(self.arrays[k])
        running: collections.deque[Any] = collections.deque()
        try:
            for first in starts:
                running.append(workers.submit("blocks", self._run_block, first))
                if len(running) > _QUEUED * threads():
                    yield workers.wait(running.popleft(), patience)
            while running:
                yield workers.wait(running.popleft(), patience)
        except BaseException:
            self.halt[:] = 1.0
            for future in running:
                future.cancel()
            raise

    def run(self, patience: float = math.inf) -> list[Array]:
        """Raises TimeoutError if a block takes longer than ``patience`` seconds."""
        starts = range(0, self.count, self.size)
        alone = self._run_block(0, interpret=True) if len(starts) == 1 else None
        totals: Any = None
        blocks = self._compiled_blocks(starts, patience) if alone is None else _once(alone)
        with contextlib.closing(blocks):
            for first, sums in zip(starts, blocks, strict=True):
                totals = sums if totals is None else list(map(np.add, totals, sums))
                for watcher in workers.watchers:
                    watcher.advanced(min(first + self.size, self.count), self.count)
        summed = [not lane for lane in self.signature.lanes_out]
        return jax.device_put(substitute(self.results, summed, list(map(np.array, totals))))


def _once(value: Any) -> Any:
    yield value


def _rents(kernel: Kernel, shapes: Sequence[Shape], size: int) -> bool:
    """Whether a small batch should fly in a full block, to spare a compilation now or later."""
    if kernel.signature.halt is None or size == kernel.block or _exact:
        return False
    if _paid[kernel, size] >= _RENT or _program(kernel, shapes, size)[0].is_ready:
        return False
    is_derivative = any(kernel.signature.linear)  # which is mostly asked for again and again
    return not is_derivative or _program(kernel, shapes, kernel.block)[0].is_ready


def run_now(kernel: Kernel, args: Sequence[Any]) -> list[Array]:
    """Run on concrete arrays. One block's program serves any batch, from one thread a core."""
    shapes = [arg.shape for arg in args]
    if not at_home(args):
        return _nested(kernel)(*args)
    if jax.default_backend() != "cpu":
        whole = executable(_Block(kernel, "plain"), [Outline(s, _FLOAT) for s in shapes], False)
        return whole.compiled(*args)
    size = _block_size(kernel, shapes[0][0])
    if _rents(kernel, shapes, size):
        batch = _Batch(kernel, args, kernel.block)
        batch.program.compiled  # noqa: B018  (which is no part of the rent)
        began = time.monotonic()
        try:
            with contextlib.suppress(TimeoutError):
                return batch.run(_RENT - _paid[kernel, size])
        finally:
            _paid[kernel, size] += time.monotonic() - began
    return _Batch(kernel, args, size).run()


def run_staged(kernel: Kernel, args: Sequence[Array]) -> list[Array]:
    """Run inside a compiled CPU program, one block after another."""
    lanes, linear, lanes_out, _ = kernel.signature
    count = args[0].shape[0]
    size = _block_size(kernel, count)
    if count <= size:
        return _nested(kernel)(*args)
    order = jnp.argsort(args[0])

    def run_block(results: list[Array], place: Array) -> tuple[list[Array], None]:
        rows = order[jnp.minimum(place, count - 1)]
        real = place < count
        block = [
            _fill(jnp, arg[rows], real, zero) if lane else arg
            for arg, lane, zero in zip(args, lanes, linear, strict=True)
        ]
        rows = jnp.where(real, rows, count)
        return [
            result.at[rows].set(part, mode="drop") if lane else result + part
            for result, part, lane in zip(results, _nested(kernel)(*block), lanes_out, strict=True)
        ], None

    empty = [jnp.zeros(shape) for shape in kernel.shapes([arg.shape for arg in args])]
    return lax.scan(run_block, empty, jnp.arange(-(-count // size) * size).reshape(-1, size))[0]
