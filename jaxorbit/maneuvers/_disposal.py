"""The least burn, and the least drag area, that bring a spacecraft down within a limit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import analytic, elements, kepler
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import traced
from jaxorbit._core.math.roots import narrowed
from jaxorbit._core.results import Outcome
from jaxorbit._core.typing import Arrays, Instant, Kg, Km, Seconds, StateVector
from jaxorbit.constants import EARTH_RADIUS
from jaxorbit.forces import Drag, Force, SolarPressure
from jaxorbit.propagation import Dynamics, mean_states, osculating_states, propagate
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

_AIM = 0.995  # of the limit
_CLOSE = 0.005  # relative, to that aim
_MOST_TRIALS = 24
_NARROWEST = 1e-4  # bracket
_FIRST_SHARE = 0.25
_MOST_AREA = 1e4  # times the present one
_LOOK_AHEAD = 2.0  # limits, over which a trial is followed
_SHORTEST_LIFE = 1.0  # s, so that its logarithm is finite
_MEAN_CROSS_SECTION = 0.25  # of the surface of a convex body that tumbles


class Disposal(Outcome):
    """Two ways to meet a limit on the lifetime, of which either is enough.

    Attributes:
        time: of the next mean apogee, at which either is taken, in seconds from the epoch.
        dv: the least burn against the velocity, km/s. It is 0 if the limit is met already.
        area_factor: the least factor on the area that the air and the sunlight act on; 1 if the
            limit is met already, and NaN if 10,000 is too little.
        status: that of a flight which failed, or NO_SOLUTION if no burn meets the limit.
    """

    time: Array
    dv: Array
    area_factor: Array
    status: Array


def _enlarged(force: Force, factor: Arrays) -> Force:
    if isinstance(force, Drag):
        return force._with(cd=force.cd * factor)
    return force._with(cr=force.cr * factor) if isinstance(force, SolarPressure) else force


def _drag_area(drag: Drag) -> Arrays:
    """m², with the drag coefficient in it."""
    plates = drag.shape
    area = drag.area if plates is None else _MEAN_CROSS_SECTION * plates.areas.sum(axis=-1)
    return np.multiply(drag.cd, area)  # type: ignore[arg-type]


class _Trials:
    """Each spacecraft twice, on a new first axis: to be braked, and to be given more area.

    Either remedy is a share x of the most that could be wanted.
    """

    def __init__(
        self, dynamics: Dynamics, states: Arrays, mass: Kg, start: Arrays, entry: Km
    ) -> None:
        self.dynamics, self.mass, self.entry = dynamics, mass, entry
        mu = np.asarray(dynamics.mu)
        now = mean_states(dynamics, states, start, mass=mass)
        orbit = elements.from_state(now, mu)
        to_apogee = (np.pi - np.asarray(elements.true_to_mean(orbit.nu, orbit.e))) % (2 * np.pi)
        coast = to_apogee * np.sqrt(np.asarray(orbit.a) ** 3 / mu)
        self.time = np.asarray(start) + coast
        self.mean = np.asarray(kepler.propagate(now, coast, mu))
        self.states = np.asarray(osculating_states(dynamics, self.mean, self.time, mass=mass))

        r, v = self.mean[..., :3], self.mean[..., 3:]
        radius, speed = np.linalg.norm(r, axis=-1), np.linalg.norm(v, axis=-1)
        lowest = EARTH_RADIUS + entry
        self.most_dv = speed - np.sqrt(2 * mu * lowest / (radius * (radius + lowest)))
        self.is_burn = np.array([True, False]).reshape(2, *(1,) * speed.ndim)
        dv = -v * (self.is_burn * self.most_dv / speed)[..., None]
        self.braking = np.concatenate([0 * dv, dv], axis=-1)

    def area_factor(self, x: Arrays) -> Arrays:
        return _MOST_AREA ** (x * ~self.is_burn)

    def lifetimes(self, x: np.ndarray, span: Seconds) -> tuple[np.ndarray, np.ndarray]:
        """Infinite if it outlasts the span, and NaN if the flight failed; and the status."""
        forces = tuple(_enlarged(force, self.area_factor(x)) for force in self.dynamics.forces)
        path = propagate(
            self.dynamics._with(forces=forces),
            self.states + x[..., None] * self.braking,
            np.asarray(span)[..., None],
            mass=self.mass,
            start=self.time,
            min_altitude=self.entry,
            formulation="averaged",
        )
        status = np.asarray(path.status)
        is_down = status == Status.IMPACT
        still_up = np.where(status == Status.OK, np.inf, np.nan)
        return np.where(is_down, path.end_time, still_up), np.where(is_down, Status.OK, status)

    def slope(self, x: np.ndarray) -> np.ndarray:
        """Of the logarithm of the lifetime in a standard atmosphere.

        The gradient of the whole flight takes minutes to compile, and this one seconds.
        """
        area = sum(_drag_area(force) for force in self.dynamics.forces if isinstance(force, Drag))

        def log_lifetime(x: Array) -> Array:
            orbit = elements.from_state(self.mean + x[..., None] * self.braking)
            ballistic = self.mass / (area * self.area_factor(x))
            return jnp.log(analytic.lifetime(orbit.a, orbit.e, orbit.i, ballistic).time)

        return np.asarray(jax.jvp(log_lifetime, (x,), (np.ones_like(x),))[1])


def _least_shares(trials: _Trials, limit: Seconds) -> tuple[np.ndarray, np.ndarray]:
    """Secants on the logarithm of the lifetime, with ``slope`` until there are two points."""
    low = np.zeros(trials.braking.shape[:-1])
    high, x = low + 1, low + _FIRST_SHARE
    life, status = trials.lifetimes(low, _LOOK_AHEAD * limit)
    best = np.where(life <= limit, 0.0, np.nan)
    is_settled = ~(life > limit)
    last_x = last_value = low + np.nan
    for _ in range(_MOST_TRIALS):
        if is_settled.all():
            break
        life, _ = trials.lifetimes(x, _LOOK_AHEAD * limit)
        best = np.where(life <= limit, np.fmin(best, x), best)
        # A flight that failed counts as one that stayed up.
        life = np.where(np.isnan(life), np.inf, np.maximum(life, _SHORTEST_LIFE))
        value = np.log(_AIM * limit) - np.log(life)
        with np.errstate(all="ignore"):
            secant = (value - last_value) / (x - last_x)
            newton = x - value / np.where(np.isfinite(secant), secant, -trials.slope(x))
        last_x, last_value = x, value
        following, low, high = map(np.asarray, narrowed(x, value, newton, low, high))
        is_settled |= (abs(value) < _CLOSE) | (high - low < _NARROWEST)
        x = np.where(is_settled, x, following)
    return best, status


@public
def disposal(
    dynamics: Dynamics,
    states: StateVector,
    limit: Seconds,
    *,
    mass: Kg,
    start: Instant = 0.0,
    entry_altitude: Km = 120.0,
) -> Disposal:
    """The least braking at apogee, and the least growth in area, that bring an orbit down in time.

    Every trial is a whole averaged flight, and the answer is one that was seen to meet the limit,
    within about 1 % of it. The search runs in Python, and not under ``jit`` or ``grad``.

    Args:
        dynamics: forces about the Earth, among them a ``forces.Drag``.
        states: ``(..., 6)`` osculating, km and km/s.
        limit: the latest re-entry, in seconds from the epoch.
        mass: kg.
        start: the time of each state, in seconds from the epoch or as dates.
        entry_altitude: at which an orbit has re-entered, km.
    """
    if not isinstance(dynamics, Dynamics):
        raise TypeError(f"The first argument must be a jo.Dynamics; got {type(dynamics).__name__}.")
    if dynamics.center != "earth" or not any(isinstance(f, Drag) for f in dynamics.forces):
        raise ValueError("disposal needs an orbit about the Earth, with a forces.Drag.")
    if traced(dynamics, states, limit, mass, start, entry_altitude):
        raise TypeError("disposal searches in Python; call it outside jit, vmap and grad.")
    limit = np.asarray(validate.positive(limit, "limit"))
    states = validate.vectors(states, 6, "states")
    batch = validate.common_shape(
        {
            "states": states.shape[:-1],
            "limit": limit.shape,
            "entry_altitude": np.shape(entry_altitude),
        }
    )
    trials = _Trials(
        dynamics,
        np.broadcast_to(states, (*batch, 6)),
        validate.positive(mass, "mass"),
        seconds_from(dynamics.epoch, start, "start"),
        np.asarray(validate.non_negative(entry_altitude, "entry_altitude")),
    )
    shares, status = _least_shares(trials, limit)
    dv = shares[0] * np.maximum(trials.most_dv, 0.0)
    status = np.where((status[0] == Status.OK) & np.isnan(dv), Status.NO_SOLUTION, status[0])
    found = trials.time, dv, trials.area_factor(shares)[1], status.astype(np.int32)
    return Disposal._make(map(jnp.asarray, found))
