"""Coordinates on an ellipsoid."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.model import Model
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Km, Numeric, Position, Radians
from jaxorbit.constants import EARTH_FLATTENING, EARTH_RADIUS


class Geodetic(Result):
    """A place over an ellipsoid.

    Attributes:
        latitude: geodetic, rad.
        longitude: east, rad.
        altitude: above the ellipsoid, km.
    """

    latitude: Array
    longitude: Array
    altitude: Array


def meridian(
    rho: Array, z: Array, radius: Numeric, flattening: Numeric, iterations: int
) -> tuple[Array, Array, Array]:
    """Sine and cosine of latitude, and altitude, at distance ``rho`` from the axis (Bowring).

    One iteration gives the altitude to rounding and the latitude to 1e-8 rad.
    """

    def normalised(a: Array, b: Array) -> tuple[Array, Array]:
        inverse = rsqrt(a * a + b * b + 1e-200)
        return a * inverse, b * inverse

    ratio = 1 - flattening
    a_e_squared = radius * (1 - ratio * ratio)
    north = z
    out = ratio * ratio * rho
    for _ in range(iterations):
        sine, cosine = normalised(ratio * north, out)
        # Within 43 km of the Earth's centre the distance would turn negative, and cross the pole.
        north = z + a_e_squared / ratio * sine**3
        out = abs(rho - a_e_squared * cosine**3)
    sine, cosine = normalised(north, out)
    return (
        sine,
        cosine,
        rho * cosine + z * sine - jnp.sqrt(radius * (radius - a_e_squared * sine * sine)),
    )


@public
def to_geodetic(
    positions: Position, *, radius: Km = EARTH_RADIUS, flattening: Numeric = EARTH_FLATTENING
) -> Geodetic:
    """The geodetic coordinates of positions.

    Args:
        positions: ``(..., 3)`` body-fixed, km.
        radius: of the ellipsoid's equator, km; WGS 84 by default.
        flattening: of the ellipsoid.

    Returns:
        Their latitudes, longitudes and altitudes.
    """
    x, y, z = jnp.moveaxis(validate.vectors(positions, 3, "positions"), -1, 0)
    sine, cosine, altitude = meridian(safe.hypot(x, y), z, radius, flattening, 3)
    return Geodetic(safe.atan2(sine, cosine), safe.atan2(y, x), altitude)


@public
def from_geodetic(
    latitude: Radians,
    longitude: Radians,
    altitude: Km = 0.0,
    *,
    radius: Km = EARTH_RADIUS,
    flattening: Numeric = EARTH_FLATTENING,
) -> Array:
    """The position of a place over an ellipsoid.

    Args:
        latitude: geodetic, rad.
        longitude: east, rad.
        altitude: above the ellipsoid, km.
        radius: of the ellipsoid's equator, km; WGS 84 by default.
        flattening: of the ellipsoid.

    Returns:
        Body-fixed positions ``(..., 3)``, km.
    """
    latitude, longitude, altitude = validate.reals(validate.latitude(latitude), longitude, altitude)
    squash = (1 - validate.real(flattening)) ** 2
    sine = jnp.sin(latitude)
    across = radius / jnp.sqrt(1 - (1 - squash) * sine**2)
    rho = (across + altitude) * jnp.cos(latitude)
    north = (across * squash + altitude) * sine
    return safe.stack(rho * jnp.cos(longitude), rho * jnp.sin(longitude), north)


class Station(Model):
    """A site on the ground.

    Args:
        latitude: geodetic, rad.
        longitude: east, rad.
        altitude: above the ellipsoid, km.
        radius: of the ellipsoid's equator, km; WGS 84 by default.
        flattening: of the ellipsoid.
    """

    latitude: Radians
    longitude: Radians
    altitude: Km = 0.0
    radius: Km = EARTH_RADIUS
    flattening: Numeric = EARTH_FLATTENING

    def __post_init__(self) -> None:
        self._set(**{name: validate.real(value, name) for name, value in vars(self).items()})
        validate.latitude(self.latitude)
        validate.angle(self.longitude, "longitude", -safe.TWO_PI, safe.TWO_PI)

    @property
    def position(self) -> Array:
        """Body-fixed position ``(..., 3)`` in km."""
        place = self.latitude, self.longitude, self.altitude
        return from_geodetic(*place, radius=self.radius, flattening=self.flattening)

    @property
    def axes(self) -> Array:
        """Matrices ``(..., 3, 3)`` whose rows point east, north and up, in body-fixed axes."""
        latitude, longitude = validate.reals(self.latitude, self.longitude)
        up = from_geodetic(latitude, longitude, radius=1.0, flattening=0.0)
        east = safe.stack(-jnp.sin(longitude), jnp.cos(longitude), 0.0)
        return jnp.stack([east, jnp.cross(up, east), up], axis=-2)
