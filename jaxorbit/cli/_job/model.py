"""The force model that the options of ``jaxorbit propagate`` describe."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxorbit import atmosphere, constants, ephemeris, forces, frames, gravity, io, sgp4, steering
from jaxorbit._core.validate import choice, positive
from jaxorbit.cli import _orbits
from jaxorbit.cli._force_options import EXPONENTIAL
from jaxorbit.cli._job.options import BURN, IMPULSE, Options
from jaxorbit.cli._job.planned import burns_for
from jaxorbit.cli._options import fields, ignored, listed
from jaxorbit.io import States
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.time import Epoch

_PERTURBATIONS = ("drag", "solar_pressure", "tides", "relativity", "burn", "impulse", "maneuvers")
_FORCE_OPTIONS = ("numerical", "field", "j2", "degree", "order", "third_body", *_PERTURBATIONS)
_INTEGRATOR_OPTIONS = ("rtol", "max_steps", "min_altitude", "formulation", "method")
# The options that matter only with one of some others.
_NEEDS = {
    "mass": ("drag", "solar_pressure", "burn", "maneuvers"),
    "area": ("drag", "solar_pressure"),
    "cd": ("drag",),
    "cr": ("solar_pressure",),
    "shadow": ("solar_pressure",),
    "ephemeris": ("third_body",),
    **dict.fromkeys(("noise", "drag_error", "burn_error"), ("covariance",)),
}
_WEATHERED = ("jacchia70", "nrlmsise00")
_BESIDE = 1e-9  # s from a jump at which its two sides are taken


def _central(options: Options, center: str) -> tuple[Any, str]:
    if options.j2:
        if center != "earth" or (options.degree, options.order, options.field) != (None,) * 3:
            raise ValueError(
                "--j2 is the Earth's J2 alone; leave out --degree, --order, --field and --center."
            )
        return forces.Zonal(), "J2"
    if options.degree == 0 or (
        center != "earth" and options.field is None and options.degree is None
    ):
        ignored(options.given("field", "order"), "on a point mass")
        return forces.PointMass(constants.body(center).mu), f"point mass ({center})"
    named = options.field is None or not (
        Path(options.field).exists() or Path(options.field).suffix
    )
    field = (
        gravity.load(options.field or "EGM2008")
        if named
        else io.read_gravity(
            options.field or "", degree=20 if options.degree is None else options.degree
        )
    )
    if abs(float(field.mu) / constants.body(center).mu - 1) > 0.05:
        raise ValueError(
            f"The gravity field is not that of {center}; give its own with --field, "
            "or set --center."
        )
    force = forces.Gravity(
        min(20, field.degree) if options.degree is None else options.degree, options.order, field
    )
    return (
        force,
        f"{force.field.degree}x{force.field.order} {Path(options.field or 'EGM2008').name}",
    )


def _air(drag: str, options: Options) -> Any:
    if "," in drag:
        return atmosphere.Exponential(*fields(drag, "--drag", EXPONENTIAL))
    name = choice(drag, ("US76", "Jacchia70", "NRLMSISE00"), "--drag")
    weather: atmosphere.ConstantWeather | atmosphere.SpaceWeather | None = None
    if name == "US76":
        return atmosphere.US76()
    if options.space_weather and re.fullmatch(r"[\d., ]+", options.space_weather):
        weather = atmosphere.ConstantWeather(
            *fields(options.space_weather, "--space-weather", "f107,f107a,ap")
        )
    elif options.space_weather:
        weather = io.read_space_weather(options.space_weather)
    return getattr(atmosphere, name)(weather)


def _burn(text: str) -> forces.Thrust:
    start, duration, force, isp, *angles = fields(text, "--burn", BURN)
    law = steering.RTN(*np.radians(angles)) if text.count(",") > 3 else None
    return forces.Thrust(force=force, isp=isp, start=start, duration=duration, steering=law)


def _impulse(text: str) -> forces.Impulse:
    time, *dv = fields(text, "--impulse", IMPULSE)
    return forces.Impulse(np.array(dv) / 1e3, time, frame="RTN")


def column_or(orbits: States, default: float | None, *columns: str) -> np.ndarray:
    """Each row's value from the first column that has one, or else from the option."""
    values = np.full(len(orbits.ids), np.nan if default is None else default)
    for column in (orbits.properties[name] for name in columns[::-1] if name in orbits.properties):
        values = np.where(np.isnan(column), values, column)
    if np.isnan(values).any():
        raise ValueError(
            f"Object {orbits.ids[np.isnan(values)][0]} has no {columns[-1]}; "
            f"pass --{columns[-1]} or add that column."
        )
    return values


