"""Engines, the rocket equation, staging and ascent. Speeds are in km/s, thrust in N, mass in kg."""

from jaxorbit.rocket._ascent import Ascent, ascent, gravity_loss, rotation_speed
from jaxorbit.rocket._engine import (
    Burn,
    Thruster,
    burn,
    burn_time,
    c3,
    delta_v,
    electric_thruster,
    exhaust_speed,
    mass_flow,
    thrust,
)
from jaxorbit.rocket._staging import Staging, optimal_staging, staging

__all__ = [
    "Ascent",
    "Burn",
    "Staging",
    "Thruster",
    "ascent",
    "burn",
    "burn_time",
    "c3",
    "delta_v",
    "electric_thruster",
    "exhaust_speed",
    "gravity_loss",
    "mass_flow",
    "optimal_staging",
    "rotation_speed",
    "staging",
    "thrust",
]
