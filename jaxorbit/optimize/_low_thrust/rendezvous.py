"""The least propellant that reaches a state at a time.

For each likely count of revolutions, a straight line between the two orbits starts a nearly linear
problem with a stronger engine that spends nothing. Continuation takes it to the true engine and a
sharp throttle. The best is propagated under the whole force model, and the target is shifted by the
miss until that is gone.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.math import safe
from jaxorbit.forces import Thrust
from jaxorbit.optimize._low_thrust.craft import Units
from jaxorbit.optimize._low_thrust.extremal import (
    MASS,
    SEGMENTS,
    SIZE,
    STATES,
    TIME,
    Flow,
    Points,
    wave_terms,
)
from jaxorbit.optimize._low_thrust.shooting import ROUGH, Anderson, Extremal, Stopped, Task, between
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.status import Status
from jaxorbit.steering import Vectors

_BOOSTS = (3.0, 12.0)  # of the engine in the first problem, which must be feasible
_FIRST_SMOOTHING, _RANKING_SMOOTHING, _LEAST_SMOOTHING = 1.0, 0.03, 1e-5
_PLAUSIBLE = 2.2  # the factor by which a count of revolutions may differ from the natural one
_MOST_COUNTS = 16
_FINENESS = 2.5  # of the last steps, over the search's
_STEPS_AN_ARC = 6
_SWITCH = 1e-7  # of the flight, for the throttle's ramp
_AIM, MET = 3e-9, 1e-8  # of the elements, relative
_MOST_FLIGHTS = 25
_FEWEST_NODES = 128
_SATURATED = 0.95

# Where each condition is among the ends: the first states; the last ones, but for the mass its
# costate; and the stretch, which is not used.
_HELD = np.array([*range(STATES), *range(SIZE, SIZE + MASS), SIZE + STATES + MASS, 2 * SIZE + 1])


@dataclass(frozen=True)
class _Ends:
    goals: np.ndarray

    def __call__(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ends[_HELD] - self.goals, np.eye(len(ends))[_HELD]


class _Candidate(NamedTuple):
    extremal: Extremal
    flow: Flow
    shortfall: float  # how far it is from the true engine; 0 if it got there
    cost: float


class Rendezvous(NamedTuple):
    burn: Thrust
    costates: np.ndarray  # of p, f, g, h, k and the longitude at the end
    status: Status


def _schedule(points: Points, sharp: bool) -> Vectors:
    """With ``sharp``, the engine is either off or full, and switches where the extremal says."""
    at = points.rows[TIME] / points.rows[TIME, -1]
    direction = np.einsum("wn,wcn->nc", wave_terms(points.longitude), points.waves) + [0, 1e-30, 0]
    direction /= np.linalg.norm(direction, axis=1)[:, None]
    at = np.maximum.accumulate(np.clip(np.append(0.0, at[1:]), 0, 1))
    nodes, throttle = at, points.throttle
    if sharp:
        on, switch = points.switch > 0, points.switch
        before = np.flatnonzero(np.diff(on))
        gap = at[before + 1] - at[before]
        ramp = np.minimum(_SWITCH, gap / 4)
        middle = gap * switch[before] / (switch[before] - switch[before + 1])
        middle = at[before] + np.clip(middle, ramp, gap - ramp)
        places = np.repeat(before + 1, 2)
        nodes = np.insert(at, places, np.stack([middle - ramp / 2, middle + ramp / 2], 1).ravel())
        throttle = np.insert(on, places, np.stack([on[before], ~on[before]], 1).ravel())
    direction = np.stack([np.interp(nodes, at, part) for part in direction.T], axis=1)
    return padded(Vectors(direction, throttle.astype(float), at=nodes))


def padded(law: Vectors, least: int = 0) -> Vectors:
    """To one of a few lengths, so that flights share their programs."""
    count = _FEWEST_NODES
    while count < max(len(law.at), least):
        count *= 4
    rows = np.minimum(np.arange(count), len(law.at) - 1)
    return law._with(
        **{name: np.asarray(vars(law)[name])[rows] for name in ("direction", "throttle", "at")}
    )


def coasting() -> Vectors:
    return padded(Vectors([[0.0, 1.0, 0.0]] * 2, np.zeros(2)))


class Planner:
    def __init__(
        self, units: Units, target: np.ndarray, duration: float, settings: Settings
    ) -> None:
        self.units = units
        self.duration = duration
        self.bar = settings.bar
        self.goal = units.elements(target)
        first, last = units.first, self.goal
        self.e = max(np.hypot(*first[1:3]), np.hypot(*last[1:3]))
        plain = Flow(first[5], 0.0, 1, units.thrust, 0.0, 1.0, _FIRST_SMOOTHING, units.sense)
        change = max(abs(last - first)[:5].max(), 0.1 * min(duration / units.seconds(1.0), 1.0))
        self.shooter, self.plain = units.shooter(plain, 1.01 * duration, change, settings)
        self.starts: list[tuple[Extremal, Flow]] = []
        self.best: _Candidate | None = None

    def _task(self, flow: Flow, offset: Any = (0.0,) * 6) -> Task:
        """The time's unit holds the thrust."""
        time = flow.thrust * self.duration / self.units.time
        goals = [*self.units.first[:5], 0.0, 1.0, *(self.goal - offset)[:5], time, 0.0, 0.0]
        flow = flow._replace(
            span=flow.span - offset[5], sun_step=flow.sun_step * flow.thrust / self.units.thrust
        )
        return Task(flow, _Ends(np.array(goals)))

    def _line(self, count: int) -> np.ndarray:
        first, last = self.units.first[:5], self.goal[:5]
        share = np.arange(count)[:, None] / count
        return np.hstack(
            [between(first[0], last[0], share), first[1:] + share * (last - first)[1:]]
        )

    def _clock(self, span: float) -> np.ndarray:
        """The time at each segment's start and at the end, if the elements change along a line."""
        count = SEGMENTS * self.units.steps(span, self.e)
        p, f, g, _, _ = self._line(count).T
        longitude = self.units.first[5] + span * (np.arange(count) + 0.5) / count
        slowness = p**1.5 / np.maximum(1 + f * np.cos(longitude) + g * np.sin(longitude), 0.01) ** 2
        return np.append(0.0, slowness.reshape(SEGMENTS, -1).sum(axis=1).cumsum()) * span / count

    def _engine_at(self, first: Flow, share: float) -> Flow:
        units = self.units
        return first._replace(
            thrust=between(first.thrust, units.thrust, share),
            flow=share * units.flow,
            smoothing=between(_FIRST_SMOOTHING, _RANKING_SMOOTHING, share),
            shade=share * units.perturbations.shadowed,
        )

    def _from_line(self, span: float) -> None:
        clock = self._clock(span)
        for boost in _BOOSTS:
            flow = self._spanning(self.plain._replace(thrust=boost * self.units.thrust), span)
            nodes = np.zeros((SEGMENTS, SIZE))
            nodes[:, :5] = self._line(SEGMENTS)
            nodes[:, TIME] = clock[:-1] / clock[-1] * flow.thrust * self.duration / self.units.time
            nodes[:, MASS] = 1.0
            if found := self.shooter.solve(Extremal(nodes), self._task(flow), 10 * ROUGH, 20):
                self.starts.append((found, flow))
                return

    def _from_coast(self, span: float) -> None:
        """No thrust at all reaches one state. The target is led from there to its place."""
        first, units = self.units.first, self.units
        times = np.arange(SEGMENTS + 1) / SEGMENTS * self.duration
        period = 2 * np.pi * units.time * (first[0] / max(1 - first[1:3] @ first[1:3], 1e-3)) ** 1.5
        coast = 2 * np.pi * self.duration / period
        flow = self._spanning(self.plain._replace(thrust=_BOOSTS[-1] * units.thrust), coast)
        nodes = np.zeros((SEGMENTS, SIZE))
        nodes[:, :5] = first[:5]
        nodes[:, TIME] = flow.thrust * times[:-1] / units.time
        nodes[:, MASS] = 1.0
        gap = np.append((self.goal - first)[:5], 0.0)

        def task_at(share: float) -> Task:
            return self._task(self._spanning(flow, between(coast, span, share)), (1 - share) * gap)

        if start := self.shooter.solve(Extremal(nodes), task_at(0.0), ROUGH):
            extremal, share = self.shooter.follow(start, task_at, 0.1)
            self.starts += [(extremal, self._spanning(flow, span))] if share == 1 else []

    def _spanning(self, flow: Flow, span: float) -> Flow:
        return flow._replace(
            span=span, steps=self.units.steps(span, self.e), j2_factor=self.units.j2_factor
        )

    def _start(self, span: float, natural: float) -> tuple[Extremal, Flow] | None:
        """From the line; or else from the nearest span that is solved, such as the natural one."""
        self._from_line(span)
        if not self.starts:
            self._from_line(natural)
        if not self.starts:
            self._from_coast(natural)
        if not self.starts:
            return None
        extremal, flow = min(self.starts, key=lambda start: abs(start[1].span - span))
        if flow.span != span:
            extremal, share = self.shooter.follow(
                extremal,
                lambda s: self._task(self._spanning(flow, between(flow.span, span, s))),
                0.25,
            )
            if share < 1:
                return None
            self.starts.append((extremal, self._spanning(flow, span)))
        return self.starts[-1]

    def _candidate(self, span: float, natural: float) -> _Candidate | None:
        self.bar.show(0.0, f"{span / (2 * np.pi):.1f} revolutions")
        if (start := self._start(span, natural)) is None:
            return None
        first = start[1]
        found, share = self.shooter.follow(
            start[0], lambda s: self._task(self._engine_at(first, s)), 0.25
        )
        flow = self._engine_at(first, share)
        points = self.shooter.points(found, flow)
        cost = np.trapezoid(points.throttle, points.rows[TIME])
        self.shooter.history[-1] = cost, self.shooter.history[-1][1]
        return _Candidate(found, flow, 1 - share, cost)

    def _search(self) -> None:
        """Outwards from the natural count of revolutions, for as long as that pays."""
        least = (self.goal[5] - self.units.first[5]) % (2 * np.pi)
        natural = 2 * np.pi
        for _ in range(4):
            natural *= self.duration / self.units.time / self._clock(natural)[-1]
        middle = max(round((natural - least) / (2 * np.pi)), 0)
        side = 1 if least + 2 * np.pi * middle < natural else -1
        for first, sense in ((middle, side), (middle - side, -side)):
            for turns in range(first, first + sense * _MOST_COUNTS, sense):
                span = least + 2 * np.pi * turns
                solved = self.best is not None and self.best.shortfall == 0
                unlikely = not 1 / _PLAUSIBLE < span / natural < _PLAUSIBLE
                if span <= 0 or (unlikely and (solved or abs(turns - middle) > 1)):
                    break
                found = self._candidate(span, natural)
                if found and (self.best is None or found[2:] < self.best[2:]):
                    self.best = found
                elif solved or abs(turns - middle) > 2:
                    break

    def _smoothed(self, flow: Flow, wanted: float, share: float) -> Task:
        return self._task(flow._replace(smoothing=between(flow.smoothing, wanted, share)))

    def _sharpened(self, best: _Candidate) -> list[_Candidate]:
        """With finer steps, and less and less smoothing for as long as they can follow."""
        duty = best.cost * self.units.seconds(1.0) / self.duration
        fineness = np.clip(_STEPS_AN_ARC / (24 * max(duty, 1e-3)), _FINENESS, 8 * _FINENESS)
        flow = best.flow._replace(steps=self.units.steps(best.flow.span, self.e, fineness))
        extremal = self.shooter.solve(best.extremal, self._task(flow), ROUGH)
        if extremal is None:
            return [best]
        levels = [best._replace(extremal=extremal, flow=flow)]
        while flow.smoothing > _LEAST_SMOOTHING:
            points = self.shooter.points(extremal, flow)
            undecided = points.throttle * (1 - points.throttle) + 1e-300
            wanted = np.average(abs(np.gradient(points.switch)), weights=undecided) / 3
            if wanted > 0.6 * flow.smoothing:
                break
            wanted = max(wanted, flow.smoothing / 10)
            task_at = functools.partial(self._smoothed, flow, wanted)
            extremal, share = self.shooter.follow(extremal, task_at)
            flow = flow._replace(smoothing=between(flow.smoothing, wanted, share))
            levels.append(best._replace(extremal=extremal, flow=flow))
            if share < 1:
                break
        return levels

    def _answer(self, points: Points, sharp: bool, status: Status) -> Rendezvous:
        burn = self.units.craft.burn(self.duration, _schedule(points, sharp))
        return Rendezvous(burn, np.zeros(6), status)

    def _aimed(self, best: _Candidate, sharp: bool) -> tuple[float, Rendezvous]:
        """The least miss that aiming off reaches, and its plan."""
        extremal, offset, mixer = best.extremal, np.zeros(6), Anderson()
        tries = [(np.inf, self._answer(self.shooter.points(extremal, best.flow), sharp, Status.OK))]
        for _ in range(_MOST_FLIGHTS):
            task = self._task(best.flow, offset)
            if (found := self.shooter.solve(extremal, task, most=15)) is None:
                break
            extremal = found
            answer = self._answer(self.shooter.points(extremal, task.flow), sharp, Status.OK)
            if (reached := self.units.reached(answer.burn)) is None:
                break
            miss = reached - self.goal
            miss[5] = safe.wrap_signed(miss[5])
            tries.append((abs(miss).max(), answer))
            stalled = len(tries) > 8 and tries[-1][0] > 0.5 * min(size for size, _ in tries[:-6])
            if tries[-1][0] < _AIM or stalled or tries[-2][0] < min(tries[-1][0], MET / 10):
                break
            offset = mixer.after(offset, miss)
        return min(tries, key=lambda pair: pair[0])

    def _finished(self, best: _Candidate) -> Rendezvous:
        self.bar.show(0.5, "sharpening")
        levels = self._sharpened(best)[::-1]
        self.best = best = levels[0]
        finer = best._replace(flow=best.flow._replace(steps=4 * best.flow.steps))
        tries = []
        # A switching function that lingers near zero gives switches that cannot be aimed. Then the
        # smooth throttle is flown.
        for level, sharp in ((best, True), (finer, True), *((x, False) for x in (finer, *levels))):
            tries.append(self._aimed(level, sharp))
            if tries[-1][0] < MET:
                # The shift only makes up for the schedule, so these costates are without it.
                points = self.shooter.points(best.extremal, self._task(best.flow).flow)
                costates = np.append(points.rows[STATES : STATES + 5, -1], -points.hamiltonian[-1])
                return tries[-1][1]._replace(costates=costates)
        return min(tries, key=lambda pair: pair[0])[1]._replace(status=Status.NO_CONVERGENCE)

    def plan(self) -> Rendezvous:
        status = Status.NO_CONVERGENCE
        try:
            self._search()
            if self.best and self.best.shortfall == 0:
                return self._finished(self.best)
        except Stopped as stop:
            status = stop.status
        if self.best is None:
            coast = coasting()
            return Rendezvous(self.units.craft.burn(self.duration, coast), np.zeros(6), status)
        points = self.shooter.points(self.best.extremal, self._task(self.best.flow).flow)
        if status == Status.NO_CONVERGENCE and np.median(points.throttle) > _SATURATED:
            status = Status.NO_SOLUTION  # even a stronger engine is on all the way
        return self._answer(points, False, status)
