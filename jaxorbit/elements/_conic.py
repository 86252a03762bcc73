"""The size and shape of a two-body orbit, and the motion along it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model
from jaxorbit._core.results import Result
from jaxorbit._core.typing import (
    Anomaly,
    Arrays,
    Km,
    KmPerSecond,
    Mu,
    Numeric,
    Radians,
    Radius,
    Seconds,
    StateVector,
)
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements._anomalies import check_reachable, true_to_mean


@public
def circular_speed(radius: Radius, *, mu: Mu = EARTH_MU) -> Array:
    """The speed of a circular orbit.

    Args:
        radius: from the centre, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The speed, km/s.
    """
    return jnp.sqrt(validate.positive(mu, "mu") / validate.positive(radius, "radius"))


@public
def escape_speed(radius: Radius, *, mu: Mu = EARTH_MU) -> Array:
    """The speed on a parabola.

    Args:
        radius: from the centre, km.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The speed, km/s.
    """
    return jnp.sqrt(2.0) * circular_speed(radius, mu=mu)


def semi_latus(a: Numeric | None, p: Numeric | None, e: Any) -> Any:
    """p from whichever of ``a`` and ``p`` is given."""
    if (a is None) == (p is None):
        raise ValueError("Give the size of the orbit as either a= or p= (km).")
    if p is not None:
        return validate.positive(p, "p")
    assert a is not None
    a = validate.real(a, "a")
    if (shape := concrete(e)) is not None:
        wanted = "positive for e < 1 and negative for e > 1 (give a parabola's size as p=)"
        validate.checked(a, "a", lambda x: ~(x * (1 - shape) <= 0) & ~np.isinf(x), wanted)
    return a * (1 - e) * (1 + e)


class ConicPoint(Result):
    """A place on a conic.

    Attributes:
        nu: the true anomaly, rad.
        radius: from the centre, km.
        speed: km/s.
        radial_speed: km/s, positive when climbing.
        transverse_speed: km/s.
        flight_path_angle: above the horizontal, rad.
    """

    nu: Array
    radius: Array
    speed: Array
    radial_speed: Array
    transverse_speed: Array
    flight_path_angle: Array


class Conic(Model):
    """A two-body orbit in its own plane, in km, s and rad. Everything broadcasts.

    Give ``e`` and either ``a`` (negative for a hyperbola) or ``p``, or use a ``from_`` method.
    What an open orbit lacks (apoapsis, period) is infinite; what a closed one lacks is NaN.

    Args:
        a: the semi-major axis, km; negative for a hyperbola.
        e: the eccentricity.
        p: the semi-latus rectum, km.
        mu: the central body's gravitational parameter, km³/s².

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 2.3 to 2.7.
    """

    p: Any
    e: Any
    mu: Any

    def __init__(
        self,
        a: Radius | None = None,
        e: Numeric | None = None,
        *,
        p: Km | None = None,
        mu: Mu = EARTH_MU,
    ) -> None:
        if e is None and a is not None and p is not None:
            square = validate.non_negative(1 - validate.real(p) / validate.real(a), "1 - p/a")
            a = None
            e = safe.sqrt(square)
        e = validate.non_negative(0.0 if e is None else e, "e")
        self._set(p=semi_latus(a, p, e), e=e, mu=validate.positive(mu, "mu"))

    @classmethod
    def _of(cls, p: Any, e: Any, mu: Any) -> "Conic":
        conic = object.__new__(cls)
        conic._set(p=p, e=e, mu=validate.positive(mu, "mu"))
        return conic

    @classmethod
    @public
    def from_apses(cls, periapsis: Radius, apoapsis: Radius, *, mu: Mu = EARTH_MU) -> "Conic":
        """The ellipse with these two apses, in either order.

        Args:
            periapsis: its radius, km.
            apoapsis: its radius, km.
            mu: the central body's gravitational parameter, km³/s².
        """
        low = validate.positive(periapsis, "periapsis")
        high = validate.positive(apoapsis, "apoapsis")
        return cls._of(2 * low * high / (low + high), abs(high - low) / (low + high), mu)

    @classmethod
    @public
    def from_flight(
        cls,
        radius: Radius,
        speed: KmPerSecond,
        flight_path_angle: Radians = 0.0,
        *,
        mu: Mu = EARTH_MU,
    ) -> "Conic":
        """The conic through one point of a flight.

        Args:
            radius: from the centre, km.
            speed: inertial, km/s.
            flight_path_angle: above the horizontal, rad.
            mu: the central body's gravitational parameter, km³/s².
        """
        angle = validate.latitude(flight_path_angle, "flight_path_angle")
        radius = validate.positive(radius, "radius")
        cosine = jnp.cos(angle)
        ratio = (validate.real(speed, "speed") / circular_speed(radius, mu=mu)) ** 2
        e = safe.hypot(ratio * cosine**2 - 1, ratio * cosine * jnp.sin(angle))
        return cls._of(radius * ratio * cosine**2, e, mu)

    @classmethod
    @public
    def from_excess_speed(
        cls, excess_speed: KmPerSecond, periapsis: Radius, *, mu: Mu = EARTH_MU
    ) -> "Conic":
        """The hyperbola with this speed at infinity.

        Args:
            excess_speed: km/s.
            periapsis: its radius, km.
            mu: the central body's gravitational parameter, km³/s².
        """
        periapsis = validate.positive(periapsis, "periapsis")
        e = (
            1
            + (validate.real(excess_speed, "excess_speed") / circular_speed(periapsis, mu=mu)) ** 2
        )
        return cls._of(periapsis * (1 + e), e, mu)

    @classmethod
    @public
    def from_period(cls, period: Seconds, e: Numeric = 0.0, *, mu: Mu = EARTH_MU) -> "Conic":
        """The ellipse with this period.

        Args:
            period: s.
            e: the eccentricity.
            mu: the central body's gravitational parameter, km³/s².
        """
        rate = safe.TWO_PI / validate.positive(period, "period")
        return cls(jnp.cbrt(validate.real(mu) / rate**2), e, mu=mu)

    @classmethod
    @public
    def from_state(cls, states: StateVector, *, mu: Mu = EARTH_MU) -> "Conic":
        """The osculating conic of a state.

        Args:
            states: ``(..., 6)`` inertial, km and km/s.
            mu: the central body's gravitational parameter, km³/s².
        """
        p, e_cos, e_sin = shape_of(validate.vectors(states, 6, "states"), validate.real(mu))
        return cls._of(p, safe.hypot(e_cos, e_sin), mu)

    @property
    def a(self) -> Array:
        """Semi-major axis, km."""
        return safe.divide(self.p, (1 - self.e) * (1 + self.e), jnp.inf)

    @property
    def energy(self) -> Array:
        """Specific energy, km²/s². Twice this is C3."""
        return jnp.asarray(0.5 * self.mu * (self.e - 1) * (self.e + 1) / self.p)

    @property
    def angular_momentum(self) -> Array:
        """Specific angular momentum, km²/s."""
        return jnp.sqrt(self.mu * self.p)

    @property
    def periapsis(self) -> Array:
        """Least radius, km."""
        return jnp.asarray(self.p / (1 + self.e))

    @property
    def apoapsis(self) -> Array:
        """Greatest radius, km."""
        return safe.divide(self.p, jnp.maximum(1 - self.e, 0.0), jnp.inf)

    @property
    def mean_motion(self) -> Array:
        """Rate of the mean anomaly, rad/s."""
        squash = jnp.where(self.e == 1, 1.0, abs((1 - self.e) * (1 + self.e)))
        return jnp.sqrt(self.mu * (squash / self.p) ** 3)

    @property
    def period(self) -> Array:
        """Orbital period, s."""
        return jnp.where(self.e >= 1, jnp.inf, safe.TWO_PI / self.mean_motion)

    @property
    def excess_speed(self) -> Array:
        """Speed at infinity, km/s."""
        return jnp.where(self.e < 1, jnp.nan, safe.sqrt(2 * self.energy))

    @property
    def asymptote_anomaly(self) -> Array:
        """True anomaly of the outgoing asymptote, rad."""
        return jnp.where(self.e < 1, jnp.nan, safe.arccos(-1 / jnp.maximum(self.e, 1.0)))

    @property
    def turn_angle(self) -> Array:
        """Angle between the incoming and outgoing velocities at infinity, rad."""
        return 2 * self.asymptote_anomaly - jnp.pi

    @property
    def impact_parameter(self) -> Array:
        """Distance of the asymptotes from the body (the B-plane offset), km."""
        return self.angular_momentum / self.excess_speed

    @public
    def at(self, nu: Anomaly) -> ConicPoint:
        """The motion at a true anomaly.

        Args:
            nu: the true anomaly, rad.

        Returns:
            The radius, the speeds and the flight-path angle there.
        """
        nu = validate.real(nu, "nu")
        check_reachable(nu, self.e)
        scale = jnp.sqrt(self.mu / self.p)
        closeness = 1 + self.e * jnp.cos(nu)
        radial = scale * self.e * jnp.sin(nu)
        transverse = scale * closeness
        motion = (
            safe.hypot(radial, transverse),
            radial,
            transverse,
            safe.atan2(radial, transverse),
        )
        return ConicPoint(*jnp.broadcast_arrays(nu, self.p / closeness, *motion))

    @public
    def at_radius(self, radius: Radius, *, outbound: bool | Arrays = True) -> ConicPoint:
        """The motion where the orbit passes a radius.

        Args:
            radius: from the centre, km.
            outbound: whether it is climbing. If not, ``nu`` is negative.

        Returns:
            The anomaly, the speeds and the flight-path angle there; NaN if it never gets there.
        """
        radius = validate.real(radius, "radius")
        beyond = abs(self.p / radius - 1) - self.e
        if (miss := concrete(beyond > 1e-12)) is not None:
            validate.checked(radius, "radius", lambda _: ~miss, "between periapsis and apoapsis")
        nu = safe.arccos(safe.divide(self.p / radius - 1, self.e, 1.0))
        return self.at(jnp.where(beyond > 1e-12, jnp.nan, jnp.where(outbound, nu, -nu)))

    @public
    def flight_time(self, start: Anomaly, end: Anomaly) -> Array:
        """The time from one true anomaly to another.

        Args:
            start: rad.
            end: rad.

        Returns:
            Seconds. On an ellipse it is the next arrival. On an open orbit it is negative if
            ``end`` is past.

        References:
            Kluever, *Space Flight Dynamics* (2018), sections 4.2 and 4.3.
        """
        start, end = validate.reals(start, end)
        whole = (self.e < 1) * safe.TWO_PI * jnp.floor((end - start) / safe.TWO_PI)
        first = safe.wrap_signed(start)
        last = end - whole - (start - first)
        return (true_to_mean(last, self.e) - true_to_mean(first, self.e)) / self.mean_motion


def shape_of(states: Array, mu: Array) -> tuple[Array, Array, Array]:
    """p, e cos(nu) and e sin(nu) of states."""
    r = states[..., :3]
    v = states[..., 3:]
    radius = safe.norm(r)
    momentum = safe.norm(jnp.cross(r, v))
    p = momentum**2 / mu
    return p, p / radius - 1, momentum * safe.dot(r, v) / (mu * radius)
