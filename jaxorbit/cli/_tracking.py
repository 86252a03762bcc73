"""The commands about objects in a file: ``passes``, ``convert`` and ``fit-tle``."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import Checksums, Json, Objects, Plot, SkipBad, fields, radians, seconds
from jaxorbit.cli._report import picture, report

File = Annotated[Path, Argument(help="CSV of states or elements, TLE, OMM, OEM, OPM or SP3.")]
_MOST_STATES = 20_000_000


def _sampled(orbits: Any, epoch: Any, times: Any) -> tuple[Any, str]:
    """Trajectories about the Earth and their frame: by SGP4, or under 20x20 gravity."""
    from jaxorbit._core.validate import warn
    from jaxorbit.cli._inputs import labels

    path: Any
    if isinstance(orbits, jo.sgp4.Catalog):
        path, frame = jo.sgp4.propagate(orbits, times, epoch), "TEME"
    else:
        start = 0.0 if orbits.epoch is None else orbits.epoch - epoch
        path, frame = (
            jo.propagate(
                jo.Dynamics(jo.forces.Gravity(), epoch=epoch), orbits.states, times, start=start
            ),
            "GCRF",
        )
    for key, status in zip(labels(orbits)[0], path.status.tolist(), strict=True):
        if status:
            warn(f"Object {key}: {jo.Status(status).message}")
    return path.states, frame


def _dated(orbits: Any, epoch: str | None) -> Any:
    from jaxorbit.cli._inputs import start_of

    start = start_of(orbits, epoch)
    if start is None:
        raise ValueError("The file has no epoch column; give the date of its states with --epoch.")
    if getattr(orbits, "center", "earth") != "earth":
        raise ValueError(
            f"This command is for Earth orbits, and the file is about {orbits.center}."
        )
    return start


def passes(
    file: File,
    latitude: Annotated[float, Option(help="Of the station, degrees north.")],
    longitude: Annotated[float, Option(help="Degrees east.")],
    altitude: Annotated[float, Option(help="Above the ellipsoid, km.")] = 0.0,
    min_elevation: Annotated[float, Option(help="Degrees.")] = 10.0,
    epoch: Annotated[
        str | None, Option(help="UTC start; by default the file's latest epoch.")
    ] = None,
    duration: Annotated[str, Option(help="How far ahead to look.")] = "1d",
    objects: Objects = None,
    skip_bad: SkipBad = False,
    checksums: Checksums = True,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """List the passes over a station. A pass is cut if it overlaps the start or the end.

    Example: jaxorbit passes stations.tle --object 25544 --latitude 48.1 --longitude 11.6
    """
    import numpy as np

    from jaxorbit.cli import _inputs

    if not -1 < altitude < 100 or seconds(duration, "--duration") <= 0:
        raise ValueError("--altitude is in km, from -1 to 100, and --duration must be positive.")
    station = jo.frames.Station(
        radians(latitude, "--latitude", -90, 90), radians(longitude, "--longitude"), altitude
    )
    lowest, times = (
        radians(min_elevation, "--min-elevation", -90, 90),
        _inputs.grid(seconds(duration, "--duration"), 60.0),
    )
    orbits = _inputs.read(file, objects, skip_bad, checksums)
    start, (ids, names) = _dated(orbits, epoch), _inputs.labels(orbits)
    if len(ids) * len(times) > _MOST_STATES // 10:
        raise ValueError(
            f"{len(ids):,} objects for that long is too many; choose some with --object, "
            "or shorten --duration."
        )
    states, frame = _sampled(orbits, start, times)
    found = jo.estimation.passes(
        station, states, start, times, frame=frame, minimum=lowest, max_count=len(times) // 60 + 4
    )
    which = np.nonzero(np.isfinite(found.rise))
    which = tuple(index[np.argsort(np.asarray(found.rise)[which])] for index in which)
    rise, peak, fall, top, first, last, cut = (np.asarray(x)[which] for x in found[:7])
    columns = {"id": ids[which[0]], "name": names[which[0]]}
    columns |= {
        f"{key}_utc": (start + t).iso(digits=0)
        for key, t in (("rise", rise), ("culmination", peak), ("set", fall))
    }
    columns |= {
        "elevation_deg": np.degrees(top),
        "rise_azimuth_deg": np.degrees(first),
        "set_azimuth_deg": np.degrees(last),
        "cut": cut,
    }
    report({"number_of_passes": len(rise), "passes": _rows(columns)}, as_json)

    def draw(plot: Any) -> Any:
        t = np.linspace(rise, fall, 100)[:, :40].T
        tracks = [
            jo.ephemeris.Samples(start, times, states[k]).at(row)
            for k, row in zip(which[0], t, strict=False)
        ]
        return plot.sky(
            jo.estimation.look_angles(station, np.array(tracks), start + t, frame=frame)
        )

    picture(plot if len(rise) else None, draw)


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    lists = (column.tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def convert(
    file: Annotated[
        Path | None, Argument(help="CSV, TLE, OMM, OEM, OPM or SP3; or use --state or --elements.")
    ] = None,
    state: Annotated[str | None, Option(help="x,y,z,vx,vy,vz in km and km/s.")] = None,
    elements: Annotated[str | None, Option(help="a,e,i,raan,argp,nu in km and degrees.")] = None,
    source: Annotated[str, Option("--from", help="The frame of --state or --elements.")] = "GCRF",
    frame: Annotated[
        str, Option(help="Of the result: GCRF, EME2000, TOD, TEME, ITRF or ECLIPTIC.")
    ] = "GCRF",
    epoch: Annotated[str | None, Option(help="UTC date, where the input has none.")] = None,
    center: Annotated[str, Option(help="The central body, where the input names none.")] = "earth",
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write a .csv of the states, or a .tle of element sets."),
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

    from jaxorbit.cli import _inputs
    from jaxorbit.io._table import csv_text
    from jaxorbit.io._text import replacing

    if sum(x is not None for x in (file, state, elements)) != 1:
        raise ValueError("Give exactly one of FILE, --state and --elements.")
    date, orbits = None if epoch is None else jo.Epoch([epoch]), None
    if file:
        orbits = _inputs.read(file, objects, skip_bad, checksums, center)
    else:
        values = (
            fields(state, "--state", "x,y,z,vx,vy,vz")
            if state
            else _orbit(elements or "", "--elements", center)[1]
        )
        given = np.asarray(jo.frames.transform([values], source, "GCRF", date))
        orbits = jo.io.States(np.array(["1"]), np.array([""]), date, given, center, {})
    if output and output.suffix.lower() == ".tle" and isinstance(orbits, jo.sgp4.Catalog):
        jo.io.write_tle(output, orbits)
        return report({"element_sets": len(orbits), "output": str(output)}, as_json)
    if output and output.suffix.lower() != ".csv":
        raise ValueError(
            "The output must be a .csv, or a .tle for element sets; "
            "for states use `jaxorbit fit-tle`."
        )

    found = _inputs.as_states(orbits)
    date = found.epoch or (date and date + np.zeros(len(found.ids)))
    states = np.asarray(jo.frames.transform(found.states, "GCRF", frame, date))
    labels = {"id": found.ids, "name": found.names} | (
        {"epoch_utc": date.iso(digits=6)} if date else {}
    )
    columns = dict(
        zip(("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"), states.T, strict=True)
    )
    if output:
        rows = _rows(
            labels | columns | found.properties | {"frame": np.full(len(states), frame.upper())}
        )
        with replacing(output) as target:
            target.write(",".join(rows[0]) + "\n")
            for row in rows:
                target.write(
                    ",".join(
                        csv_text(x) if isinstance(x, str) else repr(x).replace("nan", "")
                        for x in row.values()
                    )
                    + "\n"
                )
        return report({"states": len(rows), "output": str(output)}, as_json)
    if frame.upper() == "ITRF":
        place = jo.frames.to_geodetic(states[:, :3])
        key, more = (
            "geodetic",
            {
                "latitude_deg": np.degrees(place.latitude),
                "longitude_deg": np.degrees(place.longitude),
                "altitude_km": place.altitude,
            },
        )
    else:
        o = jo.elements.from_state(states, jo.constants.body(found.center).mu)
        key, more = (
            "elements",
            {"a_km": o.a, "e": o.e}
            | {f"{k}_deg": np.degrees(getattr(o, k)) for k in ("i", "raan", "argp", "nu")},
        )
    report(
        {
            "frame": frame.upper(),
            "center": found.center,
            "states": _rows(labels | columns),
            key: _rows({"id": found.ids} | more),
        },
        as_json,
    )


def _orbit(text: str, name: str, body: str, layout: str = "a,e,i,raan,argp,nu") -> tuple[Any, Any]:
    """Classical elements from the command line, and their state."""
    a, e, i, *angles = fields(text, name, layout)
    orbit = jo.elements.Classical(
        a, e, radians(i, "The inclination", 0, 180), *map(math.radians, angles)
    )
    return orbit, jo.elements.to_state(orbit, jo.constants.body(body).mu)


def fit_tle(
    file: File,
    arc: Annotated[
        str, Option(help="How much of an OEM or SP3 ephemeris to fit; 0 takes its first state.")
    ] = "1d",
    bstar: Annotated[
        float | None,
        Option(help="Hold B* at this; by default it is fitted to an arc, and 0 for a state."),
    ] = None,
    epoch: Annotated[str | None, Option(help="UTC date of states that have none.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the TLEs to this file.")
    ] = None,
    objects: Objects = None,
    skip_bad: SkipBad = False,
    as_json: Json = False,
) -> None:
    """Fit TLEs to states, or to an arc. Objects with no catalog number get 99001 onwards.

    Example: jaxorbit fit-tle iss.oem --arc 1d -o iss.tle
    """
    import numpy as np

    from jaxorbit.cli import _inputs
    from jaxorbit.io._messages import kind_of
    from jaxorbit.io._text import Text

    orbits = _inputs.as_states(_inputs.read(file, objects, skip_bad, True))
    start, kind, span = _dated(orbits, epoch), kind_of(Text.read(file)), seconds(arc, "--arc")
    states, times = orbits.states, None
    if kind in ("oem", "sp3") and span > 0:
        segments = jo.io.read_oem(file) if kind == "oem" else jo.io.read_sp3(file).values()
        own = [
            next(s for s in segments if s.designator == key).in_frame("GCRF") for key in orbits.ids
        ]
        times = np.array([np.linspace(0, min(span, s.times[-1] - s.times[0]), 200) for s in own])
        states = np.array([s.at(s.times[0] + t) for s, t in zip(own, times, strict=True)])
    numbers = [
        int(k) if k.isdecimal() and int(k) < 340000 else 99001 + n
        for n, k in enumerate(orbits.ids.tolist())
    ]
    fit = jo.sgp4.fit(
        states,
        orbits.epoch or start,
        times,
        frame="GCRF",
        bstar=bstar,
        names=orbits.names.tolist(),
        numbers=numbers,
    )
    rows = _rows(
        {"id": orbits.ids, "name": orbits.names, "rms_error_m": 1e3 * fit.rms, "status": fit.status}
    )
    for k, row in enumerate(rows):
        lines = {"tle": None if row["status"] else jo.io.format_tle(fit.catalog[k]).splitlines()}
        row.update(lines if as_json else {}, status=jo.Status(row["status"]).name)
    good = fit.catalog[np.asarray(fit.ok)]
    if output and len(good):
        jo.io.write_tle(output, good)
    report({"fits": rows}, as_json)
    if not (output or as_json):
        print("\n" + jo.io.format_tle(good), end="")
    if len(good) < len(rows):
        raise ValueError(
            f"SGP4 cannot match {len(rows) - len(good)} of the {len(rows)} orbits; "
            "they must be closed and above the ground."
        )
