"""The Earth's orientation by the IERS 2010 conventions (IAU 2006/2000A, CIO based)."""

import functools
import math
from typing import Any, NamedTuple

import erfa
import numpy as np

from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.math.interpolation import lagrange
from jaxorbit._core.typing import Numeric
from jaxorbit.constants import DAY, EARTH_ROTATION
from jaxorbit.time import (
    GMST_SECONDS,
    J2000_MJD,
    MJD_ZERO,
    TT_AHEAD,
    TT_MINUS_TAI,
    EarthOrientation,
    Epoch,
    tidal_rotation,
)

_CHUNK = 32
_TRACED_DAYS = (36000.0, 88100.0)  # 1957 to 2100, for epochs that jit hides
_ARCSEC = np.pi / 648000
# IAU 2006 γ, φ, ψ and ε: arcseconds, in powers of Julian centuries (IERS Conventions 2010, 5.40).
_PRECESSION = (
    (-0.052928, 10.556378, 0.4932044, -0.00031238, -0.000002788, 0.0000000260),
    (84381.412819, -46.811016, 0.0511268, 0.00053289, -0.000000440, -0.0000000176),
    (-0.041775, 5038.481484, 1.5584175, -0.00018522, -0.000026452, -0.0000000148),
    (84381.406, -46.836769, -0.0001831, 0.00200340, -0.000000576, -0.0000000434),
)


class Angles(NamedTuple):
    """Everything that the frames are made of, in rad."""

    model_x: Any  # the celestial pole of the IAU model
    model_y: Any
    x: Any  # the same, as observed
    y: Any
    s: Any  # CIO locator
    origins: Any  # equation of the origins
    era: Any  # Earth rotation angle
    era_minus_gmst82: Any
    xp: Any
    yp: Any
    tio: Any
    centuries: Any  # not an angle: of TT since J2000

    @property
    def days(self) -> Any:
        return 36525 * self.centuries - TT_AHEAD

    def with_tides(self) -> "Angles":
        """With the swings within a day that the ocean's tides cause."""
        x, y, lead = tidal_rotation(self.days, self.era)
        return self._replace(xp=self.xp + x, yp=self.yp + y, era=self.era + EARTH_ROTATION * lead)


@functools.cache
def _chunk(index: int, is_coarse: bool) -> np.ndarray:
    """X, Y, s and the equation of the origins at the start of 32 TT days."""
    days = _CHUNK * index + np.arange(float(_CHUNK))
    matrix = (erfa.pnm00b if is_coarse else erfa.pnm06a)(MJD_ZERO, days)
    x, y = erfa.bpn2xy(matrix)
    s = erfa.s06(MJD_ZERO, days, x, y)
    return np.stack([x, y, s, erfa.eors(matrix, s)], axis=-1)


class Sources(NamedTuple):
    """The rows that cover some dates."""

    first_day: Any
    precession: Any
    eop: EarthOrientation


def sources(epoch: Epoch, eop: EarthOrientation, is_coarse: bool = False) -> Sources:
    """Coarse ones, by IAU 2000B, are good to 10 milliarcseconds and take far less time."""
    known = concrete(epoch._day + epoch._seconds / DAY)
    if known is not None and np.isfinite(known).any():
        low, high = np.nanmin(known), np.nanmax(known)
    else:
        low, high = _TRACED_DAYS
    first = int((low - 5) // _CHUNK)
    last = int((high + 5) // _CHUNK)
    rows = [_chunk(index, is_coarse) for index in range(first, last + 1)]
    # Padded to a few sizes, so that other dates seldom recompile.
    padding = 4 ** math.ceil(math.log(len(rows) + 1, 4)) - len(rows)
    rows += [np.full((_CHUNK, 4), np.nan)] * padding
    return Sources(float(_CHUNK * first), np.concatenate(rows), eop)


def angles(epoch: Epoch, data: Sources) -> Angles:
    """The angles at ``epoch``; NaN outside ``data``."""
    day, seconds = epoch._day, epoch._seconds
    xp = namespace(epoch, data)
    row = day - data.first_day + (seconds + TT_MINUS_TAI) / DAY
    x, y, s, origins = xp.moveaxis(
        lagrange(data.precession, xp.where(row < 0, np.nan, row), 8), -1, 0
    )
    pole_x, pole_y, ut1_minus_tai, dx, dy = xp.moveaxis(data.eop._at(day, seconds), -1, 0)
    fraction = (seconds + ut1_minus_tai) / DAY
    days = day - J2000_MJD + fraction
    excess = 0.7790572732640 + 0.00273781191135448 * days
    t = days / 36525
    gmst = horner(GMST_SECONDS, t)
    return Angles(
        x,
        y,
        x + dx,
        y + dy,
        s,
        origins,
        2 * np.pi * (fraction + 0.5 + excess % 1),
        2 * np.pi * (excess - gmst / DAY),
        pole_x,
        pole_y,
        -47e-6 * _ARCSEC * t,
        (day - J2000_MJD + (seconds + TT_MINUS_TAI) / DAY) / 36525,
    )


def precession(centuries: Numeric) -> list[Any]:
    """The four Fukushima-Williams angles, which include the frame bias."""
    return [_ARCSEC * horner(coefficients, centuries) for coefficients in _PRECESSION]


def pole_matrix(x: Numeric, y: Numeric) -> Any:
    """The shortest rotation that takes the z axis to the pole whose first components are x, y."""
    xp = namespace(x, y)
    z = xp.sqrt(1 - x * x - y * y)
    a = 1 / (1 + z)
    entries = [1 - a * x * x, -a * x * y, -x, -a * x * y, 1 - a * y * y, -y, x, y, z]
    return xp.stack(entries, axis=-1).reshape(*np.shape(z), 3, 3)
