"""The observations and the weather in a CCSDS tracking data message."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxorbit.constants import LIGHT_SPEED
from jaxorbit.io._ccsds.messages import with_unit
from jaxorbit.io._ccsds.tdm_segments import Data, Segment
from jaxorbit.io._text import labels, plausible, units
from jaxorbit.io._text.reading import number
from jaxorbit.io._tracking.passes import Pass, Readings, on_gcrf_axes
from jaxorbit.time import Epoch

_WEATHER = {"PRESSURE": "pressure", "TEMPERATURE": "temperature", "RHUMIDITY": "humidity"}
_RATES = ("DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED")
_ANGLES = ("ANGLE_1", "ANGLE_2")
_ANGLE_TYPES = {
    "AZEL": ("AzEl", "azimuth", "elevation"),
    "RADEC": ("RaDec", "right_ascension", "declination"),
}
# These say how well the signal came through, and nothing of the orbit.
_HARMLESS = ("CARRIER_POWER", "PC_N0", "PR_N0", "MAG", "RCS")
# Corrections that are added to their own observable, or whose observable is never used.
_OWN_CORRECTIONS = {f"CORRECTION_{key}" for key in ("RANGE", "DOPPLER", *_ANGLES, *_HARMLESS)}
_YEARLY = "CORRECTION_ABERRATION_YEARLY"
_OPTICAL_BANDS = ("GREEN", "OPTICAL", "LASER", "IR")
_TO_MIDDLE = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}  # of the integration interval
_SAME_TIME = 6  # decimals of a second


class _Path(NamedTuple):
    station: str
    target: str
    link: str
    delay: float  # s in the electronics, over the whole path
    lag: float  # s from the time tag to the signal's passing the antenna


def _tag(segment: Segment) -> str:
    tag = segment.word("TIMETAG_REF", "RECEIVE")
    if tag not in ("RECEIVE", "TRANSMIT"):
        raise ValueError(f"TIMETAG_REF is {tag}, not RECEIVE or TRANSMIT")
    return tag.lower()


def _path(segment: Segment, is_station: Callable[[str], bool]) -> _Path | None:
    """None for one that is not between one station and one satellite."""
    if segment.word("MODE", "SEQUENTIAL") != "SEQUENTIAL":
        return None
    stops = segment.word("PATH").replace(" ", "").split(",")
    if len(set(stops)) != 2 or len(stops) > 3 or stops[0] == stops[1]:
        return None
    first, second = (segment.fields[f"PARTICIPANT_{k}"].value for k in stops[:2])
    if is_station(first) == is_station(second):
        which = "both are" if is_station(first) else "neither is"
        raise ValueError(f"of {first!r} and {second!r}, {which} among the stations given")
    if len(stops) == 3 and not (is_station(first) and stops[2] == stops[0]):
        return None
    sending = [segment.number(f"TRANSMIT_DELAY_{k}", "time") for k in stops[:-1]]
    receiving = [segment.number(f"RECEIVE_DELAY_{k}", "time") for k in stops[1:]]
    lag = sending[0] if _tag(segment) == "transmit" else -receiving[-1]
    delay = sum(sending + receiving)
    if not is_station(first):
        return _Path(second, first, "one-way", delay, lag)
    return _Path(first, second, "two-way" if len(stops) == 3 else "uplink", delay, lag)


def _is_due(segment: Segment, key: str) -> bool:
    """Whether a correction is given, and is still to be added to the values."""
    if key not in segment.fields or not number(with_unit(segment.fields[key])[0], key):
        return False
    applied = segment.word("CORRECTIONS_APPLIED", "")
    if applied not in ("YES", "NO"):
        raise ValueError(f"{key} is given, so CORRECTIONS_APPLIED must be YES or NO")
    return applied == "NO"


def _correction(segment: Segment, key: str, kind: str) -> float:
    return segment.number(key, kind) if _is_due(segment, key) else 0.0


def _range_size(unit: str, key: str) -> float:
    """km for a unit of length, or of the light's time."""
    is_time = units.simplified(unit) in units.UNITS["time"]
    return (
        LIGHT_SPEED * units.factor(unit, "time", key)
        if is_time
        else units.factor(unit, "length", key)
    )


