"""Mean elements that reproduce given states."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import elements, frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, has_tracer
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import Fit as LeastSquares, gauss_newton
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.results import Outcome, nan_unless, statuses
from jaxorbit._core.typing import Instant, Numeric, StateVector
from jaxorbit.sgp4._catalog import Catalog
from jaxorbit.sgp4._near import Earth
from jaxorbit.sgp4._propagate import (
    DEEP_MOTION,
    LEAST_ECCENTRICITY,
    earth_model,
    epoch_date,
    propagate_elements,
)
from jaxorbit.status import Status
from jaxorbit.time import Epoch, EpochLike, seconds_from

_TOLERANCE = 1e-8  # km
_POOR = 2e-3  # of the radius; SGP4's own error over some days is a tenth of this
_MATCHED = 1e-6  # km; how nearly one state must be reproduced
_WEIGHTS = np.repeat([1.0, 1e3], 3)  # a velocity counts for 1000 s, about a radian of a low orbit
_NEARLY_DEEP = 1.1 * DEEP_MOTION  # with room for the fit to move
_OFF_CENTRE = 1e-5  # the least e and tan(i/2) to start from; at zero they have no derivative

# The Sun and Moon tilt a deep-space orbit by up to 0.04°. At inclinations of that size the theory
# folds over, and the fit has several minima, so it starts from nodes all round the equator.
_FOLDED_TILT = np.radians(0.3)
_NODE_STARTS = (np.arange(12) + 0.5) * (2 * np.pi / 12)
_TILT_STARTS = np.radians([0.004, 0.04])
_MOST_SEARCHED = 30_000  # states; for more, thinning the arcs is worth another compilation
_SEARCH_TIMES = 12

# Errors of the theory, and not drag, are what B* absorbs unless it cuts the residuals this much.
_DRAG_EVIDENCE = 0.9
_NEGATIVE_DRAG_EVIDENCE = 0.1  # the same for a value that no air could cause
_MOST_DRAG = 1.0  # per Earth radius; 6 m²/kg


class Fit(Outcome):
    """The result of ``sgp4.fit``.

    Attributes:
        catalog: the element sets; NaN where ``status`` is not OK.
        rms: of their error in position, km.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    catalog: Catalog
    rms: Array
    status: Array


class _Problem(NamedTuple):
    """One row for each object.

    The unknowns are the mean motion, the eccentricity vector, two for the plane, the mean longitude
    and B*. The plane's are the equinoctial h and k, or the inclination and the node if ``polar``.
    """

    states: Array
    times: Array
    used: Array  # (N, T) which of them count
    mjd: Array
    sense: Array
    polar: Array
    held: Array  # B*, to which the last unknown is added if it is free
    free: Array


@jit
def _first_guess(states: Array, t: Array, mu: float) -> tuple[Array, Array]:
    """The unknowns of the osculating orbit at ``t``, and the sense of its equinoctial elements."""
    own = elements.from_state(states, mu)
    regular = elements.equinoctial_from_state(states, mu)
    motion = jnp.where(own.e < 1, own.conic(mu).mean_motion, jnp.nan)
    longitude = regular.L + own.mean_anomaly - own.nu - motion * t
    f = jnp.where(own.e < _OFF_CENTRE, _OFF_CENTRE, regular.f)
    h = jnp.where(safe.hypot(regular.h, regular.k) < _OFF_CENTRE, _OFF_CENTRE, regular.h)
    return safe.stack(motion, f, regular.g, h, regular.k, longitude, 0.0), regular.sense


@jit
def _elements(x: Array, problem: _Problem) -> list[Array]:
    n, f, g, h, k, longitude, drag = x.T
    tilt = jnp.where(problem.polar, abs(h), 2 * jnp.arctan(safe.hypot(h, k)))
    raan = jnp.where(problem.polar, k + jnp.pi * (h < 0), safe.atan2(k, h))
    perigee = safe.atan2(g, f)
    angles = (safe.wrap(a) for a in (raan, perigee - problem.sense * raan, longitude - perigee))
    inclination = jnp.where(problem.sense > 0, tilt, jnp.pi - tilt)
    return [n, safe.hypot(f, g), inclination, *angles, problem.held + problem.free * drag]


