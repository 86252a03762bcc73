"""What a white acceleration adds to the covariance of a flight.

A kick at the time s has the same effect as an error of Φ(s)⁻¹ [0; I] at the start. So the noise is
integrated as a covariance at the start, between nodes along the flight, and then carried by Φ(t).
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.results import nan_unless, statuses
from jaxorbit._core.typing import Instant, Listed, Numeric
from jaxorbit.propagation import Dynamics, Trajectory
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

_ARC = 0.3  # rad of the orbit between nodes, at which the variances are good to 1e-4
_WIDEST_ARC = 0.6  # rad; over it the flight is made again with more nodes
_FEWEST_NODES = 16
_NODES_UNDER_JIT = 2048  # they cover a low orbit for 12 days
_BYTES_A_NODE = 2000
_GAUSS = np.polynomial.legendre.leggauss(4)  # exact for the square of a cubic


def noise_axes(noise: Numeric | Listed) -> Any:
    """``(..., 3)`` on the RTN axes, from one number or three."""
    sizes = validate.non_negative(noise, "noise")
    return validate.vectors(sizes if sizes.ndim else sizes + np.zeros(3), 3, "noise")


def _rates(states: Any, mu: Any) -> Any:
    """The greater of the orbit's own rate and that of a circular one there, rad/s."""
    xp = namespace(states, mu)
    radius, speed = (xp.linalg.norm(states[..., k : k + 3], axis=-1) for k in (0, 3))
    return xp.maximum(speed / radius, xp.sqrt(mu / radius**3))


def _increments(states: Array, inverses: Array, steps: Array, noise: Array) -> Array:
    """``(..., N - 1, 6, 6)`` between each two nodes, with a kick's effect taken as a cubic."""
    r, v = states[..., :3], states[..., 3:]
    axes = frames.rtn(states)
    spin = jnp.cross(r, v) / safe.dot(r, r)[..., None]
    turning = jnp.cross(spin[..., None, :], axes)
    sizes = noise[..., None, None, :]
    effects = inverses[..., 3:] @ axes.mT * sizes
    rates = (inverses[..., 3:] @ turning.mT - inverses[..., :3] @ axes.mT) * sizes
    steps = steps[..., None, None]
    first, last = effects[..., :-1, :, :], effects[..., 1:, :, :]
    leaving, arriving = steps * rates[..., :-1, :, :], steps * rates[..., 1:, :, :]
    columns = []
    for node, weight in zip(*_GAUSS, strict=True):
        s = (node + 1) / 2
        cubic = (1 - s) ** 2 * ((1 + 2 * s) * first + s * leaving)
        cubic += s**2 * ((3 - 2 * s) * last - (1 - s) * arriving)
        columns.append(math.sqrt(weight / 2) * cubic)
    root = jnp.concatenate(columns, axis=-1)
    return steps * (root @ root.mT)


def _from_origin(increments: Array, is_later: Array) -> Array:
    """The sum at each node over the steps between it and the start, on whichever side."""
    is_later = is_later[..., None, None]
    forwards = jnp.cumsum(jnp.where(is_later, increments, 0.0), axis=-3)
    backwards = jnp.flip(jnp.cumsum(jnp.flip(jnp.where(is_later, 0.0, increments), -3), -3), -3)
    zero = jnp.zeros_like(forwards[..., :1, :, :])
    return jnp.concatenate([zero, forwards], -3) + jnp.concatenate([backwards, zero], -3)


def _rows(table: Array, rows: Array, rank: int) -> Array:
    """Of a table with ``rank`` axes after that of its rows."""
    shape = (1,) * (table.ndim - rows.ndim - rank) + rows.shape + (1,) * rank
    return jnp.take_along_axis(table, rows.reshape(shape), axis=-1 - rank)


