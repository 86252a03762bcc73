"""Observations as the readers of tracking files find them."""

from typing import Any, NamedTuple

import numpy as np

from jaxorbit.time import Epoch

# What each quantity of the weather may be: Pa, K and a fraction.
WEATHER_LIMITS = {"pressure": (3e4, 1.1e5), "temperature": (180.0, 335.0), "humidity": (0.0, 1.05)}
_STALE = 6 * 3600.0  # s after which a reading of the weather says nothing


class Pass(NamedTuple):
    """A run of one kind of observation, in km, km/s and rad.

    Attributes:
        kind: the name of a class of measurements.
        options: for that class.
        sigma: like the values, with NaN where the file gives none.
        weather: by the arguments of ``Troposphere``. It is None if the air has been allowed for.
        wavelength: of a laser, m.
        alias: another name of the station.
        is_centred: whether a laser's ranges are to the centre of mass.
    """

    line: int
    station: str
    target: str
    kind: str
    epochs: Epoch
    values: np.ndarray
    options: dict[str, Any]
    weather: dict[str, np.ndarray] | None
    sigma: np.ndarray | None = None
    wavelength: float | None = None
    alias: str = ""
    is_centred: bool = True


def checked_weather(name: str, value: float) -> float:
    low, high = WEATHER_LIMITS[name]
    if not low <= value <= high:
        unit = {"pressure": "Pa", "temperature": "K", "humidity": "of saturation"}[name]
        raise ValueError(f"the {name} comes to {value:g} {unit}, which no weather has")
    return min(value, 1.0) if name == "humidity" else value


def weather_at(times: np.ndarray, readings: dict[str, list[tuple[float, float]]]) -> dict[str, Any]:
    """Each quantity at ``times``, between its (time, value) readings, if it has any near."""
    found = {}
    for name, rows in readings.items():
        when, values = np.array(sorted(rows)).T
        if when[0] - _STALE <= times.min() and times.max() <= when[-1] + _STALE:
            found[name] = np.interp(times, when, values)
    return found
