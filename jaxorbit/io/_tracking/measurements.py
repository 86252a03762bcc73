"""Tracking files, as the measurements that a fit or a filter takes."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxorbit import estimation
from jaxorbit._core import validate
from jaxorbit.ephemeris import Samples, by_object
from jaxorbit.frames import Station
from jaxorbit.io._ccsds.tdm import tdm_passes, tdm_weather
from jaxorbit.io._ccsds.tdm_segments import segments_in
from jaxorbit.io._ephemeris.states import EPHEMERIS_READERS
from jaxorbit.io._tables.remarks import require_earth
from jaxorbit.io._text.kinds import expecting, kind_of
from jaxorbit.io._text.reading import PathLike, Text, report_left_out
from jaxorbit.io._tracking.crd import crd_passes
from jaxorbit.io._tracking.iod import iod_passes
from jaxorbit.io._tracking.observation_table import LIST_ROW, listed_passes, table_passes
from jaxorbit.io._tracking.passes import Pass, Readings, weather_at
from jaxorbit.io._tracking.stations import StationBook, Stations
from jaxorbit.time import Epoch

Passes: TypeAlias = list[tuple[Text, Pass]]

_ZERO = "2000-01-01"  # from which the weather's times count
_MANY_REPEATS = 0.2  # of a set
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
    require_earth(segment.center, "orbits")
    options = {"frame": segment.frame, "tides": segment.frame == "ITRF"}
    rows = segment.epoch + segment.times, np.asarray(segment.states)[:, :3]
    return Pass(0, "", segment.name or segment.designator, "Positions", *rows, options, None)


def _fixes_in(text: Text, kind: str) -> list[Pass]:
    objects = by_object(EPHEMERIS_READERS[kind](text))
    labels = [first.name or first.designator for first, *_ in objects]
    if len(set(labels)) < len(labels):
        raise text.error("it holds different objects under one name; give each its own")
    found = []
    for segment in (segment for segments in objects for segment in segments):
        with text.part(None, "a segment"):
            found.append(_as_fixes(segment))
    return found


def _contents(
    text: Text, book: StationBook, round_trip: bool | None
) -> tuple[list[Pass], dict[str, Readings]]:
    """A file's observations, and the weather that it gives apart from them."""
    kind = kind_of(text)
    weather = {}
    if kind == "tdm":
        segments = segments_in(text)
        weather = tdm_weather(segments, Epoch(_ZERO))
        found = tdm_passes(segments, book.__contains__, round_trip)
    elif kind == "crd":
        found = crd_passes(text)
    elif kind == "iod":
        found = iod_passes(text)
    elif kind in EPHEMERIS_READERS:
        found = _fixes_in(text, kind)
    else:
        with expecting(text):
            is_list = LIST_ROW.search(text.content[:_HEAD])
            found = listed_passes(text) if is_list else table_passes(text)
    text.report_skipped()
    if not (found or weather or text.left_out):
        text.left_out.append(("the file", text.error("it holds no observations that can be used")))
    return found, weather


def _with_weather(own: Pass, readings: Mapping[str, Readings]) -> Pass:
    """What the pass lacks is taken from its station's readings in any of the files."""
    if own.weather is None:
        return own
    known = readings.get(own.station.upper()) or readings.get(own.alias.upper(), {})
    return own._replace(weather=weather_at(own.epochs - Epoch(_ZERO), known) | own.weather)


def _gathered(texts: Sequence[Text], book: StationBook, round_trip: bool | None) -> Passes:
    contents = [(text, *_contents(text, book, round_trip)) for text in texts]
    readings: dict[str, Readings] = {}
    for _, _, weather in contents:
        for station, quantity in ((name, key) for name, own in weather.items() for key in own):
            readings.setdefault(station, {}).setdefault(quantity, []).extend(
                weather[station][quantity]
            )
    passes = [(text, own) for text, found, _ in contents for own in found]
    for text, _, weather in contents:
        if weather and not any(
            _with_weather(own._replace(weather={}), weather).weather for _, own in passes
        ):
            cause = "no observation is from its station, and within six hours of it"
            text.left_out.append(("its weather", text.error(cause)))
    return [(text, _with_weather(own, readings)) for text, own in passes]


def _targets(passes: Passes) -> dict[str, str]:
    """Each one's name as it is written, by its plain form."""
    return {_plain(own.target): own.target for _, own in passes if own.target}


