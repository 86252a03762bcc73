"""First-order entries into an exponential atmosphere.

Heat is the average over the wetted area, ρv³/4 times a skin-friction coefficient ``friction``.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.model import Model
from jaxorbit._core.results import Result
from jaxorbit._core.typing import KgPerSquareMetre, Km, KmPerSecond, KmPerSecond2, Numeric, Radians
from jaxorbit.atmosphere import DRAG_FACTOR, Exponential
from jaxorbit.constants import G0

AIR = Exponential(1.225, 0.0, 1 / 0.1378)
GLIDE_RADIUS = 6375.416
SURFACE_GRAVITY = 1e-3 * G0


class Point(Result):
    """A point of an entry.

    Attributes:
        altitude: km.
        speed: km/s.
        density: kg/m³.
        deceleration: by drag, km/s².
        heat_rate: W/m².
    """

    altitude: Array
    speed: Array
    density: Array
    deceleration: Array
    heat_rate: Array


class _FirstOrder(Model):
    ballistic_coefficient: Any
    atmosphere: Exponential
    friction: Any

    def _fill(
        self, ballistic_coefficient: Numeric, atmosphere: Exponential, friction: Numeric
    ) -> None:
        if not isinstance(atmosphere, Exponential):
            raise TypeError(
                "The closed forms need atmosphere.Exponential; fly others with entry.propagate."
            )
        self._set(
            ballistic_coefficient=validate.positive(ballistic_coefficient, "ballistic_coefficient")
        )
        self._set(atmosphere=atmosphere, friction=validate.non_negative(friction, "friction"))

    @property
    def _column_density(self) -> Array:
        """The density at which a scale height of air weighs as much as the ballistic
        coefficient.
        """
        return 1e-3 * self.ballistic_coefficient / self.atmosphere.scale_height

    def _point(self, density: Array, speed: Array) -> Point:
        air = self.atmosphere
        altitude = air.altitude + air.scale_height * jnp.log(air.density / density)
        drag = DRAG_FACTOR * density * speed**2 / self.ballistic_coefficient
        heat = 2.5e8 * density * speed**3 * self.friction
        return Point(*jnp.broadcast_arrays(altitude, speed, density, drag, heat))

    def _heat_load(self, initial: Numeric, final: Numeric) -> Array:
        return jnp.asarray(
            2.5e5
            * self.friction
            * self.ballistic_coefficient
            * (initial**2 - validate.real(final) ** 2)
        )


def _descending(angle: Numeric) -> Any:
    wanted = "negative, in radians"
    return validate.checked(
        angle, "flight_path_angle", lambda x: (x < 0) & (x >= -np.pi / 2), wanted
    )


def upward_lift(lift_to_drag: Numeric, bank: Numeric) -> Array:
    lift = validate.real(lift_to_drag) * jnp.cos(validate.angle(bank, "bank", -np.pi, np.pi))
    validate.require(
        ~(lift <= 1e-12), "This entry needs upward lift; raise lift_to_drag or bank under 90°"
    )
    return lift


class Ballistic(_FirstOrder):
    """A straight entry with no lift.

    Args:
        speed: at entry, km/s.
        flight_path_angle: at entry, negative, rad.
        ballistic_coefficient: mass / (cd × area), kg/m².
        atmosphere: an ``atmosphere.Exponential``; the Earth's by default.
        friction: the skin-friction coefficient, by which the heat is scaled.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 11.3 and 11.6.
    """

    speed: Any
    flight_path_angle: Any

    def __init__(
        self,
        speed: KmPerSecond,
        flight_path_angle: Radians,
        ballistic_coefficient: KgPerSquareMetre,
        *,
        atmosphere: Exponential = AIR,
        friction: Numeric = 1.0,
    ) -> None:
        self._fill(ballistic_coefficient, atmosphere, friction)
        self._set(
            speed=validate.positive(speed, "speed"),
            flight_path_angle=_descending(flight_path_angle),
        )

    def _through(self, density: Array) -> Point:
        return self._point(density, self.speed * jnp.exp(-0.5 * density / self._braking_density))

    @property
    def _braking_density(self) -> Array:
        return -self._column_density * jnp.sin(self.flight_path_angle)

    @public
    def at(self, altitude: Km) -> Point:
        """The entry at an altitude.

        Args:
            altitude: km.

        Returns:
            The speed, the density, the deceleration and the heat rate there.
        """
        return self._through(self.atmosphere.density_at(altitude))

    @property
    def peak_deceleration(self) -> Point:
        """Where the load is greatest."""
        return self._through(self._braking_density)

    @property
    def peak_heating(self) -> Point:
        """Where the heat rate is greatest."""
        return self._through(2 / 3 * self._braking_density)

    @public
    def heat_load(self, final_speed: KmPerSecond = 0.0) -> Array:
        """The heat taken in from entry down to a speed.

        Args:
            final_speed: km/s.

        Returns:
            The heat, J/m².
        """
        return self._heat_load(self.speed, final_speed)


class Glide(_FirstOrder):
    """An equilibrium glide down from circular speed, at a constant bank.

    Args:
        lift_to_drag: the ratio of the two.
        ballistic_coefficient: mass / (cd × area), kg/m².
        bank: rad.
        atmosphere: an ``atmosphere.Exponential``; the Earth's by default.
        friction: the skin-friction coefficient, by which the heat is scaled.
        radius: of the flight from the planet's centre, km.
        gravity: at the surface, km/s².

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 11.4 and 11.6.
    """

    lift: Any
    radius: Any
    gravity: Any

    def __init__(
        self,
        lift_to_drag: Numeric,
        ballistic_coefficient: KgPerSquareMetre,
        bank: Radians = 0.0,
        *,
        atmosphere: Exponential = AIR,
        friction: Numeric = 1.0,
        radius: Km = GLIDE_RADIUS,
        gravity: KmPerSecond2 = SURFACE_GRAVITY,
    ) -> None:
        self._fill(ballistic_coefficient, atmosphere, friction)
        self._set(lift=upward_lift(lift_to_drag, bank), radius=validate.positive(radius, "radius"))
        self._set(gravity=validate.positive(gravity, "gravity"))

    @property
    def _lifting_density(self) -> Array:
        return 2e-3 * self.ballistic_coefficient / (self.radius * self.lift)

    def _through(self, density: Array) -> Point:
        return self._point(
            density, jnp.sqrt(self.gravity * self.radius / (1 + density / self._lifting_density))
        )

    @public
    def at(self, altitude: Km) -> Point:
        """The glide at an altitude.

        Args:
            altitude: km.

        Returns:
            The speed, the density, the deceleration and the heat rate there.
        """
        return self._through(self.atmosphere.density_at(altitude))

    @property
    def max_deceleration(self) -> Array:
        """The deceleration that the glide tends to as it slows, km/s²."""
        return self.gravity / self.lift

    @property
    def peak_heating(self) -> Point:
        """Where the heat rate is greatest."""
        return self._through(2 * self._lifting_density)

    @public
    def range(self, initial_speed: KmPerSecond, final_speed: KmPerSecond = 0.0) -> Array:
        """The distance flown between two speeds.

        Args:
            initial_speed: km/s.
            final_speed: km/s.

        Returns:
            The distance, km.
        """
        initial, final = (
            1 - validate.real(v) ** 2 / (self.gravity * self.radius)
            for v in (initial_speed, final_speed)
        )
        validate.require(~(initial <= 0), "An equilibrium glide starts under circular speed")
        return 0.5 * self.radius * self.lift * jnp.log(final / initial)

    @public
    def heat_load(self, initial_speed: KmPerSecond, final_speed: KmPerSecond = 0.0) -> Array:
        """The heat taken in between two speeds.

        Args:
            initial_speed: km/s.
            final_speed: km/s.

        Returns:
            The heat, J/m².
        """
        return self._heat_load(validate.real(initial_speed), final_speed)


class Skip(_FirstOrder):
    """A dip in which lift outweighs gravity. It leaves as steeply as it came.

    Args:
        speed: at entry, km/s.
        flight_path_angle: at entry, negative, rad.
        lift_to_drag: the ratio of the two.
        ballistic_coefficient: mass / (cd × area), kg/m².
        bank: rad.
        atmosphere: an ``atmosphere.Exponential``; the Earth's by default.
        friction: the skin-friction coefficient, by which the heat is scaled.

    References:
        Kluever, *Space Flight Dynamics* (2018), sections 11.5 and 11.6.
    """

    speed: Any
    flight_path_angle: Any
    lift: Any

    def __init__(
        self,
        speed: KmPerSecond,
        flight_path_angle: Radians,
        lift_to_drag: Numeric,
        ballistic_coefficient: KgPerSquareMetre,
        bank: Radians = 0.0,
        *,
        atmosphere: Exponential = AIR,
        friction: Numeric = 1.0,
    ) -> None:
        self._fill(ballistic_coefficient, atmosphere, friction)
        self._set(
            speed=validate.positive(speed, "speed"),
            flight_path_angle=_descending(flight_path_angle),
        )
        self._set(lift=upward_lift(lift_to_drag, bank))

    @public
    def at(self, flight_path_angle: Radians) -> Point:
        """The dip where it has turned to an angle.

        Args:
            flight_path_angle: above the horizontal, rad.

        Returns:
            The altitude, the speed, the deceleration and the heat rate there.
        """
        angle = validate.real(flight_path_angle)
        validate.require(
            ~(abs(angle) > -self.flight_path_angle), "The dip never gets steeper than it began"
        )
        density = (
            2
            * self._column_density
            * (jnp.cos(angle) - jnp.cos(self.flight_path_angle))
            / self.lift
        )
        return self._point(
            density, self.speed * jnp.exp((self.flight_path_angle - angle) / self.lift)
        )

    @property
    def pull_up(self) -> Point:
        """The lowest point, which is very near the greatest load."""
        return self.at(0.0)

    @property
    def exit_speed(self) -> Array:
        """km/s."""
        return self.speed * jnp.exp(2 * self.flight_path_angle / self.lift)

    @property
    def peak_heating_angle(self) -> Array:
        """The flight-path angle (rad) of the greatest heat rate, for a shallow entry."""
        return -1.5 * self.flight_path_angle**2 / self.lift

    @property
    def peak_heating(self) -> Point:
        """The dip at that angle."""
        return self.at(self.peak_heating_angle)

    def heat_load(self) -> Array:
        """The heat taken in over the dip.

        Returns:
            The heat, J/m².
        """
        return self._heat_load(self.speed, self.exit_speed)
