"""How each time scale differs from TAI."""

from typing import Any

import numpy as np

from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.typing import Numeric
from jaxorbit.constants import DAY
from jaxorbit.time._eop import EarthOrientation, default_eop
from jaxorbit.time._leap import tai_minus_utc

SCALES = ("UTC", "TAI", "TT", "TDB", "UT1", "GPS", "TCG", "TCB")
TT_MINUS_TAI = 32.184
J2000_MJD = 51544.5
# Greenwich mean sidereal time (IAU 1982) less the time of UT1 since J2000, in powers of centuries.
GMST_SECONDS = (67310.54841, 8640184.812866, 0.093104, -6.2e-6)
_FIXED_OFFSETS = {"TAI": 0.0, "TT": TT_MINUS_TAI, "GPS": -19.0}

# The coordinate times gain on TT and TDB at defined rates (IAU 2000 B1.9 and 2006 B3), counted
# from the start of 1977 in TAI.
_COORDINATE_ORIGIN_MJD = 43144.0
_L_G = 6.969290134e-10
_L_B = 1.550519768e-8
_TDB_ZERO = -6.55e-5  # s

# Leading terms of Fairhead and Bretagnon's TDB - TT: µs, rad per Julian century, rad.
_TDB_TERMS = np.array(
    [
        (1656.674564, 628.3075849991, 6.240054195),
        (22.417471, 575.3384884897, 4.296977442),
        (13.839792, 1256.6151699983, 6.196904410),
        (4.770086, 52.9690965095, 0.444401603),
        (4.676740, 606.9776754553, 4.021195093),
        (2.256707, 21.3299095438, 5.543113262),
        (1.694205, -0.3523118349, 5.025132748),
        (1.554905, 7771.3771467920, 5.198467090),
        (1.276839, 786.0419392439, 5.988822341),
        (1.193379, 522.3693919802, 3.649823730),
        (1.115322, 393.0209696220, 1.422745069),
    ]
)


def _tdb_minus_tt(day: Numeric, seconds: Numeric) -> Any:
    xp = namespace(day, seconds)
    centuries = xp.asarray(day - J2000_MJD + seconds / DAY) / 36525
    size, rate, phase = _TDB_TERMS.T
    periodic = xp.sum(size * xp.sin(rate * centuries[..., None] + phase), axis=-1)
    growing = 10.2156724 * centuries * xp.sin(628.3075849991 * centuries + 4.249032005)
    return 1e-6 * (periodic + growing)


def ahead_of_tai(scale: str, day: Numeric, seconds: Numeric, eop: EarthOrientation | None) -> Any:
    """Seconds by which a scale other than UTC leads TAI, at a TAI date."""
    if scale in _FIXED_OFFSETS:
        return _FIXED_OFFSETS[scale]
    if scale == "UT1":
        eop = eop or default_eop()
        eop._warn_outside(day + seconds / DAY)
        return eop._at(day, seconds)[..., 2]
    since_origin = (day - _COORDINATE_ORIGIN_MJD) * DAY + seconds
    if scale == "TCG":
        return TT_MINUS_TAI + since_origin * _L_G / (1 - _L_G)
    periodic = _tdb_minus_tt(day, seconds)
    if scale == "TDB":
        return TT_MINUS_TAI + periodic
    return TT_MINUS_TAI + (periodic - _TDB_ZERO + since_origin * _L_B) / (1 - _L_B)


def day_length(day: Numeric, scale: str) -> Any:
    """Seconds in a day, which on UTC may end with a leap second."""
    return DAY + (tai_minus_utc(day + 1) - tai_minus_utc(day) if scale == "UTC" else 0.0)
