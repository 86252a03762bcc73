"""What a force may know about a point, beyond its time, state and mass."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.typing import Numbers
from jaxorbit.atmosphere import Place
from jaxorbit.ephemeris import any_body


class Surroundings:
    """What a ``Force`` may ask about one point. Only what it does ask for is computed.

    The propagator makes these. Vectors are on the axes of the states, unless it says otherwise.
    """

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        self._look_up = look_up

    @property
    def center(self) -> str | None:
        """The central body's name, if it has one."""
        return self._look_up("center")

    @property
    def mu(self) -> Array:
        """The central body's gravitational parameter, km³/s²."""
        return self._look_up("mu")

    @property
    def radius(self) -> Array:
        """The central body's equatorial radius, km."""
        return self._look_up("radius")

    def position(self, body: str | int) -> Array:
        """Where a body is: ``(3,)`` from the centre, km.

        Args:
            body: "sun", "moon" or a planet; or another body of an SPK file, if the force's
                ``declared_needs`` names it.
        """
        return self._look_up(any_body(body).name)

    def velocity(self, body: str | int) -> Array:
        """How a body moves: ``(3,)`` against the centre, km/s.

        Args:
            body: as for ``position``.
        """
        return self._look_up(f"{any_body(body).name}.velocity")

    def relative(self, state: Array, body: str | int | None) -> Array:
        """A state ``(6,)`` as it is seen from another body.

        Args:
            state: ``(6,)`` from the centre, km and km/s.
            body: as for ``position``, or None for the centre.
        """
        if body is None:
            return state
        return state - jnp.concatenate([self.position(body), self.velocity(body)])

    def mu_of(self, body: str | int | None) -> Numbers:
        """A body's gravitational parameter in km³/s²: the model's own, if it is the centre.

        Args:
            body: as for ``position``, or None for the centre.
        """
        if body is None or (known := any_body(body)).name == self.center:
            return self.mu
        if math.isnan(known.mu):
            raise ValueError(f"The mu of {known.name} is not known; pass mu=.")
        return known.mu

    @property
    def sun(self) -> Array:
        """``position("sun")``."""
        return self.position("sun")

    @property
    def moon(self) -> Array:
        """``position("moon")``."""
        return self.position("moon")

    @property
    def mjd(self) -> Array:
        """The modified Julian date, in TAI."""
        return self._look_up("mjd")

    @property
    def ut1(self) -> Array:
        """The modified Julian date in UT1, for an orbit about the Earth."""
        return self._look_up("ut1")

    @property
    def altitude(self) -> Array:
        """Height over the central body's ellipsoid, km."""
        return self._look_up("altitude")

    @property
    def place(self) -> Place:
        """The geodetic position and the time, as an atmosphere's ``local_density`` takes them."""
        return self._look_up("place")

    @property
    def air_velocity(self) -> Array:
        """Velocity ``(3,)`` relative to the turning body, km/s."""
        return self._look_up("air_velocity")

    @property
    def fixed(self) -> Array:
        """Position ``(3,)`` in km on the central body's own axes: the ITRF, for the Earth."""
        return self._look_up("fixed")

    @property
    def rotation(self) -> Array:
        """The matrix ``(3, 3)`` that turns vectors to the central body's own axes."""
        return self._look_up("rotation")

    @property
    def pole(self) -> Array:
        """The unit vector ``(3,)`` about which the central body turns."""
        return self._look_up("pole")

    @property
    def rotation_angle(self) -> Array:
        """The angle through which the central body has turned, rad. It counts whole turns."""
        return self._look_up("rotation_angle")

    @property
    def polar_motion(self) -> Array:
        """The x and y ``(2,)`` of the Earth's pole, rad."""
        return self._look_up("polar_motion")

    @property
    def step_time(self) -> Array:
        """A time inside the present step, s. Choose a table's row by it, so that the row holds at
        both ends of a step between two ``knot_times``."""
        return self._look_up("step_time")

    def passed(self, switch: int) -> Array:
        """Whether one of the force's switch times lies in the past. It holds for a whole step.

        Args:
            switch: an index into ``switch_times()``.
        """
        return self._look_up(f"passed {switch}") > 0

    def positive(self, switch: int) -> Array:
        """Whether one of the force's switch functions is positive. It holds for a whole step.

        Args:
            switch: an index into ``switch_functions(...)``.
        """
        return self._look_up(f"positive {switch}") > 0


def _unknown(key: str) -> None:
    raise ValueError(
        f"This force asks its surroundings for {key!r}. Pass on the ``around`` that your own "
        "method was given, or put the force in a jo.Dynamics and call its accelerations."
    )


UNKNOWN = Surroundings(_unknown)
"""The default of ``around``, so that a force which asks for nothing can be called without it."""
