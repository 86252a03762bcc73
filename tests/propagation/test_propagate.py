import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import EPOCH, LEO, MOLNIYA, distance
from scipy.integrate import solve_ivp

import jaxorbit as jo
from jaxorbit import Status, forces
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS

KEPLER, J2 = jo.Dynamics(forces.PointMass()), jo.Dynamics(forces.Zonal())
TIMES = np.array([18000.0, -18000.0, 0.0, 500.0, 18000.0])
FALLING = np.array([6700.0, 0, 0, 0, 6.5, 1.0])


@given(st.floats(6800, 50000), st.floats(0, 3), st.floats(0, np.pi), st.floats(-1.5, 1.5))
def test_any_conic_matches_kepler_at_times_in_any_order(periapsis, e, i, nu):
    state = jo.elements.to_state(jo.elements.Classical(p=periapsis * (1 + e), e=e, i=i, nu=nu))
    path = jo.propagate(KEPLER, state, TIMES)
    assert distance(path.states, jo.kepler.propagate(state, TIMES)) < 5e-5
    assert abs(path.states[2] - state).max() < np.finfo(float).tiny  # XLA flushes subnormals


def test_nearly_radial_fall():
    path = jo.propagate(KEPLER, [8000, 1000, 0, -0.5, -0.5, 0], [3600, -1, 0, 1, 2], rtol=1e-14)
    np.testing.assert_allclose(path.states[0, :3], [3212.322852, 69.526975, 0], atol=2e-6)


def test_zonals_match_scipy_and_keep_energy():
    j = np.array([EARTH_J2, -2.5e-6, -1.6e-6, -2.3e-7, 5.4e-7])

    def potential(r):
        size = jnp.linalg.norm(r)
        series = np.polynomial.legendre.leg2poly
        terms = [
            jnp.polyval(series([0] * n + [1])[::-1], r[2] / size) * (EARTH_RADIUS / size) ** n
            for n in range(2, 7)
        ]
        return EARTH_MU / size * (1 - j @ jnp.array(terms))

    pull = jax.jit(jax.grad(potential))
    times = np.linspace(0, 2e4, 9)
    theirs = solve_ivp(
        lambda t, y: np.r_[y[3:], pull(y[:3])],
        (0, 2e4),
        LEO,
        "DOP853",
        times,
        rtol=3e-14,
        atol=1e-13,
    )
    states = jo.propagate(jo.Dynamics(forces.Zonal(j)), LEO, times).states
    assert distance(states, theirs.y.T) < 1e-5
    assert np.ptp([s[3:] @ s[3:] / 2 - potential(s[:3]) for s in states[::8]]) < 1e-10


