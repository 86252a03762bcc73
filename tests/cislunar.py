"""The reference orbits."""

import json

import numpy as np
from reference import CASES

ORBITS = [json.loads(line) for line in (CASES / "cislunar.jsonl").read_text().splitlines()]
MOON = ORBITS[0]["mass_ratio"]
NRHO, LYAPUNOV = ORBITS[12], ORBITS[13]


def column(key, cases=ORBITS):
    return np.array([case[key] for case in cases])
