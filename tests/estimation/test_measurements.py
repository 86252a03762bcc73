"""What stations observe, against Orekit, ERFA and plain geometry."""

import erfa
import jax
import numpy as np
import pytest
from reference import EPOCH, LEO, TRACKING, central_difference
from scipy.optimize import brentq

import jaxorbit as jo
from jaxorbit import estimation
from jaxorbit.estimation import TrackingStation, Troposphere

MM = 1e-6
C = jo.constants.LIGHT_SPEED
WEATHER = 95000.0, 290.0, 0.6
each_case = pytest.mark.parametrize("case", TRACKING, ids=[case["epoch"] for case in TRACKING])


def predicted(kind, station, states, epochs, **options):
    states, epochs = np.atleast_2d(states), jo.Epoch(epochs) + np.zeros(len(np.atleast_2d(states)))
    values = np.zeros((len(states), kind.size) if kind.size else len(states))
    return np.asarray(kind(station, epochs, values, **options).predict(states, epochs))


def at_elevations(station, epoch, degrees, distance=1e5):
    look = estimation.Look(distance, 1.0, np.radians(degrees))
    return np.asarray(estimation.state_from_look(station, look, epoch))


@each_case
def test_light_time_against_orekit(case):
    given = jo.frames.Station(*case["station"]), case["state"], case["epoch"]
    for link in ("one-way", "two-way"):
        key = link.replace("-", "_")
        assert abs(predicted(estimation.Ranges, *given, link=link) - case[key]) < 0.3 * MM
        assert (
            abs(predicted(estimation.RangeRates, *given, link=link) - case[f"{key}_rate"])
            < 0.05 * MM
        )
    ours = predicted(estimation.RaDec, *given, link="one-way")[0]
    assert abs(np.sin(ours - case["ra_dec"])).max() < 1e-8
    # Orekit leaves out the station's aberration, of 1.5e-6 rad at most.
    ours = predicted(estimation.AzEl, *given, link="one-way")[0]
    assert (abs(np.sin(ours - case["az_el"])) * [np.cos(ours[1]), 1]).max() < 1.6e-6


@each_case
def test_station_tides_against_orekit(case):
    station = TrackingStation("here", *case["station"])
    still = np.asarray(station.position)
    shift = station.position_at([case["epoch"]])[0] - still
    # Orekit has no pole tide, so that is taken from the Conventions' equation 7.26.
    epoch = jo.Epoch(case["epoch"])
    x, y = jo.time.default_eop()._at(epoch._day, epoch._seconds)[:2]
    m1, m2 = jo.time.wobble(epoch.mjd() - 51544.5, x, y)
    colatitude, longitude = np.pi / 2 - case["station"][0], case["station"][1]
    along = m1 * np.cos(longitude) + m2 * np.sin(longitude)
    east = 9 * np.cos(colatitude) * (m1 * np.sin(longitude) - m2 * np.cos(longitude))
    pole = np.array(
        [east, 9 * np.cos(2 * colatitude) * along, -33 * np.sin(2 * colatitude) * along]
    )
    assert (
        np.linalg.norm(shift - MM * pole @ np.asarray(station.axes) - case["displacement"]) < 2 * MM
    )
    swung, plain = (
        jo.frames.transform(still, "ITRF", "GCRF", epoch, tides=x) for x in (True, False)
    )
    assert np.linalg.norm(swung - plain - np.array(case["tidal_shift"])) < 1 * MM


