"""Periodic orbits, their stability, and the corrector."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit, repeat
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, nan_unless, statuses
from jaxorbit._core.typing import Numeric
from jaxorbit.status import Status
from jaxorbit.threebody import _shooting
from jaxorbit.threebody._potential import jacobi, ratio_of

MIRRORED = np.array([1, 3])  # y and vx, which are zero where an orbit meets its mirror image
_AT_REST = 1e-8  # nodes that are closer together than this are a Lagrange point, and no orbit
_MIRROR_SEARCH = np.linspace(-0.25, 0.25, 17)  # phases; such points are half a period apart
_MIRROR_ITERATIONS = 12
_ON_MIRROR = 1e-8
_GUESS_WEIGHT = 0.1  # of a distance from the guess, against a gap between segments
_ROUGHLY = 1e-7


class PeriodicOrbit(Outcome):
    """A closed orbit, in scaled units.

    Attributes:
        state: ``(..., 6)`` on the orbit. A named family's is on the xz plane, on the side away
            from the smaller body.
        period: of one circuit.
        jacobi: its Jacobi constant.
        monodromy: ``(..., 6, 6)`` the transition matrix over one period.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    state: Array
    period: Array
    jacobi: Array
    monodromy: Array
    status: Array

    @property
    def stability_indices(self) -> Array:
        """``(..., 2)`` (λ + 1/λ)/2 for the monodromy's two pairs of eigenvalues λ that are not 1.

        The larger in size is first. They are complex numbers; the orbit is stable if both are real
        and between -1 and 1.
        """
        return _indices(self.monodromy)

    @property
    def stability(self) -> Array:
        """``(...,)`` (|λ| + 1/|λ|)/2 for the largest eigenvalue λ. It is 1 for a stable orbit."""
        return _stability(self.monodromy)


@jit
def _indices(monodromy: Array) -> Array:
    # The traces of the matrix and of its square give the indices' sum and their sum of squares.
    total = jnp.trace(monodromy, axis1=-2, axis2=-1) / 2 - 1
    squares = (jnp.sum(monodromy * monodromy.swapaxes(-1, -2), axis=(-2, -1)) + 2) / 4
    difference = jnp.where(total < 0, -1, 1) * jnp.sqrt(2 * squares - total**2 + 0j)
    return safe.stack(total + difference, total - difference) / 2


@jit
def _stability(monodromy: Array) -> Array:
    index = _indices(monodromy)[..., 0]
    return (abs(index - 1) + abs(index + 1)) / 2


def orbit_of(x: Array, m: Array, *inputs: Array) -> PeriodicOrbit:
    """From the corrector's unknowns, which are NaN where it failed."""
    nodes = _shooting.nodes_of(x)
    is_orbit = safe.norm(nodes - nodes[..., :1, :]).max(axis=-1) > _AT_REST
    x = nan_unless(x, is_orbit)
    monodromy = _shooting.monodromy(x, m)
    status = statuses(jnp.where(is_orbit, Status.OK, Status.NO_CONVERGENCE), m, *inputs)
    return PeriodicOrbit(x[..., :6], x[..., -1], jacobi(x[..., :6], m), monodromy, status)


@jit
def _near(x: Array, m: Array, period: Array, guess: Array) -> Array:
    return _GUESS_WEIGHT * safe.join(x[..., :6] - guess, (x[..., -1] - period)[..., None])


@jit
def _of_period(x: Array, m: Array, period: Array, guess: Array, is_mirrored: Array) -> Array:
    """The first node is on the mirror, or else on the plane across the flow through ``guess``."""
    across = jnp.sum((x[..., :6] - guess) * safe.unit(_shooting.rates(guess, m)), axis=-1)
    phase = jnp.where(is_mirrored[..., None], x[..., MIRRORED], safe.stack(across, 0.0))
    return safe.join(phase, (x[..., -1] - period)[..., None])


@jit
def _nearer_to_mirror(times: Array, states: Array, period: Array, m: Array) -> Array:
    slope = _shooting.rates(states, m[..., None])[..., MIRRORED]
    step = safe.divide(jnp.sum(states[..., MIRRORED] * slope, -1), jnp.sum(slope**2, -1))
    return jnp.clip(times - step, -period[..., None] / 2, period[..., None] / 2)


def _mirror_point(state: Array, period: Array, m: Array) -> tuple[Array, Array]:
    """An orbit's point with y = vx = 0 that is nearest in time, and whether there is one."""

    def iterate(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        count, times = carry
        states = _shooting.precisely(state, times, m).states
        return count + 1, _nearer_to_mirror(times, jnp.nan_to_num(states), period, m)

    first = (jnp.array(0), jnp.nan_to_num(period)[..., None] * _MIRROR_SEARCH)
    period = jnp.nan_to_num(period)
    times = repeat(lambda carry: carry[0] < _MIRROR_ITERATIONS, iterate, first, state, m)[1]
    states = _shooting.precisely(state, times, m).states
    is_found = safe.norm(states[..., MIRRORED]) < _ON_MIRROR
    nearest = jnp.argmin(jnp.where(is_found, abs(times), jnp.inf), axis=-1)
    point = jnp.take_along_axis(states, nearest[..., None, None], axis=-2)[..., 0, :]
    is_mirrored = is_found.any(axis=-1)
    return jnp.where(is_mirrored[..., None], point, state), is_mirrored


@public
def correct(state: Numeric, period: Numeric, mass_ratio: Numeric) -> PeriodicOrbit:
    """The periodic orbit of a given period that is near a guess, by multiple shooting.

    The orbit needs no symmetry, and the guess may be at any point of it.

    Args:
        state: ``(..., 6)`` the guess, scaled and in the turning frame.
        period: scaled. It is held.
        mass_ratio: the smaller body's share of the whole mass.

    Returns:
        The orbit. If it is symmetric, its state is the nearest point with y = 0 and vx = 0;
        otherwise it is beside the guess. ``Status.NO_CONVERGENCE`` means that none was found.
    """
    state = validate.vectors(state, 6, "state")
    period, m = validate.positive(period, "period"), ratio_of(mass_ratio)
    shapes = {"state": state.shape[:-1], "period": period.shape, "mass_ratio": m.shape}
    batch = validate.common_shape(shapes)
    state = jnp.broadcast_to(state, (*batch, 6))
    period, m = jnp.broadcast_to(period, batch), jnp.broadcast_to(m, batch)

    guess, span, ratio = lax.stop_gradient((state, period, m))
    x = _shooting.sampled(guess, jnp.nan_to_num(span, posinf=0.0), ratio)
    # The period alone may be met on a neighbouring family, so first close the orbit by the guess.
    x = _shooting.fitted(x, ratio, _near, span, guess, tolerance=_ROUGHLY, limit=20).x
    x = _shooting.closed(x, ratio, _of_period, span, guess, jnp.zeros(batch, bool))
    start, is_mirrored = _mirror_point(x[..., :6], x[..., -1], ratio)
    x = _shooting.sampled(start, jnp.nan_to_num(x[..., -1]), ratio)
    x = _shooting.closed(x, m, _of_period, period, state, is_mirrored)
    return orbit_of(x, m, period, state.sum(axis=-1))
