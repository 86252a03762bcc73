"""Earth orientation parameters."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import astropy_iers_data
import numpy as np

from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math.interpolation import lagrange
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Numeric
from jaxorbit._core.validate import warn
from jaxorbit.time._calendar import date_text
from jaxorbit.time._leap import tai_minus_utc

_ARCSEC = np.pi / 648000
# Bulletin B and Bulletin A columns of x, y, UT1 - UTC, dX, dY in the IERS "finals" layout.
_COLUMNS = (
    (slice(134, 144), slice(18, 27)),
    (slice(144, 154), slice(37, 46)),
    (slice(154, 165), slice(58, 68)),
    (slice(165, 175), slice(97, 106)),
    (slice(175, 185), slice(116, 125)),
)


class EarthOrientation(Model):
    """Daily polar motion, UT1 and celestial pole offsets.

    The default comes from the astropy-iers-data package. ``jo.io.read_earth_orientation`` reads
    a newer file, which any ``eop=`` argument takes.

    Args:
        first_day: modified Julian date (UTC) of the first row; the rows are a day apart.
        rows: ``(days, 5)`` of x and y (rad), UT1 - UTC (s), dX and dY (rad).
    """

    first_day: Any = shared()
    _rows: Any = shared()

    def __init__(self, first_day: float, rows: Numeric) -> None:
        rows = np.array(rows, float)
        if rows.ndim != 2 or rows.shape[1] != 5 or len(rows) < 4 or not np.isfinite(rows).all():
            raise ValueError("Earth orientation needs 4 or more days of 5 finite values each.")
        rows[:, 2] -= tai_minus_utc(first_day + np.arange(len(rows)))  # UT1 - TAI does not leap
        self._set(first_day=np.float64(first_day), _rows=rows)

    @property
    def last_day(self) -> Any:
        """Modified Julian date of the last row."""
        return self.first_day + len(self._rows) - 1

    def _at(self, day: Numeric, seconds: Numeric) -> Any:
        """x, y, UT1 - TAI, dX, dY on the last axis, at a TAI date. The end rows hold outside."""
        xp = namespace(self, day, seconds)
        utc = day + (seconds - tai_minus_utc(day + seconds / 86400)) / 86400
        inside = xp.clip(utc, self.first_day, self.last_day)
        values = lagrange(self._rows, inside - self.first_day, 4)
        # Before the data, UT1 - UTC is what stays small.
        shift = tai_minus_utc(self.first_day) - tai_minus_utc(xp.minimum(utc, self.first_day))
        return values + xp.asarray(shift)[..., None] * np.array([0, 0, 1.0, 0, 0])

    def _warn_outside(self, mjd: Numeric) -> None:
        known = concrete(mjd)
        if known is None or namespace(self) is not np:
            return
        if ((known < self.first_day) | (known > self.last_day + 1)).any():
            warn(
                f"Earth orientation data run from {date_text(self.first_day)} to "
                f"{date_text(self.last_day)}. Outside them the end values are held, which can turn "
                "the Earth by a second or two (1 km on the equator). Upgrade astropy-iers-data or "
                "pass eop=."
            )


def parse_finals(lines: Sequence[str]) -> EarthOrientation:
    """Read the IERS finals2000A layout, preferring the final (Bulletin B) columns."""
    days: list[float] = []
    rows = []
    for number, line in enumerate(lines, 1):
        if not line[58:68].strip():
            continue
        try:
            days.append(float(line[7:15]))
            rows.append([float(line[b].strip() or line[a].strip() or 0) for b, a in _COLUMNS])
        except ValueError:
            raise ValueError(f"line {number} is not in the IERS finals2000A layout") from None
        if days[-1] != days[0] + len(days) - 1:
            raise ValueError(f"line {number} is not the day after the line before it")
    if not rows:
        raise ValueError("it has no rows in the IERS finals2000A layout")
    units = np.array([1, 1, 1 / _ARCSEC, 1e-3, 1e-3]) * _ARCSEC
    return EarthOrientation(days[0], np.array(rows) * units)


@functools.cache
def default_eop() -> EarthOrientation:
    return parse_finals(Path(astropy_iers_data.IERS_A_FILE).read_text("ascii").splitlines())
