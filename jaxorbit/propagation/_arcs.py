"""One program for all the arcs of a sequence, in which each lane has its own events and burn."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, flatten_batch, ranks
from jaxorbit._core.ode.solve import Solution, integrate
from jaxorbit._core.ode.system import Root
from jaxorbit._core.typing import Arrays, Km, Numeric
from jaxorbit.events import Event
from jaxorbit.forces import Needs, Surroundings, Thrust
from jaxorbit.propagation._dynamics import Dynamics
from jaxorbit.propagation._motion import Cartesian


class Gated(Event):
    """A terminal event that stops only the lanes for which it is on."""

    event: Event
    is_on: Numeric

    def __init__(self, event: Event, is_on: Numeric) -> None:
        super().__init__(direction=event.direction, terminal=True)
        self._set(event=event, is_on=is_on)

    @property
    def _root(self) -> Root:
        return self.event._root

    @property
    def _needs(self) -> Needs:
        return self.event._needs

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        return jnp.where(self.is_on > 0, self.event._value(t, state, mass, around), 1.0)


@jit(internal=True)
def _prepared(motion: Cartesian) -> Cartesian:
    return motion.prepared()


class Arcs(Model):
    """A force model for a flat batch. Its last terms are places for burns, which are metered."""

    motion: Cartesian

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        span: tuple[float, float],
        events: Sequence[Gated],
        burns: Sequence[Thrust],
        batch: tuple[int, ...],
        *,
        mass: Arrays | None,
        min_altitude: Km | None,
    ) -> Self:
        """``events`` and ``burns`` are examples of their kinds."""
        burning = dynamics.with_forces(*burns) if burns else dynamics
        motion = burning._reaching(*span, events)._motion(
            mass=mass, events=tuple(events), min_altitude=min_altitude
        )
        metered = tuple(range(len(dynamics.forces), len(burning.forces)))
        arcs = cls(_prepared(motion._with(metered=metered, events=())))
        return arcs._with_own(lambda leaf, rank: flatten_batch(leaf, rank, batch))

    def _with_own(self, change: Any) -> Self:
        """With ``change(leaf, rank)`` for each leaf that differs among the members."""
        leaves, tree = jax.tree.flatten(self)
        pairs = zip(leaves, ranks(self), strict=True)
        changed = [
            x if rank is None or np.ndim(x) == rank else change(x, rank) for x, rank in pairs
        ]
        return jax.tree.unflatten(tree, changed)

    def of_members(self, members: Arrays) -> Self:
        return self._with_own(lambda leaf, _: jnp.asarray(leaf)[members])

    def coordinates(self, state: Array, mass: Array) -> Array:
        """The integrator's: the state, perhaps the mass, and perhaps the delta-v of the burns."""
        further = [mass[:, None], jnp.zeros(1)]
        return safe.join(state, *further[: self.motion.spends_mass + bool(self.motion.metered)])

    def parts(self, y: Array, mass: Array) -> tuple[Array, Array, Array]:
        """The state, the mass and the delta-v. ``mass`` is that at the start."""
        mass = y[..., 6] if self.motion.spends_mass else mass + 0 * y[..., 0]
        return y[..., :6], mass, y[..., 7] if self.motion.metered else jnp.zeros_like(mass)

    def fly(
        self,
        y: Array,
        mass: Array,
        times: Array,
        events: Sequence[Gated],
        burns: Sequence[Thrust],
        **settings: Any,
    ) -> Solution:
        """``settings`` are those of ``integrate``."""
        terms = list(self.motion.terms)
        for place, burn in zip(self.motion.metered, burns, strict=True):
            terms[place] = terms[place]._with(force=burn)
        own_mass = None if self.motion.mass is None else mass
        motion = self.motion._with(terms=tuple(terms), events=tuple(events), mass=own_mass)
        return integrate(motion, y, times, internal=True, **settings)
