"""The planet, the vehicle and its controls."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.model import Model, per_orbit, shared, static
from jaxorbit._core.typing import Kg, Km, Metres, Mu, Numeric, RadPerSecond, Seconds, SquareMetres
from jaxorbit.atmosphere import US76, Exponential, Layered
from jaxorbit.entry._state import FlightState
from jaxorbit.frames import SPIN


class Planet(Model):
    """A sphere with an atmosphere that turns with it.

    Args:
        mu: its gravitational parameter, km³/s².
        radius: km.
        rotation: about z, rad/s.
        atmosphere: ``US76`` or ``Exponential``.
        heating: Sutton and Graves's k, for which the stagnation heat rate is k sqrt(ρ/r) v³ in SI.
    """

    mu: Mu
    radius: Km
    rotation: RadPerSecond
    atmosphere: Layered
    heating: Numeric = 1.7415e-4

    def __post_init__(self) -> None:
        if not isinstance(self.atmosphere, Layered):
            raise TypeError(
                "A Planet's atmosphere must be atmosphere.US76() or atmosphere.Exponential(...)."
            )
        self._set(
            mu=validate.positive(self.mu, "mu"), radius=validate.positive(self.radius, "radius")
        )
        self._set(
            rotation=validate.real(self.rotation, "rotation"),
            heating=validate.real(self.heating, "heating"),
        )


def _planet(name: str, atmosphere: Layered, heating: float) -> Planet:
    return Planet(
        constants.body(name).mu, constants.body(name).radius, SPIN[name], atmosphere, heating
    )


EARTH = _planet("earth", US76(), 1.7415e-4)
MARS = _planet("mars", Exponential(0.020, 0.0, 11.1), 1.9027e-4)
# Venus's fit is to 60-130 km, where entries brake; it is far too dense near the ground.
VENUS = _planet("venus", Exponential(4.7e-1, 60.0, 4.4), 1.896e-4)


class Vehicle(Model):
    """An entry vehicle.

    Args:
        mass: kg.
        area: of reference, m².
        cd: the drag coefficient, held constant.
        lift_to_drag: their ratio, held constant.
        aerodynamics: in their place, ``function(attack, speed, altitude) -> (cl, cd)`` for one
            point, in rad, km/s and km.
        nose_radius: m, for the heat rate.
        isp: s. With None, thrust leaves the mass unchanged.
        dry_mass: kg, at which a thrusting flight stops with OUT_OF_PROPELLANT.
    """

    mass: Any
    area: Any
    cd: Any
    lift_to_drag: Any
    nose_radius: Any
    isp: Any
    dry_mass: Any
    _aerodynamics: Closure | None = shared()

    def __init__(
        self,
        mass: Kg,
        area: SquareMetres,
        cd: Numeric = 1.0,
        lift_to_drag: Numeric = 0.0,
        *,
        aerodynamics: Callable[..., Any] | None = None,
        nose_radius: Metres = 1.0,
        isp: Seconds | None = None,
        dry_mass: Kg = 0.0,
    ) -> None:
        usage = "aerodynamics(attack, speed, altitude)"
        self._set(
            mass=validate.positive(mass, "mass"),
            area=validate.non_negative(area, "area"),
            cd=validate.non_negative(cd, "cd"),
            lift_to_drag=validate.real(lift_to_drag, "lift_to_drag"),
            nose_radius=validate.positive(nose_radius, "nose_radius"),
            isp=None if isp is None else validate.positive(isp, "isp"),
            dry_mass=validate.non_negative(dry_mass, "dry_mass"),
            _aerodynamics=aerodynamics and capture(aerodynamics, None, [()] * 3, (2,), usage),
        )

    def _coefficients(self, attack: Array, speed: Numeric, altitude: Numeric) -> Any:
        if self._aerodynamics is None:
            return self.lift_to_drag * self.cd, self.cd
        return self._aerodynamics(attack, speed, altitude)


class Schedule(Model):
    """A control that is interpolated linearly, and held beyond its ends.

    Args:
        nodes: ``(..., n)`` ascending, in s, km/s or km as ``by`` says.
        values: ``(..., n)`` of the control at the nodes.
        by: "time", "speed" or "altitude".
    """

    nodes: Any = per_orbit(1)
    values: Any = per_orbit(1)
    by: str = static()

    def __init__(self, nodes: Numeric, values: Numeric, by: str = "time") -> None:
        nodes = validate.real(nodes, "nodes")
        validate.require(
            nodes.ndim > 0 and nodes.shape[-1] > 1, "A Schedule needs two or more nodes"
        )
        validate.require(~(nodes[..., 1:] <= nodes[..., :-1]), "A Schedule's nodes must ascend")
        self._set(nodes=nodes, values=validate.vectors(values, nodes.shape[-1], "values"))
        self._set(by=validate.choice(by, ("time", "speed", "altitude"), "by"))

    def _at(self, t: Array, state: Any) -> Array:
        x = t if self.by == "time" else getattr(state, self.by)
        # As a sum of ramps, which has no lookup to slow down a batch.
        shares = jnp.clip((x - self.nodes[:-1]) / jnp.diff(self.nodes), 0.0, 1.0)
        return self.values[0] + jnp.sum(shares * jnp.diff(self.values))


class Feedback(Model):
    """A control that depends on the flight.

    Args:
        function: ``function(t, state)`` or ``function(t, state, params)``, of one time in seconds
            and one ``FlightState``.
        params: any pytree, which the whole batch shares.
    """

    _function: Closure = shared()

    def _arguments(self) -> dict[str, Any]:
        return self._function.given

    def __init__(self, function: Callable[..., Any], params: Any = None) -> None:
        self._set(
            _function=capture(
                function,
                params,
                [(), FlightState._make([()] * 6)],
                (),
                "control(t, state[, params])",
            )
        )

    def _at(self, t: Array, state: Any) -> Array:
        return self._function(t, state)
