"""The steps, against closed forms, ``propagate`` and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import oem
import pytest
from hypothesis import given, settings, strategies as st
from reference import EPOCH, LEO, central_difference, distance

import jaxorbit as jo
from jaxorbit import Status, events, forces, mission, steering
from jaxorbit.mission import Burn, Coast, Free, Goal, If, Impulse, Repeat, Switch
from jaxorbit.mission._engine import engine_of
from jaxorbit.mission._run import mission_of

MU = jo.constants.EARTH_MU
KEPLER = jo.Dynamics(forces.PointMass())
ELLIPSE = np.array(jo.elements.to_state(jo.elements.Classical(9000.0, 0.2, 0.5, 0.3, 0.2, 0.1)))


def circularise(t, state, mass):
    radius, speed = jnp.linalg.norm(state[:3]), jnp.linalg.norm(state[3:])
    return jnp.array([jnp.sqrt(MU / radius) - speed, 0.0, 0.0])


def hohmann(dv):
    return [Impulse(dv, isp=300.0), Coast(until=events.Apoapsis()), Impulse(circularise, isp=300.0)]


@settings(max_examples=5)
@given(st.floats(7100.0, 50000.0))
def test_a_hohmann_transfer(radius):
    a = (7000.0 + radius) / 2
    first = np.sqrt(MU / 7000.0) * (np.sqrt(radius / a) - 1)
    second = np.sqrt(MU / radius) * (1 - np.sqrt(7000.0 / a))
    flight = mission.run(KEPLER, jo.elements.Classical(7000.0), hohmann([first, 0, 0]), mass=900.0)
    np.testing.assert_allclose(flight.burn_times, [0, np.pi * np.sqrt(a**3 / MU)], rtol=1e-9)
    np.testing.assert_allclose(flight.burns.dv, [first, second], rtol=1e-9)
    assert flight.end_mass == pytest.approx(900 * np.exp(-1e3 * (first + second) / (300 * 9.80665)))


def test_each_member_keeps_its_own_place_and_a_bad_one_only_its_status():
    states = np.array(jo.elements.to_state(jo.elements.Classical(np.arange(8e3, 13e3, 1e3), 0.1)))
    states[1] = np.nan
    dv = np.array([[0.01, 0, 0]] * 4 + [[-3.0, 0, 0]])
    steps = [Repeat([Coast(until=events.Apoapsis()), Impulse(dv)])]
    flight = mission.run(KEPLER, states, steps, end=30000.0, min_altitude=0.0)
    assert flight.status.tolist() == [0, Status.INVALID_INPUT, 0, 0, Status.IMPACT]
    assert np.isfinite(flight.burn_times).sum(axis=1).tolist() == [4, 0, 3, 3, 1]
    alone = mission.run(
        KEPLER, states[2], [Repeat([steps[0].steps[0], Impulse(dv[2])])], end=30000.0
    )
    assert distance(flight.end_state[2], alone.end_state) < 1e-6 and np.isnan(flight.end_time[1])
    table = flight.burns.to_pandas()
    assert len(table) == 11 and set(table["kind"]) == {"Impulse"} and len(flight.to_pandas()) == 5


def test_loops_and_conditions():
    def is_high(t, state, mass):
        return jnp.linalg.norm(state[:3]) > 8000.0

    inner = [Repeat([Coast(1.0)], 3), If(is_high, [Coast(100.0)], [Coast(10.0), Coast(10.0)])]
    steps = [Repeat(inner, 2), Repeat([Coast(0.25)], until=lambda t, *_: t % 1 > 0.6)]
    flight = mission.run(KEPLER, jo.elements.Classical(np.array([7000.0, 9000.0])), steps)
    assert flight.ok.all() and flight.end_time.tolist() == [46.75, 206.75]
    assert flight.log.step[1, :8].tolist() == [2, 2, 2, 4, 2, 2, 2, 4]


def test_the_first_limit_ends_a_coast():
    either = [events.Node(), events.Apoapsis()]
    steps = [Coast(50.0, until=either), Coast(until=either, count=2), Coast(until=10.0), Coast()]
    log = mission.run(KEPLER, ELLIPSE, steps, end=9000.0).log
    apoapsis = jo.kepler.time_to_anomaly(ELLIPSE, np.pi)
    np.testing.assert_allclose(log.end[:4], [50.0, apoapsis, apoapsis, 9000.0], rtol=1e-10)


@pytest.mark.parametrize(
    "steps, options, status",
    [
        ([Coast(until=events.Apoapsis())], {"start": 0.0}, Status.NO_EVENT),
        ([Repeat([Coast(0.0)])], {"end": 1.0, "max_steps": 5}, Status.STEP_LIMIT),
        (
            [Impulse([1.0, 0, 0], isp=300.0)],
            {"mass": 10.0, "dry_mass": 9.0},
            Status.OUT_OF_PROPELLANT,
        ),
        ([Coast(lambda t, *_: t - 1.0)], {}, Status.INVALID_INPUT),
    ],
)
def test_what_cannot_go_on_gets_a_status(steps, options, status):
    assert mission.run(KEPLER, [7000.0, 0, 0, 0, 12.0, 0], steps, **options).status == status


@pytest.mark.parametrize(
    "steps, cause",
    [
        (lambda: [Coast()], "never end; pass end="),
        (lambda: [Repeat([Impulse([0.1, 0, 0])])], "give it a count"),
        (lambda: [Coast(events.Node())], "pass it as until="),
        (lambda: [events.Node()], "goes in Coast"),
        (lambda: [forces.Impulse([0.1, 0, 0])], "got forces.Impulse"),
        (lambda: [Coast(-1.0)], "zero or more"),
        (lambda: [Coast(10.0, count=2)], "crossings of an event"),
        (lambda: [Burn(10.0, force=1.0, isp=None)], "pass mass="),
        (
            lambda: [Burn(force=1.0, isp=None, steering=steering.LinearPitch(0, 1))],
            "needs a duration",
        ),
        (lambda: [Impulse([0.1, 0, 0], center="moon")], "takes a date"),
        (lambda: [Switch(jo.Dynamics(forces.PointMass(), epoch=EPOCH))], "one epoch"),
        (lambda: [Coast(until=EPOCH)], "no epoch"),
        (lambda: [Free(Coast(1.0), "dv")], "no number 'dv'; it has duration"),
        (lambda: [Goal(perigee=7000.0)], "Unknown goal 'perigee'"),
        (lambda: [Goal(i=28.5)], "in radians"),
    ],
)
def test_mistakes_are_refused_in_words(steps, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mission.run(KEPLER, LEO, steps())


def test_the_programs_do_not_grow_with_the_count_of_steps():
    def program(count):
        pairs = [
            (Coast(until=events.Distance(8000.0 + k)), Impulse([1e-3 * k, 0, 0]), Coast(10.0 + k))
            for k in range(count)
        ]
        return engine_of(mission_of(KEPLER, ELLIPSE, [step for own in pairs for step in own]))[1:3]

    assert jax.tree.structure(program(2)) == jax.tree.structure(program(100))


@pytest.mark.slow
def test_states_and_an_ephemeris_through_a_burn_and_a_change_of_centre(tmp_path):
    earth = jo.Dynamics(
        forces.PointMass(), forces.ThirdBody("moon"), forces.ThirdBody("sun"), epoch=EPOCH
    )
    moon = jo.Dynamics(
        forces.PointMass(),
        forces.ThirdBody("earth"),
        forces.ThirdBody("sun"),
        center="moon",
        epoch=EPOCH,
    )
    state = jo.frames.change_center([6000.0, 0, 0, 0, 0.8, 0.3], "moon", "earth", EPOCH)
    engine = {
        "force": 50.0,
        "isp": 300.0,
        "steering": steering.LinearPitch(0.0, 0.5),
        "center": "moon",
    }
    kick = {"frame": "RTN", "center": "moon"}
    steps = [Coast(500.0), Burn(700.0, **engine), Switch(moon), Coast(until="2024-03-01T01:00:00")]
    steps += [
        Impulse([0.01, 0.02, 0], **kick),
        Coast(200.0),
        Coast(1000.0),
        Impulse([0.05, 0, 0], **kick),
    ]
    times = np.arange(-60.0, 4900.0, 60.0)
    flight = mission.run(earth, state, steps, mass=500.0, times=times)
    burns = [
        forces.Impulse(dv, t, **kick) for dv, t in (([0.01, 0.02, 0], 3600), ([0.05, 0, 0], 4800))
    ]
    plain = earth.with_forces(forces.Thrust(start=500.0, duration=700.0, **engine), *burns)
    expected = jo.propagate(plain, state, times[1:-1], mass=500.0)
    assert np.isnan(flight.states[np.array([0, -1])]).all()
    np.testing.assert_allclose(flight.states[1:-1], expected.states, atol=1e-5)
    np.testing.assert_allclose(flight.mass[1:-1], expected.mass)
    np.testing.assert_allclose(flight.about("moon")[-2], flight.end_state, atol=1e-8)

    jo.io.write_oem(tmp_path / "a.oem", flight.segments("PROBE"))
    read = oem.OrbitEphemerisMessage.open(tmp_path / "a.oem").segments
    assert [x.metadata["CENTER_NAME"] for x in read] == ["EARTH", "EARTH", "MOON", "MOON"]
    between = jo.io.read_oem(tmp_path / "a.oem")[1].at(jo.Epoch(EPOCH) + 815.0)
    assert distance(between, jo.propagate(plain, state, 815.0, mass=500.0).states) < 1e-5
    assert len(jo.plot.mission(flight)) == 2


def outcome(x, state=ELLIPSE):
    """x shifts an event, a burn, a duration, an impulse, the state, the mass and mu."""
    burn = Burn(force=20.0 + x[1], isp=300.0, until=events.Anomaly(2.0 + x[0]))
    steps = [Coast(100.0 + x[2]), Repeat([burn, Coast(until=events.Periapsis())], 2)]
    steps.append(Impulse(jnp.array([0.01, 0.02, 0.0]) * (1 + x[3]), isp=200.0))
    dynamics = jo.Dynamics(forces.PointMass(MU + x[6]), center="earth")
    flight = mission.run(
        dynamics, state + x[4] * np.eye(6)[0], steps, mass=500 + x[5], times=[7000.0]
    )
    numbers = (
        flight.burn_times,
        flight.end_state,
        flight.states[0],
        flight.end_mass,
        1e3 * flight.dv,
    )
    return sum(jnp.sum(part) for part in numbers)


@pytest.mark.slow
@pytest.mark.parametrize(
    "derivative",
    [jax.grad, jax.jacfwd, lambda f: jax.jit(jax.grad(f))],
    ids=["grad", "jacfwd", "jit"],
)
def test_derivatives_through_the_times_of_events(derivative):
    expected = central_difference(outcome, np.zeros(7), [1e-4, 0.01, 0.1, 0.01, 0.1, 0.1, 1.0])
    np.testing.assert_allclose(derivative(outcome)(np.zeros(7)), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_under_vmap_each_member_has_its_own_count_of_burns(wrap):
    def flown(a):
        steps = [Repeat([Coast(until=events.Apoapsis()), Impulse([0.01, 0, 0])])]
        return mission.run(KEPLER, jo.elements.Classical(a, 0.1), steps, end=30000.0, max_steps=20)

    sizes = np.array([8000.0, 10000.0, 20000.0])
    mapped, whole = wrap(jax.vmap(flown))(sizes), flown(sizes)
    np.testing.assert_allclose(mapped.burn_times[:, :4], whole.burn_times, rtol=1e-10)
    assert mapped.ok.all() and np.isnan(mapped.burn_times[:, 4:]).all()


TRANSFER = [Free(Impulse([0.5, 0, 0]), "dv[0]"), Coast(until=events.Apoapsis())]


@pytest.mark.slow
def test_a_batch_of_targets_with_one_out_of_reach():
    radii = np.array([9000.0, 42164.0, 5000.0])
    found = mission.target(KEPLER, jo.elements.Classical(7000.0), [*TRANSFER, Goal(radius=radii)])
    assert found.ok.tolist() == [True, True, False] and found.miss[2] > 1
    expected = np.sqrt(MU / 7000.0) * (np.sqrt(2 * radii / (7000.0 + radii)) - 1)
    np.testing.assert_allclose(found.values[:2, 0], expected[:2], atol=1e-7)


@pytest.mark.slow
def test_the_derivative_of_a_solution():
    def dv(radius):
        steps = [*TRANSFER, Goal(radius=radius)]
        return mission.target(KEPLER, jo.elements.Classical(7000.0), steps).values[0]

    exact = jax.grad(lambda r: jnp.sqrt(MU / 7000.0 * 2 * r / (7000.0 + r)))(12000.0)
    assert jax.grad(dv)(12000.0) == pytest.approx(float(exact), rel=1e-6)


@pytest.mark.slow
def test_the_least_dv_splits_a_plane_change():
    """Against the closed form of the best split."""
    turn, burns = np.radians(28.5), [Impulse([2.3, 0.0, 0]), Impulse([1.0, 1.0, 0])]
    first, second = (Free(burn, "dv[0]", "dv[1]") for burn in burns)
    steps = [first, Coast(until=events.Apoapsis()), Goal(radius=42164.0), second]
    steps.append(
        Goal(lambda t, x, m: jnp.array([x[3:] @ x[3:] - MU / 42164.0, x[5]]), mass=(None, 2.0))
    )
    found = mission.target(
        KEPLER, jo.elements.Classical(6678.0, i=turn), steps, minimize="dv", mass=1.0
    )
    a, share = (6678.0 + 42164.0) / 2, np.linspace(0, turn, 20001)

    def dv(radius, angle):
        circular, transfer = np.sqrt(MU / radius), np.sqrt(MU * (2 / radius - 1 / a))
        return np.sqrt(circular**2 + transfer**2 - 2 * circular * transfer * np.cos(angle))

    assert (
        found.ok
        and abs(found.flight.dv - min(dv(6678.0, share) + dv(42164.0, turn - share))) < 1e-6
    )


@pytest.mark.slow
def test_an_events_number_is_free_within_bounds_and_a_goal_may_be_a_range():
    burn = Burn(force=100.0, isp=300.0, until=events.Anomaly(0.5))
    steps = [Free(burn, "angle", bounds={"angle": (0.2, 3.0)}), Goal(apoapsis=(12000.0, None))]
    found = mission.target(KEPLER, ELLIPSE, steps, mass=500.0)
    orbit = jo.elements.from_state(found.flight.end_state)
    assert found.ok and 12000.0 - 1e-3 < orbit.a * (1 + orbit.e) < 12100.0
    assert orbit.nu == pytest.approx(found.values[0])
