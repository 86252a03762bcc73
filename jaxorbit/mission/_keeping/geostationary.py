"""A box of longitude and inclination at the geostationary radius."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, static
from jaxorbit._core.typing import Numeric, Radians
from jaxorbit.constants import DAY
from jaxorbit.frames import ECLIPTIC_FROM_GCRF, SPIN, pole_matrix
from jaxorbit.mission._engine import Mission
from jaxorbit.mission._flight import Flight
from jaxorbit.mission._keeping import deadband
from jaxorbit.mission._keeping.box import Box, Controller, Equator, Offsets, Thruster
from jaxorbit.mission._keeping.deadband import Deadband, Memory
from jaxorbit.mission._laws import Law, Point
from jaxorbit.mission._run import flight_of
from jaxorbit.mission._steps import Coast, If, Impulse, Remember, Repeat, Step
from jaxorbit.time import J2000_MJD

_RATE = SPIN["earth"]
_PERIOD = 2 * np.pi / _RATE
_USUAL_BOX = float(np.radians(0.05))
_FIRST_READINGS = 15  # a fortnight, over which the Moon's terms average out
_NOISE = float(np.radians(0.005))  # of the mean longitude, from the Sun's and the Moon's terms
_WANDER = 0.005
_SAMPLE = 3.1 * 3600.0  # s; it does not divide the day, so the samples meet each daily peak in turn
_FARTHEST = 0.01  # of the radius, beyond which a state is not geostationary
# As shares of the half-width in longitude:
_MEAN_ALONE, _MEAN = 0.72, 0.32  # for the mean longitude, without and with the daily swing
_SWING_LIMIT, _SWING_AIM = 0.36, 0.2  # for that swing, which is twice the eccentricity
# As shares of the limit of inclination:
_ALONG, _ACROSS, _TILT_LIMIT = 0.3, 0.55, 0.8
# The Moon's orbit on the ecliptic: its tilt, and its node at J2000 and in a day.
_MOON_TILT, _MOON_NODE, _MOON_NODE_RATE = np.radians([5.145, 125.045, -0.0529538])
_MOON_OVER_SUN = 2.18  # their tides


class _Orbit(NamedTuple):
    """Vectors are projected onto the equator."""

    r: Array
    v: Array
    e: Array
    pole: Array
    east: Array  # of the station
    mean_east: Array


class _Station(Model):
    equator: Equator
    longitude: Numeric

    def orbit(self, t: Array, state: Array, mu: Array) -> _Orbit:
        r, v, greenwich = self.equator.at(t, state)
        momentum = jnp.cross(r, v)
        e = jnp.cross(v, momentum) / mu[..., None] - safe.unit(r)
        east = safe.wrap_signed(safe.atan2(r[..., 1], r[..., 0]) - greenwich - self.longitude)
        mean_east = east - 2 * jnp.cross(e, safe.unit(r))[..., 2]  # less 2 e sin(anomaly)
        flat = (x * np.array([1.0, 1.0, 0.0]) for x in (r, v, e, safe.unit(momentum)))
        return _Orbit._make([*flat, east, mean_east])


def _until_in_line(own: Array, wanted: Array) -> tuple[Array, Array]:
    """The wait until a vector that turns with the orbit is along another (1) or against it (-1)."""
    angle = safe.wrap(safe.atan2(own[0] * wanted[1] - own[1] * wanted[0], safe.dot(own, wanted)))
    return (angle % np.pi) / _RATE, jnp.where(angle < np.pi, 1.0, -1.0)


class _EastWest(Law):
    """Two burns half a day apart. Their sum sets the drift, their difference the eccentricity."""

    station: _Station
    band: Deadband
    swing: Numeric  # the half-width that the daily swing counts against; infinite if it does not

    def __call__(self, point: Point) -> Array:
        orbit = self.station.orbit(point.t, point.state, point.mu)
        memory = self.band.filtered(Memory.of(point), point.t, orbit.mean_east)
        speed, e = safe.norm(orbit.v), safe.norm(orbit.e)
        total = self.band.burn(memory)
        # While both burns have the same sign, what they take off the eccentricity costs nothing.
        free = jnp.minimum(e, 2 * abs(total) / speed)
        is_wide = 2 * e > _SWING_LIMIT * self.swing
        paid = jnp.where(is_wide, e - _SWING_AIM * jnp.minimum(self.swing, np.pi) / 2, 0.0)
        wait, sense = _until_in_line(orbit.r, -orbit.e)
        apart = sense * speed * jnp.maximum(free, paid) / 4
        plan = wait, total / 2 + apart, total / 2 - apart
        return self.band.planned(memory, plan, _PERIOD / 2)


def _drift_direction(days: Numeric) -> Array:
    """Of an equatorial orbit's pole under the Sun and the Moon, without their swings."""
    node = _MOON_NODE + _MOON_NODE_RATE * days
    sine, cosine = np.sin(_MOON_TILT), np.cos(_MOON_TILT)
    moon = safe.stack(sine * jnp.sin(node), -sine * jnp.cos(node), cosine) @ ECLIPTIC_FROM_GCRF
    poles = (1.0, ECLIPTIC_FROM_GCRF[2]), (_MOON_OVER_SUN, moon)
    return safe.unit(sum(weight * p[2] * safe.stack(-p[1], p[0], 0.0) for weight, p in poles))


