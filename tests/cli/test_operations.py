"""The commands of an operator's day. The tutorial runs them as one chain."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import EPOCH, LEO
from scipy.integrate import solve_ivp

import jaxorbit as jo
from jaxorbit import forces, io

DATE = jo.Epoch(EPOCH)
MU = jo.constants.EARTH_MU
J2 = jo.Dynamics(forces.Zonal(), epoch=EPOCH)
SPREAD = np.diag([0.02, 0.2, 0.02, 2e-5, 2e-5, 2e-5]) ** 2


def test_options_come_from_a_toml_file_unless_they_are_typed(run, tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    text = 'duration = "1h"\nradius = 9\nmass = 5\nepoch = 2008-09-20T12:00:00Z\n'
    text += '[propagate]\nstep = 600\nobject = [25544]\noutput = "a.csv"\nskip_bad = true\n'
    Path("etc/a.toml").write_text(text)
    found = run("propagate stations.tle --config etc/a.toml --json")
    assert found["outputs_each"] == 7 and found["epoch_utc"].startswith("2008-09-20T12:00:00")
    assert Path("etc/a.csv").exists() and "--mass" not in run.told
    monkeypatch.setenv("JAXORBIT_CONFIG", "etc/a.toml")
    assert run("propagate stations.tle --duration 2h --json")["outputs_each"] == 13
    for text, message in [
        ("degre = 4", "did you mean 'degree'"),
        ("[propagat]", "did you mean 'propagate'"),
        ("[assess]\ndegree = 4", "not an option of assess"),
        ('j2 = "no"', "true or false"),
        ("degree: 4", "not TOML"),
    ]:
        Path("etc/a.toml").write_text(text)
        assert message in run("propagate stations.tle", 1)


@pytest.mark.slow
def test_propagate_flies_each_opms_own_maneuvers(run):
    impulse = io.Maneuver(DATE + 500.0, 0.0, -2.0, "EME2000", np.array([0.01, 0.0, -0.02]))
    finite = io.Maneuver(DATE + 1000.0, 300.0, -9.0, "TNW", np.array([0.08, 0.06, 0.0]))
    plans = {"A": (impulse, finite), "B": (), "C": (finite._replace(ignition=DATE + 2000.0),)}
    texts = []
    for name, plan in plans.items():
        opm = io.Opm(name, name, "earth", "GCRF", DATE, LEO, mass=100.0, maneuvers=plan)
        io.write_opm("one.opm", opm)
        texts.append(Path("one.opm").read_text())
    Path("all.opm").write_text("".join(texts))
    run("propagate all.opm --maneuvers --degree 0 --duration 1800 --chunk 2 -o out.npz")
    assert "Warning" not in run.told

    def rates(_, y):
        r, v = y[:3], y[3:6]
        ahead, inward = v / np.linalg.norm(v), np.cross(np.cross(r, v), v)
        direction = 0.8 * ahead + 0.6 * inward / np.linalg.norm(inward)
        push = 0.1 / np.log(98 / 89) * 0.03 / y[6] * direction
        return np.r_[v, push - MU * r / np.linalg.norm(r) ** 3, -0.03]

    state = np.array(jo.kepler.propagate(LEO, 500.0))
    state[3:] += jo.frames.rotation("EME2000", "GCRF") @ impulse.dv
    start = np.r_[jo.kepler.propagate(state, 500.0), 98.0]
    burnt = solve_ivp(rates, (0, 300), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    expected = jo.kepler.propagate(np.array([burnt[:6], LEO, LEO]), np.array([500, 1800, 1800]))
    with np.load("out.npz") as found:
        assert_allclose(found["states"][:, -1], expected, atol=1e-6)
        assert_allclose(found["mass"][:, -1], [89, 100, 100])


def fixes(name, path, times):
    states = np.asarray(path.states)[:, :3] + np.random.default_rng(1).normal(
        0, 2e-3, (len(times), 3)
    )
    rows = zip((DATE + times).iso(), states.tolist(), strict=True)
    return [f"{name},{date},{x},{y},{z}\n" for date, (x, y, z) in rows]


@pytest.mark.slow
def test_a_fleet_is_fitted_with_a_burn_far_from_its_plan_and_a_member_that_fails(run):
    dv, when = np.array([0.0, -3e-4, 1e-4]), 9000.0
    true = J2.with_forces(forces.Impulse(dv, when, frame="RTN"))
    times = np.arange(0.0, 18001.0, 200.0)
    rows = fixes("A", jo.propagate(true, LEO, times), times)
    rows += fixes("B", jo.propagate(J2, -LEO, times[3:70] + 7), times[3:70] + 7)
    rows += [rows[-1].replace("B", "C"), rows[-9].replace("B", "C")]
    Path("fixes.csv").write_text("name,epoch,x,y,z\n" + "".join(rows))
    burns = (
        f"--burn A@{(DATE + 5500.0).iso()} --burn a@{(DATE + 2e4).iso()},0,1,0 --burn-sigma 1,1h"
    )
    line = f"fit fixes.csv --j2 --third-body none --sigma position=2 {burns} --at last -o f.opm"
    found = run(f"{line} --oem f.oem --duration 1h --burn-error 2 --residuals r.csv --json")
    assert found["fitted"] == 2 and found["failed"][0]["object"] == "C"
    assert "takes the forces for exact" in run.told and "planned burns" not in run.told
    assert all(abs(fit["weighted_rms"] - 1) < 0.15 for fit in found["fits"])
    past, future = found["fits"][0]["burns"]
    assert (abs(np.array(past["dv_m_s"]) - 1e3 * dv) < 4 * np.array(past["sigma_dv_m_s"])).all()
    assert abs(jo.Epoch(past["burn_utc"]) - DATE - when) < 4 * past["sigma_time_s"] < 60
    assert future["source"] == "as given" and len(io.read_opm("f_a.opm").maneuvers) == 2
    assert len(Path("r.csv").read_text().splitlines()) == 1 + 3 * (91 + 67)

    before, after = io.read_oem("f_a.oem")
    planned = true.with_forces(forces.Impulse([0, 1e-3, 0], 2e4, frame="RTN"))
    for segment, time in ((before, 19000.0), (after, 21000.0)):
        error = segment.at(DATE + time) - jo.propagate(planned, LEO, time).states
        assert error @ np.linalg.solve(segment.covariance_at(DATE + time), error) < 22
    assert_allclose(np.trace(after.covariance[0][3:, 3:]), 3 * 2e-5**2, rtol=0.01)
    assert "must name one of the objects" in run(f"fit fixes.csv --burn {EPOCH}", 1)


def message(time, name, angle, created="2024-02-28T00:00:00", miss=0.03):
    ours = np.asarray(jo.propagate(J2, LEO, time).states)
    radial, ahead, normal = np.asarray(jo.frames.rtn(ours))
    velocity = 7.7 * (np.cos(angle) * ahead + np.sin(angle) * normal)
    pair = []
    for state, label in ((np.r_[ours[:3] + miss * radial, velocity], name), (ours, "OURS")):
        axes = np.kron(np.eye(2), jo.frames.rtn(state))
        pair.append(io.CdmObject(state, axes.T @ SPREAD @ axes, label, label))
    return io.Cdm(DATE + time, *pair, 0.02, keywords={"CREATION_DATE": created})


@pytest.mark.slow
def test_avoid_meets_the_limit_at_two_encounters_and_finds_one_that_it_causes(run):
    messages = [message(20000.0, "P", 2.0), message(26000.0, "Q", -1.0)]
    for k, cdm in enumerate([*messages, message(20000.0, "P", 2.0, "2024-02-27T00:00:00", 9.0)]):
        io.write_cdm(f"{k}.cdm", cdm)
    line = "avoid 0.cdm 1.cdm 2.cdm --object ours --j2 --third-body none --duration 2h --json"
    found = run(f"{line} --burn-error 3 -o burn.opm --oem new.oem --plot a.png")
    assert "1 of the messages are left out" in run.told
    assert max(row["probability_after"] for row in found["encounters"]) == pytest.approx(1e-5, 0.1)
    assert all(
        x["probability_after"] <= 1e-5 < x["probability_before"] for x in found["encounters"]
    )

    # The plan is flown again from its OPM alone, and weighed with the written covariance.
    plan, new = io.read_opm("burn.opm"), io.read_oem("new.oem")
    dodged = J2.with_forces(*plan.burns)
    assert_allclose(1e3 * np.linalg.norm(plan.maneuvers[0].dv), found["dv_m_s"])
    for cdm, segment, row in zip(messages, new, found["encounters"], strict=True):
        ours = jo.propagate(dodged, plan.state, cdm.epoch, start=plan.epoch).states
        assert_allclose(segment.at(cdm.epoch), ours, atol=1e-4)
        spread = segment.covariance_at(cdm.epoch)
        risk = jo.conjunctions.probability(ours, spread, *cdm.first[:2], 0.02)
        assert_allclose(risk.value, row["probability_after"], rtol=0.01)

    times = np.arange(-600.0, 601.0, 60.0)
    place = np.asarray(new[-1].at(DATE + 30000.0))
    crossing = np.r_[place[:3], np.linalg.norm(place[3:]) * jo.frames.rtn(place)[2]]
    states = jo.kepler.propagate(crossing, times)
    third = jo.ephemeris.Samples(DATE + 30000.0, times, states, name="R")
    io.write_oem("r.oem", third.with_covariance(SPREAD + 0 * times[:, None, None], frame="RTN"))
    again = run(f"{line} --burn-error 3 --screen r.oem --screen new.oem")
    assert "over the limit (1)" in run.told and again["screened_objects"] == 3
    assert again["approaches"][0]["name2"] == "R"


def test_mistakes_are_named(run):
    objects = [io.CdmObject(LEO + k, SPREAD, name) for k, name in enumerate("AB")]
    io.write_cdm("a.cdm", io.Cdm(DATE, *objects))
    io.write_opm("a.opm", io.Opm("A", "1", "earth", "GCRF", DATE, LEO))
    io.write_oem(
        "far.oem", jo.ephemeris.Samples(DATE, [-9.0, 9.0], jo.kepler.propagate(-LEO, [-9, 9]))
    )
    for line, cause in [
        ("avoid a.cdm", "--radius"),
        ("avoid a.cdm --radius 9 --object C", "neither is C"),
        ("avoid a.cdm --radius 9 --limit 2", "--limit"),
        ("avoid a.cdm --radius 9 --j2 --at 2025-01-01", "must come before"),
        ("avoid a.cdm --radius 9 --orbit far.oem", "km from A"),
        ("avoid a.cdm -o a.cdm", "replace the input"),
        ("propagate a.opm --covariance -o a.csv", ".oem"),
        ("propagate a.opm --covariance -o a.oem", "A has no covariance"),
        ("propagate stations.tle --maneuvers", "an OPM or an OCM"),
        ("screen stations.tle --radius 0", "--radius"),
    ]:
        assert cause in run(line, 1), line
