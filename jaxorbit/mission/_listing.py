"""A mission's steps as a flat list of instructions, with jumps for its loops and conditions."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.backend.tracing import concrete
from jaxorbit.constants import DAY
from jaxorbit.mission._goals import Free, Goal
from jaxorbit.mission._kinds import Collection
from jaxorbit.mission._laws import Law
from jaxorbit.mission._steps import Arc, Burn, If, Impulse, Repeat, Step, Switch, Timer
from jaxorbit.propagation import Dynamics

LONGEST_WAIT = 400 * DAY  # for events, in a mission with no end


class Operation(IntEnum):
    COAST = 0
    BURN = 1
    IMPULSE = 2
    SWITCH = 3
    GOAL = 4
    REMEMBER = 5
    STOP = 6
    BRANCH = 7  # jump unless the condition holds
    JUMP = 8
    LOOP = 9  # jump back unless the count is reached or the condition holds


class Instruction(NamedTuple):
    """In a program each field is an array."""

    operation: Any
    step: Any = -1  # the step's number, counting in the order written
    target: Any = 0  # the place to jump to, the model to switch to, or the goal's number
    limit: Any = 0  # of crossings or rounds; 0 for no limit
    depth: Any = 0  # of a loop among the loops, which says whose counter it uses


class Extent(NamedTuple):
    """The most that some steps can take. Any may be infinite."""

    turns: float = 0  # each is one flight to an event or a time, or one instant step
    burns: float = 0
    seconds: float = 0  # without those that are not known beforehand

    def times(self, count: float) -> "Extent":
        return Extent(*(x and x * count for x in self))


def _longest(value: object) -> float | None:
    known = None if value is None or isinstance(value, Law) else concrete(value)
    return None if known is None else float(np.max(known, initial=0.0, where=np.isfinite(known)))


class Listing:
    def __init__(self, dynamics: Dynamics, steps: Sequence[Step]) -> None:
        self.models = [dynamics]
        self.instructions: list[Instruction] = []
        self.names: list[str] = []
        self.goals: list[Goal] = []
        self.centers: set[str | None] = set()  # from which some step sees the state
        self.timers, self.events, self.burns = Collection(), Collection(), Collection()
        self.impulses, self.conditions, self.memories = Collection(), Collection(), Collection()
        self.needs_mass = self.needs_end = False
        self.waits = False  # whether the length of some arc is not known beforehand
        self.extent = self._add_all(steps, 0)
        self.instructions.append(Instruction(Operation.STOP))

    @property
    def _here(self) -> int:
        return len(self.instructions)

    def _emit(self, operation: Operation, **fields: int) -> int:
        self.instructions.append(Instruction(operation, len(self.names) - 1, **fields))
        return self._here - 1

    def _land_here(self, jump: int) -> None:
        self.instructions[jump] = self.instructions[jump]._replace(target=self._here)

    def _add_all(self, steps: Sequence[Step], depth: int) -> Extent:
        extents = [
            self._add(step.step if isinstance(step, Free) else step, depth) for step in steps
        ]
        return Extent(*map(sum, zip(Extent(), *extents, strict=True)))

    def _add(self, step: Step, depth: int) -> Extent:
        self.names.append(type(step).__name__)
        self.centers.add(getattr(step, "center", None))
        if isinstance(step, Arc):
            return self._add_arc(step)
        if isinstance(step, Repeat):
            return self._add_loop(step, depth)
        if isinstance(step, If):
            return self._add_choice(step, depth)
        if isinstance(step, Impulse):
            self.needs_mass |= step.isp is not None
            self.impulses.add(self._emit(Operation.IMPULSE), step, step.center)
        elif isinstance(step, Switch):
            if not any(model is step.dynamics for model in self.models):
                self.models.append(step.dynamics)
            self._emit(Operation.SWITCH, target=list(map(id, self.models)).index(id(step.dynamics)))
        elif isinstance(step, Goal):
            self._emit(Operation.GOAL, target=len(self.goals))
            self.goals.append(step)
        else:
            self.memories.add(self._emit(Operation.REMEMBER), step.law)  # type: ignore[attr-defined]
        return Extent(1, isinstance(step, Impulse))

    def _add_arc(self, arc: Arc) -> Extent:
        is_burn = isinstance(arc, Burn)
        place = self._emit(Operation.BURN if is_burn else Operation.COAST, limit=arc.count)
        self.timers.add(place, Timer(arc.duration, arc.time))
        for event in arc.events:
            self.events.add(place, event)
        if isinstance(arc, Burn):
            self.needs_mass = True
            self.burns.add(place, arc.thrust)
        self.needs_end |= arc.duration is None and arc.time is None and not arc.events
        seconds = _longest(arc.time if arc.duration is None else arc.duration)
        self.waits |= seconds is None
        return Extent(arc.count, is_burn, seconds or 0.0)

    def _add_loop(self, loop: Repeat, depth: int) -> Extent:
        first = self._here
        body = self._add_all(loop.steps, depth + 1)
        place = self._emit(Operation.LOOP, target=first, limit=loop.count or 0, depth=depth)
        if loop.until is not None:
            self.conditions.add(place, loop.until, loop.center)
        if loop.count is not None:
            return body.times(loop.count)
        if loop.until is None and all(
            x.operation > Operation.BURN for x in self.instructions[first:]
        ):
            raise ValueError("This Repeat would never end; give it a count, or a Coast or a Burn.")
        self.needs_end |= loop.until is None
        self.waits = True
        return body.times(math.inf)._replace(seconds=body.seconds)

    def _add_choice(self, choice: If, depth: int) -> Extent:
        branch = self._emit(Operation.BRANCH)
        self.conditions.add(branch, choice.condition, choice.center)
        first = self._add_all(choice.steps, depth)
        jump = self._emit(Operation.JUMP)
        self._land_here(branch)
        second = self._add_all(choice.otherwise, depth)
        self._land_here(jump)
        return Extent(*map(max, Extent(1), first, second))
