"""Lambert transfers between moving bodies."""

from os import PathLike

import jax.numpy as jnp
from jax import Array

from jaxorbit import lambert
from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Mu, Numeric, Seconds, StateVector
from jaxorbit.constants import SUN_MU
from jaxorbit.ephemeris import Source, state
from jaxorbit.time import Epoch, EpochLike


class Transfer(Outcome):
    """A Lambert arc between two bodies.

    Attributes:
        c3: the launch energy, km²/s².
        arrival_speed: at infinity, km/s.
        departure_excess: ``(..., 3)`` the velocity relative to the first body, km/s.
        arrival_excess: ``(..., 3)`` the velocity relative to the second body, km/s.
        v1: ``(..., 3)`` heliocentric at departure, km/s.
        v2: ``(..., 3)`` heliocentric at arrival, km/s.
        transfer_angle: flown, less whole turns, rad.
        tof: the flight time, s.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    c3: Array
    arrival_speed: Array
    departure_excess: Array
    arrival_excess: Array
    v1: Array
    v2: Array
    transfer_angle: Array
    tof: Array
    status: Array

    @property
    def duration(self) -> Array:
        """The time of flight in s, as on every other result."""
        return self.tof


@jit
def _describe(origin: Array, target: Array, tof: Array, arc: lambert.Solution) -> Transfer:
    leave = arc.v1 - origin[..., 3:]
    arrive = arc.v2 - target[..., 3:]
    r1 = origin[..., :3]
    r2 = target[..., :3]
    sine = safe.dot(jnp.cross(r1, r2), safe.unit(jnp.cross(r1, arc.v1)))
    angle = safe.wrap(safe.atan2(sine, safe.dot(r1, r2)))
    tof = jnp.broadcast_to(tof, sine.shape)
    return Transfer(
        safe.dot(leave, leave),
        safe.norm(arrive),
        leave,
        arrive,
        arc.v1,
        arc.v2,
        angle,
        tof,
        arc.status,
    )


@also_spelled(duration="tof")
@public
def transfer(
    origin: StateVector,
    target: StateVector,
    tof: Seconds,
    *,
    revs: Numeric = 0,
    long_period: Numeric = False,
    mu: Mu = SUN_MU,
) -> Transfer:
    """The Lambert arc from one body to another. It goes round the way that the first does.

    Args:
        origin: ``(..., 6)`` the first body's state at departure, km and km/s.
        target: ``(..., 6)`` the second's at arrival.
        tof: the flight time, s.
        revs: whole revolutions on the way.
        long_period: with ``revs`` of 1 or more, whether to take the larger of the two orbits.
        mu: of the central body, km³/s²; by default the Sun's.

    Returns:
        The launch energy, and the velocities at both ends.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.5.
    """
    origin = validate.vectors(origin, 6, "origin")
    target = validate.vectors(target, 6, "target")
    pole = jnp.cross(origin[..., :3], origin[..., 3:])
    arc = lambert.solve(origin[..., :3], target[..., :3], tof, mu, revs, True, long_period, pole)
    return _describe(origin, target, validate.real(tof), arc)


@public
def porkchop(
    origin: str,
    target: str,
    departures: EpochLike,
    arrivals: EpochLike,
    *,
    revs: Numeric = 0,
    long_period: Numeric = False,
    ephemeris: Source | str | PathLike[str] | None = None,
) -> Transfer:
    """Every transfer between two lists of dates.

    Args:
        origin: the name of the planet that is left.
        target: that of the one that is reached.
        departures: ``(m,)`` dates.
        arrivals: ``(n,)`` dates.
        revs: whole revolutions on the way.
        long_period: with ``revs`` of 1 or more, whether to take the larger of the two orbits.
        ephemeris: as for ``ephemeris.state``.

    Returns:
        Grids ``(m, n)``, with vectors on GCRF axes. Where the arrival is not after the departure,
        the status is INVALID_INPUT.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 10.5.1.
    """
    leave, arrive = Epoch(departures), Epoch(arrivals)
    leave = leave[(..., *[None] * len(arrive.shape))]
    ends = (
        state(name, when, center="sun", ephemeris=ephemeris)
        for name, when in ((origin, leave), (target, arrive))
    )
    return transfer(*ends, tof=arrive - leave, revs=revs, long_period=long_period)  # type: ignore[misc]
