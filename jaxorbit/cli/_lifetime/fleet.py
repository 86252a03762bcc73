"""The spacecraft whose lifetimes are wanted, and their flights."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxorbit as jo
from jaxorbit import atmosphere, forces
from jaxorbit._core.validate import count, positive, warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._job.model import column_or
from jaxorbit.cli._options import fields, radians
from jaxorbit.constants import EARTH_RADIUS, YEAR
from jaxorbit.io import Source
from jaxorbit.status import Status
from jaxorbit.time import Epoch

ENTRY = 120.0  # km
_PER_BSTAR = 12.741621  # cd × area / mass in m²/kg, for each B* in inverse Earth radii
_BYTES_A_FUTURE = 10_000  # its cycles and its flight
_FEW = 8  # spacecraft, for which a progress bar would only jump to its end


class Craft(NamedTuple):
    """The options that describe the spacecraft."""

    mass: float | None
    area: float | None
    cd: float
    cr: float


class Fleet(NamedTuple):
    """N spacecraft. Each is osculating at its ``start``, in seconds from ``epoch``."""

    epoch: Epoch
    ids: np.ndarray
    names: np.ndarray
    start: np.ndarray
    states: np.ndarray
    mass: np.ndarray
    drag_area: np.ndarray
    solar_area: np.ndarray
    cd: np.ndarray
    cr: np.ndarray

    def rows(self, rows: Any) -> "Fleet":
        return Fleet(self.epoch, *(column[rows] for column in self[1:]))

    def dynamics(self, weather: Any = None) -> jo.Dynamics:
        air = atmosphere.NRLMSISE00(weather)
        terms: list[Any] = [forces.Gravity(8), forces.ThirdBody("sun"), forces.ThirdBody("moon")]
        terms.append(forces.Drag(cd=self.cd, area=self.drag_area, atmosphere=air))
        if self.cr.any():
            terms.append(forces.SolarPressure(cr=self.cr, area=self.solar_area))
        return jo.Dynamics(*terms, epoch=self.epoch)

    def propagate(self, times: Any, members: int = 0, seed: int = 0) -> jo.Trajectory:
        """A batch ``(N, 1 + members)``: under the expected Sun, then under drawn futures."""
        count(members, "--members", bytes_each=_BYTES_A_FUTURE)
        expected = np.arange(1 + members) == 0
        futures = atmosphere.SolarCycles(1 + members, seed, expected=expected)
        grid = self.rows(np.arange(len(self.ids))[:, None])
        return jo.propagate(
            grid.dynamics(futures),
            grid.states,
            times,
            mass=grid.mass,
            start=grid.start,
            min_altitude=ENTRY,
            formulation="averaged",
            progress=len(self.ids) > _FEW,
        )

    def remedies(self, years: float) -> tuple[np.ndarray, np.ndarray]:
        """The least braking (km/s) and the least drag area (m²), under the expected Sun."""
        dynamics = self.dynamics(atmosphere.SolarCycles(1, expected=np.ones(1, bool)))
        options: dict[str, Any] = {"mass": self.mass, "start": self.start, "entry_altitude": ENTRY}
        found = jo.maneuvers.disposal(dynamics, self.states, years * YEAR, **options)
        return np.asarray(found.dv), self.drag_area * np.asarray(found.area_factor)


def _fleet(orbits: jo.io.States, epoch: Epoch, craft: Craft) -> Fleet:
    start = np.zeros(len(orbits.ids)) if orbits.epoch is None else orbits.epoch - epoch
    return Fleet(
        epoch,
        orbits.ids,
        orbits.names,
        start,
        orbits.states,
        positive(column_or(orbits, craft.mass, "mass"), "--mass"),
        positive(column_or(orbits, craft.area, "drag_area", "area"), "--area"),
        column_or(orbits, craft.area, "solar_area", "drag_area", "area"),
        column_or(orbits, craft.cd, "cd"),
        column_or(orbits, craft.cr, "cr"),
    )


def from_option(text: str, layout: str, epoch: str | None, craft: Craft) -> Fleet:
    perigee, apogee, tilt, *angles = fields(text, "--orbit", layout)
    if not ENTRY < perigee <= apogee:
        raise ValueError(f"--orbit needs a perigee over {ENTRY:g} km, and an apogee no lower.")
    date = Epoch(epoch or datetime.datetime.now(datetime.UTC).date().isoformat())
    a = EARTH_RADIUS + (perigee + apogee) / 2
    shape = a, (apogee - perigee) / (2 * a), radians(tilt, "The inclination", 0, 180)
    mean = jo.elements.to_state(jo.elements.Classical(*shape, *np.radians(angles)))
    labels = np.array(["1"]), np.array([""])
    fleet = _fleet(jo.io.States(*labels, None, np.array(mean)[None], "earth", {}), date, craft)
    states = jo.osculating_states(fleet.dynamics(), fleet.states, mass=fleet.mass)
    return fleet._replace(states=np.asarray(states))


def from_file(
    file: Path,
    keys: Sequence[str] | None,
    skip_bad: bool,
    checksums: bool,
    epoch: str | None,
    craft: Craft,
) -> Fleet:
    source = Source(file, skip_bad=skip_bad)
    orbits = _orbits.read(source, keys, checksums)
    _orbits.warn_of_first_states(source)
    date = _orbits.earth_start(orbits, epoch)
    states = _orbits.as_states(orbits)
    if isinstance(orbits, jo.sgp4.Catalog) and craft.mass is None and craft.area is None:
        warn("With no --mass and --area the drag comes from B*, which may be out severalfold.")
        area = np.where(orbits.bstar > 0, _PER_BSTAR * orbits.bstar / craft.cd, 1.0)
        fleet = _fleet(states._replace(properties={"area": area}), date, craft._replace(mass=1.0))
        # A set with no drag of its own says nothing of a lifetime.
        return fleet._replace(states=np.where(orbits.bstar[:, None] > 0, fleet.states, np.nan))
    return _fleet(states, date, craft)


def years_of(path: jo.Trajectory) -> np.ndarray:
    """Infinite if it is still up, and NaN if the flight failed."""
    status = np.asarray(path.status)
    still_up = np.where(status == Status.OK, np.inf, np.nan)
    return np.where(status == Status.IMPACT, np.asarray(path.end_time) / YEAR, still_up)
