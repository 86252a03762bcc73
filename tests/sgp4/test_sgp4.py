from importlib.resources import files

import jax
import numpy as np
import pytest
from reference import ISS_TLE, central_difference, distance, real_file, worked
from sgp4.api import WGS72, WGS84, Satrec, SatrecArray

import jaxorbit as jo
from jaxorbit import Status, sgp4

DAY = 86400.0
VERIFICATION = [
    line
    for line in (files("sgp4") / "SGP4-VER.TLE").read_text().splitlines()
    if line[:2] in ("1 ", "2 ")
]


def reference(pairs, seconds, gravity=WGS72):
    """States from python-sgp4, NaN where it reports an error."""
    result = []
    for pair, times in zip(
        pairs, np.broadcast_to(seconds, (len(pairs), np.shape(seconds)[-1])), strict=True
    ):
        satellite = Satrec.twoline2rv(*pair, gravity)
        flown = (satellite.sgp4_tsince(t / 60) for t in times)
        result.append([[np.nan] * 6 if error else r + v for error, r, v in flown])
    return np.array(result)


def verification(*numbers):
    pairs = zip(VERIFICATION[::2], VERIFICATION[1::2], strict=True)
    pairs = [pair for pair in pairs if not numbers or int(pair[0][2:7]) in numbers]
    return pairs, jo.io.parse_elements(
        "\n".join(line for pair in pairs for line in pair), checksums=False
    )


@pytest.mark.parametrize(("gravity", "theirs"), [("WGS72", WGS72), ("WGS84", WGS84)])
def test_the_verification_set(gravity, theirs):
    pairs, catalog = verification()
    times = np.array(
        [60 * np.linspace(*map(float, second[69:].split()[:2]), 25) for _, second in pairs]
    )
    expected, path = (
        reference(pairs, times, theirs),
        sgp4.propagate(catalog, times, gravity=gravity),
    )
    failed = np.isnan(expected[..., 0])
    np.testing.assert_array_equal(path.ok, ~failed.any(axis=1))
    good = ~np.maximum.accumulate(failed, axis=1)
    np.testing.assert_array_equal(np.isfinite(path.states[..., 0]), good)
    assert distance(path.states[good], expected[good]) < 1e-6
    np.testing.assert_allclose(path.states[good][:, 3:], expected[good][:, 3:], atol=1e-9, rtol=0)


