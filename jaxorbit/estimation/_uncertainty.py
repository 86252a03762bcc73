"""How errors in the start and in the forces grow."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.results import Outcome, statuses
from jaxorbit._core.typing import Arrays, Instant, Numeric, StateVector
from jaxorbit.estimation._unknowns import Unknowns
from jaxorbit.propagation import Dynamics, Trajectory, jacobian, propagate


class Uncertainty(Outcome):
    """The uncertainty of a flight, in km and km/s.

    Attributes:
        mean: ``(..., T, 6)`` inertial states.
        covariance: ``(..., T, 6, 6)`` on the same axes.
        status: if a sample fails, its status. The statistics are NaN from then on.
        samples: the Monte Carlo flights, on a first axis; else None.
    """

    mean: Array
    covariance: Array
    status: Array
    samples: Trajectory | None
    _rows = ("mean", 1), "covariance"

    @property
    def rtn(self) -> Array:
        """The covariance on the mean orbit's RTN axes; velocities stay inertial."""
        turn = _blocks(frames.rtn(self.mean))
        return turn @ self.covariance @ turn.swapaxes(-1, -2)

    @property
    def sigma_rtn(self) -> Array:
        """Standard deviations ``(..., T, 6)`` on the RTN axes."""
        return jnp.sqrt(jnp.diagonal(self.rtn, axis1=-2, axis2=-1))


def _blocks(rotation: Array, size: int = 6) -> Array:
    matrix = jnp.broadcast_to(jnp.eye(size), (*rotation.shape[:-2], size, size))
    return matrix.at[..., :3, :3].set(rotation).at[..., 3:6, 3:6].set(rotation)


def _initial(covariance: Numeric, x: Arrays, frame: str) -> Array:
    covariance = validate.real(covariance, "covariance")
    size = x.shape[-1]
    if covariance.shape[-2:] != (size, size):
        raise ValueError(
            f"covariance must be (..., {size}, {size}): the state, then the parameters. Got "
            f"{covariance.shape}; make one from deviations with np.diag(sigmas**2)."
        )
    if (known := concrete(covariance)) is not None and np.isfinite(known).all():
        sigma = np.sqrt(abs(np.diagonal(known, axis1=-2, axis2=-1))) + 1e-150
        scaled = known / sigma[..., None] / sigma[..., None, :]
        sound = (
            np.allclose(scaled, scaled.swapaxes(-1, -2))
            and np.linalg.eigvalsh(scaled).min() > -1e-8
        )
        validate.require(sound, "covariance must be symmetric and positive semi-definite")
    if validate.choice(frame, ("inertial", "RTN"), "frame") == "inertial":
        return covariance
    turn = _blocks(frames.rtn(x[..., :6]), size)
    return turn.swapaxes(-1, -2) @ covariance @ turn


def state_root(covariance: Numeric) -> Array:
    """The Cholesky factor of a state's covariance."""
    covariance = _initial(covariance, np.zeros(6), "inertial")
    root = jnp.linalg.cholesky(covariance)
    given = jnp.isfinite(covariance).all(axis=(-2, -1))
    is_definite = (jnp.diagonal(root, axis1=-2, axis2=-1) > 0).all(axis=-1)
    validate.require(
        is_definite | ~given, "covariance must be positive definite, with no zero on its diagonal"
    )
    return root


def _linearised(
    dynamics: Dynamics, unknowns: Unknowns, times: Instant, options: Any
) -> tuple[Array, Trajectory]:
    return jacobian(
        lambda x: propagate(unknowns.applied(dynamics, x), x[..., :6], times, **options),
        unknowns.start,
    )


@public
def sensitivities(
    dynamics: Dynamics,
    states: StateVector,
    times: Instant,
    parameters: Sequence[str],
    **options: Any,
) -> dict[str, Array]:
    """The derivatives of a flight's states by parameters of its forces.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        states: ``(..., 6)`` inertial, km and km/s.
        times: ``(T,)`` seconds from the epoch, or dates.
        parameters: names such as "Drag.cd".
        **options: for ``jo.propagate``.

    Returns:
        For each name, the derivatives ``(..., T, 6, ...)``, with the parameter's own axes last.
    """
    unknowns = Unknowns(dynamics, states, parameters)
    return unknowns.named(_linearised(dynamics, unknowns, times, options)[0])


@public
def linear_covariance(
    dynamics: Dynamics,
    states: StateVector,
    covariance: Numeric,
    times: Instant,
    *,
    parameters: Sequence[str] = (),
    frame: str = "inertial",
    **options: Any,
) -> Uncertainty:
    """Carry a covariance along with the transition matrix.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        states: ``(..., 6)`` inertial, km and km/s.
        covariance: ``(..., n, n)`` of the state, in km and km/s, and then of any ``parameters``.
        times: ``(T,)`` seconds from the epoch, or dates.
        parameters: names such as "Drag.cd".
        frame: the axes of the state's part of ``covariance``: "inertial" or "RTN".
        **options: for ``jo.propagate``.

    Returns:
        The states and their covariance at each time.
    """
    unknowns = Unknowns(dynamics, states, parameters)
    start = _initial(covariance, unknowns.start, frame)[..., None, :, :]
    slopes, path = _linearised(dynamics, unknowns, times, options)
    status = statuses(path.status, start.sum(axis=(-3, -2, -1)))
    return Uncertainty(path.states, slopes @ start @ slopes.swapaxes(-1, -2), status, None)


@public
def monte_carlo(
    dynamics: Dynamics,
    states: StateVector,
    covariance: Numeric,
    times: Instant,
    *,
    samples: int = 1000,
    seed: int = 0,
    parameters: Sequence[str] = (),
    frame: str = "inertial",
    **options: Any,
) -> Uncertainty:
    """Carry a covariance along by Gaussian samples, which are flown as one batch.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        states: ``(..., 6)`` inertial, km and km/s.
        covariance: ``(..., n, n)`` of the state, in km and km/s, and then of any ``parameters``.
        times: ``(T,)`` seconds from the epoch, or dates.
        samples: how many to draw.
        seed: of the draws.
        parameters: names such as "Drag.cd".
        frame: the axes of the state's part of ``covariance``: "inertial" or "RTN".
        **options: for ``jo.propagate``.

    Returns:
        The samples' mean and covariance at each time, and their flights.
    """
    unknowns = Unknowns(dynamics, states, parameters)
    samples = validate.count(samples, "samples", 2, bytes_each=500)
    start = _initial(covariance, unknowns.start, frame)
    sigma = jnp.sqrt(jnp.diagonal(start, axis1=-2, axis2=-1))
    unit = jnp.where(sigma > 0, sigma, 1.0)
    root = jnp.linalg.cholesky(
        start / unit[..., None] / unit[..., None, :] + 1e-12 * jnp.eye(sigma.shape[-1])
    )
    batch = jax.eval_shape(
        lambda x: propagate(dynamics, x[..., :6], times, **options).status, unknowns.start + sigma
    ).shape
    noise = jax.random.normal(jax.random.key(seed), (samples, *batch, sigma.shape[-1], 1))
    x = unknowns.start + sigma * (root @ noise)[..., 0]
    path = propagate(unknowns.applied(dynamics, x), x[..., :6], times, **options)
    mean = path.states.mean(axis=0)
    spread = jnp.einsum("n...i,n...j->...ij", *[path.states - mean] * 2) / (samples - 1)
    return Uncertainty(mean, spread, path.status.max(axis=0), path)
