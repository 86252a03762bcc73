"""NRLMSISE-00 (Picone, Hedin, Drob and Aikin), with daily Ap and mean local solar time.

Densities are worked in logarithms of number per cm³, with the gases on the first axis in the order
He, O, N2, O2, Ar, H, N.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import data
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.fusion import concatenate, fold, materialize
from jaxorbit._core.math import elementary
from jaxorbit._core.math.elementary import log
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Km, Radians
from jaxorbit.atmosphere._base import Place, Thermosphere
from jaxorbit.atmosphere._cycles import Weather
from jaxorbit.atmosphere._msis_waves import YEARLY, Waves
from jaxorbit.time import EpochLike

_GAS = 831.4
_MASSES = np.array([4.0, 16.0, 28.0, 32.0, 40.0, 1.0, 14.0])
_THERMAL = np.array([-0.38, 0.0, 0.0, 0.0, 0.17, -0.38, 0.0])
_MIXED_BELOW = np.array([200.0, 300.0, 160.0, 250.0, 240.0, 320.0, 450.0])  # km
_ROWS = [0, 1, 2, 4, 5, 6, 7]  # of the gases in the table "pd"; row 3 is a temperature
_N2 = 2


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


class _Earth(NamedTuple):
    """Surface gravity (cm/s²) and effective radius at a latitude."""

    gravity: Array
    radius: Array

    def height(self, z: Any, base: Any) -> Array:
        """Geopotential height above ``base``."""
        return (z - base) * (self.radius + base) / (self.radius + z)

    def pull(self, z: Any) -> Array:
        return self.gravity * (self.radius / (self.radius + z)) ** 2 / _GAS


class _Layer:
    """A clamped cubic spline of 1/T in geopotential height, from ``nodes[0]`` downwards."""

    def __init__(
        self,
        earth: _Earth,
        nodes: Sequence[float],
        temperatures: Sequence[Array],
        top: Array,
        bottom: Array,
    ) -> None:
        self.earth, self.nodes = earth, nodes
        self.x = [earth.height(z, nodes[0]) for z in nodes]
        self.y = [1 / t for t in temperatures]
        stretch = ((earth.radius + nodes[-1]) / (earth.radius + nodes[0])) ** 2
        widths: list[Any] = [0.0, *(b - a for a, b in zip(self.x, self.x[1:], strict=False)), 0.0]
        chords = [(b - a) / w for a, b, w in zip(self.y, self.y[1:], widths[1:], strict=False)]
        slopes = [-top * self.y[0] ** 2, *chords, -bottom * self.y[-1] ** 2 * stretch]
        sweep: list[Any] = [(0.0, 0.0)]  # Thomas's algorithm for the second derivatives
        for k in range(len(nodes)):
            pivot = 1 / (2 * (widths[k] + widths[k + 1]) - widths[k] * sweep[-1][0])
            right = 6 * (slopes[k + 1] - slopes[k]) - widths[k] * sweep[-1][1]
            sweep.append((widths[k + 1] * pivot, right * pivot))
        self.bends: list[Any] = [0.0]
        for factor, value in sweep[:0:-1]:
            self.bends.insert(0, value - factor * self.bends[0])
        self.x, self.y, self.bends = materialize((self.x, self.y, self.bends[:-1]))

    def at(self, z: Array) -> tuple[Array, Array]:
        """1/T, and the integral of g/RT from the top, at altitudes held inside the layer."""
        z = jnp.where(z > self.nodes[0], self.nodes[0], z)
        z = jnp.maximum(z, self.nodes[-1]) if self.nodes[-1] > 0 else z
        x = self.earth.height(z, self.nodes[0])
        inverse = self.y[0]
        area = jnp.zeros(())
        for k in range(len(self.nodes) - 1):
            width = self.x[k + 1] - self.x[k]
            low, high = self.bends[k : k + 2]
            u = jnp.maximum((x - self.x[k]) / width, 0.0)
            u = u if k == len(self.nodes) - 2 else jnp.minimum(u, 1.0)
            rise = self.y[k + 1] - self.y[k] - width**2 * (2 * low + high) / 6
            cubic = self.y[k], rise, width**2 * low / 2, width**2 * (high - low) / 6
            inverse = inverse + u * elementary.horner(cubic[1:], u)
            area += width * u * elementary.horner([c / (n + 1) for n, c in enumerate(cubic)], u)
        return inverse, self.earth.pull(self.nodes[0]) * area


def _bates(
    earth: _Earth, z: Array, base: float, far: Any, near: Any, shape: Any
) -> tuple[Array, Array]:
    """Temperature of a Bates profile, and the integral of g/RT from its base."""
    height = earth.height(z, base)
    temperature = far - (far - near) * jnp.exp(-shape * height)
    return temperature, earth.pull(base) / far * (height + log(temperature / near) / shape)


def _fade(z: Array, size: Any, middle: float, width: float, other: float | None = None) -> Array:
    """A logarithmic correction that is ``size`` on one side of ``middle`` and 0 on the other."""
    growth = [jnp.exp(jnp.minimum((z - middle) / w, 70.0)) for w in (width, other or width)]
    return size / (1 + 0.5 * (growth[0] + growth[1]))


def _corrections(z: Array, ground: Array, flux: Array) -> tuple[Array, Array]:
    """Each gas's correction under its mixing height, and the one at all heights.

    ``ground`` is the log of N2's mixed density over that gas's own.
    """
    m = data.arrays("nrlmsise00")["pdm"]
    a, b = data.arrays("nrlmsise00")["pdl"]
    active = 1 + a[23] * flux
    none = jnp.zeros_like(z)

    def mixing(gas: int, share: float, middle: float, width: float) -> Array:
        return _fade(
            z, ground[gas] + np.log(m[gas, 1] * abs(share)), m[gas, 4] * middle, m[gas, 5] * width
        )

    def chemistry(gas: int, size: Any, middle: float, *widths: float) -> Array:
        return _fade(z, m[gas, 3] * size, m[gas, 6] * middle, *(m[gas, 7] * w for w in widths))

    oxygen = _fade(z, m[1, 1] * b[16] * active, m[1, 4] * b[2], m[1, 5] * b[3], m[1, 5] * b[4])
    low = [
        mixing(0, 1.0, b[0], b[1]),
        oxygen + chemistry(1, b[14], b[12], b[13]),
        none,
        mixing(3, 1.0, b[6], b[7]),
        mixing(4, 1.0, b[8], b[9]),
        mixing(5, b[17], b[10], b[11]) + chemistry(5, b[20], b[18], b[19]),
        mixing(6, a[2], a[0], a[1]) + chemistry(6, a[5], a[3], a[4]),
    ]
    dissociation = chemistry(3, b[23] * active, b[21], b[22], a[22])
    return concatenate([gas[None] for gas in low]), dissociation


def _middle_atmosphere(
    earth: _Earth, z: Array, waves: Array, top: Array, gradient: Array
) -> tuple[Array, Array]:
    """Temperature under 72.5 km, and the integral of g/RT from there."""
    c = data.arrays("nrlmsise00")
    means = c["pma"][:8, 0] * c["pavgm"][:8]
    t = [means[k] / (1 - waves[k]) for k in range(7)]
    at_32 = c["pavgm"][8] * c["pma"][9, 0] * (1 + waves[9]) * (t[2] / means[2]) ** 2
    at_0 = means[7] * (1 + waves[7]) * (t[6] / means[6]) ** 2
    upper = _Layer(earth, (72.5, 55.0, 45.0, 32.5), [top, *t[:3]], gradient, at_32).at(z)
    lower = _Layer(earth, (32.5, 20.0, 15.0, 10.0, 0.0), t[2:], at_32, at_0).at(z)
    return 1 / jnp.where(z > 32.5, upper[0], lower[0]), upper[1] + lower[1]


def _evaluate(place: Place, weather: tuple[Array, ...]) -> MSISAir:
    c = data.arrays("nrlmsise00")
    z = place.altitude
    waves = Waves(place, weather)
    pd = c["pd"]
    ptm = c["ptm"]
    pdm = c["pdm"]
    pdl = c["pdl"]
    ptl = c["ptl"]
    gravity = 980.616 * (1 - 0.0026373 * (cos2 := 1 - 2 * place.sin_lat**2))
    earth = _Earth(gravity, 2e-5 * gravity / (3.085462e-6 + 2.27e-9 * cos2))
    upper = waves.upper(np.vstack([pd, c["pt"], c["ps"]]))
    activity = waves.activity(pd[3])
    lower = waves.lower(np.vstack([ptl, c["pma"][8]]), activity)
    base = ptm[5]
    joint = pdl[1, 15]
    mean_mass = pdm[_N2, 4]

    def each(values: np.ndarray) -> np.ndarray:
        return values.reshape((-1,) + (1,) * z.ndim)

    exosphere = ptm[0] * c["pt"][0] * (1 + jnp.where(z > joint, upper[9], 0.0))
    near = ptm[1] * pd[3, 0] * (1 + upper[3])
    shape = ptm[3] * c["ps"][0] * (1 + jnp.where(z > 72.5, upper[10], 0.0)) / (exosphere - near)
    varied = jnp.where(z < 300, lower, 0.0)
    nodes = [ptm[k] * ptl[n, 0] / (1 - varied[n]) for n, k in enumerate((6, 2, 7, 4))]
    gradient = ptm[8] * c["pma"][8, 0] * (1 + varied[4]) / (1 - varied[3]) ** 2
    at_joint = _bates(earth, joint + 0 * z, base, exosphere, near, shape)[0]
    slope = (exosphere - at_joint) * shape * ((earth.radius + base) / (earth.radius + joint)) ** 2
    layer = _Layer(earth, (joint, 110.0, 100.0, 90.0, 72.5), [at_joint, *nodes], slope, gradient)

    # The profile at the point itself and at each gas's turbopause.
    season = elementary.cos(YEARLY * (place.day_of_year - c["pt"][13]))
    turbopause = pdl[1, 24] * (1 + pdl[0, 24] * place.sin_lat * season)
    heights = concatenate(
        [z[None], each(pdm[:7, 2]) * jnp.where(each(_MASSES) == 28, turbopause + 0 * z, 1.0)]
    )
    warmth, depth = _bates(
        earth, jnp.where(heights < joint, joint, heights), base, exosphere, near, shape
    )
    inverse, extra = layer.at(heights)
    warmth = jnp.where(heights < joint, 1 / inverse, warmth)
    warmth, cooling, depth = materialize((warmth, log(near / warmth), depth + extra))

    masses, thermal = each(_MASSES), each(_THERMAL)
    start = each(np.log(pdm[:7, 0] * pd[_ROWS, 0])) + upper[np.array(_ROWS)]
    diffusive = start + (1 + thermal) * cooling[0] - masses * depth[0]
    anchor = start + thermal * cooling[1:] - (masses - mean_mass) * depth[1:]
    mixed = anchor + cooling[0] - mean_mass * depth[0]
    sharpness = pdm[_N2, 3] * pdl[1, 5] / (mean_mass - masses)
    gap = sharpness * (mixed - diffusive)
    blend = jnp.where(
        gap > 10, gap, jnp.where(gap < -10, 0.0, log(1 + jnp.exp(jnp.minimum(gap, 10))))
    )
    low, dissociation = _corrections(jnp.maximum(z, 72.5), anchor[_N2] - anchor, waves.mean_flux)
    corrected = diffusive + jnp.where(masses == 32, materialize(dissociation), 0.0)
    corrected += jnp.where(z <= each(_MIXED_BELOW), blend / sharpness + low, 0.0)
    numbers = materialize(jnp.exp(corrected))

    hot = pdm[7, 9] * pdl[0, 6]
    hot_base = pdm[7, 4]
    hot_width = pdm[7, 5]
    held = jnp.maximum(z, joint)
    thinning = hot_width * earth.pull(hot_base) * (jnp.exp((hot_base - held) / hot_width) - 1)
    thinning += earth.pull(base) * earth.height(held, base)
    anomalous = pdm[7, 0] * pd[8, 0] * jnp.exp(upper[8] - 16 / hot * thinning)

    def with_lower_air() -> tuple[Array, Array]:
        """Under 72.5 km the air passes, over 10 km, to being fully mixed."""
        middle = waves.lower(c["pma"], activity)
        cold, column = materialize(_middle_atmosphere(earth, z, middle, nodes[3], gradient))
        share = jnp.clip((z - 62.5) / 10, 0.0, 1.0)
        nitrogen = jnp.exp(mixed[_N2] - mean_mass * column) * nodes[3] / cold
        nitrogen *= 1 + (numbers[_N2] * jnp.exp(-mixed[_N2]) - 1) * share
        ratios = each(np.array([pdm[0, 1], 0, 1, pdm[3, 1], pdm[4, 1], 0, 0]))
        shares = (ratios + (numbers / numbers[_N2] - ratios) * share) * (ratios > 0)
        stirred = materialize(nitrogen) * shares
        return jnp.where(z < 72.5, stirred, numbers), jnp.where(z < 72.5, cold, warmth[0])

    numbers, temperature = lax.cond((z < 72.5).any(), with_lower_air, lambda: (numbers, warmth[0]))
    numbers *= 1e6
    anomalous = 1e6 * anomalous * (z >= 72.5)
    density = 1.66e-27 * (fold(jnp.add, masses * numbers, 1) + 16 * anomalous)
    return MSISAir._make([density, temperature, exosphere, *numbers, anomalous])


class NRLMSISE00(Thermosphere):
    """The NRLMSISE-00 model, from the ground up, with daily Ap.

    Args:
        weather: ``ConstantWeather`` or ``SpaceWeather``; the bundled history by default.
    """

    def __init__(self, weather: Weather | None = None) -> None:
        super().__init__(weather)

    def _air(self, place: Place) -> MSISAir:
        return _evaluate(place, self.weather._on(place.day))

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
