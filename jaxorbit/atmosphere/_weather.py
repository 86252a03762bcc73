"""Solar and geomagnetic activity."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import data
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Days, Numeric
from jaxorbit.time import date_text

MEAN_AP = 13.0  # the long-term mean, for forecasts that give no Ap
_USUAL_AP = 15.0
# The Sun's rotation and its active regions lift a day less than this over its neighbours' median.
_BURST = 1.25
_BURST_WINDOW = 5  # days; a burst may last for two
# Bartels's equivalent amplitudes, for Kp from 0 to 9 in thirds.
_AP_BY_THIRDS = np.r_[
    (0.0, 2, 3, 4, 5, 6, 7, 9, 12, 15, 18, 22, 27, 32),
    (39, 48, 56, 67, 80, 94, 111, 132, 154, 179, 207, 236, 300, 400),
]


def without_bursts(days: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Daily F10.7, with each value taken during a radio burst replaced from the days around it.

    A flare at the hour of the measurement multiplies the flux, but hardly heats the air.
    """
    if len(days) < _BURST_WINDOW:
        return flux
    daily = np.interp(np.arange(days[0], days[-1] + 1), days, flux)
    padded = np.pad(daily, _BURST_WINDOW // 2, mode="reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, _BURST_WINDOW), axis=-1)
    is_burst = flux > _BURST * usual[(days - days[0]).astype(int)]
    return np.where(is_burst, np.interp(days, days[~is_burst], flux[~is_burst]), flux)


class ConstantWeather(Model):
    """Solar and geomagnetic activity that never changes.

    Args:
        f107: the daily F10.7, in solar flux units.
        f107a: its mean over 81 days.
        ap: the daily Ap; 15 by default.
        kp: in place of that, from 0 to 9. Jacchia's model has its own formula for it, and
            NRLMSISE-00 gets the equivalent Ap.
    """

    f107: Any
    f107a: Any
    ap: Any
    kp: Any

    def __init__(
        self,
        f107: Numeric = 150.0,
        f107a: Numeric = 150.0,
        ap: Numeric | None = None,
        *,
        kp: Numeric | None = None,
    ) -> None:
        self._set(f107=validate.positive(f107, "f107"), f107a=validate.positive(f107a, "f107a"))
        if kp is None:
            self._set(ap=validate.non_negative(_USUAL_AP if ap is None else ap, "ap"), kp=None)
        elif ap is None:
            self._set(
                ap=None, kp=validate.checked(kp, "kp", lambda x: abs(x - 4.5) <= 4.5, "0 to 9")
            )
        else:
            raise ValueError("ap and kp say the same thing; give one of them.")

    def _days(self) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def _on(self, day: Array) -> tuple[Array, Array, Array]:
        ap = self.ap if self.kp is None else jnp.interp(3 * self.kp, np.arange(28.0), _AP_BY_THIRDS)
        return jnp.asarray(self.f107), jnp.asarray(self.f107a), jnp.asarray(ap)

    def _review(self, mjd: np.ndarray) -> None:
        pass


class SpaceWeather(Model):
    """Daily activity. ``jo.io.read_space_weather`` reads it, and ``bundled()`` is the default.

    A day uses the F10.7 of the day before, with its own mean flux and Ap.

    Args:
        mjd: ascending modified Julian days. Days between them are interpolated.
        f107: the observed daily flux, in solar flux units.
        f107a: its centred mean over 81 days.
        ap: daily Ap.
        keep_bursts: use ``f107`` as it is. By default, a day 25 % over the median of five is taken
            for a radio burst, and is replaced from its neighbours with a warning.
    """

    first_day: Any = shared()
    _rows: Any = shared()
    _observed_until: Any = shared()

    def __init__(
        self, mjd: Days, f107: Numeric, f107a: Numeric, ap: Numeric, *, keep_bursts: bool = False
    ) -> None:
        mjd, *columns = np.broadcast_arrays(*(np.asarray(x, float) for x in (mjd, f107, f107a, ap)))
        if mjd.ndim != 1 or len(mjd) < 2 or not (np.diff(mjd) > 0).all() or np.ptp(mjd) > 4e5:
            raise ValueError("Space weather needs two or more dates, ascending, within 1000 years.")
        if not (np.isfinite(columns).all() and np.min(columns) >= 0):
            raise ValueError("Space weather indices must be finite and not negative.")
        days = np.arange(np.floor(mjd[0]), np.floor(mjd[-1]) + 1)
        rows = np.stack([np.interp(days, mjd, column) for column in columns], axis=-1)
        quiet = rows[:, 0] if keep_bursts else without_bursts(days, rows[:, 0])
        if (bursts := days[quiet != rows[:, 0]]).size:
            validate.warn(
                f"F10.7 shows a radio burst on {len(bursts)} of the days, first on "
                f"{date_text(bursts[0])}. The days around are used in its place; pass "
                "keep_bursts=True to use it as it is."
            )
        rows[:, 0] = quiet
        self._set(first_day=days[0], _rows=rows, _observed_until=np.float64(1e9))

    @staticmethod
    @functools.cache
    def bundled() -> "SpaceWeather":
        """CelesTrak's history from October 1957. Using the forecast that follows it warns."""
        stored = data.arrays("space_weather")
        weather = SpaceWeather._of_record(np.nan_to_num(stored["rows"], nan=MEAN_AP))
        return weather._with(_observed_until=np.float64(stored["observed"]))

    @staticmethod
    def _of_record(rows: np.ndarray) -> "SpaceWeather":
        """From ``(days, 4)`` as an observatory publishes them, where bursts are to be expected."""
        days, flux, mean, ap = rows.T
        return SpaceWeather(days, without_bursts(days, flux), mean, ap, keep_bursts=True)

    @property
    def last_day(self) -> Any:
        """Modified Julian date of the last row."""
        return self.first_day + len(self._rows) - 1

    def _days(self) -> tuple[Any, Any]:
        return self.first_day + 1, self.last_day + 1

    def _on(self, day: Array) -> tuple[Array, Array, Array]:
        index = (day - self.first_day).astype(jnp.int32)
        before, today = (jnp.take(self._rows, k, axis=0, mode="clip") for k in (index - 1, index))
        return before[..., 0], today[..., 1], today[..., 2]

    def _review(self, mjd: np.ndarray) -> None:
        observed = concrete(self._observed_until)
        if observed is not None and ((mjd > observed + 1) & (mjd < observed + 6000)).any():
            validate.warn(
                f"The bundled space weather is observed until {date_text(float(observed))} and "
                "forecast after that. For measured values, read CelesTrak's current file with "
                "jo.io.read_space_weather."
            )
