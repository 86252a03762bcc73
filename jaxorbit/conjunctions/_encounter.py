"""Two uncertain states at one time, as every method of weighing their risk takes them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import safe
from jaxorbit._core.model import flatten_batch
from jaxorbit.conjunctions._plane import sandwich
from jaxorbit.exceptions import SlipWarning

_ASYMMETRY = 1e-6  # of a correlation
_ROUNDING = 1e-9  # of a minor of the correlations
_LARGEST_BODY = 0.5  # km; the space station's radius is 0.07


class Pair(NamedTuple):
    """A flat batch of n encounters."""

    states: Array  # (n, 2, 6)
    covariances: Array  # (n, 2, 6, 6)
    radius: Array
    mu: Array
    valid: Array

    @property
    def relative(self) -> Array:
        return self.states[..., 1, :] - self.states[..., 0, :]

    @property
    def summed(self) -> Array:
        """The covariance of the relative position."""
        return self.covariances[..., :3, :3].sum(axis=-3)

    @property
    def rates(self) -> Array:
        """``(n, 2)`` rad/s of a circular orbit through each position."""
        return jnp.sqrt(self.mu[..., None] / safe.norm(self.states[..., :3]) ** 3)


def covariance_matrices(value: Any, name: str) -> Any:
    matrix = validate.real(value, name)
    if matrix.shape[-2:] not in ((3, 3), (6, 6)):
        raise ValueError(f"{name} must have shape (..., 3, 3) or (..., 6, 6); got {matrix.shape}.")
    if (known := concrete(matrix)) is not None:
        sigmas = np.sqrt(abs(np.diagonal(known, axis1=-2, axis2=-1)))
        allowed = _ASYMMETRY * sigmas[..., None] * sigmas[..., None, :]
        is_skew = (abs(known - known.swapaxes(-1, -2)) > allowed).any(axis=(-2, -1))
        validate.require(~is_skew, f"{name} must be symmetric; fill in both of its triangles")
    return matrix


def body_radius(value: Any) -> Any:
    radius = validate.positive(value, "radius")
    if (known := concrete(radius)) is not None and (known > _LARGEST_BODY).any():
        validate.warn("radius is in km, and this one looks like metres.", SlipWarning)
    return radius


def checked(
    state1: Any, covariance1: Any, state2: Any, covariance2: Any, radius: Any, mu: Any
) -> tuple[list[Any], tuple[int, ...]]:
    """The arguments as arrays, and the shape of their batch."""
    given = {
        "state1": (validate.vectors(state1, 6, "state1"), 1),
        "covariance1": (covariance_matrices(covariance1, "covariance1"), 2),
        "state2": (validate.vectors(state2, 6, "state2"), 1),
        "covariance2": (covariance_matrices(covariance2, "covariance2"), 2),
        "radius": (body_radius(radius), 0),
        "mu": (validate.positive(mu, "mu"), 0),
    }
    shapes = {name: x.shape[: x.ndim - rank] for name, (x, rank) in given.items()}
    return [x for x, _ in given.values()], validate.common_shape(shapes)


def gravity_at(state: Array, mu: Array) -> Array:
    return -(mu / safe.norm(state[..., :3]) ** 3)[..., None] * state[..., :3]


def timing(state: Array) -> Array:
    """Seconds of lead for each km of a position's error."""
    return safe.divide(state[..., 3:], safe.dot(state[..., 3:], state[..., 3:])[..., None])


def _whole(state: Array, covariance: Array, mu: Array) -> Array:
    """6 × 6. An error along the track is one of timing, and so turns the velocity with it."""
    covariance = (covariance + covariance.swapaxes(-1, -2)) / 2
    if covariance.shape[-1] == 6:
        return covariance
    turn = gravity_at(state, mu)[..., None] * timing(state)[..., None, :]
    return sandwich(jnp.concatenate([jnp.broadcast_to(np.eye(3), turn.shape), turn], 1), covariance)


def paired(given: list[Array], batch: tuple[int, ...]) -> Pair:
    """An invalid member gets harmless numbers, so that it puts no NaN into a shared derivative."""
    flat = [
        flatten_batch(x, rank, batch) for x, rank in zip(given, (1, 2, 1, 2, 0, 0), strict=True)
    ]
    valid = jnp.isfinite(sum(x.reshape(len(x), -1).sum(axis=1) for x in flat))
    valid &= (flat[4] > 0) & (flat[5] > 0)
    orbits = np.eye(6)[0] + np.eye(6)[4], np.eye(6)[0] + np.eye(6)[5]
    one = np.ones(())
    harmless = orbits[0], np.eye(len(flat[1].T)), orbits[1], np.eye(len(flat[3].T)), one, one
    state1, covariance1, state2, covariance2, radius, mu = (
        jnp.where(valid.reshape((-1,) + (1,) * (x.ndim - 1)), x, other)
        for x, other in zip(flat, harmless, strict=True)
    )
    covariances = [_whole(state1, covariance1, mu), _whole(state2, covariance2, mu)]
    return Pair(jnp.stack([state1, state2], 1), jnp.stack(covariances, 1), radius, mu, valid)


def is_indefinite(pair: Pair) -> Array:
    """Whether either position's covariance gives some direction a negative variance."""
    block = pair.covariances[..., :3, :3]
    variances = jnp.diagonal(block, axis1=-2, axis2=-1)
    sigmas = safe.sqrt(variances)
    a, b, c = (
        safe.divide(block[..., i, j], sigmas[..., i] * sigmas[..., j])
        for i, j in ((0, 1), (0, 2), (1, 2))
    )
    minors = safe.stack(1 - a * a, 1 - b * b, 1 - c * c, 1 + 2 * a * b * c - a * a - b * b - c * c)
    return ((variances < 0).any(axis=-1) | (minors < -_ROUNDING).any(axis=-1)).any(axis=-1)


def warn_of_repair(indefinite: Any) -> None:
    if (known := concrete(indefinite)) is not None and known.any():
        which = f"{known.sum()} of the encounters have" if known.ndim else "The encounter has"
        validate.warn(
            f"{which} a covariance that is not positive definite. Its negative variances were "
            "raised, so the probability is only a guide; get a sound covariance."
        )
