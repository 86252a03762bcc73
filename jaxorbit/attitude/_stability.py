"""Stability of spin and of gravity-gradient pointing. ``moments`` are principal, in kg m²."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Inertia, NewtonMetreSeconds, RadPerSecond
from jaxorbit.attitude._inertia import moments_of


class SpinStability(Result):
    """Whether a spin holds.

    Attributes:
        rigid: whether it does in a rigid body.
        dissipating: whether it does if the main body dissipates energy.
        frequency: of its wobble, or the rate at which an unstable one grows, rad/s.
    """

    rigid: Array
    dissipating: Array
    frequency: Array


class SettledSpin(Result):
    """The spin to which dissipation leads.

    Attributes:
        axis: the major axis: 0, 1 or 2.
        rate: about it, rad/s.
        momentum: which is kept, N m s.
        initial_energy: J.
        final_energy: J.
        nutation: from that axis to the momentum at the start, rad.
    """

    axis: Array
    rate: Array
    momentum: Array
    initial_energy: Array
    final_energy: Array
    nutation: Array


class Libration(Result):
    """The small swings that the gravity gradient drives. An unstable mode is NaN.

    Attributes:
        pitch: its frequency, rad/s.
        roll_yaw: ``(..., 2)`` those of the two coupled modes, rad/s.
        stable: whether all three are stable.
    """

    pitch: Array
    roll_yaw: Array
    stable: Array
    _own_axes = {"roll_yaw": 1}


@public
def spin_stability(
    moments: Inertia,
    spin: RadPerSecond,
    axis: str = "z",
    *,
    wheel_momentum: NewtonMetreSeconds = 0.0,
) -> SpinStability:
    """Whether a spin about a principal axis holds.

    Args:
        moments: ``(..., 3)`` the principal moments of inertia, kg m².
        spin: its rate, rad/s.
        axis: "x", "y" or "z".
        wheel_momentum: of a rotor along that axis, N m s.

    Returns:
        Whether it holds with and without dissipation, and how fast it wobbles.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 12.4 and 12.5.
    """
    values = moments_of(moments)
    k = "xyz".index(validate.choice(axis, ("x", "y", "z"), "axis"))
    own, first, second = (values[(k + n) % 3] for n in range(3))
    total = own * validate.real(spin) + validate.real(wheel_momentum)
    a, b = total - first * spin, total - second * spin
    return SpinStability(
        a * b > 0, (a * total > 0) & (b * total > 0), safe.sqrt(abs(a * b) / (first * second))
    )


@public
def settled_spin(moments: Inertia, rate: RadPerSecond) -> SettledSpin:
    """The end of a spin that loses energy, with no torque from outside.

    Args:
        moments: ``(..., 3)`` the principal moments of inertia, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.

    Returns:
        The final spin, and the energies before and after.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 12.4 and 12.5.
    """
    moments, rate = jnp.broadcast_arrays(
        jnp.stack(moments_of(moments), -1), validate.vectors(rate, 3, "rate")
    )
    h = moments * rate
    axis = jnp.argmax(moments, axis=-1)
    major = moments.max(axis=-1)
    size = safe.norm(h)
    along = jnp.take_along_axis(h, axis[..., None], axis=-1)[..., 0]
    return SettledSpin(
        axis,
        size / major,
        size,
        safe.dot(h, rate) / 2,
        size**2 / (2 * major),
        safe.arccos(abs(safe.divide(along, size, 1.0))),
    )


@public
def libration(moments: Inertia, mean_motion: RadPerSecond) -> Libration:
    """The small swings of a body that points down from a circular orbit.

    Args:
        moments: ``(..., 3)`` of inertia about the roll, pitch and yaw axes, kg m².
        mean_motion: of the orbit, rad/s.

    Returns:
        Their frequencies, and whether they are stable.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.7.
    """
    roll, pitch, yaw = moments_of(moments)
    n = validate.positive(mean_motion, "mean_motion")
    k1, k3 = (pitch - yaw) / roll, (pitch - roll) / yaw
    b = 1 + 3 * k1 + k1 * k3
    root = jnp.sqrt(b * b - 16 * k1 * k3)
    modes = n[..., None] * jnp.sqrt(safe.stack(b + root, b - root) / 2)
    swing = n * jnp.sqrt(3 * (roll - yaw) / pitch)
    return Libration(swing, modes, (swing > 0) & (modes > 0).all(axis=-1))
