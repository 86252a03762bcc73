"""Patterns and special orbits, flown under a full field."""

import jax
import numpy as np
import pytest
from reference import EPOCH, central_difference

import jaxorbit as jo
from jaxorbit import coverage, frames

DAY = 86400.0
FIELD = jo.Dynamics(jo.forces.Gravity(20), epoch=EPOCH)


def test_landsat_and_topex_have_their_published_orbits():
    landsat = coverage.repeating_orbit(233, 16)
    assert landsat.a == pytest.approx(7077.7, abs=0.3)
    assert np.degrees(landsat.i) == pytest.approx(98.2, abs=0.03)
    topex = coverage.frozen(coverage.repeating_orbit(127, 10, np.radians(66.04)))
    assert topex.a == pytest.approx(7714.43, abs=0.1)
    assert topex.e == pytest.approx(95e-6, abs=15e-6) and topex.argp == np.pi / 2


def test_a_star_spreads_its_nodes_over_half_a_turn():
    star = coverage.walker_star(66, 6, 3, np.array([7000.0, 7158.0]), 1.5)
    assert jo.elements.to_state(star).shape == (2, 6, 11, 6)
    np.testing.assert_allclose(np.degrees(star.raan).ravel()[:6], 30 * np.arange(6))


def test_the_node_is_at_the_local_time():
    orbit = coverage.sun_synchronous(7078.0, 10.5, "2024-04-15T07:00", descending=True, nu=np.pi)
    sun = jo.ephemeris.state("sun", jo.Epoch("2024-04-15T07:00"))
    sun = frames.transform(sun, "GCRF", "TOD", jo.Epoch("2024-04-15T07:00"))
    state = jo.elements.to_state(orbit)
    hours = 12 + 12 / np.pi * (np.arctan2(state[1], state[0]) - np.arctan2(sun[1], sun[0]))
    # The true Sun and the mean one agree in the middle of April.
    assert hours == pytest.approx(10.5, abs=0.005) and state[5] < 0


@pytest.mark.slow
def test_the_designs_have_derivatives():
    def design(x):
        orbit = coverage.frozen(coverage.repeating_orbit(x[0], 16.0, x[1]))
        return jo.elements.to_state(orbit)

    x = np.array([233.0, 1.7])
    expected = central_difference(design, x, 1e-4)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(design))(x), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_a_walker_holds_its_spacing_for_a_week():
    orbits = coverage.walker_delta(8, 4, 1, 6928.0, np.radians(53))
    path = jo.propagate(FIELD, coverage.deploy(FIELD, orbits), np.linspace(0, 7 * DAY, 145))
    found = jo.elements.from_state(frames.transform(path.states, "GCRF", "TOD", FIELD.epoch))
    for now, designed in ((found.raan, orbits.raan), (found.argp + found.nu, orbits.nu)):
        gained = np.exp(1j * (now - np.asarray(designed)[..., None])).reshape(8, -1)
        assert np.degrees(abs(np.angle(gained[:, None] / gained))).max() < 0.5


@pytest.mark.slow
def test_a_repeating_track_closes_and_stays_frozen():
    track = coverage.repeating_track(FIELD, 44, 3, local_time=22.0)
    times = np.linspace(0.0, 10 * track.period, 11)
    path = jo.propagate(FIELD, track.state, times)
    fixed = frames.transform(path.states, "GCRF", "ITRF", FIELD.epoch + times)
    assert track.ok and np.linalg.norm(fixed[1, :3] - fixed[0, :3]) < 0.1
    assert np.ptp(np.linalg.norm(fixed[:, :3], axis=1)) < 0.2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: coverage.walker_delta(10, 3, 1, 7000.0, 1.0), "shared equally"),
        (lambda: coverage.walker_delta(9, 3, 3, 7000.0, 1.0), "from 0 to 2"),
        (lambda: coverage.walker_delta(9, 3, 1, 7000.0, 53.0), "radians"),
        (lambda: coverage.repeating_orbit(20, 1), "under the ground"),
        (lambda: coverage.sun_synchronous(7000.0, 1030, EPOCH), "24 hours"),
        (lambda: coverage.frozen(jo.elements.Classical(7000.0, i=1.1071)), "critical"),
        (lambda: coverage.repeating_track(jo.Dynamics(jo.forces.Zonal()), 15, 1), "epoch"),
    ],
)
def test_mistakes_are_explained(call, words):
    with pytest.raises(ValueError, match=words):
        call()
