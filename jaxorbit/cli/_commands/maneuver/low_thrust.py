"""``jaxorbit maneuver low-thrust``."""

import math
from typing import Annotated, Any

from typer import Option

import jaxorbit as jo
from jaxorbit.cli._commands.maneuver.common import (
    Final,
    Initial,
    Turn,
    echoed,
    radii,
)
from jaxorbit.cli._options import Body, Json, Plot, ignored, radians
from jaxorbit.cli._report import picture, report

_EFFICIENCY = 0.65


def low_thrust(
    initial: Initial,
    final: Final,
    plane_change: Turn = 0.0,
    acceleration: Annotated[float | None, Option(help="Constant, m/s².")] = None,
    force: Annotated[float | None, Option(help="Constant thrust, N.")] = None,
    power: Annotated[float | None, Option(help="Electric power, kW.")] = None,
    efficiency: Annotated[float, Option(help="The share of that power in the jet.")] = _EFFICIENCY,
    isp: Annotated[float | None, Option(help="Specific impulse, s.")] = None,
    mass: Annotated[float | None, Option(help="kg.")] = None,
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Edelbaum's spiral between circular orbits.

    Example: jaxorbit maneuver low-thrust 622 35786 --power 10 --isp 3300 --mass 1150
    """
    if sum(x is not None for x in (acceleration, force, power)) != 1 or (
        acceleration is None and None in (isp, mass)
    ):
        raise ValueError(
            "Give --acceleration, or one of --force and --power together with --isp and --mass."
        )
    center, (r1, r2) = radii(body, initial, final)
    thrust: Any = force
    if power is not None and isp is not None:
        thrust = jo.rocket.electric_thruster(1e3 * power, efficiency, isp).force
    if power is None and efficiency != _EFFICIENCY:
        ignored(["efficiency"], "without --power")
    if acceleration is not None and (isp is None) != (mass is None):
        ignored(["isp" if mass is None else "mass"], "unless both --isp and --mass are given")
        isp = mass = None
    push = None if acceleration is None else acceleration / 1e3
    turn = radians(plane_change, "--plane-change", -114.5, 114.5)
    s = jo.maneuvers.edelbaum(
        r1, r2, turn, acceleration=push, force=thrust, mass=mass, isp=isp, mu=center.mu
    )
    result = {
        "total_dv_m_s": 1e3 * s.dv,
        "duration_days": s.duration / 86400,
        "initial_yaw_deg": math.degrees(s.initial_yaw),
    }
    report(
        result
        | {"thrust_n": s.force, "propellant_kg": s.propellant, "final_mass_kg": s.final_mass}
        | echoed(center, initial=r1, final=r2),
        as_json,
    )
    picture(plot, lambda p: p.spiral(s))
