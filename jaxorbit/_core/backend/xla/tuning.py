"""XLA's options and hints for long float64 loops on a CPU, as far as this JAX accepts them."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxorbit._core.backend import graphs, workers
from jaxorbit._core.backend.xla import platform

_OPTIONS: dict[str, Any] = {
    # XLA otherwise leaves half of an AVX-512 register idle. Other processors ignore this.
    "xla_cpu_prefer_vector_width": 512,
    # These kernels compile a fifth faster at level 1, and run no slower.
    "xla_backend_optimization_level": 1,
    # Blocks already fill the cores, so splitting a kernel among threads only costs time.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# For a few orbits, compiling takes far longer than running. The older emitters halve it, and
# doing without two passes over the loops halves a gradient's again, for a sixth of the speed.
_SMALL_OPTIONS = _OPTIONS | {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,while-loop-invariant-code-motion,simplify-while-loops"
    ),
}
SMALL = 8  # members of a batch
_OFF = ("0", "off", "false", "no")


def switched_off(variable: str) -> bool:
    return os.environ.get(variable, "").strip().lower() in _OFF


ENABLED = not switched_off("JAXORBIT_TUNING")


def works(trial: Callable[[], Any]) -> bool:
    """Whether tuning is on and this trial raises nothing. It runs outside any trace."""
    return ENABLED and workers.submit("trial", trial).exception() is None


@functools.cache
def _accepted(name: str, value: object) -> bool:
    return works(lambda: jax.jit(abs).lower(np.zeros(())).compile({name: value}))


def options(level: str, device: Any = None) -> dict[str, Any]:
    """For a "plain", a "tuned" or a small program. Those in the user's XLA_FLAGS stay theirs."""
    if not platform.on_cpu(device):
        return graphs.options()
    wanted = {"plain": {}, "tuned": _OPTIONS}.get(level, _SMALL_OPTIONS)
    flags = os.environ.get("XLA_FLAGS", "")
    return {name: x for name, x in wanted.items() if name not in flags and _accepted(name, x)}
