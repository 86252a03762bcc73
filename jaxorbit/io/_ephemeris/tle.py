"""Two-line element sets."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.typing import Numbers
from jaxorbit.io._text.reading import PathLike, Text, one_line
from jaxorbit.io._text.records import Records
from jaxorbit.io._text.replacing import replacing
from jaxorbit.sgp4 import ELEMENTS, Catalog, Label
from jaxorbit.time import civil_date, julian_day

REV_PER_DAY = 2 * math.pi / 86400
_ALPHA = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # Alpha-5 has no I or O
_ALPHA_VALUES = np.array([_ALPHA.find(chr(code).upper().replace(" ", "0")) for code in range(256)])
_WEIGHTS = np.array([max("0123456789".find(chr(code)), chr(code) == "-") for code in range(256)])
_WIDTH = 69
_SHORTEST = 63  # up to the mean motion; the counts after it may be left off


class Sets(NamedTuple):
    """Element sets: UTC dates, ``ELEMENTS`` ``(N, 7)`` in rad/s and rad, and the rest."""

    days: np.ndarray
    seconds: np.ndarray
    elements: np.ndarray
    labels: list[Label]

    def checked(self, records: Records) -> "Sets":
        """Those that are good, once the faults of the others have been dealt with."""
        n, e, i = self.elements.T[:3]
        theories = np.array([label.ephemeris_type for label in self.labels], int)
        for good, rule in (
            ((n > 0) & (n < 0.01), "the mean motion must be from 0 to 137 revolutions a day"),
            ((e >= 0) & (e < 1), "the eccentricity must be from 0 to under 1"),
            ((i >= 0) & (i <= math.pi), "the inclination must be from 0° to 180°"),
            (theories != 4, "this set is for SGP4-XP, which is another theory"),
        ):
            records.reject(~good, rule)
        good = records.settle()
        labels = list(itertools.compress(self.labels, good.tolist()))
        return Sets(self.days[good], self.seconds[good], self.elements[good], labels)


def _grid(lines: Sequence[str]) -> np.ndarray:
    """The characters' codes, ``(N, 69)``, padded with spaces."""
    text = "".join([line[:_WIDTH].ljust(_WIDTH) for line in lines]).encode("ascii", "replace")
    return np.frombuffer(text.upper(), np.uint8).reshape(-1, _WIDTH)


def _checksums(grid: np.ndarray) -> np.ndarray:
    return _WEIGHTS[grid[:, :-1]].sum(axis=1) % 10


class _Lines:
    """The first, or the second, lines of many element sets."""

    def __init__(self, lines: Sequence[str], records: Records) -> None:
        self._sizes = np.fromiter(map(len, lines), int, len(lines))
        self._records = records
        self.grid = _grid(lines)

    def check(self, checksums: bool, points: list[int]) -> None:
        self._records.reject(
            (self._sizes < _SHORTEST) | (self.grid[:, points] != ord(".")).any(axis=1),
            "the columns are out of place; a TLE line has 69, with its spacing kept",
        )
        if not checksums:
            return
        cure = "mend the line, or switch the check off (checksums=False, --no-checksums)"
        self._records.reject(self._sizes < _WIDTH, f"it has no checksum in column 69; {cure}")
        written = self.grid[:, -1]
        sums = _checksums(self.grid)
        self._records.reject(
            written != sums + ord("0"),
            lambda k: f"the checksum is {chr(written[k])} but the line sums to {sums[k]}; {cure}",
        )

    def texts(self, start: int, stop: int) -> np.ndarray:
        return _joined(self.grid[:, start:stop])

    def numbers(self, start: int, stop: int, name: str) -> np.ndarray:
        return self._records.numbers(self.texts(start, stop), name)

    def whole(self, start: int, stop: int, name: str, *, left: bool = False) -> np.ndarray:
        """Digits, in which a space is a zero; ``left`` if spaces may also follow them."""
        field = self.grid[:, start:stop]
        blank = field == ord(" ")
        digits = np.where(blank, 0, field - np.uint8(ord("0"))).astype(int)
        self._records.reject(
            (digits > 9).any(axis=1),
            lambda k: f"{name} is {field[k].tobytes().decode()!r}, not a number",
        )
        values = digits @ 10 ** np.arange(stop - start)[::-1]
        return values // 10 ** blank[:, ::-1].cumprod(axis=1).sum(axis=1) if left else values

    def packed(self, start: int, name: str) -> np.ndarray:
        """A number such as -66561+1, which has an implied point and exponent mark."""
        text = np.insert(self.grid[:, start : start + 8], [1, 6], [ord("."), ord("e")], axis=1)
        text[:, 2:] = np.where(text[:, 2:] == ord(" "), ord("0"), text[:, 2:])
        return self._records.numbers(_joined(text), name)

    def catalog_numbers(self) -> np.ndarray:
        first = _ALPHA_VALUES[self.grid[:, 2]]
        self._records.reject(first < 0, "the catalog number must begin with a digit or a letter")
        return 10000 * first + self.whole(3, 7, "the catalog number")


