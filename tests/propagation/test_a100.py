"""Each family of programs, through XLA's real GPU compiler."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
HAS_COMPILER = importlib.util.find_spec("jax_plugins") and shutil.which("ptxas")
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not HAS_COMPILER, reason="needs jax-cuda13-plugin and ptxas"),
]
PRELUDE = """
import json, a100, jax, numpy as np, jaxorbit as jo
from common import DAY, full_model, gravity, low_orbits
from jaxorbit import events, forces, optimize
from public_calls import CALLS
J2 = jo.Dynamics(forces.Zonal())
def fly(dynamics, **more):
    return lambda x: jo.propagate(dynamics, x, [DAY], mass=500.0, **more)
def burn(x):
    kick = optimize.Free(forces.Impulse([0.0, 0.1, 0.0], frame="RTN"), "dv")
    return optimize.burns(J2, x, [kick], [optimize.Apoapsis(8000.0)], cost="delta_v").delta_v
"""
LIBRARIES = ("__cublas", "cusolver_", "cu_lu_pivots", "cublas_", "xla.gpu.", "__cub$")


def evaluated(expression, **variables):
    """In a process of its own, with the compiler's usual settings."""
    paths = [str(ROOT / "benchmarks"), str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")]
    own = {"PYTHONPATH": os.pathsep.join(paths), "JAXORBIT_BRANCHES": "gpu", "XLA_FLAGS": ""}
    script = f"{PRELUDE}\nprint(json.dumps({expression}))"
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | own | variables
    )
    return json.loads(output.splitlines()[-1])


@pytest.mark.parametrize(
    "function",
    [
        "fly(gravity(20))",
        "jax.grad(lambda x: fly(J2)(x).states.sum())",
        "fly(J2, events=[events.Periapsis()])",
        "lambda x: jo.stm(J2, x, [DAY])",
    ],
)
def test_a_million_orbits_fit_in_8_gb(function):
    assert evaluated(f"a100.gigabytes({function}, 1_000_000)") < 8


@pytest.mark.parametrize(
    "function",
    [
        "fly(gravity(20), events=[events.Periapsis()])",
        "fly(full_model())",
        "jax.grad(lambda x: fly(J2)(x).states.sum())",
    ],
)
def test_with_cuda_graphs_a_flight_never_waits_for_the_host(function):
    expression = f"a100.outside_graphs({function}, low_orbits(512))"
    assert {"While", "Conditional"}.isdisjoint(evaluated(expression, JAXORBIT_CUDA_GRAPHS="1"))


def test_without_them_it_does():
    assert "While" in evaluated("a100.outside_graphs(fly(J2), low_orbits(512))")


@pytest.mark.parametrize("method", ["collocation", "multistep"])
def test_the_work_of_a_day(method):
    """The page's counts are our own results. Another version of XLA may move them by a tenth."""
    page = (ROOT / "docs/performance.md").read_text("utf-8")
    cells = re.search(rf"\| 20×20 \| {method} \| (.*) \|", page)[1].replace(",", "").split("|")
    counts = evaluated(f"a100.counted(gravity(20), 1e-12, {method!r})")
    assert all(count < 1.1 * float(cell) for count, cell in zip(counts, cells, strict=True))


@pytest.mark.parametrize(
    "arguments",
    [
        "fly(full_model()), low_orbits(8)",
        "jax.grad(lambda x: fly(full_model(), method='multistep')(x).states.sum()), low_orbits(8)",
        "fly(J2, formulation='averaged'), low_orbits(8)",
        *(f"*a100.coverage_kernels()[{k}]" for k in range(3)),
        "burn, low_orbits(1)[0]",
        "fly(J2, devices=(two := a100.cards(2))), low_orbits(9), sharding=jax.NamedSharding("
        "jax.sharding.Mesh(np.array(two), ('orbits',)), jax.sharding.PartitionSpec())",
        *(
            f"lambda given: CALLS[{name!r}].function(**given), CALLS[{name!r}].numbers"
            for name in (
                "attitude.propagate",
                "conjunctions.probability",
                "coverage.smooth_share",
                "estimation.fit",
                "lambert.solve",
                "rocket.ascent",
                "sgp4.fit",
                "sgp4.propagate",
                "threebody.propagate",
            )
        ),
    ],
)
def test_it_compiles_with_no_call_to_the_host(arguments):
    called = evaluated(f"sorted(a100.library_calls(a100.compiled({arguments})))")
    assert all(name.startswith(LIBRARIES) for name in called), called
