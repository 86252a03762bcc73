"""``jaxorbit lifetime``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxorbit.cli._options import FORMATS, Checksums, Json, Objects, Plot, SkipBad, writable_table
from jaxorbit.cli._report import picture, report, write_table

ORBIT = "perigee,apogee,i[,raan,argp]"


def lifetime(
    file: Annotated[Path | None, Argument(help=f"{FORMATS}.")] = None,
    orbit: Annotated[
        str | None, Option(help=f"In place of a file: {ORBIT}; mean altitudes in km, and degrees.")
    ] = None,
    epoch: Annotated[
        str | None, Option(help="UTC; by default the file's latest, or today.")
    ] = None,
    mass: Annotated[float | None, Option(help="kg, where the file has none.")] = None,
    area: Annotated[float | None, Option(help="m², where the file has none.")] = None,
    cd: Annotated[float, Option(help="Drag coefficient.")] = 2.2,
    cr: Annotated[float, Option(help="Reflectivity coefficient; 0 for no sunlight.")] = 1.3,
    limit: Annotated[float, Option(help="Years within which it must come down.")] = 25.0,
    horizon: Annotated[float, Option(help="Years after which to stop looking.")] = 100.0,
    members: Annotated[
        int | None,
        Option(min=0, help="Futures of the Sun to draw: 39 for one orbit, none for a catalog."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="Of that draw.")] = 0,
    remedy: Annotated[
        bool | None,
        Option(help="Find the least burn or drag area that meets the limit; for one orbit, yes."),
    ] = None,
    objects: Objects = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Write a CSV of all.")] = None,
    skip_bad: SkipBad = False,
    checksums: Checksums = True,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find when orbits come down, and whether that is within a limit.

    The forces are 8x8 gravity, the Sun, the Moon, sunlight and NRLMSISE-00, averaged. Element sets
    with no --mass and --area take their drag from B*, which is only a rough guide.

    Example: jaxorbit lifetime --orbit 500,520,97.5 --mass 100 --area 1.5 --epoch 2027-01-01
    """
    from jaxorbit.cli._lifetime.fleet import Craft, from_file, from_option
    from jaxorbit.cli._lifetime.study import MEMBERS, Study

    if (file is None) == (orbit is None):
        raise ValueError(f"Give a file of orbits, or --orbit {ORBIT}.")
    if not 0 < limit <= horizon <= 300:
        raise ValueError("--limit must be positive, and --horizon from there to 300 years.")
    writable_table(output, [file])
    craft = Craft(mass, area, cd, cr)
    if file is None:
        fleet = from_option(orbit or "", ORBIT, epoch, craft)
    else:
        fleet = from_file(file, objects, skip_bad, checksums, epoch, craft)
    is_one = len(fleet.ids) == 1
    members = MEMBERS * is_one if members is None else members
    study = Study(fleet, limit, horizon, members, seed)
    table = study.table(is_one if remedy is None else remedy)
    if output:
        write_table(output, table)
    report(study.summary(table, as_json), as_json)
    picture(plot, study.draw)
