"""Orbital equations of motion, as systems for the integrator."""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self, cast

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit import constants
from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import concatenate, fold, materialize
from jaxorbit._core.backend.xla.platform import only_if
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.model import batch_shapes, static
from jaxorbit._core.ode.damping import Damping
from jaxorbit._core.ode.seidel import Field
from jaxorbit._core.ode.system import Forcing, Mode, Root, System
from jaxorbit._core.typing import Numeric
from jaxorbit.elements import Equinoctial as Elements, cartesian, equinoctial_parts, gauss_rates
from jaxorbit.events import Event
from jaxorbit.forces import Central, Force, ThirdBody
from jaxorbit.propagation._adapter.context import Context, World
from jaxorbit.propagation._adapter.term import Switches, Term, damping_rate, event_value
from jaxorbit.propagation._adapter.tuned import CentralTerm, oblate_gravity
from jaxorbit.status import Status

_NEAR_FLOOR = 1.03  # of its radius; no path dips this far under its chords
_NEAR_BODY = 0.7  # of a third body's least distance, beyond which an orbit might hit it
_NEAREST_SHARE = 0.7  # of its mean distance from its parent, for any body
_BETWEEN_PLANETS = 0.2 * constants.AU
OUT_OF_PROPELLANT = Root(status=Status.OUT_OF_PROPELLANT, guard=True)


def _total(parts: Iterable[Array | None]) -> Array | None:
    present = [part for part in parts if part is not None]
    return sum(present[1:], present[0]) if present else None


def _least_distance(name: str, center: str | None) -> float:
    """km that a body's surface is always beyond, from the centre."""
    if not {name, center or "earth"} <= constants.BODIES.keys():
        return 0.0
    body, own = constants.body(name), constants.body(center or "earth")
    if body.parent == own.name:
        return _NEAREST_SHARE * body.distance
    return _NEAREST_SHARE * own.distance if own.parent == body.name else _BETWEEN_PLANETS


def is_solid_body(term: Term) -> bool:
    """Whether its one stop is a third body's surface. Those share a root with the centre's."""
    return type(term.force).stop_conditions is ThirdBody.stop_conditions


def _near_floor(radius: Numeric, floor: Array) -> Array:
    return _NEAR_FLOOR * jnp.maximum(radius + floor, 0.0)


@part
def _may_strike(r: Array, nearest: float | None, radius: Numeric, floor: Array | None) -> Array:
    """For points along a step. ``nearest`` is the least distance of any third body."""
    squares = lanes.dot(r, r)
    is_near = jnp.zeros(r.shape[-1], bool)
    if nearest is not None:
        is_near = fold(jnp.maximum, squares) > (_NEAR_BODY * nearest) ** 2
    if floor is None:
        return is_near
    lowest = fold(jnp.minimum, squares)
    if len(r) > 1:
        chords = r[1:] - r[:-1]
        lowest -= fold(jnp.maximum, lanes.dot(chords, chords)) / 4
    is_low = lowest < _near_floor(radius, floor) ** 2
    return (is_near | is_low) & (floor > -jnp.inf)


@part
def _sort_key(state: Array, mu: Array) -> tuple[Array, Array]:
    r, v = jnp.split(state, 2, axis=1)
    radius = lanes.norm(r)[0, 0]
    h = lanes.norm(lanes.cross(r, v))[0, 0]
    e = safe.sqrt(1 + safe.divide(h, mu) ** 2 * (lanes.dot(v, v)[0, 0] - 2 * mu / radius))
    periapsis = safe.divide(h * h, mu * (1 + e))
    # Steps in a day go as the mean motion; orbits that graze the air come first.
    key = jnp.nan_to_num(periapsis * jnp.where(e > 0.05, 100 + 100 * e, 1.0))
    return key, (radius > 0) | (mu == 0)


@part
def _timescale(r: Array, mu: Array) -> Array:
    return jnp.where(mu > 0, lax.rsqrt(mu * lanes.inverse_norm(r)[0, 0] ** 3), 1e3)


@part
def _harmonic_motion(state: Array, dt: Array, mu: Array) -> Array:
    """Accelerations at the local circular rate, which are exact for a circular orbit."""
    rate = materialize(safe.sqrt(mu * lanes.inverse_norm(state[:3]) ** 3))
    sine, cosine = materialize(elementary.sincos(rate * dt))
    return -rate * (rate * cosine * state[:3] + sine * state[3:])


@part(static=["is_metered"])
def _cartesian_scale(y: Array, mu: Array, is_metered: bool) -> Array:
    length = lanes.norm(y[:3])
    speed = jnp.maximum(lanes.norm(y[3:6]), safe.sqrt(safe.divide(mu, length)))
    speed = jnp.maximum(speed, 1e-6)
    sizes = [length] * 3 + [speed] * 3 + [abs(y[6:7])]
    return concatenate([*sizes, speed] if is_metered else sizes) + 1e-9


