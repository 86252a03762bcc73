"""Gravity fields: ICGEM files, GMAT's, the PDS's tables and plain ones."""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxorbit import constants, gravity
from jaxorbit._core.arguments import public
from jaxorbit._core.slips import body_with
from jaxorbit._core.typing import Km, Mu
from jaxorbit._core.validate import count
from jaxorbit.gravity import MAX_DEGREE
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike, Text, number
from jaxorbit.time import EpochLike, julian_day, single_epoch

_KNOWN_C20 = (-4.8417e-4, -9.09e-5, -8.75e-4)  # normalised, of the Earth, the Moon and Mars
_ICGEM_NUMBERS = {
    "earth_gravity_constant": ("mu", 1e9),
    "gravity_constant": ("mu", 1e9),
    "radius": ("radius", 1e3),
    "max_degree": ("degree", 1.0),
}
_ICGEM_WORDS = ("norm", "tide_system", "product_type", "format")
_NORMS = {"fully_normalized": 1.0, "normalized": 1.0, "unnormalized": 0.0}
_VARYING = ("gfct", "trnd", "dot", "acos", "asin")
# What takes the Earth's C20 to the tide-free system: the permanent tide's deformation, and for
# the mean tide also its direct potential (IERS Conventions 2010, section 6.2.2).
_TO_TIDE_FREE = {"tide_free": 0.0, "unknown": 0.0, "zero_tide": 4.1736e-9, "mean_tide": 1.8088e-8}
_USUAL_DENSITY = 1e-6  # GM/R³ in 1/s² of a rocky body; that of any body is within a factor of 10
_YEAR = 365.25
_COF_DIGITS = 3  # of a degree or an order


class _Term(NamedTuple):
    """One line of a coefficient that changes with time. Dates are modified Julian."""

    kind: str
    values: np.ndarray
    start: float
    stop: float
    period: float  # years


def _words(line: str) -> list[str]:
    line = line.lower()
    if ";" in line or ("." not in line and re.search(r"\d,\d+(?:[ed][-+]?\d+)?[ \t]", line)):
        line = line.replace(",", ".")
    # Fixed-width tables let a minus sign follow an exponent with no space.
    return re.sub(r"([ed][-+]\d\d)-", r"\1 -", re.sub(r'[,;"]', " ", line)).split()


def _constants_line(words: list[str]) -> dict[str, float]:
    """GM and the radius, in either order and in SI or km; then, from the PDS, six more fields."""
    try:
        values = list(map(number, words if len(words) >= 6 else words[:2]))
        small, large = sorted(values[:2])
    except ValueError:
        return {}
    if large > 1e8 and small > 1e4 and (values[0] == large or small > 1e5):
        found = {"mu": large / 1e9, "radius": small / 1e3}
    elif len(values) >= 6 and small > 0:
        orders = ((small, large), (large, small))
        mu, radius = min(orders, key=lambda x: abs(math.log(x[0] / x[1] ** 3 / _USUAL_DENSITY)))
        found = {"mu": mu, "radius": radius}
    else:
        return {}
    if len(values) >= 6:
        if values[5] not in (0, 1) or any(values[6:8]):
            raise ValueError("its normalisation or its reference meridian is not a usual one")
        found["norm"] = values[5]
    return found


def _day(word: str) -> float:
    """From yyyymmdd.hhmm."""
    date, _, clock = word.partition(".")
    hours, minutes = divmod(int(clock.ljust(4, "0")[:4]), 100)
    return julian_day(int(date[:4]), int(date[4:6]), int(date[6:])) + (hours + minutes / 60) / 24


