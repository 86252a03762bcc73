"""Two-line element sets."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxorbit.io._text import PathLike, Text, number, one_line, replacing
from jaxorbit.sgp4._catalog import ELEMENTS, Catalog, Label
from jaxorbit.time._calendar import civil_date, julian_day

REV_PER_DAY = 2 * math.pi / 86400
_ALPHA = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # Alpha-5 has no I or O


class Record(NamedTuple):
    """One element set: its UTC date, its ``ELEMENTS`` in rad/s and rad, and the rest."""

    day: float
    seconds: float
    elements: tuple[float, ...]
    label: Label

    def checked(self) -> "Record":
        n, e, i = self.elements[:3]
        for good, rule in (
            (0 < n < 0.01, "the mean motion must be from 0 to 137 revolutions a day"),
            (0 <= e < 1, "the eccentricity must be from 0 to under 1"),
            (0 <= i <= math.pi, "the inclination must be from 0° to 180°"),
            (self.label.ephemeris_type != 4, "this set is for SGP4-XP, which is another theory"),
        ):
            if not good:
                raise ValueError(rule)
        return self


def _checksum(line: str) -> str:
    return str(
        (sum(k * line.count(str(k), 0, 68) for k in range(1, 10)) + line.count("-", 0, 68)) % 10
    )


def _check(line: str, checksums: bool, points: tuple[int, ...]) -> None:
    if len(line) < 63 + 6 * checksums or any(line[k] != "." for k in points):
        raise ValueError("the columns are out of place; a TLE line has 69, with its spacing kept")
    if checksums and line[68] != _checksum(line):
        raise ValueError(
            f"the checksum is {line[68]} but the line sums to {_checksum(line)}; mend the line, or "
            "switch the check off (checksums=False, --no-checksums)"
        )


def _catalog_number(field: str) -> int:
    field = field.upper().replace(" ", "0")
    if field[0] not in _ALPHA or not field[1:].isdecimal():
        raise ValueError(f"{field!r} is not a catalog number")
    return 10000 * _ALPHA.index(field[0]) + int(field[1:])


def _packed(field: str, name: str) -> float:
    """A number such as -66561+1, which has an implied point and exponent mark."""
    return number(
        f"{field[0].strip()}.{field[1:6].replace(' ', '0')}e{field[6:].strip() or 0}", name
    )


def _year(digits: str) -> int:
    return 1957 + (int(number(digits, "the year")) - 57) % 100


def _record(
    text: Text, name: str, first: tuple[int, str], second: tuple[int, str], checksums: bool
) -> Record:
    one, two = first[1], second[1]
    with text.at(first[0]):
        _check(one, checksums, (23, 34))
        launch, day = one[9:17].strip().upper(), number(one[20:32], "the epoch")
        if not 0 <= day < 367:
            raise ValueError(f"day {day} is not in a year")
        label = Label(
            name,
            _catalog_number(one[2:7]),
            f"{_year(launch[:2])}-{launch[2:]}" if launch[:5].isdecimal() else launch,
            one[7].upper(),
            int(one[64:68].strip() or 0),
            0,
            int(one[62].strip() or 0),
            number(one[33:43], "the mean motion's rate"),
            _packed(one[44:52], "its second rate"),
            one[50] + one[59],
        )
        date = julian_day(_year(one[18:20]), 1, int(day)), 86400 * number(one[23:32])
        bstar = _packed(one[53:61], "B*")
    with text.at(second[0]):
        _check(two, checksums, (11, 20, 37, 46, 54))
        if _catalog_number(two[2:7]) != label.number:
            raise ValueError(
                f"this line is for object {two[2:7]}, but the one before it is for {one[2:7]}"
            )
        i, raan, argp, anomaly = (
            math.radians(number(two[k : k + 8], "an angle")) for k in (8, 17, 34, 43)
        )
        n, e = (
            number(two[52:63], "the mean motion"),
            number("." + two[26:33].replace(" ", "0"), "the eccentricity"),
        )
        label = label._replace(revolution=int(two[63:68].strip() or 0))
        return Record(*date, (n * REV_PER_DAY, e, i, raan, argp, anomaly, bstar), label).checked()


def tle_records(text: Text, checksums: bool) -> Iterator[Record]:
    lines = [
        (at, line.strip().expandtabs(1)) for at, line in text.lines() if not line.startswith("#")
    ]
    kinds = [line[0] if re.match(r"[12] [ \w]{5}.{24}", line) else "" for _, line in lines] + [""]
    for k, (at, _) in enumerate(lines):
        with text.at(at, record=True):
            if kinds[k : k + 2] == ["1", "2"]:
                name = "" if k == 0 or kinds[k - 1] else lines[k - 1][1].removeprefix("0 ").strip()
                yield _record(text, name, lines[k], lines[k + 1], checksums)
            elif kinds[k] == "1" or (kinds[k] == "2" and kinds[k - 1] != "1"):
                raise ValueError(
                    f"this line {kinds[k]} of an element set has no line {3 - int(kinds[k])}"
                )


def _pack(value: float, zero_sign: str) -> str:
    mantissa, exponent = f"{abs(value):.4e}".split("e")
    power = int(exponent) + 1
    digits = mantissa.replace(".", "") if power >= -9 else f"{round(abs(value) * 1e14):05d}"
    sign = "+" if power > 0 else "-"
    sign = sign if value and power else zero_sign if zero_sign in "+-" else "+"
    return f"{'-' if value < 0 else ' '}{digits}{sign}{abs(max(power, -9)) if value else 0}"


def _lines(record: Record) -> list[str]:
    (n, e, *angles, bstar), label = record.elements, record.label
    whole, fraction = divmod(round(record.seconds / 86400 * 1e8), 10**8)
    day = int(record.day) + whole
    year, name = civil_date(day)[0], one_line(label.name)
    if not (1957 <= year <= 2056 and 0 <= label.number < 340000):
        raise ValueError(
            "A TLE holds years 1957 to 2056 and numbers under 340000; "
            f"got {year} and {label.number}."
        )
    catalog, launch = (
        f"{_ALPHA[label.number // 10000]}{label.number % 10000:04d}",
        one_line(label.designator),
    )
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
    return title + [line + _checksum(line) for line in lines]


def format_tle(catalog: Catalog, *, names: bool = True) -> str:
    """A catalog as TLE text, with a name line for each object that has one unless
    ``names`` is off.
    """
    table = np.stack(
        [*catalog.epoch._clock("UTC"), *(getattr(catalog, name) for name in ELEMENTS)], axis=1
    )
    if not np.isfinite(table).all():
        raise ValueError(
            "Some element sets are NaN; keep the good ones first, as in fit.catalog[fit.ok]."
        )
    labels = [label if names else label._replace(name="") for label in catalog._labels.rows]
    records = (
        Record(row[0], row[1], row[2:], label)
        for row, label in zip(table.tolist(), labels, strict=True)
    )
    return "".join(line + "\n" for record in records for line in _lines(record))


def write_tle(path: PathLike, catalog: Catalog, *, names: bool = True) -> None:
    """Write ``format_tle(catalog)`` to a file."""
    content = format_tle(catalog, names=names)
    with replacing(path) as file:
        file.write(content)
