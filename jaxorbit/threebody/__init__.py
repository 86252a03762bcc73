"""The circular restricted three-body problem.

States are in the turning frame about the barycentre, with the larger body at x = -``mass_ratio``
and the smaller at 1 - ``mass_ratio``. Their distance, total mass and angular rate are all 1.
"""

from jaxorbit.threebody._ephemeris import to_inertial, to_rotating
from jaxorbit.threebody._events import Periapsis, Plane
from jaxorbit.threebody._families import family, member
from jaxorbit.threebody._flight import Crossings, EventTrajectory, Trajectory, propagate, stm
from jaxorbit.threebody._libration import halo, lyapunov
from jaxorbit.threebody._low_thrust.optimize import low_thrust
from jaxorbit.threebody._manifolds import Section, manifold_states, manifolds, section
from jaxorbit.threebody._periodic import PeriodicOrbit, correct
from jaxorbit.threebody._potential import (
    Stability,
    jacobi,
    lagrange_points,
    stability,
    zero_velocity,
)
from jaxorbit.threebody._quasi_periodic import QuasiPeriodicOrbit, quasi_periodic
from jaxorbit.threebody._system import System
from jaxorbit.threebody._transfer import Transfer

__all__ = [
    "Crossings",
    "EventTrajectory",
    "Periapsis",
    "PeriodicOrbit",
    "Plane",
    "QuasiPeriodicOrbit",
    "Section",
    "Stability",
    "System",
    "Trajectory",
    "Transfer",
    "correct",
    "family",
    "halo",
    "jacobi",
    "lagrange_points",
    "low_thrust",
    "lyapunov",
    "manifold_states",
    "manifolds",
    "member",
    "propagate",
    "quasi_periodic",
    "section",
    "stability",
    "stm",
    "to_inertial",
    "to_rotating",
    "zero_velocity",
]
