"""The probability of a short encounter, and whether the encounter is short and straight."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.batching.tiles import in_pieces
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Km, Listed, Mu, Numeric, StateVector
from jaxorbit.conjunctions._encounter import (
    Pair,
    checked,
    gravity_at,
    is_indefinite,
    paired,
    timing,
    warn_of_repair,
)
from jaxorbit.conjunctions._plane import Plane, log_probability, product, projected, sandwich
from jaxorbit.constants import EARTH_MU
from jaxorbit.status import Status

_PIECE = 256  # encounters computed together
_ITERATIONS = 8
_AGREEMENT = math.log(1.25)  # between the straight and the curved probability
_NEGLIGIBLE = math.log(1e-12)  # if both are under this, they need not agree
_BRIEF = 0.15  # rad of the orbit within which the encounter must be over
_BRIEF_WITHOUT_VELOCITY = 0.01  # the same, where errors in velocity are unknown
_SIGMAS = 5.0  # standard deviations within which the encounter lies
_ANY_ASPECT = 1e7
_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 32


class Probability(Outcome):
    """The chance of a collision in a short encounter.

    Attributes:
        value: the probability.
        trusted: whether the encounter is brief, and straight enough that the value holds to 25 %.
            Where it is not, use ``probability_3d`` or ``monte_carlo``.
        indefinite: whether a covariance was not positive definite. Then it is not trusted.
        miss: ``(..., 2)`` the second object's place on the encounter plane, along the shorter and
            the longer axis of the covariance, km.
        sigma: ``(..., 2)`` the standard deviations along those axes, km.
        status: SINGULAR if there is no relative velocity, and so no plane.
    """

    value: Array
    trusted: Array
    indefinite: Array
    miss: Array
    sigma: Array
    status: Array


def _curved(state: Array, error: Array, t: Array, mu: Array) -> Array:
    """The state ``t`` seconds on, with the error along the track laid along the orbit's arc."""
    lead = safe.dot(timing(state), error[..., :3])[..., None]
    r = state[..., :3] + error[..., :3] - lead * state[..., 3:]
    v = state[..., 3:] + error[..., 3:] - lead * gravity_at(state, mu)
    rate = jnp.sqrt(mu / safe.norm(r) ** 3)[..., None]
    sine, cosine = jnp.sin(rate * (t + lead)), jnp.cos(rate * (t + lead))
    return jnp.concatenate([r * cosine + v * sine / rate, v * cosine - r * rate * sine], -1)


def _at_overlap(pair: Pair) -> tuple[Plane, Array]:
    """The plane, linearised where the objects are likeliest to meet; and when they may, in s.

    That point is Hall's peak overlap (J. Guid. Control Dyn. 44, 2021), found by Gauss and Newton.
    """

    def improve(carry: tuple[Array, Array], _: None) -> tuple[Any, Any]:
        errors, t = carry

        def moved(shift: Array) -> tuple[Array, Array]:
            states = _curved(pair.states, errors + shift, t[:, None, None], pair.mu[:, None])
            return states[..., :3] * np.array([[-1.0], [1.0]]), states[:, 1] - states[:, 0]

        slopes, relative = jax.jacfwd(moved, has_aux=True)(jnp.zeros(6))
        centre = relative[:, :3] - safe.apply(slopes, errors).sum(axis=1)
        covariance = sandwich(slopes, pair.covariances).sum(axis=1)
        plane = projected(centre, relative[:, 3:], covariance, pair.radius)
        variances = jnp.diagonal(plane.covariance, axis1=-2, axis2=-1)
        weighted_miss = safe.apply(plane.axes.swapaxes(-1, -2), -plane.miss / variances)
        errors = safe.apply(
            product(pair.covariances, slopes.swapaxes(-1, -2)), weighted_miss[:, None]
        )
        clock = timing(relative)
        t -= safe.dot(clock, centre + safe.apply(covariance, weighted_miss))
        # The time of passage varies by what the place on the plane leaves unexplained.
        leaning = safe.apply(covariance, clock)
        explained = jnp.sum(safe.apply(plane.axes, leaning) ** 2 / variances, axis=-1)
        spread = _SIGMAS * safe.sqrt(safe.dot(clock, leaning) - explained)
        return (errors, t), (plane, abs(t) + spread + pair.radius * safe.norm(clock))

    start = jnp.zeros_like(pair.states), jnp.zeros_like(pair.radius)
    return jax.tree.map(lambda x: x[-1], lax.scan(improve, start, length=_ITERATIONS)[1])


