"""What the plots share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from jaxorbit.constants import DAY

_TIME_UNITS = (("years", 365.25 * DAY), ("days", DAY), ("h", 3600.0), ("min", 60.0))


def axes(given: Any, size: tuple[float, float] = (7.0, 5.5), **options: Any) -> Any:
    if given is not None:
        return given
    return plt.subplots(figsize=size, layout="constrained", subplot_kw=options)[1]


def time_unit(times: Any) -> tuple[str, float]:
    """The name and the seconds of the longest unit of which these times reach over three."""
    return next((x for x in _TIME_UNITS if np.nanmax(np.abs(times)) > 3 * x[1]), ("s", 1.0))
