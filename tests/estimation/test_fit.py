import numpy as np
import pytest
from reference import EPOCH, LEO, central_difference, real_file

import jaxorbit as jo
from jaxorbit import atmosphere, estimation, forces


def model(cd):
    return jo.Dynamics(forces.Zonal(), forces.Drag(cd=cd, area=10.0), epoch=EPOCH)


@pytest.mark.slow
def test_noisy_tracking_gives_the_truth_within_its_covariance():
    rng, site, times = (
        np.random.default_rng(0),
        jo.frames.Station(0.5, 1.0),
        np.linspace(0, 2e4, 40),
    )
    truth, epochs = jo.propagate(model(2.4), LEO, times, mass=100.0).states, jo.Epoch(EPOCH) + times
    look = estimation.look_angles(site, truth, epochs)
    x, y, z = (truth[:, :3] - jo.frames.transform(site.position, "ITRF", "GCRF", epochs)).T

    def noisy(values, sigma):
        return times, np.asarray(values) + sigma * rng.normal(size=(30, *np.shape(values))), sigma

    ranges = noisy(look.range, 0.01)
    ranges[1][:, 3] = np.nan
    sets = [
        estimation.Ranges(site, *ranges),
        estimation.AzEl(site, *noisy(np.c_[look.azimuth, look.elevation], 1e-5)),
        estimation.RaDec(
            site, *noisy(np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], 1e-5)
        ),
        estimation.Positions(
            *noisy(jo.frames.transform(truth[:, :3], "GCRF", "ITRF", epochs), 0.1), frame="ITRF"
        ),
    ]
    fit = estimation.fit(
        model(2.0), LEO + [3, -2, 1, 0.002, 0, 0], sets, parameters=["Drag.cd"], mass=100.0
    )
    assert (
        fit.ok.all()
        and abs(fit.weighted_rms.mean() - 1) < 0.04
        and np.isnan(fit.residuals[0][:, 3]).all()
    )
    errors = np.c_[fit.state - LEO, fit.parameters["Drag.cd"] - 2.4]
    assert (
        5 < np.mean(errors * np.linalg.solve(fit.covariance, errors[..., None])[..., 0]) * 7 < 9
    )  # χ² of 7 unknowns
    with pytest.raises(ValueError, match="they have .*Drag.cd"):
        estimation.fit(model(2.0), LEO, sets, parameters=["cd"], mass=100.0)


@pytest.mark.slow
def test_linear_covariance_matches_monte_carlo_and_sensitivities_match_differences():
    times, start = [0.0, 6000.0], np.diag(np.array([0.01, 0.1, 0.02, 1e-5, 1e-5, 0, 0.3]) ** 2)
    options = {"parameters": ["Drag.cd"], "frame": "RTN", "mass": 100.0}
    linear = estimation.linear_covariance(model(2.2), LEO, start, times, **options)
    sampled = estimation.monte_carlo(model(2.2), LEO, start, times, samples=1500, **options)
    np.testing.assert_allclose(linear.rtn[0], start[:6, :6], atol=1e-15)
    np.testing.assert_allclose(sampled.sigma_rtn[1], linear.sigma_rtn[1], rtol=0.06)
    expected = central_difference(
        lambda cd: jo.propagate(model(cd), LEO, times, mass=100.0).states, 2.2, 0.5
    )
    np.testing.assert_allclose(
        estimation.sensitivities(model(2.2), LEO, times, ["Drag.cd"], mass=100.0)["Drag.cd"],
        expected,
        rtol=1e-4,
    )


@pytest.mark.slow
def test_two_days_of_the_iss_against_nasa():
    (nasa,) = jo.io.read_oem(real_file("iss_2023-03-24.oem"))
    truth, drag = (
        nasa.in_frame("GCRF"),
        forces.Drag(cd=2.5, area=1618.4, atmosphere=atmosphere.NRLMSISE00()),
    )
    dynamics = jo.Dynamics(
        forces.Gravity(36),
        forces.ThirdBody("sun"),
        forces.ThirdBody("moon"),
        drag,
        epoch=truth.epoch,
    )
    gap = np.linalg.norm(
        (
            jo.propagate(dynamics, truth.states[0], [172800.0], mass=473832.0).states[0]
            - truth.at(172800.0)
        )[:3]
    )
    print(f"ISS: {gap:.1f} km after two days")
    assert round(gap, 1) <= 1.1  # NASA's figures rest on a forecast of the weather