def _weighed(pair: Pair, brief: float) -> Probability:
    has_plane = safe.norm(pair.relative[:, 3:]) > 0
    velocity = jnp.where(has_plane[:, None], pair.relative[:, 3:], 1.0)
    plane = projected(pair.relative[:, :3], velocity, pair.summed, pair.radius)
    bent, lasts = _at_overlap(lax.stop_gradient(pair))
    both = (jnp.stack(parts) for parts in zip(plane[:2], bent[:2], strict=True))
    # NaN on the curved side must not reach the derivatives of the straight one.
    miss, covariance = (jnp.where(jnp.isfinite(x), x, x[0]) for x in both)
    straight, curved = log_probability(miss, covariance, pair.radius)
    agrees = (abs(straight - curved) < _AGREEMENT) | (jnp.maximum(straight, curved) < _NEGLIGIBLE)
    rate = pair.rates.max(axis=1)
    # Objects that do not get clear of each other in a radian of their orbits may meet again.
    size = _SIGMAS * safe.sqrt(jnp.trace(pair.summed, axis1=1, axis2=2)) + pair.radius
    is_brief = (lasts * rate < brief) & (safe.norm(velocity) > rate * size)
    indefinite = pair.valid & (plane.repaired | is_indefinite(pair))
    status = jnp.where(pair.valid, jnp.where(has_plane, 0, Status.SINGULAR), Status.INVALID_INPUT)
    ok = status == Status.OK
    return Probability(
        value=nan_unless(jnp.exp(jnp.minimum(straight, 0.0)), ok),
        trusted=ok & agrees & is_brief & ~indefinite,
        indefinite=indefinite,
        miss=nan_unless(plane.miss, ok),
        sigma=nan_unless(jnp.sqrt(jnp.diagonal(plane.covariance, axis1=-2, axis2=-1)), ok),
        status=status.astype(jnp.int32),
    )


@jit(static=["batch"], level="small")
def _probability(given: list[Array], batch: tuple[int, ...]) -> Probability:
    has_velocity = given[1].shape[-1] == given[3].shape[-1] == 6
    brief = _BRIEF if has_velocity else _BRIEF_WITHOUT_VELOCITY
    found = in_pieces(lambda pair: _weighed(pair, brief), _PIECE, paired(given, batch))
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), found)


@public
def probability(
    state1: StateVector,
    covariance1: Numeric | Listed,
    state2: StateVector,
    covariance2: Numeric | Listed,
    radius: Km,
    *,
    mu: Mu = EARTH_MU,
) -> Probability:
    """The probability that two objects collide, if they pass in straight lines.

    The summed covariance is projected along the relative velocity, and the Gaussian is integrated
    over a disc (Foster and Estes, NASA JSC-25898, 1992). All arguments broadcast.

    Args:
        state1: ``(..., 6)`` of the first object at about the closest approach: inertial, km and
            km/s.
        covariance1: ``(..., 3, 3)`` or ``(..., 6, 6)`` on the axes of ``state1``, in km and km/s.
        state2: ``(..., 6)`` of the second object at that time, km and km/s.
        covariance2: of ``state2``, in the form of ``covariance1`` and independent of it.
        radius: the sum of the two bodies' radii, km.
        mu: of the central body, km³/s². It matters only to ``trusted``.

    Returns:
        A ``Probability``, differentiable by the states, the covariances and the radius.

    Examples:
        >>> a, b = [7000.0, 0, 0, 0, 7.5, 0], [7000.1, 0, 0, 0, 0, 7.5]
        >>> errors = 0.1**2 * np.eye(3)
        >>> print(f"{jo.conjunctions.probability(a, errors, b, errors, 0.01).value:.1e}")
        1.9e-03
    """
    given, batch = checked(state1, covariance1, state2, covariance2, radius, mu)
    found = _probability(given, batch=batch)
    warn_of_repair(found.indefinite)
    return found


