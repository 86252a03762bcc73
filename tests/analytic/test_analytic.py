import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import central_difference, distance, worked, xyz

import jaxorbit as jo
from jaxorbit import analytic, atmosphere, elements, forces
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from jaxorbit.elements import Classical

DAY, J2 = 86400.0, jo.Dynamics(forces.Zonal())
ORBIT = Classical(8000.0, 0.1, 0.9, 1.0, 2.0, 0.5)
ORBITS = Classical(
    [7000.0, 7000, 8000, 26000], [0, 1e-4, 0.1, 0.7], [0, 1.7, 0.9, 1.1], 1.0, 2.0, 0.5
)
TIMES = np.linspace(0, DAY / 2, 40)


def earth(x):
    return {"mu": x.mu, "radius": x.R, "j2": x.J2}


def test_mean_elements_are_steady_and_kozai_carries_them():
    flown = jo.propagate(J2, elements.to_state(ORBITS), TIMES).states.swapaxes(0, 1)
    mean = analytic.to_mean(flown)
    assert distance(analytic.to_osculating(mean), flown) < 1e-9
    a = elements.from_state(mean).a
    assert (
        np.ptp(a, axis=0).max() < 0.1 and np.ptp(elements.from_state(flown).a, axis=0)[1:].min() > 5
    )
    carried = analytic.kozai(elements.from_state(mean[0]), TIMES[:, None])
    assert distance(elements.to_state(analytic.to_osculating(carried)), flown) < 5
    rough = analytic.markley_jeletic(ORBITS, TIMES[:, None])
    assert distance(elements.to_state(rough)[:, 1:], flown[:, 1:]) < 60
    np.testing.assert_allclose(rough.a[:, 1:3], elements.from_state(flown).a[:, 1:3], atol=0.5)


def test_earth_fixed_kozai_and_periods():
    turned = analytic.kozai(ORBIT, 5000.0, sidereal_time=0.3)
    spin = jo.frames.axis_rotation("z", 0.3 + 5000 * jo.constants.EARTH_ROTATION)
    assert (
        distance(
            elements.to_state(turned), spin @ elements.to_state(analytic.kozai(ORBIT, 5000.0))[:3]
        )
        < 1e-8
    )
    start = Classical(7000.0, 0.001, 0.6)
    nodes = jo.propagate(
        J2, elements.to_state(start), [DAY], events=jo.events.Node(direction=1)
    ).events[0]
    mean = analytic.to_mean(start)
    assert np.nanmean(np.diff(nodes.times)) == pytest.approx(
        float(analytic.periods(mean.a, mean.e, mean.i).nodal), abs=0.05
    )
    assert abs(analytic.j2_drift(7000.0, 0.1, analytic.CRITICAL_INCLINATION).argp) < 1e-20


def test_gauss_and_lagrange_match_the_derivative_of_the_elements():
    def potential(o):
        r = elements.to_state(o)[..., :3]
        size = jnp.linalg.norm(r, axis=-1)
        return (
            EARTH_MU * EARTH_J2 * EARTH_RADIUS**2 / size**3 * (0.5 - 1.5 * (r[..., 2] / size) ** 2)
        )

    def six(state):
        o = elements.from_state(state)
        return np.array([o.a, o.e, o.i, o.raan, o.argp, o.mean_anomaly])

    state = elements.to_state(ORBIT)
    total, push = (
        J2.acceleration(0.0, state),
        J2.acceleration(0.0, state) + EARTH_MU * state[:3] / np.linalg.norm(state[:3]) ** 3,
    )
    motion, push = np.r_[state[3:], total], jo.frames.rtn(state) @ push
    expected = central_difference(lambda t: six(state + t * motion), 0.0, 1.0)
    np.testing.assert_allclose(analytic.gauss_rates(ORBIT, push), expected, rtol=1e-6)
    np.testing.assert_allclose(analytic.lagrange_rates(ORBIT, potential), expected, rtol=1e-6)
    for retrograde in (False, True):
        expected = central_difference(
            lambda t, r=retrograde: elements.equinoctial_from_state(
                state + t * motion, retrograde=r
            ),
            0.0,
            1.0,
        )
        np.testing.assert_allclose(
            analytic.equinoctial_rates(
                elements.equinoctial_from_state(state, retrograde=retrograde), push
            ),
            expected,
            rtol=1e-6,
        )


