"""Vectors of three components on the last axis. A scalar keeps that axis, with size 1.

So scalars and vectors multiply as they do on paper. The sums are written out, because XLA makes
slow code of a reduction over three numbers.
"""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.math import elementary, safe
from jaxorbit._core.typing import Numbers


def split(a: Array) -> list[Array]:
    return [a[..., k : k + 1] for k in range(a.shape[-1])]


def join(*components: Numbers) -> Array:
    return jnp.concatenate(jnp.broadcast_arrays(*map(jnp.atleast_1d, components)), axis=-1)


def dot(a: Array, b: Array) -> Array:
    x, y, z = split(a * b)
    return x + y + z


def cross(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = split(a), split(b)
    return join(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def norm(a: Array) -> Array:
    return safe.sqrt(dot(a, a))


def inverse_norm(a: Array) -> Array:
    """One over the length; one for the zero vector."""
    square = dot(a, a)
    return elementary.rsqrt(jnp.where(square == 0, 1.0, square))


def unit(a: Array) -> Array:
    return a * inverse_norm(a)


def combine(components: Array, axes: tuple[Array, Array, Array]) -> Array:
    """The vector that has these components along three axes."""
    x, y, z = split(components)
    return x * axes[0] + y * axes[1] + z * axes[2]


def rtn_axes(r: Array, v: Array) -> tuple[Array, Array, Array]:
    """Radial, transverse and normal."""
    radial = unit(r)
    normal = unit(cross(r, v))
    return radial, cross(normal, radial), normal


def vnb_axes(r: Array, v: Array) -> tuple[Array, Array, Array]:
    """Along the velocity, the orbit's normal, and their cross product."""
    along = unit(v)
    normal = unit(cross(r, v))
    return along, normal, cross(along, normal)
