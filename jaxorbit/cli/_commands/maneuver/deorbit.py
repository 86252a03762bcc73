"""``jaxorbit maneuver deorbit``."""

import math
from typing import Annotated

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    Arc,
    EntryAltitude,
    EntryAngle,
    draw_conics,
    echoed,
    radii,
)
from jaxorbit.cli._options import Json, Plot, radians
from jaxorbit.cli._report import picture, report


def deorbit(
    altitude: Annotated[
        float, Argument(help="Of the burn: a circular orbit's, or the apogee's, km.")
    ],
    perigee: Annotated[float | None, Option(help="Of an elliptical orbit, km.")] = None,
    entry_altitude: EntryAltitude = 120.0,
    entry_angle: EntryAngle = -2.0,
    inclination: Annotated[float, Option(help="Degrees, for the Earth-relative values.")] = 0.0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """The retro burn that meets the Earth's atmosphere at a chosen angle.

    Example: jaxorbit maneuver deorbit 400 --entry-altitude 121.92 --entry-angle -2
    """
    center, (radius, other, edge) = radii(
        "earth", altitude, altitude if perigee is None else perigee, entry_altitude
    )
    if altitude <= entry_altitude:
        raise ValueError("The orbit must be above --entry-altitude.")
    angle = radians(entry_angle, "--entry-angle", -90, 0)
    i = radians(inclination, "--inclination", 0, 180)
    d = jo.maneuvers.deorbit(radius, edge, angle, other_apse=other, i=i)
    result = {
        "dv_m_s": 1e3 * d.dv,
        "time_to_entry_min": d.duration / 60,
        "entry_speed_km_s": d.entry.speed,
        "relative_speed_km_s": d.relative_speed,
    }
    report(
        result
        | {
            "relative_angle_deg": math.degrees(d.relative_flight_path_angle),
            "perigee_km": d.arc.periapsis - center.radius,
        }
        | echoed(center, burn=radius, opposite_apse=other, entry=edge),
        as_json,
    )
    before = Arc("Initial", jo.elements.Conic.from_apses(radius, other), math.pi * (other > radius))
    descent = Arc("Descent", d.arc, 0.0, math.pi, float(d.entry.nu))
    marks = {f"{1e3 * d.dv:,.1f} m/s": -radius}
    picture(plot, lambda p: draw_conics(p, center, "De-orbit burn", marks, before, descent))
