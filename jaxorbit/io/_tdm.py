"""CCSDS tracking data messages (503.0-B), in KVN or XML."""

import collections
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import frames
from jaxorbit.constants import LIGHT_SPEED
from jaxorbit.io import _labels
from jaxorbit.io._messages import Item, items
from jaxorbit.io._passes import Pass, checked_weather, weather_at
from jaxorbit.io._records import Records
from jaxorbit.io._text import Text, number
from jaxorbit.time import Epoch

_WEATHER = {
    "PRESSURE": ("pressure", 100.0),
    "TEMPERATURE": ("temperature", 1.0),
    "RHUMIDITY": ("humidity", 0.01),
}
_RATES = ("DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED")
_ANGLES = ("ANGLE_1", "ANGLE_2")
# These say how well the signal came through, and nothing of the orbit.
_HARMLESS = ("CARRIER_POWER", "PC_N0", "PR_N0", "MAG", "RCS")
_TO_MIDDLE = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}  # of the integration interval
_SAME_TIME = 6  # decimals of a second


class _Data(NamedTuple):
    lines: np.ndarray
    epochs: Epoch
    values: np.ndarray


class _Path(NamedTuple):
    station: str
    target: str
    link: str
    delay: float  # s in the electronics, over the whole path
    lag: float  # s from the time tag to the signal's passing the antenna


class _Segment:
    def __init__(self, text: Text, line: int) -> None:
        self.text = text
        self.line = line
        self.fields: dict[str, Item] = {}
        self.rows: dict[str, list[tuple[int, str, str]]] = {}

    def word(self, key: str, default: str | None = None) -> str:
        if key not in self.fields and default is not None:
            return default
        return self.fields[key].value.upper()

    def number(self, key: str) -> float:
        with self.text.at(self.fields[key].line if key in self.fields else None):
            return self.fields[key].number() if key in self.fields else 0.0

    def correction(self, key: str) -> float:
        """What is still to be added to the values."""
        if not self.number(key):
            return 0.0
        applied = self.word("CORRECTIONS_APPLIED", "")
        if applied not in ("YES", "NO"):
            raise ValueError(f"{key} is given, so CORRECTIONS_APPLIED must be YES or NO")
        return self.number(key) if applied == "NO" else 0.0

    def data(self, key: str) -> _Data:
        lines, dates, values = zip(*self.rows[key], strict=True)
        records = Records(self.text, lines)
        numbers = records.numbers(values, key)
        days, seconds, _ = records.dates([date.removesuffix("Z") for date in dates])
        good = records.settle()
        scale, shift = _labels.scale_named(self.word("TIME_SYSTEM"))
        epochs = Epoch._from_clock(days[good], seconds[good], scale) + shift
        return _Data(records.lines[good], epochs, numbers[good])

    def path(self, is_station: Callable[[str], bool]) -> _Path | None:
        """None for one that is not between one station and one satellite."""
        if self.word("MODE", "SEQUENTIAL") != "SEQUENTIAL":
            return None
        stops = self.word("PATH").replace(" ", "").split(",")
        if len(set(stops)) != 2 or len(stops) > 3 or stops[0] == stops[1]:
            return None
        first, second = (self.fields[f"PARTICIPANT_{k}"].value for k in stops[:2])
        if is_station(first) == is_station(second):
            which = "both" if is_station(first) else "neither"
            raise ValueError(f"of {first!r} and {second!r}, {which} is among the stations given")
        if len(stops) == 3 and not (is_station(first) and stops[2] == stops[0]):
            return None
        sending = [self.number(f"TRANSMIT_DELAY_{k}") for k in stops[:-1]]
        receiving = [self.number(f"RECEIVE_DELAY_{k}") for k in stops[1:]]
        lag = sending[0] if self.tag == "transmit" else -receiving[-1]
        delay = sum(sending + receiving)
        if not is_station(first):
            return _Path(second, first, "one-way", delay, lag)
        return _Path(first, second, "two-way" if len(stops) == 3 else "uplink", delay, lag)

    @property
    def tag(self) -> str:
        tag = self.word("TIMETAG_REF", "RECEIVE")
        if tag not in ("RECEIVE", "TRANSMIT"):
            raise ValueError(f"TIMETAG_REF is {tag}, not RECEIVE or TRANSMIT")
        return tag.lower()


