"""Atmospheric drag."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture_method, is_users
from jaxorbit._core.math import lanes
from jaxorbit._core.model import ranks, shared
from jaxorbit._core.typing import Numeric, SquareMetres
from jaxorbit.atmosphere import DRAG_FACTOR, US76, Atmosphere, Layered, Place, Thermosphere
from jaxorbit.constants import DAY
from jaxorbit.forces._context import Context, Needs, World
from jaxorbit.forces._shape import Plates, surface
from jaxorbit.forces._term import Switches, Term
from jaxorbit.time import Epoch


class Drag(Term):
    """Drag in an atmosphere that turns with the central body, above its ellipsoid.

    Args:
        cd: drag coefficient.
        area: cross-section of a sphere, m².
        shape: ``Plates``, in place of ``area``.
        atmosphere: a model from ``jaxorbit.atmosphere``; ``US76()`` by default.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.3.
    """

    cd: Any
    area: Any
    shape: Plates | None
    atmosphere: Atmosphere
    _density: Closure | None = shared(default=None)  # a user's atmosphere, as it behaves now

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
        self._set(atmosphere=atmosphere or US76(), _density=None)

    def _bound(self, epoch: Epoch | None) -> Self:
        bound = super()._bound(epoch)
        if not is_users(bound.atmosphere):
            return bound
        place = Place._make([()] * len(Place._fields))
        density = capture_method(bound.atmosphere, "local_density", [place], (), "local_density")
        return bound._with(_density=density)

    def _air_density(self, context: Context, per_density: Array) -> Array:
        """``per_density`` is the acceleration that a unit of it would give."""
        if (density := self._density) is None:
            if context.slack is None:
                return self.atmosphere.local_density(context.place)
            pull = context.mu / lanes.dot(context.r, context.r)
            return self.atmosphere._density_within(
                context.place, context.slack * pull / per_density
            )

        def one(leaves: list[Array], place: Place) -> Array:
            return density(leaves, Place(*(part[0] for part in place)))[None]

        own = jax.tree.leaves(self.atmosphere), ranks(self.atmosphere)
        return lanes.pointwise(one, *own, context.place)

    @property
    def _needs(self) -> Needs:
        dated = not isinstance(self.atmosphere, Layered)
        needs = Needs(velocity=True, mass=True, rotation=dated, surface=True)
        return needs if self.shape is None else self.shape._extended(needs)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        return -self._damping_rate(context) * context.air_velocity

    def _damping_rate(self, context: Context) -> Array:
        if context.world.center != "earth" and isinstance(self.atmosphere, US76 | Thermosphere):
            raise ValueError(
                f"{type(self.atmosphere).__name__} is the Earth's atmosphere; about another body "
                "use atmosphere.Exponential, or your own."
            )
        area = self.area
        if self.shape is not None:
            area = self.shape._cross_section(context, lanes.unit(context.air_velocity))
        per_km = DRAG_FACTOR * self.cd * area / context.mass
        speed = lanes.norm(context.air_velocity)
        density = context.remembered(self, lambda: self._air_density(context, per_km * speed**2))
        return per_km * density * speed

    def _next_knot(self, world: World, t: Array, direction: Array) -> Numeric:
        return world.to_midnight(t, direction) if self._needs.rotation else jnp.inf

    def _window(self, world: World) -> tuple[Numeric, Numeric]:
        if not isinstance(self.atmosphere, Thermosphere) or world.orientation is None:
            return super()._window(world)
        first, end = self.atmosphere.weather._days()
        lead = world.orientation.along(jnp.zeros((1, 1, 1)), jnp.zeros(1))[0, 5]
        # UT1 drifts against the epoch's clock, by far less than this margin.
        return (first - world.day) * DAY - lead - 1, (end - world.day) * DAY - lead + 1

    def _review(self, mjd: Any) -> None:
        if isinstance(self.atmosphere, Thermosphere):
            self.atmosphere.weather._review(mjd)
