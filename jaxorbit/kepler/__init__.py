"""Two-body motion in closed form. Kepler's equation itself is ``elements.mean_to_eccentric``."""

from jaxorbit.kepler._timing import time_to_anomaly, time_to_node, time_to_periapsis, time_to_radius
from jaxorbit.kepler._universal import LagrangeCoefficients, lagrange_coefficients, propagate, stm

__all__ = [
    "LagrangeCoefficients",
    "lagrange_coefficients",
    "propagate",
    "stm",
    "time_to_anomaly",
    "time_to_node",
    "time_to_periapsis",
    "time_to_radius",
]
