"""``jaxorbit lambert``."""

from typing import Annotated, Any

from typer import Option

import jaxorbit as jo
from jaxorbit.cli._options import Body, Json, Plot, fields, ignored, seconds
from jaxorbit.cli._report import picture, report


def lambert(
    r1: Annotated[str, Option(help="The first position x,y,z in km.")],
    r2: Annotated[str, Option(help="The second position.")],
    tof: Annotated[str, Option(help="Time of flight.")],
    revs: Annotated[int, Option(help="Whole revolutions on the way.")] = 0,
    retrograde: Annotated[
        bool, Option("--retrograde", help="Go clockwise about +z, or about --normal.")
    ] = False,
    long_period: Annotated[
        bool, Option("--long-period", help="With revolutions, take the larger orbit.")
    ] = False,
    normal: Annotated[str | None, Option(help="x,y,z; fixes the plane of a 180° transfer.")] = None,
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the orbit that joins two positions in a given time.

    Example: jaxorbit lambert --r1 7000,0,0 --r2 0,12000,1000 --tof 45m
    """
    import numpy as np

    center = jo.constants.body(body)
    time = seconds(tof, "--tof")
    start = fields(r1, "--r1", "x,y,z")
    end = fields(r2, "--r2", "x,y,z")
    if long_period and not revs:
        ignored(["long_period"], "without --revs")
    pole = None if normal is None else fields(normal, "--normal", "x,y,z")
    arc = jo.lambert.solve(start, end, time, center.mu, revs, not retrograde, long_period, pole)
    if not arc.ok:
        hint = " Allow more time or fewer --revs." if revs else ""
        raise ValueError(jo.Status(int(arc.status)).message.replace("normal=", "--normal") + hint)
    state = np.r_[start, arc.v1]
    orbit = jo.elements.from_state(state[None], center.mu)
    shape = {
        "start_radius_km": np.linalg.norm([start], axis=1),
        "start_altitude_km": np.linalg.norm([start], axis=1) - center.radius,
        "a_km": orbit.a,
        "e": orbit.e,
        "i_deg": np.degrees(orbit.i),
        "periapsis_altitude_km": orbit.conic(center.mu).periapsis - center.radius,
    }
    report(
        {"v1_km_s": arc.v1, "v2_km_s": arc.v2} | {key: value[0] for key, value in shape.items()},
        as_json,
    )

    def draw(plot: Any) -> Any:
        states = jo.kepler.propagate(state, np.linspace(0, time, 400), center.mu)
        ax = plot.orbit_3d(states, radius=center.radius, names=["Transfer"])
        ax.set_title(f"Lambert's arc, in {time / 60:,.1f} min")
        return ax

    picture(plot, draw)
