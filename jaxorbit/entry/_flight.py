"""Three-degree-of-freedom flight.

It is integrated in planet-fixed Cartesian coordinates, which unlike the flight-path equations hold
over the poles and in a vertical fall.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import also_spelled, public
from jaxorbit._core.backend.compile.closure import captured
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import elementary, safe
from jaxorbit._core.model import batch_shapes, in_lanes, static
from jaxorbit._core.ode.damping import Damping
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS, Solution, integrate, time_axis
from jaxorbit._core.ode.system import Forcing, Mode, Root
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Km, KmPerSecond, Newtons, Numeric, Radians, Seconds
from jaxorbit.constants import G0
from jaxorbit.entry._state import FlightState, from_fixed, to_fixed
from jaxorbit.entry._vehicle import EARTH, Feedback, Planet, Schedule, Vehicle
from jaxorbit.status import Status


class Loads(NamedTuple):
    """Accelerations in km/s², along the velocity and along the lift, and what goes with them."""

    along: Array
    across: Array
    bank: Array
    dynamic_pressure: Array
    heat_rate: Array
    flow: Array
    drag: Array


class Trajectory(Outcome):
    """An entry. Histories are ``(..., T)``, and NaN after the flight stopped.

    Attributes:
        times: s.
        states: a ``FlightState`` of histories.
        mass: kg.
        load: lift, drag and thrust together, in standard g.
        dynamic_pressure: Pa.
        heat_rate: at the stagnation point, W/m².
        heat_load: taken in there so far, J/m².
        range: km flown over the ground.
        end_time: when it stopped, s.
        end_state: a ``FlightState`` at that time.
        end_range: km.
        end_heat_load: J/m².
        downrange: of that place along the first heading, km.
        crossrange: to the left of that heading, km.
        status: EVENT if it met ``stop_altitude``, ``stop_speed`` or ``exit_altitude``.
    """

    times: Array
    states: FlightState
    mass: Array
    load: Array
    dynamic_pressure: Array
    heat_rate: Array
    heat_load: Array
    range: Array
    end_time: Array
    end_state: FlightState
    end_range: Array
    end_heat_load: Array
    downrange: Array
    crossrange: Array
    status: Array
    _rows = ("load", 0), "states", "mass", "dynamic_pressure", "heat_rate", "heat_load", "range"


class _Entry(Pointwise):
    """The rows are position, velocity, mass, range and heat load."""

    vehicle: Vehicle
    planet: Planet
    controls: tuple[Any, Any, Any]  # bank, attack, thrust
    stops: tuple[Any, Any, Any]  # lowest altitude, lowest speed, highest altitude
    planar: bool = static()

    @property
    def positions(self) -> int:
        return 3

    @property
    def coupled(self) -> int | None:
        return 7

    @property
    def is_damped(self) -> bool:
        return True

    @property
    def roots(self) -> tuple[Root, ...]:
        stops = [
            Root(-1, Status.EVENT, guard=k < 2)
            for k, stop in enumerate(self.stops)
            if stop is not None
        ]
        return (
            *stops,
            *(
                [Root(status=Status.OUT_OF_PROPELLANT, guard=True)]
                if self.vehicle.isp is not None
                else []
            ),
        )

    def sort_key(self, y: Array) -> tuple[Array, Array]:
        return y[0] * y[3] + y[1] * y[4] + y[2] * y[5], jnp.sum(y[3:6] ** 2, axis=0) > 0

    def next_knot(self, t: Array, direction: Array) -> Numeric:
        timed = [c.nodes for c in self.controls if isinstance(c, Schedule) and c.by == "time"]
        ahead = direction * (jnp.concatenate([t[None], *timed]) - t)
        return jnp.min(jnp.where(ahead > 1e-6, ahead, jnp.inf), axis=0)

    def loads(self, t: Array, state: FlightState, mass: Array) -> Loads:
        bank, attack, thrust = (
            c._at(t, state) if isinstance(c, Schedule | Feedback) else c for c in self.controls
        )
        craft = self.vehicle
        density = self.planet.atmosphere.profile(jnp.asarray(state.altitude))
        speed = 1e3 * state.speed
        lift, drag = craft._coefficients(attack, state.speed, state.altitude)
        pressure = 0.5 * density * speed**2
        sine, cosine = elementary.sincos(attack)
        force = pressure * craft.area
        heat = self.planet.heating * safe.sqrt(density / craft.nose_radius) * speed**3
        flow = 0.0 * mass if craft.isp is None else thrust / (G0 * craft.isp)
        return Loads(
            1e-3 * (thrust * cosine - force * drag) / mass,
            1e-3 * (thrust * sine + force * lift) / mass,
            bank,
            pressure,
            heat,
            flow,
            1e-3 * force * drag / mass,
        )

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Any]:
        state = from_fixed(y[:6], self.planet.radius)
        spin = 0.0 if self.planar else self.planet.rotation
        loads = self.loads(t, state, y[6])
        r = state.altitude + self.planet.radius
        ahead = [y[3 + k] / state.speed for k in range(3)]
        right = _cross(ahead, [y[k] / r for k in range(3)])
        # Bank has no meaning in a vertical flight; within 0.01° of it the lift fades out.
        square = right[0] ** 2 + right[1] ** 2 + right[2] ** 2
        lift = loads.across * lax.rsqrt(jnp.sqrt(square**2 + 1e-15))
        sine, cosine = elementary.sincos(loads.bank)
        frame = spin * (spin * y[0] + 2 * y[4]), spin * (spin * y[1] - 2 * y[3]), 0.0
        pushes = [
            loads.along * ahead[k]
            + lift * (cosine * up + (not self.planar) * sine * right[k])
            - self.planet.mu * y[k] / r**3
            + frame[k]
            for k, up in enumerate(_cross(right, ahead))
        ]
        return [
            *pushes,
            -loads.flow,
            self.planet.radius / r * state.speed * jnp.sqrt(square + 1e-15),
            loads.heat_rate,
        ]

    def forcing(self, t: Array, y: Array, mode: Mode) -> Forcing:
        def drag_rate(own: _Entry, t: Array, y: Array, _: None) -> list[Array]:
            state = from_fixed(y[:6], own.planet.radius)
            return [own.loads(t, state, y[6]).drag / state.speed]

        rates = self.rates(t, y, mode)
        return Forcing(rates, rates, Damping(self.over_lanes(drag_rate, t, y, None), y[:, 3:6]))

    def sizes(self, y: Array) -> list[Any]:
        return (
            [self.planet.radius] * 3
            + [jnp.sqrt(self.planet.mu / self.planet.radius)] * 3
            + [y[6], self.planet.radius, 1e9 + y[8]]
        )

    def first_step(self, y: Array) -> Any:
        return 20.0

    def crossings(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        state = from_fixed(y[:6], self.planet.radius)
        signs = (1, 1, -1)
        levels = zip(signs, (state.altitude, state.speed, state.altitude), self.stops, strict=True)
        values = [sign * (value - stop) for sign, value, stop in levels if stop is not None]
        return values + (
            [y[6] - jnp.maximum(self.vehicle.dry_mass, 1e-06)]
            if self.vehicle.isp is not None
            else []
        )

    def loads_of(self, t: Array, y: Array) -> Array:
        """``Loads`` on a first axis, for a batch with ``t`` ``(..., T)`` and ``y``
        ``(..., T, 7)``.
        """
        batch = y.shape[:-2]
        count = y.shape[-2]
        t = jnp.broadcast_to(t, y.shape[:-1]).reshape(-1, count).T
        y = jnp.moveaxis(y.reshape(-1, *y.shape[-2:]), 0, -1)
        rows = in_lanes(self, batch).over_lanes(
            lambda own, t, y, _: own.loads(t, from_fixed(y[:6], own.planet.radius), y[6]),
            t[:, None],
            y,
            None,
        )
        return jnp.moveaxis(rows, 0, -1).reshape(-1, *batch, count)


def _cross(a: list[Array], b: list[Array]) -> list[Array]:
    return [a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3] for k in range(3)]


def _model(
    vehicle: Vehicle,
    planet: Planet,
    controls: tuple[Any, ...],
    stops: tuple[Any, ...],
    planar: bool,
) -> _Entry:
    limits = (("bank", safe.TWO_PI), ("attack", np.pi), ("thrust", np.inf))
    for control, (name, limit) in zip(controls, limits, strict=True):
        if not isinstance(control, Feedback):
            validate.angle(
                control.values if isinstance(control, Schedule) else control, name, -limit, limit
            )
    plain = tuple(
        c if isinstance(c, Schedule | Feedback | None) else validate.real(c)
        for c in (*controls, *stops)
    )
    return _Entry(vehicle, captured(planet), plain[:3], plain[3:], planar)  # type: ignore[arg-type]


@jit
def _report(model: _Entry, run: Solution, start: Array, times: Array) -> Trajectory:
    radius = model.planet.radius
    kept = run.reached
    y = jnp.where(kept[..., None], run.states, start[..., None, :])
    loads = Loads(*model.loads_of(times, y[..., :7]))
    rows = jnp.moveaxis(y, -1, 0)
    end = jnp.moveaxis(run.end_state, -1, 0)
    load = 1e3 / G0 * safe.hypot(loads.along, loads.across)
    histories = (
        from_fixed(rows[:6], jnp.expand_dims(radius, -1)),
        rows[6],
        load,
        loads.dynamic_pressure,
        loads.heat_rate,
        rows[8],
        rows[7],
    )
    out = safe.unit(start[..., :3])
    left = safe.unit(jnp.cross(start[..., :3], start[..., 3:6]))
    x, along, across = (safe.dot(run.end_state, axis) for axis in (out, jnp.cross(left, out), left))
    angle = safe.atan2(along, x)
    angle += safe.TWO_PI * jnp.round((end[7] / radius - angle) / safe.TWO_PI)
    ends = (
        run.end_time,
        from_fixed(end[:6], radius),
        end[7],
        end[8],
        radius * angle,
        radius * safe.atan2(across, safe.hypot(x, along)),
    )
    valid = run.status != Status.INVALID_INPUT
    return Trajectory(
        times,
        *jax.tree.map(lambda x: nan_unless(x, kept), histories),
        *jax.tree.map(lambda x: nan_unless(x, valid), ends),
        run.status,
    )  # type: ignore[call-arg]


@also_spelled(center="planet", force="thrust", min_altitude="stop_altitude")
@public
def propagate(
    vehicle: Vehicle,
    state: FlightState,
    times: Seconds,
    *,
    planet: Planet = EARTH,
    bank: Radians = 0.0,
    attack: Radians = 0.0,
    thrust: Newtons = 0.0,
    planar: bool = False,
    stop_altitude: Km = 0.0,
    stop_speed: KmPerSecond | None = None,
    exit_altitude: Km | None = None,
    rtol: Numeric = 1e-10,
    max_steps: int = DEFAULT_MAX_STEPS,
) -> Trajectory:
    """Fly a batch of entries. It is differentiable like ``jo.propagate``.

    Args:
        vehicle: a ``Vehicle``.
        state: a ``FlightState`` at the start.
        times: ``(T,)``, s.
        planet: a ``Planet``, such as ``entry.EARTH``.
        bank: rad, positive to the right; a number, a ``Schedule`` or a ``Feedback``.
        attack: the angle of attack, rad; in the same forms.
        thrust: N, at the angle of attack; in the same forms.
        planar: leave out the planet's turning and the sideways lift.
        stop_altitude: stop on falling to this, km.
        stop_speed: stop on slowing to this, km/s.
        exit_altitude: stop on climbing through this (km), as after a skip.
        rtol: the relative error allowed in a step.
        max_steps: after which a flight gives up, with ``Status.STEP_LIMIT``.

    Returns:
        The histories, and where each flight ended.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 11.2.
    """
    model = _model(
        vehicle, planet, (bank, attack, thrust), (stop_altitude, stop_speed, exit_altitude), planar
    )
    start = safe.join(to_fixed(state, planet.radius), safe.stack(vehicle.mass, 0.0, 0.0))
    times = time_axis(times)
    return _report(
        model, integrate(model, start, times, rtol=rtol, max_steps=max_steps), start, times
    )


@also_spelled(center="planet", force="thrust")
@public
def rates(
    vehicle: Vehicle,
    state: FlightState,
    t: Seconds = 0.0,
    *,
    planet: Planet = EARTH,
    bank: Radians = 0.0,
    attack: Radians = 0.0,
    thrust: Newtons = 0.0,
) -> FlightState:
    """The flight-path equations. They are singular at the poles and in vertical flight.

    Args:
        vehicle: a ``Vehicle``.
        state: a ``FlightState``.
        t: for the controls, s.
        planet: a ``Planet``, such as ``entry.EARTH``.
        bank: rad, positive to the right; a number, a ``Schedule`` or a ``Feedback``.
        attack: the angle of attack, rad; in the same forms.
        thrust: N, at the angle of attack; in the same forms.

    Returns:
        A ``FlightState`` of each field's rate per second.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 11.2.
    """
    model = _model(vehicle, planet, (bank, attack, thrust), (None,) * 3, False)
    t = validate.real(t, "t")
    y = safe.join(to_fixed(state, planet.radius), vehicle.mass[..., None])
    batch = validate.common_shape({"state": y.shape[:-1], "t": t.shape} | batch_shapes(model))
    loads = Loads(
        *model.loads_of(t[..., None], jnp.broadcast_to(y, (*batch, 7))[..., None, :])[..., 0]
    )
    altitude, v, angle, heading, latitude, _ = validate.reals(*state)
    (sg, cg), (sh, ch), (sl, cl) = ((jnp.sin(x), jnp.cos(x)) for x in (angle, heading, latitude))
    r = planet.radius + altitude
    spin = planet.rotation
    g = planet.mu / r**2
    whirl = spin**2 * r * cl
    climb = (
        loads.across * jnp.cos(loads.bank) + (v * v / r - g) * cg + whirl * (cg * cl + sg * sl * ch)
    ) / v + 2 * spin * cl * sh
    turn = (
        (loads.across * jnp.sin(loads.bank) + whirl * sl * sh) / (v * cg)
        + v / r * cg * sh * sl / cl
        + 2 * spin * (sl - cl * ch * sg / cg)
    )
    push = loads.along - g * sg + whirl * (sg * cl - cg * sl * ch)
    return FlightState(v * sg, push, climb, turn, v * cg * ch / r, v * cg * sh / (r * cl))
