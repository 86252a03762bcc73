"""Standard problems of trajectory optimisation, for the tests and the benchmarks."""

import json
from pathlib import Path

import numpy as np

import jaxorbit as jo
from jaxorbit import elements, optimize

CASES = json.loads((Path(__file__).parent / "cases/optimal.json").read_text())
DAY = 86400.0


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


def cassini(**options):
    case, zero = CASES["gtop_cassini1"], jo.Epoch("2000-01-01", scale="TAI")

    def planets(body, dates):
        centuries = np.asarray(dates - zero) / (36525 * DAY) + 1
        a, e, *angles = (np.polyval(c[::-1], centuries) for c in case["elements"][body].values())
        i, raan, argp, mean = np.radians(np.mod(angles, 360))
        orbit = elements.Classical(a * case["au"], e, i, raan, argp, elements.mean_to_true(mean, e))
        return elements.to_state(orbit, case["mu"])

    box = DAY * np.transpose([case["lower_bounds"], case["upper_bounds"]])
    return optimize.flybys(
        case["sequence"],
        (zero + box[0, 0], zero + box[0, 1]),
        box[1:],
        arrival=(case["target"]["periapsis"], case["target"]["e"]),
        min_periapses=case["min_periapsis"],
        ephemeris=planets,
        mu=case["mu"],
        mus=case["mu_bodies"],
        **options,
    )
