"""More cores, and jobs too large for memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import real_file, show

HERE = Path(__file__).parent
WARM = """
import os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
from common import *
run, states = flight(gravity(20), low_orbits(2048)), low_orbits(2048)
staged = jax.jit(lambda x: flight(gravity(20), x)(1e-11))
print(*best(lambda: run(1e-11), lambda: staged(states), rounds=4))
"""


def python(code, *arguments, **environment):
    output = subprocess.check_output(
        [sys.executable, "-c", code, *arguments], cwd=HERE, env=os.environ | environment
    )
    return [float(word) for word in output.split()]


def cores():
    one, two = python(WARM, "1"), python(WARM, "2")
    show(
        "20×20, two cores against one",
        f"{one[0] / two[0]:.2f}×; inside the caller's jit {one[1] / two[1]:.2f}×",
    )
    show("inside the caller's jit, on one core", f"{one[1] / one[0]:.2f}× the time of a plain call")


def command(label, folder, *arguments):
    line = [
        sys.executable,
        "-m",
        "jaxorbit",
        "propagate",
        *map(str, arguments),
        "-o",
        "out.npz",
        "--json",
        "--method",
        "collocation",
    ]
    began, environment = (
        time.perf_counter(),
        os.environ | {"JAXORBIT_CACHE": f"{folder}/cache"},
    )
    process = subprocess.Popen(
        line, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    summary, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
    times = (
        f"{time.perf_counter() - began:6.1f} s in all, "
        f"{summary['compile_time_s']:.1f} compiling, {summary['run_time_s']:.1f} running"
    )
    show(label, f"{times}, {usage.ru_maxrss / 1e6:.2f} GB")


def large_jobs():
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 1_000_000):
            command(
                f"{count:,} J2 orbits, a day, hourly",
                folder,
                "--j2",
                "--count",
                count,
                "--step",
                "1h",
            )
        catalog = real_file("catalog_states.csv").resolve()
        command("the real catalog, a day, every 10 min, cold", folder, catalog)
        command("the same again", folder, catalog)
        header, *rows = catalog.read_text().splitlines(keepends=True)
        Path(folder, "ten.csv").write_text("".join([header, *rows * 10]))
        command("ten times the catalog", folder, "ten.csv")
        full = "--third-body sun,moon --drag us76 --solar-pressure --mass 300 --area 10"
        command("the catalog under the full model, cold", folder, catalog, *full.split())
