"""Orbits over the years."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxorbit import elements
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Km, Mu
from jaxorbit.constants import DAY, EARTH_MU, EARTH_RADIUS
from jaxorbit.plot._axes import axes
from jaxorbit.propagation import Trajectory


@public
def decay(
    path: Trajectory,
    *,
    names: Sequence[str] | None = None,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    ax: Any = None,
) -> Any:
    """The altitudes of perigee and apogee against the years.

    Args:
        path: a ``Trajectory`` of one orbit or several.
        names: for the legend, one for each orbit.
        mu: the central body's gravitational parameter, km³/s².
        radius: of the central body, km.
        ax: matplotlib axes; new ones by default.
    """
    ax = axes(ax, (8.0, 5.0))
    states = np.asarray(path.states)
    years = np.broadcast_to(path.times, states.shape[:-1]).reshape(-1, states.shape[-2])
    years = years / (365.25 * DAY)
    orbits = elements.from_state(states.reshape(*years.shape, 6), mu=mu)
    for k, (t, a, e) in enumerate(
        zip(years, np.asarray(orbits.a), np.asarray(orbits.e), strict=True)
    ):
        (line,) = ax.plot(t, a * (1 - e) - radius, label=names[k] if names else None)
        ax.plot(t, a * (1 + e) - radius, "--", color=line.get_color())
    ax.plot([], [], "-", color="black", label="Perigee")
    ax.plot([], [], "--", color="black", label="Apogee")
    ax.set(xlabel="Years from the epoch", ylabel="Altitude (km)", title="Perigee and apogee")
    ax.legend()
    return ax
