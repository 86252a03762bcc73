"""The probability of a long or curved encounter, as the flow of probability into a sphere.

The method is Hall's ("Expected collision rates for tracked satellites", J. Spacecr. Rockets 58,
2021), on Coppola's rate (AAS 12-247). At each time the two orbits are linearised where they are
likeliest to meet. The quadratures follow the Gaussian, which may be far thinner than the sphere.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.model import flatten_batch
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Km, Listed, Mu, Numeric, Seconds, StateVector
from jaxorbit.conjunctions._encounter import Pair, checked, paired, timing, warn_of_repair
from jaxorbit.conjunctions._orbits import Orbits, half_window, orbits_of, window_of, without_slopes
from jaxorbit.conjunctions._plane import product, sandwich
from jaxorbit.constants import EARTH_MU
from jaxorbit.status import Status

_TIMES = 512
_PASSES = 2  # that narrow the times down, before the one that counts
_ITERATIONS = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_TAIL = 6.0  # standard deviations
_FAINT = 45.0  # in squared Mahalanobis distance above the least, a time adds nothing
_LEAST_SIGMA = 1e-4  # radii
_SETTLED = 0.05  # standard deviations that the last iteration may still move the overlap
_ROUGH = 0.1  # the share by which the odd and even times may differ
_NEGLIGIBLE = 1e-15


class Estimate(Outcome):
    """The probability of a collision in a window of time.

    Attributes:
        value: the probability.
        error: for ``monte_carlo``, its standard error. For ``probability_3d``, a rough one of the
            integral over time.
        indefinite: whether a covariance was not positive definite, and was repaired.
        status: INVALID_INPUT also for an orbit that is not an ellipse.
    """

    value: Array
    error: Array
    indefinite: Array
    status: Array


class _Overlap(NamedTuple):
    """The relative state's Gaussian at each time, as seen from where the objects would meet."""

    mean: Array  # (T, 6)
    covariance: Array  # (T, 6, 6)
    square: Array  # about the squared Mahalanobis distance to the sphere
    is_settled: Array


def _inverse(matrix: Array) -> Array:
    """Of a symmetric 3 × 3, by Cholesky's method."""
    (a, _, _), (b, c, _), (d, e, f) = jnp.moveaxis(matrix, (-2, -1), (0, 1))
    p, q = b / a, d / a
    second = c - p * b
    r = (e - q * b) / second
    pivots = safe.stack(a, second, f - q * d - r * r * second)
    rows = safe.stack(1.0, 0.0 * p, 0.0), safe.stack(-p, 1.0, 0.0), safe.stack(p * r - q, -r, 1.0)
    lower = jnp.stack(rows, axis=-2)
    return product(lower.swapaxes(-1, -2), lower / pivots[..., None])


def _overlap(orbits: Orbits, times: Array, radius: Array) -> _Overlap:
    def improve(carry: tuple[Array, _Overlap], _: None) -> tuple[tuple[Array, _Overlap], None]:
        z = carry[0]

        def moved(shift: Array) -> tuple[Array, Array]:
            return (orbits.states(z + shift, times) * np.array([[-1.0], [1.0]]),) * 2

        slopes, states = jax.jacfwd(moved, has_aux=True)(jnp.zeros(6))
        mean = (states - safe.apply(slopes, z)).sum(axis=1)
        covariance = product(slopes, slopes.swapaxes(-1, -2)).sum(axis=1)
        # The sphere's own spread aims this at its likeliest point, and not at its centre.
        blurred = covariance[:, :3, :3] + radius**2 / 3 * np.eye(3)
        weighted_miss = safe.apply(_inverse(blurred), -mean[:, :3])
        new = safe.apply(slopes[:, :, :3].swapaxes(-1, -2), weighted_miss[:, None])
        is_settled = abs(new - z).max(axis=(1, 2)) < _SETTLED
        return (new, _Overlap(mean, covariance, -safe.dot(weighted_miss, mean), is_settled)), None

    count = len(times)
    unset = _Overlap(jnp.zeros((count, 6)), jnp.zeros((count, 6, 6)), times, times > 0)
    return lax.scan(improve, (jnp.zeros((count, 2, 6)), unset), length=_ITERATIONS)[0][1]


def _band(centre: Array, sigma: Array, limit: Array) -> tuple[Array, Array]:
    """Angles θ, on a new last axis, over which limit sin θ covers a Gaussian; and their weights."""
    reach = jnp.hypot(jnp.maximum(abs(centre) - limit, 0.0), _TAIL * sigma)
    low, high = (safe.arcsin((centre + k * reach) / limit)[..., None] for k in (-1, 1))
    return low + (high - low) * (1 + _NODES) / 2, (high - low) * _WEIGHTS / 2


