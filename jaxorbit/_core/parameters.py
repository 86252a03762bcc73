"""Change one parameter of a model, however deep it lies."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import jax

from jaxorbit._core.model import Model

M = TypeVar("M", bound=Model)
Route = tuple[str | int, ...]


def _children(node: Any) -> Iterator[tuple[str, Route, Any]]:
    """Each part's name, the way to it, and the part. Models in a tuple go by their class."""
    if not isinstance(node, Model):
        return
    for field in dataclasses.fields(node):  # type: ignore[arg-type]
        value = getattr(node, field.name)
        if field.name.startswith("_"):
            continue
        if type(value) is tuple and value and all(isinstance(item, Model) for item in value):
            kinds = [type(item).__name__ for item in value]
            for k, (kind, item) in enumerate(zip(kinds, value, strict=True)):
                name = kind if kinds.count(kind) == 1 else f"{kind}[{kinds[:k].count(kind)}]"
                yield name, (field.name, k), item
        else:
            yield field.name, (field.name,), value


def _routes(node: Any) -> dict[str, Route]:
    routes = {}
    for name, route, child in _children(node):
        routes[name] = route
        routes |= {f"{name}.{rest}": route + way for rest, way in _routes(child).items()}
    return routes


def leaf_names(model: Model) -> list[str]:
    """The dotted name of each leaf, as ``replace`` takes it wherever that reaches the leaf."""
    names = {route: name for name, route in _routes(model).items()}
    found = []
    for path, _ in jax.tree.leaves_with_path(model):
        steps = [jax.tree_util.keystr((key,), simple=True) for key in path]
        route = tuple(int(step) if step.isdigit() else step for step in steps)
        named = max((k for k in range(len(route) + 1) if route[:k] in names), default=0)
        found.append(".".join([names[route[:named]], *steps[named:]] if named else steps))
    return found


def _route(model: Model, name: str) -> Route:
    routes = _routes(model)
    matches = [name] if name in routes else [full for full in routes if full.endswith(f".{name}")]
    if len(matches) == 1:
        return routes[matches[0]]
    if matches:
        raise ValueError(f"{name!r} could be {' or '.join(matches)}; give the whole name.")
    raise ValueError(
        f"This {type(model).__name__} has no parameter {name!r}; it has {', '.join(routes)}."
    )


def _changed(node: Any, route: Route, value: Any) -> Any:
    if not route:
        return value
    step, *rest = route
    if isinstance(step, int):
        return (*node[:step], _changed(node[step], tuple(rest), value), *node[step + 1 :])
    return node._rebuilt({step: _changed(getattr(node, step), tuple(rest), value)})


def replace(model: M, changes: Mapping[str, Any] | None = None, /, **named: Any) -> M:
    """A copy of any model with some parameters changed. It works under ``jit`` and ``grad``.

    Args:
        model: a force, a ``Dynamics``, an atmosphere, a steering law, a vehicle, and so on.
        changes: new values by name, in the units of the model's constructor, which checks them.
            A name is dotted, as in ``"Drag.atmosphere.density"`` or ``"Thrust[1].start"``, and may
            be cut down to any ending that is unique.
        named: more new values, as keywords: ``replace(dynamics, cd=2.4)``.

    Returns:
        The new model. If only numbers changed, it reuses the old one's compiled programs.
    """
    if not isinstance(model, Model):
        raise TypeError(f"replace takes a model, such as a force; got {type(model).__name__}.")
    for name, value in {**(changes or {}), **named}.items():
        model = _changed(model, _route(model, name), value)
    return model


def parameters(model: Model) -> dict[str, Any]:
    """List a model's parameters.

    Args:
        model: a force, a ``Dynamics`` or any other model.

    Returns:
        The value of each, by the name that ``replace`` takes.
    """
    found: dict[str, Any] = {}
    for name, _, child in _children(model):
        inner = parameters(child)
        found |= {f"{name}.{rest}": value for rest, value in inner.items()} or {name: child}
    return found
