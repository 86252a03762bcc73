"""One revolution of a mean orbit, as K points: averages over it, and its short-period motion.

The points are even in true longitude. There a zonal harmonic is a trigonometric polynomial, which
the trapezoid rule integrates exactly, and the points crowd at perigee, where the air is. Arrays are
in lane layout, with the points where the integrator has its nodes.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.backend.xla.product import product
from jaxorbit._core.math import elementary, lanes
from jaxorbit._core.typing import Numbers
from jaxorbit.accelerations import j2_acceleration
from jaxorbit.elements import (
    InPlane,
    Regular,
    axes,
    eccentric_longitude,
    in_plane,
    in_space,
    regular_rates,
)


def _angles(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


@functools.cache
def _integration(count: int) -> np.ndarray:
    """Takes a periodic function, less its mean, to its integral."""
    apart = _angles(count)[:, None] - _angles(count)
    return 2 / count * np.sum([np.sin(k * apart) / k for k in range(1, (count + 1) // 2)], axis=0)


class Points(NamedTuple):
    """An osculating orbit and a place on it, for each point of a revolution."""

    orbit: Regular
    plane: InPlane
    axes: tuple[list[Array], list[Array], list[Array]]
    mu: Numbers
    sense: Numbers

    @property
    def state(self) -> Array:
        return lanes.join(*in_space(self.plane, *self.axes[:2]))

    def onto_axes(self, vector: Any) -> list[Array]:
        """From a vector in lane layout, or its three components."""
        x, y, z = vector if isinstance(vector, list) else lanes.split(vector)
        return materialize([x * axis[0] + y * axis[1] + z * axis[2] for axis in self.axes])

    def oblateness(self, j2_factor: Numbers, pole: list[Any]) -> list[Array]:
        """J2's acceleration on the equinoctial axes; ``j2_factor`` is 1.5 J2 R²."""
        x, y, *_ = self.plane
        poles = self.onto_axes(pole)
        inverse = materialize(elementary.rsqrt(x * x + y * y))
        height = x * poles[0] + y * poles[1]
        position: list[Numbers] = [x, y, 0.0]
        pairs = zip(position, poles, strict=True)
        mu_j2 = self.mu * j2_factor
        return materialize([j2_acceleration(*pair, height, inverse, mu_j2) for pair in pairs])

    def rates(self, acceleration: list[Array]) -> Array:
        """``(K, 6, lanes)``."""
        return lanes.join(*regular_rates(self.orbit, self.plane, acceleration, self.mu, self.sense))


class Revolution:
    """If ``from_here``, the first point is where the orbit's mean longitude puts it."""

    def __init__(
        self, orbit: Regular, mu: Numbers, sense: Numbers, count: int, from_here: bool
    ) -> None:
        self.orbit = orbit
        self.mu = mu
        self.sense = sense
        self.count = count
        a, f, g, _, _, longitude = orbit
        self.motion = materialize(jnp.sqrt(mu / a**3))
        root = materialize(jnp.sqrt(1 - f * f - g * g))
        sine: Any = np.sin(_angles(count))[:, None, None]
        cosine: Any = np.cos(_angles(count))[:, None, None]
        if from_here:
            x, y, *_ = in_plane(orbit, *elementary.sincos(eccentric_longitude(longitude, f, g)), mu)
            x, y = materialize((x / jnp.hypot(x, y), y / jnp.hypot(x, y)))
            sine, cosine = materialize((y * cosine + x * sine, x * cosine - y * sine))
        self.direction = sine, cosine
        inverse = materialize(1 / (1 + f * cosine + g * sine))
        skew = (f * sine - g * cosine) / (1 + root)
        # The sine and cosine of the eccentric longitude, and the rate of the mean one by the true.
        self.sine = materialize((sine + g - f * skew) * inverse)
        self.cosine = materialize((cosine + f + g * skew) * inverse)
        self.pace = materialize(root**3 * inverse**2)

    @property
    def longitudes(self) -> Array:
        """Each point's mean longitude, less the orbit's own."""
        eccentric = elementary.atan2(self.sine, self.cosine)
        _, f, g, _, _, longitude = self.orbit
        return materialize(eccentric - f * self.sine + g * self.cosine - longitude)

    def mean(self, values: Array) -> Array:
        """Over time."""
        return materialize(product(np.full((1, self.count), 1 / self.count), values * self.pace))

    def integral(self, values: Array) -> Array:
        """Over time, of the part that is periodic. It has no mean itself."""
        periodic = (values - self.mean(values)) * self.pace
        whole = materialize(product(_integration(self.count), periodic))
        return materialize((whole - self.mean(whole)) / self.motion)

    def short_period(self, rates: Array) -> Array:
        """The osculating elements less the mean ones, ``(K, 6, lanes)``, from their rates."""
        shape = self.integral(rates[:, :5])
        slowing = 1.5 * self.motion / self.orbit.a * shape[:, :1]
        return lanes.join(shape, self.integral(rates[:, 5:] - slowing))

    def points(self, shift: Array | None = None) -> Points:
        """On the mean orbit, or on the osculating one that short-period terms make of it."""
        orbit, sine, cosine = self.orbit, self.sine, self.cosine
        if shift is not None:
            parts = lanes.split(shift)
            orbit = Regular._make(x + dx for x, dx in zip(orbit, parts, strict=True))
            # Kepler's equation, for a small step from the known root.
            gap = parts[5] + parts[1] * sine - parts[2] * cosine
            inverse = 1 / (1 - orbit.f * cosine - orbit.g * sine)
            step = gap * inverse
            step = materialize(step - (orbit.f * sine - orbit.g * cosine) * inverse * step**2 / 2)
            up, level = step * (1 - step**2 / 6), 1 - step**2 / 2 * (1 - step**2 / 12)
            sine, cosine = materialize((sine * level + cosine * up, cosine * level - sine * up))
        plane = materialize(in_plane(orbit, sine, cosine, self.mu))
        frame = materialize(axes(orbit.h, orbit.k, self.sense))
        return Points(orbit, plane, frame, self.mu, self.sense)
