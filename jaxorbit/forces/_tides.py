"""The Earth's tides."""

from jax import Array

from jaxorbit import accelerations
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import shared, static
from jaxorbit._core.typing import Numeric
from jaxorbit.forces._base import Force, Needs, require_earth
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings
from jaxorbit.gravity import TidalWaves

_SUN_AND_MOON = (("sun", None), ("moon", None))


class SolidTides(Force):
    """The degree-2 tide that the Sun and Moon raise in the solid Earth.

    It includes the permanent tide, so it goes with a tide-free field such as EGM2008 or EGM96.

    Args:
        k2: the Love number, taken as real and the same at every frequency.
    """

    k2: Numeric = 0.301

    def __post_init__(self) -> None:
        self._set(k2=validate.non_negative(self.k2, "k2"))

    def declared_needs(self) -> Needs:
        return Needs(bodies=_SUN_AND_MOON, named_center=True)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        require_earth(self, around)
        return accelerations.solid_tides(state[:3], around.sun, around.moon, self.k2)


class EarthTides(Force):
    """The solid Earth's tides in full, and the pole tides, by the IERS Conventions (2010).

    Use it in place of ``SolidTides`` for orbits good to centimetres. It has degrees 2 to 4, and
    Love numbers that lag and depend on the frequency (section 6.2). It includes the permanent tide,
    so it goes with a tide-free field such as EGM2008.

    Args:
        pole: whether to add the solid Earth's response to polar motion (section 6.4).
        ocean_pole: whether to add the main terms of the ocean's (equation 6.24).
    """

    pole: bool = static(default=True)
    ocean_pole: bool = static(default=True)

    def declared_needs(self) -> Needs:
        return Needs(rotation=True, bodies=_SUN_AND_MOON)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        require_earth(self, around)
        fixed = accelerations.earth_tides(
            around.fixed,
            safe.apply(around.rotation, around.sun),
            safe.apply(around.rotation, around.moon),
            ut1=around.ut1,
            rotation_angle=around.rotation_angle,
            polar_motion=around.polar_motion,
            pole=self.pole,
            ocean_pole=self.ocean_pole,
        )
        return safe.apply(around.rotation.T, fixed)


class OceanTides(Force):
    """The gravity of the ocean's tides, by section 6.3 of the IERS Conventions (2010).

    Only the waves that are given act; none is inferred between them.

    Args:
        waves: a model such as FES2004, from ``io.read_ocean_tides``. Degrees 0 and 1 are left out,
            since states are counted from the centre of mass.
    """

    waves: TidalWaves = shared()

    def __post_init__(self) -> None:
        if not isinstance(self.waves, TidalWaves):
            raise TypeError("OceanTides takes what jo.io.read_ocean_tides(path) returns.")

    def declared_needs(self) -> Needs:
        return Needs(rotation=True)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        require_earth(self, around)
        fixed = accelerations.ocean_tides(
            around.fixed, self.waves, ut1=around.ut1, rotation_angle=around.rotation_angle
        )
        return safe.apply(around.rotation.T, fixed)
