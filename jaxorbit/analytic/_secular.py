"""The slow drift of an orbit under J2, the Sun and the Moon."""

import math

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Anomaly, Km, Mu, Numeric, Radians, Radius, RadPerSecond, Seconds
from jaxorbit.constants import DAY, EARTH_J2, EARTH_MU, EARTH_RADIUS, EARTH_ROTATION
from jaxorbit.elements import Classical, Conic, mean_to_true

CRITICAL_INCLINATION = math.acos(math.sqrt(0.2))
"""The inclination (rad) at which J2 leaves the periapsis still; so does its supplement."""
_SUN_RATE = 2 * math.pi / (365.2421897 * DAY)
# Cook's mean rates for an orbit of one revolution a day, in degrees a day.
_THIRD_BODY = {"moon": 0.00338, "sun": 0.00154}


class Drift(Result):
    """The mean rates at which an orbit turns.

    Attributes:
        raan: of the node, rad/s.
        argp: of the argument of periapsis, rad/s.
    """

    raan: Array
    argp: Array


class Periods(Result):
    """The periods of an orbit that J2 perturbs.

    Attributes:
        nodal: from node to node, s.
        anomalistic: from periapsis to periapsis, s.
    """

    nodal: Array
    anomalistic: Array


def _strength(
    a: Numeric, e: Numeric, mu: Numeric, radius: Numeric, j2: Numeric
) -> tuple[Array, Array]:
    """The mean motion, and 1.5 J2 (R/p)²."""
    conic = Conic(a, validate.closed(e), mu=mu)
    return conic.mean_motion, 1.5 * validate.real(j2) * (radius / conic.p) ** 2


@public
def j2_drift(
    a: Radius,
    e: Numeric,
    i: Radians,
    *,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j2: Numeric = EARTH_J2,
) -> Drift:
    """The drift of an orbit under J2, to first order.

    Args:
        a: the mean semi-major axis, km.
        e: the mean eccentricity.
        i: the mean inclination, rad.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The rates of the node and the argument of periapsis.

    Examples:
        >>> drift = jo.analytic.j2_drift(6790.6, 0.0005, np.radians(51.65))
        >>> print(f"{np.degrees(drift.raan) * 86400:.2f} degrees a day")
        -4.96 degrees a day

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.3.2.
    """
    n, k = _strength(a, e, mu, radius, j2)
    cosine = jnp.cos(validate.inclination(i, "i"))
    return Drift(-n * k * cosine, 0.5 * n * k * (5 * cosine**2 - 1))


def _kozai_rates(
    a: Numeric, e: Numeric, i: Numeric, mu: Numeric, radius: Numeric, j2: Numeric
) -> tuple[Array, ...]:
    """Rates of the mean anomaly, the node and the periapsis."""
    n, k = _strength(a, e, mu, radius, j2)
    gain = 1 + k * jnp.sqrt(1 - validate.real(e) ** 2) * (1 - 1.5 * jnp.sin(validate.real(i)) ** 2)
    return n * gain, *(gain * rate for rate in j2_drift(a, e, i, mu=mu, radius=radius, j2=j2))


@public
def periods(
    a: Radius,
    e: Numeric,
    i: Radians,
    *,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j2: Numeric = EARTH_J2,
) -> Periods:
    """The average periods under J2. ``to_mean`` gives the mean elements.

    Args:
        a: the mean semi-major axis, km.
        e: the mean eccentricity.
        i: the mean inclination, rad.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The nodal and the anomalistic period, s.
    """
    anomaly, _, argp = _kozai_rates(a, e, i, mu, radius, j2)
    return Periods(safe.TWO_PI / (anomaly + argp), safe.TWO_PI / anomaly)


def _advanced(elements: Classical, dt: Numeric, rates: tuple[Array, ...]) -> Classical:
    dt = validate.real(dt, "dt")
    angles = (elements.mean_anomaly, elements.raan, elements.argp)
    anomaly, raan, argp = (safe.wrap(x + rate * dt) for x, rate in zip(angles, rates, strict=True))
    return Classical._of(
        elements.p, elements.e, elements.i, raan, argp, mean_to_true(anomaly, elements.e)
    )


