"""Kalman filters and their smoother, for a batch of satellites."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, namespace, traced
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome, by_member, nan_unless, statuses
from jaxorbit._core.typing import Instant, Kg, Listed, Numeric, StateVector
from jaxorbit.estimation import _square_root
from jaxorbit.estimation._batch import batch_shape, outlier_threshold, table_residuals
from jaxorbit.estimation._measurements import Measurements
from jaxorbit.estimation._noise import noise_axes
from jaxorbit.estimation._review import review_filter
from jaxorbit.estimation._square_root import Belief, Image, Link
from jaxorbit.estimation._tracking import Residuals, Tracking, as_sets
from jaxorbit.estimation._uncertainty import state_root
from jaxorbit.estimation._unknowns import Sigmas, Unknowns, biases, expanded, known_names
from jaxorbit.forces import Impulse
from jaxorbit.propagation import Dynamics, Trajectory, jacobian, propagate
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

_JUST_AFTER = 1e-12  # s


class Estimates(Outcome):
    """The result of ``kalman``, with an entry for each observation in the order of time.

    Attributes:
        times: ``(N,)`` seconds from the epoch.
        states: ``(..., N, 6)`` in km and km/s; NaN from a failure on.
        parameters: each one's values ``(..., N, ...)`` by name.
        covariance: ``(..., N, n, n)`` of the state, the force parameters and then the biases.
        residuals: observed minus computed from these estimates, one array for each set.
        innovations: observed minus predicted, before the filter saw each observation.
        log_likelihood: ``(...,)`` of the observations that were kept, by which to tune the noise.
        status: ``(...,)`` of the first flight that failed, or OK.
    """

    times: Array
    states: Array
    parameters: dict[str, Array]
    covariance: Array
    residuals: tuple[Array, ...]
    innovations: tuple[Array, ...]
    log_likelihood: Array
    status: Array
    _rows = ("states", 1), "parameters", "covariance"

    @property
    def rejected(self) -> tuple[Array, ...]:
        """For each set, a mask like its values that is true for the outliers left out."""
        return self.residuals.rejected  # type: ignore[attr-defined]


class _Settings(NamedTuple):
    first: Array  # the unknowns as the models have them
    basis: Array  # of the biases
    noise: Array
    walks: Array
    reject: Array
    mu: Array


class _Carry(NamedTuple):
    belief: Belief
    mass: Array | None
    status: Array
    log_likelihood: Array


class _Step(NamedTuple):
    row: Array
    start: Array
    time: Array


class _Record(NamedTuple):
    belief: Belief
    link: Link | None
    innovation: Array
    rejected: Array
    is_sound: Array


def _flight_image(belief: Belief, path: Trajectory, slopes: Array | None) -> Image:
    """The unknowns after a flight of the mean with its ``slopes``, or of the sigma points."""
    states = path.states[..., 0, :]
    if slopes is None:
        return _square_root.unscented(safe.join(states, belief.points()[..., 6:]))
    moved = slopes[..., 0, :, :] @ belief.root[..., : slopes.shape[-1], :]
    linear = jnp.concatenate([moved, belief.root[..., 6:, :]], axis=-2)
    return Image(safe.join(states, belief.mean[..., 6:]), linear, linear[..., :0])


def _assimilate(
    tracking: Tracking,
    settings: _Settings,
    carry: _Carry,
    step: _Step,
    path: Trajectory,
    slopes: Array | None,
    smooth: bool,
) -> tuple[_Carry, _Record]:
    """Finish the prediction that ``path`` has flown, and take in one row of observations."""
    seen, sigma = (jnp.take(x, step.row, axis=-2) for x in (tracking.seen, tracking.sigma))

    def misses(x: Array) -> Array:
        gained = biases(settings.basis[step.row], x - settings.first)
        return jnp.where(seen, tracking.residual(step.row, x[..., :6]) - gained, 0.0)

    propagated = _flight_image(carry.belief, path, slopes)
    dt = step.time - step.start
    kicks = _square_root.process_noise(
        propagated.mean, dt, settings.noise, settings.walks, settings.mu
    )
    predicted, link = _square_root.predicted(carry.belief, propagated, kicks, smooth)
    if slopes is None:
        image = _square_root.unscented(misses(predicted.points()))
    else:
        image = _square_root.linearised(misses, predicted)
    belief, rejected, likelihood = _square_root.updated(
        predicted, image, seen, sigma, settings.reject
    )

    flight = path.status if slopes is not None else path.status.max(axis=0)
    status = statuses(Status.OK, belief.mean.sum(axis=-1), belief.root.sum(axis=(-2, -1)))
    status = jnp.where(flight != Status.OK, flight, status)
    status = jnp.where(status == Status.EVENT, Status.NO_SOLUTION, status)
    status = jnp.where(carry.status == Status.OK, status, carry.status).astype(jnp.int32)
    is_sound = status == Status.OK
    mass = path.mass
    if mass is not None:
        mass = mass[..., 0] if slopes is not None else mass[..., 0].mean(axis=0)
    # A member that has failed keeps its last belief, so that it flies no NaN.
    kept = by_member(is_sound, belief, carry.belief)
    after = _Carry(kept, mass, status, carry.log_likelihood + jnp.where(is_sound, likelihood, 0.0))
    return after, _Record(kept, link, jnp.where(seen, image.mean, jnp.nan), rejected, is_sound)


@jit(static=["batch"])
def _initial(x: Array, root: Array, sigmas: Array, mass: Any, batch: tuple[int, ...]) -> _Carry:
    size = x.shape[-1]
    block = jnp.pad(root, [(0, 0)] * (root.ndim - 2) + [(0, size - 6)] * 2)
    whole = block + sigmas[..., None] * np.eye(size)
    belief = Belief(
        jnp.broadcast_to(x, (*batch, size)), jnp.broadcast_to(whole, (*batch, size, size))
    )
    zero = jnp.zeros(batch)
    return _Carry(belief, None if mass is None else mass + zero, zero.astype(jnp.int32), zero)


def _steps(dynamics: Dynamics, times: Any, start: Any) -> _Step:
    xp = namespace(times, start)
    order = xp.argsort(times, stable=True)
    ends = times[order]
    starts = ends[:-1]
    if any(isinstance(force, Impulse) for force in dynamics.forces):
        # A state at an impulse's time includes it, and a flight from there would apply it again.
        starts = starts + xp.maximum(abs(starts) * np.finfo(float).eps, _JUST_AFTER)
    return _Step(
        order,
        xp.concatenate([start[None], starts]),
        xp.concatenate([ends[:1], xp.maximum(ends[1:], starts)]),
    )


def _run(advance: Any, carry: _Carry, steps: _Step, is_traced: bool) -> tuple[_Carry, _Record]:
    """``lax.scan``, or a Python loop that reuses the compiled integrator and every core."""
    if is_traced:
        return lax.scan(advance, carry, steps)
    records = []
    for step in zip(*steps, strict=True):
        carry, record = advance(carry, _Step(*step))
        records.append(record)
    return carry, jax.tree.map(lambda *rows: np.stack(rows), *records)


def _summary(
    tracking: Tracking, settings: _Settings, order: Array, records: _Record
) -> tuple[Array, ...]:
    """The means and covariances in the order of time, and three tables in that of the rows."""
    beliefs = records.belief
    if records.link is not None:
        beliefs = _square_root.smoothed(beliefs, records.link, records.is_sound)
    mean, root = (nan_unless(x, records.is_sound) for x in beliefs)
    means = jnp.moveaxis(mean, 0, -2)
    rows = jnp.argsort(order)
    in_rows = means[..., rows, :]
    shifts = in_rows - settings.first[..., None, :]
    residuals = table_residuals(tracking, in_rows[..., :6], shifts, settings.basis)
    return (
        means,
        jnp.moveaxis(root @ root.swapaxes(-1, -2), 0, -3),
        jnp.where(tracking.seen, residuals, jnp.nan),
        jnp.moveaxis(records.rejected[rows], 0, -2),
        jnp.moveaxis(nan_unless(records.innovation, records.is_sound)[rows], 0, -2),
    )


_sigma_points = jit(Belief.points)


@public
def kalman(
    dynamics: Dynamics,
    guess: StateVector,
    covariance: Numeric,
    measurements: Measurements | Sequence[Measurements],
    *,
    method: str = "extended",
    smooth: bool = False,
    noise: Numeric | Listed = 0.0,
    parameters: Sigmas | None = None,
    walks: Sigmas | None = None,
    reject: Numeric | None = None,
    mass: Kg | None = None,
    start: Instant = 0.0,
    **options: Any,
) -> Estimates:
    """Follow orbits through their observations with a square-root Kalman filter.

    Leading axes of any input are a batch of satellites, which share the times of the observations:
    give NaN where one was not seen. It can be differentiated, so optax can tune the noise. It
    warns if its residuals are three times their sigmas, or if it rejects most of the observations.

    Args:
        dynamics: the forces, with the first values of their parameters.
        guess: ``(..., 6)`` in the GCRF at ``start``, km and km/s.
        covariance: ``(..., 6, 6)`` of the guess, in km and km/s.
        measurements: a set, such as ``Ranges`` or ``Positions``, or several.
        method: "extended" linearises about the estimate. "unscented" flies two points for each
            unknown (the cubature rule), and copes better with a wide covariance.
        smooth: whether each estimate also uses the later observations (Rauch, Tung and Striebel).
        noise: the root of the spectral density of a white acceleration, in km/s per √s: one
            number, or ``(..., 3)`` on the RTN axes. It is carried along the orbit across any gap.
        parameters: the standard deviation of each parameter to estimate, by the names that ``fit``
            takes.
        walks: how fast some of those wander, in their unit per √s.
        reject: leave out an innovation of over this many of its own standard deviations.
        mass: kg at the start, for the forces that need it.
        start: the time of the guess, in seconds from the epoch or as a date.
        **options: for ``jo.propagate``, such as ``rtol``.

    Returns:
        The estimate and its covariance at each observation, the residuals, and the likelihood.

    Examples:
        >>> dynamics = jo.Dynamics(jo.forces.Zonal())
        >>> truth, times = np.array([7000.0, 0, 0, 0, 6.0, 4.5]), np.arange(0.0, 6000.0, 200.0)
        >>> states = jo.propagate(dynamics, truth, times).states
        >>> positions = jo.estimation.Positions(times, states[:, :3], sigma=0.01)
        >>> wide = np.diag([1.0, 1.0, 1.0, 1e-4, 1e-4, 1e-4])
        >>> found = jo.estimation.kalman(dynamics, 1.0001 * truth, wide, positions, noise=1e-9)
        >>> bool(abs(found.states[-1] - states[-1]).max() < 1e-3)
        True
    """
    is_extended = validate.choice(method, ("extended", "unscented"), "method") == "extended"
    sets = as_sets(measurements, dynamics.epoch)
    sigmas = expanded(parameters or {}, known_names(dynamics, sets))
    for name, sigma in sigmas.items():
        wanted = "a positive, finite standard deviation, as in parameters={name: sigma}"
        validate.checked(sigma, name, lambda x: (x > 0) & np.isfinite(x), wanted)
    unknowns = Unknowns(dynamics, guess, list(sigmas), sets)
    tracking = Tracking.of(sets, dynamics)
    settings = _Settings(
        first=unknowns.start,
        basis=unknowns.bias_basis(tracking),
        noise=noise_axes(noise),
        walks=unknowns.spread(expanded(walks or {}, list(sigmas)), 0.0),
        reject=outlier_threshold(reject),
        mu=validate.real(dynamics.mu),
    )
    start = seconds_from(dynamics.epoch, start, "start")
    if start.ndim:
        raise ValueError("The satellites of a filter share one start; propagate them to it first.")
    steps = _steps(dynamics, tracking.times, start)
    if (reach := concrete(namespace(steps).append(steps.time, start))) is not None:
        dynamics = dynamics._reaching(reach.min(), reach.max(), ())
    mass = dynamics._mass(mass)
    root = state_root(covariance)
    spread = unknowns.spread(sigmas, 0.0)
    vectors = {"covariance": root[..., 0], "noise": settings.noise, "walks": settings.walks}
    vectors |= {"guess": unknowns.start, "parameters": spread}
    batch = batch_shape(dynamics, tracking, vectors, {"mass": mass, "reject": settings.reject})
    assimilate = tracking.compiled(_assimilate, ["smooth"])

    def advance(carry: _Carry, step: _Step) -> tuple[_Carry, _Record]:
        def flight(x: Array) -> Trajectory:
            # The flights between observations are too short for the multistep method.
            given = {"mass": carry.mass, "start": step.start, "method": "collocation", **options}
            return propagate(unknowns.applied(dynamics, x), x[..., :6], step.time[None], **given)

        if is_extended:
            slopes, path = jacobian(flight, carry.belief.mean[..., : unknowns.dynamic])
        else:
            slopes, path = None, flight(_sigma_points(carry.belief))
        return assimilate(settings, carry, step, path, slopes, smooth=bool(smooth))

    carry = _initial(unknowns.start, root, spread, mass, batch)
    is_traced = traced(dynamics, tracking, settings, carry, steps, options)
    last, records = _run(advance, carry, steps, is_traced)
    means, covariances, *tables = tracking.compiled(_summary)(settings, steps.row, records)
    review_filter(last.status, tables[0], tables[1], tracking.sigma)
    residuals, rejected, innovations = map(tracking.by_set, tables)
    return Estimates(
        jnp.asarray(tracking.times[steps.row]),
        means[..., :6],
        unknowns.named(means),
        covariances,
        Residuals(residuals, rejected),
        innovations,
        jnp.where(last.status == Status.OK, last.log_likelihood, jnp.nan),
        last.status,
    )
