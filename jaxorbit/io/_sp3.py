"""SP3 precise orbits."""

import re

import numpy as np

from jaxorbit._core.validate import warn
from jaxorbit.ephemeris import Samples
from jaxorbit.io._text import PathLike, Text, number
from jaxorbit.time import Epoch

# Each time system as one of our scales, and the seconds to add.
_SYSTEMS = dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "CCC"), ("GPS", 0)) | {
    "BDT": ("GPS", 14),
    "GLO": ("UTC", -10800),
    "TAI": ("TAI", 0),
    "UTC": ("UTC", 0),
}


def sp3_of(text: Text) -> dict[str, Samples]:
    system, promised, dates = None, None, []
    rows: dict[str, dict[int, list[float]]] = {}
    for at, line in text.lines():
        with text.at(at):
            line = line.upper()
            if re.match(r"#[A-D][PV]", line):
                promised = int(number(line[32:39], "the number of epochs"))
            elif line.startswith("%C") and system is None:
                if (system := _SYSTEMS.get(line[9:12])) is None:
                    raise ValueError(f"the time system {line[9:12]!r} is not supported")
            elif line.startswith("*"):
                dates.append([number(line[1:].split()[k], "the date") for k in range(6)])
            elif line[0] in "PV" and dates:
                if len(line) < 46:
                    raise ValueError("the record is cut short")
                values = [
                    number(line[k : k + 14]) * (1 if line[0] == "P" else 1e-4) for k in (4, 18, 32)
                ]
                name = (line[1].strip() or "G") + line[2:4].replace(" ", "0")
                own, now = rows.setdefault(name, {}), len(dates) - 1
                if any(values) and line[0] == "P":  # zeros mark a missing value
                    own[now] = values
                elif any(values) and now in own:
                    own[now] = own[now][:3] + values
    if promised is None or not any(rows.values()):
        raise text.error("this is not an SP3 file with positions")
    if len(dates) < promised:
        raise text.error(
            f"it is cut short: the first line promises {promised} epochs and there are {len(dates)}"
        )
    with text.at():
        scale, shift = system or _SYSTEMS["GPS"]
        epochs, found = Epoch.from_calendar(*np.array(dates).T, scale=scale) + shift, {}
        for name, own in rows.items():
            index, size = np.array(list(own), int), min(map(len, own.values()), default=0)
            if (np.diff(index) > 1).any():
                warn(f"{text.path}: {name} has gaps, across which interpolation is unreliable.")
            if len(index) > 1 or size == 6:
                states = [values[:size] for values in own.values()]
                found[name] = Samples(
                    epochs[0],
                    epochs[index] - epochs[0],
                    states,
                    frame="ITRF",
                    name=name,
                    designator=name,
                )
    if not found:
        raise text.error("one position gives no orbit")
    return found


def read_sp3(path: PathLike) -> dict[str, Samples]:
    """Each satellite's ephemeris in the ITRF (km, km/s), by its SP3 name such as "G13" or "L52"."""
    return sp3_of(Text.read(path))
