"""Positions of the Sun, the Moon and the planets, and tabulated trajectories."""

from jaxorbit.ephemeris._samples import Samples, interpolate
from jaxorbit.ephemeris._sources import JPL, Analytic
from jaxorbit.ephemeris._state import state

__all__ = ["JPL", "Analytic", "Samples", "interpolate", "state"]
