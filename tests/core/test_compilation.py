"""What compiles and what does not, and that the ways to avoid it change no result."""

import os
import re
import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import LEO

import jaxorbit as jo
from jaxorbit._core.backend import notice, workers
from jaxorbit._core.backend.batching import blocks
from jaxorbit._core.backend.compile import executable, recorder, rent
from jaxorbit._core.backend.compile.executable import Executable
from jaxorbit._core.backend.xla import fusion, tuning

KEPLER = jo.Dynamics(jo.forces.PointMass())


@pytest.fixture
def compiled(monkeypatch):
    """The names of the programs that are compiled or loaded from now on."""
    names, original = [], Executable._stored

    def noted(self):
        names.append(getattr(self._program, "name", "derived"))
        return original(self)

    monkeypatch.setattr(Executable, "_stored", noted)
    return names


@pytest.fixture
def hurried(monkeypatch, no_cache):
    """The compiler is taken to be so quick that a few calls repay it."""
    monkeypatch.setattr(rent, "_COMPILER_SECONDS", 0.0)
    monkeypatch.setattr(rent, "_COMPILER_OVERHEAD", 0.6)


@pytest.mark.usefixtures("no_cache")
def test_one_program_serves_any_times_direction_limit_and_batch(compiled, monkeypatch):
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    states = LEO * np.linspace(1, 1.01, 200)[:, None]
    jo.propagate(KEPLER, states[:70], [600.0])
    compiled.clear()
    for count, times, options in (
        (200, np.linspace(0, 3e4, 37), {}),
        (40, np.linspace(-9e3, 9e3, 700), {}),
        (1, np.array([-500.0]), {"max_steps": 77}),
        (9, np.random.default_rng(0).uniform(-9e3, 9e3, 513), {"rtol": 1e-13}),
    ):
        path = jo.propagate(KEPLER, states[:count], times, **options)
        exact = jo.kepler.propagate(states[:count, None], times)
        np.testing.assert_allclose(path.states, exact, atol=1e-5)
    assert "block" not in compiled


@pytest.mark.slow
def test_a_small_batch_ends_alike_in_a_full_block_and_in_its_own(monkeypatch):
    dynamics = jo.Dynamics(jo.forces.Gravity(8), epoch="2024-03-01")
    ends = []
    for size in (64, None):
        monkeypatch.setattr(blocks, "_stand_in", lambda *_, size=size: size)
        ends.append(jo.propagate(dynamics, LEO, 86400.0, rtol=1e-10).states)
    np.testing.assert_allclose(*ends, rtol=0, atol=1e-8)  # float32 moves it by 7e-6 km


@pytest.mark.slow
def test_derivatives_cross_the_windows_of_both_legs():
    times = np.linspace(-4000, 5000, 600)
    weights = np.random.default_rng(1).normal(size=(600, 6))

    def slopes(fly):
        return jax.grad(lambda x, t: jnp.sum(weights * fly(x, t)), (0, 1))(LEO, times)

    ours = slopes(lambda x, t: jo.propagate(KEPLER, x, t).states)
    for found, exact in zip(ours, slopes(jo.kepler.propagate), strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-7, atol=1e-7)


@pytest.mark.usefixtures("no_cache")
def test_another_event_count_of_burns_or_small_batch_compiles_nothing(compiled):
    def flight(event, burns, states=LEO):
        kicks = [jo.forces.Impulse([0.01, 0, 0], 900.0 * (k + 1)) for k in range(burns)]
        return jo.propagate(KEPLER.with_forces(*kicks), states, 5000.0, events=event)

    flight(jo.events.Periapsis(), 1)
    compiled.clear()
    assert flight(jo.events.Apoapsis(), 3).events[0].number > 0
    assert flight(jo.events.Apoapsis(), 3, np.stack([LEO] * 5)).ok.all() and not compiled


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_loop_of_calls_turns_to_compiled_code(threads, compiled, hurried, monkeypatch):
    monkeypatch.setenv("JAXORBIT_THREADS", threads)
    first = jo.propagate(KEPLER, LEO, 3000.0).states
    assert "block" not in compiled
    for _ in range(1000):
        last = jo.propagate(KEPLER, LEO, 3000.0).states
        if "block" in compiled:
            break
    assert "block" in compiled
    np.testing.assert_allclose(last, first, rtol=1e-12)


@pytest.mark.slow
def test_a_long_flight_is_compiled_within_its_call(compiled, hurried):
    path = jo.propagate(KEPLER, LEO, 1e7)
    assert "block" in compiled
    np.testing.assert_allclose(path.states, jo.kepler.propagate(LEO, 1e7), atol=1e-3)


def test_the_time_of_earlier_processes_counts_towards_compiling():
    tape = recorder.record(jax.make_jaxpr(jnp.sin)(1.0))
    saved = [0.0]
    while not (account := rent.Account(tape, saved[-1], saved.append)).is_exhausted(1):
        account.charge(0.3)
    assert saved == [0.0, 0.3]


