import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, MOLNIYA, central_difference

import jaxorbit as jo
from jaxorbit import atmosphere, forces, steering
from jaxorbit._core.backend.batching import blocks
from jaxorbit._core.backend.xla import platform
from jaxorbit._core.ode.kernel import Arguments

J2 = jo.Dynamics(forces.Zonal())
FREE = jo.Dynamics(forces.PointMass(0.0))


def assert_both_modes(function, x, steps, rtol=1e-6):
    """Forward and reverse mode against each other and against finite differences."""
    x, steps = np.asarray(x, float), np.asarray(steps, float)
    forward, reverse = jax.jacfwd(function)(x), jax.jacrev(function)(x)
    scale = abs(forward).max(axis=0)
    assert (scale > 0).all()
    np.testing.assert_allclose(reverse / scale, forward / scale, atol=1e-8)
    np.testing.assert_allclose(
        central_difference(function, x, steps) / scale, forward / scale, atol=rtol
    )


@pytest.mark.slow
def test_state_times_start_and_zonal_parameters_in_both_directions_of_time():
    def fly(x):
        dynamics = jo.Dynamics(forces.Zonal(x[6:7], x[7], x[8]))
        return jo.propagate(dynamics, x[:6], x[9:13], start=x[13], rtol=1e-14).states.ravel()

    x = [*LEO, 1e-3, 398600.0, 6378.0, 9000.0, -4000.0, 700.0, -100.0, 50.0]
    assert_both_modes(fly, x, [0.1] * 3 + [1e-4] * 3 + [1e-5, 1.0, 10.0] + [1.0] * 5)


@pytest.mark.slow
def test_every_parameter_of_a_full_model_through_shadow_and_burn():
    field = jo.gravity.load().truncate(3)

    def fly(x):
        c = jnp.asarray(field.c).at[2, 2].set(x[0])
        dynamics = jo.Dynamics(
            forces.Gravity(3, field=jo.gravity.Field(c, field.s, field.mu, field.radius)),
            forces.Drag(cd=x[1], area=50.0, atmosphere=atmosphere.Exponential(4e-12, 400.0, x[2])),
            forces.SolarPressure(cr=x[3], area=500.0, shadow_scale=x[4]),
            forces.Thrust(
                force=x[5], isp=x[6], start=x[7], duration=x[8], steering=steering.RTN(x[9], 0.2)
            ),
            epoch=EPOCH,
        )
        path = jo.propagate(dynamics, LEO, [1000.0, 6000.0], mass=x[10], rtol=1e-14)
        return jnp.append(path.states[:, :3], path.mass[-1])

    x = [2.4e-6, 2.2, 60.0, 1.4, 1.01, 5.0, 300.0, 800.0, 500.0, 0.3, 100.0]
    assert_both_modes(
        fly, x, [1e-6, 0.1, 0.3, 0.1, 5e-3, 0.01, 1.0, 1.0, 1.0, 1e-3, 0.1], rtol=1e-5
    )


@pytest.mark.slow
def test_switch_time_with_no_gravity():
    def end(duration):
        burn = forces.Thrust(
            force=1.0, isp=None, duration=duration, steering=steering.Inertial([1, 0, 0])
        )
        return (
            1e3
            * jo.propagate(FREE.with_forces(burn), np.zeros(6), [300.0], mass=1e3).states[0, ::3]
        )

    np.testing.assert_allclose(jax.jacrev(end)(100.0), [0.2, 1e-3], rtol=1e-10)
    np.testing.assert_allclose(jax.jacrev(end)(0.0), [0.3, 1e-3], rtol=1e-10)


@pytest.mark.long
def test_event_time_of_a_fall():
    fall = FREE.with_forces(lambda t, state, mass: jnp.array([0, 0, -9.80665e-3]))

    def landing(metres):
        state = jnp.zeros(6).at[2].set(metres / 1e3)
        path = jo.propagate(fall, state, [60.0], events=jo.events.Node(terminal=True))
        return (path.end_time + path.events[0].times[0]) / 2

    time, slope = jax.value_and_grad(landing)(100.0)
    assert time == pytest.approx(4.516008, abs=1e-6) and slope == pytest.approx(0.0225800, abs=1e-7)
    assert jax.jacfwd(jax.grad(landing))(100.0) == pytest.approx(-float(time) / 4e4, rel=1e-8)


def test_a_failed_member_changes_no_other_gradient():
    states = np.array([LEO, [6700.0, 0, 0, 0, 6.5, 1.0], MOLNIYA, np.full(6, np.nan)])

    def height(state):
        return jo.propagate(J2, state, [5000.0]).states[0, 2]

    together = jax.vmap(jax.grad(height))(states)
    assert np.isfinite(together).all()
    for k in (0, 2):
        np.testing.assert_allclose(
            together[k], jax.vmap(jax.grad(height))(states[[k] * 4])[0], rtol=1e-13
        )
        np.testing.assert_allclose(
            together[k], central_difference(height, states[k], [0.1] * 3 + [1e-4] * 3), rtol=1e-6
        )


