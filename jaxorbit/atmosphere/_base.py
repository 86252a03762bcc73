"""What every atmosphere has in common, and the exponential one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import Closure, call_elementwise, capture_method
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.model import Model, batch_shapes, shared
from jaxorbit._core.typing import KgPerCubicMetre, Km, Numeric, Radians
from jaxorbit.atmosphere._cycles import Weather
from jaxorbit.atmosphere._weather import SpaceWeather
from jaxorbit.time import Epoch, EpochLike, date_text

DRAG_FACTOR = 0.5 * 1e3
"""Turns density × area / mass × speed², in kg/m³, m², kg and km/s, into a drag in km/s²."""

_DAYS_BEFORE_MJD = 678575.0  # from 1 January of the year 1
_GREGORIAN_YEAR = 365.2425  # days


def _days_in(years: Array) -> Array:
    """In the first so many years. It divides no integers, which XLA does in a kernel apiece."""
    fours, hundreds, cycles = (jnp.floor((years + 0.5) * (1 / n)) for n in (4, 100, 400))
    return 365 * years + fours - hundreds + cycles


class Place(NamedTuple):
    """A geodetic position at a universal time. The arrays broadcast.

    Attributes:
        altitude: km above the ellipsoid.
        sin_lat: the sine of the latitude.
        cos_lat: its cosine.
        sin_lon: the sine of the east longitude.
        cos_lon: its cosine.
        day: the modified Julian day. An averaged flight runs it on smoothly.
        seconds: into that day. An averaged flight spreads them over the whole day.
    """

    altitude: Array
    sin_lat: Array
    cos_lat: Array
    sin_lon: Array
    cos_lon: Array
    day: Array
    seconds: Array

    @property
    def latitude(self) -> Array:
        """rad."""
        return jnp.arctan2(self.sin_lat, self.cos_lat)

    @property
    def longitude(self) -> Array:
        """East, from -π to π rad."""
        return jnp.arctan2(self.sin_lon, self.cos_lon)

    @property
    def day_of_year(self) -> Array:
        """1 on 1 January."""
        days = jnp.floor(self.day) + _DAYS_BEFORE_MJD
        # A mean year is at most two days out, so this is the count of whole years or one more.
        years = jnp.floor((days + 2) * (1 / _GREGORIAN_YEAR))
        this, last = _days_in(years), _days_in(years - 1)
        return self.day + (_DAYS_BEFORE_MJD + 1 - jnp.where(days < this, last, this))


class Atmosphere(Model):
    """Base of the models that ``forces.Drag`` takes. Subclass it to supply your own.

    Annotate its parameters as fields, which batch and differentiate, and write ``local_density``.
    If the density depends on altitude alone, subclass ``Layered``, which needs no epoch.
    """

    def local_density(self, place: Place) -> Array:
        """The density, element by element. A subclass defines this.

        Args:
            place: where and when, as a ``Place``.

        Returns:
            The density in kg/m³, in the shape to which the place's arrays broadcast.
        """
        raise NotImplementedError(f"{type(self).__name__} must define local_density(self, place).")

    def _density_within(self, place: Place, error: Array) -> Array:
        """The same, for a caller that allows this error in kg/m³, if that is any quicker."""
        return self.local_density(place)


class Layered(Atmosphere):
    """An atmosphere that depends on altitude alone. Entry, ascent and decay take these too."""

    def profile(self, altitude: Array) -> Array:
        """The density, element by element. A subclass defines this.

        Args:
            altitude: above the ellipsoid, km.

        Returns:
            The density, kg/m³.
        """
        raise NotImplementedError(f"{type(self).__name__} must define profile(self, altitude).")

    def local_density(self, place: Place) -> Array:
        return self.profile(place.altitude)

    @public
    def density_at(self, altitude: Km) -> Array:
        """The density alone.

        Args:
            altitude: geometric, km.

        Returns:
            The density, kg/m³.
        """
        return self.profile(validate.real(altitude, "altitude"))

    def _captured(self) -> "Layered":
        model = jax.tree.map(validate.real, self)
        return _CapturedProfile(model, capture_method(model, "profile", [()], (), "profile"))


class _CapturedProfile(Layered):
    """A user's atmosphere, as it behaved when this was made."""

    model: Layered
    method: Closure = shared()

    def profile(self, altitude: Array) -> Array:
        return call_elementwise(self.method, self.model, jnp.asarray(altitude))


class Exponential(Layered):
    """Air that thins exponentially with height.

    Args:
        density: at ``altitude``, kg/m³.
        altitude: of reference, km.
        scale_height: over which the density falls by a factor of e, km.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.3.
    """

    density: KgPerCubicMetre
    altitude: Km
    scale_height: Km

    def __post_init__(self) -> None:
        self._set(
            density=validate.non_negative(self.density, "density"),
            altitude=validate.real(self.altitude, "altitude"),
            scale_height=validate.positive(self.scale_height, "scale_height"),
        )

    def profile(self, altitude: Array) -> Array:
        return jnp.exp((self.altitude - altitude) / self.scale_height) * self.density


class Thermosphere(Atmosphere):
    """An atmosphere that follows the Sun and the space weather."""

    weather: Weather

    def __init__(self, weather: Weather | None = None) -> None:
        if not isinstance(weather, Weather | None):
            raise TypeError(
                "weather must be atmosphere.ConstantWeather or SolarCycles, the result of "
                f"jo.io.read_space_weather, or None for the bundled history; got {weather!r}."
            )
        self._set(weather=SpaceWeather.bundled() if weather is None else weather)

    def _air(self, place: Place) -> Any:
        raise NotImplementedError

    def local_density(self, place: Place) -> Array:
        return self._air(place).density

    def _air_at(
        self, altitude: Numeric, latitude: Numeric, longitude: Numeric, epoch: EpochLike
    ) -> Any:
        day, seconds = Epoch(epoch)._clock("UTC")
        first, end = self.weather._days()
        known = concrete(day)
        if known is not None and namespace(first) is np:
            if ((known < first) | (known >= end)).any():
                raise ValueError(
                    f"The space weather covers {date_text(first)} to {date_text(end - 1)}; give a "
                    "file that covers the date, or atmosphere.ConstantWeather."
                )
            self.weather._review(known)
        longitude = validate.angle(longitude, "longitude", -2 * np.pi, 2 * np.pi)
        return _evaluate(
            self, validate.real(altitude), validate.latitude(latitude), longitude, day, seconds
        )

    @public
    def density_at(
        self, altitude: Km, latitude: Radians, longitude: Radians, epoch: EpochLike
    ) -> Array:
        """The density alone.

        Args:
            altitude: above the ellipsoid, km.
            latitude: geodetic, rad.
            longitude: east, rad.
            epoch: the dates, which broadcast against the place.

        Returns:
            The density, kg/m³.
        """
        return self._air_at(altitude, latitude, longitude, epoch).density


@jit
def _evaluate(model: Thermosphere, *arguments: Array) -> Any:
    shape = jnp.broadcast_shapes(*map(jnp.shape, arguments), *batch_shapes(model).values())
    altitude, latitude, longitude, day, seconds = (jnp.broadcast_to(x, shape) for x in arguments)
    angles = jnp.sin(latitude), jnp.cos(latitude), jnp.sin(longitude), jnp.cos(longitude)
    air = model._air(Place(altitude, *angles, day, seconds))
    first, end = model.weather._days()
    return jax.tree.map(lambda x: jnp.where((day >= first) & (day < end), x, jnp.nan), air)