class _File:
    """The header and the coefficients up to a degree, as the lines are taken one by one."""

    def __init__(self, text: Text, limit: int) -> None:
        self.limit = limit
        self.header: dict[str, float] = {}
        self.keywords: dict[str, str] = {}
        self.rows: dict[tuple[int, int], np.ndarray] = {}
        self.terms: dict[tuple[int, int], list[_Term]] = {}
        self.highest = -1
        self._in_head = bool(re.search(r"(?im)^\s*end_of_head", text.content))
        is_cof = re.search(r"(?im)^\s*POTFIELD", text.content)
        for at, line in text.lines():
            with text.at(at):
                if is_cof:
                    self._take_cof(line)
                else:
                    self._take(_words(line) or ["#"])

    def _take_cof(self, line: str) -> None:
        """Its columns are fixed, so a degree and an order of three digits may touch."""
        kind, rest = re.split(r"(?<=[a-z])(?![a-z])|^(?![a-z])", line.strip().lower(), maxsplit=1)
        if kind not in ("potfield", "recoef"):
            if kind != "end" and "mu" in self.header and not kind.startswith("c"):
                raise ValueError("this is not a RECOEF row")
            return
        words = _words(rest)
        if words and len(words[0]) > _COF_DIGITS:
            words[:1] = words[0][:-_COF_DIGITS], words[0][-_COF_DIGITS:]
        if kind == "recoef":
            self._take(["gfc", *words, *["0"] * (words[1:2] == ["0"])])
            return
        degree, _, _, mu, radius, norm = map(number, words[:6])
        if norm not in (0, 1):
            raise ValueError("its flag for normalisation is neither 0 nor 1")
        self.header |= {"degree": degree, "mu": mu / 1e9, "radius": radius / 1e3, "norm": norm}

    def _take(self, words: list[str]) -> None:
        tagged = words[0] == "gfc" or words[0] in _VARYING
        plain = len(words) > 2 and words[0].isdecimal() and words[1].isdecimal()
        if self._in_head or not (tagged or plain):
            self._remark(words)
            return
        n, m, *values = (number(words[k + tagged], "a coefficient") for k in range(4))
        key = int(n), int(m)
        if not 0 <= m <= n or (key in self.rows and words[0] not in _VARYING):
            raise ValueError(f"degree {n:g} and order {m:g} is repeated or impossible")
        self.highest = max(self.highest, key[0])
        if n <= self.limit and words[0] in _VARYING:
            self.terms.setdefault(key, []).append(self._term(words, np.array(values), key))
        elif n <= self.limit:
            self.rows[key] = np.array(values)

    def _term(self, words: list[str], values: np.ndarray, key: tuple[int, int]) -> _Term:
        period = number(words[-1], "the period") if words[0] in ("acos", "asin") else math.inf
        days = [_day(word) for word in words[5:] if re.fullmatch(r"\d{8}(\.\d*)?", word)]
        # In format 1, only a coefficient's first line has a date.
        start = days[0] if days else next((term.start for term in self.terms.get(key, [])), 0.0)
        return _Term(words[0], values, start, days[1] if len(days) > 1 else math.inf, period)

    def _remark(self, words: list[str]) -> None:
        if self.highest >= 0 and words[0][0] not in "#%!":
            raise ValueError("this is not a row of n, m, C and S")
        if words[0].startswith("begin_of_head"):  # all before it was free text
            self.header.clear()
            self.keywords.clear()
        elif words[0].startswith("end_of_head"):
            self._in_head = False
            self.header.setdefault("norm", 1.0)
        elif len(words) > 1 and words[0] in _ICGEM_NUMBERS and re.match(r"[\d.]", words[1]):
            name, size = _ICGEM_NUMBERS[words[0]]
            self.header[name] = number(words[1], name) / size
        elif len(words) > 1 and words[0] in _ICGEM_WORDS:
            self.keywords[words[0]] = "_".join(words[1:3]).replace("-", "_")
        elif not self._in_head and words[0][0].isdecimal() and "mu" not in self.header:
            self.header |= _constants_line(words)
        elif not self._in_head:
            remark = " ".join(words)
            if said := re.search(r"\b(un-?|non-?|not )?normali[sz]ed", remark):
                self.header["norm"] = float(not said[1])
            if said := re.search(r"\b(zero|mean)[-_ ]tide", remark):
                self.keywords["tide_system"] = f"{said[1]}_tide"

    def keyword(self, name: str, meanings: dict[str, float]) -> float | None:
        if name not in self.keywords:
            return None
        value = self.keywords[name].replace("normalised", "normalized")
        for known, meaning in meanings.items():
            if value.startswith(known):
                return meaning
        raise ValueError(f"{name} is {value!r}; it must be {' or '.join(meanings)}")


def _value_of(terms: list[_Term], day: float | None) -> np.ndarray:
    """On a day; with none, the mean of the latest interval."""
    starts = [term.start for term in terms if term.kind == "gfct"] or [terms[0].start]
    if day is None:
        own = [term.values for term in terms if term.kind == "gfct" and term.start == max(starts)]
        return sum(own[:1], np.zeros(2))
    total = np.zeros(2)
    covered = False
    for term in terms:
        if term.stop == math.inf or term.start <= day < term.stop:
            years = (day - term.start) / _YEAR
            phase = 2 * math.pi * years / term.period
            sizes = {"gfct": 1.0, "acos": math.cos(phase), "asin": math.sin(phase)}
            total = total + term.values * sizes.get(term.kind, years)
            covered = True
    if not covered:
        raise ValueError("the epoch lies outside the intervals of its time-variable terms")
    return total


