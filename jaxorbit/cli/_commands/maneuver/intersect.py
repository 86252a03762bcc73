"""``jaxorbit maneuver intersect``."""

from typing import Annotated

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    report_crossings,
)
from jaxorbit.cli._options import Body, Json, Plot


def intersect(
    first: Annotated[str, Argument(help="a,e,i,raan,argp in km and degrees.")],
    second: Annotated[str, Argument(help="The same, for the orbit to reach.")],
    tolerance: Annotated[float, Option(help="How near counts as meeting, km.")] = 0.001,
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find where two orbits cross, and the burn from one to the other.

    Example: jaxorbit maneuver intersect 6678.4,0.0075,28.5,0,30 18953.14,0.6556,28.5,0,300
    """
    from jaxorbit.cli._orbits import classical

    center = jo.constants.body(body)
    orbits = [classical(text, "An orbit", "a,e[,i,raan,argp]") for text in (first, second)]
    report_crossings(
        jo.maneuvers.intersections(orbits[0], orbits[1], tolerance=tolerance, mu=center.mu),
        orbits,
        center,
        plot,
        as_json,
    )
