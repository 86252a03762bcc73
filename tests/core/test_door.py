"""Values that carry a unit, a date or a mask."""

import datetime
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
from astropy.coordinates import Angle
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked
from reference import EPOCH, ISS_TLE, LEO
from skyfield.api import load

import jaxorbit as jo
from jaxorbit import forces, maneuvers
from jaxorbit.elements import Classical

Q = pint.UnitRegistry().Quantity
START = jo.Epoch(EPOCH)
INDEX = pd.date_range(EPOCH, periods=3, freq="90min")
SECONDS = np.array([0.0, 5400.0, 10800.0])
DURATIONS = {
    "numpy": np.array([0, 90, 180], "timedelta64[m]"),
    "pandas index": INDEX - INDEX[0],
    "pandas series": pd.Series(INDEX - INDEX[0]),
    "pandas list": list(INDEX - INDEX[0]),
    "datetime": [datetime.timedelta(minutes=m) for m in (0, 90, 180)],
    "objects": np.array([datetime.timedelta(minutes=m) for m in (0, 90, 180)]),
    "mixed": [0.0, np.timedelta64(90, "m"), 3 * u.h],
    "astropy": [0, 1.5, 3] * u.h,
    "astropy delta": TimeDelta([0, 1.5, 3] * u.h),
    "astropy column": Column([0, 90, 180], unit="min"),
    "pint": Q([0, 1.5, 3], "hour"),
}
DATES = {
    "numpy": INDEX.to_numpy(),
    "pandas index": INDEX,
    "pandas series": pd.Series(INDEX),
    "pandas zone": INDEX.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "pandas zoned series": pd.Series(INDEX.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "datetime": list(INDEX.to_pydatetime()),
    "text": list(INDEX.strftime("%Y-%m-%dT%H:%M:%S")),
    "text series": pd.Series(INDEX.strftime("%d %b %Y %H:%M")),
    "astropy": Time(INDEX.to_numpy()).tt,
    "astropy list": list(Time(INDEX.to_numpy())),
    "skyfield": load.timescale().utc(2024, 3, 1, 0, [0, 90, 180]),
    "epoch": START + SECONDS,
    "epochs": list(START + SECONDS),
}
KEPLER = jo.Dynamics(forces.PointMass(), epoch=EPOCH)


@pytest.mark.parametrize("kind", DURATIONS)
def test_durations(kind):
    given = DURATIONS[kind]
    for epoch in (START + given, START + 2 * SECONDS - given):
        np.testing.assert_allclose(epoch - START, SECONDS, atol=1e-9)
    expected = jo.kepler.propagate(LEO, SECONDS)
    np.testing.assert_allclose(jo.kepler.propagate(LEO, given), expected, atol=1e-7)
    np.testing.assert_allclose(jo.propagate(KEPLER, LEO, given).times, SECONDS, atol=1e-9)


@pytest.mark.parametrize("kind", DATES)
def test_dates(kind):
    given = DATES[kind]
    np.testing.assert_allclose(jo.Epoch(given) - START, SECONDS, atol=1e-9)
    np.testing.assert_allclose(START - given, -SECONDS, atol=1e-9)
    np.testing.assert_allclose(jo.propagate(KEPLER, LEO, given).times, SECONDS, atol=1e-9)
    with pytest.raises(TypeError, match="dt is in s; got a date"):
        jo.kepler.propagate(LEO, given)
    with pytest.raises(ValueError, match="no epoch to count it from"):
        jo.propagate(jo.Dynamics(forces.PointMass()), LEO, given)


def test_single_durations_on_either_side():
    for two_hours in (
        np.timedelta64(2, "h"),
        pd.Timedelta("2h"),
        datetime.timedelta(hours=2),
        2 * u.h,
    ):
        assert (START + two_hours).iso() == (two_hours + START).iso() == "2024-03-01T02:00:00.000"
    assert START + pd.Timedelta(1, "ns") - START == pytest.approx(1e-9, rel=1e-3)
    assert datetime.datetime(2024, 3, 2) - START == 86400
    for uneven in (np.timedelta64(1, "M"), np.timedelta64(1, "Y")):
        with pytest.raises(ValueError, match="no fixed length"):
            START + uneven


@pytest.mark.usefixtures("interpreted_only")
def test_dates_wherever_a_time_from_the_epoch_goes():
    at = START + 600.0
    by_date = [
        forces.Impulse([0, 0.01, 0], at),
        forces.Thrust(force=1.0, isp=300.0, start=at.iso(), duration=np.timedelta64(1, "m")),
        *maneuvers.hohmann(7000.0, 7100.0).impulses(at.to_datetime()),
    ]
    joined = KEPLER.with_forces(*by_date).forces
    assert (joined[1].time, joined[2].start, joined[2].duration, joined[3].time) == (
        600,
        600,
        60,
        600,
    )
    assert jo.Dynamics(forces.PointMass(), by_date[0], epoch=at).forces[1].time == 0
    np.testing.assert_array_equal(
        jo.propagate(KEPLER, LEO, SECONDS + 600, start=at).states,
        jo.propagate(KEPLER, LEO, SECONDS + 600, start=600.0).states,
    )
    states = jo.kepler.propagate(LEO, SECONDS / 90)
    samples = jo.ephemeris.Samples(EPOCH, START + SECONDS / 90, states)
    np.testing.assert_allclose(samples.at(np.datetime64("2024-03-01T00:01")), states[1], 1e-14)
    np.testing.assert_allclose(
        jo.estimation.herrick_gibbs(states[:, :3], START + SECONDS / 90).state, states[1], atol=1e-5
    )
    catalog = jo.io.parse_elements(ISS_TLE)
    np.testing.assert_allclose(
        jo.sgp4.propagate(catalog, catalog.epoch[0] + SECONDS).states,
        jo.sgp4.propagate(catalog, SECONDS).states,
        atol=1e-8,
    )


def test_quantities_are_converted_to_the_unit_of_the_parameter():
    expected = np.asarray(maneuvers.hohmann(7000.0, 42164.0, np.radians(28.5)).dv)
    for r1, turn in ((7e6 * u.m, Angle("28d30m")), (Q(7e6, "m"), Q(28.5, "deg"))):
        assert maneuvers.hohmann(r1, 42164 * u.km, turn).dv == pytest.approx(expected, rel=1e-14)
    assert forces.Drag(area=1e4 * u.cm**2).area == pytest.approx(1.0)
    assert jo.attitude.sphere_inertia(5000 * u.g, 0.002 * u.km)[0, 0] == pytest.approx(8.0)
    state = [*(LEO[:3] * 1e3 * u.m), *(LEO[3:] * 3600 * u.km / u.h)]
    np.testing.assert_allclose(jo.kepler.propagate(state, 0.0), LEO, rtol=1e-14)
    orbit = jo.elements.Equinoctial(7e6 * u.m, 0, 0, 0, 0, 90 * u.deg)
    np.testing.assert_allclose(jo.elements.to_state(orbit)[:3], [0, 7000, 0], atol=1e-9)


@pytest.mark.parametrize(
    "wrong", [3 * u.kg, Q(3, "kg"), Q(3, "deg"), np.timedelta64(3, "s"), 3 + 1j, START, "soon"]
)
def test_what_does_not_fit_is_refused(wrong):
    for call in (lambda: Classical(wrong), lambda: Classical(7000.0, wrong)):
        with pytest.raises(TypeError, match=r"^(a|e) "):
            call()


def test_a_masked_entry_is_never_used():
    mask, values = [False, True], np.array([7000.0, 8000.0])
    for given in (
        np.ma.array(values, mask=mask),
        [7000.0, np.ma.masked],
        Masked(values, mask),
        Masked(1e3 * values * u.m, mask),
        MaskedColumn(1e3 * values, mask=mask, unit="m"),
        pd.Series([7000, pd.NA], dtype="Float64"),
        pd.Series([7000, pd.NA]),
    ):
        np.testing.assert_allclose(jo.elements.circular_speed(given), [7.546053, np.nan], rtol=1e-6)
    states = np.ma.array([LEO, LEO], mask=np.arange(12).reshape(2, 6) == 8)
    for given in (states, list(states)):
        assert list(jo.propagate(KEPLER, given, SECONDS).status) == [0, jo.Status.INVALID_INPUT]
    hidden = Time(INDEX[:2].to_numpy())
    hidden[1] = np.ma.masked
    for dates in (np.ma.array(INDEX[:2].to_numpy(), mask=mask), [INDEX[0], pd.NaT], hidden):
        assert list(jo.Epoch(dates).iso(digits=0)) == [EPOCH, "NaT"]


def test_epochs_compare_and_hash():
    assert START == EPOCH and START != "2024-03-02" and START != 5 and START != "never"  # noqa: SIM300
    assert START + 1 > EPOCH and datetime.date(2024, 3, 1) <= START and not START > START
    assert len({START, jo.Epoch(EPOCH), START + 86400 - 86400, START + 1}) == 2


def test_a_date_that_names_its_scale_keeps_it():
    assert jo.Epoch(EPOCH + " TT") == jo.Epoch(EPOCH, "TT")
    with pytest.warns(jo.JaxorbitWarning, match="TT does not apply"):
        assert jo.Epoch(START.to_datetime(), "TT") == START
    for scale in ("TCB", "TCG"):
        theirs = Time(EPOCH, scale=scale.lower())
        assert abs(jo.Epoch(EPOCH, scale) - theirs) < 1e-5
        assert jo.Epoch(EPOCH, scale).iso(scale, digits=8) == EPOCH + ".00000000"


SLIPS = {
    "lies inside the Earth": [
        lambda: maneuvers.hohmann(300, 35786),
        lambda: maneuvers.deorbit(400, 120, -0.03),
        lambda: jo.elements.to_state(Classical(400.0)),
        lambda: jo.analytic.j2_drift([700, 800], 0.0, 1.0),
    ],
    "lies inside Mars": [lambda: jo.elements.circular_speed(400.0, mu=42828.0)],
    "metres instead of km": [
        lambda: jo.propagate(KEPLER, 1e3 * LEO, SECONDS),
        lambda: maneuvers.hohmann(6678e3, 42164e3),
    ],
    "another central body": [
        lambda: jo.lambert.solve([1.5e8, 0, 0], [0, 2.2e8, 0], 2e7),
        lambda: jo.elements.from_state([1.5e8, 0, 0, 0, 30, 0]),
    ],
    "m/s instead of km/s": [lambda: jo.kepler.propagate([7000, 0, 0, 0, 7546, 0], 1.0)],
    "m³/s²": [lambda: jo.elements.circular_speed(7000.0, mu=3.986e14)],
    "in degrees": [
        lambda: Classical(7000, raan=120.0),
        lambda: Classical(7000, argp=np.random.default_rng(0).uniform(0, 360, 9)),
        lambda: jo.elements.mean_to_true(np.linspace(0, 360, 9), 0.1),
        lambda: jo.steering.RTN(yaw=-30),
        lambda: jo.entry.to_inertial(jo.entry.FlightState(100, 7, -0.1, 90), jo.entry.EARTH),
    ],
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_common_slip_warns_once_at_the_users_line(words):
    for slip in SLIPS[words]:
        with pytest.warns(jo.SlipWarning, match=words) as given:
            slip()
        assert len(given) == 1 and given[0].filename == __file__


def test_what_only_resembles_a_slip_does_not_warn():
    with warnings.catch_warnings(action="error"):
        maneuvers.hohmann(1.0, 2.0, mu=1.0)
        maneuvers.hohmann(6678e3, 42164e3, mu=3.986e14)
        maneuvers.hohmann(6371.0, 1.5e6)
        Classical(7000.0, raan=2 * np.pi, mean_anomaly=1.08e-3 * np.pi * np.arange(1e5))
        jo.lambert.solve([1.5e8, 0, 0], [0, 2.2e8, 0], 2e7, jo.constants.SUN_MU)
        jo.elements.to_state(Classical(-300.0, 30.0))