def test_lifetime_matches_a_flight():
    orbits = Classical([6378.137 + 250, 6378.137 + 420], [0.0, 0.035])
    dynamics = jo.Dynamics(forces.PointMass(), forces.Drag(cd=2.0, area=1.0))
    flown = jo.propagate(
        dynamics, elements.to_state(orbits), [100 * DAY], mass=40.0, min_altitude=100.0, rtol=1e-9
    )
    life = analytic.lifetime(orbits.a, orbits.e, 0.0, 20.0)
    assert life.ok.all() and (flown.status == jo.Status.IMPACT).all()
    np.testing.assert_allclose(life.time, flown.end_time, rtol=0.01)
    long = analytic.lifetime([7078.0, 42164.0], [0.0, 0.0], 0.0, 100.0)
    assert long.ok.all() and 30 < long.time[0] / 3.156e7 < 300 and np.isinf(long.time[1])


def test_derivatives():
    def f(x):
        mean = analytic.to_mean(Classical(x[0], x[1], x[2], 1.0, 2.0, 0.5))
        return jnp.stack(
            [analytic.kozai(mean, 1e3).nu, 1e9 * analytic.decay_rate(x[0], x[1], x[2], 50.0).a]
        )

    x = np.array([7000.0, 0.02, 1.0])
    np.testing.assert_allclose(
        jax.jacfwd(f)(x), central_difference(f, x, [0.01, 1e-6, 1e-4]), rtol=1e-5
    )


@worked("kluever-5.1")
def test_ten_hours_of_j2(x):
    start = elements.to_state(Classical(x.a_km, x.e, x.i, x.raan, x.argp, x.nu), x.mu)
    end = jo.propagate(jo.Dynamics(forces.Zonal([x.J2], x.mu, x.R)), start, [x.t_s]).states[0]
    o = elements.from_state(end, x.mu)
    found = {"d_raan_deg": np.degrees(o.raan - x.raan), "d_argp_deg": np.degrees(o.argp - x.argp)}
    return (
        found
        | xyz("r0_{}_km", start)
        | xyz("v0_{}_km_s", start[3:])
        | xyz("rf_{}_km", end)
        | xyz("vf_{}_km_s", end[3:])
    )


def drift(x):
    rates = analytic.j2_drift(x.a_km, x.e, x.i, **earth(x))._asdict()
    found = {f"{k}_rate_rad_s": v for k, v in rates.items()} | {
        f"{k}_rate_deg_day": np.degrees(v) * DAY for k, v in rates.items()
    }
    return found | {"n_rad_s": elements.Conic(x.a_km, mu=x.mu).mean_motion}


test_5_2 = worked("kluever-5.2")(
    lambda x: drift(x) | {"raan_deg": x.raan0_deg + x.t_day * drift(x)["raan_rate_deg_day"]}
)
test_5_4 = worked("kluever-5.4")(drift)


@worked("kluever-5.3")
def test_sun_synchronous(x):
    low, high = np.degrees(
        analytic.sun_synchronous_inclination(x.R + x.alt_km, rate=x.raan_rate_rad_s, **earth(x))
    )
    return {
        "i_at_325_deg": low,
        "i_at_1500_deg": high,
        "alt_for_i_km": analytic.sun_synchronous_radius(x.i, rate=x.raan_rate_rad_s, **earth(x))
        - x.R,
    }


@worked("kluever-5.5")
def test_lunisolar_drift(x):
    found = {"revs_per_day": DAY / elements.Conic(x.a_km, mu=x.mu).period}
    for body in ("moon", "sun"):
        rates = analytic.third_body_drift(body, x.a_km, x.i, mu=x.mu)._asdict()
        found |= {
            f"{name}_rate_{body}_deg_day": np.degrees(rate) * DAY for name, rate in rates.items()
        }
    return found


@worked("kluever-5.6")
def test_drag_decay(x):
    air, a, ballistic = (
        atmosphere.Exponential(x.rho_kg_m3, x.alt_km, 50.0),
        x.R + x.alt_km,
        x.m_kg / (x.CD * x.area_m2),
    )
    rate = analytic.decay_rate(
        a, 0.0, 0.0, ballistic, atmosphere=air, mu=x.mu, radius=x.R, rotation=x.omega_rad_s
    ).a
    speed = elements.circular_speed(a, mu=x.mu)
    found = {
        "v_rel_m_s": 1e3
        * (speed - jo.rocket.rotation_speed(0.0, radius=a, rotation=x.omega_rad_s)),
        "ballistic_kg_m2": ballistic,
    }
    return found | {
        "a_drag_m_s2": -500 * rate * speed / a,
        "da_dt_km_s": rate,
        "da_km": rate * x.t_s,
    }
