"""Numerical propagation. Its public names are at the top of the package."""

from jaxorbit.propagation._dynamics import Dynamics
from jaxorbit.propagation._propagate import Trajectory, propagate, stm

__all__ = ["Dynamics", "Trajectory", "propagate", "stm"]
