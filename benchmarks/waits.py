"""What a user waits for: whole processes, and changes to a call that has been compiled."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import show

ROOT = Path(__file__).parents[1]
ISS = """1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991
2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482
"""
ORBIT = "epoch,x,y,z,vx,vy,vz\n2024-03-01T00:00:00,7000,0,0,0,5,5.6\n"
COMMANDS = (
    "passes iss.tle --latitude 48.1 --longitude 11.6",
    "convert orbit.csv",
    "maneuver hohmann 300 35786",
    "propagate orbit.csv",
)
CHANGES = """
from common import *
states, dynamics, times = low_orbits(500), gravity(20), np.linspace(0, 6000, 11)
def wait(states=states[:100], times=times, **options):
    call = lambda: jo.propagate(dynamics, states, times, **options)
    return once(call) - once(call)
first = wait()
show("the first call, less its flight", f"{first:.1f} s")
for name, change in {
    "more times": {"times": np.linspace(0, 6000, 500)},
    "a longer span": {"times": 600 * times, "max_steps": 50},
    "backwards": {"times": -times},
    "max_steps": {"max_steps": 999},
    "a larger batch": {"states": states},
    "one orbit": {"states": states[0]},
}.items():
    show(name, f"{wait(**change) / first:.2f} of that")
"""


def process(arguments, folder, cache):
    environment = os.environ | {"JAXORBIT_CACHE": cache}
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


def waits():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    jobs = {"the README's example": ["-c", example]}
    jobs |= {line: ["-m", "jaxorbit", *line.split()] for line in COMMANDS}
    for name, arguments in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "iss.tle").write_text(ISS)
            Path(folder, "orbit.csv").write_text(ORBIT)
            first = process(arguments, folder, folder)
            rounds = [
                [process(job, folder, folder) for job in (arguments, ["-c", "import jax"])]
                for _ in range(3)
            ]
        second, unit = map(min, zip(*rounds, strict=True))
        show(name[:44], f"{first / unit:4.1f} then {second / unit:3.1f} times {unit:.2f} s")


def changes():
    environment = os.environ | {"JAXORBIT_CACHE": "0"}
    subprocess.run([sys.executable, "-c", CHANGES], cwd=ROOT / "benchmarks", env=environment)
