"""Sequences of burns, and station keeping."""

from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

from jaxorbit._core.display import brief
from jaxorbit.ephemeris import any_body
from jaxorbit.mission import Box, Budget, Flight, GeoBox
from jaxorbit.plot._axes import MOST_NAMED, arrow, time_unit

_BURN, _COAST = "tab:red", "tab:blue"
_MOST_LABELLED = 6  # burns in a panel


def _plane_of(states: np.ndarray) -> np.ndarray:
    """Two axes of the last orbit's plane, the first of them along the last radius."""
    across = states[-1, :3] / np.linalg.norm(states[-1, :3])
    up = np.cross(np.cross(across, states[-1, 3:]), across)
    return np.stack([across, up / np.linalg.norm(up)], axis=1)


def _draw_about(flight: Flight, center: str | None, ax: Any) -> None:
    log, burns, centers = flight.log, flight.burns, np.array(flight.log.names.centers)
    times, states = np.asarray(flight.times), flight.about(center) if center else flight.states
    own = (log.step >= 0) & (centers[log.model] == center) & (log.end > log.start)
    kinds = np.array(log.names.steps)[log.step]
    plane = _plane_of(np.asarray(log.end_state[own]))
    labels = {"Coast": "Coast", "Burn": "Finite burn"}
    paths = []
    for k in np.flatnonzero(own):
        inside = np.flatnonzero((times > log.start[k]) & (times < log.end[k]))
        inside = inside[np.argsort(times[inside])]
        rows = np.vstack([log.start_state[k], np.asarray(states)[inside], log.end_state[k]])
        paths.append(rows[:, :3] @ plane)
        colour, width = (_BURN, 2.0) if kinds[k] == "Burn" else (_COAST, 0.9)
        ax.plot(*paths[-1].T, color=colour, linewidth=width, label=labels.pop(kinds[k], None))
    x, y = np.vstack(paths).T
    arrow(ax, x, y, _COAST)
    kicks = (centers[burns.model] == center) & np.isfinite(burns.components[:, 0])
    places = burns.state[kicks, :3] @ plane
    if kicks.any():
        ax.plot(*places.T, "*", color=_BURN, markersize=11, label="Impulse")
    for size, place in (
        zip(burns.dv[kicks], places, strict=True) if len(places) <= _MOST_LABELLED else ()
    ):
        is_right = place[0] > np.mean(ax.get_xlim())
        shift, side = ((-20, 8), "right") if is_right else ((8, 8), "left")
        ax.annotate(f"{1e3 * size:,.1f} m/s", place, shift, textcoords="offset points", ha=side)
    ax.add_patch(plt.Circle((0, 0), any_body(center).radius if center else 0.0, color="0.75"))
    ax.set(xlabel="km", ylabel="km", title=(center or "").title())
    ax.set_aspect("equal", adjustable="datalim")
    ax.locator_params(nbins=5)
    ax.legend(fontsize="small")


def mission(flight: Flight, *, ax: Any = None) -> Any:
    """One member's path with its burns: a panel for each centre, on the plane of its last orbit.

    Args:
        flight: from ``mission.run``, with enough ``times`` for a smooth path.
        ax: matplotlib axes, one for each centre; new ones by default.
    """
    if np.ndim(flight.status):
        raise ValueError("Draw one member of a batch; run that one by itself.")
    flight._sampled()
    flight = jax.tree.map(np.asarray, flight)
    log = flight.log
    centers = list(dict.fromkeys(log.names.centers[k] for k in log.model[log.end > log.start]))
    if not centers:
        raise ValueError("This flight took no time, so it has no path to draw.")
    if ax is None:
        ax = plt.subplots(1, len(centers), figsize=(5.4 * len(centers), 5.2), layout="constrained")[
            1
        ]
    for center, panel in zip(centers, np.ravel(ax), strict=True):
        _draw_about(flight, center, panel)
    name, unit = time_unit(flight.end_time)
    summary = f"{1e3 * flight.dv:,.1f} m/s, until {flight.end_time / unit:.1f} {name}"
    np.ravel(ax)[0].figure.suptitle(f"{summary}, {brief(flight.status, 'status')}")
    return ax


def station_keeping(budget: Budget, box: Box, *, ax: Any = None) -> Any:
    """Each offset from the box, and the delta-v as it adds up, for the first ten members.

    Args:
        budget: from ``mission.keep_station``.
        box: the one that was kept.
        ax: matplotlib axes, one for each offset and one more; new ones by default.
    """
    count, labels = budget.offsets.shape[-1], box._labels
    if ax is None:
        ax = plt.subplots(
            count + 1, sharex=True, figsize=(9.0, 2.2 * count + 2.8), layout="constrained"
        )[1]

    def first(values: Any, rank: int) -> np.ndarray:
        return np.reshape(values, (-1, *np.shape(values)[np.ndim(values) - rank :]))[:MOST_NAMED]

    times, offsets, limits = (
        first(budget.times, 1),
        first(budget.offsets, 2),
        first(budget.limits, 1),
    )
    name, unit = time_unit(times)
    size = np.degrees(1.0) if isinstance(box, GeoBox) else 1.0
    for k, label in enumerate(labels):
        for t, values in zip(times, offsets[..., k], strict=True):
            is_read = np.isfinite(values)
            ax[k].plot(t[is_read] / unit, size * values[is_read], linewidth=0.7)
        signs = (1,) if np.nanmin(offsets[..., k]) >= 0 and k else (1, -1)
        for edge in np.outer(np.unique(limits[np.isfinite(limits[:, k]), k]), signs).ravel():
            ax[k].axhline(size * edge, color="grey", linestyle="--")
        ax[k].set_ylabel(label)
    burns = budget.flight.burns
    for t, dv in zip(first(burns.time, 1), first(burns.dv, 1), strict=True):
        edges = np.r_[np.nanmin(times), t[np.isfinite(t)], np.nanmax(times)] / unit
        ax[-1].stairs(1e3 * np.cumsum(np.r_[0.0, dv[np.isfinite(t)]]), edges, baseline=None)
    ax[-1].set(xlabel=f"Time ({name})", ylabel="Δv so far (m/s)")
    return ax
