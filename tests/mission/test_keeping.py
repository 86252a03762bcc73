"""Station keeping, against published budgets and the drag that it makes up for."""

import numpy as np
import pytest
from reference import EPOCH

import jaxorbit as jo
from jaxorbit import atmosphere, forces, mission
from jaxorbit.constants import DAY, EARTH_MU, EARTH_RADIUS

# m/s in a year by east longitude: Soop, Handbook of Geostationary Orbits, table 2.
SOOP = {-150: 1.69, -105: 0.01, -60: 1.47, -15: 0.2, 0: 0.67, 30: 1.84, 75: 0.0, 120: 2.06}
NORTH_SOUTH_2024 = 50.97  # m/s, from the torque of DE421's Sun and Moon on an equatorial ring


def geostationary(*others):
    bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
    return jo.Dynamics(forces.Gravity(4), *bodies, *others, epoch="2024-01-01")


@pytest.mark.optimised
def test_a_geostationary_year():
    box = mission.GeoBox(np.radians(list(SOOP)), mean_only=True)
    budget = mission.keep_station(geostationary(), None, box, 365.25 * DAY, rtol=1e-9)
    published = np.array([*SOOP.values()])
    assert budget.in_box.all()
    assert (abs(1e3 * budget.dv_along - published) <= np.maximum(0.05 * published, 0.05)).all()
    np.testing.assert_allclose(1e3 * budget.dv_across, NORTH_SOUTH_2024, rtol=0.05)


@pytest.mark.long
def test_sunlight_stays_in_the_box_by_a_check_of_its_own():
    dynamics = geostationary(forces.SolarPressure(area=40.0))
    box = mission.GeoBox(np.radians(19.2))
    budget = mission.keep_station(dynamics, None, box, 200 * DAY, mass=2000.0, isp=300.0)
    fixed = jo.frames.transform(budget.flight.states, "GCRF", "ITRF", dynamics.epoch + budget.times)
    place = jo.frames.to_geodetic(fixed[:, :3])
    np.testing.assert_allclose(budget.offsets[:, 0], place.longitude - box.longitude, atol=1e-7)
    assert budget.in_box and abs(np.degrees(place.latitude)).max() < 0.05
    assert budget.propellant == pytest.approx(2000 * (1 - np.exp(-1e3 * budget.dv / 2941.995)))


def low(density):
    air = atmosphere.Exponential(density, 400.0, 1e9)
    return jo.Dynamics(forces.Zonal(), forces.Drag(cd=2.0, area=5.0, atmosphere=air), epoch=EPOCH)


def drag_over(days, density, a):
    """km/s, on a polar orbit."""
    return days * DAY * 1e3 * density * 0.01 * EARTH_MU / a


@pytest.mark.optimised
def test_an_altitude_band_costs_what_the_drag_takes_whatever_the_burn_errors():
    dynamics, a = low(5e-12), EARTH_RADIUS + 400.5
    state = jo.osculating_states(
        dynamics, jo.elements.to_state(jo.elements.Classical(a, i=np.pi / 2)), mass=500.0
    )
    band = mission.AltitudeBand(400.0, 401.0)
    budget = mission.keep_station(
        dynamics, state, band, 20 * DAY, mass=500.0, burn_error=0.02, members=4
    )
    assert budget.in_box.all() and len(set(budget.dv.tolist())) == 4
    assert abs(budget.offsets[0, 0, 0]) < 0.03  # the mean that the averaged theory gives
    height_kept = budget.offsets[:, -1, 0] * np.sqrt(EARTH_MU / a**3) / 2
    np.testing.assert_allclose(budget.dv - height_kept, drag_over(20, 5e-12, a), rtol=0.02)
    assert len(jo.plot.station_keeping(budget, band)) == 2 and len(budget.to_pandas()) == 4


@pytest.mark.optimised
def test_a_ground_track_comes_back_to_its_nodes():
    dynamics = low(2e-13)
    track = jo.coverage.repeating_track(jo.Dynamics(forces.Zonal(), epoch=EPOCH), 15, 1, 1.5)
    budget = mission.keep_station(
        dynamics, track.state, mission.GroundTrackBand(15, 1), 60 * DAY, mass=500.0
    )
    log = budget.flight.log
    at_node = abs(log.end_state[:, 2]) < 1e-6
    fixed = jo.frames.transform(
        log.end_state[at_node], "GCRF", "ITRF", dynamics.epoch + log.end[at_node]
    )
    crossing = fixed[:, :2] - fixed[:, 3:5] * fixed[:, 2:3] / fixed[:, 5:]
    east = np.angle(np.exp(15j * np.arctan2(crossing[:, 1], crossing[:, 0]))) / 15
    assert budget.in_box and EARTH_RADIUS * abs(east - east[0]).max() < 1.0
    assert budget.dv == pytest.approx(drag_over(60, 2e-13, 6930.0), rel=0.15)


@pytest.mark.parametrize(
    "box, state, cause",
    [
        (lambda: mission.AltitudeBand(410.0, 400.0), None, "high must be above low"),
        (lambda: mission.AltitudeBand(400.0, 410.0), None, "give the state"),
        (lambda: mission.GeoBox(19.2), None, "in radians"),
        (lambda: mission.GeoBox(0.3, 0.05), None, "in radians"),
        (lambda: mission.GeoBox(0.3), jo.elements.Classical(7000.0), "far from geostationary"),
        (
            lambda: mission.GroundTrackBand(14, 1),
            jo.elements.Classical(6800.0),
            "does not fit the cycle",
        ),
    ],
)
def test_mistakes_are_refused_in_words(box, state, cause):
    with pytest.raises(ValueError, match=cause):
        mission.keep_station(jo.Dynamics(forces.PointMass(), epoch=EPOCH), state, box(), DAY)
