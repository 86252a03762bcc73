"""Optimised burns."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from jaxorbit._core.display import brief
from jaxorbit.forces import Impulse
from jaxorbit.optimize import Plan, burn_arcs
from jaxorbit.plot._axes import arrow, time_unit

_BURN, _COAST = "tab:red", "tab:blue"
_PRIMER_LIMIT = 1.001  # 1, and the error of a converged plan


def _draw_path(plan: Plan, on: np.ndarray, ax: Any) -> None:
    times, states = np.asarray(plan.trajectory.times), np.asarray(plan.trajectory.states)
    across = states[0, :3] / np.linalg.norm(states[0, :3])
    up = np.cross(np.cross(across, states[0, 3:]), across)
    x, y = states[:, :3] @ across, states[:, :3] @ up / np.linalg.norm(up)
    ax.plot(x, y, color=_COAST, linewidth=0.9, label="Path")
    arrow(ax, x, y, _COAST)
    if on.any():
        ax.plot(np.where(on, x, np.nan), y, color=_BURN, linewidth=1.6, label="Thrust")
    if instants := [float(burn.time) for burn in plan.burns if isinstance(burn, Impulse)]:
        places = [np.interp(instants, times, part) for part in (x, y)]
        ax.plot(*places, "*", color=_BURN, markersize=13, label="Impulse")
        sizes = (np.linalg.norm(burn.dv) for burn in plan.burns if isinstance(burn, Impulse))
        for size, *place in zip(sizes, *places, strict=True):
            ax.annotate(f"{1e3 * size:,.1f} m/s", place, (8, 8), textcoords="offset points")
    ax.plot(x[0], y[0], "o", color="black", fillstyle="none", markersize=9, label="Start")
    ax.plot(x[-1], y[-1], "s", color="black", fillstyle="none", markersize=9, label="End")
    ax.plot(0, 0, "+", color="grey")
    ax.set(xlabel="Along the first radius (km)", ylabel="Across it (km)")
    normals = np.cross(states[[0, -1], :3], states[[0, -1], 3:])
    turned = np.degrees(np.arctan2(np.linalg.norm(np.cross(*normals)), normals[0] @ normals[1]))
    ax.set_title(f"On the first orbit's plane, which turns by {turned:.1f}°")
    ax.set_aspect("equal", adjustable="datalim")
    ax.locator_params(nbins=5)
    ax.legend()


def plan(plan: Plan, *, ax: Any = None) -> Any:
    """Two panels of one spacecraft's plan.

    The first is its path with the burns marked. The second is its primer vector if it has one, or
    else its radius. For a smooth path, give the optimiser enough ``samples``.

    Args:
        plan: an ``optimize.Plan``.
        ax: two matplotlib axes; new ones by default.
    """
    if np.ndim(plan.status):
        raise ValueError("Draw one plan of a batch: jax.tree.map(lambda x: x[k], plan).")
    if ax is None:
        ax = plt.subplots(1, 2, figsize=(11.5, 5.0), layout="constrained")[1]
    times = np.asarray(plan.trajectory.times)
    arcs = [arc for burn in plan.burns if not isinstance(burn, Impulse) for arc in burn_arcs(burn)]
    on = np.zeros(len(times), bool)
    for first, last in arcs:
        on |= (times >= first) & (times <= last)
    _draw_path(plan, on, ax[0])

    name, unit = time_unit(times)
    if primer := getattr(plan, "primer", None):
        ax[1].plot(primer.times / unit, primer.magnitude, color=_COAST)
        ax[1].axhline(1.0, color="grey", linestyle="--")
        verdict = "Another" if primer.peak > _PRIMER_LIMIT else "No other"
        ax[1].set_title(f"{verdict} small impulse on the way would help")
        ax[1].set_ylabel("Length of the primer vector")
    else:
        radii = np.linalg.norm(np.asarray(plan.trajectory.states)[:, :3], axis=1)
        ax[1].plot(times / unit, radii, color=_COAST, linewidth=0.9)
        ax[1].set(ylabel="Radius (km)", title="Burns in red")
    for first, last in arcs:
        ax[1].axvspan(first / unit, last / unit, color=_BURN, alpha=0.15, linewidth=0)
    for burn in plan.burns:
        if isinstance(burn, Impulse):
            ax[1].axvline(float(burn.time) / unit, color=_BURN, linewidth=0.9)
    ax[1].set_xlabel(f"Time ({name})")
    ax[0].figure.suptitle(f"{1e3 * plan.delta_v:.1f} m/s, {brief(plan.status, 'status')}")
    return ax
