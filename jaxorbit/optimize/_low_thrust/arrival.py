"""The conditions at the ends of a quickest transfer to an ellipse."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit.optimize._low_thrust.extremal import MASS, SIZE, STATES, TIME

FREE, ZERO, GIVEN = 0.0, 1.0, 2.0  # what the length of the vector (f, g) or (h, k) must be


class Arrival(NamedTuple):
    """Whatever the target leaves free is held by a penalty, which continuation then removes."""

    first: Any  # (5,) p, f, g, h and k
    anchor: Any  # (4,) the f, g, h and k that a penalty draws the end towards
    penalty: Any
    a: Any
    lengths: Any  # (2,) e and tan(i / 2)
    kinds: Any  # (2,) of these
    offset: Any  # (5,) what the true flight adds to the final elements
    normalised: Any = 0.0  # 1 if the costates' size is held and the stretch is free, else 0
    holds_span: Any = 0.0  # 1 to fix the last longitude, whatever the Hamiltonian; else 0
    by_time: Any = 0.0  # 1 to end at ``time`` with any size, else 0
    time: Any = 0.0

    def __call__(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers = Arrival(*(np.asarray(x, float) for x in self))
        table = np.asarray(_linearised(ends, numbers))
        return table[:, 0], table[:, 1:]


def _vector(vector: Array, costate: Array, length: Array, kind: Array) -> Array:
    """Two conditions on a vector, where ``costate`` is the cost's gradient by it."""
    size = safe.norm(vector)
    turning = safe.divide(costate[1] * vector[0] - costate[0] * vector[1], size)
    return jnp.where(
        kind == FREE, costate, jnp.where(kind == ZERO, vector, jnp.stack([size - length, turning]))
    )


def _misses(ends: Array, goal: Arrival) -> Array:
    first, last, (integral, stretch) = ends[:SIZE], ends[SIZE : 2 * SIZE], ends[2 * SIZE :]
    x = last[:5] + goal.offset
    costates = last[STATES:]
    closeness = 1 - x[1] ** 2 - x[2] ** 2
    # At a fixed a, p falls as the eccentricity grows.
    gradient = costates[1:5].at[:2].add(-2 * costates[0] * x[0] / closeness * x[1:3])
    gradient += goal.penalty * (x[1:] - goal.anchor)
    shape, plane = map(
        _vector, x[1:].reshape(2, 2), gradient.reshape(2, 2), goal.lengths, goal.kinds
    )
    others = [
        jnp.where(goal.by_time > 0, last[TIME] - goal.time, x[0] - goal.a * closeness),
        costates[MASS],
        jnp.where(goal.holds_span > 0, stretch, integral),
        jnp.where(goal.normalised > 0, jnp.sum(first[STATES : STATES + 5] ** 2) - 1, stretch),
    ]
    start = first[:STATES] - jnp.append(goal.first, np.array([0.0, 1.0]))
    return jnp.concatenate([start, shape, plane, jnp.stack(others)])


@jit
def _linearised(ends: Array, goal: Arrival) -> Array:
    return jnp.column_stack([_misses(ends, goal), jax.jacfwd(_misses)(ends, goal)])