@jit(level="small")
def _covariances(
    slopes: Array,
    states: Array,
    status: Array,
    start: Array,
    noise: Array,
    nodes: Array,
    rows: Array,
    origin: Array,
    mu: Array,
) -> tuple[tuple[Array, Array, Array], Array]:
    """The states, the covariances and the status at some ``rows``; and the widest arc."""
    steps = jnp.diff(nodes)
    rates = jnp.nan_to_num(_rates(states, mu[..., None]))
    arc = (jnp.maximum(rates[..., 1:], rates[..., :-1]) * steps).max(axis=-1)
    increments = _increments(states, jnp.linalg.inv(slopes[..., :6]), steps, noise)
    added = _rows(_from_origin(increments, nodes[..., :-1] >= origin[..., None]), rows, 2)
    slopes = _rows(slopes, rows, 2)
    covariance = slopes @ start[..., None, :, :] @ slopes.mT
    covariance += slopes[..., :6] @ added @ slopes[..., :6].mT
    status = jnp.where((status == Status.OK) & (arc > _WIDEST_ARC), Status.STEP_LIMIT, status)
    status = statuses(status, start.sum(axis=(-2, -1)), noise.sum(axis=-1))
    covariance = nan_unless(covariance, jnp.broadcast_to(arc <= _WIDEST_ARC, status.shape))
    return (_rows(states, rows, 1), (covariance + covariance.mT) / 2, status), arc.max()


def _nodes(times: Any, origin: Any, count: int) -> tuple[Any, Any]:
    """The times, the start and ``count`` even nodes, in order; and where the times are in them."""
    xp = namespace(times, origin)
    given = safe.join(times, origin[..., None])
    first, last = given.min(axis=-1, keepdims=True), given.max(axis=-1, keepdims=True)
    nodes = safe.join(given, first + (last - first) * np.linspace(0.0, 1.0, count))
    order = xp.argsort(nodes, axis=-1)
    return xp.take_along_axis(nodes, order, -1), xp.argsort(order, axis=-1)[..., : times.shape[-1]]


def _node_count(arc: float, members: int) -> int:
    """A power of two, so that flights of about one length share their programs."""
    count = 2 ** math.ceil(math.log2(max(arc / _ARC, _FEWEST_NODES)))
    cure = "Shorten the flight, or take fewer orbits at a time."
    validate.room_for(_BYTES_A_NODE * count * members, "The process noise", cure)
    return count


def with_noise(
    flight: Callable[[Any], tuple[Array, Trajectory]],
    dynamics: Dynamics,
    unknowns: Any,
    start: Any,
    noise: Any,
    times: Instant,
    origin: Instant,
) -> tuple[Array, Array, Array]:
    """The states, covariances and status of a ``flight``, which gives its slopes at any times."""
    times = seconds_from(dynamics.epoch, times, "times")
    origin = seconds_from(dynamics.epoch, origin, "start")
    wanted = times if times.ndim else times[None]
    mu = validate.real(dynamics.mu)
    known: list[Any] = [concrete(x) for x in (unknowns, mu, wanted, origin)]
    count, members = _NODES_UNDER_JIT, math.prod(unknowns.shape[:-1])
    if all(x is not None for x in known):
        span = np.ptp(safe.join(known[2], np.expand_dims(known[3], -1)), axis=-1)
        with np.errstate(all="ignore"):
            arcs = _rates(*known[:2]) * span
        count = _node_count(np.max(arcs, initial=0.0, where=np.isfinite(arcs)), members)
    while True:
        nodes, rows = _nodes(wanted, origin, count)
        slopes, path = flight(nodes)
        given = slopes, path.states, path.status, start, noise, nodes, rows, origin, mu
        (states, covariance, status), widest = _covariances(*given)
        # An eccentric orbit, or one with a burn, may be much faster later than at its start.
        if (arc := concrete(widest)) is None or not arc > _WIDEST_ARC:
            break
        count = _node_count(float(arc) * count, members)
    if times.ndim:
        return states, covariance, status
    return states[..., 0, :], covariance[..., 0, :, :], status
