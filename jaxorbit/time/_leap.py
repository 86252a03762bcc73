"""TAI - UTC."""

import functools
import os
from pathlib import Path
from typing import Any

import astropy_iers_data
import erfa
import numpy as np

from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.typing import Numeric

MJD_ZERO = 2400000.5


@functools.cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """The UTC days on which the offset changes, and the offset from each day on."""
    path = os.environ.get("JAXORBIT_LEAP_SECONDS", astropy_iers_data.IERS_LEAP_SECOND_FILE)
    try:
        leaps = np.loadtxt(Path(path), usecols=(0, 4), ndmin=2)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot read leap seconds from {path} ({error}). JAXORBIT_LEAP_SECONDS must name a "
            "file laid out like the IERS's Leap_Second.dat."
        ) from None
    # From 1960 to 1972 UTC ran at its own rate; that drift is taken a day at a time.
    early = np.arange(36934.0, 41317.0)
    drift = erfa.dat(*erfa.jd2cal(MJD_ZERO, early))
    return np.r_[-np.inf, early, leaps[:, 0]], np.r_[0.0, drift, leaps[:, 1]]


def tai_minus_utc(day: Numeric) -> Any:
    """The offset in seconds during a UTC day, given as a modified Julian date."""
    xp = namespace(day)
    days, offsets = _table()
    return xp.asarray(offsets)[xp.searchsorted(days, day, side="right") - 1]
