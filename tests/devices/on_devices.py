"""Tests that need several devices. ``test_devices.py`` runs them in processes that have those."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
from reference import EPOCH

import jaxorbit as jo
from jaxorbit import forces

COUNT, TIME = 8, 3000.0
DEVICES = jax.devices()
ORBITS = jo.elements.Classical(np.linspace(9000, 7000, COUNT), 0.01, 1.0, 0.3, 0.2, 0.1)
STATES = np.array(jo.elements.to_state(ORBITS))
MU = np.array(jo.constants.EARTH_MU)
COLLECTIVES = re.compile(r"all-gather|all-to-all|collective-permute|all-reduce")


def mesh_of(kind, *shape):
    return jax.make_mesh(shape, ("x", "y")[: len(shape)], axis_types=(kind,) * len(shape))


MESHES = {
    kind.name.lower(): mesh_of(kind, len(DEVICES)) for kind in (AxisType.Explicit, AxisType.Auto)
}
each_mesh = pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)


def sharded(tree, mesh, *spec):
    return jax.device_put(tree, NamedSharding(mesh, P(*spec)))


def assert_split(array, expected, mesh, spec=("x",), **limits):
    assert array.sharding.is_equivalent_to(NamedSharding(mesh, P(*spec)), array.ndim)
    np.testing.assert_allclose(array, expected, **{"atol": 1e-5} | limits)


def flown(states, mu=MU, **options):
    return jo.propagate(jo.Dynamics(forces.PointMass(mu)), states, TIME, **options).states


def by_lambert(states, mu=MU):
    """Kepler's motion again: back along the arc from where it ends."""
    end = jo.kepler.propagate(states, 1000.0, mu)
    return jo.lambert.solve(states[:, :3], end[:, :3], 1000.0, mu).v2


def by_kepler(states, mu=MU):
    return jo.kepler.propagate(states, TIME, mu)


CATALOG = jo.sgp4.Catalog(EPOCH, np.linspace(1e-4, 1.1e-3, COUNT), 0.01, 1.0, 0.0, 0.0, 0.0)


def by_sgp4(catalog):
    return jo.sgp4.propagate(catalog, [0.0, TIME], "2024-03-02").states


CALLS = {
    "propagate": (flown, STATES, lambda: by_kepler(STATES)),
    "kepler": (by_kepler, STATES, lambda: flown(STATES)),
    "lambert": (by_lambert, STATES, lambda: jo.kepler.propagate(STATES, 1000.0)[:, 3:]),
    "sgp4": (by_sgp4, CATALOG, lambda: by_sgp4(CATALOG)),
}
each_call = pytest.mark.parametrize("function, given, expected", CALLS.values(), ids=CALLS)


@each_mesh
@each_call
def test_a_plain_call_follows_its_input_inside_set_mesh_and_out(function, given, expected, mesh):
    given = sharded(given, mesh, "x")
    with jax.set_mesh(mesh), jax.transfer_guard_device_to_device("disallow"):
        inside = function(given)
    assert_split(inside, expected(), mesh)
    if function is not by_lambert:  # its own slices send their indices
        with jax.transfer_guard("disallow"):
            outside = function(given)
        assert_split(outside, expected(), mesh)


@each_mesh
@each_call
def test_under_jit_the_devices_exchange_nothing(function, given, expected, mesh):
    given = sharded(given, mesh, "x")
    program = jax.jit(function).lower(given).compile()
    assert not COLLECTIVES.search(program.as_text())
    with jax.transfer_guard("disallow"):
        found = program(given)
    assert_split(found, expected(), mesh)


@each_call
def test_inside_the_users_shard_map(function, given, expected):
    mesh = MESHES["explicit"]
    mapped = jax.shard_map(function, mesh=mesh, in_specs=P("x"), out_specs=P("x"))
    assert_split(jax.jit(mapped)(sharded(given, mesh, "x")), expected(), mesh)


def loss_of(function):
    return lambda states, mu: (function(states, mu)[:, 0] ** 2).sum()


def in_shard_map(function, mesh):
    return jax.shard_map(function, mesh=mesh, in_specs=(P("x"), P()), out_specs=P("x"))


@pytest.mark.parametrize(
    "kind, wrap, outer",
    [
        ("explicit", lambda f, _: f, lambda f: f),
        ("auto", lambda f, _: f, jax.jit),
        ("explicit", in_shard_map, jax.jit),
    ],
    ids=["plain", "jit", "shard_map"],
)
@pytest.mark.parametrize("function", [flown, by_kepler])
def test_a_gradient_by_sharded_states_and_a_shared_number(function, kind, wrap, outer):
    mesh = MESHES[kind]
    expected = jax.grad(loss_of(by_kepler), (0, 1))(STATES, MU)
    given = sharded(STATES, mesh, "x"), sharded(MU, mesh)
    with jax.set_mesh(mesh), jax.transfer_guard_device_to_device("disallow"):
        by_states, by_mu = outer(jax.grad(loss_of(wrap(function, mesh)), (0, 1)))(*given)
    assert_split(by_states, expected[0], mesh, rtol=1e-6)
    np.testing.assert_allclose(by_mu, expected[1], rtol=1e-6)


