"""Trace the methods of a force or an event for one point, and find what they ask for.

The library's own are traced when a program needs them. A user's are traced at once and kept, so
that they stay as they were when the force joined its ``Dynamics``.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core.backend.compile.closure import Closure, capture, is_users, trace_own
from jaxorbit._core.backend.compile.memo import stored
from jaxorbit._core.model import Model, member_shapes, shared, static
from jaxorbit.atmosphere import Place
from jaxorbit.ephemeris import any_body
from jaxorbit.forces import UNKNOWN, Force, Needs, Surroundings
from jaxorbit.status import Status

Shape = tuple[int, ...]

# What ``Surroundings`` can look up, with its shape for one point.
_OF_TIME: dict[str, Shape] = {
    **dict.fromkeys(("mu", "radius", "mjd", "ut1", "rotation_angle", "step_time"), ()),
    "pole": (3,),
    "rotation": (3, 3),
    "polar_motion": (2,),
}
_OF_STATE = {"altitude": (), "air_velocity": (3,), "fixed": (3,), "place": Place._make([()] * 7)}
_TURNING = {"ut1", "rotation_angle", "pole", "rotation", "polar_motion", "fixed"}
_SWITCH_LISTS = {"passed": "switch_times", "positive": "switch_functions"}

# The parameters of each method, before ``around``.
_POINT = ("t", "state", "mass")
_PARAMETERS = {
    "switch_times": (),
    "time_span": (),
    "knot_times": ("t",),
    "jump_forward": ("switch", "state", "mass"),
    "jump_back": ("switch", "state", "mass"),
}
_OPTIONAL = [name for name in vars(Force) if not name.startswith("_")]


class Request(NamedTuple):
    """One method, and all that its trace depends on besides the model."""

    name: str
    center: str | None
    switch: int = 0  # for a jump
    passed: int = 0  # how many switches of each kind it may read
    positive: int = 0
    state_size: int = 6  # 3 where the integrator leaves out the velocity
    bodies: tuple[str, ...] = ()  # that it may read, besides those of ``constants``

    @property
    def parameters(self) -> tuple[str, ...]:
        return _PARAMETERS.get(self.name, _POINT)

    @property
    def inputs(self) -> dict[str, Any]:
        """The shape of each argument, and of everything that may be looked up."""
        shapes: dict[str, Any] = {"t": (), "state": (self.state_size,), "mass": ()}
        shapes |= {"passed": (self.passed,), "positive": (self.positive,)}
        for body in (*constants.BODIES, *self.bodies):
            shapes |= {body: (3,), f"{body}.velocity": (3,)}
        return shapes | _OF_TIME | (_OF_STATE if "state" in self.parameters else {})


class Method(Model):
    """A traced method. Its closure takes the model's leaves and then the request's inputs."""

    request: Request = static()
    asked: tuple[str, ...] = static()  # the inputs that it read, and "center" if it read that
    results: int = static()
    stops: tuple[Status, ...] = static()  # of ``stop_conditions``
    changes_mass: bool = static()
    closure: Closure = shared()


class Outline(NamedTuple):
    """What the integrator must know of a force before it traces anything."""

    needs: Needs
    methods: tuple[str, ...]  # those that it overrides
    switch_times: int
    switch_functions: int
    stops: tuple[Status, ...]

    def request(self, name: str, center: str | None, switch: int = 0) -> Request:
        """Only the rates read the switches, which the other methods decide."""
        if name in ("acceleration", "mass_flow", "_delta_v_rate"):
            own = Request(name, center, 0, self.switch_times, self.switch_functions)
            return own._replace(bodies=other_bodies(self.needs))
        return Request(name, center, switch, bodies=other_bodies(self.needs))


def other_bodies(needs: Needs) -> tuple[str, ...]:
    return tuple(name for name, _ in needs.bodies if name not in constants.BODIES)


def _numbers(name: str, values: Sequence[Any]) -> list[Array]:
    arrays = [jnp.asarray(value, float) for value in values]
    if wrong := [array.shape for array in arrays if array.size != 1]:
        raise ValueError(
            f"{name} is for one point, and must give numbers; it gave shape {wrong[0]}."
        )
    return [array.reshape(()) for array in arrays]


def _vector(name: str, value: object) -> Array:
    vector = jnp.asarray(value, float)
    if vector.shape != (3,):
        raise ValueError(f"{name} must return shape (3,); it returned {vector.shape}.")
    return vector


def _takes_surroundings(method: Callable[..., Any], others: int) -> bool:
    further = list(inspect.signature(method).parameters.values())[others:]
    return any(p.default is UNKNOWN or p.default is p.empty for p in further)


@dataclass
class _Tracing:
    """A method as a function of arrays to a list of arrays. It notes what the method does."""

    request: Request
    tree: Any
    asked: set[str] = field(default_factory=set)
    stops: tuple[Status, ...] = ()
    changes_mass: bool = False

    def _look_up(self, owner: str, inputs: dict[str, Any], key: str) -> Any:
        kind, _, index = key.partition(" ")
        self.asked.add(kind)
        if kind == "center":
            return self.request.center
        if kind not in inputs and kind not in _OF_STATE:
            raise ValueError(f"{owner} reads {kind}, so its declared_needs() must list that body.")
        if kind not in inputs:
            raise ValueError(f"{owner}.{self.request.name} has no state, so no around.{kind}.")
        if index and not 0 <= int(index) < len(inputs[kind]):
            raise ValueError(
                f"{owner}.{self.request.name} reads around.{kind}({index}), but its "
                f"{_SWITCH_LISTS[kind]}() lists {len(inputs[kind])} that it can read. Only "
                "acceleration and mass_flow can read switches."
            )
        return inputs[kind][int(index)] if index else inputs[kind]

    def _arrays(self, result: Any, mass: Array) -> list[Array]:
        name = self.request.name
        if name in ("acceleration", "_drag_per_density"):
            return [_vector(name, result)]
        if result is None:
            return []
        if name == "knot_times":
            return [jnp.ravel(jnp.asarray(result, float))]
        if name == "stop_conditions":
            self.stops = tuple(map(Status, result))
            if Status.OK in self.stops:
                raise ValueError("stop_conditions cannot stop with Status.OK; use Status.EVENT.")
            return _numbers(name, list(result.values()))
        if name.startswith("jump"):
            if len(result) != (2 if name == "jump_forward" else 3):
                raise ValueError(
                    "jump_forward returns (velocity, mass), and jump_back (velocity, mass, status)."
                )
            self.changes_mass = result[1] is not mass
            return [_vector(name, result[0]), *_numbers(name, result[1:])]
        is_list = name in ("switch_times", "switch_functions", "time_span")
        return _numbers(name, list(result) if is_list else [result])

    def __call__(self, leaves: list[Array], inputs: dict[str, Any]) -> list[Array]:
        model = jax.tree.unflatten(self.tree, leaves)
        method = getattr(model, self.request.name)
        known = inputs | {"switch": self.request.switch}
        arguments = [known[name] for name in self.request.parameters]
        self.asked.update(set(self.request.parameters) - {"switch"})
        if _takes_surroundings(method, len(arguments)):
            look_up = functools.partial(self._look_up, type(model).__name__, inputs)
            arguments.append(Surroundings(look_up))
        return self._arrays(method(*arguments), inputs["mass"])

    def method(self, closure: Closure) -> Method:
        results = len(closure.program[0].outvars)
        asked = tuple(sorted(self.asked))
        return Method(self.request, asked, results, self.stops, self.changes_mass, closure)


@functools.lru_cache(maxsize=512)
def own_method(tree: Any, shapes: tuple[Shape, ...], request: Request) -> Method:
    """For a model of the library's, given by its structure and its leaves' shapes for one orbit."""
    tracing = _Tracing(request, tree)
    return tracing.method(trace_own(tracing, [list(shapes), request.inputs]))


@stored
def asked_by(tree: Any, shapes: tuple[Shape, ...], request: Request) -> tuple[str, ...]:
    """What ``own_method`` reads."""
    return own_method(tree, shapes, request).asked


def _users_method(tree: Any, shapes: tuple[Shape, ...], request: Request) -> Method:
    tracing = _Tracing(request, tree)
    inputs = [list(shapes), request.inputs]
    return tracing.method(capture(tracing, None, inputs, ..., request.name, tree))


def _overridden(force: Force) -> tuple[str, ...]:
    """The methods that it has, as opposed to a field or a helper of the same name."""

    def is_method(name: str) -> bool:
        function = getattr(type(force), name)
        if name in vars(force) or function is vars(Force)[name] or not inspect.isfunction(function):
            return False
        parameters = () if name == "declared_needs" else _PARAMETERS.get(name, _POINT)
        return len(inspect.signature(function).parameters) > len(parameters)

    return tuple(filter(is_method, _OPTIONAL))


def _outline(force: Force, center: str | None, trace: Callable[[Request], Method]) -> Outline:
    methods = _overridden(force)
    needs = force.declared_needs() if "declared_needs" in methods else Needs()
    lists = ("switch_times", "switch_functions", "stop_conditions")
    needs = needs._replace(bodies=tuple((any_body(x).name, own) for x, own in needs.bodies))
    requests = (Request(name, center, bodies=other_bodies(needs)) for name in lists)
    times, functions, stops = (trace(x) if x.name in methods else None for x in requests)
    return Outline(
        needs=needs,
        methods=methods,
        switch_times=times.results if times else 0,
        switch_functions=functions.results if functions else 0,
        stops=stops.stops if stops else (),
    )


def _layout(force: Force) -> tuple[Any, tuple[Shape, ...]]:
    return jax.tree.structure(force), tuple(member_shapes(force))


@stored
def _own_outline(tree: Any, shapes: tuple[Shape, ...], center: str | None) -> Outline:
    force = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(shape, float) for shape in shapes])
    return _outline(force, center, functools.partial(own_method, tree, shapes))


def outline_of(force: Force, center: str | None) -> Outline:
    """For a force with no user's class in it."""
    return _own_outline(*_layout(force), center)


