"""Batch least-squares orbit determination."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Kg, StateVector
from jaxorbit.estimation._measurements import Measurements
from jaxorbit.estimation._unknowns import Unknowns
from jaxorbit.propagation import Dynamics, Trajectory, propagate
from jaxorbit.status import Status
from jaxorbit.time import anchored


class Fit(Outcome):
    """The result of ``fit``. Unless ``status`` is OK it holds the best iterate, with no covariance.

    Attributes:
        state: ``(..., 6)`` at the start, km and km/s.
        parameters: the estimated force parameters by name.
        dynamics: the model with those values.
        covariance: of the state and then the parameters, from the measurements' ``sigma``.
        residuals: observed minus computed, one array for each set of measurements.
        weighted_rms: of the residuals over their ``sigma``; near 1 for a good fit.
        status: SINGULAR means that the data do not determine every unknown.
    """

    state: Array
    parameters: dict[str, Array]
    dynamics: Dynamics
    covariance: Array
    residuals: tuple[Array, ...]
    weighted_rms: Array
    iterations: Array
    status: Array


@public
def fit(
    dynamics: Dynamics,
    guess: StateVector,
    measurements: Measurements | Sequence[Measurements],
    *,
    parameters: Sequence[str] = (),
    mass: Kg | None = None,
    max_iterations: int = 30,
    **options: Any,
) -> Fit:
    """Estimate a state, and any force parameters, from observations. Leading axes are a batch.

    Args:
        guess: ``(..., 6)`` in GCRF, km and km/s, at the epoch or at ``start=``.
        measurements: ``Positions``, ``Ranges``, ``AzEl`` or ``RaDec``, or several.
        parameters: names such as "Drag.cd", "SolarPressure.cr" or "Impulse[1].dv".
        mass, options: for ``jo.propagate``.
    """
    sets = (measurements,) if isinstance(measurements, Measurements) else tuple(measurements)
    if not sets or not all(isinstance(m, Measurements) for m in sets):
        raise TypeError(
            "measurements must be one or more of estimation.Measurements, such as Positions."
        )
    sets = anchored(sets, dynamics.epoch)
    unknowns = Unknowns(dynamics, guess, parameters)

    def compare(
        x: Array, dynamics: Dynamics, sets: Any, mass: Any
    ) -> tuple[list[Array], Trajectory]:
        times = [m.times for m in sets]
        model = unknowns.applied(dynamics, x)
        path = propagate(
            model, x[..., :6], namespace(times).concatenate(times), mass=mass, **options
        )
        parts = jnp.split(path.states, np.cumsum([len(t) for t in times])[:-1], axis=-2)
        epoch = dynamics.epoch
        return [
            m.residuals(r, epoch and epoch + m.times) for m, r in zip(sets, parts, strict=True)
        ], path

    def weighted(x: Array, dynamics: Dynamics, sets: Any, mass: Any) -> Array:
        each = [d / m.sigma for d, m in zip(compare(x, dynamics, sets, mass)[0], sets, strict=True)]
        return safe.join(*(m._flat(d) for m, d in zip(sets, each, strict=True)))

    result = gauss_newton(
        weighted, unknowns.start, dynamics, sets, mass, tolerance=1e-2, limit=max_iterations
    )
    differences, path = compare(result.x, dynamics, sets, mass)
    status = jnp.where(
        result.full_rank,
        jnp.where(result.converged, Status.OK, Status.NO_CONVERGENCE),
        Status.SINGULAR,
    )
    status = jnp.where(path.ok, status, path.status).astype(jnp.int32)
    count = sum(m._flat(~jnp.isnan(m.values)).sum(axis=-1) for m in sets)
    return Fit(
        result.x[..., :6],
        unknowns.named(result.x),
        unknowns.applied(dynamics, result.x),
        nan_unless(result.inverse @ result.inverse.swapaxes(-1, -2), status == Status.OK),
        tuple(
            jnp.where(jnp.isnan(m.values), jnp.nan, d)
            for m, d in zip(sets, differences, strict=True)
        ),
        safe.norm(result.residuals) / jnp.sqrt(count),
        result.iterations,
        status,
    )
