"""Writing CCSDS orbit parameter and mean-elements messages."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit.constants import DAY
from jaxorbit.io._ccsds.maneuvers import Maneuver
from jaxorbit.io._ccsds.messages import OFFICIAL_FRAMES, STATE, header
from jaxorbit.io._ccsds.opm import SPACECRAFT, Opm
from jaxorbit.io._tables.csv import Column, csv_text, write_csv
from jaxorbit.io._text.reading import PathLike, one_line
from jaxorbit.io._text.replacing import replacing
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import SCALES, Epoch, single_epoch

_UNITS = {"length": " [km]", "speed": " [km/s]", "mass": " [kg]", "area": " [m**2]", "number": ""}
_COVARIANCE_UNITS = ("km**2", "km**2/s", "km**2/s**2")
_OMM_SUFFIXES = (".json", ".csv", ".xml", ".kvn", ".omm", ".txt")
_OMM_METADATA = {
    "CENTER_NAME": "EARTH",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP4",
}


def _lines(keywords: Mapping[str, Any]) -> str:
    return "".join(f"{key:<20} = {one_line(str(x)) or 'UNKNOWN'}\n" for key, x in keywords.items())


def _finite(value: Any, shape: tuple[int, ...], name: str) -> Any:
    array = np.asarray(validate.real(value, name))
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(
            f"An OPM's {name} must be finite, and of shape {shape}; got {array.shape}."
        )
    return array.tolist()


def _covariance(opm: Opm) -> Iterator[tuple[str, str]]:
    matrix = _finite(opm.covariance, (6, 6), "covariance")
    if opm.covariance_frame:
        yield "COV_REF_FRAME", OFFICIAL_FRAMES.get(opm.covariance_frame, opm.covariance_frame)
    keys = list(STATE)
    for i, j in zip(*np.tril_indices(6), strict=True):
        yield f"C{keys[i]}_{keys[j]}", f"{matrix[i][j]!r} [{_COVARIANCE_UNITS[i // 3 + j // 3]}]"


def _maneuver(burn: Maneuver, scale: str) -> dict[str, str]:
    return {
        "MAN_EPOCH_IGNITION": Epoch(burn.ignition).iso(scale, digits=9),
        "MAN_DURATION": f"{_finite(burn.duration, (), 'duration')!r} [s]",
        "MAN_DELTA_MASS": f"{_finite(burn.mass_change, (), 'mass_change')!r} [kg]",
        "MAN_REF_FRAME": burn.frame,
    } | {f"MAN_DV_{k}": f"{x!r} [km/s]" for k, x in enumerate(_finite(burn.dv, (3,), "dv"), 1)}


def write_opm(
    path: PathLike, opm: Opm, *, scale: str = "UTC", originator: str = "jaxorbit"
) -> None:
    """Write an orbit parameter message in KVN, which ``read_opm`` reads back whole.

    Args:
        path: the file.
        opm: the message. Only its first six fields are needed.
        scale: the time scale of its dates.
        originator: who made it.
    """
    scale = validate.choice(scale, SCALES, "time scale")
    frame = validate.choice(opm.frame, frames.FRAMES, "frame")
    state = zip(STATE.items(), _finite(opm.state, (6,), "state"), strict=True)
    keywords = header("OPM", originator) | {
        "OBJECT_NAME": opm.name,
        "OBJECT_ID": opm.designator,
        "CENTER_NAME": opm.center.upper(),
        "REF_FRAME": OFFICIAL_FRAMES.get(frame, frame),
        "TIME_SYSTEM": scale,
        "EPOCH": single_epoch(opm.epoch, "write_opm").iso(scale, digits=9),
    }
    keywords |= {key: f"{x!r}{_UNITS[kind]}" for (key, kind), x in state}
    for name, (key, kind) in SPACECRAFT.items():
        if (value := getattr(opm, name)) is not None:
            keywords[key] = f"{_finite(value, (), name)!r}{_UNITS[kind]}"
    if opm.covariance is not None:
        keywords.update(_covariance(opm))
    parts = [keywords, *(_maneuver(burn, scale) for burn in opm.maneuvers)]
    with replacing(path) as file:
        file.write("\n".join(map(_lines, parts)))


def _omm_records(catalog: Catalog) -> Iterator[dict[str, dict[str, Any]]]:
    """Each object's keywords, by the XML element that holds them."""
    angles = np.degrees([catalog.i, catalog.raan, catalog.argp, catalog.mean_anomaly]) % 360
    motion = np.asarray(catalog.mean_motion) * DAY / (2 * np.pi)
    numbers = np.vstack([motion, catalog.e, angles, catalog.bstar]).T
    validate.require(np.isfinite(numbers).all(axis=1), "An OMM cannot hold NaN elements")
    rows = zip(catalog._labels.rows, catalog.epoch.iso(digits=6), numbers.tolist(), strict=True)
    for label, date, (motion, e, i, raan, argp, anomaly, bstar) in rows:
        yield {
            "metadata": {"OBJECT_NAME": label.name, "OBJECT_ID": label.designator} | _OMM_METADATA,
            "meanElements": {
                "EPOCH": str(date),
                "MEAN_MOTION": motion,
                "ECCENTRICITY": e,
                "INCLINATION": i,
                "RA_OF_ASC_NODE": raan,
                "ARG_OF_PERICENTER": argp,
                "MEAN_ANOMALY": anomaly,
            },
            "tleParameters": {
                "EPHEMERIS_TYPE": int(label.ephemeris_type),
                "CLASSIFICATION_TYPE": label.classification,
                "NORAD_CAT_ID": int(label.number),
                "ELEMENT_SET_NO": int(label.element_set),
                "REV_AT_EPOCH": int(label.revolution),
                "BSTAR": bstar,
                "MEAN_MOTION_DOT": float(label.half_n_dot),
                "MEAN_MOTION_DDOT": float(label.sixth_n_ddot),
            },
        }