class _Observer:
    """Reads the observables of one segment, each as the data and the options of its class."""

    def __init__(self, segment: Segment, path: _Path, round_trip: bool | None) -> None:
        self.segment = segment
        self.path = path
        self.round_trip = round_trip
        self.legs = 2 if path.link == "two-way" else 1
        self.signal: dict[str, Any] = {"link": path.link, "tag": _tag(segment)}

    def _plain(self, key: str, name: str, kind: str, correction: str) -> Data:
        added = _correction(self.segment, correction, kind)
        column = self.segment.column(key)
        sizes = column.records.each(column.units, lambda unit: units.factor(unit, kind, key), 1.0)
        given = column.records, name, kind, column.written, sizes, any(column.units)
        return self.segment.settled(column, plausible.observed(*given) + added)

    def ranges(self) -> tuple[Data, dict[str, Any]]:
        segment = self.segment
        unit = segment.word("RANGE_UNITS", "KM")
        if units.simplified(unit) not in {*units.UNITS["length"], *units.UNITS["time"]}:
            raise ValueError(f"RANGE_UNITS is {unit}; convert the ranges to km or s")
        is_timed = units.simplified(unit) in units.UNITS["time"]
        share = 1 / self.legs if (is_timed if self.round_trip is None else self.round_trip) else 1

        def length(key: str) -> float:
            with segment.text.at(segment.fields[key].line):
                value, own = with_unit(segment.fields[key])
                return share * number(value, key) * _range_size(own or unit, key)

        added = length("CORRECTION_RANGE") if _is_due(segment, "CORRECTION_RANGE") else 0.0
        modulus = length("RANGE_MODULUS") if "RANGE_MODULUS" in segment.fields else 0.0
        column = segment.column("RANGE")
        sizes = column.records.each(column.units, lambda own: _range_size(own or unit, "RANGE"), 1)
        has_unit = "RANGE_UNITS" in segment.fields or any(column.units)
        given = column.records, "range", "length", column.written, share * sizes, has_unit
        data = segment.settled(column, plausible.observed(*given))
        if len(data.values) and not modulus:
            times = data.epochs - data.epochs[0]
            plausible.check_ranges(segment.text, int(data.lines[0]), times, data.values, has_unit)
        values = data.values + added - LIGHT_SPEED * self.path.delay / self.legs
        return data._replace(values=values), self.signal | {"modulus": modulus}

    def rates(self, key: str) -> tuple[Data, dict[str, Any]]:
        options = dict(self.signal)
        to_middle = 0.0
        if key == "DOPPLER_INTEGRATED":
            self.segment.word("INTEGRATION_INTERVAL")  # which is required
            options["interval"] = self.segment.number("INTEGRATION_INTERVAL", "time")
            if (place := self.segment.word("INTEGRATION_REF")) not in _TO_MIDDLE:
                raise ValueError(f"INTEGRATION_REF is {place}, not START, MIDDLE or END")
            to_middle = _TO_MIDDLE[place] * options["interval"]
        data = self._plain(key, "range_rate", "speed", "CORRECTION_DOPPLER")
        values = data.values / (self.legs if self.round_trip else 1)
        return Data(data.lines, data.epochs + to_middle, values), options

    def _paired(self, names: list[str]) -> Data:
        """The two angles of each time, with NaN for one that is missing."""
        zero = None
        rows: dict[tuple[float, int], list[float]] = {}
        for column, (key, name) in enumerate(zip(_ANGLES, names, strict=True)):
            if key not in self.segment.rows:
                continue
            part = self._plain(key, name, "angle", f"CORRECTION_{key}")
            if not len(part.values):
                continue
            zero = zero or part.epochs[0]
            repeats: collections.Counter[float] = collections.Counter()
            for line, time, value in zip(part.lines, part.epochs - zero, part.values, strict=True):
                moment = round(time, _SAME_TIME)
                row = rows.setdefault((moment, repeats[moment]), [line, time, np.nan, np.nan])
                row[2 + column] = value
                repeats[moment] += 1
        if zero is None:
            raise ValueError("none of its angles is sound")
        table = np.array(list(rows.values()))
        return Data(table[:, 0], zero + table[:, 1], table[:, 2:])

    def angles(self) -> tuple[Data, dict[str, Any]]:
        segment = self.segment
        if self.signal["tag"] == "transmit":
            raise ValueError("angles must be tagged at reception, not with TIMETAG_REF TRANSMIT")
        kind, *names = _ANGLE_TYPES[segment.word("ANGLE_TYPE")]
        if kind == "AzEl":
            return self._paired(names), {"link": "one-way"}
        frame = labels.frame_named(segment.word("REFERENCE_FRAME"))
        data = self._paired(names)
        options = {"link": "one-way", "astrometric": _is_due(segment, _YEARLY)}
        return data._replace(values=on_gcrf_axes(data.values, data.epochs, frame)), options


