"""A command uses all of its input or says that it does not, and what it writes reads back."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import EPOCH, real_file

import jaxorbit as jo
from jaxorbit.cli._job import run as job
from jaxorbit.cli._job.options import Options

FILES = Path(__file__).parents[1] / "io" / "files"
LEO = [7000, 0, 0, 0, 6.5, 3.8]
STATION = "--latitude 48.1 --longitude 11.6"


@pytest.mark.parametrize("duration", ["1h", "-1h"])
def test_jumps_read_back_from_every_output(run, tmp_path, duration):
    (tmp_path / "leo.csv").write_text("x,y,z,vx,vy,vz\n" + ",".join(map(str, LEO)))
    sign = np.sign(int(duration[:-1]))
    burns = f"--impulse {sign * 1230}s,0,100,0 --impulse {sign * 40}m,0,0,50"
    impulses = [
        jo.forces.Impulse([0, 0.1, 0], sign * 1230, frame="RTN"),
        jo.forces.Impulse([0, 0, 0.05], sign * 2400, frame="RTN"),
    ]
    times = sign * np.linspace(1.0, 3599, 65)
    truth = jo.propagate(jo.Dynamics(jo.forces.PointMass(), *impulses), LEO, times).states
    for name in ("x.oem", "x.npz", "x.csv"):
        run(f"propagate leo.csv --epoch {EPOCH} --degree 0 --duration {duration} --step 1m "
            f"{burns} -o {name}")  # fmt: skip
        segments = jo.io.read_ephemerides(name)
        error = abs(jo.ephemeris.interpolate(segments, jo.Epoch(EPOCH) + times) - truth)
        assert len(segments) == 3 and np.nanmax(error) < 1e-6
        # A CSV has rows only at the times asked for, so up to a step is unknown around a jump.
        assert np.isnan(error[:, 0]).sum() <= (3 if name == "x.csv" else 0)


def test_the_centre_and_odd_names_read_back(run):
    run(f"convert {FILES / 'mars.oem'} -o mars.csv")
    run("propagate mars.csv --duration 10m -o flown.csv")
    assert {jo.io.read_states(name).center for name in ("mars.csv", "flown.csv")} == {"mars"}
    assert "\x1b" not in run(f"convert {FILES / 'names.csv'} --object red", code=1)
    run(f"convert {FILES / 'names.csv'} -o x.csv")
    assert not any(cell.startswith("=") for cell in Path("x.csv").read_text().split(";"))
    assert jo.io.read_states("x.csv").names[0] == "a;=1+1;"


def test_passes_interpolates_an_ephemeris(run):
    by_sgp4 = run(f"passes stations.tle {STATION} --json")["passes"]
    run("propagate stations.tle --step 1m -o iss.oem")
    assert (
        run(f"passes iss.oem {STATION} --json")["passes"][-1]["rise_utc"]
        == (by_sgp4[-1]["rise_utc"])
    )
    run(f"passes iss.oem {STATION} --epoch 2019-12-09T04:00")
    assert "nothing is listed outside it" in run.told
    assert "covers none" in run(f"passes iss.oem {STATION} --epoch 2020-01-01", code=1)


def test_passes_of_a_lunar_flight(run):
    found = run(f"passes {real_file('awkward/artemis2.oem')} {STATION} --duration 5d --json")
    rises = jo.Epoch([row["rise_utc"] for row in found["passes"]])
    for expected in ("2026-04-04T00:26:30", "2026-04-05T00:52:30", "2026-04-07T01:00:30"):
        assert abs(rises - expected).min() < 60


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("propagate stations.tle --mass 5 --rtol 1e-9", "--mass and --rtol have no effect under"),
        ("propagate stations.tle --epoch 2022-07-15", "up to 2.6 years from the epoch"),
        ("propagate stations.tle --count 5", "--count has no effect"),
        ("propagate catalog.csv --degree 0 --ephemeris analytic", "without --third-body"),
        ("propagate catalog.csv --degree 0 --field EGM96", "on a point mass"),
        ("convert catalog.csv --epoch 2020-01-01", "--epoch has no effect"),
        ("convert --state 7000000,0,0,0,7546,0 -o a.csv", "metres"),
        ("convert --elements 400,0,50,0,0,0", "inside the Earth"),
        (f"convert {FILES / 'useable.oem'}", "only each object's first state"),
    ],
)
def test_what_has_no_effect_or_looks_like_a_slip_is_told_once(run, line, words):
    run(line)
    assert run.told.count("Warning") == 1 and words in run.told


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("propagate --duration 1h30", "1h30m"),
        ("propagate --duration '86 400'", "write a time"),
        ("propagate --duration 1.5.5", "write a time"),
        ("convert --state 7000,,0,0,0,7.5,0", "it takes x,y,z"),
        ("convert catalog.csv -o catalog.csv", "replace the input"),
        ("convert --state 2000,0,0,0,1.5,0 --center moon --frame ITRF", "turns with the Earth"),
        ("propagate --plot missing/a.png", "a folder that exists"),
    ],
)
def test_refusals(run, line, words):
    assert words in run(line, code=1)


def test_our_own_bug_is_called_ours(run, monkeypatch):
    monkeypatch.setattr(jo.maneuvers, "hohmann", lambda *_, **__: {}["key"])
    assert "bug in jaxorbit" in run("maneuver hohmann 300 400", code=1)
    monkeypatch.setenv("JAXORBIT_TRACEBACK", "1")
    with pytest.raises(KeyError):
        run("maneuver hohmann 300 400")


def test_a_resumed_run_is_of_the_same_code_and_files(tmp_path, monkeypatch):
    options = Options(ephemeris=str(shutil.copy(FILES / "ecliptic.bsp", tmp_path)))
    first = job._fingerprint(options, (0, 1))
    shutil.copy(FILES / "cut_short.bsp", options.ephemeris)
    second = job._fingerprint(options, (0, 1))
    monkeypatch.setattr("jaxorbit._core.backend.compile.identity.source_digest", lambda: "newer")
    assert len({first, second, job._fingerprint(options, (0, 1))}) == 3


def test_a_terminal_that_is_not_utf8(tmp_path):
    command = [sys.executable, "-m", "jaxorbit", "maneuver", "hohmann", "300", "35786"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "XDG_CACHE_HOME": str(tmp_path)}
    assert b"Total dv" in subprocess.check_output(command, env=environment)
