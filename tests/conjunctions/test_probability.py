import json

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import CASES, EPOCH, LEO, central_difference
from scipy import stats

import jaxorbit as jo
from jaxorbit import Status, conjunctions

PUBLISHED = {case["id"]: case for case in json.loads((CASES / "collision.json").read_text())}
FIRST = np.array([7000.0, 0, 0, 0, 7.5, 0])
NONE = np.zeros((3, 3))


def arguments(name, size=6):
    case = PUBLISHED[name]
    first, second = (np.array(case[f"covariance{k}"])[:size, :size] for k in (1, 2))
    return np.array(case["state1"]), first, np.array(case["state2"]), second, case["radius"]


def head_on(x, z):
    """The plane is that of x and z."""
    return np.array([7000.0 + x, 0, z, 0, -7.5, 0])


@pytest.mark.parametrize("size", [3, 6])
def test_the_published_cases_and_which_to_trust(size):
    for name, case in PUBLISHED.items():
        found = conjunctions.probability(*arguments(name, size))
        if case["pc"] is None:
            assert found.status == Status.SINGULAR and not found.trusted
            continue
        assert found.value == pytest.approx(case["pc"], rel=1e-7, abs=0), name
        if found.trusted and "cara_monte_carlo" in case:
            assert found.value == pytest.approx(case["cara_monte_carlo"], rel=0.05), name
        if size == 6 and "cara_2d_violations" in case:
            assert found.trusted == (case["cara_2d_violations"] == 0), name


@given(st.floats(-3, 4), st.floats(0, 7), st.floats(0, 6.3))
def test_a_round_covariance_follows_the_noncentral_chi_square(size, sigmas, angle):
    radius = 0.01
    sigma = radius * 10**size
    miss = radius + sigmas * sigma
    second = head_on(miss * np.cos(angle), miss * np.sin(angle))
    found = conjunctions.probability(FIRST, sigma**2 * np.eye(3), second, NONE, radius)
    expected = stats.ncx2.cdf((radius / sigma) ** 2, 2, (miss / sigma) ** 2)
    assert found.value == pytest.approx(expected, rel=1e-6, abs=0)


def test_derivatives_even_of_a_round_covariance():
    def value(x):
        covariance = 1e-3 * (np.eye(3) + x[2] * np.fliplr(np.eye(3)))
        second = FIRST * np.array([1, 1, 1, 1, -1, 1]) + x[0] * np.eye(6)[0] + x[1] * np.eye(6)[2]
        return conjunctions.probability(FIRST, covariance, second, NONE, x[3]).value

    x = np.array([0.04, 0.03, 0.0, 0.01])
    np.testing.assert_allclose(jax.grad(value)(x), central_difference(value, x, 1e-4), rtol=1e-6)


def test_a_bad_covariance_is_named():
    negative = np.diag([-1e-6, 1.0, 1e-2])
    with pytest.warns(jo.JaxorbitWarning, match="not positive definite"):
        found = conjunctions.probability(FIRST, negative, head_on(0, 0), NONE, 0.01)
    assert found.indefinite and not found.trusted
    assert found.value == pytest.approx(2 * stats.norm.cdf(0.1) - 1, rel=1e-6)
    with pytest.raises(ValueError, match="symmetric"):
        conjunctions.probability(FIRST, np.tril(np.ones((3, 3))), head_on(0, 0), NONE, 0.01)
    with pytest.warns(jo.SlipWarning, match="metres"):
        conjunctions.probability(FIRST, np.eye(3), head_on(0, 0), NONE, 20.0)


