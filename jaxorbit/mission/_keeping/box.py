"""What station keeping asks of a box, and the Earth's axes in which most are drawn."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.math import safe
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared
from jaxorbit.constants import DAY
from jaxorbit.frames import SPIN, pole_matrix
from jaxorbit.mission._engine import Mission
from jaxorbit.mission._flight import Flight

_FIRST_FLIGHT = 20 * DAY  # the longest that a controller looks ahead, to start its filter


class Equator(Model):
    """The Earth's true equator, and the angle of Greenwich on it."""

    table: Table = shared()

    @classmethod
    def of(cls, mission: Mission, box: Model) -> "Equator":
        name = type(box).__name__
        return cls(mission.dynamics._orientation(mission.start, mission.end + _FIRST_FLIGHT, name))

    def at(self, t: Array, state: Array) -> tuple[Array, Array, Array]:
        """The inertial position and velocity on the equator's axes, and that angle."""
        x, y, lag = jnp.moveaxis(self.table.at(t)[..., :3], -1, 0)
        turn = pole_matrix(x, y)
        r, v = (safe.apply(turn, part) for part in (state[..., :3], state[..., 3:]))
        return r, v, lag + SPIN["earth"] * t


class Offsets(NamedTuple):
    times: Array  # (..., n)
    values: Array  # (..., n, quantities) from the middle of the box
    limits: Array  # (..., quantities)


class Thruster(NamedTuple):
    isp: Any
    error: Any  # of each component of a burn, over its size


class Controller(NamedTuple):
    mission: Mission
    offsets: Any  # a function from the flight to its ``Offsets``
    times: Any = None  # at which that needs states


class Box(Model):
    """Base of the boxes."""

    _labels = ("",)  # of its offsets, in a picture

    def _first_state(self, mission: Mission) -> Array:
        raise ValueError(f"{type(self).__name__} does not fix an orbit; give the state.")

    def _controller(self, mission: Mission, is_placed: bool, engine: Thruster) -> Controller:
        """``mission`` has no steps yet. If ``is_placed``, its state is from ``_first_state``."""
        raise NotImplementedError


def at_ends(flight: Flight) -> tuple[Array, Array]:
    """The times and states at the start and after each step. In the padding they are the last."""
    log = flight.log
    t = jnp.where(log.step >= 0, log.end, flight.end_time[..., None])
    states = jnp.where(log.step[..., None] >= 0, log.end_state, flight.end_state[..., None, :])
    first = log.start[..., :1], log.start_state[..., :1, :]
    return jnp.concatenate([first[0], t], -1), jnp.concatenate([first[1], states], -2)
