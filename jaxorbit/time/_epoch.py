"""Instants of time."""

from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxorbit._core import units
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.display import brief
from jaxorbit._core.model import Model
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Numeric, Seconds, Unit
from jaxorbit._core.validate import checked, choice, real, warn
from jaxorbit.constants import DAY
from jaxorbit.time import _foreign
from jaxorbit.time._calendar import civil_date, date_text, julian_day
from jaxorbit.time._eop import EarthOrientation
from jaxorbit.time._leap import MJD_ZERO, tai_minus_utc
from jaxorbit.time._scales import SCALES, ahead_of_tai, day_length

EpochLike: TypeAlias = Any
"""An Epoch, or anything that ``Epoch`` accepts, read as UTC."""


class Calendar(Result):
    """A Gregorian date and time.

    Attributes:
        year: such as 2024.
        month: from 1.
        day: of the month, from 1.
        hour: from 0.
        minute: from 0.
        second: from 0. It reaches 60 during a leap second.
    """

    year: Any
    month: Any
    day: Any
    hour: Any
    minute: Any
    second: Any


def _carry(day: Numeric, seconds: Numeric) -> tuple[Any, Any]:
    whole = namespace(day, seconds).floor(seconds / DAY)
    return day + whole, seconds - DAY * whole


class Epoch(Model):
    """An instant, or an array of them, kept in two parts to about 1e-11 s.

    ``epoch + seconds`` and ``epoch - other`` count SI seconds, leap seconds included.

    Args:
        value: a date string such as ``"2024-03-01T12:00:00"``, a ``datetime``, a date of NumPy,
            pandas, astropy or skyfield, an Epoch, or a sequence of these. A masked or missing date
            becomes NaN.
        scale: "UTC", "TAI", "TT", "TDB", "UT1", "GPS", "TCG" or "TCB", for the dates that name no
            scale or time zone of their own.
        eop: Earth orientation data for UT1, in place of the default.

    Examples:
        >>> (jo.Epoch("2016-12-31T23:59:59") + 2.0).iso(digits=0)  # over a leap second
        '2017-01-01T00:00:00'
    """

    _day: Any  # TAI, as a whole modified Julian day and the seconds since it began
    _seconds: Any

    # So that ``array + epoch`` and ``series + epoch`` come here.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(
        self, value: EpochLike, scale: str = "UTC", *, eop: EarthOrientation | None = None
    ) -> None:
        if isinstance(value, Epoch):
            epoch = value
        elif (parts := _foreign.tai_julian_date(value)) is not None:
            epoch = Epoch.from_mjd(*parts, scale="TAI")
        elif _holds_instants(value):
            items = [Epoch(item, scale, eop=eop) for item in value]
            epoch = jax.tree.map(lambda *parts: namespace(parts).stack(parts), *items)
        else:
            epoch = Epoch._from_readings(*_foreign.readings(value), scale, eop)
        self._set(**vars(epoch))

    @classmethod
    def _from_readings(
        cls,
        day: np.ndarray,
        seconds: np.ndarray,
        own_scales: np.ndarray,
        scale: str,
        eop: EarthOrientation | None = None,
    ) -> "Epoch":
        """From clock readings, each on its own scale, or on ``scale`` where that is empty."""
        scale = choice(scale, SCALES, "time scale")
        named = {str(name) for name in np.unique(own_scales)} - {""}
        if not named:
            return cls._from_clock(day, seconds, scale, eop)
        if scale != "UTC" and named != {scale}:
            warn(f"A date names its own time scale or zone, so {scale} does not apply to it.")
        scales = np.broadcast_to(np.where(own_scales == "", scale, own_scales), day.shape)
        tai_day = np.empty(day.shape)
        tai_seconds = np.empty(day.shape)
        for name in named | {scale}:
            rows = scales == name
            part = cls._from_clock(day[rows], seconds[rows], name, eop)
            tai_day[rows] = part._day
            tai_seconds[rows] = part._seconds
        return part._with(_day=tai_day, _seconds=tai_seconds)

    @classmethod
    def _from_clock(
        cls, day: Numeric, seconds: Numeric, scale: str, eop: EarthOrientation | None = None
    ) -> "Epoch":
        scale = choice(scale, SCALES, "time scale")
        late = concrete((seconds >= day_length(day, scale)) & (seconds >= DAY))
        if late is not None and late.any():
            which = date_text(np.broadcast_to(day, late.shape)[late].flat[0])
            raise ValueError(f"{which} has no leap second in {scale}; it ends at 23:59:59.")
        if scale == "UTC":
            tai = seconds + tai_minus_utc(day)
        else:
            tai = seconds - ahead_of_tai(scale, day, seconds, eop)
            tai = seconds - ahead_of_tai(scale, day, tai, eop)
        epoch = object.__new__(cls)
        epoch._set(_day=real(day), _seconds=real(tai))
        return epoch + 0.0

    @classmethod
    @public
    def from_calendar(
        cls,
        year: Numeric,
        month: Numeric,
        day: Numeric,
        hour: Numeric = 0,
        minute: Numeric = 0,
        second: Numeric = 0.0,
        *,
        scale: str = "UTC",
        eop: EarthOrientation | None = None,
    ) -> "Epoch":
        """From a Gregorian date and time. The arguments broadcast.

        Args:
            year: such as 2024.
            month: from 1.
            day: of the month, from 1.
            hour: from 0.
            minute: from 0.
            second: from 0.
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.
        """
        year = checked(year, "year", lambda x: x % 1 == 0, "a whole number")
        month = checked(month, "month", lambda x: np.isin(x, np.arange(1, 13)), "from 1 to 12")
        whole = julian_day(year, month, real(day, "day"))
        if (found := concrete(civil_date(whole)[1] == month)) is not None:
            checked(day, "day", lambda x: found & (x % 1 == 0), "a whole day of that month")
        hour = checked(hour, "hour", lambda x: (x >= 0) & (x < 24), "from 0 to 23")
        minute = checked(minute, "minute", lambda x: (x >= 0) & (x < 60), "from 0 to 59")
        second = checked(second, "second", lambda x: (x >= 0) & (x < 61), "from 0 to 60")
        return cls._from_clock(whole, 3600 * hour + 60 * minute + second, scale, eop)

    @classmethod
    @public
    def from_mjd(
        cls,
        mjd: Numeric,
        fraction: Numeric = 0.0,
        *,
        scale: str = "UTC",
        eop: EarthOrientation | None = None,
    ) -> "Epoch":
        """From a modified Julian date.

        Args:
            mjd: in days of 86400 s.
            fraction: days to be added to it, which keep their precision.
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.
        """
        mjd, fraction = _days(mjd), _days(fraction)
        whole = namespace(mjd).floor(mjd)
        return cls._from_clock(*_carry(whole, (mjd - whole + fraction) * DAY), scale, eop)

    @classmethod
    @public
    def from_jd(
        cls,
        jd: Numeric,
        fraction: Numeric = 0.0,
        *,
        scale: str = "UTC",
        eop: EarthOrientation | None = None,
    ) -> "Epoch":
        """From a Julian date.

        Args:
            jd: in days of 86400 s.
            fraction: days to be added to it, which keep their precision.
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.
        """
        return cls.from_mjd(_days(jd) - MJD_ZERO, fraction, scale=scale, eop=eop)

    def _clock(self, scale: str, eop: EarthOrientation | None = None) -> tuple[Any, Any]:
        """The day and the seconds into it on a scale."""
        scale = choice(scale, SCALES, "time scale")
        day, seconds = _carry(self._day, self._seconds)
        if scale != "UTC":
            return _carry(day, seconds + ahead_of_tai(scale, day, seconds, eop))
        yesterday = seconds < tai_minus_utc(day)
        day = day - yesterday
        return day, seconds + DAY * yesterday - tai_minus_utc(day)

    def jd_parts(
        self, scale: str = "UTC", *, eop: EarthOrientation | None = None
    ) -> tuple[Any, Any]:
        """The Julian date in two parts, which lose no precision.

        Args:
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.

        Returns:
            That of the preceding midnight, and the fraction of a day since.
        """
        day, seconds = self._clock(scale, eop)
        return day + MJD_ZERO, seconds / DAY

    def jd(self, scale: str = "UTC", *, eop: EarthOrientation | None = None) -> Any:
        """The Julian date.

        Args:
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.

        Returns:
            Days as one float64, which is good to 40 µs.
        """
        return sum(self.jd_parts(scale, eop=eop))

    def mjd(self, scale: str = "UTC", *, eop: EarthOrientation | None = None) -> Any:
        """The modified Julian date.

        Args:
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.

        Returns:
            Days as one float64, which is good to 1 µs.
        """
        day, seconds = self._clock(scale, eop)
        return day + seconds / DAY

    def offset(self, scale: str, other: str = "UTC", *, eop: EarthOrientation | None = None) -> Any:
        """The difference of two time scales: ``epoch.offset("UT1")`` is UT1 - UTC.

        Args:
            scale: the time scale, such as "UTC", "TAI" or "TT".
            other: the one that is taken away.
            eop: the Earth's orientation; by default the bundled IERS table.

        Returns:
            Seconds, in the epoch's shape.
        """
        day, seconds = self._clock(scale, eop)
        other_day, other_seconds = self._clock(other, eop)
        return (day - other_day) * DAY + (seconds - other_seconds)

    def calendar(self, scale: str = "UTC", *, eop: EarthOrientation | None = None) -> Calendar:
        """The Gregorian date and time.

        Args:
            scale: the time scale, such as "UTC", "TAI" or "TT".
            eop: the Earth's orientation; by default the bundled IERS table.

        Returns:
            Its six parts, each in the epoch's shape.
        """
        return _split(*self._clock(scale, eop))

    def iso(
        self, scale: str = "UTC", *, digits: int = 3, eop: EarthOrientation | None = None
    ) -> Any:
        """The date as ISO 8601 text.

        Args:
            scale: the time scale, such as "UTC", "TAI" or "TT".
            digits: the decimals of the second.
            eop: the Earth's orientation; by default the bundled IERS table.

        Returns:
            A string, or a NumPy array of them.
        """
        day, seconds = map(np.asarray, self._clock(scale, eop))
        missing = ~np.isfinite(day + seconds)
        day = np.where(missing, 0, day)
        seconds = np.where(missing, 0, seconds).round(digits)
        over = seconds >= day_length(day, scale.upper())
        fields = _split(day + over, np.where(over, 0.0, seconds))
        layout = f"%04d-%02d-%02dT%02d:%02d:%0{2 + digits + bool(digits)}.{digits}f"
        texts = [layout % row for row in zip(*(np.ravel(f).tolist() for f in fields), strict=True)]
        result = np.where(missing, "NaT", np.array(texts, str).reshape(day.shape))
        return result if result.ndim else str(result)

    def to_datetime(self) -> Any:
        """The date as Python's ``datetime``. A leap second runs into the next day.

        Returns:
            A UTC ``datetime``, or an array of them; None for NaN.
        """
        zero = datetime(1858, 11, 17, tzinfo=UTC)

        def convert(day: float, seconds: float) -> datetime | None:
            return zero + timedelta(day, seconds) if np.isfinite(day + seconds) else None

        return np.frompyfunc(convert, 2, 1)(*map(np.asarray, self._clock("UTC")))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array of dates; ``()`` for a single one."""
        return np.broadcast_shapes(np.shape(self._day), np.shape(self._seconds))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A single Epoch has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> "Epoch":
        parts = {k: namespace(v).broadcast_to(v, self.shape)[index] for k, v in vars(self).items()}
        return self._with(**parts)

    def __add__(self, seconds: Seconds) -> "Epoch":
        seconds = _duration(seconds)
        if namespace(self, seconds) is not np:  # the day stays known
            return self._with(_seconds=self._seconds + seconds)
        day, rest = _carry(np.asarray(self._day), np.asarray(seconds))
        day, rest = _carry(day, rest + np.asarray(self._seconds))
        return self._with(_day=np.asarray(day), _seconds=np.asarray(rest))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        """Less a date, the seconds between them; less a duration, an Epoch."""
        if not units.is_date(other):
            return self + -_duration(other)
        other = Epoch(other)
        return (self._day - other._day) * DAY + (self._seconds - other._seconds)

    def __rsub__(self, other: EpochLike) -> Any:
        return Epoch(other) - self

    def __eq__(self, other: object) -> Any:
        try:
            other = Epoch(other)
        except (TypeError, ValueError):
            return NotImplemented
        return self - other == 0

    def __ne__(self, other: object) -> Any:
        same = self.__eq__(other)
        return same if same is NotImplemented else ~same

    def __lt__(self, other: EpochLike) -> Any:
        return self - Epoch(other) < 0

    def __le__(self, other: EpochLike) -> Any:
        return self - Epoch(other) <= 0

    def __gt__(self, other: EpochLike) -> Any:
        return self - Epoch(other) > 0

    def __ge__(self, other: EpochLike) -> Any:
        return self - Epoch(other) >= 0

    def __hash__(self) -> int:
        if self.shape or namespace(self) is not np:
            raise TypeError("Only a single Epoch that is not traced can be hashed.")
        return hash(tuple(map(float, _carry(self._day, self._seconds))))

    def __repr__(self) -> str:
        known = namespace(self) is np and all(hasattr(x, "dtype") for x in vars(self).values())
        if not known:
            return f"Epoch({brief(self._day)}, {brief(self._seconds)})"
        if np.prod(self.shape) <= 3:
            return f"Epoch({np.asarray(self.iso()).tolist()!r})"
        first, last = (self[(k,) * len(self.shape)].iso() for k in (0, -1))
        return f"<Epoch {self.shape} from {first} to {last}>"


def _holds_instants(value: Any) -> bool:
    """Whether this is a sequence with an item that is not a mere reading of a clock."""
    if not (isinstance(value, list | tuple) or str(getattr(value, "dtype", "")) == "object"):
        return False
    return np.iterable(value) and any(
        isinstance(item, Epoch)
        or _foreign.tai_julian_date(item) is not None
        or np.ma.isMaskedArray(item)
        or _holds_instants(item)
        or (hasattr(item, "dtype") and np.ndim(item) > 0)
        for item in value
    )


def _duration(value: Seconds) -> Any:
    name = "The time added to an Epoch"
    return real(units.magnitude(value, name, Unit(("s",))), f"{name}, in seconds,")


def _days(value: Numeric) -> Any:
    dtype = getattr(value, "dtype", None)
    if dtype is not None and dtype.kind == "f" and dtype.itemsize < 8:
        raise ValueError(
            f"A {dtype} Julian date cannot hold a time of day (float32 ones are 6 hours apart). "
            "Make it in float64 from the start."
        )
    return real(value, "A Julian date")


def _split(day: Numeric, seconds: Numeric) -> Calendar:
    xp = namespace(day, seconds)
    minutes = xp.minimum(seconds // 60, 1439)
    whole = (*civil_date(day + xp.zeros_like(minutes)), minutes // 60, minutes % 60)
    year, month, date, hour, minute = (xp.asarray(field).astype(int) for field in whole)
    return Calendar(year, month, date, hour, minute, seconds - 60 * minutes)


def single_epoch(value: EpochLike, owner: str) -> Epoch:
    """One epoch that is known on the host, as tables built there need."""
    epoch = Epoch(value)
    if epoch.shape or namespace(epoch) is not np:
        raise ValueError(
            f"{owner} takes one epoch that is not traced. Give traced or per-orbit times as "
            "seconds from it."
        )
    return epoch._with(_day=np.asarray(epoch._day), _seconds=np.asarray(epoch._seconds))
