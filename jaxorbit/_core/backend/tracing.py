"""Tell known values from those that a JAX transformation hides."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import take_current_trace

from jaxorbit._core.typing import PyTree

# Traces are known by name, since JAX does not export their classes. An unknown one counts as
# staging, which is always safe.
_PLAIN = {"EvalTrace", "HostTrace"}
_EAGER = _PLAIN | {"JVPTrace", "LinearizeTrace", "BatchTrace"}
# JAX keeps the traces that were made under each value apart.
_target = jax.make_user_context(None)


def interpreting() -> bool:
    """Whether this trace is for the interpreter, which is best served by few, large operations."""
    return _target.value == "interpreter"


def compiling_for_cpu() -> bool:
    """Whether this trace is known to be for a CPU's compiler, and for no other device's."""
    return _target.value == "cpu"


def tracing_for(target: str | None) -> contextlib.AbstractContextManager[None]:
    """``target`` is "interpreter", the name of a platform, or None if it may be any."""
    return _target(target)


@contextlib.contextmanager
def _untraced() -> Iterator[None]:
    with jax.core.eval_context():
        yield


outside_traces = _untraced()  # a decorator, for a function that runs on concrete arrays


def is_tracer(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def has_tracer(*trees: PyTree) -> bool:
    return any(is_tracer(leaf) for leaf in jax.tree.leaves(trees))


def held(tree: PyTree) -> Any:
    """With no derivatives. Values that are not traced stay as they are."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_tracer(x) else x, tree)


def _traces() -> Iterator[Any]:
    with take_current_trace() as trace:
        pass
    while trace is not None:
        yield trace
        trace = getattr(trace, "parent_trace", None)


def trace_names() -> Iterator[str]:
    """The transformations that this call is inside, from the innermost."""
    return (type(trace).__name__ for trace in _traces())


def mapped_mesh_axes() -> set[str]:
    """The explicit axes of a mesh that split the axis of some ``vmap`` around this call."""
    maps = (getattr(trace, "axis_data", None) for trace in _traces())
    return {name for own in maps for name in getattr(own, "explicit_mesh_axis", None) or ()}


def staged() -> bool:
    """Whether this call is being recorded, as by ``jit``, instead of run."""
    return not _EAGER.issuperset(trace_names())


def linearizing() -> bool:
    """Whether this is a derivative's rule under a plain ``jax.grad`` or ``jax.vjp``."""
    innermost, *others = trace_names()
    return innermost == "JaxprTrace" and _PLAIN.issuperset(others)


def differentiated(*trees: PyTree) -> bool:
    """Whether some of these values may have derivatives, in a call that is run at once."""
    return has_tracer(trees) and not {"JVPTrace", "LinearizeTrace"}.isdisjoint(trace_names())


def transformed() -> bool:
    return not _PLAIN.issuperset(trace_names())


def traced(*trees: PyTree) -> bool:
    """Whether this call is staged, or some of these values are under a transformation."""
    return staged() or has_tracer(trees)


def concrete(value: object) -> np.ndarray | None:
    """The value as a NumPy array, or None where ``jit`` or ``vmap`` hides it."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
        if value is None or is_tracer(value):
            return None
    if isinstance(value, jax.Array) and not value.is_fully_replicated:
        return jax.device_get(value) if value.is_fully_addressable else None
    return np.asarray(value)


@jax.custom_batching.custom_vmap
def _over_maps(values: jax.Array) -> jax.Array:
    return values


@_over_maps.def_vmap
def _(size: int, is_mapped: list[bool], values: jax.Array) -> tuple[jax.Array, bool]:
    return _over_maps(values.max(axis=0) if is_mapped[0] else values), False


def most_of_any_member(values: Any) -> Any:
    """Of whole numbers or flags, the greatest over the members of every ``vmap`` around the call.

    A loop or a branch on that is the same for all, and outside ``jit`` Python can take it.
    """
    if (known := concrete(values)) is not None:
        return known
    found = _over_maps(values)
    return found if staged() else concrete(found)


def namespace(*values: Any) -> Any:
    """NumPy if nothing is traced, so that known values stay known under ``jit``; else JAX's."""
    return jnp if has_tracer(values) else np
