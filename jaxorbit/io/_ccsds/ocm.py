"""CCSDS orbit comprehensive messages (502.0-B-3): trajectories, covariances and maneuvers."""

from typing import Any

import numpy as np

from jaxorbit import constants, elements
from jaxorbit._core.results import Result
from jaxorbit.ephemeris import Samples
from jaxorbit.forces import Impulse, Thrust
from jaxorbit.io._ccsds.maneuvers import Maneuver, burns_of
from jaxorbit.io._ccsds.ocm_blocks import Block, Clock, blocks_of
from jaxorbit.io._ccsds.ocm_covariance import matrices_of
from jaxorbit.io._ccsds.ocm_maneuvers import Line, lines_of, maneuvers_of
from jaxorbit.io._ccsds.oem import interpolation_of
from jaxorbit.io._ephemeris.covariances import with_matrices
from jaxorbit.io._ephemeris.tracks import segments_of
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike, Text, report_left_out
from jaxorbit.io._text.records import Records
from jaxorbit.time import Epoch

_STATE = ["length"] * 3 + ["speed"] * 3
_ELEMENTS = ["length", "number"] + ["angle"] * 4
# Each type of trajectory: the kinds of the columns that are used, and how many there are in all.
_TYPES = {"CARTP": (_STATE[:3], 3), "CARTPV": (_STATE, 6), "CARTPVA": (_STATE, 9)}
_TYPES |= dict.fromkeys(("KEPLERIAN", "KEPLERIANMEAN"), (_ELEMENTS, 6))
_SPACECRAFT = {
    "mass": ("WET_MASS", "mass"),
    "drag_area": ("DRAG_CONST_AREA", "area"),
    "cd": ("DRAG_COEFF_NOM", "number"),
    "solar_area": ("SRP_CONST_AREA", "area"),
    "cr": ("SOLAR_RAD_COEFF", "number"),
}


class Ocm(Result):
    """An orbit comprehensive message. What it leaves out is None.

    Attributes:
        name: the object's.
        designator: its catalog number, or else its international designator.
        epoch: the message's EPOCH_TZERO, at which the mass holds.
        segments: ``ephemeris.Samples`` in order of time, each with its covariances.
        maneuvers: the burns and deployments, in order of time.
        mass: kg.
        drag_area: m².
        cd: the drag coefficient.
        solar_area: m².
        cr: the coefficient of reflectivity.
    """

    name: str
    designator: str
    epoch: Epoch
    segments: list[Samples]
    maneuvers: tuple[Maneuver, ...] = ()
    mass: float | None = None
    drag_area: float | None = None
    cd: float | None = None
    solar_area: float | None = None
    cr: float | None = None

    @property
    def burns(self) -> tuple[Impulse | Thrust, ...]:
        """The maneuvers as forces, for ``dynamics.with_forces(*ocm.burns)``."""
        return burns_of(self.maneuvers, self.epoch, self.mass)


def _stated(text: Text, blocks: list[Block], key: str, kind: str) -> float | None:
    for block in (block for block in blocks if key in block.fields):
        with text.at(block.fields[key].line):
            return block.fields[key].number(kind)
    return None


def _from_elements(table: np.ndarray, kind: str, mu: float) -> np.ndarray:
    a, e, i, raan, argp, anomaly = table.T
    nu = elements.mean_to_true(anomaly, e) if kind == "KEPLERIANMEAN" else anomaly
    return np.asarray(elements.to_state(elements.Classical(a, e, i, raan, argp, nu), mu))


