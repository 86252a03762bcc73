"""The combined hard-body radius of a conjunction, which most messages give only in comments."""

import re
from collections.abc import Sequence

from jaxorbit.io._ccsds.messages import Item
from jaxorbit.io._text.reading import Text, number
from jaxorbit.io._text.units import factor

_BODY = "(?:HBR|hard[ _-]?body[ _-]?radius)"
# An object's own radius is the first of the last three that it gives above zero.
_NAMES = {
    "combined": f"(?:combined|total)[ _]{_BODY}",
    "body": _BODY,
    "operator": f"(?:owner[/ _])?operator[ _]{_BODY}",
    "exclusion": "exclusion[ _]volume[ _]radius",
}
_VALUE = r"\s*[=:]\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*[\[(]?\s*([a-z]*)\s*[\])]?\s*"
_STATEMENTS = {kind: re.compile(name + _VALUE, re.I) for kind, name in _NAMES.items()}
_MENTION = re.compile(rf"(?<![a-z])(?:{_BODY}|exclusion[ _]volume)(?![a-z]).*\d", re.I)


def says_radius(comment: str) -> bool:
    """Whether a comment of the summary would be taken for the combined radius."""
    return any(_STATEMENTS[kind].fullmatch(comment) for kind in ("combined", "body"))


def says_plain_radius(comment: str) -> bool:
    return bool(_STATEMENTS["body"].fullmatch(comment))


def _radii(text: Text, statements: Sequence[Item]) -> dict[str, float]:
    """The radii above zero in km, by their kind, that a part's HBR and comments give."""
    radii: dict[str, float] = {}
    for item in statements:
        with text.at(item.line):
            if item.key == "HBR":
                kind, radius = "body", item._replace(unit=item.unit or "m").number("length")
            elif found := [
                (k, m) for k, x in _STATEMENTS.items() if (m := x.fullmatch(item.value))
            ]:
                kind, (value, unit) = found[0][0], found[0][1].groups()
                radius = number(value, "the radius") * factor(unit or "m", "length", "the radius")
            else:
                if _MENTION.search(item.value):
                    text.warn("this comment may give a radius, and is not understood", item.line)
                continue
        if radius > 0 and radii.setdefault(kind, radius) != radius:
            text.warn("an earlier line gives another radius, and that one is used", item.line)
    return radii


def combined_radius(text: Text, *parts: Sequence[Item]) -> float | None:
    """In km, from the statements of the summary and of the two objects; None if they give none."""
    summary, *objects = (_radii(text, statements) for statements in parts)
    stated = [summary.get("body"), *(radii.get("combined") for radii in (summary, *objects))]
    bodies = [radii.get("body") or radii.get("operator") for radii in objects]
    if whole := next(filter(None, stated), None):
        if whole < (largest := max(filter(None, bodies), default=0.0)):
            text.warn(
                f"the combined radius, {1e3 * whole:g} m, is used, but is less than one object's "
                f"own, {1e3 * largest:g} m; remove it to use the sum of the two"
            )
        return whole
    first, second = (
        body or radii.get("exclusion") for body, radii in zip(bodies, objects, strict=True)
    )
    return first + second if first and second else None
