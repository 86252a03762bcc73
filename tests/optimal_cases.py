"""Standard problems of trajectory optimisation, for the tests and the benchmarks."""

import json
from pathlib import Path

import numpy as np

import jaxorbit as jo
from jaxorbit import elements, optimize

CASES = json.loads((Path(__file__).parent / "cases/optimal.json").read_text())
_TOPS_LINES = (Path(__file__).parent / "cases/tops.jsonl").read_text().splitlines()
TOPS = {case["id"]: case for case in map(json.loads, _TOPS_LINES)}
DAY = 86400.0
GTOP_ZERO = jo.Epoch("2000-01-01", scale="TAI")
CASSINI2_BEST = 8.383  # km/s, as published


def two_body(case):
    return jo.Dynamics(jo.forces.PointMass(case["mu"]))


def engine(case):
    return {"mass": case["mass0"], "force": case["thrust"], "isp": case["isp"]}


def flown_again(dynamics, state, plan, mass=None):
    """The final state and mass."""
    path = jo.propagate(dynamics.with_forces(*plan.burns), state, [plan.end], mass=mass, rtol=1e-13)
    return np.asarray(path.states)[0], None if mass is None else float(path.mass[0])


def rendezvous(name, **options):
    case = CASES[name]
    start, target = (two_body(case), case["state0"]), optimize.State(case["target"]["state"])
    if "thrust" in case:
        return optimize.low_thrust(
            *start, **engine(case), target=target, end=case["tof"], **options
        )
    return optimize.impulsive(*start, [target], count=4, end=case["tof"], **options)


def gtop_planets(body, dates):
    case = CASES["gtop_cassini1"]
    centuries = np.asarray(dates - GTOP_ZERO) / (36525 * DAY) + 1
    a, e, *angles = (np.polyval(c[::-1], centuries) for c in case["elements"][body].values())
    i, raan, argp, mean = np.radians(np.mod(angles, 360))
    orbit = elements.Classical(a * case["au"], e, i, raan, argp, elements.mean_to_true(mean, e))
    return elements.to_state(orbit, case["mu"])


def _gtop_tour(lower, upper, **options):
    case = CASES["gtop_cassini1"]
    box = DAY * np.transpose([lower, upper])
    window = GTOP_ZERO + box[0, 0], GTOP_ZERO + box[0, 1]
    model = {"ephemeris": gtop_planets, "mu": case["mu"], "mus": case["mu_bodies"]}
    return optimize.flybys(case["sequence"], window, box[1:], **model, **options)


def cassini(**options):
    case = CASES["gtop_cassini1"]
    return _gtop_tour(
        case["lower_bounds"],
        case["upper_bounds"],
        arrival=(case["target"]["periapsis"], case["target"]["e"]),
        min_periapses=case["min_periapsis"],
        **options,
    )


def cassini2(
    lower=(-1000, 100, 100, 30, 400, 800), upper=(0, 400, 500, 300, 1600, 2200), **options
):
    """ESA's GTOP problem. The bounds are on the launch date and the legs, in days."""
    return _gtop_tour(
        lower,
        upper,
        launch_speed=(3.0, 5.0),
        min_periapses={"venus": 1.05 * 6052, "earth": 1.15 * 6378, "jupiter": 1.7 * 71492},
        max_periapses={"venus": 6 * 6052, "earth": 6.5 * 6378, "jupiter": 291 * 71492},
        powered=False,
        deep_space=(0.01, 0.9),
        **options,
    )


def tops_two_body(name):
    """One of ESA's TOPS problems, as the arguments and the options of ``low_thrust``."""
    case = TOPS[name]
    km = 1.0 if case["mu"] == 398601.877 else 1e-3 * case["L"]  # three are given in km
    speed, mass = km / case["TIME"], case["m_s"] * case["MASS"]
    mu = case["mu"] * km * speed**2
    ends = np.array([case["state_s"], case["state_f"]])
    least, most = case["TIME"] * np.array(case["tof_bounds"])
    options = {
        "mass": mass,
        "force": 1e3 * case["max_thrust"] * case["MASS"] * speed / case["TIME"],
        "isp": 1e3 * case["veff"] * speed / jo.constants.G0,
        "end": least if least == most else optimize.Between(least, most),
    }
    if name.startswith("mee"):
        options["revolutions"] = int((ends[1, 5] - ends[0, 5]) / (2 * np.pi) + 1e-9)
        states = elements.to_state(elements.Equinoctial(*(ends * [km, *[1] * 5]).T), mu)
    else:
        states = ends * np.repeat([km, speed], 3)
    first, last = np.asarray(states)
    return (jo.Dynamics(jo.forces.PointMass(mu)), first), options | {"target": optimize.State(last)}


def tops_three_body(name):
    """Likewise, for ``threebody.low_thrust``."""
    case = TOPS[name]
    options = {
        "thrust": case["max_thrust"] / case["m_s"],
        "exhaust_speed": case["veff"],
        "duration": tuple(case["tof_bounds"]),
    }
    return (case["state_s"], case["state_f"], case["mu_cr3bp"]), options
