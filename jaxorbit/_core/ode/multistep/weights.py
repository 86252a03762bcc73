"""The weights of the Gauss-Jackson method, from the polynomials through its nodes.

Time is counted in steps, and f is the acceleration times the square of the step. Its first sum is
s(n) = s(n - 1) + f(n), and its second S(n + 1) = S(n) + s(n). The position at a node is S plus a
short weighted sum of f, and the velocity likewise from s. So the error of those weights does not
gather from step to step.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from jaxorbit._core.ode.collocation import lobatto

HISTORY = 12  # values of the smooth forces that a step is predicted from
SHORT_HISTORY = 5  # the same for the harmonics, whose short waves a high order would amplify
LAG = HISTORY // 2  # the dense output needs this many nodes after the start of its step
# The Bernoulli numbers B(2), B(4), ... over the factorials of their indices.
_BERNOULLI = (
    1 / 12,
    -1 / 720,
    1 / 30240,
    -1 / 1209600,
    1 / 47900160,
    -691 / 1307674368000,
    1 / 74724249600,
    -3617 / 10670622842880000,
)


def _basis(nodes: np.ndarray) -> list[Legendre]:
    """Lagrange's polynomials."""
    domain = nodes.min(), nodes.max()
    x = (2 * nodes - sum(domain)) / (domain[1] - domain[0])
    inverse = np.linalg.inv(legendre.legvander(x, len(nodes) - 1))
    return [Legendre(column, domain) for column in inverse.T]


def _position(f: Legendre) -> Legendre:
    """From rest at time zero."""
    return f.integ(2, lbnd=0)


def _excess(f: Legendre) -> Legendre:
    """The position less the second sum, by the formula of Euler and Maclaurin."""
    terms = [(2 * k + 1) * factor * f.deriv(2 * k) for k, factor in enumerate(_BERNOULLI)]
    return sum(terms[1:], terms[0])


def _second_sum(f: Legendre) -> Legendre:
    return _position(f) - _excess(f)


class Stepping(NamedTuple):
    """Weights for a new node. They are of the values before it, oldest first."""

    position: np.ndarray  # to add to its S
    velocity: np.ndarray  # to add to the s before it
    difference: np.ndarray  # with the new value added, the highest backward difference
    corrector: float  # times that difference, what the predicted position lacks


@functools.cache
def stepping(count: int) -> Stepping:
    """For a history of ``count`` values."""
    basis = _basis(np.arange(-count, 0.0))
    newest = _basis(np.arange(-count, 1.0))[-1]
    return Stepping(
        position=np.array([_excess(f)(0) for f in basis]),
        velocity=np.array([_second_sum(f)(-1) - _second_sum(f)(0) for f in basis]),
        difference=np.round([-f(0) for f in basis]),
        corrector=float(_excess(newest)(0)),
    )


@functools.cache
def interpolating() -> np.ndarray:
    """For the position and the velocity inside a step, from the nodes on both sides of it.

    They add to the straight line through S at the step's ends. They are ``(powers, HISTORY, 2)``,
    in powers of the time from the step's middle.
    """
    share = Polynomial([0.5, 1.0])
    positions = np.zeros((HISTORY + 2, HISTORY))
    for column, f in zip(positions.T, _basis(np.arange(1.0 - LAG, LAG + 1)), strict=True):
        line = (1 - share) * _second_sum(f)(0) + share * _second_sum(f)(1)
        powers = (_position(f)(share) - line).coef
        column[: len(powers)] = powers
    velocities = np.roll(np.arange(HISTORY + 2)[:, None] * positions, -1, axis=0)
    return np.stack([positions, velocities], axis=-1)


class Starting(NamedTuple):
    """Weights of f at the nodes of a collocation step, which goes back from node zero."""

    values: np.ndarray  # (HISTORY, nodes) f on the grid
    sums: np.ndarray  # (LAG + 2, nodes) S from node -LAG to node 1, less the line of the start


@functools.cache
def starting(count: int) -> Starting:
    basis = _basis((1 - HISTORY) * lobatto(count).tau.ravel())
    values = np.array([f(np.arange(1.0 - HISTORY, 1)) for f in basis]).T
    # The polynomial follows short waves best in its middle. So the sums are found there, and go on
    # by their own recurrence.
    sums = np.zeros((LAG + 2, count))
    sums[:2] = np.array([_second_sum(f)(np.array([-LAG, 1.0 - LAG])) for f in basis]).T
    for k in range(2, LAG + 2):
        sums[k] = 2 * sums[k - 1] - sums[k - 2] + values[HISTORY - LAG + k - 2]
    return Starting(values, sums)
