"""The Gregorian calendar, in integer arithmetic that works on arrays."""

from typing import Any

import numpy as np

from jaxorbit._core.typing import Numeric


def civil_date(day: Numeric) -> tuple[Any, Any, Any]:
    """Year, month and day of a modified Julian day."""
    era, rest = divmod(day + 678881, 146097)  # counted from 1 March of year 0
    year = (rest - rest // 1460 + rest // 36524 - rest // 146096) // 365
    rest = rest - (365 * year + year // 4 - year // 100)
    month = (5 * rest + 2) // 153
    return 400 * era + year + month // 10, (month + 2) % 12 + 1, rest - (153 * month + 2) // 5 + 1


def julian_day(year: Numeric, month: Numeric, day: Numeric) -> Any:
    """The modified Julian day of a Gregorian date."""
    year = year - (month < 3)
    month = (month + 9) % 12
    return (
        365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 678882
    )


def date_text(mjd: float) -> str:
    return str(np.datetime64("1858-11-17") + np.timedelta64(int(np.floor(mjd)), "D"))
