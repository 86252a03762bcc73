"""Positions of the Sun, the Moon and the planets."""

from jaxorbit.ephemeris._sources import JPL, Analytic
from jaxorbit.ephemeris._state import state

__all__ = ["JPL", "Analytic", "state"]
