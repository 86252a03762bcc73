import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import LEO, central_difference, worked, xyz
from scipy.optimize import brentq

from jaxorbit import elements
from jaxorbit.elements import Classical, Conic, circular_speed, escape_speed

deg = np.degrees
angles = st.floats(0, 2 * np.pi)
shapes = st.one_of(st.sampled_from([0.0, 1.0, 1 - 1e-9, 1 + 1e-9, 1e6]), st.floats(0, 5))
tilts = st.one_of(st.sampled_from([0.0, np.pi, np.pi / 2]), st.floats(0, np.pi))


@given(shapes, tilts, angles, angles, st.floats(-1.5, 1.5))
def test_round_trips_for_every_conic_and_plane(e, i, raan, argp, nu):
    state = np.asarray(
        elements.to_state(Classical(p=7000 * (1 + e), e=e, i=i, raan=raan, argp=argp, nu=nu))
    )
    scale = np.repeat([np.linalg.norm(state[:3]), np.linalg.norm(state[3:])], 3)
    for convert in (elements.from_state, elements.equinoctial_from_state):
        np.testing.assert_allclose(
            elements.to_state(convert(state)) / scale, state / scale, atol=2e-12
        )


def test_retrograde_equatorial_and_nearly_radial():
    state = np.array([9946.2, 1035.4, 0, 7, -0.1, 0])
    found = elements.from_state(state)
    np.testing.assert_allclose(
        [found.a, found.e, found.i], [12979.285258, 0.99341245, np.pi], rtol=5e-9
    )
    for form in (found, elements.equinoctial_from_state(state)):
        np.testing.assert_allclose(elements.to_state(form), state, atol=1e-9)


@pytest.mark.parametrize("convert", [elements.from_state, elements.equinoctial_from_state])
def test_derivatives(convert):
    def flat(state):
        return jax.numpy.stack(jax.tree.leaves(convert(state))[:6])

    state = LEO * [1, 1, 1, 1.1, 1, 1]
    np.testing.assert_allclose(
        jax.jacrev(flat)(state),
        central_difference(flat, state, [0.1] * 3 + [1e-4] * 3),
        rtol=1e-6,
        atol=1e-10,
    )
    assert np.isfinite(
        jax.jacrev(flat)(np.array([7000.0, 0, 0, 0, float(circular_speed(7000)), 0]))
    ).all()


@pytest.mark.parametrize("method", ["mikkola", "danby", "gooding", "stumpff"])
def test_keplers_equation_by_every_method(method):
    e = np.r_[
        0,
        1e-8,
        np.linspace(0.05, 0.95, 19),
        0.99,
        1 - 1e-6,
        1 - 1e-13,
        1,
        1 + 1e-13,
        1.001,
        1.5,
        30,
        1e6,
    ][:, None]
    anomaly = np.r_[0, 1e-9, 1e-4, np.linspace(-np.pi, np.pi, 61), 9.0, -15.0]
    found = elements.mean_to_eccentric(elements.eccentric_to_mean(anomaly, e), e, method=method)
    np.testing.assert_allclose(found, anomaly + 0 * e, rtol=1e-12, atol=1e-14)
    for shape, equation in (
        (0.7, lambda x: x - 0.7 * np.sin(x) - 2),
        (3.0, lambda x: 3 * np.sinh(x) - x - 2),
    ):
        assert elements.mean_to_eccentric(2.0, shape, method=method) == pytest.approx(
            brentq(equation, 0, 4, xtol=1e-15), rel=1e-14
        )


