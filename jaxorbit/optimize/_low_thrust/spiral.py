"""The quickest low-thrust transfer, by optimising a steering law's coefficients.

It is slower and less sure than shooting, but is pure JAX and takes any optimiser or range.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxorbit import elements, maneuvers, steering
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit.optimize._burns.free import Free
from jaxorbit.optimize._burns.optimize import burns
from jaxorbit.optimize._low_thrust.craft import Craft
from jaxorbit.optimize._plan import Plan
from jaxorbit.optimize._targets import Elements, nearest

_BYTES_A_HARMONIC = 1e6  # six variables, each with its derivatives along the flight


def spiral_by_controls(
    craft: Craft, goal: Elements, nodes: int, harmonics: int, options: dict[str, Any]
) -> Plan:
    """From Edelbaum's solution, with 3 × ``nodes`` × (1 + 2 × ``harmonics``) controls."""
    dynamics, state, mass = craft.dynamics, craft.state, craft.mass
    now = elements.from_state(state, dynamics.mu)
    a = nearest(goal.a, now.a)
    change = nearest(goal.i, now.i) - now.i
    spiral = maneuvers.edelbaum(
        now.a, a, abs(change), force=craft.force, mass=mass, isp=craft.isp, mu=dynamics.mu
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
    duration = spiral.duration * (1.0 if craft.shadow == "none" else 1.3)
    burn = craft.burn(duration, law)
    settings: dict[str, Any] = {
        "formulation": "equinoctial",
        "rtol": 1e-8,
        "tolerance": 5e-3,
        "start": craft.start,
    } | options
    free = Free(burn, "duration", "steering")
    return burns(dynamics, state, [free], [goal], cost="time", mass=mass, **settings)
