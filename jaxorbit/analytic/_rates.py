"""How a perturbation changes the osculating elements."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.results import Result
from jaxorbit._core.typing import KmPerSecond2, Mu
from jaxorbit.constants import EARTH_MU
from jaxorbit.elements import Classical, Equinoctial, gauss_rates as modified_rates


class ElementRates(Result):
    """The rates of the classical elements.

    Attributes:
        a: km/s.
        e: 1/s.
        i: rad/s.
        raan: rad/s.
        argp: rad/s.
        mean_anomaly: rad/s, with the mean motion included.
    """

    a: Array
    e: Array
    i: Array
    raan: Array
    argp: Array
    mean_anomaly: Array


def _regular(elements: Classical) -> None:
    validate.require(
        ~((elements.e <= 0) | (elements.e >= 1) | (elements.i <= 0) | (elements.i >= jnp.pi)),
        "Classical rates need an inclined, non-circular ellipse; use equinoctial_rates",
    )


def _checked_e(elements: Classical) -> Array:
    """The eccentricity, or NaN if an angle is. No rate may depend on it, but the orbit is bad."""
    return jnp.where(jnp.isnan(elements.raan + elements.argp + elements.nu), jnp.nan, elements.e)


@public
def gauss_rates(
    elements: Classical, acceleration: KmPerSecond2, *, mu: Mu = EARTH_MU
) -> ElementRates:
    """Gauss's equations, for a perturbing acceleration.

    Args:
        elements: osculating ``Classical`` elements.
        acceleration: ``(..., 3)`` the perturbation in RTN components, km/s².
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Each element's rate per second.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.4.
    """
    _regular(elements)
    radial, transverse, normal = jnp.moveaxis(
        validate.vectors(acceleration, 3, "acceleration"), -1, 0
    )
    conic = elements.conic(mu)
    e = _checked_e(elements)
    p = elements.p
    u = elements.argp + elements.nu
    h = conic.angular_momentum
    r = conic.at(elements.nu).radius
    sine = jnp.sin(elements.nu)
    cosine = jnp.cos(elements.nu)
    raan = r * jnp.sin(u) * normal / (h * jnp.sin(elements.i))
    apse = ((p + r) * sine * transverse - p * cosine * radial) / (h * e)
    return ElementRates(
        2 * conic.a**2 / h * (e * sine * radial + p / r * transverse),
        (p * sine * radial + ((p + r) * cosine + r * e) * transverse) / h,
        r * jnp.cos(u) * normal / h,
        raan,
        apse - raan * jnp.cos(elements.i),
        conic.mean_motion - jnp.sqrt(1 - e * e) * (apse + 2 * r * radial / h),
    )


@public
def lagrange_rates(
    elements: Classical, potential: Callable[[Classical], Array], *, mu: Mu = EARTH_MU
) -> ElementRates:
    """Lagrange's equations, for a disturbing potential.

    Args:
        elements: osculating ``Classical`` elements.
        potential: ``function(elements)`` in km²/s², whose gradient is the perturbing acceleration.
            It must broadcast over its elements.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Each element's rate per second.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.3.1.
    """
    _regular(elements)
    values = validate.reals(
        elements.a, elements.e, elements.i, elements.raan, elements.argp, elements.mean_anomaly
    )
    by = ElementRates(
        *jax.grad(lambda x: jnp.sum(potential(Classical(*x[:5], mean_anomaly=x[5]))))(values)
    )
    a, e, i = values[0], _checked_e(elements), values[2]
    n = elements.conic(mu).mean_motion
    beta = jnp.sqrt(1 - e * e)
    shape = beta / (n * a * a * e)
    plane = 1 / (n * a * a * beta * jnp.sin(i))
    return ElementRates(
        2 / (n * a) * by.mean_anomaly,
        shape * (beta * by.mean_anomaly - by.argp),
        plane * (jnp.cos(i) * by.argp - by.raan),
        plane * by.i,
        shape * by.e - plane * jnp.cos(i) * by.i,
        n - 2 / (n * a) * by.a - shape * beta * by.e,
    )


@public
def equinoctial_rates(
    elements: Equinoctial, acceleration: KmPerSecond2, *, mu: Mu = EARTH_MU
) -> Equinoctial:
    """Gauss's equations for the modified equinoctial elements.

    Args:
        elements: osculating ``Equinoctial`` elements.
        acceleration: ``(..., 3)`` the perturbation in RTN components, km/s².
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Each element's rate per second.
    """
    push = jnp.moveaxis(validate.vectors(acceleration, 3, "acceleration"), -1, 0)
    elements = Equinoctial(*validate.reals(*elements))
    rates = modified_rates(elements, push, validate.positive(mu, "mu"))
    return Equinoctial._make([*rates, 0 * elements.sense])
