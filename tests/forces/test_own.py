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
