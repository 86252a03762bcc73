"""Polynomial interpolation in tables."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import part
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Arrays, Numeric


def lagrange(rows: Arrays, x: Numeric, points: int) -> Any:
    """Interpolate ``rows (n, channels)``, sampled at x = 0, 1, ..., through ``points`` rows."""
    xp = namespace(rows, x)
    first = xp.clip(xp.floor(xp.nan_to_num(x)) - (points // 2 - 1), 0, len(rows) - points)
    u = x - first
    index = first.astype(int)
    rows = xp.asarray(rows)
    total = 0.0
    for k in range(points):
        weight = math.prod((u - j) / (k - j) for j in range(points) if j != k)
        total = total + xp.asarray(weight)[..., None] * rows[index + k]
    return total


def newton(
    times: Any, values: Any, t: Any, points: int, rates: Any | None = None
) -> tuple[Any, Any]:
    """The polynomial through the ``points`` rows of ``values`` nearest to ``t``, and its rate.

    With ``rates`` it has those too, and twice the degree. It uses Newton's divided differences.
    """
    xp = namespace(times, values, t)
    points = min(points, len(times))
    after = xp.searchsorted(times, t, side="right")
    first = xp.clip(after - (points + 1) // 2, 0, len(times) - points)
    offsets = np.repeat(np.arange(points), 1 if rates is None else 2)
    rows = first + offsets.reshape((-1,) + (1,) * np.ndim(t))
    nodes = xp.asarray(times)[rows][..., None]
    differences = xp.asarray(values)[rows]
    value = differences[0]
    rate = xp.zeros_like(differences[0])
    basis, basis_rate = 1.0, 0.0
    for k in range(1, len(rows)):
        gap = nodes[k:] - nodes[:-k]
        differences = (differences[1:] - differences[:-1]) / xp.where(gap == 0, 1.0, gap)
        if rates is not None and k == 1:  # the difference at a repeated node is the rate
            differences = xp.where(gap == 0, xp.asarray(rates)[rows[1:]], differences)
        offset = xp.asarray(t)[..., None] - nodes[k - 1]
        basis_rate = basis_rate * offset + basis
        basis = basis * offset
        value = value + basis * differences[0]
        rate = rate + basis_rate * differences[0]
    return value, rate


def hermite(times: Any, states: Any, t: Any, points: int) -> Any:
    """States ``(..., 6)`` at ``t``, from the positions and velocities of the nearest rows."""
    parts = newton(times, states[:, :3], t, points, states[:, 3:])
    return namespace(parts).concatenate(parts, axis=-1)


class Piece(NamedTuple):
    """One polynomial of a ``Table`` for each lane. It stands in for the table near its centre."""

    centre: Array
    spacing: Array
    coefficients: Array  # (degree + 1, channels, lanes)

    def along(self, t: Array, *_: Array | None) -> Array:
        return horner(self.coefficients, (t - self.centre) / self.spacing)

    def rate_along(self, t: Array, *_: Array | None) -> Array:
        powers = np.arange(1.0, len(self.coefficients))[:, None, None]
        return self._replace(coefficients=powers * self.coefficients[1:]).along(t) / self.spacing


class Table(Model):
    """Polynomials in time that overlap, so that one of them covers a whole integration step.

    The polynomial centred nearest to a step's middle is valid for steps up to ``spacing`` long.
    """

    first: Array = shared()
    spacing: Array = shared()
    coefficients: Array = shared()  # (segments, degree + 1, channels), perhaps in several layers
    last: Array = shared()  # the index of the last segment; zeros may follow it
    span: Array = shared()  # the first and last valid time

    def _locate(self, t: Array, layer: Array | None = None) -> tuple[Array, Array]:
        *_, segments, terms, channels = self.coefficients.shape
        index = jnp.clip(jnp.round((t - self.first) / self.spacing), 0, self.last)
        row = index if layer is None else index + segments * layer
        table = self.coefficients.reshape(-1, terms, channels)
        rows = jnp.take(table, row.astype(jnp.int32), axis=0, mode="clip")
        return self.first + index * self.spacing, rows

    def around(self, mid: Array, layer: Array | None = None) -> "Piece":
        """Each lane's polynomial for the times around ``mid``."""
        centre, rows = self._locate(mid, layer)
        return Piece(centre, self.spacing, jnp.moveaxis(rows, 0, -1))

    @part
    def along(self, t: Array, mid: Array, layer: Array | None = None) -> Array:
        """Values ``(nodes, channels, lanes)`` at times ``(nodes, 1, lanes)`` around ``mid``."""
        return self.around(mid, layer).along(t)

    @part
    def rate_along(self, t: Array, mid: Array, layer: Array | None = None) -> Array:
        """The same for their derivatives by time."""
        return self.around(mid, layer).rate_along(t)

    def at(self, t: Array) -> Array:
        """Values ``(..., channels)`` at any times; NaN outside the span."""
        centre, rows = self._locate(t)
        values = horner(jnp.moveaxis(rows, -2, 0), ((t - centre) / self.spacing)[..., None])
        return jnp.where(((t >= self.span[0]) & (t <= self.span[1]))[..., None], values, jnp.nan)


def table_leaves(tree: Any) -> tuple[bool, ...]:
    """For each leaf, whether it is the coefficients of a Table."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Table))
    marks = [
        [x is node.coefficients for x in jax.tree.leaves(node)]
        if isinstance(node, Table)
        else [False]
        for node in nodes
    ]
    return tuple(mark for own in marks for mark in own)


def tabulate(
    function: Callable[[np.ndarray], np.ndarray],
    window: tuple[float, float],
    spacing: float,
    degree: int,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> Table:
    """Fit ``function(times) -> (..., channels)`` over ``window``, sampling within ``limits``."""
    low = limits[0] + spacing
    high = limits[1] - spacing
    first = min(max(window[0], low), high)
    count = math.ceil((window[1] - window[0]) / spacing) + 1
    centres = first + spacing * np.arange(count)
    span = max(window[0], low), min(window[1], centres[centres <= high][-1] + spacing / 2)
    x = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    values = function(np.minimum(centres, high)[:, None] + spacing * x)
    coefficients = np.linalg.solve(np.vander(x, increasing=True), values)
    return Table(*(np.asarray(v, float) for v in (first, spacing, coefficients, count - 1, span)))  # type: ignore[arg-type]
