"""Atmospheric drag."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import accelerations
from jaxorbit._core import validate
from jaxorbit._core.math import vectors
from jaxorbit._core.typing import Numbers, Numeric, SquareMetres
from jaxorbit.atmosphere import US76, Atmosphere, Layered, Thermosphere
from jaxorbit.constants import DAY
from jaxorbit.forces._base import Force, Needs
from jaxorbit.forces._shape import Plates, surface
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings

_NEARBY_DAYS = np.array([-1.0, 0.0, 1.0])
_AT_MIDNIGHT = 1e-2  # s; UT1 drifts against the clock of a step by less than this
_CLOCK_MARGIN = 1.0  # s, for that drift over a whole flight


class Drag(Force):
    """Drag in an atmosphere that turns with the central body, above its ellipsoid.

    Args:
        cd: drag coefficient.
        area: cross-section of a sphere, m².
        shape: ``Plates``, in place of ``area``.
        atmosphere: a model from ``jaxorbit.atmosphere``; ``US76()`` by default.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.3.
    """

    cd: Numeric
    area: SquareMetres | None
    shape: Plates | None
    atmosphere: Atmosphere

    def __init__(
        self,
        *,
        cd: Numeric = 2.2,
        area: SquareMetres | None = None,
        shape: Plates | None = None,
        atmosphere: Atmosphere | None = None,
    ) -> None:
        if not isinstance(atmosphere, Atmosphere | None):
            raise TypeError(
                f"atmosphere must be a model such as atmosphere.US76(); got {atmosphere!r}."
            )
        self._set(cd=validate.non_negative(cd, "cd"), **surface(area, shape))
        self._set(atmosphere=atmosphere or US76())

    def declared_needs(self) -> Needs:
        dated = not isinstance(self.atmosphere, Layered)
        needs = Needs(velocity=True, mass=True, rotation=dated, surface=True, drag=True)
        return needs if self.shape is None else self.shape._extended(needs)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        density = self.atmosphere.local_density(around.place)
        return density * self._drag_per_density(t, state, mass, around)

    def _drag_per_density(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        if isinstance(self.atmosphere, US76 | Thermosphere) and around.center != "earth":
            raise ValueError(
                f"{type(self.atmosphere).__name__} is the Earth's atmosphere; about another body "
                "use atmosphere.Exponential, or your own."
            )
        if self.shape is None:
            area = cast(Numbers, self.area)
        else:
            area = self.shape._at(t, state, mass, around).area(vectors.unit(around.air_velocity))
        return accelerations.drag(around.air_velocity, 1.0, cd=self.cd, area=area, mass=mass)

    def knot_times(self, t: Array, around: Surroundings = UNKNOWN) -> Array | None:
        """The midnights around ``t``, at which the space weather changes."""
        if isinstance(self.atmosphere, Layered):
            return None
        waits = DAY * (jnp.round(around.ut1) + _NEARBY_DAYS - around.ut1)
        return t + jnp.where(abs(waits) < _AT_MIDNIGHT, 0.0, waits)

    def time_span(self, around: Surroundings = UNKNOWN) -> tuple[Numbers, Numbers] | None:
        if not isinstance(self.atmosphere, Thermosphere):
            return None
        first, end = (DAY * (day - around.ut1) for day in self.atmosphere.weather._days())
        return first - _CLOCK_MARGIN, end + _CLOCK_MARGIN