def _errors(earth: Earth, any_deep: bool, x: Array, problem: _Problem) -> Array:
    own = [*_elements(x, problem), problem.mjd]
    computed = propagate_elements(
        own, jnp.zeros(len(x)), problem.times * problem.used, earth, any_deep
    ).states
    errors = (computed - problem.states) * _WEIGHTS
    return jnp.where(problem.used[..., None], errors, 0.0).reshape(len(x), -1)


def _solve(earth: Earth, x: Array, problem: _Problem) -> LeastSquares:
    # Leaving out the deep-space terms spares most of the compilation.
    motion = concrete(x[:, 0])
    any_deep = motion is None or bool((motion < _NEARLY_DEEP).any())
    errors = functools.partial(_errors, earth, any_deep)
    return gauss_newton(errors, x, problem, tolerance=_TOLERANCE)


def _size(result: LeastSquares) -> Array:
    return jnp.nan_to_num(safe.norm(result.residuals), nan=jnp.inf)


def _rms(result: LeastSquares) -> Array:
    misses = safe.norm(result.residuals.reshape(len(result.x), -1, 6)[..., :3])
    return jnp.sqrt(jnp.mean(misses**2, axis=1))


def _at_the_floor(result: LeastSquares, problem: _Problem) -> Array:
    """Under its least eccentricity the theory has no orbit, so the nearest one has to do."""
    radius = safe.norm(problem.states[:, 0, :3])
    too_round = safe.hypot(result.x[:, 1], result.x[:, 2]) < 2 * LEAST_ECCENTRICITY
    return too_round & (_rms(result) < 4 * LEAST_ECCENTRICITY * radius)


def _unfolded(earth: Earth, x: Array, problem: _Problem) -> tuple[Array, _Problem]:
    """The best of many starts, for the deep-space orbits that lie almost in the equator."""
    tilt = 2 * jnp.arctan(safe.hypot(x[:, 3], x[:, 4]))
    folded = (x[:, 0] < DEEP_MOTION) & (tilt < _FOLDED_TILT)
    known = concrete(folded)
    rows = np.arange(len(x)) if known is None else np.flatnonzero(known)
    if not len(rows):
        return x, problem
    polar = safe.stack(tilt, safe.atan2(x[:, 4], x[:, 3]))
    x = x.at[:, 3:5].set(jnp.where(folded[:, None], polar, x[:, 3:5]))
    problem = problem._replace(polar=folded)
    planes = np.stack(np.meshgrid(_TILT_STARTS, _NODE_STARTS), axis=-1).reshape(-1, 2)
    count = 1 + len(planes)
    starts = jnp.repeat(x[rows, None], count, axis=1).at[:, 1:, 3:5].set(planes)
    copies = jax.tree.map(lambda column: jnp.repeat(column[rows], count, axis=0), problem)
    if copies.times.size > _MOST_SEARCHED:
        some = np.unique(np.linspace(0, copies.times.shape[1] - 1, _SEARCH_TIMES).astype(int))
        arcs = {name: getattr(copies, name)[:, some] for name in ("states", "times", "used")}
        copies = copies._replace(**arcs)
    tried = _solve(earth, starts.reshape(-1, x.shape[1]), copies)
    best = jnp.argmin(_size(tried).reshape(-1, count), axis=1) + count * np.arange(len(rows))
    return x.at[rows].set(jnp.where(folded[rows, None], tried.x[best], x[rows])), problem


def _with_drag_if_seen(earth: Earth, x: Array, problem: _Problem) -> tuple[Array, _Problem]:
    """Frees B* for the objects whose arc determines it."""
    held = _solve(earth, x, problem)
    freed = _solve(earth, held.x, problem._replace(free=jnp.ones(len(x), bool)))
    drag = freed.x[:, 6]
    evidence = jnp.where((drag > 0) & (drag < _MOST_DRAG), _DRAG_EVIDENCE, _NEGATIVE_DRAG_EVIDENCE)
    seen = freed.converged & (_size(freed) < evidence * _size(held)) & (_size(held) > _MATCHED)
    seen &= ~_at_the_floor(held, problem)
    return jnp.where(seen[:, None], freed.x, held.x), problem._replace(free=seen)


