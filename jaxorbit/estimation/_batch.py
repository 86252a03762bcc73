"""Batch least-squares orbit determination."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit, repeat
from jaxorbit._core.backend.tracing import has_tracer, held
from jaxorbit._core.math import safe
from jaxorbit._core.model import batch_shapes
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Instant, Kg, Numeric, StateVector
from jaxorbit.estimation import _corrections
from jaxorbit.estimation._corrections import Iterate, Linearised, Problem
from jaxorbit.estimation._measurements import Measurements
from jaxorbit.estimation._review import review_fit
from jaxorbit.estimation._tracking import Residuals, Tracking, as_sets
from jaxorbit.estimation._uncertainty import state_root
from jaxorbit.estimation._unknowns import Sigmas, Unknowns, biases, expanded, known_names
from jaxorbit.propagation import Dynamics, Trajectory, jacobian, propagate
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

# A weighted RMS over this, with misses beyond the linear range, is of some other orbit.
_ASTRAY = 100.0


class Fit(Outcome):
    """The result of ``fit``. Unless ``status`` is OK it holds the best iterate, with no covariance.

    Attributes:
        state: ``(..., 6)`` at the start, km and km/s.
        parameters: the estimated force parameters and biases by name.
        dynamics: the model with those values.
        covariance: of the state, the force parameters and then the biases, each in the order asked
            for. It follows from the measurements' ``sigma``, the priors and what is considered.
        residuals: observed minus computed, one array for each set of measurements.
        weighted_rms: of the residuals that were kept, over their ``sigma``; near 1 for a good fit.
        iterations: how many flights were made.
        status: SINGULAR means that the data do not determine every unknown. POOR_FIT means that
            the orbit misses them by 100 sigmas and by 0.2 % of its size.
    """

    state: Array
    parameters: dict[str, Array]
    dynamics: Dynamics
    covariance: Array
    residuals: tuple[Array, ...]
    weighted_rms: Array
    iterations: Array
    status: Array

    @property
    def rejected(self) -> tuple[Array, ...]:
        """For each set, a mask like its values that is true for the outliers left out."""
        return self.residuals.rejected  # type: ignore[attr-defined]


def table_residuals(tracking: Tracking, states: Array, shifts: Array, basis: Array) -> Array:
    """``shifts`` ``(..., 1 or N, P)`` are how far the unknowns have moved."""
    return jnp.where(tracking.seen, tracking.residuals(states) - biases(basis, shifts), 0.0)


def _linearised(
    tracking: Tracking, path: Trajectory, slopes: Array, shifts: Array, basis: Array
) -> Linearised:
    def change(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(
            lambda x: table_residuals(tracking, x, shifts[..., None, :], basis),
            (states,),
            (direction,),
        )

    states = path.states
    sizes = jnp.repeat(safe.norm(states.reshape(*states.shape[:-1], 2, 3)), 3, axis=-1)
    directions = jnp.concatenate([slopes, sizes[..., None] * np.eye(6)], axis=-1)
    residuals, changes = jax.vmap(change, -1, (None, -1))(directions)
    dynamic = slopes.shape[-1]
    matrix = safe.join(changes[..., :dynamic], -basis)
    usable = tracking.seen & jnp.isfinite(residuals + matrix.sum(axis=-1))
    batch = residuals.shape[:-2]
    return Linearised(
        jnp.where(usable, residuals, 0.0).reshape(*batch, -1),
        jnp.where(usable[..., None], matrix, 0.0).reshape(*batch, -1, matrix.shape[-1]),
        jnp.where(usable, safe.norm(changes[..., dynamic:]), 0.0).reshape(*batch, -1),
        usable.reshape(*batch, -1),
        jnp.broadcast_to(path.status, batch),
    )


@jit
def _problem(
    tracking: tuple[Array, Array, Array],
    guess: Array,
    root: Array | None,
    priors: Array,
    settings: dict[str, Any],
) -> Problem:
    """``root`` is that of the state's covariance, and a prior of zero holds its unknown."""
    times, seen, sigma = tracking
    size = guess.shape[-1]
    information = safe.divide(1.0, priors)[..., None] * np.eye(size)
    if root is not None:
        block = jnp.linalg.inv(root)
        information += jnp.pad(block, [(0, 0)] * (block.ndim - 2) + [(0, size - 6)] * 2)
    return Problem(
        guess=guess,
        information=information,
        free=priors != 0,
        seen=seen.reshape(*seen.shape[:-2], -1),
        sigma=sigma.reshape(*sigma.shape[:-2], -1),
        distance=jnp.repeat(abs(times - settings.pop("start")[..., None]), seen.shape[-1], axis=-1),
        **settings,
    )


