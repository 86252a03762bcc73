"""The numbers of a ``Dynamics`` that a fit may estimate, by names such as "Drag.cd"."""

from collections.abc import Mapping
from typing import Any

import jax

from jaxorbit._core.model import ranks
from jaxorbit._core.parameters import leaf_names
from jaxorbit.propagation._dynamics import Dynamics


def _index(dynamics: Dynamics) -> dict[str, tuple[int, int]]:
    """Each per-orbit parameter's place among the forces' leaves, which come first, and its rank."""
    found = enumerate(zip(leaf_names(dynamics), ranks(dynamics.forces), strict=False))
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
