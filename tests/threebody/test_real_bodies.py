import numpy as np
import pytest
from cislunar import NRHO
from reference import EPOCH, central_difference

import jaxorbit as jo
from jaxorbit import forces, threebody

SYSTEM = threebody.System.of("moon")


@pytest.mark.parametrize(("body", "parent"), [("moon", "earth"), ("mars", "sun")])
def test_both_bodies_rest_in_the_turning_frame(body, parent):
    ratio = threebody.System.of(body).mass_ratio
    states = np.stack([np.zeros(6), jo.ephemeris.state(body, EPOCH, center=parent)])
    expected = np.array([[-ratio], [1 - ratio]]) * np.eye(6)[0]
    np.testing.assert_allclose(
        threebody.to_rotating(states, EPOCH, body=body), expected, atol=1e-12
    )


def test_the_velocity_is_the_rate_of_the_position_and_the_two_maps_are_inverses():
    at_rest = np.array([1.1, 0.2, -0.3, 0, 0, 0])

    def inertial(t):
        return threebody.to_inertial(at_rest, jo.Epoch(EPOCH) + t, center="moon")

    rate = central_difference(inertial, 0.0, 600.0)[:3]
    np.testing.assert_allclose(inertial(0.0)[3:], rate, atol=1e-8)
    moving = np.array([1.1, 0.2, -0.3, 0.4, -0.1, 0.2])
    back = threebody.to_rotating(threebody.to_inertial(moving, EPOCH), EPOCH)
    np.testing.assert_allclose(back, moving, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    "epoch", ["2020-01-02", "2025-01-01", "2026-03-05", "2026-03-07", "2027-06-10"]
)
def test_the_nine_to_two_orbit_agrees_with_gateways(epoch):
    """Lee (2019), NTRS 20190030294. The margins are our own results on these dates."""
    moon = forces.PointMass(jo.constants.body("moon").mu)
    dynamics = jo.Dynamics(moon, forces.ThirdBody("earth"), forces.ThirdBody("sun"), epoch=epoch)
    orbit = threebody.correct(NRHO["state0"], NRHO["period"], SYSTEM.mass_ratio)
    flight = threebody.quasi_periodic(orbit, dynamics, 20)
    options = {"start": flight.times[:-1], "events": jo.events.Periapsis(max_count=2)}
    arcs = jo.propagate(dynamics, flight.states[:-1], flight.times[1:, None], **options)
    gaps = np.linalg.norm((arcs.end_state - flight.states[1:]).reshape(-1, 2, 3), axis=-1)
    assert flight.ok and (gaps < np.array([1e-3, 1e-6])).all()
    perilunes = arcs.events[0]
    times = perilunes.times[np.isfinite(perilunes.times)]
    radii = np.linalg.norm(perilunes.states[np.isfinite(perilunes.times)][:, :3], axis=-1)
    assert len(times) == 20
    np.testing.assert_allclose([np.diff(times).mean() / 86400, radii.mean()], [6.562, 3366], 3e-3)
    np.testing.assert_allclose([radii.min(), radii.max()], [3196, 3557], 0.025)


def test_forces_with_no_date_are_refused():
    orbit = threebody.PeriodicOrbit(np.ones(6), *np.ones(2), np.eye(6), np.int32(0))
    with pytest.raises(ValueError, match="give the Dynamics an epoch"):
        threebody.quasi_periodic(orbit, jo.Dynamics(forces.PointMass()), 2)
