"""NRLMSISE-00's profiles in height: of the temperature, and of the corrections to each gas."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import data
from jaxorbit._core.math import elementary
from jaxorbit._core.math.elementary import log

_GAS = 831.4


class Earth(NamedTuple):
    """Surface gravity (cm/s²) and effective radius at a latitude."""

    gravity: Array
    radius: Array

    def height(self, z: Any, base: Any) -> Array:
        """Geopotential height above ``base``."""
        return (z - base) * (self.radius + base) / (self.radius + z)

    def gravity_over_r(self, z: Any) -> Array:
        return self.gravity * (self.radius / (self.radius + z)) ** 2 / _GAS


class Layer:
    """A clamped cubic spline of 1/T in geopotential height, from ``nodes[0]`` downwards."""

    def __init__(
        self,
        earth: Earth,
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
        self.bends.pop()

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
        return inverse, self.earth.gravity_over_r(self.nodes[0]) * area


def bates(
    earth: Earth, z: Array, base: float, far: Any, near: Any, shape: Any
) -> tuple[Array, Array]:
    """Temperature of a Bates profile, and the integral of g/RT from its base."""
    height = earth.height(z, base)
    temperature = far - (far - near) * jnp.exp(-shape * height)
    return temperature, earth.gravity_over_r(base) / far * (
        height + log(temperature / near) / shape
    )


def _fade(z: Array, size: Any, middle: float, width: float, other: float | None = None) -> Array:
    """A logarithmic correction that is ``size`` on one side of ``middle`` and 0 on the other."""
    growth = [jnp.exp(jnp.minimum((z - middle) / w, 70.0)) for w in (width, other or width)]
    return size / (1 + 0.5 * (growth[0] + growth[1]))


def _chemistry(z: Array, gas: int, size: Any, middle: float, *widths: float) -> Array:
    m = data.arrays("nrlmsise00")["pdm"]
    return _fade(z, m[gas, 3] * size, m[gas, 6] * middle, *(m[gas, 7] * w for w in widths))


def dissociation(z: Array, flux: Array) -> Array:
    """The correction to O2, which holds at all heights."""
    a, b = data.arrays("nrlmsise00")["pdl"]
    return _chemistry(z, 3, b[23] * (1 + a[23] * flux), b[21], b[22], a[22])


def corrections(z: Array, ground: Array, flux: Array) -> Array:
    """Each gas's correction under its mixing height.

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

    chemistry = functools.partial(_chemistry, z)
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
    return jnp.stack(low)


def middle_atmosphere(
    earth: Earth, z: Array, waves: Array, top: Array, gradient: Array
) -> tuple[Array, Array]:
    """Temperature under 72.5 km, and the integral of g/RT from there."""
    c = data.arrays("nrlmsise00")
    means = c["pma"][:8, 0] * c["pavgm"][:8]
    t = [means[k] / (1 - waves[k]) for k in range(7)]
    at_32 = c["pavgm"][8] * c["pma"][9, 0] * (1 + waves[9]) * (t[2] / means[2]) ** 2
    at_0 = means[7] * (1 + waves[7]) * (t[6] / means[6]) ** 2
    upper = Layer(earth, (72.5, 55.0, 45.0, 32.5), [top, *t[:3]], gradient, at_32).at(z)
    lower = Layer(earth, (32.5, 20.0, 15.0, 10.0, 0.0), t[2:], at_32, at_0).at(z)
    return 1 / jnp.where(z > 32.5, upper[0], lower[0]), upper[1] + lower[1]
