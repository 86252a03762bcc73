"""What a station observes of a satellite, once the signal's path is allowed for.

Every array is ``(..., T, k)`` with a row for each observation, so that the sets of many stations
can be joined. Only the state at each time tag is needed: a short series gives the moments near it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit import frames
from jaxorbit._core.math import safe
from jaxorbit._core.math.runge_kutta import rk4_step
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.typing import Numeric
from jaxorbit.accelerations import zonal
from jaxorbit.constants import EARTH_MU, LIGHT_SPEED
from jaxorbit.estimation._geometry import spherical
from jaxorbit.estimation._troposphere import Air

# For each leg, whether the signal is at the station after (1) or before (-1) the satellite.
LEGS = {"geometric": (0,), "one-way": (1,), "uplink": (-1,), "two-way": (-1, 1)}
TAGS = {"receive": 1, "transmit": -1, "bounce": 0}  # the end that a time tag may name


def _length(vectors: Array) -> Array:
    return safe.norm(vectors)[..., None]


def _rates(states: Array) -> Array:
    return safe.join(states[..., 3:], zonal(states[..., :3]))


def _shapiro(site: Array, satellite: Array, distance: Array) -> Array:
    """The delay by the Earth's gravity, in km."""
    radii = _length(site) + _length(satellite)
    return 2 * EARTH_MU / LIGHT_SPEED**2 * jnp.log((radii + distance) / (radii - distance))


class Predictor(Model):
    def predict(self, states: Array) -> Array:
        """``(..., T, size)`` from GCRF states ``(..., T, 6)``."""
        raise NotImplementedError


class Projection(Predictor):
    """A fix. Each row of ``matrices`` holds the one that turns a state into it."""

    matrices: Any = shared()

    def predict(self, states: Array) -> Array:
        return safe.apply(self.matrices.reshape(*self.matrices.shape[:-1], -1, 6), states)


class Signal(Predictor):
    """``site``, its three axes and the Earth's ``spin`` are on GCRF axes, at the time tag."""

    link: str = static()
    tag: str = static()
    site: Any = shared()
    east: Any = shared()
    north: Any = shared()
    up: Any = shared()
    spin: Any = shared()
    air: Air | None = shared()

    def _carried(self, vector: Array, dt: Numeric, order: int = 2) -> Array:
        """A vector that is fixed in the Earth, ``dt`` seconds later."""
        moved = vector
        for power in range(order, 0, -1):
            moved = vector + dt / power * jnp.cross(self.spin, moved)
        return moved

    def _later(self, dt: Numeric) -> Any:
        return self._with(site=self._carried(self.site, dt, 4), up=self._carried(self.up, dt))

    def _bounce(self, states: Array) -> tuple[Numeric, Array]:
        """When the signal is at the satellite, from the time tag, and where that is."""
        side = TAGS[self.tag]
        position = states[..., :3]
        if side == 0 or side not in LEGS[self.link]:
            return 0.0, position
        acceleration = _rates(states)[..., 3:]
        for _ in range(2):  # each gains over four digits
            dt = -side * _length(position - self.site) / LIGHT_SPEED
            position = states[..., :3] + dt * (states[..., 3:] + dt / 2 * acceleration)
        return dt, position


class Range(Signal):
    offset: Any = shared()
    antenna: Any = shared()

    def predict(self, states: Array) -> Array:
        dt, satellite = self._bounce(states)
        if self.antenna is not None:
            satellite += safe.apply(frames.rtn(states).swapaxes(-1, -2), self.antenna)
        site = self._carried(self.site, dt)
        sight = satellite - site
        distance = _length(sight)
        flights = (dt + side * distance / LIGHT_SPEED for side in LEGS[self.link])
        legs = [_length(satellite - self._carried(self.site, flight)) for flight in flights]
        total = sum(legs) / len(legs) - self.offset
        if self.link != "geometric":
            total += _shapiro(site, satellite, distance)
        if self.air is not None:
            total += self.air.delay(
                safe.dot(sight, self._carried(self.up, dt))[..., None] / distance
            )
        return total


class RangeRate(Range):
    interval: Any = shared()

    def predict(self, states: Array) -> Array:
        if self.interval is None:
            rates = _rates(states)
            return jax.jvp(self._along(lambda dt: states + dt * rates), (0.0,), (1.0,))[1]
        states = safe.join(states, self.interval[..., :0])
        distance = self._along(lambda dt: rk4_step(_rates, states, dt))
        return (distance(self.interval / 2) - distance(-self.interval / 2)) / self.interval

    def _along(self, states_after: Callable[[Numeric], Array]) -> Callable[[Numeric], Array]:
        return lambda dt: Range.predict(self._later(dt), states_after(dt))


class Direction(Signal):
    """The two angles about ``east``, ``north`` and ``up``, to an observer of this velocity."""

    observer: Any = shared()

    def predict(self, states: Array) -> Array:
        dt, satellite = self._bounce(states)
        sight = satellite - self.site - dt * self.observer
        local = safe.stack(*(safe.dot(axis, sight) for axis in (self.east, self.north, self.up)))
        distance, around, above = (part[..., None] for part in spherical(local))
        return safe.join(around, above if self.air is None else self.air.refracted(above, distance))
