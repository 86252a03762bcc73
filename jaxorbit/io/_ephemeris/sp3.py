"""SP3 precise orbits."""

import re

import numpy as np

from jaxorbit.ephemeris import Samples
from jaxorbit.io._ephemeris.tracks import agreement, segments_of
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.labels import as_frame
from jaxorbit.io._text.reading import PathLike, Text, number
from jaxorbit.time import Epoch

# Each time system as one of our scales, and the seconds to add.
_SYSTEMS = dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "CCC"), ("GPS", 0)) | {
    "BDT": ("GPS", 14),
    "GLO": ("UTC", 0),
    "TAI": ("TAI", 0),
    "UTC": ("UTC", 0),
}
_KM_PER_DM = 1e-4
_OTHER_UNITS = {10.0: "m/s", 1e4: "km/s", 0.1: "cm/s", 0.01: "mm/s"}  # by their size in dm/s
_FILLER = 999999.0
_MANEUVER_COLUMN = 78


class _File:
    """The header's promises and the records, as the lines are taken one by one."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.promised: int | None = None
        self.frame = "ITRF"
        self.system: tuple[str, int] | None = None
        self.dates: list[list[float]] = []
        self.lines: list[int] = []
        self.rows: dict[str, dict[int, list[float]]] = {}
        self.ended = False

    def take(self, at: int, line: str) -> None:
        if re.match(r"#[A-D][PV ]", line):
            self._first_line(line)
        elif line.startswith("%C") and self.system is None:
            self._time_system(at, line[9:12])
        elif line.startswith("*"):
            self.dates.append([number(line[1:].split()[k], "the date") for k in range(6)])
            self.lines.append(at)
        elif line[0] in "PV" and self.dates:
            self._record(at, line)
        self.ended = line.startswith("EOF")

    def _first_line(self, line: str) -> None:
        self.promised = int(number(line[32:39], "the number of epochs"))
        label = line[46:52].strip()
        if label in ("INERT", "ECI"):
            raise ValueError(f"the frame {label!r} could be any inertial one; name which")
        # All other labels in use are realisations of the ITRF.
        self.frame = as_frame(label.replace("EME00", "J2000")) or "ITRF"

    def _time_system(self, at: int, name: str) -> None:
        if name not in _SYSTEMS:
            raise ValueError(f"the time system {name!r} is not supported")
        if name == "GLO":
            self.text.warn("GLO is read as UTC, as in RINEX; some writers mean UTC + 3 h", at)
        self.system = _SYSTEMS[name]

    def _record(self, at: int, line: str) -> None:
        if len(line) < 46:
            raise ValueError("the record is cut short")
        values = [number(line[k : k + 14]) for k in (4, 18, 32)]
        name = (line[1].strip() or "G") + line[2:4].replace(" ", "0")
        own = self.rows.setdefault(name, {})
        now = len(self.dates) - 1
        if not any(values) or any(_FILLER <= abs(x) < _FILLER + 1 for x in values):
            return  # both mark a missing value
        if line[0] == "P":
            own[now] = values
            if line[_MANEUVER_COLUMN:].startswith("M"):
                self.text.warn(f"{name} manoeuvres here, so interpolation is unreliable", at)
        elif now in own:
            own[now] = own[now][:3] + [x * _KM_PER_DM for x in values]

    def check_count(self) -> None:
        if self.promised is None or not any(self.rows.values()):
            raise self.text.error("this is not an SP3 file with positions")
        counts = f"the first line promises {self.promised} epochs and there are {len(self.dates)}"
        if len(self.dates) < self.promised - self.ended:
            raise self.text.error(f"it is cut short: {counts}")
        if len(self.dates) < self.promised:  # some writers count both ends of a week
            self.text.warn(counts)

    def epochs(self) -> Epoch:
        scale, shift = self.system or _SYSTEMS["GPS"]
        year, month, day, hour, minute, second = np.array(self.dates).T
        # Writers that round up leave a minute or a second of 60.
        clock = (hour >= 0) & (hour <= 24) & (minute >= 0) & (minute <= 60)
        good = clock & (second >= 0) & (second < 61) & (month >= 1) & (month <= 12)
        good &= (day >= 1) & (day <= 31)
        if not good.all():
            raise self.text.error("this is not a date and time", self.lines[good.argmin()])
        with self.text.at():
            midnight = Epoch.from_calendar(year, month, day, scale=scale)
        return midnight + (3600 * hour + 60 * minute + second + shift)


def _in_km_per_second(text: Text, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    found = agreement(times, states, "earth") if states.shape[1] == 6 else None
    for size, unit in _OTHER_UNITS.items():
        if found and abs(found.ratio / size - 1) < 0.1:
            text.warn(f"the positions show the velocities to be in {unit}, not dm/s; read as such")
            return states * np.repeat([1.0, size], 3)
    return states


def sp3_of(text: Text) -> dict[str, Samples]:
    file = _File(text)
    for at, line in text.lines():
        with text.at(at):
            file.take(at, line.upper())
    file.check_count()
    epochs = file.epochs()
    found = {}
    for name, own in file.rows.items():
        index = np.array(list(own), int)
        size = min(map(len, own.values()), default=0)
        if len(index) < 2 and size < 6:
            continue
        if (np.diff(index) > 1).any():
            text.warn(f"{name} has gaps, across which interpolation is unreliable")
        lines = np.array(file.lines)[index]
        times = epochs[index] - epochs[0]
        states = _in_km_per_second(text, times, np.array([row[:size] for row in own.values()]))
        labels = {"frame": file.frame, "center": "earth", "name": name, "designator": name}
        track, *more = segments_of(text, lines, epochs[index], states, **labels)  # type: ignore[arg-type]
        if more:
            line = lines[np.argmin(np.diff(times)) + 1]
            raise text.error(f"{name} has two different states at this time", line)
        # Every satellite's times count from the file's first epoch.
        late = times[0]
        found[name] = track._with(
            epoch=epochs[0], times=track.times + late, useable=track.useable + late
        )
    if not found:
        raise text.error("one position gives no orbit")
    return found


def read_sp3(path: PathLike) -> dict[str, Samples]:
    """The precise orbits in an SP3 file.

    The frame is the ITRF, unless the first line names an inertial one.

    Args:
        path: the file.

    Returns:
        Each satellite's ``ephemeris.Samples`` in km and km/s, by its name such as "G13" or "L52".
    """
    with reading(path, "sp3") as text:
        return sp3_of(text)