@pytest.mark.parametrize("e", [0.0, 0.6, 2.5])
def test_anomalies_invert_and_differentiate(e):
    nu = np.array([-1.7, 0.0, 0.3, 1.9])
    np.testing.assert_allclose(
        elements.mean_to_true(elements.true_to_mean(nu, e), e), nu, atol=1e-14
    )

    def true(x):
        return elements.mean_to_true(x[0], x[1])

    x = np.array([0.8, e + 0.01])
    np.testing.assert_allclose(jax.grad(true)(x), central_difference(true, x, 1e-4), rtol=1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Classical(7000, 0.1, 51.6), "radians"),
        (lambda: Classical(7000, 1.5), "negative for e > 1"),
        (lambda: Classical(-7000, 1.5, nu=3.0), "asymptotes"),
        (lambda: Conic(8000, 0.1).at_radius(9000), "between periapsis"),
        (lambda: elements.from_state([7000, 0, 0, 1, 0, 0]), "angular momentum"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def constants_of(c, surface=0.0):
    sizes = {"a_km": c.a, "p_km": c.p, "e": c.e, "rp_km": c.periapsis, "period_s": c.period}
    sizes |= {
        "alt_p_km": c.periapsis - surface,
        "alt_a_km": c.apoapsis - surface,
        "n_rad_s": c.mean_motion,
    }
    speeds = {
        "vp_km_s": c.at(0.0).speed,
        "v_inf_km_s": c.excess_speed,
        "nu_inf_deg": deg(c.asymptote_anomaly),
    }
    return (
        sizes
        | speeds
        | {"energy_km2_s2": c.energy, "h_km2_s": c.angular_momentum, "turn_deg": deg(c.turn_angle)}
    )


def point_of(p):
    return {
        "r_km": p.radius,
        "v_km_s": p.speed,
        "gamma_deg": deg(p.flight_path_angle),
        "v_radial_km_s": p.radial_speed,
    }


def ellipse(x):
    return Conic.from_apses(x.R + x.alt_p_km, x.R + x.alt_a_km, mu=x.mu)


def from_flight(x):
    return constants_of(Conic.from_flight(x.R + x.alt_km, x.v_km_s, x.gamma, mu=x.mu))


test_2_1 = worked("kluever-2.1")(from_flight)
test_2_2 = worked("kluever-2.2")(lambda x: constants_of(Conic(x.a_km, p=x.p_km, mu=x.mu), x.R))
test_2_3 = worked("kluever-2.3")(lambda x: constants_of(ellipse(x)) | point_of(ellipse(x).at(x.nu)))
test_2_6 = worked("kluever-2.6")(lambda x: constants_of(ellipse(x)))
test_2_9 = worked("kluever-2.9")(from_flight)
test_2_10 = worked("kluever-2.10")(
    lambda x: constants_of(Conic.from_excess_speed(x.v_inf_km_s, x.R * x.rp_in_radii, mu=x.mu))
)


@worked("kluever-2.4")
def test_lunar_return(x):
    conic = Conic(x.a_km, x.e, mu=x.mu)
    entry = conic.at_radius(x.R + x.alt_entry_km, outbound=False)
    found = {"v_entry_km_s": entry.speed, "gamma_entry_deg": deg(entry.flight_path_angle)}
    return found | point_of(conic.at(x.nu)) | {"nu_entry_deg": deg(entry.nu) % 360}


@worked("kluever-2.5")
def test_transfer_ellipse(x):
    c = ellipse(x)
    circles = {
        "v_circ_p_km_s": circular_speed(c.periapsis, mu=x.mu),
        "v_circ_a_km_s": circular_speed(c.apoapsis, mu=x.mu),
    }
    return constants_of(c) | circles | {"va_km_s": c.at(np.pi).speed}


@worked("kluever-2.7")
def test_parabola(x):
    conic = Conic.from_excess_speed(0.0, x.R + x.alt_p_km, mu=x.mu)
    points, found = conic.at(x.nu), {"p_km": conic.p}
    for name, r, v in zip(["m60", 0, 90, 150, 179], points.radius, points.speed, strict=True):
        found |= {f"r_at_{name}_km": r, f"v_at_{name}_km_s": v}
    return found


@worked("kluever-2.8")
def test_escape(x):
    speeds, radii = (
        {"esc": escape_speed, "circ": circular_speed},
        {"leo": x.R + x.alt_leo_km, "geo": x.r_geo_km},
    )
    return {f"v_{a}_{b}_km_s": f(r, mu=x.mu) for a, f in speeds.items() for b, r in radii.items()}


@worked("kluever-3.1")
def test_elements_of_a_state(x):
    o = elements.from_state(np.r_[x.r_km, x.v_km_s], x.mu)
    pole = np.array([np.sin(o.i) * np.sin(o.raan), -np.sin(o.i) * np.cos(o.raan), np.cos(o.i)])
    found = {f"{k}_deg": deg(getattr(o, k)) for k in ("i", "raan", "argp", "nu")}
    return (
        found
        | constants_of(o.conic(x.mu))
        | xyz("h_{}_km2_s", pole * o.conic(x.mu).angular_momentum)
    )


@worked("kluever-3.2")
def test_state_of_elements(x):
    state = elements.to_state(Classical(x.a_km, x.e, x.i, x.raan, x.argp, x.nu), x.mu)
    return xyz("r_{}_km", state) | xyz("v_{}_km_s", state[3:])


def described(o, mu):
    state, point = elements.to_state(o, mu), o.conic(mu).at(o.nu)
    names = {
        "inc": o.i,
        "argp": o.argp,
        "raan": o.raan,
        "true_anomaly": o.nu,
        "arglat": o.argument_of_latitude,
    }
    found = {f"{k}_deg": deg(v) for k, v in names.items()} | {
        "sma_km": o.a,
        "ecc": o.e,
        "period_min": o.conic(mu).period / 60,
    }
    return found | point_of(point) | xyz("r{}_km", state) | xyz("v{}_km_s", state[3:])


test_sv2tle = worked("toolbox-sv2tle-state")(
    lambda x: described(Classical(x.sma_km, x.ecc, x.inc, x.raan, x.argp, x.true_anomaly), x.mu)
)
test_rv2tle = worked("toolbox-rv2tle-elements")(
    lambda x: described(
        elements.from_state([x.rx_km, x.ry_km, x.rz_km, x.vx_km_s, x.vy_km_s, x.vz_km_s], x.mu),
        x.mu,
    )
)


@worked("kluever-4.1")
def test_time_to_an_altitude(x):
    conic, found = ellipse(x), {}
    for leg in ("out", "in"):
        nu = conic.at_radius(x.R + x.alt_km, outbound=leg == "out").nu % (2 * np.pi)
        found |= {f"nu_{leg}_deg": deg(nu), f"E_{leg}_rad": elements.true_to_eccentric(nu, conic.e)}
        found[f"tof_{leg}_s"] = conic.flight_time(0.0, nu)
    return found | constants_of(conic)


@worked("kluever-4.2")
def test_time_through_perigee(x):
    c, nu = ellipse(x), np.array([x.nu1, x.nu2])
    eccentric, mean = (
        elements.true_to_eccentric(nu, c.e),
        elements.true_to_mean(nu + [0, 2 * np.pi], c.e),
    )
    return {
        "E1_rad": eccentric[0],
        "E2_rad": eccentric[1],
        "M1_rad": mean[0],
        "M2_plus_2pi_rad": mean[1],
        "tof_s": c.flight_time(*nu),
    }


@worked("kluever-4.3")
def test_barker(x):
    c = Conic(p=2 * (x.R + x.alt_p_km), e=1.0, mu=x.mu)
    first, second = elements.true_to_eccentric([x.nu1, x.nu2], 1.0)
    return {
        "p_km": c.p,
        "B1": first,
        "B2": second,
        "tof_s": c.flight_time(x.nu1 - 2 * np.pi, x.nu2),
    }


@worked("kluever-4.4")
def test_hyperbolic_departure(x):
    c = Conic.from_flight(x.R + x.alt_p_km, x.vp_km_s, mu=x.mu)
    nu = c.at_radius(x.r_km).nu
    return constants_of(c) | {
        "nu_deg": deg(nu),
        "F": elements.true_to_eccentric(nu, c.e),
        "tof_s": c.flight_time(0.0, nu),
    }


@worked("kluever-4.5")
def test_hyperbolic_arrival(x):
    c = Conic.from_flight(x.r2_km, x.v2_km_s, x.gamma2, mu=x.mu)
    nu = c.at_radius([x.r1_km, x.r2_km], outbound=False).nu
    found = {f"nu{k + 1}_deg": deg(nu[k]) for k in (0, 1)} | {
        f"F{k + 1}": elements.true_to_eccentric(nu[k], c.e) for k in (0, 1)
    }
    return found | constants_of(c) | {"tof_s": c.flight_time(*nu)}


@worked("kluever-4.6")
def test_keplers_problem(x):
    c, first = Conic(x.a_km, x.e, mu=x.mu), elements.true_to_mean(x.nu1 - 2 * np.pi, x.e)
    mean = first + c.mean_motion * x.dt_s
    nu = elements.mean_to_true(mean, x.e)
    series = mean + x.e * np.sin(mean) + x.e**2 / 2 * np.sin(2 * mean)  # the book's own start
    found = {
        "M1_rad": first,
        "M2_rad": mean,
        "E2_guess_rad": series,
        "E2_rad": elements.mean_to_eccentric(mean, x.e),
    }
    return found | {"nu2_deg": deg(nu), "r2_km": c.at(nu).radius}
