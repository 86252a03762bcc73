"""The sunlight that the Earth reflects, and its own infrared."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.typing import Numeric, Pascals, SquareMetres
from jaxorbit.forces._context import NEEDS_SUN, Z_AXIS, Context, Needs
from jaxorbit.forces._shape import Plates, reflectivity, surface
from jaxorbit.forces._term import Switches, Term

# Knocke's zonal model: the mean, the yearly swing of P1, and the factor of P2.
_ALBEDO = (0.34, 0.10, 0.29)
_EMISSIVITY = (0.68, -0.07, -0.18)
_SOLSTICE = 44960.0  # the modified Julian date of 22 December 1981
_YEAR = 365.25
_RINGS, _SECTORS = 4, 8
_OFF_THE_LINE = 1e-6  # so that the sectors have a direction under the Sun too


def _patches() -> np.ndarray:
    """For each patch of the disc: the cosine of the light's angle from the zenith there, its
    weight, and the cosine and sine of its bearing. Gauss's rule sets the rings."""
    nodes, weights = np.polynomial.legendre.leggauss(_RINGS)
    stagger = np.where(np.arange(_RINGS) % 2, 0.25, 0.75)[:, None]
    bearing = 2 * np.pi * (np.arange(_SECTORS) + stagger) / _SECTORS
    rings = (nodes[:, None] + 1) / 2, np.pi * weights[:, None] / _SECTORS
    columns = np.broadcast_arrays(*rings, np.cos(bearing), np.sin(bearing))
    return np.reshape(columns, (4, -1, 1, 1, 1))


def _zonal(model: tuple[float, float, float], season: Array, sine: Array) -> Array:
    return model[0] + model[1] * season * sine + model[2] * (1.5 * sine**2 - 0.5)


class EarthRadiation(Term):
    """The push of the Earth's albedo and infrared, by the model of Knocke, Ries and Tapley (1988).

    The Earth is a matt sphere whose brightness depends on the latitude and the season. Its disc is
    summed in 32 patches.

    Args:
        cr: reflectivity coefficient: 1.3 by default, or for plates a scale of 1.
        area: cross-section of a sphere, m².
        shape: ``Plates``, in place of ``area``. They reflect infrared as they do sunlight.
        pressure: of sunlight at 1 au, N/m².
    """

    cr: Any
    area: Any
    shape: Plates | None
    pressure: Any

    def __init__(
        self,
        *,
        cr: Numeric | None = None,
        area: SquareMetres | None = None,
        shape: Plates | None = None,
        pressure: Pascals = constants.SOLAR_PRESSURE,
    ) -> None:
        self._set(**surface(area, shape), cr=reflectivity(cr, shape))
        self._set(pressure=validate.non_negative(pressure, "pressure"))

    @property
    def _needs(self) -> Needs:
        needs = Needs(mass=True, bodies=NEEDS_SUN, named_center=True)
        return needs if self.shape is None else self.shape._extended(needs)

    def _beams(self, context: Context) -> tuple[Array, Array]:
        """The direction to each patch, and its pressure over that of sunlight."""
        rising, weight, cosine, sine = _patches()
        up = lanes.unit(context.r)
        sun = lanes.unit(context.position("sun"))
        across = lanes.unit(lanes.cross(up, sun + _OFF_THE_LINE * Z_AXIS))
        up, sun, across = materialize((up, sun, across))
        outwards = cosine * lanes.cross(across, up) + sine * across
        ratio = jnp.minimum(context.world.radius * lanes.inverse_norm(context.r), 1.0)
        off_nadir = ratio * np.sqrt(1 - rising**2)
        down = safe.sqrt(1 - off_nadir**2)
        sources = materialize(off_nadir * outwards - down * up)
        zeniths = (up + (down - ratio * rising) * sources) / ratio
        days = context.world.day - _SOLSTICE + context.t / constants.DAY
        season = materialize(elementary.cos(2 * np.pi / _YEAR * days))
        latitude = zeniths[..., 2:, :]
        lit = jnp.maximum(lanes.dot(zeniths, sun), 0.0)
        exitance = _zonal(_ALBEDO, season, latitude) * lit
        exitance += _zonal(_EMISSIVITY, season, latitude) / 4
        solid_angle = weight * ratio**2 * rising / down
        return sources, materialize(exitance / np.pi * solid_angle)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        if context.world.center != "earth":
            raise ValueError("EarthRadiation is the Earth's; leave it out about other bodies.")
        sources, shares = self._beams(context)
        pushes = -self.area * sources if self.shape is None else self.shape._push(context, sources)
        pressure = self.pressure * (constants.AU * lanes.inverse_norm(context.position("sun"))) ** 2
        return 1e-3 * pressure * self.cr / context.mass * (shares * pushes).sum(axis=0)
