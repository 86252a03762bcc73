"""Accelerations with no physical model, which a fit estimates."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import accelerations
from jaxorbit._core import validate
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.typing import Instant, KmPerSecond2, Listed, Numeric
from jaxorbit.forces._base import NEEDS_SUN, Force, Needs
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings
from jaxorbit.time import elapsed, instant

_NONE = (0.0, 0.0, 0.0)


class _OnceARevolution(Force):
    frame: str = static()

    def _set_frame(self, frame: str) -> None:
        self._set(frame=validate.choice(frame, accelerations.EMPIRICAL_FRAMES, "frame"))

    def declared_needs(self) -> Needs:
        return Needs(velocity=True, bodies=NEEDS_SUN if self.frame == "DYB" else ())

    def _parts(self, t: Array) -> list[Array]:
        """The constant, and the factors of the cosine and the sine."""
        raise NotImplementedError

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        constant, cosine, sine = self._parts(t)
        sun = around.sun if self.frame == "DYB" else None
        return accelerations.empirical(
            state[:3], state[3:], constant, cosine=cosine, sine=sine, frame=self.frame, sun=sun
        )


class Empirical(_OnceARevolution):
    """The acceleration ``constant + rate * t + cosine * cos(u) + sine * sin(u)``.

    ``u`` is the argument of latitude, counted from the x axis on the equator, and ``t`` is in
    seconds from the epoch. Estimate its parts by names such as "Empirical.cosine".

    Args:
        constant: ``(..., 3)``, km/s².
        cosine: ``(..., 3)``, km/s².
        sine: ``(..., 3)``, km/s².
        rate: ``(..., 3)``, km/s³.
        frame: the axes of these vectors: "RTN", "inertial", or "DYB". In the last, which suits
            navigation satellites, D points to the Sun, and Y is at right angles to it and to the
            radius.
    """

    constant: Array = per_orbit(1)
    cosine: Array = per_orbit(1)
    sine: Array = per_orbit(1)
    rate: Array = per_orbit(1)

    def __init__(
        self,
        constant: KmPerSecond2 | Listed = _NONE,
        *,
        cosine: KmPerSecond2 | Listed = _NONE,
        sine: KmPerSecond2 | Listed = _NONE,
        rate: Numeric | Listed = _NONE,
        frame: str = "RTN",
    ) -> None:
        parts = {"constant": constant, "cosine": cosine, "sine": sine, "rate": rate}
        self._set(**{name: validate.vectors(part, 3, name) for name, part in parts.items()})
        self._set_frame(frame)

    def _parts(self, t: Array) -> list[Array]:
        return [self.constant + self.rate * t, self.cosine, self.sine]


class PiecewiseEmpirical(_OnceARevolution):
    """As ``Empirical``, with parts that run in straight lines between their values at some times.

    Before the first time and after the last they are held.

    Args:
        times: ``(K,)`` ascending, in seconds from the epoch or as dates.
        constant: ``(..., K, 3)`` at those times, or ``(3,)`` for all of them, km/s².
        cosine: ``(..., K, 3)`` or ``(3,)``, km/s².
        sine: ``(..., K, 3)`` or ``(3,)``, km/s².
        frame: "RTN", "inertial" or "DYB".
    """

    times: Array = shared()
    constant: Array = per_orbit(2)
    cosine: Array = per_orbit(2)
    sine: Array = per_orbit(2)

    def __init__(
        self,
        times: Instant,
        constant: KmPerSecond2 | Listed = _NONE,
        *,
        cosine: KmPerSecond2 | Listed = _NONE,
        sine: KmPerSecond2 | Listed = _NONE,
        frame: str = "RTN",
    ) -> None:
        seconds = elapsed(times, "times")
        if seconds.ndim != 1 or len(seconds) < 2:
            raise ValueError(f"times must have shape (K,), with K at least 2; got {seconds.shape}.")
        validate.require(seconds[1:] > seconds[:-1], "times must ascend")
        rows = np.zeros((len(seconds), 3))
        for name, part in {"constant": constant, "cosine": cosine, "sine": sine}.items():
            part = validate.vectors(part, 3, name)
            validate.common_shape({name: part.shape[:-1], "times": seconds.shape})
            self._set(**{name: part + rows})
        self._set(times=instant(times, "times"))
        self._set_frame(frame)

    def _parts(self, t: Array) -> list[Array]:
        shares = jnp.clip((t - self.times[:-1]) / jnp.diff(self.times), 0.0, 1.0)[:, None]
        tables = self.constant, self.cosine, self.sine
        return [x[0] + (shares * jnp.diff(x, axis=0)).sum(axis=0) for x in tables]
