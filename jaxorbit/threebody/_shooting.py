"""Closing an orbit by multiple shooting.

The unknowns ``(..., UNKNOWNS)`` are the states at nodes that are evenly spaced in time, and then
the period. A condition is a function of them that is zero for the wanted orbit.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import Fit, gauss_newton, with_jacobian
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Arrays
from jaxorbit.propagation import jacobian
from jaxorbit.threebody._events import Periapsis
from jaxorbit.threebody._flight import acceleration, propagate

# With an odd count no node falls on the close approach half a period on, where the flight is
# most sensitive to it.
NODES = 7
UNKNOWNS = 6 * NODES + 1
_RTOL = 1e-14
_CLOSED = 1e-10  # the largest gap between the segments of a closed orbit
_MAX_STEPS = 2000  # for a segment; a trial that needs more is near a collision
_MOST_PASSAGES = 16  # of a body, in a segment


def nodes_of(x: Arrays) -> Any:
    return x[..., :-1].reshape(*x.shape[:-1], NODES, 6)


def joined(nodes: Arrays, period: Arrays) -> Array:
    return safe.join(nodes.reshape(*nodes.shape[:-2], 6 * NODES), period[..., None])


@jit
def rates(states: Array, m: Array) -> Array:
    return safe.join(states[..., 3:], safe.stack(*acceleration(jnp.moveaxis(states, -1, 0), m)))


def precisely(states: Arrays, times: Arrays, m: Arrays, **options: Any) -> Any:
    """``propagate`` at the corrector's accuracy."""
    return propagate(states, times, m, rtol=_RTOL, max_steps=_MAX_STEPS, **options)


def sampled(states: Arrays, period: Arrays, m: Arrays) -> Array:
    """The unknowns of a flight through ``states``. It goes half of the way in each direction,
    since an unstable orbit's errors grow exponentially.
    """
    phases = np.arange(NODES) / NODES
    times = period[..., None] * np.where(phases > 0.5, phases - 1, phases)
    return joined(precisely(states, times, m).states, period)


def _segments(nodes: Arrays, x: Arrays, m: Arrays, **options: Any) -> Any:
    return precisely(nodes, x[..., -1:, None] / NODES, m[..., None], **options)


def _transitions(x: Arrays, m: Arrays) -> tuple[Array, Array]:
    """Each segment's last state ``(..., NODES, 6)`` and its transition matrix."""
    matrices, path = jacobian(lambda nodes: _segments(nodes, x, m), nodes_of(x))
    return path.states[..., 0, :], matrices[..., 0, :, :]


@jit
def _product(matrices: Array) -> Array:
    product = matrices[..., 0, :, :]
    for k in range(1, NODES):
        product = matrices[..., k, :, :] @ product
    return product


def monodromy(x: Arrays, m: Arrays) -> Array:
    """The transition matrix ``(..., 6, 6)`` from the first node over one period."""
    return _product(_transitions(x, m)[1])


def least_distances(x: Arrays, m: Arrays) -> Array:
    """From the larger body and from the smaller one: ``(..., 2)``."""
    events = [Periapsis(center, max_count=_MOST_PASSAGES) for center in ("primary", "secondary")]
    found = _segments(nodes_of(x), x, m, events=events).events
    first, second = (_nearest(nodes_of(x), found[k].states, k - m) for k in range(2))
    return safe.stack(first, second)


@jit
def _nearest(nodes: Array, passages: Array, center: Array) -> Array:
    # A node stands in for the padding, and for a periapsis that falls on it.
    own = nodes[..., None, :3]
    points = jnp.where(jnp.isnan(passages[..., :3]), own, passages[..., :3])
    points = jnp.concatenate([points, own], axis=-2)
    distances = safe.norm(points - safe.stack(center, 0.0, 0.0)[..., None, None, :])
    return distances.reshape(*distances.shape[:-2], -1).min(axis=-1)


@jit
def _gaps(x: Array, ends: Array, conditions: Array) -> Array:
    gaps = ends - jnp.roll(nodes_of(x), -1, axis=-2)
    return safe.join(gaps.reshape(*gaps.shape[:-2], 6 * NODES), conditions)


@jit
def _gap_jacobian(ends: Array, matrices: Array, m: Array, conditions: Array) -> Array:
    batch = ends.shape[:-2]
    own = np.eye(NODES)[:, None, :, None] * matrices[..., :, :, None, :]
    by_nodes = own.reshape(*batch, 6 * NODES, 6 * NODES) - np.roll(np.eye(6 * NODES), 6, axis=1)
    by_period = rates(ends, m[..., None]).reshape(*batch, 6 * NODES, 1) / NODES
    conditions = jnp.broadcast_to(conditions, batch + conditions.shape[-2:])
    return jnp.concatenate([safe.join(by_nodes, by_period), conditions], axis=-2)


def fitted(
    x: Arrays, m: Arrays, conditions: Callable[..., Array], *args: Any, tolerance: float, limit: int
) -> Fit:
    """Least squares of the gaps between the segments and of ``conditions(x, m, *args)``."""

    def residuals(x: Array, m: Array, *args: Any) -> Array:
        ends = _segments(nodes_of(x), x, m).states[..., 0, :]
        return _gaps(x, ends, conditions(x, m, *args))

    def linearized(x: Array, m: Array, *args: Any) -> tuple[Array, Array]:
        ends, matrices = _transitions(x, m)
        values, slopes = with_jacobian(conditions, x, m, *args)
        return _gaps(x, ends, values), _gap_jacobian(ends, matrices, m, slopes)

    count = conditions(x, m, *args).shape[-1]
    shape = (*x.shape[:-1], 6 * NODES + count)
    options: dict[str, Any] = {"tolerance": tolerance, "limit": limit, "shape": shape}
    return gauss_newton(
        residuals, jnp.asarray(x), m, *args, is_scaled=True, linearized=linearized, **options
    )


def closed(
    x: Arrays,
    m: Arrays,
    conditions: Callable[..., Array],
    *args: Any,
    tolerance: float = 1e-13,
    limit: int = 40,
) -> Array:
    """The closed orbits near ``x`` that meet the conditions; NaN where there is none.

    The conditions fix the phase and the member of the family. Some equations are redundant, by the
    Jacobi constant or by symmetry, which is why they are solved by least squares.
    """
    fit = fitted(x, m, conditions, *args, tolerance=tolerance, limit=limit)
    return nan_unless(fit.x, safe.norm(fit.residuals) < max(_CLOSED, 10 * tolerance))
