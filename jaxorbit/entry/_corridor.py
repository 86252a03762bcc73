"""Entry planning in drag against speed, as the Shuttle flew it."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    KgPerSquareMetre,
    Km,
    KmPerSecond,
    KmPerSecond2,
    Metres,
    Numeric,
    Pascals,
    Radians,
)
from jaxorbit.atmosphere import DRAG_FACTOR
from jaxorbit.constants import G0
from jaxorbit.entry._closed import GLIDE_RADIUS, SURFACE_GRAVITY, upward_lift

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Corridor(Result):
    """Bounds on the deceleration by drag, km/s².

    Attributes:
        glide: the least that holds a glide.
        load: the most that the limit on the load allows.
        pressure: the most that the limit on the dynamic pressure allows.
        heating: the most that the limit on the heat rate allows.
    """

    glide: Array
    load: Array
    pressure: Array
    heating: Array

    @property
    def upper(self) -> Array:
        """The tightest of the three limits; the corridor is open where it exceeds ``glide``."""
        return jnp.minimum(jnp.minimum(self.load, self.pressure), self.heating)


@public
def drag_corridor(
    speed: KmPerSecond,
    lift_to_drag: Numeric,
    ballistic_coefficient: KgPerSquareMetre,
    *,
    attack: Radians = 0.0,
    bank: Radians = 0.0,
    max_load: Numeric = np.inf,
    max_dynamic_pressure: Pascals = np.inf,
    max_heat_rate: Numeric = np.inf,
    nose_radius: Metres = 1.0,
    heating: Numeric = 1.7415e-4,
    radius: Km = GLIDE_RADIUS,
    gravity: KmPerSecond2 = SURFACE_GRAVITY,
) -> Corridor:
    """The bounds on drag between which a lifting entry must fly.

    Args:
        speed: km/s.
        lift_to_drag: the ratio of the two.
        ballistic_coefficient: mass / (cd × area), kg/m².
        attack: the angle of attack, rad.
        bank: the least that is flown, rad.
        max_load: along the body's normal, in standard g.
        max_dynamic_pressure: Pa.
        max_heat_rate: at the nose, W/m².
        nose_radius: for the heat rate, m.
        heating: Sutton and Graves's k, for which the stagnation heat rate is k sqrt(ρ/r) v³ in SI.
        radius: of the flight from the planet's centre, km.
        gravity: at the surface, km/s².

    Returns:
        One lower and three upper bounds at each speed.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 11.7.
    """
    speed = validate.positive(speed, "speed")
    mass = validate.positive(ballistic_coefficient, "ballistic_coefficient")
    glide = jnp.maximum(gravity - speed**2 / radius, 0.0) / upward_lift(lift_to_drag, bank)
    attack = validate.latitude(attack, "attack")
    load = 1e-3 * G0 * validate.real(max_load) / (lift_to_drag * jnp.cos(attack) + jnp.sin(attack))
    density = nose_radius * (validate.real(max_heat_rate) / (heating * (1e3 * speed) ** 3)) ** 2
    return Corridor(
        *jnp.broadcast_arrays(
            glide,
            load,
            1e-3 * validate.real(max_dynamic_pressure) / mass,
            DRAG_FACTOR * density * speed**2 / mass,
        )
    )


@public
def range_to_go(drag: Callable[[Array], Array], speeds: KmPerSecond) -> Array:
    """The distance flown along a shallow profile of drag: ∫ v/D dv.

    Args:
        drag: ``function(speed)``, in km/s² from km/s. It must broadcast.
        speeds: ``(..., n)`` descending from the present one to the last, through any corner of the
            profile, km/s.

    Returns:
        The distance ``(...,)``, km.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 11.7.
    """
    speeds = validate.non_negative(speeds, "speeds")
    validate.require(
        speeds.ndim > 0 and speeds.shape[-1] > 1, "speeds needs the present speed and the last"
    )
    spans = speeds[..., :-1] - speeds[..., 1:]
    validate.require(~(spans < 0), "speeds must descend")
    v = speeds[..., 1:] + spans * (_POINTS.reshape((-1,) + (1,) * speeds.ndim) + 1) / 2
    return jnp.sum(spans / 2 * jnp.tensordot(_WEIGHTS, v / drag(v), 1), axis=-1)
