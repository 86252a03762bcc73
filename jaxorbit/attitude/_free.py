"""Torque-free motion in closed form.

``moments`` are the principal ones on the body's x, y and z.
"""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Inertia, RadPerSecond, Seconds
from jaxorbit.attitude._inertia import moments_of
from jaxorbit.attitude._rotations import from_euler


class Coning(Result):
    """The steady motion of a body that is symmetric about z; rad, rad/s and N m s.

    Attributes:
        nutation, cone_angle: from z to the angular momentum, and to the angular velocity.
        coning_rate: of the angular velocity about z, seen from the body.
        precession_rate: of z about the angular momentum, seen from outside.
    """

    momentum: Array
    nutation: Array
    cone_angle: Array
    coning_rate: Array
    precession_rate: Array


class FreeMotion(Result):
    """Body ``rates``, 3-1-3 ``angles`` and ``quaternions``,
    in a frame with z along the momentum.
    """

    rates: Array
    angles: Array
    quaternions: Array


@public
def coning(moments: Inertia, rate: RadPerSecond) -> Coning:
    """From the ``moments`` ``(..., 3)`` (kg m², the first two equal) and a body
    ``rate`` (rad/s).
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
    """A body that is symmetric about z, ``t`` seconds on from a first precession angle of zero."""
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
    """Body rates ``(..., 3)`` of any rigid body after ``t`` seconds,
    by Jacobi's elliptic functions.
    """
    return _free_rates(
        jnp.stack(moments_of(moments), -1), validate.vectors(rate, 3, "rate"), validate.real(t, "t")
    )
