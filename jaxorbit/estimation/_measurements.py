"""Observations for ``fit``.

Each holds ``times`` ``(T,)`` as dates or seconds from the epoch of the dynamics, ``values``, and a
standard deviation ``sigma`` that broadcasts against them. A NaN value is left out. Ranges and
angles are geometric, so take light time and refraction out first.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.typing import Convertible, Instant, Km, Numeric, Radians
from jaxorbit.estimation._geometry import spherical
from jaxorbit.frames import Station
from jaxorbit.time import Epoch, elapsed, instant


class Measurements(Model):
    """Base of the observations that ``fit`` takes. Subclass it to supply your own kind.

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

    def _fill(self, times: Instant, values: Convertible, sigma: Numeric) -> None:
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

    def _flat(self, values: Array) -> Array:
        """Values with each member's on one last axis."""
        return values.reshape(*values.shape[: -2 if self.size else -1], -1)

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        """What would be observed, from GCRF ``states`` ``(..., T, 6)`` in km and km/s.

        ``epochs`` are their dates, or None if the dynamics have no epoch.
        """
        raise NotImplementedError(f"{type(self).__name__} must define predict(states, epochs).")

    def residuals(self, states: Array, epochs: Epoch | None) -> Array:
        """Observed minus computed; zero where nothing was observed. An angle's must be wrapped."""
        missing = jnp.isnan(self.values)
        return jnp.where(missing, 0.0, jnp.nan_to_num(self.values) - self.predict(states, epochs))


class Positions(Measurements):
    """Positions ``(..., T, 3)`` in km, in ``frame``, at ``times`` (s), with ``sigma`` in km."""

    frame: str = static()
    size = 3

    def __init__(
        self, times: Instant, values: Km, sigma: Km = 1e-3, *, frame: str = "GCRF"
    ) -> None:
        self._fill(times, values, sigma)
        self._set(frame=validate.choice(frame, frames.FRAMES, "frame"))

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        return frames.transform(states[..., :3], "GCRF", self.frame, epochs)


class _FromStation(Measurements):
    station: Station = shared()

    def _sight(self, states: Array, epochs: Epoch | None) -> Array:
        return frames.transform(states[..., :3], "GCRF", "ITRF", epochs) - self.station.position


class Ranges(_FromStation):
    """One-way distances ``(..., T)`` in km from a station at ``times`` (s),
    with ``sigma`` in km.
    """

    def __init__(self, station: Station, times: Instant, values: Km, sigma: Km = 1e-3) -> None:
        self._fill(times, values, sigma)
        self._set(station=station)

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        return safe.norm(self._sight(states, epochs))


class _Angles(_FromStation):
    size = 2

    def __init__(
        self, station: Station, times: Instant, values: Radians, sigma: Radians = 1e-5
    ) -> None:
        self._fill(times, values, sigma)
        self._set(station=station)
        validate.latitude(self.values[..., 1], "The second angle")

    def residuals(self, states: Array, epochs: Epoch | None) -> Array:
        return safe.wrap_signed(super().residuals(states, epochs))


class AzEl(_Angles):
    """Azimuth and elevation ``(..., T, 2)`` from a station at ``times`` (s); all angles in rad."""

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        return safe.stack(
            *spherical(safe.apply(self.station.axes, self._sight(states, epochs)))[1:]
        )


class RaDec(_Angles):
    """Topocentric GCRF right ascension and declination ``(..., T, 2)`` at ``times`` (s), in rad."""

    def predict(self, states: Array, epochs: Epoch | None) -> Array:
        sight = states[..., :3] - frames.transform(self.station.position, "ITRF", "GCRF", epochs)
        return safe.stack(*spherical(sight[..., jnp.array([1, 0, 2])])[1:])
