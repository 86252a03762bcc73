"""What the ``maneuver`` commands share."""

import math
from typing import Annotated, Any, NamedTuple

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


def echoed(center: Any, **radii: float) -> dict[str, Any]:
    """The distances that a command has used, both ways."""
    rows = [
        {"place": name.replace("_", " "), "altitude_km": r - center.radius, "radius_km": r}
        for name, r in radii.items()
    ]
    return {"body": center.name, "body_radius_km": center.radius, "distances": rows}


class Arc(NamedTuple):
    """A part of a conic, between two true anomalies. ``tilt`` turns its plane about the x axis."""

    label: str
    conic: Any
    argp: float = 0.0
    first: float = 0.0
    last: float = 2 * math.pi
    tilt: float = 0.0


def circle(label: str, radius: float, tilt: float = 0.0) -> Arc:
    return Arc(label, jo.elements.Conic(radius), tilt=tilt)


def _mark(ax: Any, burns: dict[str, Any]) -> None:
    for (label, place), marker in zip(burns.items(), "*PX", strict=False):
        ax.plot(*place, marker, color="tab:red", markersize=12, label=label, zorder=5)


def draw_conics(plot: Any, center: Any, title: str, burns: dict[str, float], *arcs: Arc) -> Any:
    """``burns`` are on the x axis, by their labels. A change of plane is drawn in space."""
    import numpy as np

    paths = []
    for _, conic, argp, first, last, tilt in arcs:
        anomalies = np.linspace(first, last, 400)
        orbit = jo.elements.Classical(p=conic.p, e=conic.e, i=abs(tilt), argp=argp, nu=anomalies)
        paths.append(jo.elements.to_state(orbit, center.mu))
    is_flat = not any(arc.tilt for arc in arcs)
    draw = plot.orbit if is_flat else plot.orbit_3d
    ax = draw(np.array(paths), radius=center.radius, names=[arc.label for arc in arcs])
    _mark(ax, {label: (x, 0, 0)[: 2 if is_flat else 3] for label, x in burns.items()})
    ax.set_title(title)
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1) if is_flat else None, fontsize="small")
    return ax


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
    places = {f"burn_{k + 1}": float(found.radius[k]) for k in (0, 1) if found.ok[k]}
    turn = math.degrees(found.plane_angle)
    report({"angle_between_planes_deg": turn, "burns": rows} | echoed(center, **places), as_json)
    turns = [np.linspace(-1, 1, 400) * (math.pi if o.e < 1 else 2.0) for o in orbits]
    paths = [
        jo.elements.to_state(o._with(nu=nu), center.mu) for o, nu in zip(orbits, turns, strict=True)
    ]

    def draw(plot: Any) -> Any:
        ax = plot.orbit_3d(np.array(paths), radius=center.radius, names=["Before", "After"])
        states = np.asarray(jo.elements.to_state(orbits[0]._with(nu=found.nu1), center.mu))
        labels = (f"A burn of {1e3 * dv:,.1f} m/s" for dv in found.burn.dv)
        either = {
            f"Or: {text.lower()}" if k else text: states[k, :3]
            for k, text in enumerate(labels)
            if found.ok[k]
        }
        _mark(ax, either)
        ax.set_title(f"One burn between planes {turn:.1f}° apart")
        ax.legend(loc="upper left", fontsize="small")
        return ax

    picture(plot, draw)
