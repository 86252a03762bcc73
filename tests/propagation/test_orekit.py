import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from reference import OREKIT, distance, orekit_dynamics

import jaxorbit as jo
from jaxorbit._core.backend.xla import platform
from jaxorbit._core.ode.collocation import lobatto

FLIGHTS = [name for name, case in OREKIT.items() if "forces" in case]
MODELS = sorted({name.split("-")[1] for name in FLIGHTS})
PAGE = Path(__file__).parents[2] / "docs/accuracy.md"
ROUNDING_MM = 0.02
CLAIMED_KM = 5e-5
TIGHT_KM = {"a": 1e-5, "b": 1e-5, "c": 5e-5, "d": 5e-5, "e": 5e-5, "f": 5e-5, "g": 1e-5}


@pytest.mark.parametrize("name", FLIGHTS)
def test_trajectory(name):
    case = OREKIT[name]
    flight = orekit_dynamics(case), case["state0"], case["times_s"]
    path = jo.propagate(*flight, mass=case["mass_kg"])
    assert path.ok and distance(path.states, case["states"]) < CLAIMED_KM
    path = jo.propagate(*flight, mass=case["mass_kg"], rtol=1e-13)
    assert distance(path.states, case["states"]) < TIGHT_KM[name[5]]
    np.testing.assert_allclose(path.mass, case["masses_kg"], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.skipif(platform.AS_GPU, reason="the table is a CPU's")
@pytest.mark.parametrize("model", MODELS)
def test_the_table_of_errors_by_tolerance(model):
    """The page's figures are our own results. Each may be a quarter higher on another machine."""
    cells = re.search(rf"\({model}\) \| (.*) \|", PAGE.read_text("utf-8"))[1].replace(",", "")
    count, *figures = map(float, cells.split("|"))
    cases = [OREKIT[name] for name in FLIGHTS if name.split("-")[1] == model]
    assert len(cases) == count
    for rtol, millimetres in zip((1e-10, 1e-11, 1e-12, 1e-13), figures, strict=True):
        for case in cases:
            flight = orekit_dynamics(case), case["state0"], case["times_s"]
            path = jo.propagate(*flight, mass=case["mass_kg"], rtol=rtol)
            assert 1e6 * distance(path.states, case["states"]) < 1.25 * millimetres + ROUNDING_MM


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(x, marks=pytest.mark.optimised if x == "f" else pytest.mark.long)
        for x in MODELS
    ],
)
def test_in_a_large_batch(model):
    """Full blocks are compiled with other options than a few orbits are, and run on threads."""
    cases = [OREKIT[name] for name in FLIGHTS if name.split("-")[1] == model]
    for case in cases:
        states = np.array([other["state0"] for other in cases] * 150)[:300]
        own = (states == case["state0"]).all(axis=1)
        path = jo.propagate(orekit_dynamics(case), states, case["times_s"], mass=case["mass_kg"])
        assert path.ok[own].all() and distance(path.states[own], case["states"]) < CLAIMED_KM


@pytest.mark.parametrize("name", [name for name in FLIGHTS if "stm" in OREKIT[name]])
@pytest.mark.slow
def test_transition_matrix(name):
    case = OREKIT[name]
    ours = jo.stm(orekit_dynamics(case), case["state0"], case["times_s"], mass=case["mass_kg"])
    np.testing.assert_array_equal(ours[0], np.eye(6))
    blocks = [np.reshape(m, (2, 3, 2, 3)) for m in (ours[-1], case["stm"]["matrix"])]
    error = np.linalg.norm(blocks[0] - blocks[1], axis=(1, 3)) / np.linalg.norm(
        blocks[1], axis=(1, 3)
    )
    assert error.max() < (1e-6 if name[5] == "a" else 1e-4)


@pytest.mark.parametrize("name", ["open-f-iss", "open-g-gto"])
@pytest.mark.slow
def test_equinoctial_agrees(name):
    case = OREKIT[name]
    flight = orekit_dynamics(case), case["state0"], case["times_s"]
    path = jo.propagate(*flight, mass=case["mass_kg"], formulation="equinoctial")
    assert distance(path.states, jo.propagate(*flight, mass=case["mass_kg"]).states) < 1e-5
    assert distance(path.states, case["states"]) < 1e-5


@pytest.mark.parametrize("name", ["open-e-iss", "open-f-gto"])
def test_each_acceleration(name):
    case = OREKIT[name]
    each = np.array(orekit_dynamics(case).accelerations(0.0, case["state0"], case["mass_kg"]))
    r = np.array(case["state0"][:3])
    each[0] += case["mu_km3_s2"] * r / np.linalg.norm(r) ** 3
    expected = list(case["accelerations"].values())
    for ours, theirs in zip(each[-len(expected) :], expected, strict=True):
        assert np.linalg.norm(ours - theirs) <= 1e-5 * np.linalg.norm(theirs)


def test_the_collocation_weights_are_exact_to_their_rounding():
    """A larger error is the same in each step, and shifts a low orbit by 0.03 mm a day."""
    rule = lobatto(16)
    nodes = list(map(Fraction, rule.tau.ravel()))
    for power in range(4):
        weighted = zip(map(Fraction, rule.double_integral[-1]), nodes, strict=True)
        total = sum(weight * node**power for weight, node in weighted)
        assert abs(total * (power + 1) * (power + 2) - 1) < 2**-53