@public
def kozai(
    elements: Classical,
    dt: Seconds,
    *,
    sidereal_time: Anomaly | None = None,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j2: Numeric = EARTH_J2,
    rotation: RadPerSecond = EARTH_ROTATION,
) -> Classical:
    """Carry mean elements along by Kozai's secular J2 motion. The arguments broadcast.

    Args:
        elements: mean ``Classical`` elements.
        dt: the time that passes, s.
        sidereal_time: at the start, rad. If it is given, ``raan`` comes back as the node's east
            longitude, so that ``elements.to_state`` gives Earth-fixed positions (and inertial
            velocities on Earth-fixed axes).
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.
        rotation: the rate at which the central body turns, rad/s.

    Returns:
        The mean elements at the end.
    """
    later = _advanced(
        elements, dt, _kozai_rates(elements.a, elements.e, elements.i, mu, radius, j2)
    )
    if sidereal_time is None:
        return later
    return later._with(raan=safe.wrap(later.raan - sidereal_time - rotation * validate.real(dt)))


@public
def markley_jeletic(
    elements: Classical,
    dt: Seconds,
    *,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j2: Numeric = EARTH_J2,
) -> Classical:
    """Carry osculating elements along by Markley and Jeletic's fast J2 method.

    Only ``a`` gets its short-period term, so a low orbit is good to tens of km: enough to draw.

    Args:
        elements: osculating ``Classical`` elements.
        dt: the time that passes, s.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The osculating elements at the end.
    """
    squash = 1 - validate.closed(elements.e) ** 2

    def j2_term(x: Classical) -> Array:
        height = jnp.sin(x.i) * jnp.sin(x.argp + x.nu)
        return j2 * radius**2 * ((1 + x.e * jnp.cos(x.nu)) / squash) ** 3 * (1 - 3 * height**2)

    a = 0.5 * (elements.a + jnp.sqrt(elements.a**2 - 4 * j2_term(elements)))
    drift = j2_drift(a, elements.e, elements.i, mu=mu, radius=radius, j2=j2)
    later = _advanced(elements, dt, (jnp.sqrt(mu / a**3), *drift))
    return later._with(p=(a + j2_term(later) / a) * squash)


@public
def sun_synchronous_inclination(
    a: Radius,
    e: Numeric = 0.0,
    *,
    rate: RadPerSecond = _SUN_RATE,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j2: Numeric = EARTH_J2,
) -> Array:
    """The inclination at which J2 turns the node with the Sun.

    Args:
        a: the mean semi-major axis, km.
        e: the mean eccentricity.
        rate: at which the node is to turn, rad/s; by default the Sun's.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The mean inclination, rad.

    Examples:
        >>> print(f"{np.degrees(jo.analytic.sun_synchronous_inclination(7078.0)):.1f}")
        98.2

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.1.
    """
    cosine = rate / j2_drift(a, e, 0.0, mu=mu, radius=radius, j2=j2).raan
    validate.require(
        ~(namespace(cosine).abs(cosine) > 1),
        "J2 cannot turn the node that fast at this size; lower a",
    )
    return jnp.arccos(cosine)


@public
def sun_synchronous_radius(
    i: Radians,
    e: Numeric = 0.0,
    *,
    rate: RadPerSecond = _SUN_RATE,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    j2: Numeric = EARTH_J2,
) -> Array:
    """The size of the orbit whose node J2 turns with the Sun.

    Args:
        i: the mean inclination, rad.
        e: the mean eccentricity.
        rate: at which the node is to turn, rad/s; by default the Sun's.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        j2: the central body's second zonal coefficient.

    Returns:
        The mean semi-major axis, km.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.1.
    """
    ratio = j2_drift(radius, e, i, mu=mu, radius=radius, j2=j2).raan / rate
    validate.require(~(ratio <= 0), "The node turns the other way; a sun-synchronous i is over 90°")
    return jnp.asarray(radius * ratio ** (2 / 7))


@public
def third_body_drift(body: str, a: Radius, i: Radians, *, mu: Mu = EARTH_MU) -> Drift:
    """The mean drift that the Moon or the Sun gives a nearly round Earth orbit.

    Args:
        body: "moon" or "sun".
        a: the mean semi-major axis, km.
        i: the mean inclination, rad.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The rates of the node and the argument of perigee.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.2.
    """
    rate = math.radians(_THIRD_BODY[validate.choice(body, _THIRD_BODY, "body")]) / DAY
    size = rate * Conic(a, mu=mu).period / DAY
    cosine = jnp.cos(validate.inclination(i, "i"))
    return Drift(-size * cosine, 0.5 * size * (5 * cosine**2 - 1))
