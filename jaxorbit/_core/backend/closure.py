"""A user's function as a pytree, so that what it closes over can be differentiated."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.validate import real


class Closure(Model):
    """``function(*arguments)``, or ``function(*arguments, params)`` if there are params."""

    function: Callable[..., Any] = static()
    params: Any = shared()
    captured: tuple[Any, ...] | None = shared()

    def __call__(self, *arguments: Any) -> jax.Array:
        extra = () if self.params is None else (self.params,)
        if self.captured is None:
            return jnp.asarray(self.function(*arguments, *extra), float)
        return self.function(self.captured, *jax.tree.leaves((arguments, extra)))


def capture(
    function: Callable[..., Any],
    params: Any,
    inputs: Sequence[Any],
    output: tuple[int, ...],
    usage: str,
) -> Closure:
    """Trace ``function`` once, to check its result and lift out traced values it closes over.

    ``inputs`` are the shapes of its arguments, or named tuples of shapes.
    """
    if not callable(function):
        raise TypeError(f"Expected a function {usage}; got {function!r}.")
    plain = Closure(function, jax.tree.map(lambda leaf: real(leaf, "params"), params), None)
    examples = jax.tree.map(np.ones, list(inputs), is_leaf=lambda node: type(node) is tuple)
    closed = jax.make_jaxpr(lambda xs, p: plain._with(params=p)(*xs))(examples, plain.params)
    if closed.out_avals[0].shape != output:
        raise ValueError(
            f"The function {usage} is called for one point and must return shape {output}; "
            f"it returned {closed.out_avals[0].shape}."
        )
    if not any(isinstance(const, jax.core.Tracer) for const in closed.consts):
        return plain
    jaxpr, types = closed.jaxpr, [var.aval.dtype for var in closed.jaxpr.constvars]

    def evaluate(consts: Sequence[Any], *flat: Any) -> jax.Array:
        typed = [jnp.asarray(const, kind) for const, kind in zip(consts, types, strict=True)]
        return jax.core.eval_jaxpr(jaxpr, typed, *flat)[0]

    return Closure(evaluate, plain.params, tuple(real(const) for const in closed.consts))
