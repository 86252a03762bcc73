"""A user's function, frozen as it behaves now.

JAX knows a function by its identity, so a compiled program would keep the old value of a global
that has since changed. Here the function is traced at once, and known by what the trace holds. The
traced values that it closes over become data, so that they can be differentiated, and the other
arrays are copied. Every function and method that a user supplies passes through ``capture``.
"""

import contextlib
import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.extend.core import ClosedJaxpr

from jaxorbit._core.backend.tracing import is_tracer, tracing_for
from jaxorbit._core.model import (
    Model,
    batch_shapes,
    flatten_batch,
    member_shapes,
    owned,
    ranks,
    shared,
    static,
)
from jaxorbit._core.validate import real

T = TypeVar("T")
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


def _snapshot(thing: Any) -> Any:
    """A trace with copies of its NumPy arrays, which JAX only refers to. Other parts are shared."""
    if isinstance(thing, np.ndarray):
        return thing.copy()
    if isinstance(thing, core.Literal) and isinstance(thing.val, np.ndarray):
        return core.Literal(thing.val.copy(), thing.aval)
    if type(thing) in (list, tuple):
        items = type(thing)(map(_snapshot, thing))
        return thing if all(new is old for new, old in zip(items, thing, strict=True)) else items
    if isinstance(thing, core.JaxprEqn):
        inner = {key: x for key, x in thing.params.items() if _holds_jaxpr(x)}
        before = [thing.invars, *inner.values()]
        if (after := _snapshot(before)) is before:
            return thing
        invars, *values = after
        params = thing.params | dict(zip(inner, values, strict=True))
        return thing.replace(invars=invars, params=params)
    if not isinstance(thing, core.Jaxpr | core.ClosedJaxpr):
        return thing
    # In JAX 0.10 a ClosedJaxpr wraps a Jaxpr. Later they are one class.
    is_wrapper = getattr(thing, "jaxpr", thing) is not thing
    names = ["jaxpr"] if is_wrapper else ["eqns", "outvars"]
    names += ["consts"] if hasattr(thing, "consts") else []
    before = [getattr(thing, name) for name in names]
    after = _snapshot(before)
    return thing if after is before else thing.replace(**dict(zip(names, after, strict=True)))


def _holds_jaxpr(parameter: object) -> bool:
    parts = parameter if isinstance(parameter, tuple) else (parameter,)
    return any(isinstance(part, core.Jaxpr | core.ClosedJaxpr) for part in parts)


def _derivative_traces(closed: ClosedJaxpr) -> list[Any]:
    """The traces of a function's derivatives, in each mode that it has."""
    arguments = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in closed.in_avals]

    def function(*arguments: jax.Array) -> list[jax.Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *arguments)

    def forward(*arguments: jax.Array) -> list[jax.Array]:
        return jax.jvp(function, arguments, arguments)[1]

    def reverse(*arguments: jax.Array) -> tuple[jax.Array, ...]:
        results, vjp = jax.vjp(function, *arguments)
        return vjp(results)

    # The forward trace holds no rule of a custom_vjp, and a loop has no reverse trace.
    for derivative in (reverse, forward) if "custom_vjp" in str(closed) else (forward,):
        with contextlib.suppress(Exception):  # then differentiating it fails in the same way
            return [jax.make_jaxpr(derivative)(*arguments)]
    return []


def _fingerprint(closed: ClosedJaxpr) -> bytes:
    """Of what a trace computes. A custom rule is not in the trace, so its derivative is added."""
    has_rules = "custom_" in str(closed)
    digest = hashlib.sha256()
    for trace in [closed, *(_derivative_traces(closed) if has_rules else ())]:
        digest.update(str(trace).encode())
        _digest(trace, digest.update)
    return digest.digest()


def behaviour(function: Callable[..., object], *examples: object) -> bytes:
    """A fingerprint of what a function does now, for one that cannot be held as a ``Closure``."""
    return _fingerprint(jax.make_jaxpr(function)(*examples))


