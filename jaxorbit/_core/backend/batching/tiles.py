"""Run an element-by-element function over a large batch in pieces that stay in a CPU's cache."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxorbit._core.backend.tracing import interpreting
from jaxorbit._core.backend.xla.platform import by_platform
from jaxorbit._core.model import flatten_batch


def in_pieces(function: Callable[..., Any], size: int, *args: Any) -> Any:
    """``function(*args)``, where the first axis of every leaf and result runs over the members."""
    count = len(jax.tree.leaves(args)[0])
    if count <= size or interpreting():
        return function(*args)

    def pieces(*args: Any) -> Any:
        def piece(results: Any, first: jax.Array) -> tuple[Any, None]:
            part = function(*jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, size), args))
            return jax.tree.map(
                lambda r, p: lax.dynamic_update_slice_in_dim(r, p, first, 0), results, part
            ), None

        shapes = jax.eval_shape(function, *args)
        # The last piece overlaps the one before it, which spares any padding.
        firsts = jnp.minimum(jnp.arange(0, count, size), count - size)
        return lax.scan(piece, jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes), firsts)[
            0
        ]

    return by_platform(cpu=pieces, default=function)(*args)


def tiled(
    function: Callable[..., Any], args: Sequence[Any], ranks: Sequence[int], batch: tuple[int, ...]
) -> Any:
    """Broadcast ``args`` to the batch, flatten it, call ``function`` in pieces and unflatten."""
    flat = [
        a if a is None else flatten_batch(a, rank, batch)
        for a, rank in zip(args, ranks, strict=True)
    ]
    results = in_pieces(function, min(1024, max(1, math.prod(batch))), *flat)
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), results)
