"""A small constant matrix times the first axis of an array.

On a CPU, written-out sums that fuse with what follows beat a call to the matrix library at these
sizes. As a primitive they transpose to the same form, where autodiff would give slow reductions.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxorbit._core.backend.xla import platform
from jaxorbit._core.backend.xla.fusion import materialize

Rows = tuple[tuple[float, ...], ...]
_product_p = Primitive("jaxorbit_product")


def product(matrix: np.ndarray, values: Array) -> Array:
    return _product_p.bind(values, rows=tuple(map(tuple, matrix.tolist())))


def _library(values: Array, *, rows: Rows) -> Array:
    return jnp.tensordot(np.array(rows), values, 1)


def _written_out(values: Array, *, rows: Rows) -> Array:
    if not values.size:
        return _library(values, rows=rows)
    columns = np.array(rows).T.reshape((len(values), -1) + (1,) * (values.ndim - 1))
    values = materialize(values)
    terms = [column * jax.lax.index_in_dim(values, k) for k, column in enumerate(columns)]
    if len(terms) == 1:
        return terms[0]
    return sum(terms[2::2], terms[0]) + sum(terms[3::2], terms[1])


def _transpose(seed: Any, _: object, *, rows: Rows) -> list[Any]:
    return [materialize(product(np.array(rows).T, ad.instantiate_zeros(seed)))]


def _batch(args: Any, axes: Any, *, rows: Rows) -> tuple[Array, int]:
    axis = max(axes[0], 1)
    return _product_p.bind(jnp.moveaxis(args[0], axes[0], axis), rows=rows), axis


_product_p.def_impl(_library)
_product_p.def_abstract_eval(lambda x, rows: x.update(shape=(len(rows), *x.shape[1:])))
ad.deflinear2(_product_p, _transpose)
batching.primitive_batchers[_product_p] = _batch
platform.register(
    _product_p,
    cpu=mlir.lower_fun(_written_out, multiple_results=False),
    gpu=mlir.lower_fun(_library, multiple_results=False),
)
