"""Orbital equations of motion, as systems for the integrator."""

import functools
from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import concatenate, fold, materialize
from jaxorbit._core.backend.xla.platform import only_if
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.model import static
from jaxorbit._core.ode.damping import Damping
from jaxorbit._core.ode.seidel import Field
from jaxorbit._core.ode.system import Forcing, Mode, Root, System
from jaxorbit._core.typing import Numeric
from jaxorbit.elements import Equinoctial as Elements, cartesian, equinoctial_parts, gauss_rates
from jaxorbit.events import Event
from jaxorbit.forces import (
    Central,
    Context,
    Drag,
    Impulse,
    Switches,
    Term,
    ThirdBody,
    World,
    Zonal,
    oblate_gravity,
)
from jaxorbit.status import Status

_NEAR_FLOOR = 1.03  # of its radius; no path dips this far under its chords
_NEAR_BODY = 0.7  # of a third body's least distance, beyond which an orbit might hit it


def _total(terms: list[Any]) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


class Motion(System):
    """Forces and events acting on six coordinates.

    The mass follows them if a force spends it. With ``metered`` burns it always does, and is
    followed by their delta-v.
    """

    forces: tuple[Term, ...]
    events: tuple[Event, ...]
    world: World
    mass: Any  # at the start; None if not given
    floor: Any  # the altitude of impact; None for no surface
    metered: tuple[int, ...] = static(default=(), kw_only=True)  # places in ``forces``

    def prepared(self) -> Self:
        return self._with(forces=tuple(force._prepare() for force in self.forces))

    @property
    def central(self) -> Central:
        return next(force for force in self.forces if isinstance(force, Central))

    @property
    def spends_mass(self) -> bool:
        return bool(self.metered) or any(force._needs.spends_mass for force in self.forces)

    def cartesian(self, y: Array) -> tuple[Array, Any]:
        raise NotImplementedError

    def with_velocity(self, y: Array, v: Array) -> Array:
        """The six coordinates of a point whose velocity has changed."""
        raise NotImplementedError

    def context(self, t: Array, y: Array, mid: Array, slack: Array | None = None) -> Context:
        mass = y[:, 6:7] if y.shape[1] > 6 else jnp.nan if self.mass is None else self.mass
        return Context(self.world, self.central._gm, t, mid, *self.cartesian(y), mass, slack)

    def _switched(self, passed: Array, sides: Array) -> Iterator[tuple[Term, Switches]]:
        for force in self.forces:
            breaks = len(force._breaks())
            roots = len(force._roots(self.world))
            yield force, Switches(passed[:breaks], sides[:roots])
            passed, sides = passed[breaks:], sides[roots:]

    def _sums(self, context: Context, mode: Mode) -> tuple[Array, Any, list[Array]]:
        """The central acceleration, the sum of the others or None, and any further rates."""
        pairs = list(self._switched(mode.passed, mode.sides))
        each = [(isinstance(f, Central), f._acceleration(context, s)) for f, s in pairs]
        flow = _total([force._mass_rate(context, switches) for force, switches in pairs])
        central, others = (
            _total([a for is_central, a in each if is_central == k]) for k in (True, False)
        )
        rest = [jnp.zeros_like(context.t) if flow is None else flow] if self.spends_mass else []
        if self.metered:
            burns = [pairs[k] for k in self.metered]
            rest.append(_total([burn._push(context, switches) for burn, switches in burns]))
        return central, others, rest

    def each_acceleration(self, t: Array, y: Array) -> Array:
        """``(forces, 3, lanes)`` at one Cartesian point, with the switches as they stand there."""
        context = self.context(t[None, None], y[None], t)
        passed = jnp.array([time <= t for time in self.breaks()], bool).reshape(-1, len(t))
        values = [value for force in self.forces for value in force._root_values(context)]
        sides = lanes.join(t, *values)[0, 1:] >= 0
        each = [force._acceleration(context, s) for force, s in self._switched(passed, sides)]
        return concatenate([0 * context.r + (0.0 if a is None else a) for a in each])

    @property
    def _solid_bodies(self) -> list[ThirdBody]:
        return [force for force in self.forces if isinstance(force, ThirdBody)]

    @property
    def _has_surface(self) -> bool:
        return self.floor is not None or bool(self._solid_bodies)

    @property
    def roots(self) -> tuple[Root, ...]:
        own = [root for force in self.forces for root in force._roots(self.world)]
        impact = [Root(status=Status.IMPACT, guard=True)] if self._has_surface else []
        return (*own, *(event._root for event in self.events), *impact)

    def root_values(self, t: Array, y: Array, mode: Mode) -> Array:
        context = self.context(t, y, mode.mid)
        values = [value for force in self.forces for value in force._root_values(context)]
        values += [event._value(context) for event in self.events]
        values += [self._clearance(t, y, mode)] if self._has_surface else []
        return lanes.join(*(value + 0 * t for value in values))

    def _is_near_surface(self, y: Array) -> Array:
        """Whether each lane may reach a surface at these points, or on a chord between them."""
        r = lax.stop_gradient(self.cartesian(y)[0])
        squares = lanes.dot(r, r)
        is_near = jnp.zeros(y.shape[-1], bool)
        if self._solid_bodies:
            nearest = min(body._least_distance(self.world.center) for body in self._solid_bodies)
            is_near = fold(jnp.maximum, squares) > (_NEAR_BODY * nearest) ** 2
        if self.floor is None:
            return is_near
        lowest = fold(jnp.minimum, squares)
        if len(r) > 1:
            chords = r[1:] - r[:-1]
            lowest -= fold(jnp.maximum, lanes.dot(chords, chords)) / 4
        is_low = lowest < (_NEAR_FLOOR * jnp.maximum(self.world.radius + self.floor, 0.0)) ** 2
        return (is_near | is_low) & (self.floor > -jnp.inf)

    def _clearance(self, t: Array, y: Array, mode: Mode) -> Array:
        """The height over the nearest surface; in a search for other roots, 1 where that is far."""

        def height() -> Array:
            context = self.context(t, y, mode.mid)
            heights = [body._height_over(context) for body in self._solid_bodies]
            if self.floor is not None:
                heights = [jnp.where(self.floor > -jnp.inf, own, jnp.inf) for own in heights]
                heights.append(context.altitude - self.floor)
            return functools.reduce(jnp.minimum, heights)

        if len(self.roots) == 1:
            return height()
        is_near = self._is_near_surface(y)
        ones = jnp.ones_like(y[:, :1])
        return only_if(is_near.any(), lambda: jnp.where(is_near, height(), ones), ones)

    def near_root(self, y: Array) -> Array:
        if not self._has_surface or len(self.roots) > 1:
            return super().near_root(y)
        return self._is_near_surface(y)

    def breaks(self) -> list[Array]:
        return [time for force in self.forces for time in force._breaks()]

    def jump(self, y: Array, crossed: Array, direction: Array) -> Array:
        for force, switches in self._switched(crossed, crossed[:0]):
            context = self._timeless_context(y)
            if (after := force._jump(context, switches.passed, direction)) is not None:
                parts = [
                    self.with_velocity(y[None], after[0]),
                    *([after[1]] if self.spends_mass else []),
                    *([y[None, 7:]] if self.metered else []),
                ]
                y = jnp.where(switches.passed[0], lanes.join(*parts)[0], y)
        return y

    def jump_status(self, y: Array, crossed: Array, direction: Array) -> Array:
        status = super().jump_status(y, crossed, direction)
        context = self._timeless_context(y)
        for force, switches in self._switched(crossed, crossed[:0]):
            if (own := force._jump_status(context, switches.passed, direction)) is not None:
                status = jnp.maximum(status, own)
        return status

    def _timeless_context(self, y: Array) -> Context:
        """For a jump, which does not depend on the time."""
        zero = jnp.zeros(y.shape[-1])
        return self.context(zero[None, None], y[None], zero)

    def next_knot(self, t: Array, direction: Array) -> Numeric:
        return functools.reduce(
            jnp.minimum, [f._next_knot(self.world, t, direction) for f in self.forces]
        )

    def window(self) -> tuple[Numeric, Numeric]:
        spans = [force._window(self.world) for force in self.forces]
        firsts, lasts = zip(
            *spans, *(tuple(table.span) for table in self.world.tables), strict=True
        )
        return functools.reduce(jnp.maximum, firsts), functools.reduce(jnp.minimum, lasts)

    def longest_step(self, y: Array, rtol: Array) -> Numeric:
        limit = self.central._longest_step(*self.cartesian(y), self.world.spin, rtol)
        return functools.reduce(jnp.minimum, [0.9 * t.spacing for t in self.world.tables], limit)

    def timescale(self, y: Array) -> Array:
        r = self.cartesian(y[None])[0]
        inverse = lanes.inverse_norm(r)[0, 0]
        mu = self.central._gm
        return jnp.where(mu > 0, lax.rsqrt(mu * inverse**3), 1e3)

    def sort_key(self, y: Array) -> tuple[Array, Array]:
        r, v = self.cartesian(y[None])
        mu = self.central._gm
        radius = lanes.norm(r)[0, 0]
        h = lanes.norm(lanes.cross(r, v))[0, 0]
        e = safe.sqrt(1 + safe.divide(h, mu) ** 2 * (lanes.dot(v, v)[0, 0] - 2 * mu / radius))
        periapsis = safe.divide(h * h, mu * (1 + e))
        usable = ((radius > 0) | (mu == 0)) & (True if self.mass is None else self.mass > 0)
        usable &= self.world.fits
        # Steps in a day go as the mean motion; orbits that graze the air come first.
        return jnp.nan_to_num(periapsis * jnp.where(e > 0.05, 100 + 100 * e, 1.0)), usable