class _Sums(NamedTuple):
    central: Array
    others: Array | None
    drag: Array | None  # which is one of the others
    further: list[Array]  # the rates of the mass and the delta-v


class Motion(System):
    """Forces and events acting on six coordinates.

    The mass follows them if a force spends it. With ``metered`` burns it always does, and is
    followed by their delta-v.
    """

    terms: tuple[Term, ...]
    events: tuple[Event, ...]
    world: World
    mass: Any  # at the start; None if not given
    floor: Any  # the altitude of impact; None for no surface
    metered: tuple[int, ...] = static(default=(), kw_only=True)  # places in ``terms``

    def prepared(self) -> Self:
        return self._with(terms=tuple(term.prepared() for term in self.terms))

    @property
    def forces(self) -> list[Force]:
        return [term.force for term in self.terms]

    def batch_shapes(self) -> dict[str, tuple[int, ...]]:
        """By the names that the user knows."""
        shapes = batch_shapes(self).items()
        return {re.sub(r"^terms(\[\d+\])\.force", r"forces\1", k): shape for k, shape in shapes}

    @property
    def central_term(self) -> CentralTerm:
        return next(term for term in self.terms if isinstance(term, CentralTerm))

    @property
    def central(self) -> Central:
        return self.central_term.force

    @property
    def spends_mass(self) -> bool:
        return bool(self.metered) or any(term.needs.spends_mass for term in self.terms)

    @property
    def has_drag(self) -> bool:
        return any(term.needs.drag for term in self.terms)

    def cartesian(self, y: Array) -> Array:
        """Position and velocity; or the position alone, if ``y`` is no more."""
        raise NotImplementedError

    def with_velocity(self, y: Array, v: Array) -> Array:
        """The six coordinates of a point whose velocity has changed."""
        raise NotImplementedError

    def mass_at(self, y: Array) -> Array:
        if self.spends_mass and y.shape[1] > 6:
            return y[:, 6:7]
        return jnp.asarray(jnp.nan) if self.mass is None else self.mass

    def context(self, t: Array, y: Array, mid: Array, slack: Array | None = None) -> Context:
        state = self.cartesian(y)
        return Context(self.world, self.central._gm, t, mid, state, self.mass_at(y), slack)

    def context_at(self, t: Array) -> Context:
        """For what depends on the time ``(lanes,)`` alone."""
        nowhere = jnp.zeros((1, 6, len(t)))
        return Context(self.world, self.central._gm, t[None, None], t, nowhere, nowhere[:, :1])

    def switched(self, passed: Array, sides: Array) -> Iterator[tuple[Term, Switches]]:
        """Each term with its own switches. Those of all the terms come first among the roots."""
        for term in self.terms:
            times, functions = term.outline.switch_times, term.outline.switch_functions
            yield term, Switches(passed[:times], sides[:functions])
            passed, sides = passed[times:], sides[functions:]

    def passed_at(self, t: Array) -> Array:
        """``(switch times, lanes)`` whether each is at or before ``t``."""
        return jnp.array([time <= t for time in self.breaks()], bool).reshape(-1, len(t))

    def forcing(self, t: Array, y: Array, mode: Mode) -> Forcing:
        context = self.context(t, y, mode.mid, mode.slack)
        pairs = list(self.switched(mode.passed, mode.sides))
        others, drags = [], []
        for term, switches in pairs:
            if isinstance(term, CentralTerm):
                central = term.acceleration(context, switches)
            elif term.accelerates:
                others.append(term.acceleration(context, switches))
                drags.append(others[-1] if term.needs.drag else None)
        further = []
        if self.spends_mass:
            flow = _total(term.mass_rate(context, switches) for term, switches in pairs)
            further.append(jnp.zeros_like(t) if flow is None else flow)
        if self.metered:
            burns = [pairs[k] for k in self.metered]
            rates = [burn.delta_v_rate(context, switches) for burn, switches in burns]
            further.append(functools.reduce(jnp.add, rates))
        return self._in_coordinates(
            y, context, _Sums(central, _total(others), _total(drags), further)
        )

    def _in_coordinates(self, y: Array, context: Context, sums: _Sums) -> Forcing:
        """The rates of the coordinates, from the accelerations."""
        raise NotImplementedError

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        return self.forcing(t, y, mode).rates

    def each_acceleration(self, t: Array, y: Array) -> Array:
        """``(forces, 3, lanes)`` at one Cartesian point, with the switches as they stand there."""
        context = self.context(t[None, None], y[None], t)
        values = [value for term in self.terms for value in term.switch_functions(context)]
        sides = lanes.join(t, *values)[0, 1:] >= 0
        zero = 0 * context.r
        pairs = self.switched(self.passed_at(t), sides)
        return concatenate(
            [
                zero + term.acceleration(context, s) if term.accelerates else zero
                for term, s in pairs
            ]
        )

    @property
    def _solid_bodies(self) -> list[Term]:
        return list(filter(is_solid_body, self.terms))

    @property
    def _with_own_stops(self) -> list[Term]:
        return [term for term in self.terms if not is_solid_body(term)]

    @property
    def _has_surface(self) -> bool:
        return self.floor is not None or bool(self._solid_bodies)

    @property
    def roots(self) -> tuple[Root, ...]:
        roots = [Root()] * sum(term.outline.switch_functions for term in self.terms)
        stops = [status for term in self._with_own_stops for status in term.outline.stops]
        roots += [Root(status=status, guard=True) for status in stops]
        roots += [OUT_OF_PROPELLANT for term in self.terms if term.needs.spends_mass]
        roots += [event._root for event in self.events]
        roots += [Root(status=Status.IMPACT, guard=True)] if self._has_surface else []
        return tuple(roots)

    def root_values(self, t: Array, y: Array, mode: Mode) -> Array:
        context = self.context(t, y, mode.mid)
        values = [value for term in self.terms for value in term.switch_functions(context)]
        values += [
            value for term in self._with_own_stops for value in term.stop_conditions(context)
        ]
        values += [value for term in self.terms for value in term.propellant(context.mass)]
        values += [event_value(event, context) for event in self.events]
        values += [self._clearance(t, y, mode)] if self._has_surface else []
        return lanes.join(*(value + 0 * t for value in values))

    @property
    def _nearest_body(self) -> float | None:
        """The least distance of any third body."""
        names = [cast(ThirdBody, term.force).body for term in self._solid_bodies]
        return min((_least_distance(name, self.world.center) for name in names), default=None)

    def radii_without_impact(self) -> tuple[Numeric, Numeric]:
        """The distances from the centre between which no surface is near."""
        nearest, floor = self._nearest_body, self.floor
        lowest = 0.0 if floor is None else _near_floor(self.world.radius, floor)
        return lowest, jnp.inf if nearest is None else _NEAR_BODY * nearest

    def _is_near_surface(self, y: Array) -> Array:
        """Whether each lane may reach a surface at these points, or on a chord between them."""
        r = lax.stop_gradient(self.cartesian(y)[:, :3])
        return _may_strike(r, self._nearest_body, self.world.radius, self.floor)

    def _clearance(self, t: Array, y: Array, mode: Mode) -> Array:
        """The height over the nearest surface; in a search for other roots, 1 where that is far."""

        def height() -> Array:
            context = self.context(t, y, mode.mid)
            heights = [body.stop_conditions(context)[0] for body in self._solid_bodies]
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
        context = self.context_at(jnp.zeros(1))
        return [time for term in self.terms for time in term.switch_times(context)]

    def _jumps(
        self, y: Array, crossed: Array, direction: Array
    ) -> Iterator[tuple[Array, tuple[Array, ...]]]:
        """For each switch time with a jump: the lanes that cross it, and what ``Term.jump`` gives.

        A lane crosses one at a time, so all of them start from the same point.
        """
        if not any(term.jumps for term in self.terms):
            return
        state, mass = self.cartesian(y[None]), self.mass_at(y[None])
        switches = [(term, k) for term in self.terms for k in range(term.outline.switch_times)]
        for (term, k), time, crosses in zip(switches, self.breaks(), crossed, strict=True):
            t = jnp.where(crosses, time, 0.0)
            context = Context(self.world, self.central._gm, t[None, None], t, state, mass)
            if (after := term.jump(k, context, direction)) is not None:
                yield crosses, after

    def jump(self, y: Array, crossed: Array, direction: Array) -> Array:
        if not (jumps := list(self._jumps(y, crossed, direction))):
            return y
        v, mass = self.cartesian(y[None])[:, 3:], self.mass_at(y[None])
        for crosses, (v_after, mass_after, _) in jumps:
            v, mass = jnp.where(crosses, v_after, v), jnp.where(crosses, mass_after, mass)
        parts = [self.with_velocity(y[None], v), mass, y[None, 7:]]
        after = lanes.join(*parts[: 1 + self.spends_mass + bool(self.metered)])[0]
        return jnp.where(functools.reduce(jnp.logical_or, [own for own, _ in jumps]), after, y)

    def jump_status(self, y: Array, crossed: Array, direction: Array) -> Array:
        status = super().jump_status(y, crossed, direction)
        for crosses, (_, _, own) in self._jumps(y, crossed, direction):
            status = jnp.where(crosses, own.reshape(-1).astype(status.dtype), status)
        return status

    def next_knot(self, t: Array, direction: Array) -> Numeric:
        context = self.context_at(t)
        knots = [term.next_knot(context, direction) for term in self.terms]
        return functools.reduce(jnp.minimum, knots)

    def window(self) -> tuple[Numeric, Numeric]:
        at_epoch = self.context_at(jnp.zeros(1))
        spans = [term.time_span(at_epoch) for term in self.terms]
        firsts, lasts = zip(*spans, *(table.span for table in self.world.tables), strict=True)
        return functools.reduce(jnp.maximum, firsts), functools.reduce(jnp.minimum, lasts)

    def longest_step(self, y: Array, rtol: Array) -> Numeric:
        limit = self.central_term.longest_step(self.cartesian(y), self.world.spin, rtol)
        return functools.reduce(jnp.minimum, [0.9 * t.spacing for t in self.world.tables], limit)

    def timescale(self, y: Array) -> Array:
        return _timescale(self.cartesian(y[None])[:, :3], self.central._gm)

    def sort_key(self, y: Array) -> tuple[Array, Array]:
        key, usable = _sort_key(self.cartesian(y[None]), self.central._gm)
        return key, usable & (True if self.mass is None else self.mass > 0) & self.world.fits


