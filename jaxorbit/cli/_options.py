"""Options that several commands share, and the parsing of their values."""

import math
import re
from pathlib import Path
from typing import Annotated

from typer import Option

Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Plot = Annotated[Path | None, Option(help="Draw a picture into this file (.png, .svg, .pdf).")]
Body = Annotated[str, Option(help="The central body.")]
Objects = Annotated[
    list[str] | None, Option("--object", help="Keep only this name or number; may be repeated.")
]
SkipBad = Annotated[bool, Option("--skip-bad", help="Warn about a bad row instead of stopping.")]
Checksums = Annotated[bool, Option(help="Verify the checksums of TLEs.")]

_SECONDS = {
    "": 1,
    "s": 1,
    "sec": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "hr": 3600,
    "d": 86400,
    "day": 86400,
    "days": 86400,
    "y": 31557600,
}
_PART = re.compile(r"(\d+\.?\d*(?:e\d+)?|\.\d+)\s*([a-z]*)\s*")


def seconds(text: str, name: str) -> float:
    """A duration such as 90, 10m, -1.5h or 1d12h."""
    body = text.strip().lower().removeprefix("-")
    parts = _PART.findall(body)
    if parts and not _PART.sub("", body) and all(unit in _SECONDS for _, unit in parts):
        total = sum(float(size) * _SECONDS[unit] for size, unit in parts)
        if math.isfinite(total):
            return -total if text.strip().startswith("-") else total
    raise ValueError(f"{name} is {text!r}; write a time like 90s, 10m, 1.5h or 2d.")


def fields(text: str, name: str, layout: str) -> list[float]:
    """Comma-separated values, as ``layout`` lists them. Those in brackets may be left out."""
    names, words = (
        re.findall(r"\w+", layout),
        [word for word in re.split(r"[,\s]+", text.strip()) if word],
    )
    least = len(re.findall(r"\w+", layout.partition("[")[0]))
    try:
        pairs = zip(words, names, strict=False)
        values = [
            seconds(word, name) if key in ("start", "duration", "time") else float(word)
            for word, key in pairs
        ]
    except ValueError:
        values = [math.nan]
    if not (least <= len(words) <= len(names) and all(map(math.isfinite, values))):
        raise ValueError(f"{name} is {text!r}; it takes {layout}.")
    return values + [0.0] * (len(names) - len(values))


def radians(degrees: float, name: str, low: float = -360.0, high: float = 360.0) -> float:
    if not low <= degrees <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g} degrees; got {degrees:g}.")
    return math.radians(degrees)
