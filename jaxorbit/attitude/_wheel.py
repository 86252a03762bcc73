"""A reaction wheel on a DC motor, about one axis."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import integrate
from jaxorbit._core.ode.system import Mode, Root
from jaxorbit._core.results import Outcome, Result, nan_unless
from jaxorbit._core.typing import Inertia, Numeric, Radians, RadPerSecond, Seconds
from jaxorbit.attitude._control import Gains, pd_gains


class Holding(Result):
    """What keeps a wheel at speed against friction.

    Attributes:
        torque: N m.
        current: A.
        back_emf: V.
        voltage: V.
    """

    torque: Array
    current: Array
    back_emf: Array
    voltage: Array


class WheelSlew(Outcome):
    """A slew by a reaction wheel. Each history is ``(..., T)``.

    Attributes:
        angle: of the body, rad.
        rate: of the body, rad/s.
        wheel_rate: relative to the body, rad/s.
        voltage: V.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    angle: Array
    rate: Array
    wheel_rate: Array
    voltage: Array
    status: Array
    _rows = ("angle", 0), "rate", "wheel_rate", "voltage"


@public
def inertia_from_spin_up(
    wheel_inertia: Inertia, wheel_rate: RadPerSecond, body_rate: RadPerSecond
) -> Array:
    """Find a craft's inertia from its rates after a wheel has started from rest.

    Args:
        wheel_inertia: kg m².
        wheel_rate: relative to the body, rad/s.
        body_rate: rad/s.

    Returns:
        The inertia about the wheel's axis with the wheel included, kg m².

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.4.
    """
    ratio = -validate.real(wheel_rate) / validate.checked(
        body_rate, "body_rate", lambda x: x != 0, "other than zero"
    )
    validate.require(~(ratio <= 1), "The body must turn against the wheel, and more slowly")
    return jnp.asarray(validate.positive(wheel_inertia, "wheel_inertia") * ratio)


class Wheel(Model):
    """A reaction wheel that a DC motor drives.

    Args:
        inertia: about its axis, kg m².
        torque_constant: N m/A.
        back_emf_constant: V s/rad.
        resistance: Ω.
        friction: viscous, N m s/rad.
        max_voltage: V.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 13.4.
    """

    inertia: Inertia
    torque_constant: Numeric
    back_emf_constant: Numeric
    resistance: Numeric
    friction: Numeric = 0.0
    max_voltage: Numeric = np.inf

    def __post_init__(self) -> None:
        for name, value in dict(vars(self)).items():
            check = (
                validate.non_negative
                if name in ("friction", "back_emf_constant")
                else validate.positive
            )
            self._set(**{name: check(value, name)})

    @public
    def holding(self, wheel_rate: RadPerSecond) -> Holding:
        """The steady state at one speed.

        Args:
            wheel_rate: relative to the body, rad/s.

        Returns:
            The torque, current and voltages.
        """
        torque, emf = (
            k * jnp.asarray(validate.real(wheel_rate))
            for k in (self.friction, self.back_emf_constant)
        )
        current = torque / self.torque_constant
        return Holding(*map(jnp.asarray, (torque, current, emf, emf + self.resistance * current)))

    @public
    def voltage_gains(
        self, body_inertia: Inertia, damping: Numeric = 0.7, **speed: Numeric
    ) -> Gains:
        """The gains of ``pd_gains``, in volts.

        Args:
            body_inertia: about the wheel's axis and without the wheel, kg m².
            damping: the damping ratio.
            **speed: one of ``frequency``, ``settling_time`` and ``kp``, as for ``pd_gains``.

        Returns:
            The gains, which are negative.
        """
        gains = pd_gains(body_inertia, damping, **speed)
        volts = -self.resistance / self.torque_constant
        return gains._replace(kp=volts * gains.kp, kd=volts * gains.kd)

    @public
    def slew(
        self,
        body_inertia: Inertia,
        gains: Gains,
        reference: Radians,
        times: Seconds,
        *,
        angle: Radians = 0.0,
        rate: RadPerSecond = 0.0,
        wheel_rate: RadPerSecond = 0.0,
    ) -> WheelSlew:
        """Turn the body about the wheel's axis, with friction and the voltage limit.

        Args:
            body_inertia: about the wheel's axis and without the wheel, kg m².
            gains: from ``voltage_gains``.
            reference: the angle to be reached, rad.
            times: ``(T,)``, s.
            angle: of the body at the start, rad.
            rate: of the body at the start, rad/s.
            wheel_rate: relative to the body at the start, rad/s.

        Returns:
            The histories of the body, the wheel and the voltage.
        """
        model = _Slew(
            self,
            validate.positive(body_inertia, "body_inertia"),
            gains.kp,
            gains.kd,
            validate.real(reference),
        )
        run = integrate(
            model, safe.stack(*validate.reals(angle, rate, wheel_rate)), times, rtol=1e-10
        )
        rows = jnp.moveaxis(run.states, (-1, -2), (0, 1))
        volts = jnp.clip(model.demand(rows), -self.max_voltage, self.max_voltage)
        return WheelSlew(
            *(nan_unless(jnp.moveaxis(x, 0, -1), run.reached) for x in (*rows, volts)), run.status
        )  # type: ignore[call-arg]


class _Slew(Pointwise):
    wheel: Wheel
    body: Any
    kp: Any
    kd: Any
    reference: Any

    @property
    def roots(self) -> tuple[Root, ...]:
        return Root(), Root()

    def demand(self, y: Array) -> Array:
        return self.kp * (self.reference - y[0]) - self.kd * y[1]

    def crossings(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        return [1 + sign * self.demand(y) / self.wheel.max_voltage for sign in (1, -1)]

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        w = self.wheel
        volts = jnp.where(
            mode.sides[0], jnp.where(mode.sides[1], self.demand(y), w.max_voltage), -w.max_voltage
        )
        torque = (
            w.torque_constant / w.resistance * (volts - w.back_emf_constant * y[2])
            - w.friction * y[2]
        )
        return [y[1], -torque / self.body, torque * (1 / w.inertia + 1 / self.body)]

    def sizes(self, y: Array) -> list[Any]:
        rate = 1 / self.first_step(y)
        return [1.0, rate, rate * self.body / self.wheel.inertia]

    def first_step(self, y: Array) -> Any:
        return 1 / jnp.sqrt(
            abs(self.kp) * self.wheel.torque_constant / (self.wheel.resistance * self.body) + 1e-6
        )