def _rate(mean: Array, covariance: Array, radius: Array) -> Array:
    """Probability a second that enters the sphere, at one time."""
    variances, vectors = jnp.linalg.eigh(covariance[:3, :3])
    variances = jnp.maximum(variances, (_LEAST_SIGMA * radius) ** 2)
    sigmas = jnp.sqrt(variances)
    turn = jnp.kron(np.eye(2), vectors.T)
    mean, covariance = safe.apply(turn, mean), sandwich(turn, covariance)
    gain = covariance[3:, :3] / variances
    scatter = covariance[3:, 3:] - product(gain, covariance[:3, 3:])

    latitude, across = _band(mean[0], sigmas[0], radius)
    up, level = elementary.sincos(latitude)
    longitude, around = _band(mean[1], sigmas[1], radius * level)
    side, ahead = elementary.sincos(longitude)
    level = level[:, None]
    normal = [up[:, None], level * side, level * ahead * np.array([-1.0, 1.0])[:, None, None]]
    offset = [radius * normal[k] - mean[k] for k in range(3)]
    square = sum(offset[k] ** 2 / variances[k] for k in range(3))
    density = jnp.exp(-square / 2) / (math.sqrt(2 * math.pi) ** 3 * sigmas.prod())

    pairs = [(i, j) for i in range(3) for j in range(3)]
    inward = -sum(normal[i] * (mean[3 + i] / 3 + gain[i, j] * offset[j]) for i, j in pairs)
    spread = safe.sqrt(sum(normal[i] * scatter[i, j] * normal[j] for i, j in pairs)) + 1e-30
    ratio = inward / spread
    speed = spread * jnp.exp(-(ratio**2) / 2) / math.sqrt(2 * math.pi)
    speed += inward * erfc(-ratio / math.sqrt(2)) / 2  # the mean of the inward part
    return radius**2 * jnp.sum(density * speed * level * around * across[:, None])


def _narrowed(times: Array, square: Array, weights: Array) -> tuple[Array, Array]:
    """New midpoints and weights, spread evenly over the cells that matter and their neighbours."""
    square = jnp.where(jnp.isfinite(square), square, jnp.inf)
    matters = jnp.pad(square <= square.min() + _FAINT, 1)
    share = jnp.cumsum(matters[:-2] | matters[1:-1] | matters[2:])
    place = (np.arange(_TIMES) + 0.5) / _TIMES * share[-1]
    cell = jnp.searchsorted(share, place, side="right", method="compare_all")
    inside = place - jnp.floor(place) - 0.5
    return times[cell] + inside * weights[cell], weights[cell] * share[-1] / _TIMES


def _integral(pair: Pair, window: Array) -> Estimate:
    orbits = orbits_of(pair)
    half = half_window(orbits, window)
    # The first cells crowd about the time at which straight lines would pass.
    clock = timing(pair.relative)
    middle = jnp.clip(-safe.dot(clock, pair.relative), -half, half)
    scale = jnp.sqrt(safe.dot(clock, safe.apply(pair.summed, clock))) + pair.radius * safe.norm(
        clock
    )
    scale = jnp.where((scale > 0) & (scale < half), scale, half)
    ends = jnp.arcsinh((jnp.stack([-half, half]) - middle) / scale)
    edges = middle + scale * jnp.sinh(jnp.linspace(ends[0], ends[1], _TIMES + 1))

    def narrow(cells: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
        overlap = _overlap(orbits, cells[0], pair.radius)
        return _narrowed(cells[0], overlap.square, cells[1]), (overlap, cells[1])

    cells = (edges[1:] + edges[:-1]) / 2, jnp.diff(edges)
    passes = lax.scan(narrow, cells, length=_PASSES + 1)[1]
    overlap, weights = jax.tree.map(lambda x: x[-1], passes)
    rates = lax.map(lambda x: _rate(x[0], x[1], pair.radius), (overlap.mean, overlap.covariance))
    parts = jnp.where(jnp.isfinite(overlap.square), rates * weights, 0.0)
    value = parts.sum()
    error = abs(parts[::2].sum() - parts[1::2].sum()) + jnp.sum(parts * ~overlap.is_settled)
    status = jnp.where(error <= _ROUGH * value + _NEGLIGIBLE, Status.OK, Status.NO_CONVERGENCE)
    is_bound = pair.valid & jnp.isfinite(orbits.mean.sum() + half)
    status = jnp.where(is_bound, status, Status.INVALID_INPUT).astype(jnp.int32)
    value = nan_unless(jnp.minimum(value, 1.0), status == Status.OK)
    return Estimate(value, nan_unless(error, is_bound), orbits.indefinite, status)


@jit(static=["batch"], level="tuned")
def _integrals(given: list[Array], window: Array, batch: tuple[int, ...]) -> Estimate:
    members = paired(given, batch), flatten_batch(window, 0, batch)
    return jax.tree.map(lambda x: x.reshape(batch), lax.map(lambda x: _integral(*x), members))


@public
def probability_3d(
    state1: StateVector,
    covariance1: Numeric | Listed,
    state2: StateVector,
    covariance2: Numeric | Listed,
    radius: Km,
    *,
    window: Seconds | None = None,
    mu: Mu = EARTH_MU,
) -> Estimate:
    """The probability of a collision along curved orbits, with errors in velocity too.

    It is the expected number of times that the objects touch, which is the probability unless
    they can touch twice. It has no derivatives. All arguments broadcast.

    Args:
        state1: ``(..., 6)`` of the first object at about the closest approach: inertial, km and
            km/s.
        covariance1: ``(..., 6, 6)`` on the axes of ``state1``, in km and km/s. With
            ``(..., 3, 3)``, an error along the track is taken for one of timing.
        state2: ``(..., 6)`` of the second object at that time, km and km/s.
        covariance2: of ``state2``, in the form of ``covariance1`` and independent of it.
        radius: the sum of the two bodies' radii, km.
        window: seconds either side of the states' time; by default 0.45 of the shorter period.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        An ``Estimate``. Its status is NO_CONVERGENCE where the integral cannot be resolved; use
        ``monte_carlo`` there.
    """
    given, batch = checked(state1, covariance1, state2, covariance2, radius, mu)
    seconds, batch = window_of(window, batch)
    found = _integrals(*without_slopes((given, seconds)), batch=batch)
    warn_of_repair(found.indefinite)
    return found
