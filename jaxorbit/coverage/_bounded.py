"""Arithmetic on functions of time that carries bounds on their first two derivatives.

A formula that is written with these tells, from its values at the two ends of an interval, what it
can do in between. Time is counted in lengths of the interval.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.math import safe
from jaxorbit._core.typing import Arrays, Numbers

_LEAST_LENGTH = 1e-9  # keeps a bound finite where a length may vanish


class Margin(NamedTuple):
    """A function that is not negative where a condition holds, over n intervals."""

    ends: Array  # (2, n)
    least: Array
    most: Array
    is_monotone: Array


def _dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


class Bounded:
    """A scalar ``(ends, n)`` or a vector ``(3, ends, n)``. A constant has one end.

    ``rate`` and ``bend`` bound the sizes of its first and second derivatives.
    """

    def __init__(self, ends: Array, rate: Numbers = 0.0, bend: Numbers = 0.0) -> None:
        self.ends = ends
        self.bend = bend
        # The slope is nowhere further than this from that of the chord.
        self.rate = (
            rate if ends.ndim == 3 else jnp.minimum(rate, abs(ends[-1] - ends[0]) + bend / 2)
        )

    @classmethod
    def constant(cls, rows: Arrays) -> "Bounded":
        """From ``(n,)`` or ``(n, 3)``."""
        return cls(jnp.asarray(rows).T[..., None, :])

    @property
    def _lengths(self) -> Array:
        return safe.sqrt(_dot(self.ends, self.ends)) if self.ends.ndim == 3 else abs(self.ends)

    @property
    def largest(self) -> Array:
        """A curve leaves its chord by an eighth of its second derivative at most."""
        lengths = self._lengths
        return jnp.maximum(lengths[0], lengths[-1]) + self.bend / 8

    @property
    def shortest(self) -> Array:
        """For a vector, or a positive scalar."""
        lengths = self._lengths
        return jnp.maximum((lengths[0] + lengths[-1] - self.rate) / 2, _LEAST_LENGTH)

    def margin(self) -> Margin:
        first, last = self.ends[0], self.ends[-1]
        least = jnp.minimum(first, last) - self.bend / 8
        most = jnp.maximum(first, last) + self.bend / 8
        return Margin(self.ends, least, most, abs(last - first) > self.bend / 2)

    def __neg__(self) -> "Bounded":
        return Bounded(-self.ends, self.rate, self.bend)

    def __add__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.ends + other.ends, self.rate + other.rate, self.bend + other.bend)

    def __sub__(self, other: "Bounded") -> "Bounded":
        return self + -other

    def _product(self, other: "Bounded", ends: Array) -> "Bounded":
        """Leibniz's rule, for any product that is no larger than that of the sizes."""
        own, others = self.largest, other.largest
        bend = self.bend * others + 2 * self.rate * other.rate + own * other.bend
        return Bounded(ends, self.rate * others + own * other.rate, bend)

    def __mul__(self, other: "Bounded") -> "Bounded":
        return self._product(other, self.ends * other.ends)

    def dot(self, other: "Bounded") -> "Bounded":
        return self._product(other, _dot(self.ends, other.ends))

    def cross(self, other: "Bounded") -> "Bounded":
        return self._product(other, jnp.cross(self.ends, other.ends, axis=0))

    def norm(self) -> "Bounded":
        return Bounded(self._lengths, self.rate, self.bend + self.rate**2 / self.shortest)

    def unit(self) -> "Bounded":
        turning = self.rate / self.shortest
        ends = safe.divide(self.ends, self._lengths)
        return Bounded(ends, turning, self.bend / self.shortest + 2 * turning**2)

    def sqrt(self) -> "Bounded":
        least = jnp.sqrt(jnp.maximum(self.margin().least, _LEAST_LENGTH))
        rate = self.rate / (2 * least)
        return Bounded(safe.sqrt(self.ends), rate, (self.bend / 2 + rate**2) / least)
