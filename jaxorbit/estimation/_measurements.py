"""Observations for ``fit``.

Each holds ``times`` ``(T,)`` as dates or seconds from the epoch of the dynamics, ``values``, and a
standard deviation ``sigma`` that broadcasts against them. A NaN value is left out. Ranges and
angles are geometric, so take light time and refraction out first.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.typing import Instant, Km, Numeric, Radians
from jaxorbit.estimation._geometry import spherical
from jaxorbit.frames import Station
from jaxorbit.time import Epoch
from jaxorbit.time._instants import elapsed, instant


class Measurements(Model):
    times: Any = shared()
    values: Any = shared()
    sigma: Any = shared()
    _rank: int = static()

    def _fill(self, times: Numeric, values: Numeric, sigma: Numeric, size: int | None) -> None:
        self._set(
            times=instant(times, "times"),
            values=validate.real(values, "values"),
            sigma=validate.positive(sigma, "sigma"),
        )
        time_axis(elapsed(self.times, "times"))
        tail = self.times.shape + ((size,) if size else ())
        self._set(_rank=len(tail))
        if len(self.times.shape) != 1 or self.values.shape[-len(tail) :] != tail:
            raise ValueError(
                f"{type(self).__name__} at times {self.times.shape} need values of shape (..., "
                f"{', '.join(map(str, tail))}); got {self.values.shape}."
            )

    def _flat(self, values: Array) -> Array:
        """Values with each member's on one last axis."""
        return values.reshape(*values.shape[: -self._rank], -1)

    def _predict(self, positions: Array, epochs: Epoch | None) -> Array:
        raise NotImplementedError

    def _difference(self, positions: Array, epochs: Epoch | None) -> Array:
        """Observed minus computed; zero where nothing was observed."""
        missing = jnp.isnan(self.values)
        return jnp.where(
            missing, 0.0, jnp.nan_to_num(self.values) - self._predict(positions, epochs)
        )


class Positions(Measurements):
    """Positions ``(..., T, 3)`` in km, in ``frame``, at ``times`` (s), with ``sigma`` in km."""

    frame: str = static()

    def __init__(
        self, times: Instant, values: Km, sigma: Km = 1e-3, *, frame: str = "GCRF"
    ) -> None:
        self._fill(times, values, sigma, 3)
        self._set(frame=validate.choice(frame, frames.FRAMES, "frame"))

    def _predict(self, positions: Array, epochs: Epoch | None) -> Array:
        return frames.transform(positions, "GCRF", self.frame, epochs)


class _FromStation(Measurements):
    station: Station = shared()

    def _sight(self, positions: Array, epochs: Epoch | None) -> Array:
        return frames.transform(positions, "GCRF", "ITRF", epochs) - self.station.position


class Ranges(_FromStation):
    """One-way distances ``(..., T)`` in km from a station at ``times`` (s),
    with ``sigma`` in km.
    """

    def __init__(self, station: Station, times: Instant, values: Km, sigma: Km = 1e-3) -> None:
        self._fill(times, values, sigma, None)
        self._set(station=station)

    def _predict(self, positions: Array, epochs: Epoch | None) -> Array:
        return safe.norm(self._sight(positions, epochs))


class _Angles(_FromStation):
    def __init__(
        self, station: Station, times: Instant, values: Radians, sigma: Radians = 1e-5
    ) -> None:
        self._fill(times, values, sigma, 2)
        self._set(station=station)
        validate.latitude(self.values[..., 1], "The second angle")

    def _difference(self, positions: Array, epochs: Epoch | None) -> Array:
        return safe.wrap_signed(super()._difference(positions, epochs))


class AzEl(_Angles):
    """Azimuth and elevation ``(..., T, 2)`` from a station at ``times`` (s); all angles in rad."""

    def _predict(self, positions: Array, epochs: Epoch | None) -> Array:
        return safe.stack(
            *spherical(safe.apply(self.station.axes, self._sight(positions, epochs)))[1:]
        )


class RaDec(_Angles):
    """Topocentric GCRF right ascension and declination ``(..., T, 2)`` at ``times`` (s), in rad."""

    def _predict(self, positions: Array, epochs: Epoch | None) -> Array:
        sight = positions - frames.transform(self.station.position, "ITRF", "GCRF", epochs)
        return safe.stack(*spherical(sight[..., jnp.array([1, 0, 2])])[1:])
