import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import central_difference, worked

import jaxorbit as jo
from jaxorbit import elements, maneuvers, rocket
from jaxorbit.elements import Classical, Conic

deg, KEPLER = np.degrees, jo.Dynamics(jo.forces.PointMass())


def flown(start, plan, duration):
    return jo.propagate(
        KEPLER.with_forces(*plan.impulses()), elements.to_state(start), [duration]
    ).states[0]


@given(st.floats(6600, 5e4), st.floats(6600, 5e4), st.floats(-1, 1))
def test_a_hohmann_transfer_arrives_and_no_other_split_is_cheaper(r1, r2, turn):
    plan = maneuvers.hohmann(r1, r2, turn)
    end = elements.from_state(flown(Classical(r1, i=1.2), plan, plan.duration))
    np.testing.assert_allclose([end.a / r2, end.e, end.i], [1, 0, 1.2 + turn], atol=1e-8)
    assert (
        plan.dv
        <= maneuvers.hohmann(r1, r2, turn, first_change=turn * np.linspace(0, 1, 101)).dv.min()
        + 1e-12
    )


@pytest.mark.slow
def test_other_designs_arrive():
    plan = maneuvers.bielliptic(7000, 1e5, 2e5, 0.3)
    end = elements.from_state(flown(Classical(7000.0), plan, plan.duration))
    np.testing.assert_allclose([end.a / 1e5, end.e, end.i], [1, 0, 0.3], atol=1e-8)
    ratios = np.array([11.93, 11.95])  # the known threshold, with a very far apoapsis
    assert list(
        maneuvers.bielliptic(7000, 7000 * ratios, 1e12).dv
        < maneuvers.hohmann(7000, 7000 * ratios).dv
    ) == [False, True]
    plan = maneuvers.coplanar_transfer(2e4, 9000, Conic.from_apses(7000, 3e4))
    end = elements.from_state(flown(Classical(2e4), plan, plan.duration))
    np.testing.assert_allclose([end.a / 9000, end.e], [1, 0], atol=1e-8)
    start = Classical(9000.0, 0.2, 0.5, 1.0, 2.0, 3.0)
    end = elements.from_state(flown(start, maneuvers.plane_change(start, 0.9, 2.0), 1e4))
    np.testing.assert_allclose(
        [end.a / 9000, end.e, end.i, end.raan], [1, 0.2, 0.9, 2.0], atol=1e-8
    )
    plan = maneuvers.deorbit(7000, 6500, -0.04, other_apse=6800, i=0.9, argument_of_latitude=1.0)
    state = flown(Classical(6900.0, 1 / 69, 0.9, 0.0, 1 - np.pi, np.pi), plan, plan.duration)
    air = jo.entry.from_inertial(state, jo.entry.EARTH)
    np.testing.assert_allclose(
        [np.linalg.norm(state[:3]), air.speed, air.flight_path_angle],
        [6500, plan.relative_speed, plan.relative_flight_path_angle],
        rtol=1e-8,
    )


def test_derivatives_through_the_best_split():
    def f(x):
        plan = maneuvers.hohmann(*x)
        return jax.numpy.stack(
            [plan.dv, plan.plane_changes[0], maneuvers.deorbit(x[0], 6500.0, -x[2] / 10).duration]
        )

    x = np.array([6700.0, 42000.0, 0.5])
    # One program for all points: a plain call turns from NumPy to XLA, which rounds differently.
    differences = central_difference(jax.jit(f), x, [0.1, 1, 1e-4])
    np.testing.assert_allclose(jax.jacrev(f)(x), differences, rtol=1e-6)


