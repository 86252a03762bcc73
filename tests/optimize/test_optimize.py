import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxorbit as jo
from jaxorbit import Status, forces, optimize, steering
from jaxorbit.elements import Classical, Conic

KEPLER, RADIUS = jo.Dynamics(forces.PointMass()), jo.constants.EARTH_RADIUS
START = jo.elements.to_state(Classical(RADIUS + 300))


def hock_schittkowski_71(x):
    return optimize.Objective(
        x[0] * x[3] * x[:3].sum() + x[2], zero=x @ x - 40, nonpositive=25 - x.prod()
    )


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.lbfgs()])
def test_a_published_problem_with_any_optimizer(optimizer):
    best = optimize.minimize(
        hock_schittkowski_71, np.array([1.0, 5, 5, 1]), low=1.0, high=5.0, optimizer=optimizer
    )
    assert best.ok and best.objective.cost == pytest.approx(17.0140173, abs=1e-6)
    np.testing.assert_allclose(best.params, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-3)
    assert abs(best.objective.zero) < 1e-9 and best.objective.nonpositive < 1e-9


def test_a_batch_with_an_impossible_and_a_nan_member():
    def solve(level):
        return optimize.minimize(
            lambda p: optimize.Objective(p["x"].sum(), zero=p["x"] @ p["x"] - level),
            {"x": np.array([1.0, 0.2])},
        )

    best = jax.vmap(solve)(jnp.array([2.0, -1.0, np.nan]))
    assert list(best.status) == [Status.OK, Status.NO_SOLUTION, Status.INVALID_INPUT]
    np.testing.assert_allclose(best.params["x"][0], [-1, -1], atol=1e-3)


@pytest.mark.slow
def test_optimised_steering_beats_the_three_fixed_laws():
    def thrust(law, duration=500.0):
        return forces.Thrust(force=400.0, isp=300.0, duration=duration, steering=law)

    free = optimize.Free(thrust(steering.Nodes(pitch=np.zeros(8))), "duration", "steering.pitch")
    plan = optimize.burns(
        KEPLER, START, [free], [optimize.Apoapsis(500.0)], cost="propellant", mass=4000.0
    )
    assert (
        plan.ok and abs(Conic.from_state(plan.trajectory.states[-1]).apoapsis - RADIUS - 500) < 1e-3
    )
    sweep = Conic(RADIUS + 300).mean_motion * plan.end / 2
    for law in (
        steering.AlongVelocity(),
        steering.LocalHorizontal(),
        steering.LinearPitch(-sweep, sweep),
    ):
        end = jo.propagate(
            KEPLER.with_forces(thrust(law, plan.end)), START, [plan.end], mass=4000.0
        ).states[0]
        assert Conic.from_state(end).apoapsis - RADIUS < 500  # the same propellant falls short


def test_a_deorbit_with_a_range_of_entry_angles_takes_the_shallowest():
    burn = optimize.Free(forces.Impulse([0.02, -0.05, 0.01], frame="RTN", isp=300.0), "dv")
    steepest, shallowest = np.radians([-3.0, -1.5])
    targets = [
        optimize.Entry(120.0, optimize.Between(steepest, shallowest)),
        optimize.Custom(lambda path, burns: burns[0].dv[0], 0.0),
    ]
    plan = optimize.burns(KEPLER, START, [burn], targets, mass=1000.0)
    expected = jo.maneuvers.deorbit(RADIUS + 300, RADIUS + 120, shallowest).dv
    assert (
        plan.ok
        and plan.delta_v == pytest.approx(float(expected), abs=1e-7)
        and abs(plan.residuals[0]).max() < 1e-9
    )
    assert plan.propellant == pytest.approx(
        float(jo.rocket.burn(plan.delta_v, 1000.0, 300.0).propellant)
    )


@pytest.mark.slow
def test_least_time_with_free_throttle_start_and_end():
    burn = forces.Thrust(
        force=10.0,
        isp=None,
        start=20.0,
        duration=100.0,
        throttle=0.5,
        steering=steering.Inertial([1, 0, 0]),
    )
    plan = optimize.burns(
        jo.Dynamics(forces.PointMass(0.0)),
        [1.0, 0, 0, 0, 0.01, 0],
        [optimize.Free(burn, "start", "duration", "throttle")],
        [optimize.Custom(lambda path, burns: path.states[-1, 0], 3.0)],
        cost="time",
        end=300.0,
        free_end=True,
        mass=100.0,
    )
    assert (
        plan.ok
        and plan.end == pytest.approx(200.0, abs=0.01)
        and plan.burns[0].throttle == pytest.approx(1, abs=1e-5)
    )


def test_mistakes():
    impulse = forces.Impulse([0, 0.1, 0])
    with pytest.raises(ValueError, match="it has dv, time"):
        optimize.Free(impulse, "duration")
    with pytest.raises(ValueError, match="Nothing is free"):
        optimize.burns(KEPLER, START, [impulse], [optimize.Periapsis(300)])
    with pytest.raises(ValueError, match="radians"):
        optimize.Elements(i=28.5)
