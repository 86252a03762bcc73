"""The physics of each force, as a pure function of arrays.

Vectors are on the last axis, and all other axes broadcast. Accelerations are in km/s², on the axes
of the vectors that are given. Use these with any integrator, or in a ``forces.Force`` of your own.
"""

from jaxorbit.accelerations._earthlight import earth_beams as earth_beams, earth_radiation
from jaxorbit.accelerations._gravity import (
    j2_acceleration as j2_acceleration,
    point_mass,
    relativity,
    third_body,
    zonal,
)
from jaxorbit.accelerations._harmonics import harmonics
from jaxorbit.accelerations._spacecraft import (
    EMPIRICAL_FRAMES as EMPIRICAL_FRAMES,
    drag,
    empirical,
    mass_flow,
    thrust,
)
from jaxorbit.accelerations._sunlight import (
    SUN_RADIUS as SUN_RADIUS,
    light_on_plates,
    pressure_at as pressure_at,
    shadow,
    shadow_edge,
    shadow_model as shadow_model,
    solar_pressure,
)
from jaxorbit.accelerations._tides import earth_tides, ocean_tides, solid_tides

__all__ = [
    "drag",
    "earth_radiation",
    "earth_tides",
    "empirical",
    "harmonics",
    "light_on_plates",
    "mass_flow",
    "ocean_tides",
    "point_mass",
    "relativity",
    "shadow",
    "shadow_edge",
    "solar_pressure",
    "solid_tides",
    "third_body",
    "thrust",
    "zonal",
]
