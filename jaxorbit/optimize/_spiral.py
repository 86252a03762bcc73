"""Low-thrust transfers of many revolutions."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxorbit import elements, maneuvers, steering
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.typing import (
    Instant,
    Kg,
    Newtons,
    Radians,
    Radius,
    Seconds,
    StateVector,
)
from jaxorbit.forces import Thrust
from jaxorbit.optimize._burns import Free, Plan, burns
from jaxorbit.optimize._targets import Elements
from jaxorbit.propagation import Dynamics
from jaxorbit.time import seconds_from


@public
def low_thrust(
    dynamics: Dynamics,
    state: StateVector,
    *,
    mass: Kg,
    force: Newtons,
    isp: Seconds,
    a: Radius,
    e: Any = 0.0,
    i: Radians | None = None,
    nodes: int = 24,
    harmonics: int = 1,
    shadow: str | None = None,
    start: Instant = 0.0,
    **options: Any,
) -> Plan:
    """The quickest transfer at constant thrust to a new size, shape and inclination.

    It steers with ``steering.Fourier``, which has 3 × ``nodes`` × (1 + 2 × ``harmonics``) controls,
    starts from Edelbaum's solution, and flies the equinoctial equations through ``dynamics``.

    Args:
        state: ``(..., 6)``, inertial, km and km/s.
        mass, force, isp: kg, N and s.
        a, e, i: the final osculating elements, km and rad. None leaves ``e`` or ``i`` free.
        shadow: as for ``forces.Thrust``.
        options: for ``optimize.burns``.
    """
    start = seconds_from(dynamics.epoch, start, "start")
    now = elements.from_state(state, dynamics.mu)
    change = jnp.zeros_like(now.i) if i is None else validate.inclination(i, "i") - now.i
    spiral = maneuvers.edelbaum(
        now.a, a, abs(change), force=force, mass=mass, isp=isp, mu=dynamics.mu
    )
    shares = np.linspace(0, 1, validate.count(nodes, "nodes", 2)).reshape(
        (-1,) + (1,) * spiral.duration.ndim
    )
    yaw = jnp.moveaxis(spiral.at(shares * spiral.duration).yaw, 0, -1)

    # Edelbaum's yaw flips at the antinodes; a cosine of the same mean effect stands in for that.
    swing = 1.4 * jnp.sin(yaw) * jnp.sign(change)[..., None]
    terms = [safe.stack(0.0, jnp.cos(yaw), 0.0)]
    terms += [
        safe.stack(0.0, 0.0, swing * wave(now.raan)[..., None]) for wave in (jnp.cos, jnp.sin)
    ]
    terms += [0 * terms[0]] * (2 * validate.count(harmonics, "harmonics", 1) - 2)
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
    goal = Elements(a=a, e=e, i=i)
    return burns(dynamics, state, [free], [goal], cost="time", mass=mass, start=start, **settings)
