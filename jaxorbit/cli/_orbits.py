"""The orbits that a command works on."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from jaxorbit import elements, frames, sgp4
from jaxorbit._core.validate import count, warn
from jaxorbit.cli._options import fields, ignored, radians
from jaxorbit.constants import DAY, EARTH_RADIUS
from jaxorbit.ephemeris import Samples
from jaxorbit.exceptions import SlipWarning
from jaxorbit.io import Source, States
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import Epoch

T = TypeVar("T")
Orbits: TypeAlias = Catalog | States
_SHELLS = np.array([(550.0, 53.0), (700.0, 98.2), (1100.0, 70.0)])  # km, degrees
_BYTES_AN_ORBIT = 1000  # its elements, its state and its labels, with their working copies
_OLD_SET = 30 * DAY  # by then SGP4's error in a low orbit is hundreds of km


def constellation(size: int) -> States:
    """Three Walker shells, of 22 satellites to a plane."""
    index = np.arange(count(size, "--count", 1, bytes_each=_BYTES_AN_ORBIT))
    altitude, tilt = _SHELLS[index % 3].T
    plane, slot = np.divmod(index // 3, 22)
    turn = 2 * np.pi * plane / (plane.max() + 1)
    orbits = elements.Classical(
        EARTH_RADIUS + altitude, 0.001, np.radians(tilt), turn, 0.0, (2 * np.pi * slot + turn) / 22
    )
    ids = (index + 1).astype(f"U{len(str(size))}")
    return States(
        ids,
        np.char.add("WALKER-", ids),
        Epoch("2025-01-01") + 0.0 * index,
        np.asarray(elements.to_state(orbits)),
        "earth",
        {},
    )


def labels(orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
    """Each object's id and name."""
    if isinstance(orbits, Catalog):
        return np.array([str(number) for number in orbits.numbers]), np.array(orbits.names)
    return orbits.ids, orbits.names


def part(orbits: Orbits, rows: Any) -> Orbits:
    if isinstance(orbits, Catalog):
        return orbits[rows]
    own = {name: values[rows] for name, values in orbits.properties.items()}
    return States(
        orbits.ids[rows],
        orbits.names[rows],
        orbits.epoch and orbits.epoch[rows],
        orbits.states[rows],
        orbits.center,
        own,
    )


def matching(ids: np.ndarray, names: np.ndarray, keys: Sequence[str]) -> list[int]:
    ids, names = np.char.upper(ids), np.char.upper(names)
    rows = []
    for key in (key.strip().upper() for key in keys):
        found = np.flatnonzero((ids == key) | (ids == key.lstrip("0")) | (names == key))
        if not len(found):
            near = list(dict.fromkeys(name for name in names if key in name))[:5]
            hint = f" Did you mean: {', '.join(near)}?" if near else ""
            raise LookupError(f"No object has the name or id {key!r}.{hint}")
        rows += found.tolist()
    return list(dict.fromkeys(rows))


def chosen(orbits: Orbits, keys: Sequence[str] | None) -> Orbits:
    return part(orbits, np.array(matching(*labels(orbits), keys))) if keys else orbits


def chosen_by_label(
    items: Sequence[T], labelled: Sequence[Any], keys: Sequence[str] | None
) -> list[T]:
    """The items that the keys name. Each has its designator and its name in ``labelled``."""
    if not keys:
        return list(items)
    ids, names = np.array([(own.designator, own.name) for own in labelled]).T
    return [items[row] for row in matching(ids, names, keys)]


def chosen_objects(source: Source, keys: Sequence[str] | None) -> list[list[Samples]]:
    """The segments of each chosen object in a file of ephemerides."""
    return chosen_by_label(source.objects, [segments[0] for segments in source.objects], keys)


def tracks(source: Source, keys: Sequence[str] | None) -> list[list[Samples]]:
    """``chosen_objects``, which must be about the Earth."""
    found = chosen_objects(source, keys)
    for segments in found:
        for segment in segments:
            require_earth(segment.center)
    return found


def require_earth(center: str) -> None:
    if center != "earth":
        raise ValueError(f"This command is for Earth orbits, and the file is about {center}.")


def read(
    source: Source, keys: Sequence[str] | None, checksums: bool = True, *, first: bool = False
) -> Orbits:
    """With ``first``, a table of flights gives each object's first state, as an OEM does."""
    if source.kind != "tle" and not checksums:
        ignored(["no_checksums"], "on a file that is not of TLEs")
    if source.holds_element_sets:
        return chosen(source.catalog(checksums), keys)
    return chosen(source.first_states() if first else source.states(), keys)


def warn_of_first_states(source: Source, *, first: bool = False) -> None:
    cut_down = first or (source.kind not in ("table", "npz") and source.holds_ephemerides)
    if cut_down and any(len(segment.times) > 1 for segment in source.ephemerides):
        warn("The file holds ephemerides; only each object's first state is used.")


def warn_of_age(orbits: Orbits | list[Samples], start: Epoch, duration: float) -> None:
    """Say so if SGP4 is asked for times far from its element sets' epochs."""
    if not isinstance(orbits, Catalog):
        return
    lead = start - orbits.epoch
    ages = np.maximum(abs(lead), abs(lead + duration))
    if old := int((ages > _OLD_SET).sum()):
        days = ages.max() / DAY
        age = f"{days / 365.25:.1f} years" if days > 365.25 else f"{days:.0f} days"
        which = "The element set is used" if len(ages) == 1 else f"{old:,} element sets are used"
        warn(
            f"{which} up to {age} from the epoch, and SGP4 is good for a week or two. "
            "Use sets made nearer the date.",
            SlipWarning,
        )


def earth_start(orbits: Orbits, given: str | None) -> Epoch:
    """``start_of``, for a command that needs dated orbits of the Earth."""
    start = start_of(orbits, given)
    if start is None:
        raise ValueError("The file has no epoch column; give the date of its states with --epoch.")
    require_earth(getattr(orbits, "center", "earth"))
    return start


def classical(text: str, name: str, layout: str = "a,e,i,raan,argp,nu") -> elements.Classical:
    """Elements from the command line, in km and degrees."""
    a, e, i, *angles = fields(text, name, layout)
    tilt = radians(i, "The inclination", 0, 180)
    return elements.Classical(a, e, tilt, *np.radians(angles))


def start_of(orbits: Orbits, given: str | None) -> Epoch | None:
    """The epoch asked for, or else the latest in the file."""
    if given is not None:
        return Epoch(given)
    return orbits.epoch and orbits.epoch[int(np.argmax(orbits.epoch.mjd("TAI")))]


def as_states(orbits: Orbits) -> States:
    """Element sets become SGP4's state at their own epoch, in GCRF."""
    if isinstance(orbits, States):
        return orbits
    states = frames.transform(
        sgp4.propagate(orbits, [0.0]).states[:, 0], "TEME", "GCRF", orbits.epoch
    )
    return States(*labels(orbits), orbits.epoch, np.asarray(states), "earth", {})


def grid(duration: float, step: float, limit: int = 5_000_000) -> np.ndarray:
    """Times from 0 to ``duration``, both included."""
    if not step > 0:
        raise ValueError("--step must be positive; to go back in time make --duration negative.")
    if abs(duration) / step > limit:
        raise ValueError(
            f"That is {abs(duration) / step:,.0f} outputs an orbit, "
            f"over the limit of {limit:,}; shorten --duration, or raise --step if there is one."
        )
    return (
        np.sign(duration)
        * np.append(np.arange(0.0, abs(duration) - 1e-9 * step, step), abs(duration))
        + 0.0
    )
