import jax
import numpy as np
import pytest
from reference import central_difference, distance, worked
from scipy.integrate import solve_ivp

import jaxorbit as jo
from jaxorbit import Status, entry
from jaxorbit.atmosphere import Exponential

G = 9.80665e-3
START = entry.FlightState(120.0, 7.6, -0.03, 0.9, 0.4, 1.0)
SHUTTLE = entry.Vehicle(82000.0, 250.0, 0.8, 1.1)


@pytest.mark.slow
def test_flight_path_equations_cartesian_flight_and_an_inertial_force_agree():
    times, controls = (
        np.linspace(0, 1200, 7),
        {"bank": entry.Schedule([0, 600, 1200], [0.9, 0.9, -0.5])},
    )
    path = entry.propagate(SHUTTLE, START, times, **controls)
    rates = jax.jit(
        lambda t, y: jax.numpy.stack(entry.rates(SHUTTLE, entry.FlightState(*y), t, **controls))
    )
    angles = solve_ivp(rates, (0, 1200), START, "DOP853", times, rtol=1e-11, atol=1e-11).y
    assert (
        path.ok
        and distance(
            *(entry.to_inertial(s, entry.EARTH) for s in (path.states, entry.FlightState(*angles)))
        )
        < 1e-3
    )

    def inertial(t, y):
        air = y[3:] - np.cross([0, 0, entry.EARTH.rotation], y[:3])
        right, bank = (
            np.cross(air, y[:3]) / np.linalg.norm(np.cross(air, y[:3])),
            np.interp(t, [600, 1200], [0.9, -0.5]),
        )
        lift = np.cos(bank) * np.cross(right, air) + np.sin(bank) * right * np.linalg.norm(air)
        drag = (
            500
            * float(density(np.linalg.norm(y[:3]) - entry.EARTH.radius))
            * np.linalg.norm(air)
            * 200
            / 82000
        )
        return np.r_[
            y[3:], drag * (1.1 * lift - air) - entry.EARTH.mu * y[:3] / np.linalg.norm(y[:3]) ** 3
        ]

    density = jax.jit(entry.EARTH.atmosphere.density_at)
    states = solve_ivp(
        inertial,
        (0, 1200),
        entry.to_inertial(START, entry.EARTH),
        "DOP853",
        times,
        rtol=1e-12,
        atol=1e-11,
    ).y.T
    assert (
        distance(
            states,
            entry.to_inertial(path.states, entry.EARTH, sidereal_time=entry.EARTH.rotation * times),
        )
        < 1e-3
    )
    np.testing.assert_allclose(entry.from_inertial(states[0], entry.EARTH), START, atol=1e-11)


@pytest.mark.parametrize("planet", [entry.EARTH, entry.MARS, entry.VENUS])
def test_a_steep_capsule_meets_the_ballistic_closed_form_and_stops(planet):
    state = entry.FlightState(200.0, 7.0, np.array([-1.2, -np.pi / 2, np.nan]), latitude=np.pi / 2)
    path = entry.propagate(
        entry.Vehicle(50.0, 1.0), state, np.arange(0, 60, 0.02), planet=planet, stop_speed=1.0
    )
    assert list(path.status) == [Status.EVENT, Status.EVENT, Status.INVALID_INPUT]
    np.testing.assert_allclose(path.end_state.speed[:2], 1.0)
    air = Exponential(1.225, 0.0, 7.0) if planet is entry.EARTH else planet.atmosphere
    closed = entry.Ballistic(
        7.15, state.flight_path_angle[:2], 50.0, atmosphere=air
    ).peak_deceleration
    np.testing.assert_allclose(np.nanmax(path.load[:2], axis=1) * G, closed.deceleration, rtol=0.1)
    np.testing.assert_allclose(
        np.nansum(path.heat_rate[:2], axis=1) * 0.02, path.end_heat_load[:2], rtol=1e-3
    )


def test_thrust_feedback_and_a_skip_out():
    craft = entry.Vehicle(
        1000.0,
        5.0,
        aerodynamics=lambda attack, speed, altitude: (3 * attack, 0.3 + attack**2),
        isp=300.0,
        dry_mass=[0.0, 990.0],
    )
    hold = entry.Feedback(lambda t, state, k: 0.3 - k * state.flight_path_angle, 1.0)
    path = entry.propagate(
        craft,
        START._replace(flight_path_angle=-0.1),
        [20.0, 2000.0],
        attack=hold,
        thrust=980.665,
        exit_altitude=120.0,
    )
    assert list(path.status) == [Status.EVENT, Status.OUT_OF_PROPELLANT] and path.end_time[
        1
    ] == pytest.approx(30.0)
    assert path.end_state.flight_path_angle[0] > 0 and path.mass[0, 0] == pytest.approx(
        1000 - 20 / 3
    )


@pytest.mark.long
def test_gradient_of_the_landing_point():
    def left(bank):
        return entry.propagate(
            SHUTTLE,
            START,
            [4000.0],
            bank=entry.Schedule([1.0, 4.0, 7.0], bank, "speed"),
            stop_altitude=20.0,
            rtol=1e-12,
        ).crossrange

    bank = np.array([-0.3, -0.7, -0.9])
    assert left(bank) > 500
    np.testing.assert_allclose(
        jax.grad(left)(bank), central_difference(left, bank, 1e-3), rtol=1e-5
    )


