"""Accelerations with no physical model, which a fit estimates."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.math import lanes, safe
from jaxorbit._core.model import per_orbit, shared, static
from jaxorbit._core.typing import Instant, KmPerSecond2, Listed, Numeric
from jaxorbit.forces._context import NEEDS_SUN, Context, Needs
from jaxorbit.forces._term import Switches, Term
from jaxorbit.time import elapsed, instant

_NONE = (0.0, 0.0, 0.0)


class _OnceARevolution(Term):
    frame: str = static()

    def _set_frame(self, frame: str) -> None:
        self._set(frame=validate.choice(frame, ("RTN", "inertial", "DYB"), "frame"))

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True, bodies=NEEDS_SUN if self.frame == "DYB" else ())

    def _parts(self, t: Array) -> list[Array]:
        """The constant, and the factors of the cosine and the sine."""
        raise NotImplementedError

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        radial, transverse, _ = context.rtn
        tilt = safe.hypot(radial[:, 2:], transverse[:, 2:])
        cosine = safe.divide(transverse[:, 2:], tilt, radial[:, :1])
        sine = safe.divide(radial[:, 2:], tilt, -transverse[:, :1])
        constant, by_cosine, by_sine = self._parts(context.t)
        vector = constant + by_cosine * cosine + by_sine * sine
        if self.frame == "inertial":
            return vector
        if self.frame == "RTN":
            return context.from_rtn(*lanes.split(vector))
        y_axis = lanes.unit(lanes.cross(context.sunward, radial))
        d, y, b = lanes.split(vector)
        return d * context.sunward + y * y_axis + b * lanes.cross(context.sunward, y_axis)


class Empirical(_OnceARevolution):
    """The acceleration ``constant + rate * t + cosine * cos(u) + sine * sin(u)``.

    ``u`` is the argument of latitude, counted from the x axis on the equator, and ``t`` is in
    seconds from the epoch. Estimate its parts by names such as "Empirical.cosine".

    Args:
        constant: ``(..., 3)``, km/s².
        cosine: ``(..., 3)`` of the part that comes once a revolution, km/s².
        sine: the same.
        rate: ``(..., 3)``, km/s³.
        frame: the axes of these vectors: "RTN", "inertial", or "DYB". In the last, which suits
            navigation satellites, D points to the Sun and Y is square to it and to the radius.
    """

    constant: Any = per_orbit(1)
    cosine: Any = per_orbit(1)
    sine: Any = per_orbit(1)
    rate: Any = per_orbit(1)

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
        cosine: the same, for the part that comes once a revolution.
        sine: the same.
        frame: "RTN", "inertial" or "DYB".
    """

    times: Any = shared()
    constant: Any = per_orbit(2)
    cosine: Any = per_orbit(2)
    sine: Any = per_orbit(2)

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
        times = self.times[:, None, None, None]
        shares = jnp.clip((t - times[:-1]) / jnp.diff(times, axis=0), 0.0, 1.0)
        tables = self.constant, self.cosine, self.sine
        return [x[0] + (shares * jnp.diff(x, axis=0)[:, None]).sum(axis=0) for x in tables]
