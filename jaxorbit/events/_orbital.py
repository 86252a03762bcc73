"""Events on the osculating orbit, and on the distance from a body."""

import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.math.vectors import cross, dot, norm, unit
from jaxorbit._core.model import static
from jaxorbit._core.typing import Anomaly as Angle, Km, Mu, Numbers, Numeric
from jaxorbit.events._kinds import Centered
from jaxorbit.forces import Surroundings

_ELEMENTS = ("a", "e", "i", "periapsis", "apoapsis", "energy")
_ANOMALIES = ("true", "eccentric", "mean", "latitude")


class Distance(Centered):
    """Passing a distance from a body's centre.

    Args:
        radius: km.
        center: the body; the central one by default.
        direction: 1 for moving away, -1 for coming nearer, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    radius: Array

    def __init__(
        self,
        radius: Km,
        *,
        center: str | int | None = None,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(center, direction, terminal, max_count)
        self._set(radius=validate.positive(radius, "radius"))

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        return norm(self._position(state, around))[0] - self.radius


class SphereOfInfluence(Distance):
    """Crossing Laplace's sphere of a planet or the Moon, at its mean distance from its parent.

    Args:
        center: the body.
        direction: -1 for entering, 1 for leaving, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    def __init__(
        self, center: str, *, direction: int = 0, terminal: bool = False, max_count: int = 64
    ) -> None:
        body = constants.body(center)
        if body.parent is None:
            raise ValueError("The Sun has no sphere of influence; name a planet or the Moon.")
        radius = body.distance * (body.mu / constants.body(body.parent).mu) ** 0.4
        Centered.__init__(self, center, direction, terminal, max_count)
        self._set(radius=validate.real(radius))


class _Osculating(Centered):
    mu: Array | None

    _reads_velocity = True

    def __init__(self, mu: Mu | None, center: str | int | None, *options: int | bool) -> None:
        super().__init__(center, *options)
        self._set(mu=None if mu is None else validate.positive(mu, "mu"))

    def _orbit(self, state: Array, around: Surroundings) -> tuple[Array, Array, Numbers]:
        """The position, the velocity and mu."""
        own = around.relative(state, self.center)
        return own[:3], own[3:], around.mu_of(self.center) if self.mu is None else self.mu


class Element(_Osculating):
    """An osculating element passing a value.

    Args:
        name: "a", "e", "i", "periapsis" or "apoapsis" (the radii), or "energy". The orbit may open:
            "a" and "apoapsis" rise with the energy, and pass through infinity with no crossing.
        value: in km, rad or km²/s².
        center: the body that the orbit is taken about; the central one by default.
        mu: km³/s²; that body's own by default.
        direction: 1 for rising crossings, -1 for falling ones, and 0 for both.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    name: str = static()
    value: Array

    def __init__(
        self,
        name: str,
        value: Numeric,
        *,
        center: str | int | None = None,
        mu: Mu | None = None,
        direction: int = 0,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(mu, center, direction, terminal, max_count)
        name = validate.choice(name, _ELEMENTS, "element")
        if name == "i":
            value = validate.inclination(value, "value")
        elif name == "a":
            value = validate.checked(value, "value", lambda x: x != 0, "other than zero")
        elif name != "energy":
            value = validate.positive(value, "value")
        self._set(name=name, value=validate.real(value, "value"))

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        r, v, mu = self._orbit(state, around)
        momentum = cross(r, v)
        energy = (dot(v, v) / 2 - mu / norm(r))[0]
        e_vector = cross(v, momentum) / mu - unit(r)
        e, semi_latus = norm(e_vector)[0], dot(momentum, momentum)[0] / mu
        match self.name:
            case "a":
                return energy + mu / (2 * self.value)
            case "e":
                return dot(e_vector, e_vector)[0] - self.value**2
            case "i":
                return safe.atan2(safe.hypot(momentum[0], momentum[1]), momentum[2]) - self.value
            case "periapsis":
                return semi_latus / (1 + e) - self.value
            case "apoapsis":
                return semi_latus - (1 - e) * self.value
        return energy - self.value


class Anomaly(_Osculating):
    """Passing a place on the osculating orbit, once in each revolution.

    On a nearly circular orbit the periapsis itself swings about, so use "latitude" there.

    Args:
        angle: rad.
        kind: the "true" anomaly; the "eccentric" or the "mean" one, of a closed orbit; or
            "latitude", the angle from the ascending node on the frame's xy plane.
        center: the body that the orbit is taken about; the central one by default.
        mu: km³/s²; that body's own by default.
        terminal: whether it stops the orbit, with ``Status.EVENT``.
        max_count: the most crossings that are recorded; one more is ``Status.EVENT_LIMIT``.
    """

    angle: Array
    kind: str = static()

    def __init__(
        self,
        angle: Angle,
        kind: str = "true",
        *,
        center: str | int | None = None,
        mu: Mu | None = None,
        terminal: bool = False,
        max_count: int = 64,
    ) -> None:
        super().__init__(mu, center, 1, terminal, max_count)
        self._set(angle=validate.real(angle, "angle"))
        self._set(kind=validate.choice(kind, _ANOMALIES, "kind of anomaly"))

    def _value(self, t: Array, state: Array, mass: Array, around: Surroundings) -> Array:
        """The sine of the angle past the place, times the eccentricity or the sine of the tilt."""
        r, v, mu = self._orbit(state, around)
        radius, climb, momentum = norm(r)[0], dot(r, v)[0], cross(r, v)
        h, angle = norm(momentum)[0], self.angle
        if self.kind == "latitude":
            sine, cosine = r[2] / radius, (momentum[0] * r[1] - momentum[1] * r[0]) / (h * radius)
        elif self.kind == "true":
            sine, cosine = h * climb / (mu * radius), h * h / (mu * radius) - 1
        else:
            over_a = 2 / radius - dot(v, v)[0] / mu
            sine, cosine = climb * safe.sqrt(over_a / mu), 1 - radius * over_a
            angle = angle + sine if self.kind == "mean" else angle
            cosine = jnp.where(over_a > 0, cosine, 0.0)
        ahead, across = elementary.sincos(angle)
        return sine * across - cosine * ahead
