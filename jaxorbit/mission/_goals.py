"""What should hold at a place in the sequence, and the numbers that may change to make it so."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import units, validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import member_shapes, per_orbit, ranks, static
from jaxorbit._core.parameters import leaf_names
from jaxorbit._core.typing import Kg, Km, KmPerSecond, Listed, Numeric, Radians, Seconds, Unit
from jaxorbit.elements import from_state
from jaxorbit.forces import body_name
from jaxorbit.interplanetary import b_plane
from jaxorbit.mission._laws import Function, Point
from jaxorbit.mission._steps import If, Repeat, Step
from jaxorbit.time import instant


class _Measure(NamedTuple):
    unit: Unit
    tolerance: float


def _unit(annotated: Any) -> Unit:
    return annotated.__metadata__[0]


_LENGTH, _SPEED = _Measure(_unit(Km), 1e-3), _Measure(_unit(KmPerSecond), 1e-7)
_ANGLE = _Measure(_unit(Radians), 1e-7)
QUANTITIES = {
    "time": _Measure(_unit(Seconds), 1e-3),
    "mass": _Measure(_unit(Kg), 1e-6),
    "e": _Measure(Unit(), 1e-7),
    **dict.fromkeys(("radius", "a", "periapsis", "apoapsis", "b_dot_t", "b_dot_r"), _LENGTH),
    **dict.fromkeys(("speed", "excess_speed"), _SPEED),
    **dict.fromkeys(("i", "raan", "argp", "flight_path", "b_angle"), _ANGLE),
}
_CYCLIC = ("raan", "argp", "b_angle")
_ON_B_PLANE = {"b_dot_t": "dot_t", "b_dot_r": "dot_r", "b_angle": "angle"}


def _quantity(name: str, point: Point, pole: Array) -> Array:
    r, v = point.state[:3], point.state[3:]
    match name:
        case "time" | "mass":
            return point.t if name == "time" else point.mass
        case "radius" | "speed":
            return safe.norm(r if name == "radius" else v)
        case "flight_path":
            return np.pi / 2 - safe.angle_between(r, v)
        case "i":
            return safe.angle_between(jnp.cross(r, v), pole)
        case "raan" | "argp":
            return getattr(from_state(point.state, point.mu), name)
        case "e" | "periapsis":
            semi_latus, e = _shape(point)
            return e if name == "e" else semi_latus / (1 + e)
    return getattr(b_plane(point.state, point.mu, pole=pole), _ON_B_PLANE.get(name, name))


def _shape(point: Point) -> tuple[Array, Array]:
    """The semi-latus rectum and the eccentricity."""
    r, v = point.state[:3], point.state[3:]
    momentum = jnp.cross(r, v)
    e_vector = jnp.cross(v, momentum) / point.mu - safe.unit(r)
    return safe.dot(momentum, momentum) / point.mu, safe.norm(e_vector)


def _excess(name: str, point: Point, pole: Array, value: Array) -> Array:
    """Of a quantity over a value. Near zero it is their difference."""
    if name in ("a", "apoapsis"):  # by their reciprocals, which stay smooth as the orbit opens
        semi_latus, e = _shape(point)
        reciprocal = (1 - e) * (1 + e if name == "a" else 1.0) / semi_latus
        return value - value**2 * reciprocal
    excess = _quantity(name, point, pole) - value
    return safe.wrap_signed(excess) if name in _CYCLIC else excess


def _wanted(name: str, value: Any) -> Any:
    if name == "time":
        return instant(value, name)
    number = units.magnitude(value, name, QUANTITIES[name].unit)
    if name in ("i", *_CYCLIC, "flight_path"):
        return validate.angle(number, name, -2 * np.pi, 2 * np.pi)
    return validate.real(number, name)


class Goal(Step):
    """What ``target`` is to make true at this place in the sequence. ``run`` passes over it.

    Inside a ``Repeat`` it is for the last round.

    Args:
        function: ``function(t, state, mass)`` of one state, whose numbers are to be zero.
        center: the body that the state is taken about; the central one by default.
        pole: ``(..., 3)`` for ``i`` and the B-plane; the frame's z axis by default.
        tolerance: for the function's numbers, in their units. Those of the named quantities are
            1 m, 0.1 mm/s, 1 ms, 1 mg, and 1e-7 in angle and eccentricity.
        params: a pytree, as a fourth argument of the function.
        **values: for any of ``time``, ``mass``, ``radius``, ``speed``, ``flight_path``; the
            osculating ``a``, ``e``, ``i``, ``raan``, ``argp``, ``periapsis`` and ``apoapsis``
            (radii); and ``b_dot_t``, ``b_dot_r``, ``b_angle`` and ``excess_speed``. A tuple is a
            range ``(low, high)``, either end of which may be None.
    """

    values: dict[str, Any]
    lows: dict[str, Any]
    highs: dict[str, Any]
    function: Function | None
    tolerance: Array
    pole: Array = per_orbit(1)
    center: str | None = static()

    def __init__(
        self,
        function: Callable[..., Any] | None = None,
        *,
        center: str | int | None = None,
        pole: Numeric | Listed = (0.0, 0.0, 1.0),
        tolerance: Numeric = 1e-6,
        params: Any = None,
        **values: Any,
    ) -> None:
        if function is None and not values:
            raise ValueError("A Goal needs a function, or a value such as radius=7000.0.")
        named = {validate.choice(name, QUANTITIES, "goal"): x for name, x in values.items()}
        ranges = {name: x for name, x in named.items() if isinstance(x, tuple)}
        if any(len(pair) != 2 for pair in ranges.values()):
            raise ValueError("A goal's range is (low, high); give a batch of values as an array.")
        lows, highs = (
            {name: _wanted(name, pair[k]) for name, pair in ranges.items() if pair[k] is not None}
            for k in (0, 1)
        )
        self._set(
            values={name: _wanted(name, x) for name, x in named.items() if name not in ranges},
            lows=lows,
            highs=highs,
            function=None if function is None else Function(function, params, None, "goal"),
            tolerance=validate.positive(tolerance, "tolerance"),
            pole=validate.vectors(pole, 3, "pole"),
            center=body_name(center),
        )

    def _arguments(self) -> dict[str, Any]:
        return {}

    def _counts(self) -> tuple[int, int]:
        """Of the numbers that should be zero, and of those that should not be positive."""
        own = 0 if self.function is None else self.function.size
        return len(self.values) + own, len(self.lows) + len(self.highs)

    def __call__(self, point: Point) -> tuple[Array, Array]:
        """Over their tolerances: what should be zero, and what should not be positive."""

        def misses(values: Mapping[str, Array], sign: float) -> list[Array]:
            return [
                sign * _excess(name, point, self.pole, value)[None] / QUANTITIES[name].tolerance
                for name, value in values.items()
            ]

        zero = [jnp.zeros(0), *misses(self.values, 1)]
        if self.function is not None:
            zero.append(jnp.ravel(self.function(point)) / self.tolerance)
        limited = [jnp.zeros(0), *misses(self.lows, -1), *misses(self.highs, 1)]
        return jnp.concatenate(zero), jnp.concatenate(limited)


class Variable(NamedTuple):
    """One number of a step."""

    name: str  # as it was marked
    leaf: int
    entry: tuple[int, ...]  # in one member's leaf


_INDEXED = re.compile(r"(.*?)(?:\[(\d+)\])?")
_SET_BY_THE_MISSION = (
    "thrust.start",
    "thrust.duration",
    "thrust.dry_mass",
    "thrust.steering.sense",
)


def _short(name: str) -> str:
    """The name that the step's constructor has for a leaf."""
    name = re.sub(r"^(thrust|dynamics)\.", "", name)
    return re.sub(r"^\w+\.closure\.params\.", "params.", name)


