"""Run a device's share of a batch inside the user's ``jax.shard_map``.

JAX notes in each value's type the axes of the mesh along which it varies, and a loop may not change
those. Our loops start from constants. No device reads another's values, so the notes are taken off
at the entry and put back at the exit.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxorbit._core.typing import PyTree

_noted_p = Primitive("jaxorbit_varying")


def _axes_of(kind: Any) -> frozenset[str]:
    return kind.mat.varying


def _abstract(kind: Any, *, axes: frozenset[str]) -> Any:
    return kind.update(manual_axis_type=kind.mat.update(varying=axes))


def _transpose(seed: Any, x: Any, *, axes: frozenset[str]) -> list[Any]:
    return [None if isinstance(seed, ad.Zero) else _noted_p.bind(seed, axes=_axes_of(x.aval))]


_noted_p.def_abstract_eval(_abstract)
ad.deflinear2(_noted_p, _transpose)
batching.defvectorized(_noted_p)
mlir.register_lowering(_noted_p, lambda _, x, axes: [x])


def varying_axes(tree: PyTree) -> frozenset[str]:
    arrays = (x for x in jax.tree.leaves(tree) if isinstance(x, jax.Array))
    return frozenset().union(*(_axes_of(jax.typeof(x)) for x in arrays))


def on_own_share(function: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """``function(*args)``, whose results vary along each axis that some argument does."""
    if not (axes := varying_axes(args)):
        return function(*args)

    def varying(x: Any) -> Any:
        """The transpose of this sums a shared number's gradient over the devices."""
        lacking = tuple(axes - _axes_of(jax.typeof(x)))
        return lax.pcast(x, lacking, to="varying") if lacking else x

    # A gradient keeps only the arguments. JAX would take any other value to be the same everywhere.
    @jax.checkpoint
    def unnoted(*args: PyTree) -> PyTree:
        results = function(*jax.tree.map(lambda x: _noted_p.bind(x, axes=frozenset()), args))
        return jax.tree.map(lambda x: _noted_p.bind(x, axes=axes), results)

    return unnoted(*jax.tree.map(varying, args))
