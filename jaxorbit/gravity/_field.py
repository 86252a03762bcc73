"""Coefficients of a gravity field."""

import functools
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import data
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Arrays, Km, Mu, Numeric, Position, Unit
from jaxorbit.gravity import _harmonics
from jaxorbit.time import J2000_MJD, EpochLike, mean_pole, single_epoch

MAX_DEGREE = 720  # beyond it the recursion's scale factors leave the range of float64
_BUNDLED = {"EGM2008": "egm2008", "EGM96": "egm96", "JGM-3": "jgm3", "JGM3": "jgm3"}


def _norms(shape: tuple[int, ...]) -> np.ndarray:
    """Unnormalised over normalised coefficients; zero where the order exceeds the degree."""
    if len(shape) < 2:
        raise ValueError(f"Coefficients are indexed [degree, order]; got shape {shape}.")
    n, m = np.ogrid[: shape[-2], : shape[-1]]
    ratios = np.where(m == 1, 2.0, 1.0) / np.maximum((n + m) * (n - m + 1), 1)
    return np.cumprod(np.sqrt(np.where(m == 0, 2 * n + 1.0, ratios)), axis=1) * (m <= n)


@public
def unnormalize(coefficients: Numeric) -> Any:
    """The inverse of ``normalize``.

    Args:
        coefficients: fully normalised, indexed ``[..., degree, order]``.

    Returns:
        The conventional ones, in the same shape.
    """
    coefficients = validate.real(coefficients, "coefficients")
    return coefficients * _norms(coefficients.shape)


@public
def normalize(coefficients: Numeric) -> Any:
    """Normalise the coefficients of a field.

    Args:
        coefficients: conventional, indexed ``[..., degree, order]``.

    Returns:
        The fully normalised ones, in the same shape.
    """
    coefficients = validate.real(coefficients, "coefficients")
    norms = _norms(coefficients.shape)
    return coefficients / np.where(norms > 0, norms, np.inf)


class Field(Model):
    """A gravity field in body-fixed axes.

    Args:
        c: the fully normalised coefficients of the cosines, indexed ``[degree, order]``.
            ``c[0, 0]`` is ignored: the central term is always ``mu``.
        s: those of the sines.
        mu: km³/s².
        radius: reference radius, km.
    """

    c: Annotated[Arrays, Unit()] = shared()
    s: Annotated[Arrays, Unit()] = shared()
    mu: Mu = shared()
    radius: Km = shared()

    def __post_init__(self) -> None:
        self._set(c=validate.real(self.c, "c"), s=validate.real(self.s, "s"))
        self._set(
            mu=validate.positive(self.mu, "mu"), radius=validate.positive(self.radius, "radius")
        )
        is_batch = np.ndim(self.mu) or np.ndim(self.radius)
        if self.c.ndim != 2 or self.c.shape != self.s.shape or is_batch:
            raise ValueError(
                "A Field takes c and s of one shape (degree + 1, order + 1), "
                "and one mu and radius; "
                f"got c {self.c.shape} and s {self.s.shape}."
            )
        if self.degree > MAX_DEGREE:
            raise ValueError(f"Degree {self.degree} is too high; cut c and s to {MAX_DEGREE}.")

    @property
    def degree(self) -> int:
        """The highest degree that it holds."""
        return self.c.shape[0] - 1

    @property
    def order(self) -> int:
        """The highest order that it holds."""
        return self.c.shape[1] - 1

    @property
    def zonals(self) -> Any:
        """The conventional J2, J3, ..., as ``forces.Zonal`` takes them."""
        return -unnormalize(self.c[:, :1])[2:, 0]

    def truncate(self, degree: int, order: int | None = None) -> "Field":
        """The field without its higher terms.

        Args:
            degree: the highest to keep.
            order: the highest to keep; by default as high as it can go.
        """
        degree = validate.count(degree, "degree")
        order = min(degree, self.order) if order is None else validate.count(order, "order")
        if degree > self.degree or order > min(degree, self.order):
            raise ValueError(
                f"Cannot take degree {degree} and order {order} from a field of degree "
                f"{self.degree} and order {self.order}; the order may not exceed the degree."
            )
        return self._with(c=self.c[: degree + 1, : order + 1], s=self.s[: degree + 1, : order + 1])

    def with_mean_pole(self, epoch: EpochLike) -> "Field":
        """The Earth's field with its figure axis where the mean pole is at a date.

        The pole has wandered by metres since the static fields were made, which matters to orbits
        that are good to centimetres (IERS Conventions 2010, equation 6.5).

        Args:
            epoch: one date.

        Returns:
            The field with new C21 and S21.
        """
        if min(self.degree, self.order) < 2:
            return self
        x, y = mean_pole(single_epoch(epoch, "with_mean_pole").mjd() - J2000_MJD)
        here = np.zeros(self.c.shape, bool)
        here[2, 1] = True
        zonal, c22, s22 = np.sqrt(3) * self.c[2, 0], self.c[2, 2], self.s[2, 2]
        where = namespace(self).where
        return self._with(
            c=where(here, x * (zonal - c22) + y * s22, self.c),
            s=where(here, -y * (zonal + c22) - x * s22, self.s),
        )

    @public
    def potential(self, positions: Position) -> Array:
        """The potential of the field, with its central term.

        Args:
            positions: ``(..., 3)`` body-fixed, km.

        Returns:
            The potential ``(...,)``, which is positive, km²/s².
        """
        return _evaluate(self, validate.vectors(positions, 3, "positions"), 0)[..., 0]

    @public
    def acceleration(self, positions: Position) -> Array:
        """The gravity of the field, with its central term.

        Args:
            positions: ``(..., 3)`` body-fixed, km.

        Returns:
            The body-fixed acceleration ``(..., 3)``, km/s².
        """
        return _evaluate(self, validate.vectors(positions, 3, "positions"), 1)


@jit(static=["rank"])
def _evaluate(field: Field, positions: Array, rank: int) -> Array:
    series = _harmonics.harmonic_series(jnp.asarray(field.c).at[0, 0].set(1.0), field.s, rank)
    values = _harmonics.harmonic_sums(rank, series, positions.reshape(-1, 3).T / field.radius)
    return values.T.reshape(*positions.shape[:-1], -1) * (field.mu / field.radius ** (rank + 1))


@functools.cache
def load(name: str = "EGM2008") -> Field:
    """A bundled Earth field: "EGM2008" or "EGM96" (degree 360), or "JGM-3" (degree 70)."""
    return Field(**data.arrays(_BUNDLED[validate.choice(name, _BUNDLED, "gravity field")]))
