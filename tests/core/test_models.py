"""Every public model holds all its state in its fields, and no user's code is served stale."""

import dataclasses
import inspect
import operator
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from public_api import public_things
from reference import EPOCH, LEO

import jaxorbit as jo
from jaxorbit import (
    atmosphere,
    attitude,
    entry,
    estimation,
    events,
    forces,
    mission,
    optimize,
    steering,
)
from jaxorbit._core.backend.compile import closure
from jaxorbit._core.model import Model

MODELS = {
    name: kind
    for name, kind in public_things().items()
    if inspect.isclass(kind) and issubclass(kind, Model)
}
MINUTES = np.arange(0.0, 600.0, 60.0)
ORBIT = jo.ephemeris.Samples(EPOCH, MINUTES, np.asarray(jo.kepler.propagate(LEO, MINUTES)))
STATION = jo.frames.Station(0.8, 0.2)
WAVES = [[255555], np.ones((1, 2, 3, 3)), np.ones((1, 2, 3, 3))]
GAIN = np.ones(1)  # what the users' functions below read


def push(t, state, mass):
    return 1e-6 * GAIN * state[3:]


def first_argument(t, *_):
    return t


def end_time(path, burns):
    return path.end_time


# What each model needs. Numbers and lists are given as arrays.
ARGUMENTS = {
    "Dynamics": [forces.PointMass(), push],
    "atmosphere.Exponential": [1e-12, 400, 60],
    "atmosphere.SpaceWeather": [[60000, 60001], [150, 151], [140, 140], [4, 5]],
    "attitude.Environment": [ORBIT, [1, 2, 2.5]],
    "attitude.Gyros": [np.eye(3), np.roll(np.eye(3), 1, 0), 1],
    "attitude.QuaternionFeedback": [[1, 1, 1], 2],
    "attitude.Torquers": [ORBIT],
    "attitude.Wheel": [0.1, 0.03, 0.03, 2],
    "conjunctions.Encounter": [600, LEO, np.eye(3), np.eye(3), 0.01],
    "coverage.Cone": [0.5],
    "coverage.Horizon": [[0, 2], [0.1, 0.2]],
    "coverage.Rectangle": [0.1, 0.4],
    "elements.Classical": [7000, 0.1],
    "elements.Conic": [7000, 0.1],
    "entry.Ballistic": [7.5, -0.1, 300],
    "entry.Feedback": [first_argument],
    "entry.Glide": [1, 300],
    "entry.Planet": [4e4, 3400, 7e-5, atmosphere.US76()],
    "entry.Schedule": [[0, 1], [0, 1]],
    "entry.Skip": [7.5, -0.1, 1, 300],
    "entry.Vehicle": [100, 1],
    "ephemeris.Samples": [EPOCH, MINUTES, ORBIT.states],
    "estimation.AzEl": [STATION, [0], [[1, 1]]],
    "estimation.Measurements": [[0], [1], 1],
    "estimation.Positions": [[0], [LEO[:3]]],
    "estimation.RaDec": [STATION, [0], [[1, 1]]],
    "estimation.RangeRates": [STATION, [0], [1]],
    "estimation.Ranges": [STATION, [0], [900]],
    "estimation.StateFixes": [[0], [LEO]],
    "estimation.TrackingStation": ["Hill", 0.8, 0.2],
    "events.Altitude": [300],
    "events.Anomaly": [1],
    "events.Custom": [first_argument],
    "events.Distance": [7000],
    "events.Element": ["a", 7000],
    "events.Elevation": [STATION],
    "events.SphereOfInfluence": ["moon"],
    "forces.Custom": [push],
    "forces.Drag": {"area": 4},
    "forces.EarthRadiation": {"area": 4},
    "forces.Impulse": [[0, 0.01, 0]],
    "forces.OceanTides": [jo.gravity.TidalWaves(*WAVES)],
    "forces.PiecewiseEmpirical": [[0, 600]],
    "forces.Plates": [np.eye(3), [1, 1, 1]],
    "forces.SolarPressure": {"area": 4},
    "forces.ThirdBody": ["moon", 4900],
    "forces.Thrust": {"force": 1, "isp": 300, "duration": 10},
    "forces.Zonal": [[1e-3, 1e-6]],
    "frames.Station": [0.8, 0.2],
    "gravity.Field": [np.eye(3), np.zeros((3, 3)), 4e5, 6400],
    "gravity.TidalWaves": WAVES,
    "mission.AltitudeBand": [400, 410],
    "mission.Burn": {"force": 1, "isp": 300, "until": events.Periapsis()},
    "mission.Coast": [600],
    "mission.Free": [mission.Coast(600.0), "duration"],
    "mission.GeoBox": [1],
    "mission.Goal": {"radius": 7000},
    "mission.GroundTrackBand": {"revolutions": np.int64(233), "days": np.int64(16)},
    "mission.If": [first_argument, (mission.Coast(),)],
    "mission.Impulse": [[0.01, 0, 0]],
    "mission.Repeat": [(mission.Coast(),)],
    "mission.Switch": [jo.Dynamics(forces.PointMass())],
    "optimize.Apoapsis": [900],
    "optimize.Custom": [end_time],
    "optimize.Elements": {"a": 7000},
    "optimize.Entry": [120, -0.1],
    "optimize.Free": [forces.Impulse([0, 0.01, 0]), "dv"],
    "optimize.Moving": {"state": LEO},
    "optimize.Periapsis": [300],
    "optimize.State": [LEO],
    "sgp4.Catalog": [EPOCH, [1e-3], [0.01], 1, 1, 1, 1],
    "steering.Custom": [push],
    "steering.Fourier": [np.ones((2, 3, 3))],
    "steering.Inertial": [[1, 0, 0]],
    "steering.LinearPitch": [0, 1],
    "steering.Nodes": {"pitch": [0, 1]},
    "steering.QLaw": {"a": 8000},
    "steering.Vectors": [np.eye(3)],
    "threebody.Plane": ["x", 1],
    "threebody.System": [4e5, 5e3, 4e5],
    "time.EarthOrientation": [60000, np.zeros((9, 5))],
    "time.Epoch": [EPOCH],
}


