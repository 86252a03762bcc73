"""Ephemerides as tables on the device."""

import functools
from collections.abc import Callable
from os import PathLike

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math.interpolation import Table, tabulate
from jaxorbit.constants import DAY
from jaxorbit.ephemeris._bodies import any_body
from jaxorbit.ephemeris._sources import Source, source_of
from jaxorbit.time import Epoch, EpochLike, date_text, single_epoch

# The spacing and degree of a table. A spacing also limits the integrator's step, so orbits about
# the Sun get a wide one.
FINE = (DAY, 7)
_COARSE = (8 * DAY, 13)
_TABLE_ERROR = 1e-8  # of the distance; the joints of a file's own polynomials allow little less
_FINEST = 60.0  # s
_FEWEST_ROWS = 64  # in the span of a file, since the table loses one at each end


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

    # A body that we know nothing of may be a moon with a period of hours.
    is_known = {body, center} <= constants.BODIES.keys()
    spacing = spacing if is_known else min(spacing, (last - first) / _FEWEST_ROWS)
    while True:
        table = tabulate(sample, window, spacing, degree, (first + 1, last - 1))
        if is_known or _follows(table, sample):
            return table
        if (spacing := spacing / 2) < _FINEST:
            raise ValueError(f"The ephemeris of {body} about {center} is too rough to tabulate.")


def _follows(table: Table, sample: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Whether each polynomial is right at its centre, which is not one of its nodes."""
    centres = table.first + table.spacing * np.arange(len(table.coefficients))
    inside = (centres >= table.span[0]) & (centres <= table.span[1])
    true = sample(np.asarray(centres[inside]))[:, :3]
    errors = np.linalg.norm(table.coefficients[inside, 0, :3] - true, axis=1)
    return bool((errors <= _TABLE_ERROR * np.linalg.norm(true, axis=1)).all())


@functools.lru_cache(maxsize=32)
def state_table(
    body: str, center: str, source: Source, epoch: Epoch, window: tuple[float, float]
) -> Table:
    return body_table(body, center, source, epoch, window, 6)


def state(
    body: str | int,
    epoch: EpochLike,
    *,
    center: str | int = "earth",
    ephemeris: Source | str | PathLike[str] | None = None,
    window: tuple[EpochLike, EpochLike] | None = None,
) -> Array:
    """The geometric state of a body of the solar system.

    Args:
        body: "sun", "moon", a planet or "pluto"; or any body of an SPK file, by NAIF's name or
            number.
        epoch: one or many. It may be differentiated.
        center: another of those, from which it is seen.
        ephemeris: ``JPL()`` (DE421) by default, ``Analytic()``, or the path of an SPK file.
        window: the first and last epoch, needed only where ``jit`` or ``vmap`` hides ``epoch``.
            States outside it are NaN.

    Returns:
        States ``(..., 6)`` on GCRF axes, km and km/s.
    """
    body, center = any_body(body).name, any_body(center).name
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
    zero = Epoch.from_mjd(begin, scale="TAI")
    return state_table(body, center, source, zero, (0.0, (end - begin) * DAY)).at(epoch - zero)
