"""What the results of a batch have in common."""

import jax.numpy as jnp
from jax import Array


def nan_unless(values: Array, kept: Array) -> Array:
    """``values`` with NaN where ``kept``, which lacks their trailing axes, is False."""
    return jnp.where(kept.reshape(kept.shape + (1,) * (values.ndim - kept.ndim)), values, jnp.nan)
