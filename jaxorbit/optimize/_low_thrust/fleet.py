"""Fly the burns of a batch's members together.

Half of a plan's time goes to the flights that correct it. So each member's planner is a generator,
which yields the flight that it needs and is sent the final state.
"""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit.forces import Steering
from jaxorbit.optimize._low_thrust.craft import Craft
from jaxorbit.optimize._low_thrust.schedule import padded
from jaxorbit.optimize._nlp.solve import without_derivatives
from jaxorbit.optimize._plan import Plan, plan_of, sample_times, stacked
from jaxorbit.optimize._targets import Target
from jaxorbit.propagation import Trajectory, propagate
from jaxorbit.status import Status
from jaxorbit.steering import Vectors


class Trip(NamedTuple):
    """One member's flight."""

    craft: Craft  # as it leaves
    end: Any  # s
    law: Steering


T = TypeVar("T")
Planning = Generator[Trip, np.ndarray | None, T]  # it is sent None if the flight fails


def _alike(trips: Sequence[Trip]) -> list[Trip]:
    """With laws of one length."""
    laws = [trip.law for trip in trips if isinstance(trip.law, Vectors)]
    if not laws:
        return list(trips)
    nodes = max(len(law.at) for law in laws)
    return [one._replace(law=padded(law, nodes)) for one, law in zip(trips, laws, strict=True)]


class Fleet(NamedTuple):
    craft: Craft  # of the whole batch, whose states and starts are not used
    batch: tuple[int, ...]
    options: dict[str, Any]  # for ``propagate``

    def _flown(self, craft: Craft, trips: Sequence[Trip], samples: int) -> Trajectory:
        rows = [(one.craft.state, one.craft.start, one.end, one.law) for one in trips]
        state, start, end, law = stacked(rows, self.batch)
        times = stacked([sample_times(*row[1:3], samples) for row in rows], self.batch)
        dynamics = craft.dynamics.with_forces(craft._with(start=start).burn(end - start, law))
        return propagate(dynamics, state, times, mass=craft.mass, start=start, **self.options)

    def answers(self, planners: Sequence[Planning[T]], idle: Trip) -> list[T]:
        """``idle`` takes the place of a member that is done, so that one program flies them all."""
        craft, answers = without_derivatives(self.craft), {}
        reached: list[Any] = [None] * len(planners)
        while True:
            trips = [idle] * len(planners)
            for k in (k for k in range(len(planners)) if k not in answers):
                try:
                    trips[k] = planners[k].send(reached[k])
                except StopIteration as done:
                    answers[k] = done.value
            if len(answers) == len(planners):
                return [answers[k] for k in range(len(planners))]
            path = self._flown(craft, _alike(trips), 1)
            pairs = zip(np.reshape(path.states, (-1, 6)), np.ravel(path.status), strict=True)
            reached = [state if status == Status.OK else None for state, status in pairs]

    def plans(
        self,
        trips: Sequence[Trip],
        goals: Sequence[Target],
        statuses: Sequence[Status],
        samples: int,
    ) -> list[Plan]:
        """The costs and the histories are left to the caller."""
        trips = _alike(trips)
        paths = self._flown(self.craft, trips, samples)
        paths = jax.tree.map(lambda x: x if has_tracer(x) else np.asarray(x), paths)
        plans = []
        members = zip(np.ndindex(self.batch), trips, goals, statuses, strict=True)
        for index, (craft, end, law), goal, status in members:
            path = jax.tree.map(lambda x, index=index: x[index], paths)
            burns = [craft.burn(end - craft.start, law)]
            plan = plan_of(path, craft.dynamics, burns, [goal], end, status, craft.mass)
            plans.append(plan._replace(delta_v=craft.delta_v(plan.propellant)))
        return plans
