import jax
import numpy as np
import pytest
from cislunar import LYAPUNOV, MOON, ORBITS, column
from reference import LEO, central_difference

import jaxorbit as jo
from jaxorbit import Status, threebody

STATE, PERIOD = np.array(LYAPUNOV["state0"]), LYAPUNOV["period"]


def corrected(cases):
    return threebody.correct(column("state0", cases), column("period", cases), MOON)


def test_manifolds_cross_the_moons_plane_where_the_references_do():
    cases = [*ORBITS[13:15], ORBITS[30]]  # the last is stable
    flights = [case["unstable_manifold"] for case in cases[:2]]
    stop = threebody.Plane("x", 1 - MOON, terminal=True)
    phases = sorted({flight["phase"] for flight in flights} | {0.5})
    sizes = [flight["size"] for flight in flights] + [1e-5]
    path = threebody.manifolds(
        corrected(cases), [6.0], MOON, phases=phases, size=sizes, events=stop
    )
    for k, flight in enumerate(flights):
        place = (k, 0, 0, phases.index(flight["phase"]))
        assert path.status[place] == Status.EVENT
        assert path.end_time[place] == pytest.approx(flight["crossing_time"], abs=1e-7)
        np.testing.assert_allclose(path.end_state[place], flight["crossing_state"], atol=1e-7)
    # From a point on the x axis, the stable manifold is the mirror image of the unstable one.
    unstable, stable = path.end_state[0, :, 0, phases.index(0.5)]
    np.testing.assert_allclose(stable, unstable * np.array([1, -1, 1, -1, 1, -1]), atol=1e-7)
    assert (path.status[2] == Status.NO_SOLUTION).all()


def test_one_stable_orbit_has_no_manifold_to_give():
    stable = threebody.PeriodicOrbit(STATE, *np.ones(2), np.eye(6), np.int32(0))
    with pytest.raises(ValueError, match="no real eigenvalue"):
        threebody.manifold_states(stable, MOON)


def test_a_section_of_a_periodic_orbit_is_one_point():
    dro = ORBITS[30]
    found = threebody.section(
        dro["state0"], 3.2 * dro["period"], MOON, threebody.Plane("y", direction=1)
    )
    assert found.number == 3 and found.ok and np.isnan(found.times[3:]).all()
    np.testing.assert_allclose(
        found.times[:3], dro["period"] * np.array([0.5, 1.5, 2.5]), atol=1e-9
    )
    assert np.ptp(found.states[:3], axis=0).max() < 1e-9
    assert len(found.to_pandas()) == 3


def test_events_find_the_periapsis_and_have_derivatives():
    own = jo.events.Custom(lambda t, state, mass: state[1], terminal=True, direction=-1)

    def flown(speed):
        start = STATE + speed * np.eye(6)[4]
        return threebody.propagate(start, [PERIOD], MOON, events=[threebody.Periapsis(), own])

    def end_time(speed):
        return flown(speed).end_time

    assert flown(0.0).status == Status.EVENT
    assert end_time(0.0) == pytest.approx(PERIOD / 2, abs=1e-9)
    assert jax.grad(end_time)(0.0) == pytest.approx(
        central_difference(end_time, 0.0, 1e-5), rel=1e-6
    )
    passage = threebody.propagate(STATE, [0.7 * PERIOD], MOON, events=threebody.Periapsis()).events[
        0
    ]
    distances = np.linalg.norm(passage.states[:, :3] - np.array([1 - MOON, 0, 0]), axis=-1)
    assert 384400 * np.nanmin(distances) == pytest.approx(LYAPUNOV["min_distance_to_secondary_km"])


def test_the_jacobi_constant_falls_by_twice_the_work_of_a_thrust():
    thrusts = np.array([[0.01, -0.02, 0.005], [0.0, 0.0, 0.0]])
    ends = threebody.propagate(STATE, [1.0], MOON, thrust=thrusts).end_state
    change = threebody.jacobi(ends, MOON) - LYAPUNOV["jacobi"]
    np.testing.assert_allclose(change, -2 * np.sum(thrusts * (ends - STATE)[:, :3], -1), atol=1e-11)

    def spring(t, state):
        return -0.1 * state[:3]

    end = threebody.propagate(STATE, [1.0], MOON, thrust=spring).end_state
    change = threebody.jacobi(end, MOON) - LYAPUNOV["jacobi"]
    np.testing.assert_allclose(change, 0.1 * np.sum(end[:3] ** 2 - STATE[:3] ** 2), atol=1e-11)


def test_an_event_of_the_other_problem_is_refused():
    with pytest.raises(TypeError, match=r"threebody\.Plane"):
        threebody.propagate(STATE, [1.0], MOON, events=jo.events.Periapsis())
    with pytest.raises(TypeError, match=r"take one from jo\.events"):
        jo.propagate(jo.Dynamics(jo.forces.PointMass()), LEO, [1.0], events=threebody.Plane("x"))
