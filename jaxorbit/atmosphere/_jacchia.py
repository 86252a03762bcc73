"""Jacchia's 1970 thermosphere, in the form of the Marshall Engineering Thermosphere."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Km, Numeric, Radians
from jaxorbit.atmosphere._base import Place, Thermosphere
from jaxorbit.atmosphere._cycles import Weather
from jaxorbit.atmosphere._us76 import GAS, RADIUS
from jaxorbit.constants import DAY, G0
from jaxorbit.time import J2000_MJD, EpochLike

_AVOGADRO = 6.02257e26
_WEIGHTS = (28.0134, 31.9988, 15.9994, 39.948, 4.0026, 1.00797)  # N2, O2, O, Ar, He, H
_MIXED_WEIGHT = (28.15204, -0.085586, 1.284e-4, -1.0056e-5, -1.021e-5, 1.5044e-6, 9.9826e-8)
_OBLIQUITY = 0.40909079


class JacchiaAir(Result):
    """The air, by Jacchia's model.

    Attributes:
        density: kg/m³.
        temperature: K.
        exospheric_temperature: K.
        pressure: Pa.
        molecular_weight: the mean, kg/kmol.
        n2: molecules of nitrogen per m³.
        o2: molecules of oxygen per m³.
        o: atoms of oxygen per m³.
        ar: atoms of argon per m³.
        he: atoms of helium per m³.
        h: atoms of hydrogen per m³.
        gravity: m/s².
        scale_height: of the pressure, km.
        heat_capacity_ratio: ``cp`` over ``cv``.
        cp: the specific heat at constant pressure, J/(kg K).
        cv: the specific heat at constant volume, J/(kg K).
    """

    density: Array
    temperature: Array
    exospheric_temperature: Array
    pressure: Array
    molecular_weight: Array
    n2: Array
    o2: Array
    o: Array
    ar: Array
    he: Array
    h: Array
    gravity: Array
    scale_height: Array
    heat_capacity_ratio: Array
    cp: Array
    cv: Array


def _power(x: Array, exponent: float) -> Array:
    return jnp.exp(exponent * elementary.log(jnp.maximum(x, 1e-100)))


def _sun(place: Place) -> tuple[Array, Array]:
    """The Sun's declination and local hour angle."""
    days = place.day - J2000_MJD + place.seconds / DAY
    mean = np.radians(280.46) + 0.017202792 * days
    anomaly = np.radians(357.528) + 0.01720197 * days
    sine, cosine = elementary.sincos(
        mean + 0.033423 * elementary.sin(anomaly) + 3.49e-4 * elementary.sin(2 * anomaly)
    )
    height = np.sin(_OBLIQUITY) * sine
    ascension = elementary.atan2(np.cos(_OBLIQUITY) * sine, cosine)
    sidereal = mean + safe.TWO_PI * (place.seconds / DAY - 0.5)
    hour = sidereal + elementary.atan2(place.sin_lon, place.cos_lon) - ascension
    return elementary.atan2(height, jnp.sqrt(1 - height**2)), hour


def _exosphere(
    place: Place, latitude: Array, declination: Array, hour: Array, weather: Weather
) -> Array:
    f107, mean, ap = weather._on(place.day)
    kp = getattr(weather, "kp", None)
    storm = ap + 100 * (1 - jnp.exp(-0.08 * ap)) if kp is None else 28 * kp + 0.03 * jnp.exp(kp)
    night = _power(abs(elementary.sin((latitude + declination) / 2)), 2.5)
    noon = _power(elementary.cos((latitude - declination) / 2), 2.5)
    bulge = (
        abs(elementary.cos((hour - 0.6457718 + 0.1047198 * elementary.sin(hour + 0.7504916)) / 2))
        ** 3
    )
    diurnal = (383 + 3.32 * mean + 1.8 * (f107 - mean)) * (
        1 + 0.31 * (night + (noon - night) * bulge)
    )
    season = safe.TWO_PI * (place.day_of_year - 1) / 365.2422
    season += (
        safe.TWO_PI * 0.1145 * (_power(0.5 + 0.5 * elementary.sin(season + 5.974262), 2.16) - 0.5)
    )
    semiannual = (0.349 + 0.206 * elementary.sin(season + 3.9531708)) * elementary.sin(
        2 * season + 4.3214352
    )
    return diurnal + storm + 2.41 + mean * semiannual


def _temperature(z: Array, exosphere: Array) -> Array:
    knee = 444.3807 + 0.02385 * exosphere - 392.8292 * jnp.exp(-0.0021357 * exosphere)
    rise = knee - 183
    room = (exosphere - knee) * (2 / np.pi)
    u = (z - 125) / 35
    above = 1.9 * rise * u * (1 + 4.5e-6 * (z - 125) ** 2 * safe.sqrt(z - 125))
    below = rise * u * (1.9 - u * u * (1.7 + 0.8 * u))
    return knee + jnp.where(u > 0, room * elementary.atan2(above, room), below)


def _gravity(z: Array) -> Array:
    return G0 * (RADIUS / (RADIUS + z)) ** 2