def _warn_of_doubts(segment: Segment, kinds: set[str]) -> None:
    """Name what bears on the ``kinds`` of observation that are used, and is not applied to them."""

    def warn(key: str, message: str) -> None:
        segment.text.warn(f"{key} {message}", segment.fields[key].line)

    modelled = _OWN_CORRECTIONS | ({_YEARLY} if "RaDec" in kinds else set())
    for key in segment.fields:
        if key.startswith("CORRECTION_") and key not in modelled and _is_due(segment, key):
            warn(key, "is not applied, either by the file or here")
    if segment.word("DATA_QUALITY", "") == "DEGRADED":
        warn("DATA_QUALITY", "is DEGRADED; these data are used, so check their residuals")
    for key in ("TRANSMIT_BAND", "RECEIVE_BAND"):
        if segment.word(key, "") in _OPTICAL_BANDS and "Ranges" in kinds:
            warn(key, "is optical; the air's delay is a radio signal's unless wavelength= is given")
    is_counted = any(key.startswith(("DOPPLER", "RECEIVE_FREQ")) for key in segment.rows)
    is_off_middle = segment.word("INTEGRATION_REF", "MIDDLE") != "MIDDLE"
    if is_off_middle and "INTEGRATION_INTERVAL" in segment.fields and not is_counted:
        warn("INTEGRATION_REF", "is not applied to ranges or angles, which keep their time tags")


def _passes(
    segment: Segment, is_station: Callable[[str], bool], round_trip: bool | None, left: set[str]
) -> list[Pass]:
    """The keywords that are dealt with, by use or by a warning, are taken out of ``left``."""
    wanted = left & {"RANGE", *_RATES, *_ANGLES}
    text = segment.text
    observer = None
    with text.part(segment.line, "this segment"):
        left -= wanted
        segment.check_keywords()
        labels.scale_named(segment.word("TIME_SYSTEM"))
        if path := _path(segment, is_station):
            observer = _Observer(segment, path, round_trip)
        else:
            left |= wanted
    if observer is None:
        return []
    found = []

    def add(kind: str, data: Data, options: dict[str, Any]) -> None:
        station, target, _, _, lag = observer.path
        if len(data.values):
            rows = data.epochs + lag, data.values
            found.append(Pass(segment.line, station, target, kind, *rows, options, {}))

    if "RANGE" in wanted:
        with text.part(segment.line, "this segment's RANGE"):
            add("Ranges", *observer.ranges())
    for key in (key for key in _RATES if key in wanted):
        with text.part(segment.line, f"this segment's {key}"):
            add("RangeRates", *observer.rates(key))
    if angles := wanted & set(_ANGLES):
        with text.part(segment.line, "this segment's pair of angles"):
            if known := _ANGLE_TYPES.get(segment.word("ANGLE_TYPE")):
                add(known[0], *observer.angles())
            else:
                left |= angles
    if found:
        with text.at(segment.line):
            _warn_of_doubts(segment, {own.kind for own in found})
    return found


def tdm_passes(
    segments: list[Segment], is_station: Callable[[str], bool], round_trip: bool | None
) -> list[Pass]:
    """Their weather is empty, since another file may give it."""
    found = []
    unused: collections.Counter[str] = collections.Counter()
    for segment in segments:
        left = set(segment.rows) - {*_WEATHER, *_HARMLESS}
        if left & {"RANGE", *_RATES, *_ANGLES}:
            found += _passes(segment, is_station, round_trip, left)
        unused.update({key: len(segment.rows[key]) for key in left})
    if unused:
        listed = ", ".join(f"{count} {key}" for key, count in sorted(unused.items()))
        segments[0].text.warn(
            f"{listed} are left out. Only ranges, Doppler speeds, AZEL and RADEC between a station "
            "and a satellite are used"
        )
    return found


def _readings(segment: Segment, key: str) -> Data:
    column = segment.column(key)
    if len(set(column.units)) > 1:
        raise ValueError(f"{key} is given in several units")
    values = plausible.weather(column.records, _WEATHER[key], column.written, column.units[0])
    return segment.settled(column, values)


def tdm_weather(segments: list[Segment], zero: Epoch) -> dict[str, Readings]:
    """By each participant's name in capitals, against seconds from ``zero``."""
    found: dict[str, Readings] = {}
    for segment in segments:
        for key in (key for key in _WEATHER if key in segment.rows):
            with segment.text.part(segment.line, f"this segment's {key}"):
                data = _readings(segment, key)
                rows = list(zip((data.epochs - zero).tolist(), data.values.tolist(), strict=True))
                for name in segment.participants if rows else ():
                    found.setdefault(name.upper(), {}).setdefault(_WEATHER[key], []).extend(rows)
    return found
