"""Impulsive transfers between two orbits."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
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
    """Impulses, with coasts between them.

    Attributes:
        burns: in order.
        times: of each from the first, s.
        plane_changes: made at each, rad.
        arcs: the conic of each coast.
    """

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
        """The burns as forces.

        Args:
            start: the time of the first, in seconds from the epoch or as a date.
            isp: the specific impulse, s. With None the mass stays constant.

        Returns:
            A ``forces.Impulse`` for each, for ``dynamics.with_forces``.
        """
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
    """Two tangential burns, half a revolution apart.

    Args:
        r1: the radius of the first burn, km.
        r2: that of the second, km.
        plane_change: rad. Started at the ascending node, it is the change of inclination.
        first_change: the part of it made at the first burn; by default the cheapest.
        other_apse1: makes the first orbit an ellipse with this opposite apse, km.
        other_apse2: makes the last orbit an ellipse with this opposite apse, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The burns, their times and the coast.

    Examples:
        >>> plan = jo.maneuvers.hohmann(6678.0, 42164.0)
        >>> print(f"{plan.dv:.3f} km/s in {plan.duration / 3600:.2f} hours")
        3.893 km/s in 5.28 hours

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 7.3 and 7.6.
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
    """Three burns between two circles, by way of a far apoapsis.

    Args:
        r1: the radius of the first circle, km.
        r2: that of the last, km.
        apoapsis: its radius, km.
        plane_change: all made out there, rad. Its sign is as for ``hohmann``.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The burns, their times and the coasts.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 7.3.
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
    """Two burns between circles, along any conic that crosses both.

    Args:
        r1: the radius of the first circle, km.
        r2: that of the last, km.
        arc: that conic.

    Returns:
        The burns, their times and the coast.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 7.4.
    """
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
