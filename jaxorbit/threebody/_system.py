"""From kilometres and seconds to the problem's own units and frame."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants, frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model
from jaxorbit._core.typing import Km, Mu, Numeric, Seconds, StateVector

_Z = np.array([0.0, 0.0, 1.0])


class System(Model):
    """Two bodies on circles about their barycentre.

    The inertial frame has the same z axis, and the same x axis at t = 0.

    Args:
        mu1: the larger one's gravitational parameter, km³/s².
        mu2: the smaller one's.
        distance: between them, km.
    """

    mu1: Mu
    mu2: Mu
    distance: Km

    def __post_init__(self) -> None:
        self._set(**{name: validate.positive(value, name) for name, value in vars(self).items()})
        validate.require(~(self.mu2 > self.mu1), "Give the larger body first")

    @classmethod
    def of(cls, body: str) -> "System":
        """The system of a body and its parent.

        Args:
            body: its name: "moon" is Earth-Moon, and "earth" is Sun-Earth.
        """
        small = constants.body(body)
        if small.parent is None:
            raise ValueError(f"{body} orbits nothing; name the smaller body of the pair.")
        return cls(constants.body(small.parent).mu, small.mu, small.distance)

    @property
    def mass_ratio(self) -> Array:
        """The smaller body's share of the mass."""
        return jnp.asarray(self.mu2 / (self.mu1 + self.mu2))

    @property
    def rate(self) -> Array:
        """The frame's angular rate, rad/s; one over the unit of time."""
        return jnp.sqrt((self.mu1 + self.mu2) / self.distance**3)

    def _origin(self, center: str) -> Array:
        ratio = self.mass_ratio
        shifts: dict[str, Numeric] = {"primary": -ratio, "secondary": 1 - ratio, "barycenter": 0.0}
        return safe.stack(shifts[validate.choice(center, shifts, "center")], 0.0, 0.0)

    @public
    def to_rotating(
        self, states: StateVector, t: Seconds = 0.0, *, center: str = "primary"
    ) -> Array:
        """Scale inertial states, and express them in the turning frame.

        Args:
            states: ``(..., 6)`` inertial, km and km/s.
            t: the time of the states, s.
            center: where the inertial states count from: "primary", "secondary" or "barycenter".

        Returns:
            Scaled states ``(..., 6)``.
        """
        states = validate.vectors(states, 6, "states")
        turn = frames.axis_rotation("z", self.rate * validate.real(t))
        r = safe.apply(turn, states[..., :3]) / jnp.expand_dims(self.distance, -1)
        v = safe.apply(turn, states[..., 3:]) / (self.distance * self.rate)[..., None]
        return safe.join(r + self._origin(center), v - jnp.cross(_Z, r))

    @public
    def to_inertial(self, states: Numeric, t: Seconds = 0.0, *, center: str = "primary") -> Array:
        """The inverse of ``to_rotating``.

        Args:
            states: ``(..., 6)`` scaled, in the turning frame.
            t: the time of the states, s.
            center: where the inertial states count from: "primary", "secondary" or "barycenter".

        Returns:
            Inertial states ``(..., 6)``, km and km/s.
        """
        states = validate.vectors(states, 6, "states")
        turn = frames.axis_rotation("z", -self.rate * validate.real(t))
        r = states[..., :3] - self._origin(center)
        v = (states[..., 3:] + jnp.cross(_Z, r)) * self.rate[..., None]
        return safe.join(safe.apply(turn, r), safe.apply(turn, v)) * jnp.expand_dims(
            self.distance, -1
        )
