"""Run a program over a large batch in pieces of one size, so that no other batch compiles again."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxorbit._core.backend.compile.executable import aligned
from jaxorbit._core.backend.placement import on_default_device
from jaxorbit._core.backend.tracing import has_tracer, transformed
from jaxorbit._core.backend.xla.platform import on_cpu
from jaxorbit._core.sharding import Members, is_on_mesh, on_shards

T = TypeVar("T")
PIECE = 8192  # members; the work of so many outweighs the cost of a call


def is_plain_call(arrays: Sequence[Any]) -> bool:
    """Whether these are known arrays on the CPU, which NumPy can cut up without a transfer."""
    return not (transformed() or has_tracer(arrays)) and on_cpu() and on_default_device(arrays)


def _rows(array: Any, rank: int, batch: tuple[int, ...]) -> Callable[[int], Any]:
    """A function from the first member of a piece to this argument for that piece."""
    if array is None or np.ndim(array) == rank:
        return lambda first: array
    array = np.asarray(array)
    core = array.shape[array.ndim - rank :]
    flat = np.broadcast_to(array, batch + core).reshape(-1, *core)
    return lambda first: flat[first : first + PIECE]


def in_equal_pieces(
    program: Callable[..., T],
    arrays: Sequence[Any],
    ranks: Sequence[int],
    batch: tuple[int, ...],
    **static: Any,
) -> T:
    """``program(arrays, **static)``, whose members are independent and lead each of its results.

    Args:
        arrays: each is None, or has ``rank`` axes after some that broadcast to ``batch``.
    """
    if is_on_mesh(arrays):
        own = [rank for array, rank in zip(arrays, ranks, strict=True) if array is not None]
        return on_shards(program, Members((arrays,), own, batch), **static)
    count = math.prod(batch)
    if count <= PIECE or not is_plain_call(arrays):
        return program(arrays, **static)
    rows = [_rows(array, rank, batch) for array, rank in zip(arrays, ranks, strict=True)]
    # The last piece overlaps the one before it, which spares any padding.
    firsts = [*range(0, count - PIECE, PIECE), count - PIECE]
    results: list[np.ndarray] = []
    for first in firsts:
        parts, tree = jax.tree.flatten(program([own(first) for own in rows], **static))
        results = results or [aligned((count, *part.shape[1:]), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[first : first + PIECE] = part
    return jax.tree.unflatten(
        tree, jax.device_put([x.reshape(batch + x.shape[1:]) for x in results])
    )
