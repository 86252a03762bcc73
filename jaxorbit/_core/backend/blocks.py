"""Run a kernel over a batch: in cache-sized blocks on every core of a CPU, whole on a GPU."""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compiler import SMALL, tuned_jit
from jaxorbit._core.backend.kernels import Kernel, select, substitute
from jaxorbit._core.backend.machine import threads


def _block_size(kernel: Kernel, count: int) -> int:
    """Few distinct sizes, so that most batch sizes share a compilation."""
    return next((size for size in (1, 8, 32) if count <= size < kernel.block), kernel.block)


def _fill(xp: Any, block: Any, real: Any, linear: bool) -> Any:
    """Zero the padding lanes of a linear argument, so that they add nothing to a sum."""
    return (
        xp.where(real.reshape(real.shape + (1,) * (block.ndim - real.ndim)), block, 0.0)
        if linear
        else block
    )


@functools.lru_cache(maxsize=256)
def compiled(kernel: Kernel, small: bool = False) -> Any:
    return tuned_jit(lambda *args: kernel.call(args), small=small)


def run_now(kernel: Kernel, args: Sequence[Any]) -> list[Array]:
    """Run on concrete arrays. One block's program serves any batch, from one thread a core."""
    lanes, linear, lanes_out = kernel.signature
    count = args[0].shape[0]
    size = _block_size(kernel, count)
    function = compiled(kernel, size <= SMALL < kernel.block)
    devices = {device for arg in args if isinstance(arg, Array) for device in arg.devices()}
    if count == size or any(d.platform != "cpu" for d in devices or jax.devices()):
        return function(*args)

    order = np.argsort(np.asarray(args[0]), kind="stable")
    arrays = [
        np.asarray(a) if lane else jnp.asarray(a) for a, lane in zip(args, lanes, strict=True)
    ]
    shapes = kernel.shapes([arg.shape for arg in args])
    results = [_aligned(shape) for shape in shapes]

    def run_block(first: int) -> list[Any]:
        place = first + np.arange(size)
        rows = order[np.minimum(place, count - 1)]
        real = place < count
        block = [
            _fill(np, array[rows], real, zero) if lane else array
            for array, lane, zero in zip(arrays, lanes, linear, strict=True)
        ]
        parts = [np.asarray(part) for part in function(*block)]
        for result, part in select(list(zip(results, parts, strict=True)), lanes_out):
            result[rows[real]] = part[: real.sum()]
        return select(parts, sums)

    sums = [not lane for lane in lanes_out]
    starts = range(0, count, size)
    totals = run_block(0)  # alone, so that only one thread compiles
    x64 = jax.config.read("jax_enable_x64")

    def run_in_thread(first: int) -> list[Any]:
        with jax.enable_x64(x64):
            return run_block(first)

    pool = ThreadPoolExecutor(threads())
    try:
        for parts in pool.map(run_in_thread, starts[1:]):
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
    finally:
        pool.shutdown(cancel_futures=True)
    return [jax.device_put(result) for result in substitute(results, sums, totals)]


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array on a 64-byte boundary, which JAX adopts without a copy."""
    size = int(np.prod(shape))
    raw = np.empty(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def run_staged(kernel: Kernel, args: Sequence[Array]) -> list[Array]:
    """Run inside a compiled CPU program, one block after another."""
    lanes, linear, lanes_out = kernel.signature
    count = args[0].shape[0]
    size = _block_size(kernel, count)
    if count <= size:
        return compiled(kernel)(*args)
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
            for result, part, lane in zip(results, compiled(kernel)(*block), lanes_out, strict=True)
        ], None

    empty = [jnp.zeros(shape) for shape in kernel.shapes([arg.shape for arg in args])]
    return lax.scan(run_block, empty, jnp.arange(-(-count // size) * size).reshape(-1, size))[0]
