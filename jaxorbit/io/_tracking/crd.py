"""Laser ranges in the ILRS's Consolidated Ranging Data format, versions 1 and 2."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxorbit.constants import DAY, LIGHT_SPEED
from jaxorbit.io._text import plausible
from jaxorbit.io._text.reading import Text, number
from jaxorbit.io._text.records import Records
from jaxorbit.io._tracking.passes import Pass, Readings, weather_at
from jaxorbit.time import Epoch

_TAGS = {"0": "receive", "1": "bounce", "2": "transmit"}  # by the epoch event
_UTC = (3, 4, 7)  # the codes of the time scale: by the USNO, GPS and the BIPM
_TWO_WAY = "2"
_NOISE = "1"  # a full-rate record's filter flag
_TRANSPONDERS = ("3", "4")  # classes of target
_ALERTS = {"1": "suspect", "2": "of poor or unknown quality"}
_UNCLEAR = ("4", "5")  # a session's own assessment: its returns can hardly be seen, or not at all
_RECORD = re.compile(r"[hc]\d|\d\d")
# Configurations, calibrations that are already in the ranges, pointing, comments and the stations'
# own records. None of them changes a range, its time or its station.
_DESCRIPTIVE = re.compile(r"h[159]|c[1-7]|12|21|30|4[012]|60|00|9\d")
_EARLY = 10 * 3600.0  # s; a time of day this far before the session's start is on the next day
_LONGEST_TRIP = 10.0  # s


@dataclass
class _Session:
    """What lies between an H4 record and its H8."""

    line: int
    midnight: Epoch
    start: float
    release: float
    has_air: bool
    is_centred: bool
    is_two_way: bool
    ranges: dict[tuple[str, str], list[tuple[float, float]]] = field(default_factory=dict)
    weather: list[tuple[int, float, list[str]]] = field(default_factory=list)

    def seconds(self, word: str) -> float:
        seconds = number(word, "the time of day")
        if not 0 <= seconds < 2 * DAY:
            raise ValueError(f"the time of day is {word}, not seconds since midnight")
        return seconds + DAY * (seconds < self.start - _EARLY)

    def epochs(self, seconds: np.ndarray) -> Epoch:
        """A leap second at the midnight that is crossed makes the later times later."""
        day = round(float(self.midnight.mjd()))
        leap = (Epoch.from_mjd(day + 1) - self.midnight) - DAY
        return self.midnight + (seconds + leap * (seconds >= DAY + leap))


class _Reader:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.station = self.alias = self.occupancy = self.target = ""
        self.is_transponder = False
        self.wavelengths: dict[str, float] = {}
        self.session: _Session | None = None
        self.unknown: set[str] = set()
        # The passes of each session, from the highest release of it.
        self.found: dict[tuple[object, ...], tuple[float, list[Pass]]] = {}

    def _station(self, words: list[str], line: int) -> None:
        pad = next((k for k, word in enumerate(words) if k and re.fullmatch(r"\d{4}", word)), 0)
        if not pad:
            raise ValueError("the station's four-digit number is missing")
        if self.station not in ("", words[pad]):
            self.wavelengths = {}  # stations give the same names to their configurations
        self.alias = " ".join(words[1:pad])
        self.station = words[pad]
        self.occupancy = words[pad] + words[pad + 1].zfill(2) + words[pad + 2].zfill(2)
        if number(words[pad + 3], "the time scale") not in _UTC:
            self.text.warn(f"the station's time scale {words[pad + 3]} is taken for UTC", line)

    def _open(self, words: list[str], line: int) -> None:
        if self.session:
            cause = f"the session of line {self.session.line} has no H8 record"
            self.text.reject(self.text.error(cause, line))
        if not (self.station and self.target):
            raise ValueError("the H2 and H3 records must come first")
        year, month, day, hour, minute, second = (number(word, "the start") for word in words[2:8])
        flags = [word.lstrip("0") for word in words[14:22]] + [""]
        release, air, centred, _, own_delay, onboard_delay, kind, alert = flags[:8]
        self.session = _Session(
            line,
            Epoch.from_calendar(year, month, day),
            start=3600 * hour + 60 * minute + second,
            release=number(release or "0", "the release"),
            has_air=not air,
            is_centred=bool(centred),
            is_two_way=kind == _TWO_WAY,
        )
        doubts = {
            "the station's own delay is still in these ranges; estimate a bias": not own_delay,
            "the transponder's delay is still in these ranges; estimate a bias": (
                self.is_transponder and not onboard_delay
            ),
            f"the station marks this session as {_ALERTS.get(alert)}": alert in _ALERTS,
        }
        for doubt in (doubt for doubt, holds in doubts.items() if holds and kind == _TWO_WAY):
            self.text.warn(doubt, line)

    def _range(self, session: _Session, words: list[str]) -> None:
        if not session.is_two_way or (words[0] == "10" and words[5] == _NOISE):
            return
        setup, event = words[3:5]
        trip = number(words[2], "the time of flight")
        if event in _TAGS and not 0 < trip < _LONGEST_TRIP:
            raise ValueError(f"the time of flight is {words[2]}, not the seconds of a round trip")
        row = session.seconds(words[1]), trip * LIGHT_SPEED / 2
        session.ranges.setdefault((setup, event), []).append(row)

    def _readings(self, session: _Session) -> Readings:
        found = {}
        for place, name in enumerate(plausible.WEATHER_LIMITS):
            rows = [
                (line, time, cells[place])
                for line, time, cells in session.weather
                if not re.fullmatch(r"(?i)-?na|-1(\.0*)?", cells[place])
            ]
            records = Records(self.text, [line for line, _, _ in rows])
            written = records.numbers([cell for _, _, cell in rows], name)
            values = plausible.weather(records, name, written)
            if (good := np.flatnonzero(records.settle())).size:
                found[name] = [(rows[row][1], values[row]) for row in good]
        return found

    def _pass(self, session: _Session, setup: str, event: str, readings: Readings) -> Pass:
        if event not in _TAGS:
            raise ValueError(f"the epoch event {event} is not that of a two-way range")
        if setup not in self.wavelengths:
            raise ValueError(f"no C0 record gives the wavelength of {setup!r}")
        times, ranges = np.array(session.ranges[setup, event]).T
        return Pass(
            session.line,
            self.station,
            self.target,
            "Ranges",
            session.epochs(times),
            ranges,
            {"link": "two-way", "tag": _TAGS[event]},
            weather_at(times, readings) if session.has_air else None,
            wavelength=self.wavelengths[setup],
            alias=self.alias,
            is_centred=session.is_centred,
            occupancy=self.occupancy,
        )

    def _passes(self, session: _Session) -> Iterator[Pass]:
        if not session.is_two_way:
            with self.text.part(session.line, "this session"):
                raise ValueError("only two-way ranges are supported")
        readings = self._readings(session)
        for setup, event in session.ranges:
            with self.text.part(session.line, "a part of this session"):
                yield self._pass(session, setup, event, readings)

    def _close(self, session: _Session) -> None:
        passes = list(self._passes(session))
        key = (
            self.station,
            self.target,
            session.midnight.mjd().item(),
            session.start,
            *session.ranges,
        )
        release, earlier = self.found.get(key, (session.release, []))
        if session.release != release:
            self.text.warn("this session has two releases, and the higher is used", session.line)
        if session.release >= release:
            self.found[key] = session.release, earlier * (session.release == release) + passes

    def _in_session(self, kind: str, words: list[str], line: int) -> None:
        if (session := self.session) is None:
            raise ValueError("it lies outside any session, from an H4 record to an H8")
        if kind == "h8":
            self.session = None
            self._close(session)
        elif kind == "20":
            session.weather.append((line, session.seconds(words[1]), [words[k] for k in (2, 3, 4)]))
        else:
            self._range(session, words)

    def read(self, line: int, words: list[str]) -> None:
        kind = words[0].lower()
        if not _RECORD.fullmatch(kind):
            raise ValueError(f"{words[0][:20]!r} is no CRD record")
        if kind == "h1" and number(words[2], "the version") > 2:
            raise ValueError(f"version {words[2]} is not supported; 1 and 2 are")
        if kind == "h2":
            self._station(words, line)
        elif kind == "h3":
            self.target = words[1]
            self.is_transponder = any(word in _TRANSPONDERS for word in words[6:7])
        elif kind == "h4":
            self._open(words, line)
        elif kind == "c0":
            self.wavelengths[words[3]] = 1e-9 * number(words[2], "the wavelength")
        elif kind in ("10", "11", "20", "h8"):
            self._in_session(kind, words, line)
        elif kind == "50":
            if any(word in _UNCLEAR for word in words[6:7]):
                self.text.warn("the station could hardly tell these returns from noise", line)
        elif not _DESCRIPTIVE.fullmatch(kind) and kind not in self.unknown:
            self.unknown.add(kind)
            self.text.warn(f"the format has no record {words[0]}, so it is not used", line)


def crd_passes(text: Text) -> list[Pass]:
    reader = _Reader(text)
    for line, content in text.lines():
        words = content.split()
        with text.at(line, record=words[0] in ("10", "11", "20")):
            reader.read(line, words)
    if reader.session:
        cause = "the file is cut short: this session has no H8 record"
        text.reject(text.error(cause, reader.session.line))
    return [own for _, passes in reader.found.values() for own in passes]
