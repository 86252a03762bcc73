"""Laser ranges in the ILRS's Consolidated Ranging Data format, versions 1 and 2."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxorbit.constants import DAY, LIGHT_SPEED
from jaxorbit.io._passes import Pass, checked_weather, weather_at
from jaxorbit.io._text import Text, number
from jaxorbit.time import Epoch

_TAGS = {"0": "receive", "1": "bounce", "2": "transmit"}  # by the epoch event
_UTC = (3, 4, 7)  # the codes of the time scale: by the USNO, GPS and the BIPM
_TWO_WAY = "2"
_NOISE = "1"  # a full-rate record's filter flag
_RECORD = re.compile(r"[hc]\d|\d\d")
_EARLY = 10 * 3600.0  # s; a time of day this far before the session's start is on the next day
_LONGEST_TRIP = 10.0  # s


@dataclass
class _Session:
    """What lies between an H4 record and its H8."""

    line: int
    midnight: Epoch
    start: float
    has_air: bool
    is_centred: bool
    ranges: dict[tuple[str, str], list[tuple[float, float]]] = field(default_factory=dict)
    weather: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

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
        self.station = self.alias = self.target = ""
        self.wavelengths: dict[str, float] = {}
        self.session: _Session | None = None

    def _station(self, words: list[str], line: int) -> None:
        pad = next((k for k, word in enumerate(words) if k and re.fullmatch(r"\d{4}", word)), 0)
        if not pad:
            raise ValueError("the station's four-digit number is missing")
        self.alias = " ".join(words[1:pad])
        self.station = words[pad]
        if number(words[pad + 3], "the time scale") not in _UTC:
            self.text.warn(f"the station's time scale {words[pad + 3]} is taken for UTC", line)

    def _open(self, words: list[str], line: int) -> None:
        if self.session:
            raise ValueError(f"the session of line {self.session.line} has no H8 record")
        if not (self.station and self.target):
            raise ValueError("the H2 and H3 records must come first")
        year, month, day, hour, minute, second = (number(word, "the start") for word in words[2:8])
        air, centred, _, system_delay, _, kind = (word.lstrip("0") for word in words[15:21])
        if kind != _TWO_WAY:
            raise ValueError("only two-way ranges are supported")
        if not system_delay:
            self.text.warn(
                "the station's own delay is still in these ranges; estimate a bias", line
            )
        start = 3600 * hour + 60 * minute + second
        self.session = _Session(
            line, Epoch.from_calendar(year, month, day), start, not air, bool(centred)
        )

    def _range(self, session: _Session, words: list[str]) -> None:
        if words[0] == "10" and words[5] == _NOISE:
            return
        setup, event = words[3:5]
        if event not in _TAGS:
            raise ValueError(f"the epoch event {event} is not that of a two-way range")
        trip = number(words[2], "the time of flight")
        if not 0 < trip < _LONGEST_TRIP:
            raise ValueError(f"the time of flight is {words[2]}, not the seconds of a round trip")
        row = session.seconds(words[1]), trip * LIGHT_SPEED / 2
        session.ranges.setdefault((setup, _TAGS[event]), []).append(row)

    def _weather(self, session: _Session, words: list[str]) -> None:
        time = session.seconds(words[1])
        sizes = {"pressure": 100.0, "temperature": 1.0, "humidity": 0.01}
        for place, (name, size) in enumerate(sizes.items(), 2):
            if words[place].lower().lstrip("-") != "na" and number(words[place], name) != -1:
                value = checked_weather(name, size * number(words[place]))
                session.weather.setdefault(name, []).append((time, value))

    def _passes(self, session: _Session) -> Iterator[Pass]:
        for (setup, tag), rows in session.ranges.items():
            if setup not in self.wavelengths:
                raise ValueError(f"no C0 record gives the wavelength of {setup!r}")
            times, ranges = np.array(rows).T
            weather = weather_at(times, session.weather) if session.has_air else None
            if weather is not None and "pressure" not in weather:
                self.text.warn(
                    "the session has no pressure, so a standard one is used", session.line
                )
            yield Pass(
                session.line,
                self.station,
                self.target,
                "Ranges",
                session.epochs(times),
                ranges,
                {"link": "two-way", "tag": tag},
                weather,
                wavelength=self.wavelengths[setup],
                alias=self.alias,
                is_centred=session.is_centred,
            )

    def read(self, line: int, words: list[str]) -> list[Pass]:
        """Take in one record. The end of a session gives its passes."""
        kind = words[0].lower()
        if not _RECORD.fullmatch(kind):
            raise ValueError(f"{words[0][:20]!r} is no CRD record")
        if kind == "h1" and number(words[2], "the version") > 2:
            raise ValueError(f"version {words[2]} is not supported; 1 and 2 are")
        if kind == "h2":
            self._station(words, line)
        elif kind == "h3":
            self.target = words[1]
        elif kind == "h4":
            self._open(words, line)
        elif kind == "c0":
            self.wavelengths[words[3]] = 1e-9 * number(words[2], "the wavelength")
        elif kind in ("10", "11", "20", "h8"):
            if (session := self.session) is None:
                raise ValueError("it lies outside any session, from an H4 record to an H8")
            if kind == "h8":
                self.session = None
                return list(self._passes(session))
            (self._weather if kind == "20" else self._range)(session, words)
        return []


def crd_passes(text: Text) -> list[Pass]:
    reader = _Reader(text)
    found = []
    for line, content in text.lines():
        words = content.split()
        with text.at(line, record=words[0] in ("10", "11", "20")):
            found += reader.read(line, words)
    if reader.session:
        raise text.error(
            "the file is cut short: this session has no H8 record", reader.session.line
        )
    return found
