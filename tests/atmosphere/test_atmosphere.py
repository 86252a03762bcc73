import jax
import numpy as np
import pymsis
import pytest
import ussa1976
from reference import central_difference, worked

from jaxorbit import Epoch, JaxorbitWarning, atmosphere

US76 = atmosphere.US76()


@worked("toolbox-atmos76-table")
def test_us76_table(x):
    return {
        f"density_at_{500 * k}m_kg_km3": 1e9 * rho
        for k, rho in enumerate(US76.density_at(0.5 * np.arange(15)))
    }


def test_us76_matches_the_published_table_and_the_ussa1976_package():
    printed = {
        86: 6.958e-6,
        100: 5.604e-7,
        120: 2.222e-8,
        150: 2.076e-9,
        200: 2.541e-10,
        300: 1.916e-11,
        500: 5.215e-13,
        700: 3.070e-14,
        1000: 3.561e-15,
    }
    np.testing.assert_allclose(US76.air(list(printed)).density, list(printed.values()), rtol=1e-3)
    z = np.linspace(0, 79, 80)
    ours, theirs = US76.air(z), ussa1976.compute(1e3 * z, ["t", "p", "rho", "cs"])
    for a, b in zip(
        (ours.temperature, ours.pressure, ours.density, 1e3 * ours.speed_of_sound),
        ("t", "p", "rho", "cs"),
        strict=True,
    ):
        np.testing.assert_allclose(a, theirs[b], rtol=2e-5)


def test_the_us76_table_follows_the_model_and_goes_on_smoothly():
    z = np.linspace(0.1, 999.9, 3001)
    np.testing.assert_allclose(US76.density_at(z), US76.air(z).density, rtol=2e-3)
    for z in (0.0, 400.25, 1000.0, 1500.0):
        assert jax.grad(US76.density_at)(z) == pytest.approx(
            central_difference(US76.density_at, z, 1e-3), rel=1e-6, abs=0
        )
    with pytest.raises(ValueError, match="1000 km"):
        US76.air(1200.0)


@worked("toolbox-jacchia70")
def test_jacchia(x):
    model = atmosphere.Jacchia70(atmosphere.ConstantWeather(x.f107_sfu, x.f107_mean_sfu, x.ap))
    air = model.air(
        x.altitude_km, x.latitude, x.east_longitude, Epoch.from_calendar(x.year, x.month, x.day)
    )
    found = {
        "exospheric_temperature_K": air.exospheric_temperature,
        "temperature_K": air.temperature,
    }
    return found | {
        "density_kg_m3": air.density,
        "pressure_Pa": air.pressure,
        "molecular_weight_kg_kmol": air.molecular_weight,
    }


def test_kp_heats_jacchia_s_air_as_its_equivalent_ap_does():
    place = 400.0, 0.3, 1.0, Epoch("2024-03-01")
    kp, ap = np.array([0.0, 3.0, 6.0, 9.0]), np.array([0.0, 15.0, 80.0, 400.0])
    by_kp, by_ap = atmosphere.ConstantWeather(kp=kp), atmosphere.ConstantWeather(ap=ap)
    heated = atmosphere.Jacchia70(by_kp).air(*place).exospheric_temperature
    np.testing.assert_allclose(heated - heated[0], [0, 84.57, 180.07, 495.06], atol=0.01)
    np.testing.assert_allclose(
        heated, atmosphere.Jacchia70(by_ap).air(*place).exospheric_temperature, atol=6
    )
    np.testing.assert_allclose(
        *(atmosphere.NRLMSISE00(weather).air(*place).density for weather in (by_kp, by_ap))
    )
    with pytest.raises(ValueError, match="give one"):
        atmosphere.ConstantWeather(ap=4, kp=1)
    with pytest.raises(ValueError, match="0 to 9"):
        atmosphere.ConstantWeather(kp=15)


