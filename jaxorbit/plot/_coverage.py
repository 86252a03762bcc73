"""Maps of coverage, and timelines of contacts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import AutoLocator, FuncFormatter, MaxNLocator

from jaxorbit._core import validate
from jaxorbit.coverage import Access, Contacts
from jaxorbit.plot._axes import axes, labels_for, time_unit, world_map
from jaxorbit.time import EpochLike, single_epoch

_TITLES = {
    "share": "Share of the time",
    "longest_gap": "Longest gap",
    "mean_gap": "Mean gap",
    "mean_revisit": "Mean time between accesses",
    "mean_in_view": "Mean count in view",
    "least_in_view": "Least count in view",
    "most_in_view": "Greatest count in view",
}
_LEAST_GRID = 100  # fewer points are drawn as dots
_PIXELS = 360, 720
_SAMPLE = 100  # points, whose neighbours tell the spacing of all
_NEIGHBOUR = 4
_REACH = 0.8  # of the distance to that neighbour, which leaves no hole in a lattice
_MARGIN = 3.0  # degrees
_MOST_LABELS = 30
_BAR = 0.7  # of a row's height


def _directions(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    east, north = np.broadcast_arrays(np.radians(longitude), np.radians(latitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1)


def _extent(longitude: np.ndarray, latitude: np.ndarray) -> tuple[float, float, float, float]:
    """West, east, south and north in degrees. East is over 180 for a region on the date line."""
    ordered = np.sort(longitude)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() < 90:
        return -180, 180, -90, 90
    west, width = ordered[(gaps.argmax() + 1) % len(gaps)], 360 - gaps.max()
    margin = _MARGIN + width / 20
    south, north = max(latitude.min() - margin, -90), min(latitude.max() + margin, 90)
    return west - margin, west + width + margin, south, north


def _raster(longitude: np.ndarray, latitude: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each pixel has the value of its nearest point, or NaN if it lies outside the grid."""
    points = _directions(longitude, latitude)
    sample = points[:: len(points) // _SAMPLE]
    cosines = [np.partition(points @ x, -1 - _NEIGHBOUR)[-1 - _NEIGHBOUR] for x in sample]
    reach = _REACH * np.arccos(min(np.median(cosines), 1.0))
    west, east, south, north = _extent(longitude, latitude)
    rows, columns = ((np.arange(count) + 0.5) / count for count in _PIXELS)
    image = np.full(_PIXELS, np.nan)
    for row, parallel in zip(image, south + (north - south) * rows, strict=True):
        if len(near := np.flatnonzero(abs(latitude - parallel) < np.degrees(reach))):
            closeness = _directions(west + (east - west) * columns, parallel) @ points[near].T
            is_inside = closeness.max(axis=1) > np.cos(reach)
            row[is_inside] = values[near[closeness.argmax(axis=1)[is_inside]]]
    return image


def coverage(access: Access, figure: str = "share", *, ax: Any = None, **style: Any) -> Any:
    """A map of one figure, over the coastlines.

    Args:
        access: from ``coverage.access``.
        figure: the name of one of its figures, such as "longest_gap".
        ax: matplotlib axes; new ones by default.
        **style: of the colours: ``cmap``, ``vmin``, ``vmax`` or ``norm``.
    """
    if not isinstance(access, Access):
        raise TypeError(f"access must come from coverage.access; got {type(access).__name__}.")
    title = _TITLES[validate.choice(figure, tuple(_TITLES), "figure")]
    is_ok = np.ravel(access.ok)
    if not is_ok.any():
        raise ValueError("No point has a result; see access.status.")
    values = np.ravel(getattr(access, figure))[is_ok].astype(float)
    longitude = (np.degrees(np.ravel(access.longitude))[is_ok] + 180) % 360 - 180
    latitude = np.degrees(np.ravel(access.latitude))[is_ok]
    unit, scale = ("%", 0.01) if figure == "share" else time_unit(np.nan_to_num(values))
    unit, scale = ("Satellites", 1.0) if figure.endswith("view") else (unit, scale)
    # Bright is good, whichever the figure.
    style = {"cmap": "viridis" if unit in ("%", "Satellites") else "viridis_r"} | style

    ax = world_map(ax, "0.1")
    coast = ax.lines[-1]
    coast.set_path_effects([withStroke(linewidth=1.4, foreground="white", alpha=0.5)])
    extent = _extent(longitude, latitude)
    if len(values) < _LEAST_GRID:
        east = extent[0] + (longitude - extent[0]) % 360
        drawn = ax.scatter(east, latitude, 70, values / scale, edgecolors="k", zorder=3, **style)
    else:
        image = _raster(longitude, latitude, values / scale)
        drawn = ax.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
    if extent[0] != -180:
        for turn in (-360, 360):
            ax.plot(coast.get_xdata() + turn, coast.get_ydata())[0].update_from(coast)
        ax.xaxis.set(major_locator=AutoLocator())
        ax.yaxis.set(major_locator=AutoLocator())
        ax.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{180 - (180 - x) % 360:g}"))
    ax.set(xlim=extent[:2], ylim=extent[2:])
    span = float(access.end - access.start)
    name, seconds = time_unit(span)
    ax.set_title(f"{title}, over {span / seconds:.3g} {name}")
    ax.figure.colorbar(drawn, ax=ax, label=unit, aspect=30)
    return ax


def _lanes(rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each contact's lane, so that none hides another; and ``(n, 1)`` the lanes of its row."""
    free_from: dict[int, list[float]] = {}
    chosen = []
    for row, start, end in zip(rows.tolist(), starts.tolist(), ends.tolist(), strict=True):
        own = free_from.setdefault(row, [])
        lane = next((k for k, time in enumerate(own) if time <= start), len(own))
        own[lane : lane + 1] = [end]
        chosen.append(lane)
    return np.array(chosen), np.array([len(free_from[row]) for row in rows.tolist()])[:, None]


def contacts(
    found: Contacts,
    *,
    epoch: EpochLike = None,
    by: str = "point",
    names: Sequence[str] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """A timeline, with a bar for each contact, coloured by its greatest elevation.

    Args:
        found: from ``coverage.contacts``.
        epoch: the date from which its times count, for the label.
        by: "point" or "satellite": what each row stands for.
        names: of all the points, or of all the satellites.
        ax: matplotlib axes; new ones by default.
        **style: for matplotlib's ``PolyCollection``.
    """
    if not isinstance(found, Contacts):
        raise TypeError(f"found must come from coverage.contacts; got {type(found).__name__}.")
    rows = np.asarray(getattr(found, validate.choice(by, ("point", "satellite"), "by")))
    count = max(rows.max(initial=0) + 1, len(names or ()))
    given = [f"{by.capitalize()} {k}" for k in range(count)] if names is None else names
    labels = labels_for(given, count, "", None)
    unit, seconds = time_unit(np.append(found.end, 0.0))
    ax = axes(ax, (10.0, 2.8 + 0.22 * min(count, _MOST_LABELS)))
    x = np.column_stack([found.start, found.end, found.end, found.start]) / seconds
    lane, lanes = _lanes(rows, x[:, 0], x[:, 1])
    y = rows[:, None] + _BAR * ((lane[:, None] + [0, 0, 1, 1]) / lanes - 0.5)
    # The edge keeps a short contact visible in a long window.
    defaults: dict[str, Any] = {"edgecolors": "face", "linewidths": 0.5, "clim": (0, 90)}
    style = defaults | style
    bars = PolyCollection(
        list(np.stack([x, y], -1)), array=np.degrees(found.max_elevation), **style
    )
    ax.add_collection(bars)
    ax.autoscale_view()
    ticks = np.array(MaxNLocator(_MOST_LABELS, integer=True).tick_values(0, count), int)
    ticks = ticks[(ticks >= 0) & (ticks < count)]
    ax.set_yticks(ticks, [labels[k] for k in ticks])
    date = "" if epoch is None else f" from {single_epoch(epoch, 'contacts').iso(digits=0)} UTC"
    ax.set(ylim=(count - 0.5, -0.5), xlabel=f"Time{date} ({unit})", title=f"{len(rows):,} contacts")
    ax.grid(axis="x", alpha=0.25)
    ax.figure.colorbar(bars, ax=ax, label="Greatest elevation (°)")
    return ax