@pytest.mark.long
def test_gradient_of_a_transition_matrix_entry():
    states = np.array([LEO, MOLNIYA])

    def entry(states):
        return jo.stm(J2, states, [20000.0], rtol=1e-14)[:, 0, 0, 4].sum()

    expected = central_difference(entry, states, [0.1] * 3 + [1e-4] * 3)
    np.testing.assert_allclose(jax.grad(entry)(states), expected, rtol=1e-5)


@pytest.mark.slow
def test_shared_weights_over_many_blocks_and_a_flight_longer_than_the_tape():
    states = LEO * np.linspace(1, 1.05, 70)[:, None]

    def push(t, x, mass, weights):
        return 1e-9 * jnp.tanh(weights * x[3:])

    def loss(weights):
        dynamics = J2.with_forces(forces.Custom(push, weights))
        path = jo.propagate(dynamics, states, [1e4, 4e4], step=250.0, rtol=1e-15)
        return path.states[..., 0].sum()

    weights = np.array([0.1, -0.2, 0.3])
    np.testing.assert_allclose(
        jax.grad(loss)(weights), central_difference(loss, weights, 1e-3), rtol=1e-5
    )


@pytest.mark.slow
def test_impulses_on_equinoctial_elements():
    def fly(x, formulation="equinoctial"):
        dynamics = J2.with_forces(forces.Impulse(x[:3], x[3], frame="RTN", isp=300.0))
        path = jo.propagate(
            dynamics, LEO, [4000.0], mass=100.0, formulation=formulation, rtol=1e-14
        )
        return jnp.append(path.states[0], path.mass[0])

    x = np.array([0.01, 0.1, -0.05, 1500.0])
    expected = central_difference(lambda x: fly(x, "cartesian"), x, [1e-4] * 3 + [1.0])
    np.testing.assert_allclose(jax.jacrev(fly)(x), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.skipif(platform.AS_GPU, reason="it counts the programs of a CPU's blocks")
def test_one_tangent_program_serves_every_window_and_both_legs(monkeypatch):
    kernels, run_now = set(), blocks.run_now

    def noted(kernel, args):
        kernels.add(kernel)
        return run_now(kernel, args)

    monkeypatch.setattr(blocks, "run_now", noted)
    times = np.linspace(-300.0, 600.0, 700)
    found = jo.stm(jo.Dynamics(jo.forces.PointMass()), LEO, times)
    assert sum(any(kernel.signature.linear) for kernel in kernels) == 1
    np.testing.assert_allclose(found, jo.kepler.stm(LEO, times), atol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_derivatives_hold_when_their_program_takes_other_steps(monkeypatch, sign):
    """Rounding alone does that, and a flight of over 256 times is taken up where it paused."""
    run_now = blocks.run_now

    def with_other_steps(kernel, args):
        place = Arguments._fields.index("numbers")
        tighter = np.r_[0.1 if any(kernel.signature.linear) else 1.0, np.ones(len(args[place]) - 1)]
        return run_now(kernel, [*args[:place], args[place] * tighter, *args[place + 1 :]])

    times = sign * np.sort(np.r_[np.linspace(0.0, 30000.0, 600), np.full(3, 12750.0)])
    assert times[255] == times[256]  # the windows part at a repeated time, which has an impulse

    def flight(x, times):
        burn = forces.Impulse(x[6:], sign * 12750.0, frame="RTN")
        return jo.propagate(J2.with_forces(burn), x[:6], times).states

    x, rows = (
        np.r_[8 / 7 * LEO[:3], LEO[3:], 0.0, 0.01, 0.0],
        np.array([254, 255, 256, 257, 400, 602]),
    )
    expected = jax.jacfwd(flight)(x, times[rows])
    monkeypatch.setattr(blocks, "run_now", with_other_steps)
    values, pull = jax.vjp(lambda x: flight(x, times), x)
    np.testing.assert_array_equal(values, flight(x, times))
    allowed = 1e-8 * abs(expected).max()
    np.testing.assert_allclose(jax.jacfwd(flight)(x, times)[rows], expected, atol=allowed)
    seed = np.zeros(values.shape)
    seed[rows] = 1.0
    np.testing.assert_allclose(pull(seed)[0], expected.sum(axis=(0, 1)), atol=10 * allowed)


def test_the_transition_matrix_through_many_windows():
    times = np.arange(0.0, 86400.0, 30.0)
    found = jo.stm(jo.Dynamics(forces.PointMass()), LEO, times)[-1]
    expected = jo.kepler.stm(LEO, times[-1])
    assert abs(found - expected).max() < 1e-7 * abs(expected).max()
