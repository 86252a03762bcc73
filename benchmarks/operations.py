"""The commands of an operator's day."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import show

from jaxorbit.cli import main
from jaxorbit.cli._fit import batches

TUTORIAL = Path(__file__).parents[1] / "docs/tutorials/operations.md"
SATELLITES = 64
FORCES = "--third-body sun,moon --drag us76 --mass 200 --area 3"


def seconds_of(line):
    began = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            main(line.split())
        except SystemExit as stop:
            assert not stop.code, line
    return time.perf_counter() - began


def fleet():
    """A day of fixes with a burn each, fitted and predicted for a day: together, and in turn."""
    burns = " ".join(f"--burn WALKER-{k + 1}@2025-01-01T05:03" for k in range(SATELLITES))
    line = f"fit fixes.csv {FORCES} {burns} --estimate cd --oem a.oem --duration 1d --noise 1e-6"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        flight = f"--count {SATELLITES} --step 5m --impulse 5h,0,0.2,0 -o fixes.csv"
        seconds_of(f"propagate {FORCES} {flight}")
        for label, most in (("In batches", batches._MOST_MEMBERS), ("In turn", 1)):
            batches._MOST_MEMBERS = most
            first, again = seconds_of(line), seconds_of(line)
            show(label, f"{first:.0f} s, and {again:.0f} s the second time")


def operators_day():
    """Each command of the tutorial, from an empty cache and again."""
    script = "".join(re.findall(r"(?ms)^```sh\n(.*?)^```", TUTORIAL.read_text()))
    names = re.findall(r"(?m)^jaxorbit (\w+)", script)
    script = "TIMEFORMAT='took %R'\n" + script.replace("\njaxorbit", "\ntime jaxorbit")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(TUTORIAL.with_suffix(""), folder, dirs_exist_ok=True)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"JAXORBIT_CACHE": f"{folder}/cache", "PATH": path}
        options = {"cwd": folder, "env": environment, "capture_output": True, "text": True}
        runs = [subprocess.run(["bash", "-ec", script], check=True, **options) for _ in range(2)]
    times = (map(float, re.findall(r"took (\S+)", run.stderr)) for run in runs)
    for name, cold, warm in zip(names, *times, strict=True):
        show(f"jaxorbit {name}", f"{cold:.0f} s, and {warm:.0f} s again")