def _segments(text: Text) -> list[_Segment]:
    segments: list[_Segment] = []
    is_xml = text.content.lstrip().startswith("<")
    in_data = False
    date = ""
    for item in items(text):
        if item.key == "META_START":
            segments.append(_Segment(text, item.line))
        if item.key in ("META_START", "DATA_START", "DATA_STOP") or item.key.endswith("_VERS"):
            if in_data and not is_xml and item.key != "DATA_STOP":
                raise text.error("DATA_STOP is missing before this", item.line)
            in_data = item.key == "DATA_START"
        elif not item.key or (in_data and not item.value):
            with text.at(item.line, record=True):
                raise ValueError("this is not of the form KEYWORD = value")
        elif is_xml and item.key == "EPOCH":
            in_data, date = True, item.value
        elif in_data:
            words = [date, item.value] if is_xml else item.value.split()
            with text.at(item.line, record=True):
                if len(words) != 2 or not segments:
                    raise ValueError(f"{item.key} needs a date and one value, after the metadata")
                segments[-1].rows.setdefault(item.key, []).append((item.line, words[0], words[1]))
        elif segments and item.value:
            segments[-1].fields[item.key] = item
    if in_data and not is_xml:
        raise text.error("the file is cut short: DATA_STOP is missing")
    return segments


def _ranges(
    segment: _Segment, path: _Path, round_trip: bool | None
) -> tuple[_Data, dict[str, Any]]:
    unit = segment.word("RANGE_UNITS", "KM")
    if unit not in ("KM", "S"):
        raise ValueError(f"RANGE_UNITS is {unit}; convert the ranges to km or s")
    legs = 2 if path.link == "two-way" else 1
    is_whole = unit == "S" if round_trip is None else round_trip
    size = (LIGHT_SPEED if unit == "S" else 1.0) / (legs if is_whole else 1)
    data = segment.data("RANGE")
    values = size * (data.values + segment.correction("CORRECTION_RANGE"))
    options = {"link": path.link, "tag": segment.tag}
    options |= {"modulus": size * segment.number("RANGE_MODULUS")}  # type: ignore[dict-item]
    return data._replace(values=values - LIGHT_SPEED * path.delay / legs), options


def _rates(
    segment: _Segment, key: str, path: _Path, round_trip: bool | None
) -> tuple[_Data, dict[str, Any]]:
    data = segment.data(key)
    values = data.values + segment.correction("CORRECTION_DOPPLER")
    data = data._replace(values=values / (2 if round_trip and path.link == "two-way" else 1))
    options: dict[str, Any] = {"link": path.link, "tag": segment.tag}
    if key == "DOPPLER_INSTANTANEOUS":
        return data, options
    interval = number(segment.word("INTEGRATION_INTERVAL"), "INTEGRATION_INTERVAL")
    if (place := segment.word("INTEGRATION_REF")) not in _TO_MIDDLE:
        raise ValueError(f"INTEGRATION_REF is {place}, not START, MIDDLE or END")
    middles = data.epochs + _TO_MIDDLE[place] * interval
    return data._replace(epochs=middles), options | {"interval": interval}


def _paired(segment: _Segment) -> _Data:
    """The two angles of each time in rad, with NaN for one that is missing."""
    parts = [segment.data(key) if key in segment.rows else None for key in _ANGLES]
    zero = next(part.epochs[0] for part in parts if part)
    rows: dict[tuple[float, int], list[float]] = {}
    for column, (key, part) in enumerate(zip(_ANGLES, parts, strict=True)):
        if part is None:
            continue
        repeats: collections.Counter[float] = collections.Counter()
        values = np.radians(part.values + segment.correction(f"CORRECTION_{key}"))
        for line, time, value in zip(part.lines, part.epochs - zero, values, strict=True):
            if column and abs(value) > np.pi / 2:
                raise segment.text.error("ANGLE_2 must be from -90 to 90 degrees", int(line))
            moment = round(time, _SAME_TIME)
            rows.setdefault((moment, repeats[moment]), [line, time, np.nan, np.nan])[2 + column] = (
                value
            )
            repeats[moment] += 1
    table = np.array(list(rows.values()))
    return _Data(table[:, 0], zero + table[:, 1], table[:, 2:])


