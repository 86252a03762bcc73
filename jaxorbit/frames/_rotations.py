"""Elementary and orbit-fixed rotations."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Anomaly, StateVector
from jaxorbit._core.validate import choice, real, vectors


@public
def axis_rotation(axis: str, angle: Anomaly) -> Any:
    """The matrix that gives components in a frame turned about one axis.

    Args:
        axis: "x", "y" or "z".
        angle: by which the frame is turned, rad.

    Returns:
        Matrices ``(..., 3, 3)``.
    """
    shift = "xyz".index(choice(axis, ("x", "y", "z"), "axis"))
    angle = real(angle, "angle")
    xp = namespace(angle)
    c = xp.cos(angle)
    s = xp.sin(angle)
    zero = xp.zeros_like(angle)
    about_x = xp.stack([zero + 1, zero, zero, zero, c, s, zero, -s, c], -1)
    return xp.roll(about_x.reshape(*angle.shape, 3, 3), (shift, shift), (-2, -1))


@public
def rtn(states: StateVector) -> Array:
    """The matrix that turns vectors from the frame of the states into RTN components.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.

    Returns:
        Matrices ``(..., 3, 3)`` whose rows are the radial, transverse and normal directions.
    """
    states = vectors(states, 6, "states")
    radial = safe.unit(states[..., :3])
    normal = safe.unit(jnp.cross(states[..., :3], states[..., 3:]))
    return jnp.stack([radial, jnp.cross(normal, radial), normal], axis=-2)
