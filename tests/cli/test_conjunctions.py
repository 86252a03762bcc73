import csv
from pathlib import Path

import numpy as np
import pytest
from reference import EPOCH

import jaxorbit as jo
from jaxorbit.conjunctions import Search

TIMES = np.arange(0.0, 15001.0, 60.0)
ORBITS = jo.elements.Classical(np.array([7000.0, 7000.1]), 0.0, np.array([0.2, 1.0]))


def test_screen_ranks_writes_draws_and_resumes(run, monkeypatch):
    states = jo.kepler.propagate(jo.elements.to_state(ORBITS)[:, None], TIMES - 100.0)
    for name, own in zip("AB", states, strict=True):
        jo.io.write_oem(f"{name}.oem", [jo.ephemeris.Samples(EPOCH, TIMES, own, name=name)])
    line = "screen A.oem B.oem --duration 4h --primary b -o out.csv --top 2 --json --plot out.png"
    span, done = Search.span, []

    def interrupted(search, index):
        done.append(index)
        if len(done) == 3:
            raise KeyboardInterrupt
        return span(search, index)

    monkeypatch.setattr(Search, "span", interrupted)
    assert "resume" in run(line, 130)
    found = run(line)
    assert done == [0, 1, 2, 2, 3] and not Path("out.csv.partial").exists()
    assert found["approaches"] == 5 and len(found["closest"]) == 2
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert rows[0]["name1"] == "B" and rows[0]["time_utc"].startswith("2024-03-01T00:01:40.000")
    assert [float(rows[0][key]) for key in ("distance_km", "radial_km")] == [0.1, -0.1]
    assert "Approaches  0" in run("screen A.oem B.oem --duration 1m").replace("      ", "  ")


def test_assess(run):
    states = np.array(jo.elements.to_state(ORBITS))
    objects = (jo.io.CdmObject(state, 0.005 * np.eye(3), "SAT", "1") for state in states)
    jo.io.write_cdm("warning.cdm", jo.io.Cdm(jo.Epoch(EPOCH), *objects))
    assert "--radius" in run("assess warning.cdm", 1)
    found = run("assess warning.cdm --radius 1 --json --plot plane.png")
    assert found["trusted"] and found["miss_in_RTN_m"] == pytest.approx([100, 0, 0], abs=1e-6)
    assert found["probability"] == pytest.approx(1e-6 / 0.02 * np.exp(-0.5), rel=1e-4)
    assert "3.033e-05" in run("assess warning.cdm --radius 1") and Path("plane.png").exists()


def test_nameless_ephemerides_in_different_places_are_two_objects(run):
    states = jo.kepler.propagate(jo.elements.to_state(ORBITS)[:, None], TIMES - 100.0)
    for name, own in zip("AB", states, strict=True):
        jo.io.write_oem(f"{name}.oem", jo.ephemeris.Samples(EPOCH, TIMES, own))
    (closest,) = run("screen A.oem B.oem --duration 10m --json")["closest"]
    assert closest["distance_km"] == pytest.approx(0.1, abs=1e-6)


def test_the_window_starts_with_the_primaries_and_names_what_it_leaves_out(run):
    states = jo.kepler.propagate(jo.elements.to_state(ORBITS)[:, None], TIMES - 100.0)
    for name, own, first in zip("AB", states, (0, 60), strict=True):
        samples = jo.ephemeris.Samples(EPOCH, TIMES[first:], own[first:], name=name)
        jo.io.write_oem(f"{name}.oem", samples)
    run("screen A.oem B.oem --duration 2h --primary A")
    assert "from 2024-03-01T00:00:00" in run.told and "A has 2.17 h after it" in run.told
