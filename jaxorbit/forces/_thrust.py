"""Finite burns and impulses."""

import jax.numpy as jnp
from jax import Array

from jaxorbit import accelerations
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import safe
from jaxorbit._core.math.vectors import combine, dot, norm, rtn_axes, unit, vnb_axes
from jaxorbit._core.model import per_orbit, static
from jaxorbit._core.typing import Instant, Kg, Km, KmPerSecond, Listed, Newtons, Numeric, Seconds
from jaxorbit.accelerations import shadow_model
from jaxorbit.constants import BODIES, G0
from jaxorbit.forces._base import NEEDS_SUN, Force, Needs, body_name, needs_of
from jaxorbit.forces._radiation import shadow_edges
from jaxorbit.forces._steering import AlongVelocity, BurnPoint, Steering
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings
from jaxorbit.status import Status
from jaxorbit.time import instant

BURN_AXES = ("inertial", "RTN", "VNB")
_M_PER_KM = 1e3
_ROUNDING = 1e-9  # relative, of a state that has been integrated


def from_burn_axes(components: Array, state: Array, frame: str) -> Array:
    """A vector on the axes of the state, from its components on one of ``BURN_AXES``."""
    if frame == "inertial":
        return components
    axes = rtn_axes if frame == "RTN" else vnb_axes
    return combine(components, axes(state[..., :3], state[..., 3:]))


def _warn_of_unused_dry_mass(isp: Seconds | None, dry_mass: Kg) -> None:
    if isp is None and (known := concrete(dry_mass)) is not None and known.any():
        validate.warn("dry_mass has no effect on a burn that spends no propellant; give an isp.")


def _sun_distance(given: Km | None) -> Array | None:
    if given is None:
        return None
    usage = "in km, and outside the Sun; 1 AU is jo.constants.AU"
    return validate.checked(given, "full_power_within", lambda r: r > BODIES["sun"].radius, usage)


