"""Averaged flights: against Orekit, against the full equations, and a thousand lifetimes."""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import DAY, EPOCH, best, once, peak_gigabytes, show

import jaxorbit as jo
from jaxorbit import atmosphere, forces

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from long_term_cases import LONG_TERM, dynamics_of, flown  # noqa: E402

YEAR = 365.25 * DAY
BATCH = 64
warnings.simplefilter("ignore", jo.JaxorbitWarning)


def averaged(names=LONG_TERM):
    """Errors and times on Orekit's cases. DSST's times are stored ones, from another machine."""
    for name in names:
        case = LONG_TERM[name]
        path, errors = flown(case)
        seconds = once(lambda case=case: flown(case)[0])
        text = f"{seconds:.2f} s (DSST {case['dsst']['cpu_s']} s); a, e, i out by "
        text += ", ".join(f"{error:.1e}" for error in errors) + f" (DSST {case['dsst']['error']})"
        if path.status == jo.Status.IMPACT:
            text += f"; {path.end_time / DAY:.2f} days (Orekit {case['lifetime_days']})"
        show(name, text)


def _rates(case, days):
    """Seconds an orbit-day of the averaged and the full equations, for a batch."""
    dynamics = dynamics_of(case)
    states = jo.kepler.propagate(case["state0"], np.linspace(0, 60, BATCH))
    spans = {"averaged": min(5 * YEAR, 0.8 * case["times_s"][-1]), "cartesian": days * DAY}

    def flight(kind):
        given = {"mass": case["mass_kg"], "formulation": kind}
        return lambda: jo.propagate(dynamics, states, [spans[kind]], **given).states

    return best(*map(flight, spans), rounds=2) / np.array(list(spans.values())) * DAY / BATCH


def averaged_against_full(
    names=("sso-700", "decay-450", "gto", "gps", "geo-uncontrolled", "geo-high-area"),
):
    for name in names:
        ours, full = _rates(LONG_TERM[name], 4 if name[:3] in ("sso", "dec") else 60)
        show(name, f"{1e6 * ours:.1f} µs an orbit-day, {full / ours:.1f}× the full equations")


def lifetimes(count=1000):
    """From 400 to 700 km, 0.005 to 0.03 m²/kg, each under its own future Sun."""
    rng = np.random.default_rng(0)
    a = jo.constants.EARTH_RADIUS + rng.uniform(400, 700, count)
    angles = rng.uniform(0, 2 * np.pi, (3, count))
    orbits = jo.elements.Classical(
        a, rng.uniform(0, 0.01, count), rng.uniform(0.4, 1.8, count), *angles
    )
    air = atmosphere.NRLMSISE00(atmosphere.SolarCycles(count))
    drag = forces.Drag(area=rng.uniform(0.5, 3, count), atmosphere=air)
    bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
    dynamics = jo.Dynamics(forces.Gravity(8), *bodies, drag, epoch=EPOCH)
    given = {"mass": 100.0, "min_altitude": 120.0, "formulation": "averaged"}
    paths = []

    def fly():
        paths.append(jo.propagate(dynamics, jo.elements.to_state(orbits), [25 * YEAR], **given))
        return paths[-1]

    show("With compilation", f"{once(fly):.0f} s, {peak_gigabytes():.1f} GB")
    codes, counts = np.unique(paths[0].status, return_counts=True)
    ends = ", ".join(f"{n} {jo.Status(code).name}" for code, n in zip(codes, counts, strict=True))
    show(
        "Flown",
        f"{paths[0].end_time.sum() / YEAR:,.0f} years, {paths[0].steps.sum():,} steps; {ends}",
    )
