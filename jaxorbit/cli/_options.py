"""Options that several commands share, and the parsing of their values."""

import importlib.util
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxorbit.exceptions import JaxorbitWarning

FORMATS = (
    "A table of states or elements, TLE, OMM, OEM, OPM, OCM, SP3, CPF, Starlink ephemeris, STK .e, "
    "Horizons vectors or .npz"
)
FRAMES = (
    "GCRF, EME2000, MOD, TOD, TEME, CIRS, PEF, ITRF, ECLIPTIC, ECLIPTIC_OF_DATE, MCI, MOON_FIXED "
    "or MARS_FIXED"
)
_PICTURES = {".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp"}
_PICTURES |= {".svgz", ".pgf", ".raw", ".rgba", ".gif", ".avif", ""}


# The options that a TOML file gives to all commands. It is no slip if one of them needs none.
for_every_command: set[str] = set()


def writable(path: Path | None, source: Path | None = None) -> Path | None:
    """Refuse, before any work is done, an output that cannot be written or is the input."""
    if path is None:
        return None
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot write {path}: name a file in a folder that exists.")
    if source and path.exists() and source.exists() and path.samefile(source):
        raise ValueError("The output would replace the input; choose another name.")
    return path


def writable_table(path: Path | None, sources: Sequence[Path | None]) -> None:
    """``writable``, for a CSV."""
    if path and path.suffix.lower() != ".csv":
        raise ValueError(f"The output must end in .csv; got {path.name}.")
    for source in sources:
        writable(path, source)


def _drawable(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {path.name}.")
    if path and importlib.util.find_spec("matplotlib") is None:
        raise ImportError('--plot needs matplotlib; install jaxorbit with the extra "plot".')
    return writable(path)


def ignored(names: Sequence[str], reason: str) -> None:
    """Warn that these options, if there are any, change nothing."""
    if names := [name for name in names if name not in for_every_command]:
        flags = " and ".join("--" + name.replace("_", "-") for name in names)
        verb = "has" if len(names) == 1 else "have"
        warnings.warn(f"{flags} {verb} no effect {reason}.", JaxorbitWarning, stacklevel=2)


File = Annotated[Path, Argument(help=f"{FORMATS}.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Plot = Annotated[
    Path | None,
    Option(callback=_drawable, help="Draw a picture into this file (.png, .svg, .pdf)."),
]
Body = Annotated[str, Option(help="The central body.")]
Objects = Annotated[
    list[str] | None, Option("--object", help="Keep only this name or number; may be repeated.")
]
SkipBad = Annotated[bool, Option("--skip-bad", help="Warn about a bad row instead of stopping.")]
Start = Annotated[str | None, Option(help="UTC start; by default the file's latest epoch.")]
Ahead = Annotated[str, Option(help="How far ahead to look.")]
Stations = Annotated[
    list[Path] | None,
    Option(help="SINEX, or a table of name, latitude, longitude, altitude; may be repeated."),
]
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
_LONGEST_YEARS = 1000
_PART = re.compile(r"(\d+\.?\d*(?:e\d+)?|\.\d+)\s*([a-z]*)\s*")


def seconds(text: str, name: str) -> float:
    """A duration such as 90, 10m, -1.5h or 1d12h."""
    body = text.strip().lower().removeprefix("-")
    parts = _PART.findall(body)
    if parts and not _PART.sub("", body) and all(unit in _SECONDS for _, unit in parts):
        total = sum(float(size) * _SECONDS[unit] for size, unit in parts)
        # In 1h30 or 86 400, a part without its unit could mean several things.
        if len(parts) == 1 or all(unit for _, unit in parts):
            if total > _LONGEST_YEARS * _SECONDS["y"]:
                raise ValueError(f"{name} is {text}, over the limit of {_LONGEST_YEARS:,} years.")
            return -total if text.strip().startswith("-") else total
    raise ValueError(f"{name} is {text!r}; write a time like 90s, 10m, 1.5h or 1h30m.")


def window(duration: str) -> float:
    """The seconds of a ``--duration`` that must look ahead."""
    if (span := seconds(duration, "--duration")) <= 0:
        raise ValueError("--duration must be positive.")
    return span


def fields(text: str, name: str, layout: str) -> list[float]:
    """Comma-separated values, as ``layout`` lists them. Those in brackets may be left out."""
    names = re.findall(r"\w+", layout)
    words = re.split(r"\s*,\s*|\s+", text.strip(", \t"))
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


def listed(given: list[str] | None) -> list[str]:
    """The words of an option that may be repeated, or listed with commas."""
    return " ".join(given or ()).replace(",", " ").split()
