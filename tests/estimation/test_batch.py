"""The batch fit on simulated tracking: biases, priors, consider parameters, outliers, guesses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, central_difference
from tracking import DYNAMICS, STATIONS, TIMES, observed

import jaxorbit as jo
from jaxorbit import estimation

pytestmark = pytest.mark.slow
MEMBERS = 40


def normalised_errors(errors, covariance):
    return np.sum(errors * np.linalg.solve(covariance, errors[..., None])[..., 0], axis=-1)


def test_rough_guesses_biases_and_outliers():
    rng = np.random.default_rng(1)
    sets = observed(LEO, (MEMBERS,), rng, bias=0.3)
    spoiled = np.array(sets[0].values)
    spoiled[:, [2, 9]] += [40.0, 0.2]
    spoiled[-1] = np.inf
    sets[0] = jo.models.replace(sets[0], values=spoiled)
    guesses = LEO + np.repeat([40.0, 0.04], 3) * rng.normal(size=(MEMBERS, 6))
    fit = estimation.fit(DYNAMICS, guesses, sets, parameters=["*.Ranges.bias"], reject=4.5)
    assert fit.ok[:-1].all() and fit.status[-1] == jo.Status.INVALID_INPUT
    assert list(fit.parameters) == [f"{station.name}.Ranges.bias" for station in STATIONS]
    dropped = np.asarray(fit.rejected[0][:-1])
    assert dropped[:, [2, 9]].all() and sum(x[:-1].sum() for x in fit.rejected) <= 2 * MEMBERS
    assert abs(fit.residuals[0][:-1, 2] - 40).max() < 0.1
    errors = np.c_[fit.state - LEO, np.transpose(list(fit.parameters.values())) - 0.3][:-1]
    assert abs(normalised_errors(errors, fit.covariance[:-1]).mean() - 9) < 2


class TestOnPositions:
    """Against the normal equations, written out with the transition matrix."""

    times = np.arange(0.0, 3000.0, 150.0)
    sigma = 0.05

    @pytest.fixture
    def linear(self):
        truth = jo.propagate(DYNAMICS, LEO, self.times).states[:, :3]
        noise = self.sigma * np.random.default_rng(2).normal(size=truth.shape)
        design = np.reshape(jo.stm(DYNAMICS, LEO, self.times)[:, :3], (-1, 6))
        return np.asarray(truth + noise), design / self.sigma, noise.ravel() / self.sigma

    def fit(self, values, **options):
        return estimation.fit(
            DYNAMICS, LEO, estimation.Positions(self.times, values, self.sigma), **options
        )

    def test_priors(self, linear):
        values, design, noise = linear
        prior = (
            np.diag(np.repeat([0.02, 2e-5], 3) ** 2) + 1e-4 * np.eye(6)[0, :, None] * np.eye(6)[1]
        )
        prior = (prior + prior.T) / 2
        fit = self.fit(values, covariance=prior, parameters={"Positions.bias": [0.01, 0.0, np.inf]})
        design = np.c_[design, np.tile(np.eye(3)[:, ::2], (len(self.times), 1)) / self.sigma]
        information = design.T @ design + np.diag([0] * 6 + [1e4, 0])
        information[:6, :6] += np.linalg.inv(prior)
        expected = np.linalg.inv(information)
        sigmas = np.sqrt(np.diag(expected))
        found = np.r_[fit.state - LEO, fit.parameters["Positions.bias"][::2]]
        assert (abs(found - expected @ design.T @ noise) < 0.02 * sigmas).all()
        kept = np.ix_(*[[0, 1, 2, 3, 4, 5, 6, 8]] * 2)
        assert (abs(fit.covariance[kept] - expected) < 1e-3 * np.outer(sigmas, sigmas)).all()
        assert fit.parameters["Positions.bias"][1] == 0 and not fit.covariance[7].any()

    @pytest.mark.usefixtures("interpreted_only")
    def test_what_is_considered_widens_the_covariance_alone(self, linear):
        values, design, _ = linear
        plain = self.fit(values, consider={"Positions.bias": 0.0})
        wide = self.fit(values, consider={"Positions.bias": 0.1})
        felt = np.linalg.pinv(design) @ np.tile(np.eye(3), (len(self.times), 1)) * 0.1 / self.sigma
        assert (plain.state == wide.state).all() and not wide.parameters
        np.testing.assert_allclose(
            np.diag(wide.covariance - plain.covariance), np.sum(felt**2, 1), 1e-3
        )

    def test_a_drift_and_too_many_unknowns(self, linear):
        drifting = linear[0] + self.times[:, None] * [1e-3, 0, 0]
        fit = self.fit(drifting, parameters=["*.drift"])
        errors = fit.parameters["Positions.drift"] - np.array([1e-3, 0, 0])
        assert (abs(errors) < 3 * np.sqrt(np.diag(fit.covariance)[6:])).all()
        two = np.where(self.times[:, None] < 200, drifting, np.nan)
        assert self.fit(two, parameters=["*.drift"]).status == jo.Status.SINGULAR

    def test_the_derivative_by_the_data_and_the_prior(self, linear):
        def first(shift):
            seen = estimation.Positions(self.times, linear[0] + shift[0], self.sigma)
            prior = np.diag(np.repeat([0.02, 1e-3], 3) ** 2)
            return estimation.fit(
                DYNAMICS, LEO + shift[1] * np.eye(6)[0], seen, covariance=prior
            ).state[0]

        expected = central_difference(first, np.zeros(2), 0.05)
        np.testing.assert_allclose(jax.jacfwd(first)(jnp.zeros(2)), expected, rtol=1e-3)


def test_angles_give_their_own_first_orbit():
    sets = [m for m in observed(LEO, (), np.random.default_rng(3)) if m.size]
    epoch, state = estimation.first_orbit(sets)
    fit = estimation.fit(DYNAMICS, state, sets, start=epoch)
    error = fit.state - jo.propagate(DYNAMICS, LEO, [epoch]).states[0]
    assert fit.ok and normalised_errors(error, fit.covariance) < 20


def test_mistakes_are_named():
    sets = observed(LEO, (), np.random.default_rng(0))
    for options, message in [
        ({"parameters": ["Nowhere.*"]}, "they have .*North.Ranges.bias"),
        (
            {"parameters": ["Zonal.j"], "consider": {"Zonal.j": 1e-9}},
            "both estimated and considered",
        ),
        ({"consider": ["Zonal.j"]}, "finite standard deviation"),
        ({"covariance": np.zeros((6, 6))}, "positive definite"),
        ({"reject": 0.5}, "over 1 standard deviation"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimation.fit(DYNAMICS, LEO, sets, **options)
    with pytest.raises(ValueError, match="about mars"):
        estimation.fit(jo.Dynamics(jo.forces.PointMass(), center="mars", epoch=EPOCH), LEO, sets)
    with pytest.raises(ValueError, match="with ranges alone"):
        estimation.first_orbit(sets[0])
    with pytest.raises(ValueError, match="not seconds"):
        estimation.first_orbit(estimation.Positions(TIMES[:3], np.ones((3, 3))))
