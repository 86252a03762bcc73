"""States between the nodes of the grid."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.ode.multistep.march import weighted
from jaxorbit._core.ode.multistep.system import Coasting
from jaxorbit._core.ode.multistep.weights import HISTORY, interpolating


class Path(NamedTuple):
    """The solution along a run of steps."""

    t: Array  # of node zero
    h: Array
    first: Array  # the node of the first second sum
    passed: Array  # how many of the new nodes can be used
    mid: Array  # for the tables
    f: Array
    second_sums: Array


def _rows(values: Array, index: Array, count: int) -> Array:
    """``(count, points, 3, lanes)`` from the row ``index`` ``(points, 1, lanes)`` on."""
    _, size, lanes = values.shape
    within = lax.iota(jnp.int32, count * size * lanes).reshape(count, 1, size, lanes)
    places = values.reshape(-1).at[index * (size * lanes) + within]
    return materialize(places.get(mode="promise_in_bounds", wrap_negative_indices=False))


def states_at(system: Coasting, path: Path, time: Array) -> Array:
    """States ``(points, 6, lanes)`` at times ``(points, lanes)``."""
    time, h = time[:, None], path.h
    place = (time - path.t) / h - path.first
    index = jnp.clip(jnp.floor(lax.stop_gradient(place)), 0, path.passed)
    share, index = materialize((place - index, index.astype(jnp.int32)))
    f = _rows(path.f, index, HISTORY)
    before, after = _rows(path.second_sums, index, 2)

    weights = materialize(horner(list(interpolating()[..., None, None, None]), share - 0.5))
    bend, turn = materialize(weighted(weights, f))
    x, step = before + (share * (after - before) + bend), (after - before) + turn
    if system.has_shadow:
        # The sums hold it already. It bends the path between them, as a load bends a beam.
        y = concatenate([x, step / h], 1)
        spans = concatenate([-share, 1 - share])
        both = system.shadow(
            concatenate([time] * 2), concatenate([y] * 2), spans * h, system.mode_at(path.mid)
        )
        behind, ahead = jnp.split(materialize((spans * h) ** 2 * both.near), 2)
        x, step = x - (1 - share) * behind - share * ahead, step + behind - ahead
    return concatenate([x, step / h], 1)
