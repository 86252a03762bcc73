"""Compiled programs on disk."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxorbit as jo
from jaxorbit._core import edits
from jaxorbit._core.backend.compile import cache, executable, identity
from jaxorbit._core.backend.compile.compiler import jit

GAIN = 2.0


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXORBIT_CACHE", str(tmp_path))
    return tmp_path / "programs"


def test_a_damaged_or_foreign_entry_is_never_opened(home):
    cache.store("one", [1], {})
    cache.store("two", [2], {})
    entry = home / "one.program"
    whole = entry.read_bytes()
    assert cache.load("one", {}) == [1]
    for content in (b"", whole[:-1], whole[:-1] + b"?", (home / "two.program").read_bytes()):
        entry.write_bytes(content)
        assert cache.load("one", {}) is None
    entry.write_bytes(whole)
    (home / "secret").unlink()  # as if the entry had come from another user
    assert cache.load("one", {}) is None
    cache.store("one", [3], {})
    assert cache.load("one", {}) == [3]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs Unix permissions")
def test_it_is_private_and_a_shared_folder_is_not_used(home):
    cache.store("one", [1], {})
    assert not any(path.stat().st_mode & 0o077 for path in (home, *home.iterdir()))
    home.chmod(0o777)
    assert cache.load("one", {}) is None


def test_a_home_that_cannot_be_written_and_the_off_switch(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for setting in (tmp_path / "file" / "inside", "0"):
        monkeypatch.setenv("JAXORBIT_CACHE", str(setting))
        cache.store("one", [1], {})
        assert cache.load("one", {}) is None
    assert jo.config.cache_folder() is None


def test_the_least_recently_used_and_the_abandoned_go_first(home, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    monkeypatch.setattr(cache, "_SWEEP_AFTER", 0)
    noise = np.random.default_rng(0).bytes(1000)
    for age, name in zip((300, 200, 100), "abc", strict=True):
        cache.store(name, noise, {})
        os.utime(home / f"{name}.program", (time.time() - age,) * 2)
    (home / "killed.tmp").touch()
    os.utime(home / "killed.tmp", (0, 0))
    assert cache.load("a", {}) == noise
    cache.store("d", noise, {})
    assert sorted(path.stem for path in home.iterdir()) == ["a", "c", "d", "secret"]
    jo.config.clear_cache()
    assert not cache.has("a")


def test_writers_at_once_leave_whole_entries(home):
    def write_and_read(k):
        cache.store("same", bytes([k]) * 100_000, {})
        return cache.load("same", {})

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(write_and_read, range(64)))
    assert all(x is not None and len(x) == 100_000 and len(set(x)) == 1 for x in found)


def test_the_key_covers_our_source_and_the_processor(monkeypatch):
    keys = {identity.key_for("program")}
    monkeypatch.setattr(identity, "_surroundings", identity._surroundings.__wrapped__)
    for name in ("source_digest", "processor"):
        monkeypatch.setattr(identity, name, lambda: "another")
        keys.add(identity.key_for("program"))
    monkeypatch.setenv("XLA_FLAGS", "--another")
    assert len(keys | {identity.key_for("program")}) == 4


@pytest.mark.filterwarnings("ignore:The new LIGHT_SPEED")
@pytest.mark.parametrize(
    "edit",
    [
        lambda patch: patch.setattr(jo.constants, "LIGHT_SPEED", 1.0),
        lambda patch: patch.setitem(jo.constants.BODIES, "moon", jo.constants.body("mars")),
        lambda patch: patch.setattr(jo.atmosphere.US76, "profile", lambda self, altitude: 0.0),
        lambda patch: patch.setattr(jo.atmosphere.US76, "local_density", abs),  # inherited
        lambda patch: patch.setattr(jo.frames, "transform", abs),
        lambda patch: patch.setattr(edits, "files", dict),
    ],
)
def test_a_process_that_changes_the_library_leaves_the_cache_alone(edit, home):
    cache.store("before", [1], {})
    with pytest.MonkeyPatch.context() as patch:
        edit(patch)
        jo.forces.PointMass()  # any call looks for changes
        assert cache.load("before", {}) is None
    cache.store("after", [2], {})  # it may have been traced while the change held
    assert [path.stem for path in home.glob("*.program")] == ["before"]
    assert "changed" in cache.summary()


def test_setting_a_constant_says_how_little_it_reaches(monkeypatch):
    with pytest.warns(jo.JaxorbitWarning, match="does not reach defaults"):
        monkeypatch.setattr(jo.constants, "EARTH_MU", 4e5)
        monkeypatch.undo()


EDITED_AFTER_IMPORT = """
import pathlib, jaxorbit as jo
from jaxorbit._core import edits
assert jo.constants.DAY and edits.first_edit() is None
with open(pathlib.Path(jo.__file__).with_name("constants.py"), "a") as file:
    file.write("DAY = 1.0")
