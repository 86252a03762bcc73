"""``jit`` with the CPU options that suit long float64 loops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax

from jaxorbit._core.backend.tracing import traced

F = TypeVar("F", bound=Callable[..., Any])

# XLA otherwise leaves half of an AVX-512 register idle. Other processors ignore the preference.
# Optimisation level 1 compiles these kernels a fifth faster, and they run no slower.
# Blocks already fill the cores, so splitting a kernel among threads only costs time.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# For a few orbits, compiling takes far longer than running, and the older emitters halve it.
_SMALL_OPTIONS = _CPU_OPTIONS | {"xla_cpu_use_fusion_emitters": False}
SMALL = 8  # members of a batch


def tuned_jit(function: F, static_argnames: Sequence[str] = (), small: bool = False) -> F:
    """Compile with the CPU options when outermost; JAX refuses them on a nested ``jit``."""
    nested = jax.jit(function, static_argnames=static_argnames)
    options = _SMALL_OPTIONS if small else _CPU_OPTIONS
    outermost = jax.jit(function, static_argnames=static_argnames, compiler_options=options)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        plain = jax.default_backend() != "cpu" or traced(args, kwargs)
        return (nested if plain else outermost)(*args, **kwargs)

    return cast(F, call)


def repeat(more: Callable[[Any], Any], step: Callable[[Any], Any], state: Any, *inputs: Any) -> Any:
    """``lax.while_loop``, or a Python loop if neither ``state`` nor ``inputs`` is traced.

    Around a propagation the Python loop is the better one: it reuses the compiled integrator and
    runs on every core.
    """
    if traced(state, inputs):
        return jax.lax.while_loop(more, step, state)
    while more(state):
        state = step(state)
    return state
