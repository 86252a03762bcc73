"""Apply a system's function of lanes to a batch, outside an integration."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.autodiff.kernels import substitute
from jaxorbit._core.backend.batching.tiles import in_pieces
from jaxorbit._core.model import flatten_batch, ranks
from jaxorbit._core.ode.system import System

_PIECE = 32  # members that are worked on together


def each_member(
    function: Callable[..., Array], system: System, batch: tuple[int, ...], t: Array, y: Array
) -> Array:
    """``function(system, t, y)`` in lane layout, over a batch with ``y`` on its last axis."""
    leaves, tree = jax.tree.flatten(system)
    pairs = list(zip(leaves, ranks(system), strict=True))
    own = [flatten_batch(leaf, rank, batch) for leaf, rank in pairs if rank is not None]

    def piece(own: list[Array], t: Array, y: Array) -> Array:
        in_lanes = [jnp.moveaxis(leaf, 0, -1) for leaf in own]
        is_own = [rank is not None for _, rank in pairs]
        rebuilt = jax.tree.unflatten(tree, substitute(leaves, is_own, in_lanes))
        return function(rebuilt, t[None, None], y.T[None])[0].T

    found = in_pieces(piece, _PIECE, own, flatten_batch(t, 0, batch), flatten_batch(y, 1, batch))
    return found.reshape(*batch, -1)