@jit
def _conclusion(problem: Problem, last: Iterate, considered: Array) -> tuple[Array, ...]:
    """The status, the covariance, the weighted RMS, and the residuals with those dropped."""
    best = last.linearised
    status = jnp.where(last.converged, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(last.solution.full_rank | last.is_rough, status, Status.SINGULAR)
    unusable = (problem.seen & ~best.usable).any(axis=-1) | ~jnp.isfinite(last.solution.size)
    status = jnp.where(unusable, Status.INVALID_INPUT, status)
    # A stop at an event is no failure of the flight, but leaves later observations unexplained.
    status = jnp.where(best.status <= Status.EVENT, status, best.status)
    status = jnp.where(unusable & (best.status == Status.EVENT), Status.NO_SOLUTION, status)
    gain = last.solution.gain
    weighted = last.weights[..., None] * best.jacobian
    felt = gain[..., : weighted.shape[-2]] @ weighted * considered[..., None, :]
    covariance = gain @ gain.swapaxes(-1, -2) + felt @ felt.swapaxes(-1, -2)
    kept = last.weights > 0
    miss = safe.norm(kept * best.residuals / problem.sigma)
    rms = miss / jnp.sqrt(kept.sum(axis=-1))
    linear_range = _corrections.NEAR * safe.norm(kept * best.reach / problem.sigma)
    is_astray = (rms > _ASTRAY) & (miss > linear_range)
    status = jnp.where((status == Status.OK) & is_astray, Status.POOR_FIT, status)
    return (
        status.astype(jnp.int32),
        nan_unless(covariance, status == Status.OK),
        rms,
        jnp.where(best.usable, best.residuals, jnp.nan),
        best.usable & ~kept & ~last.is_rough[..., None],
    )


def outlier_threshold(reject: Numeric | None) -> Any:
    if reject is None:
        return np.float64(math.inf)
    if isinstance(reject, bool):
        raise TypeError("reject is a number of standard deviations, such as 4.0, or None.")
    return validate.checked(reject, "reject", lambda x: x > 1, "over 1 standard deviation")


def batch_shape(
    dynamics: Dynamics, tracking: Tracking, vectors: dict[str, Any], numbers: dict[str, Any]
) -> tuple[int, ...]:
    """Of all the inputs together. The measurements may batch in any of their fields."""
    states = jax.ShapeDtypeStruct((len(tracking.times), 6), float)
    shapes = {"measurements": jax.eval_shape(tracking.residuals, states).shape[:-2]}
    shapes |= {"sigma": tracking.sigma.shape[:-2]} | batch_shapes(dynamics)
    shapes |= {name: x.shape[:-1] for name, x in vectors.items()}
    return validate.common_shape(shapes | {name: np.shape(x) for name, x in numbers.items()})


@public
def fit(
    dynamics: Dynamics,
    guess: StateVector,
    measurements: Measurements | Sequence[Measurements],
    *,
    parameters: Sequence[str] | Sigmas = (),
    covariance: Numeric | None = None,
    consider: Sigmas | None = None,
    reject: Numeric | None = None,
    mass: Kg | None = None,
    start: Instant = 0.0,
    max_iterations: int = 30,
    **options: Any,
) -> Fit:
    """Estimate a state, force parameters and biases by weighted least squares.

    A guess that misses by more than a few tens of km is first fitted to the nearest observations,
    and then to a longer and longer arc. Leading axes of any input are a batch of separate fits.
    A weighted RMS over 3 gives a warning that names the likely cause.

    Args:
        dynamics: the forces, with the first values of their parameters.
        guess: ``(..., 6)`` in the GCRF at ``start``, km and km/s.
        measurements: a set, such as ``Ranges`` or ``Positions``, or several.
        parameters: names such as "Drag.cd", "Impulse[1].dv" or, for a station's bias,
            "Kumsan.Ranges.bias"; "Kumsan.Ranges.drift" is its rate from the first observation on. A
            star stands for any text, as in "*.bias". A mapping gives each a prior: a standard
            deviation about its first value, which may be ``inf``, or 0 to hold one component.
        covariance: ``(..., 6, 6)`` of the guess in km and km/s, to use it as a prior.
        consider: standard deviations by name, of parameters that are held but uncertain. They
            widen the covariance and leave the estimate as it is.
        reject: leave out what misses by over this many times its ``sigma``. If the residuals as a
            whole are wider than their ``sigma``, the limit widens with them.
        mass: kg, for the forces that need it.
        start: the time of the state, in seconds from the epoch or as a date.
        max_iterations: the most, not counting those that bring a rough guess near.
        **options: for ``jo.propagate``, such as ``rtol``.

    Returns:
        The estimate with its covariance, and the residuals of each set. Its derivatives by the
        inputs are those of the linearised problem.

    Examples:
        >>> dynamics = jo.Dynamics(jo.forces.Zonal())
        >>> truth, times = np.array([7000.0, 0, 0, 0, 6.0, 4.5]), np.arange(0.0, 6000.0, 200.0)
        >>> seen = np.array(jo.propagate(dynamics, truth, times).states[:, :3])
        >>> seen[7, 0] += 5.0
        >>> positions = jo.estimation.Positions(times, seen, sigma=0.01)
        >>> found = jo.estimation.fit(dynamics, 1.001 * truth, positions, reject=4.0)
        >>> np.argwhere(found.rejected[0]).tolist(), bool(abs(found.state - truth).max() < 1e-4)
        ([[7, 0]], True)
    """
    sets = as_sets(measurements, dynamics.epoch)
    names = known_names(dynamics, sets)
    priors = expanded(parameters, names)
    considered = expanded(consider or {}, names)
    if both := [name for name in considered if name in priors]:
        raise ValueError(f"{both[0]} is both estimated and considered; leave it out of one.")
    for name, sigma in considered.items():
        validate.checked(sigma, f"consider[{name!r}]", np.isfinite, "a finite standard deviation")
    unknowns = Unknowns(dynamics, guess, [*priors, *considered], sets)
    tracking = Tracking.of(sets, dynamics)
    basis = unknowns.bias_basis(tracking)
    start = seconds_from(dynamics.epoch, start, "start")
    problem = _problem(
        (tracking.times, tracking.seen, tracking.sigma),
        unknowns.start,
        None if covariance is None else state_root(covariance),
        unknowns.spread(priors | dict.fromkeys(considered, np.float64(0.0)), math.inf),
        {
            "start": start,
            "is_bias": np.arange(unknowns.size) >= unknowns.dynamic,
            "reject": outlier_threshold(reject),
            "limit": validate.count(max_iterations, "max_iterations", 1),
        },
    )
    mass = dynamics._mass(mass)
    inputs = dynamics, tracking, problem, {"mass": mass, "start": start, **options}
    fixed_dynamics, fixed_tracking, fixed_problem, fixed_options = held(inputs)
    linearised = fixed_tracking.compiled(_linearised)

    def flight(x: Array, dynamics: Dynamics, times: Array, options: Any) -> Trajectory:
        return propagate(unknowns.applied(dynamics, x), x[..., :6], times, **options)

    def evaluated(x: Array) -> Linearised:
        given = fixed_dynamics, fixed_tracking.times, fixed_options
        slopes, path = jacobian(lambda x: flight(x, *given), x[..., : unknowns.dynamic])
        return linearised(path, slopes, x - fixed_problem.guess, basis)

    def step(state: Iterate) -> Iterate:
        return _corrections.advanced(fixed_problem, state, evaluated(state.trial))

    deviations = unknowns.spread(considered, 0.0)
    vectors = {
        "guess": problem.guess,
        "priors": problem.information[..., 0],
        "consider": deviations,
    }
    numbers = {"mass": mass, "start": start, "reject": problem.reject}
    first = _corrections.first(fixed_problem, batch_shape(dynamics, tracking, vectors, numbers))
    last = repeat(lambda state: state.moving.any(), step, first, inputs)
    x = last.x
    if has_tracer(inputs):
        path = flight(x, dynamics, tracking.times, inputs[-1])
        misses = tracking.compiled(table_residuals)(
            path.states, (x - problem.guess)[..., None, :], basis
        )
        x = _corrections.differentiable(problem, last, misses.reshape(last.weights.shape))
    status, spread, rms, residuals, rejected = _conclusion(problem, last, deviations)
    estimated = np.r_[:6, *(unknowns.slices[name] for name in unknowns.shapes if name in priors)]
    table = (*status.shape, -1, tracking.width)
    found = Fit(
        x[..., :6],
        {name: value for name, value in unknowns.named(x).items() if name in priors},
        unknowns.applied(dynamics, x),
        spread[..., estimated[:, None], estimated],
        Residuals(*(tracking.by_set(cells.reshape(table)) for cells in (residuals, rejected))),
        rms,
        last.iterations,
        status,
    )
    review_fit(found, sets, dynamics.epoch)
    return found
