"""Gravity beyond the central body's static field."""

from os import PathLike
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.math import lanes
from jaxorbit._core.model import shared, static
from jaxorbit._core.typing import Mu, Numeric
from jaxorbit.ephemeris import Source, source_of
from jaxorbit.forces._context import Context, Needs
from jaxorbit.forces._term import Switches, Term

_NEAREST_SHARE = 0.7  # of the mean distance from its parent, for any body
_BETWEEN_PLANETS = 0.2 * constants.AU


class ThirdBody(Term):
    """The pull of another body, less its pull on the central one.

    Args:
        body: "sun", "moon", a planet or "pluto".
        mu: km³/s²; the body's own by default.
        ephemeris: ``ephemeris.JPL()`` (DE421) by default, ``ephemeris.Analytic()``, or the path of
            an SPK file.
        impact: whether an orbit stops at the body's radius, with ``Status.IMPACT``. A search that
            may pass through it can turn that off here, or with ``min_altitude=-inf``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.2.
    """

    body: str = static()
    mu: Any
    ephemeris: Source = static()
    impact: Numeric = shared()  # 1 or 0, so that switching it compiles nothing

    def __init__(
        self,
        body: str,
        mu: Mu | None = None,
        ephemeris: Source | str | PathLike[str] | None = None,
        *,
        impact: bool = True,
    ) -> None:
        known = constants.body(body)
        mu = validate.non_negative(known.mu if mu is None else mu, "mu")
        self._set(
            body=known.name,
            mu=mu,
            ephemeris=source_of(ephemeris),
            impact=validate.real(impact, "impact"),
        )

    @property
    def _needs(self) -> Needs:
        return Needs(bodies=((self.body, self.ephemeris),))

    def _height_over(self, context: Context) -> Array:
        """km above the body's surface. A body of no mass is taken to be switched off."""
        distance = lanes.norm(context.r - context.position(self.body, self.ephemeris))
        is_solid = (self.mu > 0) & (self.impact != 0)
        return distance - jnp.where(is_solid, constants.body(self.body).radius, 0.0)

    def _least_distance(self, center: str | None) -> float:
        """km that the body's surface is always beyond, from the centre."""
        body, own = constants.body(self.body), constants.body(center or "earth")
        if body.parent == own.name:
            return _NEAREST_SHARE * body.distance
        return _NEAREST_SHARE * own.distance if own.parent == body.name else _BETWEEN_PLANETS

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        # Battin's form, which does not subtract two nearly equal pulls.
        r = context.r
        s = context.position(self.body, self.ephemeris)
        q = lanes.dot(r, r - 2 * s) / lanes.dot(s, s)
        ratio = lanes.dot(r - s, r - s) / lanes.dot(s, s)
        f = q * (3 + q * (3 + q)) / (1 + ratio * jnp.sqrt(ratio))
        return -self.mu * lanes.inverse_norm(r - s) ** 3 * (r + f * s)


class SolidTides(Term):
    """The degree-2 tide that the Sun and Moon raise in the solid Earth.

    It includes the permanent tide, so it goes with a tide-free field such as EGM2008 or EGM96.

    Args:
        k2: the Love number, taken as real and the same at every frequency.
    """

    k2: Numeric = 0.301

    def __post_init__(self) -> None:
        self._set(k2=validate.non_negative(self.k2, "k2"))

    @property
    def _needs(self) -> Needs:
        return Needs(bodies=(("sun", None), ("moon", None)), named_center=True)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        if context.world.center != "earth":
            raise ValueError("forces.SolidTides is the Earth's; leave it out about other bodies.")
        inverse = lanes.inverse_norm(context.r)
        total = jnp.zeros_like(context.r)
        for name in ("sun", "moon"):
            s = context.position(name)
            closeness = lanes.inverse_norm(s)
            cosine = lanes.dot(context.r, s) * inverse * closeness
            shape = (1 - 5 * cosine**2) * inverse * context.r + 2 * cosine * closeness * s
            total += constants.body(name).mu * closeness**3 * shape
        return total * (1.5 * self.k2 * constants.EARTH_RADIUS**5 * inverse**4)


class Relativity(Term):
    """The central body's Schwarzschild term, to first post-Newtonian order."""

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        r = context.r
        v = context.v
        mu = context.mu
        inverse = lanes.inverse_norm(context.r)
        shape = (4 * mu * inverse - lanes.dot(v, v)) * r + 4 * lanes.dot(r, v) * v
        return mu * inverse**3 / constants.LIGHT_SPEED**2 * shape
