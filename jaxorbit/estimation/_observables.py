"""What ground stations observe: ranges, their rates, and angles."""

from typing import Any

import jax
import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.model import shared, static
from jaxorbit._core.typing import Instant, Km, KmPerSecond, Listed, Radians, Seconds
from jaxorbit.estimation._measurements import Modelled
from jaxorbit.estimation._signal import LEGS, TAGS, Direction, Predictor, Range, RangeRate
from jaxorbit.estimation._station import TrackingStation, body_state, turned
from jaxorbit.estimation._troposphere import Troposphere
from jaxorbit.frames import Station
from jaxorbit.time import EarthOrientation, Epoch

_LONGEST_COUNT = 120.0  # s, over which one Runge-Kutta step is good to 1e-6 km/s


class FromStation(Modelled):
    station: Station = shared()
    troposphere: Troposphere | None = shared()
    link: str = static()
    tag: str = static()

    def _observed_by(
        self, station: Station, troposphere: Troposphere | None, link: str, tag: str
    ) -> None:
        if not isinstance(station, Station):
            raise TypeError(f"{type(self).__name__} take a frames.Station first; got {station!r}.")
        if not isinstance(troposphere, Troposphere | None):
            raise TypeError(f"troposphere must be a Troposphere(...); got {troposphere!r}.")
        for weather in jax.tree.leaves(troposphere):
            validate.common_shape({"times": self.times.shape, "troposphere": weather.shape})
        self._set(station=station, troposphere=troposphere)
        self._set(link=validate.choice(link, LEGS, "link"), tag=validate.choice(tag, TAGS, "tag"))

    @property
    def _source(self) -> str:
        return getattr(self.station, "name", "")

    def _rows(self, array: Any) -> Any:
        return array + np.zeros((self.times.shape[0], 1))

    def _signal(self, epochs: Epoch | None, eop: EarthOrientation | None) -> dict[str, Any]:
        """The fields that every ``Signal`` has."""
        if epochs is None:
            raise ValueError(
                f"{type(self).__name__} from a station need the date; pass Dynamics(..., epoch=)."
            )
        station = self.station
        moves = isinstance(station, TrackingStation)
        position = station.position_at(epochs, eop=eop) if moves else station.position  # type: ignore[attr-defined]
        tides = getattr(station, "tides", False)
        basis = turned(np.eye(3, 6)[:, None], "ITRF", "GCRF", epochs, eop, tides)
        xp = namespace(basis, position, station)

        def inertial(vector: Any) -> Any:
            return sum(xp.asarray(vector)[..., k : k + 1] * basis[k, :, :3] for k in range(3))

        east, north, up = map(inertial, xp.moveaxis(xp.asarray(station.axes), -2, 0))
        return {
            "link": self.link,
            "tag": self.tag,
            "site": inertial(position),
            "east": east,
            "north": north,
            "up": up,
            "spin": xp.cross(basis[..., :3], basis[..., 3:]).sum(axis=0) / 2,
            "air": self.troposphere and self.troposphere._over(station, epochs),
        }


class _Distances(FromStation):
    antenna: Any = shared()

    def _set_antenna(self, antenna: Km | Listed | None) -> None:
        self._set(antenna=None if antenna is None else validate.vectors(antenna, 3, "antenna"))

    @property
    def _antenna_rows(self) -> Any:
        return None if self.antenna is None else self._rows(self.antenna[..., None, :])


class Ranges(_Distances):
    """Distances from a station.

    Args:
        station: a ``frames.Station``, or a ``TrackingStation`` for its name, drift and tides.
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T)``, km. A two-way range is half of the round trip. NaN is left out.
        sigma: their standard deviation, km.
        link: "geometric" is the distance at one instant. "two-way", "one-way" (down to the station)
            and "uplink" have the light time, and the delay by the Earth's gravity.
        tag: whether the times are those of the signal's "receive", "transmit" or "bounce".
        troposphere: the weather, if the values still hold the air's delay.
        bias: ``(...,)`` that the values have over the truth, such as a transponder's delay, km.
        offset: how far in front of its centre of mass the satellite reflects, km: 0.251e-3 for
            LAGEOS.
        antenna: ``(3,)`` from the centre of mass on the orbit's RTN axes, km.
        modulus: the length at which ambiguous ranges start again from zero, km.

    Examples:
        >>> site = jo.estimation.TrackingStation("Home", 0.84, 0.2, 0.5)
        >>> ranges = jo.estimation.Ranges(
        ...     site, [0.0, 60.0], [1200.5, 950.2], 0.005,
        ...     link="two-way", troposphere=jo.estimation.Troposphere(),
        ... )
    """

    offset: Any = shared()
    modulus: Any = shared()

    def __init__(
        self,
        station: Station,
        times: Instant,
        values: Km,
        sigma: Km = 1e-3,
        *,
        link: str = "geometric",
        tag: str = "receive",
        troposphere: Troposphere | None = None,
        bias: Km = 0.0,
        offset: Km = 0.0,
        antenna: Km | Listed | None = None,
        modulus: Km = 0.0,
    ) -> None:
        self._fill(times, values, sigma)
        self._observed_by(station, troposphere, link, tag)
        self._set_bias(bias)
        self._set_antenna(antenna)
        wanted = "in km, and under 100 m"
        self._set(offset=validate.checked(offset, "offset", lambda x: abs(x) < 0.1, wanted))
        self._set(modulus=validate.non_negative(modulus, "modulus"))

    @property
    def _period(self) -> Any:
        return self.modulus

    def _predictor(self, epochs: Epoch | None, eop: EarthOrientation | None) -> Predictor:
        offset = self._rows(self.offset[..., None, None])
        return Range(**self._signal(epochs, eop), offset=offset, antenna=self._antenna_rows)


