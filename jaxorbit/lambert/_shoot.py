"""Lambert's problem under any forces."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Instant, Kg, Km, Numeric, Position, Seconds
from jaxorbit.lambert._solve import Solution, solve
from jaxorbit.propagation import Dynamics, Trajectory, propagate
from jaxorbit.status import Status
from jaxorbit.time import seconds_from


@also_spelled(duration="tof")
@public
def shoot(
    dynamics: Dynamics,
    r1: Position,
    r2: Position,
    tof: Seconds,
    *,
    revs: Numeric = 0,
    prograde: Numeric = True,
    long_period: Numeric = False,
    normal: Numeric | None = None,
    mass: Kg | None = None,
    start: Instant = 0.0,
    tolerance: Km = 1e-6,
    **options: Any,
) -> Solution:
    """Like ``solve``, but flown through ``dynamics``, by Newton's method from the two-body answer.

    Args:
        dynamics: the forces, as a ``jo.Dynamics``.
        r1: ``(..., 3)`` the first inertial position, km.
        r2: ``(..., 3)`` the last, km.
        tof: the flight time, s.
        revs: as for ``solve``.
        prograde: as for ``solve``.
        long_period: as for ``solve``.
        normal: as for ``solve``.
        mass: at the start, kg.
        start: the time of ``r1``, in seconds from the epoch or as a date.
        tolerance: the miss allowed at ``r2``, km.
        **options: for ``jo.propagate``.

    Returns:
        The velocities at both ends, km/s.
    """
    guess = solve(r1, r2, tof, dynamics.mu, revs, prograde, long_period, normal)
    start = seconds_from(dynamics.epoch, start, "start")
    times = (start + validate.real(tof))[..., None]
    problem = dynamics, validate.real(r1), times, start, mass

    def path_from(
        v1: Array, dynamics: Dynamics, r1: Array, times: Array, start: Array, mass: Any
    ) -> Trajectory:
        return propagate(dynamics, safe.join(r1, v1), times, mass=mass, start=start, **options)

    def miss(v1: Array, r2: Array, *problem: Any) -> Array:
        return path_from(v1, *problem).states[..., 0, :3] - r2

    fit = gauss_newton(miss, guess.v1, validate.real(r2), *problem, tolerance=tolerance)
    path = path_from(fit.x, *problem)
    status = jnp.where(
        safe.norm(fit.residuals) <= 1.001 * tolerance, Status.OK, Status.NO_CONVERGENCE
    )
    status = jnp.where(guess.ok, jnp.where(path.ok, status, path.status), guess.status).astype(
        jnp.int32
    )
    return Solution(
        nan_unless(fit.x, status == 0), nan_unless(path.states[..., 0, 3:], status == 0), status
    )
