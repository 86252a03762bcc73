"""The base of all observations, and fixes of the position or the state."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.typing import Convertible, Instant, Km, Listed, Numeric, StateVector
from jaxorbit.estimation._signal import Predictor, Projection
from jaxorbit.estimation._station import turned
from jaxorbit.time import EarthOrientation, Epoch, elapsed, instant


class Measurements(Model):
    """Base of the observations that ``fit`` and ``kalman`` take. Subclass it for your own kind.

    Annotate any further fields, which follow these in the constructor, and write ``predict``.

    Attributes:
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T)``, or ``(..., T, size)`` if the class sets ``size``. NaN is left out.
        sigma: the standard deviation, in the unit of the values.
    """

    times: Any = shared()
    values: Any = shared()
    sigma: Any = shared()
    size: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        self._fill(self.times, self.values, self.sigma)

    def _fill(self, times: Instant, values: Convertible, sigma: Convertible) -> None:
        self._set(
            times=instant(times, "times"),
            values=validate.real(values, "values"),
            sigma=validate.positive(sigma, "sigma"),
        )
        time_axis(elapsed(self.times, "times"))
        tail = self.times.shape + ((self.size,) if self.size else ())
        if len(self.times.shape) != 1 or self.values.shape[-len(tail) :] != tail:
            raise ValueError(
                f"{type(self).__name__} at times {self.times.shape} need values of shape (..., "
                f"{', '.join(map(str, tail))}); got {self.values.shape}."
            )
        validate.common_shape({"values": self.values.shape, "sigma": self.sigma.shape})

    def _columns(self, array: Any) -> Any:
        """An array like the values, with an axis of components even if there is one."""
        return array if self.size else array[..., None]

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        """What would be observed.

        Args:
            states: ``(..., T, 6)`` in the GCRF at the time tags, km and km/s.
            epochs: ``(T,)`` their dates, or None if the dynamics have no epoch.

        Returns:
            An array like ``values``, in their unit.
        """
        raise NotImplementedError(f"{type(self).__name__} must define predict(states, epochs).")

    def residuals(self, states: Array, epochs: Epoch | None) -> Array:
        """Observed minus computed. Override it to wrap an angle of your own.

        Args:
            states: as for ``predict``.
            epochs: as for ``predict``.

        Returns:
            An array like ``values``, with zero where nothing was observed.
        """
        missing = jnp.isnan(self.values)
        return jnp.where(missing, 0.0, jnp.nan_to_num(self.values) - self.predict(states, epochs))


def wrapped(differences: Array, period: Any) -> Array:
    """The shortest way round, where ``period`` is not zero."""
    return differences - period * jnp.round(safe.divide(differences, period))


class Modelled(Measurements):
    """Base of the library's own kinds, which can be joined and have a bias."""

    bias: Any = shared()

    def _set_bias(self, bias: Numeric | Listed) -> None:
        bias = validate.real(bias, "bias")
        if self.size:
            bias = validate.vectors(
                bias if bias.ndim else bias + np.zeros(self.size), self.size, "bias"
            )
        self._set(bias=bias)

    @property
    def _source(self) -> str:
        """The name of whoever observed, if there is one."""
        return ""

    @property
    def _period(self) -> Any:
        return 0.0

    @property
    def _row_bias(self) -> Any:
        return self._columns(self.bias)[..., None, :]

    def _predictor(self, epochs: Epoch | None, eop: EarthOrientation | None) -> Predictor:
        raise NotImplementedError

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        states = validate.vectors(states, 6, "states")
        found = self._predictor(epochs, None).predict(jnp.asarray(states)) + self._row_bias
        return found if self.size else found[..., 0]

    def residuals(self, states: Array, epochs: Epoch | None) -> Array:
        return wrapped(super().residuals(states, epochs), self._period)


class _Fixes(Modelled):
    frame: str = static()
    tides: bool = static()

    def _finish(self, frame: str, tides: bool, bias: Numeric | Listed) -> None:
        self._set(frame=validate.choice(frame, frames.FRAMES, "frame"), tides=bool(tides))
        self._set_bias(bias)

    def _predictor(self, epochs: Epoch | None, eop: EarthOrientation | None) -> Predictor:
        count = self.times.shape[0]
        basis = np.eye(6)[:, None]
        if epochs is None or self.frame == "GCRF":
            images = frames.transform(basis, "GCRF", self.frame) + np.zeros((count, 1))
        else:
            images = turned(basis, "GCRF", self.frame, epochs, eop, self.tides)
        return Projection(images.transpose(1, 2, 0)[:, : self.size].reshape(count, -1))


class Positions(_Fixes):
    """Fixes of the position, as from a navigation receiver or a precise orbit.

    Args:
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T, 3)``, km. NaN is left out.
        sigma: their standard deviation, km.
        frame: of the values.
        tides: whether an Earth-fixed frame swings with the tides, as in ``frames.transform``.
        bias: ``(..., 3)`` that the values have over the truth, km.
    """

    size = 3

    def __init__(
        self,
        times: Instant,
        values: Km,
        sigma: Km = 1e-3,
        *,
        frame: str = "GCRF",
        tides: bool = False,
        bias: Km = 0.0,
    ) -> None:
        self._fill(times, values, sigma)
        self._finish(frame, tides, bias)


class StateFixes(_Fixes):
    """Fixes of the position and the velocity.

    Args:
        times: ``(T,)`` dates, or seconds from the epoch of the dynamics.
        values: ``(..., T, 6)``, km and km/s. NaN is left out.
        sigma: their standard deviations ``(..., 6)``, km and km/s.
        frame: of the values.
        tides: whether an Earth-fixed frame swings with the tides, as in ``frames.transform``.
        bias: ``(..., 6)`` that the values have over the truth, km and km/s.
    """

    size = 6

    def __init__(
        self,
        times: Instant,
        values: StateVector,
        sigma: Numeric | Listed = (1e-3, 1e-3, 1e-3, 1e-6, 1e-6, 1e-6),
        *,
        frame: str = "GCRF",
        tides: bool = False,
        bias: Numeric | Listed = 0.0,
    ) -> None:
        self._fill(times, values, validate.vectors(sigma, 6, "sigma"))
        self._finish(frame, tides, bias)
