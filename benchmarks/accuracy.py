"""The worst position error against Orekit over a day, by force model and tolerance."""

import sys
from pathlib import Path

from common import show

import jaxorbit as jo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import OREKIT, distance, orekit_dynamics

TOLERANCES = 1e-10, 1e-11, 1e-12, 1e-13


def accuracy():
    worst = {}
    for case in (case for case in OREKIT.values() if "forces" in case):
        flight = orekit_dynamics(case), case["state0"], case["times_s"]
        paths = (jo.propagate(*flight, mass=case["mass_kg"], rtol=rtol) for rtol in TOLERANCES)
        errors = [1e6 * distance(path.states, case["states"]) for path in paths]
        worst.setdefault(case["id"].split("-")[1], []).append(errors)
    show("mm at rtol", "".join(f"{rtol:9.0e}" for rtol in TOLERANCES))
    for name, rows in worst.items():
        columns = "".join(f"{max(column):9.2f}" for column in zip(*rows, strict=True))
        show(f"{name}, {len(rows)} orbits", columns)
