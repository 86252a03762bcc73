"""Conditions on the end of a flight. A value is met exactly; a ``Between`` is a range."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, per_orbit, shared, static
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Anomaly,
    Km,
    KmPerSecond,
    Numbers,
    Numeric,
    Radians,
    Radius,
    StateVector,
)
from jaxorbit.elements import Conic, from_state
from jaxorbit.propagation import Trajectory


class Between(Result):
    """A range for a target. Leave an end out for a one-sided limit.

    Attributes:
        low: the least value, in the target's unit.
        high: the greatest.
    """

    low: Any = None
    high: Any = None


class Flight(NamedTuple):
    path: Trajectory
    burns: tuple[Any, ...]
    mu: Any
    radius: Any

    @property
    def conic(self) -> Conic:
        return Conic.from_state(self.path.states[-1], mu=self.mu)


class FlightFunction(Model):
    """A user's ``function(path, burns)``, as it behaves now."""

    closure: Closure = shared()

    def __init__(self, function: Callable[..., Any], example: Flight) -> None:
        kinds, tree = jax.tree.flatten(example[:2])

        def call(leaves: list[Array]) -> Array:
            typed = [x.astype(kind.dtype) for x, kind in zip(leaves, kinds, strict=True)]
            return function(*jax.tree.unflatten(tree, typed))

        shapes = [[kind.shape for kind in kinds]]
        identity = getattr(function, "__code__", type(function))
        self._set(closure=capture(call, None, shapes, None, "function(path, burns)", identity))

    def __call__(self, path: Trajectory, burns: Any) -> Array:
        return self.closure([jnp.asarray(x, float) for x in jax.tree.leaves((path, burns))])


class Miss(NamedTuple):
    """What a target is missed by. Each key is a name, with its unit in brackets."""

    zero: OrderedDict[str, Array]
    nonpositive: OrderedDict[str, Array]


def _goal(value: object, name: str, convert: Callable[[Any, str], Any] = validate.real) -> Any:
    if not isinstance(value, Between):
        return None if value is None else convert(value, name)
    if value.low is not None and value.high is not None:
        validate.require(
            validate.real(value.low) <= value.high, f"The range of {name} must run from low to high"
        )
    return Between(*(None if end is None else convert(end, name) for end in value))


def _compare(*rows: tuple[str, Callable[[Any], Array], Any]) -> Miss:
    """Each row is a quantity's label, a function giving its excess over a level, and its goal."""
    miss = Miss(OrderedDict(), OrderedDict())
    for label, excess, goal in rows:
        if not isinstance(goal, Between):
            miss.zero.update({} if goal is None else {label: excess(goal)})
            continue
        if goal.low is not None:
            miss.nonpositive[f"low {label}"] = -excess(goal.low)
        if goal.high is not None:
            miss.nonpositive[f"high {label}"] = excess(goal.high)
    return miss


class Target(Model):
    def _miss(self, flight: Flight) -> Miss:
        raise NotImplementedError

    def _aimed(self, orbit: dict[str, Any], radius: Numbers) -> dict[str, Any]:
        """Classical elements like ``orbit`` that come near to this target, as a first guess."""
        return orbit


def nearest(goal: Any, value: object) -> Any:
    if isinstance(goal, Between):
        return namespace(goal, value).clip(
            value, -np.inf if goal.low is None else goal.low, goal.high
        )
    return value if goal is None else goal


def _with_apses(orbit: dict[str, Any], low: Numbers, high: Numbers) -> dict[str, Any]:
    return orbit | {"a": (low + high) / 2, "e": (high - low) / (high + low)}


class State(Target):
    """The final state, or just the position.

    Args:
        state: ``(..., 6)`` inertial in km and km/s, or ``(..., 3)`` in km.
    """

    state: Array = per_orbit(1)

    def __init__(self, state: StateVector) -> None:
        array = validate.real(state, "state")
        self._set(state=validate.vectors(array, 3 if array.shape[-1:] == (3,) else 6, "state"))

    def _miss(self, flight: Flight) -> Miss:
        gap = flight.path.states[-1, : len(self.state)] - self.state
        miss = Miss(OrderedDict({"position (km)": gap[:3]}), OrderedDict())
        miss.zero.update({"velocity (km/s)": gap[3:]} if len(gap) > 3 else {})
        return miss


