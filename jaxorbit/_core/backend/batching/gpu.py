"""Run a kernel on a GPU, in blocks that fill the device and fit its memory."""

import collections
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array

from jaxorbit._core.backend.autodiff.kernels import Kernel, Resumable, Shape
from jaxorbit._core.backend.batching import rounds
from jaxorbit._core.backend.batching.blocks import Batch, block_program, nested
from jaxorbit._core.backend.batching.rounds import Stage
from jaxorbit._core.backend.placement import free_memory
from jaxorbit._core.backend.tracing import outside_traces

_SHARE = 0.25  # of the memory for one block; the rest is for results and for the user
_LEAST = 64  # lanes in a block of a plain call
_GROWTH = 4  # from one such size to the next
_HOST_CUTS = 16384  # lanes, up to which the host pads a batch, so that its size compiles nothing
_STAND_IN_SECONDS = 10.0  # that batches may spend in blocks of another size before theirs is made
_SURELY_FITS = 1024  # lanes
# A narrow block takes about as long as its launches, however few its lanes. So stragglers go on
# in blocks this much narrower, once they would fill only so many of those.
_NARROWER = 16
_NARROW_BLOCKS = 4
_LAUNCH_BOUND = 8192  # lanes, up to which narrowing would gain nothing
_seconds_spent: dict[Any, float] = collections.defaultdict(float)


def _widest(kernel: Kernel, shapes: Sequence[Shape], wanted: int) -> int:
    """So many lanes, or else the largest power of two that fits."""
    wanted = min(wanted, kernel.gpu_block)
    if wanted <= _SURELY_FITS:
        return wanted
    per_lane = block_program(kernel, shapes, _SURELY_FITS)[0].footprint / _SURELY_FITS
    fitting = max(1, int(_SHARE * free_memory() / per_lane))
    return wanted if wanted <= fitting else 1 << (fitting.bit_length() - 1)


def _stages(kernel: Kernel, size: int, program: Callable[[int], Any]) -> list[Stage]:
    if size <= _LAUNCH_BOUND or not isinstance(kernel, Resumable):
        return [Stage(size, 0, functools.partial(program, size))]
    narrow = size // _NARROWER
    return [
        Stage(size, _NARROW_BLOCKS * narrow, functools.partial(program, size)),
        Stage(narrow, 0, functools.partial(program, narrow)),
    ]


def _own_size(kernel: Kernel, shapes: Sequence[Shape]) -> int:
    """There are few sizes, so that most batches share a compilation."""
    size = _LEAST
    while size < shapes[0][0]:
        size *= _GROWTH
    return _widest(kernel, shapes, size)


def _size_at_hand(kernel: Kernel, shapes: Sequence[Shape], size: int) -> int:
    """The nearest size that means no wait for the compiler, unless others have served for long."""
    if _seconds_spent[kernel, size] >= _STAND_IN_SECONDS:
        return size
    near = size, _GROWTH * size, size // _GROWTH, _GROWTH**2 * size, size // _GROWTH**2
    others = (other for other in near if other == size or _LEAST <= other <= _HOST_CUTS)
    return next((k for k in others if block_program(kernel, shapes, k)[0].is_ready), size)


@outside_traces
def run_now(kernel: Kernel, args: Sequence[Any]) -> list[Any]:
    """Run on concrete arrays. The results of a small batch are NumPy's arrays."""
    shapes = [arg.shape for arg in args]
    size = _own_size(kernel, shapes)
    if shapes[0][0] <= _HOST_CUTS:
        began = time.monotonic()
        results = Batch(kernel, args, _size_at_hand(kernel, shapes, size)).run()
        _seconds_spent[kernel, size] += time.monotonic() - began
        return results

    def program(size: int) -> tuple[Any, list[Shape]]:
        own, padded_shapes = block_program(kernel, shapes, size)
        return own.compiled, padded_shapes

    return rounds.run(kernel, jax.device_put(list(args)), _stages(kernel, size, program))


def run_staged(kernel: Kernel, args: Sequence[Array]) -> list[Array]:
    """Run inside a compiled program."""
    count = len(args[0])
    size = _widest(kernel, [arg.shape for arg in args], count)
    stages = _stages(kernel, size, lambda _: (nested(kernel), None))
    if size == count and len(stages) == 1:
        return kernel.call(args)
    return rounds.run(kernel, args, stages)
