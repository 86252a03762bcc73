"""Reference frames, geodetic coordinates and ground stations."""

from jaxorbit.frames._body import (
    SPIN as SPIN,
    orientation_table as orientation_table,
)
from jaxorbit.frames._centers import change_center
from jaxorbit.frames._displacement import tidal_displacement as tidal_displacement
from jaxorbit.frames._earth import pole_matrix as pole_matrix
from jaxorbit.frames._geodetic import (
    Geodetic,
    Station,
    from_geodetic,
    meridian as meridian,
    to_geodetic,
)
from jaxorbit.frames._rotations import axis_rotation, rtn
from jaxorbit.frames._transform import (
    EARTH_FIXED as EARTH_FIXED,
    ECLIPTIC_FROM_GCRF as ECLIPTIC_FROM_GCRF,
    FRAMES,
    check_center as check_center,
    rotation,
    sidereal_time,
    transform,
)

__all__ = [
    "FRAMES",
    "Geodetic",
    "Station",
    "axis_rotation",
    "change_center",
    "from_geodetic",
    "rotation",
    "rtn",
    "sidereal_time",
    "to_geodetic",
    "transform",
]
