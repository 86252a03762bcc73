"""Trajectories in space, on a map and in the sky."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Circle

from jaxorbit import estimation
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Convertible, Km, StateVector
from jaxorbit._core.validate import choice
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.plot._axes import MOST_NAMED, arrow, axes, labels_for, legend, world_map
from jaxorbit.time import Epoch, EpochLike

_BODY = "#9ecae1"
_START = {"s": 36, "facecolors": "white", "zorder": 3}


def _paths(states: Convertible) -> np.ndarray:
    array = np.asarray(states, float)
    if array.ndim < 2 or array.shape[-1] not in (3, 6):
        raise ValueError(
            f"states must have shape (..., T, 6), such as path.states; got {array.shape}."
        )
    return array.reshape(-1, *array.shape[-2:])


def _key_for_starts(ax: Any, count: int) -> None:
    """Among many paths, no start is marked."""
    if count <= MOST_NAMED and "Start" not in ax.get_legend_handles_labels()[1]:
        ax.scatter([], [], edgecolors="black", label="Start", **_START)


@public
def orbit(
    states: StateVector,
    *,
    plane: str = "xy",
    radius: Km = EARTH_RADIUS,
    names: Sequence[str] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Trajectories on a plane, with their starts and their direction.

    Args:
        states: ``(..., T, 6)``, km and km/s.
        plane: "xy", "xz" or "yz".
        radius: of the central body, km.
        names: for the legend, one for each trajectory.
        ax: matplotlib axes; new ones by default.
        **style: for matplotlib's ``plot``.
    """
    plane = choice(plane, ("xy", "xz", "yz"), "plane")
    paths = _paths(states)[..., ["xyz".index(axis) for axis in plane]]
    ax = axes(ax, (7.5, 6.0))
    ax.add_patch(Circle((0, 0), float(radius), color=_BODY, zorder=0))
    for path, label in zip(paths, labels_for(names, len(paths), "Orbit"), strict=True):
        (line,) = ax.plot(*path.T, **{"linewidth": 1.2, "label": label} | style)
        if len(paths) <= MOST_NAMED:
            arrow(ax, path[:, 0], path[:, 1], line.get_color())
            ax.scatter(*path[0], edgecolors=line.get_color(), **_START)
    _key_for_starts(ax, len(paths))
    ax.set(xlabel=f"{plane[0]} (km)", ylabel=f"{plane[1]} (km)", title=f"On the {plane} plane")
    ax.set_aspect("equal", adjustable="datalim")
    legend(ax)
    return ax


def _make_cubic(ax: Any) -> None:
    """One scale on all three axes, so that the body is round."""
    ax.autoscale()
    limits = np.reshape(ax.get_w_lims(), (3, 2))
    x, y, z = limits.mean(axis=1)[:, None] + np.ptp(limits, axis=1).max() * np.array([-0.5, 0.5])
    ax.set(xlim=x, ylim=y, zlim=z)
    ax.set_box_aspect((1, 1, 1), zoom=0.88)


