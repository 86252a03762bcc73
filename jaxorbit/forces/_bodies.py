"""Other bodies, and relativity."""

from os import PathLike

import jax.numpy as jnp
from jax import Array

from jaxorbit import accelerations, constants
from jaxorbit._core import validate
from jaxorbit._core.math import vectors
from jaxorbit._core.model import shared, static
from jaxorbit._core.typing import Mu, Numeric
from jaxorbit.ephemeris import Source, any_body, source_of
from jaxorbit.forces._base import Force, Needs
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings
from jaxorbit.status import Status


class ThirdBody(Force):
    """The gravity of another body, less its gravity at the central one.

    Args:
        body: "sun", "moon", a planet or "pluto"; or any body of an SPK file, by NAIF's name or
            number. Such a one has no surface.
        mu: km³/s²; the body's own by default, if ``constants.BODIES`` has it.
        ephemeris: ``ephemeris.JPL()`` (DE421) by default, ``ephemeris.Analytic()``, or the path of
            an SPK file.
        impact: whether an orbit stops at the body's radius, with ``Status.IMPACT``. A search that
            may pass through it can turn that off here, or with ``min_altitude=-inf``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.2.
    """

    body: str = static()
    mu: Mu
    ephemeris: Source = static()
    impact: Numeric = shared()  # 1 or 0, so that switching it compiles nothing

    def __init__(
        self,
        body: str | int,
        mu: Mu | None = None,
        ephemeris: Source | str | PathLike[str] | None = None,
        *,
        impact: bool = True,
    ) -> None:
        known = any_body(body)
        if mu is None and known.name not in constants.BODIES:
            raise ValueError(f"An SPK file gives no masses; pass the mu of {known.name}.")
        mu = validate.non_negative(known.mu if mu is None else mu, "mu")
        self._set(
            body=known.name,
            mu=mu,
            ephemeris=source_of(ephemeris),
            impact=validate.real(impact, "impact"),
        )

    def declared_needs(self) -> Needs:
        return Needs(bodies=((self.body, self.ephemeris),))

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        return accelerations.third_body(state[:3], around.position(self.body), self.mu)

    def stop_conditions(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> dict[Status, Array]:
        distance = vectors.norm(state[:3] - around.position(self.body))[0]
        is_solid = (self.mu > 0) & (self.impact != 0)  # a body of no mass is switched off
        return {Status.IMPACT: distance - jnp.where(is_solid, any_body(self.body).radius, 0.0)}


class Relativity(Force):
    """The central body's Schwarzschild term, to first post-Newtonian order."""

    def declared_needs(self) -> Needs:
        return Needs(velocity=True)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        return accelerations.relativity(state[:3], state[3:], around.mu)
