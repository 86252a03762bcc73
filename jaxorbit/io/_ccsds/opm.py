"""CCSDS orbit parameter messages."""

from collections.abc import Mapping

import numpy as np

from jaxorbit._core.results import Result
from jaxorbit.ephemeris import Samples
from jaxorbit.forces import Impulse, Thrust
from jaxorbit.io._ccsds.maneuvers import Maneuver, burns_of
from jaxorbit.io._ccsds.messages import COVARIANCE, STATE, Item, Metadata, items
from jaxorbit.io._ephemeris.covariances import from_lower
from jaxorbit.io._text import labels
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike, Text
from jaxorbit.time import Epoch

SPACECRAFT = {
    "mass": ("MASS", "mass"),
    "solar_area": ("SOLAR_RAD_AREA", "area"),
    "cr": ("SOLAR_RAD_COEFF", "number"),
    "drag_area": ("DRAG_AREA", "area"),
    "cd": ("DRAG_COEFF", "number"),
}
_SAME_ORBIT = 0.01  # relative; how well the state must give the message's own semi-major axis
_SAME_DATE = 1.0  # s, in which the equator and the equinox move by under 1e-11 rad


class Opm(Result):
    """An orbit parameter message. What it leaves out is None.

    Attributes:
        name: the object's.
        designator: its international designator, or any other.
        center: the central body.
        frame: of the state.
        epoch: of the state.
        state: ``(6,)``, km and km/s.
        mass: kg.
        drag_area: m².
        cd: the drag coefficient.
        solar_area: m².
        cr: the coefficient of reflectivity.
        covariance: ``(6, 6)``, in km and km/s.
        covariance_frame: its axes.
        maneuvers: the planned burns.
    """

    name: str
    designator: str
    center: str
    frame: str
    epoch: Epoch
    state: np.ndarray
    mass: float | None = None
    drag_area: float | None = None
    cd: float | None = None
    solar_area: float | None = None
    cr: float | None = None
    covariance: np.ndarray | None = None
    covariance_frame: str | None = None
    maneuvers: tuple[Maneuver, ...] = ()
    _own_axes = {"state": 1, "covariance": 2}

    @property
    def burns(self) -> tuple[Impulse | Thrust, ...]:
        """The maneuvers as forces, for ``dynamics.with_forces(*opm.burns)``.

        One that lasts has a constant thrust, and a fixed direction on the axes of its frame.
        """
        return burns_of(self.maneuvers, self.epoch, self.mass)


def as_ephemeris(opm: Opm) -> Samples:
    """Of one row, with any covariance."""
    named = {key: getattr(opm, key) for key in ("frame", "center", "name", "designator")}
    samples = Samples(opm.epoch, [0.0], opm.state[None], **named)
    if opm.covariance is None:
        return samples
    axes = labels.covariance_axes(opm.covariance_frame or opm.frame, opm.center)
    return samples.with_covariance(opm.covariance[None], frame=axes)


def _value(text: Text, fields: Mapping[str, Item], key: str, kind: str) -> float:
    item = fields[key]
    with text.at(item.line):
        return item.number(kind)


def _maneuver(text: Text, fields: Mapping[str, Item], metadata: Metadata) -> Maneuver:
    return Maneuver(
        ignition=metadata.date(fields["MAN_EPOCH_IGNITION"]),
        duration=_value(text, fields, "MAN_DURATION", "time"),
        mass_change=_value(text, fields, "MAN_DELTA_MASS", "mass"),
        frame=fields["MAN_REF_FRAME"].value.upper(),
        dv=np.array([_value(text, fields, f"MAN_DV_{k}", "speed") for k in (1, 2, 3)]),
    )


def _covariance(text: Text, fields: Mapping[str, Item]) -> np.ndarray:
    return from_lower([_value(text, fields, *pair) for pair in COVARIANCE.items()])


def _check_elements(text: Text, fields: Mapping[str, Item], state: np.ndarray) -> None:
    if "SEMI_MAJOR_AXIS" in fields and "GM" in fields:
        a = _value(text, fields, "SEMI_MAJOR_AXIS", "length")
        mu = _value(text, fields, "GM", "mu")
        with np.errstate(all="ignore"):
            inverse = 2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / mu
        if abs(abs(a * inverse) - 1) > _SAME_ORBIT:
            text.warn(
                "the Keplerian elements are of another orbit than the state, which is used",
                fields["SEMI_MAJOR_AXIS"].line,
            )


def _thawed(opm: Opm, metadata: Metadata) -> Opm:
    """With all that is in the message's frozen frame turned to the GCRF."""
    turn = metadata.thaw()
    maneuvers = tuple(
        m._replace(frame="GCRF", dv=turn[:3, :3] @ m.dv)
        if labels.as_frame(m.frame) == opm.frame
        else m
        for m in opm.maneuvers
    )
    if opm.covariance is not None and labels.as_frame(opm.covariance_frame or "") == opm.frame:
        opm = opm._replace(covariance=turn @ opm.covariance @ turn.T, covariance_frame="GCRF")
    return opm._replace(frame="GCRF", state=turn @ opm.state, maneuvers=maneuvers)


def _message(text: Text, found: list[Item]) -> Opm:
    fields: dict[str, Item] = {}
    burns: list[dict[str, Item]] = []
    for item in (item for item in found if item.value):
        if item.key == "MAN_EPOCH_IGNITION":
            burns.append({})
        group = burns[-1] if item.key.startswith("MAN_") and burns else fields
        repeatable = item.key.startswith("USER_DEFINED")
        if group.setdefault(item.key, item).value != item.value and not repeatable:
            raise text.error(f"{item.key} is given twice, with different values", item.line)
    metadata = Metadata(text, fields)
    state = np.array([_value(text, fields, key, kind) for key, kind in STATE.items()])
    _check_elements(text, fields, state)
    covariance = covariance_frame = None
    if "CX_X" in fields:
        covariance = _covariance(text, fields)
        named = fields.get("COV_REF_FRAME")
        covariance_frame = named.value.upper() if named else metadata.labels["frame"]
    spacecraft = {
        name: _value(text, fields, key, kind) if key in fields else None
        for name, (key, kind) in SPACECRAFT.items()
    }
    opm = Opm(
        **metadata.labels,  # type: ignore[arg-type]
        **spacecraft,  # type: ignore[arg-type]
        epoch=metadata.date(fields["EPOCH"]),
        state=state,
        covariance=covariance,
        covariance_frame=covariance_frame,
        maneuvers=tuple(_maneuver(text, burn, metadata) for burn in burns),
    )
    if metadata.frozen and abs(metadata.frozen - opm.epoch) > _SAME_DATE:
        return _thawed(opm, metadata)
    return opm


def opms_of(text: Text) -> list[Opm]:
    messages: list[list[Item]] = [[]]
    for item in items(text):
        if item.key.endswith("_VERS") and any(seen.key == "REF_FRAME" for seen in messages[-1]):
            messages.append([])
        messages[-1].append(item)
    with text.at():
        return [_message(text, message) for message in messages]


def read_opm(path: PathLike) -> Opm:
    """An OPM (KVN or XML). Its state stays in the message's frame and about its centre.

    Only a frame frozen at a REF_FRAME_EPOCH other than the state's is turned to the GCRF.

    Args:
        path: the file.
    """
    with reading(path, "opm") as text:
        first, *others = opms_of(text)
    if others:
        raise text.error(f"it holds {len(others) + 1} messages; use read_states, or split it")
    return first
