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
    """Whether a spin holds if ``rigid``, and if ``dissipating`` energy in the main body.

    ``frequency`` (rad/s) is that of its wobble, or the rate at which an unstable one grows.
    """

    rigid: Array
    dissipating: Array
    frequency: Array


class SettledSpin(Result):
    """Where dissipation leads: a spin ``rate`` (rad/s) about the major ``axis`` (0, 1 or 2).

    Also the momentum (N m s), both energies (J), and the first angle between the two (rad).
    """

    axis: Array
    rate: Array
    momentum: Array
    initial_energy: Array
    final_energy: Array
    nutation: Array


class Libration(Result):
    """Frequencies in rad/s of ``pitch`` and of the two coupled ``roll_yaw`` modes;
    NaN if unstable.
    """

    pitch: Array
    roll_yaw: Array
    stable: Array


@public
def spin_stability(
    moments: Inertia,
    spin: RadPerSecond,
    axis: str = "z",
    *,
    wheel_momentum: NewtonMetreSeconds = 0.0,
) -> SpinStability:
    """For a ``spin`` (rad/s) about one body axis,
    with a rotor's ``wheel_momentum`` (N m s) along it.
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
    """The end of a torque-free spin that loses energy,
    from a body ``rate`` ``(..., 3)`` in rad/s.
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
    """Small swings on a circular orbit (rad/s), with ``moments`` in roll, pitch and yaw order."""
    roll, pitch, yaw = moments_of(moments)
    n = validate.positive(mean_motion, "mean_motion")
    k1, k3 = (pitch - yaw) / roll, (pitch - roll) / yaw
    b = 1 + 3 * k1 + k1 * k3
    root = jnp.sqrt(b * b - 16 * k1 * k3)
    modes = n[..., None] * jnp.sqrt(safe.stack(b + root, b - root) / 2)
    swing = n * jnp.sqrt(3 * (roll - yaw) / pitch)
    return Libration(swing, modes, (swing > 0) & (modes > 0).all(axis=-1))