def _tables(text: Text, file: _File, epoch: EpochLike) -> np.ndarray:
    """C and S, ``(2, degree + 1, order + 1)``."""
    day = None if epoch is None else float(single_epoch(epoch, "read_gravity").mjd())
    if file.terms and day is None:
        text.warn("its time-variable terms are left out, and its latest means used; pass epoch=")
    if day is not None and not file.terms:
        text.warn("it does not change with time, so epoch= does not apply")
    rows = dict(file.rows)
    for key, terms in file.terms.items():
        rows[key] = rows.get(key, 0.0) + _value_of(terms, day)
    if not rows:
        raise ValueError("it holds no rows of n, m, C and S")
    top, order = (max(pair[k] for pair in rows) for k in (0, 1))
    if file.highest < file.header.get("degree", 0) or (order > 0 and (top, order) not in rows):
        raise ValueError("it is cut short: its last coefficients are missing")
    wanted = ((n, m) for n in range(2, top + 1) for m in range(min(n, order) + 1))
    if gaps := [pair for pair in wanted if pair not in rows and pair != (2, 1)]:
        text.warn(f"it lacks {len(gaps)} of its terms, first {gaps[0]}; they count as zero")
    tables = np.zeros((2, top + 1, order + 1))
    tables[:, *np.array(list(rows)).T] = np.array(list(rows.values())).T
    if min(abs(tables[0, 0, 0]), abs(tables[0, 0, 0] - 1)) > 1e-6:
        raise ValueError("C00 is not 1, so these are not the coefficients of a potential")
    return tables


def _is_normalized(file: _File, c20: float) -> bool:
    stated = file.keyword("norm", _NORMS)
    if stated is not None or "norm" in file.header:
        return bool(file.header["norm"] if stated is None else stated)
    for known in _KNOWN_C20:
        for normalized, size in ((True, 1.0), (False, 5**0.5)):
            if abs(c20 / known / size - 1) < 0.01:
                return normalized
    raise ValueError("it does not say whether it is normalised; pass normalized=True or False")


@public
def read_gravity(
    path: PathLike,
    *,
    degree: int | None = None,
    mu: Mu | None = None,
    radius: Km | None = None,
    normalized: bool | None = None,
    epoch: EpochLike = None,
) -> gravity.Field:
    """A field from ICGEM's ``.gfc``, GMAT's ``.cof``, a PDS table, or a table of n, m, C and S.

    Args:
        path: the file.
        degree: read no higher. A field above degree 720 needs it.
        mu: km³/s², in place of the file's. An Earth table with none gets that of EGM96, EGM2008 and
            JGM-3.
        radius: of reference, km, in the same way.
        normalized: needed only if neither the file nor its C20 (of the Earth, Moon or Mars) tells.
        epoch: the date at which to evaluate time-variable terms.

    Returns:
        The field. One of the Earth that names its tide system is made tide-free, as
        ``forces.SolidTides`` expects.
    """
    limit = MAX_DEGREE if degree is None else count(degree, "degree")
    with reading(path, "icgem") as text, text.at():
        file = _File(text, min(limit, MAX_DEGREE))
        header = file.header
        if file.highest > MAX_DEGREE and (degree is None or degree > MAX_DEGREE):
            raise text.error(
                f"its degree {file.highest} is over the limit; pass degree={MAX_DEGREE} or less"
            )
        file.keyword("product_type", {"gravity": 1.0})
        tables = _tables(text, file, epoch)
        row = min(tables.shape[1] - 1, 2)
        if not (_is_normalized(file, tables[0, row, 0]) if normalized is None else normalized):
            tables = np.array(gravity.normalize(tables))
        earth = gravity.load()
        gap = abs(tables[0, row, 0] / earth.c[2, 0] - 1)
        if gap < 0.01 and "mu" not in header and (mu is None or radius is None):
            header |= {"mu": float(earth.mu), "radius": float(earth.radius)}
            if gap > 1e-6:
                text.warn("it gives no constants, so EGM96's are used; pass mu= and radius=")
        mu = mu or header.get("mu")
        radius = radius or header.get("radius")
        if mu is None or radius is None:
            raise ValueError("it gives no constants; pass mu= (km³/s²) and radius= (km)")
        if (shift := file.keyword("tide_system", _TO_TIDE_FREE)) and row == 2:
            if body_with(mu) == constants.BODIES["earth"]:
                tables[0, 2, 0] += shift
            else:
                text.warn("its C20 includes the permanent tide, which is left in")
        return gravity.Field(tables[0], tables[1], mu, radius)
