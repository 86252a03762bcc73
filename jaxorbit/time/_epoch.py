"""Instants of time."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np

from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.model import Model
from jaxorbit._core.typing import Numeric
from jaxorbit._core.validate import checked, choice, real
from jaxorbit.constants import DAY
from jaxorbit.time._eop import EarthOrientation, date_text, default_eop
from jaxorbit.time._leap import MJD_ZERO, tai_minus_utc
from jaxorbit.time._parse import day_and_seconds

SCALES = ("UTC", "TAI", "TT", "TDB", "UT1", "GPS")
TT_MINUS_TAI = 32.184
J2000_MJD = 51544.5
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

EpochLike: TypeAlias = Any
"""An Epoch, or anything that ``Epoch`` accepts, read as UTC."""


class Calendar(NamedTuple):
    """A Gregorian date and time. ``second`` reaches 60 during a leap second."""

    year: Any
    month: Any
    day: Any
    hour: Any
    minute: Any
    second: Any


def _ahead_of_tai(scale: str, day: Numeric, seconds: Numeric, eop: EarthOrientation | None) -> Any:
    """Seconds by which a scale other than UTC leads TAI, at a TAI date."""
    if scale == "UT1":
        eop = eop or default_eop()
        eop._warn_outside(day + seconds / DAY)
        return eop._at(day, seconds)[..., 2]
    if scale != "TDB":
        return {"TAI": 0.0, "TT": TT_MINUS_TAI, "GPS": -19.0}[scale]
    xp = namespace(day, seconds)
    centuries = xp.asarray(day - J2000_MJD + seconds / DAY) / 36525
    size, rate, phase = _TDB_TERMS.T
    periodic = xp.sum(size * xp.sin(rate * centuries[..., None] + phase), axis=-1)
    growing = 10.2156724 * centuries * xp.sin(628.3075849991 * centuries + 4.249032005)
    return TT_MINUS_TAI + 1e-6 * (periodic + growing)


def _carry(day: Numeric, seconds: Numeric) -> tuple[Any, Any]:
    whole = namespace(day, seconds).floor(seconds / DAY)
    return day + whole, seconds - DAY * whole


def _day_length(day: Numeric, scale: str) -> Any:
    return DAY + (tai_minus_utc(day + 1) - tai_minus_utc(day) if scale == "UTC" else 0.0)


def civil_date(day: Numeric) -> tuple[Any, Any, Any]:
    """Year, month and day of a modified Julian day."""
    era, rest = divmod(day + 678881, 146097)  # counted from 1 March of year 0
    year = (rest - rest // 1460 + rest // 36524 - rest // 146096) // 365
    rest = rest - (365 * year + year // 4 - year // 100)
    month = (5 * rest + 2) // 153
    return 400 * era + year + month // 10, (month + 2) % 12 + 1, rest - (153 * month + 2) // 5 + 1


def julian_day(year: Numeric, month: Numeric, day: Numeric) -> Any:
    """The modified Julian day of a Gregorian date."""
    year, month = year - (month < 3), (month + 9) % 12
    return (
        365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 678882
    )


class Epoch(Model):
    """An instant, or an array of them, kept in two parts to about 1e-11 s.

    ``epoch + seconds`` and ``epoch - other`` count SI seconds, leap seconds included.

    Args:
        value: a date string such as ``"2024-03-01T12:00:00"``, a ``datetime`` (naive ones are
            read on ``scale``), a ``numpy.datetime64``, an Epoch, or a sequence of these.
        scale: "UTC", "TAI", "TT", "TDB", "UT1" or "GPS".
        eop: Earth orientation data for UT1, in place of the default.
    """

    _day: Any  # TAI, as a whole modified Julian day and the seconds since it began
    _seconds: Any

    __array_ufunc__ = None  # so that ``array + epoch`` comes here

    def __init__(
        self, value: EpochLike, scale: str = "UTC", *, eop: EarthOrientation | None = None
    ) -> None:
        if isinstance(value, Epoch):
            self._set(**vars(value))
            return
        if isinstance(value, list | tuple) and any(isinstance(item, Epoch) for item in value):
            items = [Epoch(item, scale, eop=eop) for item in value]
            xp = namespace(items)
            self._set(_day=xp.stack([e._day for e in items]))
            self._set(_seconds=xp.stack([e._seconds for e in items]))
            return
        values = np.asarray(value)
        read = np.array([day_and_seconds(item) for item in values.flat], float)
        day, seconds = np.moveaxis(read.reshape(*values.shape, 2), -1, 0)
        self._set(**vars(Epoch._from_clock(day, seconds, scale, eop)))

    @classmethod
    def _from_clock(
        cls, day: Numeric, seconds: Numeric, scale: str, eop: EarthOrientation | None = None
    ) -> "Epoch":
        scale = choice(scale, SCALES, "time scale")
        late = concrete((seconds >= _day_length(day, scale)) & (seconds >= DAY))
        if late is not None and late.any():
            which = date_text(np.broadcast_to(day, late.shape)[late].flat[0])
            raise ValueError(f"{which} has no leap second in {scale}; it ends at 23:59:59.")
        if scale == "UTC":
            tai = seconds + tai_minus_utc(day)
        else:
            tai = seconds - _ahead_of_tai(scale, day, seconds, eop)
            tai = seconds - _ahead_of_tai(scale, day, tai, eop)
        epoch = object.__new__(cls)
        epoch._set(_day=real(day), _seconds=real(tai))
        return epoch + 0.0

    @classmethod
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
        """From a Gregorian date and time on ``scale``. The arguments broadcast."""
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
    def from_mjd(
        cls,
        mjd: Numeric,
        fraction: Numeric = 0.0,
        *,
        scale: str = "UTC",
        eop: EarthOrientation | None = None,
    ) -> "Epoch":
        """From the modified Julian date ``mjd + fraction`` (days of 86400 s) on ``scale``."""
        mjd, fraction = _days(mjd), _days(fraction)
        whole = namespace(mjd).floor(mjd)
        return cls._from_clock(*_carry(whole, (mjd - whole + fraction) * DAY), scale, eop)

    @classmethod
    def from_jd(
        cls,
        jd: Numeric,
        fraction: Numeric = 0.0,
        *,
        scale: str = "UTC",
        eop: EarthOrientation | None = None,
    ) -> "Epoch":
        """From the Julian date ``jd + fraction`` (days of 86400 s) on ``scale``."""
        return cls.from_mjd(_days(jd) - MJD_ZERO, fraction, scale=scale, eop=eop)

    def _clock(self, scale: str, eop: EarthOrientation | None = None) -> tuple[Any, Any]:
        """The day and the seconds into it on a scale."""
        scale = choice(scale, SCALES, "time scale")
        day, seconds = _carry(self._day, self._seconds)
        if scale != "UTC":
            return _carry(day, seconds + _ahead_of_tai(scale, day, seconds, eop))
        yesterday = seconds < tai_minus_utc(day)
        day = day - yesterday
        return day, seconds + DAY * yesterday - tai_minus_utc(day)

    def jd_parts(
        self, scale: str = "UTC", *, eop: EarthOrientation | None = None
    ) -> tuple[Any, Any]:
        """The Julian date of the preceding midnight, and the fraction of a day since."""
        day, seconds = self._clock(scale, eop)
        return day + MJD_ZERO, seconds / DAY

    def jd(self, scale: str = "UTC", *, eop: EarthOrientation | None = None) -> Any:
        """The Julian date in days, as one float64 (good to 40 µs)."""
        return sum(self.jd_parts(scale, eop=eop))

    def mjd(self, scale: str = "UTC", *, eop: EarthOrientation | None = None) -> Any:
        """The modified Julian date in days, as one float64 (good to 1 µs)."""
        day, seconds = self._clock(scale, eop)
        return day + seconds / DAY

    def offset(self, scale: str, other: str = "UTC", *, eop: EarthOrientation | None = None) -> Any:
        """``scale`` minus ``other`` in seconds: ``epoch.offset("UT1")`` is UT1 - UTC."""
        (day, seconds), (other_day, other_seconds) = (
            self._clock(scale, eop),
            self._clock(other, eop),
        )
        return (day - other_day) * DAY + (seconds - other_seconds)

    def calendar(self, scale: str = "UTC", *, eop: EarthOrientation | None = None) -> Calendar:
        """The Gregorian date and time on ``scale``."""
        return _split(*self._clock(scale, eop))

    def iso(
        self, scale: str = "UTC", *, digits: int = 3, eop: EarthOrientation | None = None
    ) -> Any:
        """ISO 8601 text with ``digits`` decimals: a string, or a NumPy array of them."""
        day, seconds = map(np.asarray, self._clock(scale, eop))
        missing = ~np.isfinite(day + seconds)
        day, seconds = np.where(missing, 0, day), np.where(missing, 0, seconds).round(digits)
        over = seconds >= _day_length(day, scale.upper())
        fields = _split(day + over, np.where(over, 0.0, seconds))
        layout = f"%04d-%02d-%02dT%02d:%02d:%0{2 + digits + bool(digits)}.{digits}f"
        texts = [layout % row for row in zip(*(np.ravel(f).tolist() for f in fields), strict=True)]
        result = np.where(missing, "NaT", np.array(texts, str).reshape(day.shape))
        return result if result.ndim else str(result)

    def to_datetime(self) -> Any:
        """A UTC ``datetime``, or an array of them. A leap second runs into the next day."""
        zero = datetime(1858, 11, 17, tzinfo=UTC)
        convert = np.frompyfunc(lambda d, s: zero + timedelta(float(d), float(s)), 2, 1)
        return convert(*map(np.asarray, self._clock("UTC")))

    @property
    def shape(self) -> tuple[int, ...]:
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

    def __add__(self, seconds: Numeric) -> "Epoch":
        if isinstance(seconds, timedelta):
            seconds = seconds.total_seconds()
        seconds = real(seconds, "The time added to an Epoch, in seconds,")
        if namespace(self, seconds) is not np:  # the day stays known
            return self._with(_seconds=self._seconds + seconds)
        day, rest = _carry(np.asarray(self._day), np.asarray(seconds))
        day, rest = _carry(day, rest + np.asarray(self._seconds))
        return self._with(_day=np.asarray(day), _seconds=np.asarray(rest))

    __radd__ = __add__

    @overload
    def __sub__(self, other: "Epoch") -> Any: ...
    @overload
    def __sub__(self, other: float | np.ndarray | timedelta) -> "Epoch": ...
    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Epoch):
            return (self._day - other._day) * DAY + (self._seconds - other._seconds)
        return self + (-other if isinstance(other, timedelta) else -real(other))

    def __eq__(self, other: object) -> Any:
        return self - other == 0 if isinstance(other, Epoch) else NotImplemented

    def __ne__(self, other: object) -> Any:
        return self - other != 0 if isinstance(other, Epoch) else NotImplemented

    def __lt__(self, other: "Epoch") -> Any:
        return self - Epoch(other) < 0

    def __le__(self, other: "Epoch") -> Any:
        return self - Epoch(other) <= 0

    def __repr__(self) -> str:
        known = all(isinstance(part, np.ndarray | np.floating) for part in vars(self).values())
        return f"Epoch({self.iso()!r})" if known else f"Epoch({self._day!r}, {self._seconds!r})"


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
    whole = (*civil_date(day + 0 * minutes), minutes // 60, minutes % 60)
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