print(edits.first_edit())
"""


def test_a_file_that_is_edited_after_import_is_noticed(tmp_path):
    shutil.copytree(edits.PACKAGE, tmp_path / "jaxorbit", ignore=shutil.ignore_patterns("*.npz"))
    said = subprocess.check_output([sys.executable, "-c", EDITED_AFTER_IMPORT], cwd=tmp_path)
    assert b"files changed" in said


def amplified(x):
    return GAIN * jnp.sin(x)


def test_a_users_function_is_not_served_stale(home, monkeypatch):
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    for gain, entries in ((2.0, 1), (3.0, 2), (2.0, 2)):
        monkeypatch.setitem(globals(), "GAIN", gain)
        executable._executable.cache_clear()  # as in a new process
        assert jit(amplified)(1.0) == pytest.approx(gain * np.sin(1.0))
        assert len(list(home.glob("*.program"))) == entries


def test_a_stored_program_gives_ordinary_arrays(home, monkeypatch):
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    for _ in range(2):
        executable._executable.cache_clear()
        assert jax.typeof(jit(amplified)(np.ones(3))) == jax.typeof(jnp.ones(3))


SCRIPT = """
import jax, jaxorbit as jo
from jaxorbit._core.backend.compile.executable import Executable
if {again}:
    del Executable.jitted
state = jo.elements.to_state(jo.elements.Classical(7000.0, 0.01, 1.0))
dynamics = jo.Dynamics(jo.forces.PointMass())
print(jax.value_and_grad(lambda x: jo.propagate(dynamics, x, [600.0]).states[0, 0])(state))
assert jax.config.jax_compilation_cache_dir is None
"""


COMBINED = """
import jaxorbit as jo
from jaxorbit import events, forces
from jaxorbit._core.backend.compile.executable import Executable
from jaxorbit.propagation._adapter import methods

def flight(*terms, watched=()):
    dynamics = jo.Dynamics(forces.Zonal(), *terms, epoch="2024-03-01")
    return jo.propagate(dynamics, [7000.0, 0, 0, 0, 5, 5.7], 6000.0, events=watched)

moon, kick = forces.ThirdBody("moon"), forces.Impulse([0.01, 0, 0], 600.0)
if {again}:
    del Executable._submit
    assert flight(moon, kick, watched=events.Apoapsis()).events[0].number == 1
    assert methods.own_method.cache_info().misses == 0
else:
    flight(moon, watched=events.Apoapsis())
    flight(kick, watched=events.Periapsis())
"""


@pytest.mark.slow
def test_a_new_combination_of_known_kinds_traces_none_of_them_and_compiles_nothing(home):
    for again in (False, True):
        script = COMBINED.format(again=again)
        assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.slow
def test_a_second_process_neither_traces_nor_compiles(home):
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT.format(again=again)])
        for again in (False, True)
    )
    assert first == second and b"Array" in first