def test_error_falls_with_rtol_and_fixed_step():
    truth = jo.kepler.propagate(MOLNIYA, TIMES)
    errors = [
        distance(jo.propagate(KEPLER, MOLNIYA, TIMES, rtol=r).states, truth)
        for r in (1e-5, 1e-9, 1e-13)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    paths = [jo.propagate(KEPLER, MOLNIYA, TIMES, step=h, rtol=1e-15) for h in (3000.0, 1500.0)]
    assert [int(path.steps) for path in paths] == [12, 24]
    assert distance(paths[0].states, truth) > 1000 * distance(paths[1].states, truth)
    assert jo.propagate(KEPLER, LEO, TIMES, step=18000.0).status == Status.NO_CONVERGENCE


def test_more_times_do_not_change_the_steps():
    few, many = (jo.propagate(J2, LEO, np.linspace(0, 86400, n)) for n in (2, 500))
    assert few.steps == many.steps
    assert distance(few.states[-1], many.states[-1]) < 1e-8


def test_batches_broadcast_with_own_times_starts_and_parameters():
    mu = EARTH_MU * np.linspace(0.99, 1.01, 70)
    start = np.array([[-3000.0], [4000.0]])
    times = TIMES + np.arange(70)[:, None]
    path = jo.propagate(jo.Dynamics(forces.PointMass(mu)), LEO, times, start=start, mass=5.0)
    assert path.states.shape == (2, 70, 5, 6) and path.ok.all() and (path.mass == 5).all()
    assert (
        distance(path.states, jo.kepler.propagate(LEO, times - start[..., None], mu[:, None]))
        < 2e-5
    )


@pytest.mark.usefixtures("compiled_only")
def test_a_bad_orbit_gets_a_status_and_leaves_the_rest_alone():
    times = np.array([0.0, 100.0, 5000.0])
    path = jo.propagate(J2, [LEO, FALLING, np.full(6, np.nan), np.zeros(6), LEO / 2], times)
    assert list(path.status) == [
        0,
        Status.IMPACT,
        Status.INVALID_INPUT,
        Status.INVALID_INPUT,
        Status.IMPACT,
    ]
    np.testing.assert_array_equal(path.states[0], jo.propagate(J2, [LEO] * 5, times).states[0])
    assert np.isfinite(path.states[1, :2]).all() and np.isnan(path.states[1, 2]).all()
    assert np.isnan(path.states[2:]).all()
    assert abs(jo.frames.to_geodetic(path.end_state[1, :3]).altitude) < 1e-6
    assert jo.propagate(J2, [FALLING] * 5, times, min_altitude=-np.inf).ok.all()


def test_step_limit():
    path = jo.propagate(KEPLER, LEO, [100.0, 86400.0], max_steps=5)
    assert path.status == Status.STEP_LIMIT and "max_steps" in Status(int(path.status)).message
    assert np.isnan(path.states[1]).all() and np.isfinite(path.states[0]).all()


def test_jit_and_vmap_with_traced_times():
    states = LEO * np.linspace(1, 1.1, 70)[:, None]
    fly = jax.jit(jax.vmap(lambda d, s, t: jo.propagate(d, s, t).states, (None, 0, None)))
    assert distance(fly(KEPLER, states, TIMES), jo.kepler.propagate(states[:, None], TIMES)) < 2e-5


@pytest.mark.slow
def test_leaving_the_tables_is_a_status_and_known_times_widen_them():
    dynamics = jo.Dynamics(forces.PointMass(), forces.ThirdBody("moon"), epoch=EPOCH)
    state, times = np.array([1e5, 0, 0, 0, 2.0, 0]), np.array([31.0, 33.0]) * 86400
    hidden = jax.jit(lambda d, t: jo.propagate(d, state, t))(dynamics, times)
    assert hidden.status == Status.OUTSIDE_TABLE and np.isnan(hidden.states[1]).all()
    known = jo.propagate(dynamics, state, times)
    assert known.ok and distance(known.states[0], hidden.states[0]) < 1e-4


def test_mars_follows_the_jpl_ephemeris_under_the_planets():
    others = ["mercury", "venus", "earth", "moon", "jupiter", "saturn", "uranus", "neptune"]
    sun = forces.PointMass(jo.constants.SUN_MU + jo.constants.body("mars").mu)
    dynamics = jo.Dynamics(sun, *map(forces.ThirdBody, others), forces.Relativity(), epoch=EPOCH)
    times = np.array([0.0, 300 * 86400.0])
    truth = jo.ephemeris.state("mars", jo.Epoch(EPOCH) + times, center="sun")
    # What is left is the asteroids, and TDB against TAI. Without relativity it is 15 km or more.
    assert distance(jo.propagate(dynamics, truth[0], times).states, truth) < 0.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jo.propagate(J2, np.ones((6, 4)), [1.0]), r"shape \(\.\.\., 6\)"),
        (lambda: jo.propagate(J2, LEO, []), "at least 1"),
        (lambda: jo.propagate(J2, LEO, [np.nan]), "finite"),
        (lambda: jo.propagate(J2, LEO, [1.0], rtol=0.5), "rtol"),
        (lambda: jo.propagate(J2, [LEO] * 3, np.ones((2, 4))), "do not broadcast"),
        (lambda: jo.propagate(J2.with_forces(forces.Drag(area=1)), LEO, [1.0]), "mass="),
        (lambda: jo.propagate(J2, LEO, [1.0], formulation="polar"), "equinoctial"),
        (lambda: jo.Dynamics(forces.Gravity(4)), "epoch="),
        (lambda: jo.Dynamics(forces.Zonal(), forces.PointMass()), "exactly one"),
        (
            lambda: jo.Dynamics(forces.Zonal(), forces.ThirdBody("earth"), epoch=EPOCH),
            "central body",
        ),
        (lambda: jo.Dynamics(forces.Zonal(), lambda t, x, m: x), r"shape \(3,\)"),
        (lambda: forces.ThirdBody("vulcan"), "choose from"),
        (lambda: forces.Gravity(400), "degree 360"),
        (lambda: forces.Drag(area=-1), "area"),
    ],
)
def test_mistakes_name_their_cure(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_result_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="GB.*streams to disk"):
        jo.propagate(J2, np.broadcast_to(LEO, (10**5, 6)), np.arange(1e6))


def test_elements_a_single_time_and_a_date():
    orbits = jo.elements.Classical(a=np.array([7000.0, 9000.0]), e=0.02, i=1.0)
    expected = jo.kepler.propagate(jo.elements.to_state(orbits), 3600.0)
    dated = jo.Dynamics(forces.PointMass(), epoch=EPOCH)
    for dynamics, start, when in [
        (KEPLER, orbits, 3600),
        (KEPLER, jo.elements.equinoctial_from_state(jo.elements.to_state(orbits)), 3600.0),
        (dated, orbits, "2024-03-01T01:00:00"),
    ]:
        path = jo.propagate(dynamics, start, when)
        assert path.states.shape == (2, 6) and path.times == 3600
        assert distance(path.states, expected) < 1e-6


def test_elements_are_about_the_body_of_the_dynamics():
    mars = jo.Dynamics(forces.PointMass(jo.constants.body("mars").mu), center="mars")
    path = jo.propagate(mars, jo.elements.Classical(a=4000.0), [5000.0])
    assert np.linalg.norm(path.states[0, :3]) == pytest.approx(4000.0)
