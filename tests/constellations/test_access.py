"""The search, against scans that use other parts of the library."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import EPOCH, ISS_TLE, LEO, MOLNIYA, central_difference, kepler_flight

import jaxorbit as jo
from jaxorbit import coverage, estimation
from jaxorbit.coverage._bounded import Bounded
from jaxorbit.frames import Station

DATE = jo.Epoch(EPOCH)
SPAN = 21600.0
TIMES = np.linspace(0.0, SPAN, 361)
SCAN = np.arange(0.5, SPAN, 1.0)
POINTS = coverage.grid(12)
ORBITS = coverage.walker_delta(10, 5, 2, 7900.0, 1.1)
STATES = np.vstack([jo.elements.to_state(ORBITS).reshape(-1, 6), LEO, MOLNIYA])


def flight(states, times=TIMES):
    return kepler_flight(states, times)


@functools.cache
def scanned():
    """Look angles ``(points, satellites, T)``, and the Sun's elevation ``(points, 1, T)``."""
    points = Station(POINTS.latitude[:, None, None], POINTS.longitude[:, None, None])
    look = estimation.look_angles(points, flight(STATES, SCAN).states, DATE + SCAN)
    sun = estimation.look_angles(points, jo.ephemeris.state("sun", DATE + SCAN), DATE + SCAN)
    return jax.tree.map(np.asarray, look), np.asarray(sun.elevation)


def holds(intervals, times=SCAN):
    start, end = np.moveaxis(np.asarray(intervals)[..., None], -2, 0)
    return ((start <= times) & (times <= end)).any(axis=-2)


def assert_matches(found, is_seen, fold=1):
    count = is_seen.sum(axis=1)
    assert 0 < (count >= fold).mean() < 1
    np.testing.assert_array_equal(holds(found.intervals), count >= fold)
    np.testing.assert_allclose(found.mean_in_view, count.mean(axis=1), atol=1e-3)
    assert (found.least_in_view <= count.min(axis=1)).all()
    assert (found.most_in_view >= count.max(axis=1)).all()


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(-0.2, 0.7), st.integers(1, 2))
def test_access_is_that_of_a_scan(minimum, fold):
    found = coverage.access(flight(STATES), POINTS, epoch=DATE, minimum=minimum, fold=fold)
    assert_matches(found, scanned()[0].elevation >= minimum, fold)


@pytest.mark.slow
def test_conditions_combine():
    look, sun = scanned()
    azimuths, heights = np.radians([[10, 40, 41, 42, 200, 330], [5, 8, 60, 8, 0, 25]])
    limits = np.linspace(2500.0, 30000.0, 12)
    found = coverage.access(
        flight(STATES),
        POINTS,
        epoch=DATE,
        minimum=0.05,
        horizon=coverage.Horizon(azimuths, heights),
        min_range=1800.0,
        max_range=limits,
        sun_above=-0.9,
        sun_below=0.4,
    )
    mask = np.interp(look.azimuth, azimuths, heights, period=2 * np.pi)
    is_in_range = (look.range >= 1800.0) & (look.range <= limits[:, None, None])
    is_high = look.elevation >= np.maximum(mask, 0.05)
    assert_matches(found, is_high & is_in_range & (sun >= -0.9) & (sun <= 0.4))


def test_a_pass_of_a_fiftieth_of_a_second_is_found():
    path, site = flight(STATES), Station(0.7, 0.3)
    passes = coverage.contacts(path, site, epoch=DATE, minimum=0.0)
    k = np.flatnonzero(~passes.cut)[0]
    grazing = coverage.contacts(path, site, epoch=DATE, minimum=passes.max_elevation[k] - 1e-9)
    (own,) = np.flatnonzero(abs(grazing.start - passes.culmination[k]) < 1)
    assert 0.002 < grazing.end[own] - grazing.start[own] < 0.1


@pytest.mark.slow
def test_contacts_are_the_passes_of_estimation():
    site = Station(0.7, 0.3, 0.5)
    found = coverage.contacts(flight(STATES), site, epoch=DATE, minimum=0.1)
    passes = estimation.passes(site, flight(STATES).states, DATE, TIMES, minimum=0.1)
    satellite, place = np.nonzero(np.isfinite(passes.rise))
    order = np.argsort(np.asarray(passes.rise)[satellite, place], kind="stable")
    np.testing.assert_array_equal(found.satellite, satellite[order])
    allowed = 2e-3, 0.05, 2e-3, 1e-7, 1e-5, 1e-5, 0
    for own, theirs, atol in zip(found[2:], passes[:7], allowed, strict=True):
        expected = np.asarray(theirs, float)[satellite, place][order]
        np.testing.assert_allclose(own, expected, rtol=0, atol=atol)


