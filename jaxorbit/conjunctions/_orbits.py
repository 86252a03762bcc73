"""An encounter's two objects as Gaussians in equinoctial elements, on two-body orbits.

An error along the track then follows the orbit's curve, and stays Gaussian as time passes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.math import safe
from jaxorbit.conjunctions._encounter import Pair
from jaxorbit.conjunctions._plane import product
from jaxorbit.elements import Regular, regular_from_state, regular_state, sense_of

_WINDOW = 0.45  # periods; just short of the next crossing of the two planes
_ROUNDING = 1e-3  # a negative eigenvalue of the correlations that four printed digits can give


class Orbits(NamedTuple):
    """Each object's elements are ``mean + factor @ z``, for six standard normal numbers z.

    The first element is the mean motion.
    """

    mean: Array  # (2, 6)
    factor: Array  # (2, 6, 6)
    sense: Array  # (2,)
    mu: Array
    indefinite: Array

    def states(self, z: Array, t: Array) -> Array:
        """``(..., 2, 6)`` for ``z`` ``(..., 2, 6)`` at times ``(...,)``."""
        n, *shape, longitude = jnp.moveaxis(self.mean + safe.apply(self.factor, z), -1, 0)
        orbit = Regular._make([jnp.cbrt(self.mu / n**2), *shape, longitude + n * t[..., None]])
        return safe.stack(*regular_state(orbit, self.mu, self.sense))

    @property
    def period(self) -> Array:
        """The shorter of the two."""
        return safe.TWO_PI / self.mean[:, 0].max()


def _square_root(covariance: Array) -> tuple[Array, Array]:
    """A factor of the nearest covariance with no negative variance, and whether that is another."""
    sigmas = safe.sqrt(jnp.diagonal(covariance, axis1=-2, axis2=-1))
    correlations = safe.divide(covariance, sigmas[..., None] * sigmas[..., None, :])
    values, vectors = jnp.linalg.eigh(correlations)
    factor = sigmas[..., None] * vectors * safe.sqrt(values)[..., None, :]
    return factor, (values < -_ROUNDING).any() | (covariance * np.eye(6) < 0).any()


def orbits_of(pair: Pair) -> Orbits:
    """For one encounter."""
    sense = sense_of(pair.states)

    def elements(shift: Array) -> tuple[Array, Array]:
        a, *others = regular_from_state(pair.states + shift, pair.mu, sense)
        return (safe.stack(jnp.sqrt(pair.mu / a**3), *others),) * 2

    slopes, mean = jax.jacfwd(elements, has_aux=True)(jnp.zeros(6))
    factor, indefinite = _square_root(pair.covariances)
    return Orbits(mean, product(slopes, factor), sense, pair.mu, indefinite)


def window_of(window: Any, batch: tuple[int, ...]) -> tuple[Any, tuple[int, ...]]:
    """The seconds either side of the encounter, 0 for the default; and the batch with them."""
    seconds = np.zeros(()) if window is None else validate.positive(window, "window")
    return seconds, validate.common_shape({"the states": batch, "window": seconds.shape})


def half_window(orbits: Orbits, window: Array) -> Array:
    return jnp.where(window == 0, _WINDOW * orbits.period, window)


@jax.custom_jvp
def _refusing(tree: Any) -> Any:
    return tree


@_refusing.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise TypeError("This estimate has no derivatives; differentiate conjunctions.probability.")


def without_slopes(tree: Any) -> Any:
    """The same, with an error in place of a derivative that would be wrong."""
    return _refusing(tree) if has_tracer(tree) else tree
