"""CCSDS orbit ephemeris and orbit parameter messages."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from jaxorbit._core.validate import choice
from jaxorbit.ephemeris import Samples
from jaxorbit.io._messages import Item, items
from jaxorbit.io._text import PathLike, Text, number, one_line, replacing
from jaxorbit.time._epoch import Epoch
from jaxorbit.time._parse import day_and_seconds
from jaxorbit.time._scales import SCALES

_FRAMES = {
    "GCRF": "GCRF|ICRF[123]?",
    "EME2000": "EME2000|J2000",
    "TOD": "TOD",
    "TEME": "TEME",
    "ITRF": r"ITRF[-_]?\d*",
    "ECLIPTIC": "ECLIPJ2000|ECLIPTIC",
}
_STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_KINDS = ("length",) * 3 + ("speed",) * 3
_SPACECRAFT = {
    "MASS": "mass",
    "DRAG_AREA": "area",
    "DRAG_COEFF": "number",
    "SOLAR_RAD_AREA": "area",
    "SOLAR_RAD_COEFF": "number",
}


class Maneuver(NamedTuple):
    """A planned burn: ``duration`` in s, ``mass_change`` in kg, ``dv`` in km/s in ``frame``."""

    ignition: Epoch
    duration: float
    mass_change: float
    frame: str
    dv: np.ndarray


class Opm(NamedTuple):
    """An orbit parameter message, in km, km/s, kg and m²; None for what it leaves out."""

    name: str
    designator: str
    center: str
    frame: str
    epoch: Epoch
    state: np.ndarray
    mass: float | None
    drag_area: float | None
    cd: float | None
    solar_area: float | None
    cr: float | None
    covariance: np.ndarray | None
    covariance_frame: str | None
    maneuvers: tuple[Maneuver, ...]


def frame_named(name: str) -> str:
    for frame, pattern in _FRAMES.items():
        if re.fullmatch(pattern, name.strip().upper()):
            return frame
    raise ValueError(f"the frame {name!r} is not supported; these are: {', '.join(_FRAMES)}, ICRF")


def _metadata(text: Text, fields: Mapping[str, Item]) -> tuple[dict[str, str], str]:
    """The object's labels and the time scale."""
    frame, scale = fields["REF_FRAME"], fields["TIME_SYSTEM"]
    labels = {
        ours: fields[key].value if key in fields else ""
        for ours, key in (("name", "OBJECT_NAME"), ("designator", "OBJECT_ID"))
    }
    with text.at(frame.line):
        labels |= {"center": fields["CENTER_NAME"].value.lower(), "frame": frame_named(frame.value)}
        if "REF_FRAME_EPOCH" in fields and labels["frame"] in ("TOD", "TEME"):
            raise ValueError(
                "a frame frozen at REF_FRAME_EPOCH is not supported; use EME2000 or GCRF"
            )
    with text.at(scale.line):
        return labels, choice(scale.value, SCALES, "TIME_SYSTEM")


def _segment(text: Text, block: list[Item]) -> Samples:
    fields: dict[str, Item] = {}
    rows: list[tuple[int, float, list[float]]] = []
    covariance = False
    for item in block:
        covariance = item.key == "COVARIANCE_START" or (
            covariance and item.key != "COVARIANCE_STOP"
        )
        if covariance:
            continue
        fields[item.key] = item
        with text.at(item.line):
            if not item.key:
                date, *values = item.value.split()
                if len(values) not in (6, 9):
                    raise ValueError(f"a state needs a date and 6 or 9 numbers, not {len(values)}")
                rows.append((*day_and_seconds(date), [number(value) for value in values[:6]]))
            elif item.key == "Z_DOT":  # XML's form of a row
                state = [
                    fields.pop(key).number(kind) for key, kind in zip(_STATE, _KINDS, strict=True)
                ]
                rows.append((*day_and_seconds(fields.pop("EPOCH").value), state))
            else:
                continue
            if len(rows) > 1 and rows[-1][:2] <= rows[-2][:2]:
                raise ValueError("this state is not later than the one before it")
    with text.at(block[0].line):
        if not rows:
            raise ValueError("this segment has no states")
        (labels, scale), (days, seconds, states) = (
            _metadata(text, fields),
            map(np.array, zip(*rows, strict=True)),
        )
        epochs = Epoch._from_clock(days, seconds, scale)
        return Samples(epochs[0], epochs - epochs[0], states, **labels)


