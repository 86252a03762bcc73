"""Manoeuvres about one body, in closed form.

Sizes are radii in km, not altitudes. Speeds are in km/s, times in s and angles in rad. A result's
``burn`` vectors are in RTN, and its ``impulses()`` go straight into ``dynamics.with_forces``.
Everything broadcasts. An impossible request raises, or under ``jit`` gives NaN.
"""

from jaxorbit.maneuvers._deorbit import Aeroassist, Deorbit, aeroassist, deorbit, descent
from jaxorbit.maneuvers._disposal import Disposal, disposal
from jaxorbit.maneuvers._finite import FiniteBurn, finite_burn
from jaxorbit.maneuvers._low_thrust import (
    EclipsedSpiral,
    Hybrid,
    Spiral,
    SpiralPoint,
    chemical_then_electric,
    eclipsed_spiral,
    edelbaum,
    low_thrust_plane_change,
    solar_electric,
    sunlit_fraction,
)
from jaxorbit.maneuvers._single import (
    Burn,
    Crossings,
    apse_change,
    apse_speed as apse_speed,
    combined_burn,
    intersections,
    plane_change,
)
from jaxorbit.maneuvers._transfers import Transfer, bielliptic, coplanar_transfer, hohmann

__all__ = [
    "Aeroassist",
    "Burn",
    "Crossings",
    "Deorbit",
    "Disposal",
    "EclipsedSpiral",
    "FiniteBurn",
    "Hybrid",
    "Spiral",
    "SpiralPoint",
    "Transfer",
    "aeroassist",
    "apse_change",
    "bielliptic",
    "chemical_then_electric",
    "combined_burn",
    "coplanar_transfer",
    "deorbit",
    "descent",
    "disposal",
    "eclipsed_spiral",
    "edelbaum",
    "finite_burn",
    "hohmann",
    "intersections",
    "low_thrust_plane_change",
    "plane_change",
    "solar_electric",
    "sunlit_fraction",
]