@given(st.integers(0, 2**31))
def test_the_bounds_hold_between_the_ends(seed):
    rng = np.random.default_rng(seed)
    t = np.linspace(0.0, 1.0, 201)
    terms = rng.normal(size=(2, 3, 3)) * np.array([[3.0], [1.0], [0.5]])
    curves = np.einsum("ckx,tk->cxt", terms, np.vander(t, 3, increasing=True))
    rate, bend = np.linalg.norm(terms[:, 1:], axis=-1).T
    first, second = (
        Bounded(curve[:, [0, -1], None], rate[k] + 2 * bend[k], 2 * bend[k])
        for k, curve in enumerate(curves)
    )
    margin = (first.unit().cross(second).norm() * first.dot(second) - second.norm()).margin()
    lengths = np.linalg.norm(curves, axis=1)
    across = np.linalg.norm(np.cross(*curves, axis=0), axis=0) / lengths[0]
    values = across * np.sum(curves[0] * curves[1], axis=0) - lengths[1]
    assert margin.least[0] <= values.min() and values.max() <= margin.most[0]
    assert not margin.is_monotone[0] or len(set(np.sign(np.diff(values)))) == 1


@pytest.mark.slow
def test_figures_by_latitude_and_over_all():
    points = coverage.grid(300)
    found = coverage.access(flight(STATES), points, epoch=DATE, minimum=0.3)
    bands, whole = found.by_latitude(np.pi / 6), found.overall()
    assert bands.points.tolist() == np.histogram(points.latitude, 6, (-1.5708, 1.5708))[0].tolist()
    assert bands.share @ bands.points / 300 == pytest.approx(whole.share)
    assert whole.share == pytest.approx(found.share.mean())
    assert whole.longest_gap == bands.longest_gap.max() == found.longest_gap.max()
    gaps = np.asarray(found.intervals[:, 1:, 0] - found.intervals[:, :-1, 1])
    expected = np.nanpercentile(gaps, [5, 50, 95])
    np.testing.assert_allclose(found.revisit([5, 50, 95], pooled=True), expected)
    np.testing.assert_allclose(found.revisit(90)[150], np.nanpercentile(gaps[150], 90))
    assert len(found.to_pandas()) == 300


@pytest.mark.slow
def test_bad_points_and_lost_satellites_leave_the_rest_alone():
    path = flight(STATES)
    sound = coverage.access(flight(STATES[1:]), POINTS, epoch=DATE)
    status = np.r_[jo.Status.INVALID_INPUT, path.status[1:]]
    path = path._replace(states=path.states.at[0].set(np.nan), status=status)
    points = Station(np.r_[np.nan, POINTS.latitude[1:]], POINTS.longitude)
    with pytest.warns(jo.JaxorbitWarning, match=r"index 0 covers 0.00 h \(INVALID_INPUT"):
        found = coverage.access(path, points, epoch=DATE)
    assert found.status[0] == jo.Status.INVALID_INPUT and np.isnan(found.share[0])
    np.testing.assert_allclose(found.share[1:], sound.share[1:], rtol=0, atol=1e-12)


@pytest.mark.slow
def test_element_sets_and_ephemerides_give_the_same_access(tmp_path):
    (tmp_path / "iss.tle").write_text(ISS_TLE)
    sets = jo.io.read_elements(tmp_path / "iss.tle")
    epoch = sets.epoch[0]
    states = jo.sgp4.propagate(sets, TIMES, epoch).states[0]
    halves = [
        jo.ephemeris.Samples(epoch, TIMES[own], states[own], frame="TEME", designator="1998-067A")
        for own in (slice(0, 171), slice(170, None))
    ]
    points = coverage.grid(100)
    by_sets = coverage.access(sets, points, epoch=epoch, duration=SPAN)
    by_samples = coverage.access(halves, points, epoch=epoch)
    assert by_samples.most_in_view.max() == 1
    np.testing.assert_allclose(by_samples.intervals, by_sets.intervals, rtol=0, atol=0.01)


def designed(x):
    orbits = coverage.walker_delta(10, 5, 2, 1000 * x[0], x[1])
    return flight(jo.elements.to_state(orbits)), Station(x[2] + np.array([0.0, 0.4]), 0.3)


DESIGN = np.array([7.9, 1.1, 0.3, 0.8])


@pytest.mark.slow
def test_the_derivatives_of_edges_and_figures():
    def figures(x):
        found = coverage.access(*designed(x), epoch=DATE, sensor=coverage.Cone(x[3]))
        gaps = found.longest_gap, found.mean_gap, found.intervals[:, 1].ravel()
        counts = found.share, found.mean_in_view, found.overall().share[None]
        return jnp.concatenate([*counts, *(gap / SPAN for gap in (*gaps, found.revisit(40)))])

    expected = central_difference(figures, DESIGN, 1e-5)
    np.testing.assert_allclose(jax.jacfwd(figures)(DESIGN), expected, rtol=1e-5, atol=1e-7)
    slope = jax.grad(lambda x: figures(x).sum())(DESIGN)
    np.testing.assert_allclose(slope, expected.sum(axis=0), rtol=1e-5)


