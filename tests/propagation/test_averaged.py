"""Averaged flights, against Orekit's numerical ones, closed forms and the full equations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from long_term_cases import LONG_TERM, flown
from reference import EPOCH

import jaxorbit as jo
from jaxorbit import Status, atmosphere, forces, steering
from jaxorbit.constants import DAY, EARTH_J2, EARTH_MU, EARTH_RADIUS
from jaxorbit.elements import Classical, from_state, to_state

AIR = atmosphere.Exponential(2.4e-11, 300.0, 53.6)
LEAST_ALLOWED = [0.3, 3e-5, 0.005]  # km, 1 and degrees


def in_air(area):
    return jo.Dynamics(forces.Zonal(), forces.Drag(area=area, atmosphere=AIR))


def averaged(dynamics, states, times, **options):
    return jo.propagate(dynamics, states, times, formulation="averaged", **options)


@pytest.mark.filterwarnings("ignore:This flight outlasts")
@pytest.mark.slow
@pytest.mark.parametrize("name", LONG_TERM)
def test_against_orekit(name):
    case = LONG_TERM[name]
    path, errors = flown(case)
    of_dsst = np.nan_to_num(np.array(case["dsst"]["error"], float))
    assert (errors <= np.maximum(2 * of_dsst, LEAST_ALLOWED)).all(), errors
    if case["lifetime_days"]:
        assert path.status == Status.IMPACT
        assert path.end_time / DAY == pytest.approx(case["lifetime_days"], rel=1e-3)
    elif not case["a_e_i"]:  # it has no numerical flight, so DSST's has to do
        assert path.end_time / DAY == pytest.approx(case["dsst"]["lifetime_days"], rel=0.02)


@pytest.mark.slow
def test_the_node_drifts_as_the_full_equations_make_it():
    dynamics, span = in_air(0.0), 60 * DAY
    tilts = np.radians([0.0, 28.5, 63.4, 98.0, 150.0, 180.0])
    states = to_state(Classical(7100.0, 0.01, tilts, 1.0, 2.0, 3.0))
    ours = averaged(dynamics, states, [span], mass=100.0).states[:, 0]
    full = jo.propagate(dynamics, states, [span], mass=100.0).states[:, 0]
    theirs = jo.mean_states(dynamics, full, mass=100.0)
    normals = [np.cross(x[:, :3], x[:, 3:]) for x in (ours, theirs)]
    swept = 1.5 * EARTH_J2 * (EARTH_RADIUS / 7100) ** 2 * np.sqrt(EARTH_MU / 7100**3) * span
    # Without J2's second order it would be out by a thousandth of the angle swept.
    assert abs(normals[0] - normals[1]).max() / np.linalg.norm(normals[1][0]) < 3e-5 * swept
    np.testing.assert_allclose(from_state(ours).e, from_state(theirs).e, atol=LEAST_ALLOWED[1])


@pytest.mark.slow
def test_fast_precession_keeps_the_inclination_for_ten_years():
    """J2 alone swings it only with the apse, by a share of e²."""
    dynamics = in_air(0.0)
    tilts = np.radians([1.0, 5.0, 28.5, 52.0, 98.0, 160.0])
    states = to_state(Classical(7100.0, 0.005, tilts, 1.0, 2.0, 3.0))
    mean = from_state(averaged(dynamics, states, np.linspace(0, 3650, 9) * DAY, mass=100.0).states)
    assert np.degrees(np.ptp(mean.i, axis=1)).max() < 1e-3
    assert np.ptp(mean.e, axis=1).max() < 1e-5


@pytest.mark.usefixtures("compiled_only")
def test_one_bad_orbit_leaves_the_rest():
    good = np.array(to_state(Classical(7100.0, 0.01, np.linspace(0.2, 2.0, 6))))
    mixed = good.copy()
    mixed[1], mixed[2] = np.nan, [7000, 0, 0, 0, 12.0, 0]
    clean, path = (averaged(in_air(1.0), x, [60 * DAY], mass=100.0) for x in (good, mixed))
    assert path.status.tolist() == [0, Status.INVALID_INPUT, Status.CANNOT_AVERAGE, 0, 0, 0]
    assert np.isnan(path.states[1:3]).all()
    np.testing.assert_array_equal(path.states[3:], clean.states[3:])


def test_events_are_refused():
    with pytest.raises(ValueError, match="takes no events"):
        state = to_state(Classical(7100.0))
        averaged(in_air(1.0), state, [DAY], mass=100.0, events=[jo.events.Node()])


@pytest.mark.slow
def test_mean_and_osculating_states_undo_each_other():
    random = np.random.default_rng(0)
    e = random.uniform(0, 0.7, 24)
    angles = random.uniform(0, np.pi, (4, 24))
    states = to_state(Classical(6900 / (1 - e), e, *angles))
    mean = jo.mean_states(in_air(1.0), states, mass=100.0)
    assert abs(mean - states)[:, :3].max(axis=1).min() > 0.1
    back = jo.osculating_states(in_air(1.0), mean, mass=100.0)
    np.testing.assert_allclose(back, states, atol=1e-5)


@pytest.mark.slow
def test_lifetimes_of_any_shape_match_the_full_equations():
    perigee = EARTH_RADIUS + np.array([300.0, 280.0, 220.0, 260.0, 140.0, 250.0])
    e = np.array([0.0, 0.005, 0.05, 0.02, 0.0, 0.001])
    states = to_state(Classical(perigee / (1 - e), e, np.radians([0, 52, 63.4, 98, 30, 180]), 1.0))
    given = {"mass": 100.0, "min_altitude": 100.0}
    ours = averaged(in_air(2.0), states, [400 * DAY], **given)
    full = jo.propagate(in_air(2.0), states, [400 * DAY], **given)
    assert (ours.status == Status.IMPACT).all()
    np.testing.assert_allclose(ours.end_time, full.end_time, rtol=5e-3)


@pytest.mark.parametrize(
    "derivative",
    [
        pytest.param(jax.grad, marks=pytest.mark.slow),
        pytest.param(jax.jacfwd, marks=pytest.mark.long),
    ],
)
def test_the_derivative_of_a_lifetime_by_area(derivative):
    """The last revolutions end at a perigee, in jumps. So the differences are wide, and the
    derivative lacks those hours' share of this lifetime of two years."""
    state = to_state(Classical(EARTH_RADIUS + 520.0, 0.002, 0.9))

    def lifetime(area):
        return averaged(in_air(area), state, [900 * DAY], mass=100.0, min_altitude=120.0).end_time

    difference = float(lifetime(2.02) - lifetime(1.98)) / 0.04
    assert float(derivative(lifetime)(2.0)) == pytest.approx(difference, rel=2e-3)


