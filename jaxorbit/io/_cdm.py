"""Reading CCSDS conjunction data messages (508.0-B-1)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxorbit import frames
from jaxorbit._core.results import Result
from jaxorbit.io import _labels
from jaxorbit.io._messages import STATE, Item, items
from jaxorbit.io._text import FormatError, PathLike, Text
from jaxorbit.io._units import factor
from jaxorbit.time import Epoch

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_KINDS = (("length²", "m**2"), ("length·speed", "m**2/s"), ("speed²", "m**2/s**2"))
# Each keyword of the covariance: its row, its column, its kind of unit and the standard's unit.
COVARIANCE = {
    f"C{_AXES[i]}_{_AXES[j]}": (i, j, *_KINDS[i // 3 + j // 3])
    for i in range(6)
    for j in range(i + 1)
}
_NUMBER = r"\s*[=:]\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*\[?\s*([a-z]*)\s*\]?\s*"
_WHOLE_RADIUS = re.compile(r"(?:combined[ _])?(?:HBR|hard[ _-]?body[ _]radius)" + _NUMBER, re.I)
_OWN_RADIUS = re.compile(r"(?:exclusion[ _]volume[ _]radius|HBR)" + _NUMBER, re.I)
_ROUNDED = 2e-3  # km and km/s; the summary is often given to whole metres
_SAME_MISS = 0.01  # relative
_PLACEHOLDER = 6378.0  # km; the US Space Force writes ten Earth radii for no covariance


class CdmObject(Result):
    """One of a message's two objects, at the time of closest approach.

    Attributes:
        state: ``(6,)`` in km and km/s, in the GCRF.
        covariance: ``(6, 6)`` on the same axes; ``(3, 3)`` if the message has no more.
        name: the object's.
        designator: its international designator, or any other.
        keywords: its other keywords, such as MANEUVERABLE, with their values as text.
        comments: its comment lines.
    """

    state: np.ndarray
    covariance: np.ndarray
    name: str = ""
    designator: str = ""
    keywords: dict[str, str] | None = None
    comments: tuple[str, ...] = ()
    _own_axes = {"state": 1, "covariance": 2}


class Cdm(Result):
    """A conjunction data message.

    Attributes:
        epoch: the time of closest approach.
        first: a ``CdmObject``.
        second: the other.
        radius: the sum of their radii in km, if a comment or keyword gives it; else None.
        probability: as the message states it, or None.
        center: the central body.
        keywords: the others of its header and summary, with their values as text.
        comments: the comment lines of those parts.
    """

    epoch: Epoch
    first: CdmObject
    second: CdmObject
    radius: float | None = None
    probability: float | None = None
    center: str = "earth"
    keywords: dict[str, str] | None = None
    comments: tuple[str, ...] = ()


class _Section(NamedTuple):
    fields: dict[str, Item]
    comments: list[Item]

    def number(self, text: Text, key: str, kind: str, unit: str = "") -> float:
        """In km and s. With no unit written it is in ``unit``, the standard's."""
        item = self.fields[key]
        with text.at(item.line):
            return item._replace(unit=item.unit or unit).number(kind)

    def radius(self, text: Text, pattern: re.Pattern[str]) -> float | None:
        if "HBR" in self.fields:
            return self.number(text, "HBR", "length", "m")
        for item in self.comments:
            if found := pattern.fullmatch(item.value):
                with text.at(item.line):
                    return float(found[1]) * factor(found[2] or "m", "length", "the radius")
        return None

    def others(self, used: set[str]) -> tuple[dict[str, str], tuple[str, ...]]:
        kept = (item for key, item in self.fields.items() if key not in used)
        written = {x.key: f"{x.value} [{x.unit}]" if x.unit else x.value for x in kept}
        keywords = {key: " ".join(value.split()) for key, value in written.items()}
        return keywords, tuple(item.value for item in self.comments)


def says_radius(comment: str) -> bool:
    return bool(_WHOLE_RADIUS.fullmatch(comment))