def test_corridor_and_range():
    corridor = entry.drag_corridor(
        4.0, 1.1, 410.0, max_load=2.2, max_dynamic_pressure=16400.0, max_heat_rate=5e5
    )
    assert (
        corridor.load == pytest.approx(2 * G)
        and corridor.pressure == pytest.approx(0.04)
        and corridor.upper == min(corridor[1:])
    )
    density = 2e-3 * corridor.heating * 410 / 16
    assert 1.7415e-4 * density**0.5 * 4000.0**3 == pytest.approx(5e5)
    glide = entry.range_to_go(lambda v: entry.drag_corridor(v, 1.1, 410.0).glide, [7.0, 5.0, 1.0])
    assert glide == pytest.approx(float(entry.Glide(1.1, 410.0).range(7.0, 1.0)), rel=1e-10)
    assert entry.Ballistic(7.0, -0.1, 300.0, friction=0.002).heat_load() == pytest.approx(
        0.25 * 0.002 * 300 * 7000**2
    )


def air(x):
    return Exponential(x.rho0_kg_m3, 0.0, 1 / x.beta_per_km)


def ballistic(x):
    return x.mass_kg / (
        x.CD * (x.area_m2 if hasattr(x, "area_m2") else np.pi * x.diameter_m**2 / 4)
    )


def critical(point):
    return {"h_crit_km": point.altitude, "v_crit_km_s": point.speed}


def vostok(x):
    return entry.Ballistic(x.v_entry_km_s, x.gamma_entry, ballistic(x), atmosphere=air(x))


def glide(x, bank):
    return entry.Glide(x.L_over_D, ballistic(x), bank, atmosphere=air(x), radius=x.r0_km)


def skip(x, bank):
    return entry.Skip(
        x.v_entry_km_s, x.gamma_entry, x.L_over_D, ballistic(x), bank, atmosphere=air(x)
    )


def by_altitude(solution, altitudes):
    found = {}
    for h in altitudes:
        point = solution.at(h)
        found |= {
            f"v_{h:.0f}km_km_s": point.speed,
            f"v_{h:.0f}km_m_s": 1e3 * point.speed,
            f"decel_{h:.0f}km_g0": point.deceleration / G,
        }
    return found | {"ballistic_coeff_kg_m2": solution.ballistic_coefficient}


@worked("kluever-11.1")
def test_vostok(x):
    peak = vostok(x).peak_deceleration
    found = {
        "B": np.log(vostok(x).at(0.0).speed / x.v_entry_km_s),
        "decel_max_m_s2": 1e3 * peak.deceleration,
        "decel_max_g0": peak.deceleration / G,
    }
    return found | critical(peak) | by_altitude(vostok(x), x.altitudes_km)


@worked("kluever-11.2")
def test_shuttle(x):
    arrival = jo.maneuvers.descent(
        x.R + x.orbit_altitude_km, x.R + x.h_entry_km, x.dv_deorbit_km_s, mu=x.mu
    ).entry
    planet, state = (
        entry.Planet(x.mu, x.r0_km, 0.0, air(x)),
        entry.FlightState(x.h_entry_km, arrival.speed, arrival.flight_path_angle),
    )
    path = entry.propagate(
        SHUTTLE,
        state,
        [5000.0],
        planet=planet,
        bank=x.bank,
        planar=True,
        stop_altitude=x.h_final_km,
    )
    assert path.downrange == pytest.approx(float(path.end_range)) and abs(path.crossrange) < 1e-6
    found = {
        "v_entry_km_s": arrival.speed,
        "gamma_entry_deg": np.degrees(arrival.flight_path_angle),
        "true_anomaly_entry_deg": np.degrees(arrival.nu),
    }
    found |= by_altitude(glide(x, x.bank), [*x.altitudes_km, 30])
    return found | {
        "range_km": glide(x, x.bank).range(arrival.speed, found["v_30km_km_s"]),
        "range_integrated_km": path.end_range,
    }


@worked("kluever-11.3")
def test_skip(x):
    s = skip(x, x.bank)
    coast = jo.elements.Conic.from_flight(
        x.R + x.h_entry_km, s.exit_speed, -s.flight_path_angle, mu=x.mu
    )
    found = {
        "ballistic_coeff_kg_m2": s.ballistic_coefficient,
        "rho_pullup_kg_m3": s.pull_up.density,
        "h_pullup_km": s.pull_up.altitude,
    }
    found |= {
        "v_pullup_km_s": s.pull_up.speed,
        "decel_tangent_max_m_s2": 1e3 * s.pull_up.deceleration,
        "accel_normal_max_m_s2": 1e3 * s.lift * s.pull_up.deceleration,
    }
    return found | {
        "gamma_exit_deg": -np.degrees(s.flight_path_angle),
        "v_exit_km_s": s.exit_speed,
        "apogee_altitude_km": coast.apoapsis - x.R,
    }


test_11_4 = worked("kluever-11.4")(lambda x: critical(vostok(x).peak_heating))
test_11_5 = worked("kluever-11.5")(lambda x: critical(glide(x, x.bank).peak_heating))
test_11_6 = worked("kluever-11.6")(
    lambda x: (
        critical(skip(x, x.bank).peak_heating)
        | {"gamma_crit_rad": skip(x, x.bank).peak_heating_angle}
    )
)


@worked("kluever-11.7")
def test_glide_against_skip(x):
    gentle, sharp = (
        glide(x, x.bank_glide).peak_heating.heat_rate,
        skip(x, x.bank_skip).peak_heating.heat_rate,
    )
    return {"q_glide_per_Cf_W_m2": gentle, "q_skip_per_Cf_W_m2": sharp, "ratio": gentle / sharp}
