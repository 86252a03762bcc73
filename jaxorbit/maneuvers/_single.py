"""Single impulses."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, Result, nan_unless, statuses
from jaxorbit._core.typing import Instant, Km, KmPerSecond, Mu, Numeric, Radians, Radius, Seconds
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements import Classical, Conic, orbit_axes, to_state
from jaxorbit.forces import Impulse
from jaxorbit.frames import rtn
from jaxorbit.status import Status
from jaxorbit.time import instant


class Burn(Result):
    """An impulse.

    Attributes:
        vector: ``(..., 3)`` in RTN components, km/s.
        speed_before: km/s.
        speed_after: km/s.
    """

    vector: Array
    speed_before: Array
    speed_after: Array
    _own_axes = {"vector": 1}

    @property
    def dv(self) -> Array:
        """Its size, km/s."""
        return safe.norm(self.vector)

    @property
    def pitch(self) -> Array:
        """Its angle above the local horizontal, rad."""
        return safe.atan2(self.vector[..., 0], safe.norm(self.vector[..., 1:]))

    @property
    def yaw(self) -> Array:
        """Its angle from straight ahead towards the orbit's normal, rad."""
        return safe.atan2(self.vector[..., 2], self.vector[..., 1])

    @public
    def impulses(self, start: Instant = 0.0, *, isp: Seconds | None = None) -> tuple[Impulse, ...]:
        """The burn as a force.

        Args:
            start: its time, in seconds from the epoch or as a date.
            isp: the specific impulse, s. With None the mass stays constant.

        Returns:
            One ``forces.Impulse`` in a tuple, for ``dynamics.with_forces``.
        """
        return (Impulse(self.vector, start, frame="RTN", isp=isp),)


class Crossings(Outcome):
    """The two places, on a last axis, where one impulse moves from an orbit to another.

    Attributes:
        burn: at each place.
        time: seconds from the first orbit's own ``nu`` until it gets there.
        radius: of each place, km.
        nu1: its true anomaly on the first orbit, rad.
        nu2: that on the second.
        argument_of_latitude1: its angle from the first orbit's node, rad.
        argument_of_latitude2: that from the second's.
        plane_angle: between the two planes, rad.
        status: NO_SOLUTION, with NaN, for a place where the orbits do not meet.
    """

    burn: Burn
    time: Array
    radius: Array
    nu1: Array
    nu2: Array
    argument_of_latitude1: Array
    argument_of_latitude2: Array
    plane_angle: Array
    status: Array

    @public
    def impulses(self, start: Instant = 0.0, *, isp: Seconds | None = None) -> tuple[Impulse, ...]:
        """The cheaper burn as a force.

        Args:
            start: when the flight is at the first orbit's ``nu``, in seconds from the epoch or as a
                date.
            isp: the specific impulse, s. With None the mass stays constant.

        Returns:
            One ``forces.Impulse`` in a tuple, for ``dynamics.with_forces``.
        """
        second = self.ok[..., 1] & ~(self.burn.dv[..., 0] <= self.burn.dv[..., 1] + 1e-12)
        vector = jnp.where(
            second[..., None], self.burn.vector[..., 1, :], self.burn.vector[..., 0, :]
        )
        return (
            Impulse(
                vector,
                instant(start, "start") + jnp.where(second, self.time[..., 1], self.time[..., 0]),
                frame="RTN",
                isp=isp,
            ),
        )


@public
def combined_burn(
    speed_before: KmPerSecond,
    speed_after: KmPerSecond,
    plane_change: Radians = 0.0,
    *,
    angle_before: Radians = 0.0,
    angle_after: Radians = 0.0,
) -> Burn:
    """Change the speed, the flight-path angle and the plane in one impulse.

    Args:
        speed_before: km/s.
        speed_after: km/s.
        plane_change: rad; positive towards the orbit's normal.
        angle_before: the flight-path angle, rad.
        angle_after: rad.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 7.5 and 7.6.
    """
    turn = validate.angle(plane_change, "plane_change", -np.pi, np.pi)
    v1, v2, turn, g1, g2 = validate.reals(
        speed_before, speed_after, turn, angle_before, angle_after
    )
    level = v2 * jnp.cos(g2)
    vector = safe.stack(
        v2 * jnp.sin(g2) - v1 * jnp.sin(g1),
        level * jnp.cos(turn) - v1 * jnp.cos(g1),
        level * jnp.sin(turn),
    )
    return Burn(vector, v1, v2)


def apse_speed(radius: Numeric, other_apse: Numeric | None, mu: Numeric) -> Array:
    """Speed at one apse of an ellipse; of a circle if there is no other."""
    other = radius if other_apse is None else other_apse
    return Conic.from_apses(radius, other, mu=mu).angular_momentum / validate.real(radius)


@public
def apse_change(radius: Radius, old_apse: Radius, new_apse: Radius, *, mu: Mu = EARTH_MU) -> Burn:
    """The impulse at one apse that moves the opposite one.

    Args:
        radius: of the burn, km.
        old_apse: the radius of the opposite apse before, km.
        new_apse: the radius of the opposite apse afterwards, km.
        mu: the central body's gravitational parameter, km³/s².

    References:
        Kluever, *Space Flight Dynamics* (2018), section 7.2.
    """
    return combined_burn(apse_speed(radius, old_apse, mu), apse_speed(radius, new_apse, mu))