@dataclass(frozen=True)
class _Source:
    """What ``capture`` was given, so that a pickled closure can be traced again."""

    function: Callable[..., Any]
    tree: Any  # of the params
    frozen: tuple[Any, ...]  # their leaves, with None for each floating-point one
    numbers: tuple[tuple[int, ...], ...]  # the shapes of those
    options: tuple[Any, ...]  # the rest of the arguments

    def params(self, numbers: Sequence[Any]) -> Any:
        rest = iter(numbers)
        return jax.tree.unflatten(self.tree, [next(rest) if x is None else x for x in self.frozen])


def _traced_again(source: _Source) -> "_Trace":
    params = source.params([np.ones(shape) for shape in source.numbers])
    return capture(source.function, params, *source.options)._trace


@dataclass(frozen=True)
class _Trace:
    """Equal to another that does the same."""

    function: Any  # None, unless it has a callback, whose code no trace shows
    fingerprint: bytes
    jaxpr: Any = field(compare=False, repr=False)
    constants: tuple[Any, ...] = field(compare=False, repr=False)  # None for each traced one
    source: _Source | None = field(compare=False, repr=False)  # None if it would hold a tracer

    def __reduce__(self) -> tuple[Callable[..., "_Trace"], tuple[_Source]]:
        if self.source is None:
            raise TypeError("A function that closes over traced values cannot be pickled.")
        return _traced_again, (self.source,)

    def __deepcopy__(self, memo: dict[int, object]) -> "_Trace":
        return self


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

    @property
    def given(self) -> dict[str, Any]:
        """The ``function`` and the ``params`` that it was made from, if they were kept."""
        if (source := self._trace.source) is None:
            return {}
        return {"function": source.function, "params": source.params(self.params)}

    @property
    def program(self) -> tuple[Any, list[Any]]:
        """Its jaxpr, whose last arguments are the ``params``, and that jaxpr's constants."""
        jaxpr = self._trace.jaxpr
        captured = iter(self.captured)
        return jaxpr, [
            jnp.asarray(next(captured), variable.aval.dtype) if value is None else value
            for value, variable in zip(self._trace.constants, jaxpr.constvars, strict=True)
        ]

    def __call__(self, *arguments: Any) -> jax.Array:
        return jax.core.eval_jaxpr(*self.program, *jax.tree.leaves(arguments), *self.params)[0]


def _is_differentiable(leaf: object) -> bool:
    dtype = getattr(leaf, "dtype", None)
    return isinstance(leaf, float) or (dtype is not None and jnp.issubdtype(dtype, jnp.inexact))


def _hashable(function: Any) -> Any:
    try:
        hash(function)
    except TypeError:  # a callable object that holds arrays
        return type(function)
    return function


def _examples_of(inputs: Sequence[Any]) -> list[Any]:
    """Arrays to trace with, from shapes that may be in named tuples, lists and dictionaries."""
    return jax.tree.map(np.ones, list(inputs), is_leaf=lambda node: type(node) is tuple)


def _traced(function: Callable[..., Any], *examples: Any) -> ClosedJaxpr:
    """In the form that serves the compiler too, since the trace outlives the program at hand."""
    with tracing_for(None):
        return jax.make_jaxpr(function)(*examples)


