"""Systems that are written for one point, and leave the lanes to ``vmap``."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.fusion import materialize
from jaxorbit._core.math import lanes
from jaxorbit._core.model import ranks
from jaxorbit._core.ode.system import Mode, System


class Pointwise(System):
    """Subclasses see their own fields without a batch, ``t`` as a number and ``y`` as a vector."""

    def derivatives(self, t: Array, y: Array, mode: Mode) -> Sequence[Any]:
        """The rate of each row of ``y`` after the first ``positions``."""
        raise NotImplementedError

    def sizes(self, y: Array) -> Sequence[Any]:
        """The scale of each row."""
        raise NotImplementedError

    def first_step(self, y: Array) -> Any:
        raise NotImplementedError

    def crossings(self, t: Array, y: Array, mode: Mode) -> Sequence[Any]:
        """The value of each root function."""
        raise NotImplementedError

    def _mapped(self, method: Callable[..., Sequence[Any]], t: Array, y: Array, mode: Any) -> Array:
        leaves, tree = jax.tree.flatten(self)
        axes = [None if rank is None else -1 for rank in ranks(self)]

        def one(own: list[Array], t: Array, y: Array, mode: Any) -> list[Array]:
            return [
                jnp.asarray(x, float) for x in method(jax.tree.unflatten(tree, own), t, y, mode)
            ]

        over_lanes = jax.vmap(one, (axes, -1, -1, -1))
        rows = jax.vmap(over_lanes, (None, 0, 0, None))(
            leaves, t[:, 0] + 0 * y[:, 0], materialize(y), mode
        )
        return lanes.join(*(row[:, None] for row in rows))

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        return self._mapped(type(self).derivatives, t, y, mode)

    def root_values(self, t: Array, y: Array, mode: Mode) -> Array:
        return self._mapped(type(self).crossings, t, y, mode)

    def scale(self, y: Array) -> Array:
        return self._mapped(lambda own, t, y, _: own.sizes(y), y[None, :1], y[None], None)[0]

    def timescale(self, y: Array) -> Array:
        return self._mapped(lambda own, t, y, _: [own.first_step(y)], y[None, :1], y[None], None)[
            0, 0
        ]
