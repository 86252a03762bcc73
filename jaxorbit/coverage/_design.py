"""Patterns and special orbits, in mean elements on the Earth's equator of date."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import analytic, frames, gravity
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Anomaly, Kg, Listed, Numeric, Radians, Radius
from jaxorbit.constants import DAY, EARTH_MU, EARTH_RADIUS, EARTH_ROTATION
from jaxorbit.elements import Classical, to_state
from jaxorbit.forces import Gravity
from jaxorbit.propagation import Dynamics, osculating_states
from jaxorbit.time import Epoch, EpochLike

_BYTES_A_SATELLITE = 200
_ITERATIONS = 8  # each gains nearly two digits
_FROZEN_DEGREE = 21
_MOST_FROZEN = 0.02  # beyond this eccentricity the theory, which is linear in it, fails


def _walker(
    total: int, planes: int, phasing: int, orbit: tuple[Numeric, ...], spread: Numeric
) -> Classical:
    validate.count(total, "total", 1, bytes_each=_BYTES_A_SATELLITE)
    if total % validate.count(planes, "planes", 1):
        raise ValueError(f"{total} satellites cannot be shared equally among {planes} planes.")
    if validate.count(phasing, "phasing") >= planes:
        raise ValueError(f"phasing must be from 0 to {planes - 1}, one less than the planes.")
    a, i, raan, u = (validate.real(x)[..., None, None] for x in orbit)
    plane, slot = np.ogrid[:planes, : total // planes]
    ahead = safe.TWO_PI * ((slot * planes + plane * phasing) % total) / total
    return Classical(a, 0.0, i, raan + spread * plane / planes, 0.0, u + ahead)


@public
def walker_delta(
    total: int,
    planes: int,
    phasing: int,
    a: Radius,
    i: Radians,
    *,
    raan: Radians = 0.0,
    u: Anomaly = 0.0,
) -> Classical:
    """Walker's pattern ``i: total/planes/phasing``, with its nodes spread over a whole turn.

    The circles have shape ``(..., planes, total / planes)``. Give them to ``deploy``.

    Args:
        total: the count of satellites.
        planes: the count of planes.
        phasing: from 0 to ``planes - 1``. Each plane leads the last by ``phasing / total`` turns.
        a: the mean radius, km.
        i: the inclination, rad.
        raan: of the first plane, rad.
        u: the first satellite's argument of latitude, rad.
    """
    return _walker(total, planes, phasing, (a, i, raan, u), safe.TWO_PI)


@public
def walker_star(
    total: int,
    planes: int,
    phasing: int,
    a: Radius,
    i: Radians,
    *,
    raan: Radians = 0.0,
    u: Anomaly = 0.0,
    spacing: Radians | None = None,
) -> Classical:
    """As ``walker_delta``, for polar planes whose nodes are spread over half a turn.

    Args:
        total: the count of satellites.
        planes: the count of planes.
        phasing: from 0 to ``planes - 1``. At half the planes, the satellites of neighbours
            alternate.
        a: the mean radius, km.
        i: the inclination, rad.
        raan: of the first plane, rad.
        u: the first satellite's argument of latitude, rad.
        spacing: of the nodes, rad; by default π over the planes. A little more narrows the seam,
            at which neighbours fly in opposite directions.
    """
    spread = np.pi if spacing is None else planes * validate.real(spacing)[..., None, None]
    return _walker(total, planes, phasing, (a, i, raan, u), spread)


def node_longitude(local_time: Numeric, epoch: Epoch) -> Numeric:
    """The east longitude at which the mean solar time is so many hours."""
    hours = validate.checked(local_time, "local_time", lambda x: abs(x - 12) <= 12, "0 to 24 hours")
    return safe.TWO_PI * (hours / 24 - epoch.mjd("UT1") % 1)


@public
def sun_synchronous(
    a: Radius,
    local_time: Numeric,
    epoch: EpochLike,
    *,
    descending: bool = False,
    e: Numeric = 0.0,
    argp: Radians = 0.0,
    nu: Anomaly = 0.0,
) -> Classical:
    """The mean orbit whose node keeps one mean solar time.

    Args:
        a: the mean semi-major axis, km.
        local_time: of the ascending node, in hours: 10.5 is half past ten.
        epoch: the date of the elements.
        descending: whether the time is that of the descending node.
        e: the mean eccentricity.
        argp: the argument of perigee, rad.
        nu: the true anomaly, rad.
    """
    date = Epoch(epoch)
    raan = frames.sidereal_time(date) + node_longitude(local_time, date) + np.pi * descending
    return Classical(a, e, analytic.sun_synchronous_inclination(a, e), safe.wrap(raan), argp, nu)


@public
def repeating_orbit(
    revolutions: Numeric, days: Numeric, i: Radians | None = None, *, e: Numeric = 0.0
) -> Classical:
    """The mean orbit whose ground track repeats under J2. ``repeating_track`` trims it to a field.

    Args:
        revolutions: from node to node, in a cycle.
        days: turns of the Earth under the orbit's plane, in a cycle.
        i: the inclination, rad; by default the sun-synchronous one.
        e: the mean eccentricity.

    Examples:
        >>> landsat = jo.coverage.repeating_orbit(233, 16)
        >>> print(f"{landsat.a:.0f} km at {np.degrees(landsat.i):.1f}°")
        7078 km at 98.2°
    """
    turns = validate.positive(days, "days") / validate.positive(revolutions, "revolutions")
    a = np.cbrt(EARTH_MU) * (turns * DAY / safe.TWO_PI) ** (2 / 3)
    validate.require(
        ~(a * (1 - validate.closed(e)) < EARTH_RADIUS), "That orbit is under the ground"
    )
    for _ in range(_ITERATIONS):
        tilt = analytic.sun_synchronous_inclination(a, e) if i is None else i
        wanted = safe.TWO_PI * turns / (EARTH_ROTATION - analytic.j2_drift(a, e, tilt).raan)
        a = a * (wanted / analytic.periods(a, e, tilt).nodal) ** (2 / 3)
    return Classical(a, e, tilt)


def _legendre(x: Numeric, degree: int) -> list[Numeric]:
    """The slopes of Legendre's polynomials, from degree 0."""
    slopes: list[Numeric] = [0.0, 1.0]
    for n in range(1, degree):
        slopes.append(((2 * n + 1) * x * slopes[n] - (n + 1) * slopes[n - 1]) / n)
    return slopes


