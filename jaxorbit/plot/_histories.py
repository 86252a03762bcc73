"""Quantities against time. These take and return an array of axes, one for each panel."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Instant, Mu, Numeric, StateVector
from jaxorbit.attitude import to_euler
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements import from_state
from jaxorbit.plot._axes import MOST_NAMED, labels_for, time_unit
from jaxorbit.time import elapsed

_FLAT = 1e-11  # a history that changes by less than this share shows only rounding


def _panels(
    title: str,
    x: Numeric,
    label: str,
    series: Mapping[str, Any],
    ax: Any,
    legend: Sequence[str] = (),
) -> Any:
    if ax is None:
        rows, columns = (len(series), 1) if len(series) < 4 else (len(series) // 2, 2)
        ax = plt.subplots(
            rows,
            columns,
            sharex=True,
            figsize=(3 + 3.5 * columns, 1 + 1.9 * rows),
            layout="constrained",
        )[1]
        np.ravel(ax)[0].figure.suptitle(title)
    if np.size(ax) != len(series):
        raise ValueError(f"This plot has {len(series)} panels, so ax must be that many axes.")
    for panel, (name, values) in zip(np.ravel(ax), series.items(), strict=True):
        lines = panel.plot(
            *(np.reshape(v, (-1, v.shape[-1])).T for v in np.broadcast_arrays(x, values)),
            linewidth=1.2,
        )
        panel.set(ylabel=name, xlabel=label if panel.get_subplotspec().is_last_row() else "")
        panel.ticklabel_format(useOffset=False)
        panel.grid(alpha=0.25)
        values = np.asarray(values)
        if np.isfinite(values).any() and np.nanmax(values) - np.nanmin(values) <= _FLAT * np.nanmax(
            abs(values)
        ):
            level = np.nanmean(values)
            panel.set_ylim(level + np.array([-0.05, 0.05]) * (abs(level) or 1.0))
            panel.text(0.5, 0.6, f"Constant at {level:.6g}", ha="center", transform=panel.transAxes)
        if len(legend) == len(lines):
            panel.legend(lines, legend, loc="upper right", ncols=3, fontsize="small")
        elif len(lines) > 1 and panel is np.ravel(ax)[0]:
            names = labels_for(None, len(lines), "Member")[:MOST_NAMED]
            panel.legend(lines[:MOST_NAMED], names, ncols=2, fontsize="small")
    return ax


def _clock(times: Instant) -> tuple[np.ndarray, str]:
    times = np.asarray(elapsed(times, "times"))
    name, size = time_unit(times)
    return times / size, f"Time ({name})"


@public
def elements(times: Instant, states: StateVector, *, mu: Mu = EARTH_MU, ax: Any = None) -> Any:
    """Six panels of the osculating elements.

    Args:
        times: ``(T,)`` seconds, or dates.
        states: ``(..., T, 6)`` inertial, km and km/s.
        mu: the central body's gravitational parameter, km³/s².
        ax: six matplotlib axes; new ones by default.
    """
    o = from_state(states, mu)
    series = {
        "a (km)": o.a,
        "e": o.e,
        "i (°)": np.degrees(o.i),
        "Node (°)": np.degrees(np.unwrap(o.raan)),
    }
    series |= {
        "Argument of periapsis (°)": np.degrees(np.unwrap(o.argp)),
        "Periapsis radius (km)": o.conic(mu).periapsis,
    }
    return _panels("Osculating elements", *_clock(times), series, ax)


def spiral(transfer: Any, *, ax: Any = None) -> Any:
    """Four panels of a low-thrust spiral.

    Args:
        transfer: a ``maneuvers.Spiral``.
        ax: four matplotlib axes; new ones by default.
    """
    times = np.multiply.outer(np.linspace(0, 1, 200), transfer.duration)
    radius, speed, turned, yaw, _ = (np.moveaxis(np.asarray(x), 0, -1) for x in transfer.at(times))
    series = {
        "Radius (km)": radius,
        "Speed (km/s)": speed,
        "Plane change (°)": np.degrees(turned),
        "Yaw (°)": np.degrees(yaw),
    }
    return _panels("Low-thrust spiral", *_clock(np.moveaxis(times, 0, -1)), series, ax)


def entry(path: Any, *, ax: Any = None) -> Any:
    """Six panels of an entry.

    Args:
        path: an ``entry.Trajectory``.
        ax: six matplotlib axes; new ones by default.
    """
    state = path.states
    series = {
        "Altitude (km)": state.altitude,
        "Speed (km/s)": state.speed,
        "Flight-path angle (°)": np.degrees(state.flight_path_angle),
    }
    series |= {
        "Load (g)": path.load,
        "Dynamic pressure (kPa)": path.dynamic_pressure / 1e3,
        "Heat rate (kW/m²)": path.heat_rate / 1e3,
    }
    return _panels(
        "Entry", *_clock(np.where(np.isfinite(path.load), path.times, np.nan)), series, ax
    )


@public
def attitude(times: Instant, path: Any, *, ax: Any = None) -> Any:
    """Three panels of an attitude's history, with 3-2-1 angles.

    Args:
        times: ``(T,)`` seconds, or dates.
        path: an ``attitude.Trajectory``.
        ax: three matplotlib axes; new ones by default.
    """
    series = {
        "Roll, pitch, yaw (°)": np.degrees(to_euler(path.quaternions))[..., ::-1],
        "Rate (°/s)": np.degrees(path.rates),
        "Wheel momentum (N m s)": path.wheel_momentum,
    }
    return _panels(
        "Attitude, about the body's x, y and z",
        *_clock(times),
        {name: np.moveaxis(x, -1, 0) for name, x in series.items()},
        ax,
        "xyz",
    )


def convergence(result: Any, *, ax: Any = None) -> Any:
    """Two panels of an optimisation: the cost, and the violation of the constraints.

    Args:
        result: an ``optimize.Plan`` or ``optimize.Minimum``.
        ax: two matplotlib axes; new ones by default.
    """
    cost, violation = result.history
    ax = _panels(
        "The optimiser's progress",
        np.arange(1, cost.shape[-1] + 1),
        "Iteration",
        {"Cost": cost, "Scaled violation": np.maximum(violation, 1e-16)},
        ax,
    )
    np.ravel(ax)[1].set_yscale("log")
    return ax
