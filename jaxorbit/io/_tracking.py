"""Tracking files, as the measurements that a fit or a filter takes."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxorbit import estimation
from jaxorbit._core import validate
from jaxorbit.ephemeris import Samples
from jaxorbit.frames import Station
from jaxorbit.io._crd import crd_passes
from jaxorbit.io._kinds import kind_of
from jaxorbit.io._observation_table import LIST_ROW, listed_passes, table_passes
from jaxorbit.io._passes import Pass
from jaxorbit.io._states import Source
from jaxorbit.io._stations import StationBook, Stations
from jaxorbit.io._tdm import tdm_passes
from jaxorbit.io._text import PathLike, Text

_HEAD = 20000  # characters
# For a file that gives none: km, km/s and rad.
_SIGMAS = {
    "Ranges": 0.01,
    "RangeRates": 1e-5,
    "AzEl": np.radians(0.02),
    "RaDec": np.radians(2 / 3600),
    "Positions": 0.01,
    "StateFixes": np.repeat([0.01, 1e-5], 3),
}
_LASER_SIGMA = 2e-5
# The ILRS's standard distances in m from the centre of a sphere to where it seems to reflect.
_SPHERES = {
    "lageos1": 0.251,
    "lageos2": 0.251,
    "etalon1": 0.576,
    "etalon2": 0.576,
    "ajisai": 1.010,
    "starlette": 0.075,
    "stella": 0.075,
    "lares": 0.133,
}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _as_fixes(segment: Samples) -> Pass:
    if segment.center != "earth":
        raise ValueError(
            f"Only orbits of the Earth are fitted, and this is about {segment.center}."
        )
    options = {"frame": segment.frame, "tides": segment.frame == "ITRF"}
    rows = segment.epoch + segment.times, np.asarray(segment.states)[:, :3]
    return Pass(0, "", segment.name or segment.designator, "Positions", *rows, options, None)


def _passes_in(text: Text, book: StationBook, round_trip: bool | None) -> list[Pass]:
    head = text.content[:_HEAD]
    if re.search(r"(?i)CCSDS_TDM_VERS\s*=|<(\w+:)?tdm\b", head):
        found = tdm_passes(text, book.__contains__, round_trip)
    elif re.search(r"(?im)^\s*h1\s+crd\b", head):
        found = crd_passes(text)
    elif re.search(r"(?im)^\s*h1\s+cpf\b", head):
        raise text.error("it is a CPF prediction, which holds no observations")
    elif kind_of(text) in ("oem", "sp3", "stk"):
        found = [_as_fixes(segment) for segment in Source(text.path).ephemerides]
    else:
        found = listed_passes(text) if LIST_ROW.search(head) else table_passes(text)
    text.report_skipped()
    if not found:
        raise text.error("it holds no observations that can be used")
    return found


def _of_one_target(passes: list[tuple[Text, Pass]], target: str | None) -> list[tuple[Text, Pass]]:
    names = {_plain(own.target): own.target for _, own in passes if own.target}
    listed = ", ".join(names.values()) or "none by name"
    if target is None:
        if len(names) > 1:
            raise ValueError(f"The files track several objects ({listed}); choose a target.")
        return passes
    if _plain(target) not in names:
        raise LookupError(f"The files do not track {target!r}; they track {listed}.")
    return [(text, own) for text, own in passes if _plain(own.target) in ("", _plain(target))]


def _station(text: Text, own: Pass, book: StationBook) -> Station | None:
    if not own.station:
        return None
    name = next((name for name in (own.station, own.alias) if name in book), None)
    if name is None:
        known = ", ".join(book.names[:8]) + (", ..." if len(book.names) > 8 else "")
        cure = f"those given are {known}" if known else "give a file of stations"
        raise ValueError(f"the station {own.station!r} is unknown; {cure}")
    day = float(own.epochs[0].mjd())
    if own.wavelength and book.lacks_eccentricity(name, day):
        text.warn(f"{name} has no eccentricity, so it may be metres off; add the ILRS's ecc file")
    return book.find(name, day)


def _offset(text: Text, own: Pass, given: float | None) -> dict[str, float]:
    if own.kind != "Ranges" or (own.wavelength and own.is_centred):
        return {}
    if given is not None or own.is_centred:
        return {"offset": given or 0.0}
    if _plain(own.target) not in _SPHERES:
        text.warn(f"the ranges are to the reflectors of {own.target}; give their offset")
    return {"offset": 1e-3 * _SPHERES.get(_plain(own.target), 0.0)}


def _measurements(
    passes: list[Pass], station: Station | None, sigmas: Mapping[str, Any]
) -> estimation.Measurements:
    """Passes that differ only in their rows."""
    first = passes[0]
    usual = _LASER_SIGMA if first.wavelength and first.kind == "Ranges" else _SIGMAS[first.kind]

    def rows(own: Pass) -> Any:
        if first.kind in sigmas or own.sigma is None:
            sigma = sigmas.get(first.kind, usual) + np.zeros(own.values.shape)
        else:
            sigma = np.where(np.isnan(own.sigma), usual, own.sigma)
        return own.epochs, own.values, sigma, own.weather

    epochs, values, sigma, weather = jax.tree.map(lambda *x: np.concatenate(x), *map(rows, passes))
    options = dict(first.options)
    if weather is not None and station and first.kind != "RaDec":
        options["troposphere"] = estimation.Troposphere(**weather, wavelength=first.wavelength)
    kind = getattr(estimation, first.kind)
    return kind(*([station] if station else []), epochs, values, sigma, **options)


def read_tracking(
    paths: PathLike | Sequence[PathLike],
    stations: Stations | None = None,
    *,
    sigma: Mapping[str, Any] | None = None,
    target: str | None = None,
    troposphere: bool = True,
    wavelength: float | None = None,
    offset: float | None = None,
    round_trip: bool | None = None,
    skip_bad: bool = False,
) -> list[estimation.Measurements]:
    """Observations from CCSDS TDM, ILRS CRD or a table, with every correction that they need.

    Args:
        paths: one file or several, of any of these formats. An OEM or SP3 gives positions.
        stations: the files that ``read_stations`` takes, or stations by name.
        sigma: standard deviations in km, km/s or rad by the kind of measurement, such as
            ``{"Ranges": 0.02}``. They take the place of the file's and of the usual ones.
        target: the object to read, if the files track several.
        troposphere: False if the air has been allowed for. A CRD file says so itself.
        wavelength: in m, if ranges that are not in a CRD file are a laser's.
        offset: as for ``estimation.Ranges``, km. That of the geodetic spheres in a CRD is known.
        round_trip: whether a TDM's two-way ranges and speeds are of the whole trip or half of it,
            which the standard leaves open. By default only ranges in seconds are of the whole.
        skip_bad: warn of a bad row, instead of raising ``FormatError``.

    Returns:
        A set of measurements for each station and kind, for ``estimation.fit`` or ``kalman``.
    """
    sigmas = {
        validate.choice(kind, _SIGMAS, "kind of measurement"): validate.positive(x, "sigma")
        for kind, x in (sigma or {}).items()
    }
    book = StationBook(stations)
    files = [paths] if isinstance(paths, str | os.PathLike) else paths
    texts = [Text.read(path, skip_bad=skip_bad) for path in files]
    passes = [(text, own) for text in texts for own in _passes_in(text, book, round_trip)]
    groups: dict[Any, tuple[Text, Station | None, list[Pass]]] = {}
    for text, own in _of_one_target(passes, target):
        with text.at(own.line):
            station = _station(text, own, book)
        own = own._replace(
            options=own.options | _offset(text, own, offset),
            weather=own.weather if troposphere else None,
            wavelength=own.wavelength or wavelength,
        )
        weather = None if own.weather is None else tuple(sorted(own.weather))
        key = id(station), own.kind, tuple(own.options.items()), weather, own.wavelength
        groups.setdefault(key, (text, station, []))[2].append(own)
    found = []
    for text, station, alike in groups.values():
        with text.at(alike[0].line):
            found.append(_measurements(alike, station, sigmas))
    return found