@public
def orbit_3d(
    states: StateVector,
    *,
    radius: Km = EARTH_RADIUS,
    names: Sequence[str] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Trajectories in space, with their starts and their direction.

    Args:
        states: ``(..., T, 6)``, km and km/s.
        radius: of the central body, km.
        names: for the legend, one for each trajectory.
        ax: matplotlib's 3D axes; new ones by default.
        **style: for matplotlib's ``plot``.
    """
    paths = _paths(states)[..., :3]
    ax = axes(ax, (7.5, 6.5), projection="3d")
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    sphere = radius * np.array([np.cos(u) * np.sin(v), np.sin(u) * np.sin(v), np.cos(v)])
    ax.plot_surface(*sphere, color=_BODY, alpha=0.4, linewidth=0)
    length = 0.25 * np.nanmax(abs(paths), initial=float(radius))
    for path, label in zip(paths, labels_for(names, len(paths), "Orbit"), strict=True):
        (line,) = ax.plot(*path.T, **{"linewidth": 1.2, "label": label} | style)
        colour = line.get_color()
        if len(paths) <= MOST_NAMED:
            ax.scatter(*path[0], edgecolors=colour, depthshade=False, **_START)
        if len(paths) <= MOST_NAMED and len(path) > 1:
            ax.quiver(*path[0], *path[1] - path[0], length=length, normalize=True, color=colour)
    _key_for_starts(ax, len(paths))
    for name in "xyz":
        getattr(ax, f"set_{name}label")(f"{name} (km)", labelpad=16)
    has_arrows = len(paths) <= MOST_NAMED and paths.shape[1] > 1
    ax.set_title("In space; each arrow leaves its start" if has_arrows else "In space")
    ax.locator_params(nbins=4)
    _make_cubic(ax)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="upper left", fontsize="small")
    return ax


def _cut_at_the_date_line(longitude: np.ndarray, latitude: np.ndarray) -> list[np.ndarray]:
    """Each crossing runs off one edge and comes in at the other."""
    jumps = np.flatnonzero(abs(np.diff(longitude)) > 180)
    turn = 360 * np.sign(longitude[jumps])
    x = np.c_[longitude[jumps + 1] + turn, np.nan * turn, longitude[jumps] - turn]
    y = np.c_[latitude[jumps + 1], np.nan * turn, latitude[jumps]]
    places = np.repeat(jumps + 1, 3)
    return [np.insert(longitude, places, x.ravel()), np.insert(latitude, places, y.ravel())]


def _span(epochs: Epoch) -> str:
    dates = np.sort(np.ravel(epochs.iso(digits=0)))
    first, last = (date[:16].replace("T", " ") for date in dates[dates != "NaT"][[0, -1]])
    return f"{first} to {last} UTC"


@public
def ground_track(
    states: StateVector,
    epoch: EpochLike,
    *,
    frame: str = "GCRF",
    names: Sequence[str] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Tracks over the coastlines, with their starts and their direction.

    Args:
        states: ``(..., T, 6)``, km and km/s.
        epoch: ``(T,)`` their dates, as ``epoch + times``.
        frame: of the states.
        names: for the legend, one for each trajectory.
        ax: matplotlib axes; new ones by default.
        **style: for matplotlib's ``plot``.
    """
    track = estimation.ground_track(_paths(states), epoch, frame=frame)
    ax = world_map(ax, "0.55")
    labels = labels_for(names, len(track.latitude), "Object")
    for latitude, longitude, label in zip(*np.degrees(track[:2]), labels, strict=True):
        x, y = _cut_at_the_date_line(longitude, latitude)
        (line,) = ax.plot(x, y, **{"linewidth": 1.0, "label": label} | style)
        if len(labels) <= MOST_NAMED:
            arrow(ax, np.where(abs(x) < 180, x, np.nan), y, line.get_color())
            ax.scatter(x[0], y[0], edgecolors=line.get_color(), **_START)
    _key_for_starts(ax, len(labels))
    ax.set_title(f"Ground tracks, {_span(Epoch(epoch))}")
    ax.grid(alpha=0.25)
    legend(ax)
    return ax


@public
def sky(
    look: estimation.Look,
    *,
    epoch: EpochLike = None,
    names: Sequence[str] | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Passes across the sky, each numbered where it rises.

    Args:
        look: from ``estimation.look_angles``, over ``(..., T)``.
        epoch: the dates of those angles, for the times of each pass in the legend.
        names: of the objects, one for each row.
        ax: matplotlib's polar axes; new ones by default.
        **style: for matplotlib's ``plot``.
    """
    ax = axes(ax, (9.5, 6.0), projection="polar")
    elevation = np.degrees(np.asarray(look.elevation))
    shape = -1, elevation.shape[-1]
    azimuths, heights = np.reshape(look.azimuth, shape), elevation.reshape(shape)
    dates = "" if epoch is None else Epoch(epoch).iso(digits=0)
    dates = np.broadcast_to(dates, elevation.shape).reshape(shape)
    labels = [""] * len(heights) if names is None else labels_for(names, len(heights), "", None)
    edges = np.diff(heights >= 0, axis=1, prepend=False, append=False)
    passes = np.argwhere(edges).reshape(-1, 4)[:, [0, 1, 3]]
    for number, (row, first, end) in enumerate(passes, 1):
        x, y = np.unwrap(azimuths[row, first:end]), 90 - heights[row, first:end]
        rises, sets = dates[row, [first, end - 1]]
        when = f"{rises[5:16].replace('T', ' ')} to {sets[11:16]}" if rises else ""
        label = f"{number}: {labels[row]} {when}".replace("  ", " ").strip(": ")
        (line,) = ax.plot(x, y, **{"label": label if number <= 2 * MOST_NAMED else None} | style)
        arrow(ax, x, y, line.get_color())
        ax.annotate(str(number), (x[0], y[0]), color=line.get_color(), weight="bold")
    ax.set(theta_zero_location="N", theta_direction=-1, rlim=(0, 90))
    ax.set_rgrids([30, 60], ["60°", "30°"])
    ax.set_thetagrids([0, 90, 180, 270], list("NESW"))
    ax.set_title("Passes across the sky" if len(passes) else "Nothing rises above the horizon")
    legend(ax, title=None if epoch is None else "UTC", offset=1.08)
    return ax
