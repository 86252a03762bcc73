"""``jit`` with the CPU options that suit long float64 loops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])

# XLA otherwise leaves half of an AVX-512 register idle. Other processors ignore the preference.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def traced(*trees: Any) -> bool:
    """Whether this call is inside a JAX transformation."""
    probe = jax.lax.stop_gradient(0.0), jax.device_put(0.0)
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((trees, probe)))


def tuned_jit(function: F, static_argnames: Sequence[str] = ()) -> F:
    """Compile with the CPU options when outermost; JAX refuses them on a nested ``jit``."""
    nested = jax.jit(function, static_argnames=static_argnames)
    outermost = jax.jit(function, static_argnames=static_argnames, compiler_options=_CPU_OPTIONS)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        plain = jax.default_backend() != "cpu" or traced(args, kwargs)
        return (nested if plain else outermost)(*args, **kwargs)

    return cast(F, call)
