"""Lambert's problem by iteration on the semi-latus rectum."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.roots import bracketed
from jaxorbit._core.math.stumpff import stumpff
from jaxorbit._core.results import nan_unless, statuses
from jaxorbit._core.typing import Mu, Numeric, Position, Seconds
from jaxorbit.constants import EARTH_MU
from jaxorbit.lambert._solve import Solution
from jaxorbit.status import Status

_IN_LINE = 1e-6  # the sine of the transfer angle; the method divides by it
_WIDEST = 1e8  # of p, over that of the limiting parabola
_MET = 1e-7  # relative, in the time


def _flight_time(p: Array, size1: Array, size2: Array, angle: Array, mu: Array) -> Array:
    """Of the conic through both ends that has this ``p``."""
    versine = 2 * jnp.sin(angle / 2) ** 2
    k = size1 * size2 * versine
    m = 2 * size1 * size2 * jnp.cos(angle / 2) ** 2
    alpha = (2 * m * p * p - ((size1 + size2) * p - k) ** 2) / (m * k * p)  # one over a
    sine_like = jnp.tan(angle / 2) * (size1 + size2 - k / p) / jnp.sqrt(p)
    root = safe.sqrt(abs(alpha))
    eccentric = safe.wrap(safe.atan2(root * sine_like, 1 - alpha * k / p))
    turned = jnp.where(alpha > 0, eccentric, jnp.arcsinh(root * sine_like))
    anomaly = safe.divide(turned, root, sine_like)  # the universal one
    g = size1 * size2 * jnp.sin(angle) / jnp.sqrt(mu * p)
    return g + anomaly**3 * stumpff(alpha * anomaly**2)[3] / jnp.sqrt(mu)


@jit
def _solved(r1: Array, r2: Array, tof: Array, mu: Array, prograde: Array) -> Solution:
    size1, size2 = safe.norm(r1), safe.norm(r2)
    short = safe.angle_between(r1, r2)
    is_short = (jnp.cross(r1, r2)[..., 2] >= 0) == (prograde > 0)
    is_planar = jnp.sin(short) > _IN_LINE
    angle = jnp.where(is_planar, jnp.where(is_short, short, safe.TWO_PI - short), 1.0)
    k = 2 * size1 * size2 * jnp.sin(angle / 2) ** 2
    # The time is endless at this parabola, and falls as p moves away from it.
    parabola = k / (size1 + size2 + 2 * jnp.sqrt(size1 * size2) * jnp.cos(angle / 2))
    away = jnp.where(is_short, 1.0, -1.0)

    def too_soon(x: Array, parabola: Array, away: Array, tof: Array, *ends: Array) -> Array:
        return 1 - _flight_time(parabola * jnp.exp(away * x), *ends) / tof

    given = parabola, away, tof, size1, size2, angle, mu
    x = bracketed(too_soon, 0.0, jnp.log(_WIDEST), *given, guess=0.5)
    p = parabola * jnp.exp(away * x)
    f, g_dot = (1 - k / (p * size) for size in (size1, size2))
    g = (size1 * size2 * jnp.sin(angle) / jnp.sqrt(mu * p))[..., None]
    status = jnp.where(abs(too_soon(x, *given)) < _MET, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(is_planar, status, Status.PLANE_UNDEFINED)
    status = statuses(jnp.where(tof > 0, status, Status.INVALID_INPUT), size1, size2, tof, mu)
    velocities = (r2 - f[..., None] * r1) / g, (g_dot[..., None] * r2 - r1) / g
    v1, v2 = (nan_unless(v, status == Status.OK) for v in velocities)
    return Solution(v1, v2, status)


@also_spelled(duration="tof")
@public
def p_iteration(
    r1: Position, r2: Position, tof: Seconds, mu: Mu = EARTH_MU, prograde: Numeric = True
) -> Solution:
    """Lambert's problem by the textbook's p-iteration, for any conic of under one revolution.

    It gives the same answers as ``solve``, which is faster and also works at 180°.

    Args:
        r1: the first inertial position ``(..., 3)``, km.
        r2: the last, km.
        tof: the flight time, s.
        mu: the central body's gravitational parameter, km³/s².
        prograde: whether the motion is anticlockwise about +z.

    Returns:
        The velocities at both ends, in km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 4.6.
    """
    r1, r2 = validate.vectors(r1, 3, "r1"), validate.vectors(r2, 3, "r2")
    tof = validate.real(tof, "tof")
    tof = tof if tof.ndim else validate.positive(tof, "tof")
    numbers = {"tof": tof, "mu": validate.positive(mu, "mu"), "prograde": validate.real(prograde)}
    shapes = {name: x.shape for name, x in numbers.items()}
    validate.common_shape(shapes | {"r1": r1.shape[:-1], "r2": r2.shape[:-1]})
    return _solved(r1, r2, *numbers.values())
