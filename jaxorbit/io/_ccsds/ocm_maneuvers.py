"""The maneuvers of an orbit comprehensive message, each line as a delta-v over a duration."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxorbit.constants import G0
from jaxorbit.io._ccsds.maneuvers import Maneuver, spent_by
from jaxorbit.io._ccsds.ocm_blocks import Block, Clock
from jaxorbit.io._text import labels, units
from jaxorbit.io._text.reading import Text, number

_KM_PER_M = 1e-3
_TIMES = ("TIME_ABSOLUTE", "TIME_RELATIVE")
# Each vector that may describe a line, with its kind of unit. The first that is there is used.
_VECTORS = {"DV": "speed", "ACC": "acceleration", "THR": "force", "DEPLOY_DV": "speed"}
_KINDS = {f"{name}_{axis}": kind for name, kind in _VECTORS.items() for axis in "XYZ"}
_KINDS |= {"MAN_DURA": "time", "THR_ISP": "time", "DELTA_MASS": "mass", "DEPLOY_MASS": "mass"}
_KINDS |= {"THR_EFFIC": "number", "DEPLOY_DV_RATIO": "number"}
_SAME_TIME = 1e-3  # s


class Line(NamedTuple):
    """A maneuver. If it is given as a thrust, its ``dv`` is still an impulse in N s."""

    line: int
    maneuver: Maneuver
    is_thrust: bool


def _factors(block: Block, names: Sequence[str]) -> dict[str, float]:
    others = [name for name in names if name not in _TIMES]
    given = block.listed("MAN_UNITS") or [""] * len(others)
    if len(given) not in (len(others), len(names)):
        raise ValueError(f"MAN_UNITS lists {len(given)} units for {len(others)} fields")
    pairs = zip(others if len(given) == len(others) else names, given, strict=True)
    return {name: units.factor(unit, _KINDS[name], name) for name, unit in pairs if name in _KINDS}


def _burn(kind: str, values: dict[str, float]) -> tuple[float, float, np.ndarray]:
    """The duration, the change of mass and the delta-v, or for a thrust the impulse."""
    vector = np.array([values[f"{kind}_{axis}"] for axis in "XYZ"])
    if kind == "DEPLOY_DV":  # the host recoils
        return 0.0, values.get("DEPLOY_MASS", 0.0), values["DEPLOY_DV_RATIO"] * vector
    duration = values.get("MAN_DURA", 0.0) if kind == "DV" else values["MAN_DURA"]
    change = values.get("DELTA_MASS", 0.0)
    if kind == "THR" and not change and values.get("THR_ISP"):
        change = -float(np.linalg.norm(vector)) * duration / (G0 * values["THR_ISP"])
    share = values.get("THR_EFFIC", 1.0) if kind == "THR" else 1.0
    return duration, change, vector if kind == "DV" else share * duration * vector


def _warn_of_ramps(text: Text, block: Block, flag: int, lines: list[Line]) -> None:
    for (at, words), own, following in zip(block.rows, lines, lines[1:], strict=False):
        one, other = own.maneuver, following.maneuver
        meets = abs(other.ignition - one.ignition - one.duration) < _SAME_TIME
        is_same = np.allclose(one.dv * other.duration, other.dv * one.duration, atol=0)
        if words[flag].upper() == "ON" and meets and not is_same:
            text.warn("each line's thrust is held constant, and is not interpolated", at)
            return


def lines_of(text: Text, block: Block, clock: Clock, center: str) -> list[Line]:
    if (cycle := block.word("DC_TYPE", "CONTINUOUS")) != "CONTINUOUS":
        raise ValueError(f"a duty cycle (DC_TYPE = {cycle}) is not supported")
    names = [name.upper() for name in block.listed("MAN_COMPOSITION")]
    kind = next((kind for kind in _VECTORS if f"{kind}_X" in names), None)
    if kind is None or names[0] not in _TIMES:
        raise ValueError("MAN_COMPOSITION must have a time, and a delta-v, acceleration or thrust")
    factors = _factors(block, names)
    frame, turn = block.word("MAN_REF_FRAME", "TNW_INERTIAL"), np.eye(3)
    if labels.as_frame(frame) and (metadata := clock.metadata(block, frame, center)).frozen:
        frame, turn = "GCRF", metadata.thaw()[:3, :3]
    lines = []
    for (line, words), time in zip(block.rows, clock.seconds(block.rows), strict=True):
        with text.at(line):
            if len(words) != len(names):
                raise ValueError(f"it has {len(words)} fields, and MAN_COMPOSITION {len(names)}")
            given = dict(zip(names, words, strict=True))
            values = {name: size * number(given[name], name) for name, size in factors.items()}
        duration, change, vector = _burn(kind, values)
        maneuver = Maneuver(clock.zero + time, duration, change, frame, turn @ vector)
        lines.append(Line(line, maneuver, kind == "THR"))
    if f"{kind}_INTERP" in names:
        _warn_of_ramps(text, block, names.index(f"{kind}_INTERP"), lines)
    return lines


def maneuvers_of(
    text: Text, lines: list[Line], clock: Clock, mass: float | None
) -> Iterator[Maneuver]:
    """In order of time. ``mass`` is that at the clock's zero, and turns a thrust into a delta-v."""
    every = [line.maneuver for line in lines]
    for line, maneuver, is_thrust in sorted(lines, key=lambda line: line.maneuver.ignition):
        with text.part(line, "a thrust"):
            if is_thrust:
                if mass is None:
                    raise ValueError("its delta-v needs the spacecraft's WET_MASS")
                before = mass + spent_by(every, clock.zero) - spent_by(every, maneuver.ignition)
                spent = abs(maneuver.mass_change)
                if spent >= before:
                    raise ValueError("it spends all of the mass")
                mean = spent / -math.log1p(-spent / before) if spent else before
                maneuver = maneuver._replace(dv=_KM_PER_M * maneuver.dv / mean)
            yield maneuver