class Cartesian(Motion):
    """Position and velocity."""

    @property
    def positions(self) -> int:
        return 3

    @property
    def _plain(self) -> bool:
        """Whether only a point mass or zonals act, and nothing interrupts them."""
        accelerating = [term for term in self.terms if term.accelerates]
        watched = self.events or self.spends_mass or self._has_users_roots
        return len(accelerating) == 1 and self.central_term.is_zonal and not watched

    @property
    def _has_users_roots(self) -> bool:
        outlines = [term.outline for term in self.terms if term.traced is not None]
        return any(outline.switch_functions or outline.stops for outline in outlines)

    @property
    def coupled(self) -> int | None:
        if self.spends_mass:
            return None
        return 6 if any(term.needs.velocity for term in self.terms if term.accelerates) else 3

    @property
    def root_rows(self) -> int | None:
        needs_velocity = self._has_users_roots or any(e._needs.velocity for e in self.events)
        return None if self.spends_mass or needs_velocity else 3

    @property
    def has_approximation(self) -> bool:
        return not self._plain

    @property
    def is_damped(self) -> bool:
        return self.has_drag

    def cartesian(self, y: Array) -> Array:
        return y[:, :6]

    def with_velocity(self, y: Array, v: Array) -> Array:
        return lanes.join(y[:, :3], v)

    def _in_coordinates(self, y: Array, context: Context, sums: _Sums) -> Forcing:
        central, others, drag, further = sums
        if others is None:
            return Forcing(lanes.join(central, *further), None)
        rough = materialize(lanes.join(others + 0 * central, *further))
        damping = None
        if drag is not None:
            damping = Damping(damping_rate(drag, context), context.air_velocity)
        return Forcing(lanes.join(central + rough[:, :3], *further), rough, damping)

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
        return self._with_flow(oblate_gravity(y[:, :3], self.central._gm, self.central._j2_factor))

    def field(self) -> Field | None:
        if self._plain and not self.central_term.is_oblate:
            return None
        return Field(oblate_gravity, (self.central._gm, self.central._j2_factor))

    def first_guess(self, y: Array, dt: Array) -> Array:
        return self._with_flow(_harmonic_motion(y[:6], dt, self.central._gm))

    def scale(self, y: Array) -> Array:
        return _cartesian_scale(y, self.central._gm, bool(self.metered))


class Equinoctial(Motion):
    """Modified equinoctial elements, by Gauss's equations."""

    sense: Any

    @property
    def has_approximation(self) -> bool:
        return True

    def _elements(self, y: Array) -> Elements:
        return Elements._make([*lanes.split(y[:, :6]), self.sense])

    def cartesian(self, y: Array) -> Array:
        return lanes.join(*cartesian(self._elements(y), self.central._gm))

    def with_velocity(self, y: Array, v: Array) -> Array:
        state = lanes.join(self.cartesian(y)[:, :3], v)[0].T
        return lanes.join(*equinoctial_parts(state, self.central._gm, self.sense < 0)[:6])

    def _in_coordinates(self, y: Array, context: Context, sums: _Sums) -> Forcing:
        central, others, _, further = sums
        normal = lanes.unit(lanes.cross(context.r, context.v))
        radial, normal = materialize((lanes.unit(context.r), normal))
        rtn = radial, lanes.cross(normal, radial), normal

        def gauss(acceleration: Array) -> Array:
            parts = materialize([lanes.dot(acceleration, axis) for axis in rtn])
            return lanes.join(*gauss_rates(self._elements(y), parts, context.mu), *further)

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
