import numpy as np
import pytest

import jaxorbit as jo
from jaxorbit import Status, forces, optimize, steering
from jaxorbit.elements import Classical, Conic

KEPLER, RADIUS = jo.Dynamics(forces.PointMass()), jo.constants.EARTH_RADIUS
START = jo.elements.to_state(Classical(RADIUS + 300))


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_residuals_have_names_and_units_and_a_plan_prints_as_a_table():
    burn = optimize.Free(forces.Impulse([0.02, -0.05, 0.01], frame="RTN", isp=300.0), "dv")
    targets = [
        optimize.Entry(120.0, optimize.Between(-0.05, -0.02)),
        optimize.Custom(lambda path, burns: burns[0].dv[0], 0.0),
    ]
    cut = optimize.burns(KEPLER, START, [burn], targets, mass=1000.0, max_iterations=2)
    plan = optimize.burns(KEPLER, START, [burn], targets, mass=1000.0, guess=cut)
    assert cut.status == Status.ITERATION_LIMIT and plan.ok
    assert list(plan.residuals.named)[1:] == ["Entry high flight_path_angle (rad)", "Custom value"]
    assert "Plan: OK" in repr(plan) and f"{1e3 * plan.dv:.3f} m/s" in repr(plan).splitlines()[2]


@pytest.mark.slow
@pytest.mark.parametrize("segments", [1, 4])
def test_a_bi_elliptic_transfer_from_rough_guesses(segments):
    dvs = np.array([[2.995, 0.71, -0.26]]) * [[1.01, 1.1, 0.9], [0.99, 0.88, 1.15]]
    times = np.array([[0.0, 300e3, 650e3], [0.0, 240e3, 749e3]])
    if segments > 1:
        dvs, times = dvs[0], times[0]
    burns = [
        optimize.Free(
            forces.Impulse(np.multiply.outer(dv, [0, 1, 0]), t, frame="RTN"), "dv", "time"
        )
        for dv, t in zip(dvs.T, times.T, strict=True)
    ]
    start, goal = jo.elements.to_state(Classical(7000.0)), optimize.Elements(a=140000.0, e=0)
    plan = optimize.burns(KEPLER, start, burns, goal, end=749356.0, segments=segments)
    assert plan.ok.all() and abs(plan.dv - 3.965413).max() < 1e-6
    again = jo.propagate(KEPLER.with_forces(*plan.burns), start, [749356.0], rtol=1e-13)
    assert abs(again.states[..., 0, :] - plan.trajectory.states[..., -1, :]).max() < 0.01


@pytest.mark.slow
def test_delta_v_of_burns_that_overlap_or_go_dark():
    def thrust(**engine):
        return forces.Thrust(force=100.0, duration=100.0, **engine)

    dynamics = jo.Dynamics(forces.PointMass(), epoch="2024-03-20")
    dark = forces.Thrust(force=1.0, isp=None, start=100.0, duration=5000.0, shadow="cylindrical")
    burns = [optimize.Free(thrust(isp=300.0), "throttle"), thrust(isp=300.0), dark]
    plan = optimize.burns(dynamics, START, burns, [], mass=1000.0, max_iterations=1)
    shadow = jo.events.Eclipse("cylindrical")
    again = jo.propagate(
        dynamics.with_forces(*plan.burns), START, [5100.0], mass=1000.0, events=shadow
    )
    enters, leaves = again.events[0].times[:2]
    left = 1000 - 2e4 / (300 * jo.constants.G0)
    expected = 0.3 * jo.constants.G0 * np.log(1000 / left) + 1e-3 * (5000 - leaves + enters) / left
    assert plan.dv == pytest.approx(float(expected), rel=1e-9)