class Thrust(Force):
    """One finite burn. Its start and end are step boundaries and may be differentiated.

    Args:
        force: thrust at full throttle, N.
        isp: specific impulse, s. With None the mass stays constant.
        start: seconds from the epoch, or a date.
        duration: s.
        steering: a law from ``jo.steering``; along the velocity by default.
        throttle: share of ``force`` that is used.
        dry_mass: kg. An orbit that burns down to it stops, OUT_OF_PROPELLANT.
        shadow: "conical" or "cylindrical" turns the engine off in any part of that shadow.
        center: the body about which the steering takes its axes; the central one by default.
        full_power_within: for a solar-electric engine, the distance from the Sun out to which it
            gives all of ``force``, km. Beyond it the thrust falls as the inverse square.
        error: ``(..., 3)`` that the thrust has over what is asked, as a share of that. It is on
            the axes of ``steering.Vectors`` for that law, and on the RTN axes for any other.
    """

    force: Array
    isp: Array | None
    start: Array  # an Epoch, if it is a date and the force is not yet in a Dynamics
    duration: Array
    steering: Steering
    throttle: Array
    dry_mass: Array
    shadow: str = static()
    center: str | None = static()
    full_power_within: Array | None
    error: Array | None = per_orbit(1)

    def __init__(
        self,
        *,
        force: Newtons,
        isp: Seconds | None,
        start: Instant = 0.0,
        duration: Seconds,
        steering: Steering | None = None,
        throttle: Numeric = 1.0,
        dry_mass: Kg = 0.0,
        shadow: str | None = None,
        center: str | int | None = None,
        full_power_within: Km | None = None,
        error: Numeric | Listed | None = None,
    ) -> None:
        if not isinstance(steering, Steering | None):
            raise TypeError(
                "steering must be a law such as jo.steering.AlongVelocity(), or "
                f"jo.steering.Custom(function); got {steering!r}."
            )
        self._set(
            force=validate.non_negative(force, "force"),
            isp=None if isp is None else validate.positive(isp, "isp"),
            start=instant(start, "start"),
            duration=validate.non_negative(duration, "duration"),
            steering=steering or AlongVelocity(),
            throttle=validate.non_negative(throttle, "throttle"),
            dry_mass=validate.non_negative(dry_mass, "dry_mass"),
            shadow=shadow_model(shadow),
            center=body_name(center),
            full_power_within=_sun_distance(full_power_within),
            error=None if error is None else validate.vectors(error, 3, "error"),
        )
        _warn_of_unused_dry_mass(isp, self.dry_mass)

    def declared_needs(self) -> Needs:
        sees_sun = self.shadow != "none" or self.full_power_within is not None
        bodies = needs_of(self.center) + (NEEDS_SUN if sees_sun else ())
        return Needs(velocity=True, mass=True, spends_mass=self.isp is not None, bodies=bodies)

    def switch_times(self) -> list[Array]:
        return [self.start, self.start + self.duration]

    def switch_functions(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> list[Array]:
        edges = shadow_edges(self.shadow, around)[:1]
        return [accelerations.shadow_edge(state[:3], around.sun, around.radius, e) for e in edges]

    def knot_times(self, t: Array, around: Surroundings = UNKNOWN) -> Array | None:
        knots = self.steering._knots
        return self.start + self.duration * knots if len(knots) else None

    def _point(self, t: Array, state: Array, mass: Array, around: Surroundings) -> BurnPoint:
        shares = (safe.divide(time - self.start, self.duration) for time in (t, around.step_time))
        is_known = self.center in (None, *BODIES) or self.center == around.center
        mu = around.mu_of(self.center) if is_known else jnp.nan  # few laws read it
        return BurnPoint(t, around.relative(state, self.center), mass, jnp.asarray(mu), *shares)

    def _direction(self, point: BurnPoint) -> Array:
        """With an error, its length is the share of the asked thrust that the engine gives."""
        direction = self.steering._direction(point)
        if self.error is None:
            return direction
        axes = getattr(self.steering, "frame", "RTN")
        return unit(direction) + from_burn_axes(self.error, point.state, axes)

    def _newtons(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        is_on = around.passed(0) & ~around.passed(1)
        if shadow_edges(self.shadow, around):
            is_on &= around.positive(0)
        point = self._point(t, state, mass, around)
        throttle = self.throttle * self.steering._throttle(point)
        if self.error is not None:
            throttle *= norm(self._direction(point))[0]
        if self.full_power_within is not None:
            sunward = around.sun - state[:3]
            throttle *= jnp.minimum(self.full_power_within**2 / dot(sunward, sunward)[0], 1.0)
        return jnp.where(is_on, self.force * throttle, 0.0)

    def _delta_v_rate(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        """The size of the acceleration. Unlike its norm, this has a slope at zero throttle."""
        return self._newtons(t, state, mass, around) / (_M_PER_KM * mass)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        direction = self._direction(self._point(t, state, mass, around))
        return accelerations.thrust(direction, self._newtons(t, state, mass, around), mass)

    def mass_flow(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array | None:
        if self.isp is None:
            return None
        return accelerations.mass_flow(self._newtons(t, state, mass, around), self.isp)


class Impulse(Force):
    """An instant change of velocity. A state asked for at its time includes it.

    Args:
        dv: ``(..., 3)``, km/s.
        time: seconds from the epoch, or a date.
        frame: "inertial" (that of the states); or, just before the impulse, "RTN" or "VNB"
            (velocity, orbit normal, and their cross product, which points outwards). Going back
            in time through one of these that took away over half of the horizontal speed is
            SINGULAR, since two states lead to the same one.
        isp: specific impulse, s. With None the mass stays constant.
        dry_mass: kg. An orbit that falls under it stops, OUT_OF_PROPELLANT.
        center: the body about which the axes are taken; the central one by default.
    """

    dv: Array = per_orbit(1)
    time: Array  # an Epoch, if it is a date and the force is not yet in a Dynamics
    frame: str = static()
    isp: Array | None
    dry_mass: Array
    center: str | None = static()

    def __init__(
        self,
        dv: KmPerSecond | Listed,
        time: Instant = 0.0,
        *,
        frame: str = "inertial",
        isp: Seconds | None = None,
        dry_mass: Kg = 0.0,
        center: str | int | None = None,
    ) -> None:
        self._set(
            center=body_name(center),
            dv=validate.vectors(dv, 3, "dv"),
            time=instant(time, "time"),
            frame=validate.choice(frame, BURN_AXES, "frame"),
            isp=None if isp is None else validate.positive(isp, "isp"),
            dry_mass=validate.non_negative(dry_mass, "dry_mass"),
        )
        _warn_of_unused_dry_mass(isp, self.dry_mass)

    def declared_needs(self) -> Needs:
        spends = self.isp is not None
        return Needs(mass=spends, spends_mass=spends, bodies=needs_of(self.center))

    def switch_times(self) -> list[Array]:
        return [self.time]

    def _mass_after(self, mass: Array, direction: int) -> Array:
        """The rocket equation, forwards or backwards in time."""
        if self.isp is None:
            return mass
        return mass * jnp.exp(-direction * _M_PER_KM * norm(self.dv)[0] / (G0 * self.isp))

    def jump_forward(
        self, switch: int, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> tuple[Array, Array]:
        dv = from_burn_axes(self.dv, around.relative(state, self.center), self.frame)
        return state[3:] + dv, self._mass_after(mass, 1)

    def jump_back(
        self, switch: int, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> tuple[Array, Array, Array | Status]:
        if self.frame == "inertial":
            return state[3:] - self.dv, self._mass_after(mass, -1), Status.OK
        r, v = jnp.split(around.relative(state, self.center), 2)
        axes = rtn_axes(r, v)
        climb, horizontal = (dot(v, axis)[0] for axis in axes[:2])
        normal = self.dv[self.frame.index("N")]
        in_old_plane = horizontal**2 - normal**2  # the square of the horizontal speed there
        if self.frame == "RTN":
            radial, transverse, _ = self.dv
            status = jnp.asarray(Status.OK)
        else:
            along, _, binormal = self.dv
            along_old_velocity = dot(v, v)[0] - normal**2 - binormal**2
            status = _undoing(along_old_velocity, along, normal)
            # The old flight-path angle is the new one, less the turn that the impulse gave it.
            turn = safe.atan2(binormal, safe.sqrt(along_old_velocity))
            angle = safe.atan2(climb, safe.sqrt(in_old_plane)) - turn
            radial = along * jnp.sin(angle) + binormal * jnp.cos(angle)
            transverse = along * jnp.cos(angle) - binormal * jnp.sin(angle)
        # The impulse turned the orbit's plane about the radius, so its parts are turned back.
        sine = safe.divide(normal, horizontal)
        cosine = safe.sqrt(1 - sine**2)
        dv = radial * axes[0] + (cosine * transverse + sine * normal) * axes[1]
        dv += (cosine * normal - sine * transverse) * axes[2]
        status = jnp.maximum(status, _undoing(in_old_plane, transverse, normal))
        return state[3:] - dv, self._mass_after(mass, -1), status


def _undoing(square: Array, added: Array, size: Array) -> Array:
    """Whether a speed is the only positive one that ``added`` turns into one of this ``square``.

    An impulse that took away over half of it cannot be told from one that reversed the flight.
    """
    speed = safe.sqrt(square)
    impossible = (square < -_ROUNDING * size**2) | (speed < added)
    status = jnp.where(speed < -added, Status.SINGULAR, Status.OK)
    return jnp.where(impossible, Status.NO_SOLUTION, status)
