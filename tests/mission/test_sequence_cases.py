"""Sequences against Orekit's, and targeted flights against SciPy's."""

import json
import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from reference import distance, real_file

import jaxorbit as jo
from jaxorbit import atmosphere, events, forces, mission, steering
from jaxorbit.mission import Burn, Coast, Free, Goal, Impulse, Repeat, Switch

LINES = (Path(__file__).parents[1] / "cases/sequences.jsonl").read_text().splitlines()
CASES = {case["id"].removeprefix("open-"): case for case in map(json.loads, LINES)}
METRE, MM_S = 1e-3, 1e-6


def cases(*kinds, quick=(), marks=pytest.mark.slow):
    names = [name for name, case in CASES.items() if case["kind"] in kinds]
    return pytest.mark.parametrize(
        "case", [pytest.param(CASES[x], id=x, marks=() if x in quick else marks) for x in names]
    )


def earth(case):
    gravity, drag = case["forces"]["gravity"], case["forces"].get("drag")
    terms = [forces.Zonal([gravity["J2"]], case["mu_km3_s2"], gravity["radius_km"])]
    if drag:
        air = drag["atmosphere"]
        air = atmosphere.Exponential(air["rho0_kg_m3"], air["h0_km"], air["scale_height_km"])
        terms.append(forces.Drag(cd=drag["cd"], area=drag["area_m2"], atmosphere=air))
    return jo.Dynamics(*terms)


def triggered(case):
    steps = []
    for step in case["steps"]:
        event = {
            "apoapsis": lambda _: events.Apoapsis(),
            "ascending_node": lambda _: events.Node(direction=1),
            "radius_below": lambda floor: events.Distance(floor, direction=-1),
            "altitude_below": lambda floor: events.Altitude(floor, direction=-1),
        }[step["event"]](step.get("floor_km"))
        steps.append(Coast(until=event, count=step["occurrence"]))
        steps.append(Impulse(step["dv_vnb_km_s"], isp=case["isp_s"]))
    steps = [Repeat(steps)] if case["repeat"] else [*steps, Coast()]
    return mission.run(earth(case), case["state0"], steps, mass=case["mass_kg"], end=case["span_s"])


def assert_flown(flight, case, seconds, km):
    assert flight.ok and np.isfinite(flight.burn_times).sum() == case["burn_count"]
    assert abs(flight.burn_times - np.array(case["burn_times_s"])).max() < seconds
    assert distance(flight.end_state, case["final"]["state"]) < km
    assert flight.end_mass == pytest.approx(case["final"]["mass_kg"], rel=1e-12)
    assert flight.dv == pytest.approx(case["total_dv_km_s"], rel=1e-12)


@cases("apoapsis_then_node", quick=["apoapsis_then_node-0"])
def test_triggered_impulses(case):
    assert_flown(triggered(case), case, 1e-3, METRE)


@cases("drag_makeup", "drag_reboost", marks=pytest.mark.optimised)
def test_a_month_of_drag_make_up(case):
    assert_flown(triggered(case), case, 0.02, 100 * METRE)


@cases("true_anomaly_window", "argument_of_latitude_window")
def test_thrust_windows(case):
    thrust, kind = case["thrust"], "true" if "true" in case["kind"] else "latitude"
    on, off = (events.Anomaly(np.radians(thrust[x]), kind) for x in ("on_deg", "off_deg"))
    law = steering.Vectors(thrust["direction_vnb"], frame="VNB")
    steps = [
        Coast(until=on),
        Burn(force=thrust["thrust_N"], isp=case["isp_s"], until=off, steering=law),
    ]
    steps = [Repeat(steps[::-1] if thrust["on_at_start"] else steps)]
    flight = mission.run(
        earth(case), case["state0"], steps, mass=case["mass_kg"], end=case["span_s"]
    )
    expected = np.nan_to_num(np.array(case["arcs_s"], float), nan=case["span_s"])
    found = np.c_[flight.burn_times, flight.burn_times + flight.burns.duration]
    np.testing.assert_allclose(found, expected, atol=1e-3, rtol=0)
    assert flight.ok and distance(flight.end_state, case["final"]["state"]) < METRE
    exhaust = jo.constants.G0 * case["isp_s"] / 1e3
    assert flight.dv == pytest.approx(exhaust * np.log(case["mass_kg"] / case["final"]["mass_kg"]))


