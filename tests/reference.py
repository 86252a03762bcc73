"""Reference cases and real files, for the tests that compare against them."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxorbit as jo
from jaxorbit import atmosphere, forces

CASES = Path(__file__).parent / "cases"
REAL_DATA = Path(os.environ.get("JAXORBIT_TEST_DATA", Path(__file__).parents[2] / "shared/data"))
OREKIT = {case["id"]: case for case in json.loads((CASES / "orekit.json").read_text())}
WORKED = {case["id"]: case for case in json.loads((CASES / "worked.json").read_text())}
TRACKING = json.loads((CASES / "tracking.json").read_text())

LEO = np.array([2357.490219, -3483.698742, -5333.175825, 6.35538347, 4.271075802, 0.019190034])
MOLNIYA = np.array([20107.122974, 1632.915124, 37034.99182, -0.171726594, 1.555079362, 1.205342879])
EPOCH = "2024-03-01T00:00:00"


def real_file(name):
    path = REAL_DATA / name
    if not REAL_DATA.is_dir():
        pytest.skip("there is no folder of real files; JAXORBIT_TEST_DATA names it")
    assert path.exists(), f"{path} is missing; docs/test-data.md says where to get it"
    return path


def check_case(case_id, function):
    """Call ``function(**inputs)`` and compare every expected value of a worked example."""
    case = WORKED[case_id]
    results = function(Inputs(case["inputs"]))
    for key, expected in case["expected"].items():
        allowed = max(case.get("rtol", 0) * abs(expected), case.get("atol", {}).get(key, 0))
        assert abs(float(results[key]) - expected) <= allowed, (
            f"{key}: {results[key]} != {expected}"
        )


def worked(case_id):
    """Turn ``function(inputs) -> results`` into a test that carries the case's id."""

    def make(function):
        @pytest.mark.parametrize("case", [case_id])
        def test(case):
            check_case(case, function)

        return test

    return make


class Inputs:
    """A case's inputs as attributes. Dropping a name's ``_deg`` gives radians."""

    def __init__(self, values):
        for key, value in values.items():
            setattr(self, key, np.array(value, float))
            if key.endswith("_deg"):
                setattr(self, key[:-4], np.radians(value))
        self.mu = values.get("mu_km3_s2")
        self.R = values.get("R_km", values.get("radius_km"))


def xyz(layout, vector):
    return {layout.format(axis): value for axis, value in zip("xyz", vector, strict=False)}


def central_difference(function, x, step):
    """Fourth-order differences; the derivative's axis comes last."""
    x = np.asarray(x, float)
    columns = []
    for shift in np.eye(x.size) * np.broadcast_to(step, x.shape).ravel():
        f = [np.asarray(function(x + k * shift.reshape(x.shape))) for k in (-2, -1, 1, 2)]
        columns.append((8 * (f[2] - f[1]) - (f[3] - f[0])) / (12 * shift.sum()))
    return np.stack(columns, axis=-1).reshape(columns[0].shape + x.shape)


def distance(a, b):
    """Largest distance between two sets of states, in km."""
    return np.linalg.norm(np.asarray(a)[..., :3] - np.asarray(b)[..., :3], axis=-1).max()


def kepler_flight(states, times):
    """Kepler's motion as a result of ``propagate``, which spares compiling the integrator."""
    fields = dict.fromkeys(jo.Trajectory._fields)
    found = {"times": times, "states": jo.kepler.propagate(states[..., None, :], times)}
    return jo.Trajectory(**fields | found | {"status": np.zeros(states.shape[:-1], np.int32)})


def orekit_dynamics(case):
    model = case["forces"]
    terms = [forces.PointMass(case["mu_km3_s2"])]
    if g := model.get("gravity"):
        terms = [forces.Gravity(g["degree"], g["order"])]
    if b := model.get("third_body"):
        terms += [forces.ThirdBody(name, b[f"gm_{name}_km3_s2"]) for name in b["bodies"]]
    if s := model.get("srp"):
        pressure = s["pressure_at_au_N_m2"]
        terms += [forces.SolarPressure(cr=s["cr"], area=s["area_m2"], pressure=pressure)]
    if d := model.get("drag"):
        a = d["atmosphere"]
        if a["model"] == "exponential":
            air = atmosphere.Exponential(a["rho0_kg_m3"], a["h0_km"], a["scale_height_km"])
        else:
            air = atmosphere.NRLMSISE00(atmosphere.ConstantWeather(a["f107"], a["f107a"], a["ap"]))
        terms += [forces.Drag(cd=d["cd"], area=d["area_m2"], atmosphere=air)]
    if t := model.get("thrust"):
        burn = {"start": t["start_s"], "duration": t["duration_s"]}
        terms += [forces.Thrust(force=t["thrust_N"], isp=t["isp_s"], **burn)]
    return jo.Dynamics(*terms, epoch=case["epoch_utc"])


ISS_TLE = """ISS (ZARYA)
1 25544U 98067A   19343.69339541  .00001764  00000-0  38792-4 0  9991
2 25544  51.6439 211.2001 0007417  17.6667  85.6398 15.50103472202482
"""
