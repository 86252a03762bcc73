import numpy as np
import pytest
from reference import distance, worked, xyz
from scipy.linalg import expm

import jaxorbit as jo
from jaxorbit import relative

TARGET = jo.elements.to_state(jo.elements.Classical(7000.0, 0.0, 0.9, 1.0, 0.0, 2.0))
N, NEAR = (
    float(jo.elements.Conic(7000.0).mean_motion),
    np.array([0.3, -1.0, 0.2, 1e-4, -2e-4, 3e-4]),
)


def test_solution_with_thrust_matches_the_matrix_exponential():
    a = np.zeros((9, 9))
    a[:6, 3:] = np.eye(6)
    a[3, [0, 4]], a[4, 3], a[5, 2] = [3 * N * N, 2 * N], -2 * N, -N * N
    push = np.array([1e-7, -2e-7, 3e-7])
    np.testing.assert_allclose(
        relative.propagate(NEAR, 4000.0, N, acceleration=push),
        (expm(4000 * a) @ np.r_[NEAR, push])[:6],
        rtol=1e-10,
    )


@pytest.mark.parametrize("curvilinear", [False, True])
def test_conversions_invert_and_a_rendezvous_arrives(curvilinear):
    chaser = relative.to_inertial(NEAR, TARGET, curvilinear=curvilinear)
    np.testing.assert_allclose(
        relative.from_inertial(chaser, TARGET, curvilinear=curvilinear), NEAR, atol=1e-11
    )
    plan = relative.rendezvous(NEAR, 2000.0, N)
    end = jo.propagate(
        jo.Dynamics(jo.forces.PointMass(), *plan.impulses()), chaser, [2000.0]
    ).states[0]
    there = jo.kepler.propagate(TARGET, 2000.0)
    assert distance(end, there) < 2e-3 and np.linalg.norm(end[3:] - there[3:]) < 2e-6


def test_singular_times():
    times = relative.singular_times(N)
    np.testing.assert_allclose(
        times * N / (2 * np.pi), [1, 1.4067, 2, 2.4453, 3, 3.4612], atol=1e-4
    )
    assert (relative.rendezvous(NEAR, times, N).status == jo.Status.SINGULAR).all()
    assert list(relative.rendezvous([NEAR, NEAR * [1, 1, 0, 1, 1, 0]], np.pi / N, N).ok) == [
        False,
        True,
    ]


def target(x):
    return jo.elements.Conic(x.R + x.altitude_km, mu=x.mu)


def named(state):
    return xyz("{}_km", state) | xyz("{}dot_km_s", state[3:])


@worked("kluever-8.1")
def test_lower_orbit(x):
    states = jo.elements.to_state(
        jo.elements.Classical(
            np.array([x.r_chaser_km, x.r_target_km]), nu=np.array([x.dtheta0, 0])
        ),
        x.mu,
    )
    n = jo.elements.Conic(x.r_target_km, mu=x.mu).mean_motion
    start = relative.drifting(*relative.from_inertial(*states, curvilinear=True)[:2], n)
    return (
        named(relative.propagate(start, x.t_s, n))
        | xyz("{}0_km", start)
        | {"n_rad_s": n, "ydot0_km_s": start[4]}
    )


@worked("kluever-8.2")
def test_radial_release(x):
    half, whole = relative.propagate(
        np.r_[x.r0_km, x.v0_km_s], target(x).period * np.array([0.5, 1]), target(x).mean_motion
    )
    return named(whole) | {
        "y_half_period_km": half[1],
        "n_rad_s": target(x).mean_motion,
        "period_s": target(x).period,
    }


@worked("kluever-8.3")
def test_drift(x):
    forward, backward = relative.propagate(
        np.c_[np.zeros((2, 3)), [x.v0_forward_km_s, x.v0_backward_km_s]],
        target(x).period,
        target(x).mean_motion,
    )
    return {
        "x_1rev_km": forward[0],
        "y_1rev_forward_km": forward[1],
        "y_1rev_backward_km": backward[1],
    }


@worked("kluever-8.4")
def test_quarter_period(x):
    n, tof = target(x).mean_motion, x.tof_periods * target(x).period
    phi, plan = relative.stm(tof, n), relative.rendezvous(np.r_[x.r0_km, 0, 0, 0], tof, n)
    found = {
        "n_rad_s": n,
        "tof_s": tof,
        "phi11_21": phi[1, 0],
        "phi12_11_s": phi[0, 3],
        "phi12_12_s": phi[0, 4],
        "phi12_22_s": phi[1, 4],
    }
    return found | xyz("{}dot0_km_s", plan.v1) | xyz("{}dot_arrival_km_s", plan.v2)


@worked("kluever-8.5")
def test_from_ahead(x):
    y = target(x).a * x.dtheta0
    plan = relative.rendezvous([0, y, 0, 0, 0, 0], x.tof_s, target(x).mean_motion)
    found = {"y0_km": y, "dv0_m_s": 1e3 * np.linalg.norm(plan.dv1), "dv_total_m_s": 1e3 * plan.dv}
    return (
        found
        | xyz("dv0_{}_km_s", plan.dv1)
        | xyz("dvf_{}_km_s", plan.dv2)
        | {"propellant_kg": jo.rocket.burn(plan.dv, x.m0_kg, x.isp_s).propellant}
    )


@worked("kluever-8.6")
def test_two_flight_times(x):
    plan, revs = (
        relative.rendezvous(
            [0, target(x).a * x.dtheta0, 0, 0, 0, 0], 60 * x.tof_min, target(x).mean_motion
        ),
        60 * x.tof_min / target(x).period,
    )
    found = {
        "period_s": target(x).period,
        "revs_250": revs[0],
        "revs_274": revs[1],
        "elevation_250_deg": np.degrees(np.arctan2(*plan.dv1[0, :2])),
    }
    return found | xyz("{}dot0_274_km_s", plan.v1[1]) | xyz("{}dot_arrival_274_km_s", plan.v2[1])
