"""How the neutral air delays a signal and bends it."""

from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Metres, Numbers, Numeric, Pascals, Unit
from jaxorbit.frames import Station
from jaxorbit.time import Epoch

Kelvins = Annotated[Numbers, Unit(("K",))]

_FREEZING = 273.15  # K
_LOWEST = np.sin(np.radians(1.0))  # under this elevation the delay is held
_BENDING_ITERATIONS = 4
# Mendes et al. (2002), FCULa. For a, b and c: the constant, and the factors of the temperature
# in °C, of the cosine of the latitude, and of the height in m.
_FCUL = np.array(
    [
        (12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11),
        (30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10),
        (6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9),
    ]
)
# Niell (1996): a, b and c at each of these latitudes.
_LATITUDES = np.radians([15.0, 30.0, 45.0, 60.0, 75.0])
_DRY_MEAN = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_DRY_SWING = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_BY_HEIGHT = (2.53e-5, 5.49e-3, 1.14e-3)
# The climate of RTCA's DO-229 at sea level, at the same latitudes: the pressure (hPa), the
# temperature (K), the water vapour's pressure (hPa), the lapse rate (K/km) and that of the vapour.
_CLIMATE = (
    (1013.25, 1017.25, 1015.75, 1011.75, 1013.00),
    (299.65, 294.15, 283.15, 272.15, 263.65),
    (26.31, 21.79, 11.66, 6.78, 4.11),
    (6.30, 6.05, 5.58, 5.39, 4.53),
    (2.77, 3.15, 2.57, 1.81, 1.55),
)
_CLIMATE_SWING = (
    (0.0, -3.75, -2.25, -1.75, -0.50),
    (0.0, 7.0, 11.0, 15.0, 14.5),
    (0.0, 8.85, 7.24, 5.36, 3.39),
    (0.0, 0.25, 0.32, 0.81, 0.62),
    (0.0, 0.33, 0.46, 0.74, 0.30),
)
_AUTOCONVECTIVE = 34.163  # K/km: gravity over the gas constant of air
_NORTHERN_WINTER = 51571.0  # the modified Julian date of 28 January 2000
_YEAR = 365.25


def _fraction(sine: Any, a: Any, b: Any, c: Any) -> Any:
    """Marini's continued fraction."""
    return sine + a / (sine + b / (sine + c))


class Air(Model):
    """The air over a station at each observation, as layers ``(..., T, layers)``.

    Each has a delay at the zenith in km, a refractivity at the ground, and Marini's a, b and c.
    """

    zenith: Any = shared()
    refractivity: Any = shared()
    a: Any = shared()
    b: Any = shared()
    c: Any = shared()

    def delay(self, sine: Array) -> Array:
        """In km, at ``(..., T, 1)`` sines of the elevation in a vacuum."""
        shape = self.a, self.b, self.c
        mapping = _fraction(1.0, *shape) / _fraction(jnp.maximum(sine, _LOWEST), *shape)
        return (self.zenith * mapping).sum(axis=-1, keepdims=True)

    def refracted(self, elevation: Array, distance: Array) -> Array:
        """The apparent elevation. A near object is lifted a little less than a star."""
        apparent = elevation
        for _ in range(_BENDING_ITERATIONS):
            slant = 1 / _fraction(jnp.maximum(jnp.sin(apparent), 1e-9), self.a, self.b, self.c)
            lifts = slant * (self.refractivity - self.zenith * slant / distance)
            apparent = elevation + jnp.cos(apparent) * lifts[..., :2].sum(axis=-1, keepdims=True)
        return apparent


def _within(value: Numeric | None, name: str, low: float, high: float, unit: str) -> Any:
    if value is None:
        return None
    wanted = f"{unit}, from {low:g} to {high:g}"
    return validate.checked(value, name, lambda x: (x >= low) & (x <= high), wanted)


def _seasonal(means: Any, swings: Any, station: Station, epochs: Epoch) -> list[Any]:
    """Each row of a table by latitude, in this season."""
    xp = namespace(station, epochs)
    winter = xp.cos(2 * np.pi * (epochs.mjd("TAI") - _NORTHERN_WINTER) / _YEAR)
    winter = xp.where(station.latitude < 0, -winter, winter)

    def here(row: Any) -> Any:
        return xp.interp(abs(station.latitude), _LATITUDES, np.array(row))

    return [here(mean) - winter * here(swing) for mean, swing in zip(means, swings, strict=True)]


def _saturated(pressure: Any, temperature: Any) -> Any:
    """The pressure of saturated vapour in hPa, by the formula of the CIPM (Davis 1992)."""
    exponent = horner((33.93711047, -1.9121316e-2, 1.2378847e-5), temperature)
    saturated = 0.01 * namespace(temperature).exp(exponent - 6.3431645e3 / temperature)
    enhancement = 1.00062 + 3.14e-6 * pressure + 5.6e-7 * (temperature - _FREEZING) ** 2
    return enhancement * saturated