class Cartesian(Motion):
    """Position and velocity."""

    @property
    def positions(self) -> int:
        return 3

    @property
    def _plain(self) -> bool:
        """Whether only a point mass or zonals pull, and nothing interrupts them."""
        pulling = [force for force in self.forces if not isinstance(force, Impulse)]
        watched = self.events or self.spends_mass
        return len(pulling) == 1 and self.central._is_about_z and not watched

    @property
    def coupled(self) -> int | None:
        return None if self.spends_mass else 6 if any(f._needs.velocity for f in self.forces) else 3

    @property
    def root_rows(self) -> int | None:
        return None if self.spends_mass or any(e._needs.velocity for e in self.events) else 3

    @property
    def has_approximation(self) -> bool:
        return not self._plain

    @property
    def is_damped(self) -> bool:
        return any(isinstance(force, Drag) for force in self.forces)

    def cartesian(self, y: Array) -> tuple[Array, Any]:
        return y[:, :3], y[:, 3:6]

    def with_velocity(self, y: Array, v: Array) -> Array:
        return lanes.join(y[:, :3], v)

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        return self.forcing(t, y, mode).rates

    def forcing(self, t: Array, y: Array, mode: Mode) -> Forcing:
        context = self.context(t, y, mode.mid, mode.slack)
        central, others, flow = self._sums(context, mode)
        if others is None:
            return Forcing(lanes.join(central, *flow), None)
        rough = materialize(lanes.join(others + 0 * central, *flow))
        rate = _total([force._damping_rate(context) for force in self.forces])
        damping = None if rate is None else Damping(rate, context.air_velocity)
        return Forcing(lanes.join(central + rough[:, :3], *flow), rough, damping)

    def steady_guess(self, y: Array, dt: Array) -> Array:
        # The velocity turns with the air. It matters little that the true pole is not quite z.
        spin = self.world.spin
        vx, vy, _ = y[3:6]
        ax = -spin * vy
        ay = spin * vx
        return self._with_flow(lanes.join(ax - spin * dt * ay, ay + spin * dt * ax, 0.0))

    def _with_flow(self, acceleration: Array) -> Array:
        return lanes.join(acceleration, *[0.0] * (self.spends_mass + bool(self.metered)))

    def approximation(self, y: Array) -> Array:
        return self._with_flow(oblate_gravity(y[:, :3], self.central._gm, self.central._bulge))

    def field(self) -> Field | None:
        central = self.central
        if self._plain and isinstance(central, Zonal) and len(central.j) > 1:
            return None
        return Field(oblate_gravity, (central._gm, central._bulge))

    def first_guess(self, y: Array, dt: Array) -> Array:
        # Harmonic motion at the local circular rate: exact for a circular orbit.
        rate = materialize(safe.sqrt(self.central._gm * lanes.inverse_norm(y[:3]) ** 3))
        sine, cosine = materialize(elementary.sincos(rate * dt))
        return self._with_flow(-rate * (rate * cosine * y[:3] + sine * y[3:6]))

    def scale(self, y: Array) -> Array:
        length = lanes.norm(y[:3])
        speed = lanes.norm(y[3:6])
        speed = jnp.maximum(speed, safe.sqrt(safe.divide(self.central._gm, length)))
        speed = jnp.maximum(speed, 1e-6)
        sizes = [length] * 3 + [speed] * 3 + [abs(y[6:7])]
        return concatenate([*sizes, speed] if self.metered else sizes) + 1e-9