def _of_one_target(passes: Passes, target: str | None) -> Passes:
    names = _targets(passes)
    listed = ", ".join(names.values()) or "none by name"
    if target is None:
        if len(names) > 1:
            raise ValueError(f"The files track several objects ({listed}); choose a target.")
        return passes
    if _plain(target) not in names:
        raise LookupError(f"The files do not track {target!r}; they track {listed}.")
    return [(text, own) for text, own in passes if _plain(own.target) in ("", _plain(target))]


def _by_target(passes: Passes, targets: Sequence[str] | None) -> dict[str, Passes]:
    names = _targets(passes)
    wanted = targets or list(names.values())
    if len(wanted) < 2:
        only = next(iter(wanted), None)
        return {only or "": _of_one_target(passes, only)}
    found: dict[str, Passes] = {key: [] for key in names}
    for text, own in passes:
        if not own.target:
            raise text.error("these observations name no object, among several; add a target")
        found[_plain(own.target)].append((text, own))
    for target in (target for target in wanted if _plain(target) not in names):
        _of_one_target(passes, target)  # which says what there is
    return {names[_plain(target)]: found[_plain(target)] for target in wanted}


def _by_station(
    own: Pass, book: StationBook, doubts: list[str]
) -> list[tuple[Station | None, Pass]]:
    """A station of a SINEX file may move between the days of one run of rows."""
    if not own.station:
        return [(None, own)]
    name = next((name for name in (own.station, own.alias) if name in book), None)
    if name is None:
        known = ", ".join(book.names[:8]) + (", ..." if len(book.names) > 8 else "")
        cure = f"those given are {known}" if known else "give a file of stations"
        raise ValueError(f"the station {own.station!r} is unknown; {cure}")
    days = np.asarray(own.epochs.mjd())
    whole_days = np.floor(days - days.min()) * (not book.is_fixed(name))
    found: list[tuple[Station | None, Pass]] = []
    for rows in (np.flatnonzero(whole_days == day) for day in np.unique(whole_days)):
        day = float(days[rows[0]])
        doubts += book.doubts(name, day, own.occupancy, bool(own.wavelength))
        found.append((book.find(name, day, own.occupancy), own.part(rows)))
    return found


def _offset(own: Pass, given: float | None, doubts: list[str]) -> dict[str, float]:
    if own.kind != "Ranges" or (own.wavelength and own.is_centred):
        return {}
    if given is not None or own.is_centred:
        return {"offset": given or 0.0}
    if _plain(own.target) not in _SPHERES:
        doubts.append(f"the ranges are to the reflectors of {own.target}; give their offset")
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


def _repeats(measurements: estimation.Measurements) -> list[str]:
    """A file that is given twice would halve the covariance. Ephemerides repeat at their joints."""
    rows = np.c_[measurements.times - measurements.times[0], np.nan_to_num(measurements.values)]
    count = len(rows) - len(np.unique(rows, axis=0))
    if count < _MANY_REPEATS * len(rows):
        return []
    return [f"{count:,} observations are given twice, and so count double"]


