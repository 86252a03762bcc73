"""An answer is checked against its own data."""

import numpy as np
import pytest
from reference import EPOCH
from tracking import DYNAMICS

import jaxorbit as jo
from jaxorbit import Status, estimation

pytestmark = pytest.mark.filterwarnings("error::jaxorbit.JaxorbitWarning")
ZERO = jo.Epoch(EPOCH)
MINUTES = 60.0 * np.arange(24)


def state(a, e, *angles):
    return np.asarray(jo.elements.to_state(jo.elements.Classical(a, e, *np.radians(angles))))


LOW = state(6790, 0.0005, 51.6, 200, 10, 0)


def flown(start, times):
    return np.array(jo.propagate(DYNAMICS, start, times).states)


@pytest.mark.slow
def test_fixes_in_every_frame_meet_their_own_orbit():
    states, dates = flown(LOW, MINUTES), ZERO + MINUTES
    for frame in jo.frames.FRAMES:
        fixes = estimation.StateFixes(
            dates, jo.frames.transform(states, "GCRF", frame, dates), frame=frame
        )
        np.testing.assert_allclose(fixes.residuals(states, dates), 0, atol=1e-9, err_msg=frame)


@pytest.mark.parametrize("step", [3000.0, 7000.0, 20000.0])
@pytest.mark.parametrize("start", [LOW, state(7100, 0.01, 98, 20, 10, 50)])
def test_a_first_orbit_from_fixes_that_are_far_apart(start, step):
    times = step * np.arange(24)
    states = flown(start, times)
    first = estimation.first_orbit(estimation.Positions(ZERO + times, states[:, :3]))
    truth = states[round((first.epoch - ZERO) / step)]
    assert np.linalg.norm(first.state[3:] - truth[3:]) < 0.03 * np.linalg.norm(truth[3:])


@pytest.mark.slow
def test_a_first_orbit_says_when_its_data_gainsay_it():
    states = flown(LOW, MINUTES)
    noisy = states[:, :3] + 20 * np.random.default_rng(0).normal(size=(24, 3))
    with pytest.warns(jo.JaxorbitWarning, match="times what their sigmas allow"):
        estimation.first_orbit(estimation.Positions(ZERO + MINUTES, noisy))
    with pytest.warns(jo.JaxorbitWarning, match="unit of the velocities"):
        first = estimation.first_orbit(
            estimation.StateFixes(ZERO + MINUTES, states * np.repeat([1, 1.1], 3))
        )
    assert jo.elements.from_state(first.state).e < 0.01
    states[::2] = flown(state(7000, 0, 98, 0, 0, 0), MINUTES)[::2]
    with pytest.raises(ValueError, match="more than one object"):
        estimation.first_orbit(estimation.Positions(ZERO + MINUTES, states[:, :3]))


@pytest.mark.slow
def test_short_arcs_of_angles_on_several_nights():
    site = jo.frames.Station(np.radians(30), 0.0)
    times = (86400.0 * np.arange(3)[:, None] + 20.0 * np.arange(5)).ravel()
    states, dates = flown(state(42164, 0.0003, 0.05, 0, 0, 174), times), ZERO + times
    exact = estimation.RaDec(site, dates, np.zeros((15, 2))).predict(states, dates)
    angles = exact + 5e-6 * np.random.default_rng(0).normal(size=(15, 2))
    first = estimation.first_orbit(estimation.RaDec(site, dates, angles, 5e-6))
    orbit = jo.elements.from_state(first.state)
    assert abs(orbit.a - 42164) < 150 and orbit.e < 0.01 and orbit.i < 0.01
    with pytest.warns(jo.JaxorbitWarning, match="Very different orbits"):
        estimation.first_orbit(estimation.RaDec(site, dates[:5], angles[:5], 5e-6))


def test_herrick_gibbs_needs_neighbours():
    period = 2 * np.pi * np.sqrt(6790**3 / jo.constants.EARTH_MU)
    times = np.outer([60.0, 300.0, 600.0, period + 60], [-1, 0, 1])
    found = estimation.herrick_gibbs(jo.kepler.propagate(LOW, times)[..., :3], times)
    assert found.status.tolist() == [Status.OK, Status.OK, Status.SINGULAR, Status.SINGULAR]
    assert np.linalg.norm(found.state[1, 3:] - LOW[3:]) < 3e-4 * np.linalg.norm(LOW[3:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "status", "cause"),
    [
        (0.1 * np.random.default_rng(0).normal(size=(24, 3)), Status.OK, "look like noise"),
        (3 * np.eye(24)[:, 5:6], Status.OK, "reject outliers"),
        (np.abs(MINUTES - 700)[:, None] * 1e-3, Status.OK, "lacks a force, a burn"),
        (300.0 * (np.arange(24) % 2)[:, None], Status.POOR_FIT, "not the orbit that was observed"),
    ],
)
def test_a_poor_fit_names_its_likely_cause(errors, status, cause):
    positions = estimation.Positions(MINUTES, flown(LOW, MINUTES)[:, :3] + errors)
    with pytest.warns(jo.JaxorbitWarning, match=cause):
        found = estimation.fit(DYNAMICS, LOW, positions)
    assert found.status == status and np.isfinite(found.covariance).all() == (status == Status.OK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reject", "message"), [(None, "times their"), (4.0, "most were rejected")]
)
def test_a_filter_that_has_lost_its_orbit_says_so(reject, message):
    positions = flown(LOW, MINUTES)[:, :3] + np.maximum(MINUTES - 300, 0)[:, None] * 1e-2
    given = DYNAMICS, LOW, 1e-10 * np.eye(6), estimation.Positions(MINUTES, positions)
    with pytest.warns(jo.JaxorbitWarning, match=message):
        estimation.kalman(*given, reject=reject)


@pytest.mark.slow
def test_an_element_set_that_misses_its_arc_says_so():
    states = flown(LOW, MINUTES)
    states[::2, :3] += 100.0
    with pytest.warns(jo.JaxorbitWarning, match="miss their arcs"):
        jo.sgp4.fit(states, EPOCH, MINUTES, bstar=0.0)


@pytest.mark.slow
def test_two_short_passes_of_angles_are_joined():
    dynamics = jo.Dynamics(jo.forces.Zonal(), epoch=EPOCH)
    truth = jo.elements.to_state(jo.elements.Classical(7480.0, 0.07, 1.1, 0.0, 0.3, 1.0))
    times = np.r_[np.arange(0.0, 80.0, 10.0), np.arange(6500.0, 6580.0, 10.0)]
    states, dates = jo.propagate(dynamics, truth, times).states, dynamics.epoch + times
    below = jo.frames.to_geodetic(jo.frames.transform(states[:, :3], "GCRF", "ITRF", dates))
    site = jo.frames.Station(below.latitude[0], below.longitude[0] - 0.2, 0.0)
    angles = estimation.RaDec(site, dates, np.zeros((16, 2))).predict(states, dates)
    seen = estimation.RaDec(
        site, dates, angles + np.random.default_rng(0).normal(0, 1e-4, (16, 2)), 1e-4
    )
    first = estimation.first_orbit(seen)
    fit = estimation.fit(dynamics, first.state, seen, start=first.epoch)
    assert fit.ok and abs(jo.elements.from_state(fit.state).a - 7480.0) < 15