def _integral(function: Callable[[Array], Array], low: Numeric, high: Array, points: int) -> Array:
    """Gauss's rule, with its points crowded towards the bottom, where the integrand bends."""
    x, w = (v.reshape((-1,) + (1,) * high.ndim) for v in np.polynomial.legendre.leggauss(points))
    x = (x + 1) / 2
    return (high - low) * jnp.sum(w * x * function(jnp.asarray(low + (high - low) * x * x)), axis=0)


def _numbers(z: Array, exosphere: Array) -> list[Array]:
    """Number densities: mixed up to 105 km, then each gas in diffusive equilibrium."""

    def hydrostatic(z: Array) -> Array:
        return 1e3 * _gravity(z) / (GAS * _temperature(z, exosphere))

    def depth(z: Array) -> Array:
        lower = _integral(hydrostatic, 105.0, jnp.clip(z, 105, 125), 8)
        return lower + _integral(hydrostatic, 125.0, jnp.maximum(z, 125), 24)

    top = jnp.minimum(z, 105)
    weight = elementary.horner(_MIXED_WEIGHT, top - 100)
    base = _temperature(top, exosphere)
    column = _integral(
        lambda z: elementary.horner(_MIXED_WEIGHT, z - 100) * hydrostatic(z), 90.0, top, 10
    )
    total = _AVOGADRO * 3.46e-6 * 183 / (28.878 * base) * jnp.exp(-column)
    share = weight / 28.96
    mixed = 0.7811 * share, 1.20955 * share - 1, 2 * (1 - share), 0.009343 * share, 1.289e-5 * share
    here = _temperature(z, exosphere)
    fall = depth(z)
    numbers = [
        total * x * base / here * jnp.exp(-m * fall) for x, m in zip(mixed, _WEIGHTS, strict=False)
    ]
    numbers[4] *= _power(base / here, -0.38)
    warm = _temperature(500 + 0 * z, exosphere)
    hydrogen = jnp.exp(
        np.log(10) * elementary.horner((79.13, -39.4, 5.5), elementary.log(warm) / np.log(10))
    )
    hydrogen *= warm / here * jnp.exp(-_WEIGHTS[5] * (fall - depth(500 + 0 * z)))
    return [*numbers, jnp.where(z > 500, hydrogen, 1e6)]


class Jacchia70(Thermosphere):
    """Jacchia's 1970 model in its Marshall form, for 90 to 2500 km.

    Under 90 km, where the model ends, drag continues it with a scale height of 7 km.

    Args:
        weather: ``ConstantWeather`` or ``SpaceWeather``; the bundled history by default.
    """

    def __init__(self, weather: Weather | None = None) -> None:
        super().__init__(weather)

    def _air(self, place: Place) -> JacchiaAir:
        latitude = elementary.atan2(place.sin_lat, place.cos_lat)
        declination, hour = _sun(place)
        exosphere = _exosphere(place, latitude, declination, hour, self.weather)
        z = jnp.maximum(place.altitude, 90.0) + 0 * exosphere
        numbers = _numbers(z, exosphere)
        temperature = _temperature(z, exosphere)
        weight = sum(n * m for n, m in zip(numbers, _WEIGHTS, strict=True)) / sum(numbers)

        # Seasonal changes with latitude: helium's winter bulge, faired in from 440 to 500 km,
        # and the density of the lower thermosphere.
        tilt = (
            elementary.sin(0.7854 - jnp.where(declination < 0, -0.5, 0.5) * latitude) ** 3 - 0.35356
        )
        fairing = elementary.sin(np.pi / 120 * jnp.clip(z - 440, 0, 60)) ** 2
        numbers[4] *= jnp.exp(np.log(10) * 0.65 * abs(declination) / _OBLIQUITY * tilt * fairing)
        lower = (
            0.014 * (z - 90) * jnp.exp(-0.0013 * (z - 90) ** 2) * place.sin_lat * abs(place.sin_lat)
        )
        lower = jnp.where(
            z > 170, 0.0, lower * elementary.sin(0.0172 * (place.day_of_year - 1) + 1.72)
        )
        density = sum(n * m for n, m in zip(numbers, _WEIGHTS, strict=True)) / _AVOGADRO
        density *= jnp.exp(np.log(10) * lower + jnp.maximum(90 - place.altitude, 0) / 7)

        pressure = density * GAS * temperature / weight
        gravity = _gravity(z)
        ratio = (1.4 * sum(numbers[:2]) + 1.67 * sum(numbers[2:])) / sum(numbers)
        cv = pressure / (density * temperature * (ratio - 1))
        thermal = gravity, pressure / (1e3 * density * gravity), ratio, ratio * cv, cv
        return JacchiaAir._make(
            [density, temperature, exosphere, pressure, weight, *numbers, *thermal]
        )

    @public
    def air(
        self, altitude: Km, latitude: Radians, longitude: Radians, epoch: EpochLike
    ) -> JacchiaAir:
        """Every output of the model.

        Args:
            altitude: above the ellipsoid, km.
            latitude: geodetic, rad.
            longitude: east, rad.
            epoch: the dates, which broadcast against the place.

        Returns:
            The density, temperatures and make-up of the air.
        """
        altitude = validate.checked(altitude, "altitude", lambda z: z >= 90, "90 km or more")
        return self._air_at(altitude, latitude, longitude, epoch)
