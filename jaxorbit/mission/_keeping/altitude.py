"""A band of mean altitude, held by pairs of burns half a revolution apart."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.math.vectors import cross, dot, inverse_norm
from jaxorbit._core.model import Model
from jaxorbit._core.typing import Km, Numeric
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.events import Event
from jaxorbit.forces import Needs, Surroundings
from jaxorbit.mission._engine import Mission
from jaxorbit.mission._flight import Flight
from jaxorbit.mission._keeping.box import Box, Controller, Offsets, Thruster, at_ends
from jaxorbit.mission._laws import Law, Point
from jaxorbit.mission._steps import Coast, If, Impulse, Repeat

# As shares of the band. The margins are for burn errors, and for what harmonics past J2 add.
_TRIGGER, _AIM = 0.02, 0.9


class _MeanAxis(Model):
    """The semi-major axis without J2's swings, from the energy, which J2 conserves."""

    mu: Numeric
    j2_factor: Numeric  # 1.5 J2 R²
    nominal: Numeric

    def of(self, state: Array) -> Array:
        r, v = state[..., :3], state[..., 3:]
        momentum, inverse = cross(r, v), inverse_norm(r)[..., 0]
        sine_squared = 1 - momentum[..., 2] ** 2 / dot(momentum, momentum)[..., 0]
        here = (3 * (r[..., 2] * inverse) ** 2 - 1) * inverse**3
        on_average = (1.5 * sine_squared - 1) / self.nominal**3
        potential = self.j2_factor * (here - on_average) / 3 - inverse
        return -1 / (dot(v, v)[..., 0] / self.mu + 2 * potential)


class _Sinking(Event):
    axis: _MeanAxis
    floor: Numeric

    _is_rare = True

    def __init__(self, axis: _MeanAxis, floor: Numeric) -> None:
        super().__init__(direction=-1)
        self._set(axis=axis, floor=floor)

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True)

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        return self.axis.of(state) - self.floor


class _IsAbove(Law):
    axis: _MeanAxis
    floor: Numeric

    def __call__(self, point: Point) -> Array:
        return self.axis.of(point.state) - self.floor


class _Raise(Law):
    """By a share of the way to the aim."""

    axis: _MeanAxis
    aim: Numeric
    share: Numeric

    def __call__(self, point: Point) -> Array:
        a = self.axis.of(point.state)
        goal = a + self.share * (self.aim - a)
        along = point.mu * (1 / a - 1 / goal) / (2 * safe.norm(point.state[3:]))
        return along * np.array([1.0, 0.0, 0.0])


class AltitudeBand(Box):
    """A band for the mean semi-major axis, less the Earth's equatorial radius.

    Near its floor, two burns half a revolution apart take the orbit to near its top, and leave the
    eccentricity as it was. The offset is in km.

    Args:
        low: km.
        high: km.
    """

    low: Km
    high: Km
    _labels = ("From the middle (km)",)

    def __post_init__(self) -> None:
        self._set(low=validate.positive(self.low, "low"), high=validate.real(self.high, "high"))
        validate.require(~(self.high <= self.low), "high must be above low")

    def _controller(self, mission: Mission, is_placed: bool, engine: Thruster) -> Controller:
        central, width = mission.dynamics._central, self.high - self.low
        floor, aim, middle = (EARTH_RADIUS + self.low + x * width for x in (_TRIGGER, _AIM, 0.5))
        factor = np.zeros(()) if central._j2_factor is None else central._j2_factor
        axis = _MeanAxis(central._gm, factor, middle)
        first, second = (
            Impulse(_Raise(axis, aim, np.float64(x)), isp=engine.isp) for x in (0.5, 1.0)
        )
        steps = [
            If(_IsAbove(axis, floor), [Coast(until=_Sinking(axis, floor))]),
            first,
            Coast(np.pi * (middle**3 / central._gm) ** 0.5),
            second,
        ]

        def offsets(flight: Flight) -> Offsets:
            t, states = at_ends(flight)
            own = jax.tree.map(lambda x: jnp.asarray(x)[..., None], axis)
            return Offsets(t, (own.of(states) - own.nominal)[..., None], safe.stack(width / 2))

        return Controller(mission._with(steps=(Repeat(steps),)), offsets)
