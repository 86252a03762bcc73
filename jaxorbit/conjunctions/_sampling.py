"""The probability of a collision, by flying many pairs and counting."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.math import safe
from jaxorbit._core.model import flatten_batch
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Km, Listed, Mu, Numeric, Seconds, StateVector
from jaxorbit.conjunctions._encounter import checked, gravity_at, paired, warn_of_repair
from jaxorbit.conjunctions._flux import Estimate
from jaxorbit.conjunctions._orbits import Orbits, half_window, orbits_of, window_of, without_slopes
from jaxorbit.constants import EARTH_MU
from jaxorbit.status import Status

_MOST_SAMPLES = 10**11  # which take about a day
_LOT = 4096  # pairs flown together
_PIECES = 8  # of a circular orbit; in one of them the distance has at most one minimum
_ITERATIONS = 5


@jit(static=["batch"], level="small")
def _posed(given: list[Array], window: Array, batch: tuple[int, ...]) -> tuple[Orbits, list[Array]]:
    pair = paired(given, batch)
    orbits = jax.vmap(orbits_of)(pair)
    half = jax.vmap(half_window)(orbits, flatten_batch(window, 0, batch))
    n, f, g = jnp.moveaxis(orbits.mean[..., :3], -1, 0)
    fastest = jnp.max(n / (1 - safe.hypot(f, g)) ** 1.5, axis=1)  # at perigee
    pieces = jnp.ceil(2 * half * fastest * _PIECES / safe.TWO_PI)
    return orbits, [pair.radius, half, jnp.where(pair.valid & jnp.isfinite(pieces), pieces, 0.0)]


def _least_distance(orbits: Orbits, z: Array, begin: Array, end: Array) -> Array:
    """Newton's method on the range rate, kept within the piece."""

    def improve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        t, least = carry
        states = orbits.states(z, t)
        r, v = jnp.split(states[:, 1] - states[:, 0], 2, axis=-1)
        pulls = gravity_at(states, orbits.mu)
        bend = jnp.maximum(safe.dot(v, v) + safe.dot(r, pulls[:, 1] - pulls[:, 0]), 1e-300)
        return jnp.clip(t - safe.dot(r, v) / bend, begin, end), jnp.minimum(least, safe.norm(r))

    start = jnp.full(len(z), (begin + end) / 2), jnp.full(len(z), jnp.inf)
    return lax.fori_loop(0, _ITERATIONS, improve, start)[1]


@jit(level="tuned")
def _hits(orbits: Orbits, numbers: list[Array], seed: Array, lot: Array, wanted: Array) -> Array:
    """For each encounter, among the first ``wanted`` pairs of a lot. All share the draws."""
    z = jax.random.normal(jax.random.fold_in(jax.random.key(seed), lot), (_LOT, 2, 6))

    def count(member: tuple[Orbits, list[Array]]) -> Array:
        own, (radius, half, pieces) = member

        def next_piece(k: Array, least: Array) -> Array:
            begin, end = (half * (2 * edge / pieces - 1) for edge in (k, k + 1))
            return jnp.fmin(least, _least_distance(own, z, begin, end))

        least = lax.fori_loop(0, pieces.astype(int), next_piece, jnp.full(_LOT, jnp.inf))
        before = own.states(z, jnp.full(_LOT, -half))
        was_apart = safe.norm(before[:, 1, :3] - before[:, 0, :3]) >= radius
        return jnp.sum((least < radius) & was_apart & (np.arange(_LOT) < wanted))

    return lax.map(count, (orbits, numbers))


@public
def monte_carlo(
    state1: StateVector,
    covariance1: Numeric | Listed,
    state2: StateVector,
    covariance2: Numeric | Listed,
    radius: Km,
    *,
    samples: int = 1_000_000,
    seed: int = 0,
    window: Seconds | None = None,
    mu: Mu = EARTH_MU,
    progress: bool = False,
) -> Estimate:
    """The share of sampled pairs that come into contact during the window, on two-body orbits.

    The samples are Gaussian in equinoctial elements, so that they follow the curve of the orbit.
    It takes about 100 / p samples to find a probability p to 10 %. It has no derivatives.

    Args:
        state1: ``(..., 6)`` of the first object at about the closest approach: inertial, km and
            km/s.
        covariance1: ``(..., 3, 3)`` or ``(..., 6, 6)`` on the axes of ``state1``, in km and km/s.
        state2: ``(..., 6)`` of the second object at that time, km and km/s.
        covariance2: of ``state2``, in the form of ``covariance1`` and independent of it.
        radius: the sum of the two bodies' radii, km.
        samples: how many pairs to draw for each encounter.
        seed: of the draws.
        window: seconds either side of the states' time; by default 0.45 of the shorter period.
        mu: the central body's gravitational parameter, km³/s².
        progress: whether to show a progress bar on stderr.

    Returns:
        An ``Estimate``. With no hit at all, its error is that of one hit.
    """
    given, batch = checked(state1, covariance1, state2, covariance2, radius, mu)
    seconds, batch = window_of(window, batch)
    samples, seed = validate.count(samples, "samples", 1), validate.count(seed, "seed")
    if samples > _MOST_SAMPLES:
        raise ValueError(
            f"samples is {samples:,}, over the limit of {_MOST_SAMPLES:,}. For a probability this "
            "small, use probability_3d."
        )
    orbits, numbers = _posed(*without_slopes((given, seconds)), batch=batch)
    lots = -(-samples // _LOT)

    def hits_in(lot: Array | np.integer) -> Array:
        return _hits(orbits, numbers, np.int64(seed), lot, samples - lot * _LOT)

    if traced(orbits, numbers):
        hits = lax.map(hits_in, jnp.arange(lots)).sum(axis=0)
    else:
        total = np.zeros(len(orbits.mu), int)
        with progress_bar("Sampling", progress) as bar:
            for lot in map(np.int64, range(lots)):
                total += np.asarray(hits_in(lot))
                bar.show((lot + 1) / lots)
        hits = jnp.asarray(total)
    valid = numbers[2] > 0
    value = hits / samples
    error = jnp.sqrt(jnp.maximum(hits * (1 - value), 1.0)) / samples
    status = jnp.where(valid, Status.OK, Status.INVALID_INPUT).astype(jnp.int32)
    found = Estimate(nan_unless(value, valid), nan_unless(error, valid), orbits.indefinite, status)
    warn_of_repair(found.indefinite.reshape(batch))
    return jax.tree.map(lambda x: x.reshape(batch), found)
