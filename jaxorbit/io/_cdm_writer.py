"""Writing CCSDS conjunction data messages."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from jaxorbit._core import validate
from jaxorbit.io._cdm import COVARIANCE, Cdm, CdmObject, rtn_axes, says_radius
from jaxorbit.io._messages import STATE
from jaxorbit.io._text import PathLike, one_line, replacing

_UNKNOWN = "UNKNOWN"
# The standard's order. Any other keyword follows these.
_HEADER = "CCSDS_CDM_VERS CREATION_DATE ORIGINATOR MESSAGE_FOR MESSAGE_ID"
_SUMMARY = (
    "TCA MISS_DISTANCE RELATIVE_SPEED RELATIVE_POSITION_. RELATIVE_VELOCITY_. .*_SCREEN_PERIOD "
    "SCREEN_.* COLLISION_PROBABILITY COLLISION_PROBABILITY_METHOD"
)
_OBJECT = (
    "OBJECT OBJECT_DESIGNATOR CATALOG_NAME OBJECT_NAME INTERNATIONAL_DESIGNATOR OBJECT_TYPE "
    "OPERATOR_.* EPHEMERIS_NAME COVARIANCE_METHOD MANEUVERABLE ORBIT_CENTER REF_FRAME"
)
_FURTHER_COVARIANCE = re.compile("C(DRG|SRP|THR)_.*")


def _ordered(keywords: Mapping[str, str], order: str) -> list[str]:
    patterns = order.split()

    def rank(key: str) -> int:
        return next((k for k, x in enumerate(patterns) if re.fullmatch(x, key)), len(patterns))

    return [
        f"{one_line(key):<28} = {one_line(keywords[key])}" for key in sorted(keywords, key=rank)
    ]


def _comments(lines: Iterable[str]) -> list[str]:
    return [f"COMMENT {one_line(line)}" for line in lines]


def _numbers(item: CdmObject) -> dict[str, str]:
    state, covariance = np.asarray(item.state, float), np.asarray(item.covariance, float)
    if state.shape != (6,) or covariance.shape not in ((3, 3), (6, 6)):
        raise ValueError(
            "A CdmObject has a state (6,) and a covariance (6, 6) or (3, 3); "
            f"got {state.shape} and {covariance.shape}."
        )
    validate.require(np.isfinite(state.sum() + covariance.sum()), "A CDM cannot hold NaN")
    turn = rtn_axes(state, len(covariance))
    local = 1e6 * turn @ covariance @ turn.T
    units = {"length": "km", "speed": "km/s"}
    pairs = zip(STATE.items(), state.tolist(), strict=True)
    numbers = {key: f"{x!r} [{units[kind]}]" for (key, kind), x in pairs}
    for key, (i, j, _, unit) in COVARIANCE.items():
        if i < len(local):
            numbers[key] = f"{local[i, j]:.16e} [{unit}]"
    return numbers


def _object(item: CdmObject, number: int, center: str) -> Iterator[str]:
    kept = item.keywords or {}
    further = {key: value for key, value in kept.items() if _FURTHER_COVARIANCE.fullmatch(key)}
    defaults = {
        "CATALOG_NAME": "SATCAT",
        "INTERNATIONAL_DESIGNATOR": _UNKNOWN,
        "EPHEMERIS_NAME": "NONE",
        "COVARIANCE_METHOD": "CALCULATED",
        "MANEUVERABLE": "N/A",
    }
    own = {
        "OBJECT": f"OBJECT{number}",
        "OBJECT_DESIGNATOR": item.designator or _UNKNOWN,
        "OBJECT_NAME": item.name or _UNKNOWN,
        "ORBIT_CENTER": center.upper(),
        "REF_FRAME": "GCRF",
    }
    described = {key: value for key, value in kept.items() if key not in further}
    yield from _ordered(defaults | described | own, _OBJECT)
    yield from _comments(item.comments)
    yield from _ordered(_numbers(item) | further, "")


def _summary(cdm: Cdm) -> dict[str, str]:
    first, second = (np.asarray(item.state, float) for item in (cdm.first, cdm.second))
    relative = 1e3 * rtn_axes(first, 6) @ (second - first)
    summary = {
        "TCA": str(cdm.epoch.iso(digits=6)).removesuffix("Z"),
        "MISS_DISTANCE": f"{np.linalg.norm(relative[:3]):.3f} [m]",
        "RELATIVE_SPEED": f"{np.linalg.norm(relative[3:]):.6f} [m/s]",
    }
    for axis, position, velocity in zip("RTN", relative[:3], relative[3:], strict=True):
        summary[f"RELATIVE_POSITION_{axis}"] = f"{position:.3f} [m]"
        summary[f"RELATIVE_VELOCITY_{axis}"] = f"{velocity:.6f} [m/s]"
    if cdm.probability is not None:
        summary["COLLISION_PROBABILITY"] = repr(float(cdm.probability))
    return summary


def write_cdm(path: PathLike, cdm: Cdm) -> None:
    """Write a conjunction data message in KVN, which ``read_cdm`` reads back whole.

    The states are written in the GCRF, and the miss distance and the relative state are worked out
    from them. Other programs may insist on 6 × 6 covariances, as the standard does.

    Args:
        path: the file.
        cdm: the message.
    """
    objects = [*_object(cdm.first, 1, cdm.center), *_object(cdm.second, 2, cdm.center)]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    defaults = {"CREATION_DATE": now, "ORIGINATOR": "JAXORBIT", "MESSAGE_ID": now}
    keywords = defaults | (cdm.keywords or {}) | {"CCSDS_CDM_VERS": "1.0"} | _summary(cdm)
    header = {key: keywords.pop(key) for key in _HEADER.split() if key in keywords}
    comments = [line for line in cdm.comments if not says_radius(line)]
    if cdm.radius is not None:
        comments.append(f"HBR = {1e3 * float(cdm.radius):.12g} [m]")
    lines = [*_ordered(header, _HEADER), *_comments(comments), *_ordered(keywords, _SUMMARY)]
    with replacing(path) as file:
        file.write("\n".join([*lines, *objects]) + "\n")
