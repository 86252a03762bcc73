"""The least time to an ellipse at full thrust; or the largest ellipse in a given time.

A straight line between the two orbits starts a nearly linear problem, in which every rate is scaled
up so that a few revolutions are enough. Continuation takes it to full throttle, to the true count
of revolutions, and to J2 and the shadow. The result is propagated under the whole force model, and
the target is shifted by the miss until that is gone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.math import safe
from jaxorbit.optimize._low_thrust.arrival import FREE, GIVEN, ZERO, Arrival
from jaxorbit.optimize._low_thrust.craft import Craft, Units, rough_delta_v
from jaxorbit.optimize._low_thrust.extremal import (
    MASS,
    SEGMENTS,
    SIZE,
    STATES,
    TIME,
    WAVES,
    Flow,
    Points,
)
from jaxorbit.optimize._low_thrust.fleet import Planning, Trip
from jaxorbit.optimize._low_thrust.shooting import ROUGH, Anderson, Extremal, Stopped, Task, between
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.status import Status
from jaxorbit.steering import Fourier

NODES = 257  # of the steering law
_TURN = 2 * np.pi
_FIRST_TURNS = 6
_BOOSTS = (3.0, 12.0, 100.0)  # of the engine in the first problem, which must be feasible
_EARLY_SMOOTHING, _FINAL_SMOOTHING = 0.25, 0.03  # of the primer's mean length
_HIGH_PENALTY, _LOW_PENALTY = 100.0, 1e-4  # on the distance from the anchor
_FEW_TURNS = 4  # up to here the last longitude is made optimal too
_RIPPLE_TURNS = 24  # beyond here the law's nodes cannot follow a revolution, and take means
_MOST_SPANS, _MOST_FLIGHTS = 12, 30
_NEAR_SPAN = 0.02  # rad, from where Newton's method finds the span
_AIM, MET = 1e-9, 1e-6  # of a, relative; and of e and i
# The last longitude is optimal if the Hamiltonian ends at zero; this extrapolates it. Over many
# revolutions that holds at countless points of nearly one cost, so its mean is made zero instead.
_FINAL_HAMILTONIAN = SEGMENTS * np.append(np.zeros(SEGMENTS - 3), [2 / 6, -7 / 6, 11 / 6])


class Ellipse(NamedTuple):
    """The goal, in the extremals' units. ``time`` makes ``a`` a mere guess."""

    a: float
    e: float | None
    i: float | None
    time: float | None = None


class _Lost(Exception):
    """A continuation could not go on."""


def _anchor(vector: np.ndarray, length: float | None, longitude: float) -> np.ndarray:
    if length is None:
        return vector
    size = np.hypot(*vector)
    return length * (
        vector / size if size > 1e-6 else np.array([np.cos(longitude), np.sin(longitude)])
    )


def _law(points: Points) -> Fourier:
    time = points.rows[TIME]
    waves = points.waves.reshape(3 * WAVES, -1)
    waves = waves / np.linalg.norm(waves, axis=0).mean()
    nodes = np.linspace(0, time[-1], NODES)
    if points.longitude[-1] - points.longitude[0] < _RIPPLE_TURNS * _TURN:
        table = np.array([np.interp(nodes, time, wave) for wave in waves])
    else:
        edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
        areas = np.cumsum(np.diff(time) * (waves[:, 1:] + waves[:, :-1]) / 2, axis=1)
        sums = [np.interp(edges, time, np.append(0.0, area)) for area in areas]
        table = np.diff(sums, axis=1) / np.diff(edges)
    return Fourier(table.T.reshape(NODES, WAVES, 3))


def idle(craft: Craft) -> Trip:
    """A burn of no duration."""
    ahead = np.zeros((NODES, WAVES, 3)) + np.outer(np.arange(WAVES) == 0, [0, 1, 0])
    return Trip(craft, craft.start, Fourier(ahead))


