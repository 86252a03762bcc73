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

# It evaluates each line that it reads, and answers with the CPU seconds and any text that it gave.
WORKER = """
import sys, time
from common import *
from first_calls import transfer
STATES = low_orbits(1024)
ENDS, WAITS = low_orbits(100_000)[:, :3], np.linspace(2e3, 2e4, 100_000)
MODELS = {
    "j2": jo.Dynamics(forces.Zonal()), "20": gravity(), "full": full_model(),
    "msis": thermosphere_model(),
}

def day(model, times=TIMES, states=STATES, **options):
    return flight(MODELS[model], states, times, **options)

def gradient(rtol, states=STATES):
    return jax.grad(lambda x: day("20", DAY, x)(rtol)[:, 0].sum())(states)

for line in sys.stdin:
    began = time.process_time()
    found = jax.block_until_ready(eval(line))
    print(time.process_time() - began, found if isinstance(found, str) else "", flush=True)
"""
WARM = {
    "J2 by collocation, 256 orbits": "day('j2', states=STATES[:256])(1e-11)",
    "20×20": "day('20', states=STATES[:256])(1e-11)",
    "The full model": "day('full', states=STATES[:256])(1e-11)",
    "A gradient under 20×20": "gradient(1e-11, STATES[:256])",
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
    """A function from an expression to its CPU seconds and its text, with this package.

    It has no cache, and compiles at the first call.
    """
    path = os.pathsep.join(map(str, (package, ROOT / "benchmarks")))
    environment = os.environ | {
        "PYTHONPATH": path,
        "JAXORBIT_CACHE": "off",
        "JAXORBIT_INTERPRETER": "0",
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-P", "-c", WORKER], env=environment, **pipes
    ) as process:

        def answer(expression):
            print(expression, file=process.stdin, flush=True)
            seconds, _, text = process.stdout.readline().partition(" ")
            return float(seconds), text.strip()

        yield answer


def beside_release():
    """The two take turns, so that a busy machine slows both alike."""
    with released() as folder, worker(folder) as old, worker(ROOT) as new:
        for label, expression in WARM.items():
            times = [(old(expression)[0], new(expression)[0]) for _ in range(1 + ROUNDS)]
            before, now = (min(column) for column in zip(*times[1:], strict=True))
            first = times[0][1] / times[0][0]
            show(label, f"{now / before:.2f}× the time of {RELEASE} warm, {first:.2f}× at first")
