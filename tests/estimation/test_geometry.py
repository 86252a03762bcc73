import numpy as np
import pytest
from reference import EPOCH, ISS_TLE, LEO, MOLNIYA, worked, xyz
from skyfield.api import EarthSatellite, load, wgs84

import jaxorbit as jo
from jaxorbit import estimation
from jaxorbit.frames import Station

SITE = Station(np.radians(48.1), np.radians(11.6), 0.5)


def test_look_angles_and_ground_track_match_skyfield():
    epoch, when = jo.Epoch("2019-12-10T03:00"), load.timescale().utc(2019, 12, 10, 3)
    satellite, state = (
        EarthSatellite(*ISS_TLE.splitlines()[1:]),
        jo.sgp4.propagate(jo.io.parse_elements(ISS_TLE), [0.0], epoch).states[0, 0],
    )
    site = wgs84.latlon(48.1, 11.6, 500)
    el, az, far, el_rate, az_rate, far_rate = (
        (satellite - site).at(when).frame_latlon_and_rates(site)
    )
    look = estimation.look_angles(SITE, state, epoch, frame="TEME")
    expected = (
        far.km,
        az.radians,
        el.radians,
        far_rate.km_per_s,
        az_rate.radians.per_second,
        el_rate.radians.per_second,
    )
    np.testing.assert_allclose(look, expected, rtol=1e-4)  # skyfield leaves out polar motion
    under = wgs84.geographic_position_of(satellite.at(when))
    np.testing.assert_allclose(
        estimation.ground_track(state, epoch, frame="TEME"),
        (under.latitude.radians, under.longitude.radians, under.elevation.km),
        atol=3e-6,  # polar motion again
        rtol=1e-5,
    )
    np.testing.assert_allclose(
        estimation.state_from_look(SITE, look, epoch),
        jo.frames.transform(state, "TEME", "GCRF", epoch),
        atol=1e-9,
    )


@pytest.mark.slow
def test_short_cut_and_molniya_passes_match_a_one_second_scan():
    states, scan = np.array([LEO, MOLNIYA]), np.arange(86401.0)
    elevation = np.asarray(
        estimation.look_angles(
            SITE, jo.kepler.propagate(states[:, None], scan), jo.Epoch(EPOCH) + scan
        ).elevation
    )
    peak = elevation[0].argmax()
    minimum = np.array(
        [elevation[0, peak + 14], 0.1]
    )  # makes the low orbit's best pass last under 30 s
    found = estimation.passes(
        SITE, jo.kepler.propagate(states[:, None], scan[::60]), EPOCH, scan[::60], minimum=minimum
    )
    dynamics = jo.Dynamics(jo.forces.PointMass(), epoch=EPOCH)
    record = jo.propagate(
        dynamics, states, [86400.0], events=jo.events.Elevation(SITE, minimum)
    ).events[0]
    assert (
        np.nanmin(found.set[0] - found.rise[0]) < 30 and found.cut[1, 0] and found.rise[1, 0] == 0
    )
    assert 0 <= np.nanmax(found.max_elevation[0]) - elevation[0, peak] < 1e-3
    for k in (0, 1):
        edges = np.flatnonzero(np.diff(elevation[k] > minimum[k])) + 0.5
        ours = np.sort(np.r_[found.rise[k], found.set[k]])
        ours, way = ours[(ours > 0) & (ours < 86400)], record.direction[k, : record.number[k]]
        np.testing.assert_allclose(ours, edges, atol=0.5)
        np.testing.assert_allclose(record.times[k, : record.number[k]], ours, atol=1e-4)
        assert (way[1:] == -way[:-1]).all()
    with pytest.raises(ValueError, match="too far apart"):
        estimation.passes(SITE, jo.kepler.propagate(LEO, scan[::1200]), EPOCH, scan[::1200])


