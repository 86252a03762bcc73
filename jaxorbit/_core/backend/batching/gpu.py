"""Run a kernel on a GPU, in blocks that fill the device and fit its memory."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array

from jaxorbit._core.backend.autodiff.kernels import Kernel, Resumable, Shape
from jaxorbit._core.backend.batching import rounds
from jaxorbit._core.backend.batching.blocks import block_program, nested
from jaxorbit._core.backend.batching.rounds import Stage

_ASSUMED_MEMORY = 24e9  # bytes, of a device that does not say
_SHARE = 0.25  # of the memory for one block; the rest is for results and for the user
_LEAST = 64  # lanes in a block of a plain call
_GROWTH = 4  # from one such size to the next
_SURELY_FITS = 1024  # lanes
# A narrow block takes about as long as its launches, however few its lanes. So stragglers go on
# in blocks this much narrower, once they would fill only so many of those.
_NARROWER = 16
_NARROW_BLOCKS = 4
_LAUNCH_BOUND = 8192  # lanes, up to which narrowing would gain nothing


def device_memory(default: float = _ASSUMED_MEMORY) -> float:
    """Bytes; the default for a device that does not say, such as a CPU."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or default


def _widest(kernel: Kernel, shapes: Sequence[Shape], wanted: int) -> int:
    """So many lanes, or else the largest power of two that fits."""
    wanted = min(wanted, kernel.gpu_block)
    if wanted <= _SURELY_FITS:
        return wanted
    per_lane = block_program(kernel, shapes, _SURELY_FITS)[0].footprint / _SURELY_FITS
    fitting = max(1, int(_SHARE * device_memory() / per_lane))
    return wanted if wanted <= fitting else 1 << (fitting.bit_length() - 1)


def _stages(kernel: Kernel, size: int, program: Callable[[int], Any]) -> list[Stage]:
    if size <= _LAUNCH_BOUND or not isinstance(kernel, Resumable):
        return [Stage(size, 0, functools.partial(program, size))]
    narrow = size // _NARROWER
    return [
        Stage(size, _NARROW_BLOCKS * narrow, functools.partial(program, size)),
        Stage(narrow, 0, functools.partial(program, narrow)),
    ]


def plain_stages(kernel: Kernel, shapes: Sequence[Shape]) -> list[Stage]:
    """For a plain call. There are few sizes, so that most batches share a compilation."""

    def program(size: int) -> tuple[Any, list[Shape]]:
        own, padded_shapes = block_program(kernel, shapes, size)
        return own.compiled, padded_shapes

    size = _LEAST
    while size < shapes[0][0]:
        size *= _GROWTH
    return _stages(kernel, _widest(kernel, shapes, size), program)


def run_now(kernel: Kernel, args: Sequence[Any]) -> list[Array]:
    """Run on concrete arrays."""
    stages = plain_stages(kernel, [arg.shape for arg in args])
    return rounds.run(kernel, jax.device_put(list(args)), stages)


def run_staged(kernel: Kernel, args: Sequence[Array]) -> list[Array]:
    """Run inside a compiled program."""
    count = len(args[0])
    size = _widest(kernel, [arg.shape for arg in args], count)
    stages = _stages(kernel, size, lambda _: (nested(kernel), None))
    if size == count and len(stages) == 1:
        return kernel.call(args)
    return rounds.run(kernel, args, stages)
