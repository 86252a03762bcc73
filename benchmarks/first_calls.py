"""Calls as a user makes them. It runs with this checkout or with a release.

``python first_calls.py "flight(burns=2)"`` prints the CPU seconds that each expression takes.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
from common import DAY, EPOCH, low_orbits

import jaxorbit as jo
from jaxorbit import events, forces, optimize
from jaxorbit.cli._app import app

LEO = np.array([6900.0, 0, 0, 0, 5.0, 5.7])
TIMES = np.linspace(0, DAY, 145)
KINDS = {
    "j2": forces.Zonal,
    "8x8": lambda: forces.Gravity(8),
    "20x20": lambda: forces.Gravity(20),
    "sun": lambda: forces.ThirdBody("sun"),
    "moon": lambda: forces.ThirdBody("moon"),
    "drag": lambda: forces.Drag(area=4.0),
    "msis": lambda: forces.Drag(area=4.0, atmosphere=jo.atmosphere.NRLMSISE00()),
    "sunlight": lambda: forces.SolarPressure(area=4.0),
}
FULL = "20x20 sun moon drag sunlight"
ISS = """1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991
2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482
"""


def model(kinds, burns=0):
    kicks = [forces.Impulse([0.01, 0, 0], 3000.0 * (k + 1)) for k in range(burns)]
    return jo.Dynamics(*(KINDS[kind]() for kind in kinds.split()), *kicks, epoch=EPOCH)


def flight(kinds="j2 sun moon", burns=0, event=None, states=LEO):
    watched = [getattr(events, event)()] if event else []
    return jo.propagate(model(kinds, burns), states, TIMES, mass=200.0, events=watched)


def gradient(kinds):
    return jax.grad(lambda x: flight(kinds, states=x).states[-1, 0])(LEO)


def readme():
    text = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], {})


def fit(count=145):
    dynamics, times = model("8x8 drag"), np.linspace(0, DAY, count)
    seen = np.array(jo.propagate(dynamics, LEO, times, mass=200.0).states)[:, :3]
    seen += np.random.default_rng(0).normal(0, 0.01, seen.shape)
    positions = jo.estimation.Positions(times, seen, sigma=0.01)
    guess = LEO + np.array([0.1, 0, 0, 0, 1e-4, 0])
    found = jo.estimation.fit(dynamics, guess, positions, parameters=["Drag.cd"], mass=200.0)
    assert found.ok


def avoid():
    dynamics = model("8x8 drag")
    r, v = np.array(jo.propagate(dynamics, LEO, 40000.0, mass=200.0).states).reshape(2, 3)
    other = np.concatenate([r + np.array([0.03, 0.02, 0.01]), np.cross(r, v) / LEO[0]])
    spread = 0.05**2 * np.eye(3)
    encounter = jo.conjunctions.Encounter(40000.0, other, spread, spread, 0.02)
    assert jo.conjunctions.avoid(dynamics, LEO, encounter, 20000.0, mass=200.0).ok


def osculating(count=1):
    return jo.propagation.osculating_states(model("8x8 sun moon"), low_orbits(count))


def transfer(burns=2):
    """To the geostationary orbit, with an impulse at each of the first apses."""
    plans = {2: [(0.0, 2.4), (19000.0, 1.5)], 3: [(0.0, 1.2), (10100.0, 1.2), (29100.0, 1.5)]}
    kicks = [forces.Impulse([0, dv, 0], t, frame="RTN") for t, dv in plans[burns]]
    frees = [optimize.Free(kick, "dv") for kick in kicks[:-1]]
    frees.append(optimize.Free(kicks[-1], "dv", "time"))
    start = jo.elements.to_state(jo.elements.Classical(6678.0, i=0.5))
    target = optimize.Elements(a=42164.0, e=0, i=0)
    assert optimize.burns(jo.Dynamics(forces.Zonal()), start, frees, [target]).ok


def search(kind):
    """A transfer with no guess."""
    kepler, start = (
        jo.Dynamics(forces.PointMass()),
        jo.elements.to_state(jo.elements.Classical(7000.0, i=0.5)),
    )
    if kind == "impulsive":
        plan = optimize.impulsive(kepler, start, optimize.Elements(a=42164.0, e=0, i=0), count=2)
    else:
        plan = optimize.low_thrust(kepler, start, a=9000.0, i=0.4, mass=500, force=2.0, isp=3000)
    assert plan.ok


def sgp4(step):
    periods = np.geomspace(5500.0, DAY, 400)
    sets = jo.sgp4.Catalog(EPOCH, 2 * np.pi / periods, 0.001, 0.9, 0.0, 0.0, 0.0)
    return jo.sgp4.propagate(sets, np.arange(0, DAY, step))


def lambert(count):
    ends = np.random.default_rng(0).uniform(7000, 9000, (2, count, 3))
    return jo.lambert.solve(*ends, 3000.0)


def command(line):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("iss.tle").write_text(ISS)
        app(line.split(), standalone_mode=False)


def seconds(expression):
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        jax.block_until_ready(eval(expression))
    return time.process_time() - began


if __name__ == "__main__":
    print(*map(seconds, sys.argv[1:]))
