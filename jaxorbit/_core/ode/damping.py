"""Newton's correction for strong drag, which would make Picard iteration diverge.

Drag of the form -rate * w, where the rate is proportional to |w|, relaxes the velocity at ``rate``
across the wind and at twice that along it. For a step of length h and the integration matrix A,
the correction is (1 + h rate A)⁻¹. It is applied in A's eigenvectors, as Hairer and Wanner do for
Radau's method (*Solving Ordinary Differential Equations II*, section IV.8). It steers the iteration
and has no part in the equations that are solved, so it need not be exact.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.backend.xla.product import product
from jaxorbit._core.math import lanes
from jaxorbit._core.ode.collocation import INTEGRAL, NODES

_ALONG_WIND = np.array([[1.0], [1.0], [1.0], [2.0]])  # three rows across the wind, one along it


class Damping(NamedTuple):
    """Drag at the nodes of a step. It acts on the first three rows of the rates."""

    rate: Array  # (nodes, 1, lanes), per second
    wind: Array  # (nodes, 3, lanes), of any length


class _Modes(NamedTuple):
    """A = vectors (real + coupling) inverse, where the coupling joins each conjugate pair."""

    vectors: np.ndarray
    inverse: np.ndarray
    coupled_inverse: np.ndarray
    real: np.ndarray
    imaginary: np.ndarray


@functools.cache
def _modes() -> _Modes:
    values, vectors = np.linalg.eig(INTEGRAL)
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    inverse = np.linalg.inv(vectors)
    coupling = inverse @ INTEGRAL @ vectors - np.diag(values.real)
    column = (NODES, 1, 1)
    return _Modes(
        vectors,
        inverse,
        coupling @ inverse,
        values.real.reshape(column),
        values.imag.reshape(column),
    )


def _solved(damping: Damping, h: Array, residual: Array) -> Array:
    modes = _modes()
    direction = lanes.unit(damping.wind)
    along = lanes.dot(residual[:, :3], direction)
    rows = lanes.join(residual[:, :3] - along * direction, along)
    # One rate stands for the whole step. Scaling by each node's own makes that exact in the limit.
    typical = damping.rate[NODES // 2] * _ALONG_WIND * h
    rows *= (NODES + abs(typical)) / (NODES + abs(damping.rate * _ALONG_WIND * h))
    diagonal = 1 + typical * modes.real
    numerator = diagonal * product(modes.inverse, rows)
    numerator -= typical * product(modes.coupled_inverse, rows)
    amplitudes = numerator / (diagonal**2 + (typical * modes.imaginary) ** 2)
    rows = materialize(product(modes.vectors, amplitudes))
    velocity = rows[:, :3] + rows[:, 3:] * direction
    return concatenate([velocity, residual[:, 3:]], axis=1) if residual.shape[1] > 3 else velocity


def corrected(damping: Damping, h: Array, stiff: Array, residual: Array) -> Array:
    """Newton's step for the ``residual`` of the rates in ``stiff`` lanes; Picard's in the rest."""
    return lax.cond(
        stiff.any(),
        lambda x: jnp.where(stiff, _solved(damping, h, x), x),
        lambda x: x,
        residual,
    )
