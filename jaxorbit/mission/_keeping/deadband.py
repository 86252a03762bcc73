"""Hold an angle that drifts along parabolas, as a longitude does, by burns along the track.

The angle is read about once a day. A Kalman filter follows it, its rate and its acceleration, so
that the controller needs no model of the forces and takes up its own burn errors.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, static
from jaxorbit._core.typing import Numeric
from jaxorbit.mission._engine import Mission
from jaxorbit.mission._laws import Law, Point
from jaxorbit.mission._steps import Coast, If, Impulse, Step

_LOOK_AHEAD = 1.75  # readings; a pair of burns may take until the next to be done
_RETURN = 4.0  # readings, in which to come back from outside the band
_FAR_SIDE = 0.2  # of the half-width, where a parabola is to turn. More would risk a burn back
_FIRST_DOUBT = 4.0  # over a fit's variance, since periodic terms are not independent errors
_SLOW_TERMS = 0.02  # of the noise: the change of rate in a reading, from terms of some months
_OF_RATE = np.diag([0.0, 1.0, 0.0])
_OF_ACCELERATION = np.diag([0.0, 0.0, 1.0])


class Memory(NamedTuple):
    """The filter counts time in readings."""

    motion: Array  # the angle, its rate and its acceleration
    covariance: Array
    t: Array
    plan: Array  # the wait until the first of two burns, and those burns

    @classmethod
    def of(cls, point: Point) -> "Memory":
        motion, covariance, t, plan = jnp.split(point.memory, [3, 12, 13])
        return cls(motion, covariance.reshape(3, 3), t[0], plan)

    def packed(self) -> Array:
        flat = self.covariance.reshape(*self.covariance.shape[:-2], 9)
        return safe.join(self.motion, flat, self.t[..., None], self.plan)


class Deadband(Model):
    half_width: Numeric
    interval: Numeric  # s between readings
    noise: Numeric  # of a reading, from the periodic terms
    wander: Numeric  # the share by which the acceleration changes from one reading to the next
    rate_of_burn: Numeric  # the change of the rate for each km/s along the track
    burn_error: Numeric

    def first_memory(self, t: Array, angles: Array) -> Memory:
        """From a parabola through the readings ``(..., n)`` of a flight with no burns."""
        x = (t - t[..., :1]) / jnp.asarray(self.interval)[..., None]
        basis = jnp.stack([1 + 0 * x, x, x * x / 2], axis=-2)
        inverse = jnp.linalg.inv(basis @ basis.swapaxes(-1, -2))
        motion = safe.apply(inverse, safe.apply(basis, angles))
        return Memory(motion, _FIRST_DOUBT * self.noise**2 * inverse, t[..., 0], 0 * motion)

    def filtered(self, memory: Memory, t: Array, reading: Array) -> Memory:
        dt = (t - memory.t) / self.interval
        step = jnp.eye(3) + dt * np.eye(3, k=1) + dt * dt / 2 * np.eye(3, k=2)
        wander = dt * (self.wander * memory.motion[2]) ** 2 * _OF_ACCELERATION
        wander += dt * (_SLOW_TERMS * self.noise) ** 2 * _OF_RATE
        motion, covariance = step @ memory.motion, step @ (memory.covariance + wander) @ step.T
        gain = covariance[0] / (covariance[0, 0] + self.noise**2)
        motion += gain * (reading - motion[0])
        return Memory(motion, covariance - gain[:, None] * covariance[0], t, memory.plan)

    def burn(self, memory: Memory) -> Array:
        """km/s; zero unless the angle would leave the band before a later burn could stop it."""
        later = memory.motion @ np.array([1.0, _LOOK_AHEAD, _LOOK_AHEAD**2 / 2])
        side = jnp.sign(later)
        angle, rate, push = side * memory.motion
        # Pushed towards this side, it is sent across the band. Otherwise it is only slowed.
        across = -safe.sqrt(2 * push * (angle + _FAR_SIDE * self.half_width))
        slowed = safe.sqrt(-2 * push * jnp.maximum(self.half_width - angle, 0.0))
        back = jnp.maximum(angle - self.half_width, 0.0) / _RETURN
        change = jnp.minimum(jnp.where(push > 0, across, slowed) - back - rate, 0.0)
        return jnp.where(abs(later) > self.half_width, side * change / self.rate_of_burn, 0.0)

    def doubting(self, memory: Memory, size: Array) -> Memory:
        """After a burn of this size in any direction, whose error changes the rate."""
        variance = (self.burn_error * size * self.rate_of_burn) ** 2
        return memory._replace(covariance=memory.covariance + variance * _OF_RATE)

    def planned(self, memory: Memory, plan: Sequence[Array], half_period: Numeric) -> Array:
        """The memory, whose parabola is already that after the two burns."""
        wait, first, second = plan
        delayed = (first * wait + second * (wait + half_period)) / self.interval
        change = self.rate_of_burn * safe.stack(-delayed, first + second, 0.0)
        memory = memory._replace(motion=memory.motion + change, plan=safe.stack(*plan))
        return self.doubting(memory, safe.hypot(first, second)).packed()


class _Planned(Law):
    what: str = static()

    def __call__(self, point: Point) -> Array:
        wait, first, second = Memory.of(point).plan
        along = np.array([1.0, 0.0, 0.0])
        values = {"any": abs(first) + abs(second), "first": first * along, "second": second * along}
        return values.get(self.what, wait)


def pair_of_burns(half_period: Numeric, isp: Any) -> Step:
    """Those that the memory holds, if any."""
    first, second = (Impulse(_Planned(name), isp=isp) for name in ("first", "second"))
    return If(_Planned("any"), [Coast(_Planned("wait")), first, Coast(half_period), second])


def ahead_of(mission: Mission, steps: Sequence[Step]) -> Mission:
    """A short flight from the same state, to start the filter."""
    return mission._with(steps=tuple(steps), end=None, max_steps=None)