class _Reading:
    """Files that have been read, with the options of ``read_tracking``."""

    def __init__(
        self,
        paths: PathLike | Sequence[PathLike],
        stations: Stations | None,
        sigma: Mapping[str, Any] | None = None,
        troposphere: bool = True,
        wavelength: float | None = None,
        offset: float | None = None,
        round_trip: bool | None = None,
        astrometric: bool | None = None,
        skip_bad: bool = False,
    ) -> None:
        self._sigmas = {
            validate.choice(kind, _SIGMAS, "kind of measurement"): validate.positive(x, "sigma")
            for kind, x in (sigma or {}).items()
        }
        self._troposphere, self._wavelength = troposphere, wavelength
        self._offset, self._astrometric = offset, astrometric
        self._book = StationBook(stations)
        files = [paths] if isinstance(paths, str | os.PathLike) else paths
        self._texts = [Text.read(path, skip_bad=skip_bad) for path in files]
        self._doubts: dict[Text, list[str]] = {text: [] for text in self._texts}
        self.passes = _gathered(self._texts, self._book, round_trip)

    def _corrected(self, whole: Pass, doubts: list[str]) -> Pass:
        options = whole.options | _offset(whole, self._offset, doubts)
        if whole.kind == "RaDec" and self._astrometric is not None:
            options["astrometric"] = self._astrometric
        weather = whole.weather if self._troposphere else None
        if whole.wavelength and weather is not None and "pressure" not in weather:
            doubts.append("a session has no pressure, so a standard one is used")
        wavelength = whole.wavelength or self._wavelength
        return whole._replace(options=options, weather=weather, wavelength=wavelength)

    def sets(self, passes: Passes) -> list[estimation.Measurements]:
        """Of one object: a set for each station and kind."""
        groups: dict[Any, tuple[Text, Station | None, list[Pass]]] = {}
        for text, whole in passes:
            with text.part(whole.line, "the run of observations from here"):
                for station, part in _by_station(whole, self._book, self._doubts[text]):
                    own = self._corrected(part, self._doubts[text])
                    weather = None if own.weather is None else tuple(sorted(own.weather))
                    key = id(station), own.kind, tuple(own.options.items()), weather, own.wavelength
                    groups.setdefault(key, (text, station, []))[2].append(own)
        found = []
        for text, station, alike in groups.values():
            with text.part(alike[0].line, "the run of observations from here"):
                found.append(_measurements(alike, station, self._sigmas))
                self._doubts[text] += _repeats(found[-1])
        return found

    def report(self, is_anything_left: bool) -> None:
        if not (is_anything_left or any(text.left_out for text in self._texts)):
            raise ValueError("No observation is left in these files.")
        report_left_out(self._texts, is_anything_left)
        for text, doubts in self._doubts.items():
            for doubt in dict.fromkeys(doubts):
                text.warn(doubt)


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
    astrometric: bool | None = None,
    skip_bad: bool = False,
) -> list[estimation.Measurements]:
    """Observations from CCSDS TDM, ILRS CRD, IOD or a table, with the corrections that they need.

    A part that cannot be used, such as ranges in RU or those of an unknown station, is left out
    with a warning. If nothing else is left, its cause is the ``FormatError``.

    Args:
        paths: one file or several, of any of these formats. An ephemeris gives positions.
        stations: the files that ``read_stations`` takes, or stations by name.
        sigma: standard deviations in km, km/s or rad by the kind of measurement, such as
            ``{"Ranges": 0.02}``. They take the place of the file's and of the usual ones.
        target: the object to read, if the files track several.
        troposphere: False if the air has been allowed for. A CRD file says so itself.
        wavelength: in m, if ranges that are not in a CRD file are a laser's.
        offset: as for ``estimation.Ranges``, km. That of the geodetic spheres in a CRD is known.
        round_trip: whether a TDM's two-way ranges and speeds are of the whole trip or half of it,
            which the standard leaves open. By default only ranges in seconds are of the whole.
        astrometric: whether right ascensions and declinations were read off the catalog places of
            stars, as for ``estimation.RaDec``. By default they are not, unless the file says so.
        skip_bad: warn of a bad row, instead of raising ``FormatError``.

    Returns:
        A set of measurements for each station and kind, for ``estimation.fit`` or ``kalman``.
    """
    given = sigma, troposphere, wavelength, offset, round_trip, astrometric, skip_bad
    reading = _Reading(paths, stations, *given)
    found = reading.sets(_of_one_target(reading.passes, target) if reading.passes else [])
    reading.report(bool(found))
    return found


def read_fleet(
    paths: PathLike | Sequence[PathLike],
    stations: Stations | None = None,
    *,
    targets: Sequence[str] | None = None,
    **options: Any,
) -> dict[str, list[estimation.Measurements]]:
    """``read_tracking`` for every object that some files track. Each file is read once.

    Args:
        paths: one file or several.
        stations: the files that ``read_stations`` takes, or stations by name.
        targets: the objects to read; by default all.
        **options: those of ``read_tracking``, such as ``sigma``.

    Returns:
        Each object's sets of measurements, by its name. That is "" if the files name none, and the
        list is empty if none of an object's observations can be used.
    """
    reading = _Reading(paths, stations, **options)
    wanted = [targets] if isinstance(targets, str) else targets
    each = _by_target(reading.passes, wanted) if reading.passes else {}
    found = {name: reading.sets(passes) for name, passes in each.items()}
    reading.report(any(found.values()))
    return found
