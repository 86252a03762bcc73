"""Predictions with a covariance, which ``propagate``, ``fit`` and ``avoid`` share."""

from typing import Any

import numpy as np

from jaxorbit import forces
from jaxorbit._core.validate import checked, warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._options import fields, ignored, seconds, window
from jaxorbit.propagation import Dynamics

_MOST_ROWS = 200_000  # of an object, each with a covariance


def share_of(percent: float, name: str) -> float:
    return (
        float(checked(percent, name, lambda x: (x >= 0) & (x < 100), "from 0 to under 100")) / 100
    )


def errors_of(
    dynamics: Dynamics, noise: str | None, drag_error: float, burn_error: float
) -> dict[str, Any]:
    """What ``estimation.predict`` takes for the options of these names."""
    errors: dict[str, Any] = {}
    if noise is not None:
        layout = "radial,transverse,normal" if "," in noise else "number"
        errors["noise"] = np.squeeze(fields(noise, "--noise", layout)) / 1e3
    drag = next((force for force in dynamics.forces if isinstance(force, forces.Drag)), None)
    if drag_error and drag is None:
        ignored(["drag_error"], "without --drag")
    elif drag_error and drag is not None:
        errors["consider"] = {"Drag.cd": share_of(drag_error, "--drag-error") * drag.cd}
    if burn_error:
        errors["burn_error"] = share_of(burn_error, "--burn-error")
    return errors


def warn_of_optimism(errors: dict[str, Any], has_burns: bool) -> None:
    if not {"noise", "consider"} & set(errors):
        warn(
            "The prediction takes the forces for exact, so its covariance is probably too small. "
            "Give --noise or --drag-error."
        )
    if has_burns and "burn_error" not in errors:
        warn("The prediction takes the planned burns for exact. Give --burn-error.")


def times_ahead(duration: str, step: str) -> np.ndarray:
    times = _orbits.grid(window(duration), seconds(step, "--step"), _MOST_ROWS)
    # A last step that is very short would spoil the interpolation.
    is_short = len(times) > 2 and times[-1] - times[-2] < times[1] / 10
    return np.delete(times, -2) if is_short else times
