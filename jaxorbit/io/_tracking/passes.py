"""Observations as the readers of tracking files find them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxorbit import frames
from jaxorbit.time import Epoch

Readings: TypeAlias = dict[str, list[tuple[float, float]]]
"""Each quantity of the weather, as pairs of a time and a value."""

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
        occupancy: the eight digits that name a laser's pad, its system and its stay there.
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
    occupancy: str = ""

    def part(self, rows: np.ndarray) -> "Pass":
        return self._replace(
            epochs=self.epochs[rows],
            values=self.values[rows],
            sigma=None if self.sigma is None else self.sigma[rows],
            weather=self.weather and {name: x[rows] for name, x in self.weather.items()},
        )


def weather_at(times: np.ndarray, readings: Readings) -> dict[str, np.ndarray]:
    """Each quantity at ``times``, between its readings, if every time has one near."""
    found = {}
    for name, rows in readings.items():
        when, values = np.array(sorted(rows)).T
        after = np.searchsorted(when, times)
        neighbours = when[np.clip([after - 1, after], 0, len(when) - 1)]
        if (abs(neighbours - times).min(axis=0) <= _STALE).all():
            found[name] = np.interp(times, when, values)
    return found


def on_gcrf_axes(angles: np.ndarray, epochs: Epoch, frame: str) -> np.ndarray:
    """Right ascensions and declinations ``(rows, 2)`` from those of another frame."""
    if frame == "GCRF":
        return angles
    if np.isnan(angles).any():
        raise ValueError(f"angles in {frame} must come in pairs, to be turned to the GCRF")
    around, above = angles.T
    sight = np.c_[np.cos(above) * np.cos(around), np.cos(above) * np.sin(around), np.sin(above)]
    x, y, z = np.asarray(frames.transform(sight, frame, "GCRF", epochs)).T
    turn = (np.arctan2(y, x) - around + np.pi) % (2 * np.pi) - np.pi
    return np.c_[around + turn, np.arctan2(z, np.hypot(x, y))]
