"""Vectors inside the integrator, where each orbit is a lane on the last axis.

A vector has shape ``(nodes, 3, lanes)`` and a scalar ``(nodes, 1, lanes)``. Per-orbit parameters,
``(lanes,)`` or ``(3, lanes)``, broadcast against both.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.xla.fusion import concatenate
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.typing import Numeric

T = TypeVar("T")


def split(a: Array) -> list[Array]:
    return [a[..., k : k + 1, :] for k in range(a.shape[-2])]


def _with_three_axes(value: Numeric) -> Array:
    array = jnp.asarray(value)
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


def join(*parts: Numeric) -> Array:
    """Stack scalars and vectors along the component axis."""
    arrays = [_with_three_axes(part) for part in parts]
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
    return rsqrt(jnp.where(square == 0, 1.0, square))


def unit(a: Array) -> Array:
    return a * inverse_norm(a)


def as_points(vectors: Array) -> Array:
    """``(3, nodes * lanes)``."""
    return vectors.swapaxes(0, 1).reshape(3, -1)


def from_points(points: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of ``as_points``, for vectors of this shape."""
    return points.reshape(3, shape[0], shape[2]).swapaxes(0, 1)


def choose(wanted: Array, new: T, old: T) -> T:
    """Of two like pytrees, ``new`` in the lanes that are ``wanted`` and ``old`` in the rest."""
    return jax.tree.map(lambda a, b: jnp.where(wanted, a, b), new, old)


def pick(table: Array, index: Array) -> Array:
    """Row ``index[lane]`` of a per-orbit table ``(rows, ..., lanes)``."""
    rows = index.reshape((1,) * (table.ndim - 1) + index.shape)
    return jnp.take_along_axis(table, rows, axis=0, mode="clip")[0]


def pointwise(
    function: Callable[..., Any], leaves: Sequence[Array], ranks: Sequence[int | None], *points: Any
) -> Any:
    """Apply ``function(leaves, *points)``, written for one point, at every node of every lane.

    Args:
        leaves, ranks: a model's numbers in lane layout, and None for each that the lanes share.
        points: trees of arrays that broadcast to ``(nodes, size, lanes)``. The function gets
            ``(size,)`` of each, and its results gain a first axis of nodes and a last of lanes.
    """
    points = jax.tree.map(_with_three_axes, points)
    arrays = jax.tree.leaves(points)
    own = [leaf for leaf, rank in zip(leaves, ranks, strict=True) if rank is not None]
    nodes = max((array.shape[0] for array in arrays), default=1)
    count = max((array.shape[-1] for array in (*arrays, *own)), default=1)
    points = jax.tree.map(lambda a: jnp.broadcast_to(a, (nodes, a.shape[1], count)), points)
    axes = [None if rank is None else -1 for rank in ranks]

    def one(leaves: Sequence[Array], points: Any) -> Any:
        return function(leaves, *points)

    over_lanes = jax.vmap(one, (axes, -1), -1, axis_size=count)
    return jax.vmap(over_lanes, (None, 0), axis_size=nodes)(list(leaves), points)