def _has_users_code(node: object) -> bool:
    """Whether a model, or one inside it, has a method that is not the library's."""
    if not isinstance(node, Model):
        return False
    if is_users(node):
        classes = [c for c in type(node).__mro__[:-1] if not c.__module__.startswith("jaxorbit.")]
        names = (name for c in classes for name in vars(c) if not name.endswith("__"))
        if any(name not in vars(node) for name in names):
            return True
    inner = jax.tree.leaves(node, is_leaf=lambda x: x is not node and isinstance(x, Model))
    return any(map(_has_users_code, inner))


def _with_what_was_asked(declared: Needs, methods: Sequence[Method]) -> Needs:
    asked = {key.removesuffix(".velocity") for method in methods for key in method.asked}
    flows = any(method.request.name == "mass_flow" and method.results for method in methods)
    spends = flows or any(method.changes_mass for method in methods)
    # Drag in a layered atmosphere reads only the altitude of its place, and declares as much.
    turns = bool(asked & _TURNING) or ("place" in asked and not declared.surface)
    bodies = [name for name in constants.BODIES if name in asked - dict(declared.bodies).keys()]
    return declared._replace(
        velocity=True,
        mass=declared.mass or spends,
        spends_mass=spends,
        date=declared.date or "mjd" in asked,
        rotation=declared.rotation or turns,
        surface=declared.surface
        or declared.drag
        or bool(asked & {"altitude", "air_velocity", "place"}),
        bodies=(*declared.bodies, *((name, None) for name in bodies)),
        named_center=declared.named_center or ("center" in asked and not declared.bodies),
    )


