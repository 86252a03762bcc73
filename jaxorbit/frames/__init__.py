"""Reference frames, geodetic coordinates and ground stations."""

from jaxorbit.frames._geodetic import Geodetic, Station, from_geodetic, to_geodetic
from jaxorbit.frames._rotations import axis_rotation, rtn
from jaxorbit.frames._transform import FRAMES, rotation, sidereal_time, transform

__all__ = [
    "FRAMES",
    "Geodetic",
    "Station",
    "axis_rotation",
    "from_geodetic",
    "rotation",
    "rtn",
    "sidereal_time",
    "to_geodetic",
    "transform",
]
