"""Torque-free motion in closed form.

``moments`` are the principal ones on the body's x, y and z.
"""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Inertia, RadPerSecond, Seconds
from jaxorbit.attitude._inertia import moments_of
from jaxorbit.attitude._rotations import from_euler


class Coning(Result):
    """The steady motion of a body that is symmetric about z.

    Attributes:
        momentum: the size of the angular momentum, N m s.
        nutation: from z to the angular momentum, rad.
        cone_angle: from z to the angular velocity, rad.
        coning_rate: of the angular velocity about z, seen from the body, rad/s.
        precession_rate: of z about the angular momentum, seen from outside, rad/s.
    """

    momentum: Array
    nutation: Array
    cone_angle: Array
    coning_rate: Array
    precession_rate: Array


class FreeMotion(Result):
    """A spin with no torque, in a frame whose z lies along the angular momentum.

    Attributes:
        rates: ``(..., 3)`` on body axes, rad/s.
        angles: ``(..., 3)`` the 3-1-3 Euler angles, rad.
        quaternions: ``(..., 4)`` of the same attitudes.
    """

    rates: Array
    angles: Array
    quaternions: Array
    _own_axes = {"rates": 1, "angles": 1, "quaternions": 1}


@public
def coning(moments: Inertia, rate: RadPerSecond) -> Coning:
    """The steady motion of a body that is symmetric about z, with no torque.

    Args:
        moments: ``(..., 3)`` of inertia, the first two equal, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.

    Returns:
        Its cones' angles and rates.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.3.
    """
    side, other, axial = moments_of(moments)
    rate = validate.vectors(rate, 3, "rate")
    validate.require(
        ~(abs(side - other) > 1e-9 * side),
        "The first two moments must be equal; see free_rates for others",
    )
    across = safe.norm(rate[..., :2])
    spin = rate[..., 2]
    size = safe.hypot(side * across, axial * spin)
    angles = (safe.atan2(side * across, axial * spin), safe.atan2(across, spin))
    return Coning(size, *angles, (axial - side) / side * spin, size / side)


@public
def free_motion(moments: Inertia, rate: RadPerSecond, t: Seconds) -> FreeMotion:
    """The attitude of a body that is symmetric about z, with no torque.

    Args:
        moments: ``(..., 3)`` of inertia, the first two equal, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.
        t: since the precession angle was zero, s.

    Returns:
        The rates and the attitude at that time.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.3.
    """
    cone = coning(moments, rate)
    rate = validate.real(rate)
    t = validate.real(t, "t")
    across = safe.norm(rate[..., :2])
    spin = safe.atan2(rate[..., 0], rate[..., 1]) - cone.coning_rate * t
    angles = safe.stack(safe.wrap(cone.precession_rate * t), cone.nutation, safe.wrap(spin))
    return FreeMotion(
        safe.stack(across * jnp.sin(spin), across * jnp.cos(spin), rate[..., 2]),
        angles,
        from_euler(angles, "313"),
    )


def _jacobi(u: Array, m: Array) -> tuple[Array, Array, Array]:
    """sn, cn and dn, by descending Landen transformations."""
    moduli = []
    for _ in range(9):
        k = m / (1 + jnp.sqrt(1 - m)) ** 2
        moduli.append(k)
        u = u / (1 + k)
        m = k * k
    sn, cn, dn = jnp.sin(u), jnp.cos(u), jnp.ones_like(u)
    for k in reversed(moduli):
        below = 1 + k * sn * sn
        sn, cn, dn = (1 + k) * sn / below, cn * dn / below, (1 - k * sn * sn) / below
    return sn, cn, dn


@jit
def _free_rates(moments: Array, rate: Array, t: Array) -> Array:
    moments, rate, t = jnp.broadcast_arrays(moments, rate, t[..., None])
    # Order the axes so that the last is the one the motion circles, and the second the middle one.
    order = jnp.argsort(moments, axis=-1)
    middle = jnp.take_along_axis(moments, order[..., 1:2], axis=-1)
    order = jnp.where(
        jnp.sum(moments * (moments - middle) * rate**2, -1, keepdims=True) < 0,
        order[..., ::-1],
        order,
    )
    handed = jnp.where((order[..., 1] - order[..., 0]) % 3 == 1, 1.0, -1.0)
    (a, b, c), (x, y, z) = (
        jnp.moveaxis(jnp.take_along_axis(v, order, axis=-1), -1, 0) for v in (moments, rate)
    )
    p, q, r = (
        handed * (b - c) / a,
        handed * (c - a) / b,
        handed * (a - b) / c,
    )  # x' = p y z, and so on
    square = -p * (q * z * z - r * y * y)
    pace = safe.sqrt(square)
    m = jnp.clip(safe.divide(-r * (q * x * x - p * y * y), square), 0.0, 1 - 1e-16)
    sn, cn, dn = _jacobi(pace * t[..., 0], m)
    s = safe.divide(sn, pace, t[..., 0])
    # The addition theorems, which need no elliptic integral for the starting phase.
    below = 1 - p * r * y * y * s * s
    later = safe.stack(
        x * cn + p * y * z * s * dn, y * cn * dn + q * x * z * s, z * dn + r * x * y * s * cn
    )
    return jnp.take_along_axis(later / below[..., None], jnp.argsort(order, axis=-1), axis=-1)


@public
def free_rates(moments: Inertia, rate: RadPerSecond, t: Seconds) -> Array:
    """The rates of any rigid body with no torque, by Jacobi's elliptic functions.

    Args:
        moments: ``(..., 3)`` the principal moments of inertia, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.
        t: the time that passes, s.

    Returns:
        The angular velocity ``(..., 3)`` on body axes, rad/s.
    """
    return _free_rates(
        jnp.stack(moments_of(moments), -1), validate.vectors(rate, 3, "rate"), validate.real(t, "t")
    )
