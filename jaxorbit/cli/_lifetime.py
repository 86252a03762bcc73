"""Run ``jaxorbit lifetime``."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxorbit as jo
from jaxorbit import atmosphere, forces
from jaxorbit._core.validate import positive, warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._job.model import column_or
from jaxorbit.cli._options import fields, radians
from jaxorbit.cli._report import rows_of
from jaxorbit.constants import DAY, EARTH_MU, EARTH_RADIUS
from jaxorbit.io import Source
from jaxorbit.propagation import flown
from jaxorbit.status import Status
from jaxorbit.time import Epoch

YEAR = 365.25 * DAY
MEMBERS = 39  # so that the 5th and the 95th percentile are each the second from an end
_ENTRY = 120.0  # km
_PERCENTILES = (5, 50, 95)
_PER_BSTAR = 12.741621  # cd × area / mass in m²/kg, for each B* in inverse Earth radii
_DRAWN_TIMES = 250
_MOST_DRAWN = 6
_LISTED = 30
_AIM = 0.99  # of the limit, which leaves room for the last revolutions
_CLOSE = 0.005  # relative, to that aim
_ROUNDS = 16
_MOST_AREA = 1e4  # times the present one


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

    def dynamics(self, weather: Any = None, factor: Any = 1.0) -> jo.Dynamics:
        """``factor`` scales the areas."""
        air = atmosphere.NRLMSISE00(weather)
        terms: list[Any] = [forces.Gravity(8), forces.ThirdBody("sun"), forces.ThirdBody("moon")]
        terms.append(forces.Drag(cd=self.cd, area=factor * self.drag_area, atmosphere=air))
        if self.cr.any():
            terms.append(forces.SolarPressure(cr=self.cr, area=factor * self.solar_area))
        return jo.Dynamics(*terms, epoch=self.epoch)

    def fly(self, times: np.ndarray, weather: Any = None) -> jo.Trajectory:
        return jo.propagate(
            self.dynamics(weather),
            self.states,
            times,
            mass=self.mass,
            start=self.start,
            min_altitude=_ENTRY,
            formulation="averaged",
            progress=len(self.ids) > 1,
        )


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
    if not _ENTRY < perigee <= apogee:
        raise ValueError(f"--orbit needs a perigee over {_ENTRY:g} km, and an apogee no lower.")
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


def _years(path: jo.Trajectory) -> np.ndarray:
    """Infinite if it is still up, and NaN if the flight failed."""
    status = np.asarray(path.status)
    still_up = np.where(status == Status.OK, np.inf, np.nan)
    return np.where(status == Status.IMPACT, np.asarray(path.end_time) / YEAR, still_up)


def _remedies(fleet: Fleet, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The least braking at apogee (km/s), and the least area (m²), under the expected Sun.

    Each is a share x of the most that could be wanted. Newton's method finds it on the logarithm
    of the lifetime, with bisection while the orbit outlasts the flight.
    """
    count = len(fleet.ids)
    both = fleet.rows(np.tile(np.arange(count), 2))
    burns = np.arange(2 * count) < count
    orbit = jo.elements.from_state(both.states)
    coast = burns * (np.pi - jo.elements.true_to_mean(orbit.nu, orbit.e)) % (2 * np.pi)
    coast = np.asarray(coast * np.sqrt(orbit.a**3 / EARTH_MU))
    states = np.asarray(jo.kepler.propagate(both.states, coast))
    radius, speed = (np.linalg.norm(part, axis=1) for part in (states[:, :3], states[:, 3:]))
    entry = EARTH_RADIUS + _ENTRY
    most = burns * (speed - np.sqrt(2 * EARTH_MU * entry / (radius * (radius + entry))))
    braking = np.column_stack([0 * states[:, :3], -states[:, 3:] * (most / speed)[:, None]])

    def excess(x: Any) -> Any:
        dynamics = both.dynamics(factor=jnp.where(burns, 1.0, _MOST_AREA**x))
        given: Any = {"mass": both.mass, "start": both.start + coast, "min_altitude": _ENTRY}
        given |= {"formulation": "averaged", "hands_over": False}
        path = flown(dynamics, states + x[:, None] * braking, [1.5 * limit * YEAR], **given)[0]
        is_down = (path.status == Status.EVENT) | (path.status == Status.IMPACT)
        years = jnp.maximum(path.end_time / YEAR, 1e-6)
        return jnp.where(is_down, jnp.log(years / (_AIM * limit)), jnp.inf)

    low, high = np.zeros(2 * count), np.ones(2 * count)
    x, best = (low + high) / 4, np.full(2 * count, np.nan)
    for _ in range(_ROUNDS):
        value = np.asarray(excess(x))
        best = np.where(value < _CLOSE, np.fmin(best, x), best)
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        settled = (abs(value) < _CLOSE) | (high - low < 1e-4)
        if settled.all():
            break
        newton = np.full_like(x, np.nan)
        if (abs(value[~settled]) < 1).all():  # a derivative costs several flights
            slope = np.asarray(jax.jvp(excess, (x,), (np.ones_like(x),))[1])
            newton = x - np.divide(value, slope, out=newton, where=slope < 0)
        x = np.where(
            settled, x, np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        )
    return (best * most)[:count], (both.drag_area * _MOST_AREA**best)[count:]