def made(name):
    """The model, and the arrays that it was given."""
    given = ARGUMENTS.get(name, [])
    is_numeric = int | float | list | np.ndarray
    values = given.values() if isinstance(given, dict) else given
    values = [np.array(x, float) if isinstance(x, is_numeric) else x for x in values]
    if isinstance(given, dict):
        return MODELS[name](**dict(zip(given, values, strict=True))), values
    return MODELS[name](*values), values


def assert_alike(one, other):
    assert type(one) is type(other)
    if isinstance(one, Model):
        names = [field.name for field in dataclasses.fields(one)]
        assert set(vars(one)) <= set(names)
        one, other = ([getattr(own, name) for name in names] for own in (one, other))
    if type(one) is dict:
        one, other = sorted(one.items()), sorted(other.items())
    if type(one) in (tuple, list):
        for pair in zip(one, other, strict=True):
            assert_alike(*pair)
    else:
        assert one is other


@pytest.mark.parametrize("name", MODELS)
def test_a_model_survives_flattening_and_owns_its_arrays(name):
    model, given = made(name)
    assert_alike(model, jax.tree.map(lambda x: x, model))
    before = jax.tree.map(np.array, jax.tree.leaves(model))
    for array in (x for x in given if isinstance(x, np.ndarray)):
        array[...] = np.nan
    for old, new in zip(before, jax.tree.leaves(model), strict=True):
        np.testing.assert_array_equal(old, new)


def assert_equal(one, other):
    assert str(jax.tree.structure(one)) == str(jax.tree.structure(other))
    for pair in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        np.testing.assert_array_equal(*pair)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_can_be_replaced_pickled_and_edited_by_equinox(name):
    model, _ = made(name)
    assert_equal(model, dataclasses.replace(model))
    assert_equal(model, pickle.loads(pickle.dumps(model)))
    assert_equal(model, eqx.combine(*eqx.partition(model, eqx.is_array)))
    assert jax.tree.structure(eqx.filter_eval_shape(lambda x: x, model)) == jax.tree.structure(
        model
    )
    for key, old in vars(model).items():
        if isinstance(old, np.ndarray) and old.dtype == float and not key.startswith("_"):
            new = np.nextafter(old, 0)
            assert getattr(eqx.tree_at(operator.attrgetter(key), model, new), key) is new
            np.testing.assert_allclose(getattr(dataclasses.replace(model, **{key: +old}), key), old)


