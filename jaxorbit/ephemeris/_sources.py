"""Ephemerides that are evaluated on the host."""

import functools
import itertools
import warnings
from dataclasses import dataclass, field
from importlib import resources
from os import PathLike, fspath
from typing import Any, TypeAlias

import erfa
import numpy as np

from jaxorbit.constants import AU, BODIES, DAY
from jaxorbit.ephemeris import _spk
from jaxorbit.ephemeris._bodies import naif_number
from jaxorbit.time import MJD_ZERO, Epoch, date_text


@functools.cache
def _de421() -> str:
    return str(resources.files("skyfield_data") / "data" / "de421.bsp")


@dataclass(frozen=True)
class JPL:
    """The ephemeris in a JPL SPK file.

    Args:
        path: the file. The default is DE421, which covers 1900 to 2053.
    """

    path: str | PathLike[str] | None = None
    _stamp: tuple[int, int] = field(init=False, repr=False)  # so that no table outlives its file

    def __post_init__(self) -> None:
        if self.path is not None:
            object.__setattr__(self, "path", fspath(self.path))
        object.__setattr__(self, "_stamp", _spk.stamp(self._file))
        self._segments()

    @property
    def _file(self) -> str:
        return fspath(self.path) if self.path else _de421()

    def _segments(self) -> list[Any]:
        return _spk.segments(self._file, self._stamp)

    def _chain(self, body: str) -> list[int]:
        """NAIF numbers from the body up to the solar system's barycentre."""
        centers = {segment.target: segment.center for segment in self._segments()}
        chain = [naif_number(body)]
        while chain[-1] in centers:
            chain.append(centers.pop(chain[-1]))
        return chain

    def _relates(self, body: str, center: str) -> bool:
        return self._chain(body)[-1] == self._chain(center)[-1]

    def _links(self, body: str, center: str) -> list[tuple[int, list[Any]]]:
        """The sign and the segments of each link between the two bodies."""
        if not self._relates(body, center):
            raise ValueError(
                f"{self.path or 'DE421'} does not relate {body} to {center}; "
                "pass an SPK file that holds both as ephemeris=."
            )
        up, down = (set(itertools.pairwise(self._chain(name))) for name in (body, center))
        signs = dict.fromkeys(sorted(up - down), 1) | dict.fromkeys(sorted(down - up), -1)
        return [
            (sign, [s for s in self._segments() if (s.target, s.center) == link])
            for link, sign in signs.items()
        ]

    def _limits(self, body: str, center: str) -> tuple[float, float]:
        """First and last modified Julian date."""
        links = [segments for _, segments in self._links(body, center)]
        first = max((min(s.start_jd for s in segments) for segments in links), default=-np.inf)
        last = min((max(s.end_jd for s in segments) for segments in links), default=np.inf)
        return first - MJD_ZERO, last - MJD_ZERO

    def _states(self, body: str, center: str, epoch: Epoch) -> np.ndarray:
        day, fraction = (np.ravel(x) for x in np.broadcast_arrays(*epoch.jd_parts("TDB")))
        total = np.zeros((len(day), 6))
        for sign, segments in self._links(body, center):
            link = np.full_like(total, np.nan)
            for segment in segments:
                rows = (day + fraction >= segment.start_jd) & (day + fraction <= segment.end_jd)
                if rows.any():
                    link[rows] = _spk.states(self._file, segment, day[rows], fraction[rows])
            if (holes := np.isnan(link[:, 0]) & np.isfinite(day + fraction)).any():
                when = date_text(day[holes][0] - MJD_ZERO)
                raise ValueError(f"{self._file} has a gap at {when}; use a file that covers it.")
            total += sign * link
        return total.reshape(*epoch.shape, 6)


@dataclass(frozen=True)
class Analytic:
    """ERFA's series, which need no file: years 1000 to 3000, and no Pluto.

    From 1900 to 2100 the Sun and Moon are good to about 10 and 30 km, the planets to 1.5 arcmin.
    """

    def _limits(self, body: str, center: str) -> tuple[float, float]:
        return -313698.0, 416787.0

    def _relates(self, body: str, center: str) -> bool:
        return {body, center} <= BODIES.keys() - {"pluto"}

    def _heliocentric(self, body: str, day: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        if not self._relates(body, "sun"):
            raise ValueError(f"The analytic ephemeris has no {body.title()}; use ephemeris.JPL().")
        if body == "sun":
            return np.zeros((*np.shape(day), 6))
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            if body in ("earth", "moon"):
                parts = [erfa.epv00(day, fraction)[0]]
                parts += [erfa.moon98(day, fraction)] if body == "moon" else []
            else:
                parts = [erfa.plan94(day, fraction, naif_number(body))]
        return AU * np.sum([np.concatenate([x["p"], x["v"] / DAY], -1) for x in parts], axis=0)

    def _states(self, body: str, center: str, epoch: Epoch) -> np.ndarray:
        date = np.broadcast_arrays(*epoch.jd_parts("TDB"))
        if (body, center) == ("moon", "earth"):  # which spares the Earth's long series
            moon = erfa.moon98(*date)
            return AU * np.concatenate([moon["p"], moon["v"] / DAY], -1)
        return self._heliocentric(body, *date) - self._heliocentric(center, *date)


@dataclass(frozen=True)
class Continued(Analytic):
    """A file where it has the date, and the series elsewhere."""

    file: JPL

    def _states(self, body: str, center: str, epoch: Epoch) -> np.ndarray:
        first, last = self.file._limits(body, center)
        inside = (epoch.mjd("TDB") > first) & (epoch.mjd("TDB") < last)
        states = np.empty((*epoch.shape, 6))
        if inside.any():
            states[inside] = self.file._states(body, center, epoch[inside])
        if not inside.all():
            states[~inside] = super()._states(body, center, epoch[~inside])
        return states


Source: TypeAlias = JPL | Analytic


def source_of(ephemeris: Source | str | PathLike[str] | None) -> Source:
    """An ephemeris from itself, from the path of an SPK file, or by default."""
    return ephemeris if isinstance(ephemeris, JPL | Analytic) else JPL(ephemeris)
