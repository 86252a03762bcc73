"""Lambert's problem: the orbit that joins two positions in a given time."""

from jaxorbit.lambert._shoot import shoot
from jaxorbit.lambert._solve import Solution, solve

__all__ = ["Solution", "shoot", "solve"]