class _NorthSouth(Law):
    """One burn against the pole's drift. The swings across that drift are left while they fit."""

    station: _Station
    limit: Numeric
    days: Numeric  # from J2000 to the epoch
    what: str = static()

    def __call__(self, point: Point) -> Array:
        orbit = self.station.orbit(point.t, point.state, point.mu)
        drift = _drift_direction(self.days + point.t / DAY)
        side = safe.stack(-drift[1], drift[0], 0.0)
        along, across = (safe.dot(orbit.pole, axis) / self.limit for axis in (drift, side))
        turn = (
            self.limit * (jnp.clip(across, -_ACROSS, _ACROSS) * side - _ALONG * drift) - orbit.pole
        )
        if self.what == "is_due":
            return jnp.maximum(along - _ALONG, safe.hypot(along, across) - _TILT_LIMIT)
        if self.what == "wait":
            return _until_in_line(orbit.v, turn)[0]
        # A burn along the normal moves the pole backwards along the track. This keeps the speed.
        angle = -safe.dot(turn, safe.unit(orbit.v))
        return safe.norm(point.state[3:]) * safe.stack(jnp.cos(angle) - 1, jnp.sin(angle), 0.0)


class _Doubt(Law):
    """Tells the filter of the longitude that a burn across the track is coming."""

    band: Deadband
    burn: Law

    def __call__(self, point: Point) -> Array:
        return self.band.doubting(Memory.of(point), safe.norm(self.burn(point))).packed()


class _NextReading(Law):
    """At the same sidereal time each day, so that the daily terms do not show."""

    start: Numeric

    def __call__(self, point: Point) -> Array:
        days = (point.t - self.start) / _PERIOD
        return _PERIOD * (jnp.floor(days + 0.1) + 1 - days)


