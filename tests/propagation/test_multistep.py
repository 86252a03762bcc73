"""The multistep method, against Kepler's motion, Orekit, collocation and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import EPOCH, LEO, MOLNIYA, OREKIT, central_difference, distance, orekit_dynamics

import jaxorbit as jo
from jaxorbit import Status, accelerations, atmosphere, events, forces
from jaxorbit._core.backend.xla import platform
from jaxorbit._core.math import penumbra
from jaxorbit._core.ode.multistep import flight, weights
from jaxorbit._core.ode.multistep.grid import HANDED_OVER
from jaxorbit.propagation import _coast

DAY = 86400.0
KEPLER = jo.Dynamics(forces.PointMass())
J2 = jo.Dynamics(forces.Zonal())
CLAIMED_KM = 5e-5


def orbits(count, low=500.0, high=1200.0, e=0.01):
    rng = np.random.default_rng(count)
    shape = rng.uniform(0, e, count), rng.uniform(0, np.pi, count)
    a = (jo.constants.EARTH_RADIUS + np.geomspace(low, high, count)) / (1 - shape[0])
    elements = jo.elements.Classical(a, *shape, *rng.uniform(0, 2 * np.pi, (3, count)))
    return np.array(jo.elements.to_state(elements))


def full_model(area=5.0):
    surface = forces.Drag(area=area), forces.SolarPressure(area=area)
    bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
    return jo.Dynamics(forces.Gravity(20), *bodies, *surface, epoch=EPOCH)


@pytest.fixture
def handed(monkeypatch):
    """For each leg that the multistep method has flown, the lanes that it left to collocation."""
    legs, plain = [], flight._rows_handed_over

    def noting(memory, block):
        legs.append(np.flatnonzero(np.asarray(memory)[:, 0] == HANDED_OVER).tolist())
        return plain(memory, block)

    monkeypatch.setattr(flight, "_rows_handed_over", noting)
    return legs


def test_the_correctors_weights_are_stormers():
    published = [19 / 240, 3 / 40, 863 / 12096, 275 / 4032, 33953 / 518400]
    ours = [weights.stepping(count).corrector for count in range(2, 7)]
    np.testing.assert_allclose(ours, published, rtol=1e-11)


@given(st.floats(-6, 6), st.floats(-40, 40), st.floats(-4, 4))
def test_the_hidden_share_is_integrated_through_any_crossing(first, slope, bend):
    x = (np.arange(4000) + 0.5) / 4000
    w = np.clip(first + x * (slope + x * bend), -1, 1)
    hidden = 0.5 - (w * np.sqrt(1 - w * w) + np.arcsin(w)) / np.pi
    depths = (np.array(first + x * (slope + x * bend)) for x in (0, 0.5, 1))
    found = jax.jit(penumbra.hidden_moments)(*depths, 0.0)
    np.testing.assert_allclose(found, [hidden.mean(), (x * hidden).mean()], atol=3e-3)


@pytest.mark.parametrize("distance_km", [6800.0, 26560.0, 42164.0])
def test_the_penumbra_is_that_of_the_plain_function(distance_km):
    radius, sun = jo.constants.EARTH_RADIUS, np.array([jo.constants.AU, 0, 0])
    angles = np.pi - np.arcsin(radius / distance_km) + np.linspace(-0.006, 0.006, 99)
    r = distance_km * np.stack([np.cos(angles), np.sin(angles), 0 * angles])
    ours = jax.jit(lambda r: penumbra.hidden(*_coast._depth(r, sun[:, None], radius, "conical")))(r)
    # What the model leaves out is of second order and odd, so a crossing cancels it.
    error = 1 - ours[0] - forces.sunlight(r.T, sun)
    sun_over_body = accelerations.SUN_RADIUS / sun[0] * distance_km / radius
    assert abs(error).max() < sun_over_body**2 / 4 + 4e-5 and abs(error.mean()) < 1e-5


def test_any_times_in_both_directions_from_a_start_for_each_orbit(handed):
    states, start = orbits(8, high=36000.0, e=0.1), np.linspace(-3000, 3000, 8)
    times = np.random.default_rng(0).uniform(-20000, 50000, (8, 600))
    times[:, :2] = start[:, None]
    path = jo.propagate(KEPLER, states, times, start=start, method="multistep")
    assert handed == [[], []] and path.ok.all()
    expected = jo.kepler.propagate(states[:, None], times - start[:, None])
    assert distance(path.states, expected) < 2e-6
    np.testing.assert_allclose(path.states[..., 3:], expected[..., 3:], atol=2e-9)
    np.testing.assert_array_equal(path.end_time, times.max(axis=1))


def test_the_times_do_not_change_the_steps_and_a_neighbour_changes_nothing(interpreted_only):
    states, times = orbits(8), np.linspace(0, 20000, 300)
    alone = jo.propagate(KEPLER, states, times, method="multistep")
    states[1], states[2], states[3] = np.nan, MOLNIYA, [7000.0, 0, 0, 0, 12.0, 0]
    mixed = jo.propagate(KEPLER, states, times[:200], method="multistep")
    np.testing.assert_array_equal(mixed.states[4:], alone.states[4:, :200])
    assert mixed.status.tolist() == [0, Status.INVALID_INPUT, 0, 0, 0, 0, 0, 0]
    assert distance(mixed.states[2:4], jo.kepler.propagate(states[2:4, None], times[:200])) < 1e-6


@pytest.mark.slow
def test_a_block_in_tiles_keeps_each_orbit_in_its_place():
    states, times = orbits(300, high=20000.0), np.array([5000.0, DAY])
    expected = jo.kepler.propagate(states[:, None], times)
    assert distance(jo.propagate(KEPLER, states, times).states, expected) < 2e-6


def test_it_gives_up_after_max_steps():
    times = np.linspace(0, DAY, 300)
    path = jo.propagate(KEPLER, orbits(8), times, method="multistep", max_steps=2)
    assert (path.status == Status.STEP_LIMIT).all() and (path.steps == 2).all()
    assert distance(path.end_state, jo.kepler.propagate(orbits(8), path.end_time)) < 1e-6
    np.testing.assert_array_equal(np.isfinite(path.states[..., 0]), times < path.end_time[:, None])


KICKED = J2.with_forces(forces.Impulse([0.01, 0, 0], 100.0))


@pytest.mark.parametrize(
    "dynamics, changes, chosen",
    [
        (J2, {}, True),
        (J2, {"count": 256}, False),
        (J2, {"count": 1, "method": "multistep"}, True),
        (J2, {"method": "collocation"}, False),
        (J2, {"rtol": 1e-13}, False),
        (J2, {"span": 600.0}, False),
        (J2, {"span": -DAY}, True),
        (J2, {"step": 60.0}, False),
        (J2, {"formulation": "equinoctial"}, False),
        (J2, {"events": (events.Periapsis(),)}, False),
        (KICKED, {}, False),
    ],
)
def test_the_choice_follows_from_the_arguments(dynamics, changes, chosen):
    call = {"count": 257, "method": "auto", "formulation": "cartesian", "span": DAY} | changes
    times = np.array([call["span"]])
    motion = dynamics._motion(times, mass=None, events=call.get("events", ()))
    given = call["method"], motion, call["formulation"], np.ones((call["count"], 6))
    more = {"rtol": call.get("rtol", 1e-12), "step": call.get("step")}
    assert _coast.uses_multistep(*given, times=times, start=np.zeros(()), **more) == chosen


@pytest.mark.parametrize(
    "dynamics, options, cause",
    [
        (KICKED, {}, "cannot fly Impulse"),
        (J2, {"events": events.Periapsis()}, "cannot fly events"),
        (J2, {"step": 60.0}, "cannot fly a fixed step"),
        (J2, {"formulation": "averaged"}, 'cannot fly formulation="averaged"'),
        (J2, {"method": "rk4"}, "choose from auto, collocation, multistep"),
    ],
)
def test_what_it_cannot_fly_is_refused_in_words(dynamics, options, cause):
    with pytest.raises(ValueError, match=cause):
        jo.propagate(dynamics, LEO, DAY, **{"method": "multistep"} | options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a20-iss", "b-geo", "c-meo", "c-iss", "d-iss", "f-geo"])
def test_against_orekit(name, handed):
    case = OREKIT[f"open-{name}"]
    given = orekit_dynamics(case), case["state0"], case["times_s"]
    path = jo.propagate(*given, mass=case["mass_kg"], method="multistep")
    assert handed == [[]] and distance(path.states, case["states"]) < CLAIMED_KM


@pytest.mark.optimised
@pytest.mark.parametrize("rtol, metres", [(1e-12, 0.02), (1e-10, 0.3)])
def test_a_mixed_batch_under_the_full_model(rtol, metres, handed):
    """The limits are those of the accuracy page, and come from our own results."""
    states, times = orbits(300, 300.0, 36000.0, e=0.02), np.linspace(0, DAY, 49)
    falls = jo.elements.to_state(jo.elements.Classical(6378.0 + 170, i=1.0))
    states[:3] = falls, MOLNIYA, np.full(6, np.nan)
    truth = jo.propagate(full_model(), states, times, mass=500.0, rtol=1e-14)
    path = jo.propagate(full_model(), states, times, mass=500.0, rtol=rtol)
    assert handed[0][:2] == [0, 1] and len(handed[0]) < 60
    assert path.status[:3].tolist() == [Status.IMPACT, Status.OK, Status.INVALID_INPUT]
    assert abs(path.end_time[0] - truth.end_time[0]) < 0.1 and path.ok[3:].all()
    np.testing.assert_array_equal(np.isnan(path.states), np.isnan(truth.states))
    assert 1e3 * distance(path.states[3:], truth.states[3:]) < metres


@pytest.mark.slow
def test_a_rough_lunar_field(handed):
    """Its coefficients are drawn by Kaula's rule for the Moon."""
    degrees = np.arange(13.0)[:, None]
    sizes = np.tril(np.ones((13, 13))) * (degrees >= 2) * 3.6e-4 / np.maximum(degrees, 1) ** 2
    c, s = sizes * np.random.default_rng(0).normal(size=(2, 13, 13))
    s[:, 0] = 0.0
    moon = jo.constants.BODIES["moon"]
    field = jo.gravity.Field(c, s, moon.mu, moon.radius)
    dynamics = jo.Dynamics(forces.Gravity(12, field=field), epoch=EPOCH)
    elements = jo.elements.Classical(moon.radius + np.linspace(150, 900, 8), 0.01, np.arange(8) / 3)
    given = dynamics, elements, np.linspace(0, DAY, 25)
    path, truth = jo.propagate(*given, method="multistep"), jo.propagate(*given, rtol=1e-14)
    assert handed == [[]] and distance(path.states, truth.states) < 1e-5


