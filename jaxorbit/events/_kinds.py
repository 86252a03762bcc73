"""The kinds of event."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.math.vectors import dot, norm
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.ode.system import Root
from jaxorbit._core.typing import Km, Numbers, Radians
from jaxorbit.accelerations import shadow_edge
from jaxorbit.ephemeris import any_body
from jaxorbit.forces import NEEDS_SUN, Needs, Surroundings, body_name, needs_of
from jaxorbit.frames import Station
from jaxorbit.status import Status


class Event(Model):
    """Base of the events. Each is a root of ``_value``, which is written for one point."""

    direction: int = static()
    terminal: bool = static()
    max_count: int = static()

    _is_rare = False  # see ``Root``

    def __init__(self, *, direction: int = 0, terminal: bool = False, max_count: int = 64) -> None:
        if direction not in (-1, 0, 1):
            raise ValueError(f"direction must be 1 (rising), -1 (falling) or 0; got {direction!r}.")
        if not terminal:
            max_count = validate.count(max_count, "max_count", 1)
        self._set(direction=direction, terminal=bool(terminal), max_count=max_count)

    @property
    def _root(self) -> Root:
        if self.terminal:  # it can be met once in each direction of time
            return Root(self.direction, Status.EVENT, capacity=2, is_rare=self._is_rare)
        return Root(self.direction, Status.OK, self.max_count)

    @property
    def _needs(self) -> Needs:
        return Needs()

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        raise NotImplementedError


class Centered(Event):
    """An event that may be taken about another body than the central one."""

    center: str | None = static()

    _reads_velocity = False

    def __init__(self, center: str | int | None, *options: Any) -> None:
        direction, terminal, max_count = options
        super().__init__(direction=direction, terminal=terminal, max_count=max_count)
        self._set(center=body_name(center))

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=self._reads_velocity, bodies=needs_of(self.center))

    def _position(self, state: Array, around: Surroundings) -> Array:
        return state[:3] if self.center is None else state[:3] - around.position(self.center)

    def _radius(self, around: Surroundings) -> Numbers:
        if self.center is None or self.center == around.center:
            return around.radius
        if not (radius := any_body(self.center).radius):
            raise ValueError(f"The radius of {self.center} is not known; use events.Distance.")
        return radius


class Altitude(Centered):
    """Passing an altitude.

    Args:
        altitude: above the central body's ellipsoid, km.
        radius: of a sphere to count from instead, km.
        center: another body, over whose equatorial radius it then is.
        direction: 1 for rising crossings, -1 for falling ones, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    altitude: Array
    radius: Array | None

    def __init__(
        self,
        altitude: Km,
        *,
        radius: Km | None = None,
        center: str | int | None = None,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(center, direction, terminal, max_count)
        self._set(altitude=validate.real(altitude, "altitude"))
        self._set(radius=None if radius is None else validate.non_negative(radius, "radius"))

    @property
    def _needs(self) -> Needs:
        return super()._needs._replace(surface=self.radius is None)

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        if self.radius is None and (self.center is None or self.center == around.center):
            return around.altitude - self.altitude
        radius = self._radius(around) if self.radius is None else self.radius
        return norm(self._position(state, around))[0] - radius - self.altitude


class _Apsis(Centered):
    _reads_velocity = True

    def __init__(self, center: str | int | None, *options: Any) -> None:
        super().__init__(center, *options)

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        own = around.relative(state, self.center)
        return dot(own[:3], own[3:])[0]


class Periapsis(_Apsis):
    """A least distance from a body.

    Args:
        center: the body; the central one by default.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    def __init__(
        self, *, center: str | int | None = None, terminal: bool = False, max_count: int = 64
    ) -> None:
        super().__init__(center, 1, terminal, max_count)


class Apoapsis(_Apsis):
    """A greatest distance from a body.

    Args:
        center: the body; the central one by default.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    def __init__(
        self, *, center: str | int | None = None, terminal: bool = False, max_count: int = 64
    ) -> None:
        super().__init__(center, -1, terminal, max_count)


class Node(Centered):
    """Crossing the frame's xy plane.

    Args:
        center: the body through which the plane is laid; the central one by default.
        direction: 1 for the ascending node, -1 for the descending one, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    def __init__(
        self,
        *,
        center: str | int | None = None,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(center, direction, terminal, max_count)

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        return self._position(state, around)[2]


class Eclipse(Centered):
    """Entering or leaving a body's shadow.

    Args:
        edge: "umbra", "penumbra" or "cylindrical".
        center: the body; the central one by default.
        direction: -1 for entering, 1 for leaving, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    edge: str = static()

    def __init__(
        self,
        edge: str = "umbra",
        *,
        center: str | int | None = None,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(center, direction, terminal, max_count)
        self._set(edge=validate.choice(edge, ("umbra", "penumbra", "cylindrical"), "shadow edge"))

    @property
    def _needs(self) -> Needs:
        return Needs(bodies=NEEDS_SUN + needs_of(self.center))

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        if (self.center or around.center) == "sun":
            raise ValueError(
                "An orbit about the Sun has no central shadow; give Eclipse another center."
            )
        r, sun = (self._position(point, around) for point in (state, around.sun))
        return shadow_edge(r, sun, self._radius(around), self.edge)


class Elevation(Event):
    """Rising or setting, seen from a station.

    Args:
        station: a ``frames.Station``.
        minimum: the elevation that counts as the horizon, rad.
        direction: 1 for rising crossings, -1 for falling ones, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    station: Station
    minimum: Array

    def __init__(
        self,
        station: Station,
        minimum: Radians = 0.0,
        *,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(direction=direction, terminal=terminal, max_count=max_count)
        if not isinstance(station, Station):
            raise TypeError(
                f"station must be a jo.frames.Station(latitude, longitude); got {station!r}."
            )
        self._set(station=station, minimum=validate.latitude(minimum, "minimum"))

    @property
    def _needs(self) -> Needs:
        return Needs(rotation=True)

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        sight = around.fixed - self.station.position
        up = self.station.axes[2]
        return (dot(sight, up) - jnp.sin(self.minimum) * norm(sight))[0]


class Custom(Event):
    """A zero of your own function. Roots close together are found if it is smooth.

    Args:
        function: ``function(t, state, mass)`` or ``function(t, state, mass, params)``. It is
            written for one point, with ``t`` in seconds from the epoch and ``state`` ``(6,)``, and
            returns one number.
        params: any pytree, which the whole batch shares.
        direction: 1 for rising crossings, -1 for falling ones, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    _function: Closure = shared()

    def __init__(
        self,
        function: Callable[..., Any],
        params: Any = None,
        *,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(direction=direction, terminal=terminal, max_count=max_count)
        self._set(
            _function=capture(
                function, params, [(), (6,), ()], (), "event(t, state, mass[, params])"
            )
        )

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._function.given

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True)

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        return self._function(t, state, mass)
