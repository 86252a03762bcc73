"""Compile for an A100 with no device, and count what the programs would do. Nothing is run on one.

It needs jax-cuda13-plugin at JAX's version, and NVIDIA's ptxas on the path.
"""

import collections
import contextlib
import itertools
import logging
import math
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from common import DAY, EPOCH, full_model, gravity, low_orbits, show
from jax import lax
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding

import jaxorbit as jo
from jaxorbit.coverage import _cull, _search

logging.getLogger("jax").setLevel(logging.CRITICAL)  # the plugin complains that there is no driver
jax.config.update("jax_platforms", "cpu")

# The 80 GB PCIe card, with the figures of XLA's own description.
CARD = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.1105,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 79_050_250_240,
    "memory_bandwidth": 2_039_000_000_000,
    "cuda_compute_capability": "{ major: 8 }",
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
}
INSTRUCTION = re.compile(r"\s+(?:ROOT )?(%\S+) = (.*?) ([a-z-]+)\((.*)")
ARRAY = re.compile(r"(pred|[fsuc]\d+)\[([\d,]*)\]")
LAUNCHES = ("fusion", "custom-call", "copy", "sort", "dot")
COUNTED = 8192  # orbits; the most that run as one block with no narrower one after it


def cards(count=1):
    info = " ".join(f"{key}: {value}" for key, value in CARD.items())
    config = f'platform_name: "CUDA" gpu_device_info {{ {info} }} dnn_version_info {{ major: 9 }}'
    config += " runtime_version { major: 13 }"
    given = {"platform": "cuda", "target_config": config, "topology": f"1x1x{count}"}
    return topologies.get_topology_desc(**given).devices


def compiled(function, *args, sharding=None, **options):
    sharding = sharding or SingleDeviceSharding(cards()[0])
    args = jax.tree.map(np.asarray, args)
    args = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), args)
    return jax.jit(function).lower(*args).compile({"xla_gpu_autotune_level": 0} | options)


def coverage_kernels():
    """Each kernel of a search under every kind of condition, with the arguments that it gets."""
    kernels = (_search, "judge"), (_search, "locate"), (_cull, "in_reach")
    path = jo.propagate(jo.Dynamics(jo.forces.Zonal()), low_orbits(8), np.linspace(0, DAY, 721))
    sensor, mask = jo.coverage.Rectangle(0.5, 0.9), jo.coverage.Horizon([0, 3], [0.1, 0.2])
    conditions = {"sensor": sensor, "horizon": mask, "sun_above": 0.0, "max_range": 2000.0}
    with contextlib.ExitStack() as stack:
        spies = [stack.enter_context(mock.patch.object(*x, wraps=getattr(*x))) for x in kernels]
        jo.coverage.access(path, jo.coverage.grid(100), epoch=EPOCH, **conditions)
    return [(getattr(*x), *spy.call_args.args) for x, spy in zip(kernels, spies, strict=True)]


def library_calls(program):
    return set(re.findall(r'custom_call_target="([^"]+)"', program.as_text()))


@contextlib.contextmanager
def _named_loops(tally=None):
    """Name each loop after the functions that hold it, and count its entries and its turns."""
    plain = lax.while_loop

    def note(key):
        if tally is not None:
            jax.debug.callback(lambda: tally.update([key]))

    def loop(more, step, start):
        frames = map(sys._getframe, (1, 2, 3))
        callers = [f"{frame.f_code.co_name}{frame.f_lineno}" for frame in frames]
        name = "loop_" + re.sub(r"\W", "", "_".join(callers))
        note((name, "entries"))
        with jax.named_scope(name):
            return plain(more, lambda state: (note((name, "turns")), step(state))[1], start)

    jax.clear_caches()
    with mock.patch.object(lax, "while_loop", loop):
        yield
    jax.clear_caches()


