import atexit
import collections
import functools
import gc
import os
import shutil
import tempfile
from importlib.metadata import version

import pytest
from hypothesis import settings

# Compilation is nearly all of the suite's time, so XLA is asked for its cheapest. Set
# JAXORBIT_TEST_DEFAULT_XLA=1 to compile as users do.
CHEAPEST = [
    "--xla_backend_optimization_level=0",
    "--xla_disable_hlo_passes="
    "cpu-parallel-task-assigner,while-loop-invariant-code-motion,simplify-while-loops",
]
if version("jaxlib").startswith("0.10."):  # later ones have no older emitters
    CHEAPEST.append("--xla_cpu_use_fusion_emitters=false")
if not os.environ.get("JAXORBIT_TEST_DEFAULT_XLA"):
    os.environ["XLA_FLAGS"] = " ".join(CHEAPEST)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # recording pytest's deep stack is slow
os.environ["MPLBACKEND"] = "Agg"

# The workers and their subprocesses share one cache, which starts empty.
if "JAXORBIT_CACHE" not in os.environ:
    os.environ["JAXORBIT_CACHE"] = tempfile.mkdtemp(prefix="jaxorbit-tests-")
    atexit.register(shutil.rmtree, os.environ["JAXORBIT_CACHE"], ignore_errors=True)

import jaxorbit  # noqa: E402, F401  (turns on float64 before any test imports JAX)
from jaxorbit._core import edits  # noqa: E402
from jaxorbit._core.backend.batching import blocks, gpu  # noqa: E402
from jaxorbit._core.backend.compile import executable, rent  # noqa: E402

gc.set_threshold(50_000)  # the suite keeps millions of JAX's objects alive

if not os.environ.get("JAXORBIT_TEST_DEFAULT_XLA"):
    gpu._LEAST = 8  # unoptimised code is too slow to fly one orbit in a GPU's block

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def unedited():
    """A test that patches the library would otherwise turn the cache off for all later ones."""
    edits._first_edit = None


@pytest.fixture
def no_cache(monkeypatch):
    """As in a first process: no program is at hand. Those of other tests are left as they were."""
    monkeypatch.setenv("JAXORBIT_CACHE", "off")
    fresh = functools.cache(executable._executable.__wrapped__)
    monkeypatch.setattr(executable, "_executable", fresh)
    for module in (blocks, gpu):
        monkeypatch.setattr(module, "_seconds_spent", collections.defaultdict(float))


# Two calls give the same last digits only if they run the same way, which these fixtures ensure.
@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    monkeypatch.setattr(blocks, "_stand_in", lambda *_: None)


@pytest.fixture
def interpreted_only(monkeypatch, no_cache):
    monkeypatch.setattr(rent, "SHARE", 1000.0)
    monkeypatch.setattr(blocks, "_stand_in", lambda *_: None)
