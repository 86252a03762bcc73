import numpy as np
import pytest
from optimal_cases import CASSINI2_BEST, DAY, cassini2

import jaxorbit as jo
from jaxorbit import Status, optimize

SUN = jo.constants.SUN_MU
BODIES = ["earth", "venus", "mars"]
WINDOW = "2021-08-01", "2022-02-01"
LEGS = DAY * np.array([(100, 220), (120, 260)])


def flown(tour, bodies):
    """The excess velocities out of and into the bodies, by Kepler's equation alone."""
    planets = np.array(
        [jo.ephemeris.state(b, tour.dates[k], center="sun") for k, b in enumerate(bodies)]
    )
    durations = np.asarray(tour.dates[1:] - tour.dates[:-1])
    waits = np.nan_to_num(tour.deep_space_times)
    middle = np.array(jo.kepler.propagate(tour.departures, waits, SUN))
    middle[:, 3:] += tour.deep_space
    ends = np.asarray(jo.kepler.propagate(middle, durations - waits, SUN))
    assert abs(ends - planets[1:])[:, :3].max() < 1.0
    assert abs(tour.departures - planets[:-1])[:, :3].max() < 1.0
    return np.asarray(tour.departures - planets[:-1])[:, 3:], (ends - planets[1:])[:, 3:]


def check_unpowered(tour, bodies):
    out, into = flown(tour, bodies)
    speeds = np.linalg.norm(into[:-1], axis=1)
    assert np.linalg.norm(out[1:], axis=1) == pytest.approx(speeds, abs=1e-6)
    turns = np.arccos(np.sum(out[1:] * into[:-1], axis=1) / speeds**2)
    mus = np.array([jo.constants.body(name).mu for name in bodies[1:-1]])
    assert tour.periapses == pytest.approx(mus / speeds**2 * (1 / np.sin(turns / 2) - 1), rel=1e-5)
    ends = np.linalg.norm(out[0]) + np.linalg.norm(into[-1])
    assert tour.dv == pytest.approx(ends + np.linalg.norm(tour.deep_space, axis=1).sum(), abs=1e-6)
    return np.linalg.norm(out[0])


@pytest.mark.slow
def test_an_unpowered_flyby_keeps_its_speed_and_its_limits():
    def tour(radii, speed):
        limits = {"min_periapses": {"venus": radii[0]}, "max_periapses": {"venus": radii[1]}}
        return optimize.flybys(
            BODIES, WINDOW, LEGS, powered=False, launch_speed=speed, generations=20, **limits
        )

    free = tour((6400.0, 1e6), 10.0)
    launch = check_unpowered(free, BODIES)
    ceiling = 0.9 * float(free.periapses[0])
    low = tour((6400.0, ceiling), 10.0)
    assert check_unpowered(low, BODIES) and low.periapses[0] == pytest.approx(ceiling, rel=1e-6)
    slow = tour((6400.0, 1e6), launch - 0.01)
    assert check_unpowered(slow, BODIES) == pytest.approx(launch - 0.01, abs=1e-6)
    assert free.ok and low.ok and slow.ok and free.dv < min(low.dv, slow.dv)
    assert tour((6400.0, 1e6), 1.0).status == Status.NO_SOLUTION


@pytest.mark.slow
def test_deep_space_burns_make_an_unpowered_tour_no_dearer():
    options = {"powered": False, "launch_speed": (4.0, 4.5), "max_periapses": {"venus": 1e6}}
    tour = optimize.flybys(BODIES, WINDOW, LEGS, deep_space=(0.1, 0.8), generations=80, **options)
    assert tour.ok and 4.0 - 1e-9 <= check_unpowered(tour, BODIES) <= 4.5 + 1e-9
    shares = tour.deep_space_times / (tour.dates[1:] - tour.dates[:-1])
    assert np.all(abs(shares - 0.45) < 0.35 + 1e-9)
    plain = optimize.flybys(BODIES, WINDOW, LEGS, generations=40, **options)
    assert plain.ok and tour.dv < plain.dv + 1e-3


@pytest.mark.slow
def test_a_leg_of_whole_revolutions_is_the_least_of_its_porkchops():
    launch, days = jo.Epoch("2026-05-01"), np.arange(0.0, 150)
    window, legs = (launch, launch + 149 * DAY), [(700 * DAY, 849 * DAY)]
    tour = optimize.flybys(["earth", "mars"], window, legs, revolutions=2, generations=30)
    dates, flights = launch + DAY * days[:, None], DAY * (700 + days)
    home = jo.ephemeris.state("earth", dates, center="sun")
    away = jo.ephemeris.state("mars", dates + flights, center="sun")
    pole, least = np.cross(home[0, 0, :3], home[0, 0, 3:]), []
    for revs, long in ((0, False), (1, False), (1, True)):
        branch = {"normal": pole, "revs": revs, "long_period": long}
        v1, v2, _ = jo.lambert.solve(home[..., :3], away[..., :3], flights, SUN, **branch)
        speeds = np.linalg.norm([v1 - home[..., 3:], v2 - away[..., 3:]], axis=-1).sum(axis=0)
        least.append(np.nanmin(speeds))
    flown(tour, ["earth", "mars"])
    assert tour.ok and -1e-7 < min(least) - tour.dv < 1e-3 and tour.dv < least[0] - 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"launch_speed": (5.0, 3.0)}, "least, greatest"),
        ({"deep_space": (0.1, 1.0)}, "under 1"),
        ({"revolutions": 1.5}, "whole"),
        ({"revolutions": [1, 1, 1]}, "each of 2 legs"),
        ({"max_periapses": {"venus": 300.0}}, "under min_periapses"),
        ({"max_periapses": {"pluto": 9000.0}}, "pluto is not among"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        optimize.flybys(BODIES, WINDOW, LEGS, **options)


@pytest.mark.long
def test_cassini2():
    tour = cassini2()
    assert tour.ok and 0.999 * CASSINI2_BEST < tour.dv < 1.02 * CASSINI2_BEST
