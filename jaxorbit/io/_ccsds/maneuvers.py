"""The planned burns of a message, and the forces that fly them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from jaxorbit import forces, frames, steering
from jaxorbit._core.results import Result
from jaxorbit.constants import G0
from jaxorbit.io._text import labels
from jaxorbit.time import Epoch

_M_PER_KM = 1e3
# Each local frame as ours, with the matrix that turns its components.
_LOCAL_AXES = {
    **dict.fromkeys(("RTN", "RSW", "RIC", "UVW", "QSW"), ("RTN", np.eye(3))),
    **dict.fromkeys(("VNB", "VNC"), ("VNB", np.eye(3))),
    "TNW": ("VNB", np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])),
    "NTW": ("VNB", np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])),
    "LVLH": ("RTN", np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]])),
}


class Maneuver(Result):
    """A planned burn.

    Attributes:
        ignition: its date.
        duration: s.
        mass_change: kg.
        frame: of ``dv``, as the message names it.
        dv: ``(3,)``, km/s.
    """

    ignition: Epoch
    duration: float
    mass_change: float
    frame: str
    dv: np.ndarray
    _own_axes = {"dv": 1}


def _on_burn_axes(burn: Maneuver) -> tuple[str, np.ndarray]:
    name = re.sub("_(ROTATING|INERTIAL)$", "", burn.frame.upper())
    if name in _LOCAL_AXES:
        axes, turn = _LOCAL_AXES[name]
        return axes, turn @ burn.dv
    frame = labels.as_frame(name)
    if frame is None or (burn.duration and frame.endswith(("FIXED", *frames.EARTH_FIXED))):
        raise ValueError(
            f"The maneuver at {burn.ignition.iso(digits=0)} is on the axes {burn.frame}, which "
            "cannot be flown; give it in RTN, TNW or an inertial frame."
        )
    return "inertial", np.asarray(frames.rotation(frame, "GCRF", burn.ignition)) @ burn.dv


def spent_by(maneuvers: Sequence[Maneuver], date: Epoch) -> float:
    """kg. An impulse at that very date is still to come."""
    spent = 0.0
    for burn in maneuvers:
        elapsed = float(date - burn.ignition)
        share = np.clip(elapsed / burn.duration, 0, 1) if burn.duration else elapsed > 0
        spent += abs(burn.mass_change) * share
    return spent


def _force(burn: Maneuver, mass: float | None) -> forces.Impulse | forces.Thrust:
    """``mass`` is that at ignition."""
    axes, dv = _on_burn_axes(burn)
    size, spent = _M_PER_KM * float(np.linalg.norm(dv)), abs(burn.mass_change)
    which = f"The maneuver at {burn.ignition.iso(digits=0)}"
    if burn.duration < 0 or (mass is not None and spent >= mass):
        raise ValueError(f"{which} has a negative duration, or spends all of the mass; correct it.")
    isp = size / (G0 * -math.log1p(-spent / mass)) if mass and spent and size else None
    if not (burn.duration and size):
        return forces.Impulse(dv, burn.ignition, frame=axes, isp=isp)
    if mass is None:
        raise ValueError(f"{which} is a finite burn, which needs the spacecraft's mass; give it.")
    return forces.Thrust(
        force=(mass * size if isp is None else spent * G0 * isp) / burn.duration,
        isp=isp,
        start=burn.ignition,
        duration=burn.duration,
        steering=steering.Vectors(dv, frame=axes),
    )


def burns_of(
    maneuvers: Sequence[Maneuver], epoch: Epoch, mass: float | None
) -> tuple[forces.Impulse | forces.Thrust, ...]:
    """A force for each, from the mass at ``epoch``.

    One that lasts has a constant thrust and a fixed direction on its own axes. They are such that
    it gives its delta-v and spends its mass.
    """
    full = None if mass is None else mass + spent_by(maneuvers, epoch)
    return tuple(
        _force(burn, None if full is None else full - spent_by(maneuvers, burn.ignition))
        for burn in maneuvers
    )
