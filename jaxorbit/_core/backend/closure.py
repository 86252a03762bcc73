"""A user's function, frozen as it behaves now.

JAX knows a function by its identity, so a compiled program would keep the old value of a global
that has since changed. Here the function is traced at once, and known by what the trace holds. The
traced values that it closes over become data, so that they can be differentiated.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxorbit._core.backend.tracing import is_tracer
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.validate import real

_LIGHT_LINES = 2000


def _digest(thing: Any, update: Callable[[bytes], None]) -> None:
    """Feed ``update`` with every number in a trace, which its text would abbreviate."""
    if isinstance(thing, core.ClosedJaxpr) and thing.jaxpr is not thing:
        _digest([thing.jaxpr, *thing.consts], update)
    elif isinstance(thing, core.Jaxpr):
        _digest([*getattr(thing, "consts", ()), *thing.outvars], update)
        for equation in thing.eqns:
            _digest([*equation.invars, *equation.params.values()], update)
    elif isinstance(thing, core.Literal):
        update(np.asarray(thing.val).tobytes())
    elif isinstance(thing, list | tuple):
        for item in thing:
            _digest(item, update)
    elif hasattr(thing, "__array__") and not is_tracer(thing):
        is_key = jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key)
        update(np.asarray(jax.random.key_data(thing) if is_key else thing).tobytes())


@dataclass(frozen=True)
class _Trace:
    """Equal to another if it is the same function, and did the same."""

    function: Any  # which also stands for the derivative rules inside it
    fingerprint: bytes
    jaxpr: Any = field(compare=False, repr=False)
    constants: tuple[Any, ...] = field(compare=False, repr=False)  # None for each traced one


class Closure(Model):
    """Called with the arguments that it was traced for, less ``params``."""

    _trace: _Trace = static()
    params: tuple[Any, ...] = shared()  # the floating-point leaves
    captured: tuple[Any, ...] = shared()

    @property
    def is_light(self) -> bool:
        """Whether it is short and holds no flight, so that second derivatives compile quickly."""
        text = str(self._trace.jaxpr)
        heavy = ("jaxorbit_blocks", "custom_vjp", "callback", "while[")
        return text.count("\n") < _LIGHT_LINES and not any(name in text for name in heavy)

    def __call__(self, *arguments: Any) -> jax.Array:
        jaxpr = self._trace.jaxpr
        captured = iter(self.captured)
        constants = [
            jnp.asarray(next(captured), variable.aval.dtype) if value is None else value
            for value, variable in zip(self._trace.constants, jaxpr.constvars, strict=True)
        ]
        return jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(arguments), *self.params)[0]


def _is_differentiable(leaf: Any) -> bool:
    dtype = getattr(leaf, "dtype", None)
    return isinstance(leaf, float) or (dtype is not None and jnp.issubdtype(dtype, jnp.inexact))


def _hashable(function: Any) -> Any:
    try:
        hash(function)
    except TypeError:  # a callable object that holds arrays
        return type(function)
    return function


def capture(
    function: Callable[..., Any],
    params: Any,
    inputs: Sequence[Any],
    output: tuple[int, ...] | None,
    usage: str,
    identity: Any = None,
) -> Closure:
    """Trace ``function(*arguments)``, or ``function(*arguments, params)`` if there are params.

    Args:
        params: any pytree. Its floats stay data; integers, functions and text are frozen.
        inputs: the shape of each argument, or a named tuple, list or dictionary of shapes.
        output: the shape that the result must have, if any.
        usage: the call, for error messages.
        identity: what to know the function by, if it is a wrapper that is made anew each time.
    """
    if not callable(function):
        raise TypeError(f"Expected a function {usage}; got {function!r}.")
    leaves, tree = jax.tree.flatten(params)
    numbers = {k: real(leaf, "params") for k, leaf in enumerate(leaves) if _is_differentiable(leaf)}

    def call(arguments: list[Any], given: dict[int, Any]) -> jax.Array:
        whole = jax.tree.unflatten(
            tree, [given.get(k, _frozen(leaf)) for k, leaf in enumerate(leaves)]
        )
        extra = () if params is None else (whole,)
        return jnp.asarray(function(*arguments, *extra), float)

    examples = jax.tree.map(np.ones, list(inputs), is_leaf=lambda node: type(node) is tuple)
    closed = jax.make_jaxpr(call)(examples, numbers)
    if output is not None and closed.out_avals[0].shape != output:
        raise ValueError(
            f"The function {usage} is called for one point and must return shape {output}; "
            f"it returned {closed.out_avals[0].shape}."
        )
    fingerprint = hashlib.sha256(str(closed.jaxpr).encode())
    _digest(closed, fingerprint.update)
    constants = tuple(None if is_tracer(value) else value for value in closed.consts)
    trace = _Trace(identity or _hashable(function), fingerprint.digest(), closed.jaxpr, constants)
    captured = tuple(real(value) for value in closed.consts if is_tracer(value))
    return Closure(trace, tuple(numbers.values()), captured)


def _frozen(leaf: Any) -> Any:
    """An array of integers as JAX's, so that a traced value can index it."""
    return jnp.asarray(leaf) if isinstance(leaf, np.ndarray) and leaf.dtype.kind in "iub" else leaf