@pytest.mark.slow
@pytest.mark.usefixtures("no_cache")
def test_a_large_batch_and_its_adjoint_compile_side_by_side(monkeypatch):
    monkeypatch.setenv("JAXORBIT_THREADS", "2")
    begun, begun_by_first_wait = [], []
    begin, built = Executable._submit, Executable._built

    def kind(own):
        return type(getattr(own._program, "kernel", None)).__name__

    def noted_wait(self):
        begun_by_first_wait.extend(begun if kind(self) == "Integration" else ())
        return built(self)

    monkeypatch.setattr(
        Executable, "_submit", lambda self, x: (begun.append(kind(self)), begin(self, x))
    )
    monkeypatch.setattr(Executable, "_built", noted_wait)
    states = LEO * np.linspace(1, 1.01, 300)[:, None]
    ours = jax.grad(lambda x: jo.propagate(KEPLER, x, 600.0).states.sum())(states)
    assert "Adjoint" in begun_by_first_wait and begun.count("Adjoint") == 1
    exact = jax.grad(lambda x: jo.kepler.propagate(x, 600.0).sum())(states)
    np.testing.assert_allclose(ours, exact, rtol=1e-8)


def test_a_long_wait_is_told_once_and_only_to_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(notice, "_FOR_CALLS", notice.Notice(0.01, "jaxorbit is compiling"))
    for is_terminal, lines in ((False, 0), (True, 1), (True, 0)):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        with workers.compiling(notice.on_terminal()):
            time.sleep(0.3)
        assert capsys.readouterr().err.count("jaxorbit is compiling") == lines


def test_another_large_batch_or_count_of_times_needs_no_new_program():
    ends = np.random.default_rng(0).uniform(7000, 9000, (2, 9000, 3))
    sets = jo.sgp4.Catalog("2024-03-01", np.linspace(1e-3, 1.1e-3, 20), 0.001, 0.9, 0.0, 0.0, 0.0)

    def work(count, times):
        arcs = jo.lambert.solve(*ends[:, :count], 3000.0)
        starts = np.concatenate([ends[0, :count], arcs.v1], axis=1).reshape(-1, 2, 6)
        arrivals = jo.kepler.propagate(starts, np.array([3000.0, 0.0]))[..., :3]
        np.testing.assert_allclose(arrivals[:, 0], ends[1, :count:2], atol=1e-6)
        np.testing.assert_allclose(arrivals[:, 1], ends[0, 1:count:2], atol=1e-6)
        assert jo.sgp4.propagate(sets, 60.0 * np.arange(times)).ok.all()

    work(9000, 100)
    known = executable._executable.cache_info().misses
    work(8500, 77)
    assert executable._executable.cache_info().misses == known + 1  # SGP4's table of arguments


def test_a_small_question_is_not_compiled(compiled):
    orbit = jo.elements.from_state(np.stack([LEO] * 13))
    assert jo.maneuvers.hohmann(orbit.a, 42164.0).dv.shape == (13,) and not compiled


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs Unix signals")
def test_an_interrupt_frees_the_thread_that_was_flying(monkeypatch):
    states = np.stack([LEO] * 64)
    monkeypatch.setenv("JAXORBIT_THREADS", "1")
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    jo.propagate(KEPLER, states, [1.0])
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            # Repeated, since Python drops an interrupt that meets a garbage collection's callback.
            signal.setitimer(signal.ITIMER_REAL, 0.5, 2.0)
            jo.propagate(KEPLER, states, [3e9], max_steps=131_000, step=1.0)  # minutes of work
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert workers.wait(workers.submit("blocks", abs, -1), patience=5) == 1


def test_a_progress_bar(capsys):
    jo.propagate(KEPLER, np.stack([LEO] * 70), [-60.0, 60.0], progress=True)
    assert re.search("Propagating.*100%", capsys.readouterr().err)


def test_a_fusion_boundary_still_holds():
    def kernels(boundary):
        text = jax.jit(lambda x: boundary(x * x + 1) * x - 2).lower(np.ones(64)).compile().as_text()
        return len(re.findall(r" fusion\(", text))

    assert fusion.hints_work() and kernels(fusion.materialize) > kernels(lambda x: x)


def test_an_option_that_xla_refuses_is_left_out(monkeypatch):
    monkeypatch.setitem(tuning._OPTIONS, "xla_no_such_option", 1)
    options = tuning.options("tuned")
    assert "xla_no_such_option" not in options and "xla_cpu_prefer_vector_width" in options


UNTUNED = """
import numpy as np, jaxorbit as jo
from jaxorbit._core.backend.xla import fusion
from jaxorbit._core.backend.xla import tuning
assert not tuning.options("small") and not fusion.hints_work()
state = jo.elements.to_state(jo.elements.Classical(7000.0, 0.01, 1.0))
path = jo.propagate(jo.Dynamics(jo.forces.PointMass()), state, [6000.0])
np.testing.assert_allclose(path.states[0], jo.kepler.propagate(state, 6000.0), atol=1e-7)
"""


@pytest.mark.slow
def test_one_variable_turns_all_tuning_off():
    environment = os.environ | {"JAXORBIT_TUNING": "0"}
    assert subprocess.run([sys.executable, "-c", UNTUNED], env=environment).returncode == 0
