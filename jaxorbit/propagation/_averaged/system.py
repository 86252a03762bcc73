"""The averaged equations, as a system for the integrator.

This is Krylov and Bogoliubov's method of averaging, by quadrature. The mean rates are the averages
of Gauss's equations along the osculating orbit: the mean one plus its short-period terms. Taking
those from J2 gives the second order in J2 and in its products with every other force, and puts the
air's density at the true altitude.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.math import lanes, safe
from jaxorbit._core.model import ranks, shared, static
from jaxorbit._core.ode.system import Forcing, Mode, Root
from jaxorbit._core.typing import Numeric, PyTree
from jaxorbit.constants import DAY
from jaxorbit.elements import Regular, axes, regular_from_state, regular_state
from jaxorbit.forces import Gravity, SolarPressure, ThirdBody, Thrust
from jaxorbit.propagation._adapter.context import Context
from jaxorbit.propagation._adapter.term import Switches, Term
from jaxorbit.propagation._adapter.tuned import CentralTerm, oblate_gravity
from jaxorbit.propagation._averaged.revolution import Points, Revolution
from jaxorbit.propagation._averaged.rotation import AllDay, Resonance, Tesserals, Turned
from jaxorbit.propagation._averaged.shadow import light
from jaxorbit.propagation._motion import OUT_OF_PROPELLANT, Motion
from jaxorbit.status import Status

HANDED_OVER = Status.EVENT
TOO_ECCENTRIC = Status.EVENT_LIMIT  # for this many points; the flight is repeated with more
# km of mean perigee at which the full equations take over, for a circle and for a long ellipse.
_LAST_REVOLUTIONS = (160.0, 125.0)
_LONG_ELLIPSE = 0.05
_NEAR_FLOOR = 5.0  # km that forces other than J2 may move the lowest point within a revolution
# True anomalies at which to look for that point. They crowd at the perigee.
_SHARES = np.linspace(-1, 1, 48, endpoint=False).reshape(-1, 1, 1, 1)
_ANOMALIES = np.pi * _SHARES * abs(_SHARES)
_MOST_CHANGE = 0.1  # relative, in one revolution
_TURNS = 12  # of the body, for a user's force that turns with it; every p divides it
_TIMESCALE = 3 * DAY
_LONGEST_STEP = 120 * DAY
_LOOSE_LONGITUDE = 100.0  # its error matters only through a resonance
_IN_RESONANCE = 0.04  # of the usual error, since the swing about a resonance magnifies it
_UNWATCHED = 1e12  # the scale of a row whose error does not matter
_Z_AXIS = [0.0, 0.0, 1.0]


def _tiled(tree: PyTree, count: int) -> Any:
    """A model with its lanes repeated."""
    leaves, structure = jax.tree.flatten(tree)
    pairs = zip(leaves, ranks(tree), strict=True)
    tiled = [x if rank is None else jnp.tile(x, count) for x, rank in pairs]
    return jax.tree.unflatten(structure, tiled)


def elements_of(y: Array) -> Regular:
    return Regular._make(lanes.split(y[:, :6]))


def _shares(term: Term, context: Context, on: Switches) -> list[tuple[Numeric, Switches]]:
    """The weights of the points for each setting of the term's switch functions."""
    if not (edges := term.switch_functions(context)):
        return [(1.0, on)]
    share = light(sum(edges[1:], edges[0]) + 0 * context.r[:, :1])
    if isinstance(term.force, SolarPressure | Thrust):  # which are off in the shadow
        return [(share, on)]
    return [(share, on), (1 - share, on._replace(positive=~on.positive))]


class _Forced(NamedTuple):
    """A revolution under all the forces."""

    context: Context
    points: Points
    rates: Array  # (K, 6, lanes) under all but J2
    shift: Array  # the short-period terms of them all
    flow: Array | None  # the mean rate of the mass


