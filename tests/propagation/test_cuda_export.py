"""The GPU path, as far as it can be checked with no GPU."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from reference import EPOCH, ISS_TLE, LEO

import jaxorbit as jo
from jaxorbit import forces

DYNAMICS = jo.Dynamics(
    forces.Gravity(8),
    forces.ThirdBody("moon"),
    forces.Drag(area=1.0),
    forces.SolarPressure(area=1.0),
    epoch=EPOCH,
)
CATALOG, TIMES = jo.io.parse_elements(ISS_TLE * 200), np.array([600.0, 1200.0])
PROGRAMS = {
    "propagate": lambda x: jo.propagate(DYNAMICS, x, TIMES, mass=100.0).states,
    "stm": lambda x: jo.stm(DYNAMICS, x, TIMES, mass=100.0),
    "gradient": jax.grad(lambda x: jo.propagate(DYNAMICS, x, TIMES, mass=100.0).states.sum()),
    "lambert": lambda x: jo.lambert.solve(x[:, :3], x[:, 3:], 3000.0, revs=1).v1,
    "sgp4": lambda x: jo.sgp4.propagate(CATALOG.replace(mean_motion=x[:, 0]), TIMES).states,
}


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.slow
def test_it_lowers_for_cuda_with_a_small_batch_whole_and_nothing_for_the_host(name):
    text = jax.export.export(jax.jit(PROGRAMS[name]), platforms=["cuda"])(
        np.tile(LEO, (200, 1))
    ).mlir_module()
    assert (
        "stablehlo.while" in text and "x200xf64" in text.replace("<", "x") and "x64xf64" not in text
    )
    assert not re.search(
        r"custom_call|callback|xla_cpu|inlineable|outfeed", re.sub(r"#loc.*", "", text)
    )


@pytest.mark.parametrize("degree", [8, 70])
def test_the_cuda_form_of_gravity_and_its_gradient_gives_the_same_numbers(degree):
    field, points = jo.gravity.load().truncate(degree), np.array([LEO[:3], [0, 0, 6400.0]])

    def both(points):
        return jax.jvp(field.acceleration, (points,), (np.ones((2, 3)),))

    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    exported = jax.export.export(jax.jit(both), platforms=["cuda"], disabled_checks=anywhere)
    np.testing.assert_allclose(exported(points).call(points), both(points), rtol=1e-11, atol=1e-18)


SOME = ["test_blocks.py", "test_orekit.py", "-k", "small_gpu or (trajectory and f-iss)"]
ALL = ["test_blocks.py", "test_orekit.py", "test_derivatives.py", "../sgp4", "../gravity"]


@pytest.mark.parametrize(
    "chosen",
    [pytest.param(SOME, marks=pytest.mark.slow), pytest.param(ALL, marks=pytest.mark.long)],
    ids=["some", "all"],
)
def test_other_tests_pass_by_the_branches_of_a_gpu(chosen):
    command = [sys.executable, "-m", "pytest", "-n0", "-m", "not long", *chosen]
    environment = os.environ | {"JAXORBIT_BRANCHES": "gpu"}
    subprocess.run(command, cwd=Path(__file__).parent, env=environment, check=True)
