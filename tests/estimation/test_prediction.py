"""Predicted covariances, against closed forms and against simulated errors."""

import jax
import numpy as np
import pytest
from reference import EPOCH, LEO
from scipy import stats

import jaxorbit as jo
from jaxorbit import estimation, forces

KEPLER = jo.Dynamics(forces.PointMass(), epoch=EPOCH)
START = np.diag(np.repeat([5e-3, 5e-6], 3) ** 2)
NOISE = np.array([1e-8, 3e-8, 2e-8])


def scaled(error, covariance):
    sigmas = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return abs(error / sigmas[..., None] / sigmas[..., None, :]).max()


def noise_by_simpson(state, end):
    times = np.linspace(0.0, end, 4001)

    def flown(x):
        return jo.kepler.propagate(x, times)

    matrices = np.asarray(jax.jacfwd(flown)(state))
    kicks = (matrices[-1] @ np.linalg.inv(matrices))[..., 3:] @ jo.frames.rtn(flown(state)).mT
    weights = np.r_[1, np.tile([4, 2], 2000)[:-1], 1] * abs(times[1]) / 3
    return np.einsum("t,tik,k,tjk->ij", weights, kicks, NOISE**2, kicks)


@pytest.mark.parametrize("e", [0.001, 0.7])
def test_noise_is_the_integral_whatever_the_times(e):
    # From the apoapsis, so that the eccentric orbit needs more nodes than it first seems to.
    state = jo.elements.to_state(jo.elements.Classical(7000.0 / (1 - e), e, 1.0, nu=np.pi))
    times = np.array([50000.0, 7.0, -20000.0])
    found = estimation.linear_covariance(KEPLER, state, 0 * START, times, noise=NOISE)
    assert found.ok
    for time, covariance in zip(times, found.covariance, strict=True):
        expected = noise_by_simpson(state, time)
        assert scaled(covariance - expected, expected) < 1e-4
        assert np.allclose(np.linalg.eigvals(np.linalg.solve(expected, covariance)), 1, atol=2e-3)


@pytest.mark.slow
def test_noise_under_jit_with_its_derivative_and_its_limit():
    def variance(state, end):
        found = estimation.linear_covariance(KEPLER, state, START, end, noise=1e-7, rtol=1e-10)
        return found.covariance[0, 0], found.status

    slope = jax.jit(lambda end: jax.jvp(lambda t: variance(LEO, t)[0], (end,), (1.0,)))(9000.0)
    ahead, behind = (variance(LEO, 9000.0 + step)[0] for step in (0.5, -0.5))
    assert np.isclose(slope[0], (ahead + behind) / 2, rtol=1e-4)
    assert np.isclose(slope[1], ahead - behind, rtol=1e-3)
    value, status = jax.jit(variance)(LEO, 30 * 86400.0)
    assert status == jo.Status.STEP_LIMIT and np.isnan(value)


