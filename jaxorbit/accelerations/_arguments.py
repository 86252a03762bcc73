"""Arguments in the form that ``_core.math.vectors`` works on."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.typing import Convertible

KM_PER_M = 1e-3  # newtons over kilograms are m/s²


def vector(value: Convertible, name: str) -> Array:
    return jnp.asarray(validate.vectors(value, 3, name))


def scalar(value: Convertible, name: str) -> Array:
    """With a last axis of size 1, to broadcast against vectors."""
    return jnp.asarray(validate.real(value, name))[..., None]
