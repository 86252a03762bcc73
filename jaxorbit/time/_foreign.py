"""The dates of Python, NumPy, pandas, astropy and skyfield, as clock readings."""

from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from jaxorbit._core import units
from jaxorbit.constants import DAY
from jaxorbit.time._leap import MJD_ZERO
from jaxorbit.time._parse import Reading, day_comes_first, read_date

_MJD_ORIGIN = np.datetime64("1858-11-17")


def tai_julian_date(value: Any) -> tuple[Any, Any] | None:
    """The TAI modified Julian date in two parts, if ``value`` is astropy's or skyfield's Time."""
    if hasattr(type(value), "tai_fraction"):
        return value.whole - MJD_ZERO, value.tai_fraction
    if hasattr(type(value), "jd1") and units.is_date(value):
        tai = value.tai
        whole, fraction = (units.magnitude(part, "A Time") for part in (tai.jd1, tai.jd2))
        return np.where(tai.mask, np.nan, whole - MJD_ZERO), fraction
    return None


def _from_datetime64(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    midnight = values.astype("datetime64[D]")
    day = (midnight - _MJD_ORIGIN) / np.timedelta64(1, "D")
    return day, (values - midnight) / np.timedelta64(1, "s")


def _reading(value: Any, day_first: bool | None) -> Reading:
    if units.is_missing(value) or (isinstance(value, str) and value == "NaT"):
        return Reading(np.nan, np.nan)
    if isinstance(value, str):
        return read_date(value, day_first)
    if isinstance(value, np.datetime64):
        return Reading(*map(float, _from_datetime64(np.asarray(value))))  # type: ignore[arg-type]
    if isinstance(value, datetime):
        # A time zone is an offset from UTC, so it names that scale.
        scale = "" if value.utcoffset() is None else "UTC"
        clock = value.astimezone(UTC) if scale else value
        return read_date(clock.replace(tzinfo=None).isoformat())._replace(scale=scale)
    if isinstance(value, date):
        return read_date(value.isoformat())
    raise TypeError(
        f"An epoch is a date string, a datetime or an Epoch, not {value!r}. For a Julian date "
        "use Epoch.from_jd."
    )


def readings(value: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each date's day, seconds and own time scale ("" for none). A masked date is NaN."""
    values = np.asarray(value, object if isinstance(value, list | tuple) else None)
    masked = np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else np.False_
    if values.dtype.kind == "M":
        day, seconds = _from_datetime64(values)
        return np.where(masked, np.nan, day), seconds % DAY, np.array("")
    items = np.where(masked, "NaT", values.astype(object)).ravel().tolist()
    day_first = day_comes_first(item for item in items if isinstance(item, str))
    rows = [_reading(item, day_first) for item in items]
    day, seconds, scales = (np.reshape([row[k] for row in rows], values.shape) for k in range(3))
    return day, seconds, scales
