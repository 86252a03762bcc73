"""``jaxorbit maneuver plane-change``."""

from typing import Annotated

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    radii,
    report_crossings,
)
from jaxorbit.cli._options import Body, Json, Plot, radians


def plane_change(
    altitude: Annotated[float, Argument(help="Of the circular orbit, km.")],
    inclination: Annotated[tuple[float, float], Option(help="Before and after, degrees.")],
    node: Annotated[
        tuple[float, float], Option(help="Right ascension of the node before and after, degrees.")
    ] = (0.0, 0.0),
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Turn a circular orbit to a new inclination and node, at either of two places.

    Example: jaxorbit maneuver plane-change 185 --inclination 28.5 45 --node 100 120
    """
    center, (radius,) = radii(body, altitude)
    planes = zip(inclination, node, strict=True)
    old, new = (
        jo.elements.Classical(
            radius, 0.0, radians(i, "--inclination", 0, 180), radians(n, "--node")
        )
        for i, n in planes
    )
    report_crossings(
        jo.maneuvers.plane_change(old, new.i, new.raan, mu=center.mu),
        [old, new],
        center,
        plot,
        as_json,
    )
