"""Mean and osculating elements under J2.

The short-period terms are the flow of Brouwer's first-order generating function. Written in
position and velocity, that function is regular for circular and equatorial orbits, and autodiff
gives the flow.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.runge_kutta import rk4_step
from jaxorbit._core.typing import Km, Mu, Numeric
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS
from jaxorbit.elements import Classical, Conic, from_state, shape_of, to_state
from jaxorbit.frames import rtn


def _generator(states: Array, mu: Array, oblateness: Array) -> Array:
    p, e_cos, e_sin = shape_of(states, mu)
    height, climb, cos_i = jnp.moveaxis(rtn(states)[..., 2], -1, 0)  # sin i sin u, sin i cos u
    beta = jnp.sqrt(1 - e_cos**2 - e_sin**2)
    centre = 2 * jnp.arctan(e_sin / (1 + beta + e_cos)) + beta * e_sin / (1 + e_cos)  # ν - M
    waves = height * climb * (3 + 4 * e_cos) - (climb**2 - height**2) * e_sin
    return jnp.sum(
        oblateness * jnp.sqrt(mu / p**3) / 4 * ((3 * cos_i**2 - 1) * (centre + e_sin) + waves)
    )


@jit
def _flow(states: Array, mu: Array, oblateness: Array) -> Array:
    states = states + 0 * (mu * oblateness)[..., None]

    def rate(states: Array) -> Array:
        slope = jax.grad(_generator)(states, mu, oblateness)
        return safe.join(-slope[..., 3:], slope[..., :3])

    return rk4_step(rate, states, 1.0)


def _convert(orbit: Any, mu: Numeric, oblateness: Numeric) -> Any:
    states = (
        to_state(orbit, mu) if isinstance(orbit, Classical) else validate.vectors(orbit, 6, "orbit")
    )
    validate.closed(Conic.from_state(states, mu=mu).e)
    states = _flow(states, validate.real(mu), oblateness)
    return from_state(states, mu) if isinstance(orbit, Classical) else states


@public
def to_mean(
    orbit: Any, *, mu: Mu = EARTH_MU, radius: Km = EARTH_RADIUS, j2: Numeric = EARTH_J2
) -> Any:
    """Remove J2's short-period terms, to first order, from an ellipse.

    Args:
        orbit: osculating ``Classical`` elements, or inertial states ``(..., 6)`` in km and km/s.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The mean orbit, in the form given.
    """
    return _convert(orbit, mu, -validate.real(j2) * validate.real(radius) ** 2)


@public
def to_osculating(
    orbit: Any, *, mu: Mu = EARTH_MU, radius: Km = EARTH_RADIUS, j2: Numeric = EARTH_J2
) -> Any:
    """Add J2's short-period terms: the inverse of ``to_mean``.

    Args:
        orbit: mean ``Classical`` elements, or their Cartesian form ``(..., 6)`` in km and km/s.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The osculating orbit, in the form given.
    """
    return _convert(orbit, mu, validate.real(j2) * validate.real(radius) ** 2)
