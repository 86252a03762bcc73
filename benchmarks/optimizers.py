"""The cost of a long gradient."""

import jax
import numpy as np
from common import DAY, best, peak_gigabytes, show

import jaxorbit as jo


def long_gradient():
    """300 steering nodes on a spiral."""
    start, controls = (
        jo.elements.to_state(jo.elements.Classical(7000.0, i=0.5)),
        np.zeros((2, 150)) + 0.1,
    )

    def size(controls, duration):
        burn = jo.forces.Thrust(
            force=0.1, isp=3000.0, duration=duration, steering=jo.steering.Nodes(*controls)
        )
        path = jo.propagate(
            jo.Dynamics(jo.forces.Zonal(), burn),
            start,
            duration[None],
            mass=500.0,
            formulation="equinoctial",
        )
        return jo.elements.from_state(path.states[0]).p

    plain, gradient = jax.jit(size), jax.jit(jax.grad(size))
    for days in (5.0, 50.0):
        seconds = best(*(lambda f=f, days=days: f(controls, days * DAY) for f in (plain, gradient)))
        show(
            f"{days:.0f} days",
            f"gradient {seconds[1] / seconds[0]:.1f}× the plain run of {1e3 * seconds[0]:.0f} "
            f"ms; peak {peak_gigabytes():.2f} GB",
        )
