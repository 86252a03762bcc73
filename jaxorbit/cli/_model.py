"""The force model that the options of ``jaxorbit propagate`` describe."""

import re
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxorbit import atmosphere, constants, ephemeris, forces, frames, gravity, io, sgp4, steering
from jaxorbit._core.validate import choice, positive
from jaxorbit.cli import _inputs
from jaxorbit.cli._options import fields
from jaxorbit.cli._propagate import BURN, EXPONENTIAL, IMPULSE
from jaxorbit.io import States
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.time import Epoch

_FORCE_OPTIONS = (
    "numerical",
    "field",
    "j2",
    "third_body",
    "drag",
    "solar_pressure",
    "tides",
    "relativity",
    "burn",
    "impulse",
)


def _central(o: Any, center: str) -> tuple[Any, str]:
    if o.j2:
        if center != "earth" or (o.degree, o.order, o.field) != (None,) * 3:
            raise ValueError(
                "--j2 is the Earth's J2 alone; leave out --degree, --order, --field and --center."
            )
        return forces.Zonal(), "J2"
    if o.degree == 0 or (center != "earth" and o.field is None and o.degree is None):
        return forces.PointMass(constants.body(center).mu), f"point mass ({center})"
    named = o.field is None or not (Path(o.field).exists() or Path(o.field).suffix)
    field = (
        gravity.load(o.field or "EGM2008")
        if named
        else io.read_gravity(o.field, degree=20 if o.degree is None else o.degree)
    )
    if abs(field.mu / constants.body(center).mu - 1) > 0.05:
        raise ValueError(
            f"The gravity field is not that of {center}; give its own with --field, "
            "or set --center."
        )
    force = forces.Gravity(min(20, field.degree) if o.degree is None else o.degree, o.order, field)
    return force, f"{force.field.degree}x{force.field.order} {Path(o.field or 'EGM2008').name}"


def _air(o: Any) -> Any:
    if "," in o.drag:
        return atmosphere.Exponential(*fields(o.drag, "--drag", EXPONENTIAL))
    name = choice(o.drag, ("US76", "Jacchia70", "NRLMSISE00"), "--drag")
    weather: atmosphere.ConstantWeather | atmosphere.SpaceWeather | None = None
    if name == "US76":
        return atmosphere.US76()
    if o.space_weather and re.fullmatch(r"[\d., ]+", o.space_weather):
        weather = atmosphere.ConstantWeather(
            *fields(o.space_weather, "--space-weather", "f107,f107a,ap")
        )
    elif o.space_weather:
        weather = io.read_space_weather(o.space_weather)
    return getattr(atmosphere, name)(weather)


def _burn(text: str) -> forces.Thrust:
    start, duration, force, isp, *angles = fields(text, "--burn", BURN)
    law = steering.RTN(*np.radians(angles)) if text.count(",") > 3 else None
    return forces.Thrust(force=force, isp=isp, start=start, duration=duration, steering=law)


def _impulse(text: str) -> forces.Impulse:
    time, *dv = fields(text, "--impulse", IMPULSE)
    return forces.Impulse(np.array(dv) / 1e3, time, frame="RTN")


def _property(orbits: States, default: float | None, *columns: str) -> np.ndarray:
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


class Model:
    """Flies any part of the input. Its results are NumPy arrays by their names in the output."""

    def __init__(
        self, o: Any, orbits: _inputs.Orbits, epoch: Epoch | None, times: np.ndarray
    ) -> None:
        self.o, self.epoch, self.times, self.frame = (
            o,
            epoch,
            times,
            choice(o.frame, frames.FRAMES, "--frame"),
        )
        self.eop = o.eop and io.read_earth_orientation(o.eop)
        self.center = orbits.center if isinstance(orbits, States) else "earth"
        asked = any(getattr(o, name) for name in _FORCE_OPTIONS) or (o.degree, o.order) != (
            None,
            None,
        )
        self.numerical, self.name = asked or isinstance(orbits, States), "SGP4"
        if o.space_weather and (o.drag or "").lower() not in ("jacchia70", "nrlmsise00"):
            raise ValueError("--space-weather needs --drag jacchia70 or --drag nrlmsise00.")
        if self.frame == "ITRF" and self.center != "earth":
            raise ValueError(
                f"The ITRF turns with the Earth, not with {self.center}; choose another --frame."
            )
        if not self.numerical:
            return
        central, name = _central(o, self.center)
        source = ephemeris.Analytic() if o.ephemeris == "analytic" else o.ephemeris
        bodies = list(dict.fromkeys(",".join(o.third_body or ()).lower().replace(",", " ").split()))
        self.forces = [central, *(forces.ThirdBody(body, ephemeris=source) for body in bodies)]
        self.forces += [forces.SolidTides()] * o.tides + [forces.Relativity()] * o.relativity
        self.forces += [*map(_burn, o.burn or ()), *map(_impulse, o.impulse or ())]
        self.air = o.drag and _air(o)
        others = [flag.replace("_", " ") for flag in _FORCE_OPTIONS[4:] if getattr(o, flag)]
        self.name = ", ".join([name, *bodies, *others])
        if epoch is None and (
            o.drag
            or o.solar_pressure
            or any(f._needs.rotation or f._needs.bodies for f in self.forces)
        ):
            raise ValueError(
                "The file has no epoch column; give the date of its states with --epoch."
            )
        if isinstance(orbits, States):
            self._dynamics(orbits)  # so that a missing value stops the job before it starts

    def _dynamics(self, orbits: States) -> tuple[Dynamics, np.ndarray | None]:
        o, terms = self.o, list(self.forces)
        if o.drag:
            area = _property(orbits, o.area, "drag_area", "area")
            terms.append(
                forces.Drag(cd=_property(orbits, o.cd, "cd"), area=area, atmosphere=self.air)
            )
        if o.solar_pressure:
            area = _property(orbits, o.area, "solar_area", "area")
            terms.append(
                forces.SolarPressure(cr=_property(orbits, o.cr, "cr"), area=area, shadow=o.shadow)
            )
        mass = (
            positive(_property(orbits, o.mass, "mass"), "--mass")
            if o.drag or o.solar_pressure or o.burn
            else None
        )
        return Dynamics(*terms, epoch=self.epoch, center=self.center, eop=self.eop), mass

    def fly(self, orbits: _inputs.Orbits) -> dict[str, np.ndarray]:
        path: Any
        if isinstance(orbits, sgp4.Catalog) and not self.numerical:
            path, frame = sgp4.propagate(orbits, self.times, self.epoch), "TEME"
            reached = np.isfinite(np.asarray(path.states)[..., 0]).sum(axis=1)
            results = {"end_time": np.where(reached > 0, self.times[reached - 1], np.nan)}
        else:
            orbits, frame = _inputs.as_states(orbits), "GCRF"
            (dynamics, mass), o = self._dynamics(orbits), self.o
            path = propagate(
                dynamics,
                orbits.states,
                self.times,
                mass=mass,
                start=0.0
                if orbits.epoch is None or self.epoch is None
                else orbits.epoch - self.epoch,
                devices=jax.local_devices() if jax.local_device_count() > 1 else None,
                **{
                    name: getattr(o, name)
                    for name in ("rtol", "max_steps", "min_altitude", "formulation")
                },
            )
            results = {"end_time": path.end_time} | ({"mass": path.mass} if o.burn else {})
        states = path.states
        if frame != self.frame:
            states = frames.transform(
                states, frame, self.frame, self.epoch and self.epoch + self.times, eop=self.eop
            )
        return {
            name: np.asarray(value)
            for name, value in (results | {"states": states, "status": path.status}).items()
        }
