"""The stable and unstable manifolds of a periodic orbit, and Poincaré sections."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Numeric
from jaxorbit.events import Event
from jaxorbit.propagation import jacobian
from jaxorbit.status import Status
from jaxorbit.threebody import _shooting
from jaxorbit.threebody._flight import propagate
from jaxorbit.threebody._periodic import PeriodicOrbit
from jaxorbit.threebody._potential import ratio_of

_SIGNS = np.array([1.0, -1.0])
_LEAST_INDEX = 1 + 1e-6  # an index nearer to 1 is not told from a stable one


def _has_manifolds(orbit: PeriodicOrbit) -> Array:
    index = orbit.stability_indices[..., 0]
    return (index.imag == 0) & (abs(index.real) > _LEAST_INDEX)


@jit
def _eigenvectors(monodromy: Array, indices: Array) -> Array:
    """``(..., 2, 6)`` for the largest eigenvalue and its reciprocal, each with a positive x.

    The factors of the characteristic polynomial for the other five eigenvalues leave only the
    wanted direction. Unlike ``eig``, that runs on a GPU and has a derivative.
    """
    largest, other = (indices.real[..., k, None, None, None] for k in range(2))
    eigenvalue = largest + jnp.sign(largest) * safe.sqrt(largest**2 - 1)
    matrices, one = jnp.stack([monodromy, jnp.linalg.inv(monodromy)], axis=-3), np.eye(6)
    projector = (matrices - one) @ (matrices - one) @ (matrices - one / eigenvalue)
    projector = (matrices @ matrices - 2 * other * matrices + one) @ projector
    column = jnp.argmax(jnp.sum(projector**2, axis=-2), axis=-1)
    vectors = jnp.take_along_axis(projector, column[..., None, None], axis=-1)[..., 0]
    return safe.unit(vectors) * jnp.where(vectors[..., :1] < 0, -1, 1)


@jit
def _displaced(states: Array, matrices: Array, vectors: Array, phases: Array, size: Array) -> Array:
    """``states`` and ``matrices`` are at each phase ahead of the start, and then behind it."""
    states = states.reshape(*states.shape[:-2], 2, -1, 6)
    matrices = matrices.reshape(*states.shape, 6)
    points = jnp.where((phases <= 0.5)[:, None], states[..., 0, :, :], states[..., 1, :, :])
    # Each direction is carried the way that it grows, so that its errors shrink.
    directions = safe.apply(matrices, vectors[..., None, :])
    directions = safe.divide(directions, safe.norm(directions[..., :3])[..., None])
    offsets = _SIGNS[:, None, None] * directions[..., None, :, :]
    return points[..., None, None, :, :] + size[..., None, None, None, None] * offsets


def _phases(given: int | Numeric) -> Any:
    if isinstance(given, int | np.integer):
        return np.arange(validate.count(given, "phases", 1)) / given
    phases = validate.checked(given, "phases", lambda x: (x >= 0) & (x <= 1), "from 0 to 1")
    if phases.ndim != 1:
        raise ValueError(f"phases must be a count or have shape (P,); got shape {phases.shape}.")
    return phases


@public
def manifold_states(
    orbit: PeriodicOrbit, mass_ratio: Numeric, *, phases: int | Numeric = 50, size: Numeric = 1e-5
) -> Array:
    """States on the unstable and stable manifolds, close to the orbit.

    Args:
        orbit: one or a batch.
        mass_ratio: the smaller body's share of the whole mass.
        phases: ``(P,)`` shares of the period after ``orbit.state``; or a count of even ones.
        size: the scaled distance from the orbit.

    Returns:
        Scaled states ``(..., 2, 2, P, 6)``: the unstable manifold and then the stable one; the side
        that is towards +x at ``orbit.state`` and then the other. They are NaN for a member of a
        batch that is stable, or whose largest eigenvalues are complex.
    """
    if not isinstance(orbit, PeriodicOrbit):
        raise TypeError(f"orbit must be a PeriodicOrbit, as from threebody.correct; got {orbit!r}.")
    m, phases, size = ratio_of(mass_ratio), _phases(phases), validate.positive(size, "size")
    exists = _has_manifolds(orbit)
    validate.require(
        exists | (exists.ndim > 0),
        "This orbit has no real eigenvalue beyond 1 in size, and so no manifold of this kind. "
        "Look at its status and its stability_indices",
    )
    times = jnp.nan_to_num(orbit.period)[..., None] * jnp.concatenate([phases, phases - 1])
    matrices, path = jacobian(lambda x: _shooting.precisely(x, times, m), orbit.state)
    monodromy = jnp.where(exists[..., None, None], orbit.monodromy, np.eye(6))
    vectors = _eigenvectors(monodromy, orbit.stability_indices)
    return nan_unless(_displaced(path.states, matrices, vectors, phases, size), exists)


@public
def manifolds(
    orbit: PeriodicOrbit,
    times: Numeric,
    mass_ratio: Numeric,
    *,
    phases: int | Numeric = 50,
    size: Numeric = 1e-5,
    **options: Any,
) -> Any:
    """Fly the unstable manifold forward and the stable one backward, as one batch.

    Args:
        orbit: one or a batch.
        times: ``(T,)`` scaled and not negative. The stable manifold is flown to their negatives.
        mass_ratio: the smaller body's share of the whole mass.
        phases: as for ``manifold_states``.
        size: as for ``manifold_states``.
        **options: for ``propagate``, such as ``events`` and ``radii``.

    Returns:
        The result of ``propagate``, with the batch ``(..., 2, 2, P)`` of ``manifold_states``. An
        orbit that has no manifold gives ``Status.NO_SOLUTION``.
    """
    times = validate.non_negative(times, "times")
    starts = manifold_states(orbit, mass_ratio, phases=phases, size=size)
    signed = _SIGNS[:, None, None, None] * jnp.atleast_1d(times)[..., None, None, None, :]
    path = propagate(starts, signed, ratio_of(mass_ratio)[..., None, None, None], **options)
    lacks = (orbit.ok & ~_has_manifolds(orbit))[..., None, None, None]
    return path._replace(status=jnp.where(lacks, Status.NO_SOLUTION, path.status))


class Section(Outcome):
    """Where flights cross a surface, in order of time, in scaled units and padded with NaN.

    Attributes:
        times: ``(..., K)`` of each crossing.
        states: ``(..., K, 6)`` at those times.
        number: ``(...,)`` how many there are.
        status: ``(...,)`` ``Status.EVENT_LIMIT`` if the surface's ``max_count`` ended a flight.
    """

    times: Array
    states: Array
    number: Array
    status: Array
    _rows = (("states", 1), "times")
    _padded = "times"


@public
def section(
    states: Numeric, span: Numeric, mass_ratio: Numeric, surface: Event, **options: Any
) -> Section:
    """A Poincaré section of a batch of flights.

    Args:
        states: ``(..., 6)`` scaled, in the turning frame.
        span: ``(...,)`` the scaled time to fly; negative is backward.
        mass_ratio: the smaller body's share of the whole mass.
        surface: a ``Plane``, a ``Periapsis`` or a ``jo.events.Custom``.
        **options: for ``propagate``.
    """
    span = validate.real(span, "span")
    path = propagate(states, span[..., None], mass_ratio, events=[surface], **options)
    found = path.events[0]
    return Section(found.times, found.states, found.number, path.status)
