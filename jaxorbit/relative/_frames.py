"""Relative states from inertial ones, and back."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.typing import RelativeState, StateVector
from jaxorbit.frames import rtn


def _frame(target: Array) -> tuple[Array, Array, Array]:
    """The RTN axes, their spin vector, and the target's radius and its rate, along x."""
    axes = rtn(target)
    radius = safe.norm(target[..., :3])
    velocity = safe.apply(axes, target[..., 3:])
    own = safe.stack(radius, 0.0, 0.0, velocity[..., 0], 0.0, 0.0)
    return axes, safe.stack(0.0, 0.0, velocity[..., 1] / radius), own


def _to_arcs(position: Array, radius: Array) -> Array:
    x, y, z = jnp.moveaxis(position, -1, 0)
    return safe.stack(
        safe.norm(position), radius * safe.atan2(y, x), radius * safe.atan2(z, safe.hypot(x, y))
    )


def _from_arcs(arcs: Array, radius: Array) -> Array:
    size = arcs[..., 0]
    along = arcs[..., 1] / radius
    across = arcs[..., 2] / radius
    return size[..., None] * safe.stack(
        jnp.cos(along) * jnp.cos(across), jnp.sin(along) * jnp.cos(across), jnp.sin(across)
    )


def _mapped(function: Callable[[Array, Array], Array], state: Array, own: Array) -> Array:
    return safe.join(
        *jax.jvp(function, (state[..., :3], own[..., 0]), (state[..., 3:], own[..., 3]))
    )


@public
def from_inertial(chaser: StateVector, target: StateVector, *, curvilinear: bool = False) -> Array:
    """A chaser as the target sees it.

    Args:
        chaser: ``(..., 6)`` inertial, km and km/s.
        target: ``(..., 6)`` inertial, km and km/s.
        curvilinear: whether x is the difference of radii, and y and z are arcs at the target's
            radius. The linear equations then hold much farther along the track.

    Returns:
        Relative states ``(..., 6)``, km and km/s.
    """
    chaser = validate.vectors(chaser, 6, "chaser")
    axes, spin, own = _frame(validate.vectors(target, 6, "target"))
    r = safe.apply(axes, chaser[..., :3])
    state = safe.join(r, safe.apply(axes, chaser[..., 3:]) - jnp.cross(spin, r))
    return (_mapped(_to_arcs, state, own) if curvilinear else state) - own


@public
def to_inertial(states: RelativeState, target: StateVector, *, curvilinear: bool = False) -> Array:
    """The inverse of ``from_inertial``.

    Args:
        states: ``(..., 6)`` relative, km and km/s.
        target: ``(..., 6)`` inertial, km and km/s.
        curvilinear: as for ``from_inertial``.

    Returns:
        The chaser's inertial states ``(..., 6)``, km and km/s.
    """
    axes, spin, own = _frame(validate.vectors(target, 6, "target"))
    state = validate.vectors(states, 6, "states") + own
    state = _mapped(_from_arcs, state, own) if curvilinear else state
    back = axes.swapaxes(-1, -2)
    r = state[..., :3]
    return safe.join(safe.apply(back, r), safe.apply(back, state[..., 3:] + jnp.cross(spin, r)))
