"""``jaxorbit maneuver finite-burn``."""

from typing import Annotated

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    echoed,
    radii,
)
from jaxorbit.cli._options import Body, Json, Plot
from jaxorbit.cli._report import picture, report


def finite_burn(
    perigee: Annotated[float, Argument(help="Altitude of the burn, km.")],
    apogee: Annotated[float, Argument(help="Altitude of the opposite apse, km.")],
    new_apogee: Annotated[float, Argument(help="The altitude to move it to, km.")],
    force: Annotated[float, Option(help="Thrust, N.")],
    isp: Annotated[float, Option(help="Specific impulse, s.")],
    mass: Annotated[float, Option(help="kg.")],
    steering: Annotated[str, Option(help="velocity, horizontal or linear-pitch.")] = "velocity",
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Size a burn as an impulse, fly it, and see the orbit that it really reaches.

    Example: jaxorbit maneuver finite-burn 300 300 500 --force 400 --isp 300 --mass 4000
    """
    import numpy as np

    center, (radius, old, new) = radii(body, perigee, apogee, new_apogee)
    b = jo.maneuvers.finite_burn(
        radius,
        old,
        new,
        force=force,
        isp=isp,
        mass=mass,
        steering=steering.replace("-", "_"),
        mu=center.mu,
    )
    if not b.ok:
        raise ValueError(jo.Status(int(b.status)).message)
    result = {
        "ideal_dv_m_s": 1e3 * b.ideal_dv,
        "delivered_dv_m_s": 1e3 * b.dv,
        "gravity_loss_m_s": 1e3 * b.gravity_loss,
    }
    result |= {"duration_s": b.duration, "propellant_kg": b.propellant}
    report(
        result
        | {
            "perigee_km": b.orbit.periapsis - center.radius,
            "apogee_km": b.orbit.apoapsis - center.radius,
        }
        | echoed(center, burn=radius, old_apse=old, wanted_apse=new),
        as_json,
    )
    times = np.linspace(0, b.duration, 100)
    dynamics = jo.Dynamics(jo.forces.PointMass(center.mu), b.thrust)
    picture(
        plot,
        lambda p: p.elements(
            times, jo.propagate(dynamics, b.state, times, mass=mass).states, mu=center.mu
        ),
    )