@pytest.mark.optimised
def test_500_simulated_satellites_pass_a_chi_square_test_after_three_days():
    count, end, step, burn_error, drag_error = 500, 3 * 86400.0, 1200.0, 0.05, 0.1
    rng = np.random.default_rng(32)
    shape = [rng.uniform(*ends, count) for ends in ((6860, 6960), (0, 0.005), (0.3, 2.0))]
    orbits = jo.elements.Classical(*shape, *rng.uniform(0, 2 * np.pi, (3, count)))
    states = np.asarray(jo.elements.to_state(orbits))
    dv, when = rng.normal(0, 3e-5, (count, 3)), rng.uniform(0, end, count)
    noise, start = NOISE / 10, START / 100
    craft = {"mass": 200.0, "rtol": 1e-10}
    air = jo.atmosphere.Exponential(5e-13, 500.0, 60.0)

    def dynamics(cd, dv):
        burn = forces.Impulse(dv, when, frame="RTN")
        return jo.Dynamics(forces.Zonal(), forces.Drag(cd=cd, area=2.0, atmosphere=air), burn)

    # The truth has a random kick in the middle of each step, in place of the white noise.
    missed = burn_error * np.linalg.norm(dv, axis=1, keepdims=True) * rng.normal(size=dv.shape)
    true = dynamics(2.2 * (1 + drag_error * rng.normal(size=count)), dv + missed)
    truth = states + rng.multivariate_normal(np.zeros(6), start, count)
    stops = np.r_[0.0, np.arange(step / 2, end, step), end]
    for first, last in zip(stops, stops[1:], strict=False):
        truth = np.array(jo.propagate(true, truth, last, start=first, **craft).states)
        kicks = noise * np.sqrt(step) * rng.normal(size=(count, 3)) * (last < end)
        truth[:, 3:] += np.einsum("nij,ni->nj", jo.frames.rtn(truth), kicks)

    def elements(states):
        return jax.numpy.stack(jo.elements.equinoctial_from_state(states)[:6], axis=-1)

    def squares(found):
        """In equinoctial elements, since kilometres along the track bend out of a thin ellipse."""
        mean = found.mean[:, 0]
        slopes = np.asarray(jax.vmap(jax.jacfwd(elements))(mean))
        error = np.array(elements(truth) - elements(mean))
        error[:, 5] = (error[:, 5] + np.pi) % (2 * np.pi) - np.pi
        covariance = slopes @ np.asarray(found.covariance[..., 0, :, :]) @ slopes.mT
        return np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], axis=-1)

    # The first prediction has every error, and each of the others lacks one.
    has_noise, has_burn, has_drag = 1 - np.eye(4)[1:, :, None]
    errors = {"noise": has_noise[..., None] * noise, "burn_error": has_burn * burn_error}
    errors["consider"] = {"Drag.cd": has_drag * 2.2 * drag_error}
    model = dynamics(2.2, dv)
    whole, *lacking = squares(
        estimation.linear_covariance(model, states, start, [end], **craft, **errors)
    )
    low, high = stats.chi2(6 * count).ppf([0.005, 0.995])
    assert low < whole.sum() < high and np.sum(lacking, axis=1).min() > 6000
    assert stats.kstest(whole, stats.chi2(6).cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_fleet_is_predicted_in_segments_between_its_burns(tmp_path):
    dv = np.array([0.0, 1e-3, 2e-4])
    burns = (
        forces.Impulse(dv, np.array([600.0, 0.0, 1830.0]), frame="RTN"),
        forces.Thrust(force=1.0, isp=None, start=np.array([2001.0, 9e3, 3590.0]), duration=20.0),
    )
    dynamics, times = KEPLER.with_forces(*burns), np.arange(0.0, 3601.0, 60.0)
    given = {"mass": 100.0, "burn_error": 0.05}
    fleet = estimation.predict(dynamics, LEO, START, times, name=list("ABC"), **given)
    assert list(map(len, fleet)) == [4, 1, 3]
    jo.io.write_oem(tmp_path / "a.oem", fleet[0])
    read = jo.io.read_oem(tmp_path / "a.oem")
    between = np.array([599.0, 601.0, 2007.0, 2022.0])
    direct = estimation.linear_covariance(dynamics, LEO, START, between, **given)
    for k, (time, segment) in enumerate(zip(between, read, strict=True)):
        date = dynamics.epoch + time
        assert abs(segment.at(date) - direct.mean[0, k]).max() < 1e-7
        expected = direct.covariance[0, k]
        assert scaled(segment.covariance_at(date) - expected, expected) < 2e-3
    gained = np.trace((read[1].covariance[0] - read[0].covariance[-1])[3:, 3:])
    assert np.isclose(gained, 3 * 0.05**2 * dv @ dv, rtol=1e-3, atol=0)
    sampled = estimation.monte_carlo(dynamics, LEO, START, between, samples=2000, **given)
    assert scaled(sampled.covariance - direct.covariance, direct.covariance) < 0.12


def test_a_thrust_error_adds_to_the_unit_vector():
    steering = jo.steering.Vectors([0.0, 2.0, 0.0], frame="inertial")
    burn = forces.Thrust(force=1.0, isp=300.0, duration=9.0, steering=steering, error=[0.1, 0.2, 0])
    found = KEPLER.with_forces(burn).accelerations(1.0, LEO, 10.0)[1]
    assert np.allclose(found, np.array([0.1, 1.2, 0.0]) / 1e4, rtol=1e-12, atol=0)


@pytest.mark.slow
def test_an_estimate_carried_halfway_gives_the_same_end():
    dynamics = KEPLER.with_forces(forces.Empirical(frame="RTN"))
    names = {"parameters": ["Empirical.constant"]}
    whole = np.diag(np.r_[np.diag(START), np.full(3, 1e-18)])
    half = jax.jit(lambda t: estimation.carry(dynamics, LEO, whole, t, **names))(2000.0)
    direct = estimation.linear_covariance(dynamics, LEO, whole, [5000.0], **names)
    second = estimation.linear_covariance(dynamics, *half[:2], [5000.0], start=2000.0, **names)
    assert scaled(second.covariance - direct.covariance, direct.covariance) < 1e-8


def test_mistakes_are_named():
    for options, message in [
        ({"burn_error": 5.0}, "a share"),
        ({"noise": [1e-9, 1e-9]}, "noise"),
        ({"consider": {"Drag.cd": 0.1}}, "no parameter"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimation.predict(KEPLER, LEO, START, [0.0, 60.0], **options)
    with pytest.raises(ValueError, match="ascend"):
        estimation.predict(KEPLER, LEO, START, [60.0, 0.0])
    with pytest.raises(ValueError, match="epoch"):
        estimation.predict(jo.Dynamics(forces.PointMass()), LEO, START, [0.0, 60.0])
