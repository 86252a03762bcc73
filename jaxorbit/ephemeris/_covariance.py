"""The covariances of an ephemeris: their axes, and their values between the tabulated times.

The two nearest are carried to the wanted time by transition matrices, and their mean is taken with
linear weights. That is positive definite, and the errors of the two matrices
cancel to first order. Process noise between the two times is shared out by the same weights.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import constants, frames
from jaxorbit._core import validate
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math.runge_kutta import rk4_step
from jaxorbit.time import Epoch

LOCAL_AXES = ("RTN", "TNW")
_ARC = 0.04  # rad of the orbit, in a step of the transition matrix
_QUICKEST = 700.0  # s in which a low orbit turns by a radian, for states that are not known
_ROUNDING = 1e-4  # of a correlation, as files round it


def is_definite(matrices: np.ndarray) -> np.ndarray:
    """Whether each is symmetric and has no negative variance, to within a file's rounding."""
    variances = np.diagonal(matrices, axis1=-2, axis2=-1)
    sigmas = np.sqrt(np.where(variances > 0, variances, np.finfo(float).eps ** 4))
    correlations = np.nan_to_num(matrices / sigmas[..., None] / sigmas[..., None, :])
    is_symmetric = abs(correlations - correlations.mT).max(axis=(-2, -1)) < _ROUNDING
    return is_symmetric & (np.linalg.eigvalsh(correlations)[..., 0] > -_ROUNDING)


def checked_covariances(given: Any, times: Any) -> Any:
    matrices = validate.real(given, "covariance")
    if times.ndim != 1 or not len(times) or matrices.shape != (len(times), 6, 6):
        raise ValueError(
            "covariance must be (K, 6, 6), with one matrix for each time; "
            f"got {matrices.shape} for times {times.shape}."
        )
    validate.require(times[1:] > times[:-1], "The times must ascend with no repeats")
    if (known := concrete(matrices)) is not None and not (is_good := is_definite(known)).all():
        raise ValueError(
            f"covariance[{is_good.argmin()}] is not symmetric and positive semi-definite. It must "
            "hold variances, in km and km/s."
        )
    return _symmetric(matrices)


def _from_gcrf(axes: str, states: Any, dates: Epoch) -> Any:
    """The matrices ``(..., 6, 6)`` that turn a change in ``states``, which are on GCRF axes."""
    xp = namespace(states, dates)
    if axes not in LOCAL_AXES:
        return xp.asarray(frames.transform(np.eye(6), "GCRF", axes, dates[..., None])).mT
    r, v = states[..., :3], states[..., 3:]
    first, normal = r if axes == "RTN" else v, xp.cross(r, v)
    rows = xp.stack([first, xp.cross(normal, first), normal], axis=-2)
    # As in CCSDS messages, velocities are only turned, and not taken against the moving axes.
    return xp.kron(np.eye(2), rows / xp.linalg.norm(rows, axis=-1, keepdims=True))


def turned(matrices: Any, source: str, target: str, states: Any, dates: Epoch) -> Any:
    """Between any of ``frames.FRAMES`` and ``LOCAL_AXES``. Only the latter read ``states``."""
    if source == target:
        return matrices
    before, after = (_from_gcrf(axes, states, dates) for axes in (source, target))
    turn = after @ namespace(before).linalg.inv(before)
    return _symmetric(turn @ matrices @ turn.mT)


def _symmetric(matrices: Any) -> Any:
    return (matrices + matrices.mT) / 2


def _gravity(center: str) -> np.ndarray:
    """mu and J2 R²; the motion about a centre that is no known body is taken as straight."""
    if center not in constants.BODIES:
        return np.zeros(2)
    body = constants.body(center)
    return np.array([body.mu, constants.EARTH_J2 * body.radius**2 * (center == "earth")])


def steps_between(times: Any, states: Any, center: str) -> int:
    """For the transition matrix over the widest gap; a power of two, to share programs."""
    if (times := concrete(times)) is None:
        raise TypeError("The times of a covariance must be plain numbers, and not traced.")
    radian, mu = _QUICKEST, _gravity(center)[0]
    if (known := concrete(states)) is not None and np.isfinite(known).any():
        radius = np.nanmin(np.linalg.norm(known[:, :3], axis=1))
        radian = np.sqrt(radius**3 / mu) if mu and radius else np.inf
    return 2 ** int(np.ceil(np.log2(max(np.diff(times).max(initial=0.0) / radian / _ARC, 1.0))))


def _potential(r: Array, gravity: Array) -> Array:
    square = r @ r
    return (
        gravity[0] / jnp.sqrt(square) * (1 + gravity[1] / square * (0.5 - 1.5 * r[2] ** 2 / square))
    )


@jit(static=["steps"])
def _transitions(states: Array, seconds: Array, gravity: Array, steps: int) -> Array:
    """``(n, 6, 6)`` from each state, under the central pull and J2."""

    def rates(y: Array) -> Array:
        return jnp.concatenate([y[3:], jax.grad(_potential)(y[:3], gravity)])

    def flown(state: Array, seconds: Array) -> Array:
        return lax.fori_loop(0, steps, lambda _, y: rk4_step(rates, y, seconds / steps), state)

    return jax.vmap(jax.jacfwd(flown))(states, seconds)


def blended(times: Any, matrices: Any, t: Any, states: Any, center: str, steps: int) -> Any:
    """At the times ``t`` ``(n,)`` of ``states``. Everything is on GCRF axes."""
    xp = namespace(matrices, t, states)
    times, matrices = xp.asarray(times), xp.asarray(matrices)
    before = xp.clip(xp.searchsorted(times, t, side="right") - 1, 0, max(len(times) - 2, 0))
    rows = xp.stack([before, xp.minimum(before + 1, len(times) - 1)])
    first, last = times[rows]
    share = xp.clip((t - first) / xp.where(last > first, last - first, 1.0), 0.0, 1.0)
    weights = xp.stack([1 - share, share])[..., None, None]
    away = _transitions(xp.tile(states, (2, 1)), (times[rows] - t).ravel(), _gravity(center), steps)
    back = xp.linalg.inv(xp.asarray(away)).reshape(2, -1, 6, 6)
    # The matrix after a flight's end is NaN, which must not spoil the last good one.
    known = xp.where((weights == 0) & xp.isnan(matrices[rows]), 0.0, matrices[rows])
    return _symmetric(xp.sum(weights * (back @ known @ back.mT), axis=0))
