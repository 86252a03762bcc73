import contextlib

import jax
import lamberthub
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import EPOCH, WORKED, central_difference, distance, worked, xyz

import jaxorbit as jo
from jaxorbit import Status, lambert
from jaxorbit.constants import EARTH_MU

R1, R2 = [22592.145603, -1599.915239, -19783.950506], [1922.067697, 4054.157051, -8925.727465]


@pytest.mark.slow
def test_10000_problems_match_lamberthub():
    rng, n = np.random.default_rng(0), 10000
    r1, r2 = rng.normal(size=(2, n, 3)) * 1e4
    tof, revs = 10 ** rng.uniform(2, 5.7, n), rng.integers(0, 4, n) * (rng.random(n) < 0.5)
    prograde, long = rng.random((2, n)) < 0.5
    ours, theirs = (
        lambert.solve(r1, r2, tof, EARTH_MU, revs, prograde, long),
        np.full((n, 2, 3), np.nan),
    )
    for k in range(n):
        with contextlib.suppress(ValueError):
            theirs[k] = lamberthub.izzo2015(
                EARTH_MU, r1[k], r2[k], tof[k], revs[k], prograde[k], long[k], 35, 1e-13, 1e-13
            )
    assert (ours.ok & (revs > 0)).sum() > 1000 and set(np.unique(ours.status)) == {
        0,
        Status.NO_SOLUTION,
    }
    np.testing.assert_allclose(np.stack([ours.v1, ours.v2], 1), theirs, atol=1e-9, rtol=0)


@given(
    st.floats(1e-5, 2 * np.pi - 1e-5), st.floats(0.7, 3.0), st.floats(-0.5, 0.5), st.floats(0.3, 5)
)
def test_the_answer_flies_there_at_any_angle_and_through_the_parabola(angle, size, stretch, factor):
    r1, r2 = np.array([7000.0, 0, 0]), 7000 * size * np.array([np.cos(angle), np.sin(angle), 0])
    s, chord = (7000 * (1 + size) + np.linalg.norm(r2 - r1)) / 2, np.linalg.norm(r2 - r1)
    parabolic = (
        (2 / EARTH_MU) ** 0.5 / 3 * (s**1.5 - np.sign(np.pi - angle) * max(s - chord, 0) ** 1.5)
    )
    tof = parabolic * np.array([1, 1 + stretch**5, factor, 1000])
    arc = lambert.solve(r1, r2, tof, normal=[0, 0, 1])
    flown = jo.kepler.propagate(np.c_[np.tile(r1, (4, 1)), arc.v1], tof)
    assert (
        arc.ok.all()
        and distance(flown, r2) < 1e-4
        and abs(arc.v1[0] @ arc.v1[0] * 3500 / EARTH_MU - 1) < 1e-8
    )


def test_hard_inputs():
    hohmann = [7000, 0, 0], [-42164, 0, 0], 19178.154206
    np.testing.assert_allclose(
        lambert.solve(*hohmann, normal=[0, 0, 1]).v1, [0, 9.882849, 0], atol=1e-6
    )
    assert lambert.solve(*hohmann).status == Status.PLANE_UNDEFINED
    np.testing.assert_allclose(
        lambert.solve([1e4, 0, 0], [8000, -5000, 0], 7200, 398600.4).v1,
        [0.36591277, 5.8228806, 0],
        atol=1e-7,
    )
    both = lambert.solve(R1, R2, [[3600], [36000]], revs=1, long_period=[False, True])
    assert (both.status[0] == Status.NO_SOLUTION).all() and np.isnan(both.v1[0]).all()
    np.testing.assert_allclose(
        both.v1[1],
        [[0.50335770, 0.61869408, -1.57176904], [-2.45759553, 1.16945801, 0.43161258]],
        atol=1e-7,
    )
    polar = lambert.solve([7000, 0, 0], [0, 0, 7000], 3000, prograde=[True, False])
    assert list(np.sign(polar.v1[:, 2])) == [1, -1]
    assert list(lambert.solve([R1, [np.nan] * 3, R1, R2], R2, [1e4, 1e4, -1, 1e4]).status) == [
        0,
        7,
        7,
        Status.PLANE_UNDEFINED,
    ]


def test_derivatives_even_beside_a_failure():
    def speeds(x):
        arc = lambert.solve(x[:3], x[3:6], x[6] * np.array([1, 1, 0.1]), x[7], revs=[0, 1, 1])
        return jax.numpy.append(arc.v1[:2], arc.v2[:2])

    x = np.r_[R1, R2, 36000, EARTH_MU]
    np.testing.assert_allclose(
        jax.jacrev(speeds)(x), central_difference(speeds, x, 1.0), rtol=1e-6, atol=1e-13
    )