@public
def frozen(orbit: Classical, *, j: Numeric | Listed | None = None) -> Classical:
    """A nearly circular orbit, given the eccentricity and the perigee that the zonals leave still.

    Its size, its plane and its argument of latitude stay. This is Cook's theory (Planet. Space Sci.
    14, 1966), which fails within about a degree of the critical inclination.

    Args:
        orbit: mean elements.
        j: ``[J2, J3, ...]``; by default EGM2008's to degree 21.
    """
    if not isinstance(orbit, Classical):
        raise TypeError(f"orbit must be an elements.Classical; got {type(orbit).__name__}.")
    zonals = (
        gravity.load().truncate(_FROZEN_DEGREE, 0).zonals if j is None else validate.real(j, "j")
    )
    if zonals.ndim != 1:
        raise ValueError(f"j must be one list [J2, J3, ...]; got shape {zonals.shape}.")
    xp = namespace(orbit, zonals)
    ratio, sine, cosine = EARTH_RADIUS / xp.asarray(orbit.a), xp.sin(orbit.i), xp.cos(orbit.i)
    at_equator, at_tilt = (_legendre(x, len(zonals) + 1) for x in (0.0, cosine))
    forcing = sum(
        zonals[n - 2] * ratio**n * (n - 1) / (n * (n + 1)) * at_equator[n] * at_tilt[n] * sine
        for n in range(3, len(zonals) + 2, 2)
    )
    northward = forcing / (3 * zonals[0] * ratio**2 * (1 - 1.25 * sine**2))
    is_too_large = abs(northward) > _MOST_FROZEN
    validate.require(~is_too_large, "So near the critical inclination, no round orbit is frozen")
    argp = xp.where(northward < 0, 1.5 * np.pi, 0.5 * np.pi)
    e = xp.where(is_too_large, np.nan, abs(northward))
    return Classical(orbit.a, e, orbit.i, orbit.raan, argp, orbit.argp + orbit.nu - argp)


@public
def deploy(dynamics: Dynamics, orbits: Classical, *, mass: Kg | None = None) -> Array:
    """The states ``(..., 6)`` at the epoch that have these mean elements under these forces.

    Satellites that share a mean size then share a period, and keep their pattern. Under a field
    that turns with the Earth, the elements are taken on the true equator and equinox of the epoch.

    Args:
        dynamics: the forces, with their epoch.
        orbits: mean elements, such as a Walker pattern.
        mass: kg, if the forces need it.
    """
    if not isinstance(dynamics, Dynamics) or not isinstance(orbits, Classical):
        raise TypeError("deploy takes a jo.Dynamics, and then an elements.Classical.")
    mean = to_state(orbits, dynamics.mu)
    if dynamics.center == "earth" and any(isinstance(f, Gravity) for f in dynamics.forces):
        turn = frames.rotation("TOD", "GCRF", dynamics.epoch)
        mean = jnp.concatenate([safe.apply(turn, part) for part in jnp.split(mean, 2, -1)], -1)
    return osculating_states(dynamics, mean, mass=mass)