def _warn_of_unused(options: Options, orbits: States | None) -> None:
    for name in options.given(*_NEEDS):
        if not options.given(*_NEEDS[name]):
            others = " or ".join("--" + other.replace("_", "-") for other in _NEEDS[name])
            ignored([name], f"without {others}")
        elif orbits and np.isfinite(orbits.properties.get(name, np.nan)).all():
            ignored([name], "here, since every row has its own")


class Model:
    """Flies any part of the input. Its results are NumPy arrays by their names in the output."""

    def __init__(
        self,
        options: Options,
        orbits: _orbits.Orbits,
        epoch: Epoch | None,
        planned: Sequence[Any] = (),
    ) -> None:
        """``planned`` are the forces of ``stacked_burns``."""
        self._planned = planned
        self.settings = {name: getattr(options, name) for name in _INTEGRATOR_OPTIONS}
        self.options = options
        self.epoch = epoch
        self.frame = choice(options.frame, frames.FRAMES, "--frame")
        self.eop = io.read_earth_orientation(options.eop) if options.eop else None
        states = orbits if isinstance(orbits, States) else None
        self.center = states.center if states else "earth"
        self.numerical = bool(states or options.given(*_FORCE_OPTIONS))
        self.jumps = np.zeros(0)
        frames.check_center(self.frame, self.center)
        if options.space_weather and (options.drag or "").lower() not in _WEATHERED:
            raise ValueError("--space-weather needs --drag jacchia70 or --drag nrlmsise00.")
        if not self.numerical:
            self.name = "SGP4"
            unused = options.given(*_NEEDS, *_INTEGRATOR_OPTIONS)
            ignored(unused, "under SGP4; add --numerical or a force to integrate instead")
            return
        _warn_of_unused(options, states)
        self._choose_forces()
        needs = [force.declared_needs() for force in self.forces]
        needs_date = any(need.rotation or need.bodies for need in needs)
        needs_date = needs_date or bool(options.drag or options.solar_pressure)
        if epoch is None and needs_date:
            raise ValueError(
                "The file has no epoch column; give the date of its states with --epoch."
            )
        if options.eop and not needs_date and self.frame in ("GCRF", "EME2000", "ECLIPTIC", "MCI"):
            ignored(["eop"], "when neither a force nor the frame turns with the Earth")
        if states:
            self.dynamics(states)  # so that a missing value stops the job before it starts

    def _choose_forces(self) -> None:
        options = self.options
        central, name = _central(options, self.center)
        analytic = options.ephemeris == "analytic"
        source = ephemeris.Analytic() if analytic else options.ephemeris
        named = dict.fromkeys(body.lower() for body in listed(options.third_body))
        bodies = [body for body in named if body != "none"]
        self.forces = [central, *(forces.ThirdBody(body, ephemeris=source) for body in bodies)]
        if options.tides:
            self.forces.append(forces.SolidTides())
        if options.relativity:
            self.forces.append(forces.Relativity())
        burns = list(map(_burn, options.burn or ()))
        impulses = list(map(_impulse, options.impulse or ()))
        self.forces += burns + impulses
        edges = [t for burn in (*burns, *impulses, *self._planned) for t in burn.switch_times()]
        self.jumps = np.unique(np.concatenate([np.zeros(0), *map(np.ravel, edges)]))
        self.air = _air(options.drag, options) if options.drag else None
        others = [flag.replace("_", " ") for flag in options.given(*_PERTURBATIONS)]
        self.name = ", ".join([name, *bodies, *others])

    def terms(self, orbits: States) -> tuple[list[Any], np.ndarray | None]:
        """The forces on some of the orbits, and their masses if those matter."""
        options = self.options
        terms = [*self.forces, *burns_for(self._planned, orbits)]
        mass = None
        if options.drag:
            area = column_or(orbits, options.area, "drag_area", "area")
            cd = column_or(orbits, options.cd, "cd")
            terms.append(forces.Drag(cd=cd, area=area, atmosphere=self.air))
        if options.solar_pressure:
            area = column_or(orbits, options.area, "solar_area", "area")
            cr = column_or(orbits, options.cr, "cr")
            terms.append(forces.SolarPressure(cr=cr, area=area, shadow=options.shadow))
        if any(term.declared_needs().mass for term in terms):
            mass = positive(column_or(orbits, options.mass, "mass"), "--mass")
        return terms, mass

    def dynamics(self, orbits: States) -> tuple[Dynamics, np.ndarray | None]:
        terms, mass = self.terms(orbits)
        return Dynamics(*terms, epoch=self.epoch, center=self.center, eop=self.eop), mass

    def jumps_within(self, times: np.ndarray) -> np.ndarray:
        return self.jumps[(self.jumps >= times.min()) & (self.jumps <= times.max())]

    def _by_sgp4(self, catalog: sgp4.Catalog, times: np.ndarray) -> dict[str, Any]:
        path = sgp4.propagate(catalog, times, self.epoch)
        reached = np.isfinite(np.asarray(path.states)[..., 0]).sum(axis=1)
        end_time = np.where(reached > 0, times[reached - 1], np.nan)
        states = self._in_frame(path.states, "TEME", times)
        return {"end_time": end_time, "states": states, "status": path.status}

    def _in_frame(self, states: Any, frame: str, times: np.ndarray) -> np.ndarray:
        if frame != self.frame:
            epochs = self.epoch and self.epoch + times
            states = frames.transform(states, frame, self.frame, epochs, eop=self.eop)
        return np.asarray(states)

    def _by_integration(self, orbits: States, times: np.ndarray) -> dict[str, Any]:
        dynamics, mass = self.dynamics(orbits)
        jumps = self.jumps_within(times)
        beside = np.maximum(_BESIDE, np.spacing(abs(jumps)))[:, None] * np.array([-1, 1])
        wanted = np.append(times, jumps[:, None] + beside)
        order = np.argsort(wanted if times[-1] >= 0 else -wanted, kind="stable")
        path = propagate(
            dynamics,
            orbits.states,
            wanted[order],
            mass=mass,
            start=0.0 if orbits.epoch is None or self.epoch is None else orbits.epoch - self.epoch,
            devices=jax.local_devices() if jax.local_device_count() > 1 else None,
            **self.settings,
        )
        states = self._in_frame(path.states, "GCRF", wanted[order])
        results = {"end_time": path.end_time, "states": states, "status": path.status}
        on_grid, at_jumps = np.split(np.argsort(order), [len(times)])
        if len(jumps):
            results["jump_states"] = states[:, at_jumps].reshape(len(states), -1, 2, 6)
            results["states"] = states[:, on_grid]
        if any(force.declared_needs().spends_mass for force in dynamics.forces):
            results["mass"] = np.asarray(path.mass)[:, on_grid]
        return results

    def propagate(self, orbits: _orbits.Orbits, times: np.ndarray) -> dict[str, np.ndarray]:
        if isinstance(orbits, sgp4.Catalog) and not self.numerical:
            results = self._by_sgp4(orbits, times)
        else:
            results = self._by_integration(_orbits.as_states(orbits), times)
        return {name: np.asarray(value) for name, value in results.items()}