def test_herrick_gibbs_and_gauss_recover_an_orbit():
    times = np.array([-40.0, 0, 55])
    flown = jo.kepler.propagate(LEO, times)
    np.testing.assert_allclose(estimation.herrick_gibbs(flown[:, :3], times).state, LEO, atol=1e-5)
    assert (
        estimation.gibbs(jo.kepler.propagate(LEO, times / 10)[:, :3]).status == jo.Status.SINGULAR
    )
    aside = np.cross(LEO[:3], LEO[3:]) / 100
    assert estimation.gibbs(flown[:, :3].at[2].add(aside)).status == jo.Status.NO_SOLUTION
    states, times = np.array([LEO, MOLNIYA]), np.array([[-90.0, 0, 120], [-1500, 0, 1200]])
    under = estimation.ground_track(states, EPOCH)
    fixed = jo.frames.from_geodetic(under.latitude - 0.1, under.longitude + 0.1)[:, None]
    sites = jo.frames.transform(fixed, "ITRF", "GCRF", jo.Epoch(EPOCH) + times)
    x, y, z = np.moveaxis(jo.kepler.propagate(states[:, None], times)[..., :3] - sites, -1, 0)
    orbit = estimation.gauss(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), sites, times)
    assert orbit.ok.all()
    np.testing.assert_allclose(orbit.state, states, atol=1e-5)


def test_laplaces_first_approximation_is_of_second_order_in_the_arc():
    times = np.array([[-20.0, 0, 20], [-10, 0, 10]])
    under = estimation.ground_track(LEO, EPOCH)
    fixed = jo.frames.from_geodetic(under.latitude - 0.1, under.longitude + 0.1)
    sites = jo.frames.transform(fixed, "ITRF", "GCRF", jo.Epoch(EPOCH) + times)
    x, y, z = np.moveaxis(jo.kepler.propagate(LEO, times)[..., :3] - sites, -1, 0)
    angles = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    rough = estimation.laplace(*angles, sites, times, refine=False).state
    errors = np.linalg.norm((rough - LEO).reshape(2, 2, 3), axis=-1)
    np.testing.assert_allclose(errors[0] / errors[1], 4, rtol=0.05)
    assert abs(estimation.laplace(*angles, sites, times).state - LEO).max() < 1e-5


test_3_3 = worked("kluever-3.3")(
    lambda x: {
        f"az_{k}_deg": np.degrees(v)
        for k, v in estimation.launch_azimuth(x.lat, x.i)._asdict().items()
    }
)


def radar(x):
    flattening = 1 - np.sqrt(1 - getattr(x, "e_earth", 0) ** 2)
    site = Station(x.lat, x.lst, getattr(x, "site_alt_km", 0), x.R, flattening)
    look = estimation.Look(
        x.range_km, x.az, x.el, x.range_rate_km_s, *np.radians([x.az_rate_deg_s, x.el_rate_deg_s])
    )
    state = estimation.state_from_look(site, look, sidereal_time=0.0, rotation=x.omega_rad_s)
    return xyz("site_{}_km", site.position) | xyz("r_{}_km", state) | xyz("v_{}_km_s", state[3:])


test_3_4 = worked("kluever-3.4")(radar)
test_3_5 = worked("kluever-3.5")(radar)


@worked("kluever-3.6")
def test_gibbs(x):
    g = estimation.gibbs([x.r1_km, x.r2_km, x.r3_km], mu=x.mu)
    o, (first, second) = jo.elements.from_state(g.state, x.mu), np.degrees(g.separations)
    found = {
        "sep12_deg": first,
        "sep23_deg": second,
        "coplanarity": g.coplanarity,
        "p_km": o.p,
        "e": o.e,
        "a_km": o.a,
    }
    return (
        found
        | xyz("v2_{}_km_s", g.state[3:])
        | {"i_deg": np.degrees(o.i), "argp_deg": np.degrees(o.argp)}
    )


@pytest.mark.slow
def test_a_table_of_passes_has_no_padding():
    times = np.arange(0.0, 86400.0, 60.0)
    states = jo.kepler.propagate(np.array([LEO, MOLNIYA])[:, None], times)
    found = estimation.passes(Station(0.9, 0.2), states, EPOCH, times)
    assert 2 < len(found.to_pandas()) == np.isfinite(found.rise).sum() < found.rise.size
