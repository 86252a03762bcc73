"""The JAX primitive that runs a kernel, with its rules for ``jit``, ``vmap`` and autodiff.

``vmap`` folds its axis into the lanes, so a mapped call is as fast as a batched one.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from jaxorbit._core.backend.autodiff.kernels import (
    Adjoint,
    Kernel,
    Mapped,
    Resumable,
    Tangent,
    carried,
    select,
    substitute,
)
from jaxorbit._core.backend.batching import blocks, gpu
from jaxorbit._core.backend.compile import recorder
from jaxorbit._core.backend.compile.schedule import Cost
from jaxorbit._core.backend.placement import is_debugging, on_default_device
from jaxorbit._core.backend.tracing import (
    has_tracer,
    linearizing,
    outside_traces,
    staged,
    transformed,
)
from jaxorbit._core.backend.xla import platform

# What a kernel usually adds to a program that holds it. Its derivative adds twice as much.
_KERNEL_SIZE = 1500  # operations
_KERNEL_SECONDS = 0.01

_run_p = Primitive("jaxorbit_blocks")
_run_p.multiple_results = True


def _bound(kernel: Kernel, args: Sequence[Any]) -> list[Array]:
    return list(_run_p.bind(*args, kernel=kernel))


_run_jitted = jax.jit(_bound, static_argnums=0)


def runner(args: Sequence[Any]) -> Callable[[Kernel, Sequence[Any]], list[Any]]:
    """What runs a kernel on these arguments. The results of a plain call may be NumPy's arrays."""
    if transformed() or has_tracer(args):
        return _bound
    if not on_default_device(args):
        return _run_elsewhere
    return blocks.run_now if platform.on_cpu() else gpu.run_now


def _abstract(*avals: Any, kernel: Kernel) -> list[Any]:
    shapes = kernel.shapes([aval.shape for aval in avals])
    mesh = avals[0].sharding.mesh
    sharding = NamedSharding(mesh, PartitionSpec())
    return [
        jax.core.ShapedArray(shape, np.dtype(np.float64), sharding=sharding) for shape in shapes
    ]


def _compiles_beside(tangent: Tangent, primals: Sequence[Any]) -> bool:
    """Whether the kernel has begun to compile, so that its derivative can do so meanwhile."""
    is_reverse = linearizing()
    if has_tracer(primals) or (staged() and not is_reverse):
        return False
    shapes = [x.shape for x in primals]
    is_here = platform.on_cpu() and on_default_device(primals)
    if not (is_here and blocks.compile_ahead(tangent.inner, shapes)):
        return False
    if is_reverse:  # the tangent is only recorded now, and its adjoint runs later
        linear = (False,) * len(shapes) + (True,) * sum(tangent.mask)
        seeds = tangent.inner.shapes(shapes)
        blocks.compile_ahead(
            Adjoint(tangent, linear), shapes + select(shapes, tangent.mask) + seeds
        )
    return True


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, kernel: Kernel) -> tuple[Any, Any]:
    if not (staged() or linearizing()):
        # A later call of a flight has tangents for all that it carries on. The first gets zeros for
        # them, so that one program serves both.
        places = carried(kernel).values()
        tangents = [ad.instantiate_zeros(d) if k in places else d for k, d in enumerate(tangents)]
    mask = tuple(not isinstance(tangent, ad.Zero) for tangent in tangents)
    tangent, moved = Tangent(kernel, mask), select(tangents, mask)
    if _compiles_beside(tangent, primals):
        derivatives = _bound(tangent, [*primals, *moved])
        return _bound(kernel, primals), derivatives
    results = _bound(kernel, primals)
    key, *others = primals
    # A derivative cannot be regrouped as it goes, but here the work of each lane is known.
    if isinstance(kernel, Resumable) and not has_tracer(results, key) and len(key) > kernel.block:
        work = kernel.work(results)
        key = np.argsort(np.lexsort((np.asarray(key), -work))).astype(float)
    return results, _bound(tangent, [key, *others, *moved])


