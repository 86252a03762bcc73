"""A spacecraft with an engine, in the units of its extremals."""

from typing import Any

import numpy as np

from jaxorbit import constants, elements, ephemeris
from jaxorbit._core.model import Model, per_orbit, static
from jaxorbit._core.typing import Numbers
from jaxorbit.forces import Steering, Thrust
from jaxorbit.optimize._low_thrust.extremal import SEGMENTS, SUN_ROWS, Flow, Perturbations
from jaxorbit.optimize._low_thrust.shooting import Shooter
from jaxorbit.optimize._nlp.solve import Settings
from jaxorbit.propagation import Dynamics, propagate

_STEPS_A_TURN = 24  # on a circular orbit
_STEPS_IN_SHADOW = 80  # a turn, for the shadow's edges


class Craft(Model):
    dynamics: Dynamics
    state: Any = per_orbit(1)
    mass: Any
    force: Any
    isp: Any
    start: Any
    shadow: str = static()

    def burn(self, duration: Numbers, steering: Steering) -> Thrust:
        engine = {"force": self.force, "isp": self.isp, "shadow": self.shadow}
        return Thrust(start=self.start, duration=duration, steering=steering, **engine)


class Units:
    """Those in which mu and the mass are 1, for a unit of ``length`` km."""

    def __init__(self, craft: Craft, length: float, sense: float, options: dict[str, Any]) -> None:
        self.craft = craft
        self.length = length
        self.sense = sense
        self.options = options
        self.mu = float(craft.dynamics.mu)
        self.speed = np.sqrt(self.mu / length)
        self.time = length / self.speed
        self.thrust = float(1e-3 * craft.force / craft.mass * self.time / self.speed)
        exhaust = 1e-3 * constants.G0 * craft.isp
        self.flow = float(self.speed / exhaust)
        j2_factor = craft.dynamics._central._j2_factor
        self.j2_factor = 0.0 if j2_factor is None else float(j2_factor) / length**2
        self.perturbations = Perturbations(
            oblate=j2_factor is not None, shadowed=craft.shadow != "none"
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
        turn = _STEPS_A_TURN * fineness * max(1.0, 1.2 / np.arccosh(1 / np.clip(e, 0.1, 0.999)))
        turn = max(turn, _STEPS_IN_SHADOW * self.perturbations.shadowed)
        return int(np.ceil(turn * max(span / (2 * np.pi), 1.0) / SEGMENTS))

    def shooter(
        self, flow: Flow, longest: float, change: float, settings: Settings
    ) -> tuple[Shooter, Flow]:
        """For flights of up to ``longest`` seconds; and the flow with the shadow's numbers."""
        sun = np.zeros((3, SUN_ROWS))
        dynamics = self.craft.dynamics
        if self.perturbations.shadowed:
            assert dynamics.epoch is not None and dynamics.center is not None
            dates = dynamics.epoch + self.craft.start + np.linspace(0, longest, SUN_ROWS)
            source = ephemeris.Analytic()
            sun = np.asarray(
                ephemeris.state("sun", dates, center=dynamics.center, ephemeris=source)
            )[:, :3].T
            distance = np.linalg.norm(sun, axis=0)
            sun = sun / distance
            disc = constants.body("sun").radius / distance.mean() * (self.craft.shadow == "conical")
            step = longest / (SUN_ROWS - 1) / self.seconds(1.0)
            radius = float(dynamics._world.radius) / self.length
            flow = flow._replace(radius=radius, sun_radius=disc, sun_step=step)
        return Shooter(self.perturbations, sun, change, settings), flow

    def reached(self, burn: Thrust) -> np.ndarray | None:
        """The elements after a burn under the whole force model; None if the flight fails."""
        craft = self.craft
        end = craft.start + burn.duration
        dynamics = craft.dynamics.with_forces(burn)
        path = propagate(
            dynamics, craft.state, [end], mass=craft.mass, start=craft.start, **self.options
        )
        return self.elements(np.asarray(path.states)[0]) if np.asarray(path.status) == 0 else None
