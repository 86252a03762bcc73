"""A planar gravity turn and its losses."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import captured
from jaxorbit._core.math import lanes, safe
from jaxorbit._core.model import per_orbit
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import integrate
from jaxorbit._core.ode.system import Mode, Root
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import (
    Kg,
    Km,
    KmPerSecond2,
    Mu,
    Newtons,
    Numeric,
    Radians,
    RadPerSecond,
    Seconds,
    SquareMetres,
)
from jaxorbit.atmosphere import DRAG_FACTOR, US76, Layered
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS, EARTH_ROTATION, G0
from jaxorbit.rocket._engine import burn_time, mass_flow
from jaxorbit.rocket._staging import staging
from jaxorbit.status import Status


class Ascent(Outcome):
    """A flight from lift-off to burnout. Each history is ``(..., samples)``.

    Attributes:
        times: s.
        speed: relative to a ground that does not turn, km/s. It is the ideal gain less both losses.
        flight_path_angle: above the horizontal, rad.
        altitude: km.
        downrange: km.
        mass: kg.
        gravity_loss: so far, km/s.
        drag_loss: so far, km/s.
        dynamic_pressure: Pa.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    times: Array
    speed: Array
    flight_path_angle: Array
    altitude: Array
    downrange: Array
    mass: Array
    gravity_loss: Array
    drag_loss: Array
    dynamic_pressure: Array
    status: Array
    _rows = (
        ("speed", 0),
        "flight_path_angle",
        "altitude",
        "downrange",
        "mass",
        "gravity_loss",
        "drag_loss",
        "dynamic_pressure",
    )


class _GravityTurn(Pointwise):
    force: Any = per_orbit(1)
    flow: Any = per_orbit(1)
    structure: Any = per_orbit(1)
    burnouts: Any = per_orbit(1)
    kick_time: Any
    kick_angle: Any
    drag_area: Any
    atmosphere: Layered
    mu: Any
    radius: Any

    @property
    def roots(self) -> tuple[Root, ...]:
        return (Root(status=Status.IMPACT, guard=True),)

    def breaks(self) -> list[Array]:
        return [self.kick_time, *self.burnouts[:-1]]

    def jump(self, y: Array, crossed: Array, direction: Array) -> Array:
        dropped = jnp.sum(crossed[1:] * self.structure[:-1], axis=0)
        return y - lanes.join(0.0, crossed[0] * self.kick_angle, 0.0, 0.0, dropped, 0.0, 0.0)[0]

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Any]:
        speed, angle, altitude, _, mass, *_ = y
        stage = mode.passed[1:].sum()
        r = self.radius + altitude
        g = self.mu / r**2
        drag = DRAG_FACTOR * self.atmosphere.profile(altitude) * speed**2 * self.drag_area / mass
        turn = (
            (speed / r - g / jnp.where(mode.passed[0], speed, 1.0))
            * jnp.cos(angle)
            * mode.passed[0]
        )
        climb = speed * jnp.sin(angle)
        loss = g * jnp.sin(angle)
        push = 1e-3 * self.force[stage] / mass - drag - loss
        return [
            push,
            turn,
            climb,
            self.radius / r * speed * jnp.cos(angle),
            -self.flow[stage],
            loss,
            drag,
        ]

    def sizes(self, y: Array) -> list[Any]:
        return [1.0, 1.0, 100.0, 100.0, abs(y[4]), 1.0, 1.0]

    def first_step(self, y: Array) -> Any:
        return 10.0

    def crossings(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        return [y[2] + 1e-6]


@public
def ascent(
    force: Newtons,
    isp: Seconds,
    structure: Kg,
    propellant: Kg,
    payload: Kg,
    *,
    kick_time: Seconds,
    kick_angle: Radians,
    cd: Numeric = 0.5,
    area: SquareMetres = 0.0,
    atmosphere: Layered | None = None,
    samples: int = 200,
    mu: Mu = EARTH_MU,
    radius: Km = EARTH_RADIUS,
    rtol: Numeric = 1e-10,
) -> Ascent:
    """A gravity turn: rise, tip over, then follow the velocity.

    Each stage lights as the one before it drops.

    Args:
        force: ``(..., stages)`` the thrusts, N.
        isp: ``(..., stages)`` the specific impulses, s.
        structure: ``(..., stages)``, kg.
        propellant: ``(..., stages)``, kg.
        payload: kg.
        kick_time: of the tip, s.
        kick_angle: by which it tips, rad.
        cd: the drag coefficient.
        area: the cross-section, m².
        atmosphere: ``atmosphere.US76()`` by default.
        samples: how many times the histories have.
        mu: the central body's gravitational parameter, km³/s².
        radius: of the central body, km.
        rtol: the relative error allowed in a step.

    Returns:
        The histories from lift-off to burnout.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 6.4.
    """
    stages = staging(isp, structure, propellant, payload)
    times = jnp.cumsum(burn_time(stages.propellant, force, isp), axis=-1)
    force, flow, structure, times = validate.reals(
        force, mass_flow(force, isp), stages.structure, times
    )
    mass = stages.initial_mass[..., 0]
    validate.require(
        ~(1e-3 * force[..., 0] <= mass * mu / validate.real(radius) ** 2),
        "The first stage's thrust is under the rocket's weight",
    )
    kick = (
        validate.positive(kick_time, "kick_time"),
        validate.angle(kick_angle, "kick_angle", 0, np.pi / 2),
    )
    air = captured(atmosphere or US76())
    model = _GravityTurn(
        force,
        flow,
        structure,
        times,
        *kick,
        validate.real(cd) * validate.real(area),
        air,
        mu,
        radius,
    )
    times = times[..., -1:] * np.linspace(
        0, 1, validate.count(samples, "samples", 2, bytes_each=300)
    )
    run = integrate(model, safe.stack(0.0, np.pi / 2, 0.0, 0.0, mass, 0.0, 0.0), times, rtol=rtol)
    rows = jnp.moveaxis(run.states, -1, 0)
    pressure = (
        jnp.moveaxis(1e3 * DRAG_FACTOR * air.profile(jnp.moveaxis(rows[2], -1, 0)), 0, -1)
        * rows[0] ** 2
    )
    histories = (nan_unless(x, run.reached) for x in (*rows, pressure))
    return Ascent(jnp.broadcast_to(times, run.reached.shape), *histories, run.status)  # type: ignore[call-arg]


@public
def gravity_loss(
    times: Seconds, flight_path_angle: Radians, *, gravity: KmPerSecond2 = 1e-3 * G0
) -> Array:
    """The speed lost to gravity, ∫ g sin γ dt, by trapezoids.

    Args:
        times: ``(..., T)``, s.
        flight_path_angle: ``(..., T)`` above the horizontal, rad.
        gravity: km/s².

    Returns:
        The loss ``(...,)``, km/s.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 6.4.
    """
    sines = jnp.sin(validate.latitude(flight_path_angle, "flight_path_angle"))
    return jnp.trapezoid(gravity * sines, validate.real(times), axis=-1)


@public
def rotation_speed(
    latitude: Radians, *, radius: Km = EARTH_RADIUS, rotation: RadPerSecond = EARTH_ROTATION
) -> Array:
    """The speed that a body's turning gives a launch site.

    Args:
        latitude: rad.
        radius: of the site from the centre, km.
        rotation: the rate at which the central body turns, rad/s.

    Returns:
        The eastward speed, km/s.
    """
    return validate.real(rotation) * validate.real(radius) * jnp.cos(validate.latitude(latitude))
