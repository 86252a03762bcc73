"""The filters and the smoother, against statistics, the batch fit and the textbook's recursion."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from reference import LEO, central_difference
from scipy import stats
from tracking import DYNAMICS, TIMES, observed

import jaxorbit as jo
from jaxorbit import estimation, forces

START = np.repeat([0.05, 5e-5], 3)
NOISE = np.array([1e-7, 2e-7, 1e-7])
SHORT = np.arange(100.0, 2100.0, 100.0)


def buffeted(states, times, noise, rng):
    """A flight with a kick on the RTN axes in the middle of each step."""
    rows = [states]
    for first, last in zip(times[:-1], times[1:], strict=True):
        middle = (first + last) / 2
        states = np.array(jo.propagate(DYNAMICS, states, [middle], start=first).states[:, 0])
        kicks = noise * np.sqrt(last - first) * rng.normal(size=(len(states), 3))
        states[:, 3:] += np.einsum("nij,ni->nj", jo.frames.rtn(states), kicks)
        states = jo.propagate(DYNAMICS, states, [last], start=middle).states[:, 0]
        rows.append(states)
    return np.stack(rows, axis=1)


@pytest.fixture(scope="module")
def fleet():
    rng = np.random.default_rng(0)
    truth = buffeted(LEO + START * rng.normal(size=(500, 6)), TIMES, NOISE, rng)
    return truth, observed(LEO, (500,), rng, states=truth)


@pytest.mark.optimised
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_500_satellites_err_as_their_covariances_say(fleet, method, smooth):
    truth, sets = fleet
    found = estimation.kalman(
        DYNAMICS, LEO, np.diag(START**2), sets, method=method, smooth=smooth, noise=NOISE
    )
    errors = np.asarray(found.states) - truth[:, np.searchsorted(TIMES, found.times - 1e-6)]
    squares = np.sum(errors * np.linalg.solve(found.covariance, errors[..., None])[..., 0], axis=-1)
    print(f"{method}, {smooth=}: {squares.mean():.2f} of 6, over {len(found.times)} observations")
    # At each observation the sum is chi-square with 3,000 degrees of freedom.
    low, high = stats.chi2(6 * 500).ppf([1e-4, 1 - 1e-4])
    assert (
        found.ok.all() and (low < squares.sum(axis=0)).all() and (squares.sum(axis=0) < high).all()
    )
    assert stats.kstest(squares[:, -1], stats.chi2(6).cdf).pvalue > 0.01


def positions(rng, batch=()):
    truth = np.asarray(jo.propagate(DYNAMICS, LEO, SHORT).states[:, :3])
    return estimation.Positions(SHORT, truth + 0.02 * rng.normal(size=(*batch, *truth.shape)), 0.02)


@pytest.mark.parametrize("method", ["extended", "unscented"])
@pytest.mark.slow
def test_with_no_noise_the_smoother_is_the_batch_fit(method):
    sets = observed(LEO, (), np.random.default_rng(1), bias=0.02)
    guess, covariance, free = LEO + START, np.diag(START**2), {"North.Ranges.bias": 0.05}
    fit = estimation.fit(DYNAMICS, guess, sets, covariance=covariance, parameters=free)
    found = estimation.kalman(
        DYNAMICS, guess, covariance, sets, parameters=free, method=method, smooth=True
    )
    carried = estimation.linear_covariance(DYNAMICS, fit.state, fit.covariance[:6, :6], found.times)
    sigmas = np.sqrt(np.diagonal(carried.covariance, axis1=1, axis2=2))
    assert (abs(found.states - carried.mean) < 0.05 * sigmas).all()
    gaps = abs(found.covariance[:, :6, :6] - carried.covariance)
    assert (gaps < 0.01 * sigmas[:, None] * sigmas[..., None]).all()
    np.testing.assert_allclose(
        found.parameters["North.Ranges.bias"], fit.parameters["North.Ranges.bias"], atol=1e-4
    )
    np.testing.assert_allclose(found.residuals[1], fit.residuals[1], atol=3e-4)


@pytest.mark.slow
def test_against_the_plain_recursion_with_an_outlier_and_a_failure():
    seen = positions(np.random.default_rng(2), (2,))
    values = np.array(seen.values)
    values[0, 5, 1] += 3.0
    values[0, 8] = np.nan
    guess = np.array([LEO + START, LEO * [1, 1, 1, 0.7, 0.7, 0.7]])  # the second falls
    covariance = np.array([np.diag(START**2), np.diag(START**2)])
    found = estimation.kalman(
        DYNAMICS,
        guess,
        covariance,
        estimation.Positions(SHORT, values, 0.02),
        noise=1e-5,
        reject=5.0,
    )
    assert found.status.tolist() == [jo.Status.OK, jo.Status.IMPACT]
    assert np.isfinite(found.states[1, 0]).all() and np.isnan(found.states[1, -1]).all()
    assert np.argwhere(found.rejected[0][0]).tolist() == [[5, 1]]
    values[0, 5, 1] = np.nan
    x, p, likelihood = guess[0], covariance[0], 0.0
    q = 1e-10 * np.kron([[100**3 / 3, 100**2 / 2], [100**2 / 2, 100]], np.eye(3))
    for t, row in zip(SHORT, values[0], strict=True):
        f = np.asarray(jo.stm(DYNAMICS, x, [t], start=t - 100)[0])
        x, p = np.asarray(jo.propagate(DYNAMICS, x, [t], start=t - 100).states[0]), f @ p @ f.T + q
        if len(h := np.eye(6)[:3][np.isfinite(row)]):
            s, miss = h @ p @ h.T + 0.02**2 * np.eye(len(h)), row[np.isfinite(row)] - h @ x
            gain = p @ h.T @ np.linalg.inv(s)
            x, p = x + gain @ miss, p - gain @ h @ p
            likelihood += stats.multivariate_normal(cov=s).logpdf(miss)
    sigmas = np.sqrt(np.diag(p))
    assert (abs(found.states[0, -1] - x) < 0.01 * sigmas).all()
    assert (abs(found.covariance[0, -1] - p) < 0.01 * np.outer(sigmas, sigmas)).all()
    assert abs(found.log_likelihood[0] - likelihood) < 0.05


class Radius(estimation.Measurements):
    def predict(self, states, epochs):
        return jnp.linalg.norm(states[..., :3], axis=-1)


@pytest.mark.long
def test_burns_mass_and_a_measurement_of_ones_own():
    burns = (
        forces.Impulse([0, 0.01, 0], SHORT[4]),
        forces.Thrust(force=50.0, isp=30.0, duration=1500.0),
    )
    dynamics = DYNAMICS.with_forces(*burns)
    truth = np.asarray(jo.propagate(dynamics, LEO, SHORT, mass=500.0).states)
    sets = [
        estimation.StateFixes(SHORT, truth),
        Radius(SHORT, np.linalg.norm(truth[:, :3], axis=1), 0.01),
    ]
    found = estimation.kalman(dynamics, LEO, np.diag(START**2), sets, mass=500.0)
    assert found.ok and max(abs(x).max() for x in found.innovations) < 1e-6


@pytest.mark.long
def test_optax_finds_the_noise():
    rng = np.random.default_rng(3)
    truth = buffeted(LEO + START * rng.normal(size=(8, 6)), np.arange(0.0, 2001.0, 20.0), 2e-5, rng)
    seen = estimation.Positions(
        SHORT, truth[:, 5::5, :3] + 0.002 * rng.normal(size=(8, 20, 3)), 0.002
    )

    @jax.jit
    @jax.value_and_grad
    def cost(logarithm):
        given = DYNAMICS, LEO, np.diag(START**2), seen
        return -estimation.kalman(*given, noise=jnp.exp(logarithm)).log_likelihood.mean()

    x = jnp.log(1e-4)
    assert cost(x)[1] == pytest.approx(central_difference(lambda x: cost(x)[0], x, 0.01), rel=1e-5)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.3, 60))
    state = optimiser.init(x)
    for _ in range(60):
        update, state = optimiser.update(cost(x)[1], state)
        x = optax.apply_updates(x, update)
    assert abs(np.exp(x) / 2e-5 - 1) < 0.15


@pytest.mark.slow
def test_mistakes_are_named():
    given = DYNAMICS, LEO, np.diag(START**2), positions(np.random.default_rng(0))
    for options, message in [
        ({"parameters": ["Zonal.j"]}, "parameters={name: sigma}"),
        ({"walks": {"Zonal.j": 1e-12}}, "no parameter"),
        ({"method": "particle"}, "choose from"),
        ({"noise": [1e-9, 1e-9]}, r"\(\.\.\., 3\)"),
        ({"start": [0.0, 1.0]}, "share one start"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimation.kalman(*given, **options)
