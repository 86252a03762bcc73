"""The U.S. Standard Atmosphere, 1976."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.math.interpolation import lagrange
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Km
from jaxorbit.atmosphere._base import Layered
from jaxorbit.constants import G0

RADIUS = 6356.766  # km, for geopotential height
GAS = 8314.32  # J/(kmol K)
_AVOGADRO = 6.022169e26
_SEA_LEVEL_WEIGHT = 28.9644
_BASES = np.array([0.0, 11.0, 20.0, 32.0, 47.0, 51.0, 71.0])  # geopotential km
_LAPSES = np.array([-6.5, 0.0, 1.0, 2.8, 0.0, -2.8, -2.0])  # K/km
# Molecular weight over its sea-level value, every half kilometre from 80 to 86 km.
_WEIGHT_RATIO = 1 - 1e-6 * np.array([0, 4, 11, 29, 59, 91, 130, 171, 214, 259, 306, 359, 421.0])
_FINE = 0.1  # km between the samples of the upper atmosphere
_SPLINE = 0.5  # km between the knots of the density table


class _Gas(NamedTuple):
    weight: float
    at_86_km: float  # 1/m³
    thermal: float  # thermal diffusion factor
    diffusion: tuple[float, float]  # D = a / n * (T / 273.15)**b
    flux: tuple[float, float, float]  # Q, U and W of the vertical transport term


_DIFFUSING = (
    _Gas(15.9994, 8.6e16, 0.0, (6.986e20, 0.75), (-5.809644e-4, 56.90311, 2.706240e-5)),  # O
    _Gas(31.9988, 3.030898e19, 0.0, (4.863e20, 0.75), (1.366212e-4, 86.0, 8.333333e-5)),  # O2
    _Gas(39.948, 1.3514e18, 0.0, (4.487e20, 0.87), (9.434079e-5, 86.0, 8.333333e-5)),  # Ar
    _Gas(4.0026, 7.5817e14, -0.4, (1.7e21, 0.691), (-2.457369e-4, 86.0, 6.666667e-4)),  # He
)
_NITROGEN, _HYDROGEN = 28.0134, 1.00797


class StandardAir(Result):
    """The air, by the standard atmosphere.

    Attributes:
        temperature: K.
        pressure: Pa.
        density: kg/m³.
        speed_of_sound: km/s. Above 86 km it is only nominal.
        molecular_weight: the mean, kg/kmol.
    """

    temperature: Array
    pressure: Array
    density: Array
    speed_of_sound: Array
    molecular_weight: Array


def _lower(xp: Any, z: Any) -> tuple[Any, Any]:
    """Molecular-scale temperature and log pressure below 86 km."""
    height = RADIUS * z / (RADIUS + z)
    temperature = 288.15
    log_pressure = np.log(101325.0)
    hydrostatic = 1e3 * G0 * _SEA_LEVEL_WEIGHT / GAS
    for base, top, lapse in zip(_BASES, [*_BASES[1:], np.inf], _LAPSES, strict=True):
        rise = xp.where(height < top, height, top) - base
        rise = xp.where((rise < 0) & (base > 0), 0.0, rise)
        spent = xp.log1p(lapse * rise / temperature) / lapse if lapse else rise / temperature
        temperature = temperature + lapse * rise
        log_pressure = log_pressure - hydrostatic * spent
    return temperature, log_pressure


def _upper_temperature(xp: Any, z: Any) -> Any:
    arc = 263.1905 - 76.3232 * xp.sqrt(1 - ((xp.clip(z, 91, 110) - 91) / 19.9429) ** 2)
    tail = 1000 - 640 * xp.exp(-0.01875 * (z - 120) * (RADIUS + 120) / (RADIUS + z))
    return xp.where(z < 110, arc, xp.where(z < 120, 240 + 12 * (z - 110), tail))


@functools.cache
def _upper() -> np.ndarray:
    """Log number density and molecular weight from 86 to 1000 km, by the diffusion equations."""
    dz = _FINE / 5
    edges = 86 + dz * np.arange(round(914 / dz) + 1)
    z = edges[1:] - dz / 2
    warmth = _upper_temperature(np, edges)
    t = _upper_temperature(np, z)
    hydrostatic = 1e3 * G0 * (RADIUS / (RADIUS + z)) ** 2 / (GAS * t)

    def integral(values: np.ndarray) -> np.ndarray:
        return np.r_[0.0, np.cumsum(values) * dz]

    def middle(values: np.ndarray) -> np.ndarray:
        return np.sqrt(values[1:] * values[:-1])

    def settle(start: float, rate: np.ndarray) -> np.ndarray:
        return start * warmth[0] / warmth * np.exp(-integral(rate))

    eddy = 120 * np.exp(1 - 400 / (400 - np.clip(z - 95, 0, 19.999) ** 2))
    numbers = [settle(1.129794e20, hydrostatic * np.where(z < 100, _SEA_LEVEL_WEIGHT, _NITROGEN))]
    weights = np.array([_NITROGEN, *(gas.weight for gas in _DIFFUSING), _HYDROGEN])
    for k, gas in enumerate(_DIFFUSING):
        among = np.array(
            numbers[: 1 if k < 2 else 3]
        )  # oxygen moves through N2, the rest through all three
        mean = middle(weights[: len(among)] @ among / among.sum(0))
        d = gas.diffusion[0] / middle(among.sum(0)) * (t / 273.15) ** gas.diffusion[1]
        own = hydrostatic * gas.weight + gas.thermal * np.diff(np.log(warmth)) / dz
        rate = (d * own + eddy * hydrostatic * np.where(z < 100, _SEA_LEVEL_WEIGHT, mean)) / (
            d + eddy
        )
        q, u, w = gas.flux
        rate += q * (z - u) ** 2 * np.exp(-w * (z - u) ** 3)
        if k == 0:
            below = np.maximum(97 - z, 0)
            rate -= 3.416248e-3 * below**2 * np.exp(-5.008765e-4 * below**3)
        numbers.append(settle(gas.at_86_km, rate))

    anchor = round((500 - 86) / dz)  # hydrogen is fixed at 500 km and escapes upwards
    depth = integral(hydrostatic * _HYDROGEN)
    profile = (warmth[anchor] / warmth) ** 0.75 * np.exp(depth[anchor] - depth)
    d = 3.305e21 / middle(np.sum(numbers, axis=0)) * (t / 273.15) ** 0.5
    escape = integral(7.2e14 / (d * middle(profile)) * (z < 500))
    numbers.append((8e10 + escape[anchor] - escape) * profile * (edges >= 150))
    total = np.sum(numbers, axis=0)
    return np.stack([np.log(total), weights @ numbers / total], axis=-1)[::5]


def _standard(xp: Any, z: Any) -> StandardAir:
    low = xp.minimum(z, 86.0)
    high = xp.clip(z, 86.0, 1000.0)
    scaled, log_pressure = _lower(xp, xp.where(z <= 86, z, low))
    ratio = xp.interp(low, np.linspace(80, 86, 13), _WEIGHT_RATIO)
    log_number, weight = xp.moveaxis(lagrange(_upper(), (high - 86) / _FINE, 4), -1, 0)
    temperature = xp.where(z <= 86, scaled * ratio, _upper_temperature(xp, high))
    weight = xp.where(z <= 86, _SEA_LEVEL_WEIGHT * ratio, weight)
    pressure = xp.where(
        z <= 86, xp.exp(log_pressure), xp.exp(log_number) * GAS * temperature / _AVOGADRO
    )
    density = pressure * weight / (GAS * temperature)
    air = temperature, pressure, density, xp.sqrt(1.4 * pressure / density) / 1e3, weight
    return StandardAir(*(xp.where((z >= -5) & (z <= 1000), x, np.nan) for x in air))


@functools.cache
def _spline() -> np.ndarray:
    """Cubics of a natural spline through log density, and a straight line past each end."""
    y = np.log(_standard(np, np.arange(0, 1000.1, _SPLINE)).density)
    bend = np.zeros_like(y)
    for _ in range(60):  # Jacobi's iteration halves the error each time
        bend[1:-1] = (6 * np.diff(y, 2) - bend[2:] - bend[:-2]) / 4
    slope = np.diff(y) - (2 * bend[:-1] + bend[1:]) / 6
    cubics = np.stack([y[:-1], slope, bend[:-1] / 2, np.diff(bend) / 6], axis=-1)
    last = np.diff(y)[-1] + bend[-2] / 6
    return np.vstack([[y[0] - slope[0], slope[0], 0, 0], cubics, [y[-1], last, 0, 0]])


class US76(Layered):
    """The U.S. Standard Atmosphere, 1976.

    Drag and ``density_at`` use a smooth table of it, which goes on exponentially above 1000 km and
    below sea level. ``air`` evaluates the model itself.
    """

    def profile(self, altitude: Array) -> Array:
        table = _spline()
        x = altitude / _SPLINE + 1
        row = jnp.clip(jnp.floor(jax.lax.stop_gradient(x)), 0, len(table) - 1)
        index = row.astype(jnp.int32)
        return jnp.exp(horner([jnp.take(c, index, mode="clip") for c in table.T], x - row))

    @public
    def air(self, altitude: Km) -> StandardAir:
        """Every output of the model.

        Args:
            altitude: geometric, from -5 to 1000 km.

        Returns:
            The temperature, pressure, density and more.
        """
        wanted = "from -5 to 1000 km"
        return _air(
            validate.checked(altitude, "altitude", lambda z: (z >= -5) & (z <= 1000), wanted)
        )


_air = jax.jit(functools.partial(_standard, jnp))
