"""The two-body Lambert problem."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.backend.batching.tiles import tiled
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import lanes
from jaxorbit._core.pieces import in_equal_pieces
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Listed, Mu, Numeric, Position, Seconds
from jaxorbit.constants import EARTH_MU
from jaxorbit.lambert import _gooding
from jaxorbit.status import Status

_IN_LINE = 1e-12  # the sine of a transfer angle that fixes no plane
_STAND_IN = np.eye(3)[:, :, None]

_RANKS = (1,) * 3 + (0,) * 5  # of the arguments of a problem: three vectors and five numbers


class Solution(Outcome):
    """The velocities at the ends of an arc. They are NaN unless ``status`` is OK.

    Attributes:
        v1: ``(..., 3)`` at the first position, km/s.
        v2: ``(..., 3)`` at the last, km/s.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    v1: Array
    v2: Array
    status: Array


def _solve_tile(
    r1: Array,
    r2: Array,
    normal: Array | None,
    tof: Array,
    mu: Array,
    revs: Array | None,
    sense: Array,
    right: Array,
) -> Solution:
    """Vectors are ``(problems, 3)`` outside, and in lane layout within."""
    r1, r2 = materialize((r1.T[None], r2.T[None]))
    up = _STAND_IN[2] if normal is None else materialize(normal.T[None])
    sizes = lanes.dot(r1, r1), lanes.dot(r2, r2), lanes.dot(r2 - r1, r2 - r1), tof, mu
    valid = materialize(
        jnp.isfinite(sum(sizes) + lanes.dot(up, up))
        & (jnp.minimum(sizes[0], sizes[1]) > 0)
        & (tof > 0)
        & (mu > 0)
    )
    apart = materialize(valid & (sizes[2] > 0))
    # Problems that cannot be solved are swapped for an easy one, to keep NaN out of gradients.
    r1, r2 = materialize((jnp.where(apart, r1, _STAND_IN[0]), jnp.where(apart, r2, _STAND_IN[1])))
    tof = jnp.where(apart, tof, 1.0)
    mu = jnp.where(apart, mu, 1.0)

    size1, size2, chord = materialize((lanes.norm(r1), lanes.norm(r2), lanes.norm(r2 - r1)))
    u1, u2 = materialize((r1 / size1, r2 / size2))
    across = lanes.cross(u1, u2)
    in_line = materialize(lanes.dot(across, across) < _IN_LINE**2)
    pole = materialize(jnp.where(in_line, up - lanes.dot(up, u1) * u1, across))
    planar = ~in_line | (
        (normal is not None) & (lanes.dot(pole, pole) > _IN_LINE**2 * lanes.dot(up, up))
    )
    way = materialize(jnp.where(lanes.dot(pole, up) < 0, -sense, sense))
    pole = materialize(way * lanes.inverse_norm(pole) * pole)
    sin_half, sine = materialize((0.5 * lanes.norm(u2 - u1), lanes.dot(across, pole)))
    cos_half = jnp.where(
        sin_half > 0.7, sine / (2 * jnp.maximum(sin_half, 0.7)), 0.5 * way * lanes.norm(u1 + u2)
    )
    s = 0.5 * (size1 + size2 + chord)
    mean = jnp.sqrt(size1 * size2)
    time, q, gap = materialize((jnp.sqrt(8 * mu / s**3) * tof, mean * cos_half / s, chord / s))

    x, possible, found = _gooding.solve(time, q, gap, revs, right)
    z, _, plus = _gooding.combinations(x, q, gap)
    gamma = jnp.sqrt(mu * s / 2)
    tilt = (size1 - size2) / chord * (q * z + x)
    momentum, climb, fall = materialize(
        (
            2 * gamma * mean * sin_half / chord * plus,
            gamma * (q * z - x - tilt),
            gamma * (x - q * z - tilt),
        )
    )
    status = jnp.select(
        [~valid, ~apart | ~planar, ~possible, ~found],
        [Status.INVALID_INPUT, Status.PLANE_UNDEFINED, Status.NO_SOLUTION, Status.NO_CONVERGENCE],
    ).astype(jnp.int32)
    v1, v2 = (
        materialize(
            jnp.where(
                materialize(status) == 0,
                (radial * u + momentum * lanes.cross(pole, u)) / size,
                jnp.nan,
            )
        )[0].T
        for radial, u, size in ((climb, u1, size1), (fall, u2, size2))
    )
    return Solution(v1, v2, status[0, 0])


@jit(level="tuned")
def _solve_batch(arrays: Sequence[Any]) -> Solution:
    given = ((x, rank) for x, rank in zip(arrays, _RANKS, strict=True) if x is not None)
    batch = jnp.broadcast_shapes(*(x.shape[: x.ndim - rank] for x, rank in given))
    return tiled(_solve_tile, arrays, _RANKS, batch)


@also_spelled(duration="tof")
@public
def solve(
    r1: Position,
    r2: Position,
    tof: Seconds,
    mu: Mu = EARTH_MU,
    revs: Numeric = 0,
    prograde: Numeric = True,
    long_period: Numeric = False,
    normal: Numeric | Listed | None = None,
) -> Solution:
    """The conic from ``r1`` to ``r2`` in ``tof`` seconds, by Gooding's method.

    Every argument broadcasts. The result is differentiable in the positions, the time and ``mu``.

    Args:
        r1: ``(..., 3)`` the first inertial position, km.
        r2: ``(..., 3)`` the last, km.
        tof: the flight time, s.
        mu: the central body's gravitational parameter, km³/s².
        revs: whole revolutions on the way. Too many for the time is ``Status.NO_SOLUTION``.
        prograde: whether the motion is anticlockwise about ``normal``, or about +z without one. In
            a plane that contains that axis, prograde is the short way round.
        long_period: with ``revs`` of 1 or more, take the larger of the two orbits.
        normal: ``(..., 3)``. It also fixes the plane of a 180° transfer, which without it is
            ``Status.PLANE_UNDEFINED``.

    Returns:
        The velocities at both ends, km/s.

    Examples:
        >>> arc = jo.lambert.solve([10000.0, 0, 0], [8000.0, -5000.0, 0], 7200.0)
        >>> print(np.round(arc.v1[:2], 3))
        [0.366 5.823]

    References:
        Gooding, Celest. Mech. Dyn. Astron. 48 (1990).
    """
    ends: dict[str, Any] = {"r1": r1, "r2": r2, "normal": normal}
    vectors = {
        name: v if v is None and name == "normal" else validate.vectors(v, 3, name)
        for name, v in ends.items()
    }
    tof = validate.real(tof, "tof")
    revs = validate.checked(
        revs, "revs", lambda n: (n >= 0) & (n % 1 == 0), "a whole number, 0 or more"
    )
    scalars = {
        "tof": tof if tof.ndim else validate.positive(tof, "tof"),
        "mu": validate.positive(mu, "mu"),
        "revs": revs,
        "prograde": 2 * validate.real(prograde) - 1,
        "long_period": validate.real(long_period) > 0,
    }
    shapes = {name: v.shape[:-1] for name, v in vectors.items() if v is not None}
    batch = validate.common_shape(shapes | {name: np.shape(x) for name, x in scalars.items()})
    if (known := concrete(revs)) is not None and not known.any():
        scalars["revs"] = None
    return in_equal_pieces(_solve_batch, [*vectors.values(), *scalars.values()], _RANKS, batch)
