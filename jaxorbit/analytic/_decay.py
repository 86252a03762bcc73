"""Drag averaged over a revolution, in a spherical atmosphere that turns with the body."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import captured
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.model import batch_shapes
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import integrate
from jaxorbit._core.ode.system import Mode, Root
from jaxorbit._core.results import Outcome, Result, nan_unless
from jaxorbit._core.typing import KgPerSquareMetre, Km, Mu, Numeric, Radians, Radius, RadPerSecond
from jaxorbit.atmosphere import DRAG_FACTOR, US76, Layered
from jaxorbit.constants import DAY, EARTH_MU, EARTH_RADIUS, EARTH_ROTATION
from jaxorbit.status import Status

# Gauss's rule over half a revolution in eccentric anomaly; its points crowd towards periapsis.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_COSINES = np.cos(np.pi * (_POINTS + 1) / 2)
_LONGEST = 1e7 * 365.25 * DAY


class Decay(Result):
    """The mean rates at which drag shrinks an orbit.

    Attributes:
        a: of the semi-major axis, km/s.
        e: of the eccentricity, 1/s.
    """

    a: Array
    e: Array


class Lifetime(Outcome):
    """How long an orbit lasts.

    Attributes:
        time: until re-entry, s. It is infinite beyond ten million years, and NaN unless ``status``
            is OK.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    time: Array
    status: Array


class _Decay(Pointwise):
    i: Any
    ballistic: Any
    atmosphere: Layered
    mu: Any
    radius: Any
    rotation: Any
    floor: Any

    @property
    def roots(self) -> tuple[Root, ...]:
        return (Root(status=Status.IMPACT, guard=True),)

    def derivatives(self, t: Any, y: Any, mode: Any) -> list[Array]:
        a, e = y[0], y[1]
        cosine = _COSINES.reshape((-1,) + (1,) * jnp.ndim(a))
        r = a * (1 - e * cosine)
        h = jnp.sqrt(self.mu * a * (1 - e * e))
        speed = jnp.sqrt(self.mu * (2 / r - 1 / a))
        wind = self.rotation * jnp.cos(self.i)
        airspeed = jnp.sqrt(speed**2 - 2 * wind * h + (wind * r) ** 2)
        drag = DRAG_FACTOR * self.atmosphere.profile(r - self.radius) / self.ballistic * airspeed
        weight = _WEIGHTS.reshape(cosine.shape) / 2 * r / a * drag
        rate_a = -2 * a * a / self.mu * jnp.sum(weight * (speed**2 - wind * h), axis=0)
        shape = 2 * cosine * a / r - wind * a * a / h * (2 * cosine - e - e * cosine**2)
        return [rate_a, -(1 - e * e) * jnp.sum(weight * shape, axis=0)]

    def sizes(self, y: Array) -> list[Any]:
        return [y[0], 1.0]

    def first_step(self, y: Array) -> Any:
        return jnp.minimum(10 / (abs(self.derivatives(0.0, y, None)[0]) + 1e-300), _LONGEST)

    def crossings(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        return [y[0] - self.radius - self.floor]


_derivatives = jit(_Decay.derivatives)


def _model(
    a: Numeric,
    e: Numeric,
    i: Numeric,
    ballistic: Numeric,
    atmosphere: Layered | None,
    *rest: Numeric,
) -> tuple[_Decay, Array]:
    if not isinstance(atmosphere, Layered | None):
        raise TypeError(
            "Averaged decay takes atmosphere.US76 or Exponential; fly others with jo.propagate."
        )
    ballistic = validate.positive(ballistic, "ballistic_coefficient")
    model = _Decay(
        validate.inclination(i, "i"), ballistic, atmosphere or US76(), *map(validate.real, rest)
    )
    return captured(model), safe.stack(validate.positive(a, "a"), validate.closed(e))


@public
def decay_rate(
    a: Radius,
    e: Numeric,
    i: Radians,
    ballistic_coefficient: KgPerSquareMetre,
    *,
    atmosphere: Layered | None = None,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    rotation: RadPerSecond = EARTH_ROTATION,
) -> Decay:
    """The effect of drag, averaged over a revolution.

    Args:
        a: the mean semi-major axis, km.
        e: the mean eccentricity.
        i: the mean inclination, rad.
        ballistic_coefficient: mass / (cd × area), kg/m².
        atmosphere: ``atmosphere.US76()`` by default, or another that depends on altitude alone.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        rotation: the rate at which the central body turns, rad/s.

    Returns:
        The rates of the mean ``a`` and ``e``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.3.
    """
    model, y = _model(a, e, i, ballistic_coefficient, atmosphere, mu, radius, rotation, 0.0)
    batch = validate.common_shape({"a and e": y.shape[:-1]} | batch_shapes(model))
    y = jnp.moveaxis(jnp.broadcast_to(y, (*batch, 2)), -1, 0)
    return Decay(*_derivatives(model, 0.0, y, None))


@public
def lifetime(
    a: Radius,
    e: Numeric,
    i: Radians,
    ballistic_coefficient: KgPerSquareMetre,
    *,
    atmosphere: Layered | None = None,
    min_altitude: Km = 100.0,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    rotation: RadPerSecond = EARTH_ROTATION,
) -> Lifetime:
    """The time that ``decay_rate`` takes to bring an orbit down.

    It leaves out the solar cycle, and the Sun and Moon, which rule very eccentric orbits.

    Args:
        a: the mean semi-major axis, km.
        e: the mean eccentricity.
        i: the mean inclination, rad.
        ballistic_coefficient: mass / (cd × area), kg/m².
        atmosphere: ``atmosphere.US76()`` by default, or another that depends on altitude alone.
        min_altitude: the mean altitude at which it ends, km.
        mu: the central body's gravitational parameter, km³/s².
        radius: the central body's equatorial radius, km.
        rotation: the rate at which the central body turns, rad/s.

    Returns:
        The time in seconds, and a status.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.3.
    """
    model, y = _model(
        a, e, i, ballistic_coefficient, atmosphere, mu, radius, rotation, min_altitude
    )
    run = integrate(model, y, [_LONGEST], rtol=1e-8, max_steps=5000)
    # The last kilometres take minutes; after years, that is under the clock's resolution.
    perigee = run.end_state[..., 0] * (1 - run.end_state[..., 1]) - model.radius
    down = (run.status == Status.IMPACT) | ((run.status == Status.NO_CONVERGENCE) & (perigee < 200))
    status = jnp.where(down, Status.OK, run.status).astype(jnp.int32)
    return Lifetime(nan_unless(jnp.where(down, run.end_time, jnp.inf), status == Status.OK), status)
