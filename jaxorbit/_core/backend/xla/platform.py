"""Choose between the code for a CPU and that for a GPU.

With JAXORBIT_BRANCHES=gpu a CPU takes the GPU's branches, so that they can be tested without one.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxorbit._core.backend.machine import processor
from jaxorbit._core.backend.tracing import compiling_for_cpu, interpreting
from jaxorbit._core.typing import Numbers, PyTree


def _asked_for_gpu() -> bool:
    text = os.environ.get("JAXORBIT_BRANCHES", "").strip().lower()
    if text not in ("", "gpu"):
        raise ValueError(f"JAXORBIT_BRANCHES must be gpu, or unset; it is {text!r}.")
    return text == "gpu"


AS_GPU = _asked_for_gpu()


def on_cpu(device: Any = None) -> bool:
    """Whether a plain call takes the CPU's branches, on this device or the default one."""
    return (jax.default_backend() if device is None else device.platform) == "cpu" and not AS_GPU


def by_platform(*, cpu: Callable[..., Any], default: Callable[..., Any]) -> Callable[..., Any]:
    """One of two functions, picked as the program is lowered unless the platform is known."""
    if interpreting() or (compiling_for_cpu() and not AS_GPU):
        return cpu
    if AS_GPU:
        return default
    return functools.partial(lax.platform_dependent, cpu=cpu, default=default)


def only_if(needed: Numbers, compute: Callable[[], PyTree], otherwise: PyTree) -> PyTree:
    """``compute()``, which must equal ``otherwise`` unless it is ``needed``.

    A CPU skips the work. On a GPU the test would cost a wait for the host, so it is not made.
    """
    return by_platform(cpu=lambda: lax.cond(needed, compute, lambda: otherwise), default=compute)()


def has_vector_rsqrt() -> bool:
    """Without AVX-512, XLA's reciprocal square root takes one float64 at a time."""
    return not on_cpu() or "avx512f" in processor()


def register(primitive: Primitive, *, cpu: Any, gpu: Any) -> None:
    """Give a primitive its two lowering rules."""
    mlir.register_lowering(primitive, gpu)
    if not AS_GPU:
        mlir.register_lowering(primitive, cpu, platform="cpu")
