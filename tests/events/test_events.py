import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, MOLNIYA

import jaxorbit as jo
from jaxorbit import Status, events, forces

KEPLER = jo.Dynamics(forces.PointMass(), epoch=EPOCH)


def test_apses_nodes_altitude_and_eclipse_match_closed_forms():
    watched = [
        events.Periapsis(),
        events.Apoapsis(),
        events.Node(direction=1),
        events.Altitude(2e4, radius=6378.0, direction=-1),
        events.Eclipse("penumbra"),
    ]
    states = np.array([MOLNIYA, LEO])
    path = jo.propagate(KEPLER, states, [-5e4, 5e4], events=watched)
    period = jo.elements.Conic.from_state(MOLNIYA).period
    expected = (
        jo.kepler.time_to_periapsis(MOLNIYA),
        jo.kepler.time_to_anomaly(MOLNIYA, np.pi),
        jo.kepler.time_to_node(MOLNIYA),
        jo.kepler.time_to_radius(MOLNIYA, 26378.0, outbound=False),
    )
    for record, time in zip(path.events, expected, strict=False):
        times = time + period * np.arange(-3, 3)
        np.testing.assert_allclose(
            record.times[0, : record.number[0]], times[abs(times) < 5e4], atol=1e-5
        )
    assert path.events[3].number[1] == 0
    shade = jo.events.Record(*(x if x is None else x[1] for x in path.events[4]))
    times, way = shade.times[: shade.number], shade.direction[: shade.number]
    assert len(times) > 30 and (way[1:] == -way[:-1]).all()
    sun = jo.ephemeris.state("sun", jo.Epoch(EPOCH) + times)[:, :3]
    outside, inside = (
        forces.sunlight(jo.kepler.propagate(LEO, times + dt * way)[:, :3], sun)
        for dt in (0.01, -0.01)
    )
    assert (outside == 1).all() and (inside < 1).all()


def test_close_roots_in_one_step_are_found_earliest_first():
    def clock(t, state, mass, roots):
        return jnp.prod(t - roots)

    for first, second in ((7.0, 9.0), (9.0, 7.0)):
        stops = [
            events.Custom(clock, np.array([at, -1.0]), terminal=True) for at in (first, second)
        ]
        path = jo.propagate(
            KEPLER, LEO, [6.0, 3000.0], events=[events.Custom(clock, np.array([2.5, 5.0])), *stops]
        )
        np.testing.assert_allclose(path.events[0].times[:3], [2.5, 5.0, np.nan], atol=1e-9)
        assert list(path.events[0].direction[:3]) == [-1, 1, 0]
        assert (
            path.status == Status.EVENT
            and path.ok
            and path.end_time == pytest.approx(7.0, abs=1e-9)
        )
        assert [int(record.number) for record in path.events[1:]] == [first == 7, second == 7]
        assert np.isfinite(path.states[0]).all() and np.isnan(path.states[1]).all()


def test_too_many_events_is_a_status():
    path = jo.propagate(KEPLER, LEO, [86400.0], events=events.Node(max_count=3))
    assert path.status == Status.EVENT_LIMIT and path.events[0].number == 3


@pytest.mark.slow
def test_a_function_that_is_zero_throughout_gives_no_events():
    e = np.array([0.0, 0.0, 1e-7])
    orbits = jo.elements.Classical(7000.0, e, np.array([np.pi, 1.0, 1.0]), nu=1.0)
    watched = [
        events.Periapsis(max_count=600),
        events.Node(max_count=1200),
        events.Custom(lambda t, x, m: jnp.sum(x[:3] ** 2) - 7000.0**2, max_count=1200),
    ]
    path = jo.propagate(KEPLER, jo.elements.to_state(orbits), [30 * 86400.0], events=watched)
    assert path.ok.all() and path.steps[0] < 600
    numbers = [list(record.number) for record in path.events]
    # The anomaly runs from 0.16 to 444.87 turns, and the radius is 7000 km at odd quarter turns.
    assert numbers == [[0, 0, 444], [0, 889, 889], [0, 0, 890]]


@pytest.mark.slow
def test_a_root_within_rounding_of_the_end_of_a_step_keeps_its_derivative():
    """A step ends at the switch, and rounding puts the root on either side of that."""
    free = jo.Dynamics(forces.PointMass(0.0), forces.Impulse(np.zeros(3), 300.0))

    def when(radii):
        falling = events.Distance(radii, terminal=True)
        return jo.propagate(free, [9000.0, 0, 0, -1.0, 0, 0], 900.0, events=falling).end_time

    radii = 8700.0 + np.spacing(8700.0) * np.arange(-4.0, 4.0)
    np.testing.assert_allclose(jax.jvp(when, (radii,), (np.ones(8),))[1], -1.0)
