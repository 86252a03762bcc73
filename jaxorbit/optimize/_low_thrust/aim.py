"""Make a least-propellant extremal meet its target under the whole force model.

Its steering is flown, and the extremal's end is shifted by the miss until that is gone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxorbit._core.math import safe
from jaxorbit.optimize._low_thrust.craft import Craft, Units
from jaxorbit.optimize._low_thrust.fleet import Planning, Trip
from jaxorbit.optimize._low_thrust.leg import Stage, prices
from jaxorbit.optimize._low_thrust.schedule import schedule
from jaxorbit.optimize._low_thrust.shooting import Anderson, Shooter
from jaxorbit.status import Status

_AIM, MET = 3e-9, 1e-8  # of the elements, relative
_MOST_FLIGHTS = 25


class Goal(NamedTuple):
    craft: Craft  # as it leaves
    end: float  # s
    elements: np.ndarray  # (6,)
    held: int  # how many of them must be met; 5 leaves the longitude free


Exact = Callable[[Stage], Goal]


class Rendezvous(NamedTuple):
    trip: Trip
    status: Status
    costates: np.ndarray = np.zeros(6)  # of p, f, g, h, k and the longitude at the end


def _nearest(
    stage: Stage, sharp: bool, exact: Exact, units: Units, shooter: Shooter
) -> Planning[tuple[float, Trip]]:
    """The least miss that aiming off reaches, and its plan."""
    craft, end, goal, held = exact(stage)
    extremal, offset, mixer = stage.extremal, np.zeros(6), Anderson()

    def trip() -> Trip:
        points = shooter.points(extremal, stage.task(units, offset).flow)
        return Trip(craft, end, schedule(points, sharp))

    tries: list[tuple[float, Trip]] = []
    for _ in range(_MOST_FLIGHTS):
        if (found := shooter.solve(extremal, stage.task(units, offset), most=15)) is None:
            break
        extremal = found
        answer = trip()
        if (reached := (yield answer)) is None:
            break
        miss = units.elements(reached) - goal
        miss[5] = safe.wrap_signed(miss[5])
        tries.append((abs(miss[:held]).max(), answer))
        sizes = [np.inf, *(size for size, _ in tries)]
        stalled = len(sizes) > 8 and sizes[-1] > 0.5 * min(sizes[:-6])
        if sizes[-1] < _AIM or stalled or sizes[-2] < min(sizes[-1], MET / 10):
            break
        offset = mixer.after(offset, miss)
    return min(tries, key=lambda pair: pair[0]) if tries else (np.inf, trip())


def aimed(
    levels: list[Stage], exact: Exact, units: Units, shooter: Shooter
) -> Planning[Rendezvous]:
    """``levels`` are one extremal with more and more smoothing."""
    best = levels[0]
    finer = best._replace(fineness=4 * best.fineness)
    tries = []
    # A switching function that lingers near zero gives switches that cannot be aimed. Then the
    # smooth throttle is flown.
    for stage, sharp in ((best, True), (finer, True), *((x, False) for x in (finer, *levels))):
        tries.append((yield from _nearest(stage, sharp, exact, units, shooter)))
        if tries[-1][0] < MET:
            # The shift only makes up for the schedule, so these costates are without it.
            slopes = prices(shooter.points(best.extremal, best.task(units).flow), best.flow.thrust)
            return Rendezvous(tries[-1][1], Status.OK, np.append(slopes.last, slopes.span))
    return Rendezvous(min(tries, key=lambda pair: pair[0])[1], Status.NO_CONVERGENCE)
