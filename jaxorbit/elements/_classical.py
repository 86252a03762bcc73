"""Classical elements."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit.constants import EARTH_MU
from jaxorbit.elements._anomalies import check_reachable, mean_to_true, true_to_mean
from jaxorbit.elements._conic import Conic, semi_latus, shape_of
from jaxorbit.elements._equinoctial import Equinoctial, cartesian
from jaxorbit.numerics import _checks, _safe
from jaxorbit.numerics._checks import Numeric
from jaxorbit.numerics._model import Model

_DEGENERATE = 1e-13  # an eccentricity or inclination that is only rounding


class Classical(Model):
    """Classical elements of any conic, in km and rad. The fields broadcast.

    Args:
        a: semi-major axis, negative for a hyperbola. Or give ``p``, which a parabola needs.
        e, i, raan, argp: eccentricity, inclination, right ascension of the ascending node,
            argument of periapsis.
        nu: true anomaly. Or give ``mean_anomaly``.
    """

    p: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    nu: Any

    def __init__(
        self,
        a: Numeric | None = None,
        e: Numeric = 0.0,
        i: Numeric = 0.0,
        raan: Numeric = 0.0,
        argp: Numeric = 0.0,
        nu: Numeric | None = None,
        *,
        p: Numeric | None = None,
        mean_anomaly: Numeric | None = None,
    ) -> None:
        e = _checks.non_negative(e, "e")
        if mean_anomaly is not None:
            if nu is not None:
                raise ValueError("Give either nu= or mean_anomaly=, not both.")
            nu = mean_to_true(mean_anomaly, e)
        nu = _checks.real(0.0 if nu is None else nu, "nu")
        self._set(p=semi_latus(a, p, e), e=e, i=_checks.inclination(i, "i"), nu=nu)
        self._set(raan=_checks.real(raan, "raan"), argp=_checks.real(argp, "argp"))
        _checks.common_shape({name: np.shape(value) for name, value in vars(self).items()})
        check_reachable(nu, e)

    @classmethod
    def _of(cls, *values: Any) -> "Classical":
        """From p, e, i, raan, argp and nu, unchecked."""
        elements = object.__new__(cls)
        names = ("p", "e", "i", "raan", "argp", "nu")
        elements._set(**dict(zip(names, jnp.broadcast_arrays(*values), strict=True)))
        return elements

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
        return _safe.wrap(self.argp + self.nu)

    def conic(self, mu: Numeric = EARTH_MU) -> Conic:
        """The orbit's size and shape: period, apses, energy and so on."""
        return Conic._of(self.p, self.e, mu)


@jax.jit
def _from_state(states: Array, mu: Array) -> Classical:
    r = states[..., :3]
    normal = _safe.unit(jnp.cross(r, states[..., 3:]))
    x, y, z = jnp.moveaxis(normal, -1, 0)
    tilt = _safe.hypot(x, y)
    flat = tilt < _DEGENERATE
    node = _safe.stack(jnp.where(flat, 1.0, -y), jnp.where(flat, 0.0, x), 0.0)
    latitude = _safe.atan2(_safe.dot(r, jnp.cross(normal, node)), _safe.dot(r, node))
    p, e_cos, e_sin = shape_of(states, mu)
    e = _safe.hypot(e_cos, e_sin)
    nu = jnp.where(e < _DEGENERATE, latitude, _safe.atan2(e_sin, e_cos))
    raan = _safe.wrap(_safe.atan2(node[..., 1], node[..., 0]))
    argp, nu = _safe.wrap(latitude - nu), jnp.where(e < 1, _safe.wrap(nu), nu)
    return Classical._of(p, e, _safe.atan2(tilt, z), raan, argp, nu)


def from_state(states: Numeric, mu: Numeric = EARTH_MU) -> Classical:
    """Classical elements of inertial ``states`` ``(..., 6)`` in km and km/s.

    Angles lie in [0, 2π), but an open orbit's ``nu`` is signed. An equatorial orbit has
    ``raan = 0`` and a circular one ``argp = 0``; the later angles count from there.
    """
    states = _checks.vectors(states, 6, "states")
    known = _checks.concrete(states)
    if known is not None and known.ndim == 1 and not np.cross(known[:3], known[3:]).any():
        raise ValueError(
            "This state has no angular momentum, so it has no orbital elements; "
            "jo.kepler.propagate can still fly it."
        )
    return _from_state(states, _checks.positive(mu, "mu"))


def orbit_axes(i: Numeric, raan: Numeric, angle: Numeric) -> tuple[Array, Array]:
    """The radial and transverse directions at an argument of latitude."""
    node = _safe.stack(jnp.cos(raan), jnp.sin(raan), 0.0)
    apex = _safe.stack(-jnp.sin(raan) * jnp.cos(i), jnp.cos(raan) * jnp.cos(i), jnp.sin(i))
    cosine, sine = jnp.cos(angle)[..., None], jnp.sin(angle)[..., None]
    return cosine * node + sine * apex, cosine * apex - sine * node


@jax.jit
def _to_state(elements: Classical | Equinoctial, mu: Array) -> Array:
    if isinstance(elements, Equinoctial):
        return _safe.stack(*cartesian(elements, mu))
    point = elements.conic(mu).at(elements.nu)
    out, ahead = orbit_axes(elements.i, elements.raan, elements.argp + elements.nu)
    velocity = point.radial_speed[..., None] * out + point.transverse_speed[..., None] * ahead
    return _safe.join(point.radius[..., None] * out, velocity)


def to_state(elements: Classical | Equinoctial, mu: Numeric = EARTH_MU) -> Array:
    """Inertial states ``(..., 6)`` in km and km/s, from either kind of elements."""
    if not isinstance(elements, Classical | Equinoctial):
        raise TypeError(
            "to_state takes named elements, such as jo.elements.Classical(a=7000, e=0.01, i=0.9); "
            f"got {type(elements).__name__}."
        )
    if isinstance(elements, Equinoctial):
        elements = Equinoctial(*map(_checks.real, elements))
    return _to_state(elements, _checks.positive(mu, "mu"))
