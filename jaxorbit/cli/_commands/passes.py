"""``jaxorbit passes``."""

from typing import Annotated, Any

from typer import Option

import jaxorbit as jo
from jaxorbit.cli._options import (
    Checksums,
    File,
    Json,
    Objects,
    Plot,
    SkipBad,
    radians,
    seconds,
)
from jaxorbit.cli._report import picture, report, rows_of

_MOST_DRAWN = 20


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

    Ephemerides are interpolated, element sets go through SGP4, and states are integrated under
    20x20 gravity.

    Example: jaxorbit passes stations.tle --object 25544 --latitude 48.1 --longitude 11.6
    """
    import numpy as np

    from jaxorbit.cli._sampling import sampled

    span = seconds(duration, "--duration")
    if not -1 < altitude < 100 or span <= 0:
        raise ValueError("--altitude is in km, from -1 to 100, and --duration must be positive.")
    place = radians(latitude, "--latitude", -90, 90), radians(longitude, "--longitude")
    station = jo.frames.Station(*place, altitude)
    lowest = radians(min_elevation, "--min-elevation", -90, 90)
    paths = sampled(jo.io.Source(file, skip_bad=skip_bad), objects, checksums, epoch, span)
    start, frame = paths.epoch, paths.frame
    most = paths.times.shape[-1] // 60 + 4  # no orbit rises more than once an hour
    found = jo.estimation.passes(
        station, paths.states, start, paths.times, frame=frame, minimum=lowest, max_count=most
    )
    rises = np.asarray(found.rise)
    which = np.nonzero(np.isfinite(rises))
    which = tuple(index[np.argsort(rises[which])] for index in which)
    rise, peak, fall, top, first, last, cut = (np.asarray(x)[which] for x in found[:7])
    columns = {
        "id": paths.ids[which[0]],
        "name": paths.names[which[0]],
        "rise_utc": (start + rise).iso(digits=0),
        "culmination_utc": (start + peak).iso(digits=0),
        "set_utc": (start + fall).iso(digits=0),
        "elevation_deg": np.degrees(top),
        "rise_azimuth_deg": np.degrees(first),
        "set_azimuth_deg": np.degrees(last),
        "cut": cut,
    }
    report({"number_of_passes": len(rise), "passes": rows_of(columns)}, as_json)

    def draw(plot: Any) -> Any:
        t = np.linspace(rise, fall, 100).T[:_MOST_DRAWN]
        tracks = [paths.of(k).at(row) for k, row in zip(which[0].tolist(), t, strict=False)]
        angles = jo.estimation.look_angles(station, np.array(tracks), start + t, frame=frame)
        names = [paths.names[k] or paths.ids[k] for k in which[0][:_MOST_DRAWN]]
        return plot.sky(angles, epoch=start + t, names=names)

    picture(plot if len(rise) else None, draw)
