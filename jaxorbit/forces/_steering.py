"""What a burn asks of its steering law, and the default law."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.model import Model
from jaxorbit._core.typing import Arrays, Numbers, Numeric


class BurnPoint(NamedTuple):
    """One point of a burn."""

    t: Array
    state: Array
    mass: Array
    mu: Array
    progress: Array  # from 0 at the burn's start to 1 at its end
    step_progress: Array  # the same for a time inside the step, which chooses a table's row

    @property
    def r(self) -> Array:
        return self.state[:3]

    @property
    def v(self) -> Array:
        return self.state[3:]

    def interpolate(self, table: Arrays) -> Array:
        """Linear interpolation between rows that are spread evenly over the burn."""
        gaps = len(table) - 1
        row = jnp.clip(jnp.floor(lax.stop_gradient(self.step_progress) * gaps), 0, max(gaps - 1, 0))
        low, high = two_rows(table, row)
        return low + (high - low) * (self.progress * gaps - row)


def two_rows(table: Arrays, row: Array) -> list[Array]:
    """A row and the next, or the last in place of one beyond it."""
    return [jnp.take(table, row.astype(jnp.int32) + k, axis=0, mode="clip") for k in (0, 1)]


def even_knots(rows: int) -> np.ndarray:
    return np.linspace(0.0, 1.0, rows)[1:-1]


class Steering(Model):
    """Base of the steering laws. Their methods are for one point of one orbit."""

    @property
    def _follows_progress(self) -> bool:
        """Whether it changes with the share of the burn that has passed."""
        return False

    @property
    def _knots(self) -> Arrays:
        """The shares of the burn, inside it, at which the law has kinks."""
        return np.zeros(0)

    def _direction(self, point: BurnPoint) -> Array:
        """Of any length, on the axes of the state."""
        raise NotImplementedError

    def _throttle(self, point: BurnPoint) -> Numbers:
        return 1.0


class AlongVelocity(Steering):
    """Along the inertial velocity.

    Args:
        sense: 1, or -1 for against it.
    """

    sense: Numeric = 1.0

    def __post_init__(self) -> None:
        self._set(sense=validate.checked(self.sense, "sense", lambda x: abs(x) == 1, "1 or -1"))

    def _direction(self, point: BurnPoint) -> Array:
        return jnp.sign(self.sense) * point.v
