"""The interpreter gives what the compiler does."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from jax import lax
from reference import EPOCH, LEO

import jaxorbit as jo
from jaxorbit import events, forces
from jaxorbit._core.backend.compile import interpreter, recorder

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
    "broadcasts": lambda x: [
        jnp.broadcast_to(x[:, None], (2, 12, 3)).swapaxes(0, 2) * x[:2],
        jnp.where(x[:, None] > 0, 1.0, jnp.zeros((12, 5)))[:, 1:],
        jnp.broadcast_to(x[7], (4,)).sum(),
    ],
    "nothing": lambda x: [x[:0].max(initial=-1.0), x[:0].sum(), (x[:0] > 0).all(), x[:0] @ x[:0]],
    "mapped loops": lambda x: [
        jax.vmap(lambda v: lax.while_loop(lambda c: c[0] < 50, lambda c: 2 * c, v * x[7:9]))(x[6:9])
    ],
    "factorisations": lambda x: [
        jnp.linalg.solve(jnp.diag(x[6:9]) + 1, x[1:4]),
        jnp.linalg.svd(x[1:9].reshape(4, 2), compute_uv=False),
        jnp.linalg.cholesky(-jnp.diag(x[6:9])),
    ],
    "bits": lambda x: [
        halves := lax.bitcast_convert_type(x, np.int32),
        lax.bitcast_convert_type(halves, np.int64) >> 52,
    ],
    "single precision": lambda x: [x.astype(np.float32) ** 3 / 7, x.astype(np.float32).sum()],
}


def interpreted(function, *arguments):
    """By a tape that has been stored and read back."""
    tape = recorder.record(jax.make_jaxpr(function)(*arguments))
    with interpreter.metered(60.0):
        return pickle.loads(pickle.dumps(tape))(*arguments)


def assert_agrees(function, *arguments):
    ours = interpreted(function, *arguments)
    for found, expected in zip(ours, jax.jit(function)(*arguments), strict=True):
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        rounding = 50 * np.finfo(found.dtype).eps if found.dtype.kind == "f" else 0
        np.testing.assert_allclose(found, expected, rtol=rounding)


@pytest.mark.parametrize("name", OPERATIONS)
def test_it_agrees_with_xla_at_the_edges(name):
    assert_agrees(OPERATIONS[name], EDGES)


@settings(max_examples=12)
@given(st.permutations(range(3)), st.sampled_from(["clip", "drop"]), st.integers(0, 99))
def test_indexing_and_products_on_any_axes(order, mode, seed):
    def operations(x, rows, columns):
        x = x.transpose(order)
        each = jax.vmap(lambda plane, k: plane.at[k].get(mode=mode), (1, None))
        return [
            x.at[rows, :, columns].get(mode=mode),
            x.at[:, rows].add(x[:, :1], mode=mode),
            jnp.take_along_axis(x, abs(rows)[None, None] % 2, axis=2),
            each(x, columns),
            jnp.einsum("ijk,ljk->kil", x, x),
        ]

    random = np.random.default_rng(seed)
    assert_agrees(operations, random.uniform(1, 2, (3, 4, 5)), *random.integers(-6, 7, (2, 4)))


def test_work_that_is_repeated_or_unread_is_done_once_or_never():
    def function(x):
        jnp.exp(x)
        return lax.fori_loop(0, 9, lambda _, y: y + jnp.sin(x) * jnp.sin(x), x)

    tape = recorder.record(jax.make_jaxpr(function)(EDGES))
    assert [step[0] for step in tape.steps[:-1]] == [np.sin, np.multiply]


@pytest.mark.parametrize(
    "function",
    [lambda x: x.at[1].apply(jnp.sin), lambda x: jax.debug.callback(print, x) or x],
)
def test_what_it_cannot_do_is_left_to_the_compiler(function):
    with pytest.raises(recorder.Unsupported):
        recorder.record(jax.make_jaxpr(function)(EDGES))


def test_an_endless_loop_is_given_up():
    tape = recorder.record(jax.make_jaxpr(lambda x: lax.while_loop(lambda y: y > 0, abs, x))(1.0))
    with pytest.raises(interpreter.TooLong), interpreter.metered(0.01):
        tape(np.ones(()))


def both_ways(function, monkeypatch):
    found = []
    for switch in "10":
        monkeypatch.setenv("JAXORBIT_INTERPRETER", switch)
        found.append(function())
    return found


@pytest.mark.optimised
@pytest.mark.usefixtures("no_cache")
def test_a_flight_is_the_same_both_ways(monkeypatch):
    air = forces.Drag(area=4.0, atmosphere=jo.atmosphere.NRLMSISE00())
    others = forces.ThirdBody("moon"), forces.SolarPressure(area=4.0), air
    kick = forces.Impulse([0.01, 0, 0], 2000.0)
    dynamics = jo.Dynamics(forces.Gravity(8), *others, kick, epoch=EPOCH)

    def flight():
        return jo.propagate(dynamics, LEO, [3e3, 1.2e4], mass=200.0, events=events.Periapsis())

    first, second = both_ways(flight, monkeypatch)
    # The two round differently, and a change in the state's last bit adds or spares a step here.
    assert abs(first.steps - second.steps) <= 1
    assert first.events[0].number == second.events[0].number > 0
    np.testing.assert_allclose(first.states, second.states, rtol=0, atol=1e-9)
    np.testing.assert_allclose(first.events[0].times, second.events[0].times, rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.usefixtures("no_cache")
def test_a_gradient_is_the_same_both_ways(monkeypatch):
    def reach(kick):
        dynamics = jo.Dynamics(forces.Zonal(), forces.Impulse(kick, 2000.0))
        return jo.propagate(dynamics, LEO, 9000.0).states[0]

    slopes = both_ways(lambda: jax.grad(reach)(np.array([0.01, 0.02, 0])), monkeypatch)
    np.testing.assert_allclose(*slopes, rtol=1e-11)
