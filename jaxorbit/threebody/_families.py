"""The named families of periodic orbits, and the choice of a member."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, outside_traces
from jaxorbit._core.math import safe
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Arrays, Numeric
from jaxorbit.status import Status
from jaxorbit.threebody import _continuation, _potential, _shooting
from jaxorbit.threebody._libration import series_guess
from jaxorbit.threebody._periodic import MIRRORED, PeriodicOrbit, orbit_of

NAMES = (
    *(f"L{point} {kind}" for kind in ("halo", "Lyapunov", "vertical") for point in (1, 2)),
    "butterfly",
    "DRO",
)
_X, _Z, _VY, _VZ = 0, 2, 4, 5
_FIRST_SIZES = (0.004, 0.008)  # of the two members that start a family, in Hill radii
_FIRST_DRO_SIZES = (0.02, 0.021)
_CLOSEST = 0.01  # to a body: in Hill radii for the smaller, and in separations for the larger
_LONGEST_PERIOD = 4 * np.pi
_START_ITERATIONS = 40
_ROUNDING = 1e-12


def _hill_radius(m: float) -> float:
    return (m / 3) ** (1 / 3)


def _holding(component: int, state: list[float], period: float, m: float) -> np.ndarray:
    """The orbit near a guess that keeps one of its components."""
    guess = np.asarray(_shooting.sampled(np.array(state), np.array(period), np.array(m)))
    return _continuation.across(
        guess, np.eye(_shooting.UNKNOWNS)[component], m, limit=_START_ITERATIONS
    )


def _small_member(name: str, size: float, m: float) -> np.ndarray:
    if name == "DRO":
        rate = np.sqrt(m / size**3) + 1  # in the turning frame, of a retrograde circle
        return _holding(_X, [1 - m + size, 0, 0, 0, -size * rate, 0], 2 * np.pi / rate, m)
    point = int(name[1])
    side = 2.0 * point - 3
    center = float(_potential.lagrange_points(m)[point - 1, 0])
    gap = abs(center - 1 + m)
    if name.endswith("vertical"):
        rate = np.sqrt((1 - m) / abs(center + m) ** 3 + m / gap**3)
        return _holding(_VZ, [center, 0, 0, 0, 0, size * rate], 2 * np.pi / rate, m)
    is_planar = name.endswith("Lyapunov")
    x, speed, half = np.asarray(series_guess(*map(np.array, (m, gap, size)), side, is_planar))
    height = 0.0 if is_planar else size
    return _holding(_X if is_planar else _Z, [x, 0, height, 0, speed, 0], 2 * half, m)


def _monodromy(x: np.ndarray, m: float) -> np.ndarray:
    return np.asarray(_shooting.monodromy(x, np.array(m)))


def _first_butterflies(m: float) -> list[np.ndarray]:
    """They branch from the L2 halo whose negative index returns to -1, at twice its period."""

    def margin(x: np.ndarray) -> float:
        return -np.linalg.det(_monodromy(x, m) + np.eye(6))

    inside = None
    for halo in _members("L2 halo", m):
        if margin(halo) > 0:
            inside = halo
        elif inside is not None:
            halo = _continuation.boundary(inside, halo, m, margin)
            break
    else:
        raise ValueError(
            f"With a mass_ratio of {m:g}, no butterfly branches from the L2 halo orbits. "
            "Give threebody.correct a guess."
        )
    free = [_X, _Z, _VY]
    shift = np.zeros(6)
    shift[free] = np.linalg.svd((_monodromy(halo, m) + np.eye(6))[:, free])[2][-1]
    starts = [halo[:6] + size * _hill_radius(m) * shift / shift[_X] for size in _FIRST_SIZES]
    return [_holding(_X, list(start), 2 * halo[-1], m) for start in starts]


def _members(name: str, m: float) -> Iterator[np.ndarray]:
    """A family from its start, until it ends on an orbit in the plane or nears a collision."""
    if name == "butterfly":
        first = _first_butterflies(m)
    else:
        sizes = _FIRST_DRO_SIZES if name == "DRO" else _FIRST_SIZES
        first = [_small_member(name, size * _hill_radius(m), m) for size in sizes]
    if not np.isfinite(first).all():
        raise ValueError(
            f"The start of the {name} family was not found for a mass_ratio of {m:g}. "
            "Give threebody.correct a guess."
        )
    yield from first
    closest = _CLOSEST * np.array([1.0, _hill_radius(m)])
    is_planar = name == "DRO" or name.endswith("Lyapunov")
    for x in _continuation.followed(first[0], first[1], m):
        if not is_planar and x[_Z] + x[_VZ] < _ROUNDING:
            return
        yield x
        if x[-1] > _LONGEST_PERIOD or (_shooting.least_distances(x, np.array(m)) < closest).any():
            return


@functools.lru_cache(maxsize=32)
@outside_traces
def _unknowns(name: str, m: float) -> np.ndarray:
    members = _continuation.refined(np.array(list(_members(name, m))), m)
    return np.where(abs(members) < _ROUNDING, 0.0, members)


def _named(name: str, mass_ratio: Numeric, south: bool) -> tuple[np.ndarray, float]:
    name = validate.choice(name, NAMES, "name")
    m = concrete(_potential.ratio_of(mass_ratio))
    if m is None or m.ndim:
        raise ValueError(
            "A family's length depends on mass_ratio, so give it as one plain number. For a batch "
            "of ratios, or one that jit or vmap hides, pass a member to threebody.correct."
        )
    mirror = np.append(np.tile([1, 1, -1], 2 * _shooting.NODES), 1) if south else 1
    return _unknowns(name, float(m)) * mirror, float(m)


@public
def family(name: str, mass_ratio: Numeric, *, south: bool = False) -> PeriodicOrbit:
    """A whole family of periodic orbits, with no guess.

    It starts at its smallest orbit, or where it branches from another family. It ends on an orbit
    in the plane, at a period of 4π, or near a collision: within a hundredth of the smaller body's
    Hill radius, or of the separation from the larger. So its last members may pass inside a body.

    Args:
        name: "L1 halo", "L2 halo", "L1 Lyapunov", "L2 Lyapunov", "L1 vertical", "L2 vertical",
            "butterfly" or "DRO", the distant retrograde orbits.
        mass_ratio: the smaller body's share of the whole mass; one number, not hidden by ``jit``.
        south: whether to mirror it in z. A northern orbit is farthest from the smaller body at a
            positive z.

    Returns:
        The members ``(N,)`` in order. Straight lines between them stay within 1e-3 of the family
        in period and Jacobi constant.
    """
    x, m = _named(name, mass_ratio, south)
    return orbit_of(jnp.asarray(x), jnp.full(len(x), m))


def _period(x: Arrays, m: Arrays) -> Arrays:
    return x[..., -1]


def _jacobi(x: Arrays, m: Arrays) -> Arrays:
    return _potential.jacobi(x[..., :6], m)


def _periapsis(x: Arrays, m: Arrays) -> Arrays:
    return _shooting.least_distances(x, m)[..., 1]


@jit
def _interpolated(members: Array, values: Array, wanted: Array, occurrence: Array) -> Array:
    is_above = values >= wanted[..., None]
    passes = jnp.cumsum(is_above[..., 1:] != is_above[..., :-1], axis=-1) > occurrence
    k = jnp.argmax(passes, axis=-1)
    share = (wanted - values[k]) / (values[k + 1] - values[k])
    guess = members[k] + share[..., None] * (members[k + 1] - members[k])
    return nan_unless(guess, passes[..., -1])


@public
def member(
    name: str,
    mass_ratio: Numeric,
    *,
    period: Numeric | None = None,
    jacobi: Numeric | None = None,
    periapsis: Numeric | None = None,
    occurrence: int = 0,
    south: bool = False,
) -> PeriodicOrbit:
    """The member of a ``family`` with a given period, Jacobi constant or periapsis.

    Args:
        name: as for ``family``.
        mass_ratio: the smaller body's share of the whole mass; one number, not hidden by ``jit``.
        period: ``(...,)`` scaled.
        jacobi: ``(...,)`` the Jacobi constant.
        periapsis: ``(...,)`` the scaled least distance from the smaller body's centre.
        occurrence: where the family takes the value more than once, 0 for the first from its
            start, 1 for the second, and so on.
        south: as for ``family``.

    Returns:
        The orbits ``(...,)``. In a batch, a value that the family does not take is
        ``Status.NO_SOLUTION``.
    """
    offered = {"period": period, "jacobi": jacobi, "periapsis": periapsis}
    given = {key: value for key, value in offered.items() if value is not None}
    if len(given) != 1:
        raise ValueError("Give exactly one of period, jacobi and periapsis.")
    ((key, value),) = given.items()
    wanted, occurrence = validate.real(value, key), validate.count(occurrence, "occurrence")
    measure = {"period": _period, "jacobi": _jacobi, "periapsis": _periapsis}[key]
    members, ratio = _named(name, mass_ratio, south)
    values = np.asarray(outside_traces(measure)(members, np.full(len(members), ratio)))
    guess = _interpolated(members, values, jax.lax.stop_gradient(wanted), occurrence)
    is_taken = jnp.isfinite(guess[..., 0])
    validate.require(
        is_taken | (wanted.ndim > 0),
        f"The {name} family does not take that {key}"
        + (f" {occurrence + 1} times" if occurrence else "")
        + f". Its values run from {values.min():.6g} to {values.max():.6g}, in scaled units",
    )

    def conditions(x: Array, m: Array, wanted: Array) -> Array:
        return safe.join(x[..., MIRRORED], (measure(x, m) - wanted)[..., None])

    m = jnp.broadcast_to(validate.real(mass_ratio), wanted.shape)
    orbit = orbit_of(_shooting.closed(guess, m, conditions, wanted), m, wanted)
    is_beyond = ~is_taken & (orbit.status == Status.NO_CONVERGENCE)
    return orbit._replace(status=jnp.where(is_beyond, Status.NO_SOLUTION, orbit.status))
