"""A ground track that closes under a whole force model."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import analytic, frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Kg, Numeric, Radians
from jaxorbit.constants import DAY
from jaxorbit.coverage._design import frozen, node_longitude, repeating_orbit
from jaxorbit.elements import to_state
from jaxorbit.forces import Gravity, Zonal
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.status import Status

_TOLERANCE = 1e-3  # km
_CLOSED = 1.0  # km
# Where the perigee hardly turns in a cycle, closing says little about the eccentricity. So each km
# by which that moves from the frozen one costs this much.
_PRIOR = 0.01
_RTOL = 1e-11


class RepeatingTrack(Outcome):
    """An orbit that comes back over its start.

    Attributes:
        state: ``(..., 6)`` at the epoch, on its ascending node, km and km/s.
        period: of the cycle, s.
        miss: its distance from its Earth-fixed start after a cycle, km.
        status: NO_SOLUTION if that is over 1 km; or the status of a flight that failed.
    """

    state: Array
    period: Array
    miss: Array
    status: Array


def _zonals(dynamics: Dynamics) -> np.ndarray:
    for force in dynamics.forces:
        if isinstance(force, Gravity) and force.field.degree >= 2:
            return np.asarray(force.field.zonals)
        if isinstance(force, Zonal) and force.j.ndim == 1:
            return np.asarray(force.j)
    raise ValueError(
        "A repeating track needs forces.Gravity or one forces.Zonal, to turn its node."
    )


@public
def repeating_track(
    dynamics: Dynamics,
    revolutions: int,
    days: int,
    i: Radians | None = None,
    *,
    longitude: Radians | None = None,
    local_time: Numeric | None = None,
    mass: Kg | None = None,
) -> RepeatingTrack:
    """The nearly circular, frozen orbit whose ground track closes under these forces.

    It starts from ``repeating_orbit``, and shoots over a whole cycle. Leave drag out, and make up
    for it with burns. The search runs in Python, and not under ``jit`` or ``grad``.

    Args:
        dynamics: forces about the Earth, with an epoch.
        revolutions: from node to node, in a cycle.
        days: turns of the Earth under the orbit's plane, in a cycle.
        i: the mean inclination, rad. By default it is trimmed too, to be sun-synchronous.
        longitude: of the ascending node at the epoch, rad east; 0 by default.
        local_time: in place of ``longitude``, the node's mean solar time in hours.
        mass: kg, if the forces need it.
    """
    if not isinstance(dynamics, Dynamics) or dynamics.epoch is None or dynamics.center != "earth":
        raise ValueError("repeating_track needs a jo.Dynamics about the Earth, with an epoch.")
    if traced(dynamics, i, longitude, local_time, mass):
        raise TypeError("repeating_track searches in Python; call it outside jit, vmap and grad.")
    if longitude is not None and local_time is not None:
        raise ValueError("Give longitude or local_time, and not both.")
    epoch = dynamics.epoch
    east = node_longitude(local_time, epoch) if local_time is not None else longitude
    east = validate.real(0.0 if east is None else east, "longitude")
    sizes = validate.count(revolutions, "revolutions", 1), validate.count(days, "days", 1)
    mean = frozen(repeating_orbit(*sizes, i), j=_zonals(dynamics))
    cycle = revolutions * np.asarray(analytic.periods(mean.a, mean.e, mean.i).nodal)
    guess = np.asarray(to_state(analytic.to_osculating(mean), dynamics.mu))
    r, h = guess[..., :3], np.cross(guess[..., :3], guess[..., 3:])
    radius = np.linalg.norm(r, axis=-1)
    tilt = np.arctan2(np.hypot(h[..., 0], h[..., 1]), h[..., 2])
    speeds = np.sum(r * guess[..., 3:], axis=-1) / radius, np.linalg.norm(h, axis=-1) / radius
    timescale = radius / speeds[1]
    to_gcrf = frames.rotation("ITRF", "GCRF", epoch)

    def start_of(x: Array) -> tuple[Array, Array]:
        """The unknowns are the radius, two speeds, and the inclination or the cycle's length."""
        size, climb, level, last = jnp.moveaxis(x, -1, 0)
        inclination, period = (last, days * DAY + 0 * last) if i is None else (tilt, last)
        up = safe.stack(np.cos(east), np.sin(east), 0.0)
        across = jnp.cos(inclination)
        ahead = safe.stack(-np.sin(east) * across, np.cos(east) * across, jnp.sin(inclination))
        parts = size[..., None] * up, climb[..., None] * up + level[..., None] * ahead
        return safe.join(*(safe.apply(to_gcrf, part) for part in parts)), period

    def closure(x: Array) -> tuple[Array, Array]:
        """The misses in km, and the flight's status."""
        state, period = start_of(x)
        path = propagate(dynamics, state, period[..., None], mass=mass, rtol=_RTOL)
        end = path.states[..., 0, :]
        fixed = safe.apply(frames.rotation("GCRF", "ITRF", epoch + period), end[..., :3])
        climb = safe.dot(safe.unit(end[..., :3]), end[..., 3:])
        others = (
            timescale * (climb - x[..., 1]),
            _PRIOR * (x[..., 0] - radius),
            _PRIOR * timescale * (x[..., 1] - speeds[0]),
        )
        apart = fixed - safe.apply(to_gcrf.T, state[..., :3])
        return safe.join(apart, safe.stack(*others)), path.status

    first = safe.stack(radius + 0 * east, *speeds, tilt if i is None else cycle)
    x = gauss_newton(lambda x: closure(x)[0], first, tolerance=_TOLERANCE).x
    misses, status = closure(x)
    miss = safe.norm(misses[..., :3])
    status = jnp.where((status == Status.OK) & ~(miss <= _CLOSED), Status.NO_SOLUTION, status)
    return RepeatingTrack(*start_of(x), miss, status.astype(jnp.int32))
