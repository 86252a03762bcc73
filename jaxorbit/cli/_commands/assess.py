"""``jaxorbit assess``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import Json, Plot
from jaxorbit.cli._report import picture, report


def assess(
    file: Annotated[Path, Argument(help="A conjunction data message: KVN, XML, JSON or CSV.")],
    radius: Annotated[
        float | None, Option(help="The sum of the two radii in metres; by default the message's.")
    ] = None,
    message: Annotated[
        int | None, Option(min=1, help="Which message, from 1, if the file has several.")
    ] = None,
    samples: Annotated[int, Option(min=0, help="Also run Monte Carlo with this many pairs.")] = 0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Weigh the risk of a collision. If the usual probability does not hold, add the 3-D one.

    Example: jaxorbit assess warning.cdm --radius 15 --plot plane.png
    """
    import numpy as np

    messages = jo.io.read_cdms(file)
    count = len(messages)
    if (message is None and count > 1) or (message or 1) > count:
        raise ValueError(f"{file} holds {count} of them; give --message, from 1 to {count}.")
    cdm = messages[(message or 1) - 1]
    size = cdm.radius if radius is None else radius / 1e3
    if size is None or not size > 0:
        raise ValueError("The size of the objects is needed; give --radius, their sum in metres.")
    first, second = cdm.first, cdm.second
    given: Any = first.state, first.covariance, second.state, second.covariance, size
    mu = jo.constants.body(cdm.center).mu
    risk = jo.conjunctions.probability(*given, mu=mu)
    relative = second.state - first.state
    summary = {
        "first": f"{first.name} ({first.designator})",
        "second": f"{second.name} ({second.designator})",
        "closest_approach_utc": cdm.epoch.iso(),
        "distance_m": 1e3 * np.linalg.norm(relative[:3]),
        "miss_in_RTN_m": 1e3 * np.asarray(jo.frames.rtn(first.state)) @ relative[:3],
        "speed_km_s": np.linalg.norm(relative[3:]),
        "radius_m": 1e3 * size,
        "sigmas_on_the_plane_m": 1e3 * np.asarray(risk.sigma),
        "stated_probability": cdm.probability,
        "probability": risk.value,
        "trusted": risk.trusted,
    }
    if not risk.trusted:
        curved = jo.conjunctions.probability_3d(*given, mu=mu)
        summary["probability_3d"] = curved.value
        summary["remark"] = None if curved.ok else "The 3-D integral failed; try --samples."
    if samples:
        sampled = jo.conjunctions.monte_carlo(*given, mu=mu, samples=samples, progress=True)
        summary |= {"sampled_probability": sampled.value, "probability_error": sampled.error}
    report(summary, as_json)
    picture(plot, lambda plot: plot.encounter(risk, size))