@pytest.mark.slow
def test_a_grid_ends_where_the_space_weather_changes(handed):
    """The geomagnetic storm of May 2024."""
    drag = forces.Drag(area=10.0, atmosphere=atmosphere.NRLMSISE00())
    dynamics = jo.Dynamics(forces.Zonal(), drag, epoch="2024-05-10T20:00:00")
    given = dynamics, orbits(1, 420.0, e=0.001)[0], np.linspace(0, 30000, 11)
    path = jo.propagate(*given, mass=500.0, method="multistep")
    truth = jo.propagate(*given, mass=500.0, rtol=1e-13)
    assert handed == [[]] and distance(path.states, truth.states) < 2e-6


def along_track(t, state, mass, size):
    """It comes on without warning. With no switch declared, only the estimate can find that."""
    return jnp.where(t > 5000.0, size, 0.0) * state[3:] / jnp.linalg.norm(state[3:])


@pytest.mark.slow
@pytest.mark.parametrize("size, is_handed_over", [(1e-14, False), (1e-9, True)])
def test_a_users_force_with_a_jump_is_never_silently_wrong(size, is_handed_over, handed):
    def flown(function, state, start, end, **options):
        dynamics = J2.with_forces(forces.Custom(function, size))
        return jo.propagate(dynamics, state, end, start=start, **options).states

    found = flown(along_track, LEO, 0.0, 20000.0, method="multistep")
    middle = flown(along_track, LEO, 0.0, 5000.0)
    assert distance(found, flown(along_track, middle, np.nextafter(5000.0, DAY), 20000.0)) < 1e-6
    assert handed == [[0] * is_handed_over]


