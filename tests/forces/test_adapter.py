"""The adapter and the tuned kernels give what a force's own method gives for one point."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, MOLNIYA

import jaxorbit as jo
from jaxorbit import accelerations, atmosphere, forces
from jaxorbit._core.backend.xla import lanewise
from jaxorbit.propagation._adapter import adapt

STATES = np.array([LEO, MOLNIYA, [0, 0, 6700.0, 7.6, 0, 0]])
TABLE = np.arange(12.0).reshape(4, 3) ** 2


def mixed_operations(vector, number, own, common):
    """Some have a rule of their own, and the others go through vmap."""
    matrix = jnp.outer(vector, own) + common
    row = jnp.take(TABLE, jnp.clip(number, 0, 3).astype(int), axis=0)
    looped = jax.lax.fori_loop(0, 3, lambda k, x: x * number + vector[k], 1.0)
    chosen = jax.lax.cond(number > 1, jnp.sin, jnp.cos, own[0])
    costly = sum(jnp.tanh(k * number) for k in range(30))
    return [
        jnp.cross(vector, own) / jnp.linalg.norm(vector) * costly,
        jnp.stack([matrix @ vector, matrix.T.sum(axis=0), row], axis=1),
        jnp.concatenate([matrix[::2].ravel(), jnp.where(own > 0, looped, chosen), jnp.ones(1)]),
        jnp.tile(vector, 7).sum() + matrix.max() + jnp.sum(vector > 0),
        own[1] * common[0],
        jnp.searchsorted(np.linspace(-3, 3, 40), number, method="compare_all") + 1,
        common.sum(),
    ]


@pytest.mark.parametrize("nodes, lanes", [(4, 5), (1, 3), (3, 1), (1, 1)])
def test_lanewise_evaluation_is_vmap(nodes, lanes):
    rng = np.random.default_rng(nodes)
    shapes = (nodes, 3, lanes), (nodes, 1), (1, 3, lanes), (3,)
    vector, number, own, common = (2 * rng.normal(size=shape) for shape in shapes)
    traced = jax.make_jaxpr(mixed_operations)(common, 1.0, common, common)
    ours = jax.jit(lambda *given: lanewise.evaluate(traced.jaxpr, traced.consts, given))
    over_lanes = jax.vmap(mixed_operations, (-1, None, -1, None), -1)
    mapped = jax.jit(jax.vmap(over_lanes, (0, 0, None, None)))(vector, number[:, 0], own[0], common)
    for found, expected in zip(ours(vector, number, own, common), mapped, strict=True):
        np.testing.assert_allclose(np.broadcast_to(found, expected.shape), expected, rtol=1e-12)
        assert found.dtype == expected.dtype


def test_a_custom_derivative_whose_rule_would_move_the_lanes():
    @jax.custom_jvp
    def cubed(x):
        return x**3

    cubed.defjvp(lambda x, dx: (cubed(*x), jnp.where(x[0] > 9, 0.0, 3 * x[0] ** 2) * dx[0]))
    traced = jax.make_jaxpr(cubed)(np.ones(3))
    x = np.random.default_rng(0).normal(size=(2, 3, 3))
    function = jax.jit(lambda x: lanewise.evaluate(traced.jaxpr, traced.consts, [x])[0])
    np.testing.assert_allclose(jax.jvp(function, (x,), (np.ones_like(x),))[1], 3 * x**2)


def plain(kind):
    """A subclass with a method of its own, so that no kernel stands in for it."""

    def acceleration(self, t, state, mass, around):
        return kind.acceleration(self, t, state, mass, around)

    return type(f"Plain{kind.__name__}", (kind,), {"acceleration": acceleration})


THERMOSPHERE = {"area": 4.0, "atmosphere": atmosphere.Jacchia70(atmosphere.ConstantWeather())}


@pytest.mark.parametrize(
    "kind, options",
    [
        (forces.PointMass, {}),
        (forces.Zonal, {}),
        (forces.Gravity, {"degree": 8, "order": 5}),
        pytest.param(forces.Drag, THERMOSPHERE, marks=pytest.mark.slow),
    ],
)
def test_a_tuned_kernel_is_its_plain_function(kind, options):
    tuned, untuned = kind(**options), plain(kind)(**options)
    assert adapt(tuned, "earth").traced is None and adapt(untuned, "earth").traced is not None
    central = [forces.PointMass()] if kind is forces.Drag else []
    found, expected = (
        jo.Dynamics(*central, force, epoch=EPOCH).accelerations(900.0, STATES, 50.0)[:, -1]
        for force in (tuned, untuned)
    )
    assert (abs(found - expected) <= 1e-13 * np.linalg.norm(expected, axis=1)[:, None]).all()


def test_a_built_in_force_is_a_force_and_can_be_called_for_one_point():
    kinds = [getattr(forces, name) for name in forces.__all__]
    others = {forces.Needs, forces.Plates, forces.Surroundings, forces.sunlight}
    assert all(issubclass(kind, forces.Force) for kind in set(kinds) - others)
    found = forces.Zonal().acceleration(0.0, LEO, np.nan)
    np.testing.assert_array_equal(found, accelerations.zonal(LEO[:3]))
    with pytest.raises(ValueError, match="asks its surroundings for 'moon'"):
        forces.ThirdBody("moon").acceleration(0.0, LEO, np.nan)


def test_a_subclass_of_the_central_body_is_not_taken_for_its_parent():
    class Weightless(forces.Zonal):
        def acceleration(self, t, state, mass):
            return 0.1 * super().acceleration(t, state, mass)

    dynamics = jo.Dynamics(Weightless([0.0]))
    expected = jo.kepler.propagate(LEO, 600.0, 0.1 * jo.constants.EARTH_MU)
    np.testing.assert_allclose(jo.propagate(dynamics, LEO, 600.0).states, expected, atol=1e-7)
