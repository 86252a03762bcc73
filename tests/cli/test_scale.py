"""Several devices, several processes, and a killed run. Each needs processes of its own."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

pytestmark = pytest.mark.slow
JOB = [
    sys.executable,
    "-m",
    "jaxorbit",
    "propagate",
    "--j2",
    "--count",
    "4001",
    "--chunk",
    "100",
    "--step",
    "2h",
    "--json",
]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")

    def start(*options, launcher=(), stderr=None, **environment):
        environment = os.environ | {"JAXORBIT_CACHE": str(folder / "cache")} | environment
        return subprocess.Popen(
            [*launcher, *JOB, *options],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=stderr,
        )

    start.folder = folder
    start.first = finish(start("-o", "whole.npz"))
    return start


def finish(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return json.loads(output[output.index(b"{") :])


def assert_whole(start, *names, atol=0):
    whole, parts = (
        np.load(start.folder / "whole.npz"),
        [np.load(start.folder / name) for name in names],
    )
    np.testing.assert_array_equal(np.concatenate([part["ids"] for part in parts]), whole["ids"])
    np.testing.assert_allclose(
        np.concatenate([part["states"] for part in parts]), whole["states"], atol=atol, rtol=0
    )


def test_a_killed_run_resumes_from_its_chunks_and_its_compilation(start):
    (start.folder / "again.npz").write_text("the old output")
    cached, process, deadline = (
        set(start.folder.glob("cache/*/*")),
        start("-o", "again.npz"),
        time.time() + 200,
    )
    while len(list(start.folder.glob("again.npz.partial/*.npz"))) < 3 and time.time() < deadline:
        time.sleep(0.005)
    process.kill()
    process.communicate()
    assert (start.folder / "again.npz").read_text() == "the old output"
    assert 0 < finish(start("-o", "again.npz"))["resumed_orbits"] < 4001
    assert_whole(start, "again.npz")
    assert cached and set(start.folder.glob("cache/*/*")) == cached


@pytest.mark.skipif(os.name != "posix", reason="needs Unix signals")
def test_it_says_when_it_compiles_and_that_it_can_resume_after_ctrl_c(start):
    fresh = {"JAXORBIT_CACHE": str(start.folder / "fresh")}
    # A child inherits an ignored SIGINT, as in a background job, but not a handled one.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start("-o", "cut.npz", "--duration", "60d", stderr=subprocess.PIPE, **fresh)
    signal.signal(signal.SIGINT, before)
    try:
        assert any(b"Compiling" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        told = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert b"again to resume" in told and process.returncode == 130


def test_two_processes_on_loopback(start):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [
        start("-o", "shared.npz", "--coordinator", f"127.0.0.1:{port},2,{k}", no_proxy="127.0.0.1")
        for k in (0, 1)
    ]
    assert [finish(process)["orbits"] for process in processes] == [2000, 2001]
    assert_whole(start, "shared.part0.npz", "shared.part1.npz", atol=1e-7)


@pytest.mark.skipif(not shutil.which("mpirun"), reason="there is no mpirun")
def test_two_ranks_of_two_devices_under_mpirun(start):
    allowed = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    allowed |= {"JAX_NUM_CPU_DEVICES": "2"}
    launcher = ["mpirun", "-n", "2", "-host", "localhost:2"]
    process = start("-o", "mpi.npz", "--distributed", launcher=launcher, **allowed)
    process.communicate(timeout=300)
    assert process.returncode == 0
    assert_whole(start, "mpi.part0.npz", "mpi.part1.npz", atol=1e-7)


def test_two_tasks_with_the_variables_of_slurm(start):
    for rank in "01":
        task = {"SLURM_PROCID": rank, "SLURM_LOCALID": rank, "SLURM_STEP_NUM_TASKS": "2"}
        finish(start("-o", "slurm.npz", "--distributed", **task))
    assert_whole(start, "slurm.part0.npz", "slurm.part1.npz", atol=1e-7)


def test_the_command_on_three_devices(start):
    finish(start("-o", "devices.npz", JAX_NUM_CPU_DEVICES="3"))
    assert_whole(start, "devices.npz", atol=1e-7)