def _best_scale(miss: Array, shape: Array, radius: Array) -> Array:
    """The factor on a covariance at which the probability is greatest, by golden section."""
    variances = jnp.diagonal(shape, axis1=-2, axis2=-1)

    def log_at(scale: Array) -> Array:
        return log_probability(miss, jnp.exp(scale)[..., None, None] * shape, radius)

    def narrow(_: Array, ends: Array) -> Array:
        low, high = ends
        inner = jnp.stack([high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)])
        left, right = log_at(inner)
        return jnp.where(left > right, jnp.stack([low, inner[1]]), jnp.stack([inner[0], high]))

    # It lies between the squared Mahalanobis distances of the disc's nearest and farthest points.
    nearest = jnp.maximum(safe.norm(miss) - radius, 1e-9 * radius) ** 2 / variances[..., 1]
    farthest = jnp.sum((abs(miss) + radius[..., None]) ** 2 / variances, axis=-1)
    ends = jnp.log(jnp.stack([nearest / 4, farthest]))
    return jnp.exp(lax.fori_loop(0, _SECTIONS, narrow, ends).mean(axis=0))


@jit(static=["batch"], level="small")
def _greatest(given: list[Array], aspect: Array | None, batch: tuple[int, ...]) -> Array:
    pair = paired(given, batch)
    position, velocity = pair.relative[:, :3], pair.relative[:, 3:]
    miss, shape, *_ = projected(position, velocity, pair.summed, pair.radius)
    valid = pair.valid & (safe.norm(velocity) > 0)
    if aspect is not None:  # the longer axis is then best along the miss
        aspect = jnp.minimum(jnp.broadcast_to(aspect, batch).ravel(), _ANY_ASPECT)
        miss = safe.stack(0.0, safe.norm(miss))
        shape = safe.stack(aspect**-2, 1.0)[..., None] * np.eye(2)
    scale = _best_scale(*lax.stop_gradient((miss, shape, pair.radius)))
    value = jnp.exp(log_probability(miss, scale[:, None, None] * shape, pair.radius))
    return nan_unless(jnp.where(safe.norm(miss) < pair.radius, 1.0, value), valid).reshape(batch)


@public
def greatest_probability(
    state1: StateVector,
    state2: StateVector,
    radius: Km,
    *,
    aspect: Numeric | None = None,
    covariance: Numeric | Listed | None = None,
) -> Array:
    """The greatest ``probability`` that any covariance would give, as for element sets.

    This is Alfano's maximum probability (J. Astronaut. Sci. 53, 2005). All arguments broadcast.

    Args:
        state1: ``(..., 6)`` of the first object at about the closest approach: inertial, km and
            km/s.
        state2: ``(..., 6)`` of the second object at that time, km and km/s.
        radius: the sum of the two bodies' radii, km.
        aspect: the most by which the longer axis on the plane may exceed the shorter; 1 for a round
            covariance. By default there is no limit.
        covariance: in place of that, a summed ``(..., 3, 3)`` of which only the size is unknown.

    Returns:
        The probability ``(...,)``. It is 1 if the miss is less than the radius.
    """
    if aspect is not None and covariance is not None:
        raise ValueError("A covariance has its own aspect; give one of the two.")
    shape = np.eye(3) if covariance is None else covariance
    given, batch = checked(state1, shape, state2, np.zeros((3, 3)), radius, EARTH_MU)
    ratio = None
    if covariance is None:
        ratio = _ANY_ASPECT if aspect is None else aspect
        ratio = validate.checked(ratio, "aspect", lambda x: x >= 1, "1 or more")
        batch = validate.common_shape({"the states": batch, "aspect": np.shape(ratio)})
    return _greatest(given, ratio, batch=batch)
