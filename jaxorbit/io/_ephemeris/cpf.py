"""The ILRS's predictions for laser ranging, in the Consolidated Prediction Format 1 and 2."""

from typing import Any

import numpy as np

from jaxorbit.constants import DAY
from jaxorbit.ephemeris import Samples
from jaxorbit.io._ephemeris.tracks import segments_of
from jaxorbit.io._text.reading import Text, number
from jaxorbit.time import Epoch

_FRAMES = {"0": "ITRF", "1": "TOD", "2": "EME2000"}
_PLACE_OF_NAME = {"1": 9, "2": 10}  # in H1, by version
_NUMBER, _FRAME, _TO_REFLECTORS = 3, 19, 21  # places in H2
_DEGREE = 9  # the format's step is chosen for ten points
_KM_PER_M = 1e-3
# Headers and corrections for the pointing of a telescope, which do not change a position.
_PASSED_OVER = {"H3", "H4", "H5", "H9", "00", "30", "40", "50", "60", "70"}


class _Prediction:
    """One target's records, from an H1 to its 99."""

    def __init__(self, text: Text, line: int, words: list[str]) -> None:
        if (version := words[2].lstrip("0")) not in _PLACE_OF_NAME:
            raise ValueError(f"CPF version {words[2]} is not supported; 1 and 2 are")
        self.text, self.line = text, line
        self.labels = {"name": words[_PLACE_OF_NAME[version]], "center": "earth"}
        self.rows: list[list[float]] = []  # line, day, second, leap second, position, velocity
        self.is_whole = False

    def take(self, line: int, kind: str, words: list[str]) -> None:
        if kind == "H2":
            self._target(line, words)
        elif kind in ("10", "20"):
            self._vector(line, kind, words)
        elif kind == "99":
            self.is_whole = True
        elif kind not in _PASSED_OVER:
            raise ValueError(f"{words[0][:20]!r} is not a record of a CPF")

    def _target(self, line: int, words: list[str]) -> None:
        if words[_FRAME] not in _FRAMES:
            raise ValueError(f"the reference frame is {words[_FRAME]}, and not 0, 1 or 2")
        self.labels |= {"frame": _FRAMES[words[_FRAME]], "designator": words[_NUMBER].lstrip("0")}
        if words[_TO_REFLECTORS] != "0":
            self.text.warn("the positions are of the reflectors, not of the centre of mass", line)

    def _vector(self, line: int, kind: str, words: list[str]) -> None:
        if words[1] != "0":
            raise self.text.error(
                "this CPF gives the two legs of a laser pulse, as for the Moon, and no positions "
                "at one instant; use the target's own ephemeris",
                line,
            )
        values = [number(word) for word in words[2:]]
        if len(values) != (wanted := 6 if kind == "10" else 3):
            raise ValueError(f"record {kind} has {len(values) + 1} numbers, not {wanted + 1}")
        if kind == "10":
            if values[0] % 1 or not 0 <= values[1] < DAY + 1:
                raise ValueError("this is not a whole modified Julian day and a second of it")
            self.rows.append([line, *values])
        elif self.rows and len(self.rows[-1]) == 7:
            self.rows[-1] += values

    def _epochs(self, table: np.ndarray) -> Epoch:
        lines, days, seconds, flags = table[:, :4].T
        # A flagged record keeps the clock from before the leap second.
        leaps = np.where(abs(flags) == 1, flags, 0.0)
        if flags.any():
            taken = "are taken as not yet" if leaps.any() else "are taken as already"
            line = int(lines[flags != 0][0])
            self.text.warn(f"the times with a leap second's flag {taken} corrected for it", line)
        with self.text.at():
            return Epoch._from_clock(days, seconds, "UTC") - leaps

    def segments(self) -> list[Samples]:
        if "frame" not in self.labels or len(self.rows) < 2:
            raise self.text.error("a CPF needs an H2 record and two positions or more", self.line)
        if not self.is_whole:
            last = int(self.rows[-1][0])
            # With no line break after it, the last number may have lost digits.
            if not self.text.content[-1].isspace():
                raise self.text.error(
                    "it is cut short, with no record 99; get the whole file", last
                )
            self.text.warn("there is no record 99, so the file may be cut short", last)
        width = min(map(len, self.rows))
        table = np.array([row[:width] for row in self.rows])
        lines, states = table[:, 0].astype(int), _KM_PER_M * table[:, 4:]
        options: dict[str, Any] = {"interpolation": "lagrange", "degree": _DEGREE, **self.labels}
        return segments_of(self.text, lines, self._epochs(table), states, **options)


def cpf_of(text: Text) -> list[Samples]:
    predictions: list[_Prediction] = []
    for line, content in text.lines():
        words = content.split() or ["00"]
        kind = words[0].upper()
        with text.at(line, record=kind in ("10", "20")):
            if kind == "H1":
                predictions.append(_Prediction(text, line, words))
            elif predictions:
                predictions[-1].take(line, kind, words)
    text.report_skipped()
    return [segment for prediction in predictions for segment in prediction.segments()]