class Planner:
    def __init__(self, units: Units, goal: Ellipse, settings: Settings) -> None:
        self.units = units
        self.goal = goal
        self.bar = settings.bar
        first = units.first
        lengths = goal.e, None if goal.i is None else np.tan(goal.i / 2)
        pairs = zip(first[1:5].reshape(2, 2), lengths, strict=True)
        anchor = np.concatenate([_anchor(*pair, first[5]) for pair in pairs])
        kinds = [FREE if x is None else ZERO if x == 0 else GIVEN for x in lengths]
        self.delta_v = max(rough_delta_v(first, goal.a, anchor), 1e-9)
        self.e = max(np.hypot(*first[1:3]), np.hypot(*anchor[:2]))
        plain = Flow(first[5], 0.0, 1, units.thrust, 0.0, 0.0, 1.0, dimming=0.0)
        longest = units.seconds(4 * self.delta_v) + _TURN * units.time * max(goal.a, 1) ** 1.5
        self.shooter, flow = units.shooter(plain, longest, self.delta_v, settings)
        given = [x or 0.0 for x in lengths]
        arrival = Arrival(
            first[:5], anchor, _HIGH_PENALTY / self.delta_v, goal.a, given, kinds, np.zeros(5)
        )
        self.task = Task(flow, arrival)
        self.extremal: Extremal | None = None

    @property
    def _arrival(self) -> Any:
        return self.task.conditions

    def _with(self, arrival: Any = None, **flow: Any) -> Task:
        """The task at hand, with changes and as many steps as it needs."""
        changed = self.task.flow._replace(**flow)
        fineness = 1.5 if changed.span > _FEW_TURNS * _TURN else 3.0
        changed = changed._replace(steps=self.units.steps(changed.span, self.e, fineness))
        return self.task._replace(flow=changed, conditions=self._arrival._replace(**arrival or {}))

    def _points(self) -> Points:
        assert self.extremal is not None
        return self.shooter.points(self.extremal, self.task.flow)

    def _keep(self, extremal: Extremal, task: Task) -> None:
        """Take the stretch into the task."""
        flow, stretch = task.flow, extremal.stretch
        span = flow.span * np.exp(flow.frees_span * stretch)
        flow = flow._replace(
            span=span, log_speedup=flow.log_speedup + (1 - flow.frees_span) * stretch
        )
        self.extremal, self.task = Extremal(extremal.nodes), task._replace(flow=flow)
        time = self.units.seconds(extremal.nodes[-1, TIME] * SEGMENTS / (SEGMENTS - 1))
        self.shooter.history[-1] = time, self.shooter.history[-1][1]

    def _follow(self, task_at: Callable[[float], Task], stride: float = 0.5) -> None:
        assert self.extremal is not None
        extremal, share = self.shooter.follow(self.extremal, task_at, stride)
        self._keep(extremal, task_at(share))
        if share < 1:
            raise _Lost

    def _start(self) -> None:
        first, anchor = self.units.first, self._arrival.anchor
        natural = self.delta_v / self.units.thrust
        span = np.clip(natural, 1.0, _FIRST_TURNS * _TURN)
        share = np.arange(SEGMENTS) / SEGMENTS
        nodes = np.zeros((SEGMENTS, SIZE))
        nodes[:, 0] = between(first[0], self.goal.a * (1 - anchor[:2] @ anchor[:2]), share)
        nodes[:, 1:5] = first[1:5] + np.outer(share, anchor - first[1:5])
        nodes[:, MASS] = 1.0
        nodes[:, STATES + TIME] = -np.log(3)  # which makes the Hamiltonian zero with no thrust
        for boost in _BOOSTS:
            nodes[:, TIME] = boost * self.delta_v * share
            task = self._with(span=span, log_speedup=np.log(boost * natural / span))
            if found := self.shooter.solve(Extremal(nodes), task, ROUGH, 30):
                return self._keep(found, task)
        raise _Lost

    def _to_high_throttle(self) -> None:
        assert self.extremal is not None
        nodes = self.extremal.nodes.copy()
        size = np.linalg.norm(nodes[0, STATES : STATES + 5])
        high = self._arrival.penalty / size
        nodes[:, STATES:] /= size
        self.extremal = Extremal(nodes)
        self.task = self._with({"normalised": 1.0, "penalty": high}, smoothing=1 / size)
        if any(kind != ZERO for kind in self._arrival.kinds):
            self._follow(lambda s: self._with({"penalty": between(high, _LOW_PENALTY, s)}), 0.25)
        self._smooth(_EARLY_SMOOTHING)
        self._follow(lambda s: self._with(flow=s * self.units.flow), 1.0)

    def _smooth(self, share: float) -> None:
        old, new = self.task.flow.smoothing, share * self._points().switch.mean()
        self._follow(lambda s: self._with(smoothing=between(old, new, s)))

    def _respan(self, change: float) -> None:
        """By a factor of exp(change), which the speedup is expected to lose."""
        span, log_speedup = self.task.flow.span, self.task.flow.log_speedup
        stride = min(1.0, 2 / abs(change))
        self._follow(
            lambda s: self._with(
                span=span * np.exp(s * change), log_speedup=log_speedup - s * change
            ),
            stride,
        )

    def _remove_speedup(self, share: float) -> None:
        """Find the span that needs no speedup, to within this share of it, by secants."""
        slope = -1.0
        for _ in range(_MOST_SPANS):
            flow = self.task.flow
            self.bar.show(0.3, f"{flow.span / _TURN:.1f} revolutions")
            if abs(flow.log_speedup) < share + _NEAR_SPAN / max(flow.span, 1.0):
                break
            change = -flow.log_speedup / (slope if flow.span > _TURN else min(slope, -2.0))
            self._respan(change)
            self._polish()
            slope = float(
                np.clip((self.task.flow.log_speedup - flow.log_speedup) / change, -4.0, -0.4)
            )

    def _perturb(self) -> None:
        j2_factor, shade = self.units.j2_factor, float(self.units.perturbations.shadowed)
        if any(self.units.perturbations):
            self._follow(
                lambda s: self._with(j2_factor=s * j2_factor, shade=s * shade, dimming=s), 0.25
            )

    def _to_time(self, wanted: float) -> None:
        time = self._points().rows[TIME, -1]
        self._follow(
            lambda s: self._with(
                {"holds_span": 0.0, "by_time": 1.0, "time": between(time, wanted, s)}
            )
        )

    def _cost(self) -> float:
        p, f, g, _, _, time = self._points().rows[:6, -1]
        return time if self.goal.time is None else (1 - f * f - g * g) / p

    def _choose_longitude(self) -> None:
        """Kept only if it works and is better."""
        before, cost, mean = (self.extremal, self.task), self._cost(), self.task.weights
        try:
            self._follow(
                lambda s: self._with({"holds_span": 0.0})._replace(
                    weights=mean + s * (_FINAL_HAMILTONIAN - mean)
                )
            )
            if self._cost() <= cost:
                return
        except _Lost:
            pass
        self.extremal, self.task = before

    def _trip(self, points: Points, lead: float = 0.0) -> Trip:
        """It ends ``lead`` rad of longitude early."""
        p, f, g, _, _, time = points.rows[:6, -1]
        longitude = points.longitude[-1]
        rate = (1 + f * np.cos(longitude) + g * np.sin(longitude)) ** 2 / p**1.5
        seconds = self.units.seconds(self.goal.time or time - self.units.thrust * lead / rate)
        craft = self.units.craft
        return Trip(craft, craft.start + max(seconds, 0.0), _law(points))

    def miss(self, reached: np.ndarray) -> float:
        e, tilt = np.hypot(*reached[1:3]), np.hypot(*reached[3:5])
        goal = self.goal
        misses = [
            0.0 if goal.time else reached[0] / (1 - e * e) / goal.a - 1,
            0.0 if goal.e is None else e - goal.e,
            0.0 if goal.i is None else 2 * np.arctan(tilt) - goal.i,
        ]
        return float(np.abs(misses).max())

    def _aimed(self) -> Planning[tuple[Trip, Status]]:
        """The sixth offset keeps the true flight's last longitude at the extremal's."""
        offset, mixer = np.zeros(6), Anderson()
        # Longitudes are weighed by what thrust does to the elements meanwhile.
        weights = np.append(np.ones(5), min(self.units.thrust, 1.0))
        tries = [(np.inf, self._trip(self._points()))]
        for _ in range(_MOST_FLIGHTS):
            try:
                self._move(offset=offset[:5])
            except _Lost:
                break
            points = self._points()
            trip = self._trip(points, offset[5] / weights[5])
            if (state := (yield trip)) is None:
                return trip, Status.NO_CONVERGENCE
            reached = self.units.elements(state)
            tries.append((self.miss(reached), trip))
            self.bar.show(0.7, f"missing by {tries[-1][0]:.0e}")
            if tries[-1][0] < _AIM or tries[-2][0] < min(tries[-1][0], MET / 10):
                break
            lead = 0.0 if self.goal.time else safe.wrap_signed(reached[5] - points.longitude[-1])
            gap = np.append(reached[:5] - points.rows[:5, -1] - offset[:5], lead)
            offset = mixer.after(offset, weights * gap)
        miss, trip = min(tries, key=lambda pair: pair[0])
        return trip, Status.OK if miss < MET else Status.NO_CONVERGENCE

    def _move(self, **changes: Any) -> None:
        """Change the arrival's numbers, and remove any speedup.

        The last longitude follows if it can. It cannot where it would have to skip a revolution's
        useless part, such as a shadow, and then it is held.
        """
        assert self.extremal is not None
        old, log_speedup = self._arrival, self.task.flow.log_speedup

        def task_at(share: float, held: float = 0.0) -> Task:
            now = {k: getattr(old, k) + share * (x - getattr(old, k)) for k, x in changes.items()}
            return self._with(
                now | {"holds_span": held}, frees_span=1.0, log_speedup=(1 - share) * log_speedup
            )

        for held in (old.holds_span, 1 - old.holds_span):
            if found := self.shooter.solve(self.extremal, task_at(1.0, held), most=8):
                return self._keep(found, task_at(1.0, held))
        self._follow(task_at, 0.3)
        self._polish()

    def _polish(self) -> None:
        assert self.extremal is not None
        if found := self.shooter.solve(self.extremal, self.task, ROUGH / 10, 10):
            self._keep(found, self.task)

    def plan(self) -> Planning[tuple[Trip, Status]]:
        try:
            self._start()
            self._to_high_throttle()
            self._remove_speedup(0.1)
            self._smooth(_FINAL_SMOOTHING)
            self._perturb()
            self._remove_speedup(0.0)
            self._move()
            if self.goal.time:
                self._to_time(self.goal.time)
            if self.task.flow.span < _FEW_TURNS * _TURN:
                self._choose_longitude()
            return (yield from self._aimed())
        except (_Lost, Stopped) as stop:
            status = getattr(stop, "status", Status.NO_CONVERGENCE)
        if self.extremal is None:
            return idle(self.units.craft), status
        return self._trip(self._points()), status