@each_case
def test_delays_against_orekit(case):
    station = jo.frames.Station(*case["station"])
    given = (
        estimation.Ranges,
        station,
        at_elevations(station, case["epoch"], [5, 20, 90]),
        case["epoch"],
    )

    def delay(*weather):
        return predicted(*given, troposphere=Troposphere(*weather)) - predicted(*given)

    np.testing.assert_allclose(delay(*WEATHER, 532e-9), case["laser_delay"], atol=0.1 * MM)
    dry, moist = delay(*WEATHER[:2], 0.0), delay(*WEATHER)
    wet = moist - dry
    np.testing.assert_allclose(np.c_[dry / dry[2], wet / wet[2]], case["niell"], rtol=3e-5)
    # Orekit counts the season in whole days there, and here takes gravity as at sea level and 45°.
    gravity = 1 - 0.00266 * np.cos(2 * case["station"][0]) - 0.00028 * case["station"][2]
    assert abs(gravity * dry[2] + wet[2] - case["radio_zenith"]) < 0.5 * MM
    assert 2e-3 < delay()[2] < 2.6e-3


@pytest.mark.parametrize(("wavelength", "microns"), [(None, 1e4), (0.55e-6, 0.55)])
def test_refraction_against_erfa(wavelength, microns):
    station, true = jo.frames.Station(0.8, 0.1), np.array([10.0, 20.0, 45.0, 80.0, -0.57])
    air = Troposphere(101325.0, 283.15, 0.6, wavelength)
    states = at_elevations(station, EPOCH, true, 1e7)
    seen = predicted(estimation.AzEl, station, states, EPOCH, troposphere=air)[:, 1]
    a, b = erfa.refco(1013.25, 10.0, 0.6, microns)
    tangent = 1 / np.tan(seen[:4])
    np.testing.assert_allclose(
        seen[:4] - np.radians(true[:4]), a * tangent + b * tangent**3, rtol=4e-3
    )
    assert wavelength is None or abs(np.degrees(seen[4])) < 0.05  # the almanacs' 34′ at the horizon


class TestOnAFlownOrbit:
    """The light-time equations, solved by root finding on Kepler orbits of the real station."""

    dynamics = jo.Dynamics(jo.forces.Zonal(), epoch=EPOCH)
    under = estimation.ground_track(LEO, EPOCH)
    station = jo.frames.Station(float(under.latitude) + 0.05, float(under.longitude) - 0.1)

    def state(self, t):
        return np.asarray(jo.propagate(self.dynamics, LEO, [t]).states[0])

    def site(self, t):
        return jo.frames.transform(self.station.position, "ITRF", "GCRF", jo.Epoch(EPOCH) + t)

    def ours(self, kind, t, **options):
        return predicted(kind, self.station, self.state(t), jo.Epoch(EPOCH) + t, **options)[0]

    def test_every_tag_names_the_same_signal(self):
        bounce = self.state(60.0)[:3]

        def leg(sign):
            return brentq(
                lambda x: np.linalg.norm(bounce - self.site(60 + sign * x)) - C * x,
                0,
                1,
                xtol=1e-16,
            )

        up, down = leg(-1), leg(1)
        shapiro = (
            self.ours(estimation.Ranges, 60.0, link="two-way", tag="bounce") - C * (up + down) / 2
        )
        assert 0.5 * MM < shapiro < 5 * MM
        for link, tag, t, expected in [
            ("two-way", "transmit", 60 - up, (up + down) / 2),
            ("two-way", "receive", 60 + down, (up + down) / 2),
            ("one-way", "transmit", 60.0, down),
            ("one-way", "receive", 60 + down, down),
            ("uplink", "transmit", 60 - up, up),
            ("uplink", "receive", 60.0, up),
        ]:
            found = self.ours(estimation.Ranges, t, link=link, tag=tag)
            assert abs(found - shapiro - C * expected) < 0.01 * MM, (link, tag)

    def test_rates_are_those_of_the_ranges(self):
        options = {"link": "two-way", "troposphere": Troposphere(), "antenna": [1e-3, 2e-3, 0]}

        def distance(t):
            return self.ours(estimation.Ranges, float(t), **options)

        rate = self.ours(estimation.RangeRates, 60.0, **options)
        counted = self.ours(estimation.RangeRates, 60.0, interval=60.0, **options)
        assert abs(rate - central_difference(distance, 60.0, 0.5)) < 0.01 * MM
        assert abs(counted - (distance(90) - distance(30)) / 60) < 0.1 * MM < abs(counted - rate)

    def test_offsets_biases_and_aberration(self):
        plain = self.ours(estimation.Ranges, 0.0)
        assert self.ours(estimation.Ranges, 0.0, offset=1e-3, bias=0.5) == pytest.approx(
            plain + 0.499
        )
        lowered = LEO[:3] * (1 - 2e-3 / np.linalg.norm(LEO[:3]))
        found = self.ours(estimation.Ranges, 0.0, antenna=[-2e-3, 0, 0])
        assert abs(found - np.linalg.norm(lowered - self.site(0.0))) < 1e-3 * MM
        apparent, catalog = (
            erfa.s2c(*self.ours(estimation.RaDec, 0.0, link="one-way", astrometric=x))
            for x in (0, 1)
        )
        speed = -np.asarray(jo.ephemeris.state("sun", EPOCH))[3:] / C
        assert (
            np.linalg.norm(erfa.ab(catalog, speed, 1.0, np.sqrt(1 - speed @ speed)) - apparent)
            < 2e-8
        )

    @pytest.mark.parametrize("kind", [estimation.Ranges, estimation.RangeRates, estimation.AzEl])
    @pytest.mark.slow
    def test_derivatives(self, kind):
        epochs = jo.Epoch([EPOCH])
        values = np.zeros((1, 2) if kind.size else 1)
        seen = kind(self.station, epochs, values, link="one-way", troposphere=Troposphere())
        steps = np.repeat([0.1, 1e-3], 3)
        expected = central_difference(lambda x: seen.predict(x[None], epochs), LEO, steps) * steps
        found = jax.jit(jax.jacrev(lambda x: seen.predict(x[None], epochs)))(LEO) * steps
        np.testing.assert_allclose(found, expected, atol=1e-8 * abs(expected).max())


