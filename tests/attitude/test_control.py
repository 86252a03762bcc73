import numpy as np
import pytest
from reference import worked
from scipy.linalg import expm

from jaxorbit import attitude

RPM = np.pi / 30


@pytest.mark.parametrize("damping", [0.0, 0.7, 1.0, 8.0])
def test_step_response_matches_the_matrix_exponential(damping):
    gains, times = attitude.pd_gains(2.0, damping, frequency=0.5), np.array([0.0, 3.0, 40.0])
    matrix = np.array([[0, 1], [-gains.kp / 2, -gains.kd / 2]])
    expected = [expm(matrix * t) @ [-0.8, 0.1] + [1, 0] for t in times]
    np.testing.assert_allclose(
        np.transpose(attitude.pd_response(gains, times, 1.0, angle=0.2, rate=0.1)),
        expected,
        atol=1e-12,
    )
    np.testing.assert_allclose(
        np.sort_complex(gains.poles), np.sort_complex(np.linalg.eigvals(matrix)), atol=1e-7
    )


@worked("kluever-13.1")
def test_jet_gains(x):
    g, torque = (
        attitude.pd_gains(x.inertia_kg_m2, x.zeta, kp=x.Kp_N_m_rad),
        2 * x.jet_force_N * x.arm_m,
    )
    found = {
        "torque_max_N_m": torque,
        "Kp_max_N_m_rad": torque / x.slew,
        "omega_n_rad_s": g.frequency,
    }
    return found | {
        "undamped_period_s": 2 * np.pi / g.frequency,
        "Kd_N_m_s_rad": g.kd,
        "settling_s": g.settling_time,
    }


@worked("kluever-13.2")
def test_spin_up(x):
    whole = attitude.inertia_from_spin_up(x.I_wheel_kg_m2, x.wheel_relative_rpm, x.body_rpm)
    return {"I3_kg_m2": whole, "I_sat_kg_m2": whole - x.I_wheel_kg_m2}


@worked("kluever-13.3")
def test_holding(x):
    h = attitude.Wheel(1.0, x.Km_N_m_A, x.Kb_V_s_rad, x.R_ohm, x.b_N_m_s_rad).holding(
        RPM * x.wheel_relative_rpm
    )
    return {
        "motor_torque_N_m": h.torque,
        "voltage_V": h.voltage,
        "back_emf_V": h.back_emf,
        "current_A": h.current,
    }


@worked("kluever-13.4")
def test_wheel_slews(x):
    wheel, times = (
        attitude.Wheel(
            x.I_wheel_kg_m2, x.Km_N_m_A, x.Kb_V_s_rad, x.R_ohm, x.b_N_m_s_rad, x.voltage_limit_V
        ),
        np.arange(0, 300, 0.1),
    )
    g = wheel.voltage_gains(
        x.I_sat_kg_m2, x.zeta, settling_time=np.array([x.settling_low_s, x.settling_high_s])
    )
    s, found = wheel.slew(x.I_sat_kg_m2, g, x.slew, times), {}
    assert s.ok.all() and s.voltage[1].min() == -28
    for k, tag in enumerate(("low", "high")):
        found |= {
            f"omega_n_{tag}_rad_s": g.frequency[k],
            f"Kp_{tag}_V_rad": g.kp[k],
            f"Kd_{tag}_V_s_rad": g.kd[k],
            f"voltage0_{tag}_V": s.voltage[k, 0],
        }
        found |= {
            f"wheel_peak_{tag}_rpm": s.wheel_rate[k].min() / RPM,
            f"t_peak_{tag}_s": times[s.rate[k].argmax()],
            f"sat_peak_{tag}_rpm": s.rate[k].max() / RPM,
        }
    return found


@worked("kluever-13.5")
def test_relay(x):
    torque = 2 * x.jet_force_N * x.arm_m
    h = attitude.jet_slew(
        x.inertia_kg_m2,
        torque,
        x.angle0 - x.angle_ref,
        np.radians(x.rate0_deg_s),
        8.0,
        dead_zone=x.dead_zone_rad2_s2,
        step=float(x.step_s),
    )
    alpha = (h.rate[1] - h.rate[0]) / x.step_s
    assert abs(h.error[-1]) < 1.1 * x.dead_zone_rad2_s2 / alpha
    found = {
        "torque_N_m": h.torque[0],
        "alpha_rad_s2": alpha,
        "dead_band_rad": x.dead_zone_rad2_s2 / alpha,
    }
    return found | {
        "t_reverse_s": h.times[np.argmax(h.torque < 0)],
        "t_jets_off_s": h.times[np.argmax((h.torque == 0) & (h.times > 3))],
    }


@worked("kluever-13.6")
def test_bang_bang(x):
    alpha = 2 * x.jet_force_N * x.arm_m / x.inertia_kg_m2
    b = attitude.bang_bang(x.angle0 - x.angle_ref, np.radians(x.rate0_deg_s), alpha)
    found = {
        "C_rad2_s2": alpha * b.switch_error - b.switch_rate**2 / 2,
        "switch_error_rad": b.switch_error,
        "switch_rate_rad_s": b.switch_rate,
    }
    return found | {
        "switch_rate_deg_s": np.degrees(b.switch_rate),
        "t_switch_s": b.switch_time,
        "t_brake_s": b.duration - b.switch_time,
        "t_total_s": b.duration,
    }


@worked("kluever-13.7")
def test_nutation_control(x):
    rate = x.omega_rad_s * np.array(
        [
            np.sin(x.gamma0) * np.cos(x.transverse_phase),
            np.sin(x.gamma0) * np.sin(x.transverse_phase),
            np.cos(x.gamma0),
        ]
    )
    h = attitude.nutation_control(
        x.inertia_kg_m2,
        rate,
        x.jet_force_N * x.jet_height_m * np.array([1, 2]),
        20.0,
        dead_zone=x.dead_zone_rad_s,
    )
    first, last = (attitude.coning(x.inertia_kg_m2, w) for w in (rate, h.rate[-1]))
    found = {
        "spin_rad_s": h.rate[-1, 2],
        "a_kg_m2_s": first.coning_rate * x.inertia_kg_m2[0],
        "omega1_0_rad_s": h.rate[0, 0],
        "omega2_0_rad_s": h.rate[0, 1],
    }
    found |= {
        "nutation0_deg": np.degrees(first.nutation),
        "H0_kg_m2_s": first.momentum,
        "H_final_kg_m2_s": last.momentum,
    }
    return found | {"t_damped_s": h.times[np.argmax(~h.torque.any(axis=1))]}
