"""A first orbit from three observations."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import kepler
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.results import Outcome, nan_unless, statuses
from jaxorbit._core.typing import Convertible, Instant, Km, Mu, Numeric, Position, Radians
from jaxorbit.constants import EARTH_MU
from jaxorbit.status import Status
from jaxorbit.time import elapsed

_COPLANAR = 0.0349  # the sine of 2°
_WIDEST = np.radians(20.0)  # between neighbours; Herrick and Gibbs's speed is then 1e-4 off
_FASTEST = 100.0  # the square of the speed over a circular orbit's; a near straight line is noise
_DISTANCES = np.geomspace(1e-3, 1e3, 600)  # trial ranges, in site radii


class Triple(Outcome):
    """An orbit from three positions, and how well they suit the method.

    Attributes:
        state: ``(..., 6)`` inertial at the middle time, km and km/s.
        coplanarity: the sine of the first one's angle out of the others' plane.
        separations: ``(..., 2)`` the angles between neighbours, rad.
        status: NO_SOLUTION if the first is over 2° out of that plane.
    """

    state: Array
    coplanarity: Array
    separations: Array
    status: Array


class InitialOrbit(Outcome):
    """An orbit from three sightings.

    Attributes:
        state: ``(..., 6)`` inertial at the middle time, km and km/s.
        ambiguous: whether other orbits may fit as well.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    state: Array
    ambiguous: Array
    status: Array


def _three(vectors: Convertible, name: str) -> Array:
    array = validate.vectors(vectors, 3, name)
    if array.ndim < 2 or array.shape[-2] != 3:
        raise ValueError(
            f"{name} must have shape (..., 3, 3), one row an observation; got {array.shape}."
        )
    return jnp.asarray(array)


def _offsets(times: Instant) -> Array:
    seconds = validate.vectors(elapsed(times, "times"), 3, "times")
    validate.require(~(seconds[..., 1:] <= seconds[..., :-1]), "The three times must ascend")
    return jnp.asarray(seconds - seconds[..., 1:2])


def _triple(positions: Array, velocity: Array, suitable: Array | bool = True) -> Triple:
    r1, r2, r3 = jnp.moveaxis(positions, -2, 0)
    coplanarity = safe.dot(safe.unit(r1), safe.unit(jnp.cross(r2, r3)))
    status = jnp.where(suitable & jnp.isfinite(velocity).all(axis=-1), Status.OK, Status.SINGULAR)
    status = jnp.where(abs(coplanarity) > _COPLANAR, Status.NO_SOLUTION, status).astype(jnp.int32)
    apart = safe.angle_between(positions[..., :2, :], positions[..., 1:, :])
    return Triple(
        nan_unless(safe.join(r2, velocity), status == Status.OK), coplanarity, apart, status
    )


@public
def gibbs(positions: Position, *, mu: Mu = EARTH_MU) -> Triple:
    """Gibbs's method: an orbit from three positions.

    Positions under 1° apart are SINGULAR; use ``herrick_gibbs``.

    Args:
        positions: ``(..., 3, 3)`` inertial, in order of time, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The state at the middle one, and how well they suit the method.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 3.8.
    """
    r = _three(positions, "positions")
    sizes = safe.norm(r)[..., None]
    after = jnp.roll(r, -1, -2)
    before = jnp.roll(r, 1, -2)
    d = jnp.cross(after, before).sum(-2)
    n = (sizes * jnp.cross(after, before)).sum(-2)
    s = (sizes * (before - after)).sum(-2)
    velocity = jnp.sqrt(mu / safe.dot(n, d))[..., None] * (
        jnp.cross(d, safe.unit(r[..., 1, :])) + s
    )
    return _triple(
        r, velocity, safe.angle_between(r[..., :2, :], r[..., 1:, :]).min(axis=-1) >= np.radians(1)
    )


