"""NRLMSISE-00 (Picone, Hedin, Drob and Aikin), with daily Ap and mean local solar time.

Densities are worked in logarithms of number per cm³, with the gases on the first axis in the order
He, O, N2, O2, Ar, H, N.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import data
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import concatenate, fold, materialize
from jaxorbit._core.math import elementary
from jaxorbit._core.math.elementary import log
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Km, Radians
from jaxorbit.atmosphere._base import Place, Thermosphere
from jaxorbit.atmosphere._cycles import Weather
from jaxorbit.atmosphere._msis_profiles import (
    Earth,
    Layer,
    bates,
    corrections,
    dissociation,
    middle_atmosphere,
)
from jaxorbit.atmosphere._msis_waves import YEARLY, Basis, Waves
from jaxorbit.atmosphere._us76 import US76
from jaxorbit.time import EpochLike

_MASSES = np.array([4.0, 16.0, 28.0, 32.0, 40.0, 1.0, 14.0])
_THERMAL = np.array([-0.38, 0.0, 0.0, 0.0, 0.17, -0.38, 0.0])
_MIXED_BELOW = np.array([200.0, 300.0, 160.0, 250.0, 240.0, 320.0, 450.0])  # km
_ROWS = [0, 1, 2, 4, 5, 6, 7]  # of the gases in the table "pd"; row 3 is a temperature
_N2 = 2
# Of the density, with its waves in float32, over the standard atmosphere's. The rounding itself is
# a tenth of this; the rest allows for an active Sun.
_FLOAT32_ROUNDING = 2e-6


class MSISAir(Result):
    """The air, by NRLMSISE-00.

    Attributes:
        density: kg/m³, with the anomalous oxygen, as drag needs.
        temperature: K.
        exospheric_temperature: K.
        he: atoms of helium per m³.
        o: atoms of oxygen per m³.
        n2: molecules of nitrogen per m³.
        o2: molecules of oxygen per m³.
        ar: atoms of argon per m³.
        h: atoms of hydrogen per m³.
        n: atoms of nitrogen per m³.
        anomalous_o: atoms of hot oxygen per m³.
    """

    density: Array
    temperature: Array
    exospheric_temperature: Array
    he: Array
    o: Array
    n2: Array
    o2: Array
    ar: Array
    h: Array
    n: Array
    anomalous_o: Array


def _each(values: np.ndarray, like: Array) -> np.ndarray:
    """One value for each gas, on an axis before those of ``like``."""
    return values.reshape((-1,) + (1,) * like.ndim)


def _lower_waves(rows: np.ndarray, waves: Waves) -> Array:
    return waves.lower(rows, waves.activity(data.arrays("nrlmsise00")["pd"][3]))


class _Gases(NamedTuple):
    numbers: Array  # per cm³
    temperature: Array


class _Column:
    """The air over each point. What only matters low down is skipped if no point is there."""

    def __init__(self, place: Place, weather: tuple[Array, ...], is_rough: Array | None) -> None:
        c = data.arrays("nrlmsise00")
        ptm = c["ptm"]
        z = place.altitude
        self.place = place
        self.basis = Basis.at(place, weather)
        self.rough_basis = None if is_rough is None else self.basis.in_float32()
        self.is_rough = is_rough
        self.base = ptm[5]
        self.joint = c["pdl"][1, 15]  # above this the profile is Bates's
        self.mean_flux = weather[1] - 150
        cos2 = 1 - 2 * place.sin_lat**2
        gravity = 980.616 * (1 - 0.0026373 * cos2)
        self.earth = Earth(gravity, 2e-5 * gravity / (3.085462e-6 + 2.27e-9 * cos2))

        rows = np.vstack([c["pd"], c["pt"], c["ps"]])
        upper = self._summed(lambda waves: waves.upper(rows))
        self.exosphere = ptm[0] * c["pt"][0] * (1 + jnp.where(z > self.joint, upper[9], 0.0))
        self.near = ptm[1] * c["pd"][3, 0] * (1 + upper[3])
        slope = ptm[3] * c["ps"][0] * (1 + jnp.where(z > 72.5, upper[10], 0.0))
        self.shape = slope / (self.exosphere - self.near)
        at_base = np.log(c["pdm"][:7, 0] * c["pd"][_ROWS, 0])
        self.start = _each(at_base, z) + upper[np.array(_ROWS)]
        self.hot_wave = upper[8]

    def _bates(self, z: Array) -> tuple[Array, Array]:
        return bates(self.earth, z, self.base, self.exosphere, self.near, self.shape)

    def _summed(self, terms: Callable[[Waves], Array]) -> Array:
        """The terms, in float32 at the points where the density may be rough."""
        if self.is_rough is None or self.rough_basis is None:
            return terms(Waves(self.basis))
        is_rough, single = self.is_rough, terms(Waves(self.rough_basis)).astype(float)
        return lax.cond(
            is_rough.all(),
            lambda: single,
            lambda: jnp.where(is_rough, single, terms(Waves(self.basis))),
        )

    def _diffusive(self, cooling: Array, depth: Array) -> tuple[Array, Array]:
        """Each gas as if it had settled by its own weight, and what dissociation adds."""
        z = self.place.altitude
        split = dissociation(jnp.maximum(z, 72.5), self.mean_flux)
        settled = self.start + (1 + _each(_THERMAL, z)) * cooling - _each(_MASSES, z) * depth
        return settled, jnp.where(_each(_MASSES, z) == 32, materialize(split), 0.0)

    def separated(self) -> _Gases:
        """For points that are all above the last of the mixing."""
        warmth, depth = materialize(self._bates(jnp.maximum(self.place.altitude, self.joint)))
        settled, split = self._diffusive(materialize(log(self.near / warmth)), depth)
        return _Gases(materialize(jnp.exp(settled + split)), warmth)

    def _lower_thermosphere(self) -> tuple[Layer, Array, Array]:
        """The profile from the joint down to 72.5 km, and its temperature and gradient there."""
        c = data.arrays("nrlmsise00")
        ptm = c["ptm"]
        z = self.place.altitude
        rows = np.vstack([c["ptl"], c["pma"][8]])
        lower = self._summed(functools.partial(_lower_waves, rows))
        varied = jnp.where(z < 300, lower, 0.0)
        nodes = [ptm[k] * c["ptl"][n, 0] / (1 - varied[n]) for n, k in enumerate((6, 2, 7, 4))]
        gradient = ptm[8] * c["pma"][8, 0] * (1 + varied[4]) / (1 - varied[3]) ** 2
        at_joint = self._bates(self.joint + 0 * z)[0]
        stretch = ((self.earth.radius + self.base) / (self.earth.radius + self.joint)) ** 2
        slope = (self.exosphere - at_joint) * self.shape * stretch
        heights = self.joint, 110.0, 100.0, 90.0, 72.5
        return Layer(self.earth, heights, [at_joint, *nodes], slope, gradient), nodes[3], gradient

    def _turbopauses(self) -> Array:
        c = data.arrays("nrlmsise00")
        z = self.place.altitude
        season = elementary.cos(YEARLY * (self.place.day_of_year - c["pt"][13]))
        swing = c["pdl"][1, 24] * (1 + c["pdl"][0, 24] * self.place.sin_lat * season)
        return _each(c["pdm"][:7, 2], z) * jnp.where(_each(_MASSES, z) == 28, swing + 0 * z, 1.0)

    def anywhere(self) -> _Gases:
        c = data.arrays("nrlmsise00")
        pdm = c["pdm"]
        z = self.place.altitude
        mean_mass = pdm[_N2, 4]
        masses = _each(_MASSES, z)
        layer, bottom, gradient = self._lower_thermosphere()

        # The profile at the point itself and at each gas's turbopause.
        heights = concatenate([z[None], self._turbopauses()])
        warmth, depth = self._bates(jnp.where(heights < self.joint, self.joint, heights))
        inverse, extra = layer.at(heights)
        warmth = jnp.where(heights < self.joint, 1 / inverse, warmth)
        warmth, cooling, depth = materialize((warmth, log(self.near / warmth), depth + extra))

        settled, split = self._diffusive(cooling[0], depth[0])
        anchor = self.start + _each(_THERMAL, z) * cooling[1:] - (masses - mean_mass) * depth[1:]
        mixed = anchor + cooling[0] - mean_mass * depth[0]
        sharpness = pdm[_N2, 3] * c["pdl"][1, 5] / (mean_mass - masses)
        gap = sharpness * (mixed - settled)
        blend = jnp.where(
            gap > 10, gap, jnp.where(gap < -10, 0.0, log(1 + jnp.exp(jnp.minimum(gap, 10))))
        )
        low = corrections(jnp.maximum(z, 72.5), anchor[_N2] - anchor, self.mean_flux)
        mixing = jnp.where(z <= _each(_MIXED_BELOW, z), blend / sharpness + low, 0.0)
        numbers = materialize(jnp.exp(settled + split + mixing))

        def with_lower_air() -> _Gases:
            """Under 72.5 km the air passes, over 10 km, to being fully mixed."""
            middle = _lower_waves(c["pma"], Waves(self.basis))
            cold, column = materialize(middle_atmosphere(self.earth, z, middle, bottom, gradient))
            share = jnp.clip((z - 62.5) / 10, 0.0, 1.0)
            nitrogen = jnp.exp(mixed[_N2] - mean_mass * column) * bottom / cold
            nitrogen *= 1 + (numbers[_N2] * jnp.exp(-mixed[_N2]) - 1) * share
            ratios = _each(np.array([pdm[0, 1], 0, 1, pdm[3, 1], pdm[4, 1], 0, 0]), z)
            shares = (ratios + (numbers / numbers[_N2] - ratios) * share) * (ratios > 0)
            stirred = jnp.where(z < 72.5, materialize(nitrogen) * shares, numbers)
            return _Gases(stirred, jnp.where(z < 72.5, cold, warmth[0]))

        return lax.cond((z < 72.5).any(), with_lower_air, lambda: _Gases(numbers, warmth[0]))

    def anomalous_oxygen(self) -> Array:
        c = data.arrays("nrlmsise00")
        row = c["pdm"][7]
        z = self.place.altitude
        temperature = row[9] * c["pdl"][0, 6]
        base = row[4]
        width = row[5]
        held = jnp.maximum(z, self.joint)
        thinning = width * self.earth.gravity_over_r(base) * (jnp.exp((base - held) / width) - 1)
        thinning += self.earth.gravity_over_r(self.base) * self.earth.height(held, self.base)
        number = row[0] * c["pd"][8, 0] * jnp.exp(self.hot_wave - 16 / temperature * thinning)
        return number * (z >= 72.5)


@part
def _evaluate(place: Place, weather: tuple[Array, ...], is_rough: Array | None = None) -> MSISAir:
    column = _Column(place, weather, is_rough)
    z = place.altitude
    gases = lax.cond((z <= _MIXED_BELOW.max()).any(), column.anywhere, column.separated)
    numbers = 1e6 * gases.numbers
    anomalous = 1e6 * column.anomalous_oxygen()
    density = 1.66e-27 * (fold(jnp.add, _each(_MASSES, z) * numbers, 1) + 16 * anomalous)
    return MSISAir._make([density, gases.temperature, column.exosphere, *numbers, anomalous])


class NRLMSISE00(Thermosphere):
    """The NRLMSISE-00 model, from the ground up, with daily Ap.

    Args:
        weather: ``ConstantWeather`` or ``SpaceWeather``; the bundled history by default.
    """

    def __init__(self, weather: Weather | None = None) -> None:
        super().__init__(weather)

    def _air(self, place: Place) -> MSISAir:
        return _evaluate(place, self.weather._on(place.day))

    def _density_within(self, place: Place, error: Array) -> Array:
        is_rough = _FLOAT32_ROUNDING * US76().profile(place.altitude) <= error
        return _evaluate(place, self.weather._on(place.day), is_rough).density

    @public
    def air(self, altitude: Km, latitude: Radians, longitude: Radians, epoch: EpochLike) -> MSISAir:
        """Every output of the model.

        Args:
            altitude: above the ellipsoid, km.
            latitude: geodetic, rad.
            longitude: east, rad.
            epoch: the dates, which broadcast against the place.

        Returns:
            The density, temperatures and make-up of the air.
        """
        return self._air_at(altitude, latitude, longitude, epoch)
