"""The least burn, and the least drag area, that bring a spacecraft down within a limit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxorbit as jo
from jaxorbit.cli._lifetime.fleet import ENTRY, Fleet, years_of
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS, YEAR

_AIM = 0.995  # of the limit
_CLOSE = 0.005  # relative, to that aim
_ROUNDS = 24
_NARROWEST = 1e-4  # bracket
_MOST_AREA = 1e4  # times the present one
_LOOK_AHEAD = 2.0  # limits


class _Trials:
    """Each spacecraft twice, at its next mean apogee: to be braked, and to be given more area.

    Either remedy is a share x of the most that could be wanted.
    """

    def __init__(self, fleet: Fleet) -> None:
        dynamics = fleet.dynamics()
        now = jo.mean_states(dynamics, fleet.states, fleet.start, mass=fleet.mass)
        orbit = jo.elements.from_state(now)
        to_apogee = (np.pi - jo.elements.true_to_mean(orbit.nu, orbit.e)) % (2 * np.pi)
        coast = np.asarray(to_apogee * np.sqrt(orbit.a**3 / EARTH_MU))
        mean, start = np.asarray(jo.kepler.propagate(now, coast)), fleet.start + coast
        states = np.asarray(jo.osculating_states(dynamics, mean, start, mass=fleet.mass))

        twice = np.tile(np.arange(len(mean)), 2)
        self.fleet = fleet._replace(states=states, start=start).rows(twice)
        self.mean = mean[twice]
        self.burns = np.arange(len(twice)) < len(mean)
        r, v = self.mean[:, :3], self.mean[:, 3:]
        radius, speed = np.linalg.norm(r, axis=1), np.linalg.norm(v, axis=1)
        entry = EARTH_RADIUS + ENTRY
        onto_entry = np.sqrt(2 * EARTH_MU * entry / (radius * (radius + entry)))
        self.most = self.burns * (speed - onto_entry)
        self.braking = np.column_stack([0 * r, -v * (self.most / speed)[:, None]])

    def growth(self, x: Any) -> Any:
        return _MOST_AREA ** (x * ~self.burns)

    def years(self, x: np.ndarray, span: float) -> np.ndarray:
        fleet = self.fleet
        trial = fleet._replace(
            states=fleet.states + x[:, None] * self.braking,
            drag_area=fleet.drag_area * self.growth(x),
            solar_area=fleet.solar_area * self.growth(x),
        )
        return years_of(trial.fly([span * YEAR]))[:, 0]

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Of the logarithm of the lifetime in a standard atmosphere.

        The gradient of the whole flight takes minutes to compile, and this one seconds.
        """

        def log_lifetime(x: Any) -> Any:
            orbit = jo.elements.from_state(self.mean + x[:, None] * self.braking)
            drag = self.fleet.cd * self.fleet.drag_area * self.growth(x)
            ballistic = self.fleet.mass / drag
            return jnp.log(jo.analytic.lifetime(orbit.a, orbit.e, orbit.i, ballistic).time)

        return np.asarray(jax.jvp(log_lifetime, (x,), (np.ones_like(x),))[1])


def remedies(fleet: Fleet, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The least braking at apogee (km/s), and the least area (m²), under the expected Sun.

    Newton's method works on the logarithm of the lifetime. It starts with a gradient, which
    Broyden's update then corrects, and it bisects where a step would leave the bracket.
    """
    trials = _Trials(fleet)
    size = len(trials.burns)
    low, high = np.zeros(size), np.ones(size)
    x = np.full(size, 0.25)
    best, last_x, last_value = np.full((3, size), np.nan)
    for _ in range(_ROUNDS):
        years = trials.years(x, _LOOK_AHEAD * limit)
        value = np.log(np.maximum(years, 1e-9) / (_AIM * limit))
        best = np.where(years <= limit, np.fmin(best, x), best)
        low, high = np.where(value < 0, low, x), np.where(value < 0, x, high)
        settled = (abs(value) < _CLOSE) | (high - low < _NARROWEST)
        if settled.all():
            break
        with np.errstate(all="ignore"):
            secant = (value - last_value) / (x - last_x)
            newton = x - value / np.where(np.isfinite(secant), secant, trials.slope(x))
        last_x, last_value = x, value
        step = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        x = np.where(settled, x, step)
    burn, area = best * trials.most, trials.fleet.drag_area * trials.growth(best)
    return burn[trials.burns], area[~trials.burns]
