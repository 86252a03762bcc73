import csv
import json
import re
import subprocess
import sys

import numpy as np
import oem
import pytest
from reference import EPOCH, ISS_TLE, LEO, OREKIT, distance

import jaxorbit as jo

SLOW_COMMANDS = ["coverage", "fit-tle", "keep-station"]
COMMANDS = [*SLOW_COMMANDS, "propagate", "passes", "convert", "lambert", "porkchop"] + [
    f"maneuver {name}"
    for name in (
        "hohmann",
        "plane-change",
        "intersect",
        "finite-burn",
        "low-thrust",
        "deorbit",
        "aeroassist",
    )
]
CASE = OREKIT["open-a20-iss"]


def test_help_does_not_import_jax():
    script = (
        "import atexit, sys; atexit.register(lambda: print('jax' in sys.modules)); "
        "import jaxorbit.__main__"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    )
    assert "propagate" in result.stdout and result.stdout.endswith("False\n")


@pytest.mark.parametrize(
    "command",
    [pytest.param(c, marks=[pytest.mark.slow] * (c in SLOW_COMMANDS)) for c in COMMANDS],
)
def test_the_example_in_each_help_runs_and_draws(run, command, tmp_path):
    text = run(f"{command} --help")
    example = " ".join(
        re.search(r"Example: jaxorbit (.*?)\n\n", text, re.DOTALL)[1].replace("-\n  ", "-").split()
    )
    if command == "fit-tle":
        run("propagate stations.tle -o iss.oem")
    drawn = " --plot picture.png" * ("--plot" in text)
    assert re.search(r"\d", run(example + drawn)) and run(example + " --json")
    assert not drawn or (tmp_path / "picture.png").stat().st_size > 10_000


def test_propagate_matches_orekit_in_every_output_and_reports_the_impact(run, tmp_path):
    summary = run("propagate catalog.csv --step 6h -o out.npz --json")
    with np.load("out.npz") as out:
        assert distance(out["states"][0, [0, 1, 2, 4]], CASE["states"]) < 1e-5
        assert (
            list(out["status"]) == [0, jo.Status.IMPACT]
            and list(out["ids"]) == ["1", "2"]
            and out["times"][-1] == 86400
        )
        assert summary["first_stopped"][0]["stopped_after_s"] == out["end_time"][1] < 3000
        expected = out["states"][0]
    run("propagate catalog.csv --step 6h -o out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows[1][1] == "'=SUM(A1)" and rows[-1][-3:] == ["IMPACT", "earth", "1"]
    back = jo.io.read_states("out.csv")
    assert back.names[0] == "=SUM(A1)" and distance(back.states[:5], expected) < 1e-8
    run("propagate catalog.csv --step 6h -o out.oem")
    assert (
        distance(
            [state.position for state in oem.OrbitEphemerisMessage.open("out_1.oem").states],
            expected,
        )
        < 1e-8
    )
    assert not list(tmp_path.glob("*.partial")) + list(tmp_path.glob(".*"))


def test_element_sets_use_sgp4_or_start_from_its_state(run):
    assert run("propagate stations.tle --duration 1h -o a.npz --json")["model"] == "SGP4"
    assert run("propagate stations.tle --duration 1h --j2 -o b.npz --json")["model"] == "J2"
    catalog, (a, b) = (
        jo.io.parse_elements(ISS_TLE),
        (np.load(name)["states"][0] for name in ("a.npz", "b.npz")),
    )
    first = jo.frames.transform(
        jo.sgp4.propagate(catalog, [0.0]).states[0], "TEME", "GCRF", catalog.epoch
    )
    assert distance([a[0], b[0]], first) < 1e-8 and 1e-3 < distance(a, b) < 1


def test_forces_come_from_flags_and_columns(run, tmp_path):
    state = ",".join(map(str, LEO))
    (tmp_path / "two.csv").write_text(f"x,y,z,vx,vy,vz,mass,area\n{state},50,\n{state},,8\n")
    run(
        f"propagate two.csv --epoch {EPOCH} --j2 --third-body moon --drag us76 "
        "--solar-pressure --mass 100 --area 2 --burn 10m,1m,5,300 --impulse 1h,0,1,0 "
        "--duration 2h -o out.npz"
    )
    f, area = jo.forces, np.array([2.0, 8.0])
    burns = (
        f.Thrust(force=5, isp=300, start=600, duration=60),
        f.Impulse([0, 1e-3, 0], 3600, frame="RTN"),
    )
    dynamics = jo.Dynamics(
        f.Zonal(),
        f.ThirdBody("moon"),
        *burns,
        f.Drag(area=area),
        f.SolarPressure(area=area),
        epoch=EPOCH,
    )
    with np.load("out.npz") as out:
        path = jo.propagate(dynamics, LEO, out["times"], mass=[50.0, 100.0])
        assert distance(out["states"], path.states) < 1e-9 and np.allclose(out["mass"], path.mass)


def test_answers(run):
    assert run("maneuver hohmann 300 35786.2 --plane-change 28.5 --json")[
        "total_dv_m_s"
    ] == pytest.approx(4231.308, abs=1e-3)
    assert run("lambert --r1 7000,0,0 --r2 -42164,0,0 --tof 19178.154206 --normal 0,0,1 --json")[
        "v1_km_s"
    ][1] == pytest.approx(9.882849)
    assert run("convert --elements 7000,0.01,51.6,30,40,50 --json")["elements"][0][
        "nu_deg"
    ] == pytest.approx(50)
    run("convert catalog.csv --frame ITRF -o fixed.csv")
    assert distance(jo.io.read_states("fixed.csv").states[0], CASE["state0"]) < 1e-9


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("propagate missing.csv", "missing.csv: No such file"),
        ("propagate catalog.csv --duration soon", "like 90s"),
        ("propagate catalog.csv --step 0.0001s", "raise --step"),
        ("propagate catalog.csv -o out.xlsx", "must end in"),
        ("propagate catalog.csv -o catalog.csv", "replace the input"),
        ("propagate catalog.csv --drag us76", "--area"),
        ("propagate catalog.csv --degree 999", "degree 360"),
        ("passes stations.tle --latitude 95 --longitude 0", "from -90 to 90"),
        ("passes stations.tle --latitude 5 --longitude 0 --object ISS", "ISS (ZARYA)"),
        ("lambert --r1 7000,0,0 --r2 -8000,0,0 --tof 1h", "--normal"),
        ("maneuver intersect 7000,0 8000,0", "do not meet"),
        ("maneuver deorbit 400 --entry-angle 2", "from -90 to 0"),
    ],
)
def test_a_mistake_is_one_line(run, line, words, tmp_path):
    (tmp_path / "out.npz").write_text("precious")
    message = run(line, code=1)
    assert message.count("\n") == 1 and words in message


def test_propagate_writes_czml_up_to_an_impact(run, tmp_path):
    run("propagate catalog.csv --step 5min --duration 2h -o out.czml")
    _, whole, fallen = json.loads((tmp_path / "out.czml").read_text())
    rows = [len(packet["position"][0]["cartesianVelocity"]) // 7 for packet in (whole, fallen)]
    assert fallen["name"] == "LOW" and 1 < rows[1] < rows[0] == 25


def test_a_mistyped_flag_suggests_the_near_one(run):
    assert "--duration" in run("propagate --duraton 1h", code=2)


def test_a_transfer_echoes_its_radii_and_altitudes(run):
    first, last = run("maneuver hohmann 300 35786 --json")["distances"]
    assert (first["altitude_km"], last["radius_km"]) == pytest.approx((300, 42164.137))
