"""The effective potential and its equilibria."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.roots import bracketed
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Numeric


class Stability(Result):
    """The linearised motion about L1 to L5.

    Attributes:
        eigenvalues: ``(..., 5, 6)`` in units of the frame's rate.
        stable: ``(..., 5)`` whether each point is.
    """

    eigenvalues: Array
    stable: Array
    _own_axes = {"eigenvalues": 2, "stable": 1}


def ratio_of(mass_ratio: Numeric) -> Any:
    return validate.checked(
        mass_ratio, "mass_ratio", lambda m: (m > 0) & (m <= 0.5), "over 0 and at most 0.5"
    )


@public
def zero_velocity(positions: Numeric, mass_ratio: Numeric) -> Array:
    """The Jacobi constant of a body at rest.

    Its contours are the zero-velocity curves: a body reaches only where this is at least its own.

    Args:
        positions: ``(..., 3)`` scaled, in the turning frame.
        mass_ratio: the smaller body's share of the whole mass.

    Returns:
        The constant ``(...,)``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.6.
    """
    x, y, z = jnp.moveaxis(validate.vectors(positions, 3, "positions"), -1, 0)
    m = ratio_of(mass_ratio)
    off = y * y + z * z
    return (
        x * x
        + y * y
        + 2 * (1 - m) / jnp.sqrt((x + m) ** 2 + off)
        + 2 * m / jnp.sqrt((x - 1 + m) ** 2 + off)
    )


@public
def jacobi(states: Numeric, mass_ratio: Numeric) -> Array:
    """The Jacobi constant, without the term μ(1 - μ).

    Args:
        states: ``(..., 6)`` scaled, in the turning frame.
        mass_ratio: the smaller body's share of the whole mass.

    Returns:
        The constant ``(...,)``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.6.
    """
    states = validate.vectors(states, 6, "states")
    return zero_velocity(states[..., :3], mass_ratio) - safe.dot(states[..., 3:], states[..., 3:])


@jit
def _points(m: Array) -> Array:
    def acceleration(x: Array, m: Array) -> Array:
        return x - (1 - m) * (x + m) / abs(x + m) ** 3 - m * (x - 1 + m) / abs(x - 1 + m) ** 3

    low = safe.stack(-m, 1 - m, -2.0)
    high = safe.stack(1 - m, 2.0, -m)
    m = m[..., None]
    x = safe.join(bracketed(acceleration, low, high, m), 0.5 - m, 0.5 - m)
    return safe.stack(x, np.sqrt(0.75) * np.array([0, 0, 0, 1, -1]), 0.0)


@public
def lagrange_points(mass_ratio: Numeric) -> Array:
    """The five points of equilibrium.

    Args:
        mass_ratio: the smaller body's share of the whole mass.

    Returns:
        The scaled positions ``(..., 5, 3)`` of L1 to L5.

    Examples:
        >>> print(f"{jo.threebody.lagrange_points(0.01215)[0, 0]:.4f}")
        0.8369

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.6.
    """
    return _points(ratio_of(mass_ratio))


@public
def stability(mass_ratio: Numeric) -> Stability:
    """The linear stability of L1 to L5.

    Args:
        mass_ratio: the smaller body's share of the whole mass.

    Returns:
        The eigenvalues at each, and whether it is stable.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.6.
    """
    m = ratio_of(mass_ratio)[..., None]
    x = lagrange_points(mass_ratio)[..., 0]
    collinear = np.arange(5) < 3
    vertical = jnp.where(collinear, (1 - m) / abs(x + m) ** 3 + m / abs(x - 1 + m) ** 3, 1.0)
    b = 2 - vertical
    c = jnp.where(collinear, (1 + 2 * vertical) * (1 - vertical), 6.75 * m * (1 - m))
    root = jnp.sqrt(b * b - 4 * c + 0j)
    halves = jnp.sqrt(safe.stack((root - b) / 2, (-root - b) / 2, -vertical + 0j))
    return Stability(safe.join(halves, -halves), jnp.asarray(~collinear & (b * b > 4 * c)))
