import numpy as np
import pytest
from reference import worked
from scipy.integrate import solve_ivp

from jaxorbit import atmosphere, elements, rocket
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS, G0

test_6_1 = worked("kluever-6.1")(
    lambda x: {"mp_kg": rocket.burn(x.dv_m_s / 1e3, x.m0_kg, x.isp_s).propellant}
)
test_6_3 = worked("kluever-6.3")(
    lambda x: {
        "mdot_kg_s": rocket.mass_flow(x.thrust_N, x.isp_s),
        "t_burn_s": rocket.burn_time(x.mp_kg, x.thrust_N, x.isp_s),
    }
)


@worked("kluever-6.2")
def test_escape(x):
    circular, escape = (
        f(x.R + x.alt_km, mu=x.mu) for f in (elements.circular_speed, elements.escape_speed)
    )
    assert abs(rocket.c3(x.R + x.alt_km, escape, mu=x.mu)) < 1e-12
    liquid, solid = rocket.burn(
        escape - circular, x.m0_kg, [x.isp_liquid_s, x.isp_solid_s]
    ).propellant
    return {
        "v_circ_km_s": circular,
        "v_esc_km_s": escape,
        "dv_km_s": escape - circular,
        "mp_liquid_kg": liquid,
        "mp_solid_kg": solid,
    }


def ideal(x):
    return 1e3 * rocket.delta_v(x.m0_kg, x.m0_kg - x.mp_kg, x.isp_s)


def turning(x):
    return 1e3 * rocket.rotation_speed(x.lat, radius=x.r_km, rotation=x.omega_rad_s)


test_6_4 = worked("kluever-6.4")(
    lambda x: {"dv_ideal_m_s": ideal(x), "loss_m_s": ideal(x) - x.dv_actual_m_s}
)


@worked("kluever-6.5")
def test_gravity_loss(x):
    loss = 1e3 * rocket.gravity_loss(x.t_s, np.arcsin(x.sin_gamma))
    return {"gravity_loss_m_s": loss, "drag_loss_m_s": x.total_loss_m_s - loss}


@worked("kluever-6.6")
def test_second_stage(x):
    t = np.linspace(*x.t_s, 2000)
    loss = 1e3 * rocket.gravity_loss(t, np.arcsin(x.sin_gamma_amplitude * np.exp(-t / x.tau_s)))
    speed = x.v1_m_s + ideal(x) - loss
    found = {"dv_ideal_m_s": ideal(x), "gravity_loss_m_s": loss, "dv_actual_m_s": ideal(x) - loss}
    return found | {
        "v_rel_m_s": speed,
        "v_rotation_m_s": turning(x),
        "v_inertial_m_s": speed + turning(x),
    }


@worked("kluever-6.7")
def test_two_stages(x):
    s = rocket.staging(
        x.isp_s,
        x.m_struct_kg,
        x.mp_kg,
        x.payload_kg,
        losses=(x.gravity_loss_m_s + x.drag_loss_m_s) / 1e3,
    )
    found = {
        f"dv_{name}{k + 1}_m_s": 1e3 * dv[k]
        for name, dv in (("ideal", s.ideal_dv), ("actual", s.dv))
        for k in (0, 1)
    }
    return found | {
        "m0_kg": s.initial_mass[0],
        "v_rel_m_s": 1e3 * s.total_dv,
        "v_inertial_m_s": 1e3 * s.total_dv + turning(x),
    }


@worked("kluever-7.3")
def test_circularizing(x):
    b = rocket.burn(x.dv_m_s / 1e3, x.m0_kg, x.isp_s, x.thrust_N)
    assert rocket.thrust(rocket.mass_flow(x.thrust_N, x.isp_s), x.isp_s) == pytest.approx(
        x.thrust_N
    )
    return {"mp_kg": b.propellant, "mdot_kg_s": b.propellant / b.duration, "t_burn_s": b.duration}


def test_optimal_staging_beats_every_other_split():
    isp, ratio = np.array([300.0, 450.0]), np.array([0.08, 0.12])
    best, first = rocket.optimal_staging(9.0, isp, ratio, 1000.0), np.linspace(2, 5, 3001)
    n = np.exp(np.c_[first, 9 - first] / (1e-3 * G0 * isp))
    assert best.total_dv == pytest.approx(9.0)
    assert best.initial_mass[0] == pytest.approx(
        1000 * np.prod((1 - ratio) * n / (1 - ratio * n), axis=1).min(), rel=1e-6
    )


def test_ascent_matches_a_cartesian_flight_and_its_losses_add_up():
    stages = [290.0, 420.0], [2.5e4, 4e3], [3e5, 6e4], 8e3
    force, air = [5.5e6, 8e5], atmosphere.Exponential(1.225, 0.0, 7.2)
    a = rocket.ascent(
        force, *stages, kick_time=15.0, kick_angle=np.array([0.03, 0.6]), area=12.0, atmosphere=air
    )
    assert list(a.ok) == [True, False]
    assert a.speed[0, -1] + a.gravity_loss[0, -1] + a.drag_loss[0, -1] == pytest.approx(
        float(rocket.staging(*stages).total_dv), rel=1e-9
    )

    def rates(t, y, k):
        r, speed = np.linalg.norm(y[:2]), np.linalg.norm(y[2:4])
        push = 1e-3 * force[k] - 500 * 1.225 * np.exp((EARTH_RADIUS - r) / 7.2) * speed**2 * 6
        return [
            *y[2:4],
            *(push / y[4] * y[2:4] / speed - EARTH_MU * y[:2] / r**3),
            -force[k] / (G0 * stages[0][k]),
        ]

    y, (first, second) = (
        np.array([EARTH_RADIUS, 0, 1e-12, 0, 3.97e5]),
        rocket.burn_time(stages[2], force, stages[0]),
    )
    for k, span in ((0, 15.0), (0, first - 15), (1, second)):
        y = solve_ivp(rates, (0, span), y, "DOP853", args=(k,), rtol=1e-12, atol=1e-14).y[:, -1]
        y[2:] = (
            y[2] * np.array([np.cos(0.03), np.sin(0.03), y[4] / y[2]])
            if span == 15
            else y[2:] - [0, 0, stages[1][k]]
        )
    np.testing.assert_allclose(
        [a.altitude[0, -1], a.speed[0, -1]],
        [np.linalg.norm(y[:2]) - EARTH_RADIUS, np.linalg.norm(y[2:4])],
        rtol=1e-7,
    )
