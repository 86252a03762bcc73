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
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, statuses
from jaxorbit._core.typing import Arrays, Instant, Listed, Numeric, StateVector
from jaxorbit.estimation._noise import noise_axes, with_noise
from jaxorbit.estimation._unknowns import Sigmas, Unknowns, expanded, known_names
from jaxorbit.forces import Thrust
from jaxorbit.propagation import Dynamics, Trajectory, jacobian, parameter, propagate
from jaxorbit.time import seconds_from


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


class Carried(Outcome):
    """An estimate at another time.

    Attributes:
        state: ``(..., 6)`` inertial, km and km/s.
        covariance: ``(..., n, n)`` of the state and then of the parameters.
        mass: kg; None if none was given.
        status: that of the flight.
    """

    state: Array
    covariance: Array
    mass: Array | None
    status: Array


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


def _with_thrust_errors(dynamics: Dynamics) -> Dynamics:
    """Each finite burn gets an ``error`` of zero, so that there is a parameter to vary."""
    forces = [
        force._with(error=np.zeros(3))
        if isinstance(force, Thrust) and force.error is None
        else force
        for force in dynamics.forces
    ]
    return dynamics._with(forces=tuple(forces))


def _burn_sigmas(dynamics: Dynamics, burn_error: Numeric) -> dict[str, Any]:
    share = validate.checked(
        burn_error, "burn_error", lambda x: (x >= 0) & (x < 1), "a share, from 0 to under 1"
    )[..., None]
    sigmas = {}
    for name in known_names(dynamics):
        field = name.partition(".")[2]
        if field == "dv":
            sigmas[name] = share * safe.norm(parameter(dynamics, name)[0])[..., None]
        elif field == "error":
            sigmas[name] = share
    return sigmas


def _with_errors(
    dynamics: Dynamics,
    states: StateVector,
    covariance: Numeric,
    parameters: Sequence[str],
    frame: str,
    consider: Sigmas | None,
    burn_error: Numeric | None,
) -> tuple[Dynamics, Unknowns, Array]:
    """The dynamics, all that is uncertain at the start, and its covariance."""
    given = Unknowns(dynamics, states, parameters)
    start = _initial(covariance, given.start, frame)
    further = [expanded(consider or {}, known_names(dynamics))]
    for name, sigma in further[0].items():
        validate.checked(sigma, f"consider[{name!r}]", np.isfinite, "a finite standard deviation")
    if burn_error is not None:
        dynamics = _with_thrust_errors(dynamics)
        further.append(_burn_sigmas(dynamics, burn_error))
    if not any(further):
        return dynamics, given, start
    names = [*given.shapes, *(name for sigmas in further for name in sigmas)]
    unknowns = Unknowns(dynamics, states, list(dict.fromkeys(names)))
    variances: Any = sum(unknowns.spread(sigmas, 0.0) ** 2 for sigmas in further)
    padding = [(0, 0)] * (start.ndim - 2) + [(0, unknowns.size - given.size)] * 2
    start = namespace(start).pad(start, padding) + variances[..., None] * np.eye(unknowns.size)
    return dynamics, unknowns, start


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
    consider: Sigmas | None = None,
    burn_error: Numeric | None = None,
    noise: Numeric | Listed | None = None,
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
        consider: further standard deviations by name, independent of ``covariance``, such as
            ``{"Drag.cd": 0.3, "Impulse.time": 5.0}``. Each error stays the same all the way.
        burn_error: the standard deviation of each component of every burn, over that burn's size.
        noise: the root of the spectral density of a white acceleration, in km/s per √s: one
            number, or ``(..., 3)`` on the RTN axes. The result does not depend on ``times``.
        **options: for ``jo.propagate``.

    Returns:
        The states and their covariance at each time.
    """
    given = dynamics, states, covariance, parameters, frame, consider, burn_error
    dynamics, unknowns, start = _with_errors(*given)

    def flight(times: Instant) -> tuple[Array, Trajectory]:
        return _linearised(dynamics, unknowns, times, options)

    if noise is not None:
        origin = options.get("start", 0.0)
        found = with_noise(
            flight, dynamics, unknowns.start, start, noise_axes(noise), times, origin
        )
        return Uncertainty(*found, None)
    slopes, path = flight(times)
    status = statuses(path.status, start.sum(axis=(-2, -1)))
    start = start[..., None, :, :] if path.times.ndim else start
    return Uncertainty(path.states, slopes @ start @ slopes.swapaxes(-1, -2), status, None)


@public
def carry(
    dynamics: Dynamics,
    states: StateVector,
    covariance: Numeric,
    time: Instant,
    *,
    parameters: Sequence[str] = (),
    **options: Any,
) -> Carried:
    """Move an estimate to another time, and keep its correlation with the parameters.

    Use it to take a fit to its last observation, from which a prediction's own errors begin.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        states: ``(..., 6)`` inertial, km and km/s.
        covariance: ``(..., n, n)`` of the state, in km and km/s, and then of any ``parameters``.
        time: ``(...,)`` seconds from the epoch, or dates.
        parameters: names such as "Drag.cd".
        **options: for ``jo.propagate``.

    Returns:
        The state, the whole covariance and the mass at that time.
    """
    unknowns = Unknowns(dynamics, states, parameters)
    start = _initial(covariance, unknowns.start, "inertial")
    times = seconds_from(dynamics.epoch, time, "time")[..., None]
    slopes, path = _linearised(dynamics, unknowns, times, options)
    xp = namespace(slopes, start)
    slopes = xp.asarray(slopes)[..., 0, :, :]
    unchanged = np.eye(unknowns.size)[6:] + np.zeros((*slopes.shape[:-2], 1, 1))
    whole = xp.concatenate([slopes, unchanged], axis=-2)
    return Carried(
        path.states[..., 0, :],
        jnp.asarray(whole @ xp.asarray(start) @ whole.mT),
        None if path.mass is None else path.mass[..., 0],
        statuses(path.status, start.sum(axis=(-2, -1))),
    )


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
    consider: Sigmas | None = None,
    burn_error: Numeric | None = None,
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
        consider: further standard deviations by name, independent of ``covariance``, such as
            ``{"Drag.cd": 0.3, "Impulse.time": 5.0}``. Each error stays the same all the way.
        burn_error: the standard deviation of each component of every burn, over that burn's size.
        **options: for ``jo.propagate``.

    Returns:
        The samples' mean and covariance at each time, and their flights.
    """
    given = dynamics, states, covariance, parameters, frame, consider, burn_error
    dynamics, unknowns, start = _with_errors(*given)
    samples = validate.count(samples, "samples", 2, bytes_each=500)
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
