"""A route that is flown forwards: free flybys, each followed by a burn that aims at the next body.

It is the model of Vasile and De Pascale (J. Spacecraft Rockets 43, 2006). Every limit is a bound on
a variable, so that a search wastes nothing on routes that break one.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import kepler
from jaxorbit._core.math import elementary, safe
from jaxorbit.optimize._flybys.route import LEAST_TURN, Legs, Route, half_turn


def _tilted(axis: Array, pole: Array, tilt: Array, around: Array) -> Array:
    """The unit vector at ``tilt`` from a unit ``axis``; ``around`` is 0 in the planets' plane."""
    level = safe.unit(jnp.cross(pole, axis))
    (side, ahead), (up, flat) = (elementary.sincos(x[..., None]) for x in (tilt, around))
    return ahead * axis + side * (flat * level + up * jnp.cross(axis, level))


class UnpoweredRoute(Route):
    """Its own variables are the launch's excess speed, and three for each leg.

    Those are the share of the leg after which its burn is made, and two that give the direction of
    its first excess velocity. One is the angle from the incoming direction, as a share of the range
    that the periapses allow; at launch it is from the planet's velocity, as a share of pi. The
    other is the angle about that direction.
    """

    def box(self, shares: tuple[float, float]) -> np.ndarray:
        """Of its own variables, ``(2, 1 + 3 legs)``."""
        each = np.column_stack([shares, (0.0, 1.0), (-np.pi, np.pi)])
        return np.column_stack([self.launch_speeds, np.tile(each, self.count)])

    def is_angle(self, variables: int) -> np.ndarray:
        """Which of all the variables repeat after a turn."""
        own = np.tile([False, False, True], self.count)
        return np.append(np.zeros(variables - len(own), bool), own)

    def _leg(self, incoming: Array, leg: dict[str, Any]) -> tuple[Array, Any]:
        """From one body's excess velocity to the next one's."""
        share, turn_share, around = jnp.moveaxis(leg["own"], -1, 0)
        speed = safe.norm(incoming)
        square = speed**2 / leg["mu"]
        least, most = (2 * half_turn(leg[name], square) for name in ("ceiling", "floor"))
        least = jnp.maximum(least, LEAST_TURN)
        turn = jnp.where(leg["is_launch"], np.pi * turn_share, least + turn_share * (most - least))
        axis = jnp.where(leg["is_launch"], leg["first"][..., 3:], incoming)
        outgoing = speed[..., None] * _tilted(safe.unit(axis), self.pole, turn, around)
        departure = leg["first"].at[..., 3:].add(outgoing)
        before = share * leg["duration"]
        middle = kepler.propagate(departure, before, self.mu)
        goal = leg["last"][..., :3]
        onward, reach = self._arc(middle[..., :3], goal, leg["duration"] - before, leg["choice"])
        periapsis = (1 / elementary.sin(jnp.maximum(turn, LEAST_TURN) / 2) - 1) / square
        return reach - leg["last"][..., 3:], (
            departure,
            onward - middle[..., 3:],
            before,
            periapsis,
        )

    def legs(self, x: Array) -> Legs:
        spans, choices, own = self._parts(x)
        times = jnp.cumsum(spans, axis=-1)
        states = self._states(times)
        speed = own[..., :1]
        by_leg = {
            "own": own[..., 1 : 1 + 3 * self.count].reshape(*x.shape[:-1], self.count, 3),
            "first": states[..., :-1, :],
            "last": states[..., 1:, :],
            "duration": spans[..., 1:],
            "choice": choices,
        }
        axis = x.ndim - 1
        by_leg = jax.tree.map(lambda part: jnp.moveaxis(part, axis, 0), by_leg)
        # The launch has no periapsis, so it is given any radius.
        by_leg |= {
            "is_launch": np.arange(self.count) == 0,
            "mu": self.mus[:-1],
            "floor": jnp.append(1.0, self.floors),
            "ceiling": jnp.append(1.0, self.ceilings),
        }
        arriving, found = lax.scan(self._leg, speed * np.array([1.0, 0.0, 0.0]), by_leg)
        departures, burns, before, periapses = (jnp.moveaxis(part, 0, axis) for part in found)
        periapses = periapses[..., 1:]
        arrival = self._arrival(safe.norm(arriving)[..., None])
        return Legs(
            times=times,
            departures=departures,
            deep_space=burns,
            deep_times=times[..., :-1] + before,
            signed=safe.join(speed - self.free_excess, jnp.zeros_like(periapses), arrival),
            periapses=periapses,
            equalities=speed[..., :0],
            inequalities=speed[..., :0],
        )
