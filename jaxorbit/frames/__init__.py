"""Reference frames, geodetic coordinates and ground stations."""

from jaxorbit.frames._geodetic import Geodetic, Station, from_geodetic, to_geodetic
from jaxorbit.frames._rotations import axis_rotation, rtn
from jaxorbit.frames._transform import EARTH_FIXED as EARTH_FIXED
from jaxorbit.frames._transform import FRAMES, rotation, sidereal_time, transform
from jaxorbit.frames._transform import check_center as check_center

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
