"""``jaxorbit passes``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxorbit as jo
from jaxorbit.cli._options import (
    Ahead,
    Checksums,
    File,
    Json,
    Objects,
    Plot,
    SkipBad,
    Start,
    Stations,
    ignored,
    radians,
    window,
    writable_table,
)
from jaxorbit.cli._report import picture, report, rows_of, write_table

_MOST_DRAWN = 20


def _station(
    latitude: float | None, longitude: float | None, altitude: float
) -> "jo.frames.Station":
    if latitude is None or longitude is None:
        raise ValueError("Give --latitude and --longitude, or a file of --stations.")
    if not -1 < altitude < 100:
        raise ValueError("--altitude is in km, from -1 to 100.")
    place = radians(latitude, "--latitude", -90, 90), radians(longitude, "--longitude")
    return jo.frames.Station(*place, altitude)


def passes(
    file: File,
    latitude: Annotated[float | None, Option(help="Of the station, degrees north.")] = None,
    longitude: Annotated[float | None, Option(help="Degrees east.")] = None,
    altitude: Annotated[float, Option(help="Above the ellipsoid, km.")] = 0.0,
    stations: Stations = None,
    min_elevation: Annotated[float, Option(help="Degrees.")] = 10.0,
    epoch: Start = None,
    duration: Ahead = "1d",
    objects: Objects = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the passes to this CSV.")
    ] = None,
    skip_bad: SkipBad = False,
    checksums: Checksums = True,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """List the passes over one or more stations. A pass is cut if it overlaps the start or the end.

    Ephemerides are interpolated, element sets go through SGP4, and states are integrated under
    20x20 gravity. The picture is the sky of one station, or a timeline for --stations.

    Example: jaxorbit passes stations.tle --object 25544 --latitude 48.1 --longitude 11.6
    """
    import numpy as np

    from jaxorbit.cli._sources import fleet_of

    span = window(duration)
    writable_table(output, [file, *(stations or ())])
    if stations and (latitude, longitude) != (None, None):
        raise ValueError("Give --stations, or --latitude and --longitude, and not both.")
    ignored(["altitude"] if stations and altitude else [], "with --stations")
    sites = {} if stations else {"": _station(latitude, longitude, altitude)}
    lowest = radians(min_elevation, "--min-elevation", -90, 90)
    fleet = fleet_of(jo.io.Source(file, skip_bad=skip_bad), objects, checksums, epoch, span)
    start = fleet.epoch
    sites = jo.io.read_stations(*stations, epoch=start) if stations else sites
    found = jo.coverage.contacts(fleet.path, sites, epoch=start, duration=span, minimum=lowest)
    which, site, rise, peak, fall, top, first, last, cut = map(np.asarray, found)
    columns = {"station": np.array(list(sites))[site]} if stations else {}
    columns |= {
        "id": fleet.ids[which],
        "name": fleet.names[which],
        "rise_utc": np.asarray((start + rise).iso(digits=0)),
        "culmination_utc": np.asarray((start + peak).iso(digits=0)),
        "set_utc": np.asarray((start + fall).iso(digits=0)),
        "elevation_deg": np.degrees(top),
        "rise_azimuth_deg": np.degrees(first),
        "set_azimuth_deg": np.degrees(last),
        "cut": cut,
    }
    summary: dict[str, Any] = {"number_of_passes": len(rise)}
    if output:
        write_table(output, columns | {"cut": cut.astype(str)})
        summary["output"] = str(output)
    report(summary | ({"passes": rows_of(columns)} if as_json or not output else {}), as_json)

    def draw(plot: Any) -> Any:
        if stations:
            return plot.contacts(found, epoch=start, names=list(sites))
        t, drawn = np.linspace(rise, fall, 100).T[:_MOST_DRAWN], which[:_MOST_DRAWN].tolist()
        tracks = [fleet.states(k, row) for k, row in zip(drawn, t, strict=True)]
        angles = jo.estimation.look_angles(sites[""], np.array(tracks), start + t)
        return plot.sky(
            angles, epoch=start + t, names=[fleet.names[k] or fleet.ids[k] for k in drawn]
        )

    picture(plot if len(rise) else None, draw)
