"""The least impulse that makes encounters safe.

The miss at each encounter is nearly linear in so small an impulse. So the optimiser works on that
line, which is drawn again about each answer until the flight itself agrees.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames, optimize
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, batch_shapes, flatten_batch, per_orbit
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Instant, Kg, Km, Listed, Numeric, StateVector
from jaxorbit.conjunctions._encounter import body_radius, covariance_matrices
from jaxorbit.conjunctions._plane import log_probability, product, projected
from jaxorbit.conjunctions._probability import probability
from jaxorbit.forces import Impulse
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.status import Status
from jaxorbit.time import instant, seconds_from

_ROUNDS = 3  # each gains about three digits
_MARGIN = 1e-4  # relative; the plan aims this far under the limit, for the integrator's error
_STARTS = 2  # the best guess, and the best on the other side of the encounter
_RAYS = 1000
_LEAST_SCALE = 1e-6  # km/s
_ITERATIONS = 200


class Encounter(Model):
    """An approach of another object to our spacecraft.

    Args:
        time: of the closest approach, in seconds from the epoch or as a date.
        state: ``(6,)`` of the other object then, in km and km/s in the GCRF.
        covariance: ``(3, 3)`` or ``(6, 6)`` of that state.
        own_covariance: ``(3, 3)`` or ``(6, 6)`` of our spacecraft at that time, in km and km/s.
        radius: the sum of the two bodies' radii, km.
    """

    time: Any
    state: Any = per_orbit(1)
    covariance: Any = per_orbit(2)
    own_covariance: Any = per_orbit(2)
    radius: Any

    def __init__(
        self,
        time: Instant,
        state: StateVector,
        covariance: Numeric | Listed,
        own_covariance: Numeric | Listed,
        radius: Km,
    ) -> None:
        self._set(
            time=instant(time, "time"),
            state=validate.vectors(state, 6, "state"),
            covariance=covariance_matrices(covariance, "covariance"),
            own_covariance=covariance_matrices(own_covariance, "own_covariance"),
            radius=body_radius(radius),
        )
        if batch_shapes(self):
            raise ValueError("An Encounter is one approach; give avoid a list for several.")


class Avoidance(Outcome):
    """An impulse that avoids K encounters, for each time of burn ``(...,)``.

    Attributes:
        dv: ``(..., 3)`` in RTN components, km/s.
        delta_v: its length.
        time: of the burn, in seconds from the epoch.
        state: ``(..., 6)`` just before it.
        probability: ``(..., K)`` at each encounter after the burn.
        distance: ``(..., K)`` the miss at each, km.
        trusted: ``(..., K)`` whether those probabilities hold; see ``Probability``.
        status: NO_SOLUTION if no such impulse meets the limit, and INVALID_INPUT if the burn does
            not come before every encounter.
    """

    dv: Array
    delta_v: Array
    time: Array
    state: Array
    probability: Array
    distance: Array
    trusted: Array
    status: Array

    @property
    def burns(self) -> tuple[Impulse]:
        """To fly it again: ``dynamics.with_forces(*plan.burns)``, from ``state`` or earlier."""
        return (Impulse(self.dv, self.time, frame="RTN"),)


class _Threats(NamedTuple):
    states: Array  # (K, 6)
    summed: Array  # (K, 3, 3)
    radius: Array
    aim: Array  # the logarithm of the probability to reach


class _Dodge(optimize.Problem):
    """Each encounter's ``Plane``, with a miss that is linear in the impulse."""

    miss: Array = per_orbit(2)  # with no impulse
    slopes: Array = per_orbit(3)
    covariance: Array = per_orbit(3)
    radius: Array = per_orbit(1)
    aim: Array = per_orbit(1)
    size: Array

    def values(self, x: Array) -> tuple[Array, Any]:
        miss = self.miss + safe.apply(self.slopes, x)
        excess = log_probability(miss, self.covariance, self.radius) - self.aim
        return jnp.append(jnp.sum((x / self.size) ** 2), excess), ()

    def scale(self, x: Array, extra: Any) -> Array:
        return jnp.full_like(x, self.size)