def _dispersion(wavelength: Any) -> tuple[Any, Any]:
    """Of dry air and of water vapour, against 532 nm: IERS Conventions (2010), 9.5 and 9.7."""
    square = (1e-6 / wavelength) ** 2
    lines = ((19990.975, 238.0185), (579.55174, 57.362))
    dry = sum(strength * (place + square) / (place - square) ** 2 for strength, place in lines)
    wet = horner((295.235, 3 * 2.6422, 5 * -0.032380, 7 * 0.004028), square)
    return 0.01 * 0.99995995 * dry, 0.003101 * wet


class Troposphere(Model):
    """The weather at a station, from which a signal's delay and refraction follow.

    Radio has Saastamoinen's delay at the zenith, and Niell's (1996) mapping functions. Light has
    the delay of Mendes and Pavlis (IERS Conventions 2010, 9.1). The ionosphere is not modelled.

    Args:
        pressure: Pa, one value or ``(T,)``; by default the usual for the place and the season.
        temperature: K; the same.
        humidity: relative, from 0 to 1; the same.
        wavelength: of light, m, such as 532e-9. Without one the signal is radio.
    """

    pressure: Pascals | None = shared(default=None)
    temperature: Kelvins | None = shared(default=None)
    humidity: Numeric | None = shared(default=None)
    wavelength: Metres | None = shared(default=None)

    def __post_init__(self) -> None:
        self._set(
            pressure=_within(self.pressure, "pressure", 3e4, 1.1e5, "in Pa"),
            temperature=_within(self.temperature, "temperature", 180, 335, "in K"),
            humidity=_within(self.humidity, "humidity", 0, 1, "a fraction"),
            wavelength=_within(self.wavelength, "wavelength", 3e-7, 2e-6, "of light in m"),
        )

    def _weather(self, station: Station, epochs: Epoch) -> tuple[Any, Any, Any]:
        """The pressure in hPa, the temperature, and the water vapour's pressure in hPa."""
        pressure, warmth, vapour, lapse, drying = _seasonal(
            _CLIMATE, _CLIMATE_SWING, station, epochs
        )
        cooling = 1 - lapse * station.altitude / warmth
        thinning = cooling ** (_AUTOCONVECTIVE / lapse)
        pressure = pressure * thinning if self.pressure is None else self.pressure / 100
        humidity = self.humidity
        if humidity is None:
            humidity = vapour * thinning ** (drying + 1) / _saturated(pressure, warmth * cooling)
        temperature = warmth * cooling if self.temperature is None else self.temperature
        return pressure, temperature, humidity * _saturated(pressure, temperature)

    def _radio_layers(self, station: Station, epochs: Epoch) -> list[tuple[Any, ...]]:
        pressure, temperature, vapour = self._weather(station, epochs)
        dry_shape = _seasonal(_DRY_MEAN, _DRY_SWING, station, epochs)
        wet_shape = _seasonal(_WET, np.zeros_like(_WET), station, epochs)
        dry = 2.2768e-6 * pressure / _gravity(station)
        wet = 2.277e-6 * (1255 / temperature + 0.05) * vapour
        # Niell's correction for the height is the difference of two more fractions.
        return [
            (dry, 77.6e-6 * pressure / temperature, *dry_shape),
            (wet, 0.373 * vapour / temperature**2, *wet_shape),
            (dry * station.altitude, 0.0, 0.0, 0.0, 0.0),
            (-dry * station.altitude, 0.0, *_BY_HEIGHT),
        ]

    def _light_layers(
        self, station: Station, epochs: Epoch, wavelength: Any
    ) -> list[tuple[Any, ...]]:
        pressure, temperature, vapour = self._weather(station, epochs)
        dry, wet = _dispersion(wavelength)
        metres = 0.002416579 * dry * pressure + 1e-4 * (5.316 * wet - 3.759 * dry) * vapour
        cosine = namespace(station).cos(station.latitude)
        variables = 1.0, temperature - _FREEZING, cosine, 1e3 * station.altitude
        shape = [sum(k * x for k, x in zip(row, variables, strict=True)) for row in _FCUL]
        square = (1e-6 / wavelength) ** 2
        # The phase's refractivity, as the IAG resolved in 1999.
        standard = horner((287.6155, 1.62887, 0.01360), square) * _FREEZING / 1013.25
        refractivity = 1e-6 * (standard * pressure - 11.27 * vapour) / temperature
        return [(1e-3 * metres / _gravity(station), refractivity, *shape)]

    def _over(self, station: Station, epochs: Epoch) -> Air:
        is_radio = self.wavelength is None
        layers = (
            self._radio_layers(station, epochs)
            if is_radio
            else self._light_layers(station, epochs, self.wavelength)
        )
        xp = namespace(layers)
        rows = np.zeros(len(epochs))
        columns = (xp.broadcast_arrays(*column, rows)[:-1] for column in zip(*layers, strict=True))
        return Air(*(xp.stack(column, axis=-1) for column in columns))


def _gravity(station: Station) -> Any:
    """At the middle of the air's column, over its value at sea level and 45°."""
    return 1 - 0.00266 * namespace(station).cos(2 * station.latitude) - 0.00028 * station.altitude
