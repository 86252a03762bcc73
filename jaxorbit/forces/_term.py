"""What the propagator asks of a force."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.model import Model
from jaxorbit._core.ode.system import Root
from jaxorbit._core.typing import Numeric
from jaxorbit.forces._context import Context, Needs, World
from jaxorbit.status import Status
from jaxorbit.time import Epoch, anchored

OUT_OF_PROPELLANT = Root(status=Status.OUT_OF_PROPELLANT, guard=True)
_LEAST_MASS = 1e-6  # kg, kept back since no engine can push no mass


def propellant(context: Context, dry_mass: Numeric) -> Array:
    """What is left to burn."""
    return context.mass - jnp.maximum(dry_mass, _LEAST_MASS)


class Switches(NamedTuple):
    """A force's own share of the integrator's discrete state."""

    passed: Array
    sides: Array


class Term(Model):
    """Base of all forces. Its methods work in lane layout; see ``_core.math.lanes``."""

    @property
    def _needs(self) -> Needs:
        return Needs()

    def _bound(self, epoch: Epoch | None) -> Self:
        """The force as it joins a Dynamics, with any dates in it as seconds from the epoch."""
        return anchored(self, epoch)

    def _prepare(self) -> Self:
        """Do the work that is the same for every step."""
        return self

    def _acceleration(self, context: Context, switches: Switches) -> Array | None:
        raise NotImplementedError

    def _mass_rate(self, context: Context, switches: Switches) -> Array | None:
        return None

    def _push(self, context: Context, switches: Switches) -> Array:
        """For a finite burn: the size of its acceleration."""
        raise NotImplementedError

    def _damping_rate(self, context: Context) -> Array | None:
        """For a force that is -rate times the air velocity: that rate, per second."""
        return None

    def _breaks(self) -> list[Array]:
        return []

    def _jump(self, context: Context, crossed: Array, direction: Array) -> tuple[Array, Any] | None:
        """The velocity and mass after the breaks marked in ``crossed``."""
        return None

    def _jump_status(self, context: Context, crossed: Array, direction: Array) -> Array | None:
        """Why ``_jump`` has no single answer; OK where it has."""
        return None

    def _roots(self, world: World) -> tuple[Root, ...]:
        return ()

    def _root_values(self, context: Context) -> list[Array]:
        return []

    def _next_knot(self, world: World, t: Array, direction: Array) -> Numeric:
        return jnp.inf

    def _window(self, world: World) -> tuple[Numeric, Numeric]:
        return -jnp.inf, jnp.inf

    def _review(self, mjd: Any) -> None:
        """Warn about the dates that are about to be flown."""