class Elements(Target):
    """Any of the final osculating elements. Each is a value, a ``Between``, or None if free.

    Args:
        a: the semi-major axis, km.
        e: the eccentricity.
        i: the inclination, rad.
        raan: the right ascension of the ascending node, rad.
        argp: the argument of periapsis, rad.
        nu: the true anomaly, rad.
    """

    a: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    nu: Any
    _round: bool = static()
    _flat: bool = static()

    def __init__(
        self,
        *,
        a: Radius | Between | None = None,
        e: Numeric | Between | None = None,
        i: Radians | Between | None = None,
        raan: Radians | Between | None = None,
        argp: Radians | Between | None = None,
        nu: Anomaly | Between | None = None,
    ) -> None:
        self._set(
            a=_goal(a, "a"),
            e=_goal(e, "e", validate.non_negative),
            i=_goal(i, "i", validate.inclination),
        )
        self._set(raan=_goal(raan, "raan"), argp=_goal(argp, "argp"), nu=_goal(nu, "nu"))
        if not jax.tree.leaves(list(vars(self).values())):
            raise ValueError("Elements needs at least one of a=, e=, i=, raan=, argp= and nu=.")

        def always(goal: Any, *values: float) -> bool:
            known = None if goal is None or isinstance(goal, Between) else concrete(goal)
            return known is not None and bool(np.isin(known, values).all())

        self._set(_round=always(self.e, 0.0), _flat=always(self.i, 0.0, np.pi))
        if (self._round and (argp is not None or nu is not None)) or (
            self._flat and raan is not None
        ):
            raise ValueError(
                "A circular orbit has no argp or nu, and an equatorial one no raan; leave them out."
            )

    def _miss(self, flight: Flight) -> Miss:
        state = flight.path.states[-1]
        mu = flight.mu
        now = from_state(state, mu)
        h = jnp.cross(state[:3], state[3:])
        miss = _compare(
            # Through the energy, which is smooth across escape; to first order it is in km.
            ("a (km)", lambda a: a + 2 * flight.conic.energy * a * a / mu, self.a),
            ("e", lambda e: now.e - e, None if self._round else self.e),
            ("i (rad)", lambda i: now.i - i, None if self._flat else self.i),
            *(
                (
                    f"{k} (rad)",
                    lambda x, k=k: safe.wrap_signed(getattr(now, k) - x),
                    getattr(self, k),
                )
                for k in ("raan", "argp", "nu")
            ),
        )
        # A length has a corner at zero, so zero is asked of the vector's two components instead.
        if self._round:
            climb = safe.dot(state[:3], state[3:]) / safe.norm(h)
            miss.zero["e vector"] = jnp.stack([now.p / safe.norm(state[:3]) - 1, climb])
        if self._flat:
            miss.zero["i vector (rad)"] = 2 * h[:2] / (safe.norm(h) + jnp.cos(self.i) * h[2])
        return miss

    def _aimed(self, orbit: dict[str, Any], radius: Numbers) -> dict[str, Any]:
        return {name: nearest(getattr(self, name), value) for name, value in orbit.items()}


class _AtAltitude(Target):
    altitude: Any
    radius: Any

    def __init__(self, altitude: Km, *, radius: Km | None = None) -> None:
        self._set(altitude=_goal(altitude, "altitude"))
        self._set(radius=None if radius is None else validate.non_negative(radius, "radius"))

    def _surface(self, flight: Flight) -> Any:
        return flight.radius if self.radius is None else self.radius

    def _apses(self, orbit: dict[str, Any], radius: Numbers | None, side: int) -> list[Any]:
        """The orbit's apses, with the low (0) or the high (1) one moved to this altitude."""
        surface = radius if self.radius is None else self.radius
        apses = [orbit["a"] * (1 - orbit["e"]), orbit["a"] * (1 + orbit["e"])]
        apses[side] = surface + nearest(self.altitude, apses[side] - surface)
        return apses

    def _aimed(self, orbit: dict[str, Any], radius: Numbers) -> dict[str, Any]:
        low, high = self._apses(orbit, radius, 0)
        return _with_apses(orbit, low, np.maximum(low, high))


