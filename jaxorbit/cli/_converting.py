"""What ``jaxorbit convert`` writes: each format from as much of the input as it can hold."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxorbit import frames, io
from jaxorbit.cli import _orbits
from jaxorbit.cli._options import ignored
from jaxorbit.ephemeris import Samples
from jaxorbit.sgp4 import Catalog

ELEMENT_SETS = (".tle", ".omm", ".kvn", ".xml", ".json")
EPHEMERIDES = (".oem", ".czml")
SUFFIXES = (".csv", ".opm", *EPHEMERIDES, *ELEMENT_SETS, ".cdm")


def _each(
    output: Path, keys: Sequence[str], items: Sequence[Any], write: Callable[[Path, Any], None]
) -> str:
    """For a format that holds one object."""
    for path, item in zip(io.file_for_each(output, keys), items, strict=True):
        write(path, item)
    return str(io.files_named(output, len(keys)))


def element_sets(output: Path, orbits: _orbits.Orbits, frame: str) -> dict[str, Any]:
    if not isinstance(orbits, Catalog):
        raise ValueError(
            f"A {output.suffix} holds SGP4's element sets; for states use `jaxorbit fit-tle`."
        )
    ignored([] if frame in ("GCRF", "TEME") else ["frame"], "on element sets, which are in TEME")
    (io.write_tle if output.suffix.lower() == ".tle" else io.write_omm)(output, orbits)
    return {"element_sets": len(orbits), "output": str(output)}


def conjunctions(output: Path, file: Path) -> dict[str, Any]:
    messages = io.read_cdms(file)
    keys = [str(number + 1) for number in range(len(messages))]
    return {"messages": len(keys), "output": _each(output, keys, messages, io.write_cdm)}


def _write_objects(output: Path, objects: list[list[Samples]], frame: str) -> dict[str, Any]:
    if output.suffix.lower() == ".czml":
        io.write_czml(output, [segment for segments in objects for segment in segments])
        return {"objects": len(objects), "output": str(output)}
    turned = [[segment.in_frame(frame) for segment in segments] for segments in objects]
    keys = [first.designator or first.name for first, *_ in objects]
    return {"objects": len(objects), "output": _each(output, keys, turned, io.write_oem)}


def ephemerides(
    output: Path, source: io.Source, keys: Sequence[str] | None, frame: str
) -> dict[str, Any]:
    return _write_objects(output, _orbits.chosen_objects(source, keys), frame)


def _write_opms(output: Path, opms: Sequence[io.Opm], frame: str) -> dict[str, Any]:
    turned = []
    for opm in opms:
        frames.check_center(frame, opm.center)
        state = np.asarray(frames.transform(opm.state, opm.frame, frame, opm.epoch))
        turned.append(opm._replace(frame=frame, state=state))
    keys = [opm.designator or opm.name for opm in opms]
    return {"states": len(opms), "output": _each(output, keys, turned, io.write_opm)}


def messages(
    output: Path, source: io.Source, keys: Sequence[str] | None, frame: str
) -> dict[str, Any]:
    """OPMs keep their maneuvers, and their covariance on its own axes."""
    return _write_opms(output, _orbits.chosen_by_label(source.opms, source.opms, keys), frame)


def states(output: Path, found: io.States, frame: str) -> dict[str, Any]:
    suffix = output.suffix.lower()
    if suffix == ".csv":
        io.write_states(output, found, frame)
        return {"states": len(found.ids), "output": str(output)}
    if found.epoch is None:
        raise ValueError(f"A {suffix} needs the date of its states; pass --epoch.")
    if suffix == ".czml":
        raise ValueError(
            "A .czml shows a path, and these are single states; use `jaxorbit propagate`."
        )
    opms = []
    objects = []
    for row, labels in enumerate(zip(map(str, found.names), map(str, found.ids), strict=True)):
        own = {key: x[row] for key, x in found.properties.items() if np.isfinite(x[row])}
        is_mean = bool(own.pop("mean", False))
        if "area" in own:
            own = dict.fromkeys(("drag_area", "solar_area"), own.pop("area")) | own
        epoch, state = found.epoch[row], found.states[row]
        if suffix == ".oem":
            named = {"name": labels[0], "designator": labels[1], "center": found.center}
            objects.append([Samples(epoch, [0.0], state[None], mean=is_mean, **named)])  # type: ignore[arg-type]
        elif is_mean:
            raise ValueError("An OPM holds a true state, and these are mean ones; write a .csv.")
        else:
            opms.append(io.Opm(*labels, found.center, "GCRF", epoch, state, **own))
    return _write_opms(output, opms, frame) if opms else _write_objects(output, objects, frame)