def _axes(orbit: Classical) -> tuple[Array, Array, Array]:
    """Towards periapsis, a quarter turn on, and the normal."""
    toward, ahead = orbit_axes(orbit.i, orbit.raan, orbit.argp)
    return toward, ahead, jnp.cross(toward, ahead)


def _anomaly(orbit: Classical, direction: Array) -> Array:
    toward, ahead, _ = _axes(orbit)
    return safe.wrap(safe.atan2(safe.dot(direction, ahead), safe.dot(direction, toward)))


def _paired(*arguments: Any) -> Any:
    """Broadcast, with a last axis for the two places."""
    leaves, tree = jax.tree.flatten(arguments)
    return jax.tree.unflatten(tree, [x[..., None] for x in validate.reals(*leaves)])


def _crossings(
    first: Classical, second: Classical, direction: Array, tolerance: Array, mu: Array
) -> Crossings:
    nu1 = _anomaly(first, direction)
    nu2 = _anomaly(second, direction)
    before = to_state(first._with(nu=nu1), mu)
    after = to_state(second._with(nu=nu2), mu)
    meets = (safe.norm(before[..., :3] - after[..., :3]) <= tolerance) & (
        safe.dot(before, direction) > 0
    )
    speeds = safe.norm(before[..., 3:]), safe.norm(after[..., 3:])
    burn = Burn(safe.apply(rtn(before), after[..., 3:] - before[..., 3:]), *speeds)
    time = first.conic(mu).flight_time(first.nu, nu1)
    radius = safe.norm(before[..., :3])
    found = (
        burn,
        time,
        radius,
        nu1,
        nu2,
        safe.wrap(first.argp + nu1),
        safe.wrap(second.argp + nu2),
    )
    angle = safe.angle_between(_axes(first)[2], _axes(second)[2])[..., 0]
    given = jax.tree.leaves((first, second._with(nu=0.0), mu))
    status = statuses(jnp.where(meets, Status.OK, Status.NO_SOLUTION), *given)
    meets = status == Status.OK
    return Crossings(*jax.tree.map(lambda x: nan_unless(x, meets), found), angle, status)  # type: ignore[call-arg]


_BOTH_WAYS = np.array([[1.0], [-1.0]])


@jit
def _plane_change(orbit: Classical, i: Array, raan: Array, mu: Array) -> Crossings:
    orbit, i, raan, mu = _paired(orbit, i, raan, mu)
    plane = orbit._with(i=i, raan=raan, argp=0 * i)
    line = jnp.cross(_axes(orbit)[2], _axes(plane)[2])
    line = jnp.where(safe.norm(line)[..., None] < 1e-12, _axes(plane)[0], safe.unit(line))
    turned = plane._with(argp=_anomaly(plane, line) - _anomaly(orbit, line))
    return _crossings(orbit, turned, _BOTH_WAYS * line, jnp.array(jnp.inf), mu)


@public
def plane_change(
    orbit: Classical, i: Radians, raan: Radians | None = None, *, mu: Mu = EARTH_MU
) -> Crossings:
    """Turn an orbit's plane by one impulse, keeping its shape.

    Args:
        orbit: ``Classical`` elements.
        i: the new inclination, rad.
        raan: the new node, rad; by default the old one.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The two places for it. The first lies along the old normal crossed with the new.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 7.5.
    """
    return _plane_change(
        orbit, validate.inclination(i, "i"), orbit.raan if raan is None else validate.real(raan), mu
    )


@jit
def _intersections(first: Classical, second: Classical, tolerance: Array, mu: Array) -> Crossings:
    first, second, tolerance, mu = _paired(first, second, tolerance, mu)
    toward, ahead, normal = _axes(first)
    other, _, other_normal = _axes(second)
    # In one plane, equal radii along a direction u means u · w = p2 - p1.
    w = (first.p * second.e)[..., None] * other - (second.p * first.e)[..., None] * toward
    spread = safe.arccos(safe.divide(second.p - first.p, safe.norm(w)))
    nu = safe.atan2(safe.dot(w, ahead), safe.dot(w, toward)) + spread * _BOTH_WAYS[:, 0]
    level = orbit_axes(first.i, first.raan, first.argp + nu)[0]
    line = jnp.cross(normal, other_normal)
    coplanar = (safe.norm(line) * first.p < 0.1 * tolerance)[..., None]
    return _crossings(
        first, second, jnp.where(coplanar, level, _BOTH_WAYS * safe.unit(line)), tolerance, mu
    )


@public
def intersections(
    first: Classical, second: Classical, *, tolerance: Km = 1e-3, mu: Mu = EARTH_MU
) -> Crossings:
    """Where two orbits meet, and the impulse from one to the other there.

    Args:
        first: ``Classical`` elements.
        second: those of the orbit to be reached.
        tolerance: the gap that counts as meeting, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Two places, with a status for each.
    """
    return _intersections(
        first, second, validate.positive(tolerance, "tolerance"), validate.positive(mu, "mu")
    )
