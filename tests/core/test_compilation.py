"""What compiles and what does not, and that the ways to avoid it change no result."""

import os
import re
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from reference import LEO

import jaxorbit as jo
from jaxorbit._core.backend import workers
from jaxorbit._core.backend.batching import blocks
from jaxorbit._core.backend.compile import interpreter, recorder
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


def test_one_program_serves_any_times_direction_limit_and_batch(compiled, monkeypatch):
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    monkeypatch.setattr(blocks, "_NARROW_BLOCKS", (4,))  # which no other test leaves in the cache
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
    for pads in (True, False):
        monkeypatch.setattr(blocks, "_pads_to_full_block", lambda *_, pads=pads: pads)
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


def test_a_small_question_is_not_compiled(compiled):
    orbit = jo.elements.from_state(np.stack([LEO] * 13))
    assert jo.maneuvers.hohmann(orbit.a, 42164.0).dv.shape == (13,) and not compiled


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs Unix signals")
def test_an_interrupt_frees_the_thread_that_was_flying(monkeypatch):
    states = np.stack([LEO] * 64)
    monkeypatch.setenv("JAXORBIT_THREADS", "1")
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


EDGES = np.array([-np.inf, -7.5, -2.5, -1.0, -0.0, 0.0, 0.5, 1.0, 2.5, 1e9, np.inf, np.nan])
PLACES = np.array([-20, -1, 0, 3, 3, 11, 12, 40])
OPERATIONS = {
    "rounding": lambda x: [jnp.round(x), lax.round(x), jnp.floor(x), jnp.sign(x), x % 2, x // -2],
    "functions": lambda x: [jnp.arctan2(x, x[::-1]), jnp.cbrt(x), x**-3, abs(x) ** x, lax.rsqrt(x)],
    "limits": lambda x: [jnp.maximum(x, 0), jnp.clip(x, -1, 1), x.max(), x.argmin(), x.cumsum()],
    "integers": lambda x: [x.astype(jnp.int32), lax.div(PLACES, 7), lax.rem(PLACES, -7)],
    "sorting": lambda x: [jnp.sort(x), jnp.argsort(x), jnp.searchsorted(x[:-1], x[::2])],
    "reading": lambda x: [
        x[PLACES],
        x.at[PLACES].get(mode="fill"),
        lax.dynamic_slice(x, [11], [3]),
    ],
    "writing": lambda x: [x.at[PLACES].add(1.0), x.at[PLACES[4:]].set(2.0, mode="drop")],
    "shapes": lambda x: [jnp.pad(x, 2), x.reshape(3, 4).T[::-1, 1:], jnp.outer(x, x)[2:9] @ x],
    "loops": lambda x: [
        *lax.scan(lambda c, v: (c + v, c * v), 1.0, x[1:9], reverse=True),
        lax.while_loop(lambda c: c < 99, lambda c: 2 * c, x[7]),
        lax.cond(x[1] < 0, jnp.negative, jnp.exp, x),
    ],
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_interpreter_agrees_with_xla_at_the_edges(name):
    function = OPERATIONS[name]
    with interpreter.metered(60.0):
        ours = recorder.record(jax.make_jaxpr(function)(EDGES))(EDGES)
    for found, expected in zip(ours, jax.jit(function)(EDGES), strict=True):
        assert found.dtype == expected.dtype
        np.testing.assert_allclose(found, expected, rtol=1e-14)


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
