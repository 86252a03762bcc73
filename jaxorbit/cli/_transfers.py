"""``lambert`` and ``porkchop``."""

from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import Body, Json, Plot, fields, seconds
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

    center, time = jo.constants.body(body), seconds(tof, "--tof")
    start, end = fields(r1, "--r1", "x,y,z"), fields(r2, "--r2", "x,y,z")
    pole = None if normal is None else fields(normal, "--normal", "x,y,z")
    arc = jo.lambert.solve(start, end, time, center.mu, revs, not retrograde, long_period, pole)
    if not arc.ok:
        hint = " Allow more time or fewer --revs." * (revs > 0)
        raise ValueError(jo.Status(int(arc.status)).message.replace("normal=", "--normal") + hint)
    state = np.r_[start, arc.v1]
    orbit = jo.elements.from_state(state[None], center.mu)
    shape = {
        "a_km": orbit.a,
        "e": orbit.e,
        "i_deg": np.degrees(orbit.i),
        "periapsis_altitude_km": orbit.conic(center.mu).periapsis - center.radius,
    }
    report(
        {"v1_km_s": arc.v1, "v2_km_s": arc.v2} | {key: value[0] for key, value in shape.items()},
        as_json,
    )
    picture(
        plot,
        lambda p: p.orbit_3d(
            jo.kepler.propagate(state, np.linspace(0, time, 400), center.mu), radius=center.radius
        ),
    )


def porkchop(
    origin: Annotated[str, Argument(help="The planet to leave.")],
    target: Annotated[str, Argument(help="The planet to reach.")],
    depart: Annotated[tuple[str, str], Option(help="The first and last departure date.")],
    arrive: Annotated[tuple[str, str], Option(help="The first and last arrival date.")],
    points: Annotated[
        int, Option(min=2, max=3000, help="Dates along each side of the grid.")
    ] = 200,
    revs: Annotated[int, Option(help="Whole revolutions of the Sun on the way.")] = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Search departure and arrival dates for the cheapest transfers.

    Example: jaxorbit porkchop earth mars --depart 2020-05-01 2020-10-01
    --arrive 2020-12-01 2021-09-01
    """
    import numpy as np

    if jo.constants.body(origin) == jo.constants.body(target) or "sun" in (
        origin.lower(),
        target.lower(),
    ):
        raise ValueError("Name two different bodies other than the Sun.")
    leave, reach = (
        jo.Epoch(a) + np.linspace(0, jo.Epoch(b) - jo.Epoch(a), points) for a, b in (depart, arrive)
    )
    grid = jo.interplanetary.porkchop(origin, target, leave, reach, revs=revs)
    if not grid.ok.any():
        raise ValueError(
            "No transfer exists; the arrivals must follow the departures, "
            "by long enough for --revs."
        )

    def best(name: str, cost: Any) -> dict[str, Any]:
        at = np.unravel_index(np.nanargmin(cost), cost.shape)
        dates = {"departure_utc": leave[at[0]].iso()[:10], "arrival_utc": reach[at[1]].iso()[:10]}
        return (
            {"least": name}
            | dates
            | {
                "flight_days": grid.tof[at] / 86400,
                "c3_km2_s2": grid.c3[at],
                "arrival_speed_km_s": grid.arrival_speed[at],
            }
        )

    costs = {
        "launch energy": grid.c3,
        "arrival speed": grid.arrival_speed,
        "sum of excess speeds": grid.c3**0.5 + grid.arrival_speed,
    }
    report({"transfers": [best(name, np.asarray(cost)) for name, cost in costs.items()]}, as_json)
    picture(plot, lambda p: p.porkchop(grid, leave, reach))
