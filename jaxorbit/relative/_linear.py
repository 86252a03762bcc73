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
    """Impulses ``dv1`` and ``dv2``, and the velocities ``v1`` after the first and ``v2`` before
    the second: ``(..., 3)`` in km/s. At a singular time they are NaN and ``status`` is SINGULAR."""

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
        """The burns as forces on the chaser, the first ``start`` seconds from the epoch."""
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
    """Transition matrices ``(..., 6, 6)`` over ``dt`` seconds, at the target's rate (rad/s)."""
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
    """Relative states ``(..., 6)`` after ``dt`` seconds,
    under a constant RTN ``acceleration`` (km/s²).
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
    """The relative state ``(..., 6)`` on a circular orbit ``x`` km higher and ``y`` km ahead."""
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
    """Two impulses from relative ``states`` ``(..., 6)`` to ``goal`` in ``tof`` seconds.

    It is singular at ``singular_times``, and at every half period if z must change.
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
    """The first ``count`` flight times ``(..., count)``, in s, with no in-plane rendezvous."""
    turns = np.pi * np.arange(1, validate.count(count, "count", 1) + 1)
    sign = np.cos(turns)
    between = bracketed(
        lambda x, s: s * (4 * jnp.sin(x) - 3 * x * jnp.cos(x)), turns, turns + np.pi / 2, sign
    )
    return (
        2
        * jnp.stack([turns, between], axis=-1).ravel()[:count]
        / validate.positive(mean_motion, "mean_motion")[..., None]
    )