def _element(name: str, keywords: Mapping[str, Any]) -> str:
    inner = (f"<{k}>{escape(one_line(str(x))) or 'UNKNOWN'}</{k}>" for k, x in keywords.items())
    return f"<{name}>{''.join(inner)}</{name}>\n"


def _omm_xml(record: dict[str, dict[str, Any]], top: dict[str, str]) -> str:
    version, *others = top.items()
    metadata, *data = (_element(*part) for part in record.items())
    return (
        f'<omm id="{version[0]}" version="{version[1]}">\n{_element("header", dict(others))}'
        f"<body><segment>\n{metadata}<data>\n{''.join(data)}</data>\n</segment></body></omm>\n"
    )


def write_omm(path: PathLike, catalog: Catalog, *, originator: str = "jaxorbit") -> None:
    """Write element sets as orbit mean-elements messages, with all of their digits.

    Args:
        path: its ending sets the form: ".json" or ".csv" as CelesTrak has them, ".xml", or for KVN
            ".kvn", ".omm" or ".txt".
        catalog: the element sets.
        originator: who made them.
    """
    suffix = validate.choice(Path(path).suffix, _OMM_SUFFIXES, "ending of an OMM file")
    if not isinstance(catalog, Catalog) or not len(catalog):
        raise ValueError("write_omm takes an sgp4.Catalog of one or more element sets.")
    records = list(_omm_records(catalog))
    flat = [{key: x for part in record.values() for key, x in part.items()} for record in records]
    top = header("OMM", originator)
    if suffix == ".csv":
        cells = (
            [csv_text(x) if isinstance(x, str) else repr(x) for x in row.values()] for row in flat
        )
        return write_csv(path, list(map(Column, flat[0])), [list(zip(*cells, strict=True))])
    with replacing(path) as file:
        if suffix == ".json":
            json.dump(flat, file, indent=1)
        elif suffix == ".xml":
            file.write('<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n')
            file.writelines([*(_omm_xml(record, top) for record in records), "</ndm>\n"])
        else:
            file.write("\n".join(_lines(top | row) for row in flat))