class GeoBox(Box):
    """A box of longitude and inclination at the geostationary radius.

    The orbit is read once a day. Pairs of burns along the track hold the longitude and the
    eccentricity, and single burns across it hold the inclination. The offsets are the longitude and
    then the inclination, rad.

    Args:
        longitude: east, rad.
        half_width: in longitude, rad; 0.05° by default.
        inclination: the most, rad; 0.05° by default. With None it is left to grow.
        mean_only: whether to hold only the mean longitude, and let the eccentricity swing the true
            one out of the box each day.
    """

    longitude: Array
    half_width: Array
    inclination: Array | None
    mean_only: bool = static()
    _labels = ("East of the slot (°)", "Inclination (°)")  # type: ignore[assignment]

    def __init__(
        self,
        longitude: Radians,
        half_width: Radians = _USUAL_BOX,
        inclination: Radians | None = _USUAL_BOX,
        *,
        mean_only: bool = False,
    ) -> None:
        def small(value: Radians, name: str) -> Any:
            wanted = "in radians, from over 0 to 0.04 (convert degrees with np.radians)"
            return validate.checked(value, name, lambda x: (x > 0) & (x <= 0.04), wanted)

        self._set(
            longitude=validate.angle(longitude, "longitude", -2 * np.pi, 2 * np.pi),
            half_width=small(half_width, "half_width"),
            inclination=None if inclination is None else small(inclination, "inclination"),
            mean_only=bool(mean_only),
        )

    def _first_state(self, mission: Mission) -> Array:
        x, y, lag = jnp.moveaxis(Equator.of(mission, self).table.at(mission.start)[..., :3], -1, 0)
        angle = lag + _RATE * mission.start + self.longitude
        radius = (mission.dynamics.mu / _RATE**2) ** (1 / 3)
        cosine, sine = radius * jnp.cos(angle), radius * jnp.sin(angle)
        parts = safe.stack(cosine, sine, 0.0), _RATE * safe.stack(-sine, cosine, 0.0)
        return safe.join(*(safe.apply(pole_matrix(x, y).swapaxes(-1, -2), part) for part in parts))

    def _controller(self, mission: Mission, is_placed: bool, engine: Thruster) -> Controller:
        dynamics, start = mission.dynamics, mission.start
        synchronous = (dynamics.mu / _RATE**2) ** (1 / 3)
        radius = safe.norm(mission.state[..., :3]) / synchronous
        validate.require(~(abs(radius - 1) > _FARTHEST), "This state is far from geostationary")
        station = _Station(Equator.of(mission, self), self.longitude)

        def along_flight(t: Array, states: Array) -> _Orbit:
            own = station._with(longitude=self.longitude[..., None])
            return own.orbit(t, states, jnp.asarray(dynamics.mu)[..., None])

        log = flight_of(deadband.ahead_of(mission, [Repeat([Coast(_PERIOD)], _FIRST_READINGS)])).log
        readings = jnp.unwrap(along_flight(log.start, log.start_state).mean_east)
        band = Deadband(
            half_width=(_MEAN_ALONE if self.mean_only else _MEAN) * self.half_width,
            interval=np.float64(_PERIOD),
            noise=np.float64(_NOISE),
            wander=np.float64(_WANDER),
            rate_of_burn=-3 * _PERIOD / synchronous,
            burn_error=engine.error,
        )
        memory = band.first_memory(log.start, readings)
        if is_placed:  # at the radius that has no drift under these forces
            growth = 1 + memory.motion[..., 1:2] / (1.5 * _RATE * _PERIOD)
            mission = mission._with(state=mission.state * growth ** np.repeat([1.0, -0.5], 3))
            memory = memory._replace(motion=memory.motion * np.array([1.0, 0.0, 1.0]))

        swing = np.float64(np.inf) if self.mean_only else self.half_width
        daily: list[Step] = [Remember(_EastWest(station, band, swing))]
        daily.append(deadband.pair_of_burns(_PERIOD / 2, engine.isp))
        if self.inclination is not None:
            days = np.float64(dynamics.epoch.mjd("TT") - J2000_MJD)  # type: ignore[union-attr]
            laws = (
                _NorthSouth(station, self.inclination, days, x) for x in ("is_due", "wait", "dv")
            )
            is_due, wait, dv = laws
            daily.append(
                If(is_due, [Coast(wait), Remember(_Doubt(band, dv)), Impulse(dv, isp=engine.isp)])
            )
        steps = (Repeat([*daily, Coast(_NextReading(start))]),)

        def offsets(flight: Flight) -> Offsets:
            t = jnp.broadcast_to(flight.times, flight.states.shape[:-1])  # type: ignore[arg-type, union-attr]
            orbit = along_flight(t, flight.states)  # type: ignore[arg-type]
            values = orbit.mean_east if self.mean_only else orbit.east, safe.norm(orbit.pole)
            limit = np.inf if self.inclination is None else self.inclination
            return Offsets(t, safe.stack(*values), safe.stack(self.half_width, limit))

        span = concrete(mission.end - start)
        if span is None:
            raise ValueError("A GeoBox samples its flight, so jit must not hide the duration.")
        times = start[..., None] + np.arange(0.0, np.nanmax(span), _SAMPLE)
        return Controller(mission._with(steps=steps, memory=memory.packed()), offsets, times)
