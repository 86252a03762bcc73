"""What the optimisers ask of a problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.model import Model, flatten_batch, ranks
from jaxorbit._core.typing import PyTree


class Problem(Model):
    """A function of a flat vector. Its numbers are leaves, so changing them compiles nothing."""

    def values(self, x: Array) -> tuple[Array, Any]:
        """The cost, the equalities and the inequalities as one vector; and any by-products."""
        raise NotImplementedError

    def relaxed(self) -> "Problem":
        """The problem as the search sees it. The optimum is reported for the problem itself."""
        return self

    def scale(self, x: Array, extra: PyTree) -> Array:
        """A sizeable change of each variable, at this point."""
        raise NotImplementedError


class Shape(NamedTuple):
    """What is fixed in a problem's programs."""

    equalities: int
    constraints: int  # with the equalities
    exact: bool  # whether second derivatives are cheap enough to compile
    varies: tuple[bool, ...] | None = None  # in a batch, the leaves that have its axis
    is_one_program: bool = True  # otherwise Python drives each evaluation, outside ``jit``


def as_batch(problem: Any, batch: tuple[int, ...]) -> tuple[Any, tuple[bool, ...] | None]:
    """The problem with its batch as one leading axis, and the leaves that have that axis."""
    if not batch:
        return problem, None
    leaves, tree = jax.tree.flatten(problem)
    pairs = list(zip(leaves, ranks(problem), strict=True))
    varies = tuple(rank is not None and np.ndim(leaf) > rank for leaf, rank in pairs)
    flat = [
        flatten_batch(leaf, rank or 0, batch) if own else leaf
        for (leaf, rank), own in zip(pairs, varies, strict=True)
    ]
    return jax.tree.unflatten(tree, flat), varies


def over_batch(function: Callable[..., Any], varies: tuple[bool, ...] | None) -> Callable[..., Any]:
    """``function(problem, *arrays)`` for each member, if there is a batch."""
    if varies is None:
        return function

    def mapped(problem: Any, *arrays: Any) -> Any:
        leaves, tree = jax.tree.flatten(problem)
        axes = [0 if own else None for own in varies]

        def member(leaves: list[Array], arrays: Any) -> Any:
            return function(jax.tree.unflatten(tree, leaves), *arrays)

        return jax.vmap(member, (axes, 0))(leaves, arrays)

    return mapped


def flattened(tree: PyTree) -> Any:
    """All the numbers as one vector, which stays on the host unless some are traced."""
    xp = namespace(tree)
    return xp.concatenate([np.zeros(0), *(xp.ravel(xp.asarray(x)) for x in jax.tree.leaves(tree))])


def unflattened(vector: Any, like: PyTree) -> Any:
    """The reverse of ``flattened``. Leading axes of ``vector`` go in front of every leaf."""
    leaves, tree = jax.tree.flatten(like)
    vector = namespace(vector).asarray(vector)
    ends = np.cumsum([np.size(leaf) for leaf in leaves], dtype=int)
    parts = [
        vector[..., end - np.size(leaf) : end].reshape(vector.shape[:-1] + np.shape(leaf))
        for leaf, end in zip(leaves, ends, strict=True)
    ]
    return jax.tree.unflatten(tree, [jnp.asarray(part) for part in parts])