def test_impossible_requests():
    assert (
        maneuvers.intersections(Classical(7000.0), Classical(8000.0, 0.01)).status
        == jo.Status.NO_SOLUTION
    ).all()
    assert list(maneuvers.intersections(Classical(7000.0), Classical(8750.0, 0.2, 0.4)).ok) == [
        True,
        False,
    ]
    for call, words in (
        (lambda: maneuvers.hohmann(7000, 8000, 28.5), "radians"),
        (lambda: maneuvers.deorbit(400, 6500, -0.03), "radii, not altitudes"),
        (lambda: maneuvers.descent(7000, 6500, 0.001), "raise dv"),
        (lambda: maneuvers.coplanar_transfer(7000, 9000, Conic(8000, 0.01)), "between periapsis"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


def solutions(c, **columns):
    return {
        f"sol{k + 1}_{name}": values[k]
        for name, values in (columns | {"dv_m_s": 1e3 * c.burn.dv}).items()
        for k in (0, 1)
    }


@worked("toolbox-plane-change")
def test_plane_change(x):
    c = maneuvers.plane_change(
        Classical(x.R + x.altitude_km, 0, x.inc_initial, x.raan_initial),
        x.inc_final,
        x.raan_final,
        mu=x.mu,
    )
    return solutions(
        c,
        arglat_initial_deg=deg(c.argument_of_latitude1),
        arglat_final_deg=deg(c.argument_of_latitude2),
    )


@worked("toolbox-intersecting-orbits")
def test_intersections(x):
    c = maneuvers.intersections(
        Classical(x.sma1_km, x.ecc1, x.inc1, x.raan1, x.argp1),
        Classical(x.sma2_km, x.ecc2, x.inc2, x.raan2, x.argp2),
        mu=x.mu,
    )
    return solutions(
        c,
        true_anomaly1_deg=deg(c.nu1),
        true_anomaly2_deg=deg(c.nu2),
        pitch_deg=deg(c.burn.pitch),
        yaw_deg=deg(c.burn.yaw),
    )


def finite(x, steering):
    radii = x.R + np.array([x.perigee_alt_km, x.apogee_alt_km, x.target_apogee_alt_km])
    b = maneuvers.finite_burn(
        *radii,
        force=x.thrust_N,
        isp=x.isp_s,
        mass=x.mass_kg,
        steering=steering or "velocity",
        mu=x.mu,
    )
    found = {
        "dv_m_s": 1e3 * (b.dv if steering else b.ideal_dv),
        "gravity_loss_m_s": 1e3 * b.gravity_loss,
        "propellant_kg": b.propellant,
    }
    found |= {
        "perigee_alt_km": b.orbit.periapsis - x.R,
        "apogee_alt_km": b.orbit.apoapsis - x.R,
        "pitch_rate_deg_s": -deg(b.pitch_rate),
    }
    return found | {
        "burn_time_s": b.duration,
        "exhaust_speed_m_s": 1e3 * rocket.exhaust_speed(x.isp_s),
        "mass_flow_kg_s": rocket.mass_flow(x.thrust_N, x.isp_s),
    }


test_sizing = worked("toolbox-finite-burn-impulsive")(lambda x: finite(x, None))
test_linear_pitch = worked("toolbox-finite-burn-linear-pitch")(lambda x: finite(x, "linear_pitch"))
test_horizontal = worked("toolbox-finite-burn-tangential")(lambda x: finite(x, "horizontal"))
test_gravity_turn = worked("toolbox-finite-burn-gravity-turn")(lambda x: finite(x, "velocity"))


def descent(x):
    top, low = (
        x.R + getattr(x, name, getattr(x, "altitude_km", 0))
        for name in ("apogee_alt_km", "perigee_alt_km")
    )
    d = maneuvers.deorbit(
        top,
        x.R + x.entry_alt_km,
        x.entry_fpa,
        other_apse=low,
        mu=x.mu,
        rotation=getattr(x, "omega_rad_s", 0.0),
    )
    before, after = (
        Conic.from_apses(low, top),
        elements.from_state([top, 0, 0, 0, d.burn.speed_after, 0], x.mu),
    )
    found = {
        "initial_sma_km": before.a,
        "initial_ecc": before.e,
        "sma_km": d.arc.a,
        "ecc": d.arc.e,
        "argp_deg": deg(after.argp),
    }
    found |= {
        "perigee_alt_km": d.arc.periapsis - x.R,
        "apogee_alt_km": d.arc.apoapsis - x.R,
        "entry_true_anomaly_deg": deg(d.entry.nu),
    }
    found |= {
        "entry_speed_m_s": 1e3 * d.entry.speed,
        "time_to_entry_min": d.duration / 60,
        "dv_m_s": 1e3 * d.dv,
    }
    return found | {
        "relative_speed_m_s": 1e3 * d.relative_speed,
        "relative_fpa_deg": deg(d.relative_flight_path_angle),
    }


test_deorbit_400 = worked("toolbox-deorbit-circular-400")(descent)
test_deorbit_1000 = worked("toolbox-deorbit-circular-1000")(descent)
test_deorbit_1000_relative = worked("toolbox-deorbit-circular-1000-relative")(descent)
test_deorbit_ellipse = worked("toolbox-deorbit-elliptical")(descent)
test_deorbit_ellipse_relative = worked("toolbox-deorbit-elliptical-relative")(descent)


@worked("toolbox-aeroassist")
def test_aeroassist(x):
    a = maneuvers.aeroassist(
        *(x.R + h for h in (x.alt_initial_km, x.alt_final_km, x.atmosphere_alt_km)),
        x.entry_fpa,
        x.exit_fpa,
        mu=x.mu,
    )
    speeds = {
        "entry_speed": a.descent.entry.speed,
        "exit_speed": a.exit.speed,
        "dv_deorbit": a.descent.dv,
        "dv_circularize": a.circularize.dv,
        "dv_total": a.dv,
    }
    return {f"{name}_m_s": 1e3 * value for name, value in speeds.items()}


def transfer(t):
    first, second = t.burns
    speeds = {
        "dv1": first.dv,
        "dv2": second.dv,
        "dv_total": t.dv,
        "speed_initial": first.speed_before,
        "speed_final": second.speed_after,
    }
    speeds |= {
        "perigee_speed": first.speed_after,
        "apogee_speed": second.speed_before,
        "vp": first.speed_after,
        "va": second.speed_before,
    }
    found = {f"{k}_m_s": 1e3 * v for k, v in speeds.items()} | {
        f"{k}_km_s": v for k, v in speeds.items()
    }
    found |= {f"inc_change{k + 1}_deg": deg(t.plane_changes[k]) for k in (0, 1)}
    return found | {
        "transfer_ecc": t.arcs[0].e,
        "e": t.arcs[0].e,
        "a_km": t.arcs[0].a,
        "tof_s": t.duration,
    }


test_descent = worked("toolbox-aeroassist-hohmann")(
    lambda x: transfer(maneuvers.hohmann(x.R + x.alt_initial_km, x.R + x.alt_final_km, mu=x.mu))
)
test_inclined = worked("toolbox-hohmann")(
    lambda x: transfer(
        maneuvers.hohmann(x.R + x.alt_initial_km, x.R + x.alt_final_km, x.inc_initial, mu=x.mu)
    )
)
test_7_4 = worked("kluever-7.4")(
    lambda x: transfer(maneuvers.hohmann(x.R + x.alt1_km, x.R + x.alt2_km, mu=x.mu))
)


def circularized(x, at):
    c = Conic(x.a_km, x.e)
    here, other = (c.apoapsis, c.periapsis) if at == "a" else (c.periapsis, c.apoapsis)
    b = maneuvers.apse_change(here, other, here, mu=x.mu)
    return {
        f"r{at}_km": here,
        f"v{at}_km_s": b.speed_before,
        "v_circ_km_s": b.speed_after,
        "dv_km_s": b.dv,
    }


test_7_1 = worked("kluever-7.1")(lambda x: circularized(x, "a"))
test_7_2 = worked("kluever-7.2")(lambda x: circularized(x, "p"))


@worked("kluever-7.5")
def test_from_an_ellipse(x):
    low, high = x.R + x.alt_p_km, x.R + x.alt_a_km
    best, other = (
        transfer(maneuvers.hohmann(a, x.R + x.alt_final_km, other_apse1=b, mu=x.mu))
        for a, b in ((low, high), (high, low))
    )
    burn = rocket.burn(best["dv1_km_s"], x.m0_kg, x.isp_s, x.thrust_N)
    found = {
        "a_transfer_km": best["a_km"],
        "mdot_kg_s": rocket.mass_flow(x.thrust_N, x.isp_s),
        "mp1_kg": burn.propellant,
        "t_burn1_s": burn.duration,
    }
    return found | best | {f"apogee_first_{key}": value for key, value in other.items()}


@worked("kluever-7.6")
def test_non_tangential(x):
    r1, r2, arc = (
        x.R * x.r1_in_radii,
        x.R * x.r2_in_radii,
        Conic.from_apses(x.R * x.rp_in_radii, x.R * x.ra_in_radii, mu=x.mu),
    )
    t, plain, points = (
        maneuvers.coplanar_transfer(r1, r2, arc),
        maneuvers.hohmann(r1, r2, mu=x.mu),
        arc.at_radius([r1, r2]),
    )
    found = {
        "v1_km_s": t.burns[0].speed_after,
        "gamma1_deg": deg(points.flight_path_angle[0]),
        "burn_elevation_deg": deg(t.burns[0].pitch),
    }
    return (
        found
        | transfer(t)
        | {
            "nu1_deg": deg(points.nu[0]),
            "nu2_deg": deg(points.nu[1]),
            "hohmann_dv1_km_s": plain.burns[0].dv,
            "hohmann_tof_h": plain.duration / 3600,
        }
    )


def tilted(orbit, x):
    c = maneuvers.plane_change(orbit, x.i2, mu=x.mu)
    k = np.argmin(c.burn.dv)
    found = {
        "r_km": c.radius[k],
        "gamma_deg": abs(deg(orbit.conic(x.mu).at(c.nu1[k]).flight_path_angle)),
    }
    return found | {
        "v_km_s": c.burn.speed_before[k],
        "va_km_s": c.burn.speed_before[k],
        "dv_km_s": c.burn.dv[k],
    }


test_7_7 = worked("kluever-7.7")(lambda x: tilted(Classical(x.R + x.alt_km, 0, x.i1), x))
test_7_9 = worked("kluever-7.9")(lambda x: tilted(Classical(x.a_km, x.e, x.i1, x.raan, x.argp), x))


@worked("kluever-7.8")
def test_tilt_at_apogee(x):
    c = Conic.from_apses(x.R + x.alt_p_km, x.R + x.alt_a_km)
    return tilted(Classical(c.a, c.e, x.i1, 0, x.argp), x)


@worked("kluever-7.10")
def test_three_ways_to_turn(x):
    plain, merged = (
        maneuvers.hohmann(x.R + x.alt1_km, x.R + x.alt2_km, turn, first_change=0, mu=x.mu)
        for turn in (0, x.i2 - x.i1)
    )
    before, after = (
        plain.dv + maneuvers.combined_burn(v, v, x.i2 - x.i1).dv for v in plain.burns[1][1:]
    )
    return {
        "dv_total_a_km_s": after,
        "dv_total_b_km_s": before,
        "dv_combined_km_s": merged.burns[1].dv,
        "dv_total_c_km_s": merged.dv,
    }
