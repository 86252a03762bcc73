"""Lobatto collocation: the nodes, the integration matrices and the dense output.

The rates at the nodes define a polynomial. Integrating it gives states of order 2 * NODES - 2 at
the end of the step and of order NODES + 1 inside it.
"""

import functools
from decimal import Decimal, localcontext
from fractions import Fraction
from math import comb, perm
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.xla.fusion import concatenate, materialize
from jaxorbit._core.backend.xla.product import product
from jaxorbit._core.math.elementary import horner

NODES = 16
_NODE_BITS = 48
_DIGITS = 40


class Lobatto(NamedTuple):
    """The nodes of a step, and matrices that act on the rates there."""

    tau: np.ndarray  # (nodes, 1, 1) shares of the step
    to_legendre: np.ndarray
    integral: np.ndarray
    double_integral: np.ndarray


def _lagrange_polynomials(tau: np.ndarray) -> np.ndarray:
    """Column j: the one that is 1 at node j and 0 at the others, in rising powers."""
    columns = []
    for j, node in enumerate(tau):
        column = np.array([Decimal(1)])
        for other in np.delete(tau, j):
            column = (np.append(0, column) - other * np.append(column, 0)) / (node - other)
        columns.append(column)
    return np.stack(columns, axis=1)


def _legendre_coefficient(n: int, k: int) -> Decimal:
    """Of P_n(2τ - 1), in τ**k."""
    return Decimal((2 * n + 1) * perm(k, n)) / perm(k + n + 1, n + 1)


@functools.cache
def lobatto(count: int) -> Lobatto:
    """The matrices are worked out with many digits, and rounded once.

    An error in them is the same in every step, so a few units in the last place make an orbit's
    energy drift by more than all other rounding does.
    """
    slope = legendre.Legendre.basis(count - 1).deriv()
    inner = np.sort(slope.roots().real)
    inner -= slope(inner) / slope.deriv()(inner)
    # Rounded well above their error, so that every machine has the same nodes.
    half = np.round((1 + inner[::-1][: count // 2 - 1]) / 2 * 2**_NODE_BITS) / 2**_NODE_BITS
    nodes = np.concatenate([[0.0], 1 - half, [0.5] * (count % 2), half[::-1], [1.0]])
    with localcontext(prec=_DIGITS):
        tau, powers = np.array(list(map(Decimal, nodes))), np.arange(count).astype(object)
        to_legendre = np.array([[_legendre_coefficient(n, k) for k in powers] for n in powers])
        once = tau[:, None] ** (powers + 1) / (powers + 1)
        twice = once * tau[:, None] / (powers + 2)
        basis = _lagrange_polynomials(tau)
        matrices = [(matrix @ basis).astype(float) for matrix in (to_legendre, once, twice)]
    return Lobatto(nodes[:, None, None], *matrices)


def _integral_in_powers(order: int) -> np.ndarray:
    """Column n: the ``order``-fold integral of P_n over τ**order, in powers of 2τ - 1."""
    table = np.zeros((NODES, NODES))
    for n in range(NODES):
        column = [Fraction(0)] * NODES
        for k in range(n + 1):
            term = Fraction((-1) ** (n + k) * comb(n, k) * comb(n + k, k), 2**k * (k + 1))
            term /= (k + 2) ** (order - 1)
            for power in range(k + 1):
                column[power] += term * comb(k, power)
        table[:, n] = [float(value) for value in column]
    return table


TAU, _TO_LEGENDRE, INTEGRAL, _ = lobatto(NODES)
_ONCE_POWERS = _integral_in_powers(1)
_TWICE_POWERS = _integral_in_powers(2)


def _increments(h: Array, rates: Array, k: int, rows: int | None) -> list[Array]:
    rule = lobatto(len(rates))
    parts = [h * h * product(rule.double_integral, rates[:, :k])] if k else []
    if rows != k:
        parts.append(h * product(rule.integral, rates[:, : rows and rows - k]))
    return parts


def node_increments(h: Array, rates: Array, positions: int, rows: int | None) -> Array:
    """What the rates add to the first ``rows`` rows of the state at the nodes."""
    return concatenate(materialize(_increments(h, rates, positions, rows)), axis=1)


@part(static=["rows"])
def node_states(y: Array, h: Array, rates: Array, rows: int | None = None) -> Array:
    """The first ``rows`` rows of the state at the nodes of a step of length ``h`` from ``y``."""
    k = y.shape[0] - rates.shape[1]
    parts = _increments(h, rates, k, rows)
    if k:
        parts[0] = y[:k] + (lobatto(len(rates)).tau * h * y[k : 2 * k] + parts[0])
    if rows != k:
        parts[-1] = y[k:rows] + parts[-1]
    return concatenate(materialize(parts), axis=1)


@part
def tail(rates: Array) -> Array:
    """Size of the last two Legendre coefficients, as ``(rows, lanes)``."""
    last = product(lobatto(len(rates)).to_legendre[-2:], rates)
    return abs(last[0]) + abs(last[1])


class Segment(NamedTuple):
    """The solution over one step."""

    t: Array
    h: Array
    y: Array
    once: Array
    twice: Array

    @part(static=["rows"])
    def at(self, tau: Array, rows: int | None = None) -> Array:
        """The first ``rows`` rows at fractions ``tau`` ``(points, 1, lanes)`` of the step."""
        k = self.twice.shape[1]
        x = 2 * tau - 1
        dt = self.h * tau
        rest = self.y[k:] + dt * horner(self.once, x)
        if not k:
            return materialize(rest)
        positions = self.y[:k] + dt * (self.y[k : 2 * k] + dt * horner(self.twice, x))
        return materialize(positions) if rows == k else concatenate([positions, rest], axis=1)


@part
def segment(t: Array, h: Array, y: Array, rates: Array) -> Segment:
    # Through Legendre coefficients: one matrix from nodes to powers would lose five digits.
    series = product(_TO_LEGENDRE, rates)
    k = y.shape[0] - rates.shape[1]
    return Segment(
        t,
        h,
        y,
        *materialize((product(_ONCE_POWERS, series), product(_TWICE_POWERS, series[:, :k]))),
    )