def test_replace_goes_through_the_constructor():
    drag = dataclasses.replace(forces.Drag(area=4.0), cd=2.4)
    assert (drag.cd, drag.area) == (2.4, 4.0)
    with pytest.raises(ValueError, match="cd must be zero or more"):
        dataclasses.replace(drag, cd=-1.0)
    assert dataclasses.replace(forces.Gravity(8), degree=4).field.c.shape == (5, 5)
    assert dataclasses.replace(events.Periapsis(), terminal=True)._root.status == jo.Status.EVENT
    mars = jo.constants.body("mars")
    zonal = dataclasses.replace(forces.Zonal([2e-3], axis=[0, 0, 1]), mu=mars.mu)
    assert jo.Dynamics(zonal).forces[0].radius == mars.radius  # which is still a default
    dynamics = jo.Dynamics(forces.PointMass(), forces.ThirdBody("sun"), epoch=EPOCH)
    assert dataclasses.replace(dynamics, epoch="2025-01-01").epoch == jo.Epoch("2025-01-01")
    scaled = forces.Custom(lambda t, state, mass, k: k["gain"] * state[3:], {"gain": 1.0})
    doubled = dataclasses.replace(scaled, params={"gain": 2.0})
    np.testing.assert_array_equal(doubled.acceleration(0.0, LEO, 1.0), 2 * LEO[3:])
    with pytest.raises(ValueError, match="make a new Epoch"):
        dataclasses.replace(jo.Epoch(EPOCH), scale="TT")


def test_dynamics_serve_after_equinox_and_pickle_have_had_them():
    @eqx.filter_jit
    def last(dynamics):
        return dynamics.accelerations(0.0, LEO, 100.0)[-1]

    dynamics = jo.Dynamics(forces.Zonal(), forces.Drag(area=4.0, atmosphere=Air()), epoch=EPOCH)
    first = last(dynamics)
    np.testing.assert_array_equal(last(pickle.loads(pickle.dumps(dynamics))), first)
    np.testing.assert_allclose(
        last(eqx.tree_at(lambda d: d.forces[1].area, dynamics, 8)), 2 * first
    )
    other = eqx.tree_at(lambda d: d.forces[1], dynamics, Sail())
    np.testing.assert_allclose(last(other), push(0.0, LEO, 100.0))
    mars = eqx.tree_at(lambda d: d.forces[0].mu, dynamics, jo.constants.body("mars").mu)
    with pytest.raises(ValueError, match="its mu is now that of mars"):
        mars.accelerations(0.0, LEO, 100.0)


def test_the_centres_values_reach_a_force_that_was_flattened():
    moon = jo.constants.body("moon")

    def values(force):
        (central,) = jo.Dynamics(force, center="moon").forces
        return central.mu, getattr(central, "radius", moon.radius)

    for force in (forces.PointMass(), forces.Zonal([2e-4])):
        assert jax.jit(values)(force) == (moon.mu, moon.radius)
        assert values(jax.tree.map(lambda x: x, force)) == (moon.mu, moon.radius)
        assert jax.grad(lambda force: values(force)[0])(force).mu == 1
    assert values(jo.models.replace(forces.Zonal([2e-4]), j=[3e-4])) == (moon.mu, moon.radius)
    # A value that was changed on the way is no default.
    assert values(jax.tree.map(lambda x: 4900.0, forces.PointMass()))[0] == 4900
    given, left_out = (jo.Dynamics(forces.PointMass(mu)) for mu in (398600.0, None))
    assert jax.tree.structure(given) == jax.tree.structure(left_out)


class Air(atmosphere.Layered):
    def profile(self, altitude):
        return GAIN[0] * 3e-12 * jnp.exp((400 - altitude) / 60)


class Sail(forces.Force):
    def acceleration(self, t, state, mass):
        return push(t, state, mass)


class Damper(attitude.QuaternionFeedback):
    def __call__(self, t, quaternion, rate):
        return -GAIN * rate


@jax.custom_jvp
def with_rule(x):
    return x


with_rule.defjvp(lambda primals, tangents: (primals[0], GAIN[0] * tangents[0]))


@jax.custom_vjp
def with_reverse_rule(x):
    return x


with_reverse_rule.defvjp(lambda x: (x, None), lambda _, seed: (GAIN[0] * seed,))

FLIGHT = entry.FlightState(110.0, 7.5, -0.04)
MOMENTS, UPRIGHT, SPIN = [1.0, 2.0, 2.5], [1.0, 0, 0, 0], [0.1, 0, 0]
PLANET = jo.models.replace(entry.EARTH, atmosphere=Air())
ROCKET = {"force": [3e6], "isp": [300.0], "propellant": [1e5], "structure": [1e4], "payload": 1e3}


def flown(*terms, **options):
    dynamics = jo.Dynamics(forces.PointMass(), *terms, epoch=EPOCH)
    return jo.propagate(dynamics, LEO, [60.0], mass=100.0, **options)


def turned(torque):
    return attitude.propagate(MOMENTS, UPRIGHT, SPIN, [1.0], torque=torque)


def entered(**options):
    return entry.propagate(options.pop("vehicle", entry.Vehicle(100, 1)), FLIGHT, [1.0], **options)


