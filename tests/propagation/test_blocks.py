"""Batches whose orbits differ widely in their work, and flights of many steps."""

import jax
import numpy as np
import pytest
from reference import LEO

import jaxorbit as jo
from jaxorbit import events, forces
from jaxorbit._core.backend.batching import blocks, gpu
from jaxorbit._core.backend.xla import platform

KEPLER = jo.Dynamics(forces.PointMass())
COUNT = 200
STATES = LEO * np.linspace(1, 1.02, COUNT)[:, None]
# Every tenth flies thirty times as long, so each block of the sorted batch holds some.
SPANS = np.where(np.arange(COUNT) % 10 == 3, 3e5, 1e4)


@pytest.fixture
def one_thread():
    jo.config.set_threads(1)
    yield
    jo.config.set_threads(None)


@pytest.mark.parametrize("wrap", [lambda f: f, pytest.param(jax.jit, marks=pytest.mark.slow)])
def test_regrouping_loses_no_time_and_no_event(wrap, one_thread):
    """Over two windows of times, on both sides of the start."""
    times = SPANS[:, None] * np.linspace(-0.5, 1, 301)
    crossing = events.Custom(lambda t, state, mass: state[2], max_count=200)
    fly = wrap(lambda states, times: jo.propagate(KEPLER, states, times, events=[crossing]))
    path = fly(STATES, times)
    assert path.ok.all()
    np.testing.assert_allclose(path.states, jo.kepler.propagate(STATES[:, None], times), atol=1e-4)
    sides = np.sign(path.states[..., 2])
    np.testing.assert_array_equal(path.events[0].number, (np.diff(sides) != 0).sum(axis=1))


@pytest.mark.skipif(platform.AS_GPU, reason="the host cuts the blocks only for a CPU")
@pytest.mark.usefixtures("compiled_only")
def test_stragglers_share_one_block(one_thread, monkeypatch):
    rounds = []
    plain = blocks.Batch._round

    def noted(batch, rows, timeout):
        rounds.append(set(rows))
        return plain(batch, rows, timeout)

    monkeypatch.setattr(blocks.Batch, "_round", noted)
    path = jo.propagate(KEPLER, STATES, SPANS[:, None])
    assert rounds == [set(range(COUNT)), set(range(3, COUNT, 10))]
    undisturbed = jo.propagate(KEPLER, STATES, [SPANS.max()])
    np.testing.assert_array_equal(path.states[3::10], undisturbed.states[3::10])
    np.testing.assert_array_equal(path.steps[3::10], undisturbed.steps[3::10])


@pytest.mark.skipif(not platform.AS_GPU, reason="needs JAXORBIT_BRANCHES=gpu")
@pytest.mark.parametrize(("wrap", "memory"), [(lambda f: f, 8e6), (jax.jit, 2e6)])
def test_a_small_gpu_takes_blocks_that_fit_and_narrows_them(wrap, memory, monkeypatch):
    sizes = []
    plain = gpu._stages

    def noted(*args):
        sizes.extend(stage.size for stage in plain(*args))
        return plain(*args)

    for name, value in {
        "_SURELY_FITS": 16,
        "_LAUNCH_BOUND": 16,
        "_HOST_CUTS": 16,
        "_stages": noted,
    }.items():
        monkeypatch.setattr(gpu, name, value)
    monkeypatch.setattr(gpu, "free_memory", lambda: memory)
    states, spans = np.tile(STATES, (3, 1)), np.tile(SPANS, 3)
    ours = wrap(lambda x: jo.propagate(KEPLER, x, spans[:, None]).states[:, 0])(states)
    assert len(states) > sizes[0] > sizes[1]
    np.testing.assert_allclose(ours, jo.kepler.propagate(states, spans), atol=1e-4)


@pytest.mark.slow
def test_a_gradient_over_stragglers():
    def gradient(fly):
        return jax.grad(lambda states: fly(states)[..., 0].sum())(STATES)

    ours = gradient(lambda states: jo.propagate(KEPLER, states, SPANS[:, None]).states)
    exact = gradient(lambda states: jo.kepler.propagate(states, SPANS))
    np.testing.assert_allclose(ours, exact, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [8191, 8192, 8193, 16500])
def test_a_gradient_over_more_steps_than_one_group_of_checkpoints(steps):
    times = np.array([100.5, 8000.5, steps])

    def gradient(fly):
        return jax.grad(lambda state: fly(state)[..., 0].sum())(LEO)

    ours = gradient(lambda state: jo.propagate(KEPLER, state, times, step=1.0).states)
    exact = gradient(lambda state: jo.kepler.propagate(state, times))
    np.testing.assert_allclose(ours, exact, rtol=1e-7)