@public
def herrick_gibbs(positions: Position, times: Instant, *, mu: Mu = EARTH_MU) -> Triple:
    """An orbit from three positions that are only a few degrees apart.

    Neighbours over 20° apart, in space or in a circular orbit's time, are SINGULAR; use ``gibbs``.

    Args:
        positions: ``(..., 3, 3)`` inertial, in order of time, km.
        times: ``(..., 3)`` seconds, or dates.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The state at the middle one, and how well they suit the method.
    """
    r = _three(positions, "positions")
    back, _, ahead = jnp.moveaxis(_offsets(times), -1, 0)
    spans = safe.stack(-ahead, ahead + back, -back)
    span = ahead - back
    weights = -1 / safe.stack(back * span, back * ahead, -ahead * span)
    pulls = validate.real(mu)[..., None] / safe.norm(r) ** 3
    velocity = ((spans * (weights + pulls / 12))[..., None] * r).sum(axis=-2)
    apart = safe.angle_between(r[..., :2, :], r[..., 1:, :]).max(axis=-1)
    # Whole revolutions may lie between positions that are near each other.
    swept = jnp.sqrt(pulls.max(axis=-1)) * jnp.maximum(-back, ahead)
    return _triple(r, velocity, jnp.maximum(apart, swept) <= _WIDEST)


def line_of_sight(right_ascension: Numeric, declination: Numeric) -> Array:
    level = jnp.cos(declination)
    return safe.stack(
        level * jnp.cos(right_ascension), level * jnp.sin(right_ascension), jnp.sin(declination)
    )


def _farthest_root(
    implied: Callable[[Array], Array], sight: Array, sites: Array, dt: Array, mu: Array
) -> tuple[Array, Array]:
    """The longest middle range that implies itself, and how many do."""
    batch = jnp.broadcast_shapes(sight.shape[:-2], sites.shape[:-2], dt.shape[:-1], mu.shape)
    trials = _DISTANCES.reshape((-1,) + (1,) * len(batch)) * safe.norm(sites[..., 1, :])
    gap = implied(jnp.asarray(trials)) - trials
    roots = gap[1:] * gap[:-1] < 0
    slope = safe.divide(jnp.diff(trials, axis=0), jnp.diff(gap, axis=0))
    return jnp.max(roots * (trials[1:] - gap[1:] * slope), axis=0), roots.sum(axis=0)


def _derivatives(vectors: Array, dt: Array) -> tuple[Array, Array]:
    """The first two at the middle time, of the parabola through three vectors."""
    back, ahead = dt[..., :1], dt[..., 2:]
    before = (vectors[..., 0, :] - vectors[..., 1, :]) / back
    after = (vectors[..., 2, :] - vectors[..., 1, :]) / ahead
    return (ahead * before - back * after) / (ahead - back), 2 * (after - before) / (ahead - back)


@jit
def _laplace_start(sight: Array, sites: Array, dt: Array, mu: Array) -> tuple[Array, Array]:
    """Laplace's first approximation, from the farthest root of his equation, and the root count."""
    line, site = sight[..., 1, :], sites[..., 1, :]
    rate, curvature = _derivatives(sight, dt)
    site_velocity, site_acceleration = _derivatives(sites, dt)
    volume = safe.dot(jnp.cross(line, rate), curvature)

    def relative_acceleration(distance: Array) -> Array:
        r = site + distance[..., None] * line
        return -(mu / safe.norm(r) ** 3)[..., None] * r - site_acceleration

    def implied(distance: Array) -> Array:
        return safe.divide(safe.dot(jnp.cross(line, rate), relative_acceleration(distance)), volume)

    distance, roots = _farthest_root(implied, sight, sites, dt, mu)
    across = jnp.cross(curvature, line)
    receding = safe.divide(safe.dot(across, relative_acceleration(distance)), 2 * volume)
    velocity = site_velocity + receding[..., None] * line + distance[..., None] * rate
    return safe.join(site + distance[..., None] * line, velocity), roots


