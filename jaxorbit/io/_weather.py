"""Space weather and Earth orientation."""

import math
import re
from collections.abc import Iterator

import numpy as np

from jaxorbit.atmosphere._weather import MEAN_AP, SpaceWeather
from jaxorbit.io._table import Table
from jaxorbit.io._text import PathLike, Text, number
from jaxorbit.time._calendar import civil_date, julian_day
from jaxorbit.time._eop import EarthOrientation, parse_finals
from jaxorbit.time._parse import day_and_seconds

Row = tuple[float, float, float, float]  # day, flux, mean flux, Ap or NaN
_COLUMNS = {
    "date": "DATE",
    "f107obs": "F10.7_OBS",
    "f107obscenter81": "F10.7_OBS_CENTER81",
    "apavg": "AP_AVG",
}
_LONGEST_GAP = 100  # days; the monthly forecast starts some weeks after the daily one ends


def _celestrak_text(text: Text) -> Iterator[Row]:
    for at, line in text.lines():
        if re.match(r"\d{4} +\d+ +\d+ ", line):
            with text.at(at):
                if len(line) != 130:
                    raise ValueError(f"a row has 130 columns, not {len(line)}")
                day, ap = day_and_seconds("-".join(line.split()[:3]))[0], line[78:82].strip()
                yield (
                    day,
                    number(line[112:118], "F10.7"),
                    number(line[118:124], "its mean"),
                    number(ap, "Ap") if ap else math.nan,
                )


def _celestrak_csv(text: Text) -> Iterator[Row]:
    table = Table(
        text, _COLUMNS, lambda names: set(_COLUMNS.values()) <= names, ", ".join(_COLUMNS.values())
    )
    for at, cells in table.rows():
        with text.at(at):
            row = table.named(cells)
            flux, mean = (
                table.number(row[key], key) for key in ("F10.7_OBS", "F10.7_OBS_CENTER81")
            )
            yield (
                day_and_seconds(row["DATE"])[0],
                flux,
                mean,
                table.number(row["AP_AVG"], "Ap") if row["AP_AVG"] else math.nan,
            )


def _marshall(text: Text, column: int) -> Iterator[Row]:
    for at, line in text.lines():
        if re.match(r"\s*(19|2\d)\d\d[.,]\d+[\s;,]", line):
            with text.at(at):
                line = line.replace(",", " " if "." in line else ".").replace(";", " ")
                values = [number(word) for word in line.split() if not word.isalpha()]
                if len(values) != 7:
                    raise ValueError("a row has a year, then F10.7 and Ap at 95, 50 and 5 %")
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
        percentile: 5, 50 or 95, for Marshall's table.
        forecast_ap: the Ap of CelesTrak's monthly forecast, which gives none; the long-term mean.
    """
    if percentile not in (5, 50, 95):
        raise ValueError(f"percentile must be 5, 50 or 95; got {percentile!r}.")
    text = Text.read(path)
    if re.search(r"ap_avg", text.content[:20000], re.IGNORECASE):
        rows = list(_celestrak_csv(text))
    else:
        rows = list(_celestrak_text(text)) or list(
            _marshall(text, (95, 50, 5).index(percentile) + 1)
        )
    if not rows:
        raise text.error("it is not CelesTrak's or Marshall's space weather")
    days, first = np.unique(
        [row[0] for row in rows], return_index=True
    )  # an observation beats a forecast
    with text.at():
        if (gaps := np.diff(days) > _LONGEST_GAP).any():
            raise ValueError(
                "it has a gap after {}-{:02d}-{:02d}".format(*civil_date(int(days[gaps.argmax()])))
            )
        return SpaceWeather(*np.nan_to_num(np.array(rows)[first], nan=forecast_ap).T)


def read_earth_orientation(path: PathLike) -> EarthOrientation:
    """The IERS's ``finals2000A`` file, for any ``eop=`` argument."""
    text = Text.read(path)
    with text.at():
        return parse_finals(text.content.split("\n"))
