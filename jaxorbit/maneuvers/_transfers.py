"""Impulsive transfers between two orbits."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.roots import bracketed, slope
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Instant, Mu, Radians, Radius, Seconds
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements import Conic, circular_speed
from jaxorbit.forces import Impulse
from jaxorbit.maneuvers._single import Burn, apse_speed, combined_burn
from jaxorbit.time import instant


class Transfer(Result):
    """The ``burns`` in order, their ``times`` (s) from the first, the ``plane_changes`` (rad) made
    at each, and the conic of each coast in ``arcs``."""

    burns: tuple[Burn, ...]
    times: tuple[Array, ...]
    plane_changes: tuple[Array, ...]
    arcs: tuple[Conic, ...]

    @property
    def dv(self) -> Array:
        """The total, km/s."""
        return sum((burn.dv for burn in self.burns[1:]), self.burns[0].dv)

    @property
    def duration(self) -> Array:
        """Seconds from the first burn to the last."""
        return self.times[-1]

    @public
    def impulses(self, start: Instant = 0.0, *, isp: Seconds | None = None) -> tuple[Impulse, ...]:
        """The burns as forces, the first ``start`` seconds from the epoch."""
        return tuple(
            b.impulses(instant(start, "start") + t, isp=isp)[0]
            for b, t in zip(self.burns, self.times, strict=True)
        )


def _cost(first: Array, total: Array, v1: Array, v2: Array, v3: Array, v4: Array) -> Array:
    def dv(a: Array, b: Array, turn: Array) -> Array:
        return safe.sqrt((a - b) ** 2 + 4 * a * b * jnp.sin(turn / 2) ** 2)

    return dv(v1, v2, first) + dv(v3, v4, total - first)


@jit
def _best_split(*problem: Array) -> Array:
    """The cost can have two minima, so a scan picks the one to polish."""
    total, *speeds = jnp.broadcast_arrays(*problem)
    size = abs(total)
    shares = np.linspace(0, 1, 65).reshape((-1,) + (1,) * total.ndim)
    best = jnp.argmin(_cost(jnp.asarray(shares) * size, size, *speeds), axis=0)
    low, high = (size * jnp.clip((best + k) / 64, 0, 1) for k in (-1, 1))
    return jnp.sign(total) * bracketed(
        lambda x, *a: slope(lambda x: _cost(x, *a), x)[1], low, high, size, *speeds
    )


@public
def hohmann(
    r1: Radius,
    r2: Radius,
    plane_change: Radians = 0.0,
    *,
    first_change: Radians | None = None,
    other_apse1: Radius | None = None,
    other_apse2: Radius | None = None,
    mu: Mu = EARTH_MU,
) -> Transfer:
    """Two tangential burns from radius ``r1`` to ``r2`` (km), half a revolution apart.

    Args:
        plane_change: rad. Started at the ascending node, it is the change of inclination.
        first_change: the part of it made at the first burn; by default the cheapest.
        other_apse1, other_apse2: make either orbit an ellipse with this opposite apse (km).
    """
    r1 = validate.positive(r1, "r1")
    r2 = validate.positive(r2, "r2")
    total = validate.angle(plane_change, "plane_change", -np.pi, np.pi)
    v = [
        apse_speed(r, other, mu)
        for r, other in ((r1, other_apse1), (r1, r2), (r2, r1), (r2, other_apse2))
    ]
    if first_change is None and isinstance(total, np.ndarray) and not total.any():
        first_change = total
    first = (
        _best_split(total, *v) if first_change is None else jnp.asarray(validate.real(first_change))
    )
    burns = (combined_burn(v[0], v[1], first), combined_burn(v[2], v[3], first - total))
    arc = Conic.from_apses(r1, r2, mu=mu)
    return Transfer(burns, (0 * arc.period, arc.period / 2), (first, total - first), (arc,))


@public
def bielliptic(
    r1: Radius,
    r2: Radius,
    apoapsis: Radius,
    plane_change: Radians = 0.0,
    *,
    mu: Mu = EARTH_MU,
) -> Transfer:
    """Three burns between circles of radius ``r1`` and ``r2``, by way of ``apoapsis`` (km).

    The whole ``plane_change`` (rad) is made out there; its sign is as for ``hohmann``.
    """
    out = hohmann(r1, apoapsis, plane_change, first_change=0.0, other_apse2=r2, mu=mu)
    back = hohmann(apoapsis, r2, mu=mu)
    times = (*out.times, out.duration + back.duration)
    return Transfer(
        (*out.burns, back.burns[1]),
        times,
        (*out.plane_changes, back.plane_changes[1]),
        out.arcs + back.arcs,
    )


@public
def coplanar_transfer(r1: Radius, r2: Radius, arc: Conic) -> Transfer:
    """Between circles of radius ``r1`` and ``r2`` (km), along any conic that crosses both."""
    r1, r2 = validate.reals(r1, r2)
    leave, arrive = (arc.at_radius(r, outbound=r2 >= r1) for r in (r1, r2))
    burns = (
        combined_burn(
            circular_speed(r1, mu=arc.mu), leave.speed, angle_after=leave.flight_path_angle
        ),
        combined_burn(
            arrive.speed, circular_speed(r2, mu=arc.mu), angle_before=arrive.flight_path_angle
        ),
    )
    time = arc.flight_time(leave.nu, arrive.nu)
    return Transfer(burns, (0 * time, time), (0 * time, 0 * time), (arc,))
