"""Interpolation of functions that are evaluated once on the host."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.elementary import horner
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Numeric


def lagrange(rows: Numeric, x: Numeric, points: int) -> Any:
    """Interpolate ``rows (n, channels)``, sampled at x = 0, 1, ..., through ``points`` rows."""
    xp = namespace(rows, x)
    first = xp.clip(xp.floor(xp.nan_to_num(x)) - (points // 2 - 1), 0, len(rows) - points)
    u, index, rows = x - first, first.astype(int), xp.asarray(rows)
    total = 0.0
    for k in range(points):
        weight = math.prod((u - j) / (k - j) for j in range(points) if j != k)
        total = total + xp.asarray(weight)[..., None] * rows[index + k]
    return total


class Table(Model):
    """Polynomials in time that overlap, so that one of them covers a whole integration step.

    The polynomial centred nearest to a step's middle is valid for steps up to ``spacing`` long.
    """

    first: Array = shared()
    spacing: Array = shared()
    coefficients: Array = shared()  # (segments, degree + 1, channels)
    span: Array = shared()  # the first and last valid time

    def _locate(self, t: Array) -> tuple[Array, Array]:
        index = jnp.clip(jnp.round((t - self.first) / self.spacing), 0, len(self.coefficients) - 1)
        rows = jnp.take(self.coefficients, index.astype(jnp.int32), axis=0, mode="clip")
        return self.first + index * self.spacing, rows

    def along(self, t: Array, mid: Array) -> Array:
        """Values ``(nodes, channels, lanes)`` at times ``(nodes, 1, lanes)`` around ``mid``."""
        centre, rows = self._locate(mid)
        return horner(jnp.moveaxis(rows, 0, -1), (t - centre) / self.spacing)

    def at(self, t: Array) -> Array:
        """Values ``(..., channels)`` at any times; NaN outside the span."""
        centre, rows = self._locate(t)
        values = horner(jnp.moveaxis(rows, -2, 0), ((t - centre) / self.spacing)[..., None])
        return jnp.where(((t >= self.span[0]) & (t <= self.span[1]))[..., None], values, jnp.nan)


def tabulate(
    function: Callable[[np.ndarray], np.ndarray],
    window: tuple[float, float],
    spacing: float,
    degree: int,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> Table:
    """Fit ``function(times) -> (..., channels)`` over ``window``, sampling within ``limits``."""
    low, high = limits[0] + spacing, limits[1] - spacing
    first = min(max(window[0], low), high)
    count = math.ceil((window[1] - window[0]) / spacing) + 1
    centres = first + spacing * np.arange(count)
    span = max(window[0], low), min(window[1], centres[centres <= high][-1] + spacing / 2)
    x = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    values = function(np.minimum(centres, high)[:, None] + spacing * x)
    coefficients = np.linalg.solve(np.vander(x, increasing=True), values)
    return Table(*(np.asarray(v, float) for v in (first, spacing, coefficients, span)))  # type: ignore[arg-type]
