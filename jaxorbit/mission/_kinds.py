"""Like steps as rows of one table, so that a program holds each kind only once."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.model import Model, member_shapes, ranks, shared, static
from jaxorbit._core.results import by_member
from jaxorbit._core.typing import PyTree


def over_members(leaf: Any, rank: int, batch: tuple[int, ...]) -> Any:
    """With the batch as one leading axis."""
    core = np.shape(leaf)[np.ndim(leaf) - rank :]
    return namespace(leaf).broadcast_to(leaf, batch + core).reshape(math.prod(batch), *core)


def stacked(leaves: list[Any], rank: int, batch: tuple[int, ...]) -> Any:
    """``(rows, members, ...)``, with one member if they are all alike."""
    own = batch if any(np.ndim(leaf) > rank for leaf in leaves) else ()
    return namespace(leaves).stack([over_members(leaf, rank, own) for leaf in leaves])


def picked(table: Array, row: Array, member: Array) -> Array:
    """Each lane's own entry of what is ``stacked``."""
    return jnp.asarray(table)[row, member if table.shape[1] > 1 else 0]


class Kind(Model):
    """Models of one structure, and for each place in the program which of them it uses."""

    models: Model = shared()  # their numbers are ``stacked``, but for those that a batch shares
    rows: Any = shared()  # -1 for none
    center: str | None = static()  # the body from which they see the state

    def at(self, place: Array, member: Array) -> tuple[Array, Any]:
        """Whether each lane is at such a model, and that model with a value for each lane."""
        row = jnp.asarray(self.rows)[place]
        leaves, tree = jax.tree.flatten(self.models)
        own = [
            leaf if rank is None else picked(leaf, jnp.maximum(row, 0), member)
            for leaf, rank in zip(leaves, ranks(self.models), strict=True)
        ]
        return row >= 0, jax.tree.unflatten(tree, own)

    def example(self) -> Any:
        leaves, tree = jax.tree.flatten(self.models)
        pairs = zip(leaves, ranks(self.models), strict=True)
        return jax.tree.unflatten(tree, [x if rank is None else x[0, 0] for x, rank in pairs])


def each_lane(model: Callable[..., PyTree], wanted: Array, *args: PyTree) -> PyTree:
    """``model(*args)`` lane by lane. One that is not ``wanted`` puts no NaN into a derivative."""
    leaves, tree = jax.tree.flatten(model)
    is_own = [rank is not None for rank in ranks(model)]
    given = [leaf if own else None for leaf, own in zip(leaves, is_own, strict=True)], args
    given = by_member(wanted, given, lax.stop_gradient(given))

    def one(own: list[Any], args: tuple[PyTree, ...]) -> PyTree:
        whole = [leaf if x is None else x for leaf, x in zip(leaves, own, strict=True)]
        return jax.tree.unflatten(tree, whole)(*args)

    return jax.vmap(one)(*given)


def _known_by(leaf: Any) -> Hashable:
    """A shared leaf cannot differ among the lanes, so a difference in it makes two kinds."""
    known = None if isinstance(leaf, jax.Array) else concrete(leaf)
    return id(leaf) if known is None else known.tobytes()


class Collection:
    """Gathers models into kinds, as a program is put together."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[Any, ...], dict[int, Model]] = {}

    def add(self, place: int, model: Model, center: str | None = None) -> None:
        pairs = zip(jax.tree.leaves(model), ranks(model), strict=True)
        common = tuple(_known_by(leaf) for leaf, rank in pairs if rank is None)
        key = center, jax.tree.structure(model), tuple(member_shapes(model)), common
        while place in self._kinds.setdefault(key, {}):  # one step waits for two like events
            key += ("again",)  # type: ignore[assignment]
        self._kinds[key][place] = model

    def kinds(self, places: int, batch: tuple[int, ...]) -> tuple[Kind, ...]:
        found = []
        for (center, tree, *_), models in self._kinds.items():
            rows = np.full(places, -1, np.int32)
            rows[list(models)] = range(len(models))
            columns = zip(*map(jax.tree.leaves, models.values()), strict=True)
            pairs = zip(columns, ranks(next(iter(models.values()))), strict=True)
            leaves = [x[0] if rank is None else stacked(list(x), rank, batch) for x, rank in pairs]
            found.append(Kind(jax.tree.unflatten(tree, leaves), rows, center))
        return tuple(found)
