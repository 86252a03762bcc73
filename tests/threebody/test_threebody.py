import numpy as np
import pytest
from reference import central_difference, worked

from jaxorbit import Status, threebody

MOON = 0.012150585609624


def test_arenstorfs_orbit_closes_and_keeps_its_jacobi_constant():
    state, period, ratio = (
        np.array([0.994, 0, 0, 0, -2.00158510637908252, 0]),
        17.06521656015796256,
        0.012277471,
    )
    path = threebody.propagate(state, np.linspace(0, period, 9), ratio, rtol=1e-14)
    np.testing.assert_allclose(path.states[-1], state, atol=2e-8)
    assert np.ptp(threebody.jacobi(path.states, ratio)) < 1e-10
    assert (
        threebody.propagate([0.95, 0, 0, 0, 0, 0], [3.0], MOON, radii=(0.0166, 0.0045)).status
        == Status.IMPACT
    )


def test_lagrange_points_and_their_stability():
    points = threebody.lagrange_points(0.01215)
    np.testing.assert_allclose(
        threebody.zero_velocity(points[:3], 0.01215), [3.18834, 3.17216, 3.01215], atol=1e-5
    )
    found = threebody.stability(np.array([0.0385, 0.0386]))  # either side of Routh's limit
    assert found.stable.tolist() == [[False] * 3 + [True] * 2, [False] * 5]
    rest = np.c_[threebody.lagrange_points(MOON), np.zeros((5, 3))]
    matrices = threebody.stm(rest, [0.5], MOON)[:, 0]
    np.testing.assert_allclose(
        np.trace(matrices, axis1=1, axis2=2),
        np.exp(0.5 * threebody.stability(MOON).eigenvalues).sum(axis=1).real,
        rtol=1e-9,
    )
    np.testing.assert_allclose(
        matrices[0],
        central_difference(
            lambda x: threebody.propagate([x] * 5, [0.5], MOON).states[0, 0], rest[0], 1e-4
        ),
        atol=1e-8,
    )


@pytest.mark.parametrize("point", [1, 2])
@pytest.mark.slow
def test_periodic_orbits_close_in_their_families(point):
    sizes = np.array([1e-4, 0.02, 0.05, 0.08, 0.1])
    flat, halo = threebody.lyapunov(MOON, point, sizes * 0.5), threebody.halo(MOON, point, -sizes)
    for orbit in (flat, halo):
        assert orbit.ok.all() and (np.diff(orbit.jacobi) < 0).all()
        end = threebody.propagate(orbit.state, orbit.period[:, None], MOON, rtol=1e-13).states[:, 0]
        np.testing.assert_allclose(end, orbit.state, atol=1e-8)
        np.testing.assert_allclose(np.linalg.det(orbit.monodromy), 1, atol=1e-5)
    linear = 2 * np.pi / abs(threebody.stability(MOON).eigenvalues[point - 1, 1])
    assert flat.period[0] == pytest.approx(float(linear), rel=1e-5)
    # The published bifurcations of the Earth-Moon halo families.
    np.testing.assert_allclose(
        [halo.period[0], halo.jacobi[0]],
        {1: (2.7430, 3.1743), 2: (3.4155, 3.1521)}[point],
        atol=2e-4,
    )


def system(x):
    return threebody.System(x.mu1_km3_s2, x.mu2_km3_s2, x.D_km)


@worked("kluever-5.7")
def test_resting_at_l1(x):
    state = np.r_[x.x_L1, np.zeros(5)]
    assert threebody.lagrange_points(x.mass_ratio)[0, 0] == pytest.approx(x.x_L1, abs=1e-5)
    earth, center = (
        system(x).to_inertial(state, center=name) for name in ("primary", "barycenter")
    )
    found = {
        "omega_rad_s": system(x).rate,
        "x_bary_km": center[0],
        "r_eci_x_km": earth[0],
        "v_eci_y_km_s": earth[4],
    }
    return found | {"jacobi": threebody.jacobi(state, x.mass_ratio)}


@worked("kluever-5.8")
def test_into_the_turning_frame(x):
    given = np.r_[x.r_eci_km, x.v_eci_km_s]
    state = system(x).to_rotating(given)
    np.testing.assert_allclose(
        system(x).to_inertial(system(x).to_rotating(given, 5e4), 5e4), given, atol=1e-9
    )
    found = {
        "x_rot_km": state[0] * x.D_km,
        "x_nd": state[0],
        "v_rot_y_km_s": state[4] * x.D_km * system(x).rate,
        "v_rel_nd": abs(state[4]),
    }
    return found | {"jacobi": threebody.jacobi(state, x.mass_ratio)}


@pytest.mark.slow
def test_a_halo_beyond_its_family_fails_alone():
    sizes = np.array([0.01, 5.0])
    both, sound = threebody.halo(MOON, 1, sizes), threebody.halo(MOON, 1, sizes[[0, 0]])
    assert both.ok.tolist() == [True, False]
    assert float(both.period[0]) == pytest.approx(float(sound.period[0]), rel=1e-9)
