"""Writing CCSDS conjunction data messages."""

import datetime
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from jaxorbit._core import validate
from jaxorbit.io._ccsds import cdm_keywords
from jaxorbit.io._ccsds.cdm import Cdm, CdmObject, rtn_axes
from jaxorbit.io._ccsds.cdm_keywords import (
    COVARIANCE,
    DESCRIPTION,
    HEADER,
    NUMBERS,
    SUMMARY,
    belongs,
)
from jaxorbit.io._ccsds.cdm_radius import says_radius
from jaxorbit.io._ccsds.messages import STATE
from jaxorbit.io._text.reading import PathLike, one_line
from jaxorbit.io._text.replacing import replacing

_UNKNOWN = "UNKNOWN"
_MOST_DIGITS = 16  # the standard's limit


def _float(value: float) -> str:
    return np.format_float_scientific(value, precision=_MOST_DIGITS - 1, trim="0")


def _ordered(keywords: Mapping[str, str], part: str) -> list[str]:
    keys = sorted(keywords, key=lambda key: cdm_keywords.rank(key, part))
    return [f"{one_line(key):<28} = {one_line(keywords[key])}" for key in keys]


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
    numbers = {key: f"{_float(x)} [{units[kind]}]" for (key, kind), x in pairs}
    for key, (i, j, _, unit) in COVARIANCE.items():
        if i < len(local):
            numbers[key] = f"{_float(local[i, j])} [{unit}]"
    return numbers


def _object(item: CdmObject, number: int, center: str) -> Iterator[str]:
    kept = item.keywords or {}
    further = {key: value for key, value in kept.items() if belongs(key, NUMBERS)}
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
    yield from _ordered(defaults | described | own, DESCRIPTION)
    yield from _comments(item.comments)
    yield from _ordered(_numbers(item) | further, NUMBERS)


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
    has_percentiles = {"COLLISION_PROBABILITY", "COLLISION_PERCENTILE"} <= set(cdm.keywords or ())
    if cdm.probability is not None and not has_percentiles:
        summary["COLLISION_PROBABILITY"] = _float(float(cdm.probability))
    return summary


def _version(cdm: Cdm) -> str:
    keys = [key for part in (cdm, cdm.first, cdm.second) for key in part.keywords or ()]
    if unknown := [key for key in keys if not belongs(key, HEADER, SUMMARY, DESCRIPTION, NUMBERS)]:
        validate.warn(
            f"A CDM has no keyword {', '.join(unknown)}, so other programs may refuse the file; "
            "begin its name with USER_DEFINED_, or make it a comment."
        )
    return "2.0" if any(map(cdm_keywords.needs_version_2, keys)) else "1.0"


def write_cdm(path: PathLike, cdm: Cdm) -> None:
    """Write a conjunction data message in KVN, which ``read_cdm`` reads back whole.

    The states are written in the GCRF, and the miss distance and the relative state are worked out
    from them. Other programs may insist on 6 × 6 covariances, as the standard does. The
    version is 1.0, or 2.0 if the message has a keyword that only that version has.

    Args:
        path: the file.
        cdm: the message.
    """
    objects = [*_object(cdm.first, 1, cdm.center), *_object(cdm.second, 2, cdm.center)]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    defaults = {"CREATION_DATE": now, "ORIGINATOR": "JAXORBIT", "MESSAGE_ID": now}
    keywords = defaults | (cdm.keywords or {}) | {"CCSDS_CDM_VERS": _version(cdm)} | _summary(cdm)
    header = {key: keywords.pop(key) for key in list(keywords) if belongs(key, HEADER)}
    comments = [line for line in cdm.comments if not says_radius(line)]
    if cdm.radius is not None:
        comments.append(f"HBR = {1e3 * float(cdm.radius):.12g} [m]")
    lines = [*_ordered(header, HEADER), *_comments(comments), *_ordered(keywords, SUMMARY)]
    with replacing(path) as file:
        file.write("\n".join([*lines, *objects]) + "\n")
