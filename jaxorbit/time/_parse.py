"""Dates as people write them."""

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from jaxorbit.time._calendar import civil_date, julian_day

_MJD_ORDINAL = date(1858, 11, 17).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:[T\s_,]+|(?<=\d):(?=\d\d:\d\d:))(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*([AP]M)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_PADDED_FIELD = re.compile(r"(?<=\d): +(?=\d(?!\d))")  # as Fortran and C print 10: 3: 7.5
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?Z?)?$")
_SCALE = re.compile(r"(?<=\d)\s*\(?(UTC|TAI|TT|TDB|TCB|TCG|UT1|GPS)\)?$", re.IGNORECASE)
_YEAR_LAST = re.compile(r"\s*(\d{1,2})([-./ ])(\d{1,2})\2\d{4}(?!\d)")
_EXAMPLE = "write it as 2024-03-01T12:00:00"
_ISO_LAYOUT = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_ISO_LONGEST = 40
_PLAIN_CLOCK = re.compile(r"([^:]+?)[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d*)?)Z?")


class Reading(NamedTuple):
    """What a clock shows: a modified Julian day, the seconds into it, and its scale if it says."""

    day: float
    seconds: float
    scale: str = ""


def _numbered_day(digits: list[str], day_first: bool | None) -> date:
    first, second, year = map(int, digits)
    if len(digits[0]) == 4:
        return date(first, second, year)
    if len(digits[2]) != 4:
        raise ValueError("it is not a date with a four-digit year")
    if day_first is None and first != second and max(first, second) <= 12:
        raise ValueError("the day and the month could be either way round")
    if day_first is None:
        day_first = first > second
    return date(year, second, first) if day_first else date(year, first, second)


def _calendar_day(text: str, day_first: bool | None) -> date:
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
        return _numbered_day(digits, day_first)
    raise ValueError("it is not a date with a four-digit year")


def _from_text(text: str, day_first: bool | None) -> Reading:
    text = _PADDED_FIELD.sub(":0", text.strip())
    scale = ""
    if named := _SCALE.search(text):
        text = text[: named.start()]
        scale = named[1].upper()
    if compact := _COMPACT.match(text):
        text = "{}-{}-{}T{}:{}:{}".format(*compact.groups("00"))
    clock = _CLOCK.search(text)
    day = _calendar_day(text[: clock.start()] if clock else text, day_first).toordinal()
    if not clock:
        return Reading(day - _MJD_ORDINAL, 0.0, scale)
    hour = int(clock[1])
    minute = int(clock[2])
    second = float((clock[3] or "0").replace(",", "."))
    if clock[4] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    if hour > 23 or minute > 59 or second >= 61:
        raise ValueError("the time of day is out of range")
    zone = int(f"{clock[5] or '+'}1") * (60 * int(clock[6] or 0) + int(clock[7] or 0))
    carry, minutes = divmod(60 * hour + minute - zone, 1440)
    if second >= 60 and minutes != 1439:
        raise ValueError("a leap second can only follow 23:59:59")
    return Reading(day - _MJD_ORDINAL + carry, 60 * minutes + second, scale)


def read_date(text: str, day_first: bool | None = None) -> Reading:
    """A date's text. ``day_first`` settles 03/04/2024, which is otherwise refused."""
    try:
        return _from_text(text, day_first)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"Cannot read the date {str(text)!r}: {error}; {_EXAMPLE}.") from None


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """The order that a column of dates such as 03/04/2024 shows, by a number over 12 in it."""
    for text in texts:
        if (found := _YEAR_LAST.match(text)) and max(int(found[1]), int(found[3])) > 12:
            return int(found[1]) > 12
    return None


def _iso_dates(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Days and seconds; NaN for any text that is not plainly YYYY-MM-DDThh:mm:ss[.s][Z]."""
    size = len(_ISO_LAYOUT)
    days, seconds = np.full((2, len(texts)), np.nan)
    try:
        table = np.array(texts, f"S{_ISO_LONGEST + 1}").view(np.uint8).reshape(len(texts), -1)
    except ValueError:  # not ASCII, or empty
        return days, seconds
    table[:, 10] = np.where(table[:, 10] == ord(" "), ord("T"), table[:, 10])
    tail = table[:, size:]
    tail[:, :-1][(tail[:, :-1] == ord("Z")) & (tail[:, 1:] == 0)] = 0
    digit = table - np.uint8(ord("0")) < 10
    plain = np.where(ord("0") == _ISO_LAYOUT, digit[:, :size], table[:, :size] == _ISO_LAYOUT).all(
        1
    )
    plain &= (tail[:, 0] == 0) | (tail[:, 0] == ord("."))
    plain &= (digit[:, size + 1 :] | (tail[:, 1:] == 0)).all(axis=1) & (tail[:, -1] == 0)
    table = table[plain]

    def field(start: int, stop: int) -> np.ndarray:
        return (table[:, start:stop] - ord("0")) @ 10 ** np.arange(stop - start)[::-1]

    year = field(0, 4)
    month = field(5, 7)
    hour = field(11, 13)
    minute = field(14, 16)
    day = julian_day(year, month, field(8, 10))
    second = np.ascontiguousarray(table[:, 17:]).view(f"S{_ISO_LONGEST - 16}")[:, 0].astype(float)
    real = (year > 0) & (civil_date(day)[1] == month) & (hour < 24) & (minute < 60) & (second < 60)
    days[plain] = np.where(real, day, np.nan)
    seconds[plain] = 60 * (60 * hour + minute) + second
    return days, seconds


def read_dates(
    texts: Sequence[str], day_first: bool | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Days and seconds of many dates at once; NaN for any with a zone, a scale or a fault.

    This is a short cut for large files. ``read_date`` is the judge of whatever it leaves.
    """
    days, seconds = _iso_dates(texts)
    day_of = functools.cache(lambda text: _calendar_day(text, day_first).toordinal() - _MJD_ORDINAL)
    for row in np.flatnonzero(np.isnan(days)).tolist():
        if found := _PLAIN_CLOCK.fullmatch(texts[row]):
            with contextlib.suppress(ValueError, OverflowError):
                days[row] = day_of(found[1])
                seconds[row] = 60 * (60 * int(found[2]) + int(found[3])) + float(found[4])
    return days, seconds
