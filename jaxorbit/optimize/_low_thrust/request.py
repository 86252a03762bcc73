"""What is asked of a least-propellant transfer."""

from typing import Any

import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.model import Model, per_orbit
from jaxorbit.optimize._low_thrust.craft import Craft
from jaxorbit.optimize._low_thrust.moving import Moving
from jaxorbit.optimize._targets import Between, Elements, State
from jaxorbit.propagation import Dynamics
from jaxorbit.time import seconds_from

Window = tuple[float, float]


def limits(goal: Any, low: float = -np.inf, high: float = np.inf) -> Window:
    """Of a value, a ``Between`` or None; ``low`` and ``high`` stand for those that it lacks."""
    ends = goal if isinstance(goal, Between) else (goal, goal)
    return float(low if ends[0] is None else ends[0]), float(high if ends[1] is None else ends[1])


class Request(Model):
    """Each time is a number or a ``Between``, and one of ``end`` and ``duration`` is None."""

    craft: Craft  # without a state or a start
    origin: Any = per_orbit(1)  # a state or a ``Moving``
    target: Any = per_orbit(1)  # likewise, or ``Elements``
    start: Any
    end: Any
    duration: Any
    excess_speed: Any
    revolutions: Any

    @property
    def has_free_ends(self) -> bool:
        given = self.origin, self.target, self.start, self.end, self.duration
        is_open = any(isinstance(x, Moving | Elements | Between) for x in given)
        return is_open or self.excess_speed is not None

    def windows(self) -> tuple[Window, Window]:
        """The first and the last time of the start, and of the end."""
        starts = limits(self.start)
        if self.end is not None:
            return starts, limits(self.end)
        least, most = limits(self.duration)
        return starts, (starts[0] + least, starts[1] + most)


def _times(given: Any, name: str, convert: Any) -> Any:
    if not isinstance(given, Between):
        return None if given is None else convert(given, name)
    validate.require(
        given.low is not None and given.high is not None, f"The range of {name} needs both ends"
    )
    low, high = (convert(end, name) for end in given)
    validate.require(~(low > high), f"The range of {name} must run from low to high")
    return Between(low, high)


def _ends(time: Any) -> tuple[Any, Any]:
    return tuple(time) if isinstance(time, Between) else (time, time)


def _target(target: Any, dynamics: Dynamics) -> Any:
    if isinstance(target, Moving):
        return target._in(dynamics)
    if isinstance(target, State) and target.state.shape[-1] == 6:
        return target.state
    if not isinstance(target, Elements):
        raise TypeError(
            "target must be optimize.State(x) with a position and a velocity, optimize.Elements, "
            'or optimize.Moving, as in optimize.Moving("mars").'
        )
    for a in _ends(target.a):
        if a is not None:
            validate.checked(a, "The target's a", lambda a: a > 0, "positive, for an ellipse")
    for e in _ends(target.e):
        if e is not None:
            validate.closed(e)
    return target


def checked_request(
    craft: Craft, origin: Any, target: Any, times: dict[str, Any], excess: Any, revolutions: Any
) -> Request:
    """``times`` holds the start, the end and the duration as they were given."""
    dynamics = craft.dynamics

    def seconds(time: Any, name: str) -> Any:
        return validate.real(seconds_from(dynamics.epoch, time, name))

    target = _target(target, dynamics)
    start, end = (_times(times[name], name, seconds) for name in ("start", "end"))
    duration = _times(times["duration"], "duration", validate.positive)
    validate.require(
        end is not None or duration is not None, "A target needs its time; pass end= or duration="
    )
    validate.require(end is None or duration is None, "Give either end= or duration=")
    if end is not None:
        validate.positive(_ends(end)[1] - _ends(start)[0], "end - start")
    if isinstance(origin, Moving):
        origin = origin._in(dynamics)
    else:
        origin = validate.vectors(origin, 6, "state")
        validate.require(
            not isinstance(start, Between),
            "A range of start needs a departure that moves; pass optimize.Moving(state=x)",
        )
    if excess is not None:
        excess = validate.non_negative(excess, "excess_speed")
    if revolutions is not None:
        revolutions = validate.whole(revolutions, "revolutions")
    return Request(craft, origin, target, start, end, duration, excess, revolutions)
