"""Launchers, drivers and systems that are not here, by what they tell a process."""

import ctypes
import os
import platform
import subprocess
import sys
import types

import jax
import pytest
from hypothesis import given, strategies as st

import jaxorbit as jo
from jaxorbit._core.backend import graphs, machine, placement
from jaxorbit.cli import _doctor, _nvidia
from jaxorbit.cli._job import cluster
from jaxorbit.cli._nvidia import Card

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


@given(st.integers(1, 12), st.integers(1, 12))
def test_every_gpu_is_used_and_the_shares_are_even(ranks, gpus):
    shares = [cluster.gpus_of(rank, ranks, gpus) for rank in range(ranks)]
    users = [sum(gpu in share for share in shares) for gpu in range(gpus)]
    assert {gpu for share in shares for gpu in share} == set(range(gpus))
    assert max(users) == -(-ranks // gpus) and max(map(len, shares)) == -(-gpus // ranks)


def open_mpi(rank, ranks):
    values = {"RANK": rank, "SIZE": 2 * ranks, "LOCAL_RANK": rank, "LOCAL_SIZE": ranks}
    return {f"OMPI_COMM_WORLD_{name}": str(value) for name, value in values.items()}


def slurm(task, per_node, **more):
    own = {"PROCID": task, "LOCALID": task, "STEP_NUM_TASKS": 7, "STEP_TASKS_PER_NODE": per_node}
    return {f"SLURM_{name}": str(value) for name, value in (own | more).items()}


@pytest.mark.parametrize(
    "variables, visible, taken, is_shared",
    [
        (open_mpi(3, 4), "0,1", "1", True),
        (open_mpi(1, 2), "4,5,6,7", "2,3", False),
        (open_mpi(2, 3), "GPU-a,GPU-b", "1", False),
        (open_mpi(1, 2), None, "1,2", False),
        (open_mpi(1, 2), "", None, False),
        (slurm(0, "1"), "0,1,2,3", "0,1,2,3", False),
        (slurm(0, "2(x3),1", NODEID=2), "0,1", "0", False),
        (slurm(0, "2(x3),1", NODEID=3), "0,1", "0,1", False),
        (slurm(1, "2", GPUS_PER_TASK=2), "0,1", None, False),
        (slurm(1, "4") | {"PMI_RANK": "1", "PMI_SIZE": "4"}, "0", "0", True),
    ],
)
def test_a_rank_takes_its_share_of_the_gpus(variables, visible, taken, is_shared, monkeypatch):
    settings = {}
    listed = {} if visible is None else {"CUDA_VISIBLE_DEVICES": visible}
    monkeypatch.setattr(os, "environ", variables | listed)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(_nvidia, "cards", lambda: [Card(580, 8.0)] * 3)
    assert cluster._launched() is not None
    assert settings.get("jax_cuda_visible_devices") == taken
    assert os.environ.get(PREALLOCATE) == ("false" if is_shared else None)


@pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    "system, answer, cure",
    [
        ("Linux", "580.65.06, 8.0", r"jaxorbit\[cuda13\]"),
        ("Linux", "570.124.06, 9.0", r"jaxorbit\[cuda12\]"),
        ("Linux", "580.65.06, 8.9\n580.65.06, 7.0", r"jaxorbit\[cuda12\]"),
        ("Linux", "515.43.04, 8.6", "driver of version 525 or later, and this is 515"),
        ("Linux", "535.54.03, 5.0", "compute capability of 5.2"),
        ("Linux", "Field compute_cap is not a valid field to query.", "shows no card"),
        ("Windows", "581.29, 8.9", "inside WSL 2"),
    ],
)
def test_the_doctors_advice_suits_the_driver(system, answer, cure, monkeypatch, tmp_path):
    (program := tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{answer}'\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.setattr(_doctor, "platform", types.SimpleNamespace(**vars(platform)))
    _doctor.platform.system = lambda: system
    with pytest.warns(jo.JaxorbitWarning, match=cure):
        _doctor.installation()


def rows(speed, verdict="pass"):
    return [{"verdict": verdict, "orbit_days_a_second": speed}]


@pytest.mark.parametrize(
    "graphed, advice",
    [
        (rows(200), "Set JAXORBIT_CUDA_GRAPHS=1"),
        (rows(102), "unset: with CUDA graphs the results are right, at 1.02"),
        (rows(200, "FAIL"), "unset: with CUDA graphs the checks are wrong"),
        ([], "unset: with CUDA graphs the checks do not run"),
    ],
)
def test_cuda_graphs_are_advised_only_if_right_and_faster(graphed, advice):
    assert advice in _doctor.graphs_advice(rows(100), graphed)


def test_the_setting_for_cuda_graphs_is_checked_and_leaves_the_users_flags(monkeypatch):
    monkeypatch.setattr(os, "environ", {"XLA_FLAGS": "--own", graphs.VARIABLE: "1"})
    graphs.extend_to_all_programs()
    assert os.environ["XLA_FLAGS"].startswith("--own --xla_gpu_enable_command_buffer=")
    assert graphs.environment(False) == {"XLA_FLAGS": "--own", graphs.VARIABLE: "0"}
    os.environ[graphs.VARIABLE] = "perhaps"
    with pytest.raises(ValueError, match="must be 1 or 0"):
        graphs.options()


@pytest.mark.long
def test_the_doctor_tries_both_ways_on_the_path_of_a_gpu():
    command = [sys.executable, "-m", "jaxorbit", "doctor", "--orbits", "3"]
    environment = os.environ | {"JAXORBIT_BRANCHES": "gpu"}
    assert b"the results are right, at" in b" ".join(
        subprocess.check_output(command, env=environment).split()
    )


def test_free_memory_is_that_of_the_arrays_device_less_what_is_in_use(monkeypatch):
    stats = {"bytes_limit": 8e9, "bytes_in_use": 7.9e9}
    card = types.SimpleNamespace(memory_stats=lambda: stats)
    on_cpu = jax.device_put(1.0, jax.devices("cpu")[0])
    monkeypatch.setattr(jax, "local_devices", lambda: [card])
    assert placement.free_memory() == pytest.approx(1e8)
    assert placement.free_memory(on_cpu) == machine.host_memory()


def test_windows_tells_its_memory_and_no_key_holds_the_hosts_name(monkeypatch):
    def installed(pointer):
        pointer.contents.value = 2**20
        return 1

    def no_such_file(*_, **__):
        raise FileNotFoundError

    system = types.SimpleNamespace(GetPhysicallyInstalledSystemMemory=installed)
    monkeypatch.setattr(ctypes, "windll", types.SimpleNamespace(kernel32=system), raising=False)
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(platform, "processor", lambda: "AMD64 Family 25")
    monkeypatch.setattr(machine, "open", no_such_file, raising=False)
    assert machine._physical_memory() == 2**30
    assert machine.processor.__wrapped__() == str(
        ["Windows", platform.machine(), "AMD64 Family 25"]
    )
