"""The steps of a mission."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import forces
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, per_orbit, static
from jaxorbit._core.typing import Instant, KmPerSecond, Listed, Newtons, Numeric, Seconds
from jaxorbit.constants import G0
from jaxorbit.events import Event
from jaxorbit.forces import BURN_AXES, Steering, body_name, from_burn_axes
from jaxorbit.mission._laws import Law, Point, as_law, number_or_law, value_of
from jaxorbit.propagation import Dynamics
from jaxorbit.time import instant

_M_PER_KM = 1e3
Until = Event | Sequence[Event] | Instant | None
Rule = Callable[..., Any]


class Step(Model):
    """Base of the steps."""


def checked_steps(steps: Step | Sequence[Step], name: str = "steps") -> tuple[Step, ...]:
    given = tuple(steps) if isinstance(steps, list | tuple) else (steps,)
    for step in given:
        if not isinstance(step, Step):
            kind = f"{type(step).__module__.split('.')[:2][-1]}.{type(step).__name__}"
            hint = " An event goes in Coast(until=...)." if isinstance(step, Event) else ""
            raise TypeError(
                f"{name} must be a list of jo.mission's steps, such as Coast and Impulse; got "
                f"{kind}.{hint}"
            )
    return given


class Timer(Model):
    """When an arc ends, if no event comes first."""

    duration: Any
    time: Any

    def __call__(self, point: Point) -> Array:
        """NaN for a negative duration. A time in the past means no wait."""
        deadline = jnp.inf + jnp.zeros(())
        if self.duration is not None:
            duration = value_of(self.duration, point)
            deadline = point.t + jnp.where(duration >= 0, duration, jnp.nan)
        if self.time is not None:
            time = jnp.where(self.time < point.t, point.t, self.time)
            deadline = jnp.where((deadline <= time) | jnp.isnan(deadline), deadline, time)
        return deadline


class Arc(Step):
    """A step that takes time."""

    duration: Any
    time: Any  # an Epoch, if it is a date and the mission has not begun
    events: tuple[Event, ...]
    count: int = static()

    def __init__(self, duration: Any, until: Until, count: int, params: Any) -> None:
        if isinstance(duration, Event):
            raise TypeError("An event is not a duration; pass it as until=.")
        if duration is not None:
            duration = number_or_law(duration, params, (), "duration")
            if not isinstance(duration, Law) and not duration.ndim:
                validate.non_negative(duration, "duration")
        listed = tuple(until) if isinstance(until, list | tuple) else (until,)
        are_events = all(isinstance(event, Event) for event in listed)
        if callable(until):
            raise TypeError("until takes events or a time; wrap a function in jo.events.Custom.")
        events = listed if are_events else ()
        if validate.count(count, "count", 1) > 1 and not events:
            raise ValueError("count is of the crossings of an event; give one as until=.")
        self._set(
            duration=duration,
            time=None if are_events or until is None else instant(until, "until"),
            events=tuple(event._with(terminal=True, max_count=1) for event in events),
            count=count,
        )

    def _arguments(self) -> dict[str, Any]:
        return {}  # so that ``replace`` sets a field, since ``until`` has been split in two


class Coast(Arc):
    """Fly until the first of these limits. With none, it is the mission's ``end``.

    Args:
        duration: s; or ``function(t, state, mass)`` of the state in which the step begins.
        until: an event, or a list of which any will do; or a time, in seconds from the epoch or as
            a date. A start on an event's root is not a crossing.
        count: the crossing at which to stop.
        params: a pytree, as a fourth argument of the function.
    """

    def __init__(
        self,
        duration: Seconds | Rule | None = None,
        *,
        until: Until = None,
        count: int = 1,
        params: Any = None,
    ) -> None:
        super().__init__(duration, until, count, params)


class Burn(Arc):
    """A finite burn, which ends as a ``Coast`` does.

    Args:
        duration: as for ``Coast``. A steering law that changes over the burn needs it.
        force: the thrust, N.
        isp: specific impulse, s. With None the mass stays constant.
        until: as for ``Coast``.
        count: as for ``Coast``.
        steering: a law from ``jo.steering``; along the velocity by default.
        throttle: the share of ``force`` that is used.
        shadow: "conical" or "cylindrical" turns the engine off in that shadow.
        center: the body about which the steering takes its axes; the central one by default.
        params: as for ``Coast``.
    """

    thrust: forces.Thrust

    def __init__(
        self,
        duration: Seconds | Rule | None = None,
        *,
        force: Newtons,
        isp: Seconds | None,
        until: Until = None,
        count: int = 1,
        steering: Steering | None = None,
        throttle: Numeric = 1.0,
        shadow: str | None = None,
        center: str | int | None = None,
        params: Any = None,
    ) -> None:
        super().__init__(duration, until, count, params)
        engine: dict[str, Any] = {"force": force, "isp": isp, "throttle": throttle}
        engine |= {"steering": steering, "shadow": shadow, "center": center}
        self._set(thrust=forces.Thrust(duration=0.0, **engine))
        if duration is None and self.time is None and self.thrust.steering._follows_progress:
            raise ValueError(
                f"{type(steering).__name__} is spread over the burn, so that needs a duration."
            )


class Impulse(Step):
    """An instant change of velocity.

    Args:
        dv: ``(..., 3)``, km/s; or ``function(t, state, mass)`` that gives it for one state, which
            is about ``center``.
        frame: its axes, just before it: "VNB" (velocity, orbit normal, and their cross product),
            "RTN" or "inertial".
        isp: specific impulse, s. With None the mass stays constant.
        center: the body about which the axes are taken; the central one by default.
        params: a pytree, as a fourth argument of the function.
    """

    dv: Any = per_orbit(1)
    frame: str = static()
    isp: Array | None
    center: str | None = static()
    law: Law | None

    def __init__(
        self,
        dv: KmPerSecond | Listed | Rule,
        *,
        frame: str = "VNB",
        isp: Seconds | None = None,
        center: str | int | None = None,
        params: Any = None,
    ) -> None:
        given = number_or_law(dv, params, (3,), "dv")
        self._set(
            dv=None if isinstance(given, Law) else given,
            law=given if isinstance(given, Law) else None,
            frame=validate.choice(frame, BURN_AXES, "frame"),
            isp=None if isp is None else validate.positive(isp, "isp"),
            center=body_name(center),
        )

    def _arguments(self) -> dict[str, Any]:
        return {}

    def __call__(self, point: Point, error: Array) -> tuple[Array, Array, Array]:
        """Its components, the same on the axes of the state, and the share of the mass left."""
        planned = self.dv if self.law is None else self.law(point)
        components = planned + safe.norm(planned) * error
        exhaust = np.inf if self.isp is None else G0 * self.isp / _M_PER_KM
        left = jnp.exp(-safe.norm(components) / exhaust)
        return components, from_burn_axes(components, point.state, self.frame), left


class Switch(Step):
    """Go on under other forces. If their centre is another, the state moves to it.

    Args:
        dynamics: a ``jo.Dynamics`` with the mission's epoch. To go back to one, pass the same
            object again.
    """

    dynamics: Dynamics

    def __post_init__(self) -> None:
        if not isinstance(self.dynamics, Dynamics):
            raise TypeError(f"Switch takes a jo.Dynamics; got {type(self.dynamics).__name__}.")


class Repeat(Step):
    """Some steps over and over. With no limit, that is until the mission's ``end``.

    Args:
        steps: a list.
        count: how many times.
        until: ``function(t, state, mass)``, which is tried after each round and ends the
            repetition if it is true or positive.
        center: the body from which the function sees the state; the central one by default.
        params: a pytree, as a fourth argument of the function.
    """

    steps: tuple[Step, ...]
    count: int | None = static()
    until: Law | None
    center: str | None = static()

    def __init__(
        self,
        steps: Sequence[Step],
        count: int | None = None,
        *,
        until: Rule | None = None,
        center: str | int | None = None,
        params: Any = None,
    ) -> None:
        if isinstance(until, Event):
            raise TypeError("Repeat ends on a function(t, state, mass); an event ends a Coast.")
        self._set(
            steps=checked_steps(steps),
            count=None if count is None else validate.count(count, "count", 1),
            until=None if until is None else as_law(until, params, (), "until"),
            center=body_name(center),
        )
        if not self.steps:
            raise ValueError("Repeat needs at least one step.")


class If(Step):
    """One of two lists of steps. Each member of a batch takes its own.

    Args:
        condition: ``function(t, state, mass)``, for one state.
        steps: those to take if it is true or positive.
        otherwise: those to take if it is not.
        center: the body from which the function sees the state; the central one by default.
        params: a pytree, as a fourth argument of the function.
    """

    condition: Law
    steps: tuple[Step, ...]
    otherwise: tuple[Step, ...]
    center: str | None = static()

    def __init__(
        self,
        condition: Rule,
        steps: Sequence[Step],
        otherwise: Sequence[Step] = (),
        *,
        center: str | int | None = None,
        params: Any = None,
    ) -> None:
        self._set(
            condition=as_law(condition, params, (), "condition"),
            steps=checked_steps(steps),
            otherwise=checked_steps(otherwise, "otherwise"),
            center=body_name(center),
        )


class Remember(Step):
    """Replace a controller's memory."""

    law: Law
