"""Quaternions, matrices, Euler angles and rotation vectors."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Anomaly, Convertible, Numeric, Radians


def quaternions(value: Convertible, name: str = "quaternion") -> Array:
    q = validate.vectors(value, 4, name)
    size = namespace(q).sqrt((q * q).sum(axis=-1, keepdims=True))
    validate.require(size != 0, f"{name} is all zeros; no rotation is (1, 0, 0, 0)")
    return jnp.asarray(q / size)


def product(a: Array, b: Array) -> Array:
    vector = a[..., :1] * b[..., 1:] + b[..., :1] * a[..., 1:] + jnp.cross(a[..., 1:], b[..., 1:])
    return safe.join(a[..., :1] * b[..., :1] - safe.dot(a[..., 1:], b[..., 1:])[..., None], vector)


@public
def multiply(a: Numeric, b: Numeric) -> Array:
    """One rotation followed by another about the turned axes.

    Args:
        a: ``(..., 4)`` the quaternion of the first.
        b: ``(..., 4)`` that of the second.

    Returns:
        Quaternions ``(..., 4)``.
    """
    return product(quaternions(a), quaternions(b))


@public
def conjugate(quaternion: Numeric) -> Array:
    """The opposite rotation.

    Args:
        quaternion: ``(..., 4)`` from body to reference axes, with the scalar first.

    Returns:
        Its quaternions ``(..., 4)``.
    """
    return quaternions(quaternion) * np.array([1, -1, -1, -1])


@public
def rotate(quaternion: Numeric, vectors: Numeric) -> Array:
    """Turn body components into those of the reference frame.

    Args:
        quaternion: ``(..., 4)`` from body to reference axes, with the scalar first.
        vectors: ``(..., 3)`` on body axes.

    Returns:
        The same vectors ``(..., 3)`` on the reference axes.
    """
    q = quaternions(quaternion)
    v = validate.vectors(vectors, 3, "vectors")
    return v + 2 * jnp.cross(q[..., 1:], jnp.cross(q[..., 1:], v) + q[..., :1] * v)


@public
def to_matrix(quaternion: Numeric) -> Array:
    """The rotation matrix of an attitude.

    Args:
        quaternion: ``(..., 4)`` from body to reference axes, with the scalar first.

    Returns:
        Matrices ``(..., 3, 3)`` whose columns are the body axes.
    """
    return rotate(quaternions(quaternion)[..., None, :], np.eye(3)).swapaxes(-1, -2)


@public
def from_matrix(matrix: Numeric) -> Array:
    """The quaternion of a rotation matrix.

    Args:
        matrix: ``(..., 3, 3)`` whose columns are the body axes.

    Returns:
        Quaternions ``(..., 4)``, with the scalar at least zero.
    """
    m = jnp.asarray(validate.vectors(matrix, 3, "matrix"))
    validate.require(m.shape[-2:] == (3, 3), "matrix must have shape (..., 3, 3)")
    error = abs(jnp.cross(m[..., 0], m[..., 1]) - m[..., 2]).max(-1) + abs(
        m @ m.swapaxes(-1, -2) - np.eye(3)
    ).max((-1, -2))
    validate.require(
        ~(error > 1e-3), "matrix is not a rotation; its columns must be right-handed unit axes"
    )
    trace = jnp.trace(m, axis1=-2, axis2=-1)[..., None]
    skew = (m - m.swapaxes(-1, -2))[..., (2, 0, 1), (1, 2, 0)]
    lower = safe.join(skew[..., None], m + m.swapaxes(-1, -2) + (1 - trace[..., None]) * np.eye(3))
    outer = jnp.concatenate([safe.join(1 + trace, skew)[..., None, :], lower], axis=-2)  # 4 q qᵀ
    best = jnp.argmax(jnp.diagonal(outer, axis1=-2, axis2=-1), axis=-1)
    q = safe.unit(jnp.take_along_axis(outer, best[..., None, None], axis=-2)[..., 0, :])
    return jnp.where(q[..., :1] < 0, -q, q)


@public
def from_rotation_vector(vector: Anomaly) -> Array:
    """The quaternion of one turn about an axis.

    Args:
        vector: ``(..., 3)`` the axis times the angle, rad.

    Returns:
        Quaternions ``(..., 4)``.
    """
    v = validate.vectors(vector, 3, "vector")
    half = safe.norm(v)[..., None] / 2
    return safe.join(jnp.cos(half), jnp.sinc(half / np.pi) * v / 2)


@public
def to_rotation_vector(quaternion: Numeric) -> Array:
    """An attitude as one turn, the short way round.

    Args:
        quaternion: ``(..., 4)`` from body to reference axes, with the scalar first.

    Returns:
        The axis times the angle ``(..., 3)``, rad.
    """
    q = quaternions(quaternion)
    q, sine = jnp.where(q[..., :1] < 0, -q, q), safe.norm(q[..., 1:])[..., None]
    return 2 * safe.divide(jnp.arctan2(sine, q[..., :1]), sine, 1.0) * q[..., 1:]


def _axes(sequence: str) -> list[int]:
    axes = ["xyz123".find(letter) for letter in str(sequence).lower().replace("-", "")]
    if len(axes) != 3 or min(axes) < 0 or axes[1] % 3 in (axes[0] % 3, axes[2] % 3):
        raise ValueError(
            f'sequence must name three turns, such as "321", "313" or "zyx"; got {sequence!r}.'
        )
    return [axis % 3 for axis in axes]


@public
def from_euler(angles: Radians, sequence: str = "321") -> Array:
    """The attitude after three turns about the moving axes.

    Args:
        angles: ``(..., 3)`` in the order of ``sequence``, rad.
        sequence: the three axes in turn, such as "321" or "313".

    Returns:
        Quaternions ``(..., 4)``.
    """
    turns = from_rotation_vector(
        validate.vectors(angles, 3, "angles")[..., None] * np.eye(3)[_axes(sequence)]
    )
    return product(product(turns[..., 0, :], turns[..., 1, :]), turns[..., 2, :])


@public
def to_euler(quaternion: Numeric, sequence: str = "321") -> Array:
    """The Euler angles of an attitude. They are sound at gimbal lock.

    Args:
        quaternion: ``(..., 4)`` from body to reference axes, with the scalar first.
        sequence: the three axes in turn, such as "321" or "313".

    Returns:
        The angles ``(..., 3)`` in the order of ``sequence``, rad.
    """
    q = quaternions(quaternion)
    i, j, last = _axes(sequence)
    k = 3 - i - j
    sign = 1 if (j - i) % 3 == 1 else -1
    a = q[..., 0]
    b = q[..., 1 + i]
    c = q[..., 1 + j]
    d = sign * q[..., 1 + k]
    if last != i:  # a quarter turn about the middle axis makes the sequence a symmetric one
        a, b, c, d = a - c, b - d, c + a, d + b
    total = safe.atan2(b, a)
    gap = safe.atan2(d, c)
    middle = 2 * safe.atan2(safe.hypot(c, d), safe.hypot(a, b))
    third = total - gap if last == i else sign * (gap - total)
    return safe.stack(
        safe.wrap_signed(total + gap), middle - (last != i) * np.pi / 2, safe.wrap_signed(third)
    )
