"""``jaxorbit porkchop``."""

from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import Json, Plot
from jaxorbit.cli._report import picture, report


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
