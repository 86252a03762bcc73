"""Space weather and Earth orientation."""

import math
import re
from collections.abc import Iterator

import numpy as np

from jaxorbit.atmosphere import MEAN_AP, SpaceWeather
from jaxorbit.io._tables.table import Table
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike, Text, number
from jaxorbit.time import EarthOrientation, date_text, julian_day, parse_finals, read_date

Row = tuple[float, float, float, float]  # day, flux, mean flux, Ap or NaN
_COLUMNS = {
    "date": "DATE",
    "f107obs": "F10.7_OBS",
    "f107obscenter81": "F10.7_OBS_CENTER81",
    "apavg": "AP_AVG",
}
_FILLER_FLUX = (999.0, 999.9, 9999.0)  # and anything that is not positive
_HIGHEST_AP = 400
_LARGEST_POLE_OFFSET = np.radians(2e-3 / 3600)  # dX stays under 1 mas; the 1980 dψ is 10 to 120
_LONGEST_GAP = 100  # days; the monthly forecast starts some weeks after the daily one ends


def _celestrak_text(text: Text) -> Iterator[Row]:
    for at, line in text.lines():
        if re.match(r"\d{4} +\d+ +\d+ ", line):
            with text.at(at):
                if len(line) != 130:
                    raise ValueError(f"a row has 130 columns, not {len(line)}")
                day = read_date("-".join(line.split()[:3])).day
                ap = line[78:82].strip()
                yield (
                    day,
                    number(line[112:118], "F10.7"),
                    number(line[118:124], "its mean"),
                    number(ap, "Ap") if ap else math.nan,
                )


def _celestrak_csv(text: Text) -> Iterator[Row]:
    table = Table(text, _COLUMNS, [tuple(_COLUMNS.values())], words=["DATE"])
    day_first = table.day_first("DATE")
    for rows in table.blocks():
        days = rows.dates(rows.cells("DATE"), day_first)[0]
        flux, mean = (rows.values(key) for key in ("F10.7_OBS", "F10.7_OBS_CENTER81"))
        ap = rows.values("AP_AVG", optional=True)
        rows.settle()
        yield from zip(days, flux, mean, ap, strict=True)


def _without_fillers(text: Text, table: np.ndarray) -> np.ndarray:
    """Rows of day, flux, mean flux and Ap, with the gaps that fillers mark interpolated."""
    days = table[:, 0]
    flux = table[:, 1:3]
    ap = table[:, 3:]
    filler = np.hstack([(flux <= 0) | np.isin(flux, _FILLER_FLUX), (ap < 0) | (ap > _HIGHEST_AP)])
    if filler.all(axis=0).any():
        raise text.error("one of its columns holds nothing but filler values")
    for column, bad in zip(table.T[1:], filler.T, strict=True):
        column[bad] = np.interp(days[bad], days[~bad], column[~bad])
    if filler.any():
        first = date_text(days[filler.any(axis=1)][0])
        text.warn(f"{filler.sum()} filler values, the first on {first}, are interpolated over")
    return table


def _marshall(text: Text, column: int) -> Iterator[Row]:
    for at, line in text.lines():
        if re.match(r"\s*(19|2\d)\d\d[.,]\d+[\s;,]", line):
            with text.at(at):
                line = line.replace(",", " " if "." in line else ".").replace(";", " ")
                values = [number(word) for word in line.split() if not word.isalpha()]
                if len(values) != 7:
                    raise ValueError("a row has a year, then F10.7 and Ap at 95, 50 and 5 %")
                values[1:4] = sorted(values[1:4], reverse=True)
                values[4:7] = sorted(values[4:7], reverse=True)
                year, month = divmod(round(12 * values[0]), 12)
                yield (
                    julian_day(year, month + 1, 1),
                    values[column],
                    values[column],
                    values[column + 3],
                )


def read_space_weather(
    path: PathLike, *, percentile: int = 50, forecast_ap: float = MEAN_AP
) -> SpaceWeather:
    """CelesTrak's ``.txt`` or ``.csv`` with their forecasts, or Marshall's monthly table.

    Args:
        path: the file.
        percentile: 5, 50 or 95, for Marshall's table.
        forecast_ap: the Ap of CelesTrak's monthly forecast, which gives none; the long-term mean.

    Returns:
        The weather for an atmosphere. A day's F10.7 that a radio burst raised is replaced from the
        days around it.
    """
    if percentile not in (5, 50, 95):
        raise ValueError(f"percentile must be 5, 50 or 95; got {percentile!r}.")
    with reading(path) as text:
        return _space_weather(text, percentile, forecast_ap)


def _space_weather(text: Text, percentile: int, forecast_ap: float) -> SpaceWeather:
    if re.search(r"ap[_ ]?avg", text.content[:20000], re.IGNORECASE):
        rows = list(_celestrak_csv(text))
    else:
        rows = list(_celestrak_text(text))
    if rows and percentile != 50:
        text.warn("CelesTrak's files have no percentiles, so percentile= does not apply")
    if not rows:
        rows = list(_marshall(text, (95, 50, 5).index(percentile) + 1))
        if rows and forecast_ap != MEAN_AP:
            text.warn("Marshall's table gives its own Ap, so forecast_ap= does not apply")
    if not rows:
        raise text.error("it is not CelesTrak's or Marshall's space weather")
    # Of two rows for a day the first is kept, which is the observation and not the forecast.
    days, first = np.unique([row[0] for row in rows], return_index=True)
    with text.at():
        if (gaps := np.diff(days) > _LONGEST_GAP).any():
            raise ValueError(f"it has a gap after {date_text(days[gaps.argmax()])}")
        table = np.nan_to_num(np.array(rows)[first], nan=forecast_ap)
        return SpaceWeather._of_record(_without_fillers(text, table))


def read_earth_orientation(path: PathLike) -> EarthOrientation:
    """The IERS's ``finals2000A`` file.

    Args:
        path: the file.

    Returns:
        A table for any ``eop=`` argument.
    """
    with reading(path) as text, text.at():
        eop = parse_finals(text.content.split("\n"))
    if np.percentile(abs(eop._rows[:, 3]), 75) > _LARGEST_POLE_OFFSET:
        raise text.error("its pole offsets are those of the 1980 nutation; use finals2000A")
    return eop
