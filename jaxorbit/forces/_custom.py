"""Forces that users write."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.backend.closure import Closure, capture
from jaxorbit._core.math import lanes
from jaxorbit._core.model import ranks, shared
from jaxorbit.forces._context import Context, Needs
from jaxorbit.forces._term import Switches, Term


class Custom(Term):
    """The acceleration ``function(t, state, mass)``, or ``function(t, state, mass, params)``.

    It is written for one point: ``t`` in seconds from the epoch, ``state`` ``(6,)`` in km and
    km/s, ``mass`` in kg (NaN if none was given), and a result ``(3,)`` in km/s² in the frame of the
    states. The batch shares ``params``, any pytree, such as a neural network's weights.
    """

    _function: Closure = shared()

    def __init__(self, function: Callable[..., Any], params: Any = None) -> None:
        usage = "acceleration(t, state, mass[, params])"
        self._set(_function=capture(function, params, [(), (6,), ()], (3,), usage))

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        return context.call(self._function)


class Force(Term):
    """Subclass this for a force with per-orbit parameters.

    The subclass is a frozen dataclass. Each field is one number for an orbit, and may be given as
    an array over the batch::

        class Push(forces.Force):
            size: float

            def acceleration(self, t, state, mass):
                return self.size * state[3:] / jnp.linalg.norm(state[3:])
    """

    def acceleration(self, t: Array, state: Array, mass: Array) -> Array:
        """Acceleration ``(3,)`` in km/s² at one time (s), inertial state ``(6,)`` and mass (kg)."""
        raise NotImplementedError(
            f"{type(self).__name__} must define acceleration(t, state, mass)."
        )

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        leaves, tree = jax.tree.flatten(self)

        def one(own: list[Array], point: Array) -> Array:
            result = jnp.asarray(
                jax.tree.unflatten(tree, own).acceleration(point[0], point[1:7], point[7])
            )
            if result.shape != (3,):
                raise ValueError(
                    f"acceleration must return shape (3,); it returned {result.shape}."
                )
            return result

        axes = [None if rank is None else -1 for rank in ranks(self)]
        points = lanes.join(context.t, context.r, context.v, context.mass)
        return jax.vmap(jax.vmap(one, (axes, -1), -1), (None, 0))(leaves, points)
