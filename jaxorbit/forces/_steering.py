"""What a burn asks of its steering law, and the default law."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.math import lanes
from jaxorbit._core.model import Model
from jaxorbit._core.typing import Numeric
from jaxorbit.forces._context import Context


class Progress(NamedTuple):
    """How far through the burn, from 0 to 1, the nodes and the middle of the step are."""

    now: Array
    mid: Array

    def interpolate(self, table: Array) -> Array:
        """Linear interpolation in values ``(n, ..., lanes)`` spread evenly over the burn."""
        gaps = len(table) - 1
        row = jnp.clip(jnp.floor(lax.stop_gradient(self.mid) * gaps), 0, max(gaps - 1, 0))
        low, high = (lanes.pick(table, row.astype(jnp.int32) + k) for k in (0, 1))
        return low + (high - low) * (self.now * gaps - row)


class Steering(Model):
    @property
    def _intervals(self) -> int:
        """Equal parts of the burn, between which the law has kinks."""
        return 1

    def _to_knot(self, share: Array, direction: Array) -> Numeric:
        """The share of the burn from here to the law's next kink."""
        count = self._intervals
        place = direction * share * count
        knot = jnp.floor(place + 1e-9) + 1
        inner = (direction * knot > 0) & (direction * knot < count)
        return jnp.where(inner, (knot - place) / count, jnp.inf)

    def _direction(self, context: Context, progress: Progress) -> Array:
        raise NotImplementedError

    def _throttle(self, context: Context, progress: Progress) -> Numeric:
        return 1.0


class AlongVelocity(Steering):
    """Along the inertial velocity.

    Args:
        sense: 1, or -1 for against it.
    """

    sense: Numeric = 1.0

    def __post_init__(self) -> None:
        self._set(sense=validate.checked(self.sense, "sense", lambda x: abs(x) == 1, "1 or -1"))

    def _direction(self, context: Context, progress: Progress) -> Array:
        return jnp.sign(self.sense) * lanes.unit(context.v)
