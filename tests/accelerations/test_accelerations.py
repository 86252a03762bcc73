"""The plain functions, against potentials, Orekit, and an integrator that is not ours."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import LEO, OREKIT, central_difference, distance
from scipy.special import eval_legendre

import jaxorbit as jo
from jaxorbit import accelerations, elements, frames

MU, RADIUS = jo.constants.EARTH_MU, jo.constants.EARTH_RADIUS
R, V = LEO[:3], LEO[3:]
SUN, MOON = np.array([1.2e8, 8e7, 3e7]), np.array([-2e5, 3e5, 1e5])


@given(st.integers(1, 11), st.integers(0, 2**16))
def test_zonals_are_the_gradient_of_their_potential(count, seed):
    rng = np.random.default_rng(seed)
    j, axis = 1e-2 * rng.normal(size=count), rng.normal(size=3)

    def potential(r):
        size = np.linalg.norm(r)
        n = np.arange(2, count + 2)
        legendre = eval_legendre(n, r @ axis / size / np.linalg.norm(axis))
        return MU / size * (1 - np.sum(j * (RADIUS / size) ** n * legendre))

    ours = accelerations.zonal(R, mu=MU, radius=RADIUS, j=j, axis=axis)
    np.testing.assert_allclose(ours, central_difference(potential, R, 1.0), atol=1e-12)


def test_parameters_broadcast_even_where_there_are_three_of_them():
    mu, j = MU * np.array([1.0, 2.0, 3.0]), 1e-3 * np.arange(1.0, 10.0).reshape(3, 3)
    for columns in (1, 3):
        batch = accelerations.zonal(R, mu=mu, j=j[:, :columns])
        each = [accelerations.zonal(R, mu=mu[k], j=j[k, :columns]) for k in range(3)]
        np.testing.assert_allclose(batch, each, rtol=1e-14)
    with pytest.raises(ValueError, match="components on the last axis"):
        accelerations.point_mass(LEO)


@pytest.mark.parametrize("size", [(0, 0), (2, 0), (8, 3), (120, 120)])
def test_harmonics_agree_with_clenshaws_sum_even_over_the_pole(size):
    field = jo.gravity.load().truncate(*size)
    points = np.array([R, [0, 0, 6500.0], [0, 0, -6500.0], [42164.0, 0, 0]])
    ours = jax.jit(accelerations.harmonics)(points, field.c, field.s, field.mu, field.radius)
    np.testing.assert_allclose(ours, field.acceleration(points), rtol=0, atol=3e-17)


def test_a_table_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="degree \\+ 1, order \\+ 1"):
        accelerations.harmonics(R, np.ones((2, 3)), np.ones((2, 3)))


def test_each_is_as_in_orekit():
    case = OREKIT["open-f-gto"]
    epoch, model, mass = jo.Epoch(case["epoch_utc"]), case["forces"], case["mass_kg"]
    r, v = np.reshape(case["state0"], (2, 3))
    to_itrf = np.asarray(frames.rotation("GCRF", "ITRF", epoch))
    sun, moon = (jo.ephemeris.state(name, epoch)[:3] for name in ("sun", "moon"))
    field = jo.gravity.load().truncate(20)
    air = model["drag"]["atmosphere"]
    height = frames.to_geodetic(to_itrf @ r).altitude - air["h0_km"]
    whole = accelerations.harmonics(to_itrf @ r, field.c, field.s, field.mu, field.radius)
    ours = {
        "gravity": whole @ to_itrf - accelerations.point_mass(r, field.mu),
        "sun": accelerations.third_body(r, sun, model["third_body"]["gm_sun_km3_s2"]),
        "moon": accelerations.third_body(r, moon, model["third_body"]["gm_moon_km3_s2"]),
        "srp": accelerations.solar_pressure(
            r,
            sun,
            cr=model["srp"]["cr"],
            area=model["srp"]["area_m2"],
            mass=mass,
            pressure=model["srp"]["pressure_at_au_N_m2"],
            light=accelerations.shadow(r, sun),
        ),
        "drag": accelerations.drag(
            v - jo.constants.EARTH_ROTATION * np.cross(to_itrf[2], r),
            air["rho0_kg_m3"] * np.exp(-height / air["scale_height_km"]),
            cd=model["drag"]["cd"],
            area=model["drag"]["area_m2"],
            mass=mass,
        ),
    }
    for name, theirs in case["accelerations"].items():
        assert np.linalg.norm(ours[name] - np.array(theirs)) <= 1e-5 * np.linalg.norm(theirs), name


def test_a_black_plate_that_faces_the_light_is_a_black_sphere():
    sunward = (SUN - R) / np.linalg.norm(SUN - R)
    pressure = jo.constants.SOLAR_PRESSURE * (jo.constants.AU / np.linalg.norm(SUN - R)) ** 2
    plates = sunward, [sunward, -sunward], [2.0, 7.0]
    black = accelerations.light_on_plates(*plates, specular=0, diffuse=0, pressure=pressure, mass=9)
    sphere = accelerations.solar_pressure(R, SUN, cr=1.0, area=2.0, mass=9.0)
    np.testing.assert_allclose(black, sphere, rtol=1e-13)


@pytest.mark.slow
def test_diffrax_flies_orekits_burn_in_equinoctial_elements():
    """``examples/with_diffrax.py``, which the manual's test runs, flies its full model."""
    case = OREKIT["open-g-gto"]
    burn, mu = case["forces"]["thrust"], case["mu_km3_s2"]
    epoch, size = jo.Epoch(case["epoch_utc"]), case["forces"]["gravity"]
    field = jo.gravity.load().truncate(size["degree"], size["order"])

    def rates(t, y, force):
        orbit = elements.Equinoctial(*y[:6])
        state = elements.to_state(orbit, mu)
        thrust = accelerations.thrust(state[3:], force, y[6])
        r = state[:3]
        to_itrf = frames.rotation("GCRF", "ITRF", epoch + t)
        gravity = accelerations.harmonics(to_itrf @ r, field.c, field.s, mu, field.radius) @ to_itrf
        perturbation = frames.rtn(state) @ (thrust + gravity - accelerations.point_mass(r, mu))
        flow = accelerations.mass_flow(force, burn["isp_s"])
        return jnp.stack([*jo.analytic.equinoctial_rates(orbit, perturbation, mu=mu)[:6], -flow])

    y = jnp.array([*elements.equinoctial_from_state(case["state0"], mu)[:6], case["mass_kg"]])
    edges = 0.0, burn["start_s"], burn["start_s"] + burn["duration_s"], case["times_s"][-1]
    solver = diffrax.ODETerm(rates), diffrax.Dopri8()
    control = diffrax.PIDController(rtol=1e-13, atol=1e-13)
    for k, force in enumerate(jnp.array([0.0, burn["thrust_N"], 0.0])):
        span = jnp.array([edges[k], edges[k + 1], 10.0])
        y = diffrax.diffeqsolve(*solver, *span, y, force, stepsize_controller=control).ys[-1]
    assert distance(elements.to_state(elements.Equinoctial(*y[:6]), mu), case["states"][-1]) < 1e-5
    np.testing.assert_allclose(y[6], case["masses_kg"][-1], rtol=1e-12)
