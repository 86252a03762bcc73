"""A spacecraft with an engine, in the units of its extremals."""

from typing import Any

import numpy as np

from jaxorbit import constants, elements, ephemeris
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.model import Model, per_orbit, static
from jaxorbit._core.typing import Numbers
from jaxorbit.forces import Steering, Thrust
from jaxorbit.optimize._low_thrust.extremal import SEGMENTS, SUN_ROWS, Flow, Perturbations
from jaxorbit.optimize._low_thrust.shooting import Shooter
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.propagation import Dynamics

STEPS_A_TURN = 24  # on a circular orbit
_STEPS_IN_SHADOW = 80  # a turn, for the shadow's edges


def semi_latus(state: np.ndarray, mu: float) -> float:
    return float(np.sum(np.cross(state[:3], state[3:]) ** 2) / mu)


def rough_delta_v(first: np.ndarray, a: float, anchor: np.ndarray) -> float:
    """From five elements to ``a`` and the last four, by Edelbaum's costs of changing each."""
    size = first[0] / (1 - first[1] ** 2 - first[2] ** 2)
    shape, plane = np.linalg.norm((anchor - first[1:5]).reshape(2, 2), axis=1)
    turn = np.pi * plane / (1 + np.hypot(*first[3:5]) * np.hypot(*anchor[2:]))
    return float(
        np.sqrt((size**-0.5 - a**-0.5) ** 2 + ((0.65 * shape) ** 2 + turn**2) / np.sqrt(size * a))
    )


class Craft(Model):
    dynamics: Dynamics
    state: Any = per_orbit(1)
    mass: Any
    force: Any
    isp: Any
    start: Any
    shadow: str = static()
    full_power_within: Any = None

    def burn(self, duration: Numbers, steering: Steering) -> Thrust:
        engine = {"force": self.force, "isp": self.isp, "shadow": self.shadow}
        engine["full_power_within"] = self.full_power_within
        return Thrust(start=self.start, duration=duration, steering=steering, **engine)

    def delta_v(self, propellant: Numbers) -> Any:
        xp = namespace(propellant, self.isp)
        return -1e-3 * constants.G0 * self.isp * xp.log1p(-xp.asarray(propellant) / self.mass)

    def mean_power(self) -> float:
        """The share of a solar engine's force that it gives about a body other than the Sun."""
        dynamics = self.dynamics
        if self.full_power_within is None or dynamics.center == "sun":
            return 1.0
        distance = np.linalg.norm(self.sun(np.zeros(1)))
        return min(1.0, float(self.full_power_within / distance) ** 2)

    def sun(self, seconds: np.ndarray) -> np.ndarray:
        """Its positions ``(3, n)`` from the centre, so long after the start."""
        dynamics = self.dynamics
        assert dynamics.epoch is not None and dynamics.center is not None
        dates, source = dynamics.epoch + self.start + seconds, ephemeris.Analytic()
        states = ephemeris.state("sun", dates, center=dynamics.center, ephemeris=source)
        return np.asarray(states)[:, :3].T


class Units:
    """Those in which mu and the mass are 1, for a unit of ``length`` km."""

    def __init__(self, craft: Craft, length: float, sense: float) -> None:
        self.craft = craft
        self.length = length
        self.sense = sense
        self.mu = float(craft.dynamics.mu)
        self.speed = np.sqrt(self.mu / length)
        self.time = length / self.speed
        force = craft.force * craft.mean_power()
        self.thrust = float(1e-3 * force / craft.mass * self.time / self.speed)
        exhaust = 1e-3 * constants.G0 * craft.isp
        self.flow = float(self.speed / exhaust)
        j2_factor = craft.dynamics._central._j2_factor
        self.j2_factor = 0.0 if j2_factor is None else float(j2_factor) / length**2
        self.perturbations = Perturbations(
            oblate=j2_factor is not None,
            shadowed=craft.shadow != "none",
            solar=craft.full_power_within is not None and craft.dynamics.center == "sun",
        )
        self.first = self.elements(craft.state)

    def elements(self, state: Numbers) -> np.ndarray:
        """p, f, g, h, k and the longitude."""
        found = elements.equinoctial_from_state(state, self.mu, retrograde=self.sense < 0)
        return np.array(found[:6]) / [self.length, 1, 1, 1, 1, 1]

    def seconds(self, time: Numbers) -> Any:
        return time * self.time / self.thrust

    def steps(self, span: float, e: float, fineness: float = 1.0) -> int:
        """In each segment. An eccentric orbit passes its apoapsis in a narrow angle."""
        turn = STEPS_A_TURN * fineness * max(1.0, 1.2 / np.arccosh(1 / np.clip(e, 0.1, 0.999)))
        turn = max(turn, _STEPS_IN_SHADOW * self.perturbations.shadowed)
        return int(np.ceil(turn * max(span / (2 * np.pi), 1.0) / SEGMENTS))

    def shooter(
        self, flow: Flow, longest: float, change: float, settings: Settings
    ) -> tuple[Shooter, Flow]:
        """For flights of up to ``longest`` seconds; and the flow with the shadow's numbers."""
        sun = np.zeros((3, SUN_ROWS))
        dynamics = self.craft.dynamics
        if self.perturbations.shadowed:
            sun = self.craft.sun(np.linspace(0, longest, SUN_ROWS))
            distance = np.linalg.norm(sun, axis=0)
            sun = sun / distance
            disc = constants.body("sun").radius / distance.mean() * (self.craft.shadow == "conical")
            step = longest / (SUN_ROWS - 1) / self.seconds(1.0)
            radius = float(dynamics._world.radius) / self.length
            flow = flow._replace(radius=radius, sun_radius=disc, sun_step=step)
        if self.perturbations.solar:
            flow = flow._replace(reach=float(self.craft.full_power_within) / self.length)
        return Shooter(self.perturbations, sun, change, settings), flow
