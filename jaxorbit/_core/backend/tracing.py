"""Tell known values from those that a JAX transformation hides."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_probe = jax.jit(lambda: jnp.zeros(()))


def is_tracer(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def has_tracer(*trees: Any) -> bool:
    return any(is_tracer(leaf) for leaf in jax.tree.leaves(trees))


def traced(*trees: Any) -> bool:
    """Whether this call is inside a JAX transformation."""
    # Under jit even a call with no arguments returns a tracer.
    return has_tracer(trees, _probe())


def concrete(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None where ``jit`` or ``vmap`` hides it."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
        if value is None or is_tracer(value):
            return None
    return np.asarray(value)


def namespace(*values: Any) -> Any:
    """NumPy if nothing is traced, so that known values stay known under ``jit``; else JAX's."""
    return jnp if has_tracer(values) else np
