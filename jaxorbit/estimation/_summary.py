"""Residuals as people read them: by station and quantity, in metres and degrees."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit.estimation._measurements import Measurements
from jaxorbit.time import Epoch

_METRES, _SPEED, _DEGREES = ("m", 1e3), ("m/s", 1e3), ("°", 180 / np.pi)
_POSITION = [(axis, *_METRES) for axis in "xyz"]
# Each component's name, its unit, and how many of those make the library's.
COMPONENTS = {
    "Ranges": [("range", *_METRES)],
    "RangeRates": [("range rate", *_SPEED)],
    "AzEl": [("azimuth", *_DEGREES), ("elevation", *_DEGREES)],
    "RaDec": [("right ascension", *_DEGREES), ("declination", *_DEGREES)],
    "Positions": _POSITION,
    "StateFixes": _POSITION + [(f"v{axis}", *_SPEED) for axis in "xyz"],
}


class Series(NamedTuple):
    """One quantity from one station. The values and their ``sigma`` are in ``unit``."""

    station: str
    quantity: str
    unit: str
    times: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    rejected: np.ndarray


def _of_set(m: Measurements, times: np.ndarray, values: Any, rejected: Any) -> Iterator[Series]:
    kind = type(m).__name__
    own = [(f"{kind} {k}" if m.size else kind, "", 1.0) for k in range(m.size or 1)]
    columns = [m._columns(np.asarray(x)) for x in np.broadcast_arrays(values, m.sigma, rejected)]
    for k, (quantity, unit, size) in enumerate(COMPONENTS.get(kind, own)):
        values, sigma, dropped = (column[:, k] for column in columns)
        seen = np.isfinite(values)
        rows = times[seen], size * values[seen], size * sigma[seen], dropped[seen]
        yield Series(getattr(m, "_source", ""), quantity, unit, *rows)


def series(result: Any, measurements: Any, zero: Epoch | None = None) -> list[Series]:
    """Those of one ``fit`` or ``kalman``. Dates become seconds from ``zero``."""
    sets: Sequence[Any] = [measurements] if isinstance(measurements, Measurements) else measurements
    if np.ndim(result.status):
        raise ValueError("Take one member of the batch: jax.tree.map(lambda x: x[k], result).")
    if [np.shape(x)[:1] for x in result.residuals] != [m.times.shape for m in sets]:
        raise ValueError("These are not the measurements that were fitted, in the same order.")
    parts: dict[tuple[str, ...], list[Series]] = {}
    for m, values, rejected in zip(sets, result.residuals, result.rejected, strict=True):
        times = np.asarray(m.times - zero if isinstance(m.times, Epoch) else m.times)
        for part in _of_set(m, times, values, rejected):
            parts.setdefault(part[:3], []).append(part)
    return [
        Series(*key, *map(np.concatenate, zip(*(part[3:] for part in own), strict=True)))  # type: ignore[arg-type]
        for key, own in parts.items()
    ]
