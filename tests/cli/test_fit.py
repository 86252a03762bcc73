import csv

import numpy as np
import pytest
from reference import EPOCH, LEO
from tracking import DYNAMICS, STATIONS, observed

import jaxorbit as jo

SIMPLE = "--stations sites.csv --third-body none --j2"


@pytest.fixture
def files(run, tmp_path):
    sites = [f"{s.name},{np.degrees(s.latitude)},{np.degrees(s.longitude)},0" for s in STATIONS]
    (tmp_path / "sites.csv").write_text("\n".join(["name,lat,lon,alt", *sites]))
    rows = []
    for m in observed(LEO, (), np.random.default_rng(0), bias=0.2):
        for date, value in zip(m.times.iso(), m.values, strict=True):
            cells = ["", *np.degrees(value)] if m.size else [value + 5 * (len(rows) == 3), "", ""]
            rows.append(",".join(map(str, [date, m.station.name, *cells])))
    (tmp_path / "seen.csv").write_text("\n".join(["epoch,station,range,az,el", *rows]))


@pytest.mark.slow
def test_from_observations_alone(run, files, tmp_path):
    options = f"--estimate range-bias --sigma az-el=0.0115 --at {EPOCH} -o a.opm --residuals r.csv"
    found = run(f"fit seen.csv {SIMPLE} {options} --plot a.png --json")
    opm = jo.io.read_opm(tmp_path / "a.opm")
    error = opm.state - LEO
    assert opm.epoch == DYNAMICS.epoch and error @ np.linalg.solve(opm.covariance, error) < 20
    assert abs(found["weighted_rms"] - 1) < 0.15 and found["rejected"] == 1 and not run.told
    assert all(abs(row["value"] - 200) < 4 * row["sigma"] < 50 for row in found["parameters"])
    assert len(found["parameters"]) == 3 and len(found["residuals"]) == 9
    with open(tmp_path / "r.csv") as file:
        (dropped,) = (row for row in csv.DictReader(file) if row["rejected"] == "yes")
    assert abs(float(dropped["residual"]) - 5000) < 50 and (tmp_path / "a.png").stat().st_size > 1e4
    text = run(
        f"fit seen.csv {SIMPLE} --guess a.opm --estimate range-bias --sigma range=1 --reject 0"
    )
    assert "North range bias" in text and "times their sigmas" in run.told


def test_mistakes_are_named(run, tmp_path):
    (tmp_path / "sites.csv").write_text("name,lat,lon,alt\nHill,48,11,0.6\n")
    (tmp_path / "seen.csv").write_text(f"epoch,station,range\n{EPOCH},Hill,1000\n")
    for options, message in [
        ("", "give a file of stations"),
        ("--stations sites.csv", "with ranges alone, give a guess"),
        ("--stations sites.csv --guess catalog.csv", "has 2 orbits"),
        ("--stations sites.csv --state 7000,0,0,0,7.5,0", "pass --epoch"),
        ("--stations sites.csv --sigma 5", "range=m"),
        ("--estimate cd", "needs --drag"),
        ("-o seen.csv", "would replace the input"),
    ]:
        assert message in run(f"fit seen.csv {options}", 1)
