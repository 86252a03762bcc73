"""Forces that users write, with public names alone."""

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, central_difference

import jaxorbit as jo
from jaxorbit import forces

SETTINGS = {}


def reads_a_global(t, state, mass):
    return SETTINGS["size"] * SETTINGS["table"][-3:]


class ReadsAGlobal(forces.Force):
    def acceleration(self, t, state, mass):
        return reads_a_global(t, state, mass)


def own_pull(force, mass=None):
    return jo.Dynamics(forces.PointMass(), force, epoch=EPOCH).accelerations(50.0, LEO, mass)[
        ..., 1, :
    ]


@pytest.mark.parametrize("make", [lambda: reads_a_global, ReadsAGlobal])
def test_a_function_is_taken_as_it_stands_when_the_dynamics_are_made(make):
    models = []
    for size, last in ((1.0, 1.0), (2.0, 1.0), (2.0, 3.0), (2.0 + 4e-16, 3.0)):
        SETTINGS.update(size=size, table=np.r_[np.ones(5000), last])
        models.append((jo.Dynamics(forces.PointMass(), make()), size * last))
    for dynamics, expected in models:
        assert dynamics.accelerations(0.0, LEO)[1, 2] == expected
    again = jo.Dynamics(forces.PointMass(), make())
    assert jax.tree.structure(again) == jax.tree.structure(dynamics)  # so nothing compiles again


def test_a_network_with_functions_and_integers_is_a_parameter():
    def pull(network):
        return own_pull(forces.Custom(lambda t, x, m, p: p[0](x[p[1]]), (network, np.arange(3, 6))))

    network = equinox.nn.MLP(3, 3, 4, 1, jnp.tanh, key=jax.random.key(0))
    np.testing.assert_allclose(pull(network), network(LEO[3:]), rtol=1e-12)
    ours = equinox.filter_grad(lambda n: pull(n).sum())(network)
    theirs = equinox.filter_grad(lambda n: n(LEO[3:]).sum())(network)
    np.testing.assert_allclose(ours.layers[0].weight, theirs.layers[0].weight, rtol=1e-12)


class Moon(forces.Force):
    def acceleration(self, t, state, mass, around):
        apart, moon = around.moon - state[:3], around.moon
        pull = apart / jnp.linalg.norm(apart) ** 3 - moon / jnp.linalg.norm(moon) ** 3
        return jo.constants.body("moon").mu * pull


class Air(forces.Force):
    def acceleration(self, t, state, mass, around):
        density = 1e-11 * jnp.exp((300.0 - around.altitude) / 50.0)
        wind = around.air_velocity
        return -500 * 2.2 * density / mass * jnp.linalg.norm(wind) * wind


def test_the_surroundings_give_what_our_own_forces_use():
    np.testing.assert_allclose(own_pull(Moon()), own_pull(forces.ThirdBody("moon")), rtol=1e-10)
    air = jo.atmosphere.Exponential(1e-11, 300.0, 50.0)
    drag = forces.Drag(area=1.0, atmosphere=air)
    np.testing.assert_allclose(own_pull(Air(), 5.0), own_pull(drag, 5.0), rtol=1e-12)
    with pytest.raises(ValueError, match="Moon depends on the date"):
        jo.Dynamics(forces.PointMass(), Moon())


def test_fields_may_have_the_names_of_the_optional_methods():
    class Vent(forces.Force):
        mass_flow: float
        speed: float

        def acceleration(self, t, state, mass, scale=2.0):
            return scale * self.mass_flow * self.speed * jnp.ones(3)

    np.testing.assert_allclose(own_pull(Vent(np.array([1.0, 2.0]), 3.0))[:, 0], [6.0, 12.0])


class Engine(forces.Force):
    newtons: jax.Array = jo.models.per_orbit(1)
    start: float
    dry_mass: float = 0.0

    def switch_times(self):
        return [self.start, self.start + 100.0]

    def acceleration(self, t, state, mass, around):
        return (around.passed(0) & ~around.passed(1)) * 1e-3 * self.newtons / mass

    def mass_flow(self, t, state, mass, around):
        burning = around.passed(0) & ~around.passed(1)
        return burning * jnp.linalg.norm(self.newtons) / (jo.constants.G0 * 300.0)


