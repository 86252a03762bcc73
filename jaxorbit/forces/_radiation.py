"""The pressure of sunlight, and of the Earth's albedo and infrared."""

from typing import cast

import jax.numpy as jnp
from jax import Array

from jaxorbit import accelerations, constants
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math.vectors import inverse_norm, unit
from jaxorbit._core.model import static
from jaxorbit._core.typing import Km, Numbers, Numeric, Pascals, Position, SquareMetres
from jaxorbit.accelerations import SUN_RADIUS, earth_beams, pressure_at, shadow_model
from jaxorbit.forces._base import NEEDS_SUN, Force, Needs, require_earth
from jaxorbit.forces._shape import Plates, reflectivity, surface
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings

_EDGES = {"conical": ("penumbra", "umbra"), "cylindrical": ("cylindrical",), "none": ()}


def shadow_edges(shadow: str, around: Surroundings) -> tuple[str, ...]:
    """From the outermost. The Sun casts no shadow."""
    return () if shadow == "none" or around.center == "sun" else _EDGES[shadow]


@public
def sunlight(
    positions: Position,
    sun: Km,
    *,
    shadow: str | None = "conical",
    radius: Km = constants.EARTH_RADIUS,
) -> Array:
    """``accelerations.shadow``, compiled: the share ``(...,)`` of full sunlight, from 0 to 1.

    Args:
        positions: ``(..., 3)`` from the body's centre, km.
        sun: ``(..., 3)`` the Sun's, on the same axes, km.
        shadow: "conical", "cylindrical" or "none".
        radius: of the body, km.
    """
    arrays = validate.vectors(positions, 3, "positions"), validate.vectors(sun, 3, "sun")
    return _sunlight(*arrays, validate.positive(radius, "radius"), shadow_model(shadow))


_sunlight = jit(accelerations.shadow, static=["model"])


class SolarPressure(Force):
    """Sunlight on a sphere or on plates. The edges of the shadow are step boundaries.

    Args:
        cr: reflectivity coefficient, 1 if black: 1.3 by default, or a scale of 1 on plates.
        area: cross-section of a sphere, m².
        shape: ``Plates``, in place of ``area``.
        pressure: at 1 au, N/m².
        shadow: "conical" (umbra and penumbra), "cylindrical" or "none".
        shadow_scale: multiplies the radius that casts the shadow; 1.02 allows for the atmosphere.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.4.
    """

    cr: Numeric
    area: SquareMetres | None
    shape: Plates | None
    pressure: Pascals
    shadow: str = static()
    shadow_scale: Numeric

    def __init__(
        self,
        *,
        cr: Numeric | None = None,
        area: SquareMetres | None = None,
        shape: Plates | None = None,
        pressure: Pascals = constants.SOLAR_PRESSURE,
        shadow: str | None = "conical",
        shadow_scale: Numeric = 1.0,
    ) -> None:
        self._set(
            **surface(area, shape),
            cr=reflectivity(cr, shape),
            pressure=validate.non_negative(pressure, "pressure"),
            shadow=shadow_model(shadow),
            shadow_scale=validate.positive(shadow_scale, "shadow_scale"),
        )

    def declared_needs(self) -> Needs:
        needs = Needs(mass=True, bodies=NEEDS_SUN)
        return needs if self.shape is None else self.shape._extended(needs)

    def switch_functions(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> list[Array]:
        radius = self.shadow_scale * around.radius
        edges = shadow_edges(self.shadow, around)
        return [accelerations.shadow_edge(state[:3], around.sun, radius, edge) for edge in edges]

    def _light(self, r: Array, around: Surroundings) -> Numbers:
        """The share of full sunlight. The switches keep it smooth up to the ends of a step."""
        if not shadow_edges(self.shadow, around):
            return 1.0
        if self.shadow == "cylindrical":
            return jnp.where(around.positive(0), 1.0, 0.0)
        radius = self.shadow_scale * around.radius
        # Beyond the tip of the umbra the body no longer covers the Sun.
        covers = (radius * inverse_norm(r) > SUN_RADIUS * inverse_norm(around.sun))[0]
        partial = accelerations.shadow(r, around.sun, radius)
        shaded = jnp.where(covers & ~around.positive(1), 0.0, partial)
        return jnp.where(around.positive(0), 1.0, shaded)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        r, sun = state[:3], around.sun
        light = self._light(r, around)
        if self.shape is None:
            area = cast(Numbers, self.area)
            return accelerations.solar_pressure(
                r, sun, cr=self.cr, area=area, mass=mass, pressure=self.pressure, light=light
            )
        pressure = self.cr * light * pressure_at(r - sun, self.pressure)
        return self.shape._at(t, state, mass, around).in_light(unit(sun - r), pressure, mass)


class EarthRadiation(Force):
    """The Earth's albedo and infrared, by the model of Knocke, Ries and Tapley (1988).

    The Earth is a matt sphere whose brightness depends on the latitude and the season. Its disc is
    summed in 32 patches.

    Args:
        cr: reflectivity coefficient: 1.3 by default, or for plates a scale of 1.
        area: cross-section of a sphere, m².
        shape: ``Plates``, in place of ``area``. They reflect infrared as they do sunlight.
        pressure: of sunlight at 1 au, N/m².
    """

    cr: Numeric
    area: SquareMetres | None
    shape: Plates | None
    pressure: Pascals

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

    def declared_needs(self) -> Needs:
        needs = Needs(mass=True, date=True, bodies=NEEDS_SUN, named_center=True)
        return needs if self.shape is None else self.shape._extended(needs)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        require_earth(self, around)
        geometry = state[:3], around.sun, around.mjd
        if self.shape is None:
            sphere = {"cr": self.cr, "area": cast(Numbers, self.area), "mass": mass}
            return accelerations.earth_radiation(
                *geometry, **sphere, pressure=self.pressure, radius=around.radius
            )
        sources, shares = earth_beams(*geometry, around.radius)
        pressures = self.cr * shares * pressure_at(around.sun, self.pressure)
        return self.shape._at(t, state, mass, around).in_light(sources, pressures, mass).sum(axis=0)
