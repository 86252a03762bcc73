"""A Gaussian on the encounter plane, and its integral over a disc."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc

from jaxorbit._core.math import safe

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_TAIL = 13.0  # standard deviations; what lies beyond is nothing even beside 1e-15
_EDGE = 8.0  # standard deviations in which an error function has run its course
_ROUND = 1e-14  # relative; variances that are this near are equal
_LEAST_SIGMA = 1e-4  # radii; a repaired covariance is given this, as NASA's CARA does
_THIN = 1e-3  # a band narrower than this is a series, since a difference would lose its digits
_FAR = 30.0  # standard deviations, beyond which the tail is a series, since it would underflow
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Plane(NamedTuple):
    """On axes along the covariance's shorter and longer axis.

    The axes have no derivative, so the covariance is diagonal only in value. That way a round
    one, whose axes are anywhere, has a derivative too.
    """

    miss: Array  # (..., 2)
    covariance: Array  # (..., 2, 2)
    axes: Array  # (..., 2, 3)
    repaired: Array


def product(a: Array, b: Array) -> Array:
    """Of small matrices."""
    return jnp.sum(a[..., :, :, None] * b[..., None, :, :], axis=-2)


def sandwich(a: Array, covariance: Array) -> Array:
    return product(product(a, covariance), a.swapaxes(-1, -2))


def axes_across(velocity: Array) -> Array:
    """``(..., 2, 3)`` unit vectors at right angles to each other and to the velocity."""
    along = safe.unit(velocity)
    helper = jnp.where(abs(along[..., :1]) < 0.5, np.eye(3)[0], np.eye(3)[1])
    first = safe.unit(jnp.cross(along, helper))
    return jnp.stack([first, jnp.cross(along, first)], axis=-2)


def projected(position: Array, velocity: Array, covariance: Array, radius: Array) -> Plane:
    """A relative position and its 3 × 3 covariance, as seen along the relative velocity."""
    axes = axes_across(velocity)
    flat = lax.stop_gradient(sandwich(axes, covariance))
    skew, excess = 2 * flat[..., 0, 1], flat[..., 0, 0] - flat[..., 1, 1]
    # The axes of a round covariance would otherwise follow its rounding errors.
    is_round = abs(skew) + abs(excess) <= _ROUND * (flat[..., 0, 0] + flat[..., 1, 1])
    angle = jnp.where(is_round, 0.0, 0.5 * safe.atan2(skew, excess))
    sine, cosine = jnp.sin(angle), jnp.cos(angle)
    axes = product(jnp.stack([safe.stack(-sine, cosine), safe.stack(cosine, sine)], -2), axes)
    flat = sandwich(axes, covariance)
    variances = jnp.diagonal(flat, axis1=-2, axis2=-1)
    repaired = variances[..., 0] <= np.finfo(float).eps * variances[..., 1]
    raised = jnp.maximum(variances, (_LEAST_SIGMA * radius[..., None]) ** 2)[..., None] * np.eye(2)
    flat = jnp.where(repaired[..., None, None], raised, flat)
    return Plane(safe.apply(axes, position), flat, axes, repaired)


def _log_tail(z: Array) -> Array:
    """Of the chance that a standard normal variable exceeds ``z``."""
    far = jnp.maximum(z, _FAR)
    series = jnp.log((1 - (1 - (3 - 15 / far**2) / far**2) / far**2) / far) - far**2 / 2
    near = jnp.log(erfc(jnp.where(z > _FAR, 0.0, z) / math.sqrt(2)) / 2)
    return jnp.where(z > _FAR, series - _LOG_ROOT_TWO_PI, near)


def _log_band(centre: Array, half: Array) -> Array:
    """Of the chance that it lies within ``half`` of ``centre``."""
    centre = jnp.where(centre < 0, -centre, centre)
    is_thin = half * (1 + centre) < _THIN
    narrow = jnp.where(is_thin, half, 0.0)
    series = jnp.log(2 * half) - centre**2 / 2 + narrow**2 * (centre**2 - 1) / 6
    wide = jnp.where(is_thin, 1.0, half)
    inner, outer = _log_tail(centre - wide), _log_tail(centre + wide)
    difference = inner + jnp.log(-jnp.expm1(jnp.minimum(outer - inner, -1e-300)))
    return jnp.where(is_thin, series - _LOG_ROOT_TWO_PI, difference)


def _panels(x: Array, y: Array, across: Array, along: Array) -> Array:
    """Angles between which the integrand is smooth. Lengths are in radii."""
    outside = jnp.maximum(abs(x) - 1, 0.0)
    reach = jnp.hypot(outside, _TAIL * across)
    low, peak, high = (jnp.arcsin(jnp.clip(x + k * reach, -1.0, 1.0)) for k in (-1, 0, 1))
    rims = [jnp.arccos(jnp.clip(abs(y) + k * _EDGE * along, 0.0, 1.0)) for k in (-1, 1)]
    cuts = safe.stack(low, peak, high, *rims, *(-rim for rim in rims))
    return jnp.sort(jnp.clip(cuts, low[..., None], high[..., None]), axis=-1)


def log_probability(miss: Array, covariance: Array, radius: Array) -> Array:
    """The logarithm of a ``Plane``'s integral over a disc about the origin.

    Along the longer axis the integral is a difference of error functions (Alfano, J. Astronaut.
    Sci. 53, 2005). Across it, with x = sin θ, it is Gauss's rule on panels that follow the tails.
    """
    x, y = jnp.moveaxis(miss / radius[..., None], -1, 0)
    scaled = covariance / radius[..., None, None] ** 2
    lean = scaled[..., 0, 1] / scaled[..., 0, 0]
    across = jnp.sqrt(scaled[..., 0, 0])
    along = jnp.sqrt(scaled[..., 1, 1] - lean * scaled[..., 0, 1])
    cuts = _panels(*lax.stop_gradient((x, y, across, along)))[..., None]
    widths = jnp.diff(cuts, axis=-2) / 2
    angle = cuts[..., :-1, :] + widths * (1 + _NODES)
    x, y, lean, across, along = (v[..., None, None] for v in (x, y, lean, across, along))
    offset, half = jnp.sin(angle) - x, jnp.maximum(jnp.cos(angle), 1e-20)
    logs = _log_band((y + lean * offset) / along, half / along) - (offset / across) ** 2 / 2
    logs = jnp.where(widths > 0, logs - jnp.log(across), -jnp.inf)
    top = lax.stop_gradient(logs.max(axis=(-2, -1)))
    terms = widths * _WEIGHTS * half * jnp.exp(logs - top[..., None, None])
    return top + jnp.log(terms.sum(axis=(-2, -1))) - _LOG_ROOT_TWO_PI
