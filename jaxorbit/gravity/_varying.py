"""Fields whose coefficients differ from one point to the next, as those of tides do in time."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.backend.xla.platform import rsqrt
from jaxorbit._core.display import described
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Numeric
from jaxorbit.time import doodson_multipliers


class TidalWaves(Model):
    """The waves in a field's coefficients, by equation 6.15 of the IERS Conventions (2010).

    Args:
        doodson: ``(waves,)`` Doodson numbers without the point, such as 255555 for M2.
        prograde: ``(waves, 2, degree + 1, degree + 1)`` of the fully normalised C+ and S+, indexed
            by degree and then order.
        retrograde: the same for C- and S-.
    """

    _multipliers: Any = shared()
    _amplitudes: Any = shared()  # of C and S, for each wave's sine and then each one's cosine

    def __init__(self, doodson: Numeric, prograde: Numeric, retrograde: Numeric) -> None:
        numbers = validate.checked(
            doodson, "doodson", lambda x: (x % 1 == 0) & (x > 0) & (x < 1e6), "a number like 255555"
        )
        plus = validate.real(prograde, "prograde")
        minus = validate.real(retrograde, "retrograde")
        size = plus.shape[-1] if plus.ndim else 0
        if size < 3 or not plus.shape == minus.shape == (*numbers.shape, 2, size, size):
            raise ValueError(
                "prograde and retrograde must be (waves, 2, degree + 1, degree + 1), to degree 2 "
                f"or more; got {plus.shape} and {minus.shape} for {numbers.size} waves."
            )
        xp = namespace(plus, minus)
        sines = xp.stack([plus[:, 1] + minus[:, 1], minus[:, 0] - plus[:, 0]], axis=1)
        cosines = xp.stack([plus[:, 0] + minus[:, 0], plus[:, 1] - minus[:, 1]], axis=1)
        felt = np.arange(size)[:, None] >= 2
        self._set(_multipliers=doodson_multipliers(numbers))
        self._set(_amplitudes=xp.concatenate([sines, cosines]) * felt)

    @property
    def degree(self) -> int:
        """The highest degree."""
        return self._amplitudes.shape[-1] - 1

    def __repr__(self) -> str:
        return described("TidalWaves", {"waves": len(self._multipliers), "degree": self.degree})


@functools.cache
def _recursion(degree: int) -> np.ndarray:
    """For each degree from 1, the factors of the two degrees before it and of the last sectoral."""
    n, m = np.ogrid[1.0 : degree + 1, : degree + 1]
    span = np.where(m < n, n * n - m * m, np.inf)
    last = np.sqrt((4 * n * n - 1) / span)
    before = np.sqrt(abs((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * span)))
    sectoral = (m == n) * np.sqrt((2 * n + 1) / np.where(n == 1, 1.0, 2 * n))
    return np.stack([last, before, sectoral], axis=1)


def solid_harmonics(x: Array, y: Array, z: Array, degree: int) -> Array:
    """The normalised exterior harmonics ``(2, degree + 1, degree + 1, ...)``, cosines first.

    The coordinates are in reference radii. This is Cunningham's recursion.
    """
    inverse = materialize(rsqrt(x * x + y * y + z * z))
    q = inverse * inverse
    x, y, z = materialize((x * q, y * q, z * q))
    points = (1,) * x.ndim

    def advance(rows: tuple[Array, Array], factors: Array) -> tuple[Any, Array]:
        last, before = rows
        cosine, sine = jnp.roll(last, 1, axis=1)
        turned = jnp.stack([x * cosine - y * sine, x * sine + y * cosine])
        new = factors[0] * z * last - factors[1] * q * before + factors[2] * turned
        return (new, last), new

    first = inverse * np.eye(1, 2 * degree + 2).reshape(2, degree + 1, *points)
    factors = _recursion(degree).reshape(degree, 3, degree + 1, *points)
    later = lax.scan(advance, (first, jnp.zeros_like(first)), jnp.asarray(factors))[1]
    return jnp.concatenate([first[None], later]).swapaxes(0, 1)


@functools.cache
def _slopes(degree: int) -> np.ndarray:
    """What a harmonic's gradient has of those one degree up: an order up, the same, and down."""
    n, m = np.ogrid[: degree + 1.0, : degree + 1]
    ratio = (m <= n) * (2 * n + 1) / (2 * n + 3)
    up = ratio * (n + m + 1) * (n + m + 2) / np.where(m == 0, 2, 4)
    same = ratio * (n + m + 1) * (n - m + 1)
    down = ratio * (m > 0) * (n - m + 1) * (n - m + 2) / np.where(m == 1, 2, 4)
    return np.sqrt(abs(np.stack([up, same, down])))


def varying_pull(coefficients: Array, harmonics: Array) -> list[Array]:
    """The three components of the pull, in units of mu over the reference radius squared.

    ``coefficients`` are C and S, laid out as the ``harmonics`` are, which go one degree higher.
    """
    size = coefficients.shape[1]
    points = (1,) * (harmonics.ndim - 3)
    up, same, down = _slopes(size - 1).reshape(3, size, size, *points)
    c = coefficients[0]
    s = coefficients[1] * (np.arange(size) > 0).reshape(size, *points)
    higher = harmonics[:, 1:]
    v_up, w_up = higher[:, :, 1:]
    v, w = higher[:, :, :-1]
    v_down, w_down = jnp.roll(higher[:, :, :-1], 1, axis=2)
    terms = [
        down * (c * v_down + s * w_down) - up * (c * v_up + s * w_up),
        down * (s * v_down - c * w_down) + up * (s * v_up - c * w_up),
        -same * (c * v + s * w),
    ]
    return [term.sum(axis=(0, 1)) for term in terms]