class Averaged(Motion):
    """The rows are ``Regular`` mean elements, the mass if it is spent, and a count of revolutions
    in which the orbit changed too much to be averaged.

    Its central force has only zonal harmonics.
    """

    sense: Any
    reach: Any  # km; the highest apogee that the third bodies allow
    tesserals: Tesserals | None = shared()
    points: int = static()
    most_eccentric: float = static()

    @property
    def block(self) -> int:
        return 8  # each lane is hundreds of points

    @property
    def has_approximation(self) -> bool:
        return True

    @property
    def error_over_change(self) -> float:
        """The node and the apse turn by radians in a step. That makes the iteration slow, and
        its error has the same sign in each of thousands of steps."""
        return 200.0

    def revolution(self, y: Array, from_here: bool = False) -> Revolution:
        return Revolution(elements_of(y), self.central._gm, self.sense, self.points, from_here)

    def _oblate(self, points: Points, pole: list[Any]) -> list[Array]:
        j2_factor = self.central._j2_factor
        return points.oblateness(0.0 if j2_factor is None else j2_factor, pole)

    def _oblate_shift(self, revolution: Revolution, pole: list[Any]) -> Array:
        points = revolution.points()
        return revolution.short_period(points.rates(self._oblate(points, pole)))

    def _pole(self, t: Array) -> list[Any]:
        if self.central._is_about_z:
            return _Z_AXIS
        return lanes.split(self.central_term.pole(self.context_at(t[0, 0])))

    def _steady_pole(self, y: Array) -> list[Any]:
        """The pole at the epoch, for short-period terms. The Earth's is near enough to z."""
        if self.world.center == "earth" and isinstance(self.central, Gravity):
            return _Z_AXIS
        return self._pole(jnp.zeros((1, 1, y.shape[-1])))

    def _at(self, t: Array, state: Array, mass: Array) -> Context:
        context = Context(self.world, self.central._gm, t, t[0, 0], state, mass)
        if self.world.orientation is not None:
            context.channels  # noqa: B018  (now, since a value cached in a loop cannot leave it)
        return context

    def _acceleration(
        self, term: Term, context: Context, revolution: Revolution, switches: Switches
    ) -> Array:
        """Averaged over the turning of the body, and without the central point mass."""
        if isinstance(term, CentralTerm):
            whole = term.acceleration(context, switches)
            return whole - oblate_gravity(context.r, context.mu, None)
        if not term.needs.rotation:
            return term.acceleration(context, switches)
        if term.needs.drag:
            return term.acceleration(AllDay(context), switches)
        resonance = Resonance.of(revolution.motion, self.world.spin)
        sides = jnp.where(resonance.revolutions > 0, resonance.revolutions, _TURNS)
        along = resonance.ahead(revolution)

        def turned(index: Array) -> Array:
            return term.acceleration(Turned(context, along + safe.TWO_PI * index / sides), switches)

        return lax.map(turned, np.arange(float(_TURNS))).mean(axis=0)

    def forced(
        self, revolution: Revolution, t: Array, y: Array, passed: Array, resonance: Resonance
    ) -> _Forced:
        pole = self._pole(t)
        shift = self._oblate_shift(revolution, pole)
        points = revolution.points(shift)
        context = self._at(t, points.state, self.mass_at(y))
        total, flow = jnp.zeros_like(context.r), None
        if self.tesserals is not None:
            total = self.tesserals.resonant(context, revolution, resonance)
        positive = jnp.ones((sum(term.outline.switch_functions for term in self.terms), 1), bool)
        for term, on in self.switched(passed, positive):
            for share, switches in _shares(term, context, on):
                if term.accelerates:
                    total += share * self._acceleration(term, context, revolution, switches)
                if (rate := term.mass_rate(context, switches)) is not None:
                    spent = revolution.mean(share * rate + 0 * revolution.pace)
                    flow = spent if flow is None else flow + spent
        pairs = zip(points.onto_axes(total), self._oblate(points, pole), strict=True)
        rates = points.rates([whole - oblate for whole, oblate in pairs])
        return _Forced(context, points, rates, shift + revolution.short_period(rates), flow)

    def _mean_rates(self, t: Array, y: Array, passed: Array, resonance: Resonance) -> Array:
        revolution = self.revolution(y)
        forced = self.forced(revolution, t, y, passed, resonance)
        points = revolution.points(forced.shift)
        rates = forced.rates + points.rates(self._oblate(points, self._pole(t)))
        *shape, lead = lanes.split(revolution.mean(rates))
        swell = revolution.mean((forced.shift[:, :1] / y[:, :1]) ** 2)
        motion = revolution.motion * (1 + 15 / 8 * swell)  # the mean of a**-1.5, to second order
        change = sum((rate**2 for rate in shape[1:]), (shape[0] / y[:, :1]) ** 2)
        period = safe.TWO_PI / revolution.motion
        strain = lax.stop_gradient(
            jnp.minimum(change * (period / _MOST_CHANGE) ** 2, 2.0) ** 4 / period
        )
        flow: list[Any] = [forced.flow] if self.spends_mass else []
        return lanes.join(*shape, motion + lead, *flow, strain)

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        """The nodes join the lanes, which leaves their axis to the points of a revolution."""
        nodes, size, width = y.shape
        first = lax.stop_gradient(jnp.sqrt(self.central._gm / y[0, 0] ** 3))
        resonance = Resonance.of(jnp.tile(first, nodes), self.world.spin)  # one for the whole step
        t, y = t.reshape(1, 1, -1), y.swapaxes(0, 1).reshape(1, size, -1)
        rates = _tiled(self, nodes)._mean_rates(t, y, jnp.tile(mode.passed, nodes), resonance)
        return rates.reshape(size, nodes, width).swapaxes(0, 1)

    def forcing(self, t: Array, y: Array, mode: Mode) -> Forcing:
        rates = self.rates(t, y, mode)
        return Forcing(rates, rates - self.approximation(y))

    def approximation(self, y: Array) -> Array:
        """J2's secular rates, to first order."""
        a, f, g, h, k, _ = elements_of(y)
        motion = jnp.sqrt(self.central._gm / a**3)
        square, tangent = 1 - f * f - g * g, h * h + k * k
        j2_factor = self.central._j2_factor
        size = motion * (0.0 if j2_factor is None else j2_factor) / (a * square) ** 2
        cosine = (1 - tangent) / (1 + tangent)  # times the sense
        node = -size * cosine
        apse, node = size * (2.5 * cosine**2 - 0.5) + node, self.sense * node
        longitude = motion + apse + size * jnp.sqrt(square) * (1.5 * cosine**2 - 0.5)
        others = [0.0] * (y.shape[1] - 6)
        return lanes.join(0.0, -g * apse, f * apse, -k * node, h * node, longitude, *others)

    def first_guess(self, y: Array, dt: Array) -> Array:
        return self.approximation(y[None]) + 0 * dt

    def scale(self, y: Array) -> Array:
        one = jnp.ones_like(y[:1])
        rows = [abs(y[:1]), one, one, one, one, _LOOSE_LONGITUDE * one]
        sizes = jnp.concatenate([*rows, abs(y[6:-1]), _UNWATCHED * one])
        if self.tesserals is None:
            return sizes
        resonance = Resonance.of(jnp.sqrt(self.central._gm / abs(y[0]) ** 3), self.world.spin)
        return jnp.where(resonance.revolutions > 0, _IN_RESONANCE * sizes, sizes)

    def timescale(self, y: Array) -> Array:
        return jnp.full(y.shape[-1], _TIMESCALE)

    def longest_step(self, y: Array, rtol: Array) -> Numeric:
        return _LONGEST_STEP

    def next_knot(self, t: Array, direction: Array) -> Numeric:
        # The weather has been smoothed, so its days end no step.
        context = self.context_at(t)
        terms = [term for term in self.terms if not term.needs.drag]
        knots = [term.next_knot(context, direction) for term in terms]
        return functools.reduce(jnp.minimum, knots)

    def sort_key(self, y: Array) -> tuple[Array, Array]:
        usable = self.world.fits & (True if self.mass is None else self.mass > 0)
        return y[0] * (1 - safe.hypot(y[1], y[2])), (y[0] > 0) & usable

    @property
    def roots(self) -> tuple[Root, ...]:
        own = [OUT_OF_PROPELLANT for term in self.terms if term.needs.spends_mass]
        own += [] if self.floor is None else [Root(status=Status.IMPACT, guard=True)]
        handovers = [Root(status=HANDED_OVER, guard=True)] * (2 + self.has_drag)
        return (*own, *handovers, Root(status=TOO_ECCENTRIC, guard=True))

    def _lowest_altitude(self, y: Array) -> Array:
        """Over the ellipsoid, on the osculating orbit under J2 (Brouwer, Astron. J. 64, 1959)."""
        a, f, g, h, k, _ = elements_of(y)
        e = safe.hypot(f, g)
        first, second, _ = axes(h, k, self.sense)
        pole = self._steady_pole(y)
        up_first, up_second = (sum(map(operator.mul, axis, pole)) for axis in (first, second))
        cos_apse, sin_apse = safe.divide(f, e, 1.0), safe.divide(g, e)
        # The sines of the latitude at the perigee, and a quarter of a turn later.
        at_apse = cos_apse * up_first + sin_apse * up_second
        later = cos_apse * up_second - sin_apse * up_first
        cosine, sine = np.cos(_ANOMALIES), np.sin(_ANOMALIES)
        latitude_squared = (at_apse * cosine + later * sine) ** 2
        tilt_squared = at_apse**2 + later**2
        p, root = a * (1 - e * e), safe.sqrt(1 - e * e)
        r = p / (1 + e * cosine)
        even = (2 - 3 * tilt_squared) * (1 + e * cosine / (1 + root) + 2 * r / (a * root))
        j2_factor = 0.0 if self.central._j2_factor is None else self.central._j2_factor
        shift = j2_factor / (6 * p) * (tilt_squared - 2 * latitude_squared - even)
        surface = self.world.radius * (1 - self.world.flattening * latitude_squared)
        return (r + shift - surface).min(axis=0)

    def above_handover(self, y: Array) -> Array:
        """km by which the orbit has yet to sink before its last revolutions in the air."""
        a, f, g, *_ = elements_of(y)
        e = safe.hypot(f, g)
        circle, ellipse = _LAST_REVOLUTIONS
        lowest = circle + (ellipse - circle) * jnp.minimum(e / _LONG_ELLIPSE, 1.0)
        height = a * (1 - e) - self.world.radius - lowest
        if self.floor is None:
            return height
        over_floor = self._lowest_altitude(y) - self.floor - _NEAR_FLOOR
        return jnp.where(self.floor <= circle, jnp.minimum(height, over_floor), height)

    def root_values(self, t: Array, y: Array, mode: Mode) -> Array:
        a, f, g, *_ = elements_of(y)
        e = safe.hypot(f, g)
        values = [value for term in self.terms for value in term.propellant(y[:, 6:7])]
        if self.floor is not None:
            values.append(self._lowest_altitude(y) - self.floor)
        values += [self.reach - a * (1 + e), 1 - y[:, -1:]]
        values += [self.above_handover(y)] if self.has_drag else []
        return lanes.join(*(value + 0 * t for value in (*values, self.most_eccentric - e)))

    def near_root(self, y: Array) -> Array:
        return jnp.ones(y.shape[-1], bool)

    def _short_of_j2(self, y: Array) -> Array:
        return self._oblate_shift(self.revolution(y, from_here=True), self._steady_pole(y))[:1]

    def cartesian(self, y: Array) -> Array:
        """Osculating under J2 alone. It serves an impulse and a handover, which need no more."""
        orbit = elements_of(y[:, :6] + self._short_of_j2(y))
        return lanes.join(*regular_state(orbit, self.central._gm, self.sense))

    def with_velocity(self, y: Array, v: Array) -> Array:
        state = lanes.join(self.cartesian(y)[:, :3], v)[0].T
        osculating = lanes.join(*regular_from_state(state, self.central._gm, self.sense))

        def improve(mean: Array, _: None) -> tuple[Array, None]:
            return osculating - self._short_of_j2(mean), None

        return lax.scan(improve, osculating, length=3)[0]

    def jump(self, y: Array, crossed: Array, direction: Array) -> Array:
        return jnp.concatenate([super().jump(y[:-1], crossed, direction), y[-1:]])

    def jump_status(self, y: Array, crossed: Array, direction: Array) -> Array:
        return super().jump_status(y[:-1], crossed, direction)

    def short_period(self, t: Array, y: Array) -> Array:
        """The osculating elements less the mean ones ``(1, size, lanes)``, under all the forces."""
        revolution = self.revolution(y, from_here=True)
        resonance = Resonance.of(revolution.motion[0, 0], self.world.spin)
        passed = self.passed_at(t[0, 0])
        forced = self.forced(revolution, t, y, passed, Resonance(*jnp.zeros((2, t.size))))
        context, points = forced.context, forced.points
        shift = forced.shift
        if bodies := [term for term in self.terms if isinstance(term.force, ThirdBody)]:

            def rates_at(t: Array) -> Array:
                moved = self._at(t, context.state, context.mass)
                nothing = Switches(passed[:0], passed[:0])
                return points.rates(
                    points.onto_axes(sum(body.acceleration(moved, nothing) for body in bodies))
                )

            # The bodies move on during the revolution.
            drift = jax.jvp(rates_at, (t,), (jnp.ones_like(t),))[1]
            shift -= revolution.short_period(revolution.short_period(drift))
        if self.tesserals is not None:
            shift += self.tesserals.short_period(context, revolution, points, resonance)
        return shift[:1]