@pytest.mark.slow
def test_the_derivatives_of_links_and_eclipses():
    def figures(x):
        path = designed(x)[0]
        links = coverage.links(path, [[0, 3], [0, 9]], grazing_height=100 * x[2])
        return jnp.append(links.share, coverage.eclipses(path, epoch=DATE).share)

    expected = central_difference(figures, DESIGN, 1e-5)
    assert expected[:2, :3].any(axis=0).all()
    np.testing.assert_allclose(jax.jacfwd(figures)(DESIGN), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_the_smooth_share_tends_to_the_exact_one_and_has_a_slope_without_access():
    for options in ({"fold": 2}, {"sensor": coverage.Rectangle(0.5, 0.7, 0.1), "sun_above": 0.0}):
        exact = coverage.access(flight(STATES), POINTS, epoch=DATE, **options).share
        path = flight(STATES, SCAN[::4])
        smooth = coverage.smooth_share(path, POINTS, epoch=DATE, softness=1e-4, **options)
        assert exact.max() > 0.05
        np.testing.assert_allclose(smooth, exact, atol=2e-3)

    @jax.jit
    def polar(x):
        return coverage.smooth_share(*designed(x), epoch=DATE, minimum=x[3])[1]

    x = np.array([7.9, 0.3, 1.0, 0.2])
    assert coverage.access(*designed(x), epoch=DATE, minimum=x[3]).share[1] == 0
    slope = jax.grad(polar)(x)
    np.testing.assert_allclose(slope, central_difference(polar, x, 1e-4), rtol=1e-6)
    assert slope[0] > 0 and slope[1] > 0


@pytest.mark.slow
def test_dilution_is_that_of_the_geometry_matrix():
    states = jo.elements.to_state(coverage.walker_delta(24, 3, 1, 29600.0, 0.98)).reshape(-1, 6)
    path, site = flight(states), Station(0.9, 0.2)
    look = estimation.look_angles(site, path.states[:, 100], DATE + TIMES[100])
    azimuth, elevation = (
        np.asarray(x)[look.elevation > 0.1] for x in (look.azimuth, look.elevation)
    )
    level = np.cos(elevation)
    rows = np.c_[level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation), 0 * level + 1]
    east, north, up, clock = np.diag(np.linalg.inv(rows.T @ rows))
    squares = east + north + up + clock, east + north + up, east + north, up, clock
    for times, k in ((None, 100), (TIMES[100:101], 0)):
        found = coverage.dilution(path, site, epoch=DATE, minimum=0.1, times=times)
        np.testing.assert_allclose([x[k] for x in found[1:6]], np.sqrt(squares), rtol=1e-7)
        assert found.in_view[k] == len(rows)
    assert np.isinf(coverage.dilution(path, site, epoch=DATE, minimum=1.4).position).all()


@pytest.mark.slow
def test_a_geostationary_satellite_has_two_seasons_with_eclipses_of_up_to_72_minutes():
    state = np.array([42164.17, 0.0, 0.0, 0.0, 3.07466, 0.0])
    found = coverage.eclipse_seasons(flight(state, 86400.0 * np.arange(366)), epoch="2025-01-01")
    assert found.duration.max() / 60 == pytest.approx(71.6, abs=0.5)
    assert np.degrees(found.beta.max()) == pytest.approx(23.44, abs=0.02)
    middles = (jo.Epoch("2025-01-01") + np.mean(found.intervals, axis=1)).iso()
    assert [date[5:10] for date in middles] == ["03-20", "09-22"]
    np.testing.assert_allclose(np.diff(found.intervals) / 86400, 46.5, atol=1.0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f(minimum=10.0), "radians"),
        (lambda f: f(sensor=coverage.Cone(30.0)), "radians"),
        (lambda f: f(sensor=0.5), "coverage.Cone"),
        (lambda f: f(sensor=coverage.Cone(np.ones(3))), "shape"),
        (lambda f: f(horizon=coverage.Horizon([1.0, 0.5], [0.1, 0.1])), "ascend"),
        (lambda f: f(fold=0), "fold"),
        (lambda f: f(points=[(0.1, 0.2)]), "frames.Station"),
        (lambda f: f(path=STATES), "result of jo.propagate"),
        (lambda f: f(path=flight(STATES, TIMES[::30])), "too far apart"),
        (lambda f: f(path=flight(LEO / 4)), "about the Earth"),
        (lambda f: jax.jit(lambda x: f(minimum=x).share)(0.1), "outside jit"),
    ],
)
def test_mistakes_are_explained(call, words):
    access = functools.partial(coverage.access, path=flight(STATES), points=POINTS, epoch=DATE)
    with pytest.raises((TypeError, ValueError), match=words):
        call(access)