def test_the_real_catalog_for_a_week():
    file = real_file("celestrak_active.tle")
    lines, hours = file.read_text().splitlines(), np.arange(0, 169.0, 7)
    satellites = SatrecArray(
        [Satrec.twoline2rv(a, b) for a, b in zip(lines[1::3], lines[2::3], strict=True)]
    )
    errors, r, _ = satellites.sgp4(2461129.5 + hours // 24, hours % 24 / 24)
    path = sgp4.propagate(jo.io.read_elements(file), 3600 * hours, "2026-03-30")
    good = ~np.maximum.accumulate(errors > 0, axis=1)
    np.testing.assert_array_equal(np.isfinite(path.states[..., 0]), good)
    assert distance(path.states[good], r[good]) < 1e-6


def test_resonant_orbits_years_from_epoch_under_jit():
    pairs, catalog = verification(8195, 24208, 28626)
    times = DAY * np.array([-400.0, 3.3, 800.0])
    ours, theirs = jax.jit(sgp4.propagate)(catalog, times).states, reference(pairs, times)
    assert distance(ours[:, :2], theirs[:, :2]) < 1e-6
    # Both codes add 1,600 half-day steps to an angle near 10,000 rad, and each rounds in its way.
    assert distance(ours[:, 2], theirs[:, 2]) < np.sqrt(1600) * np.spacing(1e4) * 42164


def test_decay_stays_flagged_and_spares_the_neighbour():
    decaying = (
        "1 45110U 20007A   23232.80903846 0.00110000  00000-0  32750-2 0    04\n"
        "2 45110  69.9913 111.5649 0009740 159.9373 200.0626 15.34502222    06\n"
    )
    catalog = jo.io.parse_elements(decaying + ISS_TLE)
    assert np.isfinite(reference([decaying.splitlines()], [850 * DAY])).all()
    for days in (200, 212, 500, 850):
        path = sgp4.propagate(catalog, [days * DAY])
        assert list(path.status) == [0 if days == 200 else Status.DECAYED, 0]
        assert np.isnan(path.states[0]).all() == (days > 200)
    # The theory has it flying again on day 850, several rows of times after its decay.
    path = sgp4.propagate(catalog, DAY * np.array([*np.linspace(0, 212, 70), *[850] * 70, -1]))
    assert list(path.status) == [Status.DECAYED, 0] and np.isfinite(path.states[1]).all()
    assert np.isnan(path.states[0, 69:-1]).all() and np.isfinite(path.states[0, [0, -1]]).all()
    assert list(sgp4.propagate(catalog.replace(e=[np.nan, 0.001]), [0.0]).status) == [
        Status.INVALID_INPUT,
        0,
    ]


@pytest.mark.parametrize("number", [6251, pytest.param(8195, marks=pytest.mark.slow)])
def test_derivatives(number):
    catalog, names = (
        verification(number)[1],
        ("mean_motion", "e", "i", "raan", "argp", "mean_anomaly", "bstar"),
    )

    def fly(x):
        return sgp4.propagate(catalog.replace(**dict(zip(names, x, strict=False))), x[7:]).states[
            0, 0
        ]

    x, steps = (
        np.array([getattr(catalog, name)[0] for name in names] + [1e5]),
        np.array([1e-9] + [1e-5] * 6 + [0.1]),
    )
    expected = central_difference(fly, x, steps) * steps
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(mode(fly)(x) * steps, expected, rtol=1e-6, atol=1e-9)


def fitted(state, x):
    epoch = jo.Epoch.from_calendar(x.year, x.month, x.day, x.hour, x.minute, x.second)
    fit = sgp4.fit(state, epoch)
    assert fit.ok and distance(sgp4.propagate(fit.catalog, [0.0]).states, state) < 1e-7
    c = fit.catalog
    angles = {"inc": c.i, "raan": c.raan, "argp": c.argp, "mean_anomaly": c.mean_anomaly}
    found = {
        "epoch_day": 1 + epoch.mjd() - jo.Epoch.from_calendar(x.year, 1, 1).mjd(),
        "ecc": c.e[0],
    }
    return (
        found
        | {f"{k}_deg": np.degrees(v[0]) for k, v in angles.items()}
        | {"mean_motion_rev_day": c.mean_motion[0] * DAY / (2 * np.pi)}
    )


test_sv2tle = worked("toolbox-sv2tle")(
    lambda x: fitted(
        jo.elements.to_state(
            jo.elements.Classical(x.sma_km, x.ecc, x.inc, x.raan, x.argp, x.true_anomaly), x.mu
        ),
        x,
    )
)
test_rv2tle = worked("toolbox-rv2tle")(
    lambda x: fitted(np.array([x.rx_km, x.ry_km, x.rz_km, x.vx_km_s, x.vy_km_s, x.vz_km_s]), x)
)


@pytest.mark.slow
def test_an_arc_gives_back_the_elements_and_bstar():
    catalog, times = verification(5, 6251, 8195, 28057, 28129)[1], np.linspace(-DAY, 2 * DAY, 60)
    states = sgp4.propagate(catalog, times).states
    fit = sgp4.fit(states, catalog.epoch, times)
    assert fit.ok.all() and fit.rms.max() < 1e-6
    np.testing.assert_allclose(fit.catalog.bstar[:2], catalog.bstar[:2], rtol=1e-5)
    np.testing.assert_allclose(fit.catalog.mean_motion, catalog.mean_motion, rtol=1e-9)


@pytest.mark.long
def test_the_real_catalog_refits_from_its_states():
    catalog = jo.io.read_elements(real_file("celestrak_active.tle"))[::10]
    fit = sgp4.fit(sgp4.propagate(catalog, [0.0]).states[:, 0], catalog.epoch, bstar=catalog.bstar)
    assert fit.ok.all() and fit.rms.max() < 1e-6


@pytest.mark.long
def test_equatorial_and_circular_arcs_find_the_true_minimum():
    i, raan, argp, anomaly = np.radians(
        [[0.0042, 0.04], [20.7353, 200], [213.937, 9], [323.2156, 9]]
    )
    epoch = jo.Epoch("2021-01-01") + 326.46310733 * DAY
    motion = 1.00270917 * 2 * np.pi / DAY
    catalog = sgp4.Catalog(epoch, motion, [3.042e-4, 2e-7], i, raan, argp, anomaly)
    times = np.linspace(0, DAY, 60)
    fit = sgp4.fit(sgp4.propagate(catalog, times).states, epoch, times)
    assert fit.ok.all() and fit.rms.max() < 1e-3 and not fit.catalog.bstar.any()


@pytest.mark.slow
def test_bstar_is_held_where_the_arc_shows_no_drag():
    (track,) = jo.io.read_sp3(real_file("sentinel3a_2018-12-24.sp3")).values()
    track, times = track.in_frame("TEME"), np.linspace(0, DAY, 200)
    fit = sgp4.fit(track.at(times), track.epoch, times)
    errors = (sgp4.propagate(fit.catalog, times + DAY).states[0] - track.at(times + DAY))[:, :3]
    assert fit.catalog.bstar == 0 and np.sqrt(np.mean(errors**2) * 3) < 0.95


def test_there_must_be_something_to_fit():
    with pytest.raises(ValueError, match="no states to fit"):
        sgp4.fit(np.zeros((0, 6)), "2024-03-01")
