from importlib.resources import files

import jax
import numpy as np
import pytest
import skyfield.api
from reference import EPOCH, LEO, distance

from jaxorbit import Epoch, ephemeris, kepler


@pytest.mark.parametrize(
    ("body", "center", "series_km"),
    [("moon", "earth", 30), ("sun", "earth", 15), ("mars", "sun", 3e4)],
)
def test_matches_skyfield_and_the_series(body, center, series_km):
    kernel, epoch = (
        skyfield.api.load_file(str(files("skyfield_data") / "data/de421.bsp")),
        Epoch(EPOCH),
    )
    theirs = (kernel[body] - kernel[center]).at(skyfield.api.load.timescale().utc(2024, 3, 1))
    state = ephemeris.state(body, epoch, center=center)
    assert distance(state, theirs.xyz.km) < 1e-3
    assert (
        distance(ephemeris.state(body, epoch, center=center, ephemeris=ephemeris.Analytic()), state)
        < series_km
    )
    value, rate = jax.jvp(
        lambda dt: ephemeris.state(body, epoch + dt, center=center), (0.0,), (1.0,)
    )
    assert distance(value, state) < 1e-3
    np.testing.assert_allclose(rate[:3], theirs.velocity.km_per_s, atol=1e-7)
    kernel.close()


def test_dates_outside_the_file():
    with pytest.raises(ValueError, match="covers 1899"):
        ephemeris.state("sun", "2100-01-01")


@pytest.mark.parametrize("size", [3, 6])
def test_samples_interpolate(size):
    times, between = np.arange(0, 6001.0, 120), np.linspace(0, 6000, 77)
    samples = ephemeris.Samples(EPOCH, times, kepler.propagate(LEO, times)[:, :size])
    np.testing.assert_allclose(
        samples.at(Epoch(EPOCH) + between), kepler.propagate(LEO, between), atol=1e-6
    )
    with pytest.raises(ValueError, match="outside"):
        samples.at(6001.0)
