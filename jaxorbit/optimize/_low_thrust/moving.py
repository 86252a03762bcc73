"""A place of departure or arrival that moves."""

from typing import Any

import numpy as np

from jaxorbit import ephemeris as ephemerides
from jaxorbit._core import validate
from jaxorbit._core.math.interpolation import Table, tabulate
from jaxorbit._core.model import Model, per_orbit, static
from jaxorbit._core.typing import Instant, StateVector
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.time import instant, seconds_from

_FEWEST_ROWS, _DEGREE = 64, 9  # of a table
_ARC = 0.3  # rad at periapsis, between two rows


class LostPlace(Exception):
    """A craft that coasts does not last through its range of times."""


class Moving(Model):
    """A body, or a craft that coasts, for ``low_thrust`` to leave or to meet.

    Args:
        body: its name, as for ``ephemeris.state``.
        state: in place of a body, ``(..., 6)`` inertial in km and km/s. It coasts under the
            problem's dynamics, with the spacecraft's first mass. If that flight fails within the
            range of times, the plan is INVALID_INPUT.
        time: of that state, in seconds from the epoch or as a date.
        ephemeris: for a body, as for ``ephemeris.state``.
    """

    body: str | None = static()
    state: Any = per_orbit(1)
    time: Any
    ephemeris: Any = static()

    def __init__(
        self,
        body: str | None = None,
        *,
        state: StateVector | None = None,
        time: Instant = 0.0,
        ephemeris: Any = None,
    ) -> None:
        self._set(ephemeris=ephemeris)
        if isinstance(body, str) and state is None:
            self._set(body=ephemerides.any_body(body).name, state=None, time=None)
        elif body is None and state is not None:
            state = validate.vectors(state, 6, "state")
            self._set(body=None, state=state, time=instant(time, "time"))
        else:
            raise TypeError('Give a name or a state: Moving("mars"), or Moving(state=x, time=t).')

    def _in(self, dynamics: Dynamics) -> "Moving":
        """With its time in seconds."""
        if self.body is None:
            return self._with(time=seconds_from(dynamics.epoch, self.time, "time"))
        validate.require(
            dynamics.epoch is not None and dynamics.center is not None,
            f"To find {self.body}, the Dynamics needs epoch= and a central body with a name",
        )
        validate.require(self.body != dynamics.center, f"{self.body} is the central body")
        return self


def states_at(place: Any, seconds: Any, dynamics: Dynamics, mass: float) -> np.ndarray:
    """``(..., 6)`` of a ``Moving``, or of a state that is the same at every time."""
    times = np.ravel(seconds)
    found: Any
    if not isinstance(place, Moving):
        found = np.broadcast_to(place, (len(times), 6))
    elif place.body is None:
        found = propagate(dynamics, place.state, times, start=place.time, mass=mass).states
    else:
        assert dynamics.epoch is not None and dynamics.center is not None
        dates = dynamics.epoch + times
        found = ephemerides.state(
            place.body, dates, center=dynamics.center, ephemeris=place.ephemeris
        )
    return np.reshape(np.asarray(found), (*np.shape(seconds), 6))


def tabulated(place: Any, window: tuple[float, float], dynamics: Dynamics, mass: float) -> Table:
    """Tables have one of a few lengths, so that they share their programs."""
    mu, first = float(dynamics.mu), states_at(place, window[0], dynamics, mass)
    momentum = np.cross(first[:3], first[3:])
    e = np.linalg.norm(np.cross(first[3:], momentum) / mu - first[:3] / np.linalg.norm(first[:3]))
    spacing = _ARC * np.linalg.norm(momentum) ** 3 / (mu * (1 + e)) ** 2
    if not 0 < spacing < np.inf:
        raise LostPlace
    width, rows = max(window[1] - window[0], spacing), _FEWEST_ROWS
    while isinstance(place, Moving) and rows * spacing < width:
        rows *= 4
    spacing = width / (rows - 2.5)
    span = window[0] - spacing / 2, window[0] + (rows - 2) * spacing
    table = tabulate(lambda times: states_at(place, times, dynamics, mass), span, spacing, _DEGREE)
    if not np.isfinite(table.coefficients).all():
        raise LostPlace
    return table
