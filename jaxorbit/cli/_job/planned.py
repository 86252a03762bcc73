"""Each object's own planned burns, as forces over a batch."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxorbit import forces, io
from jaxorbit.time import Epoch

ROW = "row"  # the property by which a part of the input finds its burns


def _in_seconds(burn: Any, zero: Epoch) -> Any:
    field = "time" if isinstance(burn, forces.Impulse) else "start"
    return burn._with(**{field: np.asarray(getattr(burn, field) - zero)})


def _idle(burn: Any) -> Any:
    field = "dv" if isinstance(burn, forces.Impulse) else "force"
    return burn._with(**{field: 0.0 * getattr(burn, field)})


def stacked_burns(
    orbits: io.States, plans: Sequence[Sequence[io.Maneuver]], mass: float | None, zero: Epoch
) -> list[Any]:
    """Forces with a row for each object. One that has fewer burns of a kind gets idle ones."""
    assert orbits.epoch is not None
    masses = orbits.properties.get("mass", np.full(len(plans), np.nan))
    kinds: dict[Any, list[list[Any]]] = {}
    for row, plan in enumerate(plans):
        own = float(masses[row]) if np.isfinite(masses[row]) else mass
        for burn in (_in_seconds(x, zero) for x in io.burns_of(plan, orbits.epoch[row], own)):
            kinds.setdefault(jax.tree.structure(burn), [[] for _ in plans])[row].append(burn)
    stacked = []
    for each in kinds.values():
        longest = max(each, key=len)
        for slot, example in enumerate(longest):
            rows = [burns[slot] if slot < len(burns) else _idle(example) for burns in each]
            stacked.append(jax.tree.map(lambda *leaves: np.stack(leaves), *rows))
    return stacked


def burns_for(stacked: Sequence[Any], orbits: io.States) -> list[Any]:
    """Those rows of the forces that belong to a part of the input."""
    if not stacked:
        return []
    return jax.tree.map(lambda leaf: leaf[orbits.properties[ROW].astype(int)], list(stacked))
