"""Modified equinoctial elements."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Anomaly, Km, Mu, StateVector
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements._conic import shape_of

_RETROGRADE = -0.996  # the cosine of about 175°


class Equinoctial(Result):
    """Modified equinoctial elements, smooth through circular and equatorial orbits.

    With I = ``sense``: f + ig = e exp(i(argp + I raan)), and h + ik = tan(i/2)**I exp(i raan).

    Attributes:
        p: the semi-latus rectum, km.
        f: the first component of the eccentricity vector.
        g: its second.
        h: the first component of the node vector.
        k: its second.
        L: the true longitude argp + I raan + nu, rad.
        sense: 1, or -1 for the retrograde form, which is regular at an inclination of 180°.
    """

    p: Km
    f: Any
    g: Any
    h: Any
    k: Any
    L: Anomaly
    sense: Any = 1.0

    @property
    def _known_size(self) -> Any:
        if has_tracer(self.p, self.f, self.g):
            return None
        return np.divide(self.p, 1 - np.square(self.f) - np.square(self.g))


def axes(h: Any, k: Any, sense: Any) -> tuple[list[Array], list[Array], list[Array]]:
    """Components of the equinoctial axes: two in the orbit's plane, then its normal."""
    scale = 1 / (1 + h * h + k * k)
    hh = h * h
    kk = k * k
    hk = 2 * h * k
    first = [(1 + hh - kk) * scale, hk * scale, -2 * sense * k * scale]
    second = [sense * hk * scale, sense * (1 - hh + kk) * scale, 2 * h * scale]
    return first, second, [2 * k * scale, -2 * h * scale, sense * (1 - hh - kk) * scale]


def cartesian(elements: Equinoctial, mu: Any) -> list[Array]:
    """The six components of the state."""
    p, f, g, h, k, longitude, sense = elements
    first, second, _ = axes(h, k, sense)
    sine, cosine = elementary.sincos(longitude)
    radius = p / (1 + f * cosine + g * sine)
    speed = jnp.sqrt(mu / p)
    plane = list(zip(first, second, strict=True))
    position = [radius * (cosine * a + sine * b) for a, b in plane]
    return position + [speed * ((cosine + f) * b - (sine + g) * a) for a, b in plane]


def gauss_rates(elements: Equinoctial, perturbation: Any, mu: Any) -> list[Array]:
    """Rates of p, f, g, h, k and L under a perturbing acceleration in RTN components."""
    p, f, g, h, k, longitude, sense = elements
    radial, transverse, normal = perturbation
    sine, cosine = elementary.sincos(longitude)
    w = 1 + f * cosine + g * sine
    root = jnp.sqrt(p / mu)
    along, out = root * transverse / w, root * normal / w
    turn = (sense * h * sine - k * cosine) * out
    tilt = 0.5 * (1 + h * h + k * k) * out
    return [
        2 * p * along,
        root * radial * sine + ((w + 1) * cosine + f) * along - g * turn,
        -root * radial * cosine + ((w + 1) * sine + g) * along + f * turn,
        sense * tilt * cosine,
        tilt * sine,
        w * w / (p * root) + turn,
    ]


@jit
def equinoctial_parts(states: Array, mu: Array, retrograde: Array | None) -> Equinoctial:
    r = states[..., :3]
    x, y, z = jnp.moveaxis(safe.unit(jnp.cross(r, states[..., 3:])), -1, 0)
    sense = jnp.where(z < _RETROGRADE if retrograde is None else retrograde, -1.0, 1.0)
    h = -y / (1 + sense * z)
    k = x / (1 + sense * z)
    cosine, sine = (safe.dot(safe.unit(r), safe.stack(*axis)) for axis in axes(h, k, sense)[:2])
    p, e_cos, e_sin = shape_of(states, mu)
    f = e_cos * cosine + e_sin * sine
    g = e_cos * sine - e_sin * cosine
    longitude = safe.wrap(safe.atan2(sine, cosine))
    return Equinoctial(*jnp.broadcast_arrays(p, f, g, h, k, longitude, sense))


@public
def equinoctial_from_state(
    states: StateVector, mu: Mu = EARTH_MU, *, retrograde: bool | None = None
) -> Equinoctial:
    """The modified equinoctial elements of states.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        mu: the central body's gravitational parameter, km³/s².
        retrograde: whether to use that form; by default above an inclination of 175°.

    Returns:
        The osculating elements, each ``(...,)``.
    """
    return equinoctial_parts(
        validate.vectors(states, 6, "states"), validate.positive(mu, "mu"), retrograde
    )
