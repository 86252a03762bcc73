"""Ephemerides that are evaluated on the host."""

import atexit
import functools
import struct
import warnings
from dataclasses import dataclass
from importlib import resources
from os import PathLike, fspath
from typing import Any, TypeAlias

import erfa
import numpy as np
from jplephem.spk import SPK

from jaxorbit.constants import AU, DAY
from jaxorbit.time._epoch import Epoch
from jaxorbit.time._leap import MJD_ZERO

_PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
# Planets other than the Earth are their systems' barycentres.
_NAIF = {name: k for k, name in enumerate(_PLANETS, 1)} | {"sun": 10, "earth": 399, "moon": 301}


@functools.cache
def _open(path: str | None) -> list[Any]:
    path = path or str(resources.files("skyfield_data") / "data" / "de421.bsp")
    try:
        kernel = SPK.open(path)
    except (ValueError, struct.error) as error:
        raise ValueError(f"{path} is not a JPL SPK (.bsp) file: {error}") from None
    atexit.register(kernel.close)
    return kernel.segments


@dataclass(frozen=True)
class JPL:
    """A JPL SPK file. The default is DE421, which covers 1900 to 2053."""

    path: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        if self.path is not None:
            object.__setattr__(self, "path", fspath(self.path))
            self._segments()

    def _segments(self) -> list[Any]:
        return _open(None if self.path is None else fspath(self.path))

    def _chain(self, body: str) -> list[int]:
        """NAIF numbers from the body up to the solar system's barycentre."""
        centers = {segment.target: segment.center for segment in self._segments()}
        chain = [_NAIF[body]]
        while chain[-1] in centers:
            chain.append(centers[chain[-1]])
        return chain

    def _links(self, body: str, center: str) -> list[tuple[int, list[Any]]]:
        up, down = self._chain(body), self._chain(center)
        if up[-1] != down[-1]:
            raise ValueError(f"{self.path} does not relate {body} to {center}; use a DE file.")
        signs = {k: 1 for k in up if k not in down} | {k: -1 for k in down if k not in up}
        segments = self._segments()
        return [(sign, [s for s in segments if s.target == k]) for k, sign in signs.items()]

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
                    r, v = segment.compute_and_differentiate(day[rows], fraction[rows])
                    link[rows] = np.concatenate([r[:3], v[:3] / DAY]).T
            total += sign * link
        return total.reshape(*epoch.shape, 6)


@dataclass(frozen=True)
class Analytic:
    """ERFA's series, which need no file: years 1000 to 3000, and no Pluto.

    From 1900 to 2100 the Sun and Moon are good to about 10 and 30 km, the planets to 1.5 arcmin.
    """

    def _limits(self, body: str, center: str) -> tuple[float, float]:
        return -313698.0, 416787.0

    def _heliocentric(self, body: str, day: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        if body == "pluto":
            raise ValueError("The analytic ephemeris has no Pluto; use ephemeris.JPL().")
        if body == "sun":
            return np.zeros((*np.shape(day), 6))
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            if body in ("earth", "moon"):
                parts = [erfa.epv00(day, fraction)[0]]
                parts += [erfa.moon98(day, fraction)] if body == "moon" else []
            else:
                parts = [erfa.plan94(day, fraction, _NAIF[body])]
        return AU * np.sum([np.concatenate([x["p"], x["v"] / DAY], -1) for x in parts], axis=0)

    def _states(self, body: str, center: str, epoch: Epoch) -> np.ndarray:
        date = np.broadcast_arrays(*epoch.jd_parts("TDB"))
        return self._heliocentric(body, *date) - self._heliocentric(center, *date)


Source: TypeAlias = JPL | Analytic


def source_of(ephemeris: Source | str | PathLike[str] | None) -> Source:
    """An ephemeris from itself, from the path of an SPK file, or by default."""
    return ephemeris if isinstance(ephemeris, JPL | Analytic) else JPL(ephemeris)
