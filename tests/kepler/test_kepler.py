import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import LEO, MOLNIYA, central_difference, worked, xyz
from skyfield.keplerlib import propagate as skyfield_propagate

from jaxorbit import elements, kepler
from jaxorbit.constants import EARTH_MU

METHODS = pytest.mark.parametrize("method", ["goodyear", "shepperd", "danby"])


@METHODS
def test_hard_inputs(method):
    fall = kepler.propagate([8000, 1000, 0, -0.5, -0.5, 0], 3600, method=method)
    np.testing.assert_allclose(fall[:3], [3212.322852, 69.526975, 0], atol=1e-6)
    state = [-6858.92754616, 22880.34051724, -12385.72355668, -1.96342222, -1.99145606, -2.60788909]
    after, before = (
        [-1138.053124, -26236.039159, 1241.800164],
        [12508.100248, -12504.264800, 19379.109196],
    )
    flown = kepler.propagate(state, [18000, 0, -18000, 18000], method=method)
    np.testing.assert_allclose(flown[:, :3], [after, state[:3], before, after], atol=1e-6)


@METHODS
@given(
    st.one_of(st.floats(0, 3), st.sampled_from([1.0, 1 - 1e-10, 1 + 1e-10, 1e3, 1e6])),
    st.floats(-1.5, 1.5),
    st.floats(-1e6, 1e6),
)
def test_any_conic_agrees_with_keplers_equation(method, e, nu, dt):
    orbit = elements.Classical(p=7000 * (1 + e), e=e, i=0.5, nu=nu)
    mean = orbit.mean_anomaly + orbit.conic().mean_motion * dt
    flown = kepler.propagate(elements.to_state(orbit), dt, method=method)
    anomaly = elements.mean_to_eccentric(mean, e)
    if abs(e - 1) > 1e-3:
        radius = orbit.a * (1 - e * (np.cos(anomaly) if e < 1 else np.cosh(anomaly)))
    else:
        radius = orbit.conic().at(elements.eccentric_to_true(anomaly, e)).radius
    assert np.linalg.norm(flown[:3]) == pytest.approx(float(radius), rel=1e-9)


@METHODS
def test_matches_skyfield(method):
    times = np.array([-4e5, 10.0, 7e4])
    for state in (LEO, MOLNIYA, LEO * [1, 1, 1, 2, 2, 2]):
        theirs = np.vstack(skyfield_propagate(state[:3], state[3:], 0.0, times, EARTH_MU)).T
        np.testing.assert_allclose(
            kepler.propagate(state, times, method=method), theirs, rtol=1e-9, atol=1e-9
        )


@pytest.mark.parametrize(
    "state",
    [MOLNIYA, [9946.2, 1035.4, 0, 7, -0.1, 0], [7000, 0, 0, 0, (2 * EARTH_MU / 7000) ** 0.5, 0]],
)
def test_derivatives(state):
    def fly(x):
        return kepler.propagate(x[:6], x[6], x[7])

    x = np.r_[state, 5e4, EARTH_MU]
    # One program makes both sides of each difference, so that their rounding cancels.
    expected = central_difference(jax.jit(fly), x, [0.01] * 3 + [1e-5] * 3 + [0.1, 0.1])
    np.testing.assert_allclose(jax.jacrev(fly)(x), expected, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(kepler.stm(state, 5e4), expected[:, :6], rtol=1e-5, atol=1e-8)


def test_timing_lands_where_it_says():
    def there(seconds):
        assert 0 <= seconds < elements.Conic.from_state(MOLNIYA).period
        return kepler.propagate(MOLNIYA, seconds)

    assert np.linalg.norm(there(kepler.time_to_periapsis(MOLNIYA))[:3]) == pytest.approx(
        float(elements.Conic.from_state(MOLNIYA).periapsis)
    )
    node, low = (
        there(kepler.time_to_node(MOLNIYA, ascending=False)),
        there(kepler.time_to_radius(MOLNIYA, 9000.0)),
    )
    assert abs(node[2]) < 1e-7 and node[5] < 0
    assert np.linalg.norm(low[:3]) == pytest.approx(9000.0) and low[:3] @ low[3:] > 0


def carried(x):
    state = np.r_[x.r0_km, x.v0_km_s]
    o = elements.from_state(state, x.mu)
    time, nu = kepler.time_to_anomaly(state, o.nu + x.dnu, x.mu), o.nu + np.array([0, x.dnu])
    end, eccentric, mean = (
        kepler.propagate(state, time, x.mu),
        elements.true_to_eccentric(nu, o.e),
        elements.true_to_mean(nu, o.e),
    )
    found = dict(
        zip(
            ("f", "g_s", "fdot_per_s", "gdot"),
            kepler.lagrange_coefficients(state, time, x.mu),
            strict=True,
        )
    )
    found |= dict(zip(("E0_rad", "E_rad", "M0_rad", "M_rad"), (*eccentric, *mean), strict=True))
    found |= {
        "a_km": o.a,
        "p_km": o.p,
        "e": o.e,
        "r_km": np.linalg.norm(end[:3]),
        "tof_s": time,
        "dE_rad": np.ptp(eccentric),
    }
    return found | xyz("r_{}_km", end) | xyz("v_{}_km_s", end[3:])


test_4_7 = worked("kluever-4.7")(carried)
test_4_8 = worked("kluever-4.8")(carried)


@pytest.mark.slow
def test_a_second_derivative_through_a_scan():
    state = np.array([7000.0, 0, 0, 0.5, 7.0, 3.0])

    def last_x(dt):
        hop = lambda x, dt: (kepler.propagate(x, dt), None)  # noqa: E731
        return jax.lax.scan(hop, state, dt * np.array([0.25, 0.75]))[0][0]

    end = kepler.propagate(state, 900.0)
    pull = -EARTH_MU * end[0] / np.linalg.norm(end[:3]) ** 3
    assert jax.jit(jax.hessian(last_x))(900.0) == pytest.approx(float(pull), rel=1e-10)
