import numpy as np
import pytest

import jaxorbit as jo
from jaxorbit import atmosphere

YEAR = 365.25 * 86400


def densities(weather, start, years):
    dates = jo.Epoch(start) + YEAR * np.linspace(0, years, 200)[:, None]
    return np.asarray(atmosphere.NRLMSISE00(weather).density_at(500.0, 0.3, 0.0, dates))


def test_the_past_is_the_history_and_each_future_its_own():
    futures = atmosphere.SolarCycles(5, seed=1)
    history = densities(None, "2001-01-01", 20)
    np.testing.assert_allclose(densities(futures, "2001-01-01", 20) / history, 1.0, rtol=1e-12)
    ahead = densities(futures, "2030-01-01", 100)
    assert len(np.unique(ahead.mean(axis=0))) == 5
    np.testing.assert_allclose(np.log(ahead).mean(axis=0), np.log(history).mean(), atol=0.7)


@pytest.mark.filterwarnings("ignore::jaxorbit.JaxorbitWarning")
def test_an_expected_member_follows_the_forecast():
    futures = atmosphere.SolarCycles(2, expected=[True, False])
    ratio = densities(futures, "2027-01-01", 12) / densities(None, "2027-01-01", 12)
    np.testing.assert_allclose(ratio[:, 0], 1.0, rtol=1e-12)
    assert np.ptp(ratio[:, 1]) > 0.5


def test_a_seed_fixes_the_first_members():
    few, more, other = (atmosphere.SolarCycles(*given) for given in [(5, 1), (9, 1), (5, 2)])
    np.testing.assert_array_equal(few.length, more.length[:5])
    assert (few.length != other.length).any()
    assert (abs(more.length / 365.25 - 11) < 1.5).all()
