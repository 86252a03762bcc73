"""What a least-propellant transfer may choose: times, a launch, and the final elements."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import elements
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared, static
from jaxorbit.optimize._low_thrust.aim import Goal
from jaxorbit.optimize._low_thrust.craft import Units
from jaxorbit.optimize._low_thrust.leg import Leg
from jaxorbit.optimize._low_thrust.moving import Moving, states_at, tabulated
from jaxorbit.optimize._low_thrust.request import Request, limits
from jaxorbit.optimize._targets import Between, Elements

_MOST_E, _MOST_FIRST_E = 0.99, 0.9  # of a final orbit that leaves it free, and of a guess at it
_MOST_TILT = 30.0  # tan(i / 2), likewise
_GRID = 1.5  # rad of an orbit, between the times from which the search starts
_MOST_STARTS = 48


class Choice(NamedTuple):
    """The variables, in the extremals' units. One that is not free has equal bounds.

    If both the length and the angle of (f, g) or (h, k) are free, the angle is held and the part
    across it is free instead, since a vector of no length has no angle.
    """

    start: Any = 0.0
    finish: Any = 0.0  # the end, or the duration
    a: Any = 1.0
    e: Any = 0.0
    e_across: Any = 0.0
    tilt: Any = 0.0  # the length of (h, k)
    tilt_across: Any = 0.0
    raan: Any = 0.0
    apse: Any = 0.0  # argp; if that is free, the longitude of the periapsis
    place: Any = 0.0  # nu; if that is free, the longitude
    # The excess velocity points along these, and is the sine of their length times the greatest.
    launch_x: Any = 0.0
    launch_y: Any = 0.0
    launch_z: Any = 0.0


def _excess(choice: Choice, greatest: Any) -> Array:
    vector = jnp.stack(choice[-3:])
    return greatest * jnp.sinc(safe.norm(vector) / np.pi) * vector


def _turned(along: Array, across: Array, angle: Array) -> list[Array]:
    sine, cosine = jnp.sin(angle), jnp.cos(angle)
    return [along * cosine - across * sine, along * sine + across * cosine]


class _Places(Model):
    origin: Table = shared()
    target: Table | None = shared()  # None for an orbit
    zero: Any = shared()  # the craft's start, s
    time: Any = shared()  # the unit, s
    length: Any = shared()
    mu: Any = shared()
    excess: Any = shared()
    holds: Any = shared()  # 1 or 0: whether the end is held (not the duration), argp, and nu
    retrograde: bool = static()

    def _elements(self, state: Array) -> Array:
        p, *others = elements.equinoctial_parts(state, self.mu, self.retrograde)[:6]
        return jnp.stack([p / self.length, *others])

    def _orbit(self, x: Choice) -> Array:
        apse = x.apse + self.holds[1] * (-x.raan if self.retrograde else x.raan)
        vectors = *_turned(x.e, x.e_across, apse), *_turned(x.tilt, x.tilt_across, x.raan)
        p = x.a * (1 - x.e**2 - x.e_across**2)
        return jnp.stack([p, *vectors, x.place + self.holds[2] * apse])

    def leg(self, x: Choice) -> Array:
        """Its span is right to within whole turns."""
        duration = x.finish - self.holds[0] * x.start
        departure = self.origin.at(self.zero + self.time * x.start)
        first = self._elements(departure + jnp.append(np.zeros(3), _excess(x, self.excess)))
        if self.target is None:
            last = self._orbit(x)
        else:
            last = self._elements(self.target.at(self.zero + self.time * (x.start + duration)))
        others = jnp.stack([first[5], last[5] - first[5], x.start, duration])
        return jnp.concatenate([first[:5], last[:5], others])


@jit
def _linearised(places: _Places, choice: Array) -> Array:
    def leg(choice: Array) -> tuple[Array, Array]:
        return (places.leg(Choice(*choice)),) * 2

    slopes, numbers = jax.jacfwd(leg, has_aux=True)(choice)
    return jnp.column_stack([numbers, slopes])


def _angle_limits(goal: Any) -> tuple[float, float]:
    if not isinstance(goal, Between):
        return limits(goal, -np.inf, np.inf)
    # ``Elements`` takes an angle to be past a limit for half a turn.
    low = goal.high - np.pi if goal.low is None else goal.low
    return limits(goal, low, low + np.pi)


def _orbit_limits(goal: Elements, units: Units, now: Choice) -> dict[str, tuple[float, float]]:
    inclinations = np.array(limits(goal.i, 0.0, np.pi))
    tilts = np.tan((inclinations if units.sense > 0 else np.pi - inclinations[::-1]) / 2)
    box = {
        "a": tuple(np.array(limits(goal.a, 0.0, np.inf)) / units.length),
        "e": limits(goal.e, 0.0, _MOST_E),
        "tilt": tuple(np.minimum(tilts, _MOST_TILT)),
        "raan": (0.0, 0.0) if tilts[1] == 0 else _angle_limits(goal.raan),
        "apse": _angle_limits(goal.argp),
        "place": _angle_limits(goal.nu),
    }
    if goal.e is goal.argp is goal.nu is None:
        box |= dict.fromkeys(("e", "e_across"), (-_MOST_E, _MOST_E)) | {"apse": (now.apse,) * 2}
    if goal.i is goal.raan is goal.argp is None:
        box |= dict.fromkeys(("tilt", "tilt_across"), (-_MOST_TILT, _MOST_TILT))
        box["raan"] = now.raan, now.raan
    return box


def _rate(state: np.ndarray, units: Units) -> float:
    """Of the longitude, roughly."""
    return float(np.linalg.norm(state[:3]) / units.length) ** -1.5


class FreeEnds:
    def __init__(self, request: Request, units: Units) -> None:
        self.request, self.units = request, units
        craft, zero = units.craft, float(units.craft.start)
        starts, ends = request.windows()
        finishes = limits(request.duration) if request.end is None else np.subtract(ends, zero)
        box: dict[str, Any] = {
            "start": np.subtract(starts, zero) / units.time,
            "finish": np.divide(finishes, units.time),
        }
        goal = request.target if isinstance(request.target, Elements) else None
        holds = [request.end is not None, False, False]
        if goal is not None:
            holds[1:] = goal.argp is not None, goal.nu is not None
            box |= _orbit_limits(goal, units, self._orbit_near(units.first[:5], holds))
        excess = 0.0 if request.excess_speed is None else float(request.excess_speed)
        if excess:
            box |= dict.fromkeys(Choice._fields[-3:], (-np.inf, np.inf))
        self.box = np.array([np.broadcast_to(ends, 2) for ends in Choice(**box)], float).T
        flight = craft.dynamics, craft.mass
        self.places = _Places(
            tabulated(request.origin, starts, *flight),
            None if goal is not None else tabulated(request.target, ends, *flight),
            zero=np.float64(zero),
            time=np.float64(units.time),
            length=np.float64(units.length),
            mu=np.float64(units.mu),
            excess=np.float64(excess),
            holds=np.array(holds, float),
            retrograde=units.sense < 0,
        )
        # Whether the arrival is anywhere along an orbit.
        self.frees_span = goal is not None and goal.nu is None

    def _orbit_near(self, orbit: np.ndarray, holds: Any, drift: Any = (0.0, 0.0)) -> Choice:
        """That of five elements, after their vectors have turned."""
        p, f, g, h, k = orbit
        e, raan = min(np.hypot(f, g), _MOST_FIRST_E), np.arctan2(k, h) + drift[1]
        apse = np.arctan2(g, f) + drift[0] - holds[1] * self.units.sense * raan
        return Choice(a=p / (1 - e * e), e=e, tilt=np.hypot(h, k), raan=raan, apse=apse)

    def leg(self, choice: np.ndarray, span: float) -> tuple[Leg, np.ndarray]:
        """The leg whose span is nearest to ``span``, and its derivatives by the variables."""
        table = np.asarray(_linearised(self.places, choice))
        leg = Leg.of(table[:, 0])
        return leg._replace(span=span + float(safe.wrap_signed(leg.span - span))), table[:, 1:]

    def scales(self, leg: Leg, slopes: np.ndarray, change: float) -> np.ndarray:
        """Steps that move an element by ``change``, a longitude by 1 rad, or the time by half."""
        span = max(1.0, leg.span / 20) if self.frees_span else 1.0
        sizes = Leg(np.full(5, change), np.full(5, change), 1.0, span, np.inf, leg.duration / 2)
        with np.errstate(divide="ignore"):
            scales = 1 / np.linalg.norm(slopes / np.hstack(sizes)[:, None], axis=0)
        most = Choice(*np.ones(len(scales)))._replace(start=np.inf, finish=np.inf, place=span)
        return np.minimum(np.minimum(scales, most), self.box[1] - self.box[0])

    def _times(self) -> list[tuple[float, float]]:
        """The middles of a grid's cells."""
        request, units = self.request, self.units
        rate = _rate(units.craft.state, units)
        rates = [rate * isinstance(request.origin, Moving), min(rate, 1.0)]
        low, high = self.box[:, :2]
        counts = np.maximum((high - low) * rates / _GRID, 1.0)
        if not isinstance(request.target, Moving):
            counts[1] = min(counts[1], 4.0)
        while np.ceil(counts).prod() > _MOST_STARTS:
            counts = np.maximum(0.9 * counts, 1.0)
        shares = [(np.arange(n) + 0.5) / n for n in np.ceil(counts)]
        times = low + (high - low) * np.array(list(itertools.product(*shares)))
        forwards = [(start, end) for start, end in times if end > self.places.holds[0] * start]
        return forwards or [(low[0], high[1])]

    def _within(self, choice: Choice) -> np.ndarray:
        """The nearest point of the box, where angles repeat."""
        x = np.array(choice, float)
        for k in map(Choice._fields.index, ("raan", "apse", "place")):
            if np.isfinite(self.box[0, k]):
                middle = self.box[:, k].mean()
                x[k] = middle + safe.wrap_signed(x[k] - middle)
        return np.clip(x, *self.box)

    def starts(self) -> list[tuple[np.ndarray, Leg]]:
        """Points all over the box. Each leg has the span that suits its duration."""
        found = []
        for start, finish in self._times():
            choice = self._within(Choice(start, finish))
            leg = self.leg(choice, 0.0)[0]._replace(span=0.0)
            for _ in range(2):
                orbit = self._orbit_near(leg.first, self.places.holds, leg.drift(self.units))
                choice = self._within(orbit._replace(start=start, finish=finish))
                leg = self.leg(choice, 0.0)[0]
                leg = leg._replace(span=leg.natural_span(self.units))
            found.append((choice, leg))
        return found

    def spanning(self, choice: np.ndarray, leg: Leg, span: float) -> tuple[np.ndarray, Leg]:
        """With the arrival moved along its orbit."""
        choice = np.array(Choice(*choice)._replace(place=leg.longitude + span))
        return choice, self.leg(choice, span)[0]

    def exact(self, choice: np.ndarray, leg: Leg) -> Goal:
        """Without the tables' errors."""
        request, units, x = self.request, self.units, Choice(*choice)
        flight = units.craft.dynamics, units.craft.mass
        starts, ends = request.windows()
        start = np.clip(units.craft.start + units.time * x.start, *starts)
        if request.end is None:
            end = start + np.clip(units.time * x.finish, *limits(request.duration))
        else:
            end = np.clip(units.craft.start + units.time * x.finish, *ends)
        state = states_at(request.origin, start, *flight).copy()
        state[3:] += np.asarray(_excess(x, self.places.excess))
        goal = np.append(leg.last, leg.longitude + leg.span)
        if not isinstance(request.target, Elements):
            goal = units.elements(states_at(request.target, end, *flight))
        return Goal(units.craft._with(state=state, start=start), end, goal, 6 - self.frees_span)
