"""``jaxorbit screen``."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxorbit.cli._options import (
    FORMATS,
    Ahead,
    Checksums,
    Json,
    Plot,
    SkipBad,
    window,
    writable_table,
)
from jaxorbit.cli._report import picture, report, rows_of


def screen(
    files: Annotated[list[Path], Argument(help=f"One or more. {FORMATS}.")],
    duration: Ahead = "1d",
    epoch: Annotated[
        str | None,
        Option(help="UTC start; by default that of the primaries, or of the ephemerides."),
    ] = None,
    threshold: Annotated[float, Option(help="Report approaches under this, km.")] = 5.0,
    primary: Annotated[
        list[str] | None,
        Option(help="Only approaches to the object of this name or number; may be repeated."),
    ] = None,
    radius: Annotated[float, Option(help="The sum of two objects' radii, m.")] = 20.0,
    by_probability: Annotated[
        bool, Option("--by-probability", help="Rank the likeliest first, and not the closest.")
    ] = False,
    cdms: Annotated[
        Path | None,
        Option(help="A folder for a CDM of each approach at which both have a covariance."),
    ] = None,
    top: Annotated[int, Option(min=0, help="How many of the first to print.")] = 20,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write them all to this CSV; it can resume.")
    ] = None,
    skip_bad: SkipBad = False,
    checksums: Checksums = True,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the close approaches among the objects of some files, and weigh their risk.

    Element sets go through SGP4, ephemerides are interpolated, and states are integrated under
    20x20 gravity. Where an object has no covariance, the probability is the greatest that any
    covariance would give, and its kind says so.

    Example: jaxorbit screen active.tle --duration 1d --threshold 1 -o approaches.csv
    """
    from jaxorbit.cli import _screening

    span = window(duration)
    writable_table(output, files)
    if not 0 < radius < math.inf:
        raise ValueError(f"--radius must be a positive number of metres; got {radius:g}.")
    if cdms and (cdms.is_file() or not cdms.parent.is_dir()):
        raise ValueError(f"Cannot write into {cdms}: --cdms takes a folder whose parent exists.")
    job = _screening.Job(files, span, epoch, threshold, primary, skip_bad, checksums)
    found = job.run(output, radius / 1e3, by_probability)
    columns = {
        key: values[:top] for key, values in _screening.ranked(found, by_probability).items()
    }
    summary = {
        "objects": len(job.ids),
        "epoch_utc": job.epoch.iso(),
        "approaches": len(found.time),
        "pairs_together": len(found.together),
        "radius_m": radius,
        "messages": _screening.write_cdms(cdms, found) if cdms else None,
        "output": output and str(output),
        "closest": rows_of(columns),
    }
    apart = {key: rows_of(table) for key, table in _screening.apart(found).items()}
    report(
        summary | {key: rows[: None if as_json else top] for key, rows in apart.items()}, as_json
    )
    picture(plot, lambda plot: plot.approaches(found))
