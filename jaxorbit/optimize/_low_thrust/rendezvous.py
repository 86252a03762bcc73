"""The least propellant that reaches a state or an orbit.

For each likely count of revolutions, a straight line between the two orbits starts a nearly linear
problem with a stronger engine that spends nothing. Continuation takes it to the true engine and a
sharp throttle. Free ends are started from all over their ranges, and moved at every stage.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxorbit.optimize._low_thrust.aim import Goal, Rendezvous, aimed
from jaxorbit.optimize._low_thrust.craft import STEPS_A_TURN, Units, rough_delta_v
from jaxorbit.optimize._low_thrust.descent import FEW_TURNS, Descent
from jaxorbit.optimize._low_thrust.extremal import TIME, Flow, Points
from jaxorbit.optimize._low_thrust.fleet import Planning, Trip
from jaxorbit.optimize._low_thrust.free_ends import FreeEnds
from jaxorbit.optimize._low_thrust.leg import TURN, Leg, Stage, delta_v, spans_near
from jaxorbit.optimize._low_thrust.request import Request
from jaxorbit.optimize._low_thrust.schedule import coasting, schedule
from jaxorbit.optimize._low_thrust.shooting import ROUGH, Stopped, between
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.status import Status

_BOOSTS = (3.0, 12.0)  # of the engine in the first problem, which must be feasible
_MOST_BOOST = 100.0  # from which continuation can still show that the true engine is too weak
_FIRST_SMOOTHING, _RANKING_SMOOTHING, _LEAST_SMOOTHING = 1.0, 0.03, 1e-5
_PLAUSIBLE = 2.2  # the factor by which a count of revolutions may differ from the natural one
_MOST_COUNTS = 16
_FINENESS = 2.5  # of the last steps, over the search's
_STEPS_AN_ARC = 6
_LONGEST_STEP = 1 / 128  # of the flight; far from the centre a little longitude takes long
_SATURATED = 0.95
_FEW_STARTS = 8  # under which each is tried with more spans
_DESCENDED, _FINISHED = 8, 3  # of the starts: with the first engine, and with the true one
_RETRIES = 2  # of a continuation, after the ends have moved
_ROUGH_GAIN, _RANKING_GAIN, _FINAL_GAIN = 3e-3, 1e-4, 1e-6  # of the cost, at which descents stop
_SAME = 0.1  # rad, between the longitudes of two legs


class _Candidate(NamedTuple):
    shortfall: float  # how far it is from the true engine; 0 if it got there
    cost: float
    stage: Stage


def _is_same(one: Leg, other: Leg) -> bool:
    gaps = one.span - other.span, one.start - other.start, one.duration - other.duration
    return max(map(abs, gaps)) < _SAME and abs(one.last - other.last).max() < _SAME


class Planner:
    def __init__(self, request: Request, units: Units, settings: Settings) -> None:
        self.request, self.units, self.bar = request, units, settings.bar
        self.ends = FreeEnds(request, units) if request.has_free_ends else None
        if self.ends is None:
            first, last = units.first, units.elements(request.target)
            duration = (request.windows()[1][0] - units.craft.start) / units.time
            leg = Leg(first[:5], last[:5], first[5], last[5] - first[5], 0.0, float(duration))
            self.starts = [(np.zeros(0), leg)]
        else:
            self.starts = self.ends.starts()
        leg = self.starts[len(self.starts) // 2][1]
        change = max(abs(leg.last - leg.first).max(), 0.1 * min(leg.duration * units.thrust, 1.0))
        plain = Flow(0.0, 0.0, 1, units.thrust, 0.0, 1.0, _FIRST_SMOOTHING, units.sense)
        longest = 1.01 * (request.windows()[1][1] - float(units.craft.start))
        self.shooter, flow = units.shooter(plain, longest, change, settings)
        self.plain = flow._replace(j2_factor=units.j2_factor)
        self.best: _Candidate | None = None

    def _points(self, stage: Stage) -> Points:
        return self.shooter.points(stage.extremal, stage.task(self.units).flow)

    def _solved(self, stage: Stage, tolerance: float, most: int = 20) -> Stage | None:
        found = self.shooter.solve(stage.extremal, stage.task(self.units), tolerance, most)
        return None if found is None else stage._replace(extremal=found)

    def _followed(self, stage_at: Callable[[float], Stage], stride: float) -> tuple[Stage, float]:
        """From ``stage_at(0)``, which is solved, towards ``stage_at(1)``; and how far."""
        found, share = self.shooter.follow(
            stage_at(0.0).extremal, lambda share: stage_at(share).task(self.units), stride
        )
        return stage_at(share)._replace(extremal=found), share

    def _descended(self, stage: Stage, gain: float, averaged: bool = True) -> Stage:
        if self.ends is None:
            return stage
        return Descent(self.ends, self.shooter)(stage, gain, averaged)

    def _from_coast(self, leg: Leg, flow: Flow) -> Stage | None:
        """No thrust at all flies the span in some time. The end is led from there to its place."""
        units = self.units
        coast = leg.coasting(units)
        slowing = leg.duration / leg.clock(units)[-1]

        def leg_at(share: float) -> Leg:
            part = leg._replace(last=coast.last + share * (leg.last - coast.last))
            return part._replace(duration=part.clock(units)[-1] * slowing**share)

        if (start := self._solved(Stage.guessed(units, leg_at(0.0), flow), ROUGH)) is None:
            return None
        stage, share = self._followed(lambda share: start._replace(leg=leg_at(share)), 0.1)
        return stage._replace(leg=leg) if share == 1 else None

    def _started(self, leg: Leg, insists: bool) -> Stage | None:
        self.bar.show(0.0, f"{leg.span / TURN:.1f} revolutions")
        for boost in _BOOSTS:
            flow = self.plain._replace(thrust=boost * self.units.thrust)
            if stage := self._solved(Stage.guessed(self.units, leg, flow), 10 * ROUGH):
                return stage
        if not insists:
            return None
        strongest = Stage.guessed(
            self.units, leg, flow._replace(thrust=_MOST_BOOST * self.units.thrust)
        )
        return self._from_coast(leg, flow) or self._solved(strongest, 10 * ROUGH)

    def _with_engine(self, stage: Stage, boosted: float, low: float, high: float) -> _Candidate:
        """From one share of the way to the true engine towards another."""
        units = self.units

        def stage_at(part: float) -> Stage:
            share = low + part * (high - low)
            flow = stage.flow._replace(
                thrust=between(boosted, units.thrust, share),
                # With much smoothing even a coast spends propellant, so the flow comes late.
                flow=max(2 * share - 1, 0.0) * units.flow,
                smoothing=between(_FIRST_SMOOTHING, _RANKING_SMOOTHING, share),
                shade=share * units.perturbations.shadowed,
            )
            return stage._replace(flow=flow)

        found, part = self._followed(stage_at, min(0.25 / (high - low), 1.0))
        found = self._descended(found, _RANKING_GAIN if high == part == 1 else _ROUGH_GAIN)
        return self._candidate(found, 1 - high + (1 - part) * (high - low))

    def _candidate(self, stage: Stage, shortfall: float) -> _Candidate:
        cost = delta_v(self._points(stage), stage.flow)
        self.shooter.history[-1] = cost, self.shooter.history[-1][1]
        return _Candidate(shortfall, cost, stage)

    def _is_best(self, found: _Candidate) -> bool:
        if is_best := self.best is None or found[:2] < self.best[:2]:
            self.best = found
        return is_best

    def _improves(self, leg: Leg, insists: bool) -> bool:
        stage = self._started(leg, insists)
        return stage is not None and self._is_best(
            self._with_engine(stage, stage.flow.thrust, 0, 1)
        )

    def _search_revolutions(self, leg: Leg) -> None:
        """Outwards from the natural count, for as long as that pays."""
        if self.request.revolutions is not None:
            self._improves(leg.with_turns(self.request.revolutions), True)
            return
        natural = leg.natural_span(self.units)
        nearest, second = spans_near(leg, natural)
        for first, stride in ((nearest, nearest - second), (second, second - nearest)):
            for count in range(_MOST_COUNTS):
                span = first + count * stride
                solved = self.best is not None and self.best.shortfall == 0
                unlikely = not 1 / _PLAUSIBLE < span / natural < _PLAUSIBLE
                if span <= 0 or (unlikely and (solved or count > 0)):
                    break
                if not self._improves(leg._replace(span=span), True) and (solved or count > 1):
                    break

    def _legs(self, ends: FreeEnds, choice: np.ndarray, leg: Leg) -> list[tuple[np.ndarray, Leg]]:
        """Those to try at one start, where ``leg`` has the natural span."""
        natural, count, are_few = leg.span, self.request.revolutions, len(self.starts) < _FEW_STARTS
        if ends.frees_span:
            spans = np.array([natural])
            if are_few and natural < FEW_TURNS * TURN:
                spans = natural + min(natural / 5, 1.5) * np.array([0, -1, 1])
            if count is not None:
                spans = np.unique(np.clip(spans / TURN, count + 0.1, count + 0.9)) * TURN
            return [ends.spanning(choice, leg, span) for span in spans]
        leg = ends.leg(choice, natural)[0]
        if count is not None:
            return [(choice, leg.with_turns(count))]
        nearest, second = spans_near(leg, natural)
        likely = [nearest, second, 2 * nearest - second][: 3 if are_few else 2]
        return [(choice, leg._replace(span=span)) for span in likely if span > 0]

    def _first_candidates(self, ends: FreeEnds) -> list[_Candidate]:
        """With the stronger engine, the cheapest first."""
        legs = [pair for start in self.starts for pair in self._legs(ends, *start)]
        found: list[_Candidate] = []
        for insists in (False, True)[len(legs) < _FEW_STARTS :]:
            for choice, leg in [] if found else legs:
                if stage := self._started(leg, insists):
                    found.append(self._candidate(stage._replace(choice=choice), 1.0))
                    self._is_best(found[-1])
        found.sort(key=lambda candidate: candidate.cost)
        stages = [self._descended(candidate.stage, _ROUGH_GAIN) for candidate in found[:_DESCENDED]]
        return sorted((self._candidate(stage, 1.0) for stage in stages), key=lambda x: x.cost)

    def _search_ends(self, ends: FreeEnds) -> None:
        tried: list[Leg] = []
        finished = 0
        for found in self._first_candidates(ends):
            if finished == _FINISHED or any(_is_same(found.stage.leg, leg) for leg in tried):
                continue
            tried.append(found.stage.leg)
            boosted = found.stage.flow.thrust
            for high in (0.5, *[1.0] * (1 + _RETRIES)):
                if found.shortfall > 0:
                    found = self._with_engine(found.stage, boosted, 1 - found.shortfall, high)
            self._is_best(found)
            finished += found.shortfall == 0

    def _sharper(self, stage: Stage) -> tuple[Stage, float]:
        """With less smoothing, if its steps can follow that; and how far it got."""
        points, old = self._points(stage), stage.flow.smoothing
        undecided = points.throttle * (1 - points.throttle) + 1e-300
        wanted = max(np.average(abs(np.gradient(points.switch)), weights=undecided) / 3, old / 10)
        if wanted > 0.6 * old or old <= _LEAST_SMOOTHING:
            return stage, 0.0
        return self._followed(
            lambda s: stage._replace(flow=stage.flow._replace(smoothing=between(old, wanted, s))),
            0.5,
        )

    def _sharpened(self, best: _Candidate) -> list[Stage]:
        """With finer steps, and less and less smoothing; the sharpest first."""
        self.bar.show(0.5, "sharpening")
        time = self._points(best.stage).rows[TIME]
        duty, longest = np.array([best.cost, np.diff(time).max()]) / (time[-1] - time[0])
        wanted = max(_STEPS_AN_ARC / (STEPS_A_TURN * max(duty, 1e-3)), longest / _LONGEST_STEP)
        fineness = np.clip(wanted, _FINENESS, 8 * _FINENESS)
        if (stage := self._solved(best.stage._replace(fineness=fineness), ROUGH, 60)) is None:
            return [best.stage]
        levels, share = [stage], 1.0
        while share == 1:
            stage, share = self._sharper(stage)
            if share > 0:
                levels.append(stage)
        levels[-1] = self._descended(levels[-1], _FINAL_GAIN, averaged=False)
        self.best = best._replace(stage=levels[-1])
        return levels[::-1]

    def _exact(self, stage: Stage) -> Goal:
        if self.ends is not None:
            return self.ends.exact(stage.choice, stage.leg)
        end = self.request.windows()[1][0]
        return Goal(self.units.craft, end, self.units.elements(self.request.target), 6)

    def _is_far(self, leg: Leg) -> bool:
        """Whether it needs far more than even the stronger engine gives."""
        with np.errstate(invalid="ignore"):
            a = leg.last[0] / (1 - leg.last[1:3] @ leg.last[1:3])
            needed = rough_delta_v(leg.first, a, leg.last[1:])
        return needed > _BOOSTS[-1] * self.units.thrust * leg.duration

    def plan(self) -> Planning[Rendezvous]:
        status = Status.NO_CONVERGENCE
        try:
            if self.ends is None:
                self._search_revolutions(self.starts[0][1])
            else:
                self._search_ends(self.ends)
            if self.best and self.best.shortfall == 0:
                levels = self._sharpened(self.best)
                return (yield from aimed(levels, self._exact, self.units, self.shooter))
        except Stopped as stop:
            status = stop.status
        if self.best is None:
            choice, leg = self.starts[0]
            if status == Status.NO_CONVERGENCE and all(self._is_far(x) for _, x in self.starts):
                status = Status.NO_SOLUTION
            stage = Stage.guessed(self.units, leg, self.plain)._replace(choice=choice)
            return Rendezvous(Trip(*self._exact(stage)[:2], coasting()), status)
        points = self._points(self.best.stage)
        if status == Status.NO_CONVERGENCE and np.median(points.throttle) > _SATURATED:
            status = Status.NO_SOLUTION  # even a stronger engine is on all the way
        return Rendezvous(Trip(*self._exact(self.best.stage)[:2], schedule(points, False)), status)