class UserMethods(Model):
    """All the methods of a force that has a user's code in it."""

    layout: tuple[Any, tuple[Shape, ...], str | None] = static()  # what they were traced for
    outline: Outline = static()
    methods: tuple[Method, ...] = shared()

    @classmethod
    def of(
        cls, force: Force, center: str | None, earlier: "UserMethods | None" = None
    ) -> "UserMethods | None":
        """None for a force that is all the library's. ``earlier`` is kept if it still fits."""
        layout = (*_layout(force), center)
        if earlier is not None and earlier.layout == layout:
            return earlier
        if not _has_users_code(force) and _overridden(force):
            return None
        traced: dict[Request, Method] = {}

        def trace(request: Request) -> Method:
            return traced.setdefault(request, _users_method(*layout[:2], request))

        outline = _outline(force, center, trace)
        names = {*outline.methods} - {"declared_needs"}
        if "jump_forward" not in names:
            names.add("acceleration")  # if there is none, the base class says so
        if hasattr(force, "_delta_v_rate"):
            names.add("_delta_v_rate")
        for name in sorted(names):
            for switch in range(outline.switch_times if name.startswith("jump") else 1):
                if (request := outline.request(name, center, switch)) not in traced:
                    trace(request)
        if "jump_forward" in names and not outline.switch_times:
            raise ValueError(f"{type(force).__name__} jumps, so it needs switch_times() too.")
        methods = tuple(traced.values())
        needs = _with_what_was_asked(outline.needs, methods)
        return cls(layout, outline._replace(needs=needs), methods)

    def __getitem__(self, request: Request) -> Method:
        return next(method for method in self.methods if method.request == request)
