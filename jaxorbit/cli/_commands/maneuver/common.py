"""What the ``maneuver`` commands share."""

import math
from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import Plot
from jaxorbit.cli._report import picture, report

Initial = Annotated[float, Argument(help="Altitude of the first circular orbit, km.")]
Final = Annotated[float, Argument(help="Altitude of the last circular orbit, km.")]
Turn = Annotated[float, Option("--plane-change", help="Degrees.")]
EntryAltitude = Annotated[float, Option(help="Where the atmosphere begins, km.")]
EntryAngle = Annotated[float, Option(help="Flight-path angle at entry, negative, degrees.")]


def radii(body: str, *altitudes: float) -> tuple[Any, list[float]]:
    center = jo.constants.body(body)
    if not all(0 <= altitude < math.inf for altitude in altitudes):
        raise ValueError("Altitudes are in km above the surface, and cannot be negative.")
    return center, [center.radius + altitude for altitude in altitudes]


def draw_conics(plot: Any, center: Any, *arcs: tuple[str, Any, float, float, float]) -> Any:
    """Each arc is a label, a conic, its periapsis's direction, and the first and last anomaly."""
    import numpy as np

    ax = None
    for label, conic, argp, first, last in arcs:
        orbit = jo.elements.Classical(
            p=conic.p, e=conic.e, argp=argp, nu=np.linspace(first, last, 400)
        )
        ax = plot.orbit(
            jo.elements.to_state(orbit, center.mu), radius=center.radius, ax=ax, label=label
        )
    ax.legend(loc="upper right")  # type: ignore[union-attr]
    return ax


def circle(label: str, radius: float) -> tuple[str, Any, float, float, float]:
    return label, jo.elements.Conic(radius), 0.0, 0.0, 2 * math.pi


def report_crossings(found: Any, orbits: list[Any], center: Any, plot: Plot, as_json: bool) -> None:
    import numpy as np

    angles = {
        "latitude_argument_1": found.argument_of_latitude1,
        "latitude_argument_2": found.argument_of_latitude2,
    }
    angles |= {
        "true_anomaly_1": found.nu1,
        "true_anomaly_2": found.nu2,
        "pitch": found.burn.pitch,
        "yaw": found.burn.yaw,
    }
    rows = [
        {"dv_m_s": 1e3 * found.burn.dv[k]}
        | {f"{key}_deg": math.degrees(x[k]) for key, x in angles.items()}
        for k in (0, 1)
        if found.ok[k]
    ]
    if not rows:
        raise ValueError(
            "The two orbits do not meet, so no single burn joins them; "
            "try `maneuver hohmann` or raise --tolerance."
        )
    report({"angle_between_planes_deg": math.degrees(found.plane_angle), "burns": rows}, as_json)
    turns = [np.linspace(-1, 1, 400) * (math.pi if o.e < 1 else 2.0) for o in orbits]
    paths = [
        jo.elements.to_state(o._with(nu=nu), center.mu) for o, nu in zip(orbits, turns, strict=True)
    ]
    picture(plot, lambda p: p.orbit_3d(np.array(paths), radius=center.radius))