def about(center, case):
    mus, epoch = case["forces"]["gm_km3_s2"], jo.Epoch(case["epoch_tdb"], scale="TDB")
    names = {"earth_moon": "earth-moon barycenter"}
    others = [forces.ThirdBody(names.get(x, x), mu) for x, mu in mus.items() if x != center]
    return jo.Dynamics(forces.PointMass(mus[center]), *others, epoch=epoch)


def assert_arrives(case, center, departure, goal, metres):
    """Then it is captured, and flies a day about its target."""
    body, mu = case["target"], case["forces"]["gm_km3_s2"][case["target"]]

    def capture(t, state, mass):
        r, v = (jnp.linalg.norm(x) for x in (state[:3], state[3:]))
        return ((mu / r) ** 0.5 - v) * np.array([1.0, 0, 0])

    approach = [Coast(until=case["periapsis_after_s"]), Coast(until=events.Periapsis(center=body))]
    dynamics = about(center, case)
    found = mission.target(dynamics, case["state0"], [*departure, *approach, goal])
    assert found.ok
    stay = [Impulse(capture, center=body), Switch(about(body, case)), Coast(86400.0)]
    flight = mission.run(dynamics, case["state0"], [*found.steps, *stay])
    end = jo.frames.change_center(
        found.flight.end_state, center, body, dynamics.epoch + found.flight.end_time
    )
    plane, expected = jo.interplanetary.b_plane(end, mu), case["periapsis"]
    miss = plane.dot_t - expected["b_dot_t_km"], plane.dot_r - expected["b_dot_r_km"]
    assert np.hypot(*miss) < metres * METRE
    assert abs(flight.burns.components[1, 0] - case["capture"]["dv_km_s"]) < MM_S
    after = case["day_after_capture"]["relative_state_if_flown_about_target"]
    assert distance(flight.end_state, after) < 10 * metres * METRE
    return found.values


@cases("translunar")
def test_to_the_moon(case):
    coast, dv = case["first_guess"].values()
    departure = [Free(Coast(coast), "duration"), Free(Impulse([dv, 0, 0]), "dv[0]")]
    goals = case["goals"]
    goal = Goal(center="moon", radius=goals["radius_km"], b_angle=np.radians(goals["b_angle_deg"]))
    errors = assert_arrives(case, "earth", departure, goal, 10) - np.array(
        [*case["solved"].values()]
    )
    assert abs(errors[0]) < 1e-3 and abs(errors[1]) < MM_S


@cases("mars_correction")
def test_to_mars(case):
    departure = [Coast(case["burn_time_s"]), Free(Impulse(np.zeros(3)), "dv")]
    dot_t, dot_r, time = case["goals"].values()
    goal = Goal(center="mars", b_dot_t=dot_t, b_dot_r=dot_r, time=time)
    found = assert_arrives(case, "sun", departure, goal, 100)
    np.testing.assert_allclose(found, [*case["solved"].values()], atol=MM_S, rtol=0)


@pytest.mark.long
def test_gmats_mars_tutorial(monkeypatch):
    """GMAT's correction is in the example, as its guess. Its capture is from the same script."""
    monkeypatch.setattr("sys.argv", ["", str(real_file("Mars50c.cof"))])
    path = Path(__file__).parents[2] / "examples/mars_b_plane.py"
    ran = runpy.run_path(str(path))
    np.testing.assert_allclose(ran["aimed"].values, ran["correction"].dv, atol=MM_S, rtol=0)
    assert abs(ran["found"].values[0] + 1.603439847) < MM_S
    assert len(path.read_text().splitlines()) < 50
