"""Conversions between true, eccentric and mean anomaly on any conic.

The eccentric anomaly is E on an ellipse, H on a hyperbola and D = tan(ν/2) on a parabola. The mean
anomaly is E - e sin E, e sinh H - H and D/2 + D³/6. On an ellipse whole revolutions are kept.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Anomaly, Numeric
from jaxorbit.elements import _equation


def _arguments(anomaly: Numeric, e: Numeric) -> tuple[Array, Array]:
    return validate.real(anomaly, "anomaly"), validate.non_negative(e, "e")


def check_reachable(nu: Numeric, e: Numeric) -> None:
    """Refuse a known true anomaly that lies beyond an open orbit's asymptotes."""
    if (shape := concrete(e)) is not None and (shape > 1).any():
        wanted = "between the hyperbola's asymptotes, |nu| < arccos(-1/e), in radians"
        validate.checked(nu, "nu", lambda x: ~(1 + shape * np.cos(x) <= 0), wanted)


def _factors(e: Array) -> tuple[Array, Array]:
    """sqrt(|1 - e| / (1 + e)), for ellipses and for hyperbolas; 1 where it does not apply."""
    ratio = (1 - e) / (1 + e)
    return jnp.sqrt(jnp.where(e < 1, ratio, 1.0)), jnp.sqrt(jnp.where(e > 1, -ratio, 1.0))


def _stretch(angle: Array, factor: Array) -> Array:
    """The angle whose half has ``factor`` times the tangent, in the same revolution."""
    half = safe.wrap_signed(angle) / 2
    return angle - 2 * half + 2 * jnp.arctan2(factor * jnp.sin(half), jnp.cos(half))


def _by_shape(e: Array, ellipse: Array, parabola: Array, hyperbola: Array) -> Array:
    return jnp.select([e < 1, e == 1, e > 1], [ellipse, parabola, hyperbola], jnp.nan)


@jit
def _from_true(nu: Array, e: Array) -> Array:
    closed, opened = _factors(e)
    tangent = jnp.tan(jnp.where(e < 1, 0.0, nu) / 2)
    hyperbolic = 2 * jnp.arctanh(jnp.where(e > 1, opened * tangent, 0.0))
    return _by_shape(e, _stretch(nu, closed), tangent, hyperbolic)


@jit
def _to_true(anomaly: Array, e: Array) -> Array:
    closed, opened = _factors(e)
    hyperbolic = 2 * jnp.arctan(jnp.tanh(anomaly / 2) / opened)
    return _by_shape(e, _stretch(anomaly, 1 / closed), 2 * jnp.arctan(anomaly), hyperbolic)


@public
def true_to_eccentric(nu: Anomaly, e: Numeric) -> Array:
    """The eccentric anomaly from the true one, on any conic.

    Args:
        nu: the true anomaly, rad.
        e: the eccentricity.

    Returns:
        The eccentric (or hyperbolic, or parabolic) anomaly, rad.
    """
    nu, e = _arguments(nu, e)
    check_reachable(nu, e)
    return _from_true(nu, e)


@public
def eccentric_to_true(anomaly: Anomaly, e: Numeric) -> Array:
    """The true anomaly from the eccentric one, on any conic.

    Args:
        anomaly: eccentric (or hyperbolic, or parabolic), rad.
        e: the eccentricity.

    Returns:
        The true anomaly, rad.
    """
    return _to_true(*_arguments(anomaly, e))


@public
def eccentric_to_mean(anomaly: Anomaly, e: Numeric) -> Array:
    """Kepler's equation, on any conic.

    Args:
        anomaly: eccentric (or hyperbolic, or parabolic), rad.
        e: the eccentricity.

    Returns:
        The mean anomaly, rad.
    """
    return _mean_anomaly(*_arguments(anomaly, e))


@public
def mean_to_eccentric(mean_anomaly: Anomaly, e: Numeric, *, method: str = "mikkola") -> Array:
    """Solve Kepler's equation, on any conic.

    Args:
        mean_anomaly: rad.
        e: the eccentricity.
        method: "mikkola" (Danby's iteration from Mikkola's start), "danby" (from his own start),
            "gooding" (two iterations; ellipses) or "stumpff" (the near-parabolic form).

    Returns:
        The eccentric (or hyperbolic, or parabolic) anomaly, rad.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 4.4.
    """
    method = validate.choice(method, _equation.METHODS, "method")
    return _equation.eccentric_anomaly(*_arguments(mean_anomaly, e), method)


@public
def true_to_mean(nu: Anomaly, e: Numeric) -> Array:
    """The mean anomaly from the true one, on any conic.

    Args:
        nu: the true anomaly, rad.
        e: the eccentricity.

    Returns:
        The mean anomaly, rad.
    """
    return eccentric_to_mean(true_to_eccentric(nu, e), e)


@public
def mean_to_true(mean_anomaly: Anomaly, e: Numeric) -> Array:
    """The true anomaly from the mean one, on any conic.

    Args:
        mean_anomaly: rad.
        e: the eccentricity.

    Returns:
        The true anomaly, rad.
    """
    return eccentric_to_true(mean_to_eccentric(mean_anomaly, e), e)


_mean_anomaly = jit(_equation.mean_anomaly)
