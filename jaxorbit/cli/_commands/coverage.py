"""``jaxorbit coverage``."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import (
    FORMATS,
    Ahead,
    Checksums,
    Json,
    Objects,
    Plot,
    SkipBad,
    Start,
    Stations,
    fields,
    ignored,
    radians,
    window,
    writable_table,
)
from jaxorbit.cli._report import picture, report, rows_of, write_table

_PATTERN = re.compile(r"\s*(\d+\.?\d*)\s*°?\s*:\s*(\d+)\s*/\s*(\d+)\s*/\s*(\d+)\s*")
_PATTERN_EPOCH = "2025-01-01"
_LOWEST = 100.0  # km
_GRID = 2000
_SHOWN = ("share", "longest_gap", "mean_gap", "mean_in_view", "least_in_view")
_FORMATS = dict.fromkeys(("share_percent", "least_share_percent", "mean_in_view"), ".2f")


def _flown(
    walker: str, altitude: float | None, star: bool, epoch: "jo.Epoch", span: float
) -> "jo.Trajectory":
    from jaxorbit.cli._sources import times_for

    if not (match := _PATTERN.fullmatch(walker)):
        raise ValueError(f"--walker is {walker!r}; write i:total/planes/phasing, as 56:24/3/1.")
    if altitude is None or not altitude >= _LOWEST:
        raise ValueError(f"--walker needs --altitude, of {_LOWEST:g} km or more.")
    total, planes, phasing = map(int, match.groups()[1:])
    tilt = radians(float(match[1]), "The inclination", 0, 180)
    pattern = jo.coverage.walker_star if star else jo.coverage.walker_delta
    mean = pattern(total, planes, phasing, jo.constants.EARTH_RADIUS + altitude, tilt)
    dynamics = jo.Dynamics(jo.forces.Zonal(), epoch=epoch)
    return jo.propagate(dynamics, jo.analytic.to_osculating(mean), times_for(span))


def _sensor(
    cone: float | None, rectangle: str | None
) -> "jo.coverage.Cone | jo.coverage.Rectangle | None":
    if rectangle is None:
        return None if cone is None else jo.coverage.Cone(radians(cone, "--cone", 1e-6, 90))
    if cone is not None:
        raise ValueError("Give --cone or --rectangle, and not both.")
    *halves, roll = fields(rectangle, "--rectangle", "half_along,half_across[,roll]")
    along, across = (radians(x, "A half angle of --rectangle", 1e-6, 90) for x in halves)
    return jo.coverage.Rectangle(along, across, radians(roll, "The roll", -90, 90))


def _figures(of: "jo.coverage.Access | jo.coverage.Summary") -> dict[str, Any]:
    return {
        "share_percent": 100 * of.share,
        "longest_gap_min": of.longest_gap / 60,
        "mean_gap_min": of.mean_gap / 60,
        "mean_in_view": of.mean_in_view,
        "least_in_view": of.least_in_view.astype(int),
    }


def coverage(
    file: Annotated[Path | None, Argument(help=f"{FORMATS}.")] = None,
    walker: Annotated[
        str | None, Option(help="In place of a file, a pattern i:total/planes/phasing.")
    ] = None,
    altitude: Annotated[float | None, Option(help="Of the pattern, km.")] = None,
    star: Annotated[bool, Option("--star", help="Spread its nodes over half a turn.")] = False,
    points: Annotated[
        int | None, Option(help=f"How many the equal-area grid has; {_GRID} by default.")
    ] = None,
    region: Annotated[Path | None, Option(help="Lay the grid over these GeoJSON polygons.")] = None,
    stations: Stations = None,
    min_elevation: Annotated[float, Option(help="Degrees.")] = 10.0,
    cone: Annotated[
        float | None, Option(help="A sensor's half angle about nadir, degrees.")
    ] = None,
    rectangle: Annotated[
        str | None, Option(help="A sensor's half_along,half_across[,roll], degrees.")
    ] = None,
    max_range: Annotated[float | None, Option(help="km.")] = None,
    sun_above: Annotated[
        float | None, Option(help="The Sun's least elevation at the point, degrees.")
    ] = None,
    sun_below: Annotated[float | None, Option(help="Its greatest, degrees.")] = None,
    fold: Annotated[int, Option(min=1, help="How many satellites are needed at once.")] = 1,
    epoch: Start = None,
    duration: Ahead = "1d",
    objects: Objects = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write each point's figures to this CSV.")
    ] = None,
    show: Annotated[str, Option(help=f"What --plot maps: {', '.join(_SHOWN)}.")] = "share",
    skip_bad: SkipBad = False,
    checksums: Checksums = True,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find how much of the time a constellation covers the Earth, a region or some stations.

    A pattern is in mean elements, and is flown under J2. A file is treated as by passes.

    Example: jaxorbit coverage --walker 53:24/4/1 --altitude 1200 --points 500 --duration 6h
    """
    import numpy as np

    from jaxorbit._core.validate import choice
    from jaxorbit.cli._sources import fleet_of

    span = window(duration)
    show = choice(show, _SHOWN, "--show")
    writable_table(output, [file, region, *(stations or ())])
    if stations and (region or points is not None):
        raise ValueError("--stations takes the place of the grid; leave out --region and --points.")
    angles = {"min-elevation": min_elevation, "sun-above": sun_above, "sun-below": sun_below}
    minimum, above, below = (
        x if x is None else radians(x, f"--{name}", -90, 90) for name, x in angles.items()
    )
    sensor = _sensor(cone, rectangle)
    sites: Any = jo.coverage.grid(
        _GRID if points is None else points, jo.io.read_region(region) if region else None
    )
    path: Any
    if file and not walker:
        unused = {"altitude": altitude is not None, "star": star}
        fleet = fleet_of(jo.io.Source(file, skip_bad=skip_bad), objects, checksums, epoch, span)
        start, path, count = fleet.epoch, fleet.path, len(fleet.ids)
    elif walker and not file:
        unused = {"object": bool(objects), "skip_bad": skip_bad, "no_checksums": not checksums}
        start = jo.Epoch(epoch or _PATTERN_EPOCH)
        path = _flown(walker, altitude, star, start, span)
        count = path.status.size
    else:
        raise ValueError("Give either a file of orbits, or --walker with --altitude.")
    ignored([k for k, x in unused.items() if x], "on a file" if file else "on a pattern")
    ignored(["show"] if show != "share" and not plot else [], "without --plot")
    sites = jo.io.read_stations(*stations, epoch=start) if stations else sites
    found = jo.coverage.access(
        path,
        sites,
        epoch=start,
        duration=span,
        minimum=minimum or 0.0,
        sensor=sensor,
        max_range=max_range,
        sun_above=above,
        sun_below=below,
        fold=fold,
        progress=True,
    )

    whole, bands = found.overall(), found.by_latitude()
    each = {"station": np.array(list(sites))} if stations else {}
    each |= {"latitude_deg": np.degrees(found.latitude)}
    each |= {"longitude_deg": np.degrees(found.longitude)} | _figures(found)
    if output:
        write_table(output, {key: np.asarray(values) for key, values in each.items()})
    median, ninetieth = np.asarray(found.revisit([50, 90], pooled=True)) / 60
    summary = {"satellites": count, "points": whole.points, "epoch_utc": start.iso(digits=0)}
    summary |= _figures(whole) | {"least_share_percent": 100 * whole.least_share}
    summary |= {"median_revisit_min": median, "90th_percentile_revisit_min": ninetieth}
    summary["output"] = output and str(output)
    if stations:
        summary["stations"] = rows_of(each)
    else:
        place = {"latitude_deg": np.degrees(bands.latitude), "points": bands.points}
        summary["by_latitude"] = rows_of(place | _figures(bands))
    report(summary, as_json, _FORMATS | {"latitude_deg": "z.1f", "longitude_deg": "z.1f"})
    picture(plot, lambda plot: plot.coverage(found, show))
