"""What the titles and comments of a table say about its numbers. Every table is read with this."""

import contextlib
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from jaxorbit.io._tables.headers import Heading
from jaxorbit.io._text.labels import as_body, as_frame, as_scale, scale_named
from jaxorbit.io._text.reading import Text
from jaxorbit.io._text.units import system

_LONGEST = 1000  # characters of a line that are looked at
_UNIT_IN_TEXT = re.compile(
    r"(?i)(?:\bin\s+|[(\[]|\band\s+|,\s*)"
    r"(k?m/s|k?m|(?:kilo)?met(?:er|re)s|rad(?:ians)?|au|feet)\b"
)
_KEYS = {
    "frame": "(ref(erence)?)?frame|coord(inate)?s?(system|frame)|axes",
    "center": "cent(er|re)(name|body)?|centralbody",
    "scale": "time(system|scale)",
    "units": "(distance|length|position|range|speed|velocity|angle|angular|altitude|height)?units?",
    "epoch": "(ref(erence)?|scenario|start)?epoch",
    "mu": "mu|gm",
    "zone": "timezone",
    "link": "link",
    "tag": "(time)?tag(ref)?",
    "astrometric": "astrometric",
    "station": "station|site|sensor|observer",
    "target": "target",
}
_DEFAULTS = ("GCRF", "earth", ("UTC", 0.0), False)


class Remark(NamedTuple):
    """A value that a title or a comment gives. In free text it is a hint, not a statement."""

    line: int
    value: str
    stated: bool


def _statements(line: str) -> list[tuple[str, str]]:
    found = []
    pairs = re.split(r"[,;|]\s*(?=[A-Za-z][\w ]*[:=])", line.strip('#%!/ \t",;'))
    for key, value in (re.split(r"[:=]|$", pair, maxsplit=1) for pair in pairs):
        key = re.sub(r"[\W_]", "", key.lower())
        for kind, pattern in _KEYS.items():
            if re.fullmatch(pattern, key) and value.strip():
                found.append((kind, value.strip('",; \t')))
        if key == "origin" and as_body(value):  # or else it is whoever made the file
            found.append(("center", value.strip()))
    return found


def _hints(line: str) -> list[tuple[str, str]]:
    # What a table was made from, or counts from, is not what it holds.
    line = re.sub(r"(?i)\b(from|since|past|after|not)\s+\S+", " ", line)
    found = []
    for word in re.findall(r"[^\W_]+", line):
        common = word.lower() in ("mod", "tod", "fixed", "et", "tt", "z", "ut", "a1", "gps")
        if as_frame(word) and (word.isupper() or not common):
            found.append(("frame", word))
        if as_scale(word) and (word in ("ET", "TT") or not common):
            found.append(("scale", word))
    if re.search(r"(?i)\bgps[- ]time", line):
        found.append(("scale", "GPS"))
    if re.search(r"(?i)earth[- ]fixed|\bfixed position", line):
        found.append(("frame", "ITRF"))
    if of_date := re.search(r"(?i)\b(true|mean|ecliptic)[- ]?of[- ]?date", line):
        found.append(("frame", of_date[0]))
    for word in re.findall(r"(?i)([a-z]+?)[- ]?cent(?:ric|red|ered)\b", line):
        if as_body(word) or word.lower() == "bary":
            found.append(("center", word))
    if named := _UNIT_IN_TEXT.findall(line) + re.findall(r"\bSI\b", line):
        found.append(("units", ", ".join(named)))
    if link := re.search(r"(?i)\bone[- ]way\b", line):
        found.append(("link", link[0]))
    if re.search(r"(?i)\bastrometric\b", line):
        found.append(("astrometric", "yes"))
    return found


class Remarks:
    """A table's remarks by kind, beside the columns that may say the same."""

    def __init__(
        self, text: Text, lines: Sequence[tuple[int, str]], columns: Mapping[str, Heading]
    ) -> None:
        self._text = text
        self._columns = columns
        found: dict[str, list[Remark]] = {}
        for at, line in lines:
            stated = _statements(line[:_LONGEST])
            for kind, value in stated or _hints(line[:_LONGEST]):
                if kind == "zone" and not as_scale(value):
                    raise text.error(f"the time zone {value!r} is not supported; write UTC", at)
                found.setdefault(kind, []).append(Remark(at, value, bool(stated)))
        self._found = {kind: [r for r in own if r.stated] or own for kind, own in found.items()}

    def __contains__(self, kind: str) -> bool:
        return kind in self._found

    def first(self, kind: str) -> Remark | None:
        return self._found[kind][0] if kind in self else None

    def agreed(self, kind: str, meaning: Callable[[str], object]) -> str:
        """What the remarks of a kind agree on; nothing if they only hint at what a column says."""
        first = self.first(kind)
        if first is None or (kind in self._columns and not first.stated):
            return ""
        for remark in self._found[kind]:
            with self._text.at(remark.line):
                if meaning(remark.value) != meaning(first.value):
                    raise ValueError(
                        f"the remarks name both {first.value} and {remark.value}; "
                        f'keep one, or add a line such as "# {kind}: {first.value}"'
                    )
        if not first.stated and meaning(first.value) not in _DEFAULTS:
            self._text.warn(f"this remark is taken to give the {kind}, {first.value}", first.line)
        return first.value

    def label(
        self, kind: str, meaning: Callable[[str], str], names: Sequence[str], line: int
    ) -> str:
        """The frame or the centre that the headings of some columns give, or else the remarks."""
        with self._text.at(line):
            labels = (getattr(self._columns[name], kind) for name in names)
            named = {meaning(label) for label in labels if label}
            if len(named) > 1:
                raise ValueError(f"the columns are not of one {kind}: {', '.join(sorted(named))}")
        remark = "" if named else self.agreed(kind, meaning)
        return named.pop() if named else remark and meaning(remark)

    def scale(self) -> str:
        """The time scale, unless the heading of the dates names one."""
        dated = self._columns.get("epoch") or self._columns.get("time")
        return "" if dated and dated.scale else self.agreed("scale", scale_named)

    def units(self, is_likely: Callable[[str], bool], names: Sequence[str]) -> dict[str, str]:
        """The unit of each kind of quantity, for those of the columns ``names`` that have none.

        Free text may speak of another quantity, so a unit from it must be ``is_likely``.
        """
        if (first := self.first("units")) is None:
            return {}
        listed = ", ".join(remark.value for remark in self._found["units"])
        if first.stated:
            with self._text.at(first.line):
                units, unknown = system(listed, self._columns)
            if unknown:
                self._text.warn(f"of the units, {', '.join(unknown)} is not understood", first.line)
            return units
        hinted: dict[str, str] = {}
        with contextlib.suppress(ValueError):
            hinted = system(listed)[0]
        units = {kind: unit for kind, unit in hinted.items() if is_likely(unit)}
        if units and not any(self._columns[name].unit for name in names):
            self._text.warn(f"this remark is taken to give units: {first.value}", first.line)
        return units

    def warn_of_stated(self, kinds: Collection[str]) -> None:
        """Name the statements of these kinds, which the reader has no use for."""
        for kind in kinds:
            if (first := self.first(kind)) and first.stated:
                self._text.warn(f"the {kind} that this remark gives is not used", first.line)


def require_earth(center: str, what: str) -> None:
    if center not in ("", "earth"):
        raise ValueError(f"only {what} of the Earth are supported, and these are about {center}")