def rtn_axes(state: np.ndarray, size: int) -> np.ndarray:
    """What turns a covariance to RTN. Its velocities are inertial ones, on the same axes."""
    return np.kron(np.eye(size // 3), np.asarray(frames.rtn(state)))


def _messages(text: Text) -> Iterator[list[_Section]]:
    sections = [_Section({}, [])]
    for item in items(text, comments=True):
        if item.key == "CCSDS_CDM_VERS":
            if len(sections) > 1:
                yield sections
                sections = [_Section({}, [])]
        elif not item.key:
            raise text.error("this line is not KEYWORD = value", item.line)
        elif item.key == "COMMENT":
            sections[-1].comments.append(item)
        elif item.value and not item.value.startswith("["):  # a unit alone is no value
            if item.key == "OBJECT":
                sections.append(_Section({}, []))
            if sections[-1].fields.setdefault(item.key, item).value != item.value:
                raise text.error(f"{item.key} is given twice, with different values", item.line)
    yield sections


def _covariance(text: Text, section: _Section, name: str) -> np.ndarray:
    fields = section.fields
    if "CR_R" not in fields:
        other = f", only one as {fields['ALT_COV_TYPE'].value}" if "ALT_COV_TYPE" in fields else ""
        raise ValueError(f"{name} has no covariance in RTN (CR_R and so on){other}")
    size = 6 if any(row > 2 and key in fields for key, (row, *_) in COVARIANCE.items()) else 3
    matrix = np.empty((size, size))
    for key, (i, j, kind, unit) in COVARIANCE.items():
        if i < size:
            matrix[i, j] = matrix[j, i] = section.number(text, key, kind, unit)
    method = fields.get("COVARIANCE_METHOD")
    if (method and method.value.upper() == "DEFAULT") or matrix[0, 0] > _PLACEHOLDER**2:
        text.warn(
            f"the covariance of {name} is a default, not a measured one, so a probability from it "
            "means little",
            fields["CR_R"].line,
        )
    return matrix


def _center(section: _Section) -> str:
    named = section.fields.get("ORBIT_CENTER")
    return _labels.center_named(named.value) if named else "earth"


def _object(text: Text, section: _Section, epoch: Epoch) -> CdmObject:
    fields = section.fields
    name = fields["OBJECT"].value.upper()
    with text.at(fields["OBJECT"].line, prefix=f"in {name}, "):
        with text.at(fields["REF_FRAME"].line):
            frame = _labels.frame_named(fields["REF_FRAME"].value, _center(section))
            frames.check_center(frame, _center(section))
        given = np.array([section.number(text, key, kind) for key, kind in STATE.items()])
        state = np.asarray(frames.transform(given, frame, "GCRF", epoch))
        if not np.cross(state[:3], state[3:]).any():
            raise ValueError("the state has no orbital plane, and so no RTN axes")
        local = _covariance(text, section, name)
    turn = rtn_axes(state, len(local))
    covariance = turn.T @ local @ turn
    labels = "OBJECT_NAME", "OBJECT_DESIGNATOR"
    label, designator = (fields[key].value if key in fields else "" for key in labels)
    others = section.others({"OBJECT", "REF_FRAME", "ORBIT_CENTER", *labels, *STATE, *COVARIANCE})
    return CdmObject(state, (covariance + covariance.T) / 2, label, designator, *others)


def _check_summary(text: Text, header: _Section, relative: np.ndarray) -> None:
    found = {
        "MISS_DISTANCE": ("length", "m", np.linalg.norm(relative[:3])),
        "RELATIVE_SPEED": ("speed", "m/s", np.linalg.norm(relative[3:])),
    }
    for key, (kind, unit, value) in found.items():
        stated = header.number(text, key, kind, unit) if key in header.fields else value
        if abs(stated - value) > _ROUNDED + _SAME_MISS * value:
            text.warn(
                f"{key} is {1e3 * stated:.0f} {unit}, but the states, which are used, give "
                f"{1e3 * value:.0f} {unit}",
                header.fields[key].line,
            )


def _radius(text: Text, header: _Section, objects: list[_Section]) -> float | None:
    whole = header.radius(text, _WHOLE_RADIUS)
    first, second = (section.radius(text, _OWN_RADIUS) for section in objects)
    if whole is None and first is not None and second is not None:
        whole = first + second
    return whole if whole and whole > 0 else None


def _message(text: Text, sections: list[_Section]) -> Cdm:
    header, *objects = sections
    objects.sort(key=lambda section: section.fields["OBJECT"].value.upper())
    if [section.fields["OBJECT"].value.upper() for section in objects] != ["OBJECT1", "OBJECT2"]:
        raise ValueError(
            "a CDM has OBJECT = OBJECT1 and then OBJECT2; this is none, or is cut short"
        )
    scale, shift = "UTC", 0.0
    if named := header.fields.get("TIME_SYSTEM"):  # not in the standard, but it would matter
        scale, shift = _labels.scale_named(named.value)
    with text.at(header.fields["TCA"].line):
        epoch = Epoch(header.fields["TCA"].value.removesuffix("Z"), scale) + shift
    if _center(objects[0]) != _center(objects[1]):
        raise ValueError("its two objects have different ORBIT_CENTERs")
    first, second = (_object(text, section, epoch) for section in objects)
    _check_summary(text, header, second.state - first.state)
    stated = None
    if "COLLISION_PROBABILITY" in header.fields:
        stated = header.number(text, "COLLISION_PROBABILITY", "number")
    others = header.others({"TCA", "TIME_SYSTEM", "COLLISION_PROBABILITY", "HBR"})
    radius = _radius(text, header, objects)
    return Cdm(epoch, first, second, radius, stated, _center(objects[0]), *others)


def read_cdms(path: PathLike) -> list[Cdm]:
    """Every conjunction data message in a file, in KVN or XML; see ``read_cdm``.

    Args:
        path: the file.

    Returns:
        The messages, in order.
    """
    text = Text.read(path)
    if not re.search(r"CCSDS_CDM_VERS|<(\w+:)?cdm\b", text.content, re.IGNORECASE):
        raise text.error("it is not a CDM in KVN or XML, which begins with CCSDS_CDM_VERS")
    with text.at():
        return [_message(text, sections) for sections in _messages(text)]


def read_cdm(path: PathLike) -> Cdm:
    """A conjunction data message in KVN or XML, with its states and covariances in the GCRF.

    The radius comes from a comment such as ``HBR = 15 [m]``, or else from the sum of the two
    objects' exclusion volumes.

    Args:
        path: the file.

    Returns:
        The message.
    """
    first, *others = read_cdms(path)
    if others:
        raise FormatError(path, f"it holds {len(others) + 1} messages; use read_cdms")
    return first
