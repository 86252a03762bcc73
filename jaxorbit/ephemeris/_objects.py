"""Which segments of ephemeris belong to one object."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxorbit import frames
from jaxorbit._core.backend.tracing import concrete
from jaxorbit.ephemeris._samples import Samples

_PLACEHOLDERS = {"", "UNKNOWN", "N/A", "NONE", "TBD", "TBA"}
_SAME_TIME = 1e-3  # s
_SAME_PLACE = 0.01  # km, between two segments that cover the same span
LARGEST_JUMP = 0.01  # of the radius, where one arc of an orbit determination meets the next
_COMPARED_TIMES = 9


def _positions(segment: Samples, times: np.ndarray, frame: str) -> np.ndarray:
    positions = segment._at(np.clip(times, *segment.useable))[:, :3]
    if segment.frame == frame:
        return positions
    with jax.ensure_compile_time_eval():
        return np.asarray(frames.transform(positions, segment.frame, frame, segment.epoch + times))


def _agree(one: Samples, other: Samples) -> bool | None:
    """Whether two segments are in the same place at the same time; None if they share no time."""
    lead = float(other.epoch - one.epoch)
    first = max(one.useable[0], other.useable[0] + lead)
    last = min(one.useable[1], other.useable[1] + lead)
    if first > last + _SAME_TIME or one.center != other.center:
        return None
    times = np.linspace(first, last, _COMPARED_TIMES)
    own = _positions(one, times, one.frame)
    gaps = np.linalg.norm(own - _positions(other, times - lead, one.frame), axis=1)
    only_meet = last - first < _SAME_TIME
    allowed = LARGEST_JUMP * np.linalg.norm(own[0]) if only_meet else _SAME_PLACE
    # The median, since interpolation is poor beside the ends of a segment.
    return bool(np.median(gaps) <= allowed)


def _with_known_values(segment: Samples) -> Samples | None:
    """None where ``jit`` hides them."""
    leaves, tree = jax.tree.flatten(segment)
    known = list(map(concrete, leaves))
    return None if any(leaf is None for leaf in known) else jax.tree.unflatten(tree, known)


def objects_of(segments: Sequence[Samples]) -> list[list[int]]:
    """The indices of each object's segments, in the order in which the objects first appear.

    Segments are of one object if they have the same name and designator, and are never in different
    places at one time. A label such as UNKNOWN also needs them to meet, and no label joins nothing.
    """
    known = list(map(_with_known_values, segments))
    objects: list[list[int]] = []
    by_label: dict[tuple[str, str], list[list[int]]] = {}

    def verdicts(members: list[int], index: int) -> set[bool | None]:
        pairs = ((known[member], known[index]) for member in members)
        return {_agree(one, other) if one and other else True for one, other in pairs}

    for index, segment in enumerate(segments):
        label = segment.name, segment.designator
        alike = by_label.setdefault(label, []) if any(label) else []
        judged = [(members, verdicts(members, index)) for members in reversed(alike)]
        candidates = [members for members, found in judged if True in found and False not in found]
        if not {part.upper() for part in label} <= _PLACEHOLDERS:
            candidates += [members for members, found in judged if found == {None}]
        if candidates:
            candidates[0].append(index)
        else:
            objects.append([index])
            alike.append(objects[-1])
    return objects


def by_object(segments: Sequence[Samples]) -> list[list[Samples]]:
    """The segments themselves, as ``objects_of`` groups them."""
    return [[segments[index] for index in members] for members in objects_of(segments)]