def _arcs(states: Any, epoch: Epoch, times: Instant | None, frame: str) -> tuple[Array, Array]:
    """TEME states ``(N, T, 6)`` and their times ``(N, T)``."""
    if times is None:
        states = states[..., None, :]
        times = np.zeros(1)
    times = time_axis(seconds_from(epoch[..., None], times, "times"))
    if states.ndim not in (2, 3) or states.shape[-2] != times.shape[-1]:
        raise ValueError(
            f"states must be (T, 6) or (N, T, 6) for times {times.shape}; got {states.shape}."
        )
    if not states.size:
        raise ValueError("There are no states to fit; give at least one.")
    states = frames.transform(states, frame, "TEME", epoch[..., None] + times)
    states = states.reshape(-1, *states.shape[-2:])
    return states, jnp.broadcast_to(times, states.shape[:2])


def _status(result: LeastSquares, problem: _Problem, rms: Array) -> Array:
    good = result.converged
    if problem.times.shape[1] == 1:
        good &= _size(result) < _MATCHED
    good |= _at_the_floor(result, problem)
    status = jnp.where(good, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(jnp.isfinite(rms), status, Status.NO_SOLUTION)
    given = problem.states.sum(axis=(1, 2)), problem.times.sum(axis=1), problem.mjd, problem.held
    return statuses(status, *given)


def _review(rms: Array, status: Array, first: Array) -> None:
    if has_tracer((rms, status, first)):
        return
    limit = _POOR * np.linalg.norm(np.asarray(first)[:, :3], axis=1)
    poor = np.flatnonzero((np.asarray(status) == Status.OK) & (np.asarray(rms) > limit))
    if len(poor):
        validate.warn(
            f"{len(poor)} of the {len(limit)} element sets miss their arcs, number {poor[0]} by "
            f"{np.asarray(rms)[poor[0]]:,.0f} km. Check the frame, and fit a shorter arc of one "
            "object with no burn in it."
        )


@public
def fit(
    states: StateVector,
    epoch: EpochLike,
    times: Instant | None = None,
    *,
    frame: str = "TEME",
    bstar: Numeric | None = None,
    gravity: str = "WGS72",
    names: list[str] | None = None,
    numbers: list[int] | None = None,
) -> Fit:
    """Fit element sets at ``epoch``, by Newton steps with derivatives from autodiff.

    Args:
        states: km and km/s in ``frame``. Without ``times``: ``(6,)`` or ``(N, 6)`` at the epoch,
            matched exactly. With them: an arc ``(T, 6)`` or ``(N, T, 6)``, fitted by least squares.
        epoch: of the element sets.
        times: ``(T,)`` or ``(N, T)``, seconds from the epoch or dates. One should be near it.
        frame: of the states, one of ``frames.FRAMES``.
        bstar: held at this value if given. Otherwise it is fitted where the arc shows drag, and is
            exactly 0 where it does not, as for one state.
        gravity: "WGS72", with which element sets are made, or "WGS84".
        names: labels, for look-up and for writing.
        numbers: the catalog numbers, likewise.

    Returns:
        The element sets, and how well they fit.
    """
    epoch = Epoch(epoch)
    earth = earth_model(gravity)._replace(sees_through_floor=True)
    states, times = _arcs(validate.vectors(states, 6, "states"), epoch, times, frame)
    count, length = times.shape
    nearest = jnp.argmin(abs(times), axis=1)
    first = np.arange(count), nearest
    x, sense = _first_guess(*lax.stop_gradient((states[first], times[first])), earth.mu)
    problem = _Problem(
        states=states,
        times=times,
        used=jnp.ones(times.shape, bool),
        mjd=jnp.broadcast_to(epoch_date(epoch), count),
        sense=sense,
        polar=jnp.zeros(count, bool),
        held=jnp.broadcast_to(validate.real(0.0 if bstar is None else bstar, "bstar"), count),
        free=jnp.zeros(count, bool),
    )

    # The search is not differentiated; only the last solution is.
    search = lax.stop_gradient(problem)
    if length > 1:  # the state nearest the epoch first, so that a long arc starts near its answer
        x = _solve(earth, x, search._replace(used=jnp.arange(length) == nearest[:, None])).x
    x, search = _unfolded(earth, x, search)
    if length > 1 and bstar is None:
        x, search = _with_drag_if_seen(earth, x, search)
    problem = problem._replace(polar=search.polar, free=search.free)
    result = _solve(earth, x, problem)

    rms = _rms(result)
    status = _status(result, problem, rms)
    _review(rms, status, states[:, 0])
    values = [nan_unless(value, status == Status.OK) for value in _elements(result.x, problem)]
    return Fit(Catalog(epoch, *values, names=names, numbers=numbers), rms, status)