@pytest.mark.slow
def test_a_decaying_orbit_goes_on_by_collocation_to_the_ground(handed):
    dynamics = jo.Dynamics(forces.Zonal(), forces.Drag(area=20.0))
    given = dynamics, orbits(1, 230.0, e=0.0)[0], np.linspace(0, DAY, 300)
    path = jo.propagate(*given, mass=500.0, method="multistep")
    truth = jo.propagate(*given, mass=500.0)
    assert handed == [[0]] and path.status == Status.IMPACT
    assert abs(path.end_time - truth.end_time) < 1e-3
    np.testing.assert_allclose(path.states, truth.states, atol=1e-3)


def weighed(x, times, method="multistep"):
    """Two orbits, of which the second is handed over. x shifts all that has a derivative."""
    surface = forces.Drag(area=5.0), forces.SolarPressure(area=20.0 + x[0])
    dynamics = jo.Dynamics(forces.Gravity(6), *surface, epoch=EPOCH)
    states = np.array([LEO, [7000.0, 0, 0, 0, 12.0, 0]]) + x[1] * np.array([1, 2, 3, 0, 1e-3, 0])
    options = {"mass": 500.0 + x[2], "start": 100.0 + x[3], "method": method}
    path = jo.propagate(dynamics, states, times + x[4], **options)
    factors = np.random.default_rng(0).normal(size=path.states.shape)
    return (factors * path.states).sum() + path.end_state.sum() + path.end_time.sum()