@pytest.mark.slow
def test_a_spiral_under_thrust_and_a_users_force():
    """Along the velocity, the circular speed falls by just the delta-v."""
    push, span = 2e-8, 100 * DAY
    engine = forces.Thrust(
        force=0.05, isp=1500.0, duration=[span, 600.0], steering=steering.AlongVelocity()
    )

    def own(t, state, mass):
        return push * state[3:] / jnp.linalg.norm(state[3:])

    dynamics = jo.Dynamics(forces.PointMass(), engine, own)
    path = averaged(dynamics, to_state(Classical(7000.0, 0.0, 0.5)), [span], mass=500.0)
    assert path.status.tolist() == [Status.OK, Status.CANNOT_AVERAGE]
    exhaust = 1500.0 * 9.80665
    left = 500.0 - 0.05 / exhaust * span
    speed = np.sqrt(EARTH_MU / 7000) - 1e-3 * exhaust * np.log(500.0 / left) - push * span
    assert path.mass[0, 0] == pytest.approx(left, rel=1e-8)
    assert from_state(path.states[0, 0]).a == pytest.approx(EARTH_MU / speed**2, rel=1e-5)


@pytest.mark.long
def test_an_impulse_under_jit_and_vmap():
    burn = forces.Impulse(time=0.5 * DAY, dv=[0.0, 0.05, 0.02], frame="RTN")
    dynamics = jo.Dynamics(forces.Zonal(), burn)
    states = to_state(Classical(np.array([7000.0, 12000.0]), np.array([0.01, 0.4]), 1.0))
    ours = jax.jit(jax.vmap(lambda x: averaged(dynamics, x, [20 * DAY]).states[0]))(states)
    full = jo.mean_states(dynamics, jo.propagate(dynamics, states, [20 * DAY]).states[:, 0])
    np.testing.assert_allclose(from_state(ours).a, from_state(full).a, atol=0.05)
    np.testing.assert_allclose(from_state(ours).e, from_state(full).e, atol=1e-5)


@pytest.mark.long
def test_molniya_keeps_its_resonance():
    bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
    dynamics = jo.Dynamics(forces.Gravity(4), *bodies, epoch=EPOCH)
    state = to_state(Classical(26560.0, 0.72, np.radians(63.4), 1.0, np.radians(270), np.pi))
    times = np.linspace(0, 700 * DAY, 8)
    ours = from_state(averaged(dynamics, state, times).states)
    full = from_state(jo.mean_states(dynamics, jo.propagate(dynamics, state, times).states, times))
    assert np.ptp(full.a) > 30.0
    np.testing.assert_allclose(ours.a, full.a, atol=2.0)  # the swing's period is 1 % out
    np.testing.assert_allclose(ours.e, full.e, atol=3e-5)


@pytest.mark.slow
def test_a_century_warns_once():
    dynamics = jo.Dynamics(forces.Zonal(), forces.ThirdBody("moon"), epoch=EPOCH)
    with pytest.warns(jo.JaxorbitWarning, match="after 2053") as caught:
        path = averaged(dynamics, to_state(Classical(42500.0, 0.001, 0.1)), [36525 * DAY])
    assert path.ok and len(caught) == 1


@pytest.mark.long
@pytest.mark.usefixtures("compiled_only")
def test_only_the_orbits_that_need_more_points_get_them():
    """Sunlight on the second stretches it past the first grade's limit; the third starts there."""
    e = np.r_[0.001, 0.15, 0.4, np.full(65, 0.001)]
    states = to_state(Classical(42164.0, e, 0.2, 0.0, 0.0, 1.0))
    areas = np.where(np.arange(len(e)) == 1, 3000.0, 1.0)

    def fly(rows):
        light = forces.SolarPressure(area=areas[rows])
        dynamics = jo.Dynamics(forces.Zonal(), light, epoch=EPOCH)
        return averaged(dynamics, states[rows], np.linspace(0, 360, 13) * DAY, mass=100.0)

    whole = fly(slice(None))
    assert whole.ok.all() and from_state(whole.states[1]).e.max() > 0.25
    np.testing.assert_array_equal(whole.states[3:], fly(slice(3, None)).states)
    for row in (1, 2):
        # Its place in a batch changes the last bit of its mean elements, and with that its steps.
        ours, alone = from_state(whole.states[row]), from_state(fly(np.full(8, row)).states[0])
        np.testing.assert_allclose(ours.a, alone.a, rtol=0, atol=LEAST_ALLOWED[0])
        np.testing.assert_allclose(ours.e, alone.e, rtol=0, atol=LEAST_ALLOWED[1])