@pytest.mark.slow
def test_switch_times_mass_flow_and_vector_parameters_make_an_engine_like_ours():
    def fly(force):
        return jo.propagate(jo.Dynamics(forces.PointMass(), force), LEO, [900.0], mass=50.0)

    newtons, starts, dry = np.array([[3.0, 0, 4], [0, 5, 0]]), np.array([60.0, 200.0]), [0, 49.9]
    law = jo.steering.Inertial(newtons)
    ours = fly(
        forces.Thrust(
            force=5.0, isp=300.0, start=starts, duration=100.0, steering=law, dry_mass=dry
        )
    )
    own = fly(Engine(newtons, starts, np.array(dry)))
    assert list(own.status) == list(ours.status) == [0, jo.Status.OUT_OF_PROPELLANT]
    np.testing.assert_allclose(own.end_state, ours.end_state, atol=1e-8)
    np.testing.assert_allclose(own.end_mass, ours.end_mass, rtol=1e-13)

    def end(start):
        return fly(Engine(newtons, start + 0 * starts, np.zeros(2))).states[:, 0]

    slope = jax.jvp(end, (60.0,), (1.0,))[1]
    np.testing.assert_allclose(slope, central_difference(end, 60.0, 0.5), atol=1e-9)


def test_the_surroundings_give_the_date_and_the_turning_of_the_body():
    class Asks(forces.Force):
        what: object = jo.models.static()

        def acceleration(self, t, state, mass, around):
            return self.what(around, state[:3])

    now = jo.Epoch(EPOCH) + 50.0
    to_itrf = np.asarray(jo.frames.rotation("GCRF", "ITRF", now))
    place = jo.frames.to_geodetic(to_itrf @ LEO[:3])
    expected = {
        lambda a, r: a.rotation @ r: (to_itrf @ LEO[:3], 1e-6),
        lambda a, r: a.pole: (to_itrf[2], 3e-6),  # which differs by the polar motion
        lambda a, r: jnp.array([a.mjd, a.ut1, 0]): ([now.mjd("TAI"), now.mjd("UT1"), 0], 1e-10),
        lambda a, r: jnp.array([a.place.latitude, a.place.longitude, a.altitude]): (place, 1e-6),
    }
    dynamics = jo.Dynamics(forces.PointMass(), *map(Asks, expected), epoch=EPOCH)
    found = dynamics.accelerations(50.0, LEO)[1:]
    for ours, (value, tolerance) in zip(found, expected.values(), strict=True):
        np.testing.assert_allclose(ours, value, rtol=0, atol=tolerance)
    with pytest.raises(ValueError, match="Asks depends on the date"):
        jo.Dynamics(forces.PointMass(), Asks(lambda around, r: around.mjd * r))


FREE = forces.PointMass(0.0)
AT_REST = np.array([1.0, 0, 0, 0, 0, 0])


class Wall(forces.Force):
    """It drives a body along x as far as a plane, and then brakes it."""

    place: float
    end: float = 100.0

    def switch_functions(self, t, state, mass):
        return [self.place - state[0]]

    def stop_conditions(self, t, state, mass):
        return {jo.Status.EVENT: self.end - state[0], jo.Status.IMPACT: state[3] + 0.5}

    def acceleration(self, t, state, mass, around):
        return jnp.where(around.positive(0), 1e-2, -1e-2) * jnp.array([1.0, 0, 0])


def test_switch_functions_and_stop_conditions_meet_their_closed_forms():
    wall = Wall(np.array([3.0, 3.0, 19.0]), np.array([100.0, 4.5, 100.0]))
    path = jo.propagate(jo.Dynamics(FREE, wall), AT_REST, 200.0)
    assert list(path.status) == [jo.Status.OK, jo.Status.EVENT, jo.Status.IMPACT]
    np.testing.assert_allclose(path.end_time, [200, 30, 170], rtol=1e-8)
    np.testing.assert_allclose(path.end_state[:, 0], [5.0, 4.5, 24.5], rtol=1e-8)


@pytest.mark.slow
def test_a_derivative_follows_a_switch_function():
    def speed(place):
        return jo.propagate(jo.Dynamics(FREE, Wall(place)), AT_REST, 30.0).states[3]

    np.testing.assert_allclose(jax.grad(speed)(3.0), central_difference(speed, 3.0, 1e-2), 1e-6)


