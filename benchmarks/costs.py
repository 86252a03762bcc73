"""What the full model, derivatives, mixed orbits and the batch size cost."""

import functools

import jax
import numpy as np
from common import (
    DAY,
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


def full_model():
    """Each at its own loosest tolerance for 1 m."""
    models = {
        "20×20": gravity(20),
        "20×20, Sun, Moon, US76 drag, solar pressure": full_dynamics(),
        "70×70": gravity(70),
    }
    runs = [
        functools.partial(run, loosest(run)[0])
        for run in (flight(d, STATES) for d in models.values())
    ]
    seconds = best(*runs)
    for name, run, taken in zip(models, runs, seconds, strict=True):
        show(
            name,
            f"{1e6 * taken / len(STATES):8.0f} µs an orbit-day, "
            f"{taken / seconds[0]:5.2f}× 20×20, rtol {run.args[0]:.1e}",
        )


def stragglers():
    """Eight of 1,024 have 0.1 m²/kg, and start high or so low that they fall to the ground."""
    drag = jo.forces.Drag(area=np.where(np.arange(1024) < 8, 50.0, 5.0))
    dynamics, staying = gravity(20).with_forces(drag), low_orbits(1024)
    a = jo.constants.EARTH_RADIUS + np.linspace(200, 260, 8)
    low = jo.elements.to_state(jo.elements.Classical(a, 0.001, np.linspace(0.3, 1.7, 8)))
    runs = [flight(dynamics, states) for states in (staying, np.vstack([low, staying[8:]]))]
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


def mixed_catalog():
    """The real catalog in one call, against its classes of orbit in a call each."""
    catalog = jo.io.read_states(real_file("catalog_states.csv"))
    conic, dynamics = jo.elements.Conic.from_state(catalog.states), full_dynamics(catalog.epoch[0])
    kinds = np.select(
        [conic.e > 0.1, conic.periapsis < 6378 + 300, conic.a < 8400, conic.a < 35000], [1, 2, 3, 4]
    )
    runs = [
        functools.partial(flight(dynamics, catalog.states[rows]), 1e-11)
        for rows in (slice(None), *(kinds == k for k in range(5)))
    ]
    whole, *apart = best(*runs, rounds=1)
    show(
        f"{len(kinds):,} objects for a day",
        f"{whole:.1f} s, {whole / sum(apart):.2f}× its classes apart",
    )


def batch_sizes():
    """On whatever device JAX has, at the default tolerance."""
    show("device", jax.devices()[0].device_kind)
    for name, dynamics in {"J2": jo.Dynamics(jo.forces.Zonal()), "20×20": gravity(20)}.items():
        for count in (1, 8, 64, 512, 4096) + (32768, 262144) * (jax.default_backend() != "cpu"):
            (taken,) = best(functools.partial(flight(dynamics, low_orbits(count)), 1e-12), rounds=5)
            show(
                f"{name}, {count:,} orbits for a day",
                f"{1e3 * taken:9.1f} ms, {1e6 * taken / count:8.1f} µs each",
            )
