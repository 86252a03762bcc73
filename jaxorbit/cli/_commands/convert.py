"""``jaxorbit convert``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import (
    FORMATS,
    FRAMES,
    Checksums,
    Json,
    Objects,
    SkipBad,
    fields,
    ignored,
    writable,
)
from jaxorbit.cli._report import report, rows_of

_STATE = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_DATED = "on a file with dates; `jaxorbit propagate` goes to another date"
_OUTPUTS = (
    "Write states as .csv or .opm; ephemerides as .oem or .czml; element sets as .tle, or as an "
    "OMM in .omm, .kvn, .xml or .json; or a conjunction message as .cdm."
)


def _typed(state: str | None, elements: str | None, source: str, date: Any, center: str) -> Any:
    """The orbit of --state or --elements."""
    import numpy as np

    from jaxorbit._core.slips import warn_of_state
    from jaxorbit.cli._orbits import classical

    body = jo.constants.body(center)
    jo.frames.check_center(source.upper(), body.name)
    if state is not None:
        values = np.array(fields(state, "--state", "x,y,z,vx,vy,vz"))
        warn_of_state("--state", values, body.mu)
    elif source.upper() in jo.frames.EARTH_FIXED:
        raise ValueError(f"--elements need an inertial frame, not the {source}; change --from.")
    else:
        values = np.asarray(jo.elements.to_state(classical(elements or "", "--elements"), body.mu))
    states = np.asarray(jo.frames.transform(values[None], source, "GCRF", date))
    return jo.io.States(np.array(["1"]), np.array([""]), date, states, body.name, {})


def _show(orbits: Any, frame: str, as_json: bool) -> None:
    import numpy as np

    states = np.asarray(jo.frames.transform(orbits.states, "GCRF", frame, orbits.epoch))
    labels = {"id": orbits.ids, "name": orbits.names}
    if orbits.epoch:
        labels["epoch_utc"] = orbits.epoch.iso(digits=6)
    result = {"frame": frame, "center": orbits.center}
    result["states"] = rows_of(labels | dict(zip(_STATE, states.T, strict=True)))
    if frame in jo.frames.EARTH_FIXED:
        place = jo.frames.to_geodetic(states[:, :3])
        angles = {f"{k}_deg": np.degrees(getattr(place, k)) for k in ("latitude", "longitude")}
        result["geodetic"] = rows_of({"id": orbits.ids} | angles | {"altitude_km": place.altitude})
    elif orbits.center in jo.constants.BODIES:
        orbit = jo.elements.from_state(states, jo.constants.body(orbits.center).mu)
        angles = {f"{k}_deg": np.degrees(getattr(orbit, k)) for k in ("i", "raan", "argp", "nu")}
        result["elements"] = rows_of({"id": orbits.ids, "a_km": orbit.a, "e": orbit.e} | angles)
    report(result, as_json)


def convert(
    file: Annotated[Path | None, Argument(help=f"{FORMATS}; or use --state or --elements.")] = None,
    state: Annotated[str | None, Option(help="x,y,z,vx,vy,vz in km and km/s.")] = None,
    elements: Annotated[str | None, Option(help="a,e,i,raan,argp,nu in km and degrees.")] = None,
    source: Annotated[str, Option("--from", help="The frame of --state or --elements.")] = "GCRF",
    frame: Annotated[str, Option(help=f"Of the result: {FRAMES}.")] = "GCRF",
    epoch: Annotated[str | None, Option(help="UTC date, where the input has none.")] = None,
    center: Annotated[str, Option(help="The central body, where the input names none.")] = "earth",
    output: Annotated[
        Path | None,
        Option("--output", "-o", help=_OUTPUTS),
    ] = None,
    objects: Objects = None,
    skip_bad: SkipBad = False,
    checksums: Checksums = True,
    as_json: Json = False,
) -> None:
    """Show orbits as states and osculating elements in any frame, or change their format.

    Example: jaxorbit convert --elements 7000,0.01,51.6,30,40,50 --frame ITRF --epoch 2024-03-01
    """
    import numpy as np

    from jaxorbit.cli import _converting, _orbits

    if sum(x is not None for x in (file, state, elements)) != 1:
        raise ValueError("Give exactly one of FILE, --state and --elements.")
    writable(output, file)
    frame = frame.upper()
    date = None if epoch is None else jo.Epoch([epoch])
    suffix = output.suffix.lower() if output else ""
    if output and suffix not in _converting.SUFFIXES:
        raise ValueError(f"The output must end in one of {', '.join(_converting.SUFFIXES)}.")
    if file and source.upper() != "GCRF":
        ignored(["from"], "on a file, which names its own frame or is taken as GCRF")
    if output and suffix == ".cdm":
        if not file:
            raise ValueError("A .cdm is made from another conjunction message; give that as FILE.")
        flags = {"frame": frame != "GCRF", "epoch": epoch, "object": objects}
        ignored([name for name, given in flags.items() if given], "on a conjunction message")
        return report(_converting.conjunctions(output, file), as_json)
    if file:
        opened = jo.io.Source(file, center=center, skip_bad=skip_bad)
        is_flight = suffix in (".opm", *_converting.EPHEMERIDES) and opened.holds_ephemerides
        whole = None
        if suffix == ".opm" and opened.kind == "opm":
            whole = _converting.messages
        elif is_flight and suffix != ".opm":
            whole = _converting.ephemerides
        if whole and output:
            ignored(["epoch"] if date else [], _DATED)
            return report(whole(output, opened, objects, frame), as_json)
        orbits = _orbits.read(opened, objects, checksums, first=is_flight)
        _orbits.warn_of_first_states(opened, first=is_flight)
        ignored(["epoch"] if date and orbits.epoch else [], _DATED)
    else:
        orbits = _typed(state, elements, source, date, center)
        flags = {"object": objects, "skip_bad": skip_bad, "no_checksums": not checksums}
        ignored([name for name, given in flags.items() if given], "without a file")
    if output and suffix in _converting.ELEMENT_SETS:
        return report(_converting.element_sets(output, orbits, frame), as_json)
    found = _orbits.as_states(orbits)
    jo.frames.check_center(frame, found.center)
    if date and not found.epoch:
        found = found._replace(epoch=date + np.zeros(len(found.ids)))
    if output is None:
        return _show(found, frame, as_json)
    report(_converting.states(output, found, frame), as_json)
