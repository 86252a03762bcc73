"""Control moment gyros."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, per_orbit
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import DEFAULT_RTOL, integrate
from jaxorbit._core.ode.system import Mode
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import (
    Anomaly,
    Inertia,
    Listed,
    NewtonMetres,
    NewtonMetreSeconds,
    Numeric,
    Radians,
    RadPerSecond,
    Seconds,
)
from jaxorbit.attitude._dynamics import Torque, net_torque, torque_laws
from jaxorbit.attitude._inertia import inertias
from jaxorbit.attitude._rotations import product, quaternions

_EVEN_SKEW = float(np.arctan(np.sqrt(2)))  # at which a pyramid's envelope is nearly a sphere
_DAMPING = 0.01  # at a singularity, of the momentum squared
_FADING = 10.0  # how fast that dies away with the distance from it


class GyroSlew(Outcome):
    """The flight of a body that gyros turn.

    Attributes:
        quaternions: ``(..., T, 4)`` from the body to inertial axes.
        rates: ``(..., T, 3)`` of the body, rad/s.
        angles: ``(..., T, n)`` of the gimbals, rad.
        status: ``(...,)`` of the integration.
    """

    quaternions: Array
    rates: Array
    angles: Array
    status: Array
    _rows = ("quaternions", 1), "rates", "angles"


class Gyros(Model):
    """Single-gimbal control moment gyros, whose rotors spin at a constant rate.

    The gimbals' own inertia is left out.

    Args:
        gimbal_axes: ``(..., n, 3)`` on the body's axes.
        spin_axes: ``(..., n, 3)`` at a gimbal angle of zero, each square to its gimbal.
        rotor_momentum: of each rotor, N m s.

    Examples:
        >>> gyros = jo.attitude.Gyros.pyramid(10.0)
        >>> rates = gyros.steer(np.zeros(4), [0.0, 0.0, 1.0])
        >>> round(float(gyros.torque(np.zeros(4), rates)[2]), 3)
        1.0

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.3.2.
    """

    gimbal_axes: Any = per_orbit(2)
    spin_axes: Any = per_orbit(2)
    rotor_momentum: Any

    def __init__(
        self,
        gimbal_axes: Numeric | Listed,
        spin_axes: Numeric | Listed,
        rotor_momentum: NewtonMetreSeconds,
    ) -> None:
        gimbals = safe.unit(validate.vectors(gimbal_axes, 3, "gimbal_axes"))
        spins = safe.unit(validate.vectors(spin_axes, 3, "spin_axes"))
        if gimbals.ndim < 2 or gimbals.shape[-2:] != spins.shape[-2:]:
            raise ValueError(
                f"The axes must both be (n, 3); got {gimbals.shape} and {spins.shape}."
            )
        is_square = safe.norm(jnp.cross(gimbals, spins)) > 1 - 1e-9
        validate.require(is_square, "Each spin axis must be square to its gimbal axis")
        self._set(gimbal_axes=gimbals, spin_axes=spins)
        self._set(rotor_momentum=validate.positive(rotor_momentum, "rotor_momentum"))

    @classmethod
    @public
    def pyramid(cls, rotor_momentum: NewtonMetreSeconds, skew: Radians = _EVEN_SKEW) -> "Gyros":
        """Four gyros on the faces of a pyramid about z, which hold no momentum at zero angles.

        Args:
            rotor_momentum: of each rotor, N m s.
            skew: from z to each gimbal axis, rad.
        """
        skew = validate.real(skew, "skew")[..., None, None]
        xp = namespace(skew)
        outwards = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
        gimbals = xp.sin(skew) * outwards + xp.cos(skew) * np.eye(3)[2]
        return cls(gimbals, np.roll(outwards, -1, axis=0), rotor_momentum)

    def _rotors(self, angles: Anomaly) -> Array:
        angles = validate.vectors(angles, self.spin_axes.shape[-2], "angles")[..., None]
        across = jnp.cross(self.gimbal_axes, self.spin_axes)
        directions = jnp.cos(angles) * self.spin_axes + jnp.sin(angles) * across
        return self.rotor_momentum[..., None, None] * directions

    def _slopes(self, angles: Anomaly) -> Array:
        """``(..., 3, n)`` of the momentum by each angle."""
        return jnp.cross(self.gimbal_axes, self._rotors(angles)).swapaxes(-1, -2)

    @public
    def momentum(self, angles: Anomaly) -> Array:
        """What the cluster holds.

        Args:
            angles: ``(..., n)`` of the gimbals, rad.

        Returns:
            The momentum ``(..., 3)`` on the body's axes, N m s.
        """
        return self._rotors(angles).sum(axis=-2)

    @public
    def torque(self, angles: Anomaly, gimbal_rates: RadPerSecond) -> Array:
        """What turning the gimbals does to a body at rest.

        Args:
            angles: ``(..., n)`` of the gimbals, rad.
            gimbal_rates: ``(..., n)``, rad/s.

        Returns:
            The torque ``(..., 3)`` on the body, N m.
        """
        rates = validate.vectors(gimbal_rates, self.spin_axes.shape[-2], "gimbal_rates")
        return -safe.apply(self._slopes(angles), rates)

    @public
    def margin(self, angles: Anomaly) -> Array:
        """How far the cluster is from a singularity, at which some torque cannot be made.

        Args:
            angles: ``(..., n)`` of the gimbals, rad.

        Returns:
            The determinant of A Aᵀ ``(...,)``, for rotors of unit momentum. It is zero there.
        """
        slopes = self._slopes(angles) / self.rotor_momentum[..., None, None]
        rows = jnp.moveaxis(slopes @ slopes.swapaxes(-1, -2), -2, 0)
        return safe.dot(rows[0], jnp.cross(rows[1], rows[2]))

    @public
    def steer(self, angles: Anomaly, torque: NewtonMetres | Listed) -> Array:
        """The least gimbal rates that give a torque, damped so that they stay finite.

        Near a singularity the torque falls short. This law does not steer away from one.

        Args:
            angles: ``(..., n)`` of the gimbals, rad.
            torque: ``(..., 3)`` wanted on the body, N m.

        Returns:
            The rates ``(..., n)``, rad/s.
        """
        slopes = self._slopes(angles)
        damping = _DAMPING * jnp.exp(-_FADING * self.margin(angles)) * self.rotor_momentum**2
        matrix = slopes @ slopes.swapaxes(-1, -2) + damping[..., None, None] * np.eye(3)
        wanted = safe.apply(jnp.linalg.inv(matrix), validate.vectors(torque, 3, "torque"))
        return -safe.apply(slopes.swapaxes(-1, -2), wanted)

    @public
    def slew(
        self,
        inertia: Inertia,
        law: Torque,
        times: Seconds,
        *,
        quaternion: Numeric | Listed = (1.0, 0.0, 0.0, 0.0),
        rate: RadPerSecond | Listed = (0.0, 0.0, 0.0),
        angles: Anomaly | None = None,
        rtol: Numeric = DEFAULT_RTOL,
    ) -> GyroSlew:
        """Fly a body whose gyros are steered to give the torque that a control law asks for.

        Args:
            inertia: ``(..., 3, 3)`` of the body, or its principal moments, kg m².
            law: a ``QuaternionFeedback``, or any other torque that ``attitude.propagate`` takes.
            times: ``(T,)``, s.
            quaternion: ``(..., 4)`` at the start.
            rate: ``(..., 3)`` of the body at the start, rad/s.
            angles: ``(..., n)`` of the gimbals at the start, rad; zero by default.
            rtol: relative error allowed in a step.

        Returns:
            The histories of the body and the gimbals.
        """
        count = self.spin_axes.shape[-2]
        angles = validate.vectors(np.zeros(count) if angles is None else angles, count, "angles")
        inertia = inertias(inertia)
        system = _Steered(inertia, jnp.linalg.inv(inertia), self, torque_laws(law))
        y = safe.join(quaternions(quaternion), validate.vectors(rate, 3, "rate"), angles)
        run = integrate(system, y, times, rtol=rtol)
        parts = safe.unit(run.states[..., :4]), run.states[..., 4:7], run.states[..., 7:]
        attitudes, rates, gimbals = (nan_unless(part, run.reached) for part in parts)
        return GyroSlew(attitudes, rates, gimbals, run.status)


class _Steered(Pointwise):
    inertia: Any = per_orbit(2)
    inverse: Any = per_orbit(2)
    gyros: Gyros
    laws: tuple[Torque, ...]

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        q, rate, angles = y[:4], y[4:7], y[7:]
        wanted = sum((law(t, q, rate) for law in self.laws), jnp.zeros(3))
        turning = self.gyros.steer(angles, wanted)
        torque = self.gyros.torque(angles, turning)
        net = net_torque(self.inertia, rate, torque, self.gyros.momentum(angles))
        return [*product(q, jnp.append(0.0, rate) / 2), *safe.apply(self.inverse, net), *turning]

    def sizes(self, y: Array) -> list[Any]:
        return [1.0] * 4 + [safe.norm(y[4:7]) + 1e-3] * 3 + [1.0] * (len(y) - 7)

    def first_step(self, y: Array) -> Any:
        return 1 / (safe.norm(y[4:7]) + 0.1)
