"""Short arcs of steady thrust, and their derivatives.

The independent variable is Sundman's: the time over the local dynamical time. So the nodes crowd
near a body, and a close pass keeps its place among them when its date changes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math.runge_kutta import rk4_step
from jaxorbit.threebody._flight import acceleration, dynamical_time

# A node is a state, the time, and the logarithm of a segment's length.
TIME, LENGTH, SIZE = 6, 7, 8
_BRIEF = 0.15  # of a transfer's duration
LANES = 512  # of the one program that flies any number of segments


class Arcs(NamedTuple):
    ends: np.ndarray  # (..., SIZE)
    by_node: np.ndarray  # (..., SIZE, SIZE)
    by_thrust: np.ndarray  # (..., SIZE, 3)


@jit(level="small")
def _linearised(rows: Array, steps: Array) -> Array:
    """``rows`` are a node, the thrust, the mass ratio, and the sense of time."""
    ratio, sense = rows[-2:]

    def end(change: Array) -> tuple[Array, Array]:
        own = rows[:-2] + change[:, None]

        def rates(y: Array) -> Array:
            pulls = [a + b for a, b in zip(acceleration(y, ratio), own[SIZE:], strict=True)]
            return dynamical_time(y, ratio) * jnp.stack([*y[3:6], *pulls, jnp.ones(LANES)])

        step = sense * jnp.exp(own[LENGTH]) / steps
        found = lax.fori_loop(0, steps, lambda _, y: rk4_step(rates, y, step), own[:LENGTH])
        return found, found

    slopes, found = jax.vmap(
        lambda tangent: jax.jvp(end, (jnp.zeros(SIZE + 3),), (tangent,), has_aux=True)[1:],
        out_axes=(0, None),
    )(np.eye(SIZE + 3))
    return jnp.concatenate([found[None], slopes])


def flown(nodes: np.ndarray, thrust: np.ndarray, ratio: Any, steps: int, sense: Any = 1.0) -> Arcs:
    """Each node's segment, in so many steps. ``ratio`` and ``sense`` broadcast to the nodes."""
    shape = nodes.shape[:-1]
    others = (np.broadcast_to(x, shape)[..., None] for x in (ratio, sense))
    rows = np.concatenate([nodes, thrust, *others], axis=-1).reshape(-1, SIZE + 5)
    chunks = np.resize(rows, (-(-len(rows) // LANES), LANES, SIZE + 5))
    results = [_linearised(np.ascontiguousarray(chunk.T), np.int32(steps)) for chunk in chunks]
    table = np.zeros((len(chunks) * LANES, SIZE, SIZE + 4))
    table[:, :LENGTH] = np.concatenate([np.asarray(result).T for result in results])
    table = table[: len(rows)].reshape(*shape, SIZE, SIZE + 4)
    table[..., LENGTH, 0], table[..., LENGTH, 1 + LENGTH] = nodes[..., LENGTH], 1.0
    return Arcs(table[..., 0], table[..., 1 : 1 + SIZE], table[..., 1 + SIZE :])


def offsets(nodes: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """``(..., 2, 3)`` from the two bodies."""
    places = np.stack([-ratio, 1 - ratio], axis=-1)[..., None] * [1.0, 0.0, 0.0]
    return nodes[..., None, :3] - places


def sizes(nodes: np.ndarray, ratio: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """``(..., SIZE)``: the changes of a node that would alter the motion near it entirely.

    A transfer may be over before gravity has had its effect. Then its ``duration`` sets the pace.
    """
    squares = np.sum(offsets(nodes, ratio) ** 2, axis=-1)
    length = np.sum(1 / squares, axis=-1) ** -0.5
    time = (1 + (1 - ratio) * squares[..., 0] ** -1.5 + ratio * squares[..., 1] ** -1.5) ** -0.5
    time = np.minimum(time, _BRIEF * duration)
    return np.stack([length] * 3 + [length / time] * 3 + [time, np.ones_like(time)], axis=-1)