def _joined(codes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(codes).view(f"S{codes.shape[1]}")[:, 0]


def _year(digits: Numbers) -> Any:
    return 1957 + (digits - 57) % 100


def _designator(launch: str) -> str:
    launch = launch.strip()
    return f"{_year(int(launch[:2]))}-{launch[2:]}" if launch[:5].isdecimal() else launch


def _strings(codes: np.ndarray) -> list[str]:
    return codes.astype(np.uint32, order="C").view(f"U{codes.shape[1]}")[:, 0].tolist()


def _sets(
    text: Text, names: list[str], lines: list[str], at: np.ndarray, first: np.ndarray, check: bool
) -> Sets:
    """``first`` are the places in ``lines`` at which sets begin, and ``at`` the line numbers."""
    records = Records(text, at[first])
    one = _Lines([lines[k] for k in first.tolist()], records)
    one.check(check, [23, 34])
    numbers = one.catalog_numbers()
    day = one.numbers(20, 32, "the epoch")
    records.reject(~((day >= 0) & (day < 367)), lambda k: f"day {day[k]} is not in a year")
    days = julian_day(_year(one.whole(18, 20, "the year")), 1, np.floor(day))
    seconds = 86400 * one.numbers(23, 32, "the epoch")
    rates = one.numbers(33, 43, "the mean motion's rate"), one.packed(44, "its second rate")
    bstar = one.packed(53, "B*")
    theories = one.whole(62, 63, "the ephemeris type")
    counts = one.whole(64, 68, "the element set's number", left=True)

    records.lines = at[first + 1]
    two = _Lines([lines[k + 1] for k in first.tolist()], records)
    two.check(check, [11, 20, 37, 46, 54])
    records.reject(
        two.catalog_numbers() != numbers,
        lambda k: (
            f"this line is for object {lines[first[k] + 1][2:7]}, but the one before it is "
            f"for {lines[first[k]][2:7]}"
        ),
    )
    angles = [np.radians(two.numbers(k, k + 8, "an angle")) for k in (8, 17, 34, 43)]
    n = two.numbers(52, 63, "the mean motion") * REV_PER_DAY
    e = two.whole(26, 33, "the eccentricity") / 1e7
    revolutions = two.whole(63, 68, "the revolution's number", left=True)
    fields = (
        names,
        numbers.tolist(),
        map(_designator, _strings(one.grid[:, 9:17])),
        _strings(one.grid[:, 7:8]),
        *(column.tolist() for column in (counts, revolutions, theories, *rates)),
        _strings(one.grid[:, [50, 59]]),
    )
    labels = list(map(Label._make, zip(*fields, strict=True)))
    return Sets(days, seconds, np.stack([n, e, *angles, bstar], axis=1), labels).checked(records)


def _kinds(lines: list[str]) -> np.ndarray:
    """1 or 2 for a line of elements, and 0 for any other."""
    heads = np.array(lines, "U7").view(np.uint32).reshape(-1, 7).clip(0, 255)
    sizes = np.fromiter(map(len, lines), int, len(lines))
    numbered = _ALPHA_VALUES[heads[:, 2:]] >= 0
    all_digits = (heads[:, 2:] - ord("0") < 10).all(axis=1)
    likely = (heads[:, 1] == ord(" ")) & numbered.all(axis=1) & ((sizes > 30) | all_digits)
    return np.where(likely & np.isin(heads[:, 0], [ord("1"), ord("2")]), heads[:, 0] - ord("0"), 0)


def tle_sets(text: Text, checksums: bool) -> Iterator[Sets]:
    lines: list[str] = []
    at = np.zeros(0, int)
    for line, block in itertools.chain(text.blocks(), [(0, "")]):
        new = list(map(str.strip, block.replace("\t", " ").split("\n")))
        kept = [k for k, words in enumerate(new) if words and words[0] != "#"]
        lines += [new[k] for k in kept]
        at = np.append(at, line + np.array(kept, int))
        kinds = _kinds(lines)
        # A name and a first line wait for the next block, unless this is the end.
        held = 0 if not block or kinds[-1:].tolist() == [2] else 1 + (kinds[-1:].tolist() == [1])
        held -= held == 2 and kinds[-2:-1].any()
        kinds = kinds[: max(len(kinds) - held, 0)]
        before = np.append(0, kinds)[:-1]
        after = np.append(kinds, 0)[1:]
        strays = Records(text, at[: len(kinds)])
        strays.reject((kinds == 1) & (after != 2), "this line 1 of an element set has no line 2")
        strays.reject((kinds == 2) & (before != 1), "this line 2 of an element set has no line 1")
        strays.settle()
        first = np.flatnonzero((kinds == 1) & (after == 2))
        named = zip(first.tolist(), ((first > 0) & (before[first] == 0)).tolist(), strict=True)
        names = [lines[k - 1].removeprefix("0 ").strip() if has else "" for k, has in named]
        if len(first):
            yield _sets(text, names, lines, at, first, checksums)
        lines, at = lines[len(kinds) :], at[len(kinds) :]


def _pack(value: float, zero_sign: str) -> str:
    mantissa, exponent = f"{abs(value):.4e}".split("e")
    power = int(exponent) + 1
    digits = mantissa.replace(".", "") if power >= -9 else f"{round(abs(value) * 1e14):05d}"
    sign = "+" if power > 0 else "-"
    sign = sign if value and power else zero_sign if zero_sign in "+-" else "+"
    return f"{'-' if value < 0 else ' '}{digits}{sign}{abs(max(power, -9)) if value else 0}"


def _lines(values: list[float], label: Label) -> list[str]:
    day, seconds, n, e, *angles, bstar = values
    whole, fraction = divmod(round(seconds / 86400 * 1e8), 10**8)
    day = int(day) + whole
    year = civil_date(day)[0]
    name = one_line(label.name)
    if not (1957 <= year <= 2056 and 0 <= label.number < 340000):
        raise ValueError(
            "A TLE holds years 1957 to 2056 and numbers under 340000; "
            f"got {year} and {label.number}."
        )
    catalog = f"{_ALPHA[label.number // 10000]}{label.number % 10000:04d}"
    launch = one_line(label.designator)
    launch = re.sub(r"^\d\d(\d\d)-", r"\1", launch)[:8]
    rate = f"{'-' if label.half_n_dot < 0 else ' '}{abs(label.half_n_dot):.8f}".replace(
        "0.", ".", 1
    )
    i, raan, argp, anomaly = (f"{round(math.degrees(x), 4) % 360:8.4f}" for x in angles)
    lines = [
        f"1 {catalog}{(one_line(label.classification) or 'U')[0]} {launch:8} {year % 100:02d}"
        f"{day - julian_day(year, 1, 0):03d}.{fraction:08d} {rate} "
        f"{_pack(label.sixth_n_ddot, label.zero_exponents[0])} "
        f"{_pack(bstar, label.zero_exponents[1])} {label.ephemeris_type} "
        f"{label.element_set % 10000:4d}",
        f"2 {catalog} {i} {raan} {round(e * 1e7):07d} {argp} {anomaly} "
        f"{n / REV_PER_DAY:11.8f}{label.revolution % 100000:5d}",
    ]
    if any(len(line) != 68 for line in lines):
        raise ValueError(f"A value of object {label.number} is too large for its TLE field.")
    # A name that could pass for a line of elements, or for a comment, goes behind "0 ".
    title = [f"0 {name}" if re.match(r"[012] |#", name) else name] if name else []
    sums = _checksums(_grid(lines))
    return title + [f"{line}{digit}" for line, digit in zip(lines, sums, strict=True)]


def format_tle(catalog: Catalog, *, names: bool = True) -> str:
    """A catalog as TLE text.

    Args:
        catalog: a ``sgp4.Catalog``.
        names: whether each object that has a name gets a line for it.
    """
    table = np.stack(
        [*catalog.epoch._clock("UTC"), *(getattr(catalog, name) for name in ELEMENTS)], axis=1
    )
    if not np.isfinite(table).all():
        raise ValueError(
            "Some element sets are NaN; keep the good ones first, as in fit.catalog[fit.ok]."
        )
    labels = [label if names else label._replace(name="") for label in catalog._labels.rows]
    sets = map(_lines, table.tolist(), labels)
    return "".join(line + "\n" for lines in sets for line in lines)


def write_tle(path: PathLike, catalog: Catalog, *, names: bool = True) -> None:
    """Write ``format_tle(catalog)`` to a file.

    Args:
        path: the file.
        catalog: a ``sgp4.Catalog``.
        names: whether each object that has a name gets a line for it.
    """
    content = format_tle(catalog, names=names)
    with replacing(path) as file:
        file.write(content)
