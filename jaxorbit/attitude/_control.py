"""Proportional-derivative control. The derivative term feeds back the body's rate."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.stumpff import stumpff
from jaxorbit._core.model import per_orbit
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Inertia,
    Listed,
    NewtonMetres,
    Numeric,
    Radians,
    RadPerSecond,
    Seconds,
)
from jaxorbit.attitude._dynamics import Torque
from jaxorbit.attitude._rotations import conjugate, product, quaternions


class Gains(Result):
    """The gains of a proportional-derivative law about one axis.

    Attributes:
        kp: for each rad of error.
        kd: for each rad/s.
        damping: the damping ratio.
        frequency: the natural frequency, rad/s.
    """

    kp: Array
    kd: Array
    damping: Array
    frequency: Array

    @property
    def settling_time(self) -> Array:
        """The usual estimate for 2 %, 4 / (damping × frequency), in s."""
        return safe.divide(4.0, self.damping * self.frequency, jnp.inf)

    @property
    def poles(self) -> Array:
        """The closed loop's two poles ``(..., 2)``, in 1/s."""
        root = jnp.sqrt(self.damping**2 - 1 + 0j)
        return self.frequency[..., None] * safe.stack(root - self.damping, -root - self.damping)


class Response(Result):
    """The motion about one axis.

    Attributes:
        angle: rad.
        rate: rad/s.
    """

    angle: Array
    rate: Array


@public
def pd_gains(
    inertia: Inertia,
    damping: Numeric = 0.7,
    *,
    frequency: RadPerSecond | None = None,
    settling_time: Seconds | None = None,
    kp: Numeric | None = None,
) -> Gains:
    """Design a proportional-derivative law about one axis.

    Give one of ``frequency``, ``settling_time`` and ``kp``.

    Args:
        inertia: about that axis, kg m².
        damping: the damping ratio.
        frequency: the natural frequency, rad/s.
        settling_time: s.
        kp: the proportional gain, N m/rad.

    Returns:
        The gains, in N m/rad and N m s/rad.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.2.
    """
    if sum(x is not None for x in (frequency, settling_time, kp)) != 1:
        raise ValueError("Give exactly one of frequency=, settling_time= and kp=.")
    inertia = validate.positive(inertia, "inertia")
    damping = validate.non_negative(damping, "damping")
    if settling_time is not None:
        frequency = 4 / (
            validate.positive(damping, "damping")
            * validate.positive(settling_time, "settling_time")
        )
    if kp is not None:
        rate = jnp.sqrt(validate.positive(kp, "kp") / inertia)
    else:
        assert frequency is not None
        rate = validate.positive(frequency, "frequency")
    return Gains(*validate.reals(inertia * rate**2, 2 * damping * rate * inertia, damping, rate))


@public
def pd_response(
    gains: Gains, t: Seconds, reference: Radians, *, angle: Radians = 0.0, rate: RadPerSecond = 0.0
) -> Response:
    """The motion after a step in the reference, at any damping.

    Args:
        gains: from ``pd_gains``.
        t: since the step, s.
        reference: the angle to be reached, rad.
        angle: at the step, rad.
        rate: at the step, rad/s.

    Returns:
        The angle and the rate.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.2.
    """
    t, error, rate = validate.reals(t, validate.real(angle) - validate.real(reference), rate)
    decay = gains.damping * gains.frequency
    z = (gains.frequency * t) ** 2 * (1 - gains.damping**2)
    # Far into an overdamped decay only the slow pole is left, and cosh alone would overflow.
    excess = safe.sqrt(-z) - safe.sqrt(-jnp.maximum(z, -900.0))
    c0, c1, _, _ = stumpff(jnp.maximum(z, -900.0))
    fade = jnp.exp(excess - decay * t)
    c1 = c1 * t * 30 / (30 + excess)
    turning = rate * c0 - (decay * rate + gains.frequency**2 * error) * c1
    return Response(fade * (error * c0 + (rate + decay * error) * c1) + reference, fade * turning)


class QuaternionFeedback(Torque):
    """Three-axis control towards a ``target`` attitude, the short way round.

    The torque is -2 ``kp`` times the error quaternion's vector, less ``kd`` times the rate, so that
    for small errors the gains are those of ``pd_gains``. Each gain and limit is one number, or
    ``(..., 3)`` with one for each axis.

    Args:
        kp: N m/rad.
        kd: N m s/rad.
        target: ``(..., 4)`` the quaternion to be reached.
        max_torque: N m.
    """

    kp: Any = per_orbit(1)
    kd: Any = per_orbit(1)
    target: Any = per_orbit(1)
    max_torque: Any = per_orbit(1)

    def __init__(
        self,
        kp: Numeric,
        kd: Numeric,
        target: Numeric | Listed = (1.0, 0.0, 0.0, 0.0),
        *,
        max_torque: NewtonMetres = np.inf,
    ) -> None:
        for name, value in {"kp": kp, "kd": kd, "max_torque": max_torque}.items():
            value = validate.non_negative(value, name)
            self._set(
                **{
                    name: validate.vectors(
                        value * np.ones(3) if value.shape[-1:] in ((), (1,)) else value, 3, name
                    )
                }
            )
        self._set(target=quaternions(target, "target"))

    @public
    def __call__(self, t: Seconds, quaternion: Numeric, rate: RadPerSecond) -> Array:
        error = product(conjugate(self.target), quaternions(quaternion))
        wanted = -2 * self.kp * jnp.where(error[..., :1] < 0, -1, 1) * error[
            ..., 1:
        ] - self.kd * validate.real(rate)
        return jnp.clip(wanted, -self.max_torque, self.max_torque)