@jit(static=["axes"], level="small")
def _linearised(
    ends: Array, slopes: Array, x: Array, threats: _Threats, axes: tuple[int, ...]
) -> _Dodge:
    relative = threats.states - ends
    plane = projected(relative[..., :3], relative[..., 3:], threats.summed, threats.radius)
    slopes = -product(plane.axes, slopes[..., :3, list(axes)])
    miss = plane.miss - safe.apply(slopes, x[:, None])
    radius, aim = (jnp.broadcast_to(y, miss.shape[:2]) for y in (threats.radius, threats.aim))
    size = jax.lax.stop_gradient(jnp.maximum(safe.norm(x), _LEAST_SCALE))
    return _Dodge(miss, slopes, plane.covariance, radius, aim, size)


def _rays(size: int) -> np.ndarray:
    """Directions spread evenly, by Fibonacci's spiral."""
    if size == 1:
        return np.array([[1.0], [-1.0]])
    height = (2 * np.arange(_RAYS) + 1) / _RAYS - 1
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(_RAYS)
    level = np.sqrt(1 - height**2)
    return np.stack([level * np.cos(angle), height, level * np.sin(angle)], axis=1)


@jit(level="small")
def _guesses(problem: _Dodge) -> Array:
    """The nearest safe points along many rays, with each danger taken for an ellipse."""

    def one(dodge: _Dodge) -> Array:
        rays = _rays(dodge.slopes.shape[-1])
        variances = (
            jnp.diagonal(dodge.covariance, axis1=1, axis2=2) + dodge.radius[:, None] ** 2 / 4
        )
        peak = jnp.log(dodge.radius**2 / 2) - jnp.log(variances).sum(axis=1) / 2
        start = dodge.miss / jnp.sqrt(variances)
        heading = safe.apply(dodge.slopes, rays[:, None]) / jnp.sqrt(variances)
        speed = jnp.sum(heading**2, axis=-1)
        middle = safe.divide(-jnp.sum(start * heading, axis=-1), speed)
        excess = 2 * (peak - dodge.aim) - jnp.sum(start**2, axis=-1)
        half = safe.sqrt(middle**2 + safe.divide(excess, speed))
        exits = jnp.pad(jnp.maximum(middle + (1 + _MARGIN) * half, 0.0), [(0, 0), (1, 0)])
        is_inside = (abs(exits[..., None] - middle[:, None]) < half[:, None]).any(axis=-1)
        lengths = jnp.where(is_inside, jnp.inf, exits).min(axis=1)
        best = jnp.argmin(lengths)
        other = jnp.argmin(jnp.where(rays @ jnp.asarray(rays)[best] < 0, lengths, jnp.inf))
        return (lengths[:, None] * rays)[jnp.stack([best, other])]

    return jax.vmap(one)(problem).reshape(-1, problem.slopes.shape[-1])


def _solved(problem: _Dodge, x: Array) -> Any:
    varies = (True,) * len(jax.tree.leaves(problem))
    shape = optimize.Shape(0, problem.aim.shape[1], True, varies)
    bounds = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    return optimize.solve(problem, shape, x, bounds, optimize.Settings(_ITERATIONS))


def _stacked(encounters: list[Encounter], name: str) -> Array:
    """Covariances of both sizes go together as their positions' part."""
    parts = [getattr(encounter, name) for encounter in encounters]
    mixed = len({part.shape for part in parts}) > 1
    return jnp.stack([part[:3, :3] if mixed else part for part in parts])


