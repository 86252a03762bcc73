"""What a step may compute from the state in which it finds the spacecraft."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.model import Model, shared


class Point(NamedTuple):
    """One member, between two steps. The state and ``mu`` are of the step's own centre."""

    t: Array
    state: Array
    mass: Array
    mu: Array
    memory: Array  # what a controller keeps from step to step


class Law(Model):
    """A function of one member's ``Point``. Its numbers may differ among the members."""

    def __call__(self, point: Point) -> Array:
        raise NotImplementedError


class Function(Law):
    """A user's ``function(t, state, mass[, params])``."""

    closure: Closure = shared()

    def __init__(
        self, function: Callable[..., Any], params: Any, shape: tuple[int, ...] | None, name: str
    ) -> None:
        usage = f"{name}(t, state, mass[, params])"
        self._set(closure=capture(function, params, [(), (6,), ()], shape, usage))

    @property
    def size(self) -> int:
        return self.closure.program[0].outvars[0].aval.size

    def __call__(self, point: Point) -> Array:
        return self.closure(point.t, point.state, point.mass)


def as_law(given: Any, params: Any, shape: tuple[int, ...] | None, name: str) -> Law:
    return given if isinstance(given, Law) else Function(given, params, shape, name)


def number_or_law(given: Any, params: Any, shape: tuple[int, ...], name: str) -> Any:
    """A law if it is callable, and otherwise an array."""
    if callable(given):
        return as_law(given, params, shape, name)
    if params is not None:
        raise ValueError(f"params are for a function, and {name} is not one; leave them out.")
    return validate.vectors(given, shape[0], name) if shape else validate.real(given, name)


def value_of(given: Law | Array, point: Point) -> Array:
    return given(point) if isinstance(given, Law) else jnp.asarray(given)
