"""Steer XLA's fusion on a CPU.

XLA's CPU backend recomputes a shared cheap expression in every kernel that reads it, and a fused
concatenation turns the whole kernel into scalar code. It also drops ``optimization_barrier`` before
it fuses. A call that may not be inlined is a boundary it does respect.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxorbit._core.backend.compile.memo import stored
from jaxorbit._core.backend.tracing import interpreting
from jaxorbit._core.backend.xla import platform, tuning
from jaxorbit._core.typing import Numbers

T = TypeVar("T")

_REDUCTIONS: dict[Any, Callable[..., jax.Array]] = {
    jnp.add: lax.reduce_sum,
    jnp.logical_or: lax.reduce_or,
    jnp.maximum: lax.reduce_max,
    jnp.minimum: lax.reduce_min,
}
_store_p = Primitive("jaxorbit_store")


def materialize(tree: T) -> T:
    """The same values, computed once and kept in memory. On a GPU it does nothing."""
    if interpreting():
        return tree
    return jax.tree.map(lambda x: _store_p.bind(x) if isinstance(x, jax.core.Tracer) else x, tree)


def concatenate(parts: Sequence[Any], axis: int = 0) -> jax.Array:
    """Concatenate by plain copies, so that the kernels on both sides stay vectorised."""
    return (
        parts[0]
        if len(parts) == 1
        else materialize(lax.concatenate(materialize(list(parts)), axis))
    )


def fold(
    combine: Callable[[Any, Any], jax.Array], values: jax.Array, axes: int | None = None
) -> jax.Array:
    """Reduce the leading axes (all but the last, by default) with the lanes kept in vectors.

    XLA's own reductions over a leading axis run one lane at a time.
    """
    count = values.ndim - 1 if axes is None else axes
    if interpreting():
        return _REDUCTIONS[combine](values, tuple(range(count)))
    for _ in range(count):
        rows = materialize(values) if len(values) > 3 else values
        values = functools.reduce(
            combine, [lax.index_in_dim(rows, k, 0, False) for k in range(len(rows))]
        )
    return materialize(values)


def one_kernel(function: Callable[..., T], reads_all: bool = True) -> Callable[..., T]:
    """Compile a function's loops into one kernel, sparing the dispatch of each small step.

    This is for a CPU only. The function may hold no matrix product, scatter or sort, and must not
    be differentiated. Say so unless it surely ``reads_all`` of its arguments.
    """
    if interpreting() or not hints_work():
        return function
    return functools.partial(_small_call if reads_all else _reading_call, function)


def _marked(value: object, **attributes: str) -> Any:
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(value, **attributes)


def _small_call(function: Callable[..., T], *args: Any) -> T:
    # XLA would move a constant argument into the call, then abort on the unused parameter.
    result = jax.jit(function)(*lax.optimization_barrier(args))
    return _marked(result, xla_cpu_small_call="true", inlineable="false")


def _reading_call(function: Callable[..., T], *args: Any) -> T:
    """XLA may simplify an argument's last use away. So a further result reads every one."""
    leaves, tree = jax.tree.flatten(args)
    arrays = [jnp.asarray(leaf) for leaf in leaves]

    def reading(*filled: jax.Array) -> tuple[T, Any]:
        given = iter(filled)
        whole = [next(given) if x.size else jnp.zeros(x.shape, x.dtype) for x in arrays]
        firsts = (lax.slice(x, (0,) * x.ndim, (1,) * x.ndim).reshape(()) for x in filled)
        return function(*jax.tree.unflatten(tree, whole)), sum(x.astype(float) for x in firsts)

    return lax.optimization_barrier(_small_call(reading, *(x for x in arrays if x.size)))[0]


@stored
def hints_work() -> bool:
    def trial() -> None:
        if jax.jit(lambda x: _boundary(_small_call(jnp.negative, x)))(1.0) != -1:
            raise ArithmeticError

    return tuning.works(trial)


def _lower_on_cpu(context: Any, x: Numbers) -> Any:
    return mlir.lower_fun(_boundary, multiple_results=False)(context, x) if hints_work() else [x]


def _boundary(x: Numbers) -> Any:
    return _marked(jax.jit(lax.optimization_barrier)(x), inlineable="false")


_store_p.def_impl(lambda x: x)
_store_p.def_abstract_eval(lambda x: x)
ad.deflinear2(_store_p, lambda seed, _: [seed if isinstance(seed, ad.Zero) else materialize(seed)])
batching.defvectorized(_store_p)
platform.register(_store_p, cpu=_lower_on_cpu, gpu=lambda _, x: [x])
