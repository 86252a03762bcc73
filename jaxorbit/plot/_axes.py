"""What the plots share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from jaxorbit import data
from jaxorbit.constants import DAY

MOST_NAMED = 10  # lines in a legend; matplotlib has as many colours
_TIME_UNITS = (("years", 365.25 * DAY), ("days", DAY), ("h", 3600.0), ("min", 60.0))


def axes(given: Any, size: tuple[float, float] = (7.0, 5.5), **options: Any) -> Any:
    if given is not None:
        return given
    return plt.subplots(figsize=size, layout="compressed", subplot_kw=options)[1]


def world_map(given: Any, colour: str) -> Any:
    """Axes of longitude and latitude in degrees, with coastlines of this colour."""
    ax = axes(given, (11.0, 5.4))
    ax.plot(*data.arrays("coastlines")["points"].T, color=colour, linewidth=0.6)
    ax.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)", aspect="equal")
    return ax


def time_unit(times: Any) -> tuple[str, float]:
    """The name and the seconds of the longest unit of which these times reach over three."""
    return next((x for x in _TIME_UNITS if np.nanmax(np.abs(times)) > 3 * x[1]), ("s", 1.0))


def labels_for(
    names: Sequence[str] | None, count: int, word: str, most: int | None = MOST_NAMED
) -> list[str | None]:
    """A label for each line, or None for those that would crowd the legend."""
    if names is None:
        names = [f"{word} {k + 1}" if count > 1 else word for k in range(count)]
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"names must be a list of {count}, one for each line.")
    return [
        str(x).replace("$", r"\$") if k < (most or count) else None for k, x in enumerate(names)
    ]


def legend(ax: Any, title: str | None = None, offset: float = 1.02) -> None:
    """Beside the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(offset, 1), fontsize="small", title=title)


def arrow(ax: Any, x: np.ndarray, y: np.ndarray, colour: Any) -> None:
    """A head that shows the direction, a third of the way along a line."""
    lengths = np.nan_to_num(np.hypot(np.diff(x), np.diff(y)))
    if lengths.any():
        k = np.searchsorted(np.cumsum(lengths), lengths.sum() / 3)
        head = {
            "arrowstyle": "-|>",
            "color": colour,
            "mutation_scale": 16,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        ax.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=head)