class Study:
    """A fleet flown under the expected Sun, and under drawn futures."""

    def __init__(self, fleet: Fleet, limit: float, horizon: float, members: int, seed: int) -> None:
        self.fleet = fleet
        self.limit = limit
        self.horizon = horizon
        path = fleet.fly(np.array([horizon * YEAR]))
        self.status = np.asarray(path.status)
        self.years = _years(path)
        self.drawn = None
        if members:
            count = len(fleet.ids)
            futures = atmosphere.SolarCycles(members, seed)
            many = fleet.rows(np.arange(count)[:, None])
            self.drawn = _years(many.fly(np.array([horizon * YEAR]), futures))

    def _dates(self, years: np.ndarray) -> np.ndarray:
        dates = (self.fleet.epoch + YEAR * np.where(np.isfinite(years), years, 0.0)).iso(digits=0)
        never = np.where(years == np.inf, f"over {self.horizon:g} years", "-")
        return np.where(np.isfinite(years), np.asarray(dates).astype("U10"), never)

    def table(self, with_remedy: bool) -> dict[str, np.ndarray]:
        fleet, years = self.fleet, self.years
        failure = np.array([Status(code).name for code in self.status.tolist()])
        verdict = np.where(years <= self.limit, "meets", np.where(years > 0, "exceeds", failure))
        table = {"id": fleet.ids, "name": fleet.names, "reentry_utc": self._dates(years)}
        table |= {"lifetime_years": years, "verdict": verdict}
        if self.drawn is not None:
            for share in _PERCENTILES:
                at = np.percentile(self.drawn, share, axis=1, method="inverted_cdf")
                table[f"percentile_{share}_utc"] = self._dates(at)
            table["futures_within_limit_percent"] = 100 * (self.drawn <= self.limit).mean(axis=1)
        late = np.flatnonzero(years > self.limit)
        if with_remedy and len(late):
            burn, area = np.full((2, len(years)), np.nan)
            burn[late], area[late] = _remedies(fleet.rows(late), self.limit)
            table |= {"least_burn_m_s": 1e3 * burn, "or_least_area_m2": area}
        return table

    def summary(self, table: dict[str, np.ndarray], whole: bool) -> dict[str, Any]:
        head = {"epoch_utc": self.fleet.epoch.iso(digits=0), "limit_years": self.limit}
        rows = rows_of(table)
        if len(rows) == 1:
            return head | {key: value for key, value in rows[0].items() if value != ""}
        counts = {"orbits": len(rows), "within_limit": int((self.years <= self.limit).sum())}
        return head | counts | {"lifetimes": rows if whole else rows[:_LISTED]}

    def draw(self, plot: Any) -> Any:
        few = self.fleet.rows(slice(_MOST_DRAWN))
        longest = np.nan_to_num(self.years[:_MOST_DRAWN], posinf=self.horizon).max()
        path = few.fly(np.linspace(0.0, longest * YEAR, _DRAWN_TIMES))
        names = [name or key for key, name in zip(few.ids, few.names, strict=True)]
        ax = plot.decay(path, names=names if len(names) > 1 else None)
        if self.limit < 1.5 * longest:
            ax.axvline(self.limit, color="tab:red", linestyle=":", label="Limit")
        if self.drawn is not None and len(names) == 1:
            span = np.percentile(np.minimum(self.drawn, self.horizon), _PERCENTILES[::2])
            ax.axvspan(*span, color="grey", alpha=0.2, label="Re-entry in 90 % of futures")
        ax.legend()
        return ax
