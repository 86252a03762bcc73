"""The ``maneuver`` commands. They take altitudes over the body's equator."""

import math
from typing import Annotated, Any

from typer import Argument, Option

import jaxorbit as jo
from jaxorbit.cli._options import Body, Json, Plot, radians
from jaxorbit.cli._report import picture, report
from jaxorbit.cli._tracking import _orbit

Initial = Annotated[float, Argument(help="Altitude of the first circular orbit, km.")]
Final = Annotated[float, Argument(help="Altitude of the last circular orbit, km.")]
Turn = Annotated[float, Option("--plane-change", help="Degrees.")]
EntryAltitude = Annotated[float, Option(help="Where the atmosphere begins, km.")]
EntryAngle = Annotated[float, Option(help="Flight-path angle at entry, negative, degrees.")]


def _radii(body: str, *altitudes: float) -> tuple[Any, list[float]]:
    center = jo.constants.body(body)
    if not all(0 <= altitude < math.inf for altitude in altitudes):
        raise ValueError("Altitudes are in km above the surface, and cannot be negative.")
    return center, [center.radius + altitude for altitude in altitudes]


def _conics(plot: Any, center: Any, *arcs: tuple[str, Any, float, float, float]) -> Any:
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


def _circle(label: str, radius: float) -> tuple[str, Any, float, float, float]:
    return label, jo.elements.Conic(radius), 0.0, 0.0, 2 * math.pi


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
    center, (r1, r2) = _radii(body, initial, final)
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
        },
        as_json,
    )
    first = math.pi * (r2 < r1)
    picture(
        plot,
        lambda p: _conics(
            p,
            center,
            _circle("Initial", r1),
            _circle("Final", r2),
            ("Transfer", t.arcs[0], first, first, first + math.pi),
        ),
    )


def _crossings(found: Any, orbits: list[Any], center: Any, plot: Plot, as_json: bool) -> None:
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


def plane_change(
    altitude: Annotated[float, Argument(help="Of the circular orbit, km.")],
    inclination: Annotated[tuple[float, float], Option(help="Before and after, degrees.")],
    node: Annotated[
        tuple[float, float], Option(help="Right ascension of the node before and after, degrees.")
    ] = (0.0, 0.0),
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Turn a circular orbit to a new inclination and node, at either of two places.

    Example: jaxorbit maneuver plane-change 185 --inclination 28.5 45 --node 100 120
    """
    center, (radius,) = _radii(body, altitude)
    planes = zip(inclination, node, strict=True)
    old, new = (
        jo.elements.Classical(
            radius, 0.0, radians(i, "--inclination", 0, 180), radians(n, "--node")
        )
        for i, n in planes
    )
    _crossings(
        jo.maneuvers.plane_change(old, new.i, new.raan, mu=center.mu),
        [old, new],
        center,
        plot,
        as_json,
    )


def intersect(
    first: Annotated[str, Argument(help="a,e,i,raan,argp in km and degrees.")],
    second: Annotated[str, Argument(help="The same, for the orbit to reach.")],
    tolerance: Annotated[float, Option(help="How near counts as meeting, km.")] = 0.001,
    body: Body = "earth",
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find where two orbits cross, and the burn from one to the other.

    Example: jaxorbit maneuver intersect 6678.4,0.0075,28.5,0,30 18953.14,0.6556,28.5,0,300
    """
    center = jo.constants.body(body)
    orbits = [_orbit(text, "An orbit", body, "a,e[,i,raan,argp]")[0] for text in (first, second)]
    _crossings(
        jo.maneuvers.intersections(orbits[0], orbits[1], tolerance=tolerance, mu=center.mu),
        orbits,
        center,
        plot,
        as_json,
    )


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

    center, (radius, old, new) = _radii(body, perigee, apogee, new_apogee)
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
        },
        as_json,
    )
    times, dynamics = (
        np.linspace(0, b.duration, 100),
        jo.Dynamics(jo.forces.PointMass(center.mu), b.thrust),
    )
    picture(
        plot,
        lambda p: p.elements(
            times, jo.propagate(dynamics, b.state, times, mass=mass).states, mu=center.mu
        ),
    )


def low_thrust(
    initial: Initial,
    final: Final,
    plane_change: Turn = 0.0,
    acceleration: Annotated[float | None, Option(help="Constant, m/s².")] = None,
    force: Annotated[float | None, Option(help="Constant thrust, N.")] = None,
    power: Annotated[float | None, Option(help="Electric power, kW.")] = None,
    efficiency: Annotated[float, Option(help="The share of that power in the jet.")] = 0.65,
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
    center, (r1, r2) = _radii(body, initial, final)
    thrust = (
        force if power is None else jo.rocket.electric_thruster(1e3 * power, efficiency, isp).force
    )
    push, turn = (
        None if acceleration is None else acceleration / 1e3,
        radians(plane_change, "--plane-change", -114.5, 114.5),
    )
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
        | {"thrust_n": s.force, "propellant_kg": s.propellant, "final_mass_kg": s.final_mass},
        as_json,
    )
    picture(plot, lambda p: p.spiral(s))


def deorbit(
    altitude: Annotated[
        float, Argument(help="Of the burn: a circular orbit's, or the apogee's, km.")
    ],
    perigee: Annotated[float | None, Option(help="Of an elliptical orbit, km.")] = None,
    entry_altitude: EntryAltitude = 120.0,
    entry_angle: EntryAngle = -2.0,
    inclination: Annotated[float, Option(help="Degrees, for the Earth-relative values.")] = 0.0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """The retro burn that meets the Earth's atmosphere at a chosen angle.

    Example: jaxorbit maneuver deorbit 400 --entry-altitude 121.92 --entry-angle -2
    """
    center, (radius, other, edge) = _radii(
        "earth", altitude, altitude if perigee is None else perigee, entry_altitude
    )
    if altitude <= entry_altitude:
        raise ValueError("The orbit must be above --entry-altitude.")
    angle, i = (
        radians(entry_angle, "--entry-angle", -90, 0),
        radians(inclination, "--inclination", 0, 180),
    )
    d = jo.maneuvers.deorbit(radius, edge, angle, other_apse=other, i=i)
    result = {
        "dv_m_s": 1e3 * d.dv,
        "time_to_entry_min": d.duration / 60,
        "entry_speed_km_s": d.entry.speed,
        "relative_speed_km_s": d.relative_speed,
    }
    report(
        result
        | {
            "relative_angle_deg": math.degrees(d.relative_flight_path_angle),
            "perigee_km": d.arc.periapsis - center.radius,
        },
        as_json,
    )
    before = (
        "Initial",
        jo.elements.Conic.from_apses(radius, other),
        math.pi * (other > radius),
        0.0,
        2 * math.pi,
    )
    picture(
        plot,
        lambda p: _conics(p, center, before, ("Descent", d.arc, 0.0, math.pi, float(d.entry.nu))),
    )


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
    center, (r1, r2, edge) = _radii(body, initial, final, entry_altitude)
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
        },
        as_json,
    )
    picture(
        plot,
        lambda p: _conics(
            p,
            center,
            _circle("Initial", r1),
            _circle("Final", r2),
            ("Descent", a.descent.arc, 0.0, math.pi, float(a.descent.entry.nu)),
        ),
    )


COMMANDS: tuple[Any, ...] = (
    hohmann,
    plane_change,
    intersect,
    finite_burn,
    low_thrust,
    deorbit,
    aeroassist,
)
