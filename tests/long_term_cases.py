"""Orekit's flights over years, as jaxorbit's models."""

import json

import numpy as np
from reference import CASES

import jaxorbit as jo
from jaxorbit import atmosphere, forces

LONG_TERM = {case["id"]: case for case in json.loads((CASES / "long_term.json").read_text())}
FLOOR = 120.0  # km


def air_of(model, epoch):
    if model["model"] == "exponential":
        return atmosphere.Exponential(model["rho0_kg_m3"], model["h0_km"], model["scale_height_km"])
    if not isinstance(cycle := model["f107a"], dict):
        return atmosphere.NRLMSISE00(atmosphere.ConstantWeather(model["f107"], cycle, model["ap"]))
    days = np.arange(-50.0, 4000.0)
    flux = cycle["mean"] - cycle["amplitude"] * np.cos(2 * np.pi * 86400 * days / cycle["period_s"])
    mjd = jo.Epoch(epoch).mjd() + days
    return atmosphere.NRLMSISE00(atmosphere.SpaceWeather(mjd, flux, flux, model["ap"]))


def dynamics_of(case):
    model = case["forces"]
    terms = [forces.Gravity(model["gravity"]["degree"], model["gravity"]["order"])]
    if bodies := model.get("third_body"):
        terms += [forces.ThirdBody(name, bodies[f"gm_{name}_km3_s2"]) for name in bodies["bodies"]]
    if light := model.get("srp"):
        given = {"cr": light["cr"], "area": light["area_m2"], "shadow": light["shadow"]}
        terms.append(forces.SolarPressure(**given, pressure=light["pressure_at_au_N_m2"]))
    if drag := model.get("drag"):
        air = air_of(drag["atmosphere"], case["epoch_utc"])
        terms.append(forces.Drag(cd=drag["cd"], area=drag["area_m2"], atmosphere=air))
    return jo.Dynamics(*terms, epoch=case["epoch_utc"])


def flown(case, **options):
    """The flight, and its worst errors in a, e and i."""
    times = [*case["times_s"], case["span_s"]]
    given = {"mass": case["mass_kg"], "min_altitude": FLOOR, "formulation": "averaged"} | options
    path = jo.propagate(dynamics_of(case), case["state0"], times, **given)
    orbit = jo.elements.from_state(path.states[:-1], mu=398600.4415)
    ours = np.stack([orbit.a, orbit.e, np.degrees(orbit.i)], axis=1)
    return path, abs(ours - np.reshape(case["a_e_i"], (-1, 3))).max(axis=0, initial=0.0)