class RangeRates(_Distances):
    """The rates of what ``Ranges`` would measure, as from a Doppler shift. Receding is positive.

    Args:
        station: a ``frames.Station``, or a ``TrackingStation`` for its name, drift and tides.
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T)``, km/s. A two-way rate is half of the round trip's. NaN is left out.
        sigma: their standard deviation, km/s.
        link: as for ``Ranges``.
        tag: as for ``Ranges``.
        troposphere: the weather, if the values still hold the air's delay.
        bias: ``(...,)`` that the values have over the truth, km/s.
        antenna: ``(3,)`` from the centre of mass on the orbit's RTN axes, km.
        interval: for a counted Doppler, the seconds over which each value is the mean; at most
            120. The times are those of its middle.
    """

    interval: Any = shared()

    def __init__(
        self,
        station: Station,
        times: Instant,
        values: KmPerSecond,
        sigma: KmPerSecond = 1e-6,
        *,
        link: str = "geometric",
        tag: str = "receive",
        troposphere: Troposphere | None = None,
        bias: KmPerSecond = 0.0,
        antenna: Km | Listed | None = None,
        interval: Seconds | None = None,
    ) -> None:
        self._fill(times, values, sigma)
        self._observed_by(station, troposphere, link, tag)
        self._set_bias(bias)
        self._set_antenna(antenna)
        if interval is not None:
            wanted = f"over 0 and at most {_LONGEST_COUNT:g} s"
            interval = validate.checked(
                interval, "interval", lambda x: (x > 0) & (x <= _LONGEST_COUNT), wanted
            )
        self._set(interval=interval)

    def _predictor(self, epochs: Epoch | None, eop: EarthOrientation | None) -> Predictor:
        return RangeRate(
            **self._signal(epochs, eop),
            offset=self._rows(0.0),
            antenna=self._antenna_rows,
            interval=None if self.interval is None else self._rows(self.interval[..., None]),
        )


class _Angles(FromStation):
    size = 2

    def _finish(
        self, station: Station, troposphere: Troposphere | None, link: str, bias: Radians
    ) -> None:
        link = validate.choice(link, ("geometric", "one-way"), "link")
        self._observed_by(station, troposphere, link, "receive")
        self._set_bias(bias)
        validate.latitude(self.values[..., 1], "The second angle")

    @property
    def _period(self) -> Any:
        return safe.TWO_PI


class AzEl(_Angles):
    """Azimuths, from north through east, and elevations.

    Args:
        station: a ``frames.Station``, or a ``TrackingStation`` for its name, drift and tides.
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T, 2)``, rad. NaN is left out.
        sigma: their standard deviation, rad.
        link: "geometric" is the direction at one instant. "one-way" is that of the signal received
            at these times, with its light time and the station's aberration.
        troposphere: the weather, if the elevations are still refracted.
        bias: ``(..., 2)`` that the values have over the truth, rad.
    """

    def __init__(
        self,
        station: Station,
        times: Instant,
        values: Radians,
        sigma: Radians = 1e-5,
        *,
        link: str = "geometric",
        troposphere: Troposphere | None = None,
        bias: Radians = 0.0,
    ) -> None:
        self._fill(times, values, sigma)
        self._finish(station, troposphere, link, bias)

    def _predictor(self, epochs: Epoch | None, eop: EarthOrientation | None) -> Predictor:
        signal = self._signal(epochs, eop)
        velocity = namespace(signal["site"]).cross(signal["spin"], signal["site"])
        return Direction(**signal, observer=velocity)


class RaDec(_Angles):
    """Right ascensions and declinations on the GCRF's axes, as seen from a station.

    Args:
        station: a ``frames.Station``, or a ``TrackingStation`` for its name, drift and tides.
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T, 2)``, rad. NaN is left out.
        sigma: their standard deviation, rad.
        link: "geometric" is the direction at one instant, and "one-way" has the light time.
        astrometric: whether they were read off the catalog places of stars, and still hold the
            yearly aberration of up to 20″. It needs ``link="one-way"``.
        bias: ``(..., 2)`` that the values have over the truth, rad.
    """

    astrometric: bool = static()

    def __init__(
        self,
        station: Station,
        times: Instant,
        values: Radians,
        sigma: Radians = 1e-5,
        *,
        link: str = "geometric",
        astrometric: bool = False,
        bias: Radians = 0.0,
    ) -> None:
        self._fill(times, values, sigma)
        self._finish(station, None, link, bias)
        self._set(astrometric=bool(astrometric))
        if astrometric and self.link == "geometric":
            raise ValueError('Astrometric angles have a light time; pass link="one-way".')

    def _predictor(self, epochs: Epoch | None, eop: EarthOrientation | None) -> Predictor:
        signal = self._signal(epochs, eop)
        x, y, z = map(self._rows, np.eye(3))
        # The stars' places are those seen by an observer at rest beside the Sun.
        observer = body_state("sun", epochs)[:, 3:] if epochs and self.astrometric else 0 * x
        return Direction(**signal | {"east": y, "north": x, "up": z}, observer=observer)
