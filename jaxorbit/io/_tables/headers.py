"""What a table's column headings say about its numbers."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxorbit import constants
from jaxorbit.io._text import units
from jaxorbit.io._text.labels import as_body, as_frame, as_scale

_COUNTS = {"jd", "mjd", "unix", "modjulian"}
_DATE_LAYOUT = re.compile(r"(?i)iso[-\w ]*|[ymd]{2,4}[-./][ymd]{2,3}[-./][ymd]{2,4}[\w:. ]*")
_FILLER_WORDS = {"in", "gregorian", "iso", "isot"}
_GMAT_TIME = re.compile(r"(?i)(utc|tai|tt|tdb|a1)(gregorian|modjulian)")


class Heading(NamedTuple):
    """A column's meaning (empty if it has none for us), and the labels that came with it."""

    name: str = ""
    unit: str = ""
    frame: str = ""
    scale: str = ""
    center: str = ""
    counting: str = ""  # how a number gives a date: "jd", "mjd", "unix" or GMAT's "modjulian"
    day_first: bool | None = None
    owner: str = ""
    text: str = ""

    def labelled(self, label: str) -> "Heading":
        """With the words of a bracket, or of a row of units, each taken for what it is."""
        heading = self
        if layout := _DATE_LAYOUT.search(label):
            order = {"d": True, "m": False}.get(layout[0][0].lower())
            heading = heading._replace(day_first=order)
            label = label.replace(layout[0], " ")
        unit = []
        for word in re.findall(r"[^\s,;()\[\]]+", label):
            if as_frame(word) or word.lower() == "eci":
                heading = heading._replace(frame=word)
            elif as_scale(word):
                heading = heading._replace(scale=word)
            elif as_body(word):
                heading = heading._replace(center=word)
            elif word.lower() in _COUNTS:
                heading = heading._replace(counting=word.lower())
            elif word.lower() not in _FILLER_WORDS:
                unit.append(word)
        new = " ".join(unit)
        if not units.simplified(new):
            return heading
        if heading.unit and units.simplified(heading.unit) != units.simplified(new):
            new = f"{heading.unit} and {new}"  # refused by whoever needs the unit
        return heading._replace(unit=new)


def _from_gmat(cell: str, aliases: Mapping[str, str]) -> Heading | None:
    """From Sat.EarthMJ2000Eq.X, Sat.Earth.SMA or Sat.UTCGregorian."""
    if not re.fullmatch(r"[A-Za-z]\w*(\.[A-Za-z]\w*){1,2}", cell):
        return None
    owner, *system, key = cell.split(".")
    if time := _GMAT_TIME.fullmatch(key):
        count = time[2].lower() if time[2].lower() in _COUNTS else ""
        return Heading("epoch", scale=time[1], counting=count, owner=owner)
    heading = _from_words(key, aliases)
    if not heading.name:
        return None
    axes = system[0] if system else ""
    for body in (*constants.BODIES, "luna"):
        if axes.lower().startswith(body):
            return heading._replace(center=body, frame=axes[len(body) :], owner=owner)
    return heading._replace(frame=axes, owner=owner)


def _from_words(cell: str, aliases: Mapping[str, str]) -> Heading:
    """From "x [km]", "X (m)", "vx_km_s", "ecef_x" and the like."""
    name, *brackets = re.split(r"[\[(]", cell, maxsplit=1)
    words = re.findall(r"[^\W_]+|[°″′%]", name)
    spans = ((a, b) for a in range(min(2, len(words))) for b in range(len(words), a, -1))
    for first, last in spans:
        key = "".join(words[first:last]).lower()
        if key not in aliases:
            continue
        heading = Heading(aliases[key]).labelled(" ".join(words[:first] + words[last:]))
        unit = units.simplified(heading.unit)
        prefixed_unit = first and Heading().labelled(words[0]).unit
        if not prefixed_unit and (not unit or unit in units.KNOWN | units.FOREIGN):
            # An alias may bring labels of its own, as in "epoch jd tdb".
            meaning, _, labels = heading.name.partition(" ")
            return heading._replace(name=meaning).labelled(labels).labelled("".join(brackets))
    return Heading()


def heading_of(cell: str, aliases: Mapping[str, str]) -> Heading:
    """``aliases`` maps each spelling, in lower case and without punctuation, to a meaning."""
    cell = cell.strip()[:200]
    heading = _from_words(cell, aliases)
    if not heading.name:
        heading = _from_gmat(cell, aliases) or heading
    return heading._replace(text=cell)
