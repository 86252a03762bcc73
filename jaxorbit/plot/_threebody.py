"""Orbits and manifolds in the turning frame."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from jaxorbit import threebody
from jaxorbit._core import validate
from jaxorbit.plot._axes import axes

_PLANES = ("xy", "xz", "yz")
_POINTS = 600  # along a closed orbit


def _rows(plane: str) -> list[int]:
    return ["xyz".index(name) for name in validate.choice(plane, _PLANES, "plane")]


def _closed_paths(states: Any, periods: Any, mass_ratio: float) -> np.ndarray:
    """``(..., _POINTS, 6)``. Half is flown each way, since an unstable orbit's errors grow."""
    times = np.asarray(periods)[..., None] * np.linspace(-0.5, 0.5, _POINTS)
    return np.asarray(threebody.propagate(states, times, mass_ratio).states)


def _mark_landmarks(ax: Any, mass_ratio: float, plane: str) -> None:
    """The smaller body, and those of the other landmarks that are in view."""
    rows = _rows(plane)
    secondary = np.array([1 - mass_ratio, 0, 0])[rows]
    ax.plot(*secondary, "o", color="0.2", markersize=5, zorder=4)
    ax.autoscale_view()
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    landmarks = {"Secondary": np.array([1 - mass_ratio, 0, 0])}
    if "x" in plane:  # seen along x, they all fall on one point
        points = np.asarray(threebody.lagrange_points(mass_ratio))[: 5 if plane == "xy" else 3]
        landmarks |= {f"L{k}": point for k, point in enumerate(points, 1)}
        landmarks["Primary"] = np.array([-mass_ratio, 0, 0])
    for name, point in landmarks.items():
        place = point[rows]
        if ((place >= limits[:, 0]) & (place <= limits[:, 1])).all():
            ax.plot(*place, "+" if name[0] == "L" else "o", color="0.2", markersize=5, zorder=4)
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            above = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            ax.annotate(name, place, fontsize="small", bbox=box, **above)
    ax.set(xlabel=f"{plane[0]} (separations)", ylabel=f"{plane[1]} (separations)")
    ax.set_aspect("equal", adjustable="datalim")


def family(
    orbits: threebody.PeriodicOrbit,
    mass_ratio: float,
    *,
    plane: str = "xz",
    most: int = 30,
    ax: Any = None,
) -> Any:
    """Periodic orbits in the turning frame, coloured by their Jacobi constants.

    Args:
        orbits: one or a batch, as from ``threebody.family``. Those that failed are left out.
        mass_ratio: the smaller body's share of the whole mass.
        plane: "xy", "xz" or "yz".
        most: how many to draw, evenly through the batch.
        ax: matplotlib axes; new ones by default.
    """
    found = np.flatnonzero(orbits.ok)
    if not found.size:
        raise ValueError("None of these orbits was found; look at their status.")
    count = min(validate.count(most, "most", 1), found.size)
    drawn = found[np.linspace(0, found.size - 1, count).round().astype(int)]
    states, periods = np.reshape(orbits.state, (-1, 6)), np.ravel(orbits.period)
    paths = _closed_paths(states[drawn], periods[drawn], mass_ratio)[..., _rows(plane)]
    ax = axes(ax)
    lines = LineCollection(list(paths), array=np.ravel(orbits.jacobi)[drawn], linewidths=0.9)
    ax.figure.colorbar(ax.add_collection(lines), ax=ax, label="Jacobi constant")
    _mark_landmarks(ax, mass_ratio, plane)
    return ax


def manifolds(
    paths: Any,
    mass_ratio: float,
    *,
    orbit: threebody.PeriodicOrbit | None = None,
    plane: str = "xy",
    ax: Any = None,
) -> Any:
    """The unstable manifold in red and the stable one in blue, in the turning frame.

    Args:
        paths: the result of ``threebody.manifolds``.
        mass_ratio: the smaller body's share of the whole mass.
        orbit: the periodic orbit, to draw it too.
        plane: "xy", "xz" or "yz".
        ax: matplotlib axes; new ones by default.
    """
    states, rows = np.asarray(paths.states), _rows(plane)
    if states.shape[-5:-3] != (2, 2):
        raise ValueError(
            f"paths must come from threebody.manifolds; its states have shape {states.shape}."
        )
    # A flight that stops between two output times is drawn to its end.
    states = np.where(np.isnan(states), np.asarray(paths.end_state)[..., None, :], states)
    ax = axes(ax)
    for k, (label, colour) in enumerate({"Unstable": "tab:red", "Stable": "tab:blue"}.items()):
        own = states[..., k, :, :, :, :].reshape(-1, *states.shape[-2:])[..., rows]
        lines = LineCollection(list(own), colors=colour, linewidths=0.5, alpha=0.6, label=label)
        ax.add_collection(lines)
    if orbit is not None:
        closed = _closed_paths(orbit.state, orbit.period, mass_ratio).reshape(-1, _POINTS, 6)
        ax.add_collection(LineCollection(list(closed[..., rows]), colors="k", label="Orbit"))
    ax.legend(loc="upper left", fontsize="small")
    _mark_landmarks(ax, mass_ratio, plane)
    return ax
