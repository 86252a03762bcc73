"""CZML, the format of the Cesium viewer."""

import colorsys
import html
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxorbit.constants import EARTH_MU
from jaxorbit.ephemeris import Samples, by_object
from jaxorbit.io._text.reading import PathLike
from jaxorbit.io._text.replacing import replacing
from jaxorbit.time import Epoch

_GOLDEN = (np.sqrt(5) - 1) / 2  # steps round the hues, so that neighbours differ
_SPEED = 60  # times faster than life
_DEGREE = 5


def _date(epoch: Epoch) -> str:
    return f"{epoch.iso(digits=6)}Z"


def _interval(first: Epoch, last: Epoch) -> str:
    return f"{_date(first)}/{_date(last)}"


def _positions(segment: Samples) -> dict[str, Any]:
    states = np.asarray(segment.in_frame("GCRF").states)
    rows = np.c_[segment.times, 1e3 * states][np.isfinite(states).all(axis=1)]
    if not len(rows):
        raise ValueError(f"{segment.name or 'The ephemeris'} has no finite state to write.")
    first, last = np.clip(segment.useable, rows[0, 0], rows[-1, 0])
    return {
        "interval": _interval(segment.epoch + first, segment.epoch + last),
        "epoch": _date(segment.epoch),
        "referenceFrame": "INERTIAL",
        "interpolationAlgorithm": "HERMITE",
        "interpolationDegree": _DEGREE,
        "cartesianVelocity": rows.round(6).ravel().tolist(),
    }


def _packet(number: int, segments: Sequence[Samples]) -> dict[str, Any]:
    first = segments[0]
    if any(segment.center != "earth" for segment in segments):
        raise ValueError(f"CZML shows orbits of the Earth, and this is about {first.center}.")
    name = first.name or first.designator or f"Object {number}"
    name += " (mean orbit)" if first.mean else ""
    positions = [_positions(segment) for segment in segments]
    shares = colorsys.hsv_to_rgb(_GOLDEN * number % 1, 0.6, 1.0)
    colour = {"rgba": [*(round(255 * share) for share in shares), 255]}
    radius = np.nanmean(np.linalg.norm(np.asarray(first.states)[:, :3], axis=1))
    half_period = round(np.pi * np.sqrt(radius**3 / EARTH_MU))
    return {
        "id": f"object-{number}",
        "name": name,
        "description": html.escape(f"{name} {first.designator}".strip()),
        "availability": [part["interval"] for part in positions],
        "position": positions,
        "point": {"pixelSize": 6, "color": colour},
        "label": {"text": name, "font": "12px sans-serif", "pixelOffset": {"cartesian2": [0, -16]}},
        "path": {
            "material": {"solidColor": {"color": colour}},
            "leadTime": half_period,
            "trailTime": half_period,
        },
    }


def write_objects(
    path: PathLike, span: Sequence[Epoch], objects: Iterable[Sequence[Samples]]
) -> None:
    """One object's segments at a time, so that a catalog need not be in memory."""
    clock = {"interval": _interval(*span), "currentTime": _date(span[0]), "multiplier": _SPEED}
    with replacing(path) as file:
        document = {"id": "document", "name": "Orbits", "version": "1.0", "clock": clock}
        file.write("[" + json.dumps(document))
        for number, segments in enumerate(objects, 1):
            file.write(",\n" + json.dumps(_packet(number, segments)))
        file.write("]\n")


def write_czml(path: PathLike, segments: Samples | Sequence[Samples]) -> None:
    """Write orbits of the Earth for viewing in Cesium, each as a named point with its path.

    Args:
        path: the file.
        segments: ephemerides in any frame. Those of one name and designator are one object, unless
            they are in different places at one time. Each that has neither is its own.
    """
    segments = [segments] if isinstance(segments, Samples) else list(segments)
    if not segments or not all(isinstance(segment, Samples) for segment in segments):
        raise TypeError("write_czml takes ephemeris.Samples(epoch, times, states), or several.")
    ends = [segment.epoch + end for segment in segments for end in segment.useable]
    write_objects(path, [min(ends), max(ends)], by_object(segments))
