"""Several devices, and the path that a GPU takes. Each needs a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

QUICKEST = "auto and propagate or anywhere or shard_map and kepler"
COUNTING = """
import sys, jax, numpy as np, jaxorbit as jo
from jaxorbit._core.backend.batching import gpu
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda name, *_, **__: compiled.append(name) if "backend_compile" in name else None
)
kepler = jo.Dynamics(jo.forces.PointMass())
def compilations(count, **options):
    states = np.tile([7000.0, 0, 0, 0, 7.5, 1.0], (count, 1)) * np.linspace(1, 1.1, count)[:, None]
    compiled.clear()
    found = np.asarray(jo.propagate(kepler, states, [900.0, 3000.0], **options).states)
    seen = len(compiled)
    assert abs(found[:, 1] - np.asarray(jo.kepler.propagate(states, 3000.0))).max() < 1e-6
    return seen
"""


@pytest.mark.parametrize(
    "count, chosen",
    [
        pytest.param(2, QUICKEST),
        pytest.param(4, "", marks=pytest.mark.slow),
        pytest.param(2, "", marks=pytest.mark.long),
    ],
    ids=["some on 2", "all on 4", "all on 2"],
)
def test_sharded_batches(count, chosen):
    command = [sys.executable, "-m", "pytest", "-n0", "on_devices.py", "-k", chosen]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(count)}
    subprocess.run(command, cwd=Path(__file__).parent, env=environment, check=True)


def counts(expression, cache, **variables):
    environment = os.environ | {"JAXORBIT_CACHE": str(cache)} | variables
    script = f"{COUNTING}\nprint({expression})"
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    return list(map(int, output.split()))


@pytest.mark.slow
def test_a_gpu_compiles_nothing_for_another_batch_or_another_process(tmp_path):
    first = counts("*map(compilations, (40, 41, 100))", tmp_path, JAXORBIT_BRANCHES="gpu")
    assert first[0] > 0 and first[1:] == [0, 0]
    assert counts("compilations(50)", tmp_path, JAXORBIT_BRANCHES="gpu") == [0]


@pytest.mark.long
def test_a_second_process_loads_the_programs_of_a_batch_that_stays_on_the_gpu(tmp_path):
    given = "compilations(gpu._HOST_CUTS + 1)", tmp_path
    variables = {"JAXORBIT_BRANCHES": "gpu", "JAXORBIT_INTERPRETER": "0"}
    assert counts(*given, **variables)[0] > 0 and counts(*given, **variables) == [0]


@pytest.mark.slow
def test_a_second_process_loads_the_program_for_several_devices(tmp_path):
    given = "compilations(6, devices=jax.devices())", tmp_path
    assert counts(*given, JAX_NUM_CPU_DEVICES="2")[0] > 0
    assert counts(*given, JAX_NUM_CPU_DEVICES="2") == [0]