@pytest.mark.slow
def test_the_greatest_probability_against_closed_forms():
    miss, radius = 1.0, 0.01
    greatest = conjunctions.greatest_probability
    sigma = np.sqrt(2 * miss * radius / np.log((miss + radius) / (miss - radius)))
    along_a_line = np.diff(stats.norm.cdf([miss - radius, miss + radius], scale=sigma))[0]
    assert greatest(FIRST, head_on(0.6, 0.8), radius) == pytest.approx(along_a_line, rel=1e-6)
    small_disc = radius**2 / (np.e * miss**2)
    assert greatest(FIRST, head_on(0.6, 0.8), radius, aspect=1) == pytest.approx(small_disc, 1e-3)
    shaped = greatest(FIRST, head_on(0, 1), radius, covariance=np.diag([1.0, 5.0, 9.0]))
    assert shaped == pytest.approx(3 * small_disc, rel=1e-3)
    assert greatest(FIRST, head_on(0.005, 0), radius) == 1


@pytest.mark.slow
def test_three_dimensions_against_cara():
    for name in (x for x in PUBLISHED if "drawn" not in x):
        window = PUBLISHED[name].get("half_window_s")
        found = conjunctions.probability_3d(*arguments(name), window=window)
        assert found.ok and found.value == pytest.approx(PUBLISHED[name]["cara_3d"], 0.015), name


@pytest.mark.slow
def test_monte_carlo_against_cara_and_with_a_bad_member():
    case = PUBLISHED["alfano-01"]
    *others, radius = arguments("alfano-01")
    found = conjunctions.monte_carlo(
        *others, [radius, np.nan], samples=3000, window=case["half_window_s"]
    )
    assert found.status.tolist() == [Status.OK, Status.INVALID_INPUT]
    assert abs(found.value[0] - case["cara_monte_carlo"]) < 3 * found.error[0] < 0.025


def threat(dynamics, time, offset, turn):
    ours = np.array(jo.propagate(dynamics, LEO, [time]).states[0])
    axes = np.array(jo.frames.rtn(ours))
    heading = axes.T @ [0.0, np.cos(turn), np.sin(turn)]
    theirs = np.append(ours[:3] + axes.T @ offset, 7.5 * heading)
    covariance = axes.T @ np.diag([0.03, 0.4, 0.05]) ** 2 @ axes
    return conjunctions.Encounter(time, theirs, covariance, covariance, 0.02)


def flown_again(dynamics, burns, encounter):
    ours = jo.propagate(dynamics.with_forces(*burns), LEO, [encounter.time]).states[..., 0, :]
    theirs = encounter.state, encounter.covariance, encounter.radius
    return conjunctions.probability(ours, encounter.own_covariance, *theirs).value


@pytest.mark.long
def test_an_avoidance_meets_its_limits_and_no_smaller_burn_does():
    dynamics = jo.Dynamics(jo.forces.Zonal(), epoch=EPOCH)
    threats = [threat(dynamics, 2e4, [0.02, 0.1, 0], 1.5), threat(dynamics, 3e4, [0, -2.0, 0], 2.5)]
    times, limits = [0.0, 1.5e4, 2.5e4, 0.0], np.array([1e-6, 1e-6, 1e-6, 0.5])
    plans = conjunctions.avoid(dynamics, LEO, threats, times, limit=limits)
    assert plans.status.tolist() == [0, 0, Status.INVALID_INPUT, 0] and plans.delta_v[3] < 1e-12
    after = np.max([flown_again(dynamics, plans.burns, x) for x in threats], axis=0)[:2]
    assert ((after <= 1e-6) & (after > 0.999e-6)).all()

    directions = np.random.default_rng(0).normal(size=(2000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    smaller = jo.forces.Impulse(0.99 * plans.delta_v[0] * directions, 0.0, frame="RTN")
    assert np.max([flown_again(dynamics, [smaller], x) for x in threats], axis=0).min() > 1e-6

    along = conjunctions.avoid(dynamics, LEO, threats, 0.0, limit=1e-6, along_track=True)
    assert along.ok and along.dv[0] == along.dv[2] == 0 and along.delta_v >= plans.delta_v[0]

    def cost(x):
        return conjunctions.avoid(dynamics, LEO, threats, 0.0, limit=1e-6 * x[0]).delta_v

    np.testing.assert_allclose(
        jax.grad(cost)(np.ones(1)), central_difference(cost, [1.0], 0.02), 1e-4
    )
