"""The quickest low-thrust transfer, by optimising a steering law's coefficients.

It is slower and less sure than shooting, but is pure JAX and takes any optimiser or range.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxorbit import elements, maneuvers, steering
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Numbers
from jaxorbit.forces import Thrust
from jaxorbit.optimize._burns.free import Free
from jaxorbit.optimize._burns.optimize import burns
from jaxorbit.optimize._plan import Plan
from jaxorbit.optimize._targets import Elements, nearest
from jaxorbit.propagation import Dynamics

_BYTES_A_HARMONIC = 1e6  # six variables, each with its derivatives along the flight


def spiral_by_controls(
    dynamics: Dynamics,
    state: Numbers,
    *,
    mass: Numbers,
    force: Numbers,
    isp: Numbers,
    goal: Elements,
    nodes: int,
    harmonics: int,
    shadow: str | None,
    start: Numbers,
    **options: Any,
) -> Plan:
    """From Edelbaum's solution, with 3 × ``nodes`` × (1 + 2 × ``harmonics``) controls."""
    now = elements.from_state(state, dynamics.mu)
    a = nearest(goal.a, now.a)
    change = nearest(goal.i, now.i) - now.i
    spiral = maneuvers.edelbaum(
        now.a, a, abs(change), force=force, mass=mass, isp=isp, mu=dynamics.mu
    )
    shares = np.linspace(0, 1, validate.count(nodes, "nodes", 2, bytes_each=1000)).reshape(
        (-1,) + (1,) * spiral.duration.ndim
    )
    yaw = jnp.moveaxis(spiral.at(shares * spiral.duration).yaw, 0, -1)

    # Edelbaum's yaw flips at the antinodes; a cosine of the same mean effect stands in for that.
    swing = 1.4 * jnp.sin(yaw) * jnp.sign(change)[..., None]
    terms = [safe.stack(0.0, jnp.cos(yaw), 0.0)]
    terms += [
        safe.stack(0.0, 0.0, swing * wave(now.raan)[..., None]) for wave in (jnp.cos, jnp.sin)
    ]
    harmonics = validate.count(harmonics, "harmonics", 1, bytes_each=_BYTES_A_HARMONIC)
    terms += [0 * terms[0]] * (2 * harmonics - 2)
    law = steering.Fourier(jnp.stack(jnp.broadcast_arrays(*terms), axis=-2))
    duration = spiral.duration * (1.0 if shadow in (None, "none") else 1.3)
    burn = Thrust(force=force, isp=isp, start=start, duration=duration, steering=law, shadow=shadow)
    settings: dict[str, Any] = {
        "formulation": "equinoctial",
        "rtol": 1e-8,
        "tolerance": 5e-3,
        "samples": 1000,
    } | options
    free = Free(burn, "duration", "steering")
    return burns(dynamics, state, [free], [goal], cost="time", mass=mass, start=start, **settings)
