"""The work of ``jaxorbit keep-station``."""

import datetime
from typing import Any, NamedTuple

import numpy as np

import jaxorbit as jo
from jaxorbit import atmosphere, coverage, forces, mission
from jaxorbit._core import validate
from jaxorbit.cli._options import fields, ignored, radians, window
from jaxorbit.constants import DAY, EARTH_RADIUS

_DEGREE = 8
_RTOL = 1e-9  # the controller takes up far larger errors
_PERCENTILES = (5, 50, 95)
_USUAL_SLOT = 0.05  # degrees


class Craft(NamedTuple):
    mass: float
    area: float
    cd: float
    cr: float
    isp: float


class Request(NamedTuple):
    altitude: str | None
    repeat: str | None
    longitude: float | None
    inclination: float | None
    half_width: float | None


class Study:
    def __init__(
        self, request: Request, craft: Craft, epoch: str | None, members: int, seed: int
    ) -> None:
        if sum(x is not None for x in request[:3]) != 1:
            raise ValueError("Give one of --altitude, --repeat and --longitude.")
        for name in ("mass", "area", "isp"):
            validate.positive(getattr(craft, name), f"--{name}")
        self._craft, self._members, self._seed = craft, members, seed
        self._epoch = jo.Epoch(epoch or datetime.datetime.now(datetime.UTC).date().isoformat())
        bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
        self._dynamics = jo.Dynamics(forces.Gravity(_DEGREE), *bodies, epoch=self._epoch)
        surface: list[forces.Force] = [forces.SolarPressure(cr=craft.cr, area=craft.area)] * (
            craft.cr != 0
        )
        if request.longitude is None:
            self._state, self.box = self._in_low_orbit(request)
            weather = atmosphere.SolarCycles(members, seed, expected=np.arange(members) == 0)
            air = atmosphere.NRLMSISE00(weather)
            surface.append(forces.Drag(cd=craft.cd, area=craft.area, atmosphere=air))
        else:
            sizes = {"--half-width": request.half_width, "--inclination": request.inclination}
            limits = (
                radians(_USUAL_SLOT if x is None else x, k, 1e-3, 2) for k, x in sizes.items()
            )
            self._state = None
            self.box = mission.GeoBox(radians(request.longitude, "--longitude"), *limits)
        self._dynamics = self._dynamics.with_forces(*surface)

    def _in_low_orbit(self, request: Request) -> tuple[Any, mission.Box]:
        given = request.inclination
        i: Any = None if given is None else radians(given, "--inclination", 0, 180)
        if request.repeat is not None:
            revolutions, days = fields(request.repeat, "--repeat", "revolutions,days")
            width = 1.0 if request.half_width is None else request.half_width
            box = mission.GroundTrackBand(revolutions, days, width)
            return coverage.repeating_track(
                self._dynamics, int(revolutions), int(days), i
            ).state, box
        if request.half_width is not None:
            ignored(["half_width"], "with --altitude")
        low, high = fields(request.altitude or "", "--altitude", "low,high")
        band, a = mission.AltitudeBand(low, high), EARTH_RADIUS + (low + high) / 2
        i = jo.analytic.sun_synchronous_inclination(a) if i is None else i
        mean = jo.elements.to_state(jo.elements.Classical(a, i=i))
        return jo.osculating_states(self._dynamics, mean), band

    def flown(self, duration: str, burn_error: float) -> mission.Budget:
        self._span = window(duration)
        craft: dict[str, Any] = {"mass": self._craft.mass, "isp": self._craft.isp}
        draws: dict[str, Any] = {
            "burn_error": burn_error,
            "members": self._members,
            "seed": self._seed,
        }

        return mission.keep_station(
            self._dynamics, self._state, self.box, self._span, rtol=_RTOL, **craft, **draws
        )

    def burns(self, budget: mission.Budget) -> dict[str, np.ndarray]:
        burns = budget.flight.burns
        member, _ = rows = np.nonzero(np.asarray(burns.dv) > 0)
        times, parts = np.asarray(burns.time)[rows], 1e3 * np.asarray(burns.components)[rows]
        table = {
            "member": member.astype(str),
            "utc": np.array((self._epoch + times).iso(digits=0), str),
        }
        table |= {f"dv_{axis}_m_s": part for axis, part in zip("vnb", parts.T, strict=True)}
        return table | {"mass_kg": np.asarray(burns.mass)[rows]}

    def summary(self, budget: mission.Budget) -> dict[str, Any]:
        columns = {
            "dv_m_s": 1e3 * budget.dv,
            "along_track_dv_m_s": 1e3 * budget.dv_along,
            "cross_track_dv_m_s": 1e3 * budget.dv_across,
            "propellant_kg": budget.propellant,
            "burns": budget.burns,
            "box_used_percent": 100 * budget.worst,
        }
        found: dict[str, Any] = {
            "epoch_utc": self._epoch.iso(digits=0),
            "duration_days": self._span / DAY,
        }
        found |= {name: np.asarray(values)[0] for name, values in columns.items()}
        failures = {jo.Status(code).message for code in np.asarray(budget.status) if code}
        left = self._members - int(np.sum(budget.in_box))
        verdict = (
            f"{left} of {self._members} left the box or failed." if left else "It stays in its box."
        )
        found["verdict"] = " ".join([verdict, *sorted(failures)])
        if self._members > 1:
            found["spread"] = [
                {"percentile": share}
                | {
                    k: np.percentile(np.asarray(x), share, method="nearest")
                    for k, x in columns.items()
                }
                for share in _PERCENTILES
            ]
        return found
