"""Dates as people write them."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

_MJD_ORDINAL = date(1858, 11, 17).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:[T\s_,]+|(?<=\d):(?=\d\d:\d\d:))(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*([AP]M)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?Z?)?$")
_EXAMPLE = "write it as 2024-03-01T12:00:00"


def _calendar_day(text: str) -> date:
    words = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    words = [w for w in words if not re.fullmatch(r"z|utc|(mon|tue|wed|thu|fri|sat|sun)[a-z]*", w)]
    digits = [w for w in words if w.isdigit()]
    numbers = [int(w) for w in digits]
    if len(words) == 3 and len(digits) == 2:
        name = next(w for w in words if not w.isdigit())
        months = [
            k for k, m in enumerate(_MONTHS.split(), 1) if len(name) > 2 and m.startswith(name)
        ]
        if months and 4 in map(len, digits):
            return date(max(numbers), months[0], min(numbers))
    elif digits == words and [len(w) for w in digits] == [4, 3]:
        day = date(numbers[0], 1, 1) + timedelta(numbers[1] - 1)
        if day.year == numbers[0]:
            return day
    elif digits == words and len(digits) == 3:
        first, second, year = numbers
        if len(digits[0]) == 4:
            return date(*numbers)
        if len(digits[2]) == 4 and first != second and max(first, second) <= 12:
            raise ValueError("the day and the month could be either way round")
        if len(digits[2]) == 4:
            return date(year, min(first, second), max(first, second))
    raise ValueError("it is not a date with a four-digit year")


def _from_text(text: str) -> tuple[int, float]:
    text = text.strip()
    if compact := _COMPACT.match(text):
        text = "{}-{}-{}T{}:{}:{}".format(*compact.groups("00"))
    clock = _CLOCK.search(text)
    day = _calendar_day(text[: clock.start()] if clock else text).toordinal() - _MJD_ORDINAL
    if not clock:
        return day, 0.0
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if clock[4] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    if hour > 23 or minute > 59 or second >= 61:
        raise ValueError("the time of day is out of range")
    zone = int(f"{clock[5] or '+'}1") * (60 * int(clock[6] or 0) + int(clock[7] or 0))
    carry, minutes = divmod(60 * hour + minute - zone, 1440)
    if second >= 60 and minutes != 1439:
        raise ValueError("a leap second can only follow 23:59:59")
    return day + carry, 60 * minutes + second


def day_and_seconds(value: Any) -> tuple[int, float]:
    """The modified Julian day and the seconds into it that a date's text or object shows."""
    if isinstance(value, np.datetime64):
        value = str(np.datetime_as_string(value, "ns" if "ns" in str(value.dtype) else "us"))
    if isinstance(value, datetime):
        value = (value.astimezone(UTC) if value.tzinfo else value).replace(tzinfo=None)
    if isinstance(value, date):
        value = value.isoformat()
    if not isinstance(value, str):
        raise TypeError(
            f"An epoch is a date string, a datetime or an Epoch, not {value!r}. For a Julian date "
            "use Epoch.from_jd."
        )
    try:
        return _from_text(value)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"Cannot read the date {str(value)!r}: {error}; {_EXAMPLE}.") from None
