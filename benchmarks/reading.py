"""Reading large files, against the release that git holds."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import EPOCH, low_orbits, show

import jaxorbit as jo

RELEASE = "609dfd3"
CHECKOUT = Path(__file__).parents[1]
TIMER = """
import sys, time, jaxorbit as jo
reader = getattr(jo.io, sys.argv[1])
start = time.perf_counter()
reader(sys.argv[2])
print(time.perf_counter() - start)
"""


def _write_files(folder, rows):
    states, epoch = low_orbits(rows), jo.Epoch(EPOCH)
    ids = np.arange(rows).astype(str)
    dates = epoch + 0.5 * np.arange(rows)
    orbits = jo.io.States(ids, np.char.add("SAT ", ids), dates, states, "earth", {})
    jo.io.write_states(folder / "states.csv", orbits)
    times = 10.0 * np.arange(rows)
    track = jo.ephemeris.Samples(epoch, times, jo.kepler.propagate(states[0], times))
    jo.io.write_oem(folder / "track.oem", track)
    angles = np.random.default_rng(0).uniform(0, np.pi, (4, 10_000))
    names = [f"SAT {k}" for k in range(10_000)]
    sets = jo.sgp4.Catalog(epoch, 1e-3, angles[0] / 100, *angles, 1e-4, names=names)
    (folder / "sets.tle").write_text(jo.io.format_tle(sets) * (rows // 30_000))
    return {"states.csv": "read_states", "sets.tle": "read_elements", "track.oem": "read_oem"}


def reading(rows=1_000_000):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "jaxorbit"], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as source:
            source.extractall(folder / "release", filter="data")
        for file, reader in _write_files(folder, rows).items():
            times = []
            for code in (folder / "release", CHECKOUT):
                command = [sys.executable, "-c", TIMER, reader, file]
                environment = os.environ | {"PYTHONPATH": str(code)}
                times.append(float(subprocess.check_output(command, cwd=folder, env=environment)))
            before, now = times
            show(f"{file}, {rows:,} lines", f"{now:.2f} s, {before / now:.1f}x the release's speed")
