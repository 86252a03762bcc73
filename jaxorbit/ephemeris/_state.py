"""Ephemerides as tables on the device."""

import functools
from os import PathLike

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math.interpolation import Table, tabulate
from jaxorbit.constants import DAY
from jaxorbit.ephemeris._sources import Source, source_of
from jaxorbit.time import Epoch, EpochLike, date_text, single_epoch

# The spacing and degree of a table. A spacing also limits the integrator's step, so orbits about
# the Sun get a wide one.
FINE = (DAY, 7)
_COARSE = (8 * DAY, 13)


def body_table(
    body: str,
    center: str,
    source: Source,
    epoch: Epoch,
    window: tuple[float, float],
    size: int = 3,
    resolution: tuple[float, int] | None = None,
) -> Table:
    """The first ``size`` components of the body's state, against seconds from ``epoch``."""
    first, last = ((mjd - epoch.mjd("TDB")) * DAY for mjd in source._limits(body, center))
    spacing, degree = resolution or (_COARSE if center == "sun" else FINE)

    def sample(t: np.ndarray) -> np.ndarray:
        return source._states(body, center, epoch + t)[..., :size]

    return tabulate(sample, window, spacing, degree, (first + 1, last - 1))


@functools.lru_cache(maxsize=16)
def _state_table(body: str, center: str, source: Source, first: int, last: int) -> Table:
    zero = Epoch.from_mjd(first, scale="TAI")
    return body_table(body, center, source, zero, (0.0, (last - first) * DAY), 6)


def state(
    body: str,
    epoch: EpochLike,
    *,
    center: str = "earth",
    ephemeris: Source | str | PathLike[str] | None = None,
    window: tuple[EpochLike, EpochLike] | None = None,
) -> Array:
    """The geometric state of a body of the solar system.

    Args:
        body: "sun", "moon", a planet or "pluto".
        epoch: one or many. It may be differentiated.
        center: another of those, from which it is seen.
        ephemeris: ``JPL()`` (DE421) by default, ``Analytic()``, or the path of an SPK file.
        window: the first and last epoch, needed only where ``jit`` or ``vmap`` hides ``epoch``.
            States outside it are NaN.

    Returns:
        States ``(..., 6)`` on GCRF axes, km and km/s.
    """
    body = constants.body(body).name
    center = constants.body(center).name
    source, epoch = source_of(ephemeris), Epoch(epoch)
    dates = concrete(epoch.mjd("TAI"))
    if window is not None:
        dates = np.array([single_epoch(end, "window").mjd("TAI") for end in window])
    if dates is None:
        raise ValueError("The epoch is traced, so its range is unknown; pass window=(first, last).")
    first, last = source._limits(body, center)
    if ((dates < first) | (dates > last)).any():
        raise ValueError(
            f"The ephemeris covers {date_text(first)} to {date_text(last)}; pass a longer SPK "
            "file as ephemeris=, or ephemeris.Analytic()."
        )
    if namespace(epoch) is np:
        return jnp.asarray(source._states(body, center, epoch))
    begin = int(np.nanmin(dates)) - 1
    end = int(np.nanmax(dates)) + 2
    table = _state_table(body, center, source, begin, end)
    return table.at(epoch - Epoch.from_mjd(begin, scale="TAI"))