def _trajectory(
    text: Text, block: Block, clock: Clock, labels: dict[str, str], mu: float | None
) -> list[Samples]:
    kind = block.word("TRAJ_TYPE", "CARTPV")
    if kind not in _TYPES:
        raise ValueError(f"TRAJ_TYPE = {kind} is not supported; these are: {', '.join(_TYPES)}")
    if (theory := block.word("ORB_AVERAGING", "OSCULATING")) != "OSCULATING":
        raise ValueError(f"it holds the mean elements of the theory {theory}, and no true states")
    place = block.word("TRAJ_REF_FRAME", "ICRF3"), block.word("CENTER_NAME", "EARTH")
    metadata = clock.metadata(block, *place)
    kinds, width = _TYPES[kind]
    records = Records(text, [line for line, _ in block.rows])
    sizes = np.array([len(words) - 1 for _, words in block.rows], int)
    records.reject(sizes != width, lambda row: f"{kind} has {width} numbers, not {sizes[row]}")
    padded = [words + ["0"] * width for _, words in block.rows]
    columns = [records.numbers([x[k + 1] for x in padded], "a value") for k in range(len(kinds))]
    if not (good := records.settle()).any():
        raise ValueError("it has no states")
    table = np.stack(columns, axis=1)[good] * block.factors("TRAJ_UNITS", kinds)
    if kinds is _ELEMENTS:
        table = _from_elements(table, kind, mu or constants.body(metadata.labels["center"]).mu)
    if metadata.frozen:
        table = table @ metadata.thaw()[: len(kinds), : len(kinds)].T
    ends = (block.fields.get(f"USEABLE_{end}_TIME") for end in ("START", "STOP"))
    options: dict[str, Any] = metadata.labels | labels | interpolation_of(text, block.fields)
    options["useable"] = [clock.date(end) if end else None for end in ends]
    epochs = clock.zero + clock.seconds(block.rows)[good]
    return segments_of(text, records.lines[good], epochs, table, **options)


def _maneuver_lines(text: Text, blocks: list[Block], clock: Clock, center: str) -> list[Line]:
    """Blocks of one MAN_ID are parts of one maneuver, unless their MAN_BASIS differs."""
    own = [block for block in blocks if block.kind == "MAN"]
    last_basis = {block.word("MAN_ID"): block.word("MAN_BASIS") for block in own}
    lines = []
    for block in own:
        with text.part(block.line, "a maneuver"):
            key = block.word("MAN_ID")
            if key and block.word("MAN_BASIS") != last_basis[key]:
                raise ValueError(f"a later block gives {key} again, as {last_basis[key]}")
            lines += lines_of(text, block, clock, center)
    return lines


def ocm_of(text: Text) -> Ocm:
    meta, *blocks = blocks_of(text)
    clock = Clock(text, meta)
    given = {key: item.value for key, item in meta.fields.items()}
    designator = given.get("OBJECT_DESIGNATOR") or given.get("INTERNATIONAL_DESIGNATOR", "")
    labels = {"name": given.get("OBJECT_NAME", ""), "designator": designator}
    if not any(labels.values()):  # only a label joins its segments into one object
        labels["name"] = "UNKNOWN"
    mu = _stated(text, blocks, "GM", "mu")
    segments = []
    for block in (block for block in blocks if block.kind == "TRAJ"):
        with text.part(block.line, "a trajectory"):
            segments += _trajectory(text, block, clock, labels, mu)
    segments.sort(key=lambda segment: segment.epoch)
    matrices, faults = [], dict[int, str]()
    for block in (block for block in blocks if block.kind == "COV"):
        with text.part(block.line, "a block of covariances"):
            if not segments:
                raise ValueError("there is no trajectory for it")
            matrices += matrices_of(block, clock, segments, faults)
    craft = {name: _stated(text, blocks, *keyword) for name, keyword in _SPACECRAFT.items()}
    lines = _maneuver_lines(text, blocks, clock, segments[0].center if segments else "earth")
    maneuvers = tuple(maneuvers_of(text, lines, clock, craft["mass"]))
    report_left_out([text], bool(segments or maneuvers))
    text.report_skipped()
    segments = with_matrices(text, segments, matrices, faults) if segments else []
    return Ocm(labels["name"], designator, clock.zero, segments, maneuvers, **craft)


def trajectories_of(text: Text, ocm: Ocm | None = None) -> list[Samples]:
    if not (segments := (ocm or ocm_of(text)).segments):
        raise text.error("this OCM has no trajectory that can be used")
    return segments


def read_ocm(path: PathLike) -> Ocm:
    """An OCM (KVN or XML): its trajectories, covariances, maneuvers, mass and areas.

    A block that cannot be used, such as one of mean elements or a burn with a duty cycle, is left
    out with a warning. A thrust or an acceleration becomes a delta-v over its duration, and a
    deployment the recoil of its host. The errors that it states for a maneuver are not kept.

    Args:
        path: the file.
    """
    with reading(path, "ocm") as text:
        return ocm_of(text)
