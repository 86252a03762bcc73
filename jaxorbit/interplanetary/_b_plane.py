"""The plane through a body at right angles to an approach, in which arrivals are aimed."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Listed, Mu, Numeric
from jaxorbit.status import Status

_ALONG_POLE = 1e-12  # the sine of the angle under which the asymptote fixes no T axis


class BPlane(Outcome):
    """Where the incoming asymptote pierces the B-plane.

    S lies along that asymptote, T along S × pole, and R along S × T.

    Attributes:
        dot_t: B·T, km.
        dot_r: B·R, km.
        excess_speed: km/s, at infinity.
        periapsis: its radius, km.
        asymptote: S ``(..., 3)``.
        status: NO_SOLUTION for a closed orbit, and PLANE_UNDEFINED if S lies along the pole.
    """

    dot_t: Array
    dot_r: Array
    excess_speed: Array
    periapsis: Array
    asymptote: Array
    status: Array

    @property
    def size(self) -> Array:
        """The length of B, which is the distance at which the asymptote passes, km."""
        return safe.hypot(self.dot_t, self.dot_r)

    @property
    def angle(self) -> Array:
        """Of B, from T towards R, from -π to π, rad."""
        return safe.atan2(self.dot_r, self.dot_t)


@jit
def _b_plane(states: Array, mu: Array, pole: Array) -> BPlane:
    r, v = states[..., :3], states[..., 3:]
    radius, momentum = safe.norm(r), jnp.cross(r, v)
    square = safe.dot(v, v) - 2 * mu / radius
    speed = jnp.sqrt(jnp.where(square > 0, square, 1.0))
    e_vector = jnp.cross(v, momentum) / mu[..., None] - r / radius[..., None]
    # The asymptote is arccos(1/e) ahead of the periapsis, and h v∞ / mu is √(e² - 1).
    asymptote = safe.unit(e_vector + (speed / mu)[..., None] * jnp.cross(momentum, e_vector))
    aim = jnp.cross(asymptote, momentum) / speed[..., None]
    across = jnp.cross(asymptote, safe.unit(pole))
    t_axis = safe.unit(across)
    found = (
        safe.dot(aim, t_axis),
        safe.dot(aim, jnp.cross(asymptote, t_axis)),
        speed,
        safe.dot(momentum, momentum) / (mu * (1 + safe.norm(e_vector))),
    )
    status = jnp.where(safe.norm(across) > _ALONG_POLE, Status.OK, Status.PLANE_UNDEFINED)
    status = jnp.where(square > 0, status, Status.NO_SOLUTION)
    is_sound = jnp.isfinite(square + pole.sum(axis=-1))
    status = jnp.where(is_sound, status, Status.INVALID_INPUT).astype(jnp.int32)
    numbers = (nan_unless(jnp.broadcast_to(x, status.shape), status == Status.OK) for x in found)
    direction = jnp.broadcast_to(asymptote, (*status.shape, 3))
    return BPlane._make([*numbers, nan_unless(direction, status == Status.OK), status])


@public
def b_plane(state: Numeric, mu: Mu, *, pole: Numeric | Listed = (0.0, 0.0, 1.0)) -> BPlane:
    """The B-plane of the osculating hyperbola.

    Args:
        state: ``(..., 6)`` from the body, on inertial axes, km and km/s.
        mu: the body's gravitational parameter, km³/s².
        pole: ``(..., 3)`` on the same axes. T lies in its equator.

    Returns:
        The aim point, with NaN where the orbit is closed.

    References:
        Kizner, *A method of describing miss distances for lunar and interplanetary
        trajectories* (1961).
    """
    state, mu = validate.vectors(state, 6, "state"), validate.positive(mu, "mu")
    pole = validate.vectors(pole, 3, "pole")
    validate.common_shape({"state": state.shape[:-1], "mu": mu.shape, "pole": pole.shape[:-1]})
    return _b_plane(state, mu, pole)