def _variables(step: Step, name: str) -> list[Variable]:
    wanted, place = _INDEXED.fullmatch(name).groups()  # type: ignore[union-attr]
    names = {k: _short(x) for k, x in enumerate(leaf_names(step)) if x not in _SET_BY_THE_MISSION}
    matches = [k for k, x in names.items() if f".{wanted}." in f".{x}."]
    shapes = member_shapes(step)
    found = [
        Variable(name, k, index)
        for k in matches
        for index in np.ndindex(shapes[k])
        if place is None or index[:1] == (int(place),)
    ]
    if not found:
        listed = ", ".join(x for x in names.values() if "_world" not in x) or "none"
        raise ValueError(f"This {type(step).__name__} has no number {name!r}; it has {listed}.")
    return found


class Free(Step):
    """A step, with the names of the numbers that ``target`` may change. ``run`` takes it as it is.

    For example ``Free(Coast(1500.0), "duration")``, or ``Free(Impulse([3.1, 0, 0]), "dv[0]")``.

    Args:
        step: whose values are the first guess.
        *names: of its numbers, or of those of its events, steering or forces, such as "angle" or
            "pitch"; "time" for a time given as ``until``, and "params" for a function's. An index
            picks one component of a vector.
        bounds: ``(low, high)`` by name, which are never crossed.
        scale: a small change, by name. Spare freedom is used so that the changes over these are
            least. By default it is 10 m/s for ``dv``, and otherwise a hundredth of the guess.
    """

    step: Step
    names: tuple[str, ...] = static()
    bounds: dict[str, tuple[Any, Any]]
    scale: dict[str, Any]

    def __init__(
        self,
        step: Step,
        *names: str,
        bounds: Mapping[str, tuple[Numeric, Numeric]] | None = None,
        scale: Mapping[str, Numeric] | None = None,
    ) -> None:
        if not isinstance(step, Step) or isinstance(step, Free | If | Repeat):
            raise TypeError(
                "Free takes one of jo.mission's steps, and goes inside a Repeat or an If; got "
                f"{type(step).__name__}."
            )
        if not names:
            raise ValueError('Name the numbers that are free, as in Free(step, "duration").')
        if unknown := {*(bounds or ()), *(scale or ())} - set(names):
            raise ValueError(f"{unknown.pop()!r} has bounds or a scale, but is not one of {names}.")
        for name in names:
            _variables(step, name)
        limits = {name: tuple(map(validate.real, pair)) for name, pair in (bounds or {}).items()}
        for name, (low, high) in limits.items():
            validate.require(low <= high, f"The bounds of {name!r} must run from low to high")
        sizes = {name: validate.positive(x, "scale") for name, x in (scale or {}).items()}
        self._set(step=step, names=names, bounds=limits, scale=sizes)

    def _arguments(self) -> dict[str, Any]:
        return {}

    @property
    def _variables(self) -> list[Variable]:
        """Each once. They are found late, since a date in the step becomes one number."""
        return list({x[1:]: x for name in self.names for x in _variables(self.step, name)}.values())

    def _guesses(self) -> list[Any]:
        leaves = jax.tree.leaves(self.step)
        return [leaves[leaf][(..., *index)] for _, leaf, index in self._variables]

    def _at(self, values: Array) -> Step:
        """The step with ``values`` ``(..., variables)``."""
        leaves, tree = jax.tree.flatten(self.step)
        shapes, is_shared = member_shapes(self.step), [x is None for x in ranks(self.step)]
        for k, (name, leaf, index) in enumerate(self._variables):
            if is_shared[leaf] and values.ndim > 1:
                raise ValueError(f"A batch shares its {name!r}; use jax.vmap over target.")
            is_here = np.zeros(shapes[leaf], bool)
            is_here[index] = True
            value = values[(..., k, *[None] * len(index))]
            leaves[leaf] = jnp.where(is_here, value, leaves[leaf])
        return jax.tree.unflatten(tree, leaves)
