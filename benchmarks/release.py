"""This checkout beside an earlier release, which is taken from git and run in its own process."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import show

RELEASE = "afd66d3"
ROOT = Path(__file__).parents[1]
ROUNDS = 20

# It evaluates each line that it reads, and answers with the CPU seconds that this took.
WORKER = """
import sys, time, jax, numpy as np, jaxorbit as jo
from common import DAY, full_model, gravity, low_orbits
from first_calls import transfer
STATES, TIMES = low_orbits(1024), np.linspace(0, DAY, 145)
MODELS = {"j2": jo.Dynamics(jo.forces.Zonal()), "20": gravity(20), "full": full_model()}
ENDS, WAITS = low_orbits(100_000)[:, :3], np.linspace(2e3, 2e4, 100_000)

def flight(model, states=STATES, times=TIMES):
    return jo.propagate(MODELS[model], states, times, mass=500.0, rtol=1e-11).states

for line in sys.stdin:
    began = time.process_time()
    jax.block_until_ready(eval(line))
    print(time.process_time() - began, flush=True)
"""
WARM = {
    "J2, 1,024 orbits for a day": "flight('j2')",
    "20×20": "flight('20')",
    "The full model": "flight('full')",
    "A gradient under 20×20, 256 orbits": (
        "jax.grad(lambda x: flight('20', x, [DAY])[..., 0].sum())(STATES[:256])"
    ),
    "An optimised transfer": "transfer()",
    "Lambert, 100,000 problems": "jo.lambert.solve(ENDS, ENDS[::-1], WAITS)",
}


@contextlib.contextmanager
def released():
    """A folder that holds the release's package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "jaxorbit"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


@contextlib.contextmanager
def worker(package):
    """A function from an expression to its CPU seconds, with this package and no cache."""
    path = os.pathsep.join(map(str, (package, ROOT / "benchmarks")))
    environment = os.environ | {"PYTHONPATH": path, "JAXORBIT_CACHE": "off"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-P", "-c", WORKER], env=environment, **pipes
    ) as process:

        def seconds(expression):
            print(expression, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def beside_release():
    """The two take turns, so that a busy machine slows both alike."""
    with released() as folder, worker(folder) as old, worker(ROOT) as new:
        for label, expression in WARM.items():
            times = [(old(expression), new(expression)) for _ in range(1 + ROUNDS)]
            before, now = (min(column) for column in zip(*times[1:], strict=True))
            first = times[0][1] / times[0][0]
            show(label, f"{now / before:.2f}× the time of {RELEASE} warm, {first:.2f}× at first")