class Equinoctial(Motion):
    """Modified equinoctial elements, by Gauss's equations."""

    sense: Any

    @property
    def has_approximation(self) -> bool:
        return True

    def _elements(self, y: Array) -> Elements:
        return Elements._make([*lanes.split(y[:, :6]), self.sense])

    def cartesian(self, y: Array) -> tuple[Array, Any]:
        state = lanes.join(*cartesian(self._elements(y), self.central._gm))
        state = materialize(state)
        return state[:, :3], state[:, 3:]

    def with_velocity(self, y: Array, v: Array) -> Array:
        state = lanes.join(self.cartesian(y)[0], v)[0].T
        return lanes.join(*equinoctial_parts(state, self.central._gm, self.sense < 0)[:6])

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        return self.forcing(t, y, mode).rates

    def forcing(self, t: Array, y: Array, mode: Mode) -> Forcing:
        context = self.context(t, y, mode.mid, mode.slack)
        central, others, flow = self._sums(context, mode)

        def gauss(push: Array) -> Array:
            parts = materialize([lanes.dot(push, axis) for axis in context.rtn])
            return lanes.join(*gauss_rates(self._elements(y), parts, context.mu), *flow)

        figure = central - oblate_gravity(context.r, context.mu, None)
        if others is None:
            return Forcing(gauss(figure), None)
        return Forcing(gauss(figure + others), gauss(others) - self.approximation(y))

    def approximation(self, y: Array) -> Array:
        p, f, g, _, _, longitude, _ = self._elements(y)
        sine, cosine = elementary.sincos(longitude)
        rate = (1 + f * cosine + g * sine) ** 2 * jnp.sqrt(self.central._gm / p**3)
        return rate * (jnp.arange(y.shape[1]) == 5)[:, None]

    def first_guess(self, y: Array, dt: Array) -> Array:
        return self.approximation(y[None]) + 0 * dt

    def scale(self, y: Array) -> Array:
        return concatenate([abs(y[:1]), jnp.ones_like(y[1:6]), abs(y[6:7]), jnp.ones_like(y[7:])])
