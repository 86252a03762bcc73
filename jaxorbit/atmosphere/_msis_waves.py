"""NRLMSISE-00's expansions in latitude, local time, season, solar flux and magnetic activity.

Each takes many rows of coefficients at once, and returns one result a row on a new first axis.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import elementary
from jaxorbit.atmosphere._base import Place

# The model's own roundings of 2π a year, a day (in hours and in seconds) and a degree.
YEARLY = 1.72142e-2
_HOURLY = 0.2618
_SECONDLY = 7.2722e-5
_DEGREE = 1.74533e-2
Phase = tuple[Array, Array]  # sine and cosine


def _sum_of(a: Phase, b: Phase) -> Phase:
    return a[0] * b[1] + a[1] * b[0], a[1] * b[1] - a[0] * b[0]


def _wave(phase: Phase, lag: np.ndarray) -> Array:
    """cos(phase - lag)."""
    return phase[1] * np.cos(lag) + phase[0] * np.sin(lag)


# The orders and degrees of the associated Legendre functions that the model uses.
_LEGENDRE = [(order, degree) for order in range(4) for degree in range(max(order, 1), 8)]


@functools.cache
def _legendre_powers() -> np.ndarray:
    """``(powers, functions)``: their polynomials in the sine of the latitude."""
    table = np.zeros((_LEGENDRE[-1][1] + 1, len(_LEGENDRE)))
    for k, (order, degree) in enumerate(_LEGENDRE):
        powers = legendre.leg2poly(legendre.Legendre.basis(degree).deriv(order).coef)
        table[: len(powers), k] = powers
    return table


class Basis(NamedTuple):
    """What depends on the place and the weather, and serves every row of coefficients."""

    legendre: Array  # a row for each of ``_LEGENDRE``
    longitude: Phase
    universal: Phase
    local: Phase
    year: Phase
    weather: tuple[Array, Array, Array]  # the day's flux over its mean, that over 150, and Ap

    @classmethod
    def at(cls, place: Place, weather: tuple[Array, ...]) -> "Basis":
        # One kernel for all the functions, since each kernel takes long to compile.
        column = (-1,) + (1,) * place.altitude.ndim
        orders = np.reshape([order for order, _ in _LEGENDRE], column)
        sine, cosine = materialize((place.sin_lat, place.cos_lat))
        table = elementary.horner([row.reshape(column) for row in _legendre_powers()], sine)
        table *= jnp.where(orders % 2 == 1, cosine, 1.0) * jnp.where(orders > 1, cosine**2, 1.0)
        f107, mean, ap = weather
        seconds, longitude = materialize((place.seconds, (place.sin_lon, place.cos_lon)))
        universal = elementary.sincos(_SECONDLY * seconds)
        local = _sum_of(elementary.sincos(np.pi / 43200 * seconds), longitude)
        year = elementary.sincos(YEARLY * materialize(place.day_of_year))
        found = cls(table, longitude, universal, local, year, (f107 - mean, mean - 150, ap))
        return materialize(found)

    def in_float32(self) -> "Basis":
        return materialize(jax.tree.map(lambda x: jnp.asarray(x, np.float32), self))


class Waves:
    """The model's expansions on a basis, in the precision of that basis."""

    def __init__(self, basis: Basis) -> None:
        self._legendre, self.longitude, self.universal, local, self.year, weather = basis
        self.daily_flux, self.mean_flux, self.ap = weather
        self.dtype = basis.legendre.dtype
        self.ndim = basis.legendre.ndim - 1
        self.half_year = _sum_of(self.year, self.year)
        twice = _sum_of(local, local)
        self.local = local, twice, _sum_of(twice, local)
        self.legendre = functools.cache(self._row)

    def _row(self, order: int, degree: int) -> Array:
        return self._legendre[_LEGENDRE.index((order, degree))]

    def columns(self, rows: np.ndarray) -> np.ndarray:
        return rows.T.reshape(rows.shape[::-1] + (1,) * self.ndim).astype(self.dtype)

    def _band(self, p: np.ndarray, order: int, first: int, *indices: int) -> Array:
        """Σ p[index] P(order, degree), over the degrees first, first + 2, ..."""
        terms = [p[k] * self.legendre(order, first + 2 * n) for n, k in enumerate(indices)]
        return sum(terms[1:], terms[0])

    def _semidiurnal(self, p: np.ndarray, annual: Array) -> Array:
        band = functools.partial(self._band, p)
        sine, cosine = self.local[1]
        even = (band(2, 2, 5, 41) + band(2, 3, 23, 35) * annual) * cosine
        return even + (band(2, 2, 8, 42) + band(2, 3, 33, 36) * annual) * sine

    def _seasons(self, p: np.ndarray) -> tuple[Array, Array, Array, Array]:
        yearly = (_wave(self.year, YEARLY * p[k]) for k in (13, 31))
        return *yearly, *(_wave(self.half_year, 2 * YEARLY * p[k]) for k in (17, 38))  # type: ignore[return-value]

    def activity(self, p: np.ndarray) -> Array:
        """Ap, made to saturate."""
        excess = self.ap - 4
        p = p.astype(self.dtype)
        rate = np.where(p[43] <= 0, 1e-5, p[43])
        return materialize(excess + (p[44] - 1) * (excess + jnp.expm1(-rate * excess) / rate))

    def upper(self, rows: np.ndarray) -> Array:
        """The expansion used in the thermosphere."""
        p = self.columns(rows)
        band = functools.partial(self._band, p)
        df = self.daily_flux
        dfa = self.mean_flux
        annual, even_annual, semiannual, odd_semiannual = self._seasons(p)
        daily = p[19] * df + p[20] * df * df
        total = p[30] + daily + p[19] * p[59] * df * dfa + p[21] * dfa + p[29] * dfa * dfa
        total += band(0, 2, 1, 2, 22) + band(0, 2, 14) * dfa + band(0, 1, 26)
        total += p[18] * even_annual + (p[15] + band(0, 2, 16)) * semiannual
        total += (1 + p[47] * dfa + daily) * band(0, 1, 9, 10) * annual + band(
            0, 1, 37
        ) * odd_semiannual

        (s1, c1), _, (s3, c3) = self.local
        tides = (band(1, 1, 3, 4, 27) + band(1, 2, 11) * annual) * c1 + self._semidiurnal(p, annual)
        tides += (band(1, 1, 6, 7, 28) + band(1, 2, 12) * annual) * s1
        tides += (band(3, 3, 39) + band(3, 4, 93, 46) * annual) * s3
        tides += (band(3, 3, 40) + band(3, 4, 94, 48) * annual) * c3
        total += (1 + p[49] * dfa + daily) * tides

        east = (
            band(1, 2, 64, 65, 66) + band(1, 1, 103, 104, 105) + band(1, 1, 109, 110, 111) * annual
        )
        west = (
            band(1, 2, 90, 91, 92) + band(1, 1, 106, 107, 108) + band(1, 1, 112, 113, 114) * annual
        )
        total += (1 + p[80] * dfa) * (east * self.longitude[1] + west * self.longitude[0])
        gain = (1 + band(0, 1, 95)) * (1 + p[81] * dfa) * (1 + band(0, 1, 119) * annual)
        total += gain * band(0, 1, 68, 69, 70) * _wave(self.universal, _SECONDLY * p[71])
        mixed = _sum_of(self.universal, _sum_of(self.longitude, self.longitude))
        total += band(2, 3, 76, 77, 78) * _wave(mixed, _SECONDLY * p[79]) * (1 + p[137] * dfa)

        storm = p[32] + band(0, 2, 45, 34) + band(0, 1, 100, 101, 102) * annual
        storm += band(1, 1, 121, 122, 123) * _wave(self.local[0], _HOURLY * p[124])
        storm += (
            (1 + band(0, 1, 120)) * band(1, 2, 60, 61, 62) * _wave(self.longitude, _DEGREE * p[63])
        )
        storm += band(1, 1, 115, 116, 117) * annual * _wave(self.longitude, _DEGREE * p[118])
        storm += band(0, 1, 83, 84, 85) * _wave(self.universal, _SECONDLY * p[75])
        return materialize(total + self.activity(p) * storm)

    def lower(self, rows: np.ndarray, activity: Array) -> Array:
        """The shorter expansion used for the temperatures under 120 km."""
        p = self.columns(rows)
        band = functools.partial(self._band, p)
        annual, even_annual, semiannual, odd_semiannual = self._seasons(p)
        total = p[21] * self.mean_flux + band(0, 2, 1, 2, 22) + band(0, 1, 26, 14, 59)
        total += (p[18] + band(0, 2, 47, 29)) * even_annual + (
            p[15] + band(0, 2, 16, 30)
        ) * semiannual
        total += band(0, 1, 9, 10, 20) * annual + band(0, 1, 37) * odd_semiannual

        (s1, c1), _, (s3, c3) = self.local
        total += (band(1, 1, 3, 4) + band(1, 2, 11) * annual) * c1 + self._semidiurnal(p, annual)
        total += (band(1, 1, 6, 7) + band(1, 2, 12) * annual) * s1
        total += band(3, 3, 39) * s3 + band(3, 3, 40) * c3 + activity * (p[32] + band(0, 2, 45))

        def swing(yearly: int, twice: int) -> Array:
            once = p[yearly] * _wave(self.year, YEARLY * p[yearly + 1])
            return once + p[twice] * _wave(self.half_year, 2 * YEARLY * p[twice + 1])

        east = (band(1, 2, 64, 65, 66) + band(1, 1, 74, 75, 76)) * self.longitude[1]
        west = (band(1, 2, 90, 91, 92) + band(1, 1, 77, 78, 79)) * self.longitude[0]
        gain = 1 + self.legendre(0, 1) * swing(80, 85) + swing(83, 87)
        return materialize(total + gain * (east + west))
