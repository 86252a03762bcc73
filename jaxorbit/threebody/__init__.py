"""The circular restricted three-body problem.

States are in the turning frame about the barycentre, with the larger body at x = -``mass_ratio``
and the smaller at 1 - ``mass_ratio``. Their distance, total mass and angular rate are all 1.
"""

from jaxorbit.threebody._flight import Trajectory, propagate, stm
from jaxorbit.threebody._periodic import PeriodicOrbit, halo, lyapunov
from jaxorbit.threebody._potential import (
    Stability,
    jacobi,
    lagrange_points,
    stability,
    zero_velocity,
)
from jaxorbit.threebody._system import System

__all__ = [
    "PeriodicOrbit",
    "Stability",
    "System",
    "Trajectory",
    "halo",
    "jacobi",
    "lagrange_points",
    "lyapunov",
    "propagate",
    "stability",
    "stm",
    "zero_velocity",
]
