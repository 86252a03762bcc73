"""What a fit or a filter leaves unexplained."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from jaxorbit.estimation import Estimates, Fit, Measurements, Series, series
from jaxorbit.plot._axes import time_unit
from jaxorbit.time import Epoch

_MARGIN = 1.25  # of the largest residual that was kept
_MARKERS = "os^vD"
_COLOURS = 10


def _panel(ax: Any, own: list[Series], stations: list[str], unit: float) -> None:
    kept = np.concatenate([part.values[~part.rejected] for part in own])
    limit = _MARGIN * abs(kept).max(initial=1e-12)
    for part in own:
        turn, colour = divmod(stations.index(part.station), _COLOURS)
        style = {"color": f"C{colour}", "linestyle": "none", "markersize": 3.5}
        times = part.times / unit
        marker = _MARKERS[turn % len(_MARKERS)]
        ax.plot(
            times[~part.rejected], part.values[~part.rejected], marker, label=part.station, **style
        )
        if part.rejected.any():
            at_edge = np.clip(part.values[part.rejected], -0.95 * limit, 0.95 * limit)
            ax.plot(times[part.rejected], at_edge, "kx", label="Rejected (far ones at the edge)")
    quantity, symbol = own[0].quantity, own[0].unit
    name = quantity if len(quantity) < 3 else quantity[0].upper() + quantity[1:]
    ax.axhline(0.0, color="0.5", linewidth=0.8)
    ax.set(ylabel=f"{name} ({symbol})" if symbol else name, ylim=(-limit, limit))
    spread = np.sqrt(np.mean(kept**2)) if len(kept) else np.nan
    ax.set_title(
        f"RMS {spread:.3g} {symbol} of {len(kept):,}".replace(" °", "°"), loc="right", size="small"
    )
    ax.grid(alpha=0.25)


def residuals(
    result: Fit | Estimates, measurements: Measurements | Sequence[Measurements], *, ax: Any = None
) -> Any:
    """Observed minus computed against time: a panel for each quantity, a colour for each station.

    Args:
        result: of ``estimation.fit`` or ``estimation.kalman``, for one object.
        measurements: those that it was given.
        ax: matplotlib axes, one for each quantity; new ones by default.

    Returns:
        The array of axes.
    """
    sets = [measurements] if isinstance(measurements, Measurements) else measurements
    dated = [
        m.times[int(np.argmin(m.times.mjd("TAI")))] for m in sets if isinstance(m.times, Epoch)
    ]
    zero = getattr(getattr(result, "dynamics", None), "epoch", None) or min(dated, default=None)
    found = [part for part in series(result, sets, zero) if len(part.times)]
    if not found:
        raise ValueError("There are no residuals to draw; look at the result's status.")
    quantities = list(dict.fromkeys(part.quantity for part in found))
    stations = sorted({part.station for part in found})
    if ax is None:
        size = 9.0, 1.6 + 2.0 * len(quantities)
        ax = plt.subplots(len(quantities), sharex=True, figsize=size, layout="constrained")[1]
    panels = np.ravel(ax)
    if len(panels) != len(quantities):
        raise ValueError(f"This plot has {len(quantities)} panels, so ax must be that many axes.")
    name, unit = time_unit(np.concatenate([part.times for part in found]))
    keys: dict[str, Any] = {}
    for panel, quantity in zip(panels, quantities, strict=True):
        _panel(panel, [part for part in found if part.quantity == quantity], stations, unit)
        keys |= {line.get_label(): line for line in panel.lines if line.get_label()[0] != "_"}
    origin = f"{zero.iso(digits=0)} UTC" if zero else "the epoch"
    panels[-1].set_xlabel(f"Time from {origin} ({name})")
    panels[0].figure.suptitle("Residuals: observed minus computed")
    if keys:
        panels[0].figure.legend(keys.values(), keys, loc="outside lower center", ncols=6)
    return panels
