"""Times that may be given as seconds from an epoch, or as dates."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxorbit._core import units, validate
from jaxorbit._core.typing import Instant, Unit
from jaxorbit.time._epoch import Epoch

T = TypeVar("T")
_SECONDS = Unit(("s",))


def instant(value: Any, name: str) -> Any:
    """Seconds as an array, or dates as an Epoch that ``anchored`` later turns into seconds."""
    if units.is_date(value):
        return Epoch(value)
    return validate.real(units.magnitude(value, name, _SECONDS), name)


def seconds_from(epoch: Epoch | None, value: Instant | Sequence[Instant], name: str) -> Any:
    """Seconds from ``epoch``, as an array."""
    value = instant(value, name)
    if not isinstance(value, Epoch):
        return value
    if epoch is None:
        raise ValueError(
            f"{name} is given as a date, and there is no epoch to count it from. Pass "
            "Dynamics(..., epoch=), or give seconds."
        )
    return validate.real(value - epoch)


def elapsed(value: Instant, name: str) -> Any:
    """Seconds from any origin, for a use in which only differences along the last axis matter."""
    value = instant(value, name)
    if not isinstance(value, Epoch):
        return value
    return value - value[..., :1] if value.shape else np.zeros(())


def anchored(tree: T, epoch: Epoch | None) -> T:
    """The same models, with each date in them as seconds from ``epoch``."""

    def is_date(node: Any) -> bool:
        return isinstance(node, Epoch)

    def convert(path: Any, node: Any) -> Any:
        name = jax.tree_util.keystr(path[-1:]).lstrip(".")
        return seconds_from(epoch, node, name) if is_date(node) else node

    if not any(map(is_date, jax.tree.leaves(tree, is_leaf=is_date))):
        return tree
    return jax.tree.map_with_path(convert, tree, is_leaf=is_date)
