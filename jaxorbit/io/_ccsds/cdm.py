"""Reading CCSDS conjunction data messages (508.0-B-1), and what version 2 adds to them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxorbit import frames
from jaxorbit._core.results import Result
from jaxorbit.io._ccsds import cdm_keywords
from jaxorbit.io._ccsds.cdm_flat import flat_messages
from jaxorbit.io._ccsds.cdm_keywords import COVARIANCE
from jaxorbit.io._ccsds.cdm_radius import combined_radius, says_plain_radius
from jaxorbit.io._ccsds.messages import STATE, Item, items
from jaxorbit.io._text.kinds import kind_of, wrong_kind
from jaxorbit.io._text.labels import center_named, frame_named, scale_named
from jaxorbit.io._text.reading import FormatError, PathLike, Text, number, report_left_out
from jaxorbit.time import Epoch

_SCALE_FACTOR = re.compile(r"covariance[ _]scale[ _]factor\s*[=:]\s*(\d+\.?\d*)\s*", re.I)
_OF_SUMMARY = re.compile(r"screening[ _]option", re.I)
_UNIT_ALONE = re.compile(r"\[[^\]]*\]")
_FREE_TEXT = re.compile(r".*(_NAME|_DESIGNATOR|_ID|_FOR)|ORIGINATOR|OPERATOR_.*|CLASSIFICATION")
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
        probability: as the message states it, or None. Of several percentiles, it is the median.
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

    def statements(self) -> list[Item]:
        """Whatever may give a radius."""
        return [item for key, item in self.fields.items() if key == "HBR"] + self.comments

    def others(self, used: set[str]) -> tuple[dict[str, str], tuple[str, ...]]:
        kept = (item for key, item in self.fields.items() if key not in used)
        written = {x.key: f"{x.value} [{x.unit}]" if x.unit else x.value for x in kept}
        keywords = {key: " ".join(value.split()) for key, value in written.items()}
        return keywords, tuple(item.value for item in self.comments)


def rtn_axes(state: np.ndarray, size: int) -> np.ndarray:
    """What turns a covariance to RTN. Its velocities are inertial ones, on the same axes."""
    return np.kron(np.eye(size // 3), np.asarray(frames.rtn(state)))


def _messages(text: Text) -> Iterator[list[Item]]:
    message: list[Item] = []
    has_object = False
    for item in items(text, comments=True):
        if item.key != "CCSDS_CDM_VERS":
            message.append(item)
            has_object |= item.key == "OBJECT"
        elif has_object:
            yield message
            message, has_object = [], False
    yield message


def _sections(text: Text, message: list[Item]) -> list[_Section]:
    """The header with the summary, and then each object with the comments just above it."""
    sections = [_Section({}, [])]
    above: list[Item] = []
    for item in message:
        if not item.key:
            raise text.error("this line is not KEYWORD = value", item.line)
        if item.key == "COMMENT":
            above.append(item)
            continue
        if not item.value or (_UNIT_ALONE.fullmatch(item.value) and not _FREE_TEXT.match(item.key)):
            continue
        if item.key == "OBJECT":
            if len(sections) == 1:
                sections[0].comments.extend(x for x in above if _is_summary(x, message, item))
                above = [x for x in above if x not in sections[0].comments]
            sections.append(_Section({}, []))
        sections[-1].comments.extend(above)
        above = []
        if sections[-1].fields.setdefault(item.key, item).value != item.value:
            raise text.error(f"{item.key} is given twice, with different values", item.line)
    sections[-1].comments.extend(above)
    return sections


def _is_summary(comment: Item, message: list[Item], first_object: Item) -> bool:
    """Whether a comment just above the first object is, against the standard, not that object's.

    NASA writes the combined radius there. It is the object's own only if the other has one too.
    """
    if not says_plain_radius(comment.value):
        return bool(_OF_SUMMARY.match(comment.value))
    later = message[message.index(first_object) :]
    count = sum(
        x.key == "HBR" or (x.key == "COMMENT" and says_plain_radius(x.value)) for x in later
    )
    return count != 1


def _name_unknown(text: Text, section: _Section, *parts: str) -> None:
    for key, item in section.fields.items():
        if not cdm_keywords.belongs(key, *parts):
            text.warn(f"{key} is not a keyword of this part of a CDM, and is not used", item.line)


def _name_scale_factors(text: Text, section: _Section, name: str) -> None:
    stated = [(x.line, x.value) for key, x in section.fields.items() if key == "CSCALE_FACTOR"]
    matches = ((x.line, _SCALE_FACTOR.fullmatch(x.value)) for x in section.comments)
    for line, value in stated + [(line, found[1]) for line, found in matches if found]:
        if number(value, "the covariance's scale factor") != 1:
            text.warn(f"the covariance of {name} is used as written, not scaled by {value}", line)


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
    return center_named(named.value) if named else "earth"


def _object(text: Text, section: _Section, epoch: Epoch) -> CdmObject:
    fields = section.fields
    name = fields["OBJECT"].value.upper()
    with text.at(fields["OBJECT"].line, prefix=f"in {name}, "):
        with text.at(fields["REF_FRAME"].line):
            frame = frame_named(fields["REF_FRAME"].value, _center(section))
            frames.check_center(frame, _center(section))
        given = np.array([section.number(text, key, kind) for key, kind in STATE.items()])
        state = np.asarray(frames.transform(given, frame, "GCRF", epoch))
        if not np.cross(state[:3], state[3:]).any():
            raise ValueError("the state has no orbital plane, and so no RTN axes")
        local = _covariance(text, section, name)
        _name_scale_factors(text, section, name)
    _name_unknown(text, section, cdm_keywords.DESCRIPTION, cdm_keywords.NUMBERS)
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


def _probability(text: Text, header: _Section) -> tuple[float | None, bool]:
    """The stated one, and whether it is all that is stated: version 2 may give percentiles."""
    if not (stated := header.fields.get("COLLISION_PROBABILITY")):
        return None, True
    if not (levels := header.fields.get("COLLISION_PERCENTILE")):
        return header.number(text, stated.key, "number"), True
    with text.at(stated.line):
        pairs = zip(levels.value.split(), stated.value.split(), strict=False)
        by_level = {number(level, levels.key): number(value, stated.key) for level, value in pairs}
    return by_level.get(50.0), False


def _message(text: Text, message: list[Item]) -> Cdm:
    header, *objects = _sections(text, message)
    objects.sort(key=lambda section: section.fields["OBJECT"].value.upper())
    if [section.fields["OBJECT"].value.upper() for section in objects] != ["OBJECT1", "OBJECT2"]:
        raise ValueError(
            "a CDM has OBJECT = OBJECT1 and then OBJECT2; this is none, or is cut short"
        )
    scale, shift = "UTC", 0.0
    if named := header.fields.get("TIME_SYSTEM"):  # not in the standard, but it would matter
        scale, shift = scale_named(named.value)
    with text.at(header.fields["TCA"].line):
        epoch = Epoch(header.fields["TCA"].value.removesuffix("Z"), scale) + shift
    if _center(objects[0]) != _center(objects[1]):
        raise ValueError("its two objects have different ORBIT_CENTERs")
    first, second = (_object(text, section, epoch) for section in objects)
    _check_summary(text, header, second.state - first.state)
    _name_unknown(text, header, cdm_keywords.HEADER, cdm_keywords.SUMMARY, "TIME_SYSTEM HBR")
    stated, is_whole = _probability(text, header)
    others = header.others({"TCA", "TIME_SYSTEM", "HBR", "COLLISION_PROBABILITY" * is_whole})
    radius = combined_radius(text, *(section.statements() for section in (header, *objects)))
    return Cdm(epoch, first, second, radius, stated, _center(objects[0]), *others)


def read_cdms(path: PathLike) -> list[Cdm]:
    """Every conjunction data message in a file; see ``read_cdm``.

    Args:
        path: the file.

    Returns:
        The messages, in order. One that cannot be read is left out, with a warning.
    """
    text = Text.read(path)
    kind = kind_of(text)
    if kind == "table":
        raise text.error("it is not a CDM in KVN or XML, which begins with CCSDS_CDM_VERS")
    if kind not in ("cdm", "flat-cdm"):
        raise wrong_kind(text, kind, "it is not a CDM in KVN or XML; ")
    found = []
    for count, message in enumerate(_messages(text) if kind == "cdm" else flat_messages(text), 1):
        try:
            with text.at():
                found.append(_message(text, message))
        except FormatError as failure:
            text.left_out.append((f"message {count}", failure))
    report_left_out([text], bool(found))
    return found


def read_cdm(path: PathLike) -> Cdm:
    """A conjunction data message, with its states and covariances in the GCRF.

    It may be in KVN, in XML, or in Space-Track's JSON or CSV. The radius is the one that the
    summary gives, as in ``COMMENT HBR = 15 [m]``, or else the sum of the objects' own. An object's
    is its HBR, or its operator's radius, or its exclusion volume.

    Args:
        path: the file.
    """
    first, *others = read_cdms(path)
    if others:
        raise FormatError(path, f"it holds {len(others) + 1} messages; use read_cdms")
    return first
