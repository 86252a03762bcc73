"""Magnetic torquers, and the dumping of what wheels have stored."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import ephemeris, rocket
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.interpolation import newton
from jaxorbit._core.model import shared
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Listed,
    Metres,
    NewtonMetres,
    NewtonMetreSeconds,
    Newtons,
    Numeric,
    Seconds,
)
from jaxorbit.attitude._dynamics import Torque
from jaxorbit.attitude._rotations import conjugate, rotate
from jaxorbit.attitude._torques import field_along


class Dump(Result):
    """What it takes to empty a wheel with jets.

    Attributes:
        duration: of the firing, s.
        propellant: kg.
        interval: until the disturbance has filled the wheel again, s.
    """

    duration: Array
    propellant: Array
    interval: Array


@public
def momentum_dump(
    momentum: NewtonMetreSeconds,
    *,
    force: Newtons,
    arm: Metres,
    isp: Seconds,
    disturbance: NewtonMetres = 0.0,
) -> Dump:
    """Empty a wheel with a pair of opposed jets.

    Args:
        momentum: that the wheel holds, N m s.
        force: of each jet, N.
        arm: from the centre of mass to each jet, m.
        isp: their specific impulse, s.
        disturbance: the steady torque that fills the wheel, N m.

    Returns:
        The firing, its propellant, and how often it is needed.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.3.2.
    """
    stored = abs(validate.real(momentum, "momentum"))
    force = validate.positive(force, "force")
    duration = stored / (2 * force * validate.positive(arm, "arm"))
    interval = safe.divide(stored, abs(validate.real(disturbance, "disturbance")), np.inf)
    return Dump(
        *jnp.broadcast_arrays(duration, duration * rocket.mass_flow(2 * force, isp), interval)
    )


@public
def torquer_moment(torque: NewtonMetres, field: Numeric, max_moment: Numeric = np.inf) -> Array:
    """The least magnetic moment m for which m × B is as near as it can be to a torque.

    No moment gives a torque along the field. A coil's moment is its turns × current × area.

    Args:
        torque: ``(..., 3)`` wanted, N m.
        field: ``(..., 3)`` on the same axes, T.
        max_moment: of each axis's torquer, A m². A larger moment is scaled down as a whole.

    Returns:
        The moment ``(..., 3)``, A m².

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.3.3.
    """
    field = validate.vectors(field, 3, "field")
    wanted = jnp.cross(field, validate.vectors(torque, 3, "torque"))
    moment = safe.divide(wanted, safe.dot(field, field)[..., None])
    excess = abs(moment).max(axis=-1) / validate.positive(max_moment, "max_moment")
    return moment / jnp.maximum(excess, 1.0)[..., None]


class Torquers(Torque):
    """Three magnetic torquers along an Earth orbit, as a ``torque`` for ``attitude.propagate``.

    They aim at the torque ``-damping * rate - dumping * wheel_momentum``, in a tilted dipole field.

    Args:
        orbit: ``ephemeris.Samples``, about a minute apart. Times count from its epoch, and
            attitudes are relative to the GCRF.
        max_moment: of each torquer, A m².
        damping: to stop a tumble, N m s.
        dumping: to empty the wheels, 1/s.
    """

    max_moment: Any
    damping: Any
    dumping: Any
    _times: Any = shared()
    _fields: Any = shared()

    def __init__(
        self,
        orbit: ephemeris.Samples,
        max_moment: Numeric = np.inf,
        *,
        damping: Numeric = 0.0,
        dumping: Numeric = 0.0,
    ) -> None:
        self._set(_fields=field_along(orbit), _times=orbit.times)
        self._set(
            max_moment=validate.positive(max_moment, "max_moment"),
            damping=validate.non_negative(damping, "damping"),
            dumping=validate.non_negative(dumping, "dumping"),
        )

    def _window(self) -> tuple[Numeric, Numeric]:
        return self._times[0], self._times[-1]

    def __call__(self, t: Numeric, quaternion: Numeric, rate: Numeric) -> Array:
        return self._with_wheels(t, quaternion, rate, (0.0, 0.0, 0.0))

    def _with_wheels(
        self, t: Numeric, quaternion: Numeric, rate: Numeric, wheels: Numeric | Listed
    ) -> Array:
        field = rotate(
            conjugate(quaternion), newton(self._times, self._fields, jnp.asarray(t), 6)[0]
        )
        wanted = -self.damping[..., None] * jnp.asarray(rate)
        wanted -= self.dumping[..., None] * jnp.asarray(wheels)
        return jnp.cross(torquer_moment(wanted, field, self.max_moment), field)