@pytest.mark.long
def test_shooting_hits_through_real_forces_and_differentiates():
    dynamics = jo.Dynamics(jo.forces.Gravity(4), jo.forces.ThirdBody("moon"), epoch=EPOCH)
    r1, r2 = np.array([7000.0, 0, 1000]), np.array([-1000.0, 8000, 2000])
    tof = np.array([2000.0, 9000.0, 9000.0, 100.0])
    kinds = {"revs": [0, 1, 1, 1], "long_period": [False, True, False, False]}
    arc, conic = lambert.shoot(dynamics, r1, r2, tof, **kinds), lambert.solve(r1, r2, tof, **kinds)
    assert jo.elements.Conic.from_state(np.r_[r1, conic.v1[2]]).periapsis < 6350
    assert list(arc.status) == [0, 0, Status.IMPACT, Status.NO_SOLUTION]
    flown = jo.propagate(dynamics, np.c_[np.tile(r1, (4, 1)), arc.v1], tof[:, None]).states[:2, 0]
    assert distance(flown, r2) < 1e-6 and abs(arc.v1 - conic.v1)[:2].max() > 1e-3

    def first(x):
        return lambert.shoot(dynamics, r1, r2 * x, tof, tolerance=1e-8, **kinds).v1[0]

    np.testing.assert_allclose(
        jax.jacfwd(first)(1.0), central_difference(first, 1.0, 1e-3), rtol=1e-6
    )


@pytest.mark.parametrize("solve", [lambert.solve, lambert.p_iteration])
def test_the_textbook_s_semi_latus_recta(solve):
    case = WORKED["kluever-4.9"]
    r1, r2, tof, mu = (case["inputs"][key] for key in ("r1_km", "r2_km", "tof_s", "mu_km3_s2"))
    arc = solve(r1, r2, tof, mu, prograde=[True, False])
    expected = [case["expected"][f"{way}_p_km"] for way in ("short", "long")]
    np.testing.assert_allclose((np.cross(r1, arc.v1) ** 2).sum(axis=1) / mu, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::jaxorbit.exceptions.SlipWarning")
def test_p_iteration_agrees_with_izzo_s_method_on_every_conic():
    rng, n = np.random.default_rng(1), 4000
    r1, r2 = rng.normal(size=(2, n, 3)) * 1e4
    tof, prograde = 10 ** rng.uniform(2, 6, n), rng.random(n) < 0.5
    ours = lambert.p_iteration(r1, r2, tof, prograde=prograde)
    theirs = lambert.solve(r1, r2, tof, prograde=prograde)
    assert ours.ok.all()
    for found, expected in zip(ours[:2], theirs[:2], strict=True):
        errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
        assert errors.max() < 1e-7


def test_p_iteration_differentiates_beside_its_failures():
    def arcs(x):
        ends = jax.numpy.stack([x[3:6], x[3:6], -2 * x[:3], x[3:6]])
        return lambert.p_iteration(x[:3], ends, x[6] * np.array([1, 0.02, 1, -1]), x[7])

    x = np.r_[R1, R2, 36000, EARTH_MU]
    assert list(arcs(x).status) == [0, 0, Status.PLANE_UNDEFINED, Status.INVALID_INPUT]
    slopes = jax.jacrev(lambda x: arcs(x).v1[:2])(x)
    expected = central_difference(lambda x: arcs(x).v1[:2], x, 1.0)
    np.testing.assert_allclose(slopes, expected, rtol=1e-6, atol=1e-12)


@worked("kluever-4.9")
def test_both_ways_round(x):
    r1, r2 = x.r1_km, x.r2_km
    slowest = lambert.solve(
        r1, r2, 1e16, x.mu, prograde=[True, False]
    )  # the two limiting parabolas
    limits = jo.elements.Conic.from_state(np.c_[[r1, r1], slowest.v1], mu=x.mu).p
    found = {"p_min_km": limits.min(), "p_max_km": limits.max()}
    for way in ("short", "long"):
        arc = lambert.solve(r1, r2, x.tof_s, x.mu, prograde=way == "short")
        o, end = (
            jo.elements.from_state(np.r_[r, v], x.mu) for r, v in ((r1, arc.v1), (r2, arc.v2))
        )
        values = {
            "p_km": o.p,
            "a_km": o.a,
            "e": o.e,
            "rp_km": o.conic(x.mu).periapsis,
            "i_deg": np.degrees(o.i),
        }
        values |= dict(
            zip(
                ("f", "g_s", "fdot_per_s", "gdot"),
                jo.kepler.lagrange_coefficients(np.r_[r1, arc.v1], x.tof_s, x.mu),
                strict=True,
            )
        )
        values |= xyz("v1_{}_km_s", arc.v1) | xyz("v2_{}_km_s", arc.v2)
        found |= {f"{way}_{key}": value for key, value in values.items()} | {
            f"dnu_{way}_deg": np.degrees(end.nu - o.nu) % 360
        }
    return found
