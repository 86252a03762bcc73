import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import EPOCH, LEO, kepler_flight

import jaxorbit as jo
from jaxorbit import plot

TIMES = np.linspace(0, 12000, 300)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_paths_draw_the_states_on_the_axes_given():
    states, ax = jo.kepler.propagate(LEO, TIMES), plt.subplots()[1]
    assert plot.orbit(states, plane="xz", ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), states[:, ::2][:, :2])
    np.testing.assert_array_equal(plot.orbit_3d(states).lines[0].get_data_3d(), states.T[:3])
    coast, track = plot.ground_track(states, jo.Epoch(EPOCH) + TIMES).lines
    assert len(coast.get_xdata()) > 5000 and np.nanmax(abs(np.diff(track.get_xdata()))) < 10


@pytest.mark.slow
def test_a_map_has_each_points_figure_at_its_place_and_a_timeline_each_contact():
    path = kepler_flight(LEO, TIMES)
    corners = [[150, -70], [230, -70], [230, 10], [150, 10], [150, -70]]
    for region in (None, {"type": "Polygon", "coordinates": [corners]}):
        found = jo.coverage.access(path, jo.coverage.grid(300, region), epoch=EPOCH)
        (image,) = plot.coverage(found).images
        west, east, south, north = image.get_extent()
        rows, columns = image.get_array().shape
        x = (np.degrees(found.longitude) - west) % 360 / (east - west) * columns
        y = (np.degrees(found.latitude) - south) / (north - south) * rows
        drawn = image.get_array()[y.astype(int), x.astype(int)]
        assert found.share.max() > 0 and (east - west < 100) == bool(region)
        np.testing.assert_allclose(drawn.filled(np.nan), 100 * found.share)
    contacts = jo.coverage.contacts(path, jo.coverage.grid(20), epoch=EPOCH)
    bars = np.array([bar.vertices for bar in plot.contacts(contacts).collections[0].get_paths()])
    np.testing.assert_allclose(3600 * bars[:, 1, 0], contacts.end)
    np.testing.assert_allclose(bars[:, :4, 1].mean(axis=1), contacts.point, atol=0.35)


def test_histories():
    np.testing.assert_allclose(
        plot.elements(TIMES, jo.kepler.propagate(LEO, TIMES))[0, 0].lines[0].get_ydata(),
        jo.elements.from_state(LEO).a,
    )
    spiral = plot.spiral(jo.maneuvers.edelbaum(7000, [2e4, 4e4], 0.3, acceleration=1e-7))
    assert [line.get_ydata()[-1] for line in spiral[0, 0].lines] == pytest.approx([2e4, 4e4])
    motion = jo.attitude.free_motion([2, 2, 3], [0.01, 0, 0.02], TIMES)
    panels = plot.attitude(
        TIMES, jo.attitude.Trajectory(motion.quaternions, motion.rates, 0 * motion.rates, 0)
    )
    np.testing.assert_allclose(panels[1].lines[2].get_ydata(), np.degrees(0.02))
    best = jo.optimize.minimize(
        lambda x: jo.optimize.Objective(x @ x, zero=x.sum() - 2), np.array([3.0, 0.0])
    )
    assert plot.convergence(best)[0].lines[0].get_ydata()[
        int(best.iterations) - 1
    ] == pytest.approx(2)
    path = jo.entry.propagate(
        jo.entry.Vehicle(100.0, 1.0), jo.entry.FlightState(120.0, 7.0, -0.2), TIMES / 20
    )
    assert plot.entry(path)[0, 0].lines[0].get_ydata()[0] == pytest.approx(120)


def test_zero_velocity_closes_the_neck_at_l1_only_above_its_constant():
    for jacobi, closed in ((3.19, True), (3.18, False)):
        outline = plot.zero_velocity(0.01215, jacobi).collections[1].get_paths()[0]
        assert (len(outline.to_polygons()) == 3) == closed


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_tracks_name_their_objects_their_starts_and_their_dates():
    states, dates = jo.kepler.propagate(LEO, TIMES), jo.Epoch(EPOCH) + TIMES
    ax = plot.ground_track([states, -states], dates, names=["A", "B"])
    assert legend_of(ax) == ["A", "B", "Start"] and "2024-03-01 03:20" in ax.get_title()
    with pytest.raises(ValueError, match="names"):
        plot.orbit(states, names=["A", "B"])


def test_each_pass_across_the_sky_has_its_times():
    elevation = np.radians([-5.0, 10, 40, 10, -5, -9, 5, 20])
    look = jo.estimation.Look(*np.zeros((len(jo.estimation.Look._fields), 8)))
    look = look._replace(azimuth=np.arange(8) / 2, elevation=elevation)
    ax = plot.sky(look, epoch=jo.Epoch(EPOCH) + 60 * np.arange(8), names=["ISS"])
    assert legend_of(ax) == ["1: ISS 03-01 00:01 to 00:03", "2: ISS 03-01 00:06 to 00:07"]


def test_a_family_and_its_manifolds_are_drawn_whole():
    ratio = 0.01215
    orbits = jo.threebody.correct([[0.82, 0, 0, 0, 0.145, 0], [np.nan] * 6], 2.76, ratio)
    (path,) = plot.family(orbits, ratio, plane="xy").collections[0].get_segments()
    np.testing.assert_allclose(path[0], path[-1], atol=1e-8)
    stop = jo.threebody.Plane("x", 1 - ratio, terminal=True)
    one = jo.threebody.PeriodicOrbit(*(field[0] for field in orbits))
    tubes = jo.threebody.manifolds(one, np.linspace(0, 4, 9), ratio, phases=2, events=stop)
    unstable, stable, _ = plot.manifolds(tubes, ratio, orbit=one).collections
    for lines in (unstable, stable):
        assert lines.get_segments()[0][-1, 0] == pytest.approx(1 - ratio)