def capture(
    function: Callable[..., Any],
    params: Any,
    inputs: Sequence[Any],
    output: tuple[int, ...] | EllipsisType | None,
    usage: str,
    identity: Any = None,
) -> Closure:
    """Trace ``function(*arguments)``, or ``function(*arguments, params)`` if there are params.

    Args:
        params: any pytree. Its floats stay data; integers, functions and text are frozen.
        inputs: the shape of each argument, or a named tuple, list or dictionary of shapes.
        output: the shape that the result must have, if any; or ``...`` for a list of arrays.
        usage: the call, for error messages.
        identity: what to know its callbacks by, if it is a wrapper that is made anew each time.
    """
    if not callable(function):
        raise TypeError(f"Expected a function {usage}; got {function!r}.")
    leaves, tree = jax.tree.flatten(owned(params))
    numbers = {k: real(leaf, "params") for k, leaf in enumerate(leaves) if _is_differentiable(leaf)}

    def call(arguments: list[Any], given: dict[int, Any]) -> Any:
        whole = jax.tree.unflatten(
            tree, [given.get(k, _frozen(leaf)) for k, leaf in enumerate(leaves)]
        )
        extra = () if params is None else (whole,)
        result = function(*arguments, *extra)
        return result if output is ... else jnp.asarray(result, float)

    closed = _snapshot(_traced(call, _examples_of(inputs), numbers))
    if isinstance(output, tuple) and closed.out_avals[0].shape != output:
        raise ValueError(
            f"The function {usage} is called for one point and must return shape {output}; "
            f"it returned {closed.out_avals[0].shape}."
        )
    constants = tuple(None if is_tracer(value) else value for value in closed.consts)
    owner = (identity or _hashable(function)) if "callback" in str(closed.jaxpr) else None
    captured = tuple(real(value) for value in closed.consts if is_tracer(value))
    frozen = tuple(None if k in numbers else leaf for k, leaf in enumerate(leaves))
    shapes = tuple(number.shape for number in numbers.values())
    source = _Source(function, tree, frozen, shapes, (inputs, output, usage, identity))
    is_traced = captured or any(map(is_tracer, frozen))
    trace = _Trace(
        owner, _fingerprint(closed), closed.jaxpr, constants, None if is_traced else source
    )
    return Closure(trace, tuple(numbers.values()), captured)


def trace_own(function: Callable[..., list[jax.Array]], inputs: Sequence[Any]) -> Closure:
    """Like ``capture``, but quicker, for the library's own code. Its traces all compare equal."""
    closed = _traced(function, *_examples_of(inputs))
    return Closure(_Trace(None, b"", closed.jaxpr, tuple(closed.consts), None), (), ())


def _call_method(tree: Any, name: str, leaves: list[jax.Array], *arguments: Any) -> jax.Array:
    return getattr(jax.tree.unflatten(tree, leaves), name)(*arguments)


def capture_method(
    model: Model, name: str, inputs: Sequence[Any], output: tuple[int, ...], usage: str
) -> Closure:
    """A method for one member of the batch. Its closure takes the model's leaves first."""
    method = functools.partial(_call_method, jax.tree.structure(model), name)
    return capture(method, None, [member_shapes(model), *inputs], output, usage, type(model))


def call_elementwise(method: Closure, model: Model, argument: jax.Array) -> jax.Array:
    """A captured method from one number to one, broadcast over the model's batch and an array."""
    batch = np.broadcast_shapes(argument.shape, *batch_shapes(model).values())
    if not batch:
        return method(jax.tree.leaves(model), argument)
    pairs = list(zip(jax.tree.leaves(model), ranks(model), strict=True))
    leaves = [leaf if rank is None else flatten_batch(leaf, rank, batch) for leaf, rank in pairs]
    axes = [None if rank is None else 0 for _, rank in pairs]
    each = jax.vmap(method, (axes, 0), axis_size=math.prod(batch))
    return each(leaves, flatten_batch(argument, 0, batch)).reshape(batch)


def is_users(model: object) -> bool:
    """Whether this is a model of a class that is not ours."""
    return isinstance(model, Model) and not type(model).__module__.startswith("jaxorbit.")


def captured(tree: T) -> T:
    """The tree with each user's model replaced by one that does what its methods do now.

    A ``Dynamics`` does this as its forces join it, and other functions when they are called.
    """
    if not any(map(is_users, jax.tree.leaves(tree, is_leaf=is_users))):
        return tree
    return jax.tree.map(lambda x: x._captured() if is_users(x) else x, tree, is_leaf=is_users)


def _frozen(leaf: object) -> Any:
    """An array of integers as JAX's, so that a traced value can index it."""
    return jnp.asarray(leaf) if isinstance(leaf, np.ndarray) and leaf.dtype.kind in "iub" else leaf