def _transpose(seeds: Sequence[Any], *args: Any, kernel: Kernel) -> list[Any]:
    mask = tuple(ad.is_undefined_primal(arg) for arg in args)
    known = substitute(args, mask, [jnp.zeros(arg.aval.shape) for arg in select(args, mask)])
    found = _bound(Adjoint(kernel, mask), [*known, *map(ad.instantiate_zeros, seeds)])
    return substitute([None] * len(args), mask, found)


def _with_every_direction(
    args: Sequence[Any], axes: Sequence[int | None], linear: Sequence[bool]
) -> tuple[list[Any], list[int | None]]:
    """Repeat the tangents that all directions share, such as the zeros that ``_jvp`` adds."""
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    shared = [is_linear and axis is None for is_linear, axis in zip(linear, axes, strict=True)]
    repeated = [jnp.broadcast_to(arg, (size, *arg.shape)) for arg in select(args, shared)]
    return substitute(args, shared, repeated), substitute(axes, shared, [0] * len(repeated))


def _batch(args: Sequence[Any], axes: Sequence[int | None], *, kernel: Kernel) -> tuple[Any, Any]:
    lanes, linear, lanes_out, *_ = kernel.signature
    mask = tuple(axis is not None for axis in axes)
    if all(select(linear, mask)):  # directions share the primal work
        if isinstance(kernel, Tangent) and not staged():
            args, axes = _with_every_direction(args, axes, linear)
            mask = linear
        moved = [
            arg if axis is None else jnp.moveaxis(arg, axis, int(lane))
            for arg, axis, lane in zip(args, axes, lanes, strict=True)
        ]
        return _bound(Mapped(kernel, mask), moved), [int(lane) for lane in lanes_out]

    front = [
        a if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in zip(args, axes, strict=True)
    ]
    if all(select(lanes, mask)) and all(lanes_out):
        size = select(front, mask)[0].shape[0]
        full = [
            a if m else jnp.broadcast_to(a, (size, *a.shape))
            for a, m in zip(front, mask, strict=True)
        ]
        count = full[0].shape[1]
        folded = [a.reshape(size * count, *a.shape[2:]) for a in select(full, lanes)]
        results = _bound(kernel, substitute(front, lanes, folded))
        results = [result.reshape(size, count, *result.shape[1:]) for result in results]
    else:  # the members differ in something that a block shares
        results = lax.map(
            lambda some: _bound(kernel, substitute(front, mask, some)), select(front, mask)
        )
    return results, [0] * len(results)


@outside_traces
def _run_elsewhere(kernel: Kernel, args: Sequence[Any]) -> list[Array]:
    """On the device that holds the arguments, or under one of JAX's aids to debugging."""
    if is_debugging():
        return blocks.nested(kernel)(*args)
    return _run_jitted(kernel, list(args))


def _evaluate(*args: Any, kernel: Kernel) -> list[Array]:
    with jax.core.eval_context():
        results = runner(args)(kernel, args)
        return jax.device_put(results) if isinstance(results[0], np.ndarray) else results


def _on_host(kernel: Kernel, *args: np.ndarray) -> list[np.ndarray]:
    results = (blocks if platform.on_cpu() else gpu).run_now(kernel, args)
    return list(map(np.asarray, results))


def _from_tape(equation: JaxprEqn) -> recorder.Call:
    kernel = equation.params["kernel"]
    size = _KERNEL_SIZE * (1 + any(kernel.signature.linear))
    return functools.partial(_on_host, kernel), Cost(size, _KERNEL_SECONDS)


recorder.calls[_run_p.name] = _from_tape
_run_p.def_impl(_evaluate)
_run_p.def_abstract_eval(_abstract)
ad.primitive_jvps[_run_p] = _jvp
ad.primitive_transposes[_run_p] = _transpose
batching.primitive_batchers[_run_p] = _batch
platform.register(
    _run_p,
    cpu=mlir.lower_fun(lambda *args, kernel: blocks.run_staged(kernel, args)),
    gpu=mlir.lower_fun(lambda *args, kernel: gpu.run_staged(kernel, args)),
)
