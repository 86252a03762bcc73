"""``jaxorbit maneuver aeroassist``."""

import math
from typing import Annotated

from typer import Option

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    Arc,
    EntryAltitude,
    EntryAngle,
    Final,
    Initial,
    circle,
    draw_conics,
    echoed,
    radii,
)
from jaxorbit.cli._options import Body, Json, Plot, radians
from jaxorbit.cli._report import picture, report


def aeroassist(
    initial: Initial,
    final: Final,
    entry_altitude: EntryAltitude = 120.0,
    entry_angle: EntryAngle = -3.0,
    exit_angle: Annotated[
        float, Option(help="Flight-path angle on leaving the air, degrees.")
    ] = 1.0,
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Come down to a low orbit by braking in the air, and compare with Hohmann's transfer.

    Example: jaxorbit maneuver aeroassist 35786 300
    """
    if not initial > final > entry_altitude:
        raise ValueError("The first orbit must be above the last, and both above --entry-altitude.")
    center, (r1, r2, edge) = radii(body, initial, final, entry_altitude)
    angles = (
        radians(entry_angle, "--entry-angle", -90, 0),
        radians(exit_angle, "--exit-angle", 0, 90),
    )
    a = jo.maneuvers.aeroassist(r1, r2, edge, *angles, mu=center.mu)
    result = {
        "deorbit_dv_m_s": 1e3 * a.descent.dv,
        "circularize_dv_m_s": 1e3 * a.circularize.dv,
        "total_dv_m_s": 1e3 * a.dv,
    }
    report(
        result
        | {
            "hohmann_dv_m_s": 1e3 * a.hohmann.dv,
            "entry_speed_km_s": a.descent.entry.speed,
            "exit_speed_km_s": a.exit.speed,
        }
        | echoed(center, initial=r1, final=r2, entry=edge),
        as_json,
    )
    descent = Arc("Descent", a.descent.arc, 0.0, math.pi, float(a.descent.entry.nu))
    arcs = circle("Initial", r1), circle("Final", r2), descent
    marks = {f"{1e3 * a.descent.dv:,.1f} m/s": -r1}
    title = f"Aero-assist; a last burn of {1e3 * a.circularize.dv:,.1f} m/s follows the pass"
    picture(plot, lambda p: draw_conics(p, center, title, marks, *arcs))
