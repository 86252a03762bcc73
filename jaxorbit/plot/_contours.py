"""Contour maps."""

from typing import Any

import matplotlib.dates as mdates
import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxorbit import threebody
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Listed, Numeric
from jaxorbit.constants import DAY
from jaxorbit.plot._axes import axes
from jaxorbit.time import Epoch, EpochLike


@public
def porkchop(
    grid: Any,
    departures: EpochLike,
    arrivals: EpochLike,
    *,
    levels: Numeric | Listed | None = None,
    ax: Any = None,
) -> Any:
    """Contours of the launch energy and the flight time, over the dates.

    Args:
        grid: from ``interplanetary.porkchop``.
        departures: the dates that it was given.
        arrivals: the dates of arrival that it was given.
        levels: of the launch energy, km²/s².
        ax: matplotlib axes; new ones by default.
    """
    c3 = np.ma.masked_invalid(np.asarray(grid.c3).T)
    ax = axes(ax, (8.0, 6.0))
    if c3.mask.all():
        raise ValueError(
            "No transfer in this grid exists; the arrivals must follow the departures."
        )
    x, y = (mdates.date2num(Epoch(dates).to_datetime()) for dates in (departures, arrivals))
    levels = MaxNLocator(12).tick_values(c3.min(), 3 * c3.min() + 10) if levels is None else levels
    ax.figure.colorbar(ax.contourf(x, y, c3, levels, cmap="viridis_r"), ax=ax, label="C3 (km²/s²)")
    days = np.asarray(grid.tof).T / DAY
    lines = ax.contour(x, y, days, colors="0.3", linewidths=0.6, linestyles="solid")
    for label in ax.clabel(lines, fmt="%d days", fontsize=8):
        label.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1})
    row, column = np.unravel_index(c3.argmin(), c3.shape)
    ax.plot(x[column], y[row], "r+", markersize=10, label=f"Least C3: {c3.min():.2f}")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(mdates.AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(mdates.DateFormatter("%Y-%m-%d"))
    ax.set(xlabel="Departure", ylabel="Arrival", title="Launch energy, with lines of flight time")
    ax.legend(loc="upper left")
    return ax


def zero_velocity(mass_ratio: float, jacobi: float, *, extent: float = 1.5, ax: Any = None) -> Any:
    """The region that a Jacobi constant forbids, in the scaled turning frame, with L1 to L5.

    Args:
        mass_ratio: the smaller body's share of the whole mass.
        jacobi: the constant.
        extent: of the picture from the barycentre, in units of the bodies' distance.
        ax: matplotlib axes; new ones by default.
    """
    ax = axes(ax, (6.5, 6.0))
    x, y = np.meshgrid(*[np.linspace(-extent, extent, 600)] * 2)
    level = np.asarray(threebody.zero_velocity(np.stack([x, y, 0 * x], axis=-1), mass_ratio))
    if level.min() < jacobi:
        ax.contourf(x, y, level, [0.0, float(jacobi)], colors=["0.85"])
        ax.contour(x, y, level, [float(jacobi)], colors="0.3", linewidths=1)
        ax.fill([], [], color="0.85", label="Forbidden")
    places = [-mass_ratio, 1 - mass_ratio]
    ax.scatter(places, [0, 0], s=[70, 20], color="tab:blue", zorder=3, label="The two bodies")
    ax.legend(loc="upper right", fontsize="small")
    for k, point in enumerate(np.asarray(threebody.lagrange_points(mass_ratio))[:, :2], 1):
        ax.plot(*point, "k+")
        ax.annotate(f"L{k}", point, xytext=(0, 7), textcoords="offset points", ha="center")
    ax.set(
        xlabel="x (separations)",
        ylabel="y (separations)",
        aspect="equal",
        title=f"Jacobi constant {float(jacobi):.4f}",
    )
    return ax