@jit
def _gauss_start(sight: Array, sites: Array, dt: Array, mu: Array) -> tuple[Array, Array]:
    """Gauss's first approximation, from the farthest root of his equation, and the root count."""
    back = dt[..., 0]
    ahead = dt[..., 2]
    span = dt[..., 2] - dt[..., 0]
    duals = jnp.cross(jnp.roll(sight, -1, -2), jnp.roll(sight, 1, -2))
    duals = safe.divide(duals, safe.dot(sight, duals)[..., None])

    def ranges(middle: Array) -> tuple[Array, Array]:
        mu_over_r3 = mu / safe.norm(sites[..., 1, :] + middle[..., None] * sight[..., 1, :]) ** 3
        c = safe.stack(
            ahead / span * (1 + mu_over_r3 * (span**2 - ahead**2) / 6),
            -1.0,
            -back / span * (1 + mu_over_r3 * (span**2 - back**2) / 6),
        )
        return -safe.apply(duals, (c[..., None] * sites).sum(axis=-2)) / c, mu_over_r3

    middle, roots = _farthest_root(lambda x: ranges(x)[0][..., 1], sight, sites, dt, mu)
    distances, mu_over_r3 = ranges(middle)
    r = sites + distances[..., None] * sight
    f = 1 - mu_over_r3[..., None] * dt**2 / 2
    g = dt - mu_over_r3[..., None] * dt**3 / 6
    velocity = (f[..., :1] * r[..., 2, :] - f[..., 2:] * r[..., 0, :]) / (
        f[..., :1] * g[..., 2:] - f[..., 2:] * g[..., :1]
    )
    return safe.join(r[..., 1, :], velocity), roots


@public
def gauss(
    right_ascension: Radians,
    declination: Radians,
    sites: Km,
    times: Instant,
    *,
    mu: Mu = EARTH_MU,
) -> InitialOrbit:
    """Gauss's method for angles only, refined until two-body motion fits them exactly.

    Args:
        right_ascension: ``(..., 3)`` topocentric, rad.
        declination: ``(..., 3)`` topocentric, rad.
        sites: the observer's inertial positions ``(..., 3, 3)``, km, one row for each time.
        times: ``(..., 3)``, s. The arc should span under about 60°.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The state at the middle time.
    """
    return _from_angles(_gauss_start, right_ascension, declination, sites, times, mu)


@public
def laplace(
    right_ascension: Radians,
    declination: Radians,
    sites: Km,
    times: Instant,
    *,
    mu: Mu = EARTH_MU,
    refine: bool = True,
) -> InitialOrbit:
    """Laplace's method for angles only, from the line of sight and its first two derivatives.

    Args:
        right_ascension: topocentric, ``(..., 3)``, rad.
        declination: topocentric, ``(..., 3)``, rad.
        sites: one observer's inertial positions ``(..., 3, 3)``, km, one row for each time.
        times: ``(..., 3)``, s or dates. The object should cross under about 30° of the sky.
        mu: km³/s².
        refine: whether to correct the orbit until two-body motion fits the angles exactly.

    Returns:
        The state at the middle time, in km and km/s.
    """
    return _from_angles(_laplace_start, right_ascension, declination, sites, times, mu, refine)


def _from_angles(
    method: Callable[..., tuple[Array, Array]],
    right_ascension: Radians,
    declination: Radians,
    sites: Km,
    times: Instant,
    mu: Mu,
    refine: bool = True,
) -> InitialOrbit:
    declination = validate.latitude(validate.vectors(declination, 3, "declination"), "declination")
    sight = line_of_sight(validate.vectors(right_ascension, 3, "right_ascension"), declination)
    data = sight, _three(sites, "sites"), _offsets(times), validate.positive(mu, "mu")
    start, roots = method(*data)

    def is_none(state: Array) -> Array:
        pace = safe.dot(state[..., 3:], state[..., 3:]) * safe.norm(state[..., :3]) / data[-1]
        return (roots == 0) | (pace > _FASTEST)

    if not refine:
        status = statuses(
            jnp.where(is_none(start), Status.NO_SOLUTION, Status.OK), start.sum(axis=-1)
        )
        return InitialOrbit(nan_unless(start, status == Status.OK), roots > 1, status)

    def errors(state: Array, sight: Array, sites: Array, dt: Array, mu: Array) -> Array:
        computed = kepler.propagate(state[..., None, :], dt, mu[..., None])
        return (safe.unit(computed[..., :3] - sites) - sight).reshape(*computed.shape[:-2], 9)

    fit = gauss_newton(errors, start, *data, tolerance=1e-13)
    status = jnp.where(safe.norm(fit.residuals) < 1e-11, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(
        is_none(fit.x), Status.NO_SOLUTION, jnp.where(fit.full_rank, status, Status.SINGULAR)
    ).astype(jnp.int32)
    return InitialOrbit(nan_unless(fit.x, status == Status.OK), roots > 1, status)