# Each way in which a user's code reaches the integrator.
USES = {
    "a function": lambda: flown(push),
    "a Force": lambda: flown(Sail()),
    "a custom_jvp": lambda: flown(lambda t, state, mass: 1e-6 * with_rule(state[3:])),
    "a custom_vjp": lambda: flown(lambda t, state, mass: 1e-6 * with_reverse_rule(state[3:])),
    "air in Drag": lambda: flown(forces.Drag(area=1.0, atmosphere=Air())),
    "steering": lambda: flown(
        forces.Thrust(force=1.0, isp=300.0, duration=9.0, steering=steering.Custom(push))
    ),
    "an attitude of plates": lambda: flown(
        forces.Drag(
            shape=forces.Plates(np.eye(3), np.ones(3), attitude=lambda *_: GAIN * jnp.eye(3))
        )
    ),
    "an event": lambda: flown(events=events.Custom(lambda t, state, mass: t - GAIN[0])),
    "air in lifetime": lambda: jo.analytic.lifetime(6778, 0, 1, 50, atmosphere=Air()),
    "air in entry": lambda: entered(planet=PLANET),
    "aerodynamics": lambda: entered(
        vehicle=entry.Vehicle(100, 1, aerodynamics=lambda *_: GAIN * jnp.ones(2))
    ),
    "feedback": lambda: entered(bank=entry.Feedback(lambda t, state: GAIN[0])),
    "air in an ascent": lambda: jo.rocket.ascent(
        **ROCKET, kick_time=9, kick_angle=0.1, atmosphere=Air()
    ),
    "air in a torque": lambda: turned(attitude.Environment(ORBIT, MOMENTS, atmosphere=Air())),
    "a torque": lambda: turned(lambda t, quaternion, rate: -GAIN * rate),
    "a subclass of a law": lambda: turned(Damper(1.0, 1.0)),
    "the law of gyros": lambda: made("attitude.Gyros")[0].slew(MOMENTS, Damper(1.0, 1.0), [1.0]),
}


@pytest.fixture
def gain():
    yield GAIN
    GAIN[:] = 1.0


class Reached(Exception):
    pass


@pytest.mark.parametrize("use", USES)
def test_a_changed_function_gives_another_program(use, gain, monkeypatch):
    """The structure of its system is what names the integrator's program."""

    def stop(self, system, *_):
        raise Reached(jax.tree.structure(system))

    monkeypatch.setattr("jaxorbit._core.ode.flight.Flight.__init__", stop)
    found = []
    for gain[0] in (1.0, 2.0, 1.0):
        with pytest.raises(Reached) as reached:
            USES[use]()
        found.append(reached.value.args[0])
    assert found[1] != found[0] == found[2]


def test_the_rates_of_decay_and_entry_follow_a_changed_atmosphere(gain):
    def rates():
        decay = jo.analytic.decay_rate([6778, 6800], 0, 1, 50, atmosphere=Air())
        vacuum = entry.rates(entry.Vehicle(100, 0), FLIGHT, planet=PLANET).speed
        return *decay.a, entry.rates(entry.Vehicle(100, 1), FLIGHT, planet=PLANET).speed - vacuum

    first = np.array(rates())
    ours = atmosphere.Exponential(3e-12, 400, 60)
    expected = jo.analytic.decay_rate([6778, 6800], 0, 1, 50, atmosphere=ours).a
    np.testing.assert_allclose(first[:2], expected, rtol=1e-12)
    gain[0] = 2.0
    np.testing.assert_allclose(rates(), 2 * first, rtol=1e-6)


def test_a_function_keeps_the_arrays_that_it_read(gain):
    helper = jax.jit(lambda x: x * GAIN)
    number = GAIN.reshape(())
    function = closure.capture(lambda x: helper(x) * GAIN * number, None, [(1,)], (1,), "f(x)")
    gain[0] = 5.0
    assert function(np.ones(1)) == 1


def test_a_measurement_follows_its_changed_function(gain):
    class Radii(estimation.Measurements):
        def predict(self, states, epochs):
            return GAIN * jnp.linalg.norm(states[..., :3], axis=-1)

    def miss():
        sets = [Radii([0.0], [0.0], 1.0)]
        table = estimation._tracking.Tracking.of(sets, jo.Dynamics(forces.PointMass()))
        return table.compiled(type(table).residuals)(LEO[None])

    first = miss()
    gain[0] = 2.0
    assert miss() == 2 * first


def test_an_optimiser_is_known_by_what_its_schedule_does(gain):
    optimizer = optax.sgd(lambda count: GAIN[0])
    first = optimize._nlp.lagrangian._behaviour(optimizer, 2)
    assert first == optimize._nlp.lagrangian._behaviour(optimizer, 2)
    gain[0] = 2.0
    assert first != optimize._nlp.lagrangian._behaviour(optimizer, 2)
