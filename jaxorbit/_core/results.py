"""What the results of a batch have in common."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit.status import Status


def nan_unless(values: Array, kept: Array) -> Array:
    """``values`` with NaN where ``kept``, which lacks their trailing axes, is False."""
    return jnp.where(kept.reshape(kept.shape + (1,) * (values.ndim - kept.ndim)), values, jnp.nan)


def statuses(code: Any, *inputs: Any) -> Array:
    """``code`` as an array of statuses, with INVALID_INPUT wherever an input is NaN or infinite.

    Each input has the shape of the batch, or broadcasts to it; sum a vector's components first.
    """
    finite = jnp.isfinite(sum(inputs))
    return jnp.where(finite, code, Status.INVALID_INPUT).astype(jnp.int32)
