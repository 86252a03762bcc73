"""Use the physics without our integrator: diffrax flies a day under a full force model.

It does so twice, in Cartesian coordinates and in equinoctial elements, and both end where Orekit
does. Install diffrax first.
"""

import diffrax
import jax.numpy as jnp
import numpy as np

import jaxorbit as jo
from jaxorbit import accelerations, elements, frames

DAY, MASS = 86400.0, 616.6
EPOCH = jo.Epoch("2019-05-10T07:47:12")
START = np.array(
    [-2822.198593, -3406.700296, -5145.507406, 6.753949604, -3.270066048, -1.548463532]
)
OREKITS_END = np.array([1654.724541016926, 3869.273741056838, 5320.422314333367])

field = jo.gravity.load("EGM2008").truncate(20)
air = jo.atmosphere.Exponential(density=3.725e-12, altitude=400.0, scale_height=58.515)


def acceleration(t, r, v):
    now = EPOCH + t
    to_itrf = frames.rotation("GCRF", "ITRF", now)
    fixed = to_itrf @ r
    total = accelerations.harmonics(fixed, field.c, field.s, field.mu, field.radius) @ to_itrf

    window = EPOCH, EPOCH + DAY
    sun, moon = (jo.ephemeris.state(name, now, window=window)[:3] for name in ("sun", "moon"))
    total += accelerations.third_body(r, sun, jo.constants.body("sun").mu)
    total += accelerations.third_body(r, moon, jo.constants.body("moon").mu)

    sphere = {"cr": 1.48, "area": 12.56, "mass": MASS, "pressure": 4.56e-6}
    total += accelerations.solar_pressure(r, sun, **sphere, light=accelerations.shadow(r, sun))

    air_velocity = v - jo.constants.EARTH_ROTATION * jnp.cross(to_itrf[2], r)
    density = air.density_at(frames.to_geodetic(fixed).altitude)
    return total + accelerations.drag(air_velocity, density, cd=2.13, area=8.05, mass=MASS)


def cartesian_rates(t, state, _):
    return jnp.concatenate([state[3:], acceleration(t, state[:3], state[3:])])


def equinoctial_rates(t, y, _):
    orbit = elements.Equinoctial(*y)
    state = elements.to_state(orbit, field.mu)
    r, v = state[:3], state[3:]
    perturbation = acceleration(t, r, v) - accelerations.point_mass(r, field.mu)
    rates = jo.analytic.equinoctial_rates(orbit, frames.rtn(state) @ perturbation, mu=field.mu)
    return jnp.stack(rates[:6])


def after_a_day(rates, y):
    # The steps are kept short, so that none passes over the edge of a shadow unseen.
    control = diffrax.PIDController(rtol=1e-13, atol=1e-13, dtmax=30.0)
    term, solver = diffrax.ODETerm(rates), diffrax.Dopri8()
    options = {"stepsize_controller": control, "max_steps": 20_000}
    return diffrax.diffeqsolve(term, solver, 0.0, DAY, 10.0, jnp.asarray(y), **options).ys[-1]


last = after_a_day(equinoctial_rates, elements.equinoctial_from_state(START, field.mu)[:6])
ends = {
    "Cartesian": after_a_day(cartesian_rates, START),
    "Equinoctial": elements.to_state(elements.Equinoctial(*last), field.mu),
}
for name, end in ends.items():
    miss = 1e5 * np.linalg.norm(end[:3] - OREKITS_END)
    print(f"{name}: {miss:.1f} cm from Orekit after a day")
    assert miss < 5