@each_mesh
def test_transition_matrices(mesh):
    given = sharded(STATES, mesh, "x")
    with jax.transfer_guard("disallow"):
        matrices = jo.stm(jo.Dynamics(forces.PointMass()), given, TIME)
    assert_split(matrices, jo.kepler.stm(STATES, TIME), mesh, rtol=1e-6)


def test_vmap_over_a_sharded_axis():
    mesh = MESHES["explicit"]
    with jax.set_mesh(mesh):
        found = jax.jit(jax.vmap(flown))(sharded(STATES, mesh, "x"))
        slopes = jax.vmap(jax.grad(lambda x: flown(x)[0]))(sharded(STATES, mesh, "x"))
    assert_split(slopes, jo.kepler.stm(STATES, TIME)[:, 0], mesh, rtol=1e-6)
    assert_split(found, by_kepler(STATES), mesh)


def test_the_three_body_problem_follows_its_input_too():
    mesh, states = (
        MESHES["explicit"],
        np.linspace([0.8, 0, 0, 0, 0.2, 0], [0.7, 0, 0, 0, 0.3, 0], 4),
    )
    found, expected = (
        jo.threebody.propagate(x, [1.0], 0.012) for x in (sharded(states, mesh, "x"), states)
    )
    assert_split(found.states, expected.states, mesh, atol=1e-10)


def test_a_mesh_that_the_states_are_not_on_changes_nothing():
    dynamics = jo.Dynamics(forces.Zonal(), forces.ThirdBody("moon"), epoch=EPOCH)
    with jax.set_mesh(MESHES["explicit"]):
        inside = jo.propagate(dynamics, STATES, TIME).states
    after = jo.propagate(dynamics, STATES, TIME).states
    assert inside.devices() == after.devices() == {DEVICES[0]}
    np.testing.assert_allclose(inside, after, atol=1e-8)


def test_a_grid_of_orbits_and_areas_with_events_on_a_mesh_of_two_axes():
    mesh = mesh_of(AxisType.Explicit, 2, len(DEVICES) // 2)

    def path_of(a, area):
        drag = forces.Drag(area=area)
        dynamics = jo.Dynamics(forces.Zonal(), drag, forces.ThirdBody("moon"), epoch=EPOCH)
        orbits = jo.elements.Classical(a, 0.01, 1.0)
        return jo.propagate(dynamics, orbits, [TIME, 2 * TIME], mass=50.0, events=jo.events.Node())

    a, area = np.array([[6900.0], [7000.0]]), np.linspace(1, 9, 4)
    found, expected = path_of(sharded(a, mesh, "x"), sharded(area, mesh, "y")), path_of(a, area)
    assert_split(found.states, expected.states, mesh, ("x", "y"))
    assert_split(found.events[0].times, expected.events[0].times, mesh, ("x", "y"))


def test_devices_takes_states_from_anywhere_and_keeps_the_result_apart():
    last = jax.device_put(STATES, DEVICES[-1])
    found = flown(last, devices=DEVICES)
    assert {shard.data.shape for shard in found.addressable_shards} == {(COUNT // len(DEVICES), 6)}
    np.testing.assert_allclose(found, by_kepler(STATES), atol=1e-5)
    uneven = flown(STATES[1:], devices=DEVICES)
    assert uneven.devices() == {DEVICES[0]}
    np.testing.assert_array_equal(uneven, np.asarray(found)[1:])


def test_a_gradient_through_devices_with_an_orbit_that_is_handed_over():
    states = np.vstack([STATES[:6], [7000.0, 0, 0, 0, 12.0, 0]])

    def shared(states, mu):
        return flown(states, mu, devices=DEVICES, method="multistep")

    found, expected = (jax.grad(loss_of(f), (0, 1))(states, MU) for f in (shared, by_kepler))
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-5), found, expected)


def test_one_bad_orbit_leaves_the_other_shards_alone():
    mesh = MESHES["auto"]
    states = sharded(np.where(np.arange(COUNT)[:, None] < COUNT // 2, jnp.nan, STATES), mesh, "x")
    path = jo.propagate(jo.Dynamics(forces.PointMass(MU)), states, TIME)
    assert path.ok.tolist() == [False] * 4 + [True] * 4
    np.testing.assert_allclose(np.asarray(path.states)[4:], by_kepler(STATES)[4:], atol=1e-5)
