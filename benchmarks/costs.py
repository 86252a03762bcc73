"""What a high degree, derivatives, falling orbits and the batch size cost."""

import functools

import jax
import numpy as np
from common import (
    DAY,
    TIMES,
    best,
    flight,
    full_model as full_dynamics,
    gravity,
    loosest,
    low_orbits,
    real_file,
    show,
)

import jaxorbit as jo

STATES = low_orbits(512)


def degrees():
    """Each field at its own loosest tolerance for 1 m."""
    flights = [flight(gravity(degree), STATES) for degree in (20, 70)]
    low, high = best(*(functools.partial(run, loosest(run)[0]) for run in flights))
    show("70×70", f"{1e6 * high / len(STATES):.0f} µs an orbit-day, {high / low:.1f}× 20×20")


def stragglers():
    """Eight of 1,024 have 0.1 m²/kg, and start high or so low that they fall to the ground."""
    drag = jo.forces.Drag(area=np.where(np.arange(1024) < 8, 50.0, 5.0))
    dynamics, staying = gravity(20).with_forces(drag), low_orbits(1024)
    a = jo.constants.EARTH_RADIUS + np.linspace(200, 260, 8)
    low = jo.elements.to_state(jo.elements.Classical(a, 0.001, np.linspace(0.3, 1.7, 8)))
    runs = [
        flight(dynamics, states, method="collocation")
        for states in (staying, np.vstack([low, staying[8:]]))
    ]
    none, some = best(*(functools.partial(run, 1e-12) for run in runs), rounds=3)
    show(f"With {np.isnan(runs[1](1e-12)[:, 0]).sum()} falling", f"{some / none:.2f}× the time")


def derivatives():
    for name, dynamics in {
        "J2": jo.Dynamics(jo.forces.Zonal()),
        "20×20": gravity(20),
        "full model": full_dynamics(),
    }.items():

        def end(states, dynamics=dynamics):
            return jo.propagate(dynamics, states, [DAY], mass=500.0).states[..., 0].sum()

        runs = end, lambda x, d=dynamics: jo.stm(d, x, [DAY], mass=500.0), jax.grad(end)
        plain, matrix, gradient = best(
            *(functools.partial(run, STATES[:256]) for run in runs), rounds=5
        )
        show(
            name,
            f"transition matrix {matrix / plain:4.1f}×, "
            f"gradient {gradient / plain:4.1f}× the plain run",
        )


def catalog_accuracy():
    """The real catalog for a day under the full model, against collocation at its tightest."""
    catalog = jo.io.read_states(real_file("catalog_states.csv"))
    run = flight(full_dynamics(catalog.epoch[0]), catalog.states, TIMES)
    truth = np.asarray(run(1e-14))
    stays = np.isfinite(truth[:, -1, 0])
    for rtol in (1e-12, 1e-10):
        errors = 1e6 * np.linalg.norm((run(rtol) - truth)[..., :3], axis=-1)
        worst = errors[stays].max(axis=1)
        text = f"median {np.median(worst):.1f} mm, worst {worst.max():.0f} mm"
        falling = f"{np.nanmax(errors[~stays]):.0f} mm for the {np.sum(~stays)} that fall"
        show(f"{stays.sum():,} objects at {rtol:.0e}", f"{text}; {falling}")


def batch_sizes():
    """On whatever device JAX has, at the default tolerance."""
    show("device", jax.devices()[0].device_kind)
    for name, dynamics in {"J2": jo.Dynamics(jo.forces.Zonal()), "20×20": gravity(20)}.items():
        for count in (1, 8, 64, 512, 4096) + (32768, 262144) * (jax.default_backend() != "cpu"):
            (taken,) = best(
                functools.partial(flight(dynamics, low_orbits(count), method="collocation"), 1e-12),
                rounds=5,
            )
            show(
                f"{name}, {count:,} orbits for a day",
                f"{1e3 * taken:9.1f} ms, {1e6 * taken / count:8.1f} µs each",
            )