def _on_gcrf_axes(data: _Data, frame: str) -> _Data:
    if frame == "GCRF":
        return data
    if np.isnan(data.values).any():
        raise ValueError(f"angles in {frame} must come in pairs, to be turned to the GCRF")
    around, above = data.values.T
    sight = np.c_[np.cos(above) * np.cos(around), np.cos(above) * np.sin(around), np.sin(above)]
    x, y, z = np.asarray(frames.transform(sight, frame, "GCRF", data.epochs)).T
    return data._replace(values=np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _angles(segment: _Segment) -> tuple[_Data, dict[str, Any]]:
    if segment.tag == "transmit":
        raise ValueError("angles must be tagged at their reception, not with TIMETAG_REF TRANSMIT")
    data = _paired(segment)
    if segment.word("ANGLE_TYPE") == "AZEL":
        return data, {"link": "one-way"}
    frame = _labels.frame_named(segment.word("REFERENCE_FRAME"))
    astrometric = bool(segment.correction("CORRECTION_ABERRATION_YEARLY"))
    return _on_gcrf_axes(data, frame), {"link": "one-way", "astrometric": astrometric}


def _observed(
    segment: _Segment, path: _Path, round_trip: bool | None
) -> Iterator[tuple[tuple[str, ...], str, _Data, dict[str, Any]]]:
    """The keywords that are used, the kind of measurement, the data and its options."""
    if "RANGE" in segment.rows:
        yield ("RANGE",), "Ranges", *_ranges(segment, path, round_trip)
    for key in (key for key in _RATES if key in segment.rows):
        yield (key,), "RangeRates", *_rates(segment, key, path, round_trip)
    if any(key in segment.rows for key in _ANGLES):
        kind = {"AZEL": "AzEl", "RADEC": "RaDec"}.get(segment.word("ANGLE_TYPE"))
        if kind:
            yield _ANGLES, kind, *_angles(segment)


def _weather(segments: list[_Segment], zero: Epoch) -> dict[str, dict[str, list[Any]]]:
    """Each participant's readings, against seconds from ``zero``."""
    found: dict[str, dict[str, list[Any]]] = collections.defaultdict(dict)
    for segment in segments:
        names = [x.value for key, x in segment.fields.items() if key.startswith("PARTICIPANT_")]
        for key in (key for key in _WEATHER if key in segment.rows):
            quantity, size = _WEATHER[key]
            with segment.text.at(segment.line):
                data = segment.data(key)
            for line, time, value in zip(data.lines, data.epochs - zero, data.values, strict=True):
                with segment.text.at(int(line), record=True):
                    reading = time, checked_weather(quantity, size * value)
                    for name in names:
                        found[name].setdefault(quantity, []).append(reading)
    return found


def tdm_passes(
    text: Text, is_station: Callable[[str], bool], round_trip: bool | None
) -> list[Pass]:
    segments = _segments(text)
    zero = Epoch.from_mjd(51544.0)
    readings = _weather(segments, zero)
    found = []
    unused: collections.Counter[str] = collections.Counter()
    for segment in segments:
        left = set(segment.rows) - {*_WEATHER, *_HARMLESS}
        with text.at(segment.line):
            path = segment.path(is_station) if left & {"RANGE", *_RATES, *_ANGLES} else None
            for keys, kind, data, options in _observed(segment, path, round_trip) if path else ():
                assert path is not None
                left -= set(keys)
                if len(data.values):
                    epochs = data.epochs + path.lag
                    weather = weather_at(epochs - zero, readings[path.station])
                    names = path.station, path.target, kind
                    found.append(Pass(segment.line, *names, epochs, data.values, options, weather))
        unused.update({key: len(segment.rows[key]) for key in left})
    if unused:
        listed = ", ".join(f"{count} {key}" for key, count in sorted(unused.items()))
        text.warn(
            f"{listed} are left out. Only ranges, Doppler speeds, AZEL and RADEC between a station "
            "and a satellite are used"
        )
    return found
