"""The Clohessy-Wiltshire equations."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.math import safe
from jaxorbit._core.math.roots import bracketed
from jaxorbit._core.results import Outcome, nan_unless, statuses
from jaxorbit._core.typing import (
    Instant,
    Km,
    KmPerSecond2,
    Numeric,
    RadPerSecond,
    RelativeState,
    Seconds,
)
from jaxorbit.forces import Impulse
from jaxorbit.status import Status
from jaxorbit.time import instant


class Rendezvous(Outcome):
    """Two impulses that meet a target. At a singular time they are NaN.

    Attributes:
        dv1: ``(..., 3)`` the first, km/s.
        dv2: ``(..., 3)`` the second, km/s.
        v1: ``(..., 3)`` the relative velocity after the first, km/s.
        v2: that before the second.
        duration: between them, s.
        status: SINGULAR at such a time.
    """

    dv1: Array
    dv2: Array
    v1: Array
    v2: Array
    duration: Array
    status: Array

    @property
    def dv(self) -> Array:
        """The total, km/s."""
        return safe.norm(self.dv1) + safe.norm(self.dv2)

    @public
    def impulses(self, start: Instant = 0.0, *, isp: Seconds | None = None) -> tuple[Impulse, ...]:
        """The burns as forces on the chaser.

        Args:
            start: the time of the first, in seconds from the epoch or as a date.
            isp: the specific impulse, s. With None the mass stays constant.

        Returns:
            Two ``forces.Impulse``, for ``dynamics.with_forces``.
        """
        start = instant(start, "start")
        burns = (self.dv1, start), (self.dv2, start + self.duration)
        return tuple(Impulse(dv, time, frame="RTN", isp=isp) for dv, time in burns)


def _matrix(*rows: tuple[Numeric, ...]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*(safe.stack(*row) for row in rows)), axis=-2)


def _phase(mean_motion: Numeric, dt: Numeric) -> tuple[Array, ...]:
    n, t = validate.reals(validate.positive(mean_motion, "mean_motion"), dt)
    return n, n * t, jnp.sin(n * t), 2 * jnp.sin(n * t / 2) ** 2


@public
def stm(dt: Seconds, mean_motion: RadPerSecond) -> Array:
    """The transition matrix of the Clohessy–Wiltshire equations.

    Args:
        dt: the time that passes, s.
        mean_motion: of the target, rad/s.

    Returns:
        Matrices ``(..., 6, 6)``, in km and km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 8.3.
    """
    n, angle, s, v = _phase(mean_motion, dt)  # v is 1 - cos
    return _matrix(
        (1 + 3 * v, 0, 0, s / n, 2 * v / n, 0),
        (6 * (s - angle), 1, 0, -2 * v / n, (4 * s - 3 * angle) / n, 0),
        (0, 0, 1 - v, 0, 0, s / n),
        (3 * n * s, 0, 0, 1 - v, 2 * s, 0),
        (-6 * n * v, 0, 0, -2 * s, 1 - 4 * v, 0),
        (0, 0, -n * s, 0, 0, 1 - v),
    )


@public
def propagate(
    states: RelativeState,
    dt: Seconds,
    mean_motion: RadPerSecond,
    *,
    acceleration: KmPerSecond2 | None = None,
) -> Array:
    """Motion by the Clohessy–Wiltshire equations.

    Args:
        states: ``(..., 6)`` relative, km and km/s.
        dt: the time that passes, s.
        mean_motion: of the target, rad/s.
        acceleration: ``(..., 3)`` constant in RTN components, km/s².

    Returns:
        Relative states ``(..., 6)``, km and km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 8.2 and 8.3.
    """
    matrix = stm(dt, mean_motion)
    result = safe.apply(matrix, validate.vectors(states, 6, "states"))
    if acceleration is None:
        return result
    n, angle, s, v = _phase(mean_motion, dt)
    push = validate.vectors(acceleration, 3, "acceleration")
    swept = _matrix(
        (v, 2 * (angle - s), 0), (2 * (s - angle), 4 * v - 1.5 * angle**2, 0), (0, 0, v)
    )
    return result + safe.join(
        safe.apply(swept, push) / n[..., None] ** 2, safe.apply(matrix[..., :3, 3:], push)
    )


@public
def drifting(x: Km, y: Km, mean_motion: RadPerSecond) -> Array:
    """The motion of a chaser that is on a circular orbit too.

    Args:
        x: how much higher it is, km.
        y: how far ahead, km.
        mean_motion: of the target, rad/s.

    Returns:
        Relative states ``(..., 6)``, km and km/s.
    """
    x, y, n = validate.reals(x, y, mean_motion)
    return safe.stack(x, y, 0.0, 0.0, -1.5 * n * x, 0.0)


@also_spelled(duration="tof")
@public
def rendezvous(
    states: RelativeState,
    tof: Seconds,
    mean_motion: RadPerSecond,
    *,
    goal: RelativeState = (0.0,) * 6,
) -> Rendezvous:
    """Two impulses to a goal near the target, in a given time.

    It is singular at ``singular_times``, and at every half period if z must change.

    Args:
        states: ``(..., 6)`` relative, km and km/s.
        tof: the flight time, s.
        mean_motion: of the target, rad/s.
        goal: ``(..., 6)`` the relative state to be reached; by default the target itself.

    Returns:
        Both impulses, and the velocities between them.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 8.4.
    """
    states = validate.vectors(states, 6, "states")
    goal = validate.vectors(goal, 6, "goal")
    tof = validate.positive(tof, "tof")
    matrix = stm(tof, mean_motion)
    n, angle, s, v = _phase(mean_motion, tof)
    x, y, z = jnp.moveaxis(goal[..., :3] - safe.apply(matrix[..., :3, :3], states[..., :3]), -1, 0)
    determinant = 8 * v - 3 * angle * s
    small = 1e-7 * jnp.minimum(angle**2, angle)
    in_plane = abs(determinant) > small
    across = abs(s) > small
    scale = n / jnp.where(in_plane, determinant, 1.0)
    sideways = jnp.where(across, n * z / jnp.where(across, s, 1.0), states[..., 5])
    v1 = safe.stack(
        scale * ((4 * s - 3 * angle) * x - 2 * v * y), scale * (2 * v * x + s * y), sideways
    )
    v2 = safe.apply(matrix, safe.join(states[..., :3], v1))[..., 3:]
    ok = in_plane & (across | (abs(z) < 1e-9))
    given = states.sum(axis=-1), goal.sum(axis=-1), angle
    status = statuses(jnp.where(ok, Status.OK, Status.SINGULAR), *given)
    ok = status == Status.OK
    vectors = (nan_unless(u, ok) for u in (v1 - states[..., 3:], goal[..., 3:] - v2, v1, v2))
    return Rendezvous(*vectors, jnp.asarray(tof), status)  # type: ignore[call-arg]


@public
def singular_times(mean_motion: RadPerSecond, count: int = 6) -> Array:
    """The flight times at which there is no rendezvous in the plane.

    Args:
        mean_motion: of the target, rad/s.
        count: how many to list.

    Returns:
        The first of them ``(..., count)``, s.
    """
    turns = np.pi * np.arange(1, validate.count(count, "count", 1, bytes_each=100) + 1)
    sign = np.cos(turns)
    between = bracketed(
        lambda x, s: s * (4 * jnp.sin(x) - 3 * x * jnp.cos(x)), turns, turns + np.pi / 2, sign
    )
    return (
        2
        * jnp.stack([turns, between], axis=-1).ravel()[:count]
        / validate.positive(mean_motion, "mean_motion")[..., None]
    )
