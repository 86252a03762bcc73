"""Trajectories in space, on a map and in the sky."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle

from jaxorbit import data, estimation
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Convertible, Km, StateVector
from jaxorbit._core.validate import choice
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.plot._axes import axes
from jaxorbit.time import EpochLike

_BODY = "#9ecae1"


def _paths(states: Convertible) -> np.ndarray:
    array = np.asarray(states, float)
    if array.ndim < 2 or array.shape[-1] not in (3, 6):
        raise ValueError(
            f"states must have shape (..., T, 6), such as path.states; got {array.shape}."
        )
    return array.reshape(-1, *array.shape[-2:])


@public
def orbit(
    states: StateVector,
    *,
    plane: str = "xy",
    radius: Km = EARTH_RADIUS,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Trajectories ``(..., T, 6)`` in km, on the "xy", "xz" or "yz" plane,
    about a body of ``radius``.
    """
    plane = choice(plane, ("xy", "xz", "yz"), "plane")
    paths = _paths(states)
    ax = axes(ax, (6.5, 6.0))
    ax.add_patch(Circle((0, 0), float(radius), color=_BODY, zorder=0))
    ax.plot(*(paths[..., "xyz".index(axis)].T for axis in plane), **{"linewidth": 1.2} | style)
    ax.set(xlabel=f"{plane[0]} (km)", ylabel=f"{plane[1]} (km)")
    ax.set_aspect("equal", adjustable="datalim")
    return ax


@public
def orbit_3d(
    states: StateVector, *, radius: Km = EARTH_RADIUS, ax: Any = None, **style: Any
) -> Any:
    """Trajectories ``(..., T, 6)`` in km about a sphere of ``radius``; ``ax`` must be 3D."""
    paths = _paths(states)
    ax = axes(ax, (7.0, 6.5), projection="3d")
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    sphere = radius * np.array([np.cos(u) * np.sin(v), np.sin(u) * np.sin(v), np.cos(v)])
    ax.plot_surface(*sphere, color=_BODY, alpha=0.5, linewidth=0)
    for path in paths:
        ax.plot(*path.T[:3], **{"linewidth": 1.2} | style)
    for name in "xyz":
        getattr(ax, f"set_{name}label")(f"{name} (km)", labelpad=16)
    ax.locator_params(nbins=4)
    ax.set_box_aspect(None, zoom=0.88)
    ax.set_aspect("equal", adjustable="datalim")
    return ax


@public
def ground_track(
    states: StateVector, epoch: EpochLike, *, frame: str = "GCRF", ax: Any = None, **style: Any
) -> Any:
    """Trajectories ``(..., T, 6)`` in ``frame`` at ``epoch + times``, over the coastlines."""
    track = estimation.ground_track(_paths(states), epoch, frame=frame)
    ax = axes(ax, (10.0, 5.4))
    ax.plot(*data.arrays("coastlines")["points"].T, color="0.55", linewidth=0.6)
    for latitude, longitude in zip(*np.degrees(track[:2]), strict=True):
        # Each crossing of the date line runs off one edge and comes in at the other.
        jumps = np.flatnonzero(abs(np.diff(longitude)) > 180)
        turn = 360 * np.sign(longitude[jumps])
        x = np.c_[longitude[jumps + 1] + turn, np.nan * turn, longitude[jumps] - turn]
        y = np.c_[latitude[jumps + 1], np.nan * turn, latitude[jumps]]
        places = np.repeat(jumps + 1, 3)
        ax.plot(
            np.insert(longitude, places, x.ravel()),
            np.insert(latitude, places, y.ravel()),
            **{"linewidth": 1.0} | style,
        )
    ax.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)", aspect="equal")
    ax.grid(alpha=0.25)
    return ax


@public
def sky(look: estimation.Look, *, ax: Any = None, **style: Any) -> Any:
    """Passes across the sky, from ``estimation.look_angles`` over ``(..., T)``;
    ``ax`` must be polar.
    """
    ax = axes(ax, (6.0, 6.0), projection="polar")
    elevation = np.degrees(np.asarray(look.elevation))
    rows = (
        np.reshape(x, (-1, elevation.shape[-1])).T
        for x in (look.azimuth, np.where(elevation >= 0, 90 - elevation, np.nan))
    )
    ax.plot(*rows, **style)
    ax.set(theta_zero_location="N", theta_direction=-1, rlim=(0, 90))
    ax.set_rgrids([30, 60], ["60°", "30°"])
    ax.set_thetagrids([0, 90, 180, 270], list("NESW"))
    return ax
