"""Lambert's problem: the orbit that joins two positions in a given time."""

from jaxorbit.lambert._p_iteration import p_iteration
from jaxorbit.lambert._shoot import shoot
from jaxorbit.lambert._solve import Solution, solve

__all__ = ["Solution", "p_iteration", "shoot", "solve"]
