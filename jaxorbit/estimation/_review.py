"""Whether an estimate explains its own observations, and if not, the likely cause."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.validate import warn
from jaxorbit.estimation._measurements import Measurements
from jaxorbit.estimation._summary import Series, series
from jaxorbit.status import Status
from jaxorbit.time import Epoch

_POOR = 3.0  # weighted RMS
_OUTLIERS = 4.0  # the RMS over the median size; 1.5 for Gaussian noise
_MOSTLY = 0.5  # of the sum of squares
_MOST_REJECTED = 0.5  # of a filter's observations
_WRONG_ORBIT = (
    "This is not the orbit that was observed: start from a nearer guess, and check that the "
    "observations are of one object, with the right dates, frames, units and stations."
)


def _cause(parts: Sequence[Series]) -> str:
    """From the pattern of the residuals that were kept."""
    parts = [part for part in parts if not part.rejected.all()]
    weighted = [(p.values / p.sigma)[~p.rejected][np.argsort(p.times[~p.rejected])] for p in parts]
    squares = [np.sum(x**2) for x in weighted]
    worst, part = weighted[np.argmax(squares)], parts[np.argmax(squares)]
    name = " ".join(filter(None, (part.station, part.quantity)))
    mean_square = np.mean(worst**2)
    if mean_square > (_OUTLIERS * np.median(abs(worst))) ** 2:
        return f"A few values of {name} are far off; have the fit reject outliers."
    if part.station and worst.mean() ** 2 > _MOSTLY * mean_square:
        return f"The residuals of {name} are offset; estimate its bias, or check the station."
    # Noise differs from one observation to the next by as much as it differs from zero.
    if np.sum(np.diff(worst) ** 2) < 2 * _MOSTLY * max(squares):
        return (
            "The residuals follow a pattern, so the model probably lacks a force, a burn or a "
            "bias, or the dates are off."
        )
    return f"The residuals of {name} look like noise, so its sigma is probably too small."


def _whose(is_poor: np.ndarray, one: str) -> str:
    if not is_poor.ndim:
        return f"The {one}'s residuals"
    first = ", ".join(map(str, np.argwhere(is_poor)[0]))
    return f"For {is_poor.sum()} of the {is_poor.size} orbits, first [{first}], the residuals"


def review_fit(fit: Any, sets: Sequence[Measurements], zero: Epoch | None) -> None:
    """Warn of a weighted RMS far over 1. Under ``jit`` only the status can say so."""
    if has_tracer((fit.status, fit.weighted_rms, fit.residuals)):
        return
    status, rms = np.asarray(fit.status), np.asarray(fit.weighted_rms)
    is_poor = np.isin(status, [Status.OK, Status.POOR_FIT]) & (rms > _POOR)
    if not is_poor.any():
        return
    if (status == Status.POOR_FIT).any():
        cause = _WRONG_ORBIT
    elif status.ndim:
        cause = "Look for outliers, a missing force, burn or bias, or sigmas that are too small."
    else:
        cause = _cause(series(fit, sets, zero))
    warn(
        f"{_whose(is_poor, 'fit')} are {rms[is_poor].max():,.1f} times their sigmas, so the "
        f"covariance is too small and the orbit may be wrong. {cause}"
    )


def review_filter(status: Any, residuals: Any, rejected: Any, sigma: Any) -> None:
    """The same for a filter's tables ``(..., N, width)``, in which NaN was not observed."""
    if has_tracer((status, residuals, sigma)):
        return
    weighted = np.asarray(residuals) / np.asarray(sigma)
    seen = np.isfinite(weighted)
    kept = seen & ~np.asarray(rejected)
    counts = kept.sum(axis=(-2, -1))
    rms = np.sqrt(np.where(kept, weighted**2, 0.0).sum(axis=(-2, -1)) / np.maximum(counts, 1))
    is_lost = counts < (1 - _MOST_REJECTED) * seen.sum(axis=(-2, -1))
    is_poor = (np.asarray(status) == Status.OK) & ((rms > _POOR) | is_lost)
    if is_poor.any():
        found = f"are {rms[is_poor].max():,.1f} times their sigmas"
        found = "are so large that most were rejected" if is_lost[is_poor].any() else found
        warn(
            f"{_whose(is_poor, 'filter')} {found}, so it has probably lost the orbit. Raise noise= "
            "or the first covariance, add any missing force or burn, or check the sigmas."
        )
