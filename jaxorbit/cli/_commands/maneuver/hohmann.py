"""``jaxorbit maneuver hohmann``."""

import math

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    Arc,
    Final,
    Initial,
    Turn,
    circle,
    draw_conics,
    echoed,
    radii,
)
from jaxorbit.cli._options import Body, Json, Plot, radians
from jaxorbit.cli._report import picture, report


def hohmann(
    initial: Initial,
    final: Final,
    plane_change: Turn = 0.0,
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Two burns between circular orbits, with the cheapest split of a plane change.

    Example: jaxorbit maneuver hohmann 300 35786 --plane-change 28.5
    """
    center, (r1, r2) = radii(body, initial, final)
    t = jo.maneuvers.hohmann(
        r1, r2, radians(plane_change, "--plane-change", -180, 180), mu=center.mu
    )
    burns = [
        {
            "time_min": time / 60,
            "dv_m_s": 1e3 * b.dv,
            "plane_change_deg": math.degrees(turn),
            "speed_before_km_s": b.speed_before,
            "speed_after_km_s": b.speed_after,
        }
        for b, time, turn in zip(t.burns, t.times, t.plane_changes, strict=True)
    ]
    report(
        {
            "total_dv_m_s": 1e3 * t.dv,
            "duration_min": t.duration / 60,
            "transfer_eccentricity": t.arcs[0].e,
            "burns": burns,
        }
        | echoed(center, initial=r1, final=r2),
        as_json,
    )
    first = math.pi * (r2 < r1)
    marks = {f"{1e3 * b.dv:,.1f} m/s": x for b, x in zip(t.burns, (r1, -r2), strict=True)}
    arcs = (
        circle("Initial", r1),
        circle("Final", r2, math.radians(plane_change)),
        Arc("Transfer", t.arcs[0], first, first, first + math.pi, float(t.plane_changes[0])),
    )
    title = "Hohmann transfer" + (
        f", turning the plane by {abs(plane_change):g}°" if plane_change else ""
    )
    picture(plot, lambda p: draw_conics(p, center, title, marks, *arcs))
