"""Finite burns and impulses."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import lanes, safe
from jaxorbit._core.model import per_orbit, static
from jaxorbit._core.ode.system import Root
from jaxorbit._core.typing import Instant, Kg, KmPerSecond, Listed, Newtons, Numeric, Seconds
from jaxorbit.constants import G0
from jaxorbit.forces._context import NEEDS_SUN, Context, Needs, World
from jaxorbit.forces._steering import AlongVelocity, Progress, Steering
from jaxorbit.forces._sunlight import shadow_edge, shadow_edges, shadow_model
from jaxorbit.forces._term import OUT_OF_PROPELLANT, Switches, Term, propellant
from jaxorbit.status import Status
from jaxorbit.time import instant

_ROUNDING = 1e-9  # relative, of a state that has been integrated


def _warn_of_unused_dry_mass(isp: Any, dry_mass: Any) -> None:
    if isp is None and (known := concrete(dry_mass)) is not None and known.any():
        validate.warn("dry_mass has no effect on a burn that spends no propellant; give an isp.")


class Thrust(Term):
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
    """

    force: Any
    isp: Any
    start: Any
    duration: Any
    steering: Steering
    throttle: Any
    dry_mass: Any
    shadow: str = static()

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
        )
        _warn_of_unused_dry_mass(isp, self.dry_mass)

    @property
    def _needs(self) -> Needs:
        bodies = () if self.shadow == "none" else NEEDS_SUN
        return Needs(velocity=True, mass=True, spends_mass=self.isp is not None, bodies=bodies)

    def _breaks(self) -> list[Array]:
        return [self.start, self.start + self.duration]

    def _roots(self, world: World) -> tuple[Root, ...]:
        return (Root(),) * len(shadow_edges(self.shadow, world)[:1]) + (
            (OUT_OF_PROPELLANT,) if self.isp is not None else ()
        )

    def _root_values(self, context: Context) -> list[Array]:
        values = [
            shadow_edge(context.r, context.position("sun"), context.world.radius, edge)
            for edge in shadow_edges(self.shadow, context.world)[:1]
        ]
        return values + ([propellant(context, self.dry_mass)] if self.isp is not None else [])

    def _next_knot(self, world: World, t: Array, direction: Array) -> Numeric:
        if self.steering._intervals == 1:
            return jnp.inf
        share = self.steering._to_knot(safe.divide(t - self.start, self.duration), direction)
        return jnp.where(self.duration > 0, share * self.duration, jnp.inf)

    def _progress(self, context: Context) -> Progress:
        return Progress(
            *(safe.divide(t - self.start, self.duration) for t in (context.t, context.mid))
        )

    def _newtons(self, context: Context, switches: Switches) -> Array:
        on = switches.passed[0] & ~switches.passed[1]
        if shadow_edges(self.shadow, context.world):
            on &= switches.sides[0]
        share = self.throttle * self.steering._throttle(context, self._progress(context))
        return jnp.where(on, self.force * share, 0.0)

    def _push(self, context: Context, switches: Switches) -> Array:
        return 1e-3 * self._newtons(context, switches) / context.mass

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        direction = self.steering._direction(context, self._progress(context))
        return self._push(context, switches) * direction

    def _mass_rate(self, context: Context, switches: Switches) -> Array | None:
        return None if self.isp is None else -self._newtons(context, switches) / (G0 * self.isp)


class Impulse(Term):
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
    """

    dv: Any = per_orbit(1)
    time: Any
    frame: str = static()
    isp: Any
    dry_mass: Any

    def __init__(
        self,
        dv: KmPerSecond | Listed,
        time: Instant = 0.0,
        *,
        frame: str = "inertial",
        isp: Seconds | None = None,
        dry_mass: Kg = 0.0,
    ) -> None:
        self._set(
            dv=validate.vectors(dv, 3, "dv"),
            time=instant(time, "time"),
            frame=validate.choice(frame, ("inertial", "RTN", "VNB"), "frame"),
            isp=None if isp is None else validate.positive(isp, "isp"),
            dry_mass=validate.non_negative(dry_mass, "dry_mass"),
        )
        _warn_of_unused_dry_mass(isp, self.dry_mass)

    @property
    def _needs(self) -> Needs:
        return Needs(mass=self.isp is not None, spends_mass=self.isp is not None)

    def _acceleration(self, context: Context, switches: Switches) -> None:
        return None

    def _breaks(self) -> list[Array]:
        return [self.time]

    def _roots(self, world: World) -> tuple[Root, ...]:
        return (OUT_OF_PROPELLANT,) if self.isp is not None else ()

    def _root_values(self, context: Context) -> list[Array]:
        return [propellant(context, self.dry_mass)] if self.isp is not None else []

    def _speed_along(self, context: Context, dv: Array) -> Array:
        """Going back through a VNB impulse: the square of the speed along the old velocity."""
        return lanes.dot(context.v, context.v)[0, 0] - dv[1] ** 2 - dv[2] ** 2

    def _in_rtn(self, context: Context, dv: Array, direction: Array) -> Array:
        if self.frame == "RTN":
            return dv
        along, normal, binormal = dv
        climb, level = (lanes.dot(context.v, axis)[0, 0] for axis in context.rtn[:2])
        # The flight-path angle before the impulse, from the velocity after it if need be.
        back = direction < 0
        level = jnp.where(back, safe.sqrt(level**2 - normal**2), level)
        turn = safe.atan2(binormal, safe.sqrt(self._speed_along(context, dv)))
        angle = safe.atan2(climb, level) - jnp.where(back, turn, 0.0)
        sine, cosine = jnp.sin(angle), jnp.cos(angle)
        return jnp.stack(
            [along * sine + binormal * cosine, along * cosine - binormal * sine, normal]
        )

    def _jump(self, context: Context, crossed: Array, direction: Array) -> tuple[Array, Any]:
        dv = jnp.where(crossed[0], self.dv, 0.0)
        mass = context.mass
        if self.isp is not None:
            mass = mass * jnp.exp(-direction * 1e3 * lanes.norm(dv) / (G0 * self.isp))
        if self.frame != "inertial":
            dv = self._in_rtn(context, dv, direction)
            # Going back, the frame at hand is the one that the impulse turned about the radius.
            sine = jnp.where(
                direction < 0, safe.divide(dv[2], lanes.dot(context.v, context.rtn[1])), 0.0
            )
            cosine = safe.sqrt(1 - sine**2)
            dv = context.from_rtn(
                dv[0], cosine * dv[1] + sine * dv[2], cosine * dv[2] - sine * dv[1]
            )
        return context.v + direction * dv, mass

    def _jump_status(self, context: Context, crossed: Array, direction: Array) -> Array | None:
        if self.frame == "inertial":
            return None
        _, forward, normal = self._in_rtn(context, self.dv, direction)
        level = lanes.dot(context.v, context.rtn[1])[0, 0]
        status = _undoing(level**2 - normal**2, forward, normal)
        if self.frame == "VNB":
            along = _undoing(self._speed_along(context, self.dv), self.dv[0], normal)
            status = jnp.maximum(status, along)
        return jnp.where(crossed[0] & (direction < 0), status, Status.OK)


def _undoing(square: Array, added: Array, size: Array) -> Array:
    """Whether a speed is the only positive one that ``added`` turns into one of this ``square``.

    An impulse that took away over half of it cannot be told from one that reversed the flight.
    """
    speed = safe.sqrt(square)
    impossible = (square < -_ROUNDING * size**2) | (speed < added)
    status = jnp.where(speed < -added, Status.SINGULAR, Status.OK)
    return jnp.where(impossible, Status.NO_SOLUTION, status)
