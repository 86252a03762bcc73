"""The algebra of Kalman filters and smoothers, on square roots of the covariances.

Each step is one orthogonal triangularisation, so a covariance cannot lose its symmetry or turn
negative. Both filters reduce a function to an ``Image``, and share everything after that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxorbit import frames, kepler
from jaxorbit._core.math import safe
from jaxorbit._core.results import by_member

_NOISE_NODES = 12  # Gauss's; they resolve two revolutions, and the secular growth over any number


class Belief(NamedTuple):
    mean: Array  # (..., n)
    root: Array  # (..., n, n), whose square is the covariance

    def points(self) -> Array:
        """The ``(2 n, ..., n)`` points of the cubature rule, which all weigh the same."""
        offsets = np.sqrt(self.mean.shape[-1]) * jnp.moveaxis(self.root, -1, 0)
        return self.mean + jnp.concatenate([offsets, -offsets])


class Image(NamedTuple):
    """What a function makes of a belief."""

    mean: Array  # (..., m)
    linear: Array  # (..., m, n): the part that follows each column of the belief's root
    scatter: Array  # (..., m, k): a root of what is left


class Link(NamedTuple):
    """How the belief before a flight follows from the one after it."""

    predicted: Array
    gain: Array
    root: Array


def linearised(function: Callable[[Array], Array], belief: Belief) -> Image:
    def along(column: Array) -> Any:
        return jax.jvp(function, (belief.mean,), (column,))

    mean, linear = jax.vmap(along, -1, (None, -1))(belief.root)
    return Image(mean, linear, linear[..., :0])


def unscented(values: Array) -> Image:
    """From a function's values at the belief's points."""
    ahead, behind = (jnp.moveaxis(half, 0, -1) for half in jnp.split(values, 2))
    root = np.sqrt(ahead.shape[-1])
    mean = values.mean(axis=0)
    return Image(
        mean, (ahead - behind) / (2 * root), ((ahead + behind) / 2 - mean[..., None]) / root
    )


def _triangle(*rows: list[Array]) -> Array:
    """The lower triangle with the same square as these blocks. Short rows end in zeros."""
    wide = [jnp.concatenate(row, axis=-1) for row in rows]
    width = wide[0].shape[-1]
    padded = [jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, width - x.shape[-1])]) for x in wide]
    return jnp.linalg.qr(jnp.concatenate(padded, axis=-2).swapaxes(-1, -2))[1].swapaxes(-1, -2)


def process_noise(x: Array, dt: Array, noise: Array, walks: Array, mu: Array) -> Array:
    """A root ``(..., n, k)`` of what a flight of ``dt`` that ends at ``x`` adds to the covariance.

    Each kick is carried to the end on a Kepler orbit. Since that flow is symplectic, the flight
    back from the end gives every node's matrix.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NOISE_NODES)

    def earlier(shift: Array) -> tuple[Array, Array]:
        states = kepler.propagate(x[..., None, :6] + shift, -dt * (nodes + 1) / 2, mu[..., None])
        return states[..., :3], states

    slopes, states = jax.jacfwd(earlier, has_aux=True)(jnp.zeros(6))
    effects = jnp.concatenate([-slopes[..., 3:], slopes[..., :3]], axis=-1)
    sizes = noise[..., None, :, None] * safe.sqrt(abs(dt) * weights / 2)[:, None, None]
    kicks = (sizes * frames.rtn(states) @ effects).reshape(*x.shape[:-1], -1, 6).swapaxes(-1, -2)
    size = x.shape[-1]
    kicks = jnp.pad(kicks, [(0, 0)] * (x.ndim - 1) + [(0, size - 6), (0, 0)])
    return safe.join(kicks, safe.sqrt(abs(dt)) * walks[..., None] * np.eye(size)[:, 6:])


def predicted(
    before: Belief, propagated: Image, kicks: Array, linked: bool
) -> tuple[Belief, Link | None]:
    blocks = [propagated.linear, propagated.scatter, kicks]
    if not linked:
        return Belief(propagated.mean, _triangle(blocks)), None
    size = before.mean.shape[-1]
    joint = _triangle(blocks, [before.root])
    root, cross = joint[..., :size, :size], joint[..., size:, :size]
    gain = solve_triangular(root, cross.swapaxes(-1, -2), trans="T", lower=True).swapaxes(-1, -2)
    return Belief(propagated.mean, root), Link(propagated.mean, gain, joint[..., size:, size:])


def updated(
    belief: Belief, misses: Image, seen: Array, sigma: Array, reject: Array
) -> tuple[Belief, Array, Array]:
    """The belief after some observations, those rejected, and the others' log likelihood."""
    size = misses.mean.shape[-1]
    variance = sigma**2 + jnp.sum(safe.join(misses.linear, misses.scatter) ** 2, axis=-1)
    rejected = seen & (misses.mean**2 > reject[..., None] ** 2 * variance)
    used = seen & ~rejected
    linear, scatter = (jnp.where(used[..., None], x, 0.0) for x in misses[1:])
    own = jnp.where(used, sigma, 1.0)[..., None] * np.eye(size)
    joint = _triangle([linear, scatter, own], [belief.root])
    spread = joint[..., :size, :size]
    whitened = solve_triangular(spread, jnp.where(used, misses.mean, 0.0)[..., None], lower=True)
    mean = belief.mean - (joint[..., size:, :size] @ whitened)[..., 0]
    volume = jnp.log(jnp.diagonal(spread, axis1=-2, axis2=-1) ** 2)
    likelihood = -0.5 * jnp.sum(whitened[..., 0] ** 2 + volume + used * np.log(2 * np.pi), axis=-1)
    return Belief(mean, joint[..., size:, size:]), rejected, likelihood


def smoothed(beliefs: Belief, links: Link, is_sound: Array) -> Belief:
    """From filtered beliefs ``(N, ...)``. A failed member's are smoothed up to its failure."""

    def back(later: Belief, step: tuple[Belief, Link, Array]) -> tuple[Belief, Belief]:
        own, link, is_linked = step
        mean = own.mean + safe.apply(link.gain, later.mean - link.predicted)
        root = _triangle([link.root, link.gain @ later.root])
        belief = by_member(is_linked, Belief(mean, root), own)
        return belief, belief

    last = jax.tree.map(lambda x: x[-1], beliefs)
    steps = (
        jax.tree.map(lambda x: x[:-1], beliefs),
        *jax.tree.map(lambda x: x[1:], (links, is_sound)),
    )
    earlier = lax.scan(back, last, steps, reverse=True)[1]
    return jax.tree.map(lambda many, one: jnp.concatenate([many, one[None]]), earlier, last)
