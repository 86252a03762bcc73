import numpy as np
import pytest
from reference import worked

import jaxorbit as jo
from jaxorbit import maneuvers, rocket

DAY = 86400.0


def engine(x):
    return {"force": x.thrust_N, "mass": x.m0_kg, "isp": x.isp_s, "mu": x.mu}


def described(s):
    found = {
        "speed_initial_m_s": 1e3 * s.initial_speed,
        "speed_final_m_s": 1e3 * s.final_speed,
        "dv_m_s": 1e3 * s.dv,
    }
    found |= {
        "duration_days": s.duration / DAY,
        "tof_day": s.duration / DAY,
        "yaw_initial_deg": np.degrees(s.initial_yaw),
    }
    return found | {
        "inc_change_deg": np.degrees(s.at(s.duration).plane_change),
        "propellant_kg": s.propellant,
        "mass_final_kg": s.final_mass,
    }


@worked("toolbox-edelbaum")
def test_edelbaum(x):
    return described(
        maneuvers.edelbaum(
            x.R + x.alt_initial_km,
            x.R + x.alt_final_km,
            x.inc_initial,
            acceleration=x.accel_m_s2 / 1e3,
            mu=x.mu,
        )
    )


@worked("toolbox-sep")
def test_solar_electric(x):
    orbits, craft = (
        (x.R + x.alt_initial_km, x.R + x.alt_final_km, x.inc_initial),
        {"isp": x.isp_s, "mass": x.mass_kg, "mu": x.mu},
    )
    s = maneuvers.solar_electric(*orbits, power=1e3 * x.power_kW, efficiency=x.efficiency, **craft)
    assert s.duration / DAY == pytest.approx(
        175.145, abs=1e-3
    )  # the manual holds the acceleration constant
    return described(maneuvers.edelbaum(*orbits, acceleration=s.acceleration, **craft)) | {
        "thrust_N": s.force,
        "accel_m_s2": 1e3 * s.acceleration,
    }


@worked("kluever-9.1")
def test_spiral(x):
    found = {
        "mdot_kg_s": rocket.mass_flow(x.thrust_N, x.isp_s),
        "tau_day": rocket.burn_time(x.m0_kg, x.thrust_N, x.isp_s) / DAY,
    }
    return found | described(maneuvers.edelbaum(x.r0_km, x.rf_km, **engine(x)))


@worked("kluever-9.2")
def test_two_masses(x):
    s = maneuvers.edelbaum(x.r0_km, x.rf_km, **engine(x))
    found = {
        "dv_m_s": 1e3 * s.dv,
        "mdot_kg_s": rocket.mass_flow(x.thrust_N, x.isp_s),
        "mass_ratio": 1200 / s.final_mass[0],
    }
    return found | {"tof_1200kg_day": s.duration[0] / DAY, "tof_2400kg_day": s.duration[1] / DAY}


@worked("kluever-9.3")
def test_eclipses(x):
    book, exact = (
        maneuvers.eclipsed_spiral(x.r0_km, x.rf_km, method=m, body_radius=x.R, **engine(x))
        for m in ("kluever", "exact")
    )
    assert exact.duration / DAY == pytest.approx(242.76, abs=0.01)
    lit = maneuvers.sunlit_fraction(x.r0_km, body_radius=x.R)
    return {
        "c_tilde_m_s": 1e3 * book.stretched_dv,
        "tof_day": book.duration / DAY,
        "shadow_angle_start_deg": 360 * (1 - lit),
        "sunlit_fraction_start": lit,
    }


@worked("kluever-9.4")
def test_plane_change(x):
    b = maneuvers.low_thrust_plane_change(x.r_km, x.di, **engine(x))
    return {f"tof_{r:.0f}km_day": t / DAY for r, t in zip(x.r_km, b.duration, strict=True)} | {
        f"propellant_{r:.0f}km_kg": m for r, m in zip(x.r_km, b.propellant, strict=True)
    }


test_9_5 = worked("kluever-9.5")(
    lambda x: described(maneuvers.edelbaum(x.r0_km, x.rf_km, x.di, **engine(x)))
)


def test_an_inward_spiral_agrees_with_flight():
    s = maneuvers.edelbaum(9000.0, 7000.0, force=0.5, mass=500.0, isp=1500.0)
    burn = jo.forces.Thrust(
        force=0.5, isp=1500.0, duration=s.duration, steering=jo.steering.AlongVelocity(-1)
    )
    times = np.array([0.5, 1]) * s.duration
    path = jo.propagate(
        jo.Dynamics(jo.forces.PointMass(), burn),
        jo.elements.to_state(jo.elements.Classical(9000.0)),
        times,
        mass=500.0,
    )
    np.testing.assert_allclose(jo.elements.from_state(path.states).a, s.at(times).radius, rtol=1e-6)
    assert path.mass[1] == pytest.approx(float(s.final_mass))


def test_chemical_then_electric_spans_both_pure_transfers():
    h = maneuvers.chemical_then_electric(
        6678, np.array([6678, 42164]), 42164, mass=2500, chemical_isp=320, force=0.6, isp=1700
    )
    np.testing.assert_allclose(
        h.delivered_mass, [2500 - 608.6, 2500 * np.exp(-3892.6 / (320 * 9.80665))], rtol=1e-4
    )
