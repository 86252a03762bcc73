"""Events, axes and fields about other bodies."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jplephem.daf import DAF
from numpy.polynomial import chebyshev
from reference import EPOCH, central_difference, distance, real_file

import jaxorbit as jo
from jaxorbit import Status, events, forces, frames, interplanetary
from jaxorbit.elements import Classical

FILES = Path(__file__).parents[1] / "io/files"
MU, MOON = jo.constants.EARTH_MU, jo.constants.BODIES["moon"]
KEPLER = jo.Dynamics(forces.PointMass())
ORBIT = Classical(9000.0, 0.2, 0.5, 0.3, 0.7, 0.1)


def test_the_four_anomalies():
    angle = 4.0
    kinds = "true", "eccentric", "mean", "latitude"
    path = jo.propagate(KEPLER, ORBIT, 8400.0, events=[events.Anomaly(angle, x) for x in kinds])
    assert [record.number for record in path.events] == [1] * 4
    true, eccentric, mean, latitude = (jo.elements.from_state(x.states[0]).nu for x in path.events)
    found = true, jo.elements.true_to_eccentric(eccentric, 0.2), jo.elements.true_to_mean(mean, 0.2)
    np.testing.assert_allclose(np.mod([*found, latitude + 0.7], 2 * np.pi), angle, atol=1e-9)


@pytest.mark.slow
def test_elements_cross_once_on_the_way_to_escape():
    values = {
        "a": 20000.0,
        "e": 0.6,
        "i": 0.502,
        "periapsis": 7500.0,
        "apoapsis": 5e4,
        "energy": 1.0,
    }
    burn = forces.Thrust(force=1000.0, isp=None, duration=3000.0, steering=jo.steering.RTN(0, 0.2))
    watched = [events.Element(name, x, direction=1) for name, x in values.items()]
    path = jo.propagate(KEPLER.with_forces(burn), ORBIT, 3000.0, mass=500.0, events=watched)
    for (name, value), record in zip(values.items(), path.events, strict=True):
        orbit = jo.elements.from_state(record.states[0])
        found = {"a": orbit.a, "e": orbit.e, "i": orbit.i, "energy": -MU / (2 * orbit.a)}
        found |= {"periapsis": orbit.a * (1 - orbit.e), "apoapsis": orbit.a * (1 + orbit.e)}
        assert record.number == 1 and found[name] == pytest.approx(value, rel=1e-9)


@pytest.mark.slow
def test_events_about_the_moon_are_those_of_a_flight_about_it():
    def times(center, other, about):
        bodies = forces.ThirdBody(other), forces.ThirdBody("sun")
        dynamics = jo.Dynamics(forces.PointMass(), *bodies, center=center, epoch=EPOCH)
        state = jo.elements.to_state(Classical(5000.0, 0.5, 0.3, 0.0, 1.0, 1.0), MOON.mu)
        watched = [kind(center=about) for kind in (events.Periapsis, events.Node, events.Eclipse)]
        watched += [events.Altitude(2000.0, center=about), events.Anomaly(2.0, center=about)]
        path = jo.propagate(
            dynamics, frames.change_center(state, "moon", center, EPOCH), 4e4, events=watched
        )
        return np.array([record.times[0] for record in path.events])

    expected = times("moon", "earth", None)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(times("earth", "moon", "Moon"), expected, atol=0.01)
    np.testing.assert_allclose(times("moon", "earth", "moon"), expected, atol=1e-6)


def test_the_sphere_of_influence_is_laplaces():
    leaving = events.SphereOfInfluence("earth", direction=1, terminal=True)
    path = jo.propagate(KEPLER, [7000.0, 0, 0, 0, 12.0, 0], 1e6, events=leaving)
    assert np.linalg.norm(path.end_state[:3]) == pytest.approx(924_600, abs=100)


@given(st.floats(1.01, 5), st.floats(0.1, 3), st.floats(0, 6), st.floats(0, 6), st.floats(-1, 1))
def test_the_b_plane_is_where_the_asymptote_passes(e, i, raan, argp, nu):
    orbit = Classical(7000.0 / (1 - e), e, i, raan, argp, nu)
    plane = interplanetary.b_plane(jo.elements.to_state(orbit), MU)
    far = np.array(jo.elements.to_state(jo.models.replace(orbit, nu=1e-7 - np.arccos(-1 / e))))
    s = far[3:] / np.linalg.norm(far[3:])
    t = np.cross(s, [0, 0, 1.0]) / np.hypot(*s[:2])
    aim = far[:3] - (far[:3] @ s) * s
    expected = aim @ t, aim @ np.cross(s, t)
    np.testing.assert_allclose((plane.dot_t, plane.dot_r), expected, atol=1e-4 * plane.size)
    assert plane.periapsis == pytest.approx(7000.0)


def test_the_b_planes_derivatives_and_failures():
    def aim(state):
        return jax.numpy.array(interplanetary.b_plane(state, MU, pole=[0.0, 0.6, 0.8])[:2])

    state = np.array([7000.0, 100, 200, 1, 12, 3])
    expected = central_difference(aim, state, [0.1] * 3 + [1e-4] * 3)
    np.testing.assert_allclose(jax.jacrev(aim)(state), expected, rtol=1e-6)
    closed, falling = [7000.0, 0, 0, 0, 7.5, 0], [0, 0, 7000.0, 0, 0, -12.0]
    found = interplanetary.b_plane([closed, falling], MU)
    assert found.status.tolist() == [Status.NO_SOLUTION, Status.PLANE_UNDEFINED]


def test_the_moon_faces_the_earth_and_mars_keeps_airys_noon():
    dates = jo.Epoch(EPOCH) + np.linspace(0, 6 * 365.25 * 86400, 2000)
    earth = frames.transform(
        jo.ephemeris.state("earth", dates, center="moon"), "GCRF", "MOON_FIXED", dates
    )
    librations = np.degrees(earth[:, 1:3] / np.linalg.norm(earth[:, :3], axis=1, keepdims=True))
    assert (abs(librations).max(axis=0) < [8.2, 7.0]).all() and abs(
        librations.mean(axis=0)
    ).max() < 0.1
    # Allison and McEwen's worked example (Planet. Space Sci. 48, 2000) has the Sun over 174.726° W.
    date = "2000-01-06T00:00:00"
    sun = frames.transform(
        jo.ephemeris.state("sun", date, center="mars")[:3], "GCRF", "MARS_FIXED", date
    )
    assert np.degrees(np.arctan2(sun[1], sun[0])) == pytest.approx(-174.726, abs=0.02)
    with pytest.raises(ValueError, match="does not turn with earth"):
        jo.ephemeris.Samples(EPOCH, [0.0], np.ones((1, 6)), frame="MOON_FIXED")


COF = """COMMENT   1
CCCCC  a field for a test
POTFIELD  2  2  0 4.90280105600000e+12 1.73800000000000e+06 1.00000000000000e+00
RECOEF    2  0   -9.00000000000000e-05
RECOEF    2  1   -2.00000000000000e-09-7.00000000000000e-10
RECOEF    2  2    3.00000000000000e-05 1.00000000000000e-08
END
"""


def test_a_field_in_gmats_format(tmp_path):
    (path := tmp_path / "a.cof").write_text(COF)
    field = jo.io.read_gravity(path)
    assert (field.mu, field.radius) == (4902.801056, 1738.0)
    assert field.c[2].tolist() == [-9e-5, -2e-9, 3e-5] and field.s[2].tolist() == [0, -7e-10, 1e-8]
    for text, cause in [
        (COF.replace("POTFIELD  2  2", "POTFIELD  3  3"), "cut short"),
        (COF.replace(" 1.00000000000000e-08", ""), "line 6"),
    ]:
        path.write_text(text)
        with pytest.raises(jo.io.FormatError, match=cause):
            jo.io.read_gravity(path)


def test_a_real_lunar_field_whose_columns_touch():
    field = jo.io.read_gravity(real_file("LP165P.cof"))
    assert field.degree == 165 and field.c[100, 100] == 8.42627241710000e-09


RATE, RADIUS = np.sqrt(MU / 20000.0**3), 20000.0


def circling(t):
    return RADIUS * np.stack([np.cos(RATE * t), np.sin(RATE * t), 0 * t], axis=-1)


@pytest.fixture
def kernel(tmp_path):
    """With body 401 on a circle about the Earth, for 40 days either side of J2000."""
    path = shutil.copy(FILES / "ecliptic.bsp", tmp_path)
    half, x = 4320.0, np.cos(np.pi * (np.arange(14) + 0.5) / 14)
    middles = 2 * half * (np.arange(-400, 400) + 0.5)
    rows = [
        np.r_[t, half, chebyshev.chebfit(x, circling(t + half * x), 13).T.ravel()] for t in middles
    ]
    words = np.r_[np.ravel(rows), -800 * half, 2 * half, len(rows[0]), len(rows)]
    with open(path, "r+b") as file:
        DAF(file).add_array(b"a fast moon", (-800 * half, 800 * half, 401, 399, 1, 2), words)
    return path


def test_any_body_of_an_spk_file_however_fast(kernel):
    epoch, times = jo.Epoch("2000-01-01T12:00:00", scale="TDB"), np.linspace(0, 1e5, 9)
    for name in (401, "Phobos"):
        assert (
            distance(jo.ephemeris.state(name, epoch + times, ephemeris=kernel), circling(times))
            < 1e-3
        )
    dynamics = jo.Dynamics(forces.PointMass(), forces.ThirdBody(401, 100.0, kernel), epoch=epoch)
    state = np.array([0, 0, 12000.0, 5.0, 0, 0])
    expected = jo.accelerations.third_body(state[:3], circling(times), 100.0)
    np.testing.assert_allclose(dynamics.accelerations(times, state)[:, 1], expected, atol=1e-13)
    with pytest.raises(ValueError, match="pass the mu of phobos"):
        forces.ThirdBody(401, ephemeris=kernel)
    with pytest.raises(ValueError, match="DE421 does not relate phobos"):
        jo.ephemeris.state("phobos", epoch)


@pytest.mark.slow
def test_a_mission_goes_to_such_a_body(kernel):
    epoch = jo.Epoch("2000-01-01T12:00:00", scale="TDB")
    mu = RATE**2 * RADIUS**3  # so that the body is in a true orbit
    here = jo.Dynamics(
        forces.PointMass(mu), forces.ThirdBody(401, 1e-9, kernel), center="earth", epoch=epoch
    )
    there = jo.Dynamics(
        forces.PointMass(1e-9), forces.ThirdBody("earth", mu, kernel), center=401, epoch=epoch
    )
    state = np.array([RADIUS, 50.0, 0, 0, RATE * RADIUS - 0.01, 0])
    steps = [jo.mission.Switch(there), jo.mission.Coast(5000.0)]
    flight = jo.mission.run(here, state, steps, times=[4000.0], min_altitude=-np.inf)
    assert distance(flight.states[0], jo.kepler.propagate(state, 4000.0, mu)) < 1e-3
