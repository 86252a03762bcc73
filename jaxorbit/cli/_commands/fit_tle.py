"""``jaxorbit fit-tle``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxorbit as jo
from jaxorbit.cli._options import (
    File,
    Json,
    Objects,
    SkipBad,
    ignored,
    seconds,
    writable,
)
from jaxorbit.cli._report import report, rows_of

_ARC_POINTS = 200
_FIRST_SPARE_NUMBER, _NUMBERS = 99001, 340000


def _arcs(tracks: list[list[Any]], span: float) -> tuple[Any, Any, Any]:
    """Each object's first epoch, and times and GCRF states along its first segment."""
    import numpy as np

    from jaxorbit._core.validate import warn

    epochs, times, states = [], [], []
    for first, *later in tracks:
        length = float(np.ptp(first.useable))
        if later and length < span:
            warn(f"{first.name}: only its first segment, of {length / 3600:.2f} h, is fitted.")
        epochs.append(first.epoch + first.useable[0])
        times.append(np.linspace(0, min(span, length), _ARC_POINTS))
        states.append(jo.ephemeris.interpolate(first, epochs[-1] + times[-1]))
    return jo.Epoch(epochs), np.array(times), np.array(states)


def fit_tle(
    file: File,
    arc: Annotated[
        str, Option(help="How much of an ephemeris to fit; 0 takes its first state.")
    ] = "1d",
    bstar: Annotated[
        float | None,
        Option(help="Hold B* at this; by default 0, unless an arc shows drag."),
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

    from jaxorbit.cli import _orbits

    writable(output, file)
    source = jo.io.Source(file, skip_bad=skip_bad)
    span = seconds(arc, "--arc")
    if source.holds_ephemerides and span > 0:
        tracks = _orbits.tracks(source, objects)
        ids = np.array([segments[0].designator for segments in tracks])
        names = np.array([segments[0].name for segments in tracks])
        epochs, times, states = _arcs(tracks, span)
        dated = True
    else:
        orbits = _orbits.as_states(_orbits.read(source, objects))
        ignored(["arc"] if arc != "1d" and span else [], "on a file with no ephemeris")
        start = _orbits.earth_start(orbits, epoch)
        dated = orbits.epoch is not None
        ids, names = orbits.ids, orbits.names
        epochs = orbits.epoch or start
        times = None
        states = orbits.states
    ignored(["epoch"] if dated and epoch else [], "on a file with dates")
    numbers = [
        int(key) if key.isdecimal() and int(key) < _NUMBERS else _FIRST_SPARE_NUMBER + row
        for row, key in enumerate(ids.tolist())
    ]
    fit = jo.sgp4.fit(
        states, epochs, times, frame="GCRF", bstar=bstar, names=names.tolist(), numbers=numbers
    )
    statuses = np.array([jo.Status(code).name for code in fit.status.tolist()])
    columns = {"id": ids, "name": names, "rms_error_m": 1e3 * fit.rms, "status": statuses}
    rows = rows_of(columns | {"bstar": fit.catalog.bstar})
    for k, row in enumerate(rows if as_json else ()):
        row["tle"] = jo.io.format_tle(fit.catalog[k]).splitlines() if fit.ok[k] else None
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