def oem_of(text: Text) -> list[Samples]:
    found = items(text)
    starts = [k for k, item in enumerate(found) if item.key == "META_START"]
    if not starts:
        raise text.error("this is not an OEM: it has no META_START")
    return [_segment(text, found[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True)]


def read_oem(path: PathLike) -> list[Samples]:
    """The segments of an OEM (KVN or XML), each in its own frame and about its own centre.

    Accelerations and covariances are passed over.
    """
    return oem_of(Text.read(path))


def opm_of(text: Text) -> Opm:
    groups: list[dict[str, Item]] = [{}]
    for item in items(text):
        groups += [{}] * (item.key == "MAN_EPOCH_IGNITION")
        groups[-1 if item.key.startswith("MAN_") else 0][item.key] = item
    fields = groups[0]

    def value(group: Mapping[str, Item], key: str, kind: str = "number") -> float:
        item = group[key]
        with text.at(item.line):
            return item.number(kind)

    def date(item: Item) -> Epoch:
        with text.at(item.line):
            return Epoch(item.value, scale)

    def maneuver(group: Mapping[str, Item]) -> Maneuver:
        dv = np.array([value(group, f"MAN_DV_{k}", "speed") for k in (1, 2, 3)])
        sizes = value(group, "MAN_DURATION", "time"), value(group, "MAN_DELTA_MASS", "mass")
        return Maneuver(
            date(group["MAN_EPOCH_IGNITION"]), *sizes, group["MAN_REF_FRAME"].value.upper(), dv
        )

    with text.at():
        labels, scale = _metadata(text, fields)
        state = np.array(
            [value(fields, key, kind) for key, kind in zip(_STATE, _KINDS, strict=True)]
        )
        mass, drag_area, cd, solar_area, cr = (
            value(fields, k, kind) if k in fields else None for k, kind in _SPACECRAFT.items()
        )
        covariance = frame = None
        if "CX_X" in fields:
            covariance = np.array(
                [
                    [value(fields, f"C{_STATE[max(i, j)]}_{_STATE[min(i, j)]}") for j in range(6)]
                    for i in range(6)
                ]
            )
            frame = (
                fields["COV_REF_FRAME"].value.upper()
                if "COV_REF_FRAME" in fields
                else labels["frame"]
            )
        return Opm(
            labels["name"],
            labels["designator"],
            labels["center"],
            labels["frame"],
            date(fields["EPOCH"]),
            state,
            mass,
            drag_area,
            cd,
            solar_area,
            cr,
            covariance,
            frame,
            tuple(map(maneuver, groups[1:])),
        )


def read_opm(path: PathLike) -> Opm:
    """An OPM (KVN or XML). Its state stays in the message's frame and about its centre."""
    return opm_of(Text.read(path))


def write_oem(
    path: PathLike,
    segments: Samples | Sequence[Samples],
    *,
    scale: str = "UTC",
    originator: str = "jaxorbit",
) -> None:
    """Write one object's ephemeris as an OEM (KVN), with dates on a time ``scale``.

    NaN states, which follow an impact or a decay, are left out.
    """
    segments, scale = (
        [segments] if isinstance(segments, Samples) else segments,
        choice(scale, SCALES, "time scale"),
    )
    if len({(segment.name, segment.designator) for segment in segments}) != 1:
        raise ValueError("An OEM holds exactly one object; write a file for each.")
    with replacing(path) as file:
        file.write(
            f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}\n"
            f"ORIGINATOR = {one_line(originator)}\n"
        )
        for segment in segments:
            states = np.asarray(segment.states)
            kept = np.isfinite(states).all(axis=1)
            if not kept.any():
                raise ValueError(f"{segment.name or 'The ephemeris'} has no finite state to write.")
            dates = (segment.epoch + np.asarray(segment.times)[kept]).iso(scale, digits=9)
            metadata = {
                "OBJECT_NAME": segment.name,
                "OBJECT_ID": segment.designator,
                "CENTER_NAME": segment.center.upper(),
                "REF_FRAME": {"ITRF": "ITRF2020", "ECLIPTIC": "ECLIPJ2000"}.get(
                    segment.frame, segment.frame
                ),
                "TIME_SYSTEM": scale,
                "START_TIME": dates[0],
                "STOP_TIME": dates[-1],
            }
            file.write(
                "\nMETA_START\n"
                + "".join(f"{k} = {one_line(v) or 'UNKNOWN'}\n" for k, v in metadata.items())
                + "META_STOP\n\n"
            )
            layout = "%s" + " %.9f" * 3 + " %.12f" * 3 + "\n"
            file.writelines(
                layout % (date, *state)
                for date, state in zip(dates, states[kept].tolist(), strict=True)
            )
