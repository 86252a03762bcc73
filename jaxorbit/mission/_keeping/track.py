"""A band about a repeating ground track."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Km, Numeric
from jaxorbit.constants import DAY, EARTH_RADIUS
from jaxorbit.events import Node
from jaxorbit.mission._engine import Mission
from jaxorbit.mission._flight import Flight
from jaxorbit.mission._keeping import deadband
from jaxorbit.mission._keeping.box import Box, Controller, Equator, Offsets, Thruster, at_ends
from jaxorbit.mission._keeping.deadband import Deadband, Memory
from jaxorbit.mission._laws import Law, Point
from jaxorbit.mission._run import flight_of
from jaxorbit.mission._steps import Coast, Remember, Repeat

_MARGIN = 0.8  # of the band, which is used
_NOISE = 0.1  # km, from the field's daily terms
_WANDER = 0.3  # drag changes by about so much from day to day
_FIRST_READINGS = 6
_AT_NODE = 1e-6  # km from the frame's xy plane
_LARGEST_MISMATCH = 0.02  # of the period, between the state and the cycle


class _Track(Model):
    equator: Equator
    revolutions: Numeric
    days: Numeric
    reference: Numeric

    def phase(self, t: Array, state: Array) -> Array:
        """Near an ascending node, an angle that is the same for all the nodes of the cycle."""
        r, v, greenwich = self.equator.at(t, state)
        pole = safe.unit(jnp.cross(r, v))
        node = safe.atan2(pole[..., 0], -pole[..., 1])
        latitude = safe.atan2(r[..., 2], pole[..., 0] * r[..., 1] - pole[..., 1] * r[..., 0])
        return self.revolutions * (node - greenwich) + self.days * latitude - self.reference

    def east(self, t: Array, state: Array) -> Array:
        return safe.wrap_signed(self.phase(t, state)) / self.revolutions

    def over_times(self) -> "_Track":
        numbers = "revolutions", "days", "reference"
        return self._with(**{name: jnp.asarray(getattr(self, name))[..., None] for name in numbers})


class _Plan(Law):
    track: _Track
    band: Deadband
    half_period: Numeric

    def __call__(self, point: Point) -> Array:
        memory = self.band.filtered(
            Memory.of(point), point.t, self.track.east(point.t, point.state)
        )
        half = self.band.burn(memory) / 2
        return self.band.planned(memory, (0 * half, half, half), self.half_period)


class GroundTrackBand(Box):
    """A band about the repeating ground track that the first ascending node lies on.

    Start from ``coverage.repeating_track``. The track is read at one node a day, and pairs of burns
    send it across the band. The offset is in km to the east along the equator. The inclination and
    the local time are not held.

    Args:
        revolutions: in the cycle.
        days: in the cycle.
        half_width: km along the equator.
    """

    revolutions: Numeric
    days: Numeric
    half_width: Km = 1.0
    _labels = ("East of the track (km)",)

    def __post_init__(self) -> None:
        for name in ("revolutions", "days"):
            whole = validate.checked(
                getattr(self, name), name, lambda x: (x >= 1) & (x % 1 == 0), "a whole number"
            )
            self._set(**{name: whole})
        self._set(half_width=validate.positive(self.half_width, "half_width"))

    def _controller(self, mission: Mission, is_placed: bool, engine: Thruster) -> Controller:
        r, v, mu = mission.state[..., :3], mission.state[..., 3:], mission.dynamics.mu
        period = safe.TWO_PI * jnp.sqrt((2 / safe.norm(r) - safe.dot(v, v) / mu) ** -3 / mu)
        validate.require(
            ~(abs(period * self.revolutions / (self.days * DAY) - 1) > _LARGEST_MISMATCH),
            "This orbit's period does not fit the cycle; start from jo.coverage.repeating_track",
        )
        interval = jnp.maximum(jnp.round(self.revolutions / self.days), 1.0) * period
        to_node = Coast(until=Node(direction=1))
        to_reading = [Coast(interval - 0.75 * period), to_node]
        track = _Track(Equator.of(mission, self), self.revolutions, self.days, np.zeros(()))

        ahead = deadband.ahead_of(mission, [to_node, Repeat(to_reading, _FIRST_READINGS - 1)])
        t, states = at_ends(flight_of(ahead))
        phases = track.over_times().phase(t[..., 1::2], states[..., 1::2, :])
        track = track._with(reference=phases[..., 0])
        angles = jnp.unwrap(phases - phases[..., :1]) / track.over_times().revolutions

        # A burn changes the mean motion by -3 dv / a, and the track drifts by the Earth's share.
        band = Deadband(
            half_width=_MARGIN * self.half_width / EARTH_RADIUS,
            interval=interval,
            noise=np.float64(_NOISE / EARTH_RADIUS),
            wander=np.float64(_WANDER),
            rate_of_burn=-3 * interval * self.days / (self.revolutions * safe.norm(r)),
            burn_error=engine.error,
        )
        memory = band.first_memory(t[..., 1::2], angles)
        daily = [
            Remember(_Plan(track, band, period / 2)),
            deadband.pair_of_burns(period / 2, engine.isp),
        ]
        steps = to_node, Repeat([*daily, *to_reading])

        def offsets(flight: Flight) -> Offsets:
            t, states = at_ends(flight)
            is_read = (abs(states[..., 2]) < _AT_NODE) & (states[..., 5] > 0)
            east = nan_unless(EARTH_RADIUS * track.over_times().east(t, states), is_read)
            return Offsets(t, east[..., None], safe.stack(self.half_width))

        return Controller(mission._with(steps=steps, memory=memory.packed()), offsets)
