"""The root of an equation, with the derivatives that the implicit function theorem gives it.

This is a primitive, not a ``jax.custom_jvp``, because JAX drops such a rule as it reverses a
``scan``. A second derivative would then take the root for a constant.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxorbit._core.backend.autodiff.kernels import select, substitute

Residual = Callable[..., Array]

_root_p = Primitive("jaxorbit_root")


def implicit(residual: Residual, root: Array, *args: Any) -> Array:
    """Give ``root`` the derivatives, of every order, that keep ``residual(root, *args)`` zero.

    ``residual`` works element by element, and must close over no traced value.
    """
    leaves, tree = jax.tree.flatten(args)

    def flat(x: Array, *leaves: Any) -> Array:
        return residual(x, *jax.tree.unflatten(tree, leaves))

    return _root_p.bind(lax.stop_gradient(root), *leaves, residual=flat)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, residual: Residual) -> tuple[Any, Any]:
    x, args = _root_p.bind(*primals, residual=residual), primals[1:]
    mask = [not isinstance(d, ad.Zero) and d.dtype.kind == "f" for d in tangents[1:]]
    if not any(mask):
        return x, ad.Zero(jax.typeof(x).to_tangent_aval())
    slope = jax.jvp(lambda x: residual(x, *args), (x,), (jnp.ones_like(x),))[1]
    inverse = jnp.where(slope == 0, 0.0, -1 / jnp.where(slope == 0, 1.0, slope))
    given = (select(args, mask),), (select(tangents[1:], mask),)
    return x, inverse * jax.jvp(lambda some: residual(x, *substitute(args, mask, some)), *given)[1]


def _batch(arrays: Sequence[Any], axes: Sequence[Any], *, residual: Residual) -> tuple[Any, int]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    root = (
        arrays[0][None].repeat(size, 0) if axes[0] is None else jnp.moveaxis(arrays[0], axes[0], 0)
    )
    return _root_p.bind(root, *arrays[1:], residual=jax.vmap(residual, (0, *axes[1:]))), 0


_root_p.def_impl(lambda root, *_, residual: root)
_root_p.def_abstract_eval(lambda root, *_, residual: root)
ad.primitive_jvps[_root_p] = _jvp
batching.primitive_batchers[_root_p] = _batch
mlir.register_lowering(_root_p, lambda _, root, *args, residual: [root])