def _size(text):
    arrays = ARRAY.findall(text)
    bits = [8 if kind == "pred" else int(kind[1:]) for kind, _ in arrays]
    counts = [math.prod(map(int, filter(None, shape.split(",")))) for _, shape in arrays]
    return np.dot(bits, counts) / 8


def _work(text, tally):
    """Launches, syncs and bytes. A kernel moves each operand once, and the dearer branch runs."""
    blocks = re.findall(r"^(ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
    bodies = {name: INSTRUCTION.findall(body) for _, name, body in blocks}

    def of(computation):
        sizes = {name: _size(kind) for name, kind, _, _ in bodies[computation]}
        total = np.zeros(3)
        for name, _, operation, rest in bodies[computation]:
            called = [x for x in re.findall(r"%[\w.\-]+", rest) if x in bodies]
            if operation in LAUNCHES:
                read = set(re.findall(r"%[\w.\-]+", rest.partition(")")[0]))
                moved = sizes[name] + sum(sizes[x] for x in read)
                if "dynamic_update_slice" in name:  # in place, so the array itself is not moved
                    moved -= 2 * max(sizes[x] for x in read)
                total += 1, 0, moved
            elif operation == "conditional":
                total += max(map(of, called), key=lambda work: work[2]) + (0, 1, 0)
            elif operation == "while" and (known := re.search(r'trip_count":{"n":"(\d+)', rest)):
                total += int(known[1]) * of(called[1])
            elif operation == "while":
                loop = re.findall(r"loop_\w+(?=\)*/while)", rest)[-1]
                turns = tally[loop, "turns"] / max(1, tally[loop, "entries"])
                total += turns * of(called[1]) + (turns + 1) * (of(called[0]) + (0, 1, 0))
        return total

    return of(next(name for is_entry, name, _ in blocks if is_entry))


def counted(dynamics, rtol, method):
    """For a day: the launches, the syncs, and the MB moved for each orbit."""

    def fly(states):
        return jo.propagate(dynamics, states, [DAY], mass=500.0, rtol=rtol, method=method).states

    tally = collections.Counter()
    with _named_loops(tally):  # the loops turn as often on a CPU
        jax.jit(fly)(low_orbits(64)).block_until_ready()
        jax.effects_barrier()
    with _named_loops():
        launches, syncs, moved = _work(compiled(fly, low_orbits(COUNTED)).as_text(), tally)
    return launches, syncs, moved / COUNTED / 1e6


def outside_graphs(function, *args):
    """What the host does in a run of the program: each loop, branch, kernel and whole graph."""
    with tempfile.TemporaryDirectory() as folder:
        compiled(function, *args, xla_dump_to=folder)
        listing = max(Path(folder).glob("*thunk_sequence_after_thunk_passes.txt")).read_text()
    return re.findall(r"(?m)^\d+: k(\w+)", listing)


def gigabytes(function, count):
    program = compiled(function, np.broadcast_to(0.0, (count, 6)))
    return program.memory_analysis().temp_size_in_bytes / 1e9


def a100():
    j2 = jo.Dynamics(jo.forces.Zonal())
    models = {"J2": j2, "20×20": gravity(20), "Full": full_model()}
    for (name, dynamics), method in itertools.product(models.items(), ("collocation", "multistep")):
        launches, syncs, moved = counted(dynamics, 1e-12, method)
        text = f"{launches:,.0f} launches and {syncs:,.0f} syncs a day, {moved:.1f} MB an orbit"
        show(f"{name}, {method}", text)

    def states(dynamics):
        return lambda x: jo.propagate(dynamics, x, [DAY], mass=500.0).states

    programs = {
        "20×20": states(gravity(20)),
        "70×70": states(gravity(70)),
        "J2 gradient": jax.grad(lambda x: states(j2)(x).sum()),
    }
    for name, function in programs.items():
        show(f"A million orbits, {name}", f"{gigabytes(function, 1_000_000):.1f} GB")