def test_a_station_drifts():
    velocity = np.array([30.0, -10.0, 20.0]) * MM / (365.25 * 86400)
    place = np.array([4641.978617, 1393.067723, 4133.249623])
    station = TrackingStation.from_position(
        "7941", place, velocity=velocity, epoch="2010-01-01", tides=False
    )
    moved = station.position_at(["2020-01-01T12:00"])[0] - place
    np.testing.assert_allclose(moved / MM, [300, -100, 200], atol=0.01)


SITE = jo.frames.Station(0.1, 0.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Troposphere(pressure=1013.0), "in Pa"),
        (lambda: Troposphere(temperature=15.0), "in K"),
        (lambda: Troposphere(humidity=60), "a fraction"),
        (lambda: Troposphere(wavelength=532), "of light in m"),
        (lambda: TrackingStation(0.1, 0.2, 0.3), "name first"),
        (lambda: TrackingStation("a", 0.1, 0.2, 245.0), "in km"),
        (
            lambda: TrackingStation("a", 0.1, 0.2, velocity=[0.03, 0, 0], epoch=EPOCH),
            "a metre a year",
        ),
        (lambda: TrackingStation("a", 0.1, 0.2, velocity=[1e-12, 0, 0]), "epoch="),
        (lambda: estimation.Ranges(SITE, [0.0], [1e3], offset=0.251), "in km"),
        (lambda: estimation.Ranges(SITE, [0.0], [1e3], link="both"), "choose from"),
        (
            lambda: estimation.Ranges(SITE, [0, 1], [1e3, 1e3], troposphere=Troposphere([9e4] * 3)),
            "broadcast",
        ),
        (lambda: estimation.RangeRates(SITE, [0.0], [1.0], interval=600), "at most 120"),
        (lambda: estimation.RaDec(SITE, [0.0], [[1.0, 1.0]], astrometric=True), "light time"),
        (lambda: estimation.StateFixes([0.0], [LEO], 1e-3), r"\(\.\.\., 6\)"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