@public
def avoid(
    dynamics: Dynamics,
    state: StateVector,
    encounters: Encounter | list[Encounter],
    time: Instant,
    *,
    limit: Numeric = 1e-5,
    start: Instant = 0.0,
    mass: Kg | None = None,
    along_track: bool = False,
) -> Avoidance:
    """The least impulse at a time that brings each encounter's ``probability`` under a limit.

    The covariances are taken to stay as they are, so the burn's own error is left out.

    Args:
        dynamics: the forces on our spacecraft.
        state: ``(6,)`` our spacecraft at ``start``, with no avoidance; km and km/s in the GCRF.
        encounters: one ``Encounter`` or several.
        time: of the burn, in seconds from the epoch or as a date. An array ``(...,)`` of them
            gives a plan for each, and so the delta-v against the lead time.
        limit: on the probability of each encounter; it broadcasts against ``time``.
        start: the time of ``state``. It may follow the burn, as a CDM's does.
        mass: kg, if the forces need it.
        along_track: whether to burn only along the transverse axis, forwards or backwards.

    Returns:
        An ``Avoidance``, whose impulse is zero if none is needed.
    """
    listed = [encounters] if isinstance(encounters, Encounter) else list(encounters)
    if not listed or not all(isinstance(x, Encounter) for x in listed):
        raise TypeError("encounters must be a conjunctions.Encounter, or a list of them.")
    state = validate.vectors(state, 6, "state")
    if np.ndim(state) > 1 or batch_shapes(dynamics) or np.ndim(0.0 if mass is None else mass):
        raise ValueError("avoid plans for one spacecraft; use jax.vmap for several.")
    limit = validate.checked(limit, "limit", lambda x: (x > 0) & (x < 1), "between 0 and 1")
    seconds = seconds_from(dynamics.epoch, time, "time")
    batch = validate.common_shape({"time": seconds.shape, "limit": np.shape(limit)})
    times = jnp.stack([seconds_from(dynamics.epoch, x.time, "time") for x in listed])
    if not seconds.ndim:
        validate.require(seconds < times.min(), "The burn must come before every encounter")
    burn, limits = (flatten_batch(x, 0, batch).repeat(_STARTS) for x in (seconds, limit))
    others, theirs, ours, radius = (
        _stacked(listed, name) for name in ("state", "covariance", "own_covariance", "radius")
    )
    summed = theirs[:, :3, :3] + ours[:, :3, :3]
    threats = _Threats(others, summed, radius, jnp.log(limits)[:, None] - _MARGIN)
    before = propagate(dynamics, state, burn[:, None], start=start, mass=mass)
    axes = (1,) if along_track else (0, 1, 2)

    def whole(x: Array) -> Array:
        return jnp.zeros((len(x), 3)).at[:, list(axes)].set(x)

    def after_burn(dv: Array) -> tuple[Array, Any]:
        coasting = before.states[:, 0]
        kick = safe.apply(frames.rtn(coasting).swapaxes(-1, -2), dv)
        left = None if before.mass is None else before.mass[:, 0]
        path = propagate(dynamics, coasting.at[:, 3:].add(kick), times, start=burn, mass=left)
        return path.states, path

    def about(x: Array) -> _Dodge:
        slopes, path = jax.jacfwd(lambda dv: after_burn(whole(x) + dv), has_aux=True)(jnp.zeros(3))
        return _linearised(path.states, slopes, x, threats, axes=axes)

    coast = about(jnp.zeros((len(burn), len(axes))))
    x = _guesses(jax.tree.map(lambda y: y[::_STARTS], optimize.without_derivatives(coast)))
    for _ in range(_ROUNDS):
        found = _solved(about(x), x)
        x = found.x
    path = after_burn(whole(x))[1]
    after = probability(path.states, ours, others, theirs, radius, mu=dynamics.mu)
    is_safe = (after.value <= limits[:, None]).all(axis=1)
    status = jnp.where((found.status == Status.OK) & ~is_safe, Status.NO_CONVERGENCE, found.status)
    for flight in (path, before):
        status = jnp.where(flight.ok, status, flight.status)
    status = jnp.where(burn < times.min(), status, Status.INVALID_INPUT).astype(jnp.int32)
    dv = nan_unless(whole(x), status == Status.OK)
    length = safe.norm(dv)
    parts = dv, length, burn, before.states[:, 0], after.value, safe.norm(after.miss), after.trusted
    best = jnp.nan_to_num(length, nan=jnp.inf).reshape(-1, _STARTS).argmin(axis=1)
    rows = (best + _STARTS * np.arange(len(best))).reshape(batch)
    return Avoidance._make(part[rows] for part in (*parts, status))