def test_nrlmsise00_matches_pymsis_from_the_ground_up():
    rng, n = np.random.default_rng(0), 600
    z = np.r_[420, rng.uniform(0, 130, n // 2), rng.uniform(130, 1200, n // 2 - 1)]
    ranges = {45: (-90, 90), 100: (-180, 180), 150: (70, 250), 150.0001: (70, 220), 15: (0, 200)}
    lat, lon, f107, mean, ap = (
        np.r_[first, rng.uniform(*ends, n - 1)] for first, ends in ranges.items()
    )
    dates = np.datetime64("2023-03-01T12:00:00") + np.r_[0, rng.integers(0, 6e7, n - 1)]
    theirs = pymsis.calculate(
        dates, lon, lat, z, f107, mean, np.tile(ap[:, None], 7), version=0
    ).astype(float)
    air = atmosphere.NRLMSISE00(atmosphere.ConstantWeather(f107, mean, ap)).air(
        z, np.radians(lat), np.radians(lon), dates
    )
    assert air.density[0] == pytest.approx(3.334e-12, rel=2e-4, abs=0)
    ours = np.transpose(
        [
            air.density,
            air.n2,
            air.o2,
            air.o,
            air.he,
            air.h,
            air.ar,
            air.n,
            air.anomalous_o,
            0 * z,
            air.temperature,
        ]
    )
    compared = np.isfinite(theirs) & (theirs > [0] + [1e3] * 9 + [0])
    np.testing.assert_allclose(ours[compared], theirs[compared], rtol=2e-4)  # pymsis is float32


def test_mistakes_and_dates():
    model = atmosphere.Jacchia70()
    with pytest.raises(ValueError, match="radians"):
        model.air(420.0, 45.0, 100.0, "2023-03-01")
    with pytest.raises(ValueError, match="covers 1957-10-02"):
        model.air(420.0, 0.5, 1.0, "1950-01-01")
    with pytest.warns(UserWarning, match="forecast"):
        model.air(420.0, 0.5, 1.0, "2035-01-01")
    # The Halloween storm of 2003, against the solar minimum of 2008.
    assert (
        model.air(420.0, 0.5, 1.0, "2003-10-29").density
        > 8 * model.air(420.0, 0.5, 1.0, "2008-10-29").density
    )


def drawn_places(low, high, count=600):
    rng = np.random.default_rng(0)
    north, east = rng.uniform(-1.5, 1.5, count), rng.uniform(-3, 3, count)
    angles = np.sin(north), np.cos(north), np.sin(east), np.cos(east)
    when = rng.integers(59000, 60500, count).astype(float), rng.uniform(0, 86400, count)
    return atmosphere.Place(rng.uniform(low, high, count), *angles, *when)


def test_high_air_is_the_same_with_and_without_a_low_point_beside_it():
    density, high = jax.jit(atmosphere.NRLMSISE00().local_density), drawn_places(451, 1500)
    mixed = high._replace(altitude=np.r_[90.0, high.altitude[1:]])
    np.testing.assert_allclose(density(high)[1:], density(mixed)[1:], rtol=1e-13)


def test_float32_density_is_used_only_where_its_error_is_allowed():
    model, place = atmosphere.NRLMSISE00(), drawn_places(100, 800)
    within = jax.jit(lambda error: model._density_within(place, error))
    exact, allowed = within(0.0), 1e-17
    assert 0 < np.std(within(np.inf) / exact - 1) < 3e-7
    errors = np.asarray(abs(within(allowed) - exact))
    assert not errors[place.altitude < 300].any() and errors[place.altitude > 400].all()
    assert errors.max() < allowed


def test_a_radio_burst_does_not_heat_the_air():
    days = ["2011-03-07T12:00", "2011-03-08T12:00", "2011-03-09T12:00"]
    before, after_burst, later = (atmosphere.NRLMSISE00().density_at(400, 0, 0, x) for x in days)
    assert before < after_burst < later
    given = 60000 + np.arange(6), [140, 150, 900, 500, 165, 160], 150, 10
    with pytest.warns(JaxorbitWarning, match="radio burst on 2 of the days"):
        quiet = atmosphere.SpaceWeather(*given)
    assert quiet._rows[:, 0].tolist() == [140, 150, 155, 160, 165, 160]
    assert atmosphere.SpaceWeather(*given, keep_bursts=True)._rows[2, 0] == 900


def test_the_day_of_the_year_over_eight_centuries():
    days = np.arange(-100_000, 200_000)
    dates = np.datetime64("1858-11-17") + days
    expected = (dates - dates.astype("M8[Y]")).astype(int) + 1.25
    np.testing.assert_array_equal(
        atmosphere.Place(*[0.0] * 5, days + 0.25, 0.0).day_of_year, expected
    )
