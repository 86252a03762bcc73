import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import EPOCH
from scipy import stats

import jaxorbit as jo
from jaxorbit import conjunctions
from jaxorbit.ephemeris import Samples

TIMES = np.arange(0.0, 601.0, 60.0)
SIGMA, RADIUS, MEETING = 0.08, 0.02, 289.0
ROUND = np.diag(np.repeat([SIGMA, 1e-6], 3) ** 2)


def ephemeris(name, height, tilt, covariance=None):
    """It is on the x axis at MEETING, with this covariance then."""
    state = jo.elements.to_state(jo.elements.Classical(7000.0 + height, 0.0, tilt))
    samples = Samples(EPOCH, TIMES, jo.kepler.propagate(state, TIMES - MEETING), name=name)
    if covariance is None:
        return samples
    matrices = jax.jacfwd(jo.kepler.propagate)(state, TIMES - MEETING)
    return samples.with_covariance(matrices @ covariance @ matrices.mT)


def test_two_oems_give_the_probability_of_their_cdm_and_a_third_the_greatest(tmp_path):
    for samples in (ephemeris("A", 0.0, 0.2, ROUND), ephemeris("B", 0.1, 1.0, ROUND)):
        jo.io.write_oem(tmp_path / samples.name, samples.in_frame("ITRF"))
    catalog = [*(jo.io.read_oem(tmp_path / name) for name in "AB"), ephemeris("C", -0.3, 2.0)]
    found = conjunctions.screen(catalog, 600.0, epoch=EPOCH, primaries=0, radius=RADIUS)
    real, greatest = np.argsort(found.second)
    assert found.is_greatest.tolist() == (found.second == 2).tolist() == (~found.trusted).tolist()
    expected = stats.ncx2(2, 0.1**2 / (2 * SIGMA**2)).cdf(RADIUS**2 / (2 * SIGMA**2))
    assert_allclose(found.probability[real], expected, rtol=1e-4)
    bound = conjunctions.greatest_probability(*found.states[greatest], RADIUS)
    assert_allclose(found.probability[greatest], bound, rtol=1e-9)
    assert "probability" in found.to_pandas()

    (message,) = jo.io.cdms_of(found)
    jo.io.write_cdm(tmp_path / "ab.cdm", message)
    cdm = jo.io.read_cdm(tmp_path / "ab.cdm")
    again = conjunctions.probability(*cdm.first[:2], *cdm.second[:2], cdm.radius)
    assert_allclose(again.value, found.probability[real], rtol=1e-6)
    assert_allclose(cdm.probability, again.value, rtol=1e-6)
    assert (cdm.first.name, cdm.second.name) == ("A", "B")
    assert abs(cdm.epoch - jo.Epoch(EPOCH) - MEETING) < 1e-3


def test_a_covariance_that_ends_early_is_not_used_and_no_approach_is_no_error():
    first, second = ephemeris("A", 0.0, 0.2, ROUND), ephemeris("B", 0.1, 1.0, ROUND)
    short = second.with_covariance(second.covariance[:3], TIMES[:3])
    found = conjunctions.screen([first, short], 600.0, epoch=EPOCH, radius=RADIUS)
    assert found.is_greatest.tolist() == [True] and not jo.io.cdms_of(found)
    none = conjunctions.screen([first, second], 600.0, epoch=EPOCH, threshold=0.01, radius=RADIUS)
    assert none.probability.shape == (0,) and not jo.io.cdms_of(none)
    with pytest.raises(TypeError, match="radius"):
        jo.io.cdms_of(conjunctions.screen([first, second], 600.0, epoch=EPOCH))


@pytest.mark.slow
def test_the_probability_has_its_derivative():
    first, second = ephemeris("A", 0.0, 0.2, ROUND), ephemeris("B", 0.1, 1.0, ROUND)

    def risk(x):
        states = second.states + x * np.eye(6)[0]
        moved = Samples(EPOCH, TIMES, states, covariance=(1 + x) * second.covariance)
        return conjunctions.screen([first, moved], 600.0, epoch=EPOCH, radius=RADIUS).probability[0]

    slope = jax.jvp(risk, (0.0,), (1.0,))[1]
    assert_allclose(slope, (risk(1e-4) - risk(-1e-4)) / 2e-4, rtol=1e-4)