class Periapsis(_AtAltitude):
    """The altitude of the final periapsis.

    Args:
        altitude: over the body's equatorial radius, km; or a ``Between``.
        radius: to count the altitude from instead, km.
    """

    def _miss(self, flight: Flight) -> Miss:
        return _compare(
            (
                "altitude (km)",
                lambda h: flight.conic.periapsis - self._surface(flight) - h,
                self.altitude,
            )
        )


class Apoapsis(_AtAltitude):
    """The altitude of the final apoapsis.

    Args:
        altitude: over the body's equatorial radius, km; or a ``Between``.
        radius: to count the altitude from instead, km.
    """

    def _miss(self, flight: Flight) -> Miss:
        def excess(altitude: Array) -> Array:  # through 1/r, which is smooth across escape
            goal = self._surface(flight) + altitude
            return goal - goal**2 * (1 - flight.conic.e) / flight.conic.p

        return _compare(("altitude (km)", excess, self.altitude))

    def _aimed(self, orbit: dict[str, Any], radius: Numbers) -> dict[str, Any]:
        low, high = self._apses(orbit, radius, 1)
        return _with_apses(orbit, np.minimum(low, high), high)


class Entry(_AtAltitude):
    """How the final conic falls through an altitude.

    Args:
        altitude: over the body's equatorial radius, km.
        flight_path_angle: inertial, negative, rad.
        speed: inertial, km/s; None leaves it free.
        radius: to count the altitude from instead, km.
    """

    flight_path_angle: Any
    speed: Any

    def __init__(
        self,
        altitude: Km,
        flight_path_angle: Radians,
        speed: KmPerSecond | Between | None = None,
        *,
        radius: Km | None = None,
    ) -> None:
        super().__init__(validate.real(altitude, "altitude"), radius=radius)
        angle = _goal(
            flight_path_angle,
            "flight_path_angle",
            lambda x, name: validate.angle(x, name, -np.pi / 2, 0),
        )
        self._set(flight_path_angle=angle, speed=_goal(speed, "speed", validate.positive))

    def _miss(self, flight: Flight) -> Miss:
        conic = flight.conic
        r = self._surface(flight) + self.altitude
        speed = safe.sqrt(2 * (conic.energy + conic.mu / r))

        def shallower(
            angle: Array,
        ) -> Array:  # through the cosine, which exists before the orbit dips
            return (conic.angular_momentum / (r * speed) - jnp.cos(angle)) / jnp.maximum(
                -jnp.sin(angle), 1e-3
            )

        return _compare(
            ("flight_path_angle (rad)", shallower, self.flight_path_angle),
            ("speed (km/s)", lambda v: speed - v, self.speed),
        )


class Custom(Target):
    """A condition of your own.

    Args:
        function: ``function(path, burns)``. It gets one spacecraft's ``Trajectory`` and its burns,
            and returns a number or an array.
        value: that it must equal, or a ``Between``.
    """

    function: Callable[..., Any] = static()
    value: Any
    _traced: FlightFunction | None = shared()

    def __init__(self, function: Callable[..., Any], value: Any = 0.0) -> None:
        self._set(function=function, value=_goal(value, "value"), _traced=None)

    def _miss(self, flight: Flight) -> Miss:
        function = self._traced or self.function
        result = jnp.asarray(function(flight.path, flight.burns))
        return _compare(("value", lambda level: result - level, self.value))


def frozen(targets: tuple[Target, ...], flight: Callable[[], Flight]) -> tuple[Target, ...]:
    """The targets with their users' functions traced, for the shapes that ``flight()`` has."""
    return tuple(
        target._with(function=None, _traced=FlightFunction(target.function, flight()))
        if isinstance(target, Custom) and target._traced is None
        else target
        for target in targets
    )


def as_targets(targets: Any) -> tuple[Target, ...]:
    goals = tuple([targets] if isinstance(targets, Target) else targets)
    if not all(isinstance(goal, Target) for goal in goals):
        raise TypeError("targets must come from jo.optimize, such as Elements(a=42164, e=0).")
    return goals
