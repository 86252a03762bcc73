"""A route among the planets in patched conics, whatever its variables are."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import lambert
from jaxorbit._core.math import elementary
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared, static

LEAST_TURN = 1e-6  # rad


class Legs(NamedTuple):
    times: Array  # (..., bodies)
    departures: Array  # (..., legs, 6)
    deep_space: Array  # (..., legs, 3) km/s
    deep_times: Array
    signed: Array  # (..., bodies) km/s: each cost is the absolute value or the positive part
    periapses: Array  # (..., flybys)
    equalities: Array  # (..., m) km/s, which must be zero
    inequalities: Array  # (..., n) km/s, which must not be positive


def half_turn(radius: Array, square: Array) -> Array:
    """Of the velocity along half a hyperbola. ``square`` is the squared excess speed over mu."""
    excess = radius * square  # the eccentricity, less 1
    return elementary.atan2(jnp.ones_like(excess), jnp.sqrt(excess * (2 + excess)))


class Route(Model):
    """Its first variables are the launch time and each leg's duration.

    If any leg may make whole revolutions, one variable for each leg follows. Its whole part counts
    the Lambert arcs: no revolution, the two arcs of one revolution, the two of two, and so on.
    A subclass's own variables come next.
    """

    planets: tuple[Table, ...] = shared()
    mu: Any = shared()
    mus: Any = shared()  # of every body
    floors: Any = shared()  # the least periapsis radius of each flyby
    ceilings: Any = shared()  # the greatest of each; or None
    launch_speeds: Any = shared()  # the least and the greatest excess speed; or None
    free_excess: Any = shared()
    capture: Any = shared()  # its periapsis radius and eccentricity; or None
    pole: Any = shared()
    has_revolutions: bool = static()
    stops: bool = static()

    def legs(self, x: Array) -> Legs:
        raise NotImplementedError

    @property
    def count(self) -> int:
        """Of the legs."""
        return len(self.planets) - 1

    def _parts(self, x: Array) -> tuple[Array, Array | None, Array]:
        """The launch time with the durations, the choices of arc, and the remaining variables."""
        times, rest = x[..., : self.count + 1], x[..., self.count + 1 :]
        if not self.has_revolutions:
            return times, None, rest
        return times, jnp.floor(lax.stop_gradient(rest[..., : self.count])), rest[..., self.count :]

    def _states(self, times: Array) -> Array:
        """Of the planets, ``(..., bodies, 6)``."""
        return jnp.stack([table.at(times[..., k]) for k, table in enumerate(self.planets)], -2)

    def _arc(self, r1: Array, r2: Array, seconds: Array, choice: Array | None) -> Any:
        """The velocities at both ends; NaN if there is no such arc."""
        if choice is None:
            return lambert.solve(r1, r2, seconds, self.mu, normal=self.pole)[:2]
        branch = {"revs": jnp.ceil(choice / 2), "long_period": choice % 2}
        return lambert.solve(r1, r2, seconds, self.mu, normal=self.pole, **branch)[:2]

    def _arrival(self, excess: Array) -> Array:
        if self.capture is None:
            return excess * self.stops
        radius, e = self.capture
        circular = self.mus[-1] / radius
        return jnp.sqrt(excess**2 + 2 * circular) - jnp.sqrt((1 + e) * circular)


def at_bodies(signed: Any) -> Any:
    """The delta-v at each body. A launch within the free excess speed costs nothing."""
    return abs(signed) * ((signed > 0) | (np.arange(signed.shape[-1]) > 0))
