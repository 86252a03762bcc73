"""Systems that are written for one point, and leave the lanes to ``vmap``."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.xla.fusion import materialize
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

    def over_lanes(
        self, method: Callable[..., Sequence[Any]], t: Array, y: Array, mode: Mode | None
    ) -> Array:
        """The rows that ``method(self, t, y, mode)`` gives for one point, at every point."""
        leaves, tree = jax.tree.flatten(self)

        def one(own: list[Array], t: Array, y: Array, mode: Mode | None) -> list[Array]:
            mode = mode and mode._replace(mid=mode.mid[0])
            rows = method(jax.tree.unflatten(tree, own), t[0], y, mode)
            return [jnp.asarray(row, float) for row in rows]

        rows = lanes.pointwise(one, leaves, ranks(self), t, materialize(y), mode)
        return lanes.join(*(row[:, None] for row in rows))

    def _at_point(self, method: Callable[..., Sequence[Any]], y: Array) -> Array:
        return self.over_lanes(lambda own, t, y, _: method(own, y), y[None, :1], y[None], None)[0]

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        return self.over_lanes(type(self).derivatives, t, y, mode)

    def root_values(self, t: Array, y: Array, mode: Mode) -> Array:
        return self.over_lanes(type(self).crossings, t, y, mode)

    def scale(self, y: Array) -> Array:
        return self._at_point(type(self).sizes, y)

    def timescale(self, y: Array) -> Array:
        return self._at_point(lambda own, y: [own.first_step(y)], y)[0]
