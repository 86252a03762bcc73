"""The orbits that a command works on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jaxorbit import elements, frames, sgp4
from jaxorbit._core.validate import count
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.io import States
from jaxorbit.io._elements import ELEMENT_KINDS, catalog_of
from jaxorbit.io._messages import kind_of
from jaxorbit.io._states import states_of
from jaxorbit.io._text import Text
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import Epoch

Orbits: TypeAlias = Catalog | States
_SHELLS = np.array([(550.0, 53.0), (700.0, 98.2), (1100.0, 70.0)])  # km, degrees


def constellation(size: int) -> States:
    """Three Walker shells, of 22 satellites to a plane."""
    index = np.arange(count(size, "--count", 1))
    (altitude, tilt), (plane, slot) = _SHELLS[index % 3].T, np.divmod(index // 3, 22)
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


def chosen(orbits: Orbits, keys: Sequence[str] | None) -> Orbits:
    if not keys:
        return orbits
    (ids, names), rows = map(np.char.upper, labels(orbits)), []
    for key in (key.strip().upper() for key in keys):
        found = np.flatnonzero((ids == key) | (ids == key.lstrip("0")) | (names == key))
        if not len(found):
            near = [name for name in names if key in name][:5]
            raise LookupError(
                f"No object has the name or id {key!r}."
                + bool(near) * f" Did you mean: {', '.join(near)}?"
            )
        rows += found.tolist()
    return part(orbits, np.array(list(dict.fromkeys(rows))))


def read(
    file: Path, keys: Sequence[str] | None, skip_bad: bool, checksums: bool, center: str = "earth"
) -> Orbits:
    text = Text.read(file, skip_bad=skip_bad)
    return chosen(
        catalog_of(text, checksums) if kind_of(text) in ELEMENT_KINDS else states_of(text, center),
        keys,
    )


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
            f"over the limit of {limit:,}; raise --step."
        )
    return (
        np.sign(duration)
        * np.append(np.arange(0.0, abs(duration) - 1e-9 * step, step), abs(duration))
        + 0.0
    )
