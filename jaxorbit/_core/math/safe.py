"""Maths whose value and derivative stay finite at the special points."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.typing import Arrays, Numeric

TWO_PI = 2 * jnp.pi


def sqrt(x: Numeric) -> Array:
    """Square root that is zero, with zero slope, at and below zero."""
    flat = x <= 0
    return jnp.where(flat, 0.0, jnp.sqrt(jnp.where(flat, 1.0, x)))


def divide(top: Numeric, bottom: Numeric, otherwise: Numeric = 0.0) -> Array:
    zero = bottom == 0
    return jnp.where(zero, otherwise, top / jnp.where(zero, 1.0, bottom))


def hypot(x: Numeric, y: Numeric) -> Array:
    return sqrt(x * x + y * y)


def atan2(y: Numeric, x: Numeric) -> Array:
    return jnp.arctan2(y, jnp.where((x == 0) & (y == 0), 1.0, x))


def arccos(x: Numeric) -> Array:
    """Arc cosine of ``x`` clipped to [-1, 1]."""
    return jnp.arctan2(sqrt((1 - x) * (1 + x)), x)


def arcsin(x: Numeric) -> Array:
    """Arc sine of ``x`` clipped to [-1, 1]."""
    return jnp.arctan2(x, sqrt((1 - x) * (1 + x)))


def dot(a: Arrays, b: Arrays) -> Any:
    """Scalar product over the last axis of 3-vectors."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def norm(x: Numeric) -> Array:
    """Length over the last axis."""
    return sqrt(jnp.sum(x * x, axis=-1))


def unit(x: Numeric) -> Array:
    """Direction over the last axis; zero for the zero vector."""
    return divide(x, norm(x)[..., None])


def angle_between(a: Arrays, b: Arrays) -> Array:
    return atan2(norm(jnp.cross(a, b)), dot(a, b))


def stack(*components: Numeric) -> Array:
    """Broadcast scalars and put them on a new last axis."""
    return jnp.stack(jnp.broadcast_arrays(*components), axis=-1)


def join(*parts: Arrays) -> Array:
    """Broadcast the leading axes of vectors and join their last axes."""
    batch = jnp.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(p, batch + p.shape[-1:]) for p in parts], axis=-1)


def apply(matrix: Arrays, vector: Arrays) -> Array:
    """Matrix times vector, broadcast."""
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


def wrap(angle: Numeric) -> Array:
    """Reduce to [0, 2π)."""
    reduced = angle - TWO_PI * jnp.floor(angle / TWO_PI)
    return jnp.where(reduced >= TWO_PI, reduced - TWO_PI, reduced)


def wrap_signed(angle: Numeric) -> Array:
    """Reduce to [-π, π]."""
    return jnp.subtract(angle, TWO_PI * jnp.round(angle / TWO_PI))
