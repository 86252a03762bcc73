"""Vectors inside the integrator, where each orbit is a lane on the last axis.

A vector has shape ``(nodes, 3, lanes)`` and a scalar ``(nodes, 1, lanes)``. Per-orbit parameters,
``(lanes,)`` or ``(3, lanes)``, broadcast against both.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.fusion import concatenate
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Numeric


def split(a: Array) -> list[Array]:
    return [a[..., k : k + 1, :] for k in range(a.shape[-2])]


def join(*parts: Numeric) -> Array:
    """Stack scalars and vectors along the component axis."""
    arrays = [jnp.asarray(part) for part in parts]
    arrays = [a.reshape((1,) * (3 - a.ndim) + a.shape) for a in arrays]
    nodes, lanes = (max(a.shape[axis] for a in arrays) for axis in (0, 2))
    return concatenate([jnp.broadcast_to(a, (nodes, a.shape[1], lanes)) for a in arrays], 1)


def dot(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = split(a), split(b)
    return ax * bx + ay * by + az * bz


def cross(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = split(a), split(b)
    return join(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def norm(a: Array) -> Array:
    return safe.sqrt(dot(a, a))


def inverse_norm(a: Array) -> Array:
    """One over the length; one for the zero vector."""
    square = dot(a, a)
    return jax.lax.rsqrt(jnp.where(square == 0, 1.0, square))


def unit(a: Array) -> Array:
    return a * inverse_norm(a)


def pick(table: Array, index: Array) -> Array:
    """Row ``index[lane]`` of a per-orbit table ``(rows, ..., lanes)``."""
    rows = index.reshape((1,) * (table.ndim - 1) + index.shape)
    return jnp.take_along_axis(table, rows, axis=0, mode="clip")[0]


def pointwise(function: Callable[..., Any], *arrays: Array) -> Any:
    """Apply a function written for one point to ``(nodes, size, lanes)`` arrays."""
    nodes, lanes = (max(a.shape[axis] for a in arrays) for axis in (0, 2))
    full = [jnp.broadcast_to(a, (nodes, a.shape[1], lanes)) for a in arrays]
    return jax.vmap(jax.vmap(function, in_axes=-1, out_axes=-1))(*full)
