"""The two ends of a least-propellant transfer, in the units of its extremals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxorbit.optimize._low_thrust.craft import Units
from jaxorbit.optimize._low_thrust.extremal import MASS, SEGMENTS, SIZE, STATES, TIME, Flow, Points
from jaxorbit.optimize._low_thrust.shooting import Extremal, Task, between

TURN = 2 * np.pi
_LEAST_NEARNESS = 0.01  # of p / r along a guess, which may pass through a hyperbola
_ROUNDING = 1e-9  # rad, by which a span may fall short of a whole turn
_NO_OFFSET = np.zeros(6)
_NO_WASTE = 0.1  # the smoothing under which a coast spends no propellant

# Where each condition is among the ends: the first states; the last ones, but for the mass its
# costate; and the stretch, which is not used.
_HELD = np.array([*range(STATES), *range(SIZE, SIZE + MASS), SIZE + STATES + MASS, 2 * SIZE + 1])


@dataclass(frozen=True)
class _Held:
    goals: np.ndarray

    def __call__(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ends[_HELD] - self.goals, np.eye(len(ends))[_HELD]


class Leg(NamedTuple):
    first: Any  # (5,) p, f, g, h and k
    last: Any
    longitude: Any  # at the start
    span: Any  # of longitude
    start: Any  # from the craft's own, in ``Units.time``
    duration: Any

    @classmethod
    def of(cls, numbers: np.ndarray) -> "Leg":
        return cls(numbers[:5], numbers[5:10], *numbers[10:])

    @property
    def e(self) -> float:
        return max(np.hypot(*self.first[1:3]), np.hypot(*self.last[1:3]))

    @property
    def turns(self) -> int:
        """The whole revolutions."""
        return int((self.span + _ROUNDING) // TURN)

    def with_turns(self, turns: int) -> "Leg":
        return self._replace(span=self.span + TURN * (turns - self.turns))

    def coasting(self, units: Units) -> "Leg":
        """With the end that J2's drift alone would give it."""
        first = self.first[1::2] + 1j * self.first[2::2]
        vectors = first * np.exp(1j * self._replace(last=self.first).drift(units))
        return self._replace(last=np.append(self.first[0], vectors.view(float)))

    def drift(self, units: Units) -> np.ndarray:
        """How far J2 turns the vectors (f, g) and (h, k) over the whole span, rad."""
        p = np.sqrt(self.first[0] * self.last[0])
        square = (self.first[3:] @ self.first[3:] + self.last[3:] @ self.last[3:]) / 2
        cosine = (1 - square) / (1 + square)
        rates = np.array([2.5 * cosine**2 - 0.5 - cosine, -units.sense * cosine])
        return units.j2_factor / p**2 * self.span * rates

    def line(self, units: Units, count: int) -> np.ndarray:
        """Elements ``(count, 5)`` that change evenly, apart from J2's drift."""
        share = np.arange(count)[:, None] / count
        drift = self.drift(units)
        first, last = (x[1::2] + 1j * x[2::2] for x in (self.first, self.last))
        vectors = (first + share * (last * np.exp(-1j * drift) - first)) * np.exp(
            1j * drift * share
        )
        return np.hstack([between(self.first[0], self.last[0], share), vectors.view(float)])

    def clock(self, units: Units) -> np.ndarray:
        """The time along that line at each segment's start, and at the end."""
        count = SEGMENTS * units.steps(self.span, self.e)
        p, f, g, _, _ = self.line(units, count).T
        longitude = self.longitude + self.span * (np.arange(count) + 0.5) / count
        nearness = 1 + f * np.cos(longitude) + g * np.sin(longitude)
        slowness = p**1.5 / np.maximum(nearness, _LEAST_NEARNESS) ** 2
        sums = slowness.reshape(SEGMENTS, -1).sum(axis=1).cumsum()
        return np.append(0.0, sums) * self.span / count

    def natural_span(self, units: Units) -> float:
        """That which the line flies in the leg's duration."""
        leg = self._replace(span=TURN)
        for _ in range(4):
            leg = leg._replace(span=leg.span * self.duration / leg.clock(units)[-1])
        return leg.span


def spans_near(leg: Leg, span: float) -> tuple[float, float]:
    """Of the spans that reach the leg's end, the nearest positive one and the next nearest."""
    least = leg.with_turns(0).span
    nearest = least + TURN * max(round((span - least) / TURN), 0 if least > _ROUNDING else 1)
    return nearest, nearest + (TURN if nearest < span else -TURN)


class Stage(NamedTuple):
    """A leg's problem with one engine and one smoothing, and its solution or a guess at that."""

    extremal: Extremal
    leg: Leg
    flow: Flow
    fineness: float = 1.0  # of the steps
    choice: Any = None  # the variables of ``FreeEnds`` that give the leg

    @classmethod
    def guessed(cls, units: Units, leg: Leg, flow: Flow) -> "Stage":
        """The line, with no thrust."""
        nodes, clock = np.zeros((SEGMENTS, SIZE)), leg.clock(units)
        nodes[:, :5] = leg.line(units, SEGMENTS)
        nodes[:, TIME] = flow.thrust * (leg.start + clock[:-1] / clock[-1] * leg.duration)
        nodes[:, MASS] = 1.0
        return cls(Extremal(nodes), leg, flow)

    def changed(self, leg: Leg, choice: np.ndarray) -> "Stage":
        """With other ends, and a guess that meets them."""
        old, nodes = self.leg, self.extremal.nodes.copy()
        share = np.arange(SEGMENTS)[:, None] / SEGMENTS
        nodes[:, :5] += (1 - share) * (leg.first - old.first) + share * (leg.last - old.last)
        progress = (nodes[:, TIME] / self.flow.thrust - old.start) / old.duration
        nodes[:, TIME] = self.flow.thrust * (leg.start + progress * leg.duration)
        return self._replace(extremal=Extremal(nodes), leg=leg, choice=choice)

    def task(self, units: Units, offset: np.ndarray = _NO_OFFSET) -> Task:
        """With ``offset`` taken off the last six elements. The unit of time holds the thrust."""
        leg, thrust = self.leg, self.flow.thrust
        flow = self.flow._replace(
            longitude=leg.longitude,
            span=leg.span - offset[5],
            steps=units.steps(leg.span, leg.e, self.fineness),
            sun_step=self.flow.sun_step * thrust / units.thrust,
        )
        first = *leg.first, thrust * leg.start, 1.0
        last = *(leg.last - offset[:5]), thrust * (leg.start + leg.duration), 0.0
        return Task(flow, _Held(np.array([*first, *last, 0.0])))


def prices(points: Points, thrust: float) -> Leg:
    """The derivatives of the least cost by a leg's numbers."""
    first, last = points.rows[STATES:, [0, -1]].T
    leaving, arriving = points.hamiltonian[[0, -1]]
    by_start, by_duration = thrust * (last[TIME] - first[TIME]), thrust * last[TIME]
    return Leg(-first[:5], last[:5], leaving - arriving, -arriving, by_start, by_duration)


def delta_v(points: Points, flow: Flow) -> float:
    """Roughly: the propellant times the exhaust speed."""
    if flow.flow > 0 and flow.smoothing < _NO_WASTE:
        return (1 - points.rows[MASS, -1]) / flow.flow
    return float(np.trapezoid(points.throttle, points.rows[TIME]))