@pytest.mark.slow
def test_a_gradient_by_everything():
    times = np.array([-4000.0, 300.0, 9000.0])
    steps = [5.0, 0.01, 5.0, 0.1, 0.1]
    expected = central_difference(lambda x: weighed(x, times, "collocation"), np.zeros(5), steps)
    np.testing.assert_allclose(jax.grad(weighed)(np.zeros(5), times), expected, rtol=1e-4)


@pytest.mark.slow
def test_derivatives_over_many_windows_and_checkpoints():
    times = np.linspace(0, 6 * DAY, 300)
    factors = np.random.default_rng(0).normal(size=(300, 6))

    def flown(state):
        return jo.propagate(KEPLER, state, times, method="multistep").states

    expected = jax.jacfwd(lambda x: jo.kepler.propagate(x, times))(LEO)
    matrices = jo.stm(KEPLER, LEO, times, method="multistep")
    np.testing.assert_allclose(matrices, expected, atol=1e-7 * abs(expected).max())
    gradient = jax.grad(lambda x: (factors * flown(x)).sum())(LEO)
    np.testing.assert_allclose(gradient, np.einsum("ti,tij->j", factors, expected), rtol=1e-6)


@pytest.mark.long
def test_second_derivatives():
    def height(state):
        return jo.propagate(J2, state, 9000.0, method="multistep").states[2]

    expected = central_difference(jax.grad(height), LEO, [0.1] * 3 + [1e-4] * 3)
    np.testing.assert_allclose(jax.hessian(height)(LEO), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("as_gpu", [False, True])
def test_under_jit_and_vmap_and_on_the_branches_of_a_gpu(as_gpu, monkeypatch, no_cache):
    monkeypatch.setattr(platform, "AS_GPU", as_gpu)
    jax.clear_caches()
    states, times = np.vstack([orbits(3), [7000.0, 0, 0, 0, 12.0, 0]]), np.array([-5e3, 0, 2e4])

    @jax.jit
    @jax.vmap
    def flown(state):
        return jo.propagate(KEPLER, state, times, method="multistep").states

    assert distance(flown(states), jo.kepler.propagate(states[:, None], times)) < 1e-6
    jax.clear_caches()