class Profile(forces.Force):
    """An acceleration along x that is constant between the rows of a table."""

    times: jax.Array = jo.models.shared()
    values: jax.Array = jo.models.per_orbit(1)

    def knot_times(self, t):
        return self.times

    def time_span(self):
        return self.times[0], self.times[-1]

    def acceleration(self, t, state, mass, around):
        row = jnp.searchsorted(self.times, around.step_time) - 1
        return jnp.array([self.values[row], 0, 0])


def test_steps_end_at_the_rows_of_a_table_and_stop_at_its_end():
    times, values = np.array([0.0, 0.7, 30, 31, 90]), np.array([[1.0, -2, 5, 3], [0, 1, 0, 0]])
    path = jo.propagate(
        jo.Dynamics(FREE, Profile(times, 1e-4 * values)), [1e4, 0, 0, 0, 1, 0], 100.0
    )
    assert (path.status == jo.Status.OUTSIDE_TABLE).all() and (path.steps == 4).all()
    np.testing.assert_allclose(path.end_state[:, 3], 1e-4 * values @ np.diff(times), rtol=1e-13)


class Separation(forces.Force):
    """Two payloads leave, and each gives the rest a kick towards the Sun."""

    payload: float

    def switch_times(self):
        return [100.0, 300.0]

    def jump_forward(self, switch, state, mass, around):
        kick = 1e-3 * (1 + switch) * around.sun / jnp.linalg.norm(around.sun)
        return state[3:] + kick, mass - self.payload


@pytest.mark.slow
def test_a_jump_is_an_impulse_and_is_not_undone_without_its_inverse():
    def fly(*terms):
        dynamics = jo.Dynamics(forces.PointMass(), *terms, epoch=EPOCH)
        return jo.propagate(dynamics, LEO, [[600.0], [0.0]], start=[0.0, 200.0], mass=50.0)

    sun = np.asarray(jo.ephemeris.state("sun", jo.Epoch(EPOCH) + np.array([100.0, 300.0])))[:, :3]
    kicks = [[1e-3], [2e-3]] * sun / np.linalg.norm(sun, axis=1, keepdims=True)
    own, ours = fly(Separation(4.0)), fly(*map(forces.Impulse, kicks, [100.0, 300.0]))
    assert list(own.status) == [jo.Status.OK, jo.Status.NO_SOLUTION]
    np.testing.assert_allclose(own.states[0], ours.states[0], atol=1e-9)
    assert list(own.end_mass) == [42.0, 50.0] and own.end_time[1] == pytest.approx(100.0)


@pytest.mark.slow
def test_an_averaged_flight_takes_both_sides_of_a_switch():
    class Tacking(forces.Force):
        def switch_functions(self, t, state, mass):
            return [state[2] - 2000.0]

        def acceleration(self, t, state, mass, around):
            return jnp.where(around.positive(0), 1e-9, 3e-9) * state[3:]

    dynamics = jo.Dynamics(forces.PointMass(), Tacking())
    ends = [jo.propagate(dynamics, LEO, 1e6, formulation=x) for x in ("cartesian", "averaged")]
    full, mean = (jo.elements.from_state(x.states).a - jo.elements.from_state(LEO).a for x in ends)
    np.testing.assert_allclose(mean, full, rtol=5e-3)
    with pytest.raises(ValueError, match="Wall has stop conditions"):
        jo.propagate(jo.Dynamics(forces.PointMass(), Wall(1.0)), LEO, 9.0, formulation="averaged")


@pytest.mark.parametrize(
    "methods, message",
    [
        ({}, "must define acceleration"),
        ({"acceleration": lambda self, t, x, m: x}, "must return shape \\(3,\\)"),
        (
            {"acceleration": lambda self, t, x, m, a: a.positive(0)},
            "switch_functions\\(\\) lists 0",
        ),
        ({"jump_forward": lambda self, k, x, m: (x[3:], m)}, "needs switch_times"),
        ({"switch_times": lambda self: [jnp.ones(2)]}, "must give numbers"),
        ({"stop_conditions": lambda self, t, x, m: {0: t}}, "cannot stop with Status.OK"),
    ],
)
def test_a_mistake_in_a_force_is_named(methods, message):
    with pytest.raises((ValueError, NotImplementedError), match=message):
        jo.Dynamics(forces.PointMass(), type("Mine", (forces.Force,), methods)())
