"""Events in the turning frame."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.model import static
from jaxorbit._core.typing import Numeric
from jaxorbit.events import Custom, Event

_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
_BODIES = ("primary", "secondary")


class _TurningEvent(Event):
    def _value(self, t: Array, state: Array, mass: Array, around: Any) -> Array:
        raise TypeError(
            f"threebody.{type(self).__name__} is an event for threebody.propagate. "
            "For jo.propagate, take one from jo.events."
        )

    def _scaled_value(self, state: Array, mass_ratio: Array) -> Array:
        raise NotImplementedError


class Plane(_TurningEvent):
    """One component of the state passing a value.

    Args:
        component: "x", "y", "z", "vx", "vy" or "vz".
        value: scaled; one, or one for each orbit.
        direction: 1 for where the component grows with time, -1 for where it falls, 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    component: str = static()
    value: Any

    def __init__(
        self,
        component: str,
        value: Numeric = 0.0,
        *,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(direction=direction, terminal=terminal, max_count=max_count)
        self._set(component=validate.choice(component, _COMPONENTS, "component"))
        self._set(value=validate.real(value, "value"))

    def _scaled_value(self, state: Array, mass_ratio: Array) -> Array:
        return state[_COMPONENTS.index(self.component)] - self.value


class Periapsis(_TurningEvent):
    """A least distance from one of the two bodies.

    Args:
        center: "secondary" for the smaller one, or "primary".
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most passages that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    center: str = static()

    def __init__(
        self, center: str = "secondary", *, terminal: bool = False, max_count: int = 64
    ) -> None:
        super().__init__(direction=1, terminal=terminal, max_count=max_count)
        self._set(center=validate.choice(center, _BODIES, "center"))

    def _scaled_value(self, state: Array, mass_ratio: Array) -> Array:
        x = state[0] + mass_ratio - _BODIES.index(self.center)
        return x * state[3] + state[1] * state[4] + state[2] * state[5]


def checked_events(given: Event | Sequence[Event]) -> tuple[Event, ...]:
    events = tuple(given) if isinstance(given, Sequence) else (given,)
    for event in events:
        if not isinstance(event, _TurningEvent | Custom):
            raise TypeError(
                "In the turning frame an event must be a threebody.Plane, a threebody.Periapsis "
                f"or a jo.events.Custom; got {event!r}."
            )
    return events


def value_of(event: Event, t: Array, state: Array, mass_ratio: Array) -> Array:
    if isinstance(event, _TurningEvent):
        return event._scaled_value(state, mass_ratio)
    no_surroundings: Any = None
    return event._value(t, state, jnp.ones(()), no_surroundings)
