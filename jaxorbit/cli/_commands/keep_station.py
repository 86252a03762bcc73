"""``jaxorbit keep-station``."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from jaxorbit.cli._options import Json, Plot, writable_table
from jaxorbit.cli._report import picture, report, write_table


def keep_station(
    mass: Annotated[float, Option(help="kg at the start.")],
    area: Annotated[float, Option(help="m², for drag and sunlight.")],
    altitude: Annotated[
        str | None, Option(help="Hold a band of mean altitude: low,high in km.")
    ] = None,
    repeat: Annotated[
        str | None, Option(help="Hold a repeating ground track: revolutions,days.")
    ] = None,
    longitude: Annotated[
        float | None, Option(help="Hold a geostationary slot, in degrees east.")
    ] = None,
    inclination: Annotated[
        float | None,
        Option(help="Degrees; sun-synchronous by default. For a slot it is the limit, 0.05."),
    ] = None,
    half_width: Annotated[
        float | None, Option(help="Of a track, 1 km by default; of a slot, 0.05 degrees.")
    ] = None,
    duration: Annotated[str, Option(help="How long to hold it.")] = "1y",
    epoch: Annotated[str | None, Option(help="UTC; today by default.")] = None,
    isp: Annotated[float, Option(help="Specific impulse, s.")] = 220.0,
    cd: Annotated[float, Option(help="Drag coefficient.")] = 2.2,
    cr: Annotated[float, Option(help="Reflectivity coefficient; 0 for no sunlight.")] = 1.3,
    members: Annotated[
        int, Option(min=1, help="Futures of the Sun and of the burn errors to draw.")
    ] = 1,
    burn_error: Annotated[
        float, Option(min=0, help="Standard deviation of each component, in percent of the burn.")
    ] = 0.0,
    seed: Annotated[int, Option(min=0, help="Of those draws.")] = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write a CSV of the burns.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the delta-v and the propellant that hold an orbit in its box.

    The forces are 8x8 gravity, the Sun, the Moon and sunlight, and in low orbit NRLMSISE-00. The
    first member follows the forecast of the Sun. The exit code is 1 if a member leaves the box.

    Example: jaxorbit keep-station --longitude 19.2 --mass 2000 --area 30 --duration 30d
    """
    from jaxorbit.cli._keeping import Craft, Request, Study

    writable_table(output, [])
    request = Request(altitude, repeat, longitude, inclination, half_width)
    study = Study(request, Craft(mass, area, cd, cr, isp), epoch, members, seed)
    budget = study.flown(duration, burn_error / 100)
    if output:
        write_table(output, study.burns(budget))
    report(study.summary(budget), as_json)
    picture(plot, lambda pictures: pictures.station_keeping(budget, study.box))
    if not budget.in_box.all():
        raise Exit(1)
