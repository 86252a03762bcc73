"""Classical elements."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete, has_tracer
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model
from jaxorbit._core.typing import Anomaly, Km, Mu, Numeric, Radians, Radius, StateVector
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements._anomalies import check_reachable, mean_to_true, true_to_mean
from jaxorbit.elements._conic import Conic, semi_latus, shape_of
from jaxorbit.elements._equinoctial import Equinoctial, cartesian

_DEGENERATE = 1e-13  # an eccentricity or inclination that is only rounding


class Classical(Model):
    """Classical elements of any conic, in km and rad. The fields broadcast.

    Args:
        a: the semi-major axis, km; negative for a hyperbola.
        e: the eccentricity.
        i: the inclination, rad.
        raan: the right ascension of the ascending node, rad.
        argp: the argument of periapsis, rad.
        nu: true anomaly. Or give ``mean_anomaly``.
        p: in place of ``a``, the semi-latus rectum, km. A parabola needs it.
        mean_anomaly: in place of ``nu``, rad.

    Examples:
        >>> orbit = jo.elements.Classical(a=26560.0, e=0.7, i=np.radians(63.4))
        >>> print(f"{orbit.conic().period / 3600:.2f} hours")
        11.97 hours
    """

    p: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    nu: Any

    def __init__(
        self,
        a: Radius | None = None,
        e: Numeric = 0.0,
        i: Radians = 0.0,
        raan: Radians = 0.0,
        argp: Radians = 0.0,
        nu: Anomaly | None = None,
        *,
        p: Km | None = None,
        mean_anomaly: Anomaly | None = None,
    ) -> None:
        e = validate.non_negative(e, "e")
        if mean_anomaly is not None:
            if nu is not None:
                raise ValueError("Give either nu= or mean_anomaly=, not both.")
            nu = mean_to_true(mean_anomaly, e)
        nu = validate.real(0.0 if nu is None else nu, "nu")
        self._set(p=semi_latus(a, p, e), e=e, i=validate.inclination(i, "i"), nu=nu)
        self._set(raan=validate.real(raan, "raan"), argp=validate.real(argp, "argp"))
        validate.common_shape({name: np.shape(value) for name, value in vars(self).items()})
        check_reachable(nu, e)

    @classmethod
    def _of(cls, *values: Any) -> "Classical":
        """From p, e, i, raan, argp and nu, unchecked."""
        elements = object.__new__(cls)
        names = ("p", "e", "i", "raan", "argp", "nu")
        elements._set(**dict(zip(names, jnp.broadcast_arrays(*values), strict=True)))
        return elements

    @property
    def _known_size(self) -> Any:
        return None if has_tracer(self.p, self.e) else np.divide(self.p, 1 - np.square(self.e))

    @property
    def a(self) -> Array:
        """Semi-major axis, km; infinite for a parabola."""
        return self.conic().a

    @property
    def mean_anomaly(self) -> Array:
        """Mean anomaly, rad."""
        return true_to_mean(self.nu, self.e)

    @property
    def argument_of_latitude(self) -> Array:
        """Angle from the ascending node, rad."""
        return safe.wrap(self.argp + self.nu)

    @public
    def conic(self, mu: Mu = EARTH_MU) -> Conic:
        """The orbit's size and shape.

        Args:
            mu: the central body's gravitational parameter, km³/s².

        Returns:
            A ``Conic``, which has the period, the apses, the energy and so on.
        """
        return Conic._of(self.p, self.e, mu)


@jit
def _from_state(states: Array, mu: Array) -> Classical:
    r = states[..., :3]
    normal = safe.unit(jnp.cross(r, states[..., 3:]))
    x, y, z = jnp.moveaxis(normal, -1, 0)
    tilt = safe.hypot(x, y)
    flat = tilt < _DEGENERATE
    node = safe.stack(jnp.where(flat, 1.0, -y), jnp.where(flat, 0.0, x), 0.0)
    latitude = safe.atan2(safe.dot(r, jnp.cross(normal, node)), safe.dot(r, node))
    p, e_cos, e_sin = shape_of(states, mu)
    e = safe.hypot(e_cos, e_sin)
    nu = jnp.where(e < _DEGENERATE, latitude, safe.atan2(e_sin, e_cos))
    raan = safe.wrap(safe.atan2(node[..., 1], node[..., 0]))
    argp = safe.wrap(latitude - nu)
    nu = jnp.where(e < 1, safe.wrap(nu), nu)
    return Classical._of(p, e, safe.atan2(tilt, z), raan, argp, nu)


@public
def from_state(states: StateVector, mu: Mu = EARTH_MU) -> Classical:
    """The classical elements of states.

    Angles lie in [0, 2π), but an open orbit's ``nu`` is signed. An equatorial orbit has
    ``raan = 0`` and a circular one ``argp = 0``; the later angles count from there.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        The osculating elements, each ``(...,)``.

    Examples:
        >>> orbit = jo.elements.from_state([7000.0, 0, 0, 0, 8.0, 0])
        >>> print(f"a = {orbit.a:.0f} km, e = {orbit.e:.3f}")
        a = 7990 km, e = 0.124

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 3.3 and 3.4.
    """
    states = validate.vectors(states, 6, "states")
    known = concrete(states)
    if known is not None and known.ndim == 1 and not np.cross(known[:3], known[3:]).any():
        raise ValueError(
            "This state has no angular momentum, so it has no orbital elements; "
            "jo.kepler.propagate can still fly it."
        )
    return _from_state(states, validate.positive(mu, "mu"))


def orbit_axes(i: Numeric, raan: Numeric, angle: Numeric) -> tuple[Array, Array]:
    """The radial and transverse directions at an argument of latitude."""
    node = safe.stack(jnp.cos(raan), jnp.sin(raan), 0.0)
    apex = safe.stack(-jnp.sin(raan) * jnp.cos(i), jnp.cos(raan) * jnp.cos(i), jnp.sin(i))
    cosine = jnp.cos(angle)[..., None]
    sine = jnp.sin(angle)[..., None]
    return cosine * node + sine * apex, cosine * apex - sine * node


@jit
def _to_state(elements: Classical | Equinoctial, mu: Array) -> Array:
    if isinstance(elements, Equinoctial):
        return safe.stack(*cartesian(elements, mu))
    point = elements.conic(mu).at(elements.nu)
    out, ahead = orbit_axes(elements.i, elements.raan, elements.argp + elements.nu)
    velocity = point.radial_speed[..., None] * out + point.transverse_speed[..., None] * ahead
    return safe.join(point.radius[..., None] * out, velocity)


@public
def to_state(elements: Classical | Equinoctial, mu: Mu = EARTH_MU) -> Array:
    """The states that elements describe.

    Args:
        elements: ``Classical`` or ``Equinoctial``.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Inertial states ``(..., 6)``, km and km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 3.5.
    """
    if not isinstance(elements, Classical | Equinoctial):
        raise TypeError(
            "to_state takes named elements, such as jo.elements.Classical(a=7000, e=0.01, i=0.9); "
            f"got {type(elements).__name__}."
        )
    if isinstance(elements, Equinoctial):
        elements = Equinoctial(*map(validate.real, elements))
    return _to_state(elements, validate.positive(mu, "mu"))
