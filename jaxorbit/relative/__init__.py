"""Motion near a target on a circular orbit.

A relative state is (x, y, z) and its rate in the target's turning RTN frame, in km and km/s:
x outwards, y along the track and z along the orbit's normal.
"""

from jaxorbit.relative._frames import from_inertial, to_inertial
from jaxorbit.relative._linear import (
    Rendezvous,
    drifting,
    propagate,
    rendezvous,
    singular_times,
    stm,
)

__all__ = [
    "Rendezvous",
    "drifting",
    "from_inertial",
    "propagate",
    "rendezvous",
    "singular_times",
    "stm",
    "to_inertial",
]
