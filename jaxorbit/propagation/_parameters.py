"""Reach a number inside a model by its name, such as "Drag.cd" or "steering.pitch"."""

from collections.abc import Mapping
from typing import Any

import jax

from jaxorbit._core.model import Model, ranks
from jaxorbit.propagation._dynamics import Dynamics


def leaf_names(model: Model) -> list[str]:
    """The dotted name of each leaf."""
    paths = (path for path, _ in jax.tree.leaves_with_path(model))
    return [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]


def _index(dynamics: Dynamics) -> dict[str, tuple[int, int]]:
    """Each per-orbit parameter's leaf and rank. Repeated kinds of force count as Thrust[0], ..."""
    kinds = [type(force).__name__ for force in dynamics.forces]
    names = []
    for k, (force, kind) in enumerate(zip(dynamics.forces, kinds, strict=True)):
        prefix = kind if kinds.count(kind) == 1 else f"{kind}[{kinds[:k].count(kind)}]"
        names += [f"{prefix}.{name}" for name in leaf_names(force)]
    found = enumerate(zip(names, ranks(dynamics.forces), strict=True))
    return {name: (k, rank) for k, (name, rank) in found if rank is not None}


def parameter_names(dynamics: Dynamics) -> list[str]:
    return list(_index(dynamics))


def parameter(dynamics: Dynamics, name: str) -> tuple[Any, int]:
    """A parameter's value, and its rank for one orbit."""
    index = _index(dynamics)
    if name not in index:
        raise ValueError(
            f"These dynamics have no parameter {name!r}; they have {', '.join(index) or 'none'}."
        )
    return jax.tree.leaves(dynamics.forces)[index[name][0]], index[name][1]


def with_parameters(dynamics: Dynamics, values: Mapping[str, Any]) -> Dynamics:
    index = _index(dynamics)
    leaves, tree = jax.tree.flatten(dynamics.forces)
    for name, value in values.items():
        leaves[index[name][0]] = value
    return dynamics._with(forces=jax.tree.unflatten(tree, leaves))
